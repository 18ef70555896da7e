"""Following one profile step by step, for the limits that Newton's method alone cannot find.

At each psi the likelihood is maximised in full, from the previous point. The next psi is Newton's
for ``|r(psi)| = |root|``, within a step that grows fourfold after a success and shrinks fourfold
after a failure::

    psi += (|root| - |r|) |r| / (d loss / d psi)

The limit is finite if the walk ends in one of these ways:

- The loss reaches the cut, or passes it. Newton's method and bisection then close the bracket.
- A ``bounded`` f stops changing, and the limit is the end of its range.

It is infinite in these, of which the last three rest on the evidence that `trend` collects:

- psi is so extreme that it is reported as the end of the range, as when a probability rounds to 1.
- The loss is flat far from where the walk began.
- A maximisation fails where the loss is flat, beyond the walk's first plateau or vastly far out.
- The walk gives up, after too many steps or failures, and the loss had stopped rising.

If it gives up otherwise, or cannot close its bracket, the limit is NaN.

A scale is *free* if the location of all its rows has run away, as in a stratum with no failures.
Their probabilities are then 1 whatever the scale, so the fit stands, with that scale among its free
directions. The scale matters again once the constraint brings the location back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._core.arrays import Array
from ...._core.compact.algebra import diagonal
from ...._core.compact.coded import Coded
from ...._core.likelihoods.protocol import Likelihood
from ...._core.quantity import Quantities
from ...._core.search.newton import SMOOTHING_WIDTHS, Optimum, maximise
from ...runaway import undetermined
from .branches import WITNESS_SLACK
from .constrained import (
    PROFILE_TOLERANCE,
    Constrained,
    RidgePenalised,
    inverse_information,
    local_derivatives,
)
from .maximum import Maximum
from .trend import Point, Trend

# The maximisation at one psi.
_MAXITER = 50  # One that takes longer is better tried again from a nearer point.
_PLATEAU_TOLERANCE = 1e-10  # On a plateau, any smaller gains would take for ever.
_SAME_LOGLIKE = 1e-6  # Two maxima, or a loss and the cut, count as equal if they are this close.
# A free scale can have one maximum where it is tiny and another where it is huge. The search for
# the second starts with this much added to the log scale.
_WIDENING = 4.0

# The walk to a given psi.
_MOST_STAGES = 40  # This is enough to shrink a stage a millionfold, and to grow it again.
_INFINITE_LOSS = 1e4  # The relative likelihood has underflowed to 0 long before this loss.

# The walk to a limit.
_MOST_STEPS = 200  # Steps grow fourfold, so far fewer than this cross any range.
_MOST_FAILURES = 40  # Failed maximisations are costly, since each uses all of its iterations.
_MOST_FAILURES_IF_EXCEEDED = 10  # No limit is reliable once the fit is not the global maximum.
_SHORTEST_STEP = 1e-10  # Rounding would all but swallow a shorter step.
_POOR_PROGRESS = 0.1  # A Newton step that gets only this fraction of the way to the cut was misled.

# f is at a turning point if the step has shrunk to the first of these, and the gradient of f to the
# second, as a fraction of its greatest length so far.
_STALLED_STEP = 1e-6
_VANISHED_GRADIENT = 1e-4
_DIGITS = 7  # The walk gets so many digits right of the distance to an end of the range.

# The search within a bracket.
_BRACKET_MAXITER = 80
_NEWTON_RUN = 5  # After so many Newton steps in a row, a bisection makes sure that it shrinks.
_NARROW = 1e-4  # A bracket of this width, relative to the distance gone, has located the limit.
_ROUGH = 10  # One that is so many times wider, and cannot be shrunk, still gives three digits.
# While Newton's steps stay inside a bracket the loss may yet meet the cut, so the search goes on to
# this fraction of the narrow width.
_NARROWER = 1e-4


@dataclass
class _StepSize:
    """The three numbers that set the next step of a walk to a limit."""

    to_cut: float  # the change in psi that should reach the cut, which caps the other two
    length: float = 1.0  # the step's length in local coordinates
    # A least change in psi, since where a scale is nearly 0 a step of any length barely moves psi.
    stride: float = 0.0

    def cap(self, inner: Point) -> None:
        self.length = min(self.length, self.to_cut / inner.gradient_norm)

    def shrink(self) -> None:
        self.length /= 4
        self.stride = min(self.to_cut, self.stride) / 4

    def grow(self, inner: Point, point: Point, to_cut: float, cut: float, origin: float) -> None:
        """After a step from ``inner`` to ``point``, where Newton's next step is ``to_cut``."""
        advance = abs(point.psi - inner.psi)
        if point.loss - inner.loss < _POOR_PROGRESS * (cut - inner.loss):
            to_cut = max(to_cut, 2 * advance)
        self.to_cut = min(to_cut if to_cut > 0 else np.inf, 3 * abs(point.psi - origin))
        self.length *= 4
        self.stride = 4 * advance


@dataclass(frozen=True)
class ProfileWalk:
    """Along the profile of the one quantity that is numbered ``which``."""

    maximum: Maximum
    quantities: Quantities
    which: int
    # A point with less than this loss is accepted even if its maximisation has not converged.
    acceptable_loss: float = -np.inf

    def point(self, theta: Array) -> Point:
        """Evaluate the loss, its slope and the gradient of f at a theta (k) on the profile."""
        likelihood = self.maximum.likelihood
        smooth = likelihood.smoothed(SMOOTHING_WIDTHS[-1]) if likelihood.has_corners else likelihood
        (loglike,), (score,), hessian = smooth.local(theta[None], np.zeros(1, int))
        (psi,), (f_gradient,), _ = local_derivatives(
            likelihood, self.quantities, theta[None], np.array([self.which]), False
        )
        largest = np.abs(f_gradient).max()  # The squares of a tiny gradient would underflow.
        norm = largest * np.linalg.norm(f_gradient / largest)
        direction = f_gradient / norm
        (covariance,) = inverse_information(hessian)
        # The slope is taken along the profile's tangent, where any leftover nuisance score cancels.
        tangent = covariance @ direction
        slope = -(score @ tangent) / (direction @ tangent) / norm
        if likelihood.has_corners:
            covariance = self.maximum.local_covariance()
        return Point(theta, psi, self.maximum.loglike - loglike, slope, direction, norm, covariance)

    def maximise_at(self, psi: float, *near: Point) -> Point | None:
        """The point of the profile at psi, or None if the maximisation fails.

        Each near point is projected onto the constraint in three metrics, and the likeliest result
        is the start. One metric moves only the locations, since where a scale is nearly 0 no other
        move stays on the branch.
        """
        near = near or (self.point(self.maximum.theta),)
        if self._free_scales is not None:
            return self._maximise_with_free_scales(psi, near, self._free_scales)
        likelihood = self.maximum.likelihood
        best = self._search(likelihood, psi, near)
        if (held := likelihood.held_on_branches()) is not None:  # A search may slip off a peak.
            when_held = self._search(held, psi, near[:1])
            best = when_held if when_held.value[0] > best.value[0] + _SAME_LOGLIKE else best
        return self._best_point(best, psi)

    def _search(self, likelihood: Likelihood, psi: float, near: Sequence[Point]) -> Optimum:
        identity = diagonal(np.ones(len(self.maximum.theta)))
        metrics = [each for x in near for each in (x.covariance, identity, likelihood.steps.shift)]
        shape = len(metrics), 1
        constrained = Constrained(
            likelihood, self.quantities, np.full(shape, self.which), np.full(shape, psi)
        )
        problems = np.arange(len(metrics))
        starts = np.repeat([x.theta for x in near], 3, axis=0)
        starts = constrained.project(starts, problems, np.stack(metrics))
        loglikes = np.nan_to_num(constrained.local(starts, problems)[0], nan=-np.inf)
        return maximise(constrained, starts[[loglikes.argmax()]], _MAXITER, PROFILE_TOLERANCE)

    @cached_property
    def _free_scales(self) -> Array | None:
        """The scales' part of the free directions (k x their number), or None if that is 0."""
        is_scale_or_shape = np.isfinite(self.maximum.likelihood.steps.longest)
        part = self.maximum.free * is_scale_or_shape[:, None]
        identity = Coded.indicators(np.arange(len(part)), len(part))
        return part if undetermined(identity, part).any() else None

    def _maximise_with_free_scales(
        self, psi: float, near: Sequence[Point], scales: Array
    ) -> Point | None:
        """A free scale fits best either tiny or huge, so both are tried."""
        maximum = self.maximum
        steps = maximum.likelihood.steps
        units = steps.units(maximum.theta)
        identity = diagonal(np.ones(len(maximum.theta)))
        # The free scales grow this way.
        wider = scales @ (steps.log_scale @ steps.in_scale.sum(axis=1) @ scales)
        wide_start = maximum.theta + _WIDENING * wider / (np.linalg.norm(wider) or 1.0)
        determined_only = maximum.covariance / units / units[:, None]  # It moves nothing free.
        pairs = [(x.theta, metric) for x in near for metric in (x.covariance, identity)]
        pairs += [
            (near[0].theta, determined_only),
            (maximum.theta, determined_only),
            (wide_start, maximum.local_covariance()),
        ]
        starts, metrics = (np.stack(each) for each in zip(*pairs, strict=True))
        penalised = RidgePenalised(maximum.likelihood, maximum.theta, scales)
        shape = len(pairs), 1
        constrained = Constrained(
            penalised, self.quantities, np.full(shape, self.which), np.full(shape, psi)
        )
        starts = constrained.project(starts, np.arange(len(pairs)), metrics)
        return self._best_point(maximise(constrained, starts, _MAXITER, _PLATEAU_TOLERANCE), psi)

    def _best_point(self, results: Optimum, psi: float) -> Point | None:
        """The highest result, if it is a maximum or its loss is acceptable.

        No search converges if the nuisance parameters run away at this psi. Yet any point within
        the cut proves that its psi is within the limits.
        """
        self.maximum.record_excess(results.value)
        loglikes = np.nan_to_num(results.value, nan=-np.inf)
        is_highest = loglikes > loglikes.max() - _SAME_LOGLIKE
        maxima = np.flatnonzero(is_highest & results.within(_SAME_LOGLIKE))
        if not (len(maxima) or self.maximum.loglike - loglikes.max() < self.acceptable_loss):
            return None
        point = self.point(results.theta[maxima[0] if len(maxima) else loglikes.argmax()])
        return point._replace(psi=psi, is_maximum=len(maxima) > 0)

    def loss(self, psi: float) -> float:
        point = self.walk_to(psi)
        return np.nan if point is None else point.loss

    def walk_to(self, psi: float) -> Point | None:
        """Go from the estimate to psi in stages. A huge loss on the way is taken as infinite."""
        point = self.point(self.maximum.theta)
        fraction = 0.25  # of the distance that is left
        for _ in range(_MOST_STAGES):
            stage = psi if fraction >= 1 else point.psi + fraction * (psi - point.psi)
            reached = self.maximise_at(stage, point)
            if reached is None:
                fraction /= 4
            elif fraction >= 1:
                return reached
            elif reached.loss > _INFINITE_LOSS:
                return reached._replace(loss=np.inf)
            else:
                point = reached
                fraction *= 3
        return None

    def limit(self, root: float, start: Array) -> float:
        """The psi at which the loss meets the cut, on the branch of a theta within the region."""
        walk = replace(self, acceptable_loss=root**2 / 2 - WITNESS_SLACK)
        first: Point | None = walk.point(start)
        if first is not None and start is not self.maximum.theta:
            first = walk.maximise_at(first.psi, first)
        if first is None:
            return np.nan
        return walk._walk_outwards(root, first) if root else first.psi

    def _walk_outwards(self, root: float, inner: Point) -> float:
        """Step outwards from ``inner``, which is always the last point within the cut."""
        side = float(np.sign(root))
        cut = root**2 / 2
        origin = inner.psi
        trend = Trend(self.maximum, inner, cut, abs(root) * self._se_at_estimate())
        step = _StepSize(np.inf if trend.on_plateau else abs(root) * self._se_at(inner))
        steepest = inner.gradient_norm
        failures = 0
        for _ in range(_MOST_STEPS):
            # Choose the next psi, and maximise there.
            step.cap(inner)
            psi = self._next_psi(inner, step, side)
            length = side * step.length
            if self._is_end_of_range(inner, psi, length, steepest, trend.flat_steps):
                return _round_end(_outermost(side, inner.psi, psi), origin)
            advances = 0 < side * (psi - inner.psi) < np.inf
            point = self._maximise_after_step(psi, inner, length) if advances else None

            # After a failure, stop or try a shorter step.
            if point is None or not point.is_maximum:
                if trend.is_flat_past_plateau or trend.is_level_far_out:
                    return side * np.inf
                failures += advances
            if self._has_failed_too_often(failures):
                break
            if point is None or _is_worth_retrying(point, inner, trend):
                if not step.length > _SHORTEST_STEP:
                    break
                step.shrink()
                trend.steps_since_failure = 0
                continue

            # Stop if the limit is bracketed, reached or infinite.
            if point.loss > cut:
                result = self._search_bracket(inner, point, cut, origin)
                if not isinstance(result, Point):
                    return result
                point = result
            if self._is_reported_as_end(point.psi, side):
                return side * np.inf
            to_cut = side * point.newton_step(cut)
            if cut - point.loss < _SAME_LOGLIKE and to_cut > 0:
                return point.psi + side * to_cut
            trend.record(inner, point)
            if trend.is_infinite:
                return side * np.inf

            # Accept the point.
            step.grow(inner, point, to_cut, cut, origin)
            inner = point
            steepest = max(steepest, point.gradient_norm)
        return side * np.inf if trend.has_stopped_rising else np.nan

    def _next_psi(self, inner: Point, step: _StepSize, side: float) -> float:
        """f at the end of the step, or a stride away if that is farther and surely attainable."""
        psi = self._psi_after(inner, side * step.length)
        depends_on_locations = (inner.direction @ self.maximum.likelihood.steps.shift).any()
        if self.quantities.bounded or not depends_on_locations:
            return psi
        # The locations can move any distance without overflow.
        return _outermost(side, psi, inner.psi + side * min(step.to_cut, step.stride))

    def _maximise_after_step(self, psi: float, inner: Point, length: float) -> Point | None:
        point = self.maximise_at(psi, inner)
        if point is None and self.maximum.free.size:
            # A projection can fail on a plateau, so start from the end of the step itself.
            return self.maximise_at(psi, self.point(self._after(inner, length)[0]))
        return point

    def _has_failed_too_often(self, failures: int) -> bool:
        most = _MOST_FAILURES_IF_EXCEEDED if self.maximum.is_exceeded else _MOST_FAILURES
        return failures > most

    def _se_at(self, point: Point) -> float:
        """The standard error from the gradient of f at a point, and the estimate's covariance."""
        variance = point.direction @ self.maximum.local_covariance() @ point.direction
        return point.gradient_norm * np.sqrt(variance)

    def _se_at_estimate(self) -> float:
        """The quantity's standard error at the estimate, or 0 if it has none."""
        _, _, (se,) = self.maximum.wald(self.quantities, np.array([self.which]))
        return float(np.nan_to_num(se, posinf=0))

    def _after(self, point: Point, length: float) -> Array:
        """The theta (1 x k) after a step of some signed length along the gradient of f."""
        steps = self.maximum.likelihood.steps
        return steps.move(point.theta[None], steps.shorten(length * point.direction[None]))

    def _psi_after(self, point: Point, length: float) -> float:
        """f after such a step. A psi that is chosen in this way is surely in the range of f."""
        return self.quantities.value(self._after(point, length), np.array([self.which]))[0]

    def _is_reported_as_end(self, psi: float, side: float) -> bool:
        """Whether psi is reported as the end of the range, as when a probability rounds to 1."""
        here, end = self.quantities.report(np.array([psi, side * np.inf]), np.full(2, self.which))
        return bool(here == end)

    def _is_end_of_range(
        self, point: Point, next_psi: float, length: float, steepest: float, flat_steps: int
    ) -> bool:
        """Whether a ``bounded`` f has stopped changing, at a turning point or an asymptote."""
        if not self.quantities.bounded:
            return False
        norm = point.gradient_norm
        if abs(length) < _STALLED_STEP:
            # The walk may have begun at the turning point, so the estimate's gradient counts too.
            at_estimate = self.point(self.maximum.theta).gradient_norm
            return norm < _VANISHED_GRADIENT * np.fmax(steepest, at_estimate)
        # If f changes by more than its gradient predicts, it was constant only for a stretch.
        is_slowing = norm < steepest and abs(next_psi - point.psi) <= norm * abs(length)
        return flat_steps > 0 and is_slowing and next_psi == self._psi_after(point, 2 * length)

    def _search_bracket(
        self, inner: Point, outer: Point, cut: float, origin: float
    ) -> float | Point:
        """The limit between a point within the cut and one beyond it.

        The outer point may have fallen onto a lower branch. If the inner point's branch is still
        within the cut at that psi, the result is a `Point` there, from which the walk goes on.
        """
        last = outer
        for iteration in range(_BRACKET_MAXITER):
            # The origin may be an estimate that has run far off, so the size of psi counts too.
            narrow = _NARROW * min(abs(outer.psi - origin), 1 + abs(outer.psi))
            psi = last.psi + last.newton_step(cut)
            if abs(last.loss - cut) < _SAME_LOGLIKE:
                return psi if np.isfinite(psi) else last.psi
            in_bracket = (psi - inner.psi) * (outer.psi - psi) > 0
            if last is inner and not in_bracket:
                again = self.maximise_at(outer.psi, inner)
                if again is not None and again.loss < cut:
                    return again
            # The loss can jump over the cut: where a branch ends, or at a row's bound if the scale
            # is nearly 0 (see `profiler`). The bracket then closes on the jump.
            if abs(outer.psi - inner.psi) < narrow * (_NARROWER if in_bracket else 1):
                return outer.psi
            if not (in_bracket and iteration % (_NEWTON_RUN + 1) < _NEWTON_RUN):
                psi = (inner.psi + outer.psi) / 2
            point = self.maximise_at(psi, inner, outer)
            point = point or self.maximise_at(inner.psi + (psi - inner.psi) / 4, inner)
            if point is None:
                break
            last = point
            inner, outer = (inner, point) if point.loss > cut else (point, outer)
        return outer.psi if abs(outer.psi - inner.psi) < _ROUGH * narrow else np.nan


def _outermost(side: float, psi: float, other: float) -> float:
    """The greater of two values on the way to an upper limit, and the lesser towards a lower."""
    return max(psi, other) if side > 0 else min(psi, other)


def _is_worth_retrying(point: Point, inner: Point, trend: Trend) -> bool:
    """Whether to reject an unconverged point, in the hope that a shorter step will converge.

    That is tried once, and only after a step that reached a maximum. So such a point is accepted on
    the second try, or on the walk's first step. This is safe, because it lies within the cut.
    """
    return not point.is_maximum and inner.is_maximum and trend.steps_since_failure > 0


def _round_end(psi: float, origin: float) -> float:
    """An end of the range of f, rounded to the digits that the walk gets right."""
    if not np.isfinite(psi - origin):
        return psi
    return round(psi, _DIGITS - int(np.floor(np.log10(abs(psi - origin) or 1.0)))) + 0.0
