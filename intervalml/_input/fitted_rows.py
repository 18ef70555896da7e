"""The fitted rows with some variables changed, for averaged contrasts, margins and effect plots."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.rows import Covariates, Rows
from .._errors import DataError, collect, suggest
from .expressions.expression import Expression
from .expressions.functions import as_amounts
from .formula.variables import Variable, read_column
from .model_data import ModelData
from .tables.columns import kind_of
from .tables.dates import read_dates, with_dates_read
from .tables.table import Table


class Level(NamedTuple):
    of: str  # the variable, or the expression that groups its values
    label: str
    value: Any  # of the variable, which gives this level


@dataclass(frozen=True)
class FittedRows:
    """The rows that have weight. Without a formula, the variables are the design's columns."""

    data: ModelData
    rows: Rows
    table: Table
    limits: Array | None  # as in `Observations`
    positions: Array  # among the observations

    @classmethod
    def of(cls, data: ModelData) -> FittedRows:
        observations = data.observations
        rows, table, limits = observations.rows, observations.table, observations.limits
        if data.formula is None:
            table = Table.of(pd.DataFrame(rows.exog, columns=data.names.exog))
        elif table is None and data.formula.columns:
            raise ValueError(
                "This needs the covariates as they were given, which this saved fit lacks. "
                "Fit the model again."
            )
        table = Table(None, observations.index) if table is None else table
        counted = rows.weights_or_ones > 0
        limits = None if limits is None else limits[counted]
        table = _with_dates_of_smooths(table.take(counted).detached(), data)
        return cls(data, rows.take(counted), table, limits, np.flatnonzero(counted))

    @property
    def shares(self) -> Array:
        return self.rows.weights_or_ones / self.rows.weights_or_ones.sum()

    @cached_property
    def variables(self) -> list[Any]:
        """Those that a coefficient or a scale depends on."""
        formula, names = self.data.formula, self.data.names.exog
        if formula is None:
            return [name for at, name in enumerate(names) if at != self.data.constant]
        used = [name for design in formula.designs for name in design.variables]
        used += [] if formula.strata is None else list(formula.strata.variables)
        found = (x for name in used for x in formula.expressions[name].columns.values())
        return list(dict.fromkeys(found))

    @property
    def columns(self) -> list[Any]:
        """The variables, and those that only an offset uses."""
        return self.variables if self.data.formula is None else self.data.formula.columns

    def column(self, name: Any) -> pd.Series:
        if name not in self.columns:
            raise DataError(f"The model has no variable {name!r}. {suggest(name, self.columns)}")
        column = self.table.column(name)
        if column.ndim > 1:
            raise DataError(f"{name} is a matrix. Refit with its columns as separate variables.")
        return column

    def uses(self, name: Any) -> list[tuple[Expression, Variable]]:
        """The expressions that have a variable in them, and what each is like."""
        formula = self.data.formula
        if formula is None:
            return [(Expression.of_column(name), Variable(1))]
        found = ((formula.expressions[key.text], x) for key, x in formula.variables.items())
        return [(each, x) for each, x in found if name in each.columns.values()]

    def levels(self, name: Any, dummy: bool = False) -> list[Level] | None:
        """A factor's levels, with the reference first. A number has None.

        With ``dummy``, one that is always 0 or 1 has those as levels, with no labels.
        """
        column, uses = self.column(name), self.uses(name)
        is_number = kind_of(column) in ("number", "date", "duration")
        values = column.drop_duplicates().dropna()
        for expression, variable in uses:
            if variable.levels is not None and len(set(expression.columns.values())) == 1:
                codes = read_column(expression, self.table, as_factor=True).labels()
                position = {level: at for at, level in enumerate(self._order(expression, variable))}
                firsts = np.unique([position[x] for x in codes], return_index=True)[1]
                if len(firsts) == len(values):
                    return [Level(str(name), _label(x), x) for x in column.iloc[firsts]]
                if len(uses) == 1:  # as with cut(x), where any value stands for its level
                    return [
                        Level(expression.text, _label(codes[at]), column.iloc[at]) for at in firsts
                    ]
        if dummy and kind_of(column) == "number" and values.isin([0, 1]).all():
            return [Level(str(name), "", x) for x in (0.0, 1.0)]
        return None if is_number else [Level(str(name), _label(x), x) for x in values.sort_values()]

    def _order(self, expression: Expression, factor: Variable) -> list[Any]:
        """A factor's levels, starting with the one that no column codes, if there is one."""
        assert self.data.formula is not None
        levels, terms = list(factor.levels or []), self.data.formula.location.terms
        for part in (part for term in terms for part in term.parts):
            if expression.text in part.contrasts:
                is_coded = part.contrasts[expression.text][0].any(axis=1)
                return [levels.pop(int(is_coded.argmin())), *levels]
        return levels

    def terms_at(self, name: Any, amounts: Array) -> Array:
        """The numeric expressions of a variable at some values, with others from the rows in turn.

        An undefined result is NaN, as such values need not occur together in the data.
        """
        used = {x for each, _ in self.uses(name) for x in each.columns.values()}
        rows = np.arange(len(amounts)) % len(self.table)
        table = self._copies(rows, used - {name})
        table = table.with_outside({name: table.align(self.from_amounts(name, amounts), name)})
        numeric = (each for each, variable in self.uses(name) if variable.levels is None)
        return np.hstack([read_column(each, table).values for each in numeric])

    def _copies(self, rows: Array, names: Iterable[Any]) -> Table:
        """Some variables in some rows, which may repeat, as a table of their own."""
        some = self.table.take(rows)
        values = {x: np.asarray(c) if (c := some.column(x)).ndim > 1 else c.array for x in names}
        table = Table(None, some.index)
        return table.with_outside({key: table.align(x, key) for key, x in values.items()})

    def amounts(self, name: Any) -> Array:
        """A number as floats, and a date or a duration in days."""
        return as_amounts(self.column(name))

    def as_amounts(self, name: Any, values: Any) -> Array:
        """The same of other values of a number, a date or a duration."""
        table = with_dates_read(Table.of({name: list(values)}), self.table, [name])
        if kind_of(self.column(name)) == "number":
            return table.numbers(table.column(name), str(name))
        return as_amounts(table.column(name))

    def range(self, name: Any) -> Any:
        """A number's least and greatest values."""
        amounts = self.amounts(name)
        return self.from_amounts(name, np.array([np.nanmin(amounts), np.nanmax(amounts)]))

    def from_amounts(self, name: Any, amounts: Array) -> Any:
        column = self.column(name)
        if kind_of(column) == "number":
            return amounts
        first = column.dropna().iloc[:1]
        return first.iloc[0] + pd.to_timedelta(amounts - as_amounts(first)[0], "D")

    def typical(self, name: Any) -> Any:
        """A factor's most frequent level, or a number's median."""
        column = self.column(name)
        if self.levels(name) is not None:
            return pd.Series(self.shares).groupby(column.to_numpy()).sum().idxmax()
        return column.iloc[self._median_row(self.amounts(name))]

    def _median_row(self, values: Array) -> int:
        order = values.argsort()[: np.count_nonzero(~np.isnan(values))]
        below = self.shares[order].cumsum()
        return int(order[below.searchsorted(below[-1] / 2)])

    def changed(self, values: Mapping[Any, Any]) -> Covariates:
        """The covariates with some variables set, each to one value or to one for each row."""
        for name in values:
            self.column(name)
        return self._encode(self.table, values, slice(None))

    def all_but(self, name: Any) -> list[Array | None]:
        """All that the rows' covariates depend on, once one variable is set."""
        given = [getattr(self.rows, each) for each in self.data.extras]
        return [*(np.asarray(self.table.column(x)) for x in self.columns if x != name), *given]

    def at_levels(
        self, rows: Array, name: Any, levels: list[Level], values: Mapping[Any, Any]
    ) -> Covariates:
        """Some rows at each of a factor's levels in turn, with some other variables set too."""
        like = np.tile(rows, len(levels))
        own = pd.Series([level.value for level in levels]).astype(self.column(name).dtype)
        table = self._copies(like, set(self.columns) - {name, *values})
        return self._encode(table, {**values, name: own.array.repeat(len(rows))}, like)

    def at(self, values: Mapping[Any, Any], size: int) -> Covariates:
        """So many rows with all the variables set. What was given as an array is typical."""
        found = self._encode(Table(None, pd.RangeIndex(size)), values, np.zeros(size, int))
        if "offset" in self.data.extras:
            own = self._own_offset
            found = found._replace(offset=found.offset - own[0] + own[self._median_row(own)])
        if "exog_scale" in self.data.extras:
            typical = [x[self._median_row(x)] for x in np.asarray(self.rows.exog_scale).T]
            found = found._replace(exog_scale=np.tile(typical, (size, 1)))
        return found

    def _encode(self, table: Table, values: Mapping[Any, Any], like: Any) -> Covariates:
        """``like`` chooses the fitted rows that supply what is not a variable."""
        table = table.with_outside({name: table.align(x, name) for name, x in values.items()})
        table = with_dates_read(table, self.table, values)
        if self.data.formula is None:
            exog = self.rows.exog[like].copy()
            for name in values:
                exog[:, self.data.names.exog.index(name)] = table.numbers(table.column(name), name)
            found = Covariates(exog)
        else:
            found = self.data.formula.encode(table)
        if "offset" in self.data.extras:
            found = found._replace(offset=_or_zero(found.offset) + self._own_offset[like])
        if "exog_scale" in self.data.extras:
            found = found._replace(exog_scale=np.asarray(self.rows.exog_scale)[like])
        return found

    @cached_property
    def _own_offset(self) -> Array:
        """The part of the offset that was given as an array."""
        formula = self.data.formula
        in_formula = None if formula is None else formula.encode(self.table).offset
        return np.asarray(self.rows.offset) - _or_zero(in_formula)


def _or_zero(offset: Array | None) -> Any:
    return 0.0 if offset is None else offset


def _label(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) and level.is_integer() else str(level)


def _with_dates_of_smooths(table: Table, data: ModelData) -> Table:
    """A curve is drawn along dates, though they were given as text, unless that alters a term."""
    if (formula := data.formula) is None:
        return table
    for name in filter(data.smooth_width, formula.columns):
        column = table.column(name)
        if column.ndim > 1 or kind_of(column) not in ("text", "category"):
            continue
        with suppress(DataError), collect():
            read = table.with_outside({name: table.align(read_dates([column])[0], name)})
            if np.allclose(formula.encode(read).exog, formula.encode(table).exog, equal_nan=True):
                table = read
    return table
