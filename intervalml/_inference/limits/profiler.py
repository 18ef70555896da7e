"""Profile-likelihood confidence limits for a quantity ``psi = f(theta)``.

With ``l`` the log-likelihood and ``theta_hat`` its maximum, the profile log-likelihood, its loss
and the signed root of the likelihood-ratio statistic are::

    l_p(psi)  = max l(theta)  subject to  f(theta) = psi
    loss(psi) = l(theta_hat) - l_p(psi)
    r(psi)    = sign(psi - f(theta_hat)) sqrt(2 loss(psi))

A limit is the psi at which r equals a critical value, ``root``: -1.96 and 1.96 for a 95% interval.
The *cut* is that critical value as a loss, ``root**2 / 2``. Equivalently, the limits are the least
and the greatest f over the confidence region ``l(theta_hat) - l(theta) <= cut``. psi is on the
quantity's working scale, such as the log of a quantile, so an infinite limit stands for an end of
the reported range. A limit that cannot be found is NaN.

These means of finding a limit are tried in turn. The modules are in `profiling`.

1. Special cases in which no equation need be solved. Wald's limit serves if the sample is so large
   that rounding hides the cut. A limit is infinite if the region reaches a margin of 0
   (`Profiler._infinite_limits`) or the boundary (`boundary`).
2. Newton's method for the limit and the nuisance parameters together (`maximum`). It takes three
   or four steps, and finds nearly all limits. If l has corners, as exact Laplace rows give it,
   `corners` takes its place. This step is skipped if l has corners and f can jump as well. With
   free directions, it needs a smooth l with one maximum, and an f that they do not move.
3. A walk along the profile, with a full maximisation at each psi, until the loss passes the cut or
   stops rising (`walk`, `trend`). It is slow, but copes with profiles that have a plateau, jump or
   are far from quadratic. If f can jump and there are no free directions, Brent's method takes its
   place (`Profiler._limit_by_constraint`).
4. The same walk from another point of the region, for any limit that is still NaN.

Steps 2 and 3 follow one local maximum as psi moves. So if l may have several, `branches` then looks
for a point of the region beyond the limit, and the walk goes on from any that it finds. Wherever l
is maximised at a fixed psi, `constrained` imposes ``f(theta) = psi``. An f with a corner of its own
is first replaced by smooth ones (`Profiler._limit_of_minimum`).

The range of f can end in three ways, which `Quantities` declares:

- The *boundary* is the set of finite thetas at which the quantity equals an end of its range, as an
  sd equals 0. psi is infinite there.
- A *margin* is a smooth function of theta, one of ``infinite_beyond``, such that f is infinite
  wherever the margin is 0 or more. A quantile has one, since it is infinite if too many are cured.
- f is ``bounded`` if it may have a least or a greatest value that is not known beforehand, as a
  contrast or a user's function may. Such an end is at a finite psi, and the walk has to detect it.

The likelihood can be irregular in two ways:

- An estimate *runs away* if l has its supremum at infinity, as under separation. The fit then stops
  on a *plateau*, where l is constant to rounding. The directions in which theta can move along the
  plateau are *free*: the data do not determine them.
- A scale can tend to 0. A censored row is an interval, whose probability then tends to 1 if it
  holds the location and to 0 if not. So l tends to a step function of the location, which jumps at
  the rows' bounds. An exact row's density instead grows without limit, and can give l a *spike*.

Here and in `profiling`, b limits are sought at once: limit i is that of the quantity numbered
``which[i]``, at the critical value ``roots[i]``. theta has length k.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.search.newton import maximise
from ..._errors import warn
from ..analysis import Combined
from ..runaway import undetermined
from .profiling.boundary import boundary_limit, boundary_losses
from .profiling.branches import Branches
from .profiling.constrained import PROFILE_TOLERANCE, Constrained
from .profiling.corners import limits_with_corners
from .profiling.maximum import Maximum
from .profiling.walk import ProfileWalk

# Beyond this size, the rounding error of a log-likelihood is not negligible beside the cut.
_HUGE_LOGLIKE = 1e9
# A Wald limit this near the estimate, in the local coordinates that `maximum` describes, has a
# relative error of about as much.
_WALD_DISTANCE = 3e-3
# `calibrated` finds critical values by simulation, and gives a huge one if too many of its samples
# fail. One above this means that the limit is infinite.
_LARGEST_ROOT = 100
# A limit whose r is farther than this from the critical value is a jump or an end of the range.
_ROOT_TOLERANCE = 1e-3
# A limit that is found by bracketing has five decimals on the working scale.
_PSI_TOLERANCE = 1e-5
# Each refinement of a grid of blends is four times finer. Five are enough, because the limit is
# stationary at the best blend.
_GRID_SIZE = 9
_REFINEMENTS = 5
_LARGEST_LOG = 710.0  # A quantile whose log is greater overflows, and is reported as infinite.
# A limit is tested for a farther branch at most so often, and is NaN if every test finds one. It is
# rare for even two to do so.
_MOST_BRANCH_TESTS = 5
# Where a margin is this far below 0, the quantity is finite and of moderate size.
_INSIDE_MARGIN = 0.1


@dataclass
class Profiler(Maximum):
    # Thetas (s x k) from which to look for other maxima. s is 0 if the fit expects none.
    restarts: Array = field(kw_only=True)

    @classmethod
    def of(cls, combined: Combined) -> Profiler:
        combined.need_likelihood_ratio()
        fit = combined.theta, combined.loglike, combined.covariance, combined.free
        return cls(combined.likelihood(), *fit, restarts=combined.restarts)

    @cached_property
    def _branches(self) -> Branches:
        return Branches(self, self.restarts)

    def limits(
        self, quantities: Quantities, which: Array, roots: Array, quiet: bool = False
    ) -> Array:
        """The psi (b) at which each r equals its critical value. It warns of any that is NaN."""
        psi = np.full(len(which), np.nan)
        with np.errstate(all="ignore"):
            for batch in self._slices(len(which)):
                psi[batch] = self._limits(quantities, which[batch], roots[batch])
        self._warn_of_failures(0 if quiet else int(np.isnan(psi).sum()), "limit")
        return psi

    def points(
        self, quantities: Quantities, which: Array, roots: Array, guesses: Array | None = None
    ) -> tuple[Array, Array]:
        """Each limit (b), with no warning, and the theta (b x k) that attains it.

        The likelihood must be smooth. A theta is NaN where the loss does not equal the cut.

        Newton's method comes first here, and its solution stands unless there are ``restarts`` and
        they show it to be too narrow. Only the other limits are found as in `limits`. So the two
        methods can differ where a special case of step 1 applies, or where `limits` tries more
        starts (`Branches.starts`, `Branches.extended`).
        """
        psi, theta = super().points(quantities, which, roots, guesses)
        if len(self.restarts):
            witnesses = self._branches.witnesses(quantities, which, roots, psi)
            too_narrow = ~np.isnan(witnesses).any(axis=1)
            psi[too_narrow] = theta[too_narrow] = np.nan
        for at in np.flatnonzero(np.isnan(psi)):
            (psi[at],) = self._limits(quantities, which[[at]], roots[[at]])
            if np.isfinite(psi[at]):
                point = ProfileWalk(self, quantities, which[at]).walk_to(psi[at])
                if point and abs(np.sqrt(2 * abs(point.loss)) - abs(roots[at])) < _ROOT_TOLERANCE:
                    theta[at] = point.theta
        return psi, theta

    def losses(
        self, quantities: Quantities, which: Array, psi: Array, quiet: bool = False
    ) -> Array:
        """The loss (b) at each psi. ``which`` and ``psi`` are b x 1, or b x 2 for two jointly."""
        losses = np.full(len(which), np.nan)
        with np.errstate(all="ignore"):
            for batch in self._slices(len(which)):
                losses[batch] = self._losses(quantities, which[batch], psi[batch])
        self._warn_of_failures(0 if quiet else int(np.isnan(losses).sum()), "value")
        return np.maximum(losses, 0)

    def losses_at(self, quantity: Quantities, values: Any, quiet: bool = False) -> Array:
        """The loss at some values of one quantity, which are on the reported scale."""
        values = np.asarray(values, dtype=float)
        which = np.zeros(values.size, int)
        with np.errstate(all="ignore"):
            psi = quantity.work(values.ravel(), which)
        # The loss is infinite outside the range, and at any end of it that no theta attains.
        losses = np.where(np.isnan(values.ravel()), np.nan, np.inf)
        within = np.isfinite(psi)
        # An estimate on the boundary has an infinite psi, so the searches start just inside it. The
        # copy keeps the maximum's log-likelihood, from which every loss is still measured.
        start = self if quantity.boundary is None else replace(self, theta=quantity.boundary.inside)
        losses[within] = start.losses(quantity, which[within, None], psi[within, None], quiet)
        with np.errstate(all="ignore"):
            for end in (-np.inf, np.inf) if quantity.boundary is not None else ():
                reported = quantity.report(np.full(1, end), np.zeros(1, int))
                at_end = (psi == end) & (np.sign(end) * (values.ravel() - reported) <= 0)
                at_end |= values.ravel() == reported
                if at_end.any():
                    least = np.min([np.inf, *boundary_losses(self, quantity, 0, end)])
                    losses[at_end] = np.maximum(least, 0)
                    self._warn_of_failures(0 if quiet else int(np.isnan(least)), "value")
        return losses.reshape(values.shape)

    def warn_if_exceeded(self) -> None:
        if self.is_exceeded:
            warn(
                f"Profiling found a log-likelihood higher by {self._excess:.3g} than the fit's, so "
                "the fit is not the highest peak and its limits are unreliable. Refit with other "
                "start_params or a larger maxiter.",
                ConvergenceWarning,
            )
        self._excess = 0.0

    def _warn_of_failures(self, count: int, what: str) -> None:
        self.warn_if_exceeded()
        if count:
            warn(
                f"{count} profile {what}{'s' * (count > 1)} could not be found, and NaN is given: "
                "the likelihood could not be maximised there, or the function is not smooth and "
                "finite.",
                ConvergenceWarning,
            )

    def _limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """Each limit (b): the outermost psi at which any branch of the profile meets the cut."""
        if quantities.blend is not None:
            pairs = zip(which, roots, strict=True)
            return np.array([self._limit_of_minimum(quantities.blend, *pair) for pair in pairs])
        psi = self._limits_from_estimate(quantities, which, roots)
        for at in np.flatnonzero(np.isnan(psi)):
            psi[at] = self._limit_from_elsewhere(quantities, which[at], roots[at])
        return self._widen_to_other_branches(quantities, which, roots, psi)

    def _limits_from_estimate(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """Each limit (b) on the estimate's own branch. Steps 2 and 3 fill in any that are NaN."""
        # Step 1: the special cases. A huge critical value overrides the first two. So does the
        # boundary, even where it gives NaN and leaves the limit to the later steps.
        psi = np.full(len(which), np.nan)
        if abs(self.loglike) > _HUGE_LOGLIKE:  # So many rows make l very nearly quadratic.
            points = self.wald_points(quantities, which, roots)
            distance = np.abs(points - self.theta) / self.likelihood.steps.units(points)
            near = (distance < _WALD_DISTANCE).all(axis=1)
            psi[near] = quantities.value(points, which)[near]
        if quantities.infinite_beyond:
            psi = np.where(np.isnan(psi), self._infinite_limits(quantities, which, roots), psi)
        is_huge = np.abs(roots) > _LARGEST_ROOT
        psi[is_huge] = np.inf * roots[is_huge]
        if quantities.boundary is not None:
            for at in np.flatnonzero(~is_huge):
                psi[at] = boundary_limit(self, quantities, which[at], roots[at])

        # Step 2: Newton's method.
        rest = np.flatnonzero(np.isnan(psi) & self._suits_newton(quantities, which))
        if len(rest):
            problems = quantities, which[rest], roots[rest]
            if self.likelihood.has_corners:
                psi[rest] = limits_with_corners(self, *problems)
            else:
                psi[rest] = self.newton(*problems, self.wald_points(*problems))[0]

        # Step 3: a search in psi, for one limit at a time.
        for at in np.flatnonzero(np.isnan(psi)):
            if quantities.constraint is not None and not self.free.size:
                psi[at] = self._limit_by_constraint(quantities, which[at], roots[at])
            else:
                psi[at] = ProfileWalk(self, quantities, which[at]).limit(roots[at], self.theta)
        return psi

    def _suits_newton(self, quantities: Quantities, which: Array) -> Array | bool:
        has_corners = self.likelihood.has_corners
        if not self.free.size:
            return not (has_corners and quantities.constraint is not None)
        if has_corners or len(self.restarts):
            return False
        predictors = quantities.linear_predictors
        return ~np.any([undetermined(x[which], self.free[at]) for at, x, _ in predictors], axis=0)

    def _limit_from_elsewhere(self, quantities: Quantities, which: int, root: float) -> float:
        """Step 4: walk from another point of the region, as when the estimate has overflowed."""
        witness = self._branches.farthest_witness(quantities, which, root)
        if witness is None:
            return np.nan
        at = np.array([which])
        psi = quantities.value(witness[None], at)
        if np.isinf(psi):
            return psi[0]
        walk = ProfileWalk(self, quantities, which)
        limit = walk.limit(root, witness)
        if not np.isnan(limit):
            return limit
        (other,) = self._branches.witnesses(quantities, at, np.array([root]), psi)
        return np.nan if np.isnan(other).any() else walk.limit(root, other)

    def _widen_to_other_branches(
        self, quantities: Quantities, which: Array, roots: Array, psi: Array
    ) -> Array:
        """Move each limit outwards for as long as a point of the region is found beyond it."""
        pending = np.flatnonzero(np.isfinite(psi) & (roots != 0))
        branches = self._branches
        if quantities.bounded and len(pending):
            branches = branches.extended(quantities, which[pending], roots[pending], psi[pending])
        for _ in range(_MOST_BRANCH_TESTS):
            if not (len(pending) and len(branches.starts)):
                return psi
            witnesses = branches.witnesses(quantities, which[pending], roots[pending], psi[pending])
            too_narrow = ~np.isnan(witnesses).any(axis=1)
            pending = pending[too_narrow]
            before = psi[pending]
            for at, witness in zip(pending, witnesses[too_narrow], strict=True):
                psi[at] = ProfileWalk(self, quantities, which[at]).limit(roots[at], witness)
            # A limit that has not moved outwards is at the end of the range of f.
            is_final = (psi[pending] - before) * roots[pending] <= 0
            # A branch that rises above the fit and has no maximum is a spike at an exact row. The
            # previous limit stands, and `warn_if_exceeded` warns.
            is_final |= np.isnan(psi[pending]) & self.is_exceeded
            psi[pending[is_final]] = before[is_final]
            pending = pending[np.isfinite(psi[pending]) & ~is_final]
        psi[pending] = np.nan
        return psi

    def _limit_by_constraint(self, quantities: Quantities, which: int, root: float) -> float:
        """The limit of a f that can jump, as a quantile does where a spline's cdf is constant.

        ``quantities.constraint`` gives a smooth ``h(theta; psi)`` with the sign of
        ``psi - f(theta)``. So the upper limit of f is the psi at which the lower limit of h is 0,
        and the other way round. That psi is bracketed, and then found by Brent's method.

        Only splines have a ``constraint``, and their psi is the log of a time or of a cumulative
        hazard, or minus that. The bracket relies on this when it stops at ``_LARGEST_LOG``.
        """
        assert quantities.constraint is not None
        h = partial(quantities.constraint, which)

        @cache
        def limit_of_h(psi: float) -> float:
            return self._limits(h(psi), np.zeros(1, int), np.array([-root]))[0]

        def is_inside(psi: float) -> bool:
            """If the limit of h cannot be found, any point of the region with h = 0 will do."""
            if not np.isnan(limit_of_h(psi)):
                return limit_of_h(psi) * root < 0
            cut = root**2 / 2
            return ProfileWalk(self, h(psi), 0, acceptable_loss=cut).loss(0) < cut

        estimate = quantities.value(self.theta[None], np.array([which]))[0]
        inner = np.clip(estimate, -_LARGEST_LOG, _LARGEST_LOG)
        stride = np.sign(root)
        while is_inside(inner + stride):
            inner, stride = inner + stride, 4 * stride
            if inner * np.sign(root) > _LARGEST_LOG:
                return root * np.inf
        if not (limit_of_h(inner + stride) * root >= 0 and limit_of_h(inner) * root <= 0):
            return np.nan
        return optimize.brentq(limit_of_h, inner, inner + stride, xtol=_PSI_TOLERANCE, disp=False)

    def _limit_of_minimum(
        self, blend: Callable[[Array, Array], Quantities], which: int, root: float
    ) -> float:
        """The limit of ``f = min(f0, f1)``, which has a corner, as the Laplace's log hazard does.

        The blends ``(1 - w) f0 + w f1`` are smooth, and f is the least of them over w in [0, 1].
        So its lower limit is the lesser of those at w = 0 and 1. Its upper limit is taken as the
        least of the blends' upper limits, whose w is found on ever finer grids. By the minimax
        theorem that is exact if the values of (f0, f1) over the region form a convex set. Otherwise
        it may be too wide, but it is never too narrow.
        """
        weights = np.linspace(0, 1, 2 if root < 0 else _GRID_SIZE)
        least = np.inf
        for _ in range(1 if root < 0 else _REFINEMENTS):
            blends = blend(np.full(len(weights), which), weights)
            # A blend that does not depend on theta is its own limit.
            limits, gradient, _ = blends.derivatives(
                self.theta[None], np.arange(len(weights)), False
            )
            varies = np.flatnonzero(gradient.any(axis=1))
            limits[varies] = self._limits(blends, varies, np.full(len(varies), root))
            least = np.minimum(least, limits.min())
            best = int(limits.argmin())
            low, high = weights[max(best - 1, 0)], weights[min(best + 1, len(weights) - 1)]
            weights = np.linspace(low, high, _GRID_SIZE)
        return least

    def _infinite_limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """The limits (b) that are infinite or whose estimate is. The rest are NaN.

        No search can start where f is infinite, so its margins are profiled instead. The limit of
        f on the side of that infinity is infinite if the upper limit of any margin reaches 0.
        """
        psi = np.full(len(which), np.nan)
        end = quantities.infinite_sign * np.inf
        towards = quantities.infinite_sign * roots
        estimate_is_infinite = np.zeros(len(which), bool)
        for margin in quantities.infinite_beyond:
            value, gradient, _ = margin.derivatives(self.theta[None], which, False)
            estimate_is_infinite |= value >= 0
            # A bounded margin has no gradient at an end of its range.
            varies = (gradient.any(axis=1) | margin.bounded) & np.isfinite(value)
            psi[(value >= 0) & ((towards >= 0) | ~varies)] = end
            upper = np.flatnonzero(np.isnan(psi) & (towards > 0) & varies)
            limits = self._limits(margin, which[upper], towards[upper])
            psi[upper[limits >= 0]] = end
            # A walk may have failed only after it passed 0, so the loss at 0 can still decide.
            for at in upper[np.isnan(limits)]:
                if ProfileWalk(self, margin, which[at]).loss(0.0) < roots[at] ** 2 / 2:
                    psi[at] = end
        for at in np.flatnonzero(estimate_is_infinite & np.isnan(psi)):
            psi[at] = self._other_limit_of_infinite(quantities, which[at], roots[at])
        return psi

    def _other_limit_of_infinite(self, quantities: Quantities, which: int, root: float) -> float:
        """The far limit of an infinite estimate, which is finite if f is anywhere in the region.

        theta is moved, within the region, until each margin that was 0 or more is just below 0. The
        walk to the limit starts there.
        """
        theta = self.theta
        at = np.array([which])
        down = quantities.infinite_sign * root
        for margin in quantities.infinite_beyond:
            if not margin.value(theta[None], at)[0] >= 0:
                continue
            walk = ProfileWalk(self, margin, which, acceptable_loss=root**2 / 2)
            is_estimate = theta is self.theta
            if is_estimate:
                lower = self._limits(margin, at, np.array([down]))[0]
            else:
                lower = walk.limit(down, theta)
            if not lower < 0:
                return quantities.infinite_sign * np.inf if lower >= 0 else np.nan
            target = np.array([[max(lower / 2, -_INSIDE_MARGIN)]])
            inside = walk.maximise_at(target.item(), walk.point(theta))
            if is_estimate and (inside is None or inside.loss > walk.acceptable_loss):
                loss, (theta,) = self._branches.least_losses(margin, at[None], target)
                inside = walk.point(theta) if loss < walk.acceptable_loss else None
            if inside is None:
                return np.nan
            theta = inside.theta
        return ProfileWalk(self, quantities, which).limit(root, theta)

    def _losses(self, quantities: Quantities, which: Array, psi: Array) -> Array:
        """Maximise at each psi directly, or else by a walk. Another branch may then lose less."""
        constrained = Constrained(self.likelihood, quantities, which, psi)
        estimates = self.theta[None].repeat(len(which), axis=0)
        metric = np.broadcast_to(self.local_covariance(), (len(which), *self.covariance.shape))
        start = constrained.project(estimates, np.arange(len(which)), metric)
        best = maximise(constrained, start, tolerance=PROFILE_TOLERANCE)
        self.record_excess(best.value)
        losses = np.where(best.converged, self.loglike - best.value, np.nan)
        if which.shape[1] == 1:
            for at in np.flatnonzero(np.isnan(losses)):
                losses[at] = ProfileWalk(self, quantities, which[at, 0]).loss(psi[at, 0])
        on_other_branches = self._branches.least_losses(quantities, which, psi)[0]
        return np.where(on_other_branches < losses, on_other_branches, losses)
