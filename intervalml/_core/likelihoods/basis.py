"""Coordinates in which the data's units and origins cannot matter.

The optimiser sees orthonormal columns, and a response less its least-squares fit. Its parameters
``theta`` map linearly to the ones that users see.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..arrays import SMALL, Array
from ..laws.family import Family
from ..rows import INTERVAL, LEFT, RIGHT, UNKNOWN, Rows

_COLLINEAR = 1e-11  # the share of a column's length that the columns before it leave unexplained
_OUTLYING = 30  # the ratio of a spread to a resistant one at which outliers have made the former
_INVOLVED = 1e-7  # the share of a dependent column from which another is named as its cause
CONSTANT = 1e-9  # the share of a column of ones that a design with a constant leaves unexplained
_HEAVIEST = 1e4  # times the least weight. A vast count must not hide the other rows from the basis
_SENTINEL = 1e3  # typical deviations: so wide an interval has a bound that stands for none
_ROUNDING = 1e-12  # a residual below this share of a typical value is an exact fit
_EASING = 10  # how much nearer the line an outlier begins, with each round of reweighting
_MOST_ROUNDS = 160  # enough to ease down from the largest value whose square is finite


class Collinear(Exception):
    """Columns of a design are linearly dependent. The last of them repeats the others."""

    def __init__(self, columns: list[int], part: str) -> None:
        super().__init__(columns, part)
        self.columns, self.part = columns, part  # "location", "scale" or "cured share"


@dataclass(frozen=True)
class Basis:
    """Theta holds the coefficients, then the log scale's, then any other parameters."""

    matrix: Array  # params = origin + matrix @ theta
    origin: Array
    n_coef: int
    n_scale: int
    constant: Array  # the theta that comes nearest to a location, and a log scale, of 1 in each row
    has_constant: bool
    spread: float  # of the response about its least-squares fit
    magnitude: float  # of the response itself, which sets the size of rounding errors

    @cached_property
    def coef(self) -> slice:
        return slice(0, self.n_coef)

    @cached_property
    def scale(self) -> slice:
        return slice(self.n_coef, self.n_coef + self.n_scale)

    @property
    def fits_exactly(self) -> bool:
        """Whether the least-squares line leaves nothing but rounding."""
        return self.spread <= _ROUNDING * self.magnitude

    def first(self, size: int) -> Basis:
        """Of so many parameters, without those that a larger kind of model adds after them."""
        origin, constant = self.origin[:size], self.constant[:size]
        return replace(self, matrix=self.matrix[:size, :size], origin=origin, constant=constant)

    def to_params(self, theta: Array) -> Array:
        return self.origin + theta @ self.matrix.T

    def to_theta(self, params: Array) -> Array:
        return (params - self.origin) @ self.inverse.T

    @cached_property
    def inverse(self) -> Array:
        return _invert(self.matrix)


def triangles(rows: Rows, family: Family) -> tuple[Array, Array | None]:
    """QR's square R factors of ``[exog, 1, response]`` and ``[exog_scale, 1, response]``.

    They hold all that least squares needs of the rows, and those of several parts can be stacked.
    """
    anchor, width, kind, count, unit = rows.pieces(family.positive)
    weight = (kind != UNKNOWN).astype(float)
    if count is not None:
        weight *= count > 0
    if rows.weights is not None:
        weight *= rows.weights[unit]
        weight = np.minimum(weight, _HEAVIEST * weight.min(where=weight > 0, initial=np.inf))
    root = np.sqrt(weight)
    middle = np.where(kind == INTERVAL, anchor + 0.5 * width, anchor)
    if not family.positive and (kind == INTERVAL).any():
        middle = _without_sentinels(middle, anchor, np.where(kind == INTERVAL, width, 0))
    location = _weighted_triangle(rows.exog[unit], root, middle)
    if rows.exog_scale is None:
        return location, None
    return location, _weighted_triangle(rows.exog_scale[unit], root, middle)


def _without_sentinels(middle: Array, anchor: Array, width: Array) -> Array:
    """An interval with a bound such as 1e9, meant as no bound, is taken at its other end."""
    centre = np.median(middle)
    vast = width > _SENTINEL * (np.median(np.abs(middle - centre)) or np.inf)
    return np.where(vast, np.clip(centre, anchor, anchor + width), middle)


def _weighted_triangle(design: Array, root: Array, response: Array) -> Array:
    """The R factor of ``[design, 1, response]``, given the square root of each row's weight."""
    columns = np.empty((design.shape[1] + 2, len(root)))
    columns[:-2], columns[-2], columns[-1] = design.T, 1.0, response
    columns *= root
    return _triangle(columns.T)


def _triangle(matrix: Array) -> Array:
    """The R factor (m x m) of an n x m matrix, which may be overwritten, even if n < m."""
    size = matrix.shape[1]
    square = np.zeros((size, size))
    if len(matrix):
        small = matrix.size < SMALL
        top = (
            lapack.dgeqrf(matrix, overwrite_a=True)[0][:size]
            if small
            else np.linalg.qr(matrix, "r")
        )
        square[: len(top)] = top
    for row in range(1, size):  # LAPACK leaves its reflections below the diagonal
        square[row, :row] = 0
    return square


def _invert(triangle: Array) -> Array:
    return lapack.dtrtri(triangle)[0] if 0 < triangle.size < SMALL else np.linalg.inv(triangle)


def make_basis(parts: list[tuple[Array, Array | None]], family: Family) -> Basis:
    """From each part's `triangles`. It makes the columns orthogonal, with a mean square of 1."""
    location = _stack([part[0] for part in parts])
    p = len(location) - 2
    inverse, ones = _whiten(location, "location")
    columns, constants = [inverse * ones], [location[:p, p] / ones]
    if parts[0][1] is not None:
        scale = _stack([part[1] for part in parts if part[1] is not None])
        columns.append(_whiten(scale, "scale")[0] * ones)
        constants.append(scale[:-2, -2] / ones)
    n_scale = len(columns[1]) if len(columns) > 1 else int(family.scale is None)
    size = p + n_scale + family.n_shape
    matrix, origin, constant = np.eye(size), np.zeros(size), np.zeros(size)
    matrix[:p, :p], constant[:p] = columns[0], constants[0]
    constant[p : p + n_scale] = constants[1] if len(columns) > 1 else 1.0
    if len(columns) > 1:
        matrix[p : p + n_scale, p : p + n_scale] = columns[1]
    response = location[:, -1]
    origin[:p] = inverse @ response[:p]
    return Basis(
        matrix,
        origin,
        p,
        n_scale,
        constant,
        has_constant=bool(abs(location[p, p]) < CONSTANT * ones),
        spread=float(np.hypot(*response[p:]) / ones),
        magnitude=float(np.sqrt(response @ response) / ones),
    )


def points(rows: Rows, family: Family, stride: int) -> Array:
    """Every so many rows that have a bound, as an n x (p + 1) array ``[exog, response]``.

    A limit counts once, however many rows it censors. Their values do not lie on it, and a Tobit
    model's would otherwise pass for a sample with no spread.
    """
    rows = rows if stride == 1 else rows.take(np.arange(0, len(rows), stride))
    with np.errstate(all="ignore"):
        anchor, width, kind, count, unit = rows.pieces(family.positive)
    used = (kind != UNKNOWN) & (True if count is None else count > 0)
    if rows.weights is not None:
        used &= rows.weights[unit] > 0
    # The bound that is nearer 0, as the other may be a vast one that stands for none.
    response = np.where(kind == INTERVAL, np.clip(0, anchor, anchor + width), anchor)
    censored = np.flatnonzero(used & ((kind == LEFT) | (kind == RIGHT)))
    used[censored] = False
    used[censored[np.unique(response[censored], return_index=True)[1]]] = True
    return np.column_stack([rows.exog[unit], response])[used]


def resistant(basis: Basis, observations: Array, family: Family) -> Basis:
    """The basis about a line that far outliers do not drag, if they have dragged its own.

    Heavy tails leave such values behind, and the other rows would lose their digits to them.
    ``observations`` are from `points`. The line is near that of least absolute deviations, and is
    found by reweighted least squares.
    """
    design, response = (
        observations[:, :-1] @ basis.matrix[basis.coef, basis.coef],
        observations[:, -1],
    )
    if len(response) < basis.n_coef + 2:
        return basis
    centre = _middle(response)
    deviation = _middle(np.abs(response - centre))  # 0 if most values tie, and then no guide
    if not 0 < _OUTLYING * deviation < basis.spread:
        return basis
    coef, near = np.zeros(basis.n_coef), np.abs(response).max()
    for _ in range(_MOST_ROUNDS):
        residuals = response - design @ coef
        spread = _middle(np.abs(residuals), skip=basis.n_coef)
        if near <= spread:
            break
        near = max(near / _EASING, spread / 2)
        root = 1 / np.maximum(np.abs(residuals), near or 1.0)
        coef += np.linalg.lstsq(design * root[:, None], residuals * root, rcond=None)[0]
    magnitude = float(np.hypot(_middle(np.abs(response)), spread))
    if not _ROUNDING * magnitude < spread < basis.spread / _OUTLYING:
        return basis
    origin = basis.origin.copy()
    origin[basis.coef] = basis.matrix[basis.coef, basis.coef] @ coef
    if family.law.log_concave:  # the location ignores an outlier, but the scale does not
        return replace(basis, origin=origin)
    return replace(basis, origin=origin, spread=spread, magnitude=magnitude)


def _middle(values: Array, skip: int = 0) -> float:
    """A median of all but the smallest few, in far less time than NumPy's takes."""
    at = (len(values) + skip - 1) // 2
    return float(np.partition(values, at)[at])


def _stack(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else _triangle(np.vstack(parts))


def whitened(parts: list[Array], part: str) -> tuple[Array, Array]:
    """From a design's `triangles`: the matrix of its basis, and the theta nearest to a constant."""
    triangle = _stack(parts)
    inverse, ones = _whiten(triangle, part)
    return inverse * ones, triangle[:-2, -2] / ones


def _whiten(triangle: Array, part: str) -> tuple[Array, float]:
    """From one of `triangles`: the inverse of its design's part, and the length of the ones."""
    lengths = np.sqrt((triangle * triangle).sum(0))
    design = triangle[:-2, :-2]
    dependent = np.abs(design.diagonal()) <= _COLLINEAR * lengths[:-2]
    if dependent.any():
        last = int(dependent.argmax())
        shares = _invert(design[:last, :last]) @ design[:last, last] * lengths[:last]
        others = np.flatnonzero(np.abs(shares) > _INVOLVED * lengths[last])
        raise Collinear([*others.tolist(), last], part)
    return _invert(design), float(lengths[-2])
