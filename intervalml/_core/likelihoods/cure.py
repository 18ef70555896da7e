"""The likelihood of rows of which a share never fails: ``S(t) = c + (1 - c) S0(t)``.

The logit of c is linear in its own design, whose coefficients come last in theta.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from ..arrays import Array, Derivatives
from ..laws.family import Family
from ..rows import RIGHT, UNKNOWN, Rows, chunks
from ..shards import Shards
from . import row_terms as slots
from .basis import Basis, whitened
from .blocks import BLOCK, Block, make_block
from .independent import IndependentRows, unit_scores

# Each second derivative's slot, and those of its two first derivatives.
_SECOND_ORDER = (
    (slots.SHIFT_SHIFT, slots.SHIFT, slots.SHIFT),
    (slots.SHIFT_STRETCH, slots.SHIFT, slots.STRETCH),
    (slots.STRETCH_STRETCH, slots.STRETCH, slots.STRETCH),
    (slots.SHIFT_SHAPE, slots.SHIFT, slots.SHAPE),
    (slots.STRETCH_SHAPE, slots.STRETCH, slots.SHAPE),
    (slots.SHAPE_SHAPE, slots.SHAPE, slots.SHAPE),
)


def cure_span(family: Family, basis: Basis) -> slice:
    return slice(basis.scale.stop + family.n_shape, len(basis.origin))


def cure_design(design: Array | None, size: int) -> Array:
    return np.ones((size, 1)) if design is None else design


@dataclass(frozen=True)
class CureBlock(Block):
    v: Array  # m x n: the design of the logit

    def _mixed(self, family: Family, theta: Array) -> tuple[Array, Array, Array, Array]:
        """The pieces' terms and precision, and the chance of failing with each and without."""
        own = theta.shape[1] - len(self.v)
        terms, precision = self.terms(family, theta[:, :own])
        logit, value = theta[:, own:] @ self.v, terms[slots.VALUE].copy()
        is_open = (self.kind == RIGHT) | (self.kind == UNKNOWN)
        fails = np.where(is_open, special.expit(value - logit), 1)
        terms[:, fails == 0] = 0  # they may have overflowed
        for second, one, other in _SECOND_ORDER[: 6 if family.n_shape else 3]:
            terms[second] += (1 - fails) * terms[one] * terms[other]
        terms *= fails
        terms[slots.VALUE] = np.where(is_open, np.logaddexp(value, logit), value)
        terms[slots.VALUE] -= np.logaddexp(0, logit)
        return terms, precision, fails, special.expit(-logit)

    def _first_order(
        self, family: Family, terms: Array, precision: Array
    ) -> list[tuple[Array, Array]]:
        """For each stretch of theta before the logit's: the pieces' derivatives, and its design."""
        ones = np.ones((1, self.x.shape[1]))
        found = [(-terms[slots.SHIFT] * precision, self.x)]
        if family.scale is None:
            found.append((-terms[slots.STRETCH], ones if self.w is None else self.w))
        return [*found, (terms[slots.SHAPE], ones)] if family.n_shape else found

    def sums(self, family: Family, theta: Array) -> Derivatives:
        terms, precision, fails, usually = self._mixed(family, theta)
        weight = np.ones(1) if self.weight is None else self.weight
        if weight.ndim == 2:  # a piece that a replicate lacks may have overflowed
            terms[:, weight == 0] = 0
        terms *= weight
        own, v = theta.shape[1] - len(self.v), self.v
        hessian = np.empty((*theta.shape, theta.shape[1]))
        hessian[:, own:, :own] = np.concatenate(
            [
                (v * (first * (fails - 1))[:, None]) @ design.T
                for first, design in self._first_order(family, terms, precision)
            ],
            axis=2,
        )
        hessian[:, :own, own:] = hessian[:, own:, :own].transpose(0, 2, 1)
        second = (fails * (1 - fails) - usually * (1 - usually)) * weight
        hessian[:, own:, own:] = (v * second[:, None]) @ v.T
        value, gradient, hessian[:, :own, :own] = self.assemble(terms, precision, family)
        return value, np.hstack([gradient, (usually - fails) * weight @ v.T]), hessian

    def scores(self, family: Family, theta: Array) -> tuple[Array, Array]:
        terms, precision, fails, usually = self._mixed(family, theta[None])
        parts = [*self._first_order(family, terms, precision), (usually - fails, self.v)]
        weight = 1.0 if self.weight is None else self.weight
        scores = np.vstack([first * design for first, design in parts]) * weight
        return terms[slots.VALUE, 0] * weight, scores.T


class CureRows(IndependentRows):
    def __init__(self, parts: Shards, family: Family, basis: Basis | None = None) -> None:
        super().__init__(parts, family, basis or _extended(IndependentRows(parts, family)))
        self.cure = cure_span(family, self.basis)
        longest = self.steps.longest.copy()
        longest[self.cure] = np.inf
        self.steps = replace(self.steps, longest=longest, keeps_planes=False)

    @cached_property
    def blocks(self) -> Shards:
        return self.parts.apply(_make_blocks, self.family, self.basis).keep()

    @property
    def has_one_peak(self) -> bool:
        return False

    def without_cure(self, parts: Shards | None = None) -> IndependentRows:
        return IndependentRows(parts or self.parts, self.family, self.basis.first(self.cure.start))

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        return unit_scores(self.parts, _make_block, self.family, self.basis, theta)


def _extended(plain: IndependentRows) -> Basis:
    matrix, constant = whitened(plain.parts.map(_triangle), "cured share")
    basis = plain.basis
    return replace(
        basis,
        matrix=linalg.block_diag(basis.matrix, matrix),
        origin=np.r_[basis.origin, 0 * constant],
        constant=np.r_[basis.constant, constant],
    )


def _triangle(rows: Rows) -> Array:
    """The R factor of the counted rows' design, with two columns of ones."""
    design = cure_design(rows.exog_cure, len(rows))[rows.weights_or_ones > 0]
    size = design.shape[1] + 2
    columns = np.vstack(
        [np.column_stack([design, np.ones((len(design), 2))]), np.zeros((size, size))]
    )
    return np.asarray(np.linalg.qr(columns, "r"))


def _make_block(rows: Rows, family: Family, basis: Basis) -> CureBlock:
    block, span = make_block(rows, family, basis), cure_span(family, basis)
    design = cure_design(rows.exog_cure, len(rows))[block.unit] @ basis.matrix[span, span]
    fields: dict[str, Any] = vars(block)
    return CureBlock(**fields, v=design.T)


def _make_blocks(rows: Rows, family: Family, basis: Basis) -> list[CureBlock]:
    with np.errstate(all="ignore"):
        return [_make_block(chunk, family, basis) for chunk in chunks(rows, BLOCK)]
