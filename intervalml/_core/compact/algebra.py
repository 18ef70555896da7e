"""Linear algebra for arrays and for compact matrices alike.

A row belongs to one level of a factor, so the factor's columns are `Coded`, and their block of the
Hessian is diagonal. The other parameters are the Hessian's *border*. Eliminating the levels leaves
a small dense problem in the border, as in the within estimator of a linear model (Chamberlain,
1980). So time and memory are linear in the levels.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from ..._errors import TooLargeError
from ..._progress import tick
from ..arrays import SMALL, Array
from .base import check_size
from .coded import Coded
from .low_rank import LowRank, unit_rows

MANY = 100  # From so many levels on, compact matrices save more time than their overhead costs.
_NOISE = 1e-14  # An entry below this share of the largest in its vector is only rounding.
_FLAT = 1e-13  # So is a level's curvature below this share of the largest, and it is no divisor.
_WITHIN = 1e-13  # A unit vector is in a span if that leaves less than this of its squared length.
_MOST_FREE = 5 * 10**7  # The directions of a null space have at most so many entries in all.
_TINY = 1e-300  # This avoids a division by 0 where the matrix is all 0.
_LARGEST_RATIO = 4.0  # A level moves at most so far for a step of 1 in the border.


def diagonal(values: Array) -> Any:
    """The matrix with this diagonal."""
    if len(values) < MANY:
        return np.diag(values)
    return LowRank(values, *np.zeros((2, 0, len(values))))


def outer(left: Array, right: Array) -> Any:
    """``left' right`` (... x k x k): the sum of the outer products of r pairs (... x r x k)."""
    rank, size = left.shape[-2:]
    if size < MANY or 2 * rank > size:
        return left.swapaxes(-1, -2) @ right
    return LowRank(np.zeros(size), left, right)


def projection(columns: Array) -> Any:
    """Onto the span of some orthonormal columns (k x f). A level that lies in it costs no rank."""
    is_within = np.einsum("kf,kf->k", columns, columns) > 1 - _WITHIN
    if len(columns) < MANY or not is_within.any():
        return outer(columns.T, columns.T)
    tick()
    rest = linalg.qr(columns[is_within].T)[0][:, is_within.sum() :].T @ columns.T
    return diagonal(1.0 * is_within) + outer(rest * ~is_within, rest * ~is_within)


def times(vectors: Array, matrices: Array) -> Array:
    """Each vector (b x k) times its own matrix (b x k x k)."""
    if isinstance(matrices, LowRank):
        return (vectors[:, None] @ matrices)[:, 0]
    return np.einsum("bi,bij->bj", vectors, matrices)


def paired(design: Array, theta: Array) -> Array:
    """Each row of a design (n x k) times its own theta (n x k), or times the one (1 x k)."""
    return design.paired(theta) if isinstance(design, Coded) else (design * theta).sum(axis=1)


def variances(gradients: Array, covariance: Array) -> Array:
    """The diagonal of ``G V G'``, for G of n x k."""
    if not isinstance(covariance, LowRank):
        return paired(gradients, gradients @ covariance)
    left, right = gradients @ covariance.left.T, gradients @ covariance.right.T
    return (gradients * gradients) @ covariance.own + (left * right).sum(axis=1)


def distinguishing(matrix: Array) -> Array:
    """A few columns, in which two rows are equal just if they are equal in the matrix."""
    if not isinstance(matrix, Coded):
        return matrix
    return np.column_stack([matrix.entries, matrix.codes * (matrix.values != 0)])


def row_width(matrix: Array) -> int:
    """How many numbers hold one row."""
    return len(matrix.places) + 2 if isinstance(matrix, Coded) else math.prod(matrix.shape[1:])


def as_sparse(matrix: Array) -> Any:
    """In a form that scipy's linear programmes take."""
    if not isinstance(matrix, Coded):
        return matrix
    columns = np.column_stack([np.tile(matrix.places, (len(matrix), 1)), matrix.codes])
    starts = np.arange(len(matrix) + 1) * columns.shape[1]
    return sparse.csr_array((matrix.entries.ravel(), columns.ravel(), starts), matrix.shape).tocoo()


def sums_by(groups: Array, matrix: Array) -> Array:
    """The sum of the rows (n x k) in each group, written out. Groups are numbered from 0."""
    members = sparse.csc_array(
        (np.ones(len(groups)), groups, np.arange(len(groups) + 1)),
        (groups.max(initial=-1) + 1, len(groups)),
    )
    if not isinstance(matrix, Coded):
        return members @ matrix
    check_size(members.shape[0], matrix.width)
    return (members @ as_sparse(matrix)).toarray()


def block_diagonal(blocks: list[Any]) -> Any:
    first, *others = blocks
    if not others:
        return first
    if not isinstance(first, Coded):  # scipy's own takes a twentieth of a small fit's time.
        found = np.zeros([sum(each.shape[axis] for each in blocks) for axis in (0, 1)])
        row = column = 0
        for each in blocks:
            height, width = each.shape
            found[row : row + height, column : column + width] = each
            row, column = row + height, column + width
        return found
    rest = block_diagonal(others)
    above: Any = np.hstack([first, np.zeros((len(first), rest.shape[1]))])
    plain = np.hstack([np.zeros((len(rest), len(first.places))), rest])
    none = np.zeros(len(rest), int)
    return np.vstack([above, replace(above, plain=plain, codes=none, values=1.0 * none)])


def bordered(corner: Array, edge: Array, levels: Array, border: Array) -> Any:
    """The symmetric matrices (b x k x k) that are diagonal outside m rows and columns.

    ``border`` has the positions of those, and ``corner`` (b x m x m) their own entries. ``edge``
    (b x m x k) has the rest of their rows, and ``levels`` (b x k) the rest of the diagonal.
    """
    units = np.broadcast_to(unit_rows(border, levels.shape[-1]), edge.shape)
    rows = edge.copy()
    rows[..., border] = corner
    return LowRank(levels, np.concatenate([units, edge], -2), np.concatenate([rows, units], -2))


def diagonalise(matrix: Array) -> tuple[Array, Array]:
    """Values d and axes A with ``A' M A = diag(d)``, for finite symmetric matrices M.

    For an array these are its eigenvalues and eigenvectors. For a compact matrix, each level is an
    axis. The other axes are the eigenvectors of the border's Schur complement, along each of which
    the levels move to their best values. The signs of d are those of the eigenvalues either way.
    """
    if isinstance(matrix, LowRank):
        if (found := _by_elimination(matrix, _border_of(matrix))) is not None:
            return found
    elif matrix.ndim == 2 and 0 < matrix.size < SMALL:  # This spares NumPy's overhead.
        values, axes, failed = lapack.dsyevd(matrix, lower=True)
        if not failed:
            return values, axes
    return np.linalg.eigh(matrix)


def _border_of(matrix: LowRank) -> Array:
    """It is diagonal outside these positions: those of each outer product's sparser side."""
    left, right = (
        each > _NOISE * each.max(axis=-1, keepdims=True)
        for each in (np.abs(matrix.left), np.abs(matrix.right))
    )
    is_sparser = left.sum(axis=-1, keepdims=True) <= right.sum(axis=-1, keepdims=True)
    return np.asarray(np.where(is_sparser, left, right).any(axis=-2))


def _by_elimination(matrix: LowRank, is_border: Array) -> tuple[Array, Any] | None:
    """It is None if the border is most of the matrix. A batch's borders are made one size."""
    size = int(is_border.sum(axis=-1).max(initial=0))
    if 2 * size > matrix.shape[-1]:
        return None
    border = np.argsort(~is_border, axis=-1, kind="stable")[..., :size]
    units = unit_rows(border, matrix.shape[-1])
    is_level = 1 - units.sum(axis=-2)
    rows, values = units @ matrix, matrix.diagonal()
    least = _FLAT * np.abs(values).max(axis=-1, keepdims=True) + _TINY
    ratios = rows * (is_level / np.where(np.abs(values) > least, values, least))[..., None, :]
    is_unstable = (np.abs(ratios) > _LARGEST_RATIO).any(axis=-2)
    if is_unstable.any():  # As in pivoting, such a level is not divided by, but joins the border.
        return _by_elimination(matrix, (is_level == 0) | is_unstable)
    moves = units - ratios
    own, axes = np.linalg.eigh(rows @ moves.swapaxes(-1, -2))
    np.put_along_axis(values, border, own, axis=-1)
    return values, LowRank(is_level, axes.swapaxes(-1, -2) @ moves, units)


def triangle(matrix: Array) -> Any:
    """The R factor (m x m) of an n x m matrix, which may be overwritten, even if n < m.

    Coded columns are eliminated first, so R is a triangle only once they are put first.
    """
    size = matrix.shape[1]
    if isinstance(matrix, Coded):
        lengths = np.sqrt(matrix.by_level(matrix.values))
        divisor = np.where(lengths > 0, lengths, 1)
        plain = matrix.by_level(matrix.plain.T) / divisor
        within = matrix.plain.T - (plain / divisor)[:, matrix.codes] * matrix.values
        plain[:, matrix.places] = triangle(within.T).T
        return Coded(plain.T, matrix.places, np.arange(size), lengths, size)
    square = np.zeros((size, size))
    if matrix.size:
        is_small = matrix.size < SMALL
        factor = (
            lapack.dgeqrf(matrix, overwrite_a=True)[0] if is_small else np.linalg.qr(matrix, "r")
        )
        square[: len(factor)] = factor[:size]
    for row in range(1, size):  # LAPACK leaves its reflections below the diagonal.
        square[row, :row] = 0
    return square


def invert_triangle(matrix: Array) -> Any:
    """The inverse of an R factor."""
    if not isinstance(matrix, Coded):
        return lapack.dtrtri(matrix)[0] if 0 < matrix.size < SMALL else np.linalg.inv(matrix)
    values = matrix.is_coded / np.where(matrix.is_coded, matrix.values, 1)
    corner = invert_triangle(matrix.plain[matrix.places])
    plain = -values[:, None] * matrix.plain @ corner
    plain[matrix.places] = corner
    return Coded(plain, matrix.places, np.arange(len(matrix)), values, len(matrix))


def least_squares(design: Array, response: Array) -> Array:
    """The coefficients. A level with no rows gets 0."""
    if not isinstance(design, Coded):
        return np.linalg.lstsq(design, response, rcond=None)[0]
    square = triangle(np.column_stack([design, response]))
    plain, target, lengths = square.plain[:-1, :-1], square.plain[:-1, -1], square.values[:-1]
    own = least_squares(plain[design.places], target[design.places])
    found = (target - plain @ own) / np.where(lengths > 0, lengths, 1)
    found[design.places] = own
    return found


def null_space(matrix: Array, tolerance: float) -> Array:
    """As orthonormal columns. Unlike scipy's, its cost is linear in the rows.

    A singular value counts as 0 if it is within the tolerance of the largest, or of 1.
    """
    size = matrix.shape[1]
    if not isinstance(matrix, Coded):
        if not matrix.size:
            return np.eye(size)
        _, singular, axes = linalg.svd(np.linalg.qr(matrix, mode="r"))
        return axes[(singular > tolerance * max(singular[0], 1)).sum() :].T
    tick()
    square = triangle(matrix)
    lengths, corner = square.values, square.plain[square.places]
    # The size of the whole matrix sets the rounding error of what the levels leave of it.
    least = tolerance * max(np.abs(square.entries).max(), 1)
    _, singular, axes = np.linalg.svd(corner)
    of_plain = axes[singular <= least].T
    moves = -square.plain @ of_plain / np.where(lengths > 0, lengths, 1)[:, None]
    moves[np.abs(moves) < tolerance] = 0
    moves[square.places] = of_plain
    empty = np.flatnonzero(square.is_coded & (lengths == 0))
    if size * len(empty) > _MOST_FREE:
        raise TooLargeError(
            f"{len(empty):,} levels of a large factor have no finite estimate, as when all their "
            f"rows are censored one way. With {size:,} coefficients, the limit is "
            f"{_MOST_FREE // size:,} such levels. Leave them out, which changes no other estimate, "
            "or make the factor a random effect, as in (1 | g)."
        )
    return np.hstack([np.linalg.qr(moves)[0], unit_rows(empty, size).T])
