"""The questions that people bring to a fit: effects, limits for new values, and fitted rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ..._choices import LEVELS
from ..._core.arrays import Array
from ..._core.rows import Covariates
from ..._diagnostics import imputation
from ..._errors import DataError, check_choice, check_count
from ..._inference import effects, new_values
from ..._inference.limits import estimates
from ..._inference.limits.request import make_request
from ..._inference.quantities import asking, catalogue, questions
from ..._inference.quantities.contrasts import contrast, row_by_row
from ..._input.fitted_rows import FittedRows
from ..._input.model_data import ROW_OPTIONS
from ..._input.tables.table import Table
from ..._keywords import AverageOptions, ContrastOptions, EstimateOptions, MarginOptions, Unpack
from ..._parts import cured, mixed
from ..._public import public
from .estimates import EstimatingResults
from .margins import Margins
from .ratios import RatioResults


class QuestioningResults(EstimatingResults, RatioResults):
    @public
    def cure_fraction(self, exog: Any = None, **options: Unpack[AverageOptions]) -> pd.DataFrame:
        """The share that never fails, in a fit with ``cure=True``. See `quantile` for the rest.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each row of ``exog``.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = {"t": [1, 2, 2, 3, 5] + [30] * 10, "failed": [1] * 5 + [0] * 10}
        >>> iml.survreg("Surv(t, failed) ~ 1", data, cure=True).cure_fraction().round(2)
           estimate    se  lower  upper   method
        0      0.67  0.12   0.42   0.87  profile
        """
        formula = self._data.formula
        cured.need_share(self._data)
        rest: dict[str, Any] = {**options}
        level = rest.pop("level", None)  # the share is the same at every level
        check_choice("level", level or "population", LEVELS)
        if level == "group":
            mixed.need_grouping(self._data)
            rest.pop("groups", None)
        design = None if formula is None else formula.cure
        has_arrays = exog is not None and set(rest) & set(ROW_OPTIONS)
        if rest.get("average") or has_arrays or (exog is None) != (design is None):
            return self._answer("cure_fraction", (), exog, rest)
        rest.pop("average", None)
        shares, index = np.ones((1, 1)), None
        if formula is not None and design is not None:  # the other covariates do not matter
            table = Table.of(exog)
            shares, index = formula.of_cure_alone().encode(table).exog, table.index
        size, n_scales = len(shares), len(self._data.names.exog_scale)
        exog_scale = np.zeros((size, n_scales)) if n_scales else None
        anywhere = Covariates(
            np.zeros((size, self._fit.basis.n_coef)), exog_scale, exog_cure=shares
        )
        found = catalogue.own(self._fit.without("effects").predictors(anywhere), "cure fraction")
        return estimates.estimate(self._combined, found, make_request(rest)).frame(index)

    @public
    def contrast(
        self,
        quantity: str,
        *args: Any,
        exog: Any,
        versus: Any,
        ratio: bool = False,
        average: bool = False,
        **options: Unpack[ContrastOptions],
    ) -> pd.DataFrame:
        """A quantity at some covariates, less or over that at others.

        Parameters
        ----------
        quantity : {"sf", "cdf", "hazard", "quantile", "mean", "rmst", "cure_fraction"}
        *args
            Its ``t``, ``p`` or ``tau``.
        exog, versus : DataFrame, dict or array_like
            Rows of covariates, which are paired in order. One row is paired with each of the other.
        ratio : bool
            Divide the two, in place of subtracting.
        average : bool
            Set only the columns that two dicts or frames name, in every fitted row, and average
            each side over those rows. The limits take the fitted covariates as fixed.
        **options
            ``given``, ``left`` and ``right`` go to the quantity: with ``average``, an array or a
            column has a value for each fitted row. See `quantile` for the rest.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each pair of rows
            and, within it, each of ``args``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> both = {"treatment": "radiotherapy + chemotherapy"}
        >>> res.contrast("rmst", 36, exog=both, versus={"treatment": "radiotherapy"}).round(1)
                estimate   se  lower  upper   method
          tau
        0 36.0      -7.0  1.9  -10.6   -3.1  profile
        """
        check_choice("quantity", quantity, questions.FORMS)
        rest: dict[str, Any] = {**options}
        question = asking.Question.of(quantity, args, rest)
        if exog is None or versus is None:
            raise ValueError("A contrast needs covariates for both exog= and versus=.")
        combined = self._combined
        if average:
            found, index = _averaged(self._over_fitted_rows(question, rest), exog, versus, ratio)
        else:
            rows = {name: rest.pop(name) for name in ROW_OPTIONS if name in rest}
            one, other = (self._located(x, False, rows) for x in (exog, versus))
            at, to = _paired(len(one.covariates.exog), len(other.covariates.exog))
            is_longer = len(one.covariates.exog) == len(at)
            longer, index = (exog, one.labels) if is_longer else (versus, other.labels)
            conditions = question.conditions(asking.table_of(longer, len(at)))
            sides = (
                self._predictors_of(one.take(at)),
                self._predictors_of(other.take(to), one.take(at)),
            )
            combined = self._combined_for(sides[0])
            first, second = (question.build(each, conditions) for each in sides)
            found = [row_by_row(first, second, len(combined.theta), ratio)]
        request = make_request(rest)
        stacked = estimates.stacked([effects.estimate(combined, x, request) for x in found])
        return stacked.frame(question.index(index, len(stacked.table)))

    @public
    def get_margeff(
        self,
        at: str = "overall",
        which: str = "latent",
        dummy: bool = False,
        *,
        variables: Any = None,
        **options: Unpack[MarginOptions],
    ) -> Margins:
        """Marginal effects: one for each variable, through all the terms that it is in.

        A number has its slope, and a factor the change from its first level to each other level.

        Parameters
        ----------
        at : {"overall", "mean"}
            Average over the fitted rows, or put numbers at their means and factors at their shares.
        which : {"latent", "observed", "truncated", "prob"}
            The mean of Y, the mean of Y clipped to the limits, the mean within them, or the
            probability of lying within them.
        dummy : bool
            Treat a number that is always 0 or 1 as a factor.
        variables : str or list, optional
            The columns whose margins are wanted, in order. The default is all of them.
        **options
            ``left`` and ``right`` are the limits, in place of those of ``Censored()``. The rest
            are as for `quantile`, but the default method is ``"wald-linear"``, as in statsmodels.

        Returns
        -------
        Margins
            statsmodels' result for margins. It has ``margeff``, ``margeff_se``, ``conf_int()``,
            ``summary()`` and ``summary_frame()``.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = {"spent": [0, 0, 1.2, 0, 3.1, 2.2, 4.8], "income": [1, 2, 3, 4, 5, 6, 7]}
        >>> res = iml.survreg("Censored(spent, left=0) ~ income", data, "normal")
        >>> res.get_margeff(which="observed").margeff.round(2)
        array([0.69])
        """
        check_choice("at", at, ["overall", "mean"])
        check_choice("which", which, effects.MARGINS)
        fitted = FittedRows.of(self._data)
        if not fitted.variables:
            raise ValueError("This model has no covariates, so it has no margins.")
        chosen = fitted.variables if variables is None else variables
        chosen = list(dict.fromkeys(chosen if is_list_like(chosen) else [chosen]))
        for name in chosen:
            check_choice("variable", name, fitted.variables)
        if not chosen:
            raise ValueError("variables is empty. Name some, or leave it out for all.")
        rest: dict[str, Any] = {**options}
        stated = asking.take_stated(rest, ("left", "right"))
        if which == "latent" and stated:
            raise ValueError('Limits have no bearing on the latent mean. Use which="observed".')
        if which != "latent" and not stated and fitted.limits is None:
            raise ValueError(f'which="{which}" needs limits. Give left= or right=.')
        conditions = asking.read_conditions(stated, self._data.observations.door)
        conditions = conditions.take(fitted.positions)
        if which != "latent" and fitted.limits is not None:
            own = dict(zip(("left", "right"), fitted.limits.T, strict=True))
            conditions = conditions._replace(**{x: own[x] for x in own if x not in stated})
        if (conditions.left >= conditions.right).any():
            raise ValueError("The left limit must be below the right limit.")
        if rest.get("method") in (None, "dydx"):  # statsmodels' name for these margins
            rest["method"] = "wald-linear"
        fit = self._fit_at(rest.pop("level", None), rest.pop("susceptible", None))
        request, build = make_request(rest), effects.MARGINS[which]
        found = effects.Margins(fit, fitted, build, conditions, at == "mean", dummy)
        margins = list(found.each(chosen, request))
        return Margins(self, margins, request, {"at": at, "which": which, "method": "dydx"})

    def _for_new_values(
        self,
        find: Callable[..., new_values.Limits],
        exog: Any,
        argument: Any,
        options: Mapping[str, Any],
    ) -> pd.DataFrame:
        if np.isscalar(exog) and self._data.only_row is not None:
            raise TypeError(
                f"{exog!r} is in the place of exog, but this model has no covariates. Give other "
                "arguments by name, as in alpha=0.05 or prediction_interval(k=4)."
            )
        rest = dict(options)
        rows = {name: rest.pop(name) for name in ROW_OPTIONS if name in rest}
        predictors, index = self._predictors(exog, **rows)
        combined = self._combined_for(predictors)
        method = rest.get("method") or new_values.default_method(combined)
        found = find(combined, predictors, argument, make_request({**rest, "method": method}))
        frame = pd.DataFrame(found.table, index, ["lower", "upper"]).assign(method=found.methods)
        frame.attrs.update(found.notes)
        return frame

    @public
    def tolerance_interval(
        self, coverage: float, exog: Any = None, **options: Unpack[EstimateOptions]
    ) -> pd.DataFrame:
        """Limits that hold a share of the population, with confidence ``1 - alpha``.

        Parameters
        ----------
        coverage : float
            The share, between 0 and 1.
        exog, **options
            As for `quantile`, but the default method is ``"calibrated"``. For a complete normal
            sample that is exact, apart from the error of its simulation, which ``reps`` lowers.
            See :doc:`/guides/questions` for the others.

        Returns
        -------
        DataFrame
            ``lower``, ``upper`` and ``method``, for each row of ``exog``.

        Examples
        --------
        >>> import intervalml as iml
        >>> lab = {"lead": ["0.8", "<0.2", "0.45", "<0.2", "1.30", "0.27", "0.33", "0.61"]}
        >>> iml.survreg("lead ~ 1", lab, "lognormal").tolerance_interval(0.9, side="upper").round()
           lower  upper      method
        0    0.0    4.0  calibrated
        """
        if np.ndim(coverage) or not 0 < coverage < 1:
            raise ValueError(
                f"coverage must be one share between 0 and 1, such as 0.9: {coverage}."
            )
        return self._for_new_values(new_values.tolerance, exog, coverage, options)

    @public
    def prediction_interval(
        self, exog: Any = None, k: int = 1, **options: Unpack[EstimateOptions]
    ) -> pd.DataFrame:
        """Limits that hold all of the next ``k`` values, with probability ``1 - alpha``.

        They allow for the error of the fit. The rest is as for `tolerance_interval`, and for a
        complete normal sample the default gives Student's interval.

        Returns
        -------
        DataFrame
            ``lower``, ``upper`` and ``method``, for each row of ``exog``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.NormalModel([9.8, 10.4, 10.1, 9.5, 10.2, 10.0]).fit()
        >>> res.prediction_interval().round(1)
           lower  upper      method
        0    9.1   10.9  calibrated
        """
        return self._for_new_values(new_values.prediction, exog, check_count("k", k, 1), options)

    @property
    def fittedvalues(self) -> Any:
        """The mean of Y in each fitted row."""
        predictors, index = self._predictors(None, fitted=True)
        means = self._fit.runaway.values(catalogue.mean(predictors))
        return means if index is None else pd.Series(means, index)

    @property
    def resid(self) -> Any:
        """Each row's conditional mean, less its fitted value."""
        expected = imputation.conditional_mean(self._fit, self._data.observations)
        with np.errstate(invalid="ignore"):  # both may be infinite
            return expected - self.fittedvalues


def _averaged(
    averaging: effects.Averaging, exog: Any, versus: Any, ratio: bool
) -> tuple[Iterable[Any], pd.Index]:
    first, second = Table.of(exog), Table.of(versus)
    size = len(averaging.fit.solution.theta)

    def of_pair(at: int, to: int) -> Any:
        return contrast(averaging.total(first, at), averaging.total(second, to), size, ratio)

    # Each contrast holds two designs, so they are made one at a time.
    return map(of_pair, *_paired(len(first), len(second))), max(first, second, key=len).index


def _paired(first: int, second: int) -> tuple[Array, Array]:
    """The rows of each side that make up each pair."""
    if first != second and 1 not in (first, second):
        raise DataError(
            f"exog has {first} rows and versus has {second}. Give them as many, or one of them one."
        )
    one, other = np.broadcast_arrays(np.arange(first), np.arange(second))
    return one, other
