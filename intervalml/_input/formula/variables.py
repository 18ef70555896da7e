"""An expression's values as numbers or as codes of levels, and what they are like over all rows."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError
from ..expressions import factors
from ..expressions.expression import Expression
from ..expressions.factors import Factor, Levels
from ..tables.columns import days_since_1970, kind_of, plain, to_numbers
from ..tables.dates import looks_like_date
from ..tables.table import Table, as_floats


class Column(NamedTuple):
    """An expression on some rows: n x k numbers with NaN for a gap, or n codes with -1."""

    values: Array
    levels: Levels | None = None
    undefined: Array | None = None  # the gaps that come of no missing value, as that of log(-1)

    def take(self, rows: Array) -> Column:
        undefined = None if self.undefined is None else self.undefined[rows]
        return Column(self.values[rows], self.levels, undefined)

    @property
    def missing(self) -> Array:
        gaps = self.values < 0 if self.levels else _in_any_column(np.isnan(self.values))
        return gaps if self.undefined is None else gaps & ~self.undefined

    @property
    def unusable(self) -> Array:
        return self.values < 0 if self.levels else _in_any_column(~np.isfinite(self.values))

    def labels(self) -> Array:
        assert self.levels is not None
        return pd.Index(self.levels.all, tupleize_cols=False).to_numpy()[self.values]


def _in_any_column(cells: Array) -> Array:
    return cells[:, 0] if cells.shape[1] == 1 else np.asarray(cells.any(axis=1))


class Variable(NamedTuple):
    """What an expression is like: its number of columns, or the levels that occur."""

    width: int
    levels: list[Any] | None = None
    contrast: Any = None


def read_column(expression: Expression, table: Table, as_factor: bool = False) -> Column:
    if not len(table):
        return Column(np.arange(0), Levels([], "sorted")) if as_factor else Column(np.empty((0, 1)))
    stored = table.stored(*expression.columns.values()) if expression.is_column else None
    if not as_factor and (numbers := as_floats(stored)) is not None:
        return Column(numbers[:, None])
    if isinstance(getattr(stored, "dtype", None), pd.StringDtype | pd.CategoricalDtype):
        return Column(*factors.encode(Factor(stored)))
    data, undefined = expression.evaluate(table)
    factor = data if isinstance(data, Factor) else None
    data = data if factor is None else factor.data
    if expression.summaries and np.ndim(data) == 0:
        data = np.full(len(table), data)
    shape = np.shape(data)
    if shape[:1] != (len(table),):
        raise DataError(
            f"{expression.text} does not give one value for each of the {len(table)} rows. "
            "Make every variable of the formula a column of the data."
        )
    if len(shape) > 1:
        return Column(table.numbers(data, expression.text), None, undefined)
    data = data if isinstance(data, pd.Series) else plain(pd.Series(data, table.index))
    kind = kind_of(data)
    if factor is None and not as_factor and kind in ("number", "date", "duration"):
        amounts = days_since_1970(data) if kind == "date" else to_numbers(data, expression.text)
        return Column(amounts[:, None], None, undefined)
    codes, levels = factors.encode(factor or Factor(data))
    return Column(codes, levels, undefined)


def pools_rows(expression: Expression, table: Table) -> bool:
    """Whether a row alone gets another value than it does among the rest, as in ``x.rank()``."""
    probes = {0, len(table) // 2, len(table) - 1}
    for name in expression.columns.values():  # filling in and clipping show only in some rows
        values = table.column(name)
        if values.ndim == 1:
            values = values.reset_index(drop=True)
            probes.add(int(values.isna().argmax()))
            if kind_of(values) == "number" and values.notna().any():
                probes.update([values.idxmin(), values.idxmax()])
    together = _cells(expression, table)
    if len(together) != len(table):  # one value, such as a summary
        return False
    if expression.searches_a_column:  # which a few probes can miss
        return True
    for at in probes:
        try:
            alone = _cells(expression, table.take(np.array([at])))
        except DataError:
            return True
        if len(alone) != 1 or not _same(alone[0], together[at]):
            return True
    return False


def _cells(expression: Expression, table: Table) -> Array:
    data = expression.evaluate(table).data
    return np.atleast_1d(np.asarray(data.data if isinstance(data, Factor) else data))


def _same(one: Any, other: Any) -> bool:
    if np.any(pd.isna(one)) or np.any(pd.isna(other)):
        return bool(np.array_equal(pd.isna(one), pd.isna(other)))
    # ifelse() writes a number among text as text.
    if isinstance(one, str) or isinstance(other, str):
        return factors.label(one) == factors.label(other)
    if np.asarray(one).dtype.kind == "f":  # a sum's last digits depend on how it was vectorised
        return np.shape(one) == np.shape(other) and np.allclose(one, other, 1e-9, 1e-300)
    return bool(np.array_equal(one, other))


def summarise(column: Column, counted: Array | None) -> tuple[Column, list[Any]]:
    """A column without its rows, and the levels that occur in the counted ones."""
    empty = Column(column.values[:0].copy(), column.levels)
    if column.levels is None:
        return empty, []
    codes = column.values if counted is None else column.values[counted]
    return empty, list(itertools.compress(column.levels.all, np.bincount(codes).tolist()))


def merge(summaries: Sequence[tuple[Column, list[Any]]], expression: Expression) -> Variable:
    """What an expression is like over all parts of the data."""
    first = summaries[0][0]
    if first.levels is None:
        return Variable(first.values.shape[1])
    parts = [column.levels for column, _ in summaries if column.levels is not None]
    if expression.may_pool and any(part.all != first.levels.all for part in parts):
        parts = [part._replace(order="sorted") for part in parts]  # each part made its own order
    present = dict.fromkeys(level for _, levels in summaries for level in levels)
    return Variable(1, factors.arrange(parts, present, expression.text), first.levels.contrast)


def conform(column: Column, variable: Variable, name: str, table: Table) -> Array:
    """A column's numbers, or its codes along the variable's levels."""
    if variable.levels is not None:
        own = [] if column.levels is None else column.levels.all
        return factors.recode(column.values, own, variable.levels, name, table.index)
    if not len(table):
        return np.empty((0, variable.width))
    if column.levels is not None and any(map(looks_like_date, column.levels.all[:1])):
        raise DataError(f"{name} is text. If it was fitted as dates, pass pd.to_datetime() of it.")
    if column.levels is not None or column.values.shape[1] != variable.width:
        raise DataError(f"{name} must be numbers, in {variable.width} column(s).")
    return column.values


def check_column(column: Column, name: str, table: Table) -> None:
    table.refuse(column.unusable, f"{name} is infinite or undefined", "Correct or remove them.")
