"""Convex cones: the sets ``{w @ A: w >= 0}``, for a matrix A of generating rows (m x d).

A vector v is in the cone if non-negative least squares, ``min |v - w @ A|`` over ``w >= 0``, leaves
no residual. Otherwise the residual is normal to a plane that separates v from the cone. Vectors are
rows too (n x d).
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ..._progress import tick
from ..arrays import Array

_INSIDE = 1e-6  # A unit vector this near a cone is in it, since the rows have errors of their own.
_DECIMALS = 9  # Unit rows that agree to so many differ only by rounding.
_LEAST_EIGENVALUE = 1e-4  # Above this, the weights magnify the rows' errors 100 times at most.
# scipy's default number of iterations is too few for nearly parallel rows.
_MAXITER_PER_ROW_AND_COLUMN = 30


def unit_rows(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def edges(vectors: Array) -> Array:
    """A few of the rows, at unit length, that have the same cone as all of them."""
    pending = unit_rows(vectors)
    # Each level that runs away gives one edge of its own, so there is often nothing to search for.
    distinct = pending[np.unique(pending.round(_DECIMALS), axis=0, return_index=True)[1]]
    if _are_independent(distinct):
        return distinct
    kept = pending[:0]
    while len(pending):
        used, residual = _project(kept, pending[0])
        if np.linalg.norm(residual) <= _INSIDE:
            pending = pending[1:][~_spanned(used, pending[1:])]
        else:
            farthest = int((pending @ residual).argmax())
            kept = np.vstack([kept, pending[farthest]])
            pending = np.delete(pending, farthest, 0)
    return kept


def contains(cone: Array, vectors: Array) -> Array:
    """Whether each vector is in the cone. One projection can decide many vectors."""
    vectors = unit_rows(vectors)
    if _are_independent(cone):
        return _spanned(cone, vectors)
    inside = np.zeros(len(vectors), bool)
    pending = np.arange(len(vectors))
    while len(pending):
        used, residual = _project(cone, vectors[pending[0]])
        distance = np.linalg.norm(residual)
        if distance <= _INSIDE:
            decided = _spanned(used, vectors[pending])
            inside[pending[decided]] = inside[pending[0]] = True
        else:  # Any vector on the residual's side of the separating plane is outside too.
            decided = vectors[pending] @ residual > _INSIDE * distance
        pending = pending[1:][~decided[1:]]
    return inside


def _are_independent(rows: Array) -> bool:
    """Whether some unit rows are so clearly independent that a vector has one set of weights."""
    if not 0 < len(rows) <= rows.shape[1]:
        return False
    return bool(np.linalg.eigvalsh(rows @ rows.T)[0] > _LEAST_EIGENVALUE)


def _project(cone: Array, vector: Array) -> tuple[Array, Array]:
    """Project a vector onto the cone. It gives the rows with weights above 0, and the residual."""
    if not len(cone):
        return cone, vector
    weights = optimize.nnls(cone.T, vector, maxiter=_MAXITER_PER_ROW_AND_COLUMN * sum(cone.shape))[
        0
    ]
    return cone[weights > 0], vector - weights @ cone


def _spanned(independent: Array, vectors: Array) -> Array:
    """Whether each vector is in the cone of some linearly independent rows."""
    if not len(independent):
        return np.count_nonzero(vectors, axis=1) == 0
    tick()
    weights = np.maximum(vectors @ np.linalg.pinv(independent), 0)
    return np.linalg.norm(vectors - weights @ independent, axis=1) <= _INSIDE
