"""Square matrices that are diagonal but for a few outer products.

With a large factor, these are the Hessian, the covariance and the projection onto a constraint.
Their sums and products have the same form. Shapes are given for k x k matrices with r outer
products, and any leading axis is a batch of them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from .base import Compact, by_row_or_column


class LowRank(Compact):
    """``diag(own) + left' right``, where ``own`` is k, and ``left`` and ``right`` are r x k."""

    def __init__(self, own: Array, left: Array, right: Array) -> None:
        self.own, self.left, self.right = own, left, right
        if not own.shape[:-1] == left.shape[:-2] == right.shape[:-2]:
            self._broadcast(np.broadcast_shapes(own.shape[:-1], left.shape[:-2], right.shape[:-2]))

    def _broadcast(self, batch: tuple[int, ...]) -> LowRank:
        self.own = np.broadcast_to(self.own, (*batch, self.own.shape[-1]))
        self.left, self.right = (
            np.broadcast_to(each, (*batch, *each.shape[-2:])) for each in (self.left, self.right)
        )
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.own.shape, self.own.shape[-1]

    @property
    def _parts(self) -> tuple[Array, Array, Array]:
        return self.own, self.left, self.right

    def _written_out(self) -> Array:
        return self._block(*[np.arange(self.shape[-1])] * 2)

    def _block(self, rows: Array, columns: Array) -> Array:
        found = self.left[..., rows].swapaxes(-1, -2) @ self.right[..., columns]
        both, row, column = np.intersect1d(rows, columns, return_indices=True)
        found[..., row, column] += self.own[..., both]
        return found

    def diagonal(self) -> Array:
        return self.own + np.einsum("...rk,...rk->...k", self.left, self.right)

    @property
    def T(self) -> LowRank:
        """The transpose of each matrix."""
        return LowRank(self.own, self.right, self.left)

    def swapaxes(self, *axes: int) -> LowRank:
        assert {axis % self.ndim for axis in axes} == {self.ndim - 2, self.ndim - 1}
        return self.T

    def sum(self, axis: Any = None) -> Any:
        if axis not in (None, (1, 2)):
            return np.asarray(self).sum(axis)
        each = self.own.sum(-1) + (self.left.sum(-1) * self.right.sum(-1)).sum(-1)
        return each.sum() if axis is None else each

    def _keys(self, key: Any) -> tuple[Any, Any, Any]:
        """The index of the batch, of the rows, and of the columns."""
        keys = [*key] if isinstance(key, tuple) else [key]
        batch = keys.pop(0) if self.ndim > 2 or keys[0] is None else ...
        rows, columns = [*keys, slice(None), slice(None)][:2]
        return batch, rows, columns

    def __getitem__(self, key: Any) -> Any:
        """Rows and columns are chosen apart, as by ``np.ix_``."""
        batch, *keys = self._keys(key)
        some = LowRank(*(each[batch] for each in self._parts))
        if all(isinstance(each, slice) and each == slice(None) for each in keys):
            return some
        rows, columns = (np.arange(self.shape[-1])[each] for each in keys)
        if np.array_equal(rows.ravel(), columns.ravel()) and rows.size > self.shape[-1] // 2:
            return LowRank(*(each[..., rows.ravel()] for each in some._parts))
        found = some._block(rows.ravel(), columns.ravel())
        return found.reshape((*some.shape[:-2], *(x.size for x in (rows, columns) if x.ndim)))

    def __setitem__(self, key: Any, value: Any) -> None:
        batch, *keys = self._keys(key)
        if not all(isinstance(each, slice) and each == slice(None) for each in keys):
            value = self[batch]._with_block(*(np.arange(self.shape[-1])[x] for x in keys), value)
            if value.shape == self.shape:
                self.own, self.left, self.right = value._parts
                return
        elif not self.own[batch].size:
            return
        elif np.ndim(value) == 0:
            assert value == 0
            value = LowRank(np.zeros(self.shape[-1]), *np.zeros((2, 0, self.shape[-1])))
        elif not isinstance(value, LowRank):
            value = LowRank(np.zeros(self.shape[-1]), np.eye(self.shape[-1]), value)
        old, new = _padded([self, value])
        self.own, self.left, self.right = parts = [each.copy() for each in old]
        for part, given in zip(parts, new, strict=True):
            part[batch] = given

    def _with_block(self, rows: Array, columns: Array, value: Array) -> LowRank:
        """With other entries in some rows and columns. The fewer of those add to the rank."""
        old = self._block(rows.ravel(), columns.ravel())
        change = np.reshape(value, old.shape) - old
        if rows.size > columns.size:
            return self.T._with_block(columns, rows, (old + change).swapaxes(-1, -2)).T
        right = np.zeros((*change.shape[:-1], self.shape[-1]))
        right[..., columns.ravel()] = change
        return self._plus(LowRank(0 * self.own, unit_rows(rows.ravel(), self.shape[-1]), right))

    def _quickly(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        first, second, *_ = *arguments, None
        other = second if first is self else first
        if function is np.matmul and isinstance(other, np.ndarray | LowRank):
            return self._times(second) if first is self else self._under(first)
        if function in (np.add, np.subtract) and isinstance(other, LowRank):
            return first._plus(second if function is np.add else -second)
        if function is np.negative:
            return LowRank(-self.own, self.left, -self.right)
        if function is np.multiply or (function is np.divide and first is self):
            if (factors := by_row_or_column(other)) is None:
                return NotImplemented
            rows, columns = (function(1.0, each) for each in factors)
            left, right = self.left * rows[..., None, :], self.right * columns[..., None, :]
            return LowRank(self.own * rows * columns, left, right)
        if function is np.nan_to_num:
            return LowRank(*(function(each, **options) for each in self._parts))
        if function is np.broadcast_to:
            return LowRank(*self._parts)._broadcast(second[:-2])
        is_joined = function in (np.concatenate, np.stack) and second is None and not options
        if is_joined and all(isinstance(each, LowRank) for each in first):
            return LowRank(*map(function, zip(*_padded(first), strict=True)))
        return NotImplemented

    def _plus(self, other: LowRank) -> LowRank:
        own = self.own + other.own
        if self.left.shape == other.left.shape:
            # Outer products that share a side are merged, as those of two chunks' Hessians all do.
            same_left = (self.left == other.left).all(axis=-1, keepdims=True)
            if (same_left | (self.right == other.right).all(axis=-1, keepdims=True)).all():
                left = np.where(same_left, self.left, self.left + other.left)
                return LowRank(own, left, np.where(same_left, self.right + other.right, self.right))
        return _of_terms(own, [self.left, other.left], [self.right, other.right])

    def _under(self, rows: Array) -> Array:
        """``rows @ self``."""
        if rows.ndim == 1:
            return self._under(rows[None])[..., 0, :]
        return rows * self.own[..., None, :] + rows @ self.left.swapaxes(-1, -2) @ self.right

    def _times(self, other: Any) -> Any:
        """``self @ other``."""
        if isinstance(other, LowRank):
            lefts = [other.left * self.own[..., None, :], self.left]
            return _of_terms(self.own * other.own, lefts, [other.right, other._under(self.right)])
        if other.ndim == 1:
            return self.T._under(other)
        return self.T._under(other.swapaxes(-1, -2)).swapaxes(-1, -2)


def unit_rows(positions: Array, size: int) -> Array:
    """Those rows of the identity matrix."""
    found = np.zeros((*positions.shape, size))
    np.put_along_axis(found, positions[..., None], 1, axis=-1)
    return found


def _of_terms(own: Array, lefts: list[Array], rights: list[Array]) -> LowRank:
    """From several sets of outer products, without those that are 0."""
    sets = [LowRank(own, *each) for each in zip(lefts, rights, strict=True)]
    left = np.concatenate([each.left for each in sets], axis=-2)
    right = np.concatenate([each.right for each in sets], axis=-2)
    is_used = np.atleast_2d(left.any(axis=-1) & right.any(axis=-1)).any(axis=0)
    return LowRank(own, left[..., is_used, :], right[..., is_used, :])


def _padded(matrices: Sequence[LowRank]) -> list[tuple[Array, Array, Array]]:
    """The parts of each, with outer products of 0 added so that all have as many."""
    most = max(each.left.shape[-2] for each in matrices)

    def pad(part: Array) -> Array:
        *batch, rank, size = part.shape
        return np.concatenate([part, np.zeros((*batch, most - rank, size))], axis=-2)

    return [(each.own, pad(each.left), pad(each.right)) for each in matrices]
