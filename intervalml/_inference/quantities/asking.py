"""A question as a user puts it: the quantity, its arguments and its conditions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.distributions.protocol import Predictors
from ..._core.quantity import Quantities
from ..._core.rows import Covariates
from ..._input.tables.table import Table, is_foreign, is_labelled
from . import questions
from .conditional import Conditions


def numbers(values: Any) -> Array:
    return np.asarray(values, dtype=float).ravel()


class NewRows(NamedTuple):
    covariates: Covariates
    level: str | None  # of any random effects
    sets: Array | None  # at the level of the group: whose effects each row has
    labels: pd.Index | None
    susceptible: bool | None

    def take(self, at: Array) -> NewRows:
        sets = None if self.sets is None else self.sets[at]
        return self._replace(covariates=self.covariates.take(at), sets=sets)


@dataclass(frozen=True)
class Question:
    quantity: str
    arguments: Array  # a quantity that takes none has one NaN
    stated: dict[str, Any]  # its conditions, as they were given

    @classmethod
    def of(cls, quantity: str, args: tuple[Any, ...], options: dict[str, Any]) -> Question:
        """It removes the quantity's argument and conditions from ``options``."""
        argument, conditions = questions.FORMS[quantity]
        args += (options.pop(argument),) if argument in options else ()
        if len(args) != (argument is not None):
            raise TypeError(f'"{quantity}" takes {argument or "no argument"}, and no more.')
        return cls(quantity, numbers(args[0] if args else np.nan), take_stated(options, conditions))

    @property
    def size(self) -> int:
        """The number of rows that the conditions are for."""
        return max((np.size(each) for each in self.stated.values()), default=1)

    def conditions(self, table: Table) -> Conditions:
        return read_conditions(self.stated, table)

    def build(self, rows: Predictors, conditions: Conditions) -> Quantities:
        return questions.ask(self.quantity, rows, self.arguments, conditions)

    def index(self, rows: pd.Index | None, size: int, alone: bool = False) -> pd.Index | None:
        """The index of ``size`` answers. ``alone`` means that there is one row, with no label."""
        name = questions.FORMS[self.quantity].argument
        if name is None:
            return rows
        return crossed_index(rows, pd.Index(self.arguments, name=name), size, alone)


def take_stated(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Remove the named options, and return those of them that are not None."""
    taken = {name: options.pop(name, None) for name in names}
    return {name: value for name, value in taken.items() if value is not None}


def crossed_index(rows: pd.Index | None, inner: pd.Index, size: int, alone: bool) -> pd.Index:
    if alone:
        return inner
    outer = pd.Index(range(size // max(len(inner), 1)) if rows is None else rows.to_flat_index())
    if not (outer.is_unique and inner.is_unique):
        return pd.MultiIndex.from_product([outer, inner])
    codes = np.divmod(np.arange(len(outer) * len(inner)), len(inner))
    return pd.MultiIndex(
        [outer, inner], codes, names=[outer.name, inner.name], verify_integrity=False
    )


def table_of(exog: Any, size: int) -> Table:
    """A table of ``size`` new rows, with the labels and columns that a condition may refer to."""
    if isinstance(exog, Mapping | pd.DataFrame) or is_foreign(exog):
        return Table.of(exog)
    is_column = is_labelled(exog) and len(exog) == size
    return Table.around(exog if is_column else np.zeros(size))


def read_conditions(stated: dict[str, Any], table: Table) -> Conditions:
    """Each condition is a number, a column's name, or a value for each row of the table."""
    found = Conditions.none(len(table))._asdict()
    for name, value in stated.items():
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        values = table.numbers(table.option(value, name), name)
        if values.ndim != 1:
            raise ValueError(f"{name} must be a number, or one for each row.")
        if name == "given":
            bad = np.isnan(values) | (values == np.inf)
            table.refuse(bad, "given is missing or infinite", "Use -inf for no condition.")
        else:  # as in Censored(), a blank is no limit
            values = np.where(np.isnan(values), found[name], values)
            table.refuse(values == -found[name], f"{name} leaves no room", "Use None for no limit.")
        found[name] = values
    return Conditions(**found)
