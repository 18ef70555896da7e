"""Rows in the groups that a formula's right side names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.shards import InMemory
from .._errors import DataError, listing
from . import call, from_formula
from .expressions.binding import Scope
from .formula import variables
from .model_data import ModelData
from .observations.checked import Support
from .observations.options import Options
from .tables.table import is_dask

_MOST_GROUPS = 1000  # More come from a measurement or an identifier, and not from arms or sites.


BY_A_MODEL = (
    'Its rows are independent and alike within a group. Use survreg() with dist="semiparametric" '
    'and strata() of the groups, or with dist="spline".'
)


class Groups(NamedTuple):
    data: ModelData
    names: list[str]  # of the variables
    labels: list[tuple[Any, ...]]  # of each group that has weight, in the order of the levels
    numbers: Array  # each row's group, or -1 if it has no weight


def read_groups(
    text: str, data: Any, subset: Any, options: Options, names: Mapping[str, Any]
) -> Groups:
    """Every variable on the right side is a label, even a number."""
    if is_dask(data):
        raise ValueError("Curves need all rows in memory. Pass data.compute().")
    table = call.table_of(data, subset, names)
    terms, table, options = call.read_terms(text, None, Scope(table, names, data), options)
    others = {"offset()": terms.offset, "cluster()": terms.cluster, "random effects": terms.random}
    others["penalised terms"] = [name for name, x in terms.expressions.items() if x.penalised]
    if refused := [name for name, used in others.items() if used]:
        raise ValueError(f"survfit takes no {listing(refused)}. {BY_A_MODEL}")
    by = list(dict.fromkeys([*terms.factors, *terms.strata]))
    terms = replace(terms, location={0: ()}, strata=[], grouped_by=by)
    tables, support = InMemory([table]), Support(positive=False, zero=False)
    evidence = None if table.positions is None else terms.response.survey(table.whole())
    found = from_formula.read_frame(text, terms, tables, options, support, evidence)
    if found.tally.studies:
        raise ValueError("Ranges are too few values for a curve. Fit a family with survreg().")
    observations = found.observations
    observations.refuse_delays("curve in steps", 'Use survreg() with dist="spline".')
    is_counted = observations.times_counted > 0
    codes, levels = [np.zeros(is_counted.sum(), int)], []
    for name in by:
        assert found.formula is not None
        expression = found.formula.expressions[name]  # It has learnt any breaks from the rows.
        column = variables.read_column(expression, observations.door, True).take(is_counted)
        if column.levels is None:
            raise DataError(f"{name} has several columns, and so cannot name groups. Use cut().")
        variable = variables.merge([variables.summarise(column, None)], expression)
        codes.append(variables.conform(column, variable, name, observations.door.take(is_counted)))
        levels.append(variable.levels or [])
    cells, position = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    if len(cells) > _MOST_GROUPS:
        raise DataError(
            f"{listing(by)} would make {len(cells):,} groups, and the limit is {_MOST_GROUPS:,}. "
            'Group a number with cut(), or fit its effect with dist="semiparametric".'
        )
    numbers = np.full(len(is_counted), -1)
    numbers[is_counted] = position.ravel()
    labels = [tuple(x[code] for x, code in zip(levels, cell[1:], strict=True)) for cell in cells]
    return Groups(found, by, labels, numbers)
