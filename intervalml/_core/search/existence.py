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
from ..likelihoods.row_terms import VALUE
from ..rows import INTERVAL, LEFT, RIGHT

CERTAIN = -1e-5  # the log probability above which a row may be separated
_ONE_WAY = {LEFT}, {RIGHT}

# Misses are measured in the response's spread. Each of these three is above the one before, so that
# a row which the solver has accepted is not handed to it again.
_SOLVER = 1e-10  # the finest tolerance that HiGHS takes
_TOUCHES = 2e-10  # the largest miss of a line that still touches every interval
_MISSES = 5e-10  # the least miss for which a row joins the programme
_HIGHS = {"primal_feasibility_tolerance": _SOLVER, "dual_feasibility_tolerance": _SOLVER}
_LEAST_SPREAD = 1e-4  # of the response's size, so that those tolerances stay above its rounding
_MOST_ROUNDS = 200  # only a guard: each round adds the rows that matter most, and a few suffice
_ADDED, _ADDED_PER_COEF = 20, 4  # rows in a round: several times the p + 1 that fix a solution

_SHORTEST = 1e-3  # a gain shorter than this may be rounding, which must not be scaled up to 1
_GAINS = 1e-6  # a gain, at unit length, that is more than the solver's default tolerance
_NULL = 1e-9  # a singular value, beside the largest or 1, that is only rounding
_STILL = 1e-6  # the share of a row's design, along a free direction, that is only rounding


def is_censored_one_way(likelihood: IndependentRows) -> bool:
    """Whether every row is left-censored, or every row right-censored, with no truncation."""
    return not likelihood.truncated and set().union(*likelihood.blocks.map(_kinds)) in _ONE_WAY


def _kinds(blocks: list[Block]) -> set[int]:
    return {kind for block in blocks for kind, _ in block.places}


def line_fits_all(likelihood: IndependentRows) -> bool:
    """Whether some coefficients put every row's location in its closed interval."""
    basis, p = likelihood.basis, likelihood.basis.n_coef
    unit = basis.spread + _LEAST_SPREAD * basis.magnitude or 1.0
    coef, active = np.zeros(p), np.empty((0, p + 1))
    # Minimise the largest miss, adding only the rows that the line so far misses most.
    for _ in range(_MOST_ROUNDS):
        missed = np.vstack(likelihood.blocks.map(_worst_misses, coef * unit, _MISSES * unit))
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
        if not found.success or found.fun > _TOUCHES:
            return False
        coef = found.x[:p]
    return False


def _worst_misses(blocks: list[Block], coef: Array, slack: float) -> Array:
    """The most violated constraints ``a @ coef <= b``, as rows ``[a, b]``."""
    found, most = [], _ADDED + _ADDED_PER_COEF * len(coef)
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
    """The directions of the coefficients that unseparated rows leave free, as columns (p x f).

    Also the separated rows' designs (m x p), signed so that each row gains as its own grows, and
    whether every row is separated. ``theta`` is where the optimiser ended.
    """
    found = likelihood.blocks.map(_split_certain, likelihood.family, theta)
    others = np.vstack([triangle for triangle, _, _ in found])
    free = _null_space(others)
    if not free.size:
        return free, free.T, False
    # Each row of this matrix is the gain of one kind of candidate along the free directions.
    candidates = np.vstack([rows for _, rows, _ in found])
    gains, first = np.unique(candidates @ free, axis=0, return_index=True)
    gains /= np.maximum(np.linalg.norm(gains, axis=1, keepdims=True), _SHORTEST)
    unseparated = np.ones(len(gains), bool)
    while unseparated.any():
        best = optimize.linprog(
            -gains[unseparated].sum(0), A_ub=-gains, b_ub=np.zeros(len(gains)), bounds=(-1, 1)
        )
        separated = (
            unseparated & (gains @ best.x > _GAINS) if best.success else ~np.ones_like(unseparated)
        )
        if not separated.any():
            break
        unseparated &= ~separated
    everything = not unseparated.any() and not any(n_others for _, _, n_others in found)
    return free @ _null_space(gains[unseparated]), candidates[first[~unseparated]], everything


def _split_certain(blocks: list[Block], family: Family, theta: Array) -> tuple[Array, Array, int]:
    """The span of the rows that cannot be separated, the other rows, and how many cannot.

    The first two have p columns: some R factors, and the distinct signed designs.
    """
    triangles, candidates, n_others = [], [], 0
    for block in blocks:
        with np.errstate(all="ignore"):
            value = block.terms(family, theta[None])[0][VALUE, 0]
        observed = np.ones(len(value), bool) if block.weight is None else block.weight > 0
        certain = observed & (value > CERTAIN) & ((block.kind == LEFT) | (block.kind == RIGHT))
        others = block.x[:, observed & ~certain].T
        n_others += len(others)
        triangles.append(np.linalg.qr(others, mode="r") if others.size else others)
        signed = block.x[:, certain] * np.where(block.kind[certain] == RIGHT, 1, -1)
        candidates.append(np.unique(signed.T, axis=0) if signed.size else signed.T)
    return np.vstack(triangles), np.vstack(candidates), n_others


def unseen_scales(likelihood: IndependentRows, free: Array) -> Array:
    """The directions of the log scale (columns) that bear only on rows whose locations are free."""
    if likelihood.one_scale or not free.size:
        return np.empty((likelihood.basis.n_scale, 0))
    spans = [each for part in likelihood.blocks.map(_anchored_scales, free) for each in part]
    return _null_space(np.vstack([np.empty((0, likelihood.basis.n_scale)), *spans]))


def _anchored_scales(blocks: list[Block], free: Array) -> list[Array]:
    """R factors of the scale's design, in the rows whose location no free direction moves."""
    spans: list[Any] = []
    for block in blocks:
        assert block.w is not None
        anchored = np.abs(free.T @ block.x).max(axis=0) <= _STILL * np.abs(block.x).max(axis=0)
        if anchored.any():
            spans.append(np.linalg.qr(block.w[:, anchored].T, mode="r"))
    return spans


def _null_space(matrix: Array) -> Array:
    """As orthonormal columns. Unlike scipy's, its cost is linear in the rows."""
    size = matrix.shape[1]
    if not matrix.size:
        return np.eye(size)
    _, singular, axes = linalg.svd(np.linalg.qr(matrix, mode="r"))
    return axes[(singular > _NULL * max(singular[0], 1)).sum() :].T
