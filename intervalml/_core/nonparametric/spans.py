"""The log-likelihood of Turnbull's estimate, in the cumulative hazard H after each cell.

An interval is a span of cells. With h the jumps of H::

    log-likelihood = -sum(at_risk * h) + sum(weight * log(1 - exp(-(H[stop] - H[start]))))

The first sum is over cells and the second over spans. It is concave unless a weight is negative,
as that of a truncation window with an upper end is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from . import cells
from .information import Information
from .solver import Point


@dataclass(frozen=True)
class Spans:
    """Weighted intervals, each of which covers the cells from ``start`` to before ``stop``."""

    start: Array
    stop: Array
    counts: Array
    at_risk: Array
    unit: float

    @classmethod
    def of(cls, start: Array, stop: Array, counts: Array, at_risk: Array, unit: float) -> Spans:
        """With equal spans merged. ``at_risk`` has one entry a cell, and the others one a span."""
        base = len(at_risk) + 1
        keys, position = np.unique(start * base + stop, return_inverse=True)
        counts = np.bincount(position, counts, len(keys))
        start, stop = np.divmod(keys[counts != 0], base)
        return cls(start, stop, counts[counts != 0], at_risk, unit)

    @cached_property
    def weight(self) -> Array:
        size, counts = len(self.at_risk) + 1, np.abs(self.counts)
        ends = np.bincount(self.start, counts, size) + np.bincount(self.stop, counts, size)
        return ends + np.abs(self._by_height) + self.unit

    @cached_property
    def is_free(self) -> Array:
        return np.zeros(len(self.at_risk) + 1, bool)

    @cached_property
    def _by_height(self) -> Array:
        """The gradient of the first sum."""
        return np.concatenate([[0], self.at_risk[1:] - self.at_risk[:-1], -self.at_risk[-1:]])

    def evaluate(self, at: Array) -> Point:
        size = len(at)
        across = at[self.stop] - at[self.start]
        value = self.counts @ np.log(-np.expm1(-across)) - self.at_risk @ (at[1:] - at[:-1])
        odds = 1 / np.expm1(across)
        slope = self.counts * odds
        gradient = np.bincount(self.stop, slope, size) - np.bincount(self.start, slope, size)
        gradient = gradient + self._by_height
        gradient[0] = 0
        none = np.zeros((size, 0))
        whole = Information(self.start, self.stop, slope * (1 + odds), 0 * at, none, none[:0])
        return Point(at, value if np.isfinite(value) else -np.inf, gradient, whole.merged)

    def first_heights(self) -> Array:
        failed = self.counts > 0
        start, stop = self.start[failed], self.stop[failed]
        hazards = cells.first_hazards(start, stop, self.counts[failed], self.at_risk)
        is_kept = cells.first_support(start, stop, len(hazards)) & (hazards > 0)
        return np.concatenate([[0], cells.gathered(hazards.cumsum(), is_kept)])
