"""What a formula needs of a Dask DataFrame, and what it must refuse."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, collect
from ..observations.options import Options
from ..tables.partitions import Partitions
from ..tables.table import Table
from . import subsets
from .responses import Evidence
from .terms import Terms


def tables(
    frame: Any, subset: Any, options: Options, names: Mapping[str, Any]
) -> tuple[Table, Partitions]:
    """A table with the frame's columns and no rows, and the partitions as tables."""
    if options.sampling_strata is not None:
        raise ValueError("sampling_strata needs all rows in memory. Pass data.compute().")
    given = {**vars(options), "subset": subset}
    given["truncation"], given["upper truncation"] = options.truncation or (None, None)
    for name, value in given.items():
        if hasattr(value, "__len__") and not isinstance(value, str):
            raise TypeError(f"With a Dask DataFrame, give {name} as the name of a column.")
    subset, table = subsets.parse_subset(subset, Table.of(frame._meta), names, frame)
    if getattr(subset, "may_pool", False):
        raise pooled(subset.text)
    return table, Partitions(frame.to_delayed()).apply(_table, subset)


def _table(frame: pd.DataFrame, subset: Any) -> Table:
    return subsets.chosen_rows(Table.of(frame), subset)


def check_response(parts: Partitions, terms: Terms, evidence: Evidence) -> None:
    """A few rows of each partition must mean the same when they are read together.

    This finds units that change between partitions.
    """
    response = terms.response
    if not response.written:
        return
    frames, bounds = zip(*parts.map(_witnesses, terms, evidence), strict=True)
    with collect():  # the partitions have given their own warnings
        together = response.read(Table.of(pd.concat(frames)), evidence)
    found = np.column_stack([together.lower, together.upper])
    if not np.allclose(found, np.vstack(bounds), 1e-9, 0, equal_nan=True):
        raise pooled(response.text)


def _witnesses(table: Table, terms: Terms, evidence: Evidence) -> tuple[pd.DataFrame, Array]:
    bounds = terms.response.read(table, evidence)
    ends = np.column_stack([bounds.lower, bounds.upper])
    # The narrowest kind of row has a number and so a unit; the others may show a shifted limit.
    kinds = np.isfinite(ends) @ [1, 2]
    at = np.unique(kinds, return_index=True)[1]
    columns = {name: table.column(name).iloc[at] for name in terms.response.columns}
    return pd.DataFrame({name: x.array for name, x in columns.items()}, table.index[at]), ends[at]


def pooled(text: str) -> DataError:
    return DataError(
        f"{text} depends on the whole column, and Dask shows it one partition at a time. Use "
        "center(x), standardize(x) or fixed numbers, or make it a column first."
    )
