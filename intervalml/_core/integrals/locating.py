"""Where an integrand peaks, and where it has fallen to nothing on each side."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..laws.standard import Curve

_SLACK = 3.0  # in the log: an end that has dropped this much more or less than is asked will do
_ROUNDS = 100  # a few are usual, and bisection gains a digit in under four
_REACH = 8.0  # the first stride of a search that has no bracket yet, in sds of the effect


class Integrand(Protocol):
    """P positive functions of a standard normal effect, each with its density as a factor."""

    def __len__(self) -> int: ...

    def take(self, problems: Array) -> Integrand:
        """Some of them, in any order and with repeats."""

    def log(self, points: Array) -> Array:
        """The log of each, at m points for each (m x P)."""

    def curve(self, point: Array) -> Curve:
        """The log and its two derivatives, at one point for each (P)."""

    @property
    def start(self) -> Array:
        """A guess at each peak."""

    @property
    def finest(self) -> Array:
        """About the width of the narrowest peak that each could have."""

    @property
    def log_concave(self) -> bool: ...

    def corners(self) -> tuple[Array, Array] | None:
        """If they are not smooth: the problem and the place of each point where that is so."""


class Peaks(NamedTuple):
    point: Array
    height: Array  # of the log
    curvature: Array


# From some problems' numbers, points and curves: Newton's step, whether the root is higher up, and
# whether the point will do.
Judge = Callable[[Array, Array, Curve], tuple[Array, Array, Array]]


def _search(integrand: Integrand, point: Array, low: Array, high: Array, judge: Judge) -> Array:
    """Newton's method within a bracket. It bisects when the steps do not shrink."""
    found, at = point.copy(), np.arange(len(point))
    last = np.full(len(point), np.inf)
    for _ in range(_ROUNDS):
        step, is_higher, done = judge(at, point, integrand.curve(point))
        low, high = np.where(is_higher, point, low), np.where(is_higher, high, point)
        found[at] = point
        going = np.flatnonzero(~done & (high - low > np.spacing(np.abs(point))))
        if not len(going):
            break
        reach = _REACH + np.abs(point)
        middle = (np.maximum(low, point - reach) + np.minimum(high, point + reach)) / 2
        is_safe = (low < point + step) & (point + step < high) & (np.abs(step) < last / 2)
        moved = np.where(is_safe, point + step, middle)
        last, point = np.abs(moved - point), moved
        if len(going) < len(at):
            integrand = integrand.take(going)
            at, point, low, high, last = (x[going] for x in (at, point, low, high, last))
    return found


def peaks(integrand: Integrand, tolerance: float, start: Array | None = None) -> Peaks:
    """Each within a ``tolerance`` of its own width. It is a local one if there are several."""
    size, finest = len(integrand), integrand.finest
    found, before = Peaks(*np.empty((3, size))), np.full(size, np.inf)

    def judge(at: Array, point: Array, curve: Curve) -> tuple[Array, Array, Array]:
        value, slope, curvature = curve
        curvature = np.fmin(curvature, -1)  # that of the normal density alone
        step = -slope / curvature
        is_near = step * slope < tolerance**2
        found.point[at] = np.where(is_near, point + step, point)
        found.height[at], found.curvature[at] = value, curvature
        on_corner = np.abs(point - before[at]) < tolerance * finest[at] / 4
        before[at] = point
        return step, slope > 0, is_near | on_corner | np.isnan(slope)

    endless = np.full(size, np.inf)
    _search(integrand, integrand.start if start is None else start, -endless, endless, judge)
    return found


def ends(integrand: Integrand, top: Peaks, drops: Array) -> tuple[Array, Array]:
    """The points below and above each peak where the log has dropped by about so much."""
    size = len(integrand)
    side, both = np.repeat([-1.0, 1.0], size), np.tile(np.arange(size), 2)
    centre, height, wanted = top.point[both], top.height[both], drops[both]

    def judge(at: Array, point: Array, curve: Curve) -> tuple[Array, Array, Array]:
        drop = height[at] - curve[0]
        # On the root of the drop, which is a line for a normal shape.
        step = 2 * (drop - np.sqrt(drop * wanted[at])) / curve[1]
        done = (np.abs(drop - wanted[at]) < _SLACK) | ~np.isfinite(height[at])
        return step, (drop < wanted[at]) == (side[at] > 0), done

    start = centre + side * np.sqrt(-2 * wanted / top.curvature[both])
    low, high = np.where(side > 0, centre, -np.inf), np.where(side > 0, np.inf, centre)
    found = _search(integrand.take(both), start, low, high, judge)
    return found[:size], found[size:]
