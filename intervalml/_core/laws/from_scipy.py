"""A user's own law."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from ..arrays import Array
from .standard import Curve, Law


class FromScipy(Law):
    """A user's law, given as a continuous ``scipy.stats`` distribution."""

    log_concave = False  # not known to be

    def __init__(self, distribution: Any) -> None:
        if tuple(distribution.support()) != (-np.inf, np.inf):
            raise ValueError(
                "A law must cover the whole line. For positive data, give the law "
                "of the logarithm and set positive = True."
            )
        self.distribution = distribution
        self.mean = float(distribution.mean())
        low, high = distribution.ppf([0.16, 0.84])
        self.sd = float(high - low) / 2
        grid = distribution.ppf(np.linspace(0.01, 0.99, 99))
        self.mode = float(grid[np.argmax(distribution.logpdf(grid))])
        for _ in range(5):
            _, first, second = self.density(np.array(self.mode))
            self.mode -= float(first / second) if second < 0 else 0.0
        # The slope of the log density far out tells which exponential moments exist.
        with np.errstate(all="ignore"):
            near, far = -self.density(self.mode + self.sd * np.array([100.0, 200.0]))[1]
        self.mgf_limit = np.inf if not far <= 1.05 * near else 0.0 if far < 0.95 * near else far

    def density(self, z: Array) -> Curve:
        step = 2e-3 * self.sd * (1 + np.abs(z) / (20 * self.sd))
        offsets = np.arange(-2.0, 3.0).reshape((5,) + (1,) * z.ndim)
        a, b, value, c, d = self.distribution.logpdf(z + offsets * step)
        first = (a - d + 8 * (c - b)) / (12 * step)
        return value, first, (16 * (b + c) - a - d - 30 * value) / (12 * step**2)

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
                    epsrel=1e-12,
                )[0]
            )
        return result[position].reshape(np.shape(scale))
