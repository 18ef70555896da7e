"""The mode of an integrand, and the range outside which it is negligible.

With L the log of the integrand, the mode solves ``L'(u) = 0``, and the two ends of the range solve
``L(mode) - L(u) = drop``. Both use Newton's method, safeguarded by bisection, on many integrands at
once. Each integrand is called a *problem*.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..laws.standard import Curve

_SLACK = 3.0  # an end is accepted if its drop in the log is within this of the one asked for
_ROUNDS = 100  # a few are usual, and bisection gains a digit in under four
_REACH = 8.0  # the first step of a search that has no bracket yet, in sds of the effect


class Integrand(Protocol):
    """P positive functions of a standard normal effect, each with its density as a factor."""

    def __len__(self) -> int: ...

    def take(self, problems: Array) -> Integrand:
        """Some of the problems, in any order and with repeats."""

    def log(self, points: Array) -> Array:
        """The log of each, at m points for each (m x P)."""

    def curve(self, point: Array) -> Curve:
        """The log and its two derivatives, at one point for each (P)."""

    @property
    def start(self) -> Array:
        """A guess at each mode."""

    @property
    def finest(self) -> Array:
        """About the width of the narrowest peak that each could have."""

    @property
    def sizes(self) -> Array:
        """The work that one point of each takes, as a number of pieces."""

    @property
    def log_concave(self) -> bool: ...

    def corners(self) -> tuple[Array, Array] | None:
        """If they are not smooth: the problem and the place of each corner."""


class Nodes(NamedTuple):
    """Points (m x P) of some problems (P), with the log of each one's part of the integral."""

    problem: Array
    points: Array
    log_parts: Array

    def take(self, chosen: Array) -> Nodes:
        return Nodes(*(each[..., chosen] for each in self))


class Integrals(NamedTuple):
    log: Array  # NaN for one that could not be found to the tolerance
    nodes: list[Nodes]


class Peaks(NamedTuple):
    point: Array
    height: Array  # the log of the integrand
    curvature: Array


# Takes some problems' numbers, points and curves. It returns Newton's step, whether the root is
# above the point, and whether the point is near enough.
Judge = Callable[[Array, Array, Curve], tuple[Array, Array, Array]]


def _search(
    integrand: Integrand, point: Array, low: Array | float, high: Array | float, judge: Judge
) -> Array:
    """Newton's method within a bracket. It bisects when the steps do not shrink."""
    found = point.copy()
    at = np.arange(len(point))
    last_step = np.full(len(point), np.inf)
    for _ in range(_ROUNDS):
        step, is_higher, done = judge(at, point, integrand.curve(point))
        low, high = np.where(is_higher, point, low), np.where(is_higher, high, point)
        found[at] = point
        active = np.flatnonzero(~done & (high - low > np.spacing(np.abs(point))))
        if not len(active):
            break
        reach = _REACH + np.abs(point)
        middle = (np.maximum(low, point - reach) + np.minimum(high, point + reach)) / 2
        is_safe = (low < point + step) & (point + step < high) & (np.abs(step) < last_step / 2)
        moved = np.where(is_safe, point + step, middle)
        last_step = np.abs(moved - point)
        point = moved
        if len(active) < len(at):
            integrand = integrand.take(active)
            at, point, low, high, last_step = (x[active] for x in (at, point, low, high, last_step))
    return found


def peaks(integrand: Integrand, tolerance: float, start: Array | None = None) -> Peaks:
    """The modes, each to ``tolerance`` times its peak's width. A mode may be only a local one."""
    finest = integrand.finest
    found = Peaks(*np.empty((3, len(integrand))))
    previous = np.full(len(integrand), np.inf)

    def judge(at: Array, point: Array, curve: Curve) -> tuple[Array, Array, Array]:
        value, slope, curvature = curve
        curvature = np.fmin(curvature, -1)  # at least as curved as the normal density alone
        step = -slope / curvature
        is_near = step * slope < tolerance**2
        found.point[at] = np.where(is_near, point + step, point)
        found.height[at], found.curvature[at] = value, curvature
        on_corner = np.abs(point - previous[at]) < tolerance * finest[at] / 4
        previous[at] = point
        return step, slope > 0, is_near | on_corner | np.isnan(slope)

    _search(integrand, integrand.start if start is None else start, -np.inf, np.inf, judge)
    return found


def ends(integrand: Integrand, mode: Peaks, drops: Array) -> tuple[Array, Array]:
    """The points below and above each mode where the log has fallen by about ``drops``."""
    side = np.repeat([-1.0, 1.0], len(integrand))
    both = np.tile(np.arange(len(integrand)), 2)
    centre = mode.point[both]
    height = mode.height[both]
    wanted = drops[both]

    def judge(at: Array, point: Array, curve: Curve) -> tuple[Array, Array, Array]:
        drop = height[at] - curve[0]
        # Newton's step is for the square root of the drop, which is linear for a normal integrand.
        step = 2 * (drop - np.sqrt(drop * wanted[at])) / curve[1]
        done = (np.abs(drop - wanted[at]) < _SLACK) | ~np.isfinite(height[at])
        return step, (drop < wanted[at]) == (side[at] > 0), done

    start = centre + side * np.sqrt(-2 * wanted / mode.curvature[both])
    low, high = np.where(side > 0, centre, -np.inf), np.where(side > 0, np.inf, centre)
    found = _search(integrand.take(both), start, low, high, judge)
    return found[side < 0], found[side > 0]
