"""Every member's basis at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..laws.family import Family
from ..models.location_scale.basis import CONSTANT, blocks
from ..parameters import Basis
from ..rows import INTERVAL
from .runs import RunChunk

# The share of a column's length, or the response's, that the columns before it leave unexplained.
# With less, rounding would show in the estimates, or the member is collinear or fits exactly.
_DISTINCT = 1e-6


@dataclass(frozen=True)
class Bases:
    """The fields of `Basis`, with a first axis of g members."""

    matrix: Array  # g x k x k
    origin: Array  # g x k
    constant: Array  # g x k
    has_constant: Array
    spread: Array
    magnitude: Array
    is_sound: Array  # Whether the columns and the response are clearly distinct.
    n_coef: int
    n_scale: int
    n_shape: int

    def take(self, members: Array) -> Bases:
        arrays = {name: x[members] for name, x in vars(self).items() if np.ndim(x)}
        return replace(self, **arrays)

    def __getitem__(self, at: int) -> Basis:
        return Basis(
            tuple(blocks(self.n_coef, self.n_scale, self.n_shape)),
            self.matrix[at],
            self.origin[at],
            self.constant[at],
            bool(self.has_constant[at]),
            float(self.spread[at]),
            float(self.magnitude[at]),
        )

    def express(self, chunk: RunChunk) -> RunChunk:
        """A chunk that is in the rows' own coordinates, in these."""
        spread = chunk.runs.spread
        y = chunk.y.copy()
        x = np.zeros(chunk.x.shape)
        for at, column in enumerate(chunk.x):
            y -= spread(self.origin[:, at]) * column
            x[at:] += spread(self.matrix[:, at, at : self.n_coef].T) * column
        return replace(chunk, y=y, x=x)


def make_bases(chunk: RunChunk, family: Family) -> Bases:
    """From a chunk in the rows' own coordinates, by modified Gram-Schmidt."""
    runs = chunk.runs
    p = len(chunk.x)
    root = np.ones(len(chunk.y)) if chunk.weight is None else np.sqrt(np.maximum(chunk.weight, 0))
    middle = np.where(chunk.kind == INTERVAL, chunk.y + 0.5 * chunk.width, chunk.y)
    columns = np.vstack([chunk.x * root, root, middle * root])
    lengths = np.sqrt(runs.total(columns * columns))
    # QR's R factor of [design, 1, response], as far as the design's rows.
    triangle = np.zeros((p, p + 2, runs.n_members))
    for at in range(p):
        products = runs.total(columns[at:] * columns[at])
        triangle[at, at:] = products / np.sqrt(products[0])
        columns[at + 1 :] -= runs.spread(products[1:] / products[0]) * columns[at]
    ones = lengths[p]
    ones_left, response_left = np.sqrt(runs.total(columns[p:] ** 2))
    is_sound = (_DISTINCT * lengths[:p] < triangle.diagonal().T).all(axis=0)
    is_sound &= response_left > _DISTINCT * lengths[-1]

    n_scale = int(family.scale is None)
    size = p + n_scale + family.n_shape
    inverse = _invert(triangle[:, :p])
    matrix = np.tile(np.eye(size), (runs.n_members, 1, 1))
    origin, constant = np.zeros((2, runs.n_members, size))
    matrix[:, :p, :p] = (inverse * ones).transpose(2, 0, 1)
    origin[:, :p] = (inverse * triangle[:, -1]).sum(axis=1).T
    constant[:, :p] = (triangle[:, p] / ones).T
    constant[:, p : p + n_scale] = 1.0
    spreads = response_left / ones, lengths[-1] / ones
    sizes = p, n_scale, family.n_shape
    return Bases(matrix, origin, constant, ones_left < CONSTANT * ones, *spreads, is_sound, *sizes)


def _invert(triangles: Array) -> Array:
    """Upper triangles (p x p x g), by substitution. A singular one gives NaN, and no error."""
    inverse = np.zeros(triangles.shape)
    for row in reversed(range(len(triangles))):
        inverse[row, row] = 1
        inverse[row] -= (triangles[row, row + 1 :, None] * inverse[row + 1 :]).sum(axis=0)
        inverse[row] /= triangles[row, row]
    return inverse
