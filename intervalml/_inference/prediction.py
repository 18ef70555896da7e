"""Predictions in the forms that statsmodels and scipy use."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.base._prediction_inference import PredictionResultsBase

from .._core import gamma_laws, laws
from .._core.family import Family
from .._core.laws import Array
from .._errors import check_choice
from . import quantities
from .fit import Fit
from .quantities import Places
from .targets import Targets
from .wald import limiting_delta, natural_se


def choose(places: Places, which: str, p: Any, t: Any) -> tuple[Targets, Array | None]:
    """The targets that ``predict`` means, and their arguments if it was given a list of them."""
    check_choice("which", which, ["mean", "median", "linear", "response", "quantile", "cdf", "sf"])
    needed = {"quantile": "p", "cdf": "t", "sf": "t"}.get(which)
    for name, value in ("p", p), ("t", t):
        if (value is None) == (name == needed):
            verb = "needs" if value is None else "does not take"
            raise ValueError(f'which="{which}" {verb} the argument {name}=.')
    if which == "mean":
        return quantities.mean(places), None
    if which in ("linear", "response"):
        return quantities.location(places, transformed=which == "response"), None
    given = np.asarray(0.5 if which == "median" else p if needed == "p" else t, dtype=float)
    several = given.ravel() if given.ndim else None
    if needed == "t":
        return quantities.probability(places, given.ravel(), above=which == "sf"), several
    return quantities.quantile(places, given.ravel()), several


def values(targets: Targets, theta: Array) -> Array:
    which = np.arange(len(targets))
    with np.errstate(all="ignore"):
        return targets.report(targets.value(theta[None], which), which)


class Prediction(PredictionResultsBase):
    """Predictions whose Wald limits stay within the possible range."""

    def __init__(self, fit: Fit, targets: Targets, row_labels: Any) -> None:
        self._targets, self._which = targets, np.arange(len(targets))
        with np.errstate(all="ignore"):
            limit, self._value, self._se = limiting_delta(targets, fit.runaway, fit.covariance)
            se = natural_se(targets, self._value, self._se)
            predicted = targets.report(limit, self._which)
        super().__init__(predicted, se**2, row_labels=row_labels)

    def conf_int(self, *, alpha: float = 0.05) -> Array:
        with np.errstate(all="ignore"):
            ends = self._conf_int_generic(self._value, self._se, alpha)
            return np.column_stack([self._targets.report(end, self._which) for end in ends.T])


_ON_THE_LINE = {
    laws.Normal: stats.norm,
    laws.Logistic: stats.logistic,
    laws.Laplace: stats.laplace,
    laws.SmallestExtreme: stats.gumbel_l,
    laws.LargestExtreme: stats.gumbel_r,
}
_OF_THE_LOG = {
    laws.Logistic: stats.fisk,
    laws.Laplace: stats.loglaplace,
    laws.SmallestExtreme: stats.weibull_min,
    laws.LargestExtreme: stats.invweibull,
}


def distribution(family: Family, location: Array, scale: Array, shape: Array) -> Any:
    """A frozen scipy distribution, from scipy's own families wherever one fits."""
    law, kind = family.law, type(family.law)
    if family.positive and np.isinf(location).any():  # scipy's own take no scale of 0
        return _scipy_family(family)(location, scale, shape)
    if family.positive and kind is laws.Normal:
        return stats.lognorm(scale, scale=np.exp(location))
    if kind is gamma_laws.LogGamma:
        return stats.gamma(np.exp(shape), scale=np.exp(location - shape))
    if family.positive and kind in _OF_THE_LOG:
        return _OF_THE_LOG[kind](1 / scale, scale=np.exp(location))
    if not family.positive and kind in _ON_THE_LINE:
        return _ON_THE_LINE[kind](location, scale)
    if not family.positive and isinstance(law, laws.StudentT):
        return stats.t(law.df, location, scale)
    return _scipy_family(family)(location, scale, shape)


def _scipy_family(family: Family) -> Any:
    def curve(name: str, y: Array, location: Array, scale: Array, shape: Array) -> Array:
        z, shape = np.broadcast_arrays((family.to_linear(y) - location) / scale, shape)
        with np.errstate(all="ignore"):
            found = getattr(family.law.at(shape), name)(np.atleast_1d(z))[0].reshape(z.shape)
        certain = {"below": z > 0, "above": z < 0}.get(name, False)
        return np.where(np.isinf(z), np.where(certain, 0, -np.inf), found)

    class Fitted(stats.rv_continuous):
        def _argcheck(self, location: Array, spread: Array, shape: Array) -> Array:
            return spread > 0

        def _logpdf(self, y: Array, location: Array, spread: Array, shape: Array) -> Array:
            jacobian = spread * y if family.positive else spread
            return curve("density", y, location, spread, shape) - np.log(jacobian)

        def _pdf(self, y: Array, *arguments: Array) -> Array:
            return np.exp(self._logpdf(y, *arguments))

        def _cdf(self, y: Array, *arguments: Array) -> Array:
            return np.exp(curve("below", y, *arguments))

        def _sf(self, y: Array, *arguments: Array) -> Array:
            return np.exp(curve("above", y, *arguments))

        def _ppf(self, p: Array, location: Array, spread: Array, shape: Array) -> Array:
            p, shape = np.broadcast_arrays(p, shape)
            with np.errstate(all="ignore"):
                return family.from_linear(location + spread * family.law.at(shape).ppf(p))

        def _munp(self, order: int, location: Array, spread: Array, shape: Array) -> Array:
            if not family.positive:
                return super()._munp(order, location, spread, shape)
            with np.errstate(all="ignore"):
                return np.exp(order * location + family.law.at(shape).log_mgf(order * spread))

    return Fitted(a=family.floor, name="fitted", shapes="location, spread, shape")
