"""Predictions in the form that statsmodels uses.

`choose` turns the arguments of ``predict`` into quantities. `Prediction` finds their Wald limits on
the working scale and maps them back, so that a probability's limits stay between 0 and 1.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from statsmodels.base._prediction_inference import PredictionResultsBase

from .._core.arrays import Array
from .._core.distributions.protocol import Predictors
from .._core.quantity import IDENTITY, Quantities, link_of
from .._errors import check_choice
from .analysis import Combined
from .limits.wald import limiting_delta, natural_se
from .quantities import catalogue


class ByRow(NamedTuple):
    """A p or a t that has one value for each row."""

    values: Array


def arguments(which: str, p: Any, t: Any) -> tuple[Array, Array | None]:
    """The p or t of ``predict``, and the same again if each is for a column of the result."""
    check_choice("which", which, ["mean", "median", "linear", "response", "quantile", "cdf", "sf"])
    needed = {"quantile": "p", "cdf": "t", "sf": "t"}.get(which)
    for name, value in ("p", p), ("t", t):
        if (value is None) == (name == needed):
            verb = "needs" if value is None else "does not take"
            raise ValueError(f'which="{which}" {verb} the argument {name}=.')
    given = {"p": p, "t": t, None: 0.5}[needed]
    if isinstance(given, ByRow):
        return given.values[:, None], None
    given = np.asarray(given, dtype=float)
    return given.ravel(), given.ravel() if given.ndim else None


def choose(predictors: Predictors, which: str, p: Any, t: Any) -> tuple[Quantities, Array | None]:
    """The quantities that ``predict`` means, and their arguments if it was given a list."""
    given, several = arguments(which, p, t)
    if which == "mean":
        return catalogue.mean(predictors), None
    if which in ("linear", "response"):
        link = link_of(predictors.transform) if which == "response" else IDENTITY
        return catalogue.own(predictors, "location", link), None
    if which in ("cdf", "sf"):
        return catalogue.probability(predictors, given, above=which == "sf"), several
    return catalogue.quantile(predictors, given), several


def values(quantities: Quantities, theta: Array) -> Array:
    which = np.arange(len(quantities))
    with np.errstate(all="ignore"):
        return quantities.report(quantities.value(theta[None], which), which)


class Prediction(PredictionResultsBase):
    """Predictions with standard errors, and Wald limits that stay within the possible range.

    Get one from `intervalml.IntervalResults.get_prediction`. It is a statsmodels prediction result.

    Attributes
    ----------
    predicted, se : ndarray
        Each prediction, and its standard error.

    Examples
    --------
    >>> import intervalml as iml
    >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
    >>> res.get_prediction({"treatment": ["radiotherapy"]}).conf_int().round(1)
    array([[33.3, 57. ]])
    """

    def __init__(self, fit: Combined, quantities: Quantities, row_labels: Any) -> None:
        self._quantities = quantities
        self._which = np.arange(len(quantities))
        with np.errstate(all="ignore"):
            limit, self._value, self._se = limiting_delta(quantities, fit.runaway, fit.covariance)
            se = natural_se(quantities, self._value, self._se)
            predicted = quantities.report(limit, self._which)
        super().__init__(predicted, se**2, row_labels=row_labels)

    def conf_int(self, *, alpha: float = 0.05) -> Array:
        """The limits of each prediction.

        Returns
        -------
        ndarray
            A row for each prediction, with its lower and its upper limit.
        """
        with np.errstate(all="ignore"):
            ends = self._conf_int_generic(self._value, self._se, alpha)
            return np.column_stack([self._quantities.report(end, self._which) for end in ends.T])

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The predictions as a table.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, for each prediction.
        """
        return super().summary_frame(alpha)

    def __repr__(self) -> str:
        return repr(self.summary_frame())
