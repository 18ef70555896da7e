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

_GAP_FUNCTIONS = (np.isnan, np.isfinite, np.fmin, np.fmax, pd.isna, pd.notna)
GAP_METHODS = (
    *("isna", "isnull", "notna", "notnull", "fillna", "combine_first", "replace"),
    *("ffill", "bfill", "interpolate", "where", "mask"),
)
_NULLABLE = pd.arrays.FloatingArray | pd.arrays.IntegerArray | pd.arrays.BooleanArray
_NULLABLE_DTYPES = {"number": "Float64", "truth": "boolean", "text": "string"}
Call = Callable[[Callable[[Value], Any]], Any]  # makes the call, given how to pass each Value


def sees_gaps(function: Any) -> bool:
    name = getattr(function, "__name__", "")
    skips = name.startswith("nan") and getattr(np, name, None) is function  # such as np.nanmin
    return skips or any(function is each for each in _GAP_FUNCTIONS)


def tests_for_gaps(function: Any) -> bool:
    """Whether a function of one value, as ``apply`` takes, calls one that finds a gap."""
    called = getattr(getattr(function, "__code__", None), "co_names", ())
    return bool({"isna", "isnull", "notna", "notnull", "isnan"} & set(called))


def call(run: Call, inputs: list[Value], index: pd.Index, function: Any, is_bound: bool) -> Value:
    """In a bound, where a blank is an open end, numbers stand as the function gave them."""
    invalid: list[Any] = []
    with np.errstate(invalid="call", call=lambda *_: invalid.append(True)):
        data = run(Value.argument)
    missing = any_of(each.missing for each in inputs)
    if missing is None:
        return Value(data)
    undefined = any_of(each.undefined for each in inputs)
    # Of a whole frame, there is no knowing which columns were used.
    frames = [each for each in inputs if isinstance(each.data, pd.DataFrame)]
    if frames:
        others = (x.missing for x in inputs if not isinstance(x.data, pd.DataFrame))
        missing = np.logical_or.reduce(
            [np.zeros(len(index), bool), *(x for x in others if x is not None)]
        )
    if not has_rows(data, index):
        return Value(data, missing, undefined)
    data = _unwrapped(data, run)
    blank = is_missing(data)
    if missing.any() and inspect.isfunction(function) and _fills_gaps(run, data, index):
        return Value(data, blank, None if undefined is None else undefined & blank)
    is_float = np.asarray(data).dtype.kind == "f"
    if is_float and (invalid or not (is_bound or frames)):
        undefined = any_of([undefined, blank & ~missing])
    if is_bound and (is_float or _is_whole(data)):
        return Value(data, blank, None if undefined is None else undefined & blank)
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
