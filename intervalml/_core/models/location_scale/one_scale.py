"""The chain rule of the plain model, fused with its terms for speed.

It gives what `Chunk.sums` gives. With one scale for all rows, that scale can multiply the sums
instead of each row, and the sums for the log scale and the shape need no design.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Derivatives
from ...laws.family import Family
from ...likelihoods.chunks import Chunk
from ...sums import cross
from . import standard_terms as slots

_ALONE, _AND_STRETCH, _AND_SHAPE = range(3)  # These are the slots of `SHIFTED_ONCE`.


@dataclass(frozen=True)
class OneScale(Chunk):
    """Theta is the p coefficients, then the log scale unless it is fixed, then any shape."""

    def precision(self, family: Family, theta: Array) -> Array:
        """1 / scale (b x 1)."""
        if family.scale is None:
            return np.exp(-theta[:, len(self.x), None])
        return np.full((len(theta), 1), 1 / family.scale)

    def standard_terms(self, family: Family, theta: Array, precision: Array) -> Array:
        z = self.y - theta[:, : len(self.x)].dot(self.x)
        z *= precision
        shape = theta[:, -1:] if family.n_shape else None
        return slots.standard_terms(family.law, z, self.width * precision, self.places, shape)

    def sums(self, model: Any, theta: Array) -> Derivatives:
        family = model.family
        precision = self.precision(family, theta)
        terms = self.standard_terms(family, theta, precision)
        if self.weight is not None:
            if self.weight.ndim == 2:  # A piece that a replicate lacks may have overflowed.
                terms[:, self.weight == 0] = 0
            terms *= self.weight
        totals = self.total(terms)
        shifted = self.by_design(terms[slots.SHIFTED_ONCE]) * precision
        p = len(self.x)
        gradient = np.empty(theta.shape)
        hessian = np.empty((*theta.shape, theta.shape[1]))
        gradient[:, :p] = -shifted[_ALONE]
        hessian[:, :p, :p] = (
            self.between_designs(terms[slots.SHIFT_SHIFT]) * (precision * precision)[..., None]
        )
        if family.scale is None:
            gradient[:, p] = -totals[slots.STRETCH]
            hessian[:, p, :p] = hessian[:, :p, p] = shifted[_ALONE] + shifted[_AND_STRETCH]
            hessian[:, p, p] = totals[slots.STRETCH] + totals[slots.STRETCH_STRETCH]
        if family.n_shape:
            gradient[:, -1] = totals[slots.SHAPE]
            hessian[:, -1, :p] = hessian[:, :p, -1] = -shifted[_AND_SHAPE]
            hessian[:, -1, p:-1] = hessian[:, p:-1, -1] = -totals[slots.STRETCH_SHAPE, :, None]
            hessian[:, -1, -1] = totals[slots.SHAPE_SHAPE]
        return self.unless_cancelled(totals[slots.VALUE], terms[slots.VALUE]), gradient, hessian

    def by_design(self, terms: Array) -> Array:
        """The sums of some terms times each column of the design."""
        return terms @ self.x.T

    def between_designs(self, term: Array) -> Array:
        """The sums of one term times each product of two columns."""
        design = self.linear_predictors[0].design
        return cross(design, term, design)
