"""Irregular intervals for simulated values: each unit's own, continued by the others'.

From its own interval a unit steps towards its value. Each step is that of a real row which starts
about where the last one ended. So ends fall where the real ones do, be they scheduled visits or
the edges of written digits, and a unit's schedule does not depend on its value.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array

_STEPS = 12  # past so many, intervals are narrow, and it does not matter how they are reached
_NEAR, _SAME = 0.25, 0.1  # of an interval's width
_MIDDLE = 0.5 + 1e-6  # off centre, so that rounding cannot choose between two equal halves


class Visits:
    def __init__(self, lower: Array, upper: Array, counts: Array) -> None:
        self.up, self.down = _Steps(lower, upper, counts), _Steps(-upper, -lower, counts)

    def around(
        self, y: Array, start: Array, end: Array, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        """The interval that holds each value, for a unit that has the interval given.

        With no ``rng`` each step is the middle one of those that could be drawn.
        """
        lower, upper = (np.broadcast_to(x, y.shape).copy() for x in (start, end))
        above, below = y > upper, y <= lower
        lower[above], upper[above] = self.up.reach(y[above], lower[above], upper[above], rng)
        found = self.down.reach(-y[below], -upper[below], -lower[below], rng)
        upper[below], lower[below] = -found[0], -found[1]
        return lower, upper


class _Steps:
    def __init__(self, start: Array, end: Array, counts: Array) -> None:
        order = start.argsort()
        self.start, self.end, self.width = start[order], end[order], (end - start)[order]
        # A wide interval is the likelier to have caught a value, and so to be seen.
        weights = counts[order] / np.maximum(self.width, _NEAR * np.median(self.width))
        self.total = np.r_[0, weights.cumsum()]
        self.between = (self.start[1:] + self.start[:-1]) / 2

    def reach(
        self, y: Array, start: Array, end: Array, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        at = np.arange(len(y))
        for _ in range(_STEPS):
            here, nearest = end[at], self.between.searchsorted(end[at])
            reach = np.maximum(_NEAR * self.width[nearest], np.abs(self.start[nearest] - here))
            low, high = (
                self.total[self.start.searchsorted(here + x * reach)] for x in (-1.001, 1.001)
            )
            share = _MIDDLE if rng is None else rng.random(len(at))
            row = self.total[1:-1].searchsorted(low + (high - low) * share)
            meets = np.abs(self.start[row] - here) <= _SAME * self.width[row]
            start[at], end[at] = here, np.where(meets, self.end[row], here + self.width[row])
            at = at[y[at] > end[at]]
            if not len(at):
                return start, end
        row = self.between.searchsorted(y[at])
        origin, width = self.start[row], self.width[row]
        cell = np.ceil((y[at] - origin) / width)
        start[at], end[at] = origin + (cell - 1) * width, origin + cell * width
        return start, end
