"""Interactions in which a combination of levels has no rows, and the columns that this costs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..observations.patterns import patterns

# Contrasts are small whole numbers or unit vectors, so a dependent column leaves only rounding.
_DEPENDENT = 1e-8


def independent_columns(given: Array, candidates: Array, tolerance: float = _DEPENDENT) -> Array:
    """The positions of the candidates that add to the span of the columns before them.

    A column adds nothing if they leave less than ``tolerance`` times its length.
    """
    columns = np.hstack([given, candidates])
    axes, rank, kept = np.empty((min(columns.shape), len(columns))), 0, []
    for at in np.flatnonzero(columns.any(axis=0)):
        rest = column = columns[:, at]
        for _ in range(2):  # Gram-Schmidt is accurate only if it is done twice
            rest = rest - axes[:rank] @ rest @ axes[:rank]
        length = np.linalg.norm(rest)
        if length > tolerance * np.linalg.norm(column):
            axes[rank], rank = rest / length, rank + 1
            kept.append(at - given.shape[1])
    return np.array([at for at in kept if at >= 0], int)


def occurring(codes: list[Array], sizes: list[int]) -> Sequence[Array]:
    """Each factor's codes, in one row for each combination that occurs. Sizes count the levels."""
    if math.prod(sizes) > len(codes[0]):  # a count of every possible one could fill the memory
        first = patterns(*codes)[1]
        return [each[first] for each in codes]
    return np.unravel_index(np.bincount(np.ravel_multi_index(codes, sizes)).nonzero()[0], sizes)


def cell_numbers(codes: Array, cells: Array) -> Array:
    """Which of the cells each row of codes is, or -1. Both have a column for each factor."""
    sizes = np.maximum(cells.max(axis=0), codes.max(axis=0, initial=0)) + 1
    known, given = (np.ravel_multi_index(tuple(each.T), sizes) for each in (cells, codes))
    order = known.argsort()
    nearest = order[np.minimum(known.searchsorted(given, sorter=order), len(known) - 1)]
    return np.where(known[nearest] == given, nearest, -1)
