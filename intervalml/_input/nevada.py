"""A Nevada chart of returns, as rows of intervals.

The chart has a row for each lot and a column for each period. A lot enters service one period
after the lot before it, so the counts fill a triangle, which is said to look like the state.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._errors import DataError, listing, warn
from .._public import public
from .observations.checked import Observations
from .tables.columns import kind_of
from .tables.table import Table

_LAYOUT = (
    "The index names the lots, the first column is what was shipped, and each later column is one "
    "period. The first lot enters service with the first of those, the second with the second, and "
    "so on."
)
_TOTAL = re.compile(r"(?i)\b(totals?|sum)\b")


@public
def from_nevada(chart: Any) -> pd.DataFrame:
    """Turn a Nevada chart of warranty returns into rows that can be fitted.

    Fit the rows with ``"Interval(lower, upper) ~ 1"`` and ``weights="count"``. See
    :doc:`/examples/warranty`.

    Parameters
    ----------
    chart : DataFrame
        A row for each lot, in the order in which they entered service, with its label in the index.
        The first column is the number shipped, and the rest are the returns in consecutive periods.
        The i-th lot enters service at the start of the i-th period. A blank from then on is 0.
        A period with no shipment needs a row of 0, and the returns must not be cumulative.

    Returns
    -------
    DataFrame
        ``lot``, ``age``, ``lower``, ``upper`` and ``count``, with times in periods. The returns in
        a lot's k-th period are ``(k - 1, k]``. Its last row is of the units that are still working,
        whose ``upper`` is infinite. ``age`` is the lot's age at the end of the chart.

    Raises
    ------
    DataError
        If a lot has returns before its service began, or more returns than were shipped.

    Examples
    --------
    >>> import pandas as pd
    >>> import intervalml as iml
    >>> chart = {"shipped": [100, 140], "Jul": [3, None], "Aug": [4, 2]}
    >>> iml.from_nevada(pd.DataFrame(chart, index=["Jun", "Jul"]))
       lot  age  lower  upper  count
    0  Jun    2    0.0    1.0      3
    1  Jun    2    1.0    2.0      4
    2  Jun    2    2.0    inf     93
    3  Jul    1    0.0    1.0      2
    4  Jul    1    1.0    inf    138
    """
    table = Table.of(chart)
    shipped, returns = _counts(table)
    n_lots, n_periods = returns.shape
    age = n_periods - np.arange(n_lots)
    period = np.arange(1, n_periods + 1) - np.arange(n_lots)[:, None]  # counted within the lot
    table.refuse(
        (np.nan_to_num(returns) * (period < 1)).any(axis=1),
        "There are returns before the lot entered service",
        f"{_LAYOUT} Leave out any row of totals.",
    )
    table.refuse(
        age < 0, "The lot enters service after the chart's next period", "Leave such lots out."
    )
    _check_labels(table)
    n_filled = np.nonzero(~np.isnan(returns))[1].max(initial=-1) + 1
    if n_filled < n_periods:
        warn(
            f"The chart is blank from {table.names[1 + n_filled]!r} on, which is taken to "
            "mean no returns. Leave out a period that has not happened yet, or else write a 0 in "
            "it."
        )
    returns = np.nan_to_num(returns)
    working = shipped - returns.sum(axis=1)
    table.refuse(working < 0, "More units were returned than shipped", f"Correct them. {_LAYOUT}")

    lot, column = np.nonzero(np.column_stack([period >= 1, np.ones(n_lots, bool)]))
    is_working = column == n_periods
    lower = (column - lot).astype(float)
    return pd.DataFrame(
        {
            "lot": table.index.to_flat_index()[lot],
            "age": age[lot],
            "lower": lower,
            "upper": np.where(is_working, np.inf, lower + 1),
            "count": np.column_stack([returns, working])[lot, column].astype(np.int64),
        }
    )


def _counts(table: Table) -> tuple[Array, Array]:
    """What was shipped (lots), and the returns (lots x periods), with NaN for a blank."""
    assert table.frame is not None
    if len(table.names) < 2 or not len(table):
        raise DataError(f"A chart needs a lot and a period. {_LAYOUT}")
    columns = [column for _, column in table.frame.items()]
    try:
        if kind_of(table.option(columns[0], "shipped")) == "date":
            raise DataError
        shipped = table.numbers(columns[0], str(columns[0].name))
    except DataError:
        raise DataError(
            f"The first column, {columns[0].name!r}, must be the numbers shipped, with no text. "
            f"If it names the lots, pass chart.set_index({columns[0].name!r})."
        ) from None
    returns = np.column_stack([table.numbers(each, str(each.name)) for each in columns[1:]])
    table.refuse(np.isnan(shipped), "The number shipped is missing", "For none, write 0.")
    counts = np.nan_to_num(np.column_stack([shipped, returns]), posinf=-1)
    is_bad = (counts < 0) | (counts % 1 != 0)
    table.refuse(
        is_bad.any(axis=1),
        f"A count of {listing(np.array(table.names, object)[is_bad.any(axis=0)].tolist())} is not "
        "a whole number of 0 or more",
        "Correct it.",
    )
    _check_last_column(table.names[-1], counts)
    return shipped, returns


def _check_last_column(name: Any, counts: Array) -> None:
    """Refuse one that sums up each lot. With under three periods, chance could make it seem to."""
    shipped, before, last = counts[:, 0], counts[:, 1:-1].sum(axis=1), counts[:, -1]
    is_sum = (last == before).all() or (last == shipped - before).all()
    if _TOTAL.search(str(name)) or (is_sum and counts.shape[1] > 3 and last.any()):
        raise DataError(
            f"The last column, {name!r}, is no period: it is the total of the returns, or what "
            "they leave. Leave it out."
        )


def _check_labels(table: Table) -> None:
    """Where lots are named as periods are, each must enter service as long after its own period."""
    lots, periods = (pd.Index(map(str, x)) for x in (table.index, table.names[1:]))
    if isinstance(table.index, pd.RangeIndex) or not (lots.is_unique and periods.is_unique):
        return
    own = periods.get_indexer(lots)
    (rows,) = np.nonzero(own >= 0)
    delays = rows - own[rows]
    wrong = rows[(delays < 0) | (delays != delays[:1])]
    if len(wrong):
        at = wrong[0]
        period = repr(periods[at]) if at < len(periods) else "the period after the last"
        warn(
            f"By its place in the chart, the lot {lots[at]!r} is taken to enter service in "
            f"{period}. If that is wrong, put the lots in order, with a row of 0 shipped for each "
            "period that had none."
        )


def ages_now(observations: Observations) -> Array | None:
    """Each row's age at the end of the data, from a column ``age`` such as `from_nevada` gives.

    The column counts only if it agrees with the rows: each survivor is censored at that age, and
    each failure is no later.
    """
    table, rows = observations.table, observations.rows
    if table is None or "age" not in table.names or kind_of(table.column("age")) != "number":
        return None
    age = table.numbers(table.column("age"), "age")
    agrees = np.where(rows.upper == np.inf, np.maximum(rows.lower, 0) == age, rows.upper <= age)
    return age if agrees.all() else None


def has_unused_counts(observations: Observations) -> bool:
    """Whether the rows are from `from_nevada`, and were fitted with no weights."""
    table = observations.table
    has_counts = table is not None and {"lot", "count"} <= set(table.names)
    return has_counts and observations.rows.weights is None and ages_now(observations) is not None
