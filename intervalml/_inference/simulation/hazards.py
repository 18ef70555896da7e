"""The hazards h that maximise a nonparametric log-likelihood.

It is ``-sum(at_risk * h) + sum(weight * log(1 - exp(-(h summed over a span of cells))))``, which is
concave unless a weight is negative. Isotonic steps (Groeneboom's convex minorant) find which cells
have mass, and Newton's steps find how much. Memory grows linearly with the spans.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ..._core.arrays import Array

_MAXITER = 200
_ROUNDING = 1e-14  # relative error of a long sum, within which a slope is 0 and a value no worse
_RIDGE = 1e-9  # of a cell's weight: a curvature for cells that have none, so that steps are finite
_MOST_HALVINGS = 40  # a step is then 1e-12 of its length
_MOST_EMPTYINGS = 8  # rounds in one Newton step; the next step takes up what is left
_MOST_BAND = 31  # any wider, and LAPACK starts threads
_MOST_CONJUGATE_STEPS = 200
_SOLVED = 1e-6  # of the first squared residual: Newton's steps need no more than three digits


@dataclass(frozen=True)
class Spans:
    """Each covers the cells from ``start`` to before ``stop``. Sums of h are called levels."""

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
        """The same, where the other cells have no hazard."""
        if kept.all():
            return self
        rank = np.concatenate([[0], kept.cumsum()])
        start, stop = rank[self.start], rank[self.stop]
        return Spans.of(start, stop, self.weight * (start < stop), self.at_risk[kept])

    def across(self, levels: Array) -> Array:
        """For each span, how much the levels, one for each cell, rise over it."""
        levels = np.concatenate([[0], levels])
        return levels[self.stop] - levels[self.start]

    def at_ends(self, values: Array, sign: float) -> Array:
        """By level, the sum over spans that stop there, plus ``sign`` times those that start."""
        size = len(self.at_risk) + 1
        stops, starts = np.bincount(self.stop, values, size), np.bincount(self.start, values, size)
        return (stops + sign * starts)[1:]

    def covering(self, values: Array) -> Array:
        """For each cell, the sum over the spans that cover it."""
        return self.at_ends(values, -1)[::-1].cumsum()[::-1]

    def value(self, hazard: Array) -> float:
        total = _dot(self.weight, np.log(-np.expm1(-self.across(hazard.cumsum()))))
        return total - _dot(self.at_risk, hazard) if np.isfinite(total) else -np.inf

    def curves(self, hazard: Array) -> tuple[Array, Array]:
        """The gradient by the hazards, and minus each span's second derivative."""
        odds = 1 / np.expm1(self.across(hazard.cumsum()))
        slope = self.weight * odds
        return self.covering(slope) - self.at_risk, slope * (1 + odds)

    def matrix(self, bend: Array) -> Array:
        """The information about the levels."""
        matrix = np.diag(np.concatenate([[0], self.at_ends(bend, 1)]))
        matrix[self.start, self.stop] = matrix[self.stop, self.start] = -bend
        return matrix[1:, 1:]


def _dot(a: Array, b: Array) -> float:
    return np.einsum("i,i", a, b)  # BLAS would wake its threads for each


def _by_level(gradient: Array) -> Array:
    """A gradient by the hazards as one by the levels."""
    return gradient - np.concatenate([gradient[1:], [0]])


def _from_levels(levels: Array) -> Array:
    return levels - np.concatenate([[0], levels[:-1]])


def maximise(spans: Spans, tolerance: float) -> tuple[Array, bool]:
    """Each cell's hazard, and whether all slopes fell below ``tolerance`` times their weight."""
    lengths = spans.stop - spans.start
    # This is the Kaplan-Meier estimate if every span is one cell.
    events = spans.covering(np.maximum(spans.weight, 0) / lengths)
    hazard = np.log1p(np.abs(events) / np.where(spans.at_risk > 0, spans.at_risk, spans.size))
    for _ in range(_MAXITER):
        gradient, bend = spans.curves(hazard)
        # Karush, Kuhn and Tucker: no slope where there is mass, and none upwards elsewhere.
        slack = np.where(hazard > 0, np.abs(gradient), gradient)
        if (slack <= tolerance * spans.size + _ROUNDING * spans.size.max(initial=0)).all():
            return hazard, True
        diagonal = spans.at_ends(np.abs(bend), 1)
        diagonal = np.maximum(diagonal, _RIDGE * spans.size)
        target = hazard.cumsum() + _by_level(gradient) / diagonal
        levels = np.maximum(optimize.isotonic_regression(target, weights=diagonal).x, 0)
        hazard = _search(spans, hazard, _from_levels(levels))
        kept = hazard > 0
        active = spans.among(kept)
        hazard[kept] = _search(active, hazard[kept], _newton(active, hazard[kept]))
    return hazard, False


def _search(spans: Spans, hazard: Array, target: Array) -> Array:
    """The hazards as far towards ``target`` as is no worse, by halving."""
    value = spans.value(hazard)
    for halving in range(_MOST_HALVINGS):
        trial = np.maximum(hazard + (target - hazard) / 2**halving if halving else target, 0)
        if spans.value(trial) >= value - _ROUNDING * abs(value):
            return trial
    return hazard


def _newton(spans: Spans, hazard: Array) -> Array:
    """The top of the quadratic approximation, emptying the cells that it would take below 0."""
    gradient, bend = spans.curves(hazard)
    model, target, kept = replace(spans, weight=bend), hazard.copy(), hazard > 0
    for _ in range(_MOST_EMPTYINGS):
        slope = gradient - model.covering(bend * model.across((target - hazard).cumsum()))
        target[kept] += _solve_quadratic(model.among(kept), slope[kept], spans.size[kept])
        if target.min() >= 0:
            break
        target, kept = np.maximum(target, 0), target > 0
    return target


def _solve_quadratic(spans: Spans, gradient: Array, sizes: Array) -> Array:
    """By conjugate gradients on the levels, with the shorter spans as a banded preconditioner."""
    residual, size, bend = _by_level(gradient), len(gradient), spans.weight
    if not size:
        return gradient
    lengths = spans.stop - spans.start
    width = min(lengths.max(initial=0), size - 1, _MOST_BAND)
    band, inner = np.zeros((width + 1, size), order="F"), (lengths <= width) & (spans.start > 0)
    band[0] = spans.at_ends(np.abs(bend), 1) + _RIDGE * sizes
    band[lengths[inner], spans.start[inner] - 1] = -np.abs(bend[inner])
    factor = lapack.dpbtrf(band, lower=1, overwrite_ab=1)[0]
    step, direction = np.zeros(size), lapack.dpbtrs(factor, residual, lower=1)[0]
    first = left = _dot(residual, direction)
    for _ in range(_MOST_CONJUGATE_STEPS):
        image = spans.at_ends(bend * spans.across(direction), -1)
        curvature = _dot(direction, image)
        if not curvature > 0 or left < _SOLVED * first:
            break
        step += left / curvature * direction
        residual = residual - left / curvature * image
        solved = lapack.dpbtrs(factor, residual, lower=1)[0]
        left, before = _dot(residual, solved), left
        direction = solved + left / before * direction
    return _from_levels(step)
