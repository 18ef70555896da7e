"""Columns of any type as one of a few plain kinds.

========  =============================  ===============
kind      dtype                          a missing value
========  =============================  ===============
number    float64; int64 or Int64        NaN; NA
truth     bool or boolean                NA
category  category                       code -1
date      datetime64                     NaT
duration  timedelta64                    NaT
text      any other                      None, NaN or NA
========  =============================  ===============

Whole numbers stay integers, because a long identifier must not be rounded and a level must keep its
name. They become floats wherever a sum or product could wrap.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, name_rows

Kind = Literal["number", "truth", "category", "date", "duration", "text"]

DAY = pd.Timedelta(days=1)
_KINDS: dict[str, Kind] = {
    **dict.fromkeys("iuf", "number"),
    "b": "truth",
    "M": "date",
    "m": "duration",
}
_FEW_CELLS = 500  # a dict codes so many cells sooner than pandas or Arrow
_BLANK_NUMBERS = ("", "na", "nan")
_EXACT_POWER = 22  # the highest power of ten that a float64 holds exactly


def kind_of(column: Any) -> Kind:
    """The kind of a plain column."""
    dtype = column.dtype
    return "category" if isinstance(dtype, pd.CategoricalDtype) else _KINDS.get(dtype.kind, "text")


def plain(column: pd.Series) -> pd.Series:
    """The same values as a plain kind. It may be the column itself, so never write to it."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.char in "dl?" and dtype.itemsize in (1, 8):
        return column
    if isinstance(dtype, pd.StringDtype | pd.CategoricalDtype):
        return column
    if isinstance(dtype, pd.SparseDtype):
        return plain(pd.Series(np.asarray(column), column.index, name=column.name))
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "biuf":
        return _from_arrow(column)
    if dtype.kind == "b":
        return column.astype("boolean" if column.hasnans else bool)
    if dtype.kind in "iu":
        name = "UInt64" if dtype.kind == "u" and (column >= 2**63).any() else "Int64"
        return column.astype(name if column.hasnans else name.lower())
    if dtype.kind == "f":
        values = column.to_numpy(float, na_value=np.nan)
        values = as_typed(values) if dtype.itemsize == 4 else values
        return pd.Series(values, column.index, name=column.name)
    return _from_objects(column) if pd.api.types.is_object_dtype(dtype) else column


def _from_arrow(column: pd.Series) -> pd.Series:
    converted = column.array.__arrow_array__().to_pandas()
    return plain(converted.set_axis(column.index).rename(column.name))


def _from_objects(column: pd.Series) -> pd.Series:
    content = pd.api.types.infer_dtype(column)
    if content == "string":
        return column
    present = column.notna()
    if not present.all():  # pandas takes some markers of a missing value for another type
        content = pd.api.types.infer_dtype(column[present])
        column = column.where(present, None)
    if content == "boolean":
        return plain(column.astype("boolean"))
    if content == "integer" and column[present].abs().max() < 2**63:
        return plain(column.astype("Int64"))
    if content in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return column.astype(float)
    if content in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column)
    return pd.to_timedelta(column) if content in ("timedelta", "timedelta64") else column


def as_typed(values: Array) -> Array:
    """Values that were float32, each as the short decimal that it stands for.

    Widened plainly, 0.1 would become 0.10000000149 and so lie above a limit of 0.1.
    """
    found, narrow = values.copy(), values.astype(np.float32)
    with np.errstate(all="ignore"):
        leading = np.floor(np.log10(np.abs(values)))
        for digits in 7, 6:  # every decimal of six digits survives float32, and most of seven
            places = digits - 1 - leading
            power = 10.0 ** np.minimum(np.abs(places), _EXACT_POWER)
            short = np.where(
                places > 0, np.round(values * power) / power, np.round(values / power) * power
            )
            np.copyto(found, short, where=short.astype(np.float32) == narrow)
    return found


def plain_scalar(value: Any) -> Any:
    """A NumPy number as Python's, and every marker of a missing value as NaN."""
    if isinstance(value, np.float32):
        return as_typed(np.array([value], float)).item()
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    return np.nan if value is pd.NA else value


def factorize(column: pd.Series) -> tuple[Array, list[Any]]:
    """A plain column's codes, with -1 for a blank, and its distinct values as they first come."""
    kind = column.dtype.kind if isinstance(column.dtype, np.dtype) else None
    # Of a Series, pandas would take as long again to make the distinct values an Index.
    values = getattr(column, "array", column) if kind in (None, "m", "M") else column.values
    if len(values) <= _FEW_CELLS:
        cells = values.tolist()
        if set(map(type, cells)) in ({str}, {int}, {bool}):  # so none is missing
            places = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
            return np.fromiter(map(places.get, cells), np.intp, len(cells)), list(places)
    codes, distinct = pd.factorize(values)
    return codes, distinct.tolist()


def to_numbers(column: pd.Series, what: str) -> Array:
    """A plain column as floats, with NaN for a blank. A duration is in days."""
    kind = kind_of(column)
    if kind in ("number", "truth"):
        if isinstance(column.dtype, np.dtype):
            return np.asarray(column.values, dtype=float)
        return column.to_numpy(float, na_value=np.nan)
    if kind == "duration":
        return (column / DAY).to_numpy(float)
    if kind == "date":
        raise DataError(
            f"{what} is dates. For days, subtract the starting date, as in end - start."
        )
    if column.dtype.kind == "c":
        raise DataError(f"{what} is complex numbers. Give their real part or their size.")
    cells = pd.Series(np.asarray(column, dtype=object), dtype=object)
    floats = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    failed = np.flatnonzero(np.isnan(floats) & cells.notna().to_numpy())
    unread = [at for at in failed if str(cells[at]).strip().lower() not in _BLANK_NUMBERS]
    if unread:
        raise DataError(
            f"{what} must be numbers, but has text such as {str(cells[unread[0]])[:40]!r} in "
            f"{name_rows(column.index[unread])}. Correct it, or leave the cell blank."
        )
    return floats


def days_since_1970(dates: pd.Series) -> Array:
    """The number that R keeps for a date."""
    return ((dates - pd.Timestamp(0, tz=dates.dt.tz)) / DAY).to_numpy(float)
