"""The part of the results that predicts, in the form that statsmodels uses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.distributions.protocol import at_theta
from ..._inference import prediction
from ..._inference.quantities.asking import NewRows, table_of
from ..._keywords import RowOptions, Unpack
from ..._public import public
from .estimates import EstimatingResults, are_fitted_rows


class PredictingResults(EstimatingResults):
    @public
    def predict(
        self,
        exog: Any = None,
        which: str = "mean",
        *,
        p: Any = None,
        t: Any = None,
        paired: bool = False,
        **rows: Unpack[RowOptions],
    ) -> Any:
        """Predict for new rows, or for those that were fitted.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The formula's columns, or without a formula the design's.
        which : {"mean", "median", "linear", "response", "quantile", "cdf", "sf"}
            ``"linear"`` is the location, and ``"response"`` is survreg's default: the location
            on the scale of Y. A spline has no ``"response"``.
        p, t : float, array_like or str
            The probability of a quantile, or the value for ``"cdf"`` and ``"sf"``. A list gives
            a column for each. The name of a column of the rows gives each row its own.
        paired : bool
            An array of ``p`` or ``t`` has one value for each row, as such a column has.
        level : {"population", "typical", "group"}, optional
            With random effects: integrate them out, which is the default, put them at 0, or take
            those of the groups that ``exog`` names. See :doc:`/guides/groups`.
        groups : array_like, optional
            At ``level="group"``, the labels of rows that lack such a column.
        susceptible : bool, optional
            With a cured share, ask about those who are not cured.
        offset, exog_scale : array_like, optional
            The new rows' values, where the model was given these as arrays.
        transform : bool
            False passes a design matrix to a model that has a formula.

        Returns
        -------
        Series, DataFrame or ndarray
            One value for each row, or a column for each of a list of ``p`` or ``t``. It is an
            array if the rows have no labels.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.predict({"treatment": ["radiotherapy"]}, which="quantile", p=[0.1, 0.5]).round(1)
            0.1   0.5
        0  12.8  39.2
        """
        located, p, t = self._with_arguments(exog, {**rows}, p, t, paired)
        (values, several), index = self._predicted(located, which, p, t), located.labels
        if several is None:
            return values[:, 0] if index is None else pd.Series(values[:, 0], index)
        return values if index is None else pd.DataFrame(values, index, several)

    def _with_arguments(
        self, exog: Any, options: dict[str, Any], p: Any, t: Any, paired: bool
    ) -> tuple[NewRows, Any, Any]:
        """The rows, and p and t. A row whose own p or t is missing has no prediction."""
        rows, name = self._located(exog, True, options), "p" if t is None else "t"
        given, size = p if t is None else t, len(rows.covariates.exog)
        is_name = isinstance(given, str) and np.isnan(pd.to_numeric(given, errors="coerce"))
        if given is None or not (paired or is_name):
            return rows, p, t
        is_own = are_fitted_rows(exog, options)
        table = self._data.observations.door if is_own else table_of(exog, size)
        values = table.numbers(table.option(given, name), name)
        if values.ndim != 1:
            raise ValueError(f"{name} must have one number for each row.")
        is_missing = np.isnan(values)
        design = np.where(is_missing[:, None], np.nan, rows.covariates.exog)
        rows = rows._replace(covariates=rows.covariates._replace(exog=design))
        own = prediction.ByRow(np.where(is_missing, 0.5, values))
        return (rows, own, t) if t is None else (rows, p, own)

    def _predicted(self, rows: NewRows, which: str, p: Any, t: Any) -> tuple[Array, Array | None]:
        """The predictions by row and argument, and any list of arguments."""
        predictors = self._predictors_of(rows)
        quantities, several = prediction.choose(predictors, which, p, t)
        values = self._combined_for(predictors).runaway.values(quantities)
        return values.reshape(len(predictors), 1 if several is None else len(several)), several

    @public
    def get_prediction(
        self,
        exog: Any = None,
        which: str = "mean",
        *,
        p: Any = None,
        t: Any = None,
        paired: bool = False,
        **rows: Unpack[RowOptions],
    ) -> prediction.Prediction:
        """Predictions with standard errors and Wald limits. The arguments are those of `predict`.

        Returns
        -------
        Prediction
            It has ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.get_prediction({"treatment": ["radiotherapy"]}).summary_frame().round(1)
           predicted   se  ci_lower  ci_upper
        0       43.6  6.0      33.3      57.0
        """
        located, p, t = self._with_arguments(exog, {**rows}, p, t, paired)
        predictors, index = self._predictors_of(located), located.labels
        quantities, several = prediction.choose(predictors, which, p, t)
        if several is not None:
            index = pd.MultiIndex.from_product(
                [range(len(predictors)) if index is None else index, several]
            )
        return prediction.Prediction(self._combined_for(predictors), quantities, index)

    @public
    def get_distribution(self, exog: Any = None, **rows: Unpack[RowOptions]) -> Any:
        """The fitted distribution, as a frozen ``scipy.stats`` one.

        It has one element for each row of ``exog``, or else for each fitted row. With no
        covariates it is a single distribution. The arguments are those of `predict`.

        Returns
        -------
        frozen scipy.stats distribution
            It has the law that :ref:`families` names. A spline has none. A cured share needs
            ``susceptible=True``, and random effects need a ``level`` unless the law is normal.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ 1", iml.datasets.load("cosmesis"))
        >>> print(res.get_distribution().median().round(2))
        29.0
        """
        is_plain = not set(rows) - {"level", "susceptible"} and rows.get("level") != "group"
        single = (
            exog is None and is_plain and self._data.only_row is not None and not self._data.extras
        )
        predictors, _ = self._predictors(exog, fitted=not single, **rows)
        runaway = self._combined_for(predictors).runaway
        fitted = at_theta(
            predictors, runaway.theta, runaway.predictor_drifts(predictors.linear_predictors)
        )
        return (fitted.take(0) if single else fitted).as_scipy()
