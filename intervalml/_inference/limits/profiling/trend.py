"""Points of a profile, and whether a run of them shows that the loss never reaches the cut.

No finite search can prove that a limit is infinite. It is taken to be so when theta is far from
where the walk began, and two steps in a row have been *flat*. A step is flat if it adds nothing to
the loss, or if the slope of the loss is falling and::

    slope * |psi - first psi|  <  _NEGLIGIBLE * (cut - loss)

At that rate, psi would overflow before the loss reached the cut.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...runaway import undetermined
from .maximum import Maximum

_LOSS_ERROR = 1e-7  # The error of the maximisations could explain a rise this small in the loss.
_FALLING = 0.8  # A slope below this share of the last one is falling, as a parabola's never is.
_NEGLIGIBLE = 1e-3  # The distance would have to grow by a factor of exp(1000) to reach the cut.
# A coefficient that tends to infinity starts on a plateau of l. It has surely left the plateau once
# it has moved by the first multiple of its own size, and probably by the second.
_PAST_PLATEAU = 100
_PROBABLY_PAST_PLATEAU = 2
_MANY_STEPS = 20  # After so many of its longest steps, a log scale or a shape has no more effect.
_SHRUNK = 0.5  # A scale below this share of its estimate may be tending to 0.
_WALD_HALF_WIDTHS = 3  # The first two steps from the estimate would cover so many.
# A step that is shorter than this share of the distance gone looks flat whatever the profile does.
_LEAST_ADVANCE = 1e-3
# More is asked of a step that was shortened after a failure, as happens near a jump in the loss.
_LEAST_ADVANCE_AFTER_FAILURE = 0.1


class Point(NamedTuple):
    """A point of a profile. Its gradient and covariance are in local coordinates."""

    theta: Array
    psi: float
    loss: float
    slope: float  # the derivative of the loss by psi
    direction: Array  # k: the gradient of g, scaled to length 1
    gradient_norm: float  # the length of that gradient
    covariance: Array  # k x k: the inverse information here
    is_maximum: bool = True  # If it is not, ``loss`` is only an upper bound on the profile's.

    def newton_step(self, cut: float) -> float:
        """The change in psi that should reach the cut. It is solved on r, which is near linear."""
        abs_r = np.sqrt(2 * max(self.loss, 0))
        return (np.sqrt(2 * cut) - abs_r) * abs_r / self.slope if abs_r else np.nan


class Trend:
    """The evidence, from a walk's steps so far, that its limit is infinite.

    ``is_unbounded`` is enough by itself. ``is_flat_past_plateau`` and ``was_flat`` are weaker, and
    count only when rounding stops the walk from going farther.
    """

    def __init__(self, maximum: Maximum, first: Point, cut: float, wald_half_width: float) -> None:
        steps = maximum.likelihood.steps
        self._steps = steps
        self._first = first
        self._cut = cut
        self._units = steps.units(first.theta)
        # If g moves along a free direction, the walk starts on a plateau, which proves nothing.
        self.on_plateau = undetermined((first.direction / self._units)[None], maximum.free)[0]
        self._size = 1 + np.abs(first.theta / self._units).max() if self.on_plateau else 0.0
        self._far = np.minimum(_PAST_PLATEAU * self._size, _MANY_STEPS * steps.longest)
        # Nor does a short flat stretch, which a scale near 0 gives between two rows' bounds.
        self._least_distance = 0.0 if self.on_plateau else _WALD_HALF_WIDTHS * wald_half_width
        self._small_units = _SHRUNK * steps.units(maximum.theta)
        self._slope = 0.0
        self._greatest_loss = first.loss
        self._distance_of_greatest = 0.0
        self.steps_since_failure = 0
        self.flat_steps = 0  # in a row
        self.is_unbounded = self.is_flat_past_plateau = self.was_flat = False

    def record(self, previous: Point, point: Point) -> None:
        """Update the evidence with one step of the walk."""
        advance = abs(point.psi - previous.psi)
        distance = abs(point.psi - self._first.psi)
        self.flat_steps = self.flat_steps + 1 if self._is_flat(previous, point, distance) else 0
        self.steps_since_failure += 1
        if point.loss > self._greatest_loss + _LOSS_ERROR:
            self._greatest_loss, self._distance_of_greatest = point.loss, distance

        moved = np.abs(point.theta - self._first.theta) / self._units
        has_shrunk = (self._steps.units(point.theta) < self._small_units).any()
        is_far = (moved > self._far).any() and (distance > self._least_distance or not has_shrunk)
        share = _LEAST_ADVANCE if self.steps_since_failure > 1 else _LEAST_ADVANCE_AFTER_FAILURE
        self.is_unbounded = is_far and advance > distance * share and self.flat_steps > 1
        is_past = self.on_plateau and moved.max() > _PROBABLY_PAST_PLATEAU * self._size
        self.is_flat_past_plateau = is_past and self.flat_steps > 1
        # The loss has not risen over the last half of the distance.
        needed = max(self._least_distance, 2 * self._distance_of_greatest)
        self.was_flat |= is_far and distance > needed

    def _is_flat(self, previous: Point, point: Point, distance: float) -> bool:
        """Whether a step is flat. Its slope is kept, to compare with the next step's."""
        advance = abs(point.psi - previous.psi)
        change = point.loss - previous.loss
        # A loss that falls may rise again, so a fall is not flat. But at a point that is not a
        # maximum, a fall shows only that the maximisation has made more progress.
        if point.is_maximum and point.loss > 0:
            change = abs(change)
        last_slope, self._slope = self._slope, change / advance
        # Far out, rounding can swamp the loss before it is constant, so a falling slope counts too.
        is_negligible = self._slope * distance < _NEGLIGIBLE * (self._cut - point.loss)
        is_falling = self._slope < _FALLING * last_slope and is_negligible
        # Over a short step, the progress of an unfinished maximisation can hide a rise in the loss.
        is_reliable = point.is_maximum or advance > distance / 2
        return is_reliable and (is_falling or change < _LOSS_ERROR)
