"""A row of no weight is no observation, so nothing in it can be a fault."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._core.arrays import Array
from ..._core.shards import InMemory, Shards
from ..._errors import DataError
from ..tables.table import Table
from .options import Options

T = TypeVar("T")


def excused(read: Callable[[Shards, Options], T], tables: Shards, options: Options) -> T:
    """``read`` of all the rows, or if it refuses them, of those that have some weight."""
    try:
        return read(tables, options)
    except DataError:
        has_weights = options.weights is not None or options.sampling_weights is not None
        if not has_weights or all(tables.map(_all_count, options)):
            raise
    if isinstance(tables, InMemory):  # only then can an option be an array
        (table,) = tables.parts
        rows = np.flatnonzero(_counted(table, options))
        return read(InMemory([table.take(rows)]), options.by_position(table).take(rows))
    return read(tables.apply(_counted_rows, options), options)


def _counted(table: Table, options: Options) -> Array:
    weights = Options(options.weights, options.sampling_weights).read(table).values()
    return np.all([np.ones(len(table), bool), *(each != 0 for each in weights)], axis=0)


def _all_count(table: Table, options: Options) -> bool:
    return bool(_counted(table, options).all())


def _counted_rows(table: Table, options: Options) -> Table:
    return table.take(_counted(table, options))
