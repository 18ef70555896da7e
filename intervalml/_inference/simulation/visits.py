"""Irregular intervals for simulated values: each unit's own, continued by those of the others.

From its own interval, a unit steps towards its simulated value. Each step copies a real row that
starts about where the last step ended. So ends fall where the real ones do, whether they are
scheduled visits or the edges of written digits, and a unit's schedule does not depend on its value.

An interval is seen only if it holds its unit's value, so the rows are a biased sample of steps.
Each has the weight ``1 / P(lower < Y <= upper)``, which undoes that. A censored row is a step too:
the one from a last visit to infinity.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array

_MOST_STEPS = 40  # if more are needed the intervals are narrow, and a regular grid will do
_WIDE = 2 / _MOST_STEPS  # intervals with more probability than this cross the data in few steps
# Steps that start within this share of the local width are pooled. It is small enough to keep two
# scheduled dates apart.
_NEAR = 0.25
# A copied step keeps its end if it starts within this share of its width from the last end.
# Otherwise it keeps its width.
_SAME = 0.3
_MARGIN = 1.001  # widens the search, so that rounding cannot leave out the nearest step
_MIDDLE = 0.5 + 1e-6  # off centre, so that rounding cannot choose between two equal halves
_UNITS = 50  # For each so many units, one more replicate may share a schedule.
_MOST_SHARING = 32  # With more, drawing the schedules is no longer much of the work.
_SWEEPS = 5  # of Turnbull's iteration. The first few find the shape, and later ones add noise


class Visits:
    """The steps between visits that some rows show.

    All rows inform the distribution of the values, and closed intervals are steps. ``open_ends``
    says whether left-censored rows, and right-censored rows, are steps too. A right-censored unit
    may instead have been watched continuously, so its weight is multiplied by the share of the
    other units that were visited.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        counts: Array,
        open_ends: tuple[bool, bool] = (False, False),
    ) -> None:
        lower, upper, counts = (each[counts > 0] for each in (lower, upper, counts))
        probabilities = _probabilities(lower, upper, counts)
        exact = lower == upper
        closed = np.isfinite(upper - lower) & ~exact
        # In a small sample even a narrow interval holds a large share, so count the steps too.
        are_likely = np.average(probabilities[closed] > _WIDE, weights=counts[closed]) > 0.5
        self.are_wide = bool(
            are_likely and _steps_across(lower[closed], upper[closed]) < _MOST_STEPS
        )
        self.has_open_ends = any(open_ends)
        down = closed | (open_ends[0] & np.isfinite(upper) & (lower == -np.inf))
        up = closed | (open_ends[1] & np.isfinite(lower) & (upper == np.inf))
        visited = counts[down].sum() / counts[down | exact].sum()
        weights = np.where(down, 1, visited) * counts / probabilities
        self.up = _Steps(lower[up], upper[up], weights[up])
        self.down = _Steps(-upper[down], -lower[down], weights[down])

    def around(
        self, y: Array, start: Array, end: Array, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        """The interval that holds each value, for a unit whose real interval is (start, end].

        ``y`` and both results are replicates x units. With no ``rng``, each step is the median of
        those that could be drawn. In a large sample, a few replicates share a unit's schedule.
        """
        n_units = y.shape[-1]
        reps = len(np.atleast_2d(y))
        # The more units there are, the less the luck of any one schedule matters.
        sharing = max(reps if rng is None else min(n_units // _UNITS, _MOST_SHARING, reps), 1)
        values = np.resize(y, (sharing, -(-reps // sharing) * n_units))
        start, end = (np.resize(x, values.shape[1]) for x in (start, end))
        above = self.up.reach(values, values > end, start, end, rng)
        below = self.down.reach(-values, values <= start, -end, -start, rng)
        bounds = np.where(values <= start, -below[::-1], above).reshape(2, -1)
        lower, upper = bounds[:, : y.size].reshape(2, *y.shape)
        return lower, upper


def _steps_across(lower: Array, upper: Array) -> float:
    """About how many steps lead from the first of some intervals to the last."""
    order = np.lexsort([upper, lower])
    widths = (upper - lower)[order]
    return (2 * np.diff(lower[order]) / (widths[1:] + widths[:-1])).sum()


def _probabilities(lower: Array, upper: Array, counts: Array) -> Array:
    """A rough nonparametric estimate of the probability of each row's interval.

    This is Turnbull's iteration, stopped early. Each distinct end is a cell, and so is each gap.
    """
    ends, ranks = np.unique(np.r_[lower, upper], return_inverse=True)
    first, past = 2 * ranks.reshape(2, -1) + 1
    first = first - (lower == upper)
    size = 2 * len(ends)
    mass = np.ones(size)
    for _ in range(_SWEEPS + 1):
        cdf = np.r_[0, mass.cumsum()] / mass.sum()
        probabilities = cdf[past] - cdf[first]
        starting, ending = (np.bincount(x, counts / probabilities, size) for x in (first, past))
        mass *= (starting - ending).cumsum()
    return probabilities


class _Steps:
    """Steps upwards, in the order of their starts. An infinite end means no further visit."""

    def __init__(self, start: Array, end: Array, weights: Array) -> None:
        order = np.lexsort([end, start])
        self.start = start[order]
        self.end = end[order]
        self.width = (end - start)[order]
        self.total = np.r_[0, weights[order].cumsum()]
        self.between = (self.start[1:] + self.start[:-1]) / 2
        closed = self.end < np.inf
        self.local_width = np.interp(self.start, self.start[closed], self.width[closed])

    def reach(
        self, y: Array, moves: Array, start: Array, end: Array, rng: np.random.Generator | None
    ) -> Array:
        """The bounds (2 x s x m) of values (s x m), on m schedules that go on from some intervals.

        A value that does not move keeps the interval that its schedule starts from.
        """
        highest = y.max(axis=0, where=moves, initial=-np.inf)
        at = np.flatnonzero(moves.any(axis=0))
        visits, passed = [start, end], moves.astype(np.int8)
        while len(at) and len(visits) < _MOST_STEPS + 2:
            visits.append(np.full(len(end), np.inf))
            visits[-1][at] = self._next(visits[-2][at], rng)
            passed += y > visits[-1]
            at = at[highest[at] > visits[-1][at]]
        steps = np.minimum(passed, len(visits) - 2).astype(np.intp)
        places = steps * len(end) + np.arange(len(end))
        bounds = np.concatenate(visits).take([places, places + len(end)])
        if len(at):
            is_beyond = passed > _MOST_STEPS
            bounds[:, is_beyond] = self._on_grid(y[is_beyond])
        return bounds

    def _next(self, here: Array, rng: np.random.Generator | None) -> Array:
        """The visit after each."""
        nearest = self.between.searchsorted(here)
        near = np.maximum(_NEAR * self.local_width[nearest], np.abs(self.start[nearest] - here))
        low, high = (
            self.total[self.start.searchsorted(here + x * near)] for x in (-_MARGIN, _MARGIN)
        )
        share = _MIDDLE if rng is None else rng.random(len(here))
        row = self.total[1:-1].searchsorted(low + (high - low) * share)
        meets = np.abs(self.start[row] - here) <= _SAME * self.width[row]
        return np.where(meets, self.end[row], here + self.width[row])

    def _on_grid(self, y: Array) -> tuple[Array, Array]:
        """The bounds of values that are too many steps away, on a grid of the local width."""
        row = self.between.searchsorted(y)
        origin = self.start[row]
        width = self.local_width[row]
        cell = np.ceil((y - origin) / width)
        is_past_last = (self.end[row] == np.inf) & (y > origin)
        return (
            np.where(is_past_last, origin, origin + (cell - 1) * width),
            np.where(is_past_last, np.inf, origin + cell * width),
        )
