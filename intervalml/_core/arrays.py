"""The types of arrays that all layers share."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Derivatives = tuple[Array, Array, Array]  # value, gradient and Hessian, one of each per replicate

# Below so many elements, scipy's bare LAPACK is quickest. Above, its threads would fight NumPy's.
SMALL = 3000
