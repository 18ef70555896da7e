"""How values were observed: the limits that censor them, and the cells that they fall into.

A `Scheme` turns a value y into bounds::

    (-inf, left]             if y <= left
    (right, inf)             if y > right
    the cell that holds y    otherwise, which is y itself for a unit that is seen exactly

Cells come from rounding, from a common grid, or from irregular visits. A `Setting` has the limits
and cells of particular units, with those that the data do not show drawn at random.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .visits import Visits

CERTAIN = 50.0  # a step in a cumulative hazard that no draw passes


class Limits(NamedTuple):
    """Each unit's right limit. One that is hidden is drawn from an estimate of their hazard."""

    known: Array  # NaN where it is drawn
    reached: Array | None = None  # the cumulative hazard that the unit's limit is known to pass
    hazard: Array | None = None  # the limits' cumulative hazard at each of ``values``
    values: Array | None = None

    def draw(self, at: Array, size: int, rng: np.random.Generator) -> Array:
        """The limits of the units ``at``: ``size`` replicates of them, or one if none is hidden."""
        hidden = np.isnan(self.known[at]).sum()
        return self.after(at, rng.exponential(size=(size, hidden))) if hidden else self.known[at]

    def after(self, at: Array, extra: Array) -> Array:
        """Limits (replicates x units), with each hidden one ``extra`` further in hazard.

        A hidden limit lies where the cumulative hazard is ``reached + extra``, so standard
        exponential numbers give draws of it. ``extra`` is replicates x hidden limits, or broadcasts
        to that.
        """
        found = np.tile(self.known[at], (len(extra), 1))
        hidden = np.isnan(found[0])
        if not hidden.any():
            return found
        assert self.reached is not None
        assert self.hazard is not None
        assert self.values is not None
        extra = np.minimum(extra, CERTAIN / 2)
        found[:, hidden] = self.values[self.hazard.searchsorted(self.reached[at[hidden]] + extra)]
        return found

    def at_most(self, last: float) -> Limits:
        values = None if self.values is None else np.minimum(self.values, last)
        return self._replace(known=np.minimum(self.known, last), values=values)


class Setting(NamedTuple):
    """The limits of some units, their cells' width, and their own intervals if those matter."""

    left: Array
    right: Array
    step: Array
    start: Array
    end: Array


@dataclass(frozen=True)
class Scheme:
    name: str
    left: Limits  # of the negated values
    right: Limits
    step: Limits  # the width of a unit's cells, which is 0 for an exact value
    origin: Any = None  # of the cells; None rounds to multiples of each unit's step
    logarithmic: bool = False  # the cells are equal in the logarithm
    cuts: Array | None = None  # a common grid, in place of the steps
    visits: Visits | None = None  # irregular cells, for the units whose step is not 0
    own: Array | None = None  # 2 x n: each unit's real interval, from which its visits go on
    overlap: bool = False  # a cell may reach past a limit, as "0.5" does past "<0.5"
    stops: tuple[tuple[Array, int], ...] = ()  # each Type II test's units and number of failures

    def setting(self, at: Array, size: int, rng: np.random.Generator) -> Setting:
        left, right, step = (x.draw(at, size, rng) for x in (self.left, self.right, self.step))
        start, end = np.zeros((2, len(at))) if self.own is None else self.own[:, at]
        return Setting(-left, right, step, start, end)

    def even_settings(self, at: Array, size: int) -> tuple[Array, Array, Setting]:
        """Settings at fixed quantiles, in place of draws: each one's unit, weight and setting.

        A unit with a hidden limit has ``size`` of them, at evenly spaced quantiles.
        """
        limits = self.left, self.right, self.step
        hidden: Any = np.isnan([each.known[at] for each in limits]).any(axis=0)
        size = size if hidden.any() else 1
        extra = -np.log((np.arange(size)[:, None] + 0.5) / size)
        turn, unit = np.nonzero(hidden | (np.arange(size)[:, None] == 0))
        # Each kind of limit takes the quantiles in another order, so that they do not move as one.
        left, right, step = (
            each.after(at, extra)[(turn + lag) % size, unit] for lag, each in enumerate(limits)
        )
        start, end = np.zeros((2, len(unit))) if self.own is None else self.own[:, at[unit]]
        weights = np.where(hidden[unit], 1 / size, 1)
        return at[unit], weights, Setting(-left, right, step, start, end)

    def observe(
        self, y: Array, setting: Setting, rng: np.random.Generator | None = None
    ) -> tuple[Array, Array]:
        """The bounds that values would have. Only irregular visits draw on ``rng``."""
        left, right, step, start, end = setting
        lower = upper = y
        if self.cuts is not None:
            edges = np.r_[-np.inf, self.cuts, np.inf]
            cell = self.cuts.searchsorted(y)
            lower, upper = edges[cell], edges[cell + 1]
        elif self.visits is not None:
            lower, upper = np.where(step > 0, self.visits.around(y, start, end, rng), y)
            # A first or a last visit takes the place of any limit that lies further out.
            left = np.maximum(left, np.where(lower == -np.inf, upper, -np.inf))
            right = np.minimum(right, np.where(upper == np.inf, lower, np.inf))
        elif step.any():
            value = np.log(y) if self.logarithmic else y
            origin = step / 2 if self.origin is None else self.origin
            cell = np.ceil((value - origin) / step)
            ends = origin + step * np.array([cell - 1, cell])
            lower, upper = np.where(step > 0, np.exp(ends) if self.logarithmic else ends, y)
        if not self.overlap:
            lower, upper = np.maximum(lower, left), np.minimum(upper, right)
        below, above = y <= left, y > right
        return (
            np.where(below, -np.inf, np.where(above, right, lower)),
            np.where(above, np.inf, np.where(below, left, upper)),
        )

    def grid(self, low: float, high: float, most: float) -> Array | None:
        """Common cuts from ``low`` to ``high``, if the cells are common and not too many."""
        if self.cuts is not None or self.origin is None:
            return self.cuts
        step = self.step.known[0]
        ends = np.log([low, high]) if self.logarithmic else np.r_[low, high]
        ends = (ends - self.origin) / step
        if not ends[1] - ends[0] < most:
            return None
        cuts = self.origin + step * np.arange(np.floor(ends[0] + 1e-6), ends[1] + 1 - 1e-6)
        return np.exp(cuts) if self.logarithmic else cuts
