"""The other branches of a profile, which a search from the estimate does not meet.

Under ``f(theta) = psi`` the log-likelihood may have several local maxima. A *branch* is the path of
one of them as psi moves, and the profile is the highest branch at each psi. Any theta with::

    l(theta_hat) - l(theta) < cut

proves that ``f(theta)`` lies within the limits. It is called a *witness* here, and one at or beyond
a limit shows that the limit is too narrow. A witness need not be a maximum, so the searches for one
can be short, and one that fails does no harm.

One kind of branch needs a search of its own. A difference of two risks, or of other positive
quantities, flattens out towards 0 as both vanish, so a walk never sees it change sign.
``Quantities.same_sign`` is then their log odds ratio, or log ratio. It has the sign of the
difference but does not flatten out, so a witness is sought where it is just past 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._core.arrays import Array
from ...._core.likelihoods.protocol import Likelihood
from ...._core.quantity import Quantities
from ...._core.search.newton import Objective, Optimum, maximise
from ...._core.search.restarts import loglikes, wald_limits
from ...._core.search.rough import Starts, nearer
from .constrained import Constrained
from .maximum import Maximum

WITNESS_SLACK = 1e-4  # A loss this far below the cut is not explained by the error of a limit.
# A search need only get within the cut, which usually takes ten iterations.
_MAXITER = 25
_TOLERANCE = 1e-7
_RADIUS = 1.0  # A longer first step could jump from the start's own branch to the estimate's.
_VIOLATION = 1e-6  # A relative error in psi that is this small moves no limit visibly.
# Another piece of the region may begin farther out than a limit. So a witness is sought so far
# beyond the limit, in units of its distance from the estimate.
_BEYOND = 0.0, 0.5, 1.0
_DECIMALS = 3  # Local maxima are distinct if their log-likelihoods differ to so many decimals.
# A limit within this fraction of Wald's distance suggests that f flattens out.
_SHORT_OF_WALD = 0.75
_MOST_PARAMETERS = 4  # Extra starts vary only so many parameters: those that affect f most.
# This value of ``same_sign`` is as likely as 0, but its sign is not rounding error.
_JUST_PAST_ZERO = 1e-4
# A scale times this is less than most gaps between the bounds of a small sample.
_SCALE_FACTOR = 0.003
_SHIFT_MAXITER = 4  # One shift is enough for a quantile, whose log is linear in the locations.
_HOPELESS_LOSS = 20.0  # From this loss, no search at so small a scale gets within a usual cut.
# Points are tried at these fractions of the way from the estimate to a start, so some are near.
_FRACTIONS = 0.5 ** np.arange(8)


def _search(objective: Objective, starts: Array, problems: Array) -> Optimum:
    return maximise(objective, starts, _MAXITER, _TOLERANCE, _RADIUS, problems)


@dataclass(frozen=True)
class Branches:
    maximum: Maximum
    restarts: Array  # s x k: the thetas that the caller suggests, from which `starts` is made

    @cached_property
    def starts(self) -> Array:
        """Every theta from which a witness is sought.

        They are the restarts, the local maxima that those lead to, and the estimate without its
        part in the free directions.
        """
        theta = self.maximum.theta
        free = self.maximum.free
        # Where the fit left it, a coefficient that runs away has no effect on a quantity such as a
        # probability. So one start puts such coefficients back to 0.
        finite_part = [theta - free @ (theta @ free)] if free.size else []
        return np.vstack([self.restarts, self._other_maxima(), *finite_part])

    def _other_maxima(self) -> Array:
        if not len(self.restarts):
            return self.restarts
        likelihood = self.maximum.likelihood
        starts = Starts(self.restarts, np.zeros(len(self.restarts), int))
        best = _search(likelihood, *nearer(starts, likelihood.rougher(), _search)[:2])
        self.maximum.record_excess(best.value)
        losses = self.maximum.loglike - best.value
        distinct, first = np.unique(losses.round(_DECIMALS), return_index=True)
        return best.theta[first[np.isfinite(distinct) & (distinct != 0)]]

    def _losses(self, theta: Array) -> Array:
        return self.maximum.loglike - loglikes(self.maximum.likelihood, theta)

    @cached_property
    def _start_losses(self) -> Array:
        return self._losses(self.starts)

    def extended(self, quantities: Quantities, which: Array, roots: Array, psi: Array) -> Branches:
        """With more starts if f flattens out before a limit, since it may rise again elsewhere."""
        theta = self.maximum.theta
        covariance = self.maximum.covariance
        estimate, gradient, se = self.maximum.wald(quantities, which)
        is_short = _is_short_of_wald(psi - estimate, roots * se)
        if not is_short.any():
            return self
        influence = np.abs(gradient[is_short] / se[is_short, None]).max(axis=0)
        chosen = np.argsort(-influence * np.sqrt(covariance.diagonal()))[:_MOST_PARAMETERS]
        more = wald_limits(theta, covariance, np.abs(roots).max(), chosen)
        return Branches(self.maximum, np.vstack([self.restarts, more]))

    def least_losses(self, quantities: Quantities, which: Array, psi: Array) -> tuple[Array, Array]:
        """Maximise at each psi from every start, and give the least loss (b) and its theta (b x k).

        ``which`` and ``psi`` are as in `Constrained`.
        """
        likelihood = self.maximum.likelihood
        losses, theta = self._least_losses(likelihood, quantities, which, psi)
        # Some peaks are so narrow that a search slips off them, unless it is held there.
        if (held := likelihood.held_on_branches()) is not None:
            when_held, their_theta = self._least_losses(held, quantities, which, psi)
            theta[when_held < losses] = their_theta[when_held < losses]
            losses = np.minimum(losses, when_held)
        return losses, theta

    def _least_losses(
        self, likelihood: Likelihood, quantities: Quantities, which: Array, psi: Array
    ) -> tuple[Array, Array]:
        maximum = self.maximum
        size = len(which)
        n_starts = len(self.starts)
        if not n_starts:
            return np.full(size, np.inf), np.full((size, len(maximum.theta)), np.nan)
        constrained = Constrained(
            likelihood, quantities, which.repeat(n_starts, 0), psi.repeat(n_starts, 0)
        )
        problems = np.arange(size * n_starts)
        starts = constrained.project(np.tile(self.starts, (size, 1)), problems)
        more_starts, more_problems = self._small_scale_starts(constrained)
        every = Starts(np.vstack([starts, more_starts]), np.r_[problems, more_problems])
        roughs = [replace(constrained, likelihood=each) for each in likelihood.rougher()]
        starts, problems, _ = nearer(every, roughs, _search, alike=n_starts)
        best = _search(constrained, starts, problems)
        maximum.record_excess(best.value)
        # Near an sd of 0, its log is so steep that `Constrained` takes any psi to be attained.
        allowed = _VIOLATION * (1 + np.abs(constrained.psi[problems]).sum(axis=1))
        feasible = (constrained.violation(best.theta, problems) < allowed) & ~np.isnan(best.value)
        losses = np.where(feasible, maximum.loglike - best.value, np.inf)
        order = np.lexsort((losses, problems // n_starts))
        least = order[np.unique(problems[order] // n_starts, return_index=True)[1]]
        return losses[least], best.theta[least]

    def _small_scale_starts(self, constrained: Constrained) -> tuple[Array, Array]:
        """For each psi, the likeliest start with a far smaller scale, and its problem's number.

        Near a scale of 0, l is almost a step function of the location (see `profiler`), and each
        step is a branch. If the rows rule out so small a scale, no such start is likely, and none
        is given.
        """
        steps = self.maximum.likelihood.steps
        n_starts = len(self.starts)
        problems = np.arange(len(constrained.which))
        if not steps.in_scale.any():
            return self.starts[:0], problems[:0]
        starts = np.tile(steps.rescale(self.starts, _SCALE_FACTOR), (len(problems) // n_starts, 1))
        locations_only = np.broadcast_to(steps.shift, (len(problems), *steps.shift.shape))
        starts = constrained.project(starts, problems, locations_only, _SHIFT_MAXITER)
        losses = self._losses(starts)
        chosen = losses.reshape(-1, n_starts).argmin(axis=1) + problems[::n_starts]
        chosen = chosen[losses[chosen] < _HOPELESS_LOSS]
        return starts[chosen], chosen

    def witnesses(self, quantities: Quantities, which: Array, roots: Array, psi: Array) -> Array:
        """A witness (b x k) at or beyond each limit psi, or NaN where none is found."""
        found = np.full((len(which), len(self.maximum.theta)), np.nan)
        allowed = roots**2 / 2 - WITNESS_SLACK - self.maximum.likelihood.noise
        distance = psi - quantities.value(self.maximum.theta[None], which)
        tried = psi + np.outer(_BEYOND, np.nan_to_num(distance, posinf=0, neginf=0))
        problems = np.tile(which, len(tried))[:, None], tried.reshape(-1, 1)
        by_try = (np.split(x, len(tried)) for x in self.least_losses(quantities, *problems))
        for loss, point in zip(*by_try, strict=True):
            found[loss < allowed] = point[loss < allowed]

        # A difference that has flattened out towards 0 may have the other sign on another branch.
        some = self._may_change_sign(quantities, which, roots, psi)
        if quantities.same_sign is not None and len(some):
            own = Branches(self.maximum, self.maximum.theta[None])
            past_zero = _JUST_PAST_ZERO * np.sign(roots[some, None])
            losses, theta = own.least_losses(quantities.same_sign, which[some, None], past_zero)
            found[some[losses < allowed[some]]] = theta[losses < allowed[some]]

        # The confidence region may be in several pieces, each around a local maximum. So a start
        # can be a witness as it stands, even if no point between it and the limit is one.
        for start, loss in zip(self.starts, self._start_losses, strict=True):
            value = quantities.value(np.tile(start, (len(which), 1)), which)
            is_beyond = (loss < allowed) & ((value - psi) * roots > 0)
            found[is_beyond] = start
            psi = np.where(is_beyond, value, psi)
        return found

    def _may_change_sign(
        self, quantities: Quantities, which: Array, roots: Array, psi: Array
    ) -> Array:
        """The positions of the limits at which f has flattened out on its way towards 0."""
        some = np.flatnonzero(psi * roots <= 0)
        if quantities.same_sign is None or not len(some):
            return some[:0]
        estimate, _, se = self.maximum.wald(quantities, which[some])
        return some[_is_short_of_wald(psi[some] - estimate, roots[some] * se)]

    def farthest_witness(self, quantities: Quantities, which: int, root: float) -> Array | None:
        """The witness with the most extreme f, on some straight lines from the estimate."""
        theta = self.maximum.theta
        ends = np.vstack([self.starts, wald_limits(theta, self.maximum.covariance, abs(root))])
        points = (theta + _FRACTIONS[:, None, None] * (ends - theta)).reshape(-1, len(theta))
        points = points[self._losses(points) < root**2 / 2]
        if not len(points):
            return None
        outward = np.sign(root) * quantities.value(points, np.full(len(points), which))
        return points[np.nanargmax(outward)] if (outward > -np.inf).any() else None


def _is_short_of_wald(distances: Array, wald_distances: Array) -> Array:
    """Whether each limit is much nearer to the estimate than Wald's is."""
    return np.abs(distances) < _SHORT_OF_WALD * np.abs(wald_distances)
