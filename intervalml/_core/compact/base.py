"""What the compact matrices share: each stands for an array, by NumPy's protocols for containers.

A compact matrix has quick forms of the operations that a fit needs. For any other, it is written
out, so the answer is the same and only the time and the memory differ.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._errors import TooLargeError
from ..arrays import MAX_COLUMNS, MAX_ENTRIES, Array

# An array's methods that change nothing, and so may be called on a copy that is written out.
_READERS = frozenset(
    "all any astype copy dot max mean min ravel repeat reshape std sum take tolist".split()  # noqa: SIM905
)


class Compact(NDArrayOperatorsMixin):
    """It is no abstract class, since ``isinstance`` is slow for those and small fits ask often."""

    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def _written_out(self) -> Array:
        raise NotImplementedError

    def _quickly(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """A NumPy function of some arguments that include this, or `NotImplemented`."""
        return NotImplemented

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        check_size(*self.shape)
        return self._written_out().astype(dtype or float, copy=False)

    def __array_function__(
        self, function: Callable[..., Any], _: Any, arguments: Any, options: dict[str, Any]
    ) -> Any:
        if function in (np.ndim, np.shape):
            return getattr(self, function.__name__)
        for each in _compact_among(arguments):
            if (found := each._quickly(function, *arguments, **options)) is not NotImplemented:
                return found
        return function(*_written_out(arguments), **options)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Compact) for each in options.get("out", ())):
            del options["out"]  # So ``a += b`` makes a new a, and leaves the old one as it was.
        if method == "__call__" and not options:
            return self.__array_function__(ufunc, (), inputs, {})
        return getattr(ufunc, method)(*_written_out(inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name not in _READERS:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(np.asarray(self), name)

    def __iter__(self) -> Any:
        return (self[at] for at in range(len(self)))  # type: ignore[index]


def check_size(*shape: int) -> None:
    """Refuse to write out a matrix that would take hours to work with, or all the memory."""
    if min(shape[-2:]) > MAX_COLUMNS or math.prod(shape) > MAX_ENTRIES:
        raise TooLargeError(
            f"This would write out a matrix of {' x '.join(f'{x:,}' for x in shape)} for the "
            f"levels of a large factor, and the limit is {MAX_COLUMNS:,} columns and "
            f"{MAX_ENTRIES:,} entries. Use fewer levels, or make the factor a random effect, as in "
            "(1 | g). The manual's page of sizes says what works with more."
        )


def _compact_among(values: Any) -> list[Compact]:
    if isinstance(values, list | tuple):
        return [found for each in values for found in _compact_among(each)]
    return [values] if isinstance(values, Compact) else []


def _written_out(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_written_out, value))
    return np.asarray(value) if isinstance(value, Compact) else value


def by_row_or_column(factor: Any) -> tuple[Any, Any] | None:
    """What a factor multiplies each row and each column by, or None if it is a whole matrix."""
    if isinstance(factor, Compact):
        return None
    factor = np.atleast_2d(factor)
    if factor.shape[-1] == 1:
        return factor[..., 0], np.ones(1)
    return (np.ones(1), factor[..., 0, :]) if factor.shape[-2] == 1 else None
