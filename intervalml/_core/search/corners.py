"""A Laplace line among far outliers.

Corners are found to within a small share of the scale. Far outliers make the scale so large that
this is coarse beside the other rows. But only an outlier's side bears on the line, so it can be
brought nearer for the search.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..laws.family import Family
from ..likelihoods.blocks import Block
from ..likelihoods.independent import IndependentRows
from ..likelihoods.row_terms import SHIFT, SHIFT_SHIFT, SHIFT_STRETCH, STRETCH_STRETCH
from ..rows import EXACT, INTERVAL, LEFT, RIGHT
from .newton import maximise

_FAR = 1e3  # typical residuals: a scale this large is coarse, and a row this far off is an outlier
_ROUNDING = 1e-14  # of a log-likelihood, relative to its size
_NEARER = 1e-5  # of the last round's reach: well above the error that its corners left
_MOST_ROUNDS = 60  # enough for any value that a float can hold
_SHARP = 0.1  # scales: an interval this narrow has the information of an exact value


def sharpen(likelihood: IndependentRows, theta: Array) -> Array:
    """The maximum, with its line placed as finely as the rows that are near it allow."""
    basis, best = likelihood.basis, theta.copy()
    reach = np.exp(theta[basis.n_coef])
    for _ in range(_MOST_ROUNDS):
        typical = max(likelihood.blocks.map(_typical_residual, best[basis.coef]))
        if not 0 < _FAR * typical < reach / 2:
            break
        reach = max(_FAR * typical, _NEARER * reach)
        nearer, start = copy.copy(likelihood), best.copy()
        nearer.blocks = likelihood.blocks.apply(_bring_in, best[basis.coef], reach).keep()
        start[basis.scale] = np.log(reach / _FAR)
        best[basis.coef] = maximise(nearer, start[None]).theta[0, basis.coef]
    if np.array_equal(best, theta):
        return theta
    before, after = likelihood.derivatives(np.array([theta, best]))[0]
    return best if after >= before - _ROUNDING * abs(before) else theta


def _typical_residual(blocks: list[Block], coef: Array) -> float:
    """The median of one block is guide enough. The line passes through a few rows."""
    block = max(blocks, key=lambda each: each.y.size, default=None)
    if block is None or block.y.size <= len(coef):
        return 0.0
    at = (block.y.size + len(coef) - 1) // 2
    return float(np.partition(np.abs(block.y - coef @ block.x), at)[at])


def _bring_in(blocks: list[Block], coef: Array, reach: float) -> list[Block]:
    """The blocks with each row that is farther than ``reach`` from the line moved in to there."""
    moved = []
    for block in blocks:
        line, width = coef @ block.x, np.where(block.kind == INTERVAL, block.width, 0)
        y = np.where(block.kind == LEFT, block.y, np.minimum(block.y, line + reach))
        y = np.where(block.kind == RIGHT, y, np.maximum(y, line - reach - width))
        moved.append(replace(block, y=y))
    return moved


def corner_information(likelihood: IndependentRows, theta: Array) -> Array:
    """The information (k x k, by a step) where exact rows show no curvature in the location."""
    for fraction in 0.0, 1.0:
        parts = likelihood.blocks.map(_corner_hessian, likelihood.family, theta, fraction)
        gradient, hessian = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        information = -likelihood.steps.localise(theta[None], gradient, hessian)[1][0]
        if not np.isfinite(information).all():
            return np.zeros_like(information)
        if np.linalg.eigvalsh(information).min(initial=1) > 0:
            break
    return information


def _corner_hessian(
    blocks: list[Block], family: Family, theta: Array, fraction: float
) -> tuple[Array, Array]:
    """Derivatives with each row's squared score in place of its curvature in the location.

    Both have the same expectation. A ``fraction`` of the observed curvature keeps the matrix
    positive in the few small samples where it would not be. They are 1 x k and 1 x k x k.
    """
    gradient, hessian = np.zeros((1, len(theta))), np.zeros((1, len(theta), len(theta)))
    for block in blocks:
        with np.errstate(all="ignore"):
            terms, precision = block.terms(family, theta[None])
        narrow = (block.kind == INTERVAL) & (block.width * precision < _SHARP)
        sharp = (block.kind == EXACT) | narrow
        terms[SHIFT_SHIFT] = np.where(sharp, -1, fraction * terms[SHIFT_SHIFT] - terms[SHIFT] ** 2)
        # The corner's own terms vanish in expectation; the scores add up to 0 at the optimum.
        terms[SHIFT_STRETCH][sharp], terms[STRETCH_STRETCH][sharp] = 0, -1
        if block.weight is not None:
            terms *= block.weight
        terms[SHIFT] = 0
        _, first, second = block.assemble(terms, precision, family)
        gradient, hessian = gradient + first, hessian + second
    return gradient, hessian
