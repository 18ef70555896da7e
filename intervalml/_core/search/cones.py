"""Cones of vectors: all the sums of some rows with weights of 0 or more.

A cone is given by those rows (m x d), and vectors are rows too (n x d).
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ..arrays import Array

_INSIDE = 1e-6  # a unit vector's distance from a cone that is put down to error in the directions
_PATIENCE = 30  # iterations per row and column. scipy's default gives up on nearly parallel rows


def unit_rows(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def edges(vectors: Array) -> Array:
    """A few of the rows, at unit length, that have the same cone as all of them."""
    pending = unit_rows(vectors)
    kept = pending[:0]
    while len(pending):
        used, miss = _nearest(kept, pending[0])
        if np.linalg.norm(miss) <= _INSIDE:
            pending = pending[1:][~_spanned(used, pending[1:])]
        else:
            farthest = int((pending @ miss).argmax())
            kept, pending = np.vstack([kept, pending[farthest]]), np.delete(pending, farthest, 0)
    return kept


def contains(cone: Array, vectors: Array) -> Array:
    """Whether each vector is in the cone. One search settles all the vectors that are alike."""
    vectors = unit_rows(vectors)
    inside, pending = np.zeros(len(vectors), bool), np.arange(len(vectors))
    while len(pending):
        used, miss = _nearest(cone, vectors[pending[0]])
        distance = np.linalg.norm(miss)
        if distance <= _INSIDE:
            settled = _spanned(used, vectors[pending])
            inside[pending[settled]] = inside[pending[0]] = True
        else:  # the miss is normal to a plane that has the whole cone behind it
            settled = vectors[pending] @ miss > _INSIDE * distance
        pending = pending[1:][~settled[1:]]
    return inside


def _nearest(cone: Array, vector: Array) -> tuple[Array, Array]:
    """The rows that make up the cone's nearest point, and the way from there to the vector."""
    if not len(cone):
        return cone, vector
    weights = optimize.nnls(cone.T, vector, maxiter=_PATIENCE * sum(cone.shape))[0]
    return cone[weights > 0], vector - weights @ cone


def _spanned(independent: Array, vectors: Array) -> Array:
    """Whether each vector is in the cone of some linearly independent rows."""
    if not len(independent):
        return np.count_nonzero(vectors, axis=1) == 0
    weights = np.maximum(vectors @ np.linalg.pinv(independent), 0)
    return np.linalg.norm(vectors - weights @ independent, axis=1) <= _INSIDE
