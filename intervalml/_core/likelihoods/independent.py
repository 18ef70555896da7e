"""The likelihood of independent rows: the sum of all blocks, as a function of theta."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Derivatives
from ..laws.family import Family
from ..rows import EXACT, INTERVAL, Rows, chunks
from ..shards import Shards
from .basis import Basis, Collinear, make_basis, points, resistant, triangles
from .blocks import BLOCK, Block, make_block, make_blocks
from .protocol import RowLikelihood
from .steps import Steps

_ENOUGH_ROWS = 800  # for a subsample that gives a basis, and a start near the maximum
_ENOUGH_PER_COLUMN = 25  # likewise, for a wide design
_WORTH_THINNING = 5  # times enough rows. With fewer, a subsample's fit costs more than it saves
_LONGEST_STRIDE = 31  # a subsample is cheap by then, and a larger one is a better start
_SHARP = 0.05  # of the spread: an interval this narrow shows a corner as an exact value does
_LONGEST_STEP = 0.9  # in a log scale or a shape. A step of 1 would take 1 / scale to 0


class IndependentRows(RowLikelihood):
    """The log-likelihood of location-scale rows, or of each replicate of them."""

    def __init__(self, parts: Shards, family: Family, basis: Basis | None = None) -> None:
        self.parts, self.family = parts, family
        sizes, widths, weights, varying, truncated = zip(*parts.map(_describe), strict=True)
        self.n_rows: int = sum(sizes)
        self._enough = max(_ENOUGH_ROWS, _ENOUGH_PER_COLUMN * widths[0])
        self.mean_weight: float = sum(weights) / max(self.n_rows, 1)
        self.one_scale = not any(varying)
        self.truncated = any(truncated)
        self.basis = basis or self._choose_basis()
        self.steps = make_steps(self.basis, family, self.one_scale)

    @cached_property
    def blocks(self) -> Shards:
        return self.parts.apply(_make_blocks, self.family, self.basis).keep()

    def _choose_basis(self) -> Basis:
        if self.stride > 1:
            try:
                return self._basis_from(self._subsample)
            except Collinear:  # perhaps only a rare level that the subsample lacks
                pass
        return self._basis_from(self.parts)

    def _basis_from(self, parts: Shards) -> Basis:
        found = parts.map(_triangles, self.family)
        basis = make_basis([each for part in found for each in part], self.family)
        if self.family.law.log_concave and not self.family.law.has_corners:
            return basis
        n_rows = self.n_rows if parts is self.parts else self.n_rows // self.stride
        stride = max(1, n_rows // (_WORTH_THINNING * self._enough))
        observations = parts.map(points, self.family, stride)
        return resistant(basis, np.vstack(observations), self.family)

    @property
    def stride(self) -> int:
        """Every so many rows make a subsample. It is odd, since sorted data often alternate."""
        times = self.n_rows // self._enough
        return min(times - 1, _LONGEST_STRIDE) | 1 if times >= _WORTH_THINNING else 1

    @cached_property
    def _subsample(self) -> Shards:
        return self.parts.apply(_thin, self.stride).keep()

    def reweighted(self, factor: float) -> IndependentRows:
        return IndependentRows(self.parts.apply(_reweight, factor), self.family, self.basis)

    def thinned(self) -> IndependentRows:
        return IndependentRows(self._subsample, self.family, self.basis)

    @property
    def concave(self) -> bool:
        """Whether it is, along its `steps`, so that any peak is the highest."""
        law = self.family.law
        return law.log_concave and not law.shape_name and self.one_scale and not self.truncated

    @property
    def has_one_peak(self) -> bool:
        return self.family.has_one_peak and self.one_scale and not self.truncated

    @cached_property
    def has_corners(self) -> bool:
        """Whether a law's corner shows, as it does in exact and nearly exact rows."""
        if not self.family.law.has_corners:
            return False
        return any(self.blocks.map(_has_sharp_rows, _SHARP * self.basis.spread))

    def smoothed(self, width: float) -> IndependentRows:
        blurred = copy.copy(self)
        blurred.family = replace(self.family, law=self.family.law.smoothed(width))
        blurred.blocks, blurred.has_corners = self.blocks, False
        return blurred

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        return sum_blocks(self.blocks, self.family, theta, members)

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        return unit_scores(self.parts, make_block, self.family, self.basis, theta)


MakeBlock = Callable[[Rows, Family, Basis], Block]


def sum_blocks(blocks: Shards, family: Family, theta: Array, members: Array | None) -> Derivatives:
    return _add(blocks.map(_sum_blocks, family, theta, members))


def unit_scores(
    parts: Shards, make: MakeBlock, family: Family, basis: Basis, theta: Array
) -> tuple[Array, Array]:
    values, scores = zip(*parts.map(_unit_scores, make, family, basis, theta), strict=True)
    return np.concatenate(values), np.concatenate(scores)


def _unit_scores(
    rows: Rows, make: MakeBlock, family: Family, basis: Basis, theta: Array
) -> tuple[Array, Array]:
    """Each row's log-likelihood (n) and gradient (n x k): the sums over its pieces."""
    values, scores = [], []
    for chunk in chunks(replace(rows, weights=None), BLOCK):
        block = make(chunk, family, basis)
        table = np.column_stack(block.scores(family, theta))
        totals = [np.bincount(block.unit, column, len(chunk)) for column in table.T]
        values.append(totals[0])
        scores.append(np.array(totals[1:], float).reshape(len(theta), len(chunk)).T)
    return np.concatenate(values), np.concatenate(scores)


def make_steps(basis: Basis, family: Family, one_scale: bool) -> Steps:
    """Steps that measure the coefficients in scales, or in a typical one if there are several."""
    size = len(basis.origin)
    log_unit, log_fixed = np.zeros((size, size)), np.zeros(size)
    if family.scale is not None:
        log_fixed[basis.coef] = np.log(family.scale)
    else:
        log_unit[basis.scale, basis.coef] = basis.constant[basis.scale, None]
    scaled_by = ((basis.coef, basis.n_coef),) if one_scale and family.scale is None else ()
    longest = np.where(np.arange(size) < basis.n_coef, np.inf, _LONGEST_STEP)
    return Steps(log_unit, log_fixed, longest, scaled_by, keeps_planes=one_scale)


def _describe(rows: Rows) -> tuple[int, int, float, bool, bool]:
    """Rows, columns, total weight, whether the scale varies, and whether there is truncation."""
    weight = len(rows) if rows.weights is None else rows.weights.sum()
    return (
        len(rows),
        rows.exog.shape[1],
        weight,
        rows.exog_scale is not None,
        rows.window is not None,
    )


def _reweight(rows: Rows, factor: float) -> Rows:
    return replace(rows, weights=None if rows.weights is None else rows.weights * factor)


def _thin(rows: Rows, stride: int) -> Rows:
    return rows.take(np.arange(0, len(rows), stride))  # a copy, which holds no other rows alive


def _triangles(rows: Rows, family: Family) -> list[tuple[Array, Array | None]]:
    with np.errstate(all="ignore"):
        return [triangles(chunk, family) for chunk in chunks(rows, BLOCK)]


def _make_blocks(rows: Rows, family: Family, basis: Basis) -> list[Block]:
    with np.errstate(all="ignore"):
        return make_blocks(rows, family, basis)


def _has_sharp_rows(blocks: list[Block], width: float) -> bool:
    return any(
        ((block.kind == EXACT) | ((block.kind == INTERVAL) & (block.width < width))).any()
        for block in blocks
    )


def _sum_blocks(
    blocks: list[Block], family: Family, theta: Array, members: Array | None
) -> Derivatives:
    with np.errstate(all="ignore"):
        return _add([_sum_block(block, family, theta, members) for block in blocks])


def _sum_block(block: Block, family: Family, theta: Array, members: Array | None) -> Derivatives:
    """The block's sums for each row of theta, taken so few at a time that they fit the cache."""
    batch = max(1, BLOCK // max(1, block.x.shape[1]))
    if len(theta) <= batch:
        return (block if members is None else block.for_members(members)).sums(family, theta)
    batches = [slice(start, start + batch) for start in range(0, len(theta), batch)]
    found = [
        _sum_block(block, family, theta[at], None if members is None else members[at])
        for at in batches
    ]
    value, gradient, hessian = (np.concatenate(each) for each in zip(*found, strict=True))
    return value, gradient, hessian


def _add(parts: list[Derivatives]) -> Derivatives:
    if len(parts) == 1:
        return parts[0]
    value, gradient, hessian = (sum(each[1:], each[0]) for each in zip(*parts, strict=True))
    return value, gradient, hessian
