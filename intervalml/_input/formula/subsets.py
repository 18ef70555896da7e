"""The rows that ``subset=`` chooses, where it is an expression such as ``analyte == "lead"``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._errors import DataError
from ..expressions.binding import Scope
from ..expressions.expression import Expression
from ..tables.columns import kind_of
from ..tables.table import Table
from . import suspect_columns


def parse_subset(
    subset: Any, table: Table, names: Mapping[str, Any], data: Any
) -> tuple[Any, Table]:
    """Text as an expression, with the table that has its variables. All else stays as it is."""
    if not isinstance(subset, str) or subset in table.names:
        return subset, table
    scope = Scope(table, names, data, blanks_are_text=True)
    return scope.expression(subset), table.with_outside(scope.outside)


def chosen_rows(table: Table, subset: Any) -> Table:
    if not isinstance(subset, Expression):
        return table.subset(subset)
    if not len(table):
        return table
    suspect_columns.check_comparisons(subset, table, refuse=True)
    mask, undefined = subset.learnt_from(table).evaluate(table)
    if getattr(mask, "shape", ()) != (len(table),) or kind_of(mask) != "truth":
        raise DataError(
            f"The subset {subset.text} must be true or false in each row, as x == 1 is."
        )
    if undefined is not None:
        table.refuse(undefined, f"The subset {subset.text} is undefined", "Correct or remove them.")
    return table.subset(mask)
