"""An estimated distribution function in steps, and the likelihood-ratio limits of its heights.

Heights are on a linked scale z, which rises with F(t). The upper limit of z at t is its greatest
value among the step functions whose log-likelihood is within the cut of the maximum. A row
``(-inf, t]`` is added, which gives t a cell and a height of its own. Then::

    l(heights, coefficients) - exp(c - z)

is maximised for ever larger c, until the loss of l reaches the cut. The second term *pulls* z
upwards, and its slope is the Lagrange multiplier of z. The lower limit is the mirror image.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from .information import Information
from .solver import Objective, Point, maximise

_SAME_HEIGHT = 1e-7  # The solver's heights are closer than this to the true ones.
_MOST_PULLS = 60  # Three are usual, and a flat stretch of the likelihood takes a few more.
_PATIENCE = 8  # After so many, every other one is a bisection, which is sure to make progress.
_ROOT_TOLERANCE = 1e-4  # Newton's step from so near the cut has an error of about its square.
_ROUNDING = 1e-14  # A loss errs by this share of the log-likelihood, which vast counts make large.
_FARTHEST = 50.0  # Beyond this z, a probability is within 1e-21 of 0 or 1.
_FIRST_STRIDE, _LONGEST_STRIDE = 2.0, 30.0  # The solver takes about an iteration for each 1 of c.


class StepFunction(NamedTuple):
    """The cells ``(lower, upper]`` that have mass, and z at each upper end. The last z is inf."""

    lower: Array
    upper: Array
    heights: Array

    def steps_by(self, t: Array) -> Array:
        """How many cells have ended. Mass inside a cell is put at its upper end."""
        return self.upper.searchsorted(t, "right")

    def at(self, t: Array) -> Array:
        return np.r_[-np.inf, self.heights][self.steps_by(t)]

    def end_of_cell(self, t: float) -> float:
        """The upper end of the cell that has t strictly inside it, or else t."""
        at = min(int(self.steps_by(np.array(t))), len(self.upper) - 1)
        return self.upper[at] if self.lower[at] < t < self.upper[at] else t

    def inverse(self, z: Array) -> Array:
        """The least t with a height of z or more, or the middle of a stretch that has just z.

        The second rule gives the usual median of an even number of values.
        """
        last = len(self.upper) - 1
        at = np.minimum(self.heights.searchsorted(z - _SAME_HEIGHT), last)
        is_flat = np.abs(self.heights[at] - z) <= _SAME_HEIGHT
        middle = (self.upper[at] + self.lower[np.minimum(at + 1, last)]) / 2
        return np.where(np.isnan(z), np.nan, np.where(is_flat, middle, self.upper[at]))


class Curve(Protocol):
    """All that estimates and limits need of one distribution. Keys are those of `cells`."""

    @property
    def values(self) -> Array:
        """The data's distinct bounds in order, from -inf to inf."""

    @property
    def steps(self) -> StepFunction:
        """It has the cells, but its heights may lack a shift."""

    def tails(self, z: Array) -> tuple[Array, Array]:
        """F and 1 - F."""

    def linked(self, p: Array) -> Array:
        """The z at which F is p."""

    def heights(self, t: Array) -> Array:
        """The estimates of z."""

    def quantiles(self, p: Array) -> Array: ...

    def error(self, t: float) -> float:
        """The standard error of a finite z, if the support were known."""

    def limit(self, key: int, root: float, error: float, goal: float) -> float:
        """As `Pull.limit`."""


@dataclass(frozen=True)
class Pull:
    """An objective with the term ``-spread * exp(c - side * z / spread)`` added."""

    inner: Objective
    height: int  # the one that is pulled
    side: float  # 1 for upwards, or -1
    is_hazard: bool  # The height is a cumulative hazard, and z is its log.
    c: float = 0.0
    spread: float = 1.0  # It is more than 1 only for a z that is very uncertain.

    @property
    def weight(self) -> Array:
        return self.inner.weight

    @property
    def is_free(self) -> Array:
        return self.inner.is_free

    @property
    def unit(self) -> float:
        return self.inner.unit

    def _reach(self, at: Array) -> tuple[float, float]:
        """``side * z``, and the multiplier."""
        reach = self.side * (np.log(at[self.height]) if self.is_hazard else at[self.height])
        return reach, np.exp(self.c - reach / self.spread)

    def evaluate(self, at: Array) -> Point:
        point, (_, multiplier) = self.inner.evaluate(at), self._reach(at)
        slope, curvature = self.side * multiplier, multiplier / self.spread
        if self.is_hazard:
            slope, curvature = slope / at[self.height], (curvature + slope) / at[self.height] ** 2
        point.gradient[self.height] += slope

        def information(firsts: Array) -> Information:
            added = np.zeros(len(firsts))
            added[firsts.searchsorted(self.height, "right") - 1] = curvature
            return point.information(firsts).damped(added, 0.0)

        value = point.value - self.spread * multiplier if np.isfinite(slope) else -np.inf
        return Point(at, value, point.gradient, information)

    def limit(self, start: Array, loglike: float, root: float, error: float, goal: float) -> float:
        """The z at which the loss is ``root**2 / 2``, or NaN if it cannot be found.

        ``error`` is a guess at the standard error, or NaN. Unless ``goal`` is NaN, the search stops
        as soon as it knows on which side of that the limit lies, and gives some z on that side.
        """
        error = error if 0 < error < np.inf else 1.0
        spread = 1.0 if self.is_hazard else max(error, 1.0)
        cut, goal = root**2 / 2, self.side * goal
        c = (self._reach(start)[0] + root * error) / spread + np.log(root / error)
        inside, outside, stride = -np.inf, np.inf, _FIRST_STRIDE  # The first two are values of c.
        last = np.nan, np.nan  # c, and the root of the loss there
        for turn in range(_MOST_PULLS):
            pull = replace(self, c=c, spread=spread)
            found = maximise(pull, pull.evaluate(start))
            start = found.point.at
            reach, multiplier = pull._reach(start)
            loss = max(loglike - found.point.value - spread * multiplier, 0.0)
            if loss <= cut and (reach > _FARTHEST or reach >= goal):
                return self.side * (np.inf if reach > _FARTHEST else reach)
            if loss > cut and not found.converged:
                return np.nan
            # The loss is convex in z, so its tangent meets the cut at or beyond the limit.
            tangent = reach + (cut - loss) / multiplier
            if found.converged and tangent < goal:
                return self.side * tangent
            # Newton's step is on the root of the loss, which is nearly linear in z.
            here = np.sqrt(2 * loss)
            reach += (root - here) * here / multiplier
            if found.converged and abs(here - root) < _ROOT_TOLERANCE + _ROUNDING * abs(loglike):
                return self.side * reach
            # The next c is by the secant, or at first as if the loss were quadratic.
            slope, last = (here - last[1]) / (c - last[0]), (c, here)
            wanted = reach / spread + np.log(multiplier * root / here)
            wanted = c + (root - here) / slope if slope > 0 else wanted
            inside, outside = (c, outside) if loss < cut else (inside, c)
            if not inside < wanted < outside or (turn > _PATIENCE and turn % 2):
                wanted = (inside + outside) / 2
            c = np.clip(wanted, c - stride, c + stride)
            stride = min(2 * stride, _LONGEST_STRIDE)
        return np.nan
