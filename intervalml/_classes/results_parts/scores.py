"""The part of the results that says how well a fit predicts rows, its own or new ones."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.rows import Rows
from ..._diagnostics.concordance import concordance, medians
from ..._diagnostics.scores import log_scores
from ..._errors import check_keywords, name_rows, warn
from ..._input.new_rows import NewObservations, read_new
from ..._input.observations.options import Options
from ..._keywords import NewDataOptions, Unpack, WeightedDataOptions
from ..._public import public
from .standard import StatsmodelsResults


class ScoringResults(StatsmodelsResults):
    def _observed(self, rows: Any, options: Mapping[str, Any], weighted: bool) -> NewObservations:
        """The fit's own rows, if no others are given."""
        check_keywords(
            options, (WeightedDataOptions if weighted else NewDataOptions).__annotations__
        )
        data, rest = self._data, dict(options)
        if rows is not None:
            exog = rest.pop("exog", None)
            return read_new(data, self.model._support(), rows, exog, Options(**rest), weighted)
        if rest:
            raise TypeError(f"{next(iter(rest))}= describes new rows. Give their data too.")
        own = data.observations
        return NewObservations(own, np.ones(len(own.rows), bool), data.fitted_covariates()[1])

    @public
    def log_score(self, data: Any = None, **options: Unpack[NewDataOptions]) -> Any:
        """Each row's log-likelihood under the fit as it stands. A higher one is better.

        New rows are read with the fitted levels, knots, transforms and event codes. Weights are
        left out. With random effects, each row is of a new group. See :doc:`/guides/scoring`.

        Parameters
        ----------
        data : DataFrame, dict or array_like, optional
            The formula's columns, the response's too. For a model without a formula, it is values
            or bounds, as in ``endog``. The default is the fitted rows.
        exog : array_like, optional
            The new rows' design, for a model without a formula.
        offset, exog_scale, truncation : optional
            The new rows' values, where the model was given these as arrays. ``truncation`` takes
            the place of the fit's own in any case.

        Returns
        -------
        Series or ndarray
            One value for each row. It is ``-inf`` for a row that the fit takes to be impossible,
            and NaN for one that has a missing value. It is an array if nothing has labels.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.log_score({"lower": [10, 40], "upper": [20, None], "treatment": "radiotherapy"})
        0   -2.016...
        1   -0.716...
        Name: log_score, dtype: float64
        """
        observations, is_complete, index = self._observed(data, options, weighted=False)
        found = np.full(len(is_complete), np.nan)
        found[is_complete] = own = log_scores(self._fit, observations.rows)
        if np.isnan(own).any():
            warn(
                f"The fit does not determine the log score of "
                f"{name_rows(observations.index[np.isnan(own)])}, so NaN is given."
            )
        return found if index is None else pd.Series(found, index, name="log_score")

    @public
    def concordance(self, data: Any = None, **options: Unpack[WeightedDataOptions]) -> float:
        """Harrell's C: the share of pairs of rows that the fitted medians put in the right order.

        Only pairs whose order is known count, and ``(a, b]`` comes before ``(b, c]``. Equal medians
        count a half. With delayed entry, both rows must have been under observation together.
        If a cured share makes any median infinite, the chances of outlasting the last bound of the
        rows take the place of the medians.

        Parameters
        ----------
        data, exog, offset, exog_scale, truncation : optional
            New rows, as for `log_score`. One with a missing value is left out, with a warning.
        weights : str or array_like, optional
            The new rows' counts. The default is the fit's own columns of weights, if the new data
            have them.

        Returns
        -------
        float

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", data[::2])
        >>> round(res.concordance(), 2), round(res.concordance(data[1::2]), 2)
        (0.59, 0.59)
        """
        observations, is_complete, _ = self._observed(data, options, weighted=True)
        if not is_complete.all():
            count = np.count_nonzero(~is_complete)
            message = f"{count:,} of the {len(is_complete):,} new rows have a missing value"
            if not is_complete.any():
                raise ValueError(f"{message}, so there is no pair to compare.")
            warn(f"{message}, and are left out of the concordance.")
        return concordance(observations, partial(self._medians, observations.rows))

    def _medians(self, rows: Rows) -> Array:
        """Or anything else that is in their order."""
        return medians(self._fit, rows)
