"""The directions in which the coefficients of a step baseline run away.

Row i *precedes* row j of its stratum if its upper bound is at or below j's lower bound. The heights
can follow a direction b of the coefficients, with no row losing, just if::

    (x_j - x_i)'b >= 0    whenever i precedes j

These inequalities make a cone. They may be as many as the square of the rows, so a linear programme
starts with none of them, and takes in those that its solution breaks.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from ...arrays import Array
from ...outcomes import NoMaximum, Reason, Separation
from ...search import cones
from .ranks import Ranks

_BROKEN = 1e-7  # This is the tolerance of HiGHS, for a pair and a direction of length 1.
_NULL = 1e-9  # A difference or a singular value this small, in whitened columns, is only rounding.
_DECIMALS = 9  # Rows whose designs agree so far along the free directions are alike.
_ADDED = 20  # A round adds so many pairs for each direction that it tries.
_MOST_ROUNDS = 200  # This is only a guard, as a few suffice.
_MOST_PAIRS = 10**6  # With more, the covariates put nearly all of the rows in order.


def separation(ranks: Ranks) -> Separation:
    size = ranks.x.shape[1]
    pairs = np.empty((0, size))
    for _ in range(_MOST_ROUNDS):
        inside, free = _interior(pairs)
        if not free.size:
            return Separation(free, pairs[:0])
        # If these directions are in the true cone, it spans as much as that of the pairs so far.
        tried = inside + 0.5 * np.vstack([free.T, -free.T])
        broken = np.vstack([_broken_pairs(ranks, each) for each in cones.unit_rows(tried)])
        if not len(broken):
            break
        pairs = np.vstack([pairs, np.unique(broken, axis=0)])
    if (_shortfalls(ranks, inside) < -_BROKEN).all():  # Every row's probability then tends to 1.
        raise NoMaximum(Reason.SEPARATED)
    return Separation(free, _all_pairs(ranks, free) @ free.T)


def _interior(pairs: Array) -> tuple[Array, Array]:
    """A direction in which each pair that can gain gains 1 or more, and the span of the cone."""
    count, size = pairs.shape
    if not count:
        return np.zeros(size), np.eye(size)
    found = optimize.linprog(
        np.r_[np.zeros(size), -np.ones(count)],
        A_ub=np.hstack([-pairs, np.eye(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * size + [(0, 1)] * count,
    )
    if not found.success:
        return np.zeros(size), np.empty((size, 0))
    tied = pairs[found.x[size:] < 0.5]
    free = linalg.null_space(tied, _NULL) if len(tied) else np.eye(size)
    return free @ (found.x[:size] @ free), free


def _shortfalls(ranks: Ranks, direction: Array) -> Array:
    """For each row with an upper height, its greatest ``(x_i - x_j)'b`` over the later rows j."""
    along, stop = ranks.x @ direction, ranks.layout.stop
    return along[: len(stop)] - ranks.least_later(along)[stop]


def _broken_pairs(ranks: Ranks, direction: Array) -> Array:
    """A few of the differences ``x_j - x_i`` that fall most along a direction, at unit length."""
    layout, along = ranks.layout, ranks.x @ direction
    shortfall = _shortfalls(ranks, direction)
    found = [ranks.x[:0]]
    for row in np.argsort(-shortfall)[:_ADDED]:
        if shortfall[row] > _NULL:
            end = next(x.stop for x in layout.strata if x.stop > layout.stop[row])
            is_later = (layout.start >= layout.stop[row]) & (layout.start < end)
            later = layout.n_left + np.where(is_later, along[layout.n_left :], np.inf).argmin()
            found.append(ranks.x[[later]] - ranks.x[row])
    pairs = cones.unit_rows(np.vstack(found))
    return pairs[pairs @ direction < -_BROKEN]


def _all_pairs(ranks: Ranks, free: Array) -> Array:
    """The distinct differences along the free directions, of the rows that precede one another."""
    layout, along = ranks.layout, ranks.x @ free
    if free.shape[1] == 1:  # Only the sign matters.
        signs = [[sign] for sign in (1.0, -1.0) if len(_broken_pairs(ranks, -sign * free[:, 0]))]
        return np.reshape(signs, (-1, 1))
    _, first, kind = np.unique(along.round(_DECIMALS), True, True, axis=0)
    kind = kind.ravel()
    found = [along[:0]]
    for own in layout.strata:
        ends, starts = np.full(len(first), np.inf), np.full(len(first), -np.inf)
        is_own = (layout.stop >= own.start) & (layout.stop < own.stop)
        np.minimum.at(ends, kind[: len(layout.stop)][is_own], layout.stop[is_own])
        is_own = (layout.start >= own.start) & (layout.start < own.stop)
        np.maximum.at(starts, kind[layout.n_left :][is_own], layout.start[is_own])
        order = starts.argsort()
        since = starts[order].searchsorted(ends)
        if (len(first) - since).sum() > _MOST_PAIRS:
            raise NoMaximum(Reason.SEPARATED)
        for at in np.flatnonzero(since < len(first)):
            found.append(along[first[order[since[at] :]]] - along[first[at]])
    pairs = np.vstack(found)
    return pairs[np.linalg.norm(pairs, axis=1) > 10.0 ** (1 - _DECIMALS)]
