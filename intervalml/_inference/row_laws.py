"""The fitted distribution of each row, accurate far into both tails."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.family import Family
from .._core.laws import Array, Law
from .._core.rows import Rows
from .._input.sample import Covariates
from .fit import Fit
from .quantities import Places


def places_of(fit: Fit, rows: Rows) -> Places:
    return Places.of(fit.family, fit.basis, Covariates(rows.exog, rows.exog_scale, rows.offset))


def window_of(rows: Rows) -> tuple[Array, Array]:
    if rows.window is None:
        return np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    return rows.window[:, 0], rows.window[:, 1]


class RowLaws(NamedTuple):
    """Rows run along the last axis. Call the methods with NumPy's floating-point warnings off."""

    family: Family
    location: Array
    scale: Array
    shape: Array

    @classmethod
    def of(cls, fit: Fit, rows: Rows, theta: Array | None = None) -> RowLaws:
        """At the estimate, or at each row of another theta."""
        theta = fit.solution.theta if theta is None else theta
        return cls(fit.family, *places_of(fit, rows).at(theta))

    @classmethod
    def limiting(cls, fit: Fit, rows: Rows) -> RowLaws:
        """At the estimate, with the limit of whatever runs away."""
        return cls(fit.family, *places_of(fit, rows).limits(fit.runaway))

    @property
    def settled(self) -> Array:
        """Whether each row has a proper distribution."""
        return np.isfinite(self.location + self.scale + self.shape)

    def take(self, at: Any) -> RowLaws:
        return RowLaws(self.family, *(each[..., at] for each in self[1:]))

    def z(self, y: Array) -> Array:
        return (self.family.to_linear(y) - self.location) / self.scale

    def y(self, z: Array) -> Array:
        return self.family.from_linear(self.location + self.scale * z)

    def law(self, like: Array) -> Law:
        return self.family.law.at(np.broadcast_to(self.shape, like.shape))

    def log_tails(self, z: Array) -> tuple[Array, Array]:
        """The logs of the probabilities below and above standardised values."""
        law, open_end = self.law(z), np.isinf(z)
        finite = np.where(open_end, 0, z)
        return (
            np.where(open_end, np.log(z > 0, dtype=float), law.below(finite)[0]),
            np.where(open_end, np.log(z < 0, dtype=float), law.above(finite)[0]),
        )

    def split(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """The logs of the probabilities below, in and above standardised intervals."""
        (below_a, above_a), (below_b, above_b) = self.log_tails(a), self.log_tails(b)
        high = above_a < below_b
        near, far = np.where(high, above_a, below_b), np.where(high, above_b, below_a)
        mass = np.where(near > far, near + np.log(-np.expm1(far - near)), -np.inf)
        return below_a, mass, above_b

    def inside(self, a: Array, b: Array, share: Array, rest: Array | None = None) -> Array:
        """The z with a share of the interval's probability below it, and the rest above."""
        below, mass, above = self.split(a, b)
        below = np.logaddexp(below, mass + np.log(share))
        above = np.logaddexp(above, mass + np.log(1 - share if rest is None else rest))
        z, law, low = np.empty(below.shape), self.law(below), below < above
        z[low], z[~low] = law[low].ppf(np.exp(below[low])), law[~low].isf(np.exp(above[~low]))
        for side, tail, end in ("below", below, b), ("above", above, a):
            far = (tail < -700) & np.isfinite(end) & (tail > -np.inf)
            point = np.broadcast_to(end, z.shape)[far]
            for _ in range(8 if len(point) else 0):  # the probability underflows, but not its log
                value, slope, _ = getattr(law[far], side)(point)
                point = point + (tail[far] - value) / slope
            z[far] = point
        return np.clip(z, a, b)
