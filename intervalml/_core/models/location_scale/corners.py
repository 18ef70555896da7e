"""What the corner of the Laplace density needs: a finer search, and another information.

An exact row adds ``-|z|``, so the maximum is a line of least absolute deviations. The search finds
its corners to within a small share of the scale. Far outliers make the scale so large that this is
coarse beside the other rows. But only an outlier's side bears on the line, so it can be brought
nearer for the search.

``|z|`` has no curvature but at 0, so the observed information of the location is of no use. The
square of the score has the same expectation, and takes its place.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from ...arrays import Array
from ...compact.algebra import diagonal, diagonalise
from ...laws.standard import Law
from ...likelihoods.chunks import ALL, Chunk
from ...model import RowLikelihood
from ...rows import EXACT, INTERVAL, LEFT, RIGHT
from ...search.newton import maximise
from ...sums import chain_rule
from . import standard_terms as slots

_FAR = 1e3  # A scale of so many typical residuals is coarse, and a row so far off is an outlier.
_ROUNDING = 1e-14  # This is the relative error of a log-likelihood.
_NEARER = 1e-5  # This share of the last round's reach is well above the error that it left.
_MOST_ROUNDS = 60  # These are enough for any value that a float can hold.
_SHARP = 0.1  # An interval narrower than so many scales has the information of an exact value.


def sharpen(likelihood: RowLikelihood, theta: Array) -> Array:
    """The maximum, with its line placed as finely as the rows that are near it allow."""
    basis = likelihood.basis
    best = theta.copy()
    reach = np.exp(theta[basis.scale].item())
    for _ in range(_MOST_ROUNDS):
        typical = max(likelihood.chunks.map(_typical_residual, best[basis.coef]))
        if not 0 < _FAR * typical < reach / 2:
            break
        reach = max(_FAR * typical, _NEARER * reach)
        nearer = likelihood.chunks.apply(_bring_in, best[basis.coef], reach).keep()
        start = best.copy()
        start[basis.scale] = np.log(reach / _FAR)
        end = maximise(likelihood.changed(chunks=nearer), start[None])
        best[basis.coef] = end.theta[0, basis.coef]
    if np.array_equal(best, theta):
        return theta
    before, after = likelihood.derivatives(np.array([theta, best]))[0]
    return best if after >= before - _ROUNDING * abs(before) else theta


def _typical_residual(chunks: list[Chunk], coef: Array) -> float:
    """The median in the largest chunk, leaving out the few rows that the line passes through."""
    chunk = max(chunks, key=lambda each: each.y.size, default=None)
    if chunk is None or chunk.y.size <= len(coef):
        return 0.0
    at = (chunk.y.size + len(coef) - 1) // 2
    return float(np.partition(np.abs(chunk.y - coef @ chunk.x), at)[at])


def _bring_in(chunks: list[Chunk], coef: Array, reach: float) -> list[Chunk]:
    """The chunks with each row that is farther than ``reach`` from the line moved in to there."""
    moved = []
    for chunk in chunks:
        line = coef @ chunk.x
        y = np.where(chunk.kind == LEFT, chunk.y, np.minimum(chunk.y, line + reach))
        lowest = line - reach - np.where(chunk.kind == INTERVAL, chunk.width, 0)
        moved.append(replace(chunk, y=np.where(chunk.kind == RIGHT, y, np.maximum(y, lowest))))
    return moved


def information(likelihood: RowLikelihood, theta: Array) -> Array:
    """With each row's squared score in the place of its curvature in the location.

    In the few small samples where that is not positive, the observed curvature is added to it.
    """
    for observed in 0.0, 1.0:
        parts = likelihood.chunks.map(_derivatives, likelihood.model.family.law, theta, observed)
        pairs = (pair for part in parts for pair in part)
        gradient, hessian = (reduce(np.add, each) for each in zip(*pairs, strict=True))
        found = -likelihood.steps.localise(theta[None], gradient, hessian)[1][0]
        found = likelihood.with_penalty(theta, found)
        if not np.isfinite(found.sum()):
            return diagonal(np.zeros(len(theta)))
        if diagonalise(found)[0].min(initial=1) > 0:
            break
    return found


def _derivatives(
    chunks: list[Chunk], law: Law, theta: Array, observed: float
) -> list[tuple[Array, Array]]:
    """Each chunk's gradient and Hessian, with a share of the observed curvature."""
    found = []
    for chunk in chunks:
        location, log_scale = chunk.eta(theta)
        with np.errstate(all="ignore"):
            precision = np.exp(-log_scale)
            width = chunk.width * precision
            terms = slots.standard_terms(law, (chunk.y - location) * precision, width, chunk.places)
        is_sharp = (chunk.kind == EXACT) | ((chunk.kind == INTERVAL) & (width < _SHARP))
        expected = observed * terms[slots.SHIFT_SHIFT] - terms[slots.SHIFT] ** 2
        terms[slots.SHIFT_SHIFT] = np.where(is_sharp, -1, expected)
        # The corner's own terms vanish in expectation, and the scores add up to 0 at the maximum.
        terms[slots.SHIFT_STRETCH, is_sharp] = 0
        terms[slots.STRETCH_STRETCH, is_sharp] = -1
        terms[slots.SHIFT] = 0
        terms *= 1 if chunk.weight is None else chunk.weight
        by_predictors = slots.by_predictors(terms[:, None], precision, ALL)
        found.append(chain_rule(by_predictors, chunk.linear_predictors, len(theta)))
    return found
