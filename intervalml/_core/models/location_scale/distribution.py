"""``g(Y) = location + scale * Z``, as a fitted distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from ...distributions.probabilities import split
from ...distributions.protocol import Distribution
from ...laws.family import Family
from ...laws.standard import Law, Normal, SmallestExtreme
from ...laws.transform import Transform
from .as_scipy import frozen


@dataclass(frozen=True)
class LocationScale(Distribution):
    """A `Distribution`. The location is in two parts, so that a small change costs no digits."""

    family: Family
    origin: Array  # n: the location on the basis' own line, offset included
    shift: Array  # n, or b x n for several values of theta, as are the scale and the shape
    scale: Array
    shape: Array  # unused if the law has none

    @property
    def transform(self) -> Transform:
        return self.family.transform

    @property
    def light_tailed(self) -> bool:
        return self.family.law.log_concave

    @property
    def location(self) -> Array:
        return self.origin + self.shift

    @property
    def peak(self) -> Array:
        return self.location + self.scale * self.family.law.mode

    def as_scipy(self) -> Any:
        return frozen(self.family, self.location[()], self.scale[()], self.shape[()])

    def _with_law(self, values: Array) -> tuple[Array, Law]:
        """The values and their law, with a shape for each if the law has one."""
        values = np.asarray(values, dtype=float)
        if not self.family.n_shape:
            return values, self.family.law
        values, shape = np.broadcast_arrays(values, self.shape)
        return values, self.family.law.at(shape)

    def standardised(self, value: Array) -> Array:
        z = (value - self.origin - self.shift) / self.scale
        return np.where(np.isinf(value), value, z)  # An end stays an end, wherever the location is.

    def standard(self) -> LocationScale:
        return standard(self.family.law, self.shape[:1])

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        z, law = self._with_law(self.standardised(value))
        is_end = np.isinf(z)
        found, slope, _ = (law.above if above else law.below)(np.where(is_end, 0, z))
        is_whole = (z < 0) == above
        slope = np.where(is_end, np.where(is_whole, 0, np.nan), slope / self.scale)
        return np.where(is_end, np.where(is_whole, 0, -np.inf), found), slope

    def log_density(self, value: Array) -> Array:
        z, law = self._with_law(self.standardised(value))
        return np.where(np.isinf(z), -np.inf, law.density(z)[0] - np.log(self.scale))

    def quantile(self, p: Array, above: bool = False) -> Array:
        p, law = self._with_law(p)
        return self.location + self.scale * (law.isf(p) if above else law.ppf(p))

    def moment(self, order: float) -> Array:
        if not self.family.positive:
            return self.location + self.scale * self.family.law.mean
        scale, law = self._with_law(order * self.scale)
        return np.exp(order * self.location + law.log_mgf(scale))

    def closed_mean(self, lower: Array, upper: Array) -> Array | None:
        formula = _PARTS.get((type(self.family.law), self.family.positive))
        if formula is None:
            return None
        low, high = (self.standardised(self.transform.to_linear(x)) for x in (lower, upper))
        within = split(self, lower, upper)[1]
        found = formula(low, high, self.scale) * np.exp(-within)
        found = np.exp(self.location) * found if self.family.positive else self.location + found
        return np.where(
            (within > _LEAST_LOG_MASS) & (high - low > _LEAST_WIDTH) & np.isfinite(found),
            found,
            np.nan,
        )


def standard(law: Law, shape: Array | float = 0.0) -> LocationScale:
    """One row with a location of 0 and a scale of 1, on the whole line."""
    zero = np.zeros(1)
    return LocationScale(Family(law, False), zero, zero, zero + 1, zero + shape)


def normal_part(low: Array, high: Array, scale: Array) -> Array:
    return scale * (np.exp(-low * low / 2) - np.exp(-high * high / 2)) / np.sqrt(2 * np.pi)


def lognormal_part(low: Array, high: Array, scale: Array) -> Array:
    side = np.where(low > scale, -1, 1)  # The nearer tail keeps the most digits.
    mass = special.ndtr(side * (high - scale)) - special.ndtr(side * (low - scale))
    return np.exp(scale * scale / 2) * side * mass


def _weibull_part(low: Array, high: Array, scale: Array) -> Array:
    shape = 1 + scale
    low, high = np.exp(low), np.exp(high)
    above = special.gammaincc(shape, low) - special.gammaincc(shape, high)
    below = special.gammainc(shape, high) - special.gammainc(shape, low)
    return special.gamma(shape) * np.where(low > shape, above, below)


# The integral of scale * Z between two values of Z, or for a positive family of its exponential.
_PARTS = {
    (Normal, False): normal_part,
    (Normal, True): lognormal_part,
    (SmallestExtreme, True): _weibull_part,
}
# In a rarer or a narrower interval, the formulas lose more digits than quadrature does.
_LEAST_LOG_MASS = -200.0
_LEAST_WIDTH = 0.01
