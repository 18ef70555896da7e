"""Turnbull's (1976) nonparametric maximum-likelihood estimate, on arrays.

It is the distribution P that maximises, over rows with the weights w::

    sum(w * (log P(lower, upper] - log P(truncation window)))

Mass can lie only in certain cells, the innermost intervals. A row's interval is a span of those
cells. So is its window, with the weight -w.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import cells
from .solver import TOLERANCE, Maximum, maximise
from .spans import Spans

_MOST_SOLVED = 2000  # cells with mass, for an equation to be solved for each
# A slow search that leaves so small a mass in this share of the cells has no maximum to find. If it
# is only in a cell or two, the rest of the estimate still stands.
_QUICK, _VANISHING, _MANY = 12, 1e-5, 0.1


class Problem(NamedTuple):
    """The cells that some rows have, by the keys of their ends."""

    low: Array
    high: Array
    is_finite: Array  # whether each cell's hazard is
    spans: Spans  # of the cells whose hazard is finite

    def maximise(self, tolerance: float = TOLERANCE) -> Maximum:
        return maximise(self.spans, self.spans.evaluate(self.spans.first_heights()), tolerance)

    def cumulative_hazard(self, heights: Array) -> Array:
        """That before the first cell, and after each."""
        found = np.full(len(self.low) + 1, np.inf)
        last = self.is_finite.argmin()
        found[: last + 1] = heights[: last + 1]
        return found


@dataclass(frozen=True)
class Sample:
    """Rows by the keys of their ends."""

    values: Array  # those that the keys stand for
    keys: Array  # 4 x rows: the window's start, the two bounds, and the window's end
    weights: Array
    mirrored: bool  # The rows are right-truncated, so the keys run from the right.

    @classmethod
    def of(cls, lower: Array, upper: Array, weights: Array | None, window: Array | None) -> Sample:
        """Equal bounds are an exact value. ``window`` is n x 2, as in ``Rows``."""
        weights = np.ones(len(lower)) if weights is None else weights
        used = weights > 0
        if window is None:
            values, keys = cells.ranked(np.r_[lower[used], upper[used], -np.inf, np.inf])
            keys = np.vstack([keys[:-2].reshape(2, -1), keys[-2:, None].repeat(used.sum(), 1)])
            keys = keys[[2, 0, 1, 3]]
        else:
            start, end = window[used].T
            ends = [start, np.maximum(lower[used], start), np.minimum(upper[used], end), end]
            values, keys = cells.ranked(np.array(ends))
        mirrored = bool(keys[0].max() <= keys[1].min() and keys[3].min() < keys[2].max())
        keys[1] -= keys[1] == keys[2]
        keys[0] = np.minimum(keys[0], keys[1])
        keys = 2 * len(values) - keys[::-1] if mirrored else keys
        return cls(values, keys, weights[used], mirrored)

    def problem(self) -> Problem:
        """A row of no weight still has its cells."""
        keys, weights, size = self.keys, self.weights, 2 * len(self.values) + 1
        # A cell runs from a lower bound or a window's end to a directly following upper bound or a
        # window's start (Frydman, 1994), and some row must hold it.
        low, high = cells.innermost(keys[[1, 3]], keys[[0, 2]], size)
        is_held = cells.covering(keys[1], keys[2], None, size)[low] > 0
        low, high = low[is_held], high[is_held]
        entry, start, stop, end = cells.cells_below(low, keys, size)
        # A cell's hazard is infinite if no row is known to outlive it and no closed window has it
        # beyond its row's interval. A span over such a cell has the probability 1, and drops out.
        beyond = np.where(end < len(low), end, stop)
        is_finite = cells.covering(np.r_[entry, stop], np.r_[start, beyond], None, len(low)) > 0
        rank, barriers = (np.concatenate([[0], x.cumsum()]) for x in (is_finite, ~is_finite))
        at_risk = np.maximum(cells.covering(entry, start, weights, len(low))[is_finite], 0)
        start, stop = np.r_[start, entry], np.r_[stop, end]
        counts = barriers[start] == barriers[stop]
        signed = np.r_[weights, -weights][counts]
        spans = Spans.of(rank[start[counts]], rank[stop[counts]], signed, at_risk, self.unit)
        return Problem(low, high, is_finite, spans)

    @property
    def unit(self) -> float:
        """Large counts do not loosen the tolerance, but small weights tighten it."""
        return min(float(self.weights.mean()), 1.0)


class Estimate(NamedTuple):
    """The cells ``(lower, upper]`` that have mass, in order."""

    lower: Array
    upper: Array
    cdf: Array  # at each upper end
    sf: Array
    cut_short: bool  # the cdf reaches 1 at a gap in the risk set, although later rows exist
    sample: Sample
    problem: Problem
    maximum: Maximum

    @property
    def converged(self) -> bool:
        """Under truncation on both sides, a search can end on its way to masses of 0."""
        _, _, upper, end = self.sample.keys
        if not self.maximum.converged or end.min() >= upper.max():
            return self.maximum.converged
        is_vanishing = np.diff(self.cdf, prepend=0) < _VANISHING
        if self.maximum.iterations > _QUICK and is_vanishing.mean() > _MANY:
            return False
        if self.cut_short:  # That has a warning of its own.
            return True
        hazards = self.problem.cumulative_hazard(self.maximum.point.at)
        low = self.problem.low[hazards[1:] > hazards[:-1]]
        ends = cells.cells_below(low, self.sample.keys, 2 * len(self.sample.values) + 1)
        return cells.is_connected(ends, len(low))

    def logit_errors(self) -> Array:
        """Standard errors of the logit of ``cdf[:-1]``, from the observed information."""
        information = self.maximum.information(self.problem.spans)
        size = len(self.cdf) - 1
        if (information.stop - information.start == 1).all():  # Greenwood's formula
            variance = np.cumsum(1 / np.bincount(information.start, information.strength)[:size])
        elif size > _MOST_SOLVED:
            raise ValueError(f"Bands are for up to {_MOST_SOLVED} steps, and there are {size}.")
        else:
            variance = np.array([information.variance(at + 1) for at in range(size)])
        if self.sample.mirrored:
            return np.sqrt(variance[::-1]) / self.sf[:-1]
        return np.sqrt(variance) / self.cdf[:-1]


def estimate(
    lower: Array,
    upper: Array,
    weights: Array | None = None,
    window: Array | None = None,
    tolerance: float = TOLERANCE,
) -> Estimate:
    """The first arguments are those of `Sample.of`."""
    return estimate_of(Sample.of(lower, upper, weights, window), tolerance)


def estimate_of(sample: Sample, tolerance: float = TOLERANCE) -> Estimate:
    problem = sample.problem()
    with np.errstate(all="ignore"):
        maximum = problem.maximise(tolerance)
    cumulative = problem.cumulative_hazard(maximum.point.at)
    has_mass = cumulative[1:] > cumulative[:-1]
    low, high, cumulative = problem.low[has_mass], problem.high[has_mass], cumulative[1:][has_mass]
    cdf, sf = -np.expm1(-cumulative), np.exp(-cumulative)
    if sample.mirrored:
        low, high = (2 * len(sample.values) - each[::-1] for each in (high, low))
        cdf, sf = np.r_[sf[:-1][::-1], 1], np.r_[cdf[:-1][::-1], 0]
    bounds = sample.values[low // 2], sample.values[high // 2]
    return Estimate(*bounds, cdf, sf, not has_mass[-1], sample, problem, maximum)
