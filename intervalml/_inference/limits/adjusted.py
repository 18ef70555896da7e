"""Limits from the adjusted likelihood root r*, and when to use them.

The profiler finds the point that has a given plain root r, so the search here is for the r at
which r* is the normal quantile.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.rows import LEFT, RIGHT
from ..._core.shards import InMemory
from ..._errors import warn
from ..._progress import progress
from ..analysis import Combined
from .adjusted_root import AdjustedRoot, Points, RegressionOfFits, is_positive
from .profiler import Profiler
from .request import Request

_SMALL = 10  # observations for each parameter, up to which the study finds the profile wanting
_FEW_GROUPS = 30  # with random effects. At 30 the study finds that it covers 0.93
_STATIONARY = 1e-4  # in standard errors: how far from the estimate a smooth peak may seem to be
_SETTLED = 2e-3  # a change of root so small that a straight line takes it, with an error near 1e-4
_SLOPES = 0.2, 5.0  # of r* by r, which is near 1: a secant beyond these would overshoot or crawl
_LONGEST = 1.5  # change of root in one round, beyond which the last point is no start for the next
_ROUNDS = 30  # three are usual, but a jump in r* takes bisection
_RETREATS = 4  # halvings of a step that went beyond the profile's reach
_NUMBERS = 200_000  # limits times the size of a Hessian in one batch, which bounds the memory


def is_small(combined: Combined) -> bool:
    """Whether the sample is so small that the profile's limits tend to be too narrow."""
    if combined.robust or not all(isinstance(x.data.shards, InMemory) for x in combined.analyses):
        return False
    for fit, data, *_ in combined.analyses:
        if data.grouping is not None and data.grouping.counts[0] < _FEW_GROUPS:
            return True
        # Rows that are censored alike say little.
        informative = data.tally.nobs - max(data.tally.kinds[LEFT], data.tally.kinds[RIGHT])
        if informative <= _SMALL * len(fit.solution.theta):
            return True
    return False


def small_sample_method(combined: Combined) -> str | None:
    """For a small sample "adjusted", or "calibrated" where that does not apply.

    It is None for a large sample, and where neither applies. It evaluates the likelihood once at
    most, and only of a small sample.
    """
    if not is_small(combined):
        return None
    if not obstacle(combined):
        return "adjusted"
    for _, data, *_ in combined.analyses:
        tally = data.tally
        # A fit to rows that are all censored on one side is at infinity, and so are its samples.
        is_degenerate = max(tally.kinds[LEFT], tally.kinds[RIGHT]) == tally.nobs
        has_fractions = (data.observations.times_counted % 1).any()
        if is_degenerate or has_fractions or (data.grouping and tally.studies):
            return None
    return "calibrated"


def obstacle(combined: Combined) -> str | None:
    """Why the method does not apply to a fit, and what to use. It is None if it does apply."""
    if combined.robust:
        return 'this fit has sandwich errors. Use method="wald" or method="bootstrap".'
    for _, data, *_ in combined.analyses:
        if data.shards is None:
            return 'the data were removed from this fit. Refit it, or use method="wald".'
        if not isinstance(data.shards, InMemory):
            return 'the rows of a Dask DataFrame are not in memory. Use method="profile".'
        if data.grouping is not None:
            return 'rows with random effects are not independent. Use method="calibrated".'
        if data.tally.studies:
            return 'the rows are ranges or other order statistics. Use method="calibrated".'
    if combined.free.size:
        return 'a term of this fit runs to infinity. Use method="profile".'
    likelihood = combined.likelihood()
    if likelihood.has_corners:
        return (
            "this likelihood has corners, from a Laplace's exact rows or a spline that is held "
            'level. Use method="calibrated".'
        )
    with np.errstate(all="ignore"):
        _, (score,), (hessian,) = likelihood.derivatives(combined.theta[None])
    if not (is_positive(-hessian) and score @ np.linalg.solve(-hessian, score) < _STATIONARY**2):
        return (
            "the estimate is on a boundary or a flat stretch of the likelihood, or its search did "
            'not converge. Use method="profile".'
        )
    return None


def limits(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """Each quantity's levels in turn, which are NaN if they cannot be adjusted, and notes."""
    reason = obstacle(combined)
    if reason is None and quantities.blend is not None:
        reason = 'this quantity has a corner. Use method="calibrated".'
    if reason is not None:
        raise ValueError(f'method="adjusted" does not apply: {reason}')
    profiler = Profiler.of(combined)
    regression = RegressionOfFits(combined, request.schemes(len(combined.analyses)))
    ends = list(request.roots.values())
    root = AdjustedRoot(profiler, quantities, regression)
    levels = search(root, which.repeat(len(ends)), np.tile(ends, len(which)))
    profiler.warn_if_beaten()
    if np.isinf(levels).any():
        warn(
            "The likelihood levels off before the adjusted root reaches its cut, so a limit is "
            'the end of the range, though the profile has one. Try method="calibrated".'
        )
    return levels, {"scheme": regression.scheme}


def search(root: AdjustedRoot, which: Array, wanted: Array) -> Array:
    """The level of each quantity at which r* is as wanted."""
    levels, size = np.empty(len(which)), max(2, _NUMBERS // (10 + root.peak.theta.shape[-1]) ** 2)
    for start in progress(range(0, len(which), size), "Adjusting"):
        some = slice(start, start + size)
        levels[some] = _Search(root, which[some], wanted[some]).run()
    return levels


def warn_unadjusted(count: int) -> None:
    if count:
        warn(
            f"{count} limit{'s' * (count > 1)} could not be adjusted, and the profile likelihood's "
            "own is given: the estimate or the limit is at the end of its range, or the likelihood "
            'is too irregular there. Try method="calibrated".',
            ConvergenceWarning,
        )


class _Search:
    """For the plain roots r at which r* is as wanted, by the secant method within a bracket.

    Each array has a row for each limit, and ``at`` picks some of those.
    """

    def __init__(self, root: AdjustedRoot, which: Array, wanted: Array) -> None:
        self.root, self.which, self.wanted, size = root, which, wanted, len(which)
        self.r, self.levels = wanted.copy(), np.full(size, np.nan)
        self.low, self.high = np.full(size, -np.inf), np.full(size, np.inf)
        # The last point that was reached, which is at first the peak, where r* is not known.
        self.last_r, self.last_miss = np.zeros(size), np.full(size, np.nan)
        self.last_theta = root.peak.tops(which).theta * np.ones((size, 1))
        self.heading = np.full(self.last_theta.shape, np.nan)  # theta's rate of change with r
        self.retreats = np.zeros(size, int)

    def run(self) -> Array:
        """The levels. One is infinite if its profile levels off first, and NaN if it is lost."""
        at = np.arange(len(self.which))
        for _ in range(_ROUNDS):
            start = self.last_theta[at] + (self.r - self.last_r)[at, None] * self.heading[at]
            points = self.root.at(self.which[at], self.r[at], start)
            reached = np.isfinite(points.adjusted)
            going = self._advance(at[reached], Points(*(each[reached] for each in points)))
            if not reached.all():
                going = np.r_[going, self._retreat(at[~reached], points.level[~reached])]
            at = going
            if not len(at):
                break
        return self.levels

    def _advance(self, at: Array, points: Points) -> Array:
        """Choose the next roots from the points of these. It gives the limits that go on."""
        r, miss = self.r[at], points.adjusted - self.wanted[at]
        step = r - self.last_r[at]
        secant = np.clip((miss - self.last_miss[at]) / step, *_SLOPES)
        self.heading[at] = (points.theta - self.last_theta[at]) / step[:, None]
        self.last_r[at], self.last_miss[at], self.last_theta[at] = r, miss, points.theta
        low = self.low[at] = np.where(miss < 0, r, self.low[at])
        high = self.high[at] = np.where(miss < 0, self.high[at], r)
        aim = r - np.clip(miss / np.where(np.isnan(secant), 1, secant), -_LONGEST, _LONGEST)
        self.r[at] = aim = np.where((low <= aim) & (aim <= high), aim, (low + high) / 2)
        settled = np.abs(aim - r) < _SETTLED
        self.levels[at[settled]] = (points.level + points.rate * (aim - r))[settled]
        return at[~settled]

    def _retreat(self, at: Array, levels: Array) -> Array:
        """From roots that have no r*, go halfway back. It gives the limits that go on."""
        self.r[at] = (self.r[at] + self.last_r[at]) / 2
        self.retreats[at] += 1
        has_begun, is_spent = np.isfinite(self.last_miss[at]), self.retreats[at] > _RETREATS
        endless = has_begun & is_spent & np.isinf(levels)
        self.levels[at[endless]] = levels[endless]
        return at[has_begun & ~is_spent]
