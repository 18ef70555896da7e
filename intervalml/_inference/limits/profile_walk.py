"""Following one profile step by step: slow and sure, for what Newton alone cannot settle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.search.newton import SMOOTHING_WIDTHS, Optimum, maximise
from ..runaway import undetermined
from .branches import BETTER
from .constrained import Constrained, Tethered, inverse_curvature, local_quantity
from .peak import Peak

_LEVEL = 1e-7  # a rise in the loss that the climbs' own error could explain
_JUMP = 1e-4  # of the distance from the estimate: a bracket this narrow has found its limit
_ROUGH = 10  # times that: a bracket that can shrink no more still gives three digits
_POOR = 0.1  # of the way to the cut: a Newton step that gets no farther was misled
_WIDER = 4.0  # in theta: enough to start a free scale on the wide side of its dip
_FADING = 0.8  # a slope below this share of the last is falling, which that of a parabola never is
_NEGLIGIBLE = 1e-3  # of the way to the cut, each time the distance grows e-fold: it would overflow
FULL_CLIMB = 1e-13  # a relative gain just above rounding, since a loss is a small difference
_TETHERED_CLIMB = 1e-10  # likewise on a plateau, where the last gains would take for ever
_MAXITER = 50  # a climb from a near point that takes longer is better tried from a nearer one
_SAME_HEIGHT = 1e-6  # log-likelihoods this close count as equal: two tops, or a loss and the cut
_HOPELESS = 1e4  # a loss whose relative likelihood is 0 many times over
_MOST_STAGES = 40  # to a far level: enough to shrink a stage a millionfold and grow it again
_MOST_STEPS = 200  # of a walk. Steps grow fourfold, so far fewer cross any range
_MOST_FAILURES = 40  # of its climbs that reach no maximum, each of which takes all its iterations
_IF_BEATEN = 10  # of them, once the fit is known not to be the peak and so no limit is sure
_MOST_TURNS = 80  # within a bracket
_NEWTON_TURNS = 5  # in a row, before a bisection makes sure that the bracket shrinks
_SHORTEST = 1e-10  # a step that rounding would all but swallow
_STALLED = 1e-6  # a step cut so short has met a turning point, if the quantity is level there
_LEVEL_RISE = 1e-4  # of the steepest rise so far: the quantity is level
_PLATEAU = 100  # times the start's own size: a runaway term's plateau is behind by then
_BEHIND = 2  # times that size: enough, if rounding lets no climb go farther
_MANY_STEPS = 20  # of the longest in a log scale or a shape, which has then run its course
_SHRUNK = 0.5  # of the estimate's scale: a smaller one may be on its way to 0
_WALD_WIDTHS = 3  # Wald's half-widths, which two steps from the estimate would cover
_REAL_ADVANCE = 1e-3  # of the distance gone: a shorter advance is flat whatever the profile does
_AFTER_FAILURE = 0.1  # likewise for a step that was cut short, as near a leap in the loss
_DIGITS = 7  # of the distance to the end of a range, that the search gets right


class Point(NamedTuple):
    """On a profile. Its vectors have length k."""

    theta: Array
    level: float
    loss: float  # of log-likelihood, from the peak
    slope: float  # of the loss, by the level
    direction: Array  # the unit step that raises the quantity fastest
    rise: float  # of the quantity, along that step
    metric: Array  # k x k: the covariance of a step, as the curvature here suggests
    is_maximum: bool = True  # at its level. If not, the profile's loss is less than this one's

    def to_cut(self, cut: float) -> float:
        """Newton's change of level, on the likelihood root because that is nearly straight."""
        root = np.sqrt(2 * max(self.loss, 0))
        return (np.sqrt(2 * cut) - root) * root / self.slope if root else np.nan


class _Trend:
    """What a walk's steps so far say of whether its profile will ever meet the cut."""

    def __init__(self, peak: Peak, first: Point, cut: float, wald_width: float) -> None:
        steps = peak.likelihood.steps
        self._first, self._cut, self._units = first, cut, steps.units(first.theta)
        # A runaway term starts on a plateau, which proves nothing until it is far behind.
        self.is_loose = undetermined((first.direction / self._units)[None], peak.free)[0]
        self._size = 1 + np.abs(first.theta / self._units).max() if self.is_loose else 0.0
        self._far = np.minimum(_PLATEAU * self._size, _MANY_STEPS * steps.longest)
        # Nor does a short level stretch, which a vanished scale gives between two rows' bounds.
        self._least = 0.0 if self.is_loose else _WALD_WIDTHS * wald_width
        self._steps, self._shrunk = steps, _SHRUNK * steps.units(peak.theta)
        self._slope, self._worst, self._worst_at = 0.0, first.loss, 0.0
        self.run = 0  # steps since one failed
        self.flat_steps = 0  # in a row, that lost nothing
        self.is_endless = False
        # Weaker signs of that, which count only where rounding lets no climb go farther.
        self.has_left_plateau = self.was_level = False

    def record(self, inner: Point, point: Point) -> None:
        advance, distance = abs(point.level - inner.level), abs(point.level - self._first.level)
        # Rounding can swamp a far-out profile before it is level, so a fading slope counts too.
        change = point.loss - inner.loss
        # A profile that falls may rise again. Short of a maximum, a fall is only the search's gain.
        change = abs(change) if point.is_maximum and point.loss > 0 else change
        before, self._slope = self._slope, change / advance
        is_negligible = self._slope * distance < _NEGLIGIBLE * (self._cut - point.loss)
        is_fading = self._slope < _FADING * before and is_negligible
        # Short of a maximum, the search's own gains can hide the rise over a short step.
        is_telling = point.is_maximum or advance > distance / 2
        is_flat = is_telling and (is_fading or change < _LEVEL)
        self.run, self.flat_steps = self.run + 1, self.flat_steps + 1 if is_flat else 0
        if point.loss > self._worst + _LEVEL:
            self._worst, self._worst_at = point.loss, distance
        moved = np.abs(point.theta - self._first.theta) / self._units
        has_shrunk = (self._steps.units(point.theta) < self._shrunk).any()
        is_far = (moved > self._far).any() and (distance > self._least or not has_shrunk)
        is_real = advance > distance * (_REAL_ADVANCE if self.run > 1 else _AFTER_FAILURE)
        self.is_endless = is_far and is_real and self.flat_steps > 1
        is_behind = self.is_loose and moved.max() > _BEHIND * self._size
        self.has_left_plateau = is_behind and self.flat_steps > 1
        self.was_level |= is_far and distance > max(self._least, 2 * self._worst_at)


@dataclass(frozen=True)
class ProfileWalk:
    peak: Peak
    quantities: Quantities
    which: int
    allowed: float = -np.inf  # a loss below which a point serves even if it is no maximum

    def point(self, theta: Array) -> Point:
        """The record of a theta (k) that lies on the profile."""
        likelihood, at = self.peak.likelihood, np.array([self.which])
        smooth = likelihood.smoothed(SMOOTHING_WIDTHS[-1]) if likelihood.has_corners else likelihood
        value, gradient, hessian = smooth.local(theta[None], np.zeros(1, int))
        level, (normal,), _ = local_quantity(likelihood, self.quantities, theta[None], at, False)
        largest = np.abs(normal).max()  # squares of a tiny gradient would underflow
        rise = largest * np.linalg.norm(normal / largest)
        direction = normal / rise
        (metric,) = inverse_curvature(hessian)
        pivot = metric @ direction  # along which an unfinished search's own slopes count least
        slope = -(gradient[0] @ pivot) / (direction @ pivot) / rise
        metric = self.peak.metric() if likelihood.has_corners else metric
        return Point(theta, level[0], self.peak.loglike - value[0], slope, direction, rise, metric)

    @cached_property
    def _free_scales(self) -> Array | None:
        """The scales' part of the free directions (k x their number), if they have one."""
        part = self.peak.free * np.isfinite(self.peak.likelihood.steps.longest)[:, None]
        return part if undetermined(np.eye(len(part)), part).any() else None

    def hold(self, level: float, *near: Point) -> Point | None:
        """The profile at one level, climbed to from the best of the ways there from near points."""
        near = near or (self.point(self.peak.theta),)
        if self._free_scales is not None:
            return self._hold_every_way(level, near, self._free_scales)
        size, identity = 3 * len(near), np.eye(len(self.peak.theta))
        # Where a scale has vanished, only a shift of the locations alone stays on the branch.
        shift = self.peak.likelihood.steps.shift
        which, levels = np.full((size, 1), self.which), np.full((size, 1), level)
        constrained, members = (
            Constrained(self.peak.likelihood, self.quantities, which, levels),
            np.arange(size),
        )
        metrics = np.array([each for point in near for each in (point.metric, identity, shift)])
        starts = constrained.project(
            np.repeat([x.theta for x in near], 3, axis=0), members, metrics
        )
        heights = np.nan_to_num(constrained.local(starts, members)[0], nan=-np.inf)
        best = maximise(constrained, starts[[heights.argmax()]], _MAXITER, FULL_CLIMB)
        return self._highest(best, level)

    def _highest(self, best: Optimum, level: float) -> Point | None:
        """On an endless ridge no search converges, yet a point within the cut proves its level."""
        self.peak.note(best.value)
        heights = np.nan_to_num(best.value, nan=-np.inf)
        is_highest = heights > heights.max() - _SAME_HEIGHT
        maxima = np.flatnonzero(is_highest & best.within(_SAME_HEIGHT))
        if not (len(maxima) or self.peak.loglike - heights.max() < self.allowed):
            return None
        point = self.point(best.theta[maxima[0] if len(maxima) else heights.argmax()])
        return point._replace(level=level, is_maximum=len(maxima) > 0)

    def _hold_every_way(self, level: float, near: Sequence[Point], scales: Array) -> Point | None:
        """A free scale fits best either very narrow or very wide, so both must be climbed."""
        peak, identity = self.peak, np.eye(len(self.peak.theta))
        steps, units = peak.likelihood.steps, peak.likelihood.steps.units(peak.theta)
        widen = scales @ scales.T @ steps.log_unit.sum(axis=1)
        wide = peak.theta + _WIDER * widen / (np.linalg.norm(widen) or 1.0)
        of_the_rest = peak.covariance / np.outer(units, units)
        ways = [(point.theta, each) for point in near for each in (point.metric, identity)]
        ways += [(near[0].theta, of_the_rest), (peak.theta, of_the_rest), (wide, peak.metric())]
        starts, metrics = (np.array(each) for each in zip(*ways, strict=True))
        which, levels = np.full((len(ways), 1), self.which), np.full((len(ways), 1), level)
        constrained = Constrained(
            Tethered(peak.likelihood, peak.theta, scales), self.quantities, which, levels
        )
        starts = constrained.project(starts, np.arange(len(ways)), metrics)
        return self._highest(maximise(constrained, starts, _MAXITER, _TETHERED_CLIMB), level)

    def loss(self, level: float) -> float:
        point = self.reach(level)
        return np.nan if point is None else point.loss

    def reach(self, level: float) -> Point | None:
        """Go to a far level in stages. If the loss is vast on the way, it is taken as infinite."""
        point, share = self.point(self.peak.theta), 0.25
        for _ in range(_MOST_STAGES):
            stage = level if share >= 1 else point.level + share * (level - point.level)
            reached = self.hold(stage, point)
            if reached is not None and (share >= 1 or reached.loss > _HOPELESS):
                return reached if share >= 1 else reached._replace(loss=np.inf)
            point, share = (point, share / 4) if reached is None else (reached, share * 3)
        return None

    def limit(self, root: float, start: Array) -> float:
        """The level at which the profile meets the cut, on the branch of a theta within it."""
        return replace(self, allowed=root**2 / 2 - BETTER)._outwards(root, start)

    def _outwards(self, root: float, start: Array) -> float:
        """Go outwards until the profile crosses the cut or levels off.

        ``reach`` is the next step's length, ``stride`` its least change of level, and ``wanted``
        the change that should meet the cut. Where a scale has vanished, any step is minute.
        """
        peak, side, cut = self.peak, float(np.sign(root)), root**2 / 2
        inner: Point | None = self.point(start)
        if inner is not None and start is not peak.theta:
            inner = self.hold(inner.level, inner)
        if inner is None or not side:
            return np.nan if inner is None else inner.level
        trend = _Trend(peak, inner, cut, abs(root) * self._usual_error())
        se = inner.rise * np.sqrt(inner.direction @ peak.metric() @ inner.direction)
        wanted, reach, stride = (np.inf if trend.is_loose else abs(root) * se), 1.0, 0.0
        origin, steepest, failures = inner.level, inner.rise, 0
        for _ in range(_MOST_STEPS):
            reach = min(reach, wanted / inner.rise)
            level = self._level_after(inner, side * reach)
            if self.quantities.bounded:
                if self._is_end(inner, level, side * reach, steepest, trend.flat_steps):
                    return _tidy(side * max(side * inner.level, side * level), origin)
            elif (inner.direction @ peak.likelihood.steps.shift).any():  # which no length overflows
                level = side * max(side * level, side * inner.level + min(wanted, stride))
            advances = 0 < side * (level - inner.level) < np.inf
            point = self.hold(level, inner) if advances else None
            if point is None and peak.free.size and advances:
                # On a plateau no metric shows the way, but the step itself is at the level.
                point = self.hold(level, self.point(self._after(inner, side * reach)[0]))
            has_failed = point is None or not point.is_maximum
            if has_failed and trend.has_left_plateau:
                return side * np.inf
            failures += has_failed and advances
            if failures > (_IF_BEATEN if peak.is_beaten else _MOST_FAILURES):
                break
            # From a maximum, a shorter step is tried before a point that is none is put up with.
            if point is None or (has_failed and inner.is_maximum and trend.run):
                if not reach > _SHORTEST:
                    break
                reach, stride, trend.run = reach / 4, min(wanted, stride) / 4, 0
                continue
            if point.loss > cut:
                closed = self._close_in(inner, point, cut, origin)
                if not isinstance(closed, Point):
                    return closed
                point, level = closed, closed.level
            wanted, advance = side * point.to_cut(cut), abs(level - inner.level)
            if self._rounds_to_end(level, side):
                return side * np.inf
            if cut - point.loss < _SAME_HEIGHT and wanted > 0:
                return level + side * wanted
            trend.record(inner, point)
            if trend.is_endless:
                return side * np.inf
            if point.loss - inner.loss < _POOR * (cut - inner.loss):  # the slope is no guide
                wanted = max(wanted, 2 * advance)
            wanted = min(wanted if wanted > 0 else np.inf, 3 * abs(level - origin))
            inner, steepest = point, max(steepest, point.rise)
            reach, stride = 4 * reach, 4 * advance
        return side * np.inf if trend.was_level else np.nan

    def _usual_error(self) -> float:
        """The quantity's standard error at the estimate, or 0 if it has none."""
        _, _, (error,) = self.peak.wald(self.quantities, np.array([self.which]))
        return float(np.nan_to_num(error, posinf=0))

    def _level_after(self, point: Point, length: float) -> float:
        """A level that can surely be attained, because it is that of a step from a point."""
        return self.quantities.value(self._after(point, length), np.array([self.which]))[0]

    def _after(self, point: Point, length: float) -> Array:
        """The theta (1 x k) after a step of some length along the quantity's steepest rise."""
        steps = self.peak.likelihood.steps
        return steps.move(point.theta[None], steps.shorten(length * point.direction[None]))

    def _rounds_to_end(self, level: float, side: float) -> bool:
        """Whether every level from here on is reported alike, as a probability of 1 is."""
        here, end = self.quantities.report(np.array([level, side * np.inf]), np.full(2, self.which))
        return bool(here == end)

    def _is_end(self, point: Point, level: float, step: float, steepest: float, flat: int) -> bool:
        """Whether the quantity has stopped changing, at a turning point or an asymptote."""
        if abs(step) < _STALLED:
            # A walk that sets out from the turning point has met no steeper rise itself.
            return point.rise < _LEVEL_RISE * np.fmax(steepest, self.point(self.peak.theta).rise)
        # A step that gains more than its slope promised has crossed a plateau, to another slope.
        is_slowing = point.rise < steepest and abs(level - point.level) <= point.rise * abs(step)
        return flat > 0 and is_slowing and level == self._level_after(point, 2 * step)

    def _close_in(self, inner: Point, outer: Point, cut: float, origin: float) -> float | Point:
        """The limit, by Newton's method inside a bracket. One that gets narrow holds a jump.

        The outer point may have fallen onto a lower branch. If the inner one's branch reaches its
        level within the cut, the result is that point, from which the walk goes on.
        """
        last = outer
        for turn in range(_MOST_TURNS):
            # The origin may be an estimate that has run far away, so the level's size counts too.
            narrow = _JUMP * min(abs(outer.level - origin), 1 + abs(outer.level))
            level = last.level + last.to_cut(cut)
            if abs(last.loss - cut) < _SAME_HEIGHT:
                return level if np.isfinite(level) else last.level
            inside = (level - inner.level) * (outer.level - level) > 0
            if last is inner and not inside:
                again = self.hold(outer.level, inner)
                if again is not None and again.loss < cut:
                    return again
            # A branch can end, and with a scale that vanishes the loss leaps at a row's bound.
            if abs(outer.level - inner.level) < narrow * (_JUMP if inside else 1):
                return outer.level
            by_newton = inside and turn % (_NEWTON_TURNS + 1) < _NEWTON_TURNS
            level = level if by_newton else (inner.level + outer.level) / 2
            point = self.hold(level, inner, outer)
            point = point or self.hold(inner.level + (level - inner.level) / 4, inner)
            if point is None:
                break
            last = point
            inner, outer = (inner, point) if point.loss > cut else (point, outer)
        return outer.level if abs(outer.level - inner.level) < _ROUGH * narrow else np.nan


def _tidy(level: float, origin: float) -> float:
    """The end of a function's range, without the search's last digits."""
    if not np.isfinite(level - origin):
        return level
    return round(level, _DIGITS - int(np.floor(np.log10(abs(level - origin) or 1.0)))) + 0.0
