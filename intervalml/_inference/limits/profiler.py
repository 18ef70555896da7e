"""The profiler: the likelihood maximised with a quantity held, and where that falls to a cut.

Levels are on a quantity's working scale. A cut is given as the signed root of the likelihood-ratio
statistic: -1.96 and 1.96 for a 95% interval.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.search.newton import SMOOTHING_WIDTHS, maximise
from ..._errors import warn
from ..analysis import Combined
from .branches import Branches
from .constrained import Constrained, inverse_curvature, local_quantity
from .peak import Peak
from .profile_walk import FULL_CLIMB, ProfileWalk

_VAST_LOGLIKE = 1e9  # from here on, rounding blurs the cut
_QUADRATIC = 3e-3  # in steps: within this, a Wald limit errs by a like share of its distance
_NO_CUT = 100  # a root beyond this is a simulation's word that nothing can be ruled out
_AT_ROOT = 1e-3  # a point whose root is farther from the one sought is an end, and not a crossing
_BLENDS, _ZOOMS = 9, 5  # each zoom narrows the shares fourfold, and the least limit is level there
_BLUR_GAIN = 1e-5  # of the blur: a finer climb would be undone by the next, smaller blur
_BLUR_REACH = 10  # widths: how far the optimum can move when the blur is lessened
_BLUR_STEPS = 40  # at one blur. After so many, the walk is the better way
_SHARP = 1e-6  # a blur that no longer moves a limit's first six digits
_ROOT_FOUND = 1e-5  # a miss of the root so small that the last correction all but removes it
_FACE = 1e-9  # the tolerance of a climb whose height is only compared with the cut
_FAR, _RETREATS = 1e3, 5  # a loss, beside the cut's, from which a start is halved so many times
_LARGEST_LOG = 710.0  # of a float: a quantile beyond it is reported as infinite anyway
_MOST_BRANCHES = 5  # that are followed in turn, each farther out. Two are rare
_INSIDE_WALL = 0.1  # on a wall's scale: far enough inside it for a quantity to be moderate


@dataclass
class Profiler(Peak):
    restarts: Array = field(kw_only=True)

    @classmethod
    def of(cls, combined: Combined) -> Profiler:
        combined.need_likelihood_ratio()
        peak = combined.theta, combined.loglike, combined.covariance, combined.free
        return cls(combined.likelihood(), *peak, restarts=combined.restarts)

    @cached_property
    def _branches(self) -> Branches:
        return Branches(self, self.restarts)

    def losses_at(self, quantity: Quantities, values: Any, quiet: bool = False) -> Array:
        """The log-likelihood that is lost at some values of one quantity, as it is reported."""
        values = np.asarray(values, dtype=float)
        which = np.zeros(values.size, int)
        with np.errstate(all="ignore"):
            levels = quantity.work(values.ravel(), which)
        losses = np.where(np.isnan(values.ravel()), np.nan, np.inf)  # at or past the range's ends
        within = np.isfinite(levels)
        start = self if quantity.boundary is None else replace(self, theta=quantity.boundary.inside)
        losses[within] = start.losses(quantity, which[within, None], levels[within, None], quiet)
        with np.errstate(all="ignore"):
            for end in (-np.inf, np.inf) if quantity.boundary is not None else ():
                at_end = values.ravel() == quantity.report(np.full(1, end), np.zeros(1, int))
                if at_end.any():
                    losses[at_end] = max(
                        min(self._face_losses(quantity, 0, end), default=np.inf), 0
                    )
        return losses.reshape(values.shape)

    def limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """The level of each quantity at its root. It is infinite if there is none, NaN if lost."""
        found = np.full(len(which), np.nan)
        with np.errstate(all="ignore"):
            for batch in self._slices(len(which)):
                found[batch] = self._limits(quantities, which[batch], roots[batch])
        self._tell(int(np.isnan(found).sum()), "limit")
        return found

    def points(
        self, quantities: Quantities, which: Array, roots: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        """The levels that `limits` gives, with no warning, and the theta of each (b x k).

        The likelihood must be smooth. A theta is NaN where the profile does not fall to the cut.
        """
        levels, theta = super().points(quantities, which, roots, near)
        if len(self.restarts):
            witnesses = self._branches.witnesses(quantities, which, roots, levels)
            is_narrow = ~np.isnan(witnesses).any(axis=1)
            levels[is_narrow], theta[is_narrow] = np.nan, np.nan
        for at in np.flatnonzero(np.isnan(levels)):
            (levels[at],) = self._limits(quantities, which[[at]], roots[[at]])
            if np.isfinite(levels[at]):
                point = ProfileWalk(self, quantities, which[at]).reach(levels[at])
                if point and abs(np.sqrt(2 * abs(point.loss)) - abs(roots[at])) < _AT_ROOT:
                    theta[at] = point.theta
        return levels, theta

    def losses(
        self, quantities: Quantities, which: Array, levels: Array, quiet: bool = False
    ) -> Array:
        """The log-likelihood lost (b) by holding the quantities in each row at its levels.

        ``which`` and ``levels`` are b x 1, or b x 2 for a joint region.
        """
        found = np.full(len(which), np.nan)
        with np.errstate(all="ignore"):
            for batch in self._slices(len(which)):
                found[batch] = self._losses(quantities, which[batch], levels[batch])
        self._tell(0 if quiet else int(np.isnan(found).sum()), "value")
        return np.maximum(found, 0)

    def warn_if_beaten(self) -> None:
        if self.is_beaten:
            warn(
                f"Profiling found a log-likelihood higher by {self._excess:.3g} than the fit's, so "
                "the fit is not the highest peak and its limits are unreliable. Refit with other "
                "start_params or a larger maxiter.",
                ConvergenceWarning,
            )
        self._excess = 0.0

    def _tell(self, lost: int, what: str) -> None:
        self.warn_if_beaten()
        if lost:
            warn(
                f"{lost} profile {what}{'s' * (lost > 1)} could not be found, and NaN is given: "
                "the likelihood could not be maximised there, or the function is not smooth and "
                "finite.",
                ConvergenceWarning,
            )

    def _limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """Each level (b): the outermost at which any branch of the profile meets the cut."""
        if quantities.blend is not None:
            return np.array(
                [self._of_lesser(quantities.blend, *x) for x in zip(which, roots, strict=True)]
            )
        found = self._nearest_limits(quantities, which, roots)
        for at in np.flatnonzero(np.isnan(found)):
            found[at] = self._from_elsewhere(quantities, which[at], roots[at])
        pending = np.flatnonzero(np.isfinite(found) & (roots != 0))
        branches = self._branches
        if quantities.bounded and len(pending):
            branches = branches.of_function(
                quantities, which[pending], roots[pending], found[pending]
            )
        for _ in range(_MOST_BRANCHES):
            if not (len(pending) and len(branches.starts)):
                return found
            sought = quantities, which[pending], roots[pending]
            witnesses = branches.witnesses(*sought, found[pending])
            is_narrow = ~np.isnan(witnesses).any(axis=1)
            pending = pending[is_narrow]
            before = found[pending]
            for at, witness in zip(pending, witnesses[is_narrow], strict=True):
                found[at] = ProfileWalk(self, quantities, which[at]).limit(roots[at], witness)
            is_end = (found[pending] - before) * roots[pending] <= 0  # of the function's range
            # A branch that rises above the fit and has no top is a spike, where a scale vanishes
            # at one value. The limit before it stands, with the warning that the fit was beaten.
            is_end |= np.isnan(found[pending]) & self.is_beaten
            found[pending[is_end]] = before[is_end]
            pending = pending[np.isfinite(found[pending]) & ~is_end]
        found[pending] = np.nan
        return found

    def _from_elsewhere(self, quantities: Quantities, which: int, root: float) -> float:
        """A limit that cannot be reached from the estimate, as when that has overflowed."""
        witness, at = self._branches.farthest(quantities, which, root), np.array([which])
        if witness is None:
            return np.nan
        level = quantities.value(witness[None], at)
        if np.isinf(level):
            return level[0]
        walk = ProfileWalk(self, quantities, which)
        found = walk.limit(root, witness)
        if not np.isnan(found):
            return found
        (other,) = self._branches.witnesses(quantities, at, np.array([root]), level)
        return np.nan if np.isnan(other).any() else walk.limit(root, other)

    def _nearest_limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """Each level (b) on the estimate's own branch, by the quickest means that settles it."""
        found = np.full(len(which), np.nan)
        if abs(self.loglike) > _VAST_LOGLIKE:  # but so many rows make the likelihood quadratic
            points = self.wald_points(quantities, which, roots)
            moved = np.abs(points - self.theta) / self.likelihood.steps.units(points)
            near = (moved < _QUADRATIC).all(axis=1)
            found[near] = quantities.value(points, which)[near]
        if (
            quantities.infinite_beyond
        ):  # a limit past a wall is infinite, and there is no climbing from there
            found = np.where(np.isnan(found), self._at_walls(quantities, which, roots), found)
        vast = np.abs(roots) > _NO_CUT
        found[vast] = np.inf * roots[vast]
        for at in np.flatnonzero(~vast) if quantities.boundary is not None else ():
            found[at] = self._by_boundary(quantities, which[at], roots[at])
        regular = np.flatnonzero(np.isnan(found))
        is_leaping = quantities.constraint is not None and self.likelihood.has_corners
        if len(regular) and not (self.free.size or is_leaping):
            problems = quantities, which[regular], roots[regular]
            if self.likelihood.has_corners:
                found[regular] = self._sharpen(*problems)
            else:
                found[regular] = self.newton(*problems, self.wald_points(*problems))[0]
        for at in np.flatnonzero(np.isnan(found)):
            if quantities.constraint is not None and not self.free.size:
                found[at] = self._by_dual(quantities, which[at], roots[at])
                continue
            found[at] = ProfileWalk(self, quantities, which[at]).limit(roots[at], self.theta)
        return found

    def _by_dual(self, quantities: Quantities, which: int, root: float) -> float:
        """The level at which the dual's limit, on the other side, is 0."""

        @cache
        def miss(level: float) -> float:
            assert quantities.constraint is not None
            dual = quantities.constraint(which, level)
            return self._limits(dual, np.zeros(1, int), np.array([-root]))[0]

        inner, stride = quantities.value(self.theta[None], np.array([which]))[0], np.sign(root)
        inner = np.clip(inner, -_LARGEST_LOG, _LARGEST_LOG)
        while (found := miss(inner + stride) * root) < 0:
            inner, stride = inner + stride, 4 * stride
            if inner * np.sign(root) > _LARGEST_LOG:
                return root * np.inf
        if not (found >= 0 and miss(inner) * root <= 0):
            return np.nan
        return optimize.brentq(miss, inner, inner + stride, xtol=_ROOT_FOUND, disp=False)

    def _by_boundary(self, quantities: Quantities, which: int, root: float) -> float:
        """A limit that is an end of the range, or whose estimate is one. Any other is NaN."""
        assert quantities.boundary is not None
        end = np.copysign(np.inf, root)
        estimate = quantities.value(self.theta[None], np.array([which]))[0]
        if estimate == end or any(
            x < root**2 / 2 for x in self._face_losses(quantities, which, end)
        ):
            return end
        if np.isfinite(estimate):
            return np.nan
        return ProfileWalk(self, quantities, which).limit(root, quantities.boundary.inside)

    def _face_losses(self, quantities: Quantities, which: int, end: float) -> Iterator[float]:
        """The least loss on each part of the boundary where a quantity is at one of its ends."""
        assert quantities.boundary is not None
        for held, start, sign in quantities.boundary.parts[which][int(end > 0)]:
            every = np.arange(len(held))[None]
            face = Constrained(self.likelihood, held, every, 0.0 * every)
            best = maximise(face, face.project(start[None], np.zeros(1, int)), tolerance=_FACE)
            self.note(best.value)
            if not sign or sign * quantities.value(best.theta, np.array([which]))[0] > 0:
                yield self.loglike - best.value[0]

    def _of_lesser(self, blend: Any, which: int, root: float) -> float:
        """A limit of the lesser of two functions is the least such limit of their blends."""
        shares, least = np.linspace(0, 1, 2 if root < 0 else _BLENDS), np.inf
        for _ in range(1 if root < 0 else _ZOOMS):
            quantities, every = blend(np.full(len(shares), which), shares), np.arange(len(shares))
            limits, gradient, _ = quantities.derivatives(self.theta[None], every, False)
            varies = np.flatnonzero(gradient.any(axis=1))
            limits[varies] = self._limits(quantities, varies, np.full(len(varies), root))
            at, least = int(limits.argmin()), np.minimum(least, limits.min())
            before, after = shares[max(at - 1, 0)], shares[min(at + 1, len(shares) - 1)]
            shares = np.linspace(before, after, _BLENDS)
        return least

    def _sharpen(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """Where there are corners: correct the levels once each time that the blur is lessened."""
        members, metric = np.arange(len(which)), self.metric()
        theta = self.wald_points(quantities, which, roots)
        for _ in range(_RETREATS):  # a Wald point may lie beyond a constraint
            loss = (
                self.loglike - self.likelihood.smoothed(SMOOTHING_WIDTHS[-1]).derivatives(theta)[0]
            )
            is_far = ~(loss < _FAR * (1 + roots**2)) | ~np.isfinite(quantities.value(theta, which))
            if not is_far.any():
                break
            theta[is_far] = (theta[is_far] + self.theta) / 2
        level, change = quantities.value(theta, which), np.zeros(len(which))
        for blur in (*SMOOTHING_WIDTHS[1:], SMOOTHING_WIDTHS[-1]):
            likelihood = self.likelihood.smoothed(blur)
            constrained = Constrained(likelihood, quantities, which[:, None], level[:, None])
            start = constrained.project(
                theta, members, np.broadcast_to(metric, (len(which), *metric.shape[-2:]))
            )
            tolerance = max(FULL_CLIMB, _BLUR_GAIN * blur)
            best = maximise(constrained, start, _BLUR_STEPS, tolerance, _BLUR_REACH * blur)
            theta = best.theta
            _, gradient, hessian = likelihood.local(theta, members)
            normal = local_quantity(likelihood, quantities, theta, which, False)[1]
            metric = inverse_curvature(hessian)
            pivot = (normal[:, None, :] @ metric)[:, 0]
            slope = -(pivot * gradient).sum(axis=1) / (pivot * normal).sum(axis=1)
            value = self.likelihood.derivatives(theta)[0]
            root = np.sqrt(2 * (self.loglike - value))
            change = (np.abs(roots) - root) * root / slope
            level = level + change
            is_near = np.abs(root - np.abs(roots)) < _ROOT_FOUND
            settled = best.converged & is_near & (slope * roots > 0)
            if (blur <= _SHARP and settled.all()) or np.isnan(level).all():
                break
        self.note(np.where(best.converged, value, -np.inf))
        return np.where(settled, level, np.nan)

    def _at_walls(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """The levels (b) that a wall decides, and NaN for the rest.

        A limit is infinite if the wall's own reaches it. From an estimate beyond a wall, the walk
        to a finite limit sets out from just inside.
        """
        found, is_beyond = np.full(len(which), np.nan), np.zeros(len(which), bool)
        for wall in quantities.infinite_beyond:
            value, gradient, _ = wall.derivatives(self.theta[None], which, False)
            is_beyond |= value >= 0
            varies = gradient.any(axis=1) & np.isfinite(value)
            found[(value >= 0) & ((roots >= 0) | ~varies)] = np.inf
            some = np.flatnonzero(np.isnan(found) & (roots > 0) & varies)
            limits = self._limits(wall, which[some], roots[some])
            found[some[limits >= 0]] = np.inf
            for at in some[np.isnan(limits)]:  # the walk may have been lost only beyond the wall
                if ProfileWalk(self, wall, which[at]).loss(0.0) < roots[at] ** 2 / 2:
                    found[at] = np.inf
        for at in np.flatnonzero(is_beyond & np.isnan(found)):
            found[at] = self._from_inside(quantities, which[at], roots[at])
        return found

    def _from_inside(self, quantities: Quantities, which: int, root: float) -> float:
        """The lower limit of an estimate beyond a wall: infinite, unless the data allow inside."""
        theta, at = self.theta, np.array([which])
        for wall in quantities.infinite_beyond:
            if not wall.value(theta[None], at)[0] >= 0:
                continue
            walk = ProfileWalk(self, wall, which, allowed=root**2 / 2)
            is_first = theta is self.theta
            limit = (
                self._limits(wall, at, np.array([root]))[0] if is_first else walk.limit(root, theta)
            )
            if not limit < 0:
                return np.inf if limit >= 0 else np.nan
            level = np.array([[max(limit / 2, -_INSIDE_WALL)]])
            inside = walk.hold(level.item(), walk.point(theta))
            if is_first and (inside is None or inside.loss > walk.allowed):
                loss, (theta,) = self._branches.held(wall, at[None], level)
                inside = walk.point(theta) if loss < walk.allowed else None
            if inside is None:
                return np.nan
            theta = inside.theta
        return ProfileWalk(self, quantities, which).limit(root, theta)

    def _losses(self, quantities: Quantities, which: Array, levels: Array) -> Array:
        constrained, members = (
            Constrained(self.likelihood, quantities, which, levels),
            np.arange(len(which)),
        )
        metric = np.broadcast_to(self.metric(), (len(which), *self.covariance.shape))
        start = constrained.project(self.theta[None].repeat(len(which), axis=0), members, metric)
        best = maximise(constrained, start, tolerance=FULL_CLIMB)
        self.note(best.value)
        found = np.where(best.converged, self.loglike - best.value, np.nan)
        if which.shape[1] == 1:
            for at in np.flatnonzero(np.isnan(found)):
                found[at] = ProfileWalk(self, quantities, which[at, 0]).loss(levels[at, 0])
        least = self._branches.held(quantities, which, levels)[0]
        return np.where(least < found, least, found)
