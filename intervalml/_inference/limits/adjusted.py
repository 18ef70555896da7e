"""Limits from the adjusted likelihood root (Skovgaard, 1996).

With ``r`` the signed root of the likelihood ratio, ``r* = r + log(u / r) / r`` is far nearer to
standard normal. The profiler finds the point that has a given ``r``, so the search here is for
the ``r`` at which ``r*`` is the normal quantile.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.likelihoods.joint import block_diagonal
from ..._core.quantity import Quantities
from ..._core.rows import LEFT, RIGHT
from ..._core.shards import InMemory
from ..._errors import warn
from ..analysis import Combined
from .constrained import is_curved, local_quantity
from .covariances import ScoreCovariances
from .profiler import Profiler
from .request import Request

_SMALL = 10  # observations for each parameter, up to which the study finds the profile wanting
_STATIONARY = 1e-4  # in standard errors: how far from the estimate a smooth peak may seem to be
_INFORMATIVE = 1e-8  # the least share of the observed information that a scheme must give
_NEAR_ZERO = 0.1  # within this root the correction is nearly 0 / 0, and is interpolated
_SETTLED = 2e-3  # a change of root so small that a straight line takes it, with an error near 1e-5
_SLOPES = 0.2, 5.0  # of r* by r, which is near 1: a secant beyond these would overshoot or crawl
_ROUNDS = 25  # three or four are usual
_RETREATS = 4  # halvings of a step that went beyond the profile's reach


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
    is_peak = np.isfinite(hessian).all() and _is_positive(-hessian)
    if not (is_peak and score @ np.linalg.solve(-hessian, score) < _STATIONARY**2):
        return (
            "the estimate is on a boundary or a flat stretch of the likelihood, or its search did "
            'not converge. Use method="profile".'
        )
    return None


def _is_positive(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def limits(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """The levels (quantities x wanted ends), and notes. A level is NaN if it cannot be adjusted."""
    reason = obstacle(combined)
    if reason is None and quantities.blend is not None:
        reason = 'this quantity has a corner. Use method="calibrated".'
    if reason is not None:
        raise ValueError(f'method="adjusted" does not apply: {reason}')
    root = _AdjustedRoot(combined, quantities, request)
    wanted = np.array(list(request.roots.values()))
    levels = root.solve(which.repeat(len(wanted)), np.tile(wanted, len(which)))
    names = dict.fromkeys(each.space.scheme.name for each in root.covariances)
    return levels.reshape(len(which), len(wanted)), {"scheme": "; ".join(names)}


def warn_unadjusted(count: int) -> None:
    if count:
        warn(
            f"{count} limit{'s' * (count > 1)} could not be adjusted, and the profile likelihood's "
            "own is given: the estimate or the limit is at the end of its range, or the likelihood "
            'is too irregular there. Try method="calibrated".',
            ConvergenceWarning,
        )


class _AdjustedRoot:
    def __init__(self, combined: Combined, quantities: Quantities, request: Request) -> None:
        self.profiler, self.quantities = Profiler.of(combined), quantities
        analyses = combined.analyses
        self.covariances = [
            ScoreCovariances(each.fit, each.data.observations, stated)
            for each, stated in zip(analyses, request.schemes(len(analyses)), strict=True)
        ]
        self.observed = -self.profiler.likelihood.derivatives(combined.theta[None])[2][0]

    def solve(self, which: Array, wanted: Array) -> Array:
        """The level of each quantity at which r* is as wanted, by the secant method in r."""
        found, active = np.full(len(which), np.nan), np.arange(len(which))
        root, slope, retreats = wanted.copy(), np.ones(len(which)), np.zeros(len(which))
        last_root, last_miss = np.full((2, len(which)), np.nan)
        last_theta = np.full((len(which), len(self.observed)), np.nan)
        for _ in range(_ROUNDS):
            if not len(active):
                break
            at = active
            level, theta, correction, rate = self._evaluate(which[at], root[at], last_theta[at])
            miss = root[at] + correction - wanted[at]
            secant = (miss - last_miss[at]) / (root[at] - last_root[at])
            slope[at] = np.where(np.isnan(secant), slope[at], np.clip(secant, *_SLOPES))
            change, failed = -miss / slope[at], ~np.isfinite(miss)
            settled = (np.abs(change) < _SETTLED) & (np.isfinite(secant) | (np.abs(change) < 1e-5))
            found[at[settled]] = (level + rate * change)[settled]
            good, bad = at[~failed], at[failed]
            last_root[good], last_miss[good] = root[good], miss[~failed]
            last_theta[good] = theta[~failed]
            root[good] += change[~failed]
            root[bad] = (root[bad] + last_root[bad]) / 2
            retreats[bad] += 1
            hopeless = failed & (np.isnan(root[at]) | (retreats[at] > _RETREATS))
            endless = hopeless & np.isinf(level) & np.isfinite(root[at])
            found[at[endless]] = level[endless]
            active = at[~settled & ~hopeless]
        return found

    def _evaluate(
        self, which: Array, roots: Array, near: Array
    ) -> tuple[Array, Array, Array, Array]:
        """At each root: the level, theta, r* - r, and the level's rate of change with the root."""
        level, theta = self.profiler.points(self.quantities, which, roots, near)
        correction, rate = self._correction(which, roots, theta)
        small = np.flatnonzero(np.abs(roots) < _NEAR_ZERO)
        if len(small):
            sides, twice = (
                np.repeat([-_NEAR_ZERO, _NEAR_ZERO], len(small)),
                np.tile(which[small], 2),
            )
            levels, thetas = self.profiler.points(self.quantities, twice, sides)
            below, above = self._correction(twice, sides, thetas)[0].reshape(2, -1)
            correction[small] = below + (above - below) * (roots[small] / _NEAR_ZERO + 1) / 2
            rate[small] = np.diff(levels.reshape(2, -1), axis=0)[0] / (2 * _NEAR_ZERO)
        return level, theta, correction, rate

    def _correction(self, which: Array, roots: Array, theta: Array) -> tuple[Array, Array]:
        """``log(u / r) / r`` at points of the profiles, and the levels' rates of change.

        Both determinants along a level set are taken with the quantity's normal as a border.
        """
        correction, rate = np.full((2, len(which)), np.nan)
        at = np.flatnonzero(np.isfinite(theta).all(axis=1))
        if not len(at):
            return correction, rate
        likelihood, quantities = self.profiler.likelihood, self.quantities
        theta, roots, size = theta[at], roots[at], theta.shape[1]
        _, score, hessian = likelihood.local(theta, at)
        curved = is_curved(likelihood, quantities)
        _, normal, curvature = local_quantity(likelihood, quantities, theta, which[at], curved)
        length = np.abs(normal).max(axis=1)  # squares of a tiny gradient would underflow
        normal, curvature = normal / length[:, None], curvature / length[:, None, None]
        multiplier = (score * normal).sum(axis=1) / (normal * normal).sum(axis=1)
        bordered = np.zeros((2, len(at), size + 1, size + 1))
        regression, information = bordered
        bordered[:, :, -1, :-1] = normal
        regression[:, :-1] = self._regression(theta)
        regression[:, :-1, :-1] *= likelihood.steps.units(theta)[:, None, :]
        information[:, :-1, :-1] = multiplier[:, None, None] * curvature - hessian
        information[:, :-1, -1] = normal
        signs, logs = np.linalg.slogdet(bordered)
        log_u = logs[0] + (np.linalg.slogdet(self.observed)[1] - logs[1]) / 2
        regular = (signs[0] == np.sign(roots)) & (signs[1] < 0)
        correction[at] = np.where(regular, (log_u - np.log(np.abs(roots))) / roots, np.nan)
        rate[at] = -roots * length / multiplier
        return correction, rate

    def _regression(self, theta: Array) -> Array:
        """Skovgaard's ``inverse(i) [S, q]`` for each row of theta: b x k x (k + 1)."""
        size, start, blocks = theta.shape[1], 0, []
        found = np.zeros((len(theta), size, size + 1))
        for each in self.covariances:
            span = slice(start, start + len(each.fit.solution.theta))
            own, others = each.at(theta[:, span])
            found[:, span, span], found[:, span, -1] = others[..., :-1], others[..., -1]
            start = span.stop
            blocks.append(own)
        expected = block_diagonal(blocks)
        if not (
            np.isfinite(expected).all() and _is_positive(expected - _INFORMATIVE * self.observed)
        ):
            raise ValueError(
                'method="adjusted" does not apply: samples observed by this scheme could not '
                'determine every parameter. State the scheme with scheme=, or use method="profile".'
            )
        return np.linalg.inv(expected) @ found
