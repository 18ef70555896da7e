"""Blocks of rows small enough for the processor's cache, and their sums."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Derivatives
from ..laws.family import Family
from ..rows import UNKNOWN, Rows, chunks
from .basis import Basis
from .row_terms import Parts, row_terms

BLOCK = 12_000  # rows; with replicates, rows times replicates


@dataclass(frozen=True)
class Block:
    """Pieces of likelihood in the basis' coordinates. Pieces run along the last axis."""

    y: Array
    width: Array
    kind: Array
    weight: Array | None
    x: Array
    w: Array | None  # the design of the log scale, where it varies
    unit: Any
    parts: Parts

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
                parts=kind_masks(kind),
            )
        return block

    def standardise(self, family: Family, theta: Array) -> tuple[Array, Array]:
        """Each piece's z and inverse scale."""
        p = len(self.x)
        if self.w is not None:
            precision = np.exp(-(theta[:, p : p + len(self.w)] @ self.w))
        elif family.scale is None:
            precision = np.exp(-theta[:, p : p + 1])
        else:
            precision = np.full((len(theta), 1), 1 / family.scale)
        z = self.y - theta[:, :p] @ self.x
        z *= precision
        return z, precision

    def terms(self, family: Family, theta: Array) -> tuple[Array, Array]:
        """The unweighted terms of each piece, and its inverse scale."""
        z, precision = self.standardise(family, theta)
        shape = theta[:, -1:] if family.n_shape else None
        return row_terms(family.law, z, self.width * precision, self.parts, shape), precision

    def sums(self, family: Family, theta: Array) -> Derivatives:
        terms, precision = self.terms(family, theta)
        if self.weight is not None:
            if self.weight.ndim == 2:  # a piece that a replicate lacks may have overflowed
                terms[:, self.weight == 0] = 0
            terms *= self.weight
        return self.assemble(terms, precision, family)

    def assemble(self, terms: Array, precision: Array, family: Family) -> Derivatives:
        """Add up weighted terms as derivatives by theta. The terms are overwritten."""
        x, w, p = self.x, self.w, len(self.x)
        q = len(w) if w is not None else int(family.scale is None)
        size, coef, scale = p + q + family.n_shape, slice(0, p), slice(p, p + q)
        # The gradient is filled with its negative.
        gradient = np.empty((len(precision), size))
        hessian = np.empty((len(precision), size, size))
        if w is None:  # one scale: multiply by it after the sums
            totals = terms.sum(axis=-1)
            along = terms[1::3] @ x.T * precision
            gradient[:, coef] = along[0]
            hessian[:, coef, coef] = _cross(x, terms[3], x) * (precision * precision)[..., None]
            if q:
                gradient[:, p] = totals[2]
                hessian[:, p, coef] = hessian[:, coef, p] = along[0] + along[1]
                hessian[:, p, p] = totals[2] + totals[5]
        else:
            terms[1::3] *= precision
            totals, along = terms.sum(axis=-1), terms[1::3] @ x.T
            gradient[:, coef], gradient[:, scale] = along[0], terms[2] @ w.T
            hessian[:, coef, coef] = _cross(x, terms[3] * precision * precision, x)
            hessian[:, coef, scale] = _cross(x, terms[1] + terms[4], w)
            hessian[:, scale, coef] = hessian[:, coef, scale].transpose(0, 2, 1)
            hessian[:, scale, scale] = _cross(w, terms[2] + terms[5], w)
        if family.n_shape:
            gradient[:, -1], hessian[:, -1, -1] = -totals[6], totals[9]
            hessian[:, -1, coef] = -along[2]
            hessian[:, -1, scale] = -totals[8, :, None] if w is None else -terms[8] @ w.T
            hessian[:, :-1, -1] = hessian[:, -1, :-1]
        return totals[0], -gradient, hessian

    def scores(self, family: Family, theta: Array) -> tuple[Array, Array]:
        """Each piece's log-likelihood and its gradient, at one theta."""
        terms, precision = self.terms(family, theta[None])
        terms = terms[:, 0]
        columns = [-terms[1] * precision[0] * self.x]
        if family.scale is None:
            columns.append(-terms[2:3] if self.w is None else -terms[2] * self.w)
        values, scores = terms[0], np.vstack([*columns, terms[6:7]])
        if self.weight is None:
            return values, scores.T
        return values * self.weight, (scores * self.weight).T


def _cross(left: Array, weight: Array, right: Array) -> Array:
    if left is right and len(left) > 30 and len(weight) == 1 and weight.max(initial=0) == 0:
        root = left * np.sqrt(-weight)
        return -(root @ root.T)[None]  # half the work
    return (left * weight[:, None, :]) @ right.T


def kind_masks(kind: Array) -> Parts:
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
    """The rows' pieces, sorted by kind. Those that add nothing are left out unless kept."""
    y, width, kind, weight, unit = rows.pieces(family.positive)
    if rows.weights is not None:
        weight = rows.weights[..., unit] if weight is None else rows.weights[..., unit] * weight
    if y.ndim == 2:
        parts = kind_masks(kind)
        unit = np.arange(len(rows))[unit]
    else:
        if weight is not None and weight.ndim == 1 and not keep_all:
            kind[weight == 0] = UNKNOWN
        ends = np.bincount(kind, minlength=UNKNOWN + 1).cumsum().tolist()
        order = kind.argsort(kind="stable")[: ends[UNKNOWN if keep_all else UNKNOWN - 1]]
        spans = enumerate(zip([0, *ends], ends, strict=False))
        parts = [(each, slice(a, b)) for each, (a, b) in spans if a < b <= len(order)]
        y, width, kind = y[order], width[order], kind[order]
        weight = None if weight is None else weight[..., order]
        unit = order if isinstance(unit, slice) else unit[order]
    shape = basis.n_coef, len(unit)
    x = np.empty(shape) if space is None else space[: shape[0] * shape[1]].reshape(shape)
    (basis.matrix[basis.coef, basis.coef].T @ rows.exog.T).take(unit, 1, x, "wrap")
    y -= (rows.exog @ basis.origin[basis.coef])[unit]
    w = None
    if rows.exog_scale is not None:
        w = basis.matrix[basis.scale, basis.scale].T @ rows.exog_scale[unit].T
    return Block(y, width, kind, weight, x, w, unit, parts)
