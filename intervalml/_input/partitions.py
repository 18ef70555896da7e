"""A Dask DataFrame as shards. Work goes to its partitions, and only sums come back."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._errors import DataError, collect, warn
from .._parallel import dumps
from . import subsets
from .sample import Options
from .table import Table
from .terms import Terms

Step = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True)
class Partitions:
    """Steps wait until a result is needed, and then run as one task for each partition."""

    parts: list[Any]  # Dask's delayed objects
    steps: tuple[Step, ...] = ()
    said: set[str] = field(default_factory=set)  # warnings, which every pass would repeat

    def __deepcopy__(self, memo: dict[int, Any]) -> Partitions:
        return self  # the rows stay on the workers, where nothing changes them

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Partitions:
        return replace(self, steps=(*self.steps, (function, arguments)))

    def _tasks(self, run: Callable[..., Any]) -> list[Any]:
        import dask

        steps = dask.delayed(dumps(self.steps))
        return [dask.delayed(run)(part, steps) for part in self.parts]

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        import dask

        tasks = self.apply(function, *arguments)._tasks(_send)
        found = [pickle.loads(each) for each in dask.compute(*tasks)]
        for _, messages in found:
            for message in messages.keys() - self.said:
                self.said.add(message)
                warn(message, messages[message])
        return [result for result, _ in found]

    def fold(self, function: Callable[..., Any], state: Any, *arguments: Any) -> Any:
        for part in self.parts:
            (state,) = replace(self, parts=[part]).map(function, state, *arguments)
        return state

    def keep(self) -> Partitions:
        """Workers spill what does not fit, and what one loses is made again from the source."""
        import dask

        return Partitions(list(dask.persist(*self._tasks(_keep))), (), self.said)


class _Kept:
    """Opaque to Dask, but of a size that it can see."""

    def __init__(self, value: Any, size: int) -> None:
        self.value, self.size = value, size

    def __sizeof__(self) -> int:
        return self.size


def _run(part: Any, steps: bytes) -> tuple[Any, dict[str, type[Warning]]]:
    value = part.value if isinstance(part, _Kept) else part
    with collect() as messages:
        for function, arguments in pickle.loads(steps):
            value = function(value, *arguments)
    return value, messages


def _send(part: Any, steps: bytes) -> bytes:
    return dumps(_run(part, steps))


def _keep(part: Any, steps: bytes) -> _Kept:
    buffers: list[pickle.PickleBuffer] = []
    value = _run(part, steps)[0]
    size = len(pickle.dumps(value, 5, buffer_callback=buffers.append))
    return _Kept(value, size + sum(each.raw().nbytes for each in buffers))


def tables(
    frame: Any, subset: Any, options: Options, names: Mapping[str, Any]
) -> tuple[Table, Partitions]:
    """A table with the frame's columns and no rows, and the partitions as tables."""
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


def check_response(parts: Partitions, terms: Terms, evidence: set[Any]) -> None:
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


def _witnesses(table: Table, terms: Terms, evidence: set[Any]) -> tuple[pd.DataFrame, Array]:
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
