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
from .adjusted_root import AdjustedRoot, is_positive
from .request import Request

_SMALL = 10  # observations for each parameter, up to which the study finds the profile wanting
_STATIONARY = 1e-4  # in standard errors: how far from the estimate a smooth peak may seem to be
_SETTLED = 2e-3  # a change of root so small that a straight line takes it, with an error near 1e-4
_SLOPES = 0.2, 5.0  # of r* by r, which is near 1: a secant beyond these would overshoot or crawl
_LONGEST = 1.5  # change of root in one round, beyond which the last point is no start for the next
_ROUNDS = 30  # three are usual, but a jump in r* takes bisection
_RETREATS = 4  # halvings of a step that went beyond the profile's reach
_NUMBERS = 200_000  # limits times the size of a Hessian in one batch, which bounds the memory


def small_sample_method(combined: Combined) -> str | None:
    """For a small sample "adjusted", or "calibrated" where that does not apply.

    It is None for a large sample, and where neither applies. It evaluates the likelihood once at
    most, and only of a small sample.
    """
    if combined.robust or not all(isinstance(x.data.shards, InMemory) for x in combined.analyses):
        return None
    for fit, data, *_ in combined.analyses:
        # Rows that are censored alike say little.
        informative = data.tally.nobs - max(data.tally.kinds[LEFT], data.tally.kinds[RIGHT])
        if informative <= _SMALL * len(fit.solution.theta):
            return "calibrated" if obstacle(combined) else "adjusted"
    return None


def obstacle(combined: Combined) -> str | None:
    """Why the method does not apply to a fit, and what to use. It is None if it does apply."""
    if combined.robust:
        return 'this fit has sandwich errors. Use method="wald" or method="bootstrap".'
    for _, data, *_ in combined.analyses:
        if data.shards is None:
            return 'the data were removed from this fit. Refit it, or use method="wald".'
        if not isinstance(data.shards, InMemory):
            return 'the rows of a Dask DataFrame are not in memory. Use method="profile".'
        if data.tally.studies:
            return 'the rows are ranges or other order statistics. Use method="calibrated".'
    if combined.free.size:
        return 'a term of this fit runs to infinity. Use method="profile".'
    likelihood = combined.likelihood()
    if likelihood.has_corners:
        return 'exact or narrow rows give this likelihood corners. Use method="calibrated".'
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
    root = AdjustedRoot(combined, quantities, request.schemes(len(combined.analyses)))
    ends = list(request.roots.values())
    which, wanted = which.repeat(len(ends)), np.tile(ends, len(which))
    levels, size = np.empty(len(which)), max(2, _NUMBERS // (10 + len(combined.theta)) ** 2)
    for start in progress(range(0, len(which), size), "Adjusting"):
        batch = slice(start, start + size)
        levels[batch] = _solve(root, which[batch], wanted[batch])
    root.profiler.warn_if_beaten()
    return levels, {"scheme": root.scheme}


def warn_unadjusted(count: int) -> None:
    if count:
        warn(
            f"{count} limit{'s' * (count > 1)} could not be adjusted, and the profile likelihood's "
            "own is given: the estimate or the limit is at the end of its range, or the likelihood "
            'is too irregular there. Try method="calibrated".',
            ConvergenceWarning,
        )


def _solve(root: AdjustedRoot, which: Array, wanted: Array) -> Array:
    """The level of each quantity at which r* is as wanted, by the secant method in r."""
    size = len(which)
    found, active, r = np.full(size, np.nan), np.arange(size), wanted.copy()
    # The last point that was reached, and how r* and theta change with r there.
    last_r, last_miss = np.zeros(size), np.full(size, np.nan)
    last_theta = np.tile(root.profiler.theta, (size, 1))
    slope, heading = np.ones(size), np.full(last_theta.shape, np.nan)
    low, high, retreats = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
    for _ in range(_ROUNDS):
        step = r - last_r
        start = last_theta + step[:, None] * heading
        points = root.at(which[active], r[active], start[active])
        reached = np.isfinite(points.adjusted)

        at, miss = active[reached], (points.adjusted - wanted[active])[reached]
        secant = np.clip((miss - last_miss[at]) / step[at], *_SLOPES)
        slope[at] = np.where(np.isnan(secant), 1, secant)
        heading[at] = (points.theta[reached] - last_theta[at]) / step[at, None]
        last_r[at], last_miss[at], last_theta[at] = r[at], miss, points.theta[reached]
        low[at], high[at] = np.where(miss < 0, [r[at], high[at]], [low[at], r[at]])
        aim = r[at] - np.clip(miss / slope[at], -_LONGEST, _LONGEST)
        r[at] = np.where((low[at] <= aim) & (aim <= high[at]), aim, (low[at] + high[at]) / 2)
        change = r[at] - last_r[at]
        settled = np.abs(change) < _SETTLED
        found[at[settled]] = (points.level[reached] + points.rate[reached] * change)[settled]

        lost, has_none = active[~reached], np.isinf(points.level[~reached])
        can_retreat = np.isfinite(last_miss[lost])
        r[lost], retreats[lost] = (r[lost] + last_r[lost]) / 2, retreats[lost] + 1
        gives_up = ~can_retreat | (retreats[lost] > _RETREATS)
        endless = gives_up & can_retreat & has_none  # the profile levels off before r* gets there
        found[lost[endless]] = points.level[~reached][endless]

        active = np.r_[at[~settled], lost[~gives_up]]
        if not len(active):
            break
    return found
