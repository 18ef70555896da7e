"""The other branches of a profile, which a search from the estimate does not meet.

Any theta that loses less than the cut proves that its own level lies within the limits. Here such
a theta is called a witness. It need be no maximum, so a search that fails can do no harm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.search.newton import maximise
from ..._core.search.restarts import loglikes, wald_limits
from .constrained import Constrained
from .peak import Peak

BETTER = 1e-4  # a saving in the loss that is more than the error of a limit
_MAXITER = 25  # a search need only get within the cut, and ten steps are usual
_TOLERANCE = 1e-7  # on its relative gain, for the same reason
_RADIUS = 1.0  # of its first step. A longer one can leap from its own branch to the estimate's
_AT_LEVEL = 1e-6  # the relative miss of a level, on its own scale, that moves no limit visibly
_DISTINCT = 3  # decimals of the log-likelihood that tell two peaks apart
_SHORT = 0.75  # of the distance to Wald's limit
_MOST_ELEMENTS = 4  # of theta whose Wald limits become starts: those that move the function most
_ACROSS = 1e-4  # a log odds ratio so near 0 that it is as likely, but whose sign is not rounding
_NARROWER = 0.003  # times a start's scale: less than most gaps between the bounds of a small sample
_SHIFTS = 4  # to a level. One is enough for a quantile, whose log is linear in the locations
_UNLIKELY = 20.0  # a loss from which no climb at so small a scale gets within a usual cut
_SHARES = 0.5 ** np.arange(8)  # of the way from the estimate to a start, of which some are near


@dataclass(frozen=True)
class Branches:
    peak: Peak
    restarts: Array  # s x k

    @cached_property
    def starts(self) -> Array:
        """The restarts, the other peaks that they lead to, and the fit with no runaway term."""
        theta, free = self.peak.theta, self.peak.free
        # In a sum such as a difference of risks, a runaway term has no slope where the fit left it.
        back = [theta - free @ (theta @ free)] if free.size else []
        return np.vstack([self.restarts, self._other_peaks(), *back])

    def _other_peaks(self) -> Array:
        if not len(self.restarts):
            return self.restarts
        members = np.zeros(len(self.restarts), int)
        best = maximise(self.peak.likelihood, self.restarts, _MAXITER, _TOLERANCE, _RADIUS, members)
        self.peak.note(best.value)
        losses = self.peak.loglike - best.value
        rounded, first = np.unique(losses.round(_DISTINCT), return_index=True)
        return best.theta[first[np.isfinite(rounded) & (rounded != 0)]]

    @cached_property
    def _losses(self) -> Array:
        return self.peak.loglike - loglikes(self.peak.likelihood, self.starts)

    def of_function(
        self, quantities: Quantities, which: Array, roots: Array, levels: Array
    ) -> Branches:
        """With more starts, if a function levels off. It may rise again on another branch."""
        theta, covariance = self.peak.theta, self.peak.covariance
        value, gradient, errors = self.peak.wald(quantities, which)
        is_short = _is_short(levels - value, roots * errors)
        if not is_short.any():
            return self
        shares = np.abs(gradient[is_short] / errors[is_short, None]).max(axis=0)
        chosen = np.argsort(-shares * np.sqrt(covariance.diagonal()))[:_MOST_ELEMENTS]
        more = wald_limits(theta, covariance, np.abs(roots).max(), chosen)
        return Branches(self.peak, np.vstack([self.restarts, more]))

    def held(self, quantities: Quantities, which: Array, levels: Array) -> tuple[Array, Array]:
        """The least loss (b) that any start leads to, and its theta (b x k), with levels held.

        ``which`` and ``levels`` are as in `Constrained`.
        """
        size, count = len(which), len(self.starts)
        if not count:
            return np.full(size, np.inf), np.full((size, len(self.peak.theta)), np.nan)
        constrained = Constrained(
            self.peak.likelihood, quantities, which.repeat(count, 0), levels.repeat(count, 0)
        )
        every = np.arange(size * count)
        start = constrained.project(np.tile(self.starts, (size, 1)), every)
        narrow, at = self._narrowed(constrained)
        start, every = np.vstack([start, narrow]), np.r_[every, at]
        best = maximise(constrained, start, _MAXITER, _TOLERANCE, _RADIUS, every)
        self.peak.note(best.value)
        # Beside an sd of 0 its log is so steep that any level seems to be within rounding.
        allowed = _AT_LEVEL * (1 + np.abs(constrained.level[every]).sum(axis=1))
        is_held = (constrained.miss(best.theta, every) < allowed) & ~np.isnan(best.value)
        losses = np.where(is_held, self.peak.loglike - best.value, np.inf)
        order = np.lexsort((losses, every // count))
        least = order[np.unique(every[order] // count, return_index=True)[1]]
        return losses[least], best.theta[least]

    def _narrowed(self, constrained: Constrained) -> tuple[Array, Array]:
        """For each level, the likeliest start with a far smaller scale, and its problem's number.

        If the rows' bounds allow a scale of 0, the likelihood nears a step function of the location
        there, and each step is a branch. Otherwise no such start is likely, and none is given.
        """
        steps, count = self.peak.likelihood.steps, len(self.starts)
        every = np.arange(len(constrained.which))
        if not steps.shift.any():
            return self.starts[:0], every[:0]
        start = np.tile(steps.rescale(self.starts, _NARROWER), (len(every) // count, 1))
        shift = np.broadcast_to(steps.shift, (len(every), *steps.shift.shape))
        start = constrained.project(start, every, shift, _SHIFTS)
        losses = self.peak.loglike - loglikes(self.peak.likelihood, start)
        at = losses.reshape(-1, count).argmin(axis=1) + every[::count]
        at = at[losses[at] < _UNLIKELY]
        return start[at], at

    def witnesses(self, quantities: Quantities, which: Array, roots: Array, levels: Array) -> Array:
        """For each limit that is too narrow, a witness at its level or beyond. Otherwise NaN."""
        found = np.full((len(which), len(self.peak.theta)), np.nan)
        room = roots**2 / 2 - BETTER - self.peak.likelihood.noise
        losses, theta = self.held(quantities, which[:, None], levels[:, None])
        found[losses < room] = theta[losses < room]
        some = self._may_change_sign(quantities, which, roots, levels)
        if quantities.same_sign is not None and len(some):
            # A difference of two risks nears 0 as both vanish, but their odds ratio can cross 1.
            home = Branches(self.peak, self.peak.theta[None])
            across = _ACROSS * np.sign(roots[some, None])
            losses, theta = home.held(quantities.same_sign, which[some, None], across)
            found[some[losses < room[some]]] = theta[losses < room[some]]
        # A confidence region may be in several pieces, each around a peak of its own.
        # A start may also be a witness as it stands, which holding it at the level would spoil.
        for other, loss in zip(self.starts, self._losses, strict=True):
            value = quantities.value(np.tile(other, (len(which), 1)), which)
            is_beyond = (loss < room) & ((value - levels) * roots > 0)
            found[is_beyond], levels = other, np.where(is_beyond, value, levels)
        return found

    def _may_change_sign(
        self, quantities: Quantities, which: Array, roots: Array, levels: Array
    ) -> Array:
        """The positions of the limits that have levelled off before they reach 0."""
        some = np.flatnonzero(levels * roots <= 0)
        if quantities.same_sign is None or not len(some):
            return some[:0]
        value, _, errors = self.peak.wald(quantities, which[some])
        return some[_is_short(levels[some] - value, roots[some] * errors)]

    def farthest(self, quantities: Quantities, which: int, root: float) -> Array | None:
        """Of the witnesses on some straight lines from the estimate, that which is farthest out."""
        theta = self.peak.theta
        ends = np.vstack([self.starts, wald_limits(theta, self.peak.covariance, abs(root))])
        points = (theta + _SHARES[:, None, None] * (ends - theta)).reshape(-1, len(theta))
        points = points[self.peak.loglike - loglikes(self.peak.likelihood, points) < root**2 / 2]
        if not len(points):
            return None
        outward = np.sign(root) * quantities.value(points, np.full(len(points), which))
        return points[np.nanargmax(outward)] if (outward > -np.inf).any() else None


def _is_short(distances: Array, by_wald: Array) -> Array:
    """Whether each limit is far short of Wald's, as it is where its function levels off."""
    return np.abs(distances) < _SHORT * np.abs(by_wald)
