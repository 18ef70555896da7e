"""Points of a profile, and whether a run of them shows that the loss never reaches the cut.

No finite search can prove that a limit is infinite. It is taken to be so when theta is *far* from
where the walk began, and two steps in a row have been *flat*.

With ``distance = |psi - first psi|``, a step is flat if it adds nothing to the loss, or if the
slope of the loss is falling and::

    slope * distance  <  _NEGLIGIBLE * (cut - loss)

The left side is the rise in the loss per unit of log distance. If that does not grow, the distance
must grow by a factor of exp(1000) before the loss reaches the cut, and psi would overflow first.

Flat steps prove nothing in two places, and far means beyond both:

- A walk that begins on a plateau must leave it, so some element of theta must have moved a long
  way. For any other walk, the least move will do.
- Near a scale of 0, the loss is constant between two rows' bounds. So if a scale has shrunk, a walk
  that did not begin on a plateau must have gone several Wald half-widths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...runaway import undetermined
from .maximum import Maximum

_LOSS_ERROR = 1e-7  # The error of the maximisations could explain a rise this small in the loss.
_CLEAR_RISE = 0.01  # Even far out, where rounding is worst, a rise this large is taken to be real.
_FALLING = 0.8  # A slope below this fraction of the last one is falling, as a parabola's never is.
_NEGLIGIBLE = 1e-3  # Its reciprocal is the 1000 in exp(1000) above.
# A coefficient that has run away has surely left its plateau once it has moved by the first of
# these multiples of the size of theta, and probably by the second.
_PAST_PLATEAU = 100
_PROBABLY_PAST_PLATEAU = 2
_MANY_STEPS = 20  # A log scale or a shape has left a plateau after so many of its longest steps.
_SHRUNK = 0.5  # A scale below this fraction of its estimate may be tending to 0.
# A walk has passed the stretch where a small scale keeps the loss constant once psi has moved by so
# many half-widths of Wald's interval.
_WALD_HALF_WIDTHS = 3
# So many half-widths out, psi is past every row's bound, and rounding has half of its digits.
_VASTLY_FAR = 1e8
# A step shorter than this fraction of the distance gone looks flat whatever the profile does.
_LEAST_ADVANCE = 1e-3
# More is asked of a step that was shortened after a failure, as happens near a jump in the loss.
_LEAST_ADVANCE_AFTER_FAILURE = 0.1


class Point(NamedTuple):
    """A point of a profile. Its gradient and covariance are in local coordinates."""

    theta: Array
    psi: float
    loss: float
    slope: float  # the derivative of the loss by psi
    direction: Array  # k: the gradient of f, scaled to length 1
    gradient_norm: float  # the length of that gradient
    covariance: Array  # k x k: the inverse information here
    is_maximum: bool = True  # If it is not, ``loss`` is only an upper bound on the profile's.

    def newton_step(self, cut: float) -> float:
        """The change in psi that should reach the cut. It is solved on r, which is near linear."""
        abs_r = np.sqrt(2 * max(self.loss, 0))
        return (np.sqrt(2 * cut) - abs_r) * abs_r / self.slope if abs_r else np.nan


class Trend:
    """The evidence, from a walk's steps so far, that its limit is infinite.

    ``is_infinite`` is the test above, and is enough by itself. Three weaker signs count only when a
    failure, which far out is usually due to rounding, stops the walk from going farther:

    - ``is_flat_past_plateau``: two steps in a row were flat, and the walk has probably left the
      plateau on which it began.
    - ``has_stopped_rising``: at some far point, the loss had not risen over the last half of the
      distance, and no maximum since then has shown a clear rise.
    - ``is_level_far_out``: the loss has stopped rising, so far out that only rounding can make it
      jump over the cut.
    """

    def __init__(self, maximum: Maximum, first: Point, cut: float, wald_half_width: float) -> None:
        steps = maximum.likelihood.steps
        self._steps = steps
        self._first = first
        self._cut = cut
        self._units = steps.units(first.theta)
        # The walk begins on a plateau if f changes along a free direction.
        self.on_plateau = undetermined((first.direction / self._units)[None], maximum.free)[0]
        self._size = 1 + np.abs(first.theta / self._units).max() if self.on_plateau else 0.0
        # How far an element of theta must move to leave the plateau. It is 0 if there is none.
        self._far = np.minimum(_PAST_PLATEAU * self._size, _MANY_STEPS * steps.longest)
        self._least_distance = 0.0 if self.on_plateau else _WALD_HALF_WIDTHS * wald_half_width
        self._vast_distance = _VASTLY_FAR * wald_half_width or np.inf
        self._small_units = _SHRUNK * steps.units(maximum.theta)
        self._slope = 0.0
        self._greatest_loss = first.loss
        self._distance_of_rise = 0.0  # where the loss last rose clearly, or to a new height
        self.steps_since_failure = 0  # or since the walk began
        self.flat_steps = 0  # in a row
        self.is_level_far_out = False
        self.is_infinite = self.is_flat_past_plateau = self.has_stopped_rising = False

    def record(self, previous: Point, point: Point) -> None:
        """Update the evidence with one step of the walk."""
        advance = abs(point.psi - previous.psi)
        distance = abs(point.psi - self._first.psi)
        self.flat_steps = self.flat_steps + 1 if self._is_flat(previous, point, distance) else 0
        self.steps_since_failure += 1
        if point.loss > self._greatest_loss + _LOSS_ERROR:
            self._greatest_loss = point.loss
            self._distance_of_rise = distance

        moved = np.abs(point.theta - self._first.theta) / self._units
        has_shrunk = (self._steps.units(point.theta) < self._small_units).any()
        is_far = (moved > self._far).any() and (distance > self._least_distance or not has_shrunk)
        fraction = _LEAST_ADVANCE if self.steps_since_failure > 1 else _LEAST_ADVANCE_AFTER_FAILURE
        self.is_infinite = is_far and advance > distance * fraction and self.flat_steps > 1
        is_past = self.on_plateau and moved.max() > _PROBABLY_PAST_PLATEAU * self._size
        self.is_flat_past_plateau = is_past and self.flat_steps > 1
        if point.is_maximum and point.loss > previous.loss + _CLEAR_RISE:
            self.has_stopped_rising = False
            self._distance_of_rise = distance
        needed = max(self._least_distance, 2 * self._distance_of_rise)
        self.has_stopped_rising |= is_far and distance > needed
        self.is_level_far_out = self.has_stopped_rising and distance > self._vast_distance

    def _is_flat(self, previous: Point, point: Point, distance: float) -> bool:
        """Whether a step is flat. Its slope is kept, to compare with the next step's."""
        advance = abs(point.psi - previous.psi)
        change = point.loss - previous.loss
        # A loss that falls may rise again, so a fall is not flat. But at a point that is not a
        # maximum, a fall shows only that the maximisation has made more progress.
        if point.is_maximum and point.loss > 0:
            change = abs(change)
        last_slope = self._slope
        self._slope = change / advance
        # Far out, rounding can swamp the loss before it is constant, so a falling slope counts too.
        is_negligible = self._slope * distance < _NEGLIGIBLE * (self._cut - point.loss)
        is_falling = self._slope < _FALLING * last_slope and is_negligible
        # Over a short step, the progress of an unfinished maximisation can hide a rise in the loss.
        is_reliable = point.is_maximum or advance > distance / 2
        return is_reliable and (is_falling or change < _LOSS_ERROR)
