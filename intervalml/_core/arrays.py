"""The types and sizes of arrays that all layers share, and two ways to cut one into runs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Derivatives = tuple[Array, Array, Array]  # value, gradient and Hessian, one of each per replicate

# Below so many elements, scipy's bare LAPACK is quickest. Above, its threads would fight NumPy's.
SMALL = 3000

MAX_COLUMNS = 5000  # of a matrix that is written out. A Newton step takes time as the cube of this.
MAX_ENTRIES = 10**9  # numbers in one piece of memory: 8 GB


def spread(counts: Array) -> tuple[Array, Array]:
    """For runs of these lengths, one after another: each element's run, and its place in that."""
    run = np.arange(len(counts)).repeat(counts)
    return run, np.arange(len(run)) - (counts.cumsum() - counts)[run]


def runs(sizes: Array, most: int) -> list[slice]:
    """Runs of items whose sizes add up to about ``most``. An item is never split."""
    batch = (sizes.cumsum() - sizes) // most
    starts = np.flatnonzero(np.diff(batch, prepend=-1)).tolist()
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(sizes)], strict=False)]
