"""Samples from a formula and a frame. The frame may be in parts, which are never joined."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.shards import InMemory, Shards
from .._errors import collect, warn
from .call import read_terms, settings, table_of
from .expressions.binding import Scope
from .formula import dask_frames, learning, suspect_columns, variables
from .formula.algebra import Factors
from .formula.design import Design, check_strata
from .formula.empty_cells import occurring
from .formula.fitted import Formula, Key, Strata, with_ridges_named
from .formula.random_terms import RandomTerms
from .formula.responses import Evidence, HowRead
from .formula.terms import Terms
from .formula.variables import Column, Variable
from .from_arrays import column_names
from .model_data import ModelData, Names
from .observations import sampling, weightless
from .observations.bounds import Bounds, take_bounds
from .observations.checked import Observations, Support, find_complete, make_observations
from .observations.grouping import Grouping, grouped, in_counted_sets
from .observations.options import Options, spell
from .observations.tally import no_rows
from .tables.partitions import Partitions
from .tables.table import Table, is_dask

_NOT_SAMPLING_STRATA = (
    "strata() is part of the model, and gives each level its own scale or baseline. For the strata "
    "of a survey's design, use sampling_strata= (in the command, --sampling-strata) in its place."
)


@dataclass(frozen=True)
class _Part:
    """The complete rows of one part of the data."""

    table: Table
    bounds: Bounds
    values: dict[str, Array]
    columns: dict[Key, Column]
    n_missing: int = 0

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


class _Survey(NamedTuple):
    """What the counted rows of one part show of the formula's variables."""

    size: int
    n_missing: int
    columns: dict[Key, tuple[Column, list[Any]]]  # each without rows, and its levels that occur
    cells: dict[tuple[Key, ...], set[tuple[Any, ...]]]  # the levels that occur together
    bounds: Bounds | None = None  # without its rows

    def is_text(self, key: Key) -> bool:
        levels = self.columns[key][0].levels
        return levels is not None and levels.order == "sorted"


def read_formula(
    text: str,
    scale_formula: str | None,
    data: Any,
    subset: Any,
    options: Options,
    support: Support,
    names: Mapping[str, Any],
) -> tuple[ModelData, dict[str, Any]]:
    """The data, and any settings of the model that the formula states."""
    tables: Shards | None = None
    spelt = {**spell(subset=subset, scale_formula=scale_formula), **options.spelt("drop")}
    if is_dask(data):
        table, tables = dask_frames.tables(data, subset, options, names)
    else:
        table = table_of(data, subset, names)
    with collect() as doubted:
        terms, table, options = read_terms(text, scale_formula, Scope(table, names, data), options)
    is_whole = tables is None and table.positions is None
    tables, stated = tables or InMemory([table]), settings(terms)
    evidence = None if is_whole else set().union(*tables.map(_evidence, terms))
    found = replace(read_frame(text, terms, tables, options, support, evidence), spelt=spelt)
    return _with_warnings(found, doubted), stated


def _with_warnings(data: ModelData, messages: dict[str, type[Warning]]) -> ModelData:
    """Issue the warnings, and keep them for the summary and the report."""
    for message, category in messages.items():
        warn(message, category)
    return replace(data, warnings=(*data.warnings, *messages)) if messages else data


def read_frame(
    text: str,
    terms: Terms,
    tables: Shards,
    options: Options,
    support: Support,
    evidence: Evidence,
) -> ModelData:
    """Levels and transforms are learnt from all parts, and then each part is coded."""

    def read(tables: Shards, options: Options) -> ModelData:
        with collect() as doubted:
            data = _read_frame(text, terms, tables, options, support, evidence)
        return _with_warnings(data, doubted)

    return weightless.excused(read, tables, options)


def _read_frame(
    text: str, terms: Terms, tables: Shards, options: Options, support: Support, evidence: Evidence
) -> ModelData:
    if terms.random is not None and isinstance(tables, Partitions):
        raise ValueError(
            "Random effects need each group's rows together, so they do not go with a Dask "
            "DataFrame. Pass data.compute()."
        )
    terms = learning.from_all_rows(terms, tables, options)
    if isinstance(tables, Partitions):
        dask_frames.check_response(tables, terms, evidence)
    parts = tables.apply(_read_part, terms, options, evidence)
    if any(x.needs_complete_rows for x in terms.expressions.values()) and any(
        parts.map(_lost_rows)
    ):
        terms = learning.from_complete_rows(terms, parts.apply(_weighted))
        parts = parts.apply(_read_again, terms, options.missing)
    parts = parts.apply(_checked)
    surveys = parts.map(_survey, _crossings(terms), terms.strata)
    if not any(each.size for each in surveys):
        raise no_rows(sum(each.n_missing for each in surveys))
    formula = _learn_formula(text, terms, [each for each in surveys if each.size])
    for key, variable in formula.variables.items():
        if variable.levels is None or key.labels or not terms.expressions[key.text].is_column:
            continue
        if any(x.is_text(key) for x in surveys if x.size):
            suspect_columns.check_factor(key.text, variable.levels)
    if terms.unit_columns:
        suspect_columns.check_units(parts.map(_units, terms.unit_columns))
    shards, grouping = parts.apply(_known, formula), None
    if terms.random is None:
        shards = shards.apply(_finish, formula, terms.cluster, support)
    else:
        ((observations, grouping),) = shards.map(_finish_groups, formula, terms, support)
        shards = InMemory([observations])
    scale_names = formula.scale.names if formula.scale else []
    if formula.strata is not None:
        scale_names = formula.strata.labels()
    elif options.exog_scale is not None:
        given = options.exog_scale
        scale_names = column_names(given, np.asarray(given).reshape(len(given), -1))
    names = Names(terms.response.text, formula.location.names, scale_names, True)
    data = ModelData.of(shards, names, formula, options, support, grouping)
    return _with_reading(data, terms, [x.bounds for x in surveys if x.bounds], options)


def _with_reading(data: ModelData, terms: Terms, read: list[Bounds], options: Options) -> ModelData:
    """With how the response of all the parts was read, and notes on that and on the design."""
    coding = {cell: meaning for each in read for cell, meaning in (each.coding or {}).items()}
    reading = HowRead.of(terms.response, read, options.for_new_rows())
    notes = terms.response.notes(coding)
    if terms.strata and data.tally.sampled and not data.tally.sampling_strata:
        notes += (_NOT_SAMPLING_STRATA,)
    return replace(data, reading=reading, notes=notes)


def _evidence(table: Table, terms: Terms) -> set[Any]:
    return terms.response.survey(table.whole())


def _keys(terms: Terms) -> list[Key]:
    keys = [Key(name) for name in (*terms.factors, *terms.offset)]
    return list(dict.fromkeys(keys + [Key(name, True) for name in terms.labels]))


def _read_columns(terms: Terms, table: Table, keys: list[Key]) -> dict[Key, Column]:
    return {
        key: variables.read_column(terms.expressions[key.text], table, key.labels) for key in keys
    }


def _complete(part: _Part, policy: str) -> _Part:
    missing = {key.text: column.missing for key, column in part.columns.items()}
    return part.take(find_complete(part.table, part.bounds, part.values, missing, policy), True)


def _read_part(table: Table, terms: Terms, options: Options, evidence: Evidence) -> _Part:
    bounds, values = terms.response.read(table, evidence), options.read(table)
    part = _Part(table, bounds, values, _read_columns(terms, table, _keys(terms)))
    if marks := terms.marks_in(table):
        counted = part.counted
        terms.response.check_marks(table, bounds, marks, True if counted is None else counted)
    return _complete(part, options.missing)


def _units(part: _Part, names: list[str]) -> dict[str, list[Any]]:
    counted = part.counted
    return suspect_columns.units_in(
        part.table if counted is None else part.table.take(counted), names
    )


def _lost_rows(part: _Part) -> bool:
    return part.n_missing > 0


def _weighted(part: _Part) -> learning.Weighted:
    return part.table, part.values


def _read_again(part: _Part, terms: Terms, policy: str) -> _Part:
    keys = [key for key in part.columns if terms.expressions[key.text].needs_complete_rows]
    columns = {**part.columns, **_read_columns(terms, part.table, keys)}
    return _complete(replace(part, columns=columns), policy)


def _checked(part: _Part) -> _Part:
    """A row of no weight that cannot be computed is left out: the repeated rows lack it."""
    counted = part.counted
    if counted is not None and not counted.all() and part.columns:
        unusable = np.any([column.unusable for column in part.columns.values()], axis=0)
        part = part.take(counted | ~unusable, missing=False)
    for key, column in part.columns.items():
        variables.check_column(column, key.text, part.table)
    return part


def _crossings(terms: Terms) -> list[tuple[Key, ...]]:
    """The sets of variables whose combinations matter."""
    products = [
        x
        for x in (
            *terms.location.values(),
            *(terms.scale or {}).values(),
            *(terms.cure or {}).values(),
        )
        if len(x) > 1
    ]
    strata = [tuple(Key(name, True) for name in terms.strata)] if terms.strata else []
    return [*(tuple(map(Key, factors)) for factors in products), *strata]


def _survey(part: _Part, crossings: list[tuple[Key, ...]], strata: list[str]) -> _Survey:
    counted = part.counted
    size = len(part.table) if counted is None else int(counted.sum())
    if not size:
        return _Survey(0, part.n_missing * (not len(part.table)), {}, {})
    columns = {
        key: variables.summarise(column, counted)
        for key, column in part.columns.items()
        if not key.labels or key.text in strata
    }
    cells = {}
    for crossing in crossings:
        keys = tuple(key for key in crossing if part.columns[key].levels is not None)
        if len(keys) > 1 or (keys and keys[0].labels):
            codes = [part.columns[key].values for key in keys]
            codes = codes if counted is None else [each[counted] for each in codes]
            levels = [part.columns[key].levels.all for key in keys]  # type: ignore[union-attr]
            found = occurring(codes, [len(each) for each in levels])
            if keys[0].labels:  # before an identifier's many cells are listed
                check_strata(strata, len(found[0]), size)
            labels = ([own[at] for at in x] for own, x in zip(levels, found, strict=True))
            cells[keys] = set(zip(*labels, strict=True))
    return _Survey(size, part.n_missing, columns, cells, take_bounds(part.bounds, np.zeros(0, int)))


def _learn_formula(text: str, terms: Terms, surveys: list[_Survey]) -> Formula:
    found = {
        key: variables.merge([x.columns[key] for x in surveys], terms.expressions[key.text])
        for key in surveys[0].columns
    }
    cells = {
        keys: _codes(set().union(*(x.cells[keys] for x in surveys)), [found[key] for key in keys])
        for keys in surveys[0].cells
    }
    plain = {key.text: variable for key, variable in found.items() if not key.labels}
    crossed: dict[Factors, Array] = {
        tuple(key.text for key in keys): x for keys, x in cells.items() if not keys[0].labels
    }
    n_rows, strata = max(each.size for each in surveys), None
    keys = tuple(Key(name, True) for name in terms.strata)
    if len(cells.get(keys, ())) > 1:
        used = {key.text: found[key]._replace(contrast=None) for key in keys}
        strata = Strata(used, list(map(tuple, cells[keys].tolist())), terms.strata_place)
        check_strata(terms.strata, len(strata.cells), n_rows)
    needed = {*plain, *terms.strata, *terms.grouped_by}
    one_scale = terms.scale in (None, {0: ()})
    is_penalised = any(each.penalised for each in terms.expressions.values())
    may_be_coded = terms.random is None and not is_penalised
    location = Design.learn(terms.location, plain, crossed, n_rows, may_be_coded)
    return Formula(
        text,
        {n: x for n, x in terms.expressions.items() if n in needed},
        with_ridges_named(location, terms.expressions) if is_penalised else location,
        None if one_scale else Design.learn(terms.scale or {}, plain, crossed, n_rows),
        strata,
        terms.offset,
        _slope_design(terms.random, plain, n_rows),
        () if terms.random is None else tuple(terms.expressions[x] for x in terms.random.variables),
        None
        if terms.cure in (None, {0: ()})
        else Design.learn(terms.cure or {}, plain, crossed, n_rows),
    )


def _slope_design(
    random: RandomTerms | None, variables: dict[str, Variable], n_rows: int
) -> Design | None:
    if random is None or random.slope is None:
        return None
    design = Design.learn({0: (), 1: (random.slope,)}, variables, {}, n_rows)
    if len(design.names) != 2:
        raise ValueError(
            f"{random.slope} has {len(design.names) - 1} columns, and there can be one random "
            "slope. Give it to a number, or to a factor of two levels."
        )
    return design


def _codes(cells: set[tuple[Any, ...]], found: list[Variable]) -> Array:
    """Combinations of levels as rows of codes, in order."""
    positions = [{level: at for at, level in enumerate(x.levels or [])} for x in found]
    return np.array(sorted([own[x] for own, x in zip(positions, c, strict=True)] for c in cells))


def _known(part: _Part, formula: Formula) -> _Part:
    """Leave out a level or a cell that only rows of no weight have."""
    if part.counted is None or part.counted.all():
        return part
    return part.take(formula.knows(part.columns, part.table), missing=False)


def _finish_groups(
    part: _Part, formula: Formula, terms: Terms, support: Support
) -> tuple[Observations, Grouping]:
    assert terms.random is not None
    keys = [Key(name, True) for name in terms.random.variables]
    if part.counted is not None:
        codes = [part.columns[key].values for key in keys]
        part = part.take(in_counted_sets(codes, part.counted), missing=False)
    found = {}
    for key, expression in zip(keys, formula.groups, strict=True):
        column = part.columns[key]
        variable = variables.merge([variables.summarise(column, None)], expression)
        codes_in_order = variables.conform(column, variable, key.text, part.table)
        found[key.text.rstrip("=")] = codes_in_order, variable.levels
    slope = None if formula.slope is None else formula.slope.names[1]
    return grouped(_finish(part, formula, terms.cluster, support), found, terms.random.depth, slope)


def _finish(part: _Part, formula: Formula, cluster: list[str], support: Support) -> Observations:
    covariates = (
        formula.assemble(part.columns, part.table)
        if len(part.table)
        else formula.encode(part.table)
    )
    observations = make_observations(
        part.table, part.bounds, covariates, part.values, support, part.n_missing
    )
    if cluster:
        observations = replace(observations, clusters=part.columns[Key(cluster[0], True)].labels())
    return sampling.in_design(observations)
