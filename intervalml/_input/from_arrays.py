"""Samples from arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.rows import Covariates
from .._core.shards import InMemory
from .._errors import DataError
from .formula.response_forms import read_endog
from .model_data import ModelData, Names
from .observations import sampling, weightless
from .observations.bounds import Bounds, of_studies, take_bounds
from .observations.checked import Support, check_finite, find_complete, make_observations
from .observations.grouping import grouped, in_counted_sets
from .observations.options import Options
from .observations.studies import STATISTICS, from_ranks, from_summaries
from .tables.table import Table


def read_arrays(endog: Any, exog: Any, options: Options, support: Support) -> ModelData:
    if not np.iterable(endog) or isinstance(endog, str):
        raise DataError("endog must be n values, or n pairs of bounds.")
    name = str(getattr(endog, "name", None) or "y")

    def read(tables: Any, options: Options) -> ModelData:
        (table,) = tables.parts
        bounds = read_endog(table.align(endog, "endog"), table)
        return _assemble(table, bounds, exog, options, support, name, table.labelled)

    table = sampling.with_design(Table.around(endog, exog), options)
    return weightless.excused(read, InMemory([table]), options)


def read_ranges(
    arguments: dict[str, Any], exog: Any, options: Options, support: Support
) -> ModelData:
    """Studies from the arguments of ``Range``, each a scalar or one entry per study."""
    likelihood = arguments.pop("likelihood")
    table = sampling.with_design(Table.around(*arguments.values()), options)
    given = {k: None if x is None else table.align(x, k) for k, x in arguments.items()}
    statistics = [given[name] for name in STATISTICS]
    studies = from_summaries(table, statistics, given["n"], likelihood, given["step"])
    return _assemble(table, of_studies(studies), exog, options, support, "Range", True)


def read_ranks(
    ranks: Any,
    values: Any,
    n: Any,
    likelihood: Any,
    step: Any,
    exog: Any,
    options: Options,
    support: Support,
) -> ModelData:
    ranks, values = (np.atleast_2d(np.asarray(x, dtype=float)) for x in (ranks, values))
    if values.ndim != 2 or ranks.shape not in (values.shape, values[:1].shape):
        raise DataError(f"The ranks have shape {ranks.shape}, but the values have {values.shape}.")
    table = sampling.with_design(Table(None, pd.RangeIndex(len(values)), labelled=False), options)
    table.refuse(
        (np.isnan(ranks) & ~np.isnan(values)).any(axis=1), "A value has no rank", "Give it one."
    )
    n, step = (
        table.numbers(table.align(n, "n"), "n"),
        None if step is None else table.align(step, "step"),
    )
    ranks = np.where(np.isnan(n)[:, None], np.nan, ranks)
    bounds = of_studies(from_ranks(table, ranks, values, n, likelihood, step))
    return _assemble(table, bounds, exog, options, support, "Order statistics", True)


def _assemble(
    table: Table,
    bounds: Bounds,
    exog: Any,
    options: Options,
    support: Support,
    name: str,
    labelled: bool,
) -> ModelData:
    values = options.read(table)
    if exog is None:
        matrix = np.ones((len(table), 1))
    else:
        exog = table.align(exog, "exog")
        matrix = table.numbers(exog, "exog")
        matrix = np.array(matrix[:, None] if matrix.ndim == 1 else matrix, order="F")
    codes, labels = _read_groups(table, options.groups)
    missing = {} if codes is None else {"The group": codes < 0}
    keep = find_complete(table, bounds, {**values, "exog": matrix}, missing, options.missing)
    n_missing = len(table) - int(np.count_nonzero(keep))
    if codes is not None and "weights" in values and keep.any():
        keep[keep] = in_counted_sets([codes[keep]], values["weights"][keep] != 0)
    if not keep.all():
        table, bounds, matrix = table.take(keep), take_bounds(bounds, keep), matrix[keep]
        values = {key: value[keep] for key, value in values.items()}
    check_finite(table, matrix, "exog")
    observations = make_observations(table, bounds, Covariates(matrix), values, support, n_missing)
    observations, grouping = sampling.in_design(observations), None
    if codes is not None and keep.any():
        title = str(getattr(options.groups, "name", None) or "groups")
        observations, grouping = grouped(observations, {title: (codes[keep], labels)}, 1)
    names = Names(
        name,
        ["Intercept"] if exog is None else column_names(exog, matrix),
        column_names(options.exog_scale, values["exog_scale"]) if "exog_scale" in values else [],
        labelled,
    )
    data = ModelData.of(InMemory([observations]), names, None, options, support, grouping)
    design = {} if exog is None else {"exog": "exog"}
    return replace(data, spelt={**design, **options.spelt("raise")})


def _read_groups(table: Table, groups: Any) -> tuple[Array | None, Any]:
    """Each row's code, which is -1 for a blank, and the labels of the codes."""
    if groups is None:
        return None, None
    labels = table.option(groups, "groups")
    if labels.ndim != 1:
        raise DataError("groups must have one label for each row. To nest groups, use a formula.")
    return pd.factorize(labels, sort=True)


def column_names(given: Any, matrix: Array) -> list[str]:
    """A frame's own names, or else statsmodels' ``const``, ``x1``, ``x2``."""
    if isinstance(given, pd.DataFrame):
        return [str(name) for name in given.columns]
    if isinstance(given, pd.Series) and given.name is not None:
        return [str(given.name)]
    constant = (matrix == matrix[:1]).all(axis=0).tolist()
    first = constant.index(True) if True in constant else len(constant)
    return ["const" if at == first else f"x{at + (at < first)}" for at in range(len(constant))]
