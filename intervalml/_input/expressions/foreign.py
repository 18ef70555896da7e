"""Calls of functions that are not ours: NumPy's, pandas' and the caller's.

Such a function may turn a missing value into False, or let an integer wrap. So its result is
missing wherever an argument is, unless it is shown to fill gaps, and whole results are checked.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .operators import SAFE_INTEGER, is_missing, kind, numbers
from .values import Value, any_of, has_rows

_GAP_FUNCTIONS = (np.isnan, np.isfinite, np.nan_to_num, np.fmin, np.fmax, pd.isna, pd.notna)
GAP_METHODS = (
    *("isna", "isnull", "notna", "notnull", "fillna", "combine_first", "replace"),
    *("ffill", "bfill", "interpolate", "where", "mask"),
)
_NULLABLE = pd.arrays.FloatingArray | pd.arrays.IntegerArray | pd.arrays.BooleanArray
_NULLABLE_DTYPES = {"number": "Float64", "truth": "boolean", "text": "string"}
Call = Callable[[Callable[[Value], Any]], Any]  # makes the call, given how to pass each Value


def sees_gaps(function: Any) -> bool:
    return any(function is each for each in _GAP_FUNCTIONS)


def call(run: Call, inputs: list[Value], index: pd.Index, function: Any, strict: bool) -> Value:
    """With ``strict`` any new NaN is undefined. Otherwise only that of an invalid operation is."""
    invalid: list[Any] = []
    with np.errstate(invalid="call", call=lambda *_: invalid.append(True)):
        data = run(Value.argument)
    missing = any_of(each.missing for each in inputs)
    if missing is None:
        return Value(data)
    undefined = any_of(each.undefined for each in inputs)
    if not has_rows(data, index):
        return Value(data, missing, undefined)
    data = _unwrapped(data, run)
    blank = is_missing(data)
    if missing.any() and inspect.isfunction(function) and _fills_gaps(run, data, index):
        return Value(data, blank, None if undefined is None else undefined & blank)
    if (strict or invalid) and np.asarray(data).dtype.kind == "f":
        undefined = any_of([undefined, blank & ~missing])
    return Value(data, missing | blank, undefined)


def _as_floats(value: Value) -> Any:
    data = value.argument()
    return data.astype(float) if value.of_rows and _is_whole(data) else data


def _is_whole(data: Any) -> bool:
    return getattr(getattr(data, "dtype", None), "kind", "") in ("i", "u")


def _unwrapped(data: Any, run: Call) -> Any:
    """The result, or that from floats if integers could not hold it."""
    if not _is_whole(data):
        return data
    try:
        floats = run(_as_floats)
        wrapped = (np.abs(np.asarray(floats, float)) >= SAFE_INTEGER).any()
    except Exception:  # it needs integers, as a subscript or a test of bits does
        return data
    return floats if wrapped and not _is_whole(floats) else data


def _fills_gaps(run: Call, data: Any, index: pd.Index) -> bool:
    """Whether a function of the caller's gives the same numbers when a gap is ``pandas.NA``.

    A comparison with NA is NA, so only a function that looks for gaps does.
    """

    def nullable(value: Value) -> Any:
        column = value.column(index)
        dtype = _NULLABLE_DTYPES.get(kind(column)) if isinstance(column, pd.Series) else None
        return column if dtype is None else column.astype(dtype)

    try:
        again = run(nullable)
        if not isinstance(again.array, _NULLABLE):  # it has left pandas, and so lost the NA
            return False
        return np.array_equal(numbers(again), numbers(data), equal_nan=True)
    except Exception:  # such as a test of whether NA is true
        return False
