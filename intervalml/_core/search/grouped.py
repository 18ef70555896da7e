"""The maximum of a likelihood with random effects, which may be where an sd is 0."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..likelihoods.groups import GroupedRows
from ..likelihoods.loadings import Structure
from ..shards import InMemory
from . import maximum, starts
from .newton import MAXITER, Optimum, maximise
from .outcomes import NoMaximum, Reason, Solution

_MAXITER = 60  # ten are usual. A search that takes more is running away, at a rising cost
_RADIUS = 1.0  # of the first step, in units of the data's whole spread
_SHARES = 0.2, 0.995  # of the variance between groups at the start: clear of 0, and of a scale of 0
# How that variance is divided among the loadings: at the first start, and at the others.
_PATTERNS = {
    Structure.INTERCEPT: [[1.0]],
    Structure.NESTED: [[0.7, 0.7], [0.99, 0.1], [0.1, 0.99]],
    Structure.SLOPE: [[0, 1, 0.4], [0.7, 0.1, 0.7], [-0.7, 0.1, 0.7]],
}
_FEW_GROUPS = 30  # up to here a second peak is likely enough, and more starts cheap enough
_HIGH_SHARE = 0.9  # at one of those
_MIDDLE_SHARE = 0.6  # and at the rest
_SAMPLED_GROUPS = 150  # whose maximum is the start for many more
_SMALL = 0.02  # a loading, in the spread's units, that is worth trying at 0
_TINY = 1e-4  # one that the search has left short of 0
_LEVEL = 1e-5  # a curvature, in those units, of a direction that the data do not settle
_NARROWEST = 1e-6  # of the spread: a scale that has shrunk to nothing
_ON_RIDGE = 1e-2  # the part of a level direction, outside the coefficients, that is not by chance
# At this loading, after so many of Newton's steps in the rest, one pair of rows has lost about
# 0.004. A ridge has lost nothing but the integrals' error.
_PROBE, _PROBE_STEPS, _FALLS = 0.3, 5, 1e-4


def first_guesses(likelihood: GroupedRows, plain: Array) -> Array:
    """The fit without effects, with some of its variance handed to the groups."""
    basis, family, structure = likelihood.basis, likelihood.family, likelihood.structure
    usual, *others = _PATTERNS[structure]
    divisions = [(_share_between(likelihood, plain), usual)]
    if likelihood.n_groups <= _FEW_GROUPS:
        divisions += [(_HIGH_SHARE, usual)] * (divisions[0][0] < 0.5)
        divisions += [(_MIDDLE_SHARE, pattern) for pattern in others]
    scale = np.median(_scales(likelihood, plain))
    variance = float(family.law.at(plain[-1:]).variance().item())
    spread = scale * np.sqrt(variance if np.isfinite(variance) else 1.0)
    unit = basis.matrix[likelihood.loadings, likelihood.loadings][0, 0]
    found = []
    for share, pattern in divisions:
        kept = 1 - share
        theta = np.r_[plain, np.array(pattern) * spread * np.sqrt(share) / unit]
        theta[basis.scale] += basis.constant[basis.scale] * np.log(kept) / 2
        if family.n_shape and not basis.n_scale:  # the gamma's variance is about 1 / shape
            theta[basis.scale.stop] -= np.log(kept)
        found.append(theta)
    return np.array(found)


def _scales(likelihood: GroupedRows, theta: Array) -> Array:
    """Of each row, or one for all. theta need not have the loadings."""
    span, design = likelihood.basis.scale, likelihood.rows.exog_scale
    logs = likelihood.basis.matrix[span, span] @ theta[span]
    return np.exp(logs.sum(keepdims=True) if design is None else design @ logs) * (
        likelihood.family.scale or 1.0
    )


def _share_between(likelihood: GroupedRows, plain: Array) -> float:
    """The correlation within sets of the rows' pulls on their location."""
    rows, sets = likelihood.rows, likelihood.row_set
    weights, basis = rows.weights_or_ones, likelihood.basis
    pull = likelihood.independent.unit_scores(plain)[1][:, basis.coef] @ basis.constant[basis.coef]
    pull = np.nan_to_num(pull) * (weights > 0)
    sizes, squares = np.bincount(sets, weights), weights @ pull**2
    products = (np.bincount(sets, weights * pull) ** 2).sum() - squares
    share = products / (sizes @ (sizes - 1)) / (squares / weights.sum())
    return float(np.clip(np.nan_to_num(share), *_SHARES))


def climb(likelihood: GroupedRows, start: Array | None = None, maxiter: int = _MAXITER) -> Optimum:
    """The highest point found, as a batch of one, with its sds at 0 or more."""
    return _climb(likelihood, starts.climb(likelihood.independent).theta[0], start, maxiter)


def _climb(likelihood: GroupedRows, plain: Array, start: Array | None, maxiter: int) -> Optimum:
    guesses = _from_a_sample(likelihood, plain) if start is None else start[None]
    most = maxiter if maxiter > MAXITER else min(maxiter, _MAXITER)
    best = maximise(likelihood, guesses, most, radius=_RADIUS)
    if likelihood.structure is Structure.SLOPE and not best.converged.any() and most >= _MAXITER:
        # With hardly any slope, the intercept's two loadings lie on a nearly level ring, round
        # which Newton's method crawls. Its top is then at a correlation of 1 or -1.
        theta, a = (
            best.theta[[np.nan_to_num(best.value, nan=-np.inf).argmax()] * 3],
            likelihood.loadings.start,
        )
        theta[1:, a], theta[1:, a + 1] = np.hypot(*theta[0, a : a + 2]) * np.array([1, -1]), 0
        best = maximise(likelihood, theta, most, radius=_RADIUS)
    top = int(np.nan_to_num(best.value, nan=-np.inf).argmax())
    theta, value, converged = best.theta[top].copy(), best.value[top], best.converged[top]
    loadings, inner = theta[likelihood.loadings], likelihood.structure.inner
    is_inner = np.arange(len(loadings)) == inner
    for own in is_inner, ~is_inner:  # neither variable's sign matters
        loadings[own] *= -1 if own.any() and loadings[own][-1] < 0 else 1
    slack = likelihood.noise + 1e-12 * abs(np.nan_to_num(value))
    without = np.r_[plain, np.zeros(len(loadings))]
    could_vanish = likelihood.independent.derivatives(plain[None])[0][0] >= value - slack
    if could_vanish and not (converged and _rises_from(likelihood, without, theta)):
        theta, converged = without, converged or maxiter >= _MAXITER
    for own in (is_inner, ~is_inner) if inner and theta is not without else ():
        if np.abs(loadings[own]).max() < _SMALL:
            zeroed = theta.copy()
            zeroed[likelihood.loadings][own] = 0
            could_vanish = likelihood.derivatives(zeroed[None])[0][0] >= value - slack
            if could_vanish and not _rises_from(likelihood, zeroed, theta):
                theta = zeroed
    found = best.value[[top]], best.gradient[[top]], best.hessian[[top]]
    if not np.array_equal(theta, best.theta[top]):
        found = likelihood.local(theta[None], np.zeros(1, int))
    return Optimum(theta[None], *found, np.array([converged]), best.iterations)


def _rises_from(likelihood: GroupedRows, zeroed: Array, theta: Array) -> bool:
    """Whether the likelihood curves upwards from some loadings of 0 towards those of theta.

    An sd just above 0 gains less than the integrals' error, so only this tells it from 0.
    """
    span = likelihood.loadings
    direction = (theta - zeroed)[span]
    if np.abs(direction).max() < _TINY or likelihood.family.law.has_corners:
        return False
    hessian = likelihood.derivatives(zeroed[None])[2][0, span, span]
    return bool(direction @ hessian @ direction > _LEVEL * direction @ direction)


def _from_a_sample(likelihood: GroupedRows, plain: Array) -> Array:
    """With many groups, the maximum for a few of them, if that is a clear one."""
    stride = likelihood.n_groups // _SAMPLED_GROUPS
    guesses = first_guesses(likelihood, plain)
    if stride < 4:
        return guesses
    chosen = likelihood.set_group[likelihood.row_set] % (stride | 1) == 0
    few = InMemory([likelihood.rows.take(chosen)])
    smaller = GroupedRows(few, likelihood.family, likelihood.structure, likelihood.basis)
    rough = maximise(smaller, guesses, _MAXITER // 4, tolerance=1e-6, radius=_RADIUS)
    is_clear = rough.converged[0] and np.linalg.eigvalsh(-rough.hessian[0])[0] > 1
    is_inside = np.abs(rough.theta[0, likelihood.loadings]).min() > _SMALL
    return rough.theta if is_clear and is_inside else guesses


def solve(likelihood: GroupedRows, start: Array | None, maxiter: int) -> Solution:
    """Terms run away with the effects just as they do without them."""
    plain, extra = maximum.solve(likelihood.independent), likelihood.structure.value
    with np.errstate(all="ignore"):
        best = _climb(likelihood, plain.theta, start, maxiter)
        theta, information = best.theta[0], -best.hessian[0]
        units, converged = likelihood.steps.units(theta), bool(best.converged[0])
        if not np.isfinite(best.value[0] + information.sum()):
            raise NoMaximum(Reason.GROUPS)
        free = np.vstack([plain.free, np.zeros((extra, plain.free.shape[1]))])
        rest = linalg.null_space((free / units[:, None]).T) if free.size else np.eye(len(theta))
        curvature, axes = np.linalg.eigh(rest.T @ information @ rest)
        axes = rest @ axes
        at_zero = not theta[likelihood.loadings].any()
        if converged or maxiter >= _MAXITER:
            _check(likelihood, best, axes[:, curvature < _LEVEL], at_zero)
            curvature = np.maximum(curvature, _LEVEL)
        covariance = maximum.covariance_of(curvature, axes, units)
    if at_zero:  # the loadings are then orthogonal to the rest, and may have no curvature
        curvature, axes = np.linalg.eigh(information[likelihood.loadings, likelihood.loadings])
        own = axes / np.maximum(curvature, _LEVEL) @ axes.T
        covariance = linalg.block_diag(plain.covariance, own)
    value = plain.loglike if at_zero else float(best.value[0])
    return replace(
        plain,
        theta=theta,
        loglike=value,
        covariance=covariance,
        free=free,
        converged=converged,
        iterations=best.iterations,
    )


def _check(likelihood: GroupedRows, best: Optimum, level: Array, at_zero: bool) -> None:
    """Raise if the scale has vanished, or the data leave the spreads a ``level`` direction."""
    basis, family, theta = likelihood.basis, likelihood.family, best.theta[0]
    if family.n_shape and abs(theta[basis.scale.stop]) > family.law.shape_limit:
        raise NoMaximum(Reason.SHAPE)
    if basis.n_scale and _scales(likelihood, theta).min() < _NARROWEST * basis.spread:
        raise NoMaximum(Reason.GROUPS)
    for direction in () if at_zero and family.law.has_corners else level.T:
        moves_spreads = np.abs(direction[basis.n_coef :]).max() > _ON_RIDGE
        if moves_spreads and not _is_quartic(likelihood, best, direction):
            raise NoMaximum(Reason.GROUPS)


def _is_quartic(likelihood: GroupedRows, best: Optimum, direction: Array) -> bool:
    """Whether a direction with no curvature is that of an sd near 0, whose profile does fall.

    The likelihood is a function of the variance. Where its maximum is just at 0, it therefore
    falls with the fourth power of the sd.
    """
    member, span = np.zeros(1, int), likelihood.loadings
    is_of_small_sd = np.linalg.norm(direction[span]) > 1 - _ON_RIDGE
    if not (is_of_small_sd and abs(direction[span] @ best.theta[0, span]) < _SMALL):
        return False
    theta = likelihood.move(best.theta, _PROBE * direction[None], member)
    across = linalg.null_space(direction[None])
    for _ in range(_PROBE_STEPS):
        value, (gradient,), (hessian,) = likelihood.local(theta, member)
        if not np.isfinite(value + hessian.sum()):
            return False
        step = across @ np.linalg.pinv(-across.T @ hessian @ across) @ across.T @ gradient
        theta = likelihood.move(theta, step[None], member)
    return bool(best.value[0] - value[0] > _FALLS)
