"""The model whose baseline is a spline."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.laws import standard
from .._core.outcomes import NoMaximum, Reason
from .._core.search.weights import solve_all
from .._diagnostics import knots as default_knots
from .._errors import DataError, NoMaximumError, check_choice, check_count, collect
from .._keywords import ArrayOptions, Unpack
from .._parts import spline, threshold
from .._public import public
from .model import IntervalRegression

_LAWS = {"hazard": standard.SmallestExtreme, "odds": standard.Logistic, "normal": standard.Normal}
_MOST_DF = 50  # far more than any sample settles


class SplineModel(IntervalRegression):
    """The flexible parametric model of Royston and Parmar, whose baseline is a spline.

    ``S(t) = exp(-exp(z))`` under the default link, where ``z = s(log(t)) - x'beta``.

    ``s`` is a rising natural cubic spline. S(t) is ``1 / (1 + exp(z))`` under ``link="odds"``, and
    ``1 - Phi(z)`` under ``"normal"``. A positive coefficient means larger values. See
    :doc:`/guides/splines`.

    Parameters
    ----------
    endog, exog, **options
        Those of `IntervalRegression`, but for a fixed ``scale``. Strata or scale covariates divide
        the link by a scale, which is 1 in the first stratum or where the covariates are 0.
    link : {"hazard", "odds", "normal"}
        Proportional hazards, proportional odds or probit.
    df : int, optional
        The default is 3. With 1 it is the Weibull, the log-logistic or the lognormal.
    knots : array_like, optional
        All of them, the two ends included, on the scale of Y. The default is at quantiles of the
        nonparametric estimate.

    Attributes
    ----------
    knots : ndarray
        The knots that were given or placed.
    link : str
        The link that was given.

    Examples
    --------
    >>> import intervalml as iml
    >>> data = iml.datasets.load("cosmesis")
    >>> res = iml.SplineModel.from_formula("Interval(lower, upper) ~ treatment", data).fit()
    >>> res.hazard_ratios().iloc[0, :4].astype(float).round(1).tolist()
    [2.6, 0.7, 1.5, 4.6]
    """

    positive = True
    _name = "Spline"

    @public
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        link: str = "hazard",
        df: int | None = None,
        knots: Any = None,
        **options: Unpack[ArrayOptions],
    ) -> None:
        check_choice("link", link, _LAWS)
        threshold.refuse(options.get("threshold"), "A spline")
        self.link, self.law = link, _LAWS[link]()
        super().__init__(endog, exog, **options)
        if df is not None and check_count("df", df, 1) > _MOST_DF:
            raise ValueError(f"df may be at most {_MOST_DF}, not {df}.")
        self.knots = self._placed(int(df or 3)) if knots is None else _read_knots(knots, df)
        self._spline = spline.Spline(self._family, self._data, link, self.knots)
        self._parts = self._spline, *self._parts[1:]  # in the place of the family's part

    def _placed(self, df: int) -> Any:
        bounds, shares = default_knots.candidates(self._data)
        if df == 1:  # a line is the same wherever they lie
            return bounds[[0, -1]] if len(bounds) > 1 else np.exp([0.0, 1.0])
        if len(bounds) <= df:
            raise self._too_many(
                df, f"only {len(bounds)} distinct bounds say anything of its shape"
            )
        return default_knots.place(bounds, shares, df)

    def _too_many(self, df: int, why: str) -> NoMaximumError:
        """It tries fewer degrees of freedom, so that its advice is known to work."""
        advice = "Use a family with a fixed scale"
        for fewer in range(
            min(df, max(len(default_knots.candidates(self._data)[0]), 2)) - 1, 0, -1
        ):
            smaller = type(self)(self._data, link=self.link, df=fewer)
            try:
                with collect():
                    solve_all(smaller._likelihood)
            except NoMaximum:
                continue
            advice = f"The largest that the data can bear is df={fewer}"
            break
        return NoMaximumError(f"A spline of {df} degrees of freedom is too many: {why}. {advice}.")

    def _no_maximum(self, error: NoMaximum) -> NoMaximumError:
        if error.reason is not Reason.KNOTS:
            return super()._no_maximum(error)
        return self._too_many(len(self.knots) - 1, "the data do not settle it between some knots")

    def _check_design(self) -> None:
        if not self._likelihood.basis.has_constant:
            raise DataError("A spline needs an intercept. Add a constant to the design.")

    @property
    def _title(self) -> str:
        return self._spline.title

    @property
    def _settings(self) -> dict[str, Any]:
        return {"scale": None, "link": self.link, "knots": self.knots.tolist()}


def _read_knots(knots: Any, df: int | None) -> Any:
    knots = np.array(knots, dtype=float)
    is_usable = knots.ndim == 1 and 1 < len(knots) <= _MOST_DF + 1
    is_usable = is_usable and (knots > 0).all() and knots[-1] < np.inf
    if not (is_usable and (np.diff(np.log(knots)) > 0).all()):  # logs can tie where values do not
        raise ValueError(
            f"knots must be 2 to {_MOST_DF + 1} rising, positive values on the scale of Y, the two "
            "ends included."
        )
    if df not in (None, len(knots) - 1):
        raise ValueError(
            f"{len(knots)} knots have {len(knots) - 1} degrees of freedom. Leave df out."
        )
    return knots
