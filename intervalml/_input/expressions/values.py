"""A part of an expression once it is computed, with the rows in which it is missing."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..tables.columns import kind_of, plain, plain_scalar
from .calls import dates
from .factors import Factor
from .operators import is_missing, kind


class Value(NamedTuple):
    data: Any  # for a list or a tuple, the Values in it
    missing: Array | None = None  # None if it does not depend on the rows
    undefined: Array | None = None  # of the missing rows, those with no result, as for log(-1)
    nested: bool = False  # it is such a list or tuple
    counts: str | None = None  # the unit of time that its numbers count, if they came of a duration

    @property
    def of_rows(self) -> bool:
        return self.missing is not None

    @property
    def unit(self) -> str | None:
        """That of R's ``difftime``, or None for anything else."""
        return self.counts or ("days" if kind(self.data) == "duration" else None)

    def in_unit(self, unit: str, index: pd.Index) -> Value:
        return self._replace(data=dates.in_unit(self.column(index), self.unit, unit), counts=unit)

    def column(self, index: pd.Index) -> Any:
        """As our own functions take it: a plain column whose missing rows are blank."""
        data = self.data
        if self.nested:
            return type(data)(each.column(index) for each in data)
        if self.missing is None or isinstance(data, Factor):
            return plain_scalar(data)
        data = np.asarray(data, object) if isinstance(data, list) else data
        if not has_rows(data, index):
            return data
        if data.ndim > 1:
            return np.where(self.missing[:, None], np.nan, np.asarray(data, float))
        column = plain(by_position(data, index))
        if self.missing.any() and (self.missing & ~is_missing(column)).any():
            nullable = {"b": "boolean", "i": "Int64"}.get(column.dtype.kind, column.dtype)
            column = column.astype(nullable).mask(self.missing)
        return column

    def argument(self) -> Any:
        """As anyone else's function takes it: with NumPy's types, whose gaps we keep track of."""
        data = self.data
        if self.nested:
            return type(data)(each.argument() for each in data)
        if self.of_rows and isinstance(data, Factor):
            return data.data
        if self.of_rows and isinstance(data, pd.Series) and not isinstance(data.dtype, np.dtype):
            if kind_of(data) == "truth":
                return data.fillna(False).astype(bool)
            if kind_of(data) == "number":
                return pd.Series(data.to_numpy(float, na_value=np.nan), data.index, name=data.name)
        return data


def has_rows(data: Any, index: pd.Index) -> bool:
    """Whether it is an array with an entry for each row."""
    return getattr(data.data if isinstance(data, Factor) else data, "shape", ())[:1] == (
        len(index),
    )


def by_position(data: Any, index: pd.Index) -> pd.Series:
    if not isinstance(data, pd.Series):
        return pd.Series(data, index, copy=False)
    return data if data.index is index else data.set_axis(index)


def any_of(masks: Iterable[Array | None]) -> Array | None:
    found = [mask for mask in masks if mask is not None]
    return np.logical_or.reduce(found) if len(found) > 1 else next(iter(found), None)
