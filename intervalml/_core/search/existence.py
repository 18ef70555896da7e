"""Whether a maximum exists: is there a direction in which no row's likelihood falls?

In ``(coefficients / scale, 1 / scale)`` such a direction solves a linear programme. If it
raises 1 / scale, a line passes through every interval. If not, it separates some one-sided rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, optimize

from ..arrays import Array
from ..laws.family import Family
from ..likelihoods.blocks import Block
from ..likelihoods.independent import IndependentRows
from ..rows import INTERVAL, LEFT, RIGHT

_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_CERTAIN = -1e-5  # the log probability above which a row may be separated
_STILL = 1e-6  # the share of a row's design, along a free direction, that is only rounding


def line_fits_all(likelihood: IndependentRows) -> bool:
    """Whether some coefficients put every row's location in its closed interval."""
    basis, p = likelihood.basis, likelihood.basis.n_coef
    unit = basis.spread + 1e-4 * basis.magnitude or 1.0
    coef, active = np.zeros(p), np.empty((0, p + 1))
    # Minimise the largest miss, adding only the rows that the line so far misses most.
    for _ in range(200):
        missed = np.vstack(likelihood.blocks.map(_worst_misses, coef * unit, 5e-10 * unit))
        if not len(missed):
            return True
        active = np.vstack([active, missed])
        found = optimize.linprog(
            np.append(np.zeros(p), 1.0),
            A_ub=np.column_stack([active[:, :p], -np.ones(len(active))]),
            b_ub=active[:, p] / unit,
            bounds=[(None, None)] * p + [(-1, None)],
            options=_HIGHS,
        )
        if not found.success or found.fun > 2e-10:
            return False
        coef = found.x[:p]
    return False


def _worst_misses(blocks: list[Block], coef: Array, slack: float) -> Array:
    """The most violated constraints ``a @ coef <= b``, as rows ``[a, b]``."""
    found, most = [], 20 + 4 * len(coef)
    for block in blocks:
        observed = True if block.weight is None else block.weight > 0
        top = np.where(block.kind == INTERVAL, block.y + block.width, block.y)
        for sign, bound, open_end in (1, top, RIGHT), (-1, block.y, LEFT):
            miss = np.where(observed & (block.kind != open_end), sign * (coef @ block.x - bound), 0)
            worst = np.argsort(-miss)[:most]
            worst = worst[miss[worst] > slack]
            found.append(sign * np.column_stack([block.x[:, worst].T, bound[worst]]))
    misses = np.vstack(found)
    return misses[np.argsort(misses[:, -1] - misses[:, :-1] @ coef)[:most]]


def separation(likelihood: IndependentRows, theta: Array) -> tuple[Array, Array, bool]:
    """The directions of the coefficients that unseparated rows leave free, as columns.

    Also the separated rows' designs, signed so that each row gains as its own grows, and whether
    every row is separated. ``theta`` is where the optimiser ended.
    """
    found = likelihood.blocks.map(_split_certain, likelihood.family, theta)
    others = np.vstack([triangle for triangle, _, _ in found])
    free = _null_space(others)
    if not free.size:
        return free, free.T, False
    # Each row of this matrix is the gain of one kind of candidate along the free directions.
    candidates = np.vstack([rows for _, rows, _ in found])
    gains, first = np.unique(candidates @ free, axis=0, return_index=True)
    gains /= np.maximum(np.linalg.norm(gains, axis=1, keepdims=True), 1e-3)
    unseparated = np.ones(len(gains), bool)
    while unseparated.any():
        best = optimize.linprog(
            -gains[unseparated].sum(0), A_ub=-gains, b_ub=np.zeros(len(gains)), bounds=(-1, 1)
        )
        separated = (
            unseparated & (gains @ best.x > 1e-6) if best.success else ~np.ones_like(unseparated)
        )
        if not separated.any():
            break
        unseparated &= ~separated
    everything = not unseparated.any() and not any(n_others for _, _, n_others in found)
    return free @ _null_space(gains[unseparated]), candidates[first[~unseparated]], everything


def _split_certain(blocks: list[Block], family: Family, theta: Array) -> tuple[Array, Array, int]:
    """The span of the rows that cannot be separated, the other rows, and how many cannot."""
    triangles, candidates, n_others = [], [], 0
    for block in blocks:
        with np.errstate(all="ignore"):
            value = block.terms(family, theta[None])[0][0, 0]
        observed = np.ones(len(value), bool) if block.weight is None else block.weight > 0
        certain = observed & (value > _CERTAIN) & ((block.kind == LEFT) | (block.kind == RIGHT))
        others = block.x[:, observed & ~certain].T
        n_others += len(others)
        triangles.append(np.linalg.qr(others, mode="r") if others.size else others)
        signed = block.x[:, certain] * np.where(block.kind[certain] == RIGHT, 1, -1)
        candidates.append(np.unique(signed.T, axis=0) if signed.size else signed.T)
    return np.vstack(triangles), np.vstack(candidates), n_others


def unseen_scales(likelihood: IndependentRows, free: Array) -> Array:
    """The directions of the log scale that bear only on rows whose locations are free."""
    if likelihood.one_scale or not free.size:
        return np.empty((likelihood.basis.n_scale, 0))
    spans = [each for part in likelihood.blocks.map(_anchored_scales, free) for each in part]
    return _null_space(np.vstack([np.empty((0, likelihood.basis.n_scale)), *spans]))


def _anchored_scales(blocks: list[Block], free: Array) -> list[Array]:
    spans: list[Any] = []
    for block in blocks:
        assert block.w is not None
        anchored = np.abs(free.T @ block.x).max(axis=0) <= _STILL * np.abs(block.x).max(axis=0)
        if anchored.any():
            spans.append(np.linalg.qr(block.w[:, anchored].T, mode="r"))
    return spans


def _null_space(matrix: Array) -> Array:
    size = matrix.shape[1]
    if not matrix.size:
        return np.eye(size)
    _, singular, axes = linalg.svd(np.linalg.qr(matrix, mode="r"))
    return axes[(singular > 1e-9 * max(singular[0], 1)).sum() :].T
