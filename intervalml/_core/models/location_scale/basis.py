"""The basis of a location-scale model, in which the data's units and origins cannot matter.

With ``X = Q R``, the coefficients' theta multiplies the orthonormal columns of ``Q``, and its
origin is the least-squares fit to the middles of the intervals. The other designs are made
orthonormal in the same way. A large factor's levels are orthogonalised first, so that each keeps a
column of its own. A penalty's rows join those of X, so that penalised columns may be collinear.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...compact.algebra import block_diagonal, invert_triangle, least_squares, triangle
from ...compact.coded import Coded
from ...laws.family import Family
from ...likelihoods.chunks import chunk_runs
from ...likelihoods.data import Data
from ...outcomes import Collinear
from ...parameters import Basis, Block
from ...penalties import Penalties
from ...rows import INTERVAL, LEFT, RIGHT, UNKNOWN, Rows
from . import penalised

_COLLINEAR = 1e-11  # A column is dependent if those before it leave this share of it unexplained.
_OUTLYING = 30  # A spread that is this many times a resistant one has been made by outliers.
_INVOLVED = 1e-7  # A column that makes up this share of a dependent one is named as its cause.
CONSTANT = 1e-9  # A design spans a constant if it leaves less than this share of one unexplained.
_HEAVIEST = (
    1e4  # Weights are capped at this times the least, lest a vast count hide the other rows.
)
_SENTINEL = 1e3  # An interval this many typical deviations wide has a bound that stands for none.
_ROUNDING = 1e-12  # A residual below this share of a typical value is an exact fit.
_EASING = 10  # With each round of reweighting, an outlier begins this many times nearer the line.
_MOST_ROUNDS = 160  # These are enough to ease down from the largest value whose square is finite.
_LONGEST_STEP = 0.9  # A step of 1 in a log scale would take 1 / scale to 0.


def blocks(n_coef: int, n_scale: int, n_shape: int) -> list[Block]:
    return [
        Block("coef", n_coef, may_run_away=True),
        Block("scale", n_scale, _LONGEST_STEP),
        Block("shape", n_shape, _LONGEST_STEP),
    ]


def choose(data: Data, family: Family) -> Basis:
    """From a subsample, if there is one and it has every rare level."""
    if data.subsample is not None:
        with suppress(Collinear):
            basis = _of_all(data.subsample, family)
            if data.penalties is None or basis.penalties is None:
                return basis
            return replace(basis, penalties=data.penalties.weighted(basis.penalties.weights))
    return _of_all(data, family)


def _of_all(data: Data, family: Family) -> Basis:
    parts = [each for part in data.shards.map(_triangles, family) for each in part]
    location, penalties = _stack([part[0] for part in parts]), data.penalties
    if penalties is not None and data.total_weight:
        location, penalties = penalised.with_rows(location, penalties, data.total_weight, family)
    scales = [part[1] for part in parts if part[1] is not None]
    basis = _from_triangles(location, scales, family, penalties)
    if family.law.log_concave and not family.law.has_corners:
        return basis
    observations = data.shards.map(_points, family, max(1, data.n_rows // data.most_needed))
    return _resistant(basis, np.vstack(observations), family)


def _triangles(rows: Rows, family: Family) -> list[tuple[Array, Array | None]]:
    with np.errstate(all="ignore"):
        return [_triangles_of_run(some, family) for some in chunk_runs(rows)]


def _triangles_of_run(rows: Rows, family: Family) -> tuple[Array, Array | None]:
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
    if isinstance(design, Coded):
        return triangle(np.column_stack([design, np.ones(len(root)), response]) * root[:, None])
    columns = np.empty((design.shape[1] + 2, len(root)))
    columns[:-2] = design.T
    columns[-2] = 1.0
    columns[-1] = response
    columns *= root
    return triangle(columns.T)


def _from_triangles(
    location: Array, scales: list[Array], family: Family, penalties: Penalties | None
) -> Basis:
    """It makes the columns orthogonal, with a mean square of 1."""
    p = len(location) - 2
    q = len(scales[0]) - 2 if scales else int(family.scale is None)
    origin, constant = np.zeros((2, p + q + family.n_shape))
    of_coef, constant[:p] = _whitened([location], "location")
    others = np.eye(q + family.n_shape)
    constant[p : p + q] = 1.0
    if scales:
        others[:q, :q], constant[p : p + q] = _whitened(scales, "scale")
    ones, response = location[:, -2:].T
    root_weight = math.sqrt(ones @ ones)
    origin[:p] = of_coef @ response[:p] / root_weight
    return Basis(
        tuple(blocks(p, q, family.n_shape)),
        block_diagonal([of_coef, others]),
        origin,
        constant,
        has_constant=bool(abs(ones[p]) < CONSTANT * root_weight),
        spread=math.hypot(*response[p:]) / root_weight,
        magnitude=math.sqrt(response @ response) / root_weight,
        penalties=penalties,
    )


def _points(rows: Rows, family: Family, stride: int) -> Array:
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
    # Take the bound that is nearer to 0, as the other may be a vast one that stands for none.
    response = np.where(kind == INTERVAL, np.clip(0, anchor, anchor + width), anchor)
    censored = np.flatnonzero(used & ((kind == LEFT) | (kind == RIGHT)))
    used[censored] = False
    used[censored[np.unique(response[censored], return_index=True)[1]]] = True
    return np.column_stack([rows.exog[unit], response])[used]


def _resistant(basis: Basis, observations: Array, family: Family) -> Basis:
    """The basis about a line that far outliers do not drag, if they have dragged its own.

    Heavy tails leave such values behind, and the other rows would lose their digits to them.
    ``observations`` are from `_points`. The line is near that of least absolute deviations, and is
    found by reweighted least squares.
    """
    response = observations[:, -1]
    if len(response) < basis.n_coef + 2:
        return basis
    deviation = _middle(np.abs(response - _middle(response)))  # It is 0 if most values tie.
    if not 0 < _OUTLYING * deviation < basis.spread:
        return basis
    design = observations[:, :-1] @ basis.matrix_of("coef")
    coef = np.zeros(basis.n_coef)
    near = np.abs(response).max()
    for _ in range(_MOST_ROUNDS):
        residuals = response - design @ coef
        spread = _middle(np.abs(residuals), skip=basis.n_coef)
        if near <= spread:
            break
        near = max(near / _EASING, spread / 2)
        root = 1 / np.maximum(np.abs(residuals), near or 1.0)
        coef += least_squares(design * root[:, None], residuals * root)
    magnitude = float(np.hypot(_middle(np.abs(response)), spread))
    if not _ROUNDING * magnitude < spread < basis.spread / _OUTLYING:
        return basis
    origin = basis.origin.copy()
    origin[basis.coef] = basis.matrix_of("coef") @ coef
    if family.law.log_concave:  # The location then ignores an outlier, but the scale does not.
        return replace(basis, origin=origin)
    return replace(basis, origin=origin, spread=spread, magnitude=magnitude)


def _middle(values: Array, skip: int = 0) -> float:
    """A median of all but the smallest few, in far less time than NumPy's takes."""
    at = (len(values) + skip - 1) // 2
    return float(np.partition(values, at)[at])


def _stack(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else triangle(np.vstack(parts))


def whitened_design(data: Data, design: Callable[[Rows], Array], name: str) -> tuple[Array, Array]:
    """As `_whitened`, for another design that a function takes from the rows that have weight."""
    return _whitened(data.shards.map(_triangle_of_design, design), name)


def _triangle_of_design(rows: Rows, design: Callable[[Rows], Array]) -> Array:
    return _weighted_triangle(design(rows), 1.0 * (rows.weights_or_ones > 0), np.ones(len(rows)))


def _whitened(parts: list[Array], name: str) -> tuple[Array, Array]:
    """From a design's `_weighted_triangle` in each part: its basis' matrix, and that of `constant`.

    If the design is collinear, the error has its name.
    """
    factor = _stack(parts)
    lengths = np.sqrt((factor * factor).sum(0))
    design = factor[:-2, :-2]
    dependent = np.abs(design.diagonal()) <= _COLLINEAR * lengths[:-2]
    if dependent.any():
        raise Collinear(_first_dependence(design, dependent, lengths[:-2]), name)
    return invert_triangle(design) * lengths[-2], factor[:-2, -2] / lengths[-2]


def _first_dependence(factor: Array, dependent: Array, lengths: Array) -> list[int]:
    """The first column that those before it in an R factor make up, and the ones that do so."""
    order = np.argsort(~Coded.of(factor).is_coded, kind="stable")
    count = int(dependent[order].argmax())
    before, last = np.sort(order[:count]), order[count]
    shares = invert_triangle(factor[np.ix_(before, before)]) @ factor[before, last]
    others = before[np.abs(shares) * lengths[before] > _INVOLVED * lengths[last]]
    return sorted([*others.tolist(), int(last)])
