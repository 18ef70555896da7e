"""The likelihood: the sum of all blocks, as a function of theta."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from .basis import Basis, Collinear, make_basis, points, resistant, triangles
from .blocks import BLOCK, Block, Derivatives, chunks, make_block, make_blocks
from .chart import Chart
from .family import Family
from .laws import Array
from .rows import Rows
from .shards import InMemory, Shards
from .terms import EXACT, INTERVAL


class Likelihood:
    """The log-likelihood of some rows, or of each replicate of them.

    Call its methods with NumPy's floating-point warnings off: far tails overflow harmlessly.
    """

    def __init__(self, parts: Shards, family: Family, basis: Basis | None = None) -> None:
        self.parts, self.family = parts, family
        sizes, widths, weights, varying, truncated = zip(*parts.map(_describe), strict=True)
        self.n_rows: int = sum(sizes)
        self._enough = max(800, 25 * widths[0])  # rows, to choose a basis and a starting point
        self.mean_weight: float = sum(weights) / max(self.n_rows, 1)
        self.one_scale = not any(varying)
        self.truncated = any(truncated)
        self.basis = basis or self._choose_basis()
        self.blocks = parts.apply(_make_blocks, family, self.basis).keep()
        self.chart = _make_chart(self.basis, family, self.one_scale)

    @classmethod
    def of(cls, rows: Rows, family: Family, basis: Basis | None = None) -> Likelihood:
        return cls(InMemory([rows]), family, basis)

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
        if self.family.law.log_concave and not self.family.law.kinked:
            return basis
        n_rows = self.n_rows if parts is self.parts else self.n_rows // self.stride
        sample = parts.map(points, self.family, max(1, n_rows // (5 * self._enough)))
        return resistant(basis, np.vstack(sample), self.family)

    @property
    def stride(self) -> int:
        """Every so many rows make a subsample. It is odd, since sorted data often alternate."""
        times = self.n_rows // self._enough
        return min(times - 1, 31) | 1 if times >= 5 else 1

    @cached_property
    def _subsample(self) -> Shards:
        return self.parts.apply(_thin, self.stride).keep()

    def reweighted(self, factor: float) -> Likelihood:
        return Likelihood(self.parts.apply(_reweight, factor), self.family, self.basis)

    def thinned(self) -> Likelihood:
        return Likelihood(self._subsample, self.family, self.basis)

    @property
    def concave(self) -> bool:
        law = self.family.law
        return law.log_concave and not law.shape_name and self.one_scale and not self.truncated

    @cached_property
    def kinked(self) -> bool:
        """Whether a law's corner shows, as it does in exact and nearly exact rows."""
        if not self.family.law.kinked:
            return False
        return any(self.blocks.map(_has_sharp_rows, 0.05 * self.basis.spread))

    def smoothed(self, width: float) -> Likelihood:
        blurred = copy.copy(self)
        blurred.family = replace(self.family, law=self.family.law.smoothed(width))
        blurred.kinked = False
        return blurred

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        """Value, gradient and Hessian at each row of theta, for the replicates in ``members``."""
        return _add(self.blocks.map(_sum_blocks, self.family, theta, members))

    def local(self, theta: Array, members: Array) -> Derivatives:
        value, gradient, hessian = self.derivatives(theta, members)
        return value, *self.chart.localise(theta, gradient, hessian)

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        return self.chart.move(theta, step)


def unit_scores(rows: Rows, family: Family, basis: Basis, theta: Array) -> tuple[Array, Array]:
    """Each unit's log-likelihood, and its gradient by theta, without its weight."""
    values, scores = [], []
    for chunk in chunks(replace(rows, weights=None)):
        block = make_block(chunk, family, basis)
        table = np.column_stack(block.scores(family, theta))
        totals = [np.bincount(block.unit, column, len(chunk)) for column in table.T]
        values.append(totals[0])
        scores.append(np.array(totals[1:], float).reshape(len(theta), len(chunk)).T)
    return np.concatenate(values), np.concatenate(scores)


def _make_chart(basis: Basis, family: Family, one_scale: bool) -> Chart:
    size = len(basis.origin)
    log_unit, log_fixed = np.zeros((size, size)), np.zeros(size)
    if family.scale is not None:
        log_fixed[basis.coef] = np.log(family.scale)
    else:
        log_unit[basis.scale, basis.coef] = basis.constant[basis.scale, None]
    bent = one_scale and family.scale is None
    longest = np.where(np.arange(size) < basis.n_coef, np.inf, 0.9)
    return Chart(log_unit, log_fixed, longest, ((basis.coef, basis.n_coef),) if bent else ())


def _describe(rows: Rows) -> tuple[int, int, float, bool, bool]:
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
        return [triangles(chunk, family) for chunk in chunks(rows)]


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
