"""The types of arrays that all layers share."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Derivatives = tuple[Array, Array, Array]  # value, gradient and Hessian, one of each per replicate

# Below so many elements, scipy's bare LAPACK is quickest. Above, its threads would fight NumPy's.
SMALL = 3000

MAX_COLUMNS = 5000  # of a matrix that is written out. A Newton step takes time as the cube of this.
MAX_ENTRIES = 10**9  # numbers in one piece of memory: 8 GB
