"""The highest of the peaks of a likelihood with a cured share, which may be at a share of 0."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ..arrays import Array
from ..laws.family import Family
from ..likelihoods.cure import CureBlock, CureRows
from ..likelihoods.row_terms import VALUE
from ..rows import LEFT, RIGHT, Rows, kinds
from . import cones, starts
from .maximum import covariance_of, has_vanished
from .newton import MAXITER, Optimum, maximise
from .outcomes import NoMaximum, Reason, Solution

NO_CURE = -40.0  # a logit that stands for a share of 0
# At each start, the share of the survivors that are taken to fail later. The rest are cured.
_FAILING = np.array([1e-6, 0.1, 0.4, 0.7, 0.95])
_START_ITERATIONS = 8  # of the fit to those who fail, which need only be rough
_RADIUS = 2.0  # of the first step. A longer one can land on the plateau at a share of 0
_TIE = 1e-8  # of two peaks this near, the first is taken, which has no cured share
_LEVEL = 1e-7  # a curvature that is only that of a search on its way to infinity
_MOVES = 1e-3  # the share of a level direction, in a row's design or a scale, that is not by chance
_EXTREME = 12.0  # a logit beyond which a share may be running to 0 or 1
_CERTAIN = -1e-5  # the log probability above which a row's location may be running away


def first_guesses(likelihood: CureRows) -> Array:
    """The fit with no cured share, and then fits that take more and more survivors as cured."""
    plain, constant = likelihood.without_cure(), likelihood.basis.constant[likelihood.cure]
    top = starts.climb(plain).theta
    failing = likelihood.without_cure(likelihood.parts.apply(_fewer_survivors, plain.family))
    origins = top.repeat(len(_FAILING), axis=0)
    # Where nearly all survive, the fit with no cured share is far too wide for those who fail.
    origins[0] = starts.first_guesses(plain)[0]
    own = maximise(failing, origins, _START_ITERATIONS).theta
    survivors, total = np.sum(likelihood.parts.map(_survivors, plain.family), axis=0)
    logits = special.logit(np.clip((1 - _FAILING) * survivors / total, 1e-3, 1 - 1e-9))
    return np.hstack([np.vstack([top, own]), np.outer(np.r_[NO_CURE, logits], constant)])


def _is_survivor(rows: Rows, family: Family) -> Array:
    found = kinds(rows.lower, rows.upper, family.positive) == RIGHT
    return found if rows.unit is None else np.zeros(len(rows), bool)


def _fewer_survivors(rows: Rows, family: Family) -> Rows:
    factors = np.where(_is_survivor(rows, family), _FAILING[:, None], 1)
    return replace(rows, weights=rows.weights_or_ones * factors, window=None)


def _survivors(rows: Rows, family: Family) -> tuple[float, float]:
    weights = rows.weights_or_ones
    return weights[_is_survivor(rows, family)].sum(), weights.sum()


def climb(likelihood: CureRows, start: Array | None = None, maxiter: int = MAXITER) -> Optimum:
    """The highest point found, as a batch of one. Many rows start from each peak of a subsample."""
    if start is not None:
        guesses = start[None]
    elif likelihood.stride > 1:
        few = CureRows(likelihood.thinned().parts, likelihood.family, likelihood.basis)
        guesses = first_guesses(few)
        peaks = maximise(few, guesses, radius=_RADIUS)
        inside = np.abs(peaks.theta[:, likelihood.cure]).max(axis=1) < _EXTREME
        distinct = np.unique(peaks.value[inside].round(3), return_index=True)[1]
        # A share that the subsample misses is small, as the last guess has it.
        others = peaks.theta[inside][distinct] if inside.any() else guesses[-1:]
        guesses = np.vstack([guesses[:1], others])
    else:
        guesses = first_guesses(likelihood)
    best = maximise(likelihood, guesses, maxiter, radius=_RADIUS)
    heights = np.nan_to_num(best.value, nan=-np.inf)
    top = [int((heights > heights.max() - _TIE * (1 + abs(heights.max()) / 1e3)).argmax())]
    theta, value, gradient, hessian, converged = (each[top] for each in best[:-1])
    return Optimum(theta, value, gradient, hessian, converged, best.iterations)


def solve(likelihood: CureRows, start: Array | None, maxiter: int) -> Solution:
    basis, family = likelihood.basis, likelihood.family
    with np.errstate(all="ignore"):
        best = climb(likelihood, start, maxiter)
        theta, information, value = best.theta[0], -best.hessian[0], float(best.value[0])
        units = likelihood.steps.units(theta)
        if likelihood.has_corners:  # exact rows show no curvature there
            information, value = (
                _outer_products(likelihood, theta, units),
                likelihood.derivatives(theta[None])[0][0],
            )
        if not np.isfinite(value + information.sum()):
            raise NoMaximum(Reason.CURE)
        if family.n_shape and abs(theta[basis.scale.stop]) > family.law.shape_limit:
            raise NoMaximum(Reason.SHAPE)
        if basis.n_scale and has_vanished(likelihood, theta):
            raise NoMaximum(Reason.NARROW)
        curvature, axes = np.linalg.eigh(information)
        is_level = (curvature < _LEVEL) & (best.converged[0] or maxiter >= MAXITER)
        if np.abs(axes[basis.n_coef : likelihood.cure.start, is_level]).max(initial=0) > _MOVES:
            raise NoMaximum(Reason.CURE)
        covariance = covariance_of(curvature[~is_level], axes[:, ~is_level], units)
        free, gains = axes[:, is_level] * units[:, None], None
        if free.size:
            free = linalg.orth(free)
            back = likelihood.derivatives((theta - free @ (theta @ free))[None])[0][0]
            if back > value - _TIE:  # nothing ran away: the share cancels from the likelihood
                raise NoMaximum(Reason.CURE)
            gains = cones.edges(np.vstack(likelihood.blocks.map(_gains, family, theta, free)))
    return Solution(theta, value, covariance, free, bool(best.converged[0]), best.iterations, gains)


def _outer_products(likelihood: CureRows, theta: Array, units: Array) -> Array:
    scores = likelihood.unit_scores(theta)[1] * units
    weights = np.concatenate(likelihood.parts.map(_weights))
    return (scores[weights > 0].T * weights[weights > 0]) @ scores[weights > 0]


def _weights(rows: Rows) -> Array:
    return rows.weights_or_ones


def _gains(blocks: list[CureBlock], family: Family, theta: Array, free: Array) -> Array:
    """As in `Solution`. It raises if a level direction moves a row that is not at an extreme.

    A group with no failures is cured, or else lasts for ever. It gains either way, so by neither.
    """
    found = [np.empty((0, free.shape[1]))]
    for block in blocks:
        own = len(theta) - len(block.v)
        location, share = block.x.T @ free[: len(block.x)], block.v.T @ free[own:]
        moves, share_moves = (
            np.abs(along).max(axis=1) > _MOVES * np.abs(design).max(axis=0, initial=0)
            for along, design in ((location, block.x), (share, block.v))
        )
        logit, seen = theta[own:] @ block.v, True if block.weight is None else block.weight > 0
        one_sided = (block.kind == LEFT) | (block.kind == RIGHT)
        is_certain = one_sided & (block.terms(family, theta[None, :own])[0][VALUE, 0] > _CERTAIN)
        is_settled = (~moves | is_certain | (logit > _EXTREME)) & (
            ~share_moves | (np.abs(logit) > _EXTREME) | (is_certain & (block.kind == RIGHT))
        )
        if (seen & ~is_settled).any():
            raise NoMaximum(Reason.CURE)
        either = moves & share_moves & (block.kind == RIGHT)
        side = np.where(block.kind == RIGHT, 1, -1)[:, None]
        found.append((side * location)[seen & moves & is_certain & ~either])
        found.append((np.sign(logit)[:, None] * share)[seen & share_moves & ~either])
    return np.unique(np.vstack(found), axis=0)
