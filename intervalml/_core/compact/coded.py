"""Matrices with many columns of which each row uses at most one, as a factor's indicators are.

Those *coded* columns are kept as one code and one value for each row. The others, the *plain*
columns, are kept as they are. This is the form of a design with a large factor, of the rows'
scores, of its QR triangle and of the basis. Shapes are given for n rows and q plain columns.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .base import Compact, by_row_or_column
from .low_rank import LowRank, unit_rows


@dataclass(eq=False)
class Coded(Compact):
    plain: Array  # n x q
    places: Array  # q: the positions of the plain columns, in rising order
    codes: Array  # n: the position of each row's coded column. If its value is 0, any will do.
    values: Array  # n: the entry there
    width: int

    @classmethod
    def of(cls, matrix: Any) -> Coded:
        """Any matrix in this form. All the columns of an array are plain."""
        if isinstance(matrix, Coded):
            return matrix
        matrix = np.asarray(matrix, float)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        size, width = matrix.shape
        return cls(matrix, np.arange(width), np.zeros(size, int), np.zeros(size), width)

    @classmethod
    def indicators(cls, codes: Array, width: int) -> Any:
        """A 1 in each row's column. A code of -1 gives a row of 0."""
        plain = np.empty((len(codes), 0))
        return cls(plain, np.empty(0, int), np.maximum(codes, 0), 1.0 * (codes >= 0), width)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.width

    @property
    def T(self) -> Transposed:
        return Transposed(self)

    def swapaxes(self, *_: int) -> Transposed:
        return self.T

    @cached_property
    def is_coded(self) -> Array:
        """Whether each column is."""
        found = np.ones(self.width, bool)
        found[self.places] = False
        return found

    @property
    def entries(self) -> Array:
        """n x (q + 1): all that can differ from 0 in each row."""
        return np.column_stack([self.plain, self.values])

    def _written_out(self) -> Array:
        found = np.zeros(self.shape[::-1]).T
        found[np.arange(len(self)), self.codes] = self.values
        found[:, self.places] = self.plain
        found[np.isnan(self.values)] = np.nan  # Its level is not known.
        return found

    def diagonal(self) -> Array:
        found = self.values * (self.codes == np.arange(len(self)))
        found[self.places] = self.plain[self.places, np.arange(len(self.places))]
        return found

    def sum(self, axis: int | None = None) -> Any:
        return np.ones(len(self)) @ self if axis == 0 else self.entries.sum(axis)

    def mean(self, axis: int) -> Array:
        return self.sum(axis) / self.shape[axis]

    def any(self, axis: int | None = None) -> Any:
        return abs(self).sum(axis) != 0

    def max(self, axis: int | None = None, initial: float = 0) -> Any:
        entries = np.asarray(self) if axis == 0 else self.entries
        return entries.max(axis, initial=initial)

    def __getitem__(self, key: Any) -> Any:
        """Rows and columns are chosen apart, as by ``np.ix_``. Plain ones give an array."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if rows is None or columns is None or (np.ndim(rows) > 1 and np.ndim(columns) < 2):
            return np.asarray(self)[key]
        if not isinstance(rows, slice) and np.ndim(rows) == 0:
            return np.asarray(self[[rows], columns])[0]
        if not isinstance(rows, slice):
            rows = np.ravel(rows)
        plain = self.plain[rows] if isinstance(rows, slice) else self.plain.T[:, rows].T
        some = Coded(plain, self.places, self.codes[rows], self.values[rows], self.width)
        if isinstance(columns, slice) and columns == slice(None):
            return some
        chosen = np.arange(self.width)[columns]
        found = some._columns(chosen.ravel())
        return found if chosen.ndim else np.asarray(found)[:, 0]

    def _columns(self, chosen: Array) -> Any:
        """Some of them, with no repeats."""
        is_coded = self.is_coded[chosen]
        plain = self.plain[:, self.places.searchsorted(chosen[~is_coded])]
        if not is_coded.any():
            return plain
        position = np.full(self.width, -1)
        position[chosen] = np.arange(len(chosen))
        codes = position[self.codes]
        values = np.where(codes < 0, 0, self.values)
        return Coded(plain, np.flatnonzero(~is_coded), np.maximum(codes, 0), values, len(chosen))

    def by_level(self, weights: Array) -> Array:
        """``weights @ self`` (... x width) for the coded columns. The plain ones get 0."""
        found = np.empty((*weights.shape[:-1], self.width))
        for at in np.ndindex(weights.shape[:-1]):
            found[at] = np.bincount(self.codes, weights[at] * self.values, self.width)
        return found

    def _under(self, weights: Array) -> Array:
        """``weights @ self``."""
        found = self.by_level(weights)
        found[..., self.places] = weights @ self.plain
        return found

    def _over(self, rows: Array) -> Array:
        """``rows @ self.T``."""
        found = rows.take(self.codes, axis=-1) * self.values
        return found + rows[..., self.places] @ self.plain.T

    def paired(self, rows: Array) -> Array:
        """Each row times its own of some others (n x width), or times the one (1 x width)."""
        own = rows[np.arange(len(self)) % len(rows), self.codes]
        return (self.plain * rows[:, self.places]).sum(axis=1) + self.values * own

    def _times(self, other: Any) -> Any:
        """``self @ other``."""
        if isinstance(other, np.ndarray) and other.ndim <= 2:
            return self._over(other.T).T
        if not isinstance(other, Coded) or other.values[self.places].any():
            return NotImplemented
        values = self.values * other.values[self.codes]
        return Coded(self @ other.plain, other.places, other.codes[self.codes], values, other.width)

    def _is_like(self, other: Any) -> bool:
        """Whether the other's entries are in the same places."""
        return isinstance(other, Coded) and (
            np.array_equal(self.codes, other.codes) and np.array_equal(self.places, other.places)
        )

    def _quickly(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        first, second, *_ = *arguments, None
        other = second if first is self else first
        if function is np.matmul and first is self:
            return self._times(second)
        if function is np.matmul and isinstance(first, np.ndarray):
            return self._under(first)
        if function in (np.negative, np.absolute, np.nan_to_num):
            plain, values = (function(each, **options) for each in (self.plain, self.values))
            return replace(self, plain=plain, values=values)
        if function is np.multiply and self._is_like(other):
            return replace(self, plain=self.plain * other.plain, values=self.values * other.values)
        if function is np.multiply or (function is np.divide and first is self):
            if np.ndim(other) > 2 or (factors := by_row_or_column(other)) is None:
                return NotImplemented
            rows, columns = (function(1.0, each) for each in factors)
            columns = np.broadcast_to(columns, self.width)
            plain = self.plain * rows[:, None] * columns[self.places]
            return replace(self, plain=plain, values=self.values * rows * columns[self.codes])
        if function is np.array_equal and self._is_like(other):
            return np.array_equal(self.entries, other.entries)
        if function in (np.column_stack, np.hstack):
            return _side_by_side(first)
        if function in (np.vstack, np.concatenate) and second is None and not options:
            return _stacked(first)
        return NotImplemented


def _side_by_side(matrices: Sequence[Any]) -> Any:
    """Only one of them can keep its coded columns."""
    kept = int(np.argmax([x.is_coded.sum() if isinstance(x, Coded) else -1 for x in matrices]))
    parts = [Coded.of(x if at == kept else np.asarray(x)) for at, x in enumerate(matrices)]
    starts = np.cumsum([0, *(each.width for each in parts)])
    plain = np.vstack([each.plain.T for each in parts]).T
    places = np.concatenate([x.places + start for x, start in zip(parts, starts, strict=False)])
    return Coded(
        plain, places, parts[kept].codes + starts[kept], parts[kept].values, int(starts[-1])
    )


def _stacked(parts: Sequence[Any]) -> Any:
    parts = [each for each in parts if len(each)] or parts[:1]
    if not all(isinstance(x, Coded) and np.array_equal(x.places, parts[0].places) for x in parts):
        return NotImplemented
    names = "plain", "codes", "values"
    return replace(parts[0], **{x: np.concatenate([getattr(p, x) for p in parts]) for x in names})


@dataclass(eq=False)
class Transposed(Compact):
    T: Coded

    @property
    def shape(self) -> tuple[int, int]:
        return self.T.shape[::-1]

    def _written_out(self) -> Array:
        return self.T._written_out().T

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if rows is None or columns is None:
            return np.asarray(self)[key]
        return self.T[columns, rows].T

    def _quickly(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if function is not np.matmul:
            return NotImplemented
        first, second = arguments
        if isinstance(first, np.ndarray):
            return self.T._over(first)
        if isinstance(second, np.ndarray) and second.ndim <= 2:
            return self.T._under(second.T).T
        if not (first is self and self.T._is_like(second)):
            return NotImplemented
        one, size = self.T, len(self)
        units = unit_rows(one.places, size)
        left = np.vstack([units, one.by_level(second.plain.T)])
        right = np.vstack([second._under(one.plain.T), units])
        return LowRank(one.by_level(second.values), left, right)
