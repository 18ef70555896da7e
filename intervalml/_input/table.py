"""The caller's data, read by column and never changed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._errors import DataError, name_rows, suggest


def is_dask(data: Any) -> bool:
    return hasattr(type(data), "to_delayed")


class Table:
    """Some rows of a frame, and the way to line other arrays up with them."""

    def __init__(
        self, frame: pd.DataFrame | None, index: pd.Index, positions: Array | None = None
    ) -> None:
        self.frame, self.whole_index, self.positions = frame, index, positions
        self.index = index if positions is None else index[positions]

    @classmethod
    def of(cls, data: Any) -> Table:
        if isinstance(data, pd.Series):  # one row
            data = data.to_frame().T.infer_objects()
        elif isinstance(data, Mapping):
            scalars = all(np.ndim(value) == 0 for value in data.values())
            try:
                data = pd.DataFrame(dict(data), index=[0] if scalars else None)
            except ValueError as error:
                raise DataError(f"The columns do not make a table: {error}.") from None
        elif isinstance(data, np.ndarray) and data.dtype.names:
            data = pd.DataFrame(data)
        if is_dask(data):
            raise TypeError("This needs rows in memory. Pass data.compute(), or a sample of it.")
        if not isinstance(data, pd.DataFrame):
            raise TypeError(
                f"The data must be a DataFrame or a dict of columns, not {type(data).__name__}."
            )
        return cls(data, data.index)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[Any]:
        return [] if self.frame is None else self.frame.columns.tolist()

    def whole(self) -> Table:
        return Table(self.frame, self.whole_index)

    def take(self, rows: Array) -> Table:
        """The rows that a mask or some positions choose."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        positions = rows if self.positions is None else self.positions[rows]
        return Table(self.frame, self.whole_index, positions)

    def subset(self, subset: Any) -> Table:
        """The rows that a mask, or a list of index labels, chooses."""
        if subset is None:
            return self
        if isinstance(subset, str) or pd.api.types.infer_dtype(subset) == "boolean":
            mask = pd.Series(self.option(subset, "subset"))
            if pd.api.types.infer_dtype(mask) != "boolean":
                raise DataError(f"subset={subset!r} must name a column of True and False.")
            return self.take(mask.astype("boolean").to_numpy(bool, na_value=False))
        labels = pd.Index(subset)
        if not labels.is_unique and len(labels) == len(self) and labels.isin([0, 1]).all():
            raise DataError("subset has 0 and 1, which would be row labels. Pass True and False.")
        positions, absent = self.index.get_indexer_non_unique(labels)
        if len(absent):
            raise DataError(f"subset names {name_rows(labels[absent])}, which the data lack.")
        return self.take(positions)

    def column(self, name: Any) -> pd.Series:
        if self.frame is None:
            raise DataError(
                f"{name!r} looks like a column name, but there is no table: a fit from arrays, or "
                "one that was saved, has none. Pass the values."
            )
        if name not in self.frame.columns:
            raise DataError(f"The data have no column {name!r}. {suggest(name, self.names)}")
        column = self.frame[name]
        if column.ndim > 1:
            raise DataError(f"The data have several columns named {name!r}. Rename them.")
        return column if self.positions is None else column.iloc[self.positions]

    def align(self, value: Any, what: str) -> Any:
        """A value for each row: pandas objects match by index, and other arrays by position."""
        if isinstance(value, pd.Series | pd.DataFrame):
            if value.index.equals(self.index):
                return value
            if not value.index.equals(self.whole_index):
                absent = ~self.index.isin(value.index)
                if absent.any() or not value.index.is_unique:
                    problem = (
                        f"lacks {name_rows(self.index[absent])}" if absent.any() else "repeats"
                    )
                    raise DataError(
                        f"The index of {what} {problem}. Give it the data's index, or pass a "
                        "plain array to match by position."
                    )
                return value.reindex(self.index)
            return value.iloc[self.positions]
        if not isinstance(value, pd.api.extensions.ExtensionArray):
            value = _unmask(value)
        if value.ndim == 0:
            return np.full(len(self), value)
        if len(value) == len(self.whole_index):
            return value if self.positions is None else value[self.positions]
        if len(value) != len(self):
            raise DataError(
                f"{what} has {len(value)} values, but the data have {len(self.whole_index)} rows."
            )
        return value

    def option(self, value: Any, what: str) -> Any:
        """An option given as a column name, an array or one number."""
        return self.column(value) if isinstance(value, str) else self.align(value, what)

    def numbers(self, value: Any, what: str) -> Array:
        """Floats, with NaN for a blank."""
        if isinstance(value, pd.DataFrame):
            return np.column_stack([self.numbers(c, f"{what} {n!r}") for n, c in value.items()])
        if np.ndim(value) == 0:
            value = np.full(len(self), np.nan if value is None else value)
        if value.dtype.kind in "biuf":
            if isinstance(value.dtype, np.dtype):
                return np.asarray(value, dtype=float)
            return value.to_numpy(float, na_value=np.nan)
        if value.dtype.kind in "mMc":
            raise DataError(
                f"{what} has type {value.dtype}. Convert it to plain numbers, such as days."
            )
        if value.ndim == 2:
            return np.column_stack([self.numbers(column, what) for column in value.T])
        cells = pd.Series(np.asarray(value, dtype=object))
        floats = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        failed = np.flatnonzero(np.isnan(floats) & cells.notna().to_numpy())
        unread = [at for at in failed if str(cells[at]).strip().lower() not in ("", "na", "nan")]
        if unread:
            raise DataError(
                f"{what} must be numbers, but has text such as {str(cells[unread[0]])[:40]!r} in "
                f"{name_rows(self.index[unread])}. Correct it, or leave the cell blank."
            )
        return floats

    def refuse(self, bad: Any, problem: str, way_out: str) -> None:
        """Raise an error that names the bad rows, if there are any."""
        if bad.any():
            raise DataError(f"{problem} in {name_rows(self.index[bad])}. {way_out}")


def _unmask(value: Any) -> Array:
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    return np.asarray(value)
