"""A user's own law, from a ``scipy.stats`` distribution.

Scipy gives the log density, the tails and the quantiles. The derivatives are five-point finite
differences, and the moment generating function is found by quadrature.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from ..arrays import Array
from .standard import Curve, Law

_ONE_SD = (0.16, 0.84)  # a normal has these quantiles one sd out. Unlike an sd, they always exist
_MODE_STEPS = 5  # of Newton's method from the best percentile, enough for every digit
_FAR = np.array([100.0, 200.0])  # sds above the mode, where a tail has taken its final form
_SAME_SLOPE = 0.05  # a log density is linear if its slope changes by less between those points
_STEP = 2e-3  # sds, for five-point differences: about the sixth root of the rounding error
_STEP_DOUBLES = 20  # sds out. The step grows with z, as the log density's rounding error does
_MGF_ERROR = 1e-12  # relative. Limits take differences of the integral, so it must be fine


class FromScipy(Law):
    """A user's law, given as a continuous ``scipy.stats`` distribution."""

    log_concave = False  # because it is not known to be so

    def __init__(self, distribution: Any) -> None:
        if tuple(distribution.support()) != (-np.inf, np.inf):
            raise ValueError(
                "A law must cover the whole line. For positive data, give the law "
                "of the logarithm and set positive = True."
            )
        self.distribution = distribution
        self.mean = float(distribution.mean())
        self.sd = float(np.ptp(distribution.ppf(_ONE_SD))) / 2
        grid = distribution.ppf(np.linspace(0.01, 0.99, 99))
        self.mode = float(grid[np.argmax(distribution.logpdf(grid))])
        for _ in range(_MODE_STEPS):
            _, first, second = self.density(np.array(self.mode))
            self.mode -= float(first / second) if second < 0 else 0.0
        # The slope of the log density far out tells which exponential moments exist.
        with np.errstate(all="ignore"):
            near, far = -self.density(self.mode + self.sd * _FAR)[1]
        is_light, is_heavy = not far <= (1 + _SAME_SLOPE) * near, far < (1 - _SAME_SLOPE) * near
        self.mgf_limit = np.inf if is_light else 0.0 if is_heavy else far

    def density(self, z: Array) -> Curve:
        step = _STEP * self.sd * (1 + np.abs(z) / (_STEP_DOUBLES * self.sd))
        offsets = np.arange(-2.0, 3.0).reshape((5,) + (1,) * z.ndim)
        a, b, value, c, d = self.distribution.logpdf(z + offsets * step)
        first = (a - d + 8 * (c - b)) / (12 * step)
        return value, first, (16 * (b + c) - a - d - 30 * value) / (12 * step**2)

    def variance(self) -> Array:
        return np.asarray(self.distribution.var())

    def log_sf(self, z: Array) -> Array:
        return self.distribution.logsf(z)

    def below(self, z: Array) -> Curve:
        return self._tail(z, self.distribution.logcdf(z), 1.0)

    def ppf(self, p: Array) -> Array:
        return self.distribution.ppf(p)

    def isf(self, p: Array) -> Array:
        return self.distribution.isf(p)

    def log_mgf(self, scale: Array) -> Array:
        values, position = np.unique(scale, return_inverse=True)
        finite = values < self.mgf_limit
        result = np.full(values.shape, np.inf)
        if finite.any():
            result[finite] = np.log(
                integrate.quad_vec(
                    lambda z: np.exp(values[finite] * z + self.distribution.logpdf(z)),
                    -np.inf,
                    np.inf,
                    epsrel=_MGF_ERROR,
                )[0]
            )
        return result[position].reshape(np.shape(scale))
