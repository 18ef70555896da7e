"""Samples from a formula and a frame. The frame may be in parts, which are never joined."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._core.shards import InMemory, Shards
from . import design, partitions
from .arrays import column_names
from .data import Data, Names
from .design import Column, Design, Variable
from .expression import Expression
from .formula import Formula, Strata, Terms, check_column, parse_formula
from .partitions import Partitions
from .responses import Bounds
from .sample import Options, Sample, Support, find_complete, make_sample, no_rows, take_bounds
from .table import Table, is_dask

_MOST_REPEATS = 10_000_000  # counted rows that a transform such as center() is shown one by one


@dataclass(frozen=True)
class _Part:
    """The complete rows of one part of the data."""

    table: Table
    bounds: Bounds
    values: dict[str, Array]
    columns: dict[tuple[str, bool], Column]
    n_missing: int

    @property
    def counted(self) -> Array | None:
        weights = [self.values[n] != 0 for n in ("weights", "sampling_weights") if n in self.values]
        return np.all(weights, axis=0) if weights else None

    def take(self, keep: Array, missing: bool) -> _Part:
        if keep.all():
            return self
        return _Part(
            self.table.take(keep),
            take_bounds(self.bounds, keep),
            {name: value[keep] for name, value in self.values.items()},
            {key: column.take(keep) for key, column in self.columns.items()},
            self.n_missing + missing * int((~keep).sum()),
        )


def read_formula(
    text: str,
    scale_formula: str | None,
    data: Any,
    subset: Any,
    options: Options,
    support: Support,
    names: Mapping[str, Any],
) -> tuple[Data, dict[str, Any]]:
    """The data, and any settings of the model that the formula states."""
    tables: Shards
    if is_dask(data):
        table, tables = partitions.tables(data, subset, options)
    else:
        table = Table.of(data).subset(subset)
        tables = InMemory([table])
    terms, options = read_terms(text, scale_formula, table, options, names)
    stated, evidence = settings(terms, table), set().union(*tables.map(_survey, terms))
    if isinstance(tables, Partitions):
        partitions.check_response(tables, terms, evidence)
    return read_frame(text, terms, tables, options, support, evidence), stated


def settings(terms: Terms, table: Table) -> dict[str, Any]:
    """Take the scale out of ``Range()``, which accepts it as ``from_range`` does."""
    scale = terms.response.arguments.pop("scale", None)
    return {} if scale is None else {"scale": scale.evaluate(table)}


def read_terms(
    text: str, scale_formula: str | None, table: Table, options: Options, names: Mapping[str, Any]
) -> tuple[Terms, Options]:
    """Parse a formula. An option that names a column joins it, and so applies to new data."""
    terms = parse_formula(text, scale_formula, table.names, names)
    if (terms.scale is not None) + bool(terms.strata) + (options.exog_scale is not None) > 1:
        raise ValueError("Use only one of strata(), scale_formula and exog_scale.")
    for option in "offset", "exog_scale":
        name = getattr(options, option)
        if isinstance(name, str):
            table.column(name)
            terms.expressions.setdefault(name, Expression.of_column(name))
            if option == "offset":
                terms.offset.append(name)
                options = replace(options, offset=None)
            else:
                terms.scale = {0: [], 1: [name]}
                options = replace(options, exog_scale=None)
    return terms, options


def read_frame(
    text: str,
    terms: Terms,
    tables: Shards,
    options: Options,
    support: Support,
    evidence: set[Any],
) -> Data:
    """Levels and transforms are learnt from all parts, and then each part is coded."""
    parts = tables.apply(_read_part, terms, options, evidence)
    stateful = [each for each in terms.expressions.values() if each.transforms]
    for expression in stateful:
        _learn_transforms(expression, parts)
    if stateful:
        parts = parts.apply(_add_stateful, terms)
    if any(not each.is_column and each.may_pool for each in terms.expressions.values()):
        for name in set().union(*parts.map(_pooled, terms)):
            if isinstance(tables, Partitions):
                raise partitions.pooled(name)
            terms.expressions[name].pooled = True
    found = parts.map(_summarise, terms.strata)
    if not any(size for size, _, _, _ in found):
        raise no_rows(sum(n_missing for _, n_missing, _, _ in found))
    summaries = [summary for size, _, summary, _ in found if size]
    variables = {key: design.merge([each[key] for each in summaries]) for key in summaries[0]}
    plain = {name: variable for (name, grouping), variable in variables.items() if not grouping}
    formula = Formula(
        text,
        {n: x for n, x in terms.expressions.items() if n in plain or n in terms.strata},
        Design.learn(terms.location, plain),
        None if terms.scale in (None, {0: []}) else Design.learn(terms.scale or {}, plain),
        _learn_strata(terms, variables, set().union(*(cells for _, _, _, cells in found))),
        terms.offset,
    )
    samples = parts.apply(_finish, formula, terms.cluster, support)
    scale_names = formula.scale.names if formula.scale else []
    if formula.strata is not None:
        scale_names = formula.strata.labels()
    elif options.exog_scale is not None:
        given = options.exog_scale
        scale_names = column_names(given, np.asarray(given).reshape(len(given), -1))
    names = Names(terms.response.text, formula.location.names, scale_names, True)
    return Data.of(samples, names, formula, options, support)


def _survey(table: Table, terms: Terms) -> set[Any]:
    return terms.response.survey(table.whole())


def _keys(terms: Terms) -> list[tuple[str, bool]]:
    """Each column to evaluate: its text, and whether its values are only labels of groups."""
    used = (*terms.location.values(), *(terms.scale or {}).values(), terms.offset)
    keys = [(name, False) for factors in used for name in factors]
    return list(dict.fromkeys(keys + [(name, True) for name in terms.strata + terms.cluster]))


def _read_part(table: Table, terms: Terms, options: Options, evidence: set[Any]) -> _Part:
    bounds, values = terms.response.read(table, evidence), options.read(table)
    columns, missing = {}, {}
    for name, grouping in _keys(terms):
        expression = terms.expressions[name]
        if expression.transforms or not len(table):
            missing[name] = expression.missing(table)
            continue
        column = columns[name, grouping] = design.read_column(expression, table, grouping)
        if column.levels is not None:
            missing[name] = column.values < 0
        elif expression.is_column:
            missing[name] = np.isnan(column.values[:, 0])
        if not expression.is_column:
            missing[name] = expression.missing(table) | missing.get(name, False)
    keep = find_complete(table, bounds, values, missing, options.missing)
    return _Part(table, bounds, values, columns, 0).take(keep, missing=True)


def _learn_transforms(expression: Expression, parts: Shards) -> None:
    for which in range(len(expression.transforms)):
        expression.transforms[which] = parts.fold(_show, expression, which).transforms[which]
        expression.transforms[which].memorize_finish()


def _show(part: _Part, expression: Expression, which: int) -> Expression:
    table, counts = part.table, part.values.get("weights")
    if counts is not None and (counts >= 0).all() and counts.sum() <= _MOST_REPEATS:
        whole = np.ceil(counts).astype(int)
        table = table.take(
            np.arange(len(table)).repeat(whole if (whole == counts).all() else whole > 0)
        )
    if len(table):
        arguments, keywords = expression.transform_arguments(table, which)
        expression.transforms[which].memorize_chunk(*arguments, **keywords)
    return expression


def _add_stateful(part: _Part, terms: Terms) -> _Part:
    if not len(part.table):
        return part
    rest = {
        key: design.read_column(terms.expressions[key[0]], part.table, key[1])
        for key in _keys(terms)
        if key not in part.columns
    }
    return replace(part, columns={**part.columns, **rest})


def _pooled(part: _Part, terms: Terms) -> set[str]:
    return {
        name
        for (name, _), column in part.columns.items()
        if not terms.expressions[name].is_column
        and terms.expressions[name].may_pool
        and len(part.table)
        and design.pools_rows(terms.expressions[name], column, part.table)
    }


def _summarise(part: _Part, strata: list[str]) -> tuple[int, int, dict[Any, Any], set[Any]]:
    counted = part.counted
    size = len(part.table) if counted is None else int(counted.sum())
    if not size:
        return 0, part.n_missing * (not len(part.table)), {}, set()
    summaries = {}
    for (name, grouping), column in part.columns.items():
        check_column(column, name, part.table)
        if not grouping or name in strata:
            summaries[name, grouping] = design.summarise(column, counted)
    cells = set()
    if strata:
        columns = [part.columns[name, True] for name in strata]
        codes = pd.DataFrame({at: column.values for at, column in enumerate(columns)})
        for cell in (codes if counted is None else codes[counted]).drop_duplicates().to_numpy():
            cells.add(tuple((c.levels or [])[code] for c, code in zip(columns, cell, strict=True)))
    return size, part.n_missing, summaries, cells


def _learn_strata(
    terms: Terms, variables: dict[tuple[str, bool], Variable], cells: set[Any]
) -> Strata | None:
    if len(cells) < 2:
        return None
    used = {name: variables[name, True]._replace(contrast=None) for name in terms.strata}
    levels = [used[name].levels or [] for name in terms.strata]
    codes = [tuple(x.index(level) for x, level in zip(levels, c, strict=True)) for c in cells]
    return Strata(used, sorted(codes), terms.strata_place)


def _finish(part: _Part, formula: Formula, cluster: list[str], support: Support) -> Sample:
    if part.counted is not None and len(part.table):
        part = part.take(_codable(part, formula), missing=False)
    covariates = (
        formula.assemble(part.columns, part.table)
        if len(part.table)
        else formula.encode(part.table)
    )
    sample = make_sample(part.table, part.bounds, covariates, part.values, support, part.n_missing)
    if cluster:
        column = part.columns.get((cluster[0], True), Column(np.arange(0), []))
        sample = replace(sample, clusters=pd.Index(column.levels).to_numpy()[column.values])
    return sample


def _codable(part: _Part, formula: Formula) -> Array:
    """Leave out a level that only rows of no weight have, as the expanded rows would."""
    variables = {(name, False): each for name, each in formula.variables.items()}
    if formula.strata is not None:
        variables.update({(name, True): each for name, each in formula.strata.variables.items()})
    keep = np.ones(len(part.table), bool)
    for key, variable in variables.items():
        if variable.levels is not None:
            column, known = part.columns[key], set(variable.levels)
            keep &= np.array([level in known for level in column.levels or []])[column.values]
    return keep
