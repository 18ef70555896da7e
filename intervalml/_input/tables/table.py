"""The door: the caller's data, copied once, and the one rule that lines other values up with it.

Labelled values (a Series or a DataFrame) match by label where the data have labels. Everything else
matches by position. Past this door, all work is by position.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, name_rows, suggest
from .columns import kind_of, plain, plain_scalar, to_numbers

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def is_dask(data: Any) -> bool:
    return hasattr(type(data), "to_delayed")


def is_labelled(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def is_foreign(value: Any) -> bool:
    """Whether it is a frame or a column of another library, such as polars."""
    return hasattr(type(value), "to_pandas") or hasattr(type(value), "toPandas")


def from_foreign(value: Any) -> Any:
    if hasattr(value, "collect") and hasattr(value, "collect_schema"):  # a lazy frame
        value = value.collect()
    if not is_foreign(value):
        return value
    return value.to_pandas() if hasattr(value, "to_pandas") else value.toPandas()


@dataclass(frozen=True, eq=False)
class Table:
    """Some rows of the data. Without a frame it has only their labels."""

    frame: pd.DataFrame | None
    whole_index: pd.Index
    positions: Array | None = None  # of these rows in the whole; None is all
    labelled: bool = True  # the index is the caller's, and not merely our count of the rows
    # The caller's variables that have a value for each row of the whole: columns or matrices.
    outside: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Any) -> Table:
        """A table that nothing done to the data afterwards can change."""
        if is_dask(data):
            raise TypeError("This needs rows in memory. Pass data.compute(), or a sample of it.")
        labelled = is_labelled(data)
        data = data if labelled else from_foreign(data)
        if isinstance(data, pd.Series):  # one row
            data = data.to_frame().T.infer_objects()
        elif isinstance(data, Mapping):
            return cls._of_columns(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            return cls._of_columns({name: data[name] for name in data.dtype.names})
        if not isinstance(data, pd.DataFrame):
            raise TypeError(
                "The data must be a pandas DataFrame, a dict of columns or a frame with "
                f"to_pandas(), not {type(data).__name__}."
            )
        frame = data.copy(deep=not _COPIES_ON_WRITE)
        return cls(frame, frame.index.view(), labelled=labelled)

    @classmethod
    def _of_columns(cls, columns: Mapping[Any, Any]) -> Table:
        rows = cls.around(*columns.values())
        aligned = {name: rows.align(value, repr(name)) for name, value in columns.items()}
        try:
            frame = pd.DataFrame(
                {name: x.array if isinstance(x, pd.Series) else x for name, x in aligned.items()},
                rows.index,
                copy=True,
            )
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
        return replace(rows, frame=frame)

    @classmethod
    def around(cls, *values: Any) -> Table:
        """The rows that some arrays share. The first that has labels gives them."""
        arrays: list[Any] = [x for x in values if hasattr(x, "__len__") and np.iterable(x)]
        arrays = [x for x in arrays if not isinstance(x, str)]
        size = len(arrays[0]) if arrays else 1
        index = next((x.index for x in arrays if is_labelled(x) and len(x) == size), None)
        if index is None:
            return cls(None, pd.RangeIndex(size), labelled=False)
        return cls(None, index.copy())

    @cached_property
    def index(self) -> pd.Index:
        return self.whole_index if self.positions is None else self.whole_index[self.positions]

    def __len__(self) -> int:
        return len(self.whole_index if self.positions is None else self.positions)

    @cached_property
    def names(self) -> list[Any]:
        return [*([] if self.frame is None else self.frame.columns.tolist()), *self.outside]

    @cached_property
    def _places(self) -> dict[Any, int | None]:
        """Of each name among the `names`, or None if it repeats."""
        places: dict[Any, int | None] = {}
        for at, name in enumerate(self.names):
            places[name] = None if name in places else at
        return places

    def whole(self) -> Table:
        return self if self.positions is None else replace(self, positions=None)

    def take(self, rows: Array) -> Table:
        """The rows that a mask or some positions choose."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return replace(self, positions=rows if self.positions is None else self.positions[rows])

    def owned(self) -> Table:
        """With its own memory, which even a write past pandas' copy-on-write cannot reach."""
        if self.frame is None or not _COPIES_ON_WRITE:
            return self
        return replace(self, frame=self.frame.copy())

    def detached(self) -> Table:
        """These rows as a whole of their own, so that they can travel without the others."""
        if self.frame is None or self.positions is None:
            return self
        outside = {name: take_rows(x, self.positions) for name, x in self.outside.items()}
        return Table(self.frame.iloc[self.positions], self.index, None, self.labelled, outside)

    def with_outside(self, variables: Mapping[str, Any]) -> Table:
        """With more variables, each already lined up by `spread`."""
        return replace(self, outside={**self.outside, **variables}) if variables else self

    def spread(self, value: Any, what: str) -> Any:
        """A copy of a variable of the caller's, with a value for each row of the whole."""
        try:
            return self.whole().align(value, what).copy()
        except DataError:  # perhaps it was given for these rows alone
            if self.positions is None:
                raise
        source = np.zeros(len(self.whole_index), int)
        source[self.positions] = np.arange(len(self))
        found = take_rows(self.align(value, what), source)
        return found.set_axis(self.whole_index) if is_labelled(found) else found

    def subset(self, subset: Any) -> Table:
        """The rows that a mask, or a list of index labels, chooses."""
        if subset is None:
            return self
        named = isinstance(subset, str)
        given = subset if named else _as_array(subset)
        if named or kind_of(plain(pd.Series(given))) == "truth":
            mask = self.option(subset, "subset")
            if kind_of(mask) != "truth":
                raise DataError(f"subset={subset!r} must name a column of True and False.")
            return self.take(mask.to_numpy(bool, na_value=False))
        labels = pd.Index(subset if isinstance(subset, list | pd.Index) else given)
        if not labels.is_unique and len(labels) == len(self) and labels.isin([0, 1]).all():
            raise DataError("subset has 0 and 1, which would be row labels. Pass True and False.")
        if not self.index.is_unique and not labels.is_unique:  # each label brings all its rows
            labels = labels.unique()
        positions, absent = self.index.get_indexer_non_unique(labels)
        if len(absent):
            raise DataError(f"subset names {name_rows(labels[absent])}, which the data lack.")
        return self.take(positions)

    def written(self, name: Any) -> Any:
        """A column as the caller gave it, for when the digits of its values matter."""
        if name in self.outside:
            column = self.outside[name]
        elif self.frame is None:
            raise DataError(
                f"{name!r} looks like a column name, but there is no table: a fit from arrays, or "
                "one that was saved, has none. Pass the values."
            )
        elif name not in self.frame.columns:
            raise DataError(f"The data have no column {name!r}. {suggest(name, self.names)}")
        else:
            column = self.frame[name]
            if column.ndim > 1:
                raise DataError(f"The data have several columns named {name!r}. Rename them.")
        if self.positions is None:
            return column
        if column.ndim > 1 or not is_labelled(column):
            return take_rows(column, self.positions)
        # The columns share one index, which iloc would make again for each.
        values = column.array.take(self.positions)
        return pd.Series(values, self.index, column.dtype, column.name, copy=False)

    def column(self, name: Any) -> Any:
        """A plain column. Only a variable from outside the data can be a matrix."""
        column = self.written(name)
        return plain(column) if column.ndim == 1 else column

    def stored(self, name: Any) -> Any:
        """A column's own array, or None if `column` must serve. Never write to it.

        This spares a Series, which takes far longer to make than a small column takes to use.
        """
        array_at = getattr(self.frame, "_get_column_array", None)  # pandas has no public way
        if array_at is None or name in self.outside or self._places.get(name) is None:
            return None
        values = array_at(self._places[name])
        return values if self.positions is None else values.take(self.positions)

    def stored_numbers(self, name: Any) -> Array | None:
        """The same as floats, if it is stored as plain numbers."""
        return as_floats(self.stored(name))

    def align(self, value: Any, what: str) -> Any:
        """A value for each of these rows: a Series with their index, a DataFrame or a matrix."""
        if is_labelled(value) and self.labelled:
            return self._by_label(value, what)
        value = _as_array(value)
        if value.ndim == 0:
            value = np.full(len(self), plain_scalar(value[()]))
        elif len(value) == len(self.whole_index):
            value = value if self.positions is None else take_rows(value, self.positions)
        elif len(value) != len(self):
            raise DataError(
                f"{what} has {len(value)} values, but the data have {len(self.whole_index)} rows."
            )
        if is_labelled(value):
            return value.set_axis(self.index)
        return pd.Series(value, self.index, copy=False) if value.ndim == 1 else value

    def _by_label(self, value: Any, what: str) -> Any:
        if value.index.equals(self.whole_index):
            return value if self.positions is None else value.iloc[self.positions]
        if value.index.equals(self.index):
            return value
        absent = ~self.index.isin(value.index)
        if absent.any() or not value.index.is_unique:
            problem = f"lacks {name_rows(self.index[absent])}" if absent.any() else "repeats"
            raise DataError(
                f"The index of {what} {problem}. Give it the data's index, or pass a plain array "
                "to match by position."
            )
        return value.reindex(self.index)

    def option(self, value: Any, what: str) -> Any:
        """An option given as a column name, an array or one value, lined up and plain."""
        if isinstance(value, str):
            if value not in self.names and set(value) & set("+*/^(<>="):
                raise DataError(f"{what}={value!r} is no column. Compute it, and pass the values.")
            return self.column(value)
        value = self.align(value, what)
        return plain(value) if value.ndim == 1 else value

    def numbers(self, value: Any, what: str) -> Array:
        """Values that are lined up already, as floats with NaN for a blank."""
        if isinstance(value, pd.Series):
            return to_numbers(plain(value), what)
        if isinstance(value, pd.DataFrame):
            return np.column_stack([self.numbers(c, f"{what} {n!r}") for n, c in value.items()])
        if np.ndim(value) == 0:
            value = np.full(len(self), np.nan if value is None else plain_scalar(value))
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.dtype != "f4":
            return np.asarray(value, dtype=float)
        if value.ndim == 2:
            return np.column_stack([self.numbers(column, what) for column in value.T])
        return self.numbers(pd.Series(value, self.index), what)

    def refuse(self, bad: Any, problem: str, way_out: str) -> None:
        """Raise an error that names the bad rows, if there are any."""
        if np.count_nonzero(bad):  # far quicker than any() on a few rows
            raise self.error(bad, f"{problem} in {name_rows(self.index[bad])}. {way_out}")

    def error(self, bad: Any, message: str) -> DataError:
        """An error that knows its rows, so that a caller can go on without their groups."""
        error = DataError(message)
        error._positions = (np.arange(len(self)) if self.positions is None else self.positions)[bad]
        return error


def as_floats(stored: Any) -> Array | None:
    is_plain = isinstance(stored, np.ndarray) and stored.dtype in (np.float64, np.int64)
    return np.asarray(stored, float) if is_plain else None


def take_rows(value: Any, rows: Array) -> Any:
    return value.iloc[rows] if is_labelled(value) else value[rows]


def _as_array(value: Any) -> Any:
    """Something with ``ndim`` that has kept its type and its missing values."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    if is_labelled(value) or isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray):
        return value
    if isinstance(value, pd.Index) and value.nlevels == 1:
        return value.array
    if is_foreign(value):
        return from_foreign(value)
    array = np.asarray(value)
    # NumPy would turn a NaN among words into a word, and truths among NaN into numbers.
    is_mixed = array.dtype.kind == "f" and array.ndim == 1 and np.isnan(array).any()
    is_mixed = is_mixed and any(isinstance(each, bool) for each in value)
    return np.asarray(value, dtype=object) if is_mixed or array.dtype.kind == "U" else array
