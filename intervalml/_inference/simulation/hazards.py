"""The hazards that maximise a nonparametric log-likelihood.

Each cell has a hazard h >= 0, and H is their cumulative sum. An interval is a span of cells::

    log-likelihood = -sum(at_risk * h) + sum(weight * log(1 - exp(-(H[stop] - H[start]))))

The first sum is over cells and the second over spans. It is concave unless a weight is negative.
Steps of Groeneboom's iterative convex minorant algorithm find which cells have mass, and Newton's
steps find how much. Memory grows linearly with the spans.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ..._core.arrays import Array

_MAXITER = 200
_ROUNDING = 1e-14  # the relative error of a long sum: a smaller gradient or loss counts as 0
_RIDGE = 1e-9  # of a cell's weight: the least curvature, which keeps steps finite
_MOST_HALVINGS = 40  # a step is then 1e-12 of its length
_MOST_EMPTYINGS = 8  # rounds of setting hazards to 0 in one Newton step. The next step goes on
_MOST_BAND = 31  # with a wider band, LAPACK starts threads
_MOST_CONJUGATE_STEPS = 200
_SOLVED = 1e-6  # of the first squared residual: Newton's steps need no more than three digits


@dataclass(frozen=True)
class Spans:
    """Weighted intervals, each of which covers the cells from ``start`` to before ``stop``."""

    start: Array
    stop: Array
    weight: Array
    at_risk: Array

    @cached_property
    def size(self) -> Array:
        """The weight of the rows that bear on each cell."""
        return self.at_risk + np.abs(self.covering(np.abs(self.weight)))

    @classmethod
    def of(cls, start: Array, stop: Array, weight: Array, at_risk: Array) -> Spans:
        """With equal spans merged. ``at_risk`` has one entry a cell, and the others one a span."""
        base = len(at_risk) + 1
        keys, position = np.unique(start * base + stop, return_inverse=True)
        weight = np.bincount(position, weight, len(keys))
        start, stop = np.divmod(keys[weight != 0], base)
        return cls(start, stop, weight[weight != 0], at_risk)

    def among(self, kept: Array) -> Spans:
        """The same spans in the ``kept`` cells only, the others having no hazard."""
        if kept.all():
            return self
        rank = np.concatenate([[0], kept.cumsum()])
        start, stop = rank[self.start], rank[self.stop]
        return Spans.of(start, stop, self.weight * (start < stop), self.at_risk[kept])

    def across(self, cumulative: Array) -> Array:
        """The increase over each span of a cumulative sum, which has an entry for each cell."""
        cumulative = np.concatenate([[0], cumulative])
        return cumulative[self.stop] - cumulative[self.start]

    def at_ends(self, values: Array, sign: float) -> Array:
        """For each H, the sum over spans that stop there, plus ``sign`` times those that start."""
        size = len(self.at_risk) + 1
        stops, starts = np.bincount(self.stop, values, size), np.bincount(self.start, values, size)
        return (stops + sign * starts)[1:]

    def covering(self, values: Array) -> Array:
        """For each cell, the sum over the spans that cover it."""
        return self.at_ends(values, -1)[::-1].cumsum()[::-1]

    def value(self, hazard: Array) -> float:
        """The log-likelihood."""
        total = _dot(self.weight, np.log(-np.expm1(-self.across(hazard.cumsum()))))
        return total - _dot(self.at_risk, hazard) if np.isfinite(total) else -np.inf

    def derivatives(self, hazard: Array) -> tuple[Array, Array]:
        """The gradient by h, and each span's curvature: minus its term's second derivative."""
        odds = 1 / np.expm1(self.across(hazard.cumsum()))
        slope = self.weight * odds
        return self.covering(slope) - self.at_risk, slope * (1 + odds)

    def information(self, curvature: Array) -> Array:
        """The observed information about H."""
        matrix = np.diag(np.concatenate([[0], self.at_ends(curvature, 1)]))
        matrix[self.start, self.stop] = matrix[self.stop, self.start] = -curvature
        return matrix[1:, 1:]


def _dot(a: Array, b: Array) -> float:
    return np.einsum("i,i", a, b)  # BLAS would wake its threads for each


def _by_cumulative(gradient: Array) -> Array:
    """A gradient by h as one by H."""
    return gradient - np.concatenate([gradient[1:], [0]])


def _increments(cumulative: Array) -> Array:
    return cumulative - np.concatenate([[0], cumulative[:-1]])


def maximise(spans: Spans, tolerance: float) -> tuple[Array, bool]:
    """Each cell's hazard, and whether all gradients fell below ``tolerance`` times its weight."""
    lengths = spans.stop - spans.start
    # This is the Kaplan-Meier estimate if every span is one cell.
    events = spans.covering(np.maximum(spans.weight, 0) / lengths)
    hazard = np.log1p(np.abs(events) / np.where(spans.at_risk > 0, spans.at_risk, spans.size))
    for _ in range(_MAXITER):
        gradient, curvature = spans.derivatives(hazard)
        # The Karush-Kuhn-Tucker conditions: the gradient is 0 where h > 0, and at most 0 elsewhere.
        slack = np.where(hazard > 0, np.abs(gradient), gradient)
        if (slack <= tolerance * spans.size + _ROUNDING * spans.size.max(initial=0)).all():
            return hazard, True
        diagonal = spans.at_ends(np.abs(curvature), 1)
        diagonal = np.maximum(diagonal, _RIDGE * spans.size)
        target = hazard.cumsum() + _by_cumulative(gradient) / diagonal
        cumulative = np.maximum(optimize.isotonic_regression(target, weights=diagonal).x, 0)
        hazard = _line_search(spans, hazard, _increments(cumulative))
        kept = hazard > 0
        active = spans.among(kept)
        hazard[kept] = _line_search(active, hazard[kept], _newton(active, hazard[kept]))
    return hazard, False


def _line_search(spans: Spans, hazard: Array, target: Array) -> Array:
    """Step towards ``target``, halving the step until the log-likelihood does not fall."""
    value = spans.value(hazard)
    for halving in range(_MOST_HALVINGS):
        trial = np.maximum(hazard + (target - hazard) / 2**halving if halving else target, 0)
        if spans.value(trial) >= value - _ROUNDING * abs(value):
            return trial
    return hazard


def _newton(spans: Spans, hazard: Array) -> Array:
    """The maximum of the quadratic approximation, with any negative hazard set to 0."""
    gradient, curvature = spans.derivatives(hazard)
    model = replace(spans, weight=curvature)
    target = hazard.copy()
    kept = hazard > 0
    for _ in range(_MOST_EMPTYINGS):
        slope = gradient - model.covering(curvature * model.across((target - hazard).cumsum()))
        target[kept] += _solve_quadratic(model.among(kept), slope[kept], spans.size[kept])
        if target.min() >= 0:
            break
        kept = target > 0
        target = np.maximum(target, 0)
    return target


def _solve_quadratic(spans: Spans, gradient: Array, sizes: Array) -> Array:
    """Newton's step in h, by conjugate gradients in H.

    The weights of the spans are their curvatures. The shorter spans give a banded preconditioner.
    """
    residual = _by_cumulative(gradient)
    size = len(gradient)
    curvature = spans.weight
    if not size:
        return gradient
    lengths = spans.stop - spans.start
    width = min(lengths.max(initial=0), size - 1, _MOST_BAND)
    band = np.zeros((width + 1, size), order="F")
    inner = (lengths <= width) & (spans.start > 0)
    band[0] = spans.at_ends(np.abs(curvature), 1) + _RIDGE * sizes
    band[lengths[inner], spans.start[inner] - 1] = -np.abs(curvature[inner])
    factor = lapack.dpbtrf(band, lower=1, overwrite_ab=1)[0]
    step = np.zeros(size)
    direction = lapack.dpbtrs(factor, residual, lower=1)[0]
    first_error = error = _dot(residual, direction)
    for _ in range(_MOST_CONJUGATE_STEPS):
        image = spans.at_ends(curvature * spans.across(direction), -1)
        along = _dot(direction, image)
        if not along > 0 or error < _SOLVED * first_error:
            break
        step += error / along * direction
        residual = residual - error / along * image
        solved = lapack.dpbtrs(factor, residual, lower=1)[0]
        last_error = error
        error = _dot(residual, solved)
        direction = solved + error / last_error * direction
    return _increments(step)
