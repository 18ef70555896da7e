"""The limits on size that several modules check. The manual's page of sizes states all limits."""

from __future__ import annotations

from numbers import Real
from typing import Any

from ..._core.arrays import MAX_COLUMNS, MAX_ENTRIES
from ..._errors import DataError, check_count

MAX_LEVELS = 10**6  # of the one factor that is kept as codes, and so needs no columns
MAX_MADE_ROWS = 10**7  # that a count or a sequence may be written out to
MAX_REPS = 10**6  # a simulated tail of 2.5% then has a standard error of 0.016%


def check_design(n_columns: int, n_rows: int, what: str, advice: str) -> None:
    """Refuse a matrix that would take hours or all memory, before any of it is made."""
    if n_columns > MAX_COLUMNS:
        raise DataError(
            f"{what} would have {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. {advice}"
        )
    if n_columns * n_rows > MAX_ENTRIES:
        raise DataError(
            f"{what} would have {n_columns:,} columns of {n_rows:,} rows, and the limit is "
            f"{MAX_ENTRIES:,} entries. {advice}"
        )


def check_reps(argument: str, value: Any, least: int, each: int = 0) -> int:
    """A count of replicates. The result keeps ``each`` numbers of every one."""
    most = min(MAX_REPS, max(MAX_ENTRIES // max(each, 1), least))
    if isinstance(value, Real) and value > most:  # type: ignore[operator]
        why = f", as the result may hold {MAX_ENTRIES:,} numbers" * (most < MAX_REPS)
        raise ValueError(f"{argument} must be a count of at most {most:,}{why}: {value!r}.")
    return check_count(argument, value, least)
