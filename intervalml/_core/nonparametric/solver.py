"""Newton's method for a rising step function and any coefficients, with a changing support.

It is the support reduction algorithm of Groeneboom, Jongbloed and Wellner (2008). Each iteration
has three stages:

1. In each gap of the support, the cell where a new jump has the greatest slope joins it.
2. The quadratic approximation is maximised on that support. Any jump that turns negative is held
   at 0, and the rest are solved for again.
3. The step is halved until the log-likelihood rises.

The support is far smaller than the cells, unless most rows are exact. Where the approximation is
poor, Levenberg's damping shortens the steps. Call with NumPy's floating-point warnings off.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..._progress import tick
from ..arrays import Array
from .information import Information, NotConcave

MAXITER = 200  # An ordinary fit takes under 15, and a coefficient that tends to infinity about 30.
TOLERANCE = 1e-10  # The last step gains less than this, for rows that weigh 1 on average.
_ROUNDING = 1e-14  # The relative error of a long sum: a smaller gain or slope counts as 0.
_PRECISION = 1e-5  # of the squared residual: Newton's steps need only two or three digits
# Damping, as a share of the weight of the rows at each height. The least only keeps a step finite.
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-13, 1e-3, 1e6
_DAMPING_FACTOR = 30
_HALVINGS = 5  # If a step needs more, its direction is poor too, and damping is the better cure.
_SUFFICIENT = 1e-4  # Armijo's condition: a step must gain this share of what its slope promises.
_OVERSHOT = 0.3  # A step that leaves less than this share of a needed jump has gone too far.
_VANISHING = 1e-6  # A smaller jump may be one whose limit is 0, at which its slope is 0 too.


class Point(NamedTuple):
    """A log-likelihood with its derivatives, at the heights and then the coefficients."""

    at: Array
    value: float
    gradient: Array
    # From the first height of each run of equal ones, to the information about those runs.
    information: Callable[[Array], Information]


class Objective(Protocol):
    @property
    def weight(self) -> Array:
        """For each height, the constant one too, the weight of the rows that end there."""

    @property
    def is_free(self) -> Array:
        """For each height, whether it may lie below the one before, as a stratum's first may."""

    @property
    def unit(self) -> float:
        """The weight of a typical row."""

    def evaluate(self, at: Array) -> Point:
        """The value is -inf or NaN where some row has no probability."""


class Maximum(NamedTuple):
    point: Point
    support: Array  # The first height of each run of equal ones, from 0.
    converged: bool
    iterations: int

    def information(self, objective: Objective) -> Information:
        """On the support. It is invertible even where a height has run away."""
        ridge = _LEAST_DAMPING * np.add.reduceat(objective.weight, self.support)
        return self.point.information(self.support).damped(ridge, 0.0)


def maximise(objective: Objective, start: Point, tolerance: float = TOLERANCE) -> Maximum:
    """From a point whose value is finite."""
    point, damping = start, _LEAST_DAMPING
    converged, iteration = False, 0
    while not converged and iteration < MAXITER and damping < _MOST_DAMPING:
        tick()
        iteration += 1
        negligible = tolerance * objective.unit + _ROUNDING * abs(point.value)
        target = _newton_target(objective, point, damping, negligible)
        slope = point.gradient @ (target - point.at)
        is_last = abs(slope) <= negligible
        moved, halvings = _line_search(objective, point, target, slope, negligible)
        converged = is_last and damping == _LEAST_DAMPING
        if moved is not None:
            point = moved
        if is_last:
            damping = _LEAST_DAMPING
        elif moved is None or halvings == _HALVINGS:
            damping = max(damping * _DAMPING_FACTOR, _FIRST_DAMPING)
        elif not halvings:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
    point = _without_vanishing_jumps(objective, point, tolerance)
    return Maximum(point, np.flatnonzero(_has_jump(objective, point.at)), converged, iteration)


def _jumps(heights: Array) -> Array:
    """That before each height. The constant height gets one too, since it always starts a run."""
    return heights - np.concatenate([[-np.inf], heights[:-1]])


def _has_jump(objective: Objective, at: Array) -> Array:
    return objective.is_free | (_jumps(at[: len(objective.weight)]) > 0)


def _spread(values: Array, firsts: Array, size: int) -> Array:
    """From a vector with one height for each run, to one with ``size`` heights."""
    lengths = np.concatenate([firsts[1:], [size]]) - firsts
    return np.concatenate([values[: len(firsts)].repeat(lengths), values[len(firsts) :]])


def _of_runs(at: Array, firsts: Array, size: int) -> Array:
    """The inverse of `_spread`."""
    return np.concatenate([at[firsts], at[size:]])


def _summed(gradient: Array, firsts: Array, size: int) -> Array:
    """From a gradient by ``size`` heights, to one by their runs."""
    return np.concatenate([np.add.reduceat(gradient[:size], firsts), gradient[size:]])


def _candidates(objective: Objective, point: Point) -> Array:
    """The support, with the best cell of each gap if a jump there would gain."""
    has_jump = _has_jump(objective, point.at)
    support = np.flatnonzero(has_jump)
    size = len(has_jump)
    if len(support) == size:
        return support
    # A new jump raises every later height. Its slope is measured from those of the jumps on either
    # side, which Newton's step is about to make 0.
    slope = point.gradient[size - 1 :: -1].cumsum()[::-1]
    after = np.concatenate([slope[support[1:]], [0]])
    before = np.concatenate([after[:1], slope[support[1:]]])
    best = np.maximum.reduceat(np.where(has_jump, -np.inf, slope), support)
    best[best <= (before + after) / 2 + _ROUNDING * objective.weight.sum()] = np.inf
    chosen = np.flatnonzero(slope == _spread(best, support, size))
    is_first = np.diff(support.searchsorted(chosen), prepend=-1) > 0
    has_jump[chosen[is_first]] = True
    return np.flatnonzero(has_jump)


def _newton_target(objective: Objective, point: Point, damping: float, negligible: float) -> Array:
    """The end of Newton's step, at which no jump is negative. It is NaN if there is none."""
    size = len(objective.weight)
    firsts = _candidates(objective, point)
    ridge = damping * np.add.reduceat(objective.weight, firsts)
    information = point.information(firsts).damped(ridge, ridge.sum())
    here = _of_runs(point.at, firsts, size)
    gradient = _summed(point.gradient, firsts, size)
    is_free = objective.is_free[firsts]

    def target_of(information: Information) -> Array:
        target = here + information.solve(gradient, _PRECISION)
        quick = _holding_all(information, gradient, here, is_free, target)
        if quick is target or gradient @ (quick - here) > negligible:
            return quick
        return _holding_in_turn(information, gradient, here, is_free, target)

    try:
        return _spread(target_of(information), firsts, size)
    except NotConcave:
        try:
            return _spread(target_of(information.concave_part()), firsts, size)
        except NotConcave:
            return np.full(len(point.at), np.nan)


def _is_negative(at: Array, is_free: Array) -> Array:
    return ~is_free & (_jumps(at[: len(is_free)]) < 0)


def _holding(
    information: Information, gradient: Array, here: Array, is_held: Array, near: Array
) -> Array:
    """The maximum of the quadratic about ``here``, with some jumps held as they are in ``near``."""
    size, firsts = len(is_held), np.flatnonzero(~is_held)
    rest = _summed(gradient - information.times(near - here), firsts, size)
    return near + _spread(information.merged(firsts).solve(rest, _PRECISION), firsts, size)


def _without(at: Array, is_dropped: Array) -> Array:
    """With some jumps at exactly 0."""
    size, firsts = len(is_dropped), np.flatnonzero(~is_dropped)
    return _spread(_of_runs(at, firsts, size), firsts, size)


def _holding_all(
    information: Information, gradient: Array, here: Array, is_free: Array, target: Array
) -> Array:
    """From the quadratic's maximum to a point with no negative jump. It is quick, but may lose.

    A jump that is all of some row's probability is *needed*, and cannot be 0. It is held at the
    maximum of ``log h - c h`` instead, which is ``h / (1 - d / h)`` if Newton's step from h is d.
    """
    size = len(is_free)
    old = _jumps(here[:size])
    is_held, is_needed = np.zeros((2, size), bool)
    is_needed[information.stop[information.stop - information.start == 1]] = True
    is_needed &= old > 0
    held_at = np.zeros(size)
    least = np.where(is_free, -np.inf, np.where(is_needed, _OVERSHOT * old, 0))
    while (is_short := (_jumps(target[:size]) < least) & ~is_held).any():
        is_held |= is_short
        is_new = is_short & is_needed
        held_at[is_new] = old[is_new] ** 2 / (2 * old - _jumps(target[:size]))[is_new]
        target = _without(target, is_held & ~is_needed)
        target[:size] += np.where(is_held & is_needed, held_at - _jumps(target[:size]), 0).cumsum()
        target = _holding(information, gradient, here, is_held, target)
    return target


def _holding_in_turn(
    information: Information, gradient: Array, here: Array, is_free: Array, target: Array
) -> Array:
    """Lawson and Hanson's way, which cannot lose: hold only the first jump to reach 0 each time."""
    size = len(is_free)
    is_held = np.zeros(size, bool)
    reached = here
    while (is_negative := _is_negative(target, is_free)).any():
        old, new = (_jumps(each[:size])[is_negative] for each in (reached, target))
        shares = np.maximum(old, 0) / (np.maximum(old, 0) - new)
        reached = reached + shares.min() * (target - reached)
        is_held[is_negative] = shares == shares.min()
        target = _holding(information, gradient, here, is_held, _without(reached, is_held))
    return target


def _line_search(
    objective: Objective, point: Point, target: Array, slope: float, negligible: float
) -> tuple[Point | None, int]:
    """A better point towards the target, if there is one, and how often the step was halved."""
    for halvings in range(_HALVINGS + 1 if slope > -negligible else 0):
        share = 0.5**halvings
        trial = objective.evaluate(point.at + share * (target - point.at) if halvings else target)
        if trial.value >= point.value + _SUFFICIENT * share * slope - negligible:
            return trial, halvings
    return None, _HALVINGS


def _without_vanishing_jumps(objective: Objective, point: Point, tolerance: float) -> Point:
    """Standard errors take the support as known, so it must not keep a jump of mere rounding."""
    size = len(objective.weight)
    jumps = _jumps(point.at[:size])
    is_tiny = ~objective.is_free & (jumps > 0) & (jumps < _VANISHING)
    if not is_tiny.any():
        return point
    trial = objective.evaluate(_without(point.at, is_tiny | ~_has_jump(objective, point.at)))
    slack = tolerance * objective.unit + _ROUNDING * abs(point.value)
    return trial if trial.value >= point.value - slack else point
