"""Teaches a formula's expressions what they need of whole columns: knots, centres and means."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.shards import Shards
from ..._errors import warn
from ..expressions.expression import Expression
from ..observations.options import Options
from ..tables.partitions import Partitions
from ..tables.sizes import MAX_MADE_ROWS
from ..tables.table import Table
from . import dask_frames
from .terms import Terms
from .variables import pools_rows

Weighted = tuple[Table, dict[str, Array]]  # Some rows, and their options' values by name.


def from_all_rows(terms: Terms, tables: Shards, options: Options) -> Terms:
    """A copy that has learnt from every row, as R's terms do."""
    if all(x.is_column or not (x.transforms or x.may_pool) for x in terms.all_expressions):
        return terms
    terms = terms.changed(Expression.unlearnt)
    weighted = tables.apply(_with_weights, options.weights, options.sampling_weights)
    counted = weighted.apply(_repeated)
    for expression in terms.all_expressions:
        _teach(expression, counted, weighted)
        if expression.may_pool:
            if options.weights is not None and not isinstance(tables, Partitions):
                counted.map(_summarise, expression)
            found = tables.map(_depends_on_others, expression)
            expression.pooled = any(pooled for _, pooled in found)
            if isinstance(tables, Partitions) and any(map(any, found)):
                raise dask_frames.pooled(expression.text)
            if expression.pooled and options.weights is not None:
                warn(
                    f"{expression.text} depends on the whole column, and sees each row once "
                    "whatever its count. For the result of the repeated rows, repeat them."
                )
    return terms


def from_complete_rows(terms: Terms, weighted: Shards) -> Terms:
    """A copy in which ``center`` and its kin have learnt from the rows that are fitted."""
    counted = weighted.apply(_repeated)

    def relearnt(expression: Expression) -> Expression:
        if not expression.needs_complete_rows or expression not in terms.expressions.values():
            return expression
        fresh = expression.unlearnt()
        fresh.summaries, fresh.pooled = expression.summaries, expression.pooled
        _teach(fresh, counted, weighted)
        return fresh

    return terms.changed(relearnt)


def _teach(expression: Expression, counted: Shards, weighted: Shards) -> None:
    if expression.penalised:  # Its penalty depends on the rows, so it sees only those with weight.
        weighted = weighted.apply(_sampled)
        counted = weighted.apply(_repeated)
    for which, transform in enumerate(expression.transforms):
        tables = counted if getattr(transform, "sees_repeats", True) else weighted.apply(_once)
        expression.transforms[which] = tables.fold(_show, expression, which).transforms[which]
        expression.finish_learning(which)


def _show(table: Table, expression: Expression, which: int) -> Expression:
    if len(table):
        expression.teach(which, table)
    return expression


def _with_weights(table: Table, counts: object, sampling_weights: object) -> Weighted:
    return table, Options(counts, sampling_weights).read(table)


def _sampled(part: Weighted) -> Weighted:
    table, values = part
    if "sampling_weights" not in values:
        return part
    return table, {"weights": values.get("weights", 1) * (values["sampling_weights"] != 0)}


def _repeated(part: Weighted) -> Table:
    """Each row as often as it is counted. If that cannot be, each row that counts at all, once."""
    table, counts = part[0], part[1].get("weights")
    if counts is None:
        return table
    counts = np.where(np.isnan(counts), 1, counts)
    whole = (counts == np.round(counts)).all() and counts.min(initial=0) >= 0
    times = counts.astype(int) if whole and counts.sum() <= MAX_MADE_ROWS else counts > 0
    return table.take(np.arange(len(table)).repeat(times))


def _once(part: Weighted) -> Table:
    """Each row that counts at all."""
    table, counts = part[0], part[1].get("weights")
    return table if counts is None else table.take(~(counts <= 0))


def _summarise(table: Table, expression: Expression) -> None:
    if len(table):
        expression.evaluate(table)


def _depends_on_others(table: Table, expression: Expression) -> tuple[bool, bool]:
    """Whether it has a summary of the rows, and whether it pools them in any other way."""
    pooled = bool(len(table)) and pools_rows(expression, table)
    return bool(expression.summaries), pooled
