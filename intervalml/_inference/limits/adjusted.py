"""Limits from the adjusted likelihood root r* (see `adjusted_root`), and when to use them.

A limit is the psi at which ``r*(psi) = z``, the normal critical value. The profiler can find the
psi that has any given unadjusted root r. So the equation is solved for r, starting from ``r = z``.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import MAX_COLUMNS, Array
from ..._core.compact.algebra import times
from ..._core.quantity import Quantities
from ..._core.rows import LEFT, RIGHT
from ..._core.search.newton import whiten
from ..._core.shards import InMemory
from ..._errors import warn
from ..._progress import progress
from ..analysis import Combined
from .adjusted_root import AdjustedRoot, Points, RegressionOfFits
from .profiler import Profiler
from .request import Request

# In the coverage study, profile limits are too narrow with up to so many observations for each
# parameter. With random effects, they cover 0.93 at so many groups.
_SMALL = 10
_FEW_GROUPS = 30
_STATIONARY = 1e-4  # At a smooth maximum, Newton's step is shorter than so many standard errors.
_TOLERANCE = 2e-3  # A smaller change in r is made by linear extrapolation, with an error near 1e-4.
_SLOPES = 0.2, 5.0  # The slope of r* by r is near 1. A secant beyond these overshoots or crawls.
_LONGEST_STEP = 1.5  # After a greater change in r, the last point is a poor start for the next.
_MAXITER = 30  # Three iterations are usual, but a jump in r* needs bisection.
_MOST_HALVINGS = 4  # A step to an r that the profile does not attain is halved at most so often.
_MOST_ELEMENTS = 200_000  # The Hessians of one batch have about so many, which bounds the memory.


def is_small(combined: Combined) -> bool:
    """Whether the sample is so small that the profile's limits tend to be too narrow."""
    if combined.robust or not all(isinstance(x.data.shards, InMemory) for x in combined.analyses):
        return False
    for fit, data, *_ in combined.analyses:
        if data.grouping is not None and data.grouping.counts[0] < _FEW_GROUPS:
            return True
        if data.tally.informative <= _SMALL * fit.df:
            return True
    return False


def small_sample_method(combined: Combined) -> str | None:
    """For a small sample "adjusted", or "calibrated" where that does not apply.

    It is None for a large sample, and where neither applies. It evaluates the likelihood once at
    most, and only of a small sample.
    """
    if not (is_small(combined) and all(x.fit.model.is_parametric for x in combined.analyses)):
        return None
    if not obstacle(combined):
        return "adjusted"
    for analysis in combined.analyses:
        tally = analysis.data.tally
        # A fit to rows that are all censored on one side is at infinity, and so are its samples.
        is_degenerate = max(tally.kinds[LEFT], tally.kinds[RIGHT]) == tally.nobs
        has_fractions = (analysis.data.observations.times_counted % 1).any()
        if is_degenerate or has_fractions or not analysis.can_simulate:
            return None
    return "calibrated"


def obstacle(combined: Combined) -> str | None:
    """Why the method does not apply to a fit, and what to use. It is None if it does apply."""
    if combined.robust:
        return f"this fit has sandwich errors. Use {combined.robust_methods}."
    for _, data, *_ in combined.analyses:
        if data.shards is None:
            return 'the data were removed from this fit. Refit it, or use method="wald".'
        if not isinstance(data.shards, InMemory):
            return 'the rows of a Dask DataFrame are not in memory. Use method="profile".'
        if data.penalised:
            return 'this fit has a penalty. Use method="profile".'
        if data.grouping is not None:
            return 'rows with random effects are not independent. Use method="calibrated".'
        if data.tally.delays:
            return 'the rows are delays. Use method="profile".'
        if data.tally.studies:
            return 'the rows are ranges or other order statistics. Use method="calibrated".'
    if any(analysis.fit.has("threshold") for analysis in combined.analyses):
        return 'an estimated threshold is not regular. Use method="profile".'
    if len(combined.theta) > MAX_COLUMNS:
        return f'this fit has over {MAX_COLUMNS:,} parameters. Use method="calibrated".'
    if combined.free.size:
        return 'a term of this fit runs to infinity. Use method="profile".'
    likelihood = combined.likelihood()
    if likelihood.has_corners:
        return (
            "this likelihood has corners, from a Laplace's exact rows or a spline that is held "
            'level. Use method="calibrated".'
        )
    with np.errstate(all="ignore"):
        _, score, hessian = likelihood.local(combined.theta[None], np.zeros(1, int))
        axes, is_concave = whiten(np.nan_to_num(-hessian))
        step = np.linalg.norm(times(score, axes))
    if not (is_concave and np.isfinite(hessian.sum()) and step < _STATIONARY):
        return (
            "the estimate is on a boundary or a flat stretch of the likelihood, or its search did "
            'not converge. Use method="profile".'
        )
    return None


def limits(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """Each quantity's limits in turn, which are NaN if they cannot be adjusted, and notes."""
    profiler, root, scheme = _adjusted_root(combined, quantities, request)
    critical = list(request.roots.values())
    psi = search(root, which.repeat(len(critical)), np.tile(critical, len(which)))
    profiler.warn_if_exceeded()
    if np.isinf(psi).any():
        warn(
            "The likelihood levels off before the adjusted root reaches its cut, so a limit is "
            'the end of the range, though the profile has one. Try method="calibrated".'
        )
    return psi, {"scheme": scheme}


def deviates(
    combined: Combined, quantities: Quantities, which: Array, r: Array, request: Request
) -> Array:
    """r* at the point of each quantity's profile that has the root r, or NaN if there is none."""
    root = _adjusted_root(combined, quantities, request)[1]
    return root.at(which, r, np.full((len(r), len(combined.theta)), np.nan)).adjusted


def _adjusted_root(
    combined: Combined, quantities: Quantities, request: Request
) -> tuple[Profiler, AdjustedRoot, str]:
    """With its profiler, and the name of the scheme."""
    reason = obstacle(combined)
    if reason is None and quantities.blend is not None:
        reason = 'this quantity has a corner. Use method="calibrated".'
    if reason is not None:
        raise ValueError(f'method="adjusted" does not apply: {reason}')
    profiler = Profiler.of(combined)
    regression = RegressionOfFits(combined, request.schemes(len(combined.analyses)))
    return profiler, AdjustedRoot(profiler, quantities, regression), regression.scheme


def search(root: AdjustedRoot, which: Array, critical: Array) -> Array:
    """The psi of each quantity at which r* equals its critical value."""
    psi = np.empty(len(which))
    size = max(2, _MOST_ELEMENTS // (10 + root.maximum.theta.shape[-1]) ** 2)
    for start in progress(range(0, len(which), size), "Adjusting"):
        some = slice(start, start + size)
        psi[some] = _Search(root, which[some], critical[some]).run()
    return psi


def warn_unadjusted(count: int) -> None:
    if count:
        warn(
            f"{count} limit{'s' * (count > 1)} could not be adjusted, and the profile likelihood's "
            "own is given: the estimate or the limit is at the end of its range, or the likelihood "
            'is too irregular there. Try method="calibrated".',
            ConvergenceWarning,
        )


class _Search:
    """Solves ``r*(r) = critical`` by the secant method, within a bracket.

    Each array has a row for each limit, and ``at`` picks some of those.
    """

    def __init__(self, root: AdjustedRoot, which: Array, critical: Array) -> None:
        size = len(which)
        self.root = root
        self.which = which
        self.critical = critical
        self.r = critical.copy()
        self.psi = np.full(size, np.nan)
        self.low, self.high = np.full(size, -np.inf), np.full(size, np.inf)
        # The last point that was reached is at first the estimate, where r* is not known.
        self.last_r = np.zeros(size)
        self.last_error = np.full(size, np.nan)  # r* less the critical value
        self.last_theta = root.maximum.maxima(which).theta * np.ones((size, 1))
        self.dtheta_dr = np.full(self.last_theta.shape, np.nan)
        self.halvings = np.zeros(size, int)

    def run(self) -> Array:
        """The limits. One is infinite if its profile flattens out first, and NaN on failure."""
        at = np.arange(len(self.which))
        for _ in range(_MAXITER):
            start = self.last_theta[at] + (self.r - self.last_r)[at, None] * self.dtheta_dr[at]
            points = self.root.at(self.which[at], self.r[at], start)
            reached = np.isfinite(points.adjusted)
            going = self._secant_step(at[reached], Points(*(each[reached] for each in points)))
            if not reached.all():
                going = np.r_[going, self._halve_step(at[~reached], points.psi[~reached])]
            at = going
            if not len(at):
                break
        return self.psi

    def _secant_step(self, at: Array, points: Points) -> Array:
        """Choose each next r. It gives the positions of the limits that have not converged."""
        r = self.r[at]
        error = points.adjusted - self.critical[at]
        step = r - self.last_r[at]
        secant = np.clip((error - self.last_error[at]) / step, *_SLOPES)
        self.dtheta_dr[at] = (points.theta - self.last_theta[at]) / step[:, None]
        self.last_r[at], self.last_error[at], self.last_theta[at] = r, error, points.theta
        low = self.low[at] = np.where(error < 0, r, self.low[at])
        high = self.high[at] = np.where(error < 0, self.high[at], r)
        slope = np.where(np.isnan(secant), 1, secant)
        next_r = r - np.clip(error / slope, -_LONGEST_STEP, _LONGEST_STEP)
        next_r = np.where((low <= next_r) & (next_r <= high), next_r, (low + high) / 2)
        self.r[at] = next_r
        converged = np.abs(next_r - r) < _TOLERANCE
        self.psi[at[converged]] = (points.psi + points.dpsi_dr * (next_r - r))[converged]
        return at[~converged]

    def _halve_step(self, at: Array, psi: Array) -> Array:
        """Go halfway back from each r that has no r*. It gives the positions to try again."""
        self.r[at] = (self.r[at] + self.last_r[at]) / 2
        self.halvings[at] += 1
        has_begun = np.isfinite(self.last_error[at])
        gives_up = self.halvings[at] > _MOST_HALVINGS
        unbounded = has_begun & gives_up & np.isinf(psi)
        self.psi[at[unbounded]] = psi[unbounded]
        return at[has_begun & ~gives_up]
