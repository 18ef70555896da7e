"""Blocks of rows small enough for the processor's cache, and their sums.

Shapes are given for b values of theta, each of length k, n pieces, p coefficients and q columns of
the scale's design.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Derivatives
from ..laws.family import Family
from ..rows import UNKNOWN, Rows, chunks
from .basis import Basis
from .row_terms import (
    SHAPE,
    SHAPE_SHAPE,
    SHIFT,
    SHIFT_SHIFT,
    SHIFT_STRETCH,
    SHIFTED_ONCE,
    STRETCH,
    STRETCH_SHAPE,
    STRETCH_STRETCH,
    VALUE,
    Places,
    row_terms,
)

BLOCK = 12_000  # rows; with replicates, rows times replicates
_MANY_COLUMNS = 30  # from here on, a symmetric product saves more time than its square root costs
_CANCELLED = 1e12  # times a sum: terms of this size leave it fewer than four digits
_ALONE, _AND_STRETCH, _AND_SHAPE = range(3)  # the slots of `SHIFTED_ONCE`


@dataclass(frozen=True)
class Block:
    """Pieces of likelihood in the basis' coordinates. Pieces run along the last axis."""

    y: Array  # n, or replicates x n: each anchor, less the basis' own line
    width: Array  # like y, as is kind
    kind: Array
    weight: Array | None  # n, or replicates x n
    x: Array  # p x n: the design of the location
    w: Array | None  # q x n: the design of the log scale, where it varies
    unit: Any  # n: the row that each piece belongs to
    places: Places

    def for_members(self, members: Array) -> Block:
        """The block of some replicates."""
        block = self
        if self.weight is not None and self.weight.ndim == 2:
            block = replace(block, weight=self.weight[members])
        if self.y.ndim == 2:
            kind = self.kind[members]
            block = replace(
                block,
                y=self.y[members],
                width=self.width[members],
                kind=kind,
                places=kind_masks(kind),
            )
        return block

    def precision(self, family: Family, theta: Array) -> Array:
        """1 / scale, which is b x n where the scale varies, and otherwise b x 1."""
        p = len(self.x)
        if self.w is not None:
            return np.exp(-(theta[:, p : p + len(self.w)] @ self.w))
        if family.scale is None:
            return np.exp(-theta[:, p : p + 1])
        return np.full((len(theta), 1), 1 / family.scale)

    def standardise(self, family: Family, theta: Array) -> tuple[Array, Array]:
        """Each piece's z (b x n), and its precision."""
        precision = self.precision(family, theta)
        z = self.y - theta[:, : len(self.x)].dot(self.x)
        z *= precision
        return z, precision

    def terms(self, family: Family, theta: Array) -> tuple[Array, Array]:
        """Each piece's unweighted terms (slots x b x n), and its precision."""
        z, precision = self.standardise(family, theta)
        shape = theta[:, -1:] if family.n_shape else None
        return row_terms(family.law, z, self.width * precision, self.places, shape), precision

    def sums(self, family: Family, theta: Array) -> Derivatives:
        """The block's weighted log-likelihood (b), gradient (b x k) and Hessian (b x k x k)."""
        terms, precision = self.terms(family, theta)
        if self.weight is not None:
            if self.weight.ndim == 2:  # a piece that a replicate lacks may have overflowed
                terms[:, self.weight == 0] = 0
            terms *= self.weight
        return self.assemble(terms, precision, family)

    def assemble(self, terms: Array, precision: Array, family: Family) -> Derivatives:
        """Add up weighted terms as derivatives by theta. The terms are overwritten.

        A rise in the location shifts z by ``-precision``, and one in the log scale stretches it
        by -1. So a piece's derivatives are these, times its precision for each by the location::

                         once      and location  and log scale              and shape
            location     -SHIFT    SHIFT_SHIFT   SHIFT + SHIFT_STRETCH      -SHIFT_SHAPE
            log scale    -STRETCH                STRETCH + STRETCH_STRETCH  -STRETCH_SHAPE
            shape        SHAPE                                              SHAPE_SHAPE
        """
        x, w, p = self.x, self.w, len(self.x)
        q = len(w) if w is not None else int(family.scale is None)
        size, coef, scale = p + q + family.n_shape, slice(0, p), slice(p, p + q)
        downhill = np.empty((len(precision), size))  # the negative of the gradient
        hessian = np.empty((len(precision), size, size))
        if w is None:  # one scale: multiply by it after the sums
            totals = self._total(terms)
            shifted = self._times_design(terms[SHIFTED_ONCE]) * precision
            squared = (precision * precision)[..., None]
            hessian[:, coef, coef] = self._between_designs(terms[SHIFT_SHIFT]) * squared
            if q:
                downhill[:, p] = totals[STRETCH]
                hessian[:, p, coef] = hessian[:, coef, p] = shifted[_ALONE] + shifted[_AND_STRETCH]
                hessian[:, p, p] = totals[STRETCH] + totals[STRETCH_STRETCH]
        else:
            terms[SHIFTED_ONCE] *= precision
            totals, shifted = terms.sum(axis=-1), terms[SHIFTED_ONCE] @ x.T
            downhill[:, scale] = terms[STRETCH] @ w.T
            hessian[:, coef, coef] = _cross(x, terms[SHIFT_SHIFT] * precision * precision, x)
            hessian[:, coef, scale] = _cross(x, terms[SHIFT] + terms[SHIFT_STRETCH], w)
            hessian[:, scale, coef] = hessian[:, coef, scale].transpose(0, 2, 1)
            hessian[:, scale, scale] = _cross(w, terms[STRETCH] + terms[STRETCH_STRETCH], w)
        downhill[:, coef] = shifted[_ALONE]
        if family.n_shape:
            downhill[:, -1], hessian[:, -1, -1] = -totals[SHAPE], totals[SHAPE_SHAPE]
            hessian[:, -1, coef] = -shifted[_AND_SHAPE]
            hessian[:, -1, scale] = (
                -totals[STRETCH_SHAPE, :, None] if w is None else -terms[STRETCH_SHAPE] @ w.T
            )
            hessian[:, :-1, -1] = hessian[:, -1, :-1]
        return self._unless_cancelled(totals[VALUE], terms), -downhill, hessian

    def _unless_cancelled(self, value: Array, terms: Array) -> Array:
        """Far in a tail, a row's log probability and its window's are vast and all but equal.

        What rounding leaves of their difference could pass for a peak, so it becomes NaN.
        """
        if self.weight is None or self.weight.min(initial=0) >= 0:
            return value
        size = self._total(np.abs(terms[[VALUE]]))[0]
        return np.where(size > _CANCELLED * (1 + np.abs(value)), np.nan, value)

    # The three sums over pieces that one scale needs.

    def _total(self, terms: Array) -> Array:
        return np.add.reduce(terms, axis=-1)

    def _times_design(self, terms: Array) -> Array:
        return terms @ self.x.T

    def _between_designs(self, term: Array) -> Array:
        return _cross(self.x, term, self.x)

    def scores(self, family: Family, theta: Array) -> tuple[Array, Array]:
        """Each piece's weighted log-likelihood (n) and its gradient (n x k), at one theta (k)."""
        terms, precision = self.terms(family, theta[None])
        return self._scores(terms[:, 0], precision[0], family)

    def _scores(self, terms: Array, precision: Array, family: Family) -> tuple[Array, Array]:
        columns = [-terms[SHIFT] * precision * self.x]
        if family.scale is None:
            columns.append(-terms[STRETCH] if self.w is None else -terms[STRETCH] * self.w)
        if family.n_shape:
            columns.append(terms[SHAPE])
        values, scores = terms[VALUE], np.vstack(columns)
        if self.weight is None:
            return values, scores.T
        return values * self.weight, (scores * self.weight).T


def _cross(left: Array, weight: Array, right: Array) -> Array:
    """``left @ diag(w) @ right.T`` (b x p x q) for each row w of the weights (b x n)."""
    if len(weight) != 1:
        return (left * weight[:, None, :]) @ right.T
    if left is right and len(left) > _MANY_COLUMNS and weight.max(initial=0) == 0:
        root = left * np.sqrt(-weight)
        return -(root @ root.T)[None]  # half the work
    return (left * weight).dot(right.T)[None]


def kind_masks(kind: Array) -> Places:
    """The places of pieces that are not sorted by kind."""
    masks = ((each, kind == each) for each in range(UNKNOWN + 1))
    return [(each, mask) for each, mask in masks if mask.any()]


def make_blocks(rows: Rows, family: Family, basis: Basis) -> list[Block]:
    # One large array gets large pages from the system, which are far quicker to fill.
    space = np.empty(basis.n_coef * rows.lower.shape[-1] * (1 + (rows.window is not None)))
    blocks = []
    for chunk in chunks(rows, BLOCK):
        blocks.append(make_block(chunk, family, basis, space=space))
        space = space[blocks[-1].x.size :]
    return blocks


def make_block(
    rows: Rows, family: Family, basis: Basis, keep_all: bool = False, space: Array | None = None
) -> Block:
    """The rows' pieces, sorted by kind. Those that add nothing are left out unless kept.

    ``space`` is a flat array, at least p x n long, whose start the design may use.
    """
    y, width, kind, weight, unit = rows.pieces(family.positive)
    if rows.weights is not None:
        weight = rows.weights[..., unit] if weight is None else rows.weights[..., unit] * weight
    if y.ndim == 2:
        places = kind_masks(kind)  # each replicate has its own kinds, so no one order suits
        unit = np.arange(len(rows))[unit]
    else:
        if weight is not None and weight.ndim == 1 and not keep_all:
            kind[weight == 0] = UNKNOWN
        ends = np.bincount(kind, minlength=UNKNOWN + 1).cumsum().tolist()
        order = kind.argsort(kind="stable")[: ends[UNKNOWN if keep_all else UNKNOWN - 1]]
        spans = enumerate(zip([0, *ends], ends, strict=False))
        places = [(each, slice(a, b)) for each, (a, b) in spans if a < b <= len(order)]
        y, width, kind = y[order], width[order], kind[order]
        weight = None if weight is None else weight[..., order]
        unit = order if isinstance(unit, slice) else unit[order]
    shape = basis.n_coef, len(unit)
    x = np.empty(shape) if space is None else space[: shape[0] * shape[1]].reshape(shape)
    design = basis.matrix[basis.coef, basis.coef].T @ rows.exog.T
    design.take(unit, axis=1, out=x, mode="wrap")  # the default mode would copy through a buffer
    y -= (rows.exog @ basis.origin[basis.coef])[unit]
    w = None
    if rows.exog_scale is not None:
        w = basis.matrix[basis.scale, basis.scale].T @ rows.exog_scale[unit].T
    return Block(y, width, kind, weight, x, w, unit, places)
