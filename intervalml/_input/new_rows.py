"""Observations that were not fitted, read with the fit's own levels, transforms and codes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._errors import DataError, collect, warn
from .formula.response_forms import read_endog
from .model_data import ModelData
from .observations.bounds import Bounds, take_bounds
from .observations.checked import Observations, Support, find_complete, make_observations
from .observations.options import Options
from .tables.table import Table

_AS_FITTED = (
    "New rows are read as the fitted ones were, so any change to the response needs a refit."
)


class NewObservations(NamedTuple):
    observations: Observations  # those that have no missing value
    is_complete: Array  # for each row that was given
    labels: pd.Index | None  # of those rows, if they have labels


def read_new(
    data: ModelData, support: Support, rows: Any, exog: Any, given: Options, weighted: bool
) -> NewObservations:
    """``rows`` is a table, or without a formula the values or bounds that go with ``exog``.

    ``given`` has the options that the fit was given as arrays, for these rows.
    """
    table, bounds, exog = _response(data, rows, exog)
    options = _options(data, table, given, weighted)
    if given.offset is not None and "offset" not in data.extras:
        raise ValueError("The fit was given no array of offsets, so it has no use for offset=.")
    offset, exog_scale = (
        None if x is None else table.option(x, name)
        for name, x in [("offset", given.offset), ("exog_scale", given.exog_scale)]
    )
    covariates = data.covariates(exog, offset=offset, exog_scale=exog_scale)[0]
    if exog is None and len(covariates.exog) == 1:
        covariates = covariates.take(np.zeros(len(table), int))
    values = options.read(table)
    gaps = [np.isnan(x).reshape(len(table), -1).any(axis=1) for x in covariates if x is not None]
    keep = find_complete(table, bounds, values, {"A covariate": np.any(gaps, axis=0)}, "drop")
    observations = make_observations(
        table.take(keep),
        take_bounds(bounds, keep),
        covariates.take(keep),
        {name: x[keep] for name, x in values.items()},
        support,
        int((~keep).sum()),
    )
    is_labelled = data.names.labelled or table.labelled
    return NewObservations(observations, keep, table.index if is_labelled else None)


def _response(data: ModelData, rows: Any, exog: Any) -> tuple[Table, Bounds, Any]:
    """The new rows' table and bounds, and what gives their covariates."""
    if data.formula is None:
        if data.tally.studies:
            raise ValueError("New studies need a fit with Range() in a formula, and a table.")
        if not np.iterable(rows) or isinstance(rows, str | dict):
            raise TypeError("This model has no formula, so give values or bounds, as in endog.")
        table = _some_rows(Table.around(rows, exog))
        exog = None if exog is None else table.align(exog, "exog")
        bounds = read_endog(endog := table.align(rows, "endog"), table)
        if endog.ndim == 1 and data.tally.rounded and bounds.rounded is None:
            raise DataError(
                "The fitted values were text, read as rounded. Give the new as text too."
            )
        return table, bounds, exog
    if exog is not None:
        raise TypeError("This model has a formula, so its covariates are columns of the data.")
    if data.reading is None:
        raise ValueError(
            f"This saved fit cannot read {data.names.response} in new rows. Either it is from an "
            "earlier release, or the response uses a function or a table of your own. Fit the "
            "model again."
        )
    table = _some_rows(rows if isinstance(rows, Table) else data.new_table(rows))
    try:
        with collect() as doubts:
            bounds = data.reading.read(table)
    except DataError as error:
        if all(name in table.names for name in data.reading.response.columns):
            how = (note for note in data.notes if note.startswith(("Event:", "Qualifier:")))
            error.args = (" ".join([str(error), _AS_FITTED, *how]),)
        raise
    for message, category in doubts.items():
        if message not in data.warnings:
            warn(message, category)
    return table, bounds, table


def _some_rows(table: Table) -> Table:
    if not len(table):
        raise DataError("The new data have no rows.")
    return table


def _options(data: ModelData, table: Table, given: Options, weighted: bool) -> Options:
    """The fit's weights apply if the table has their columns, and its truncation always does."""
    known = {} if data.reading is None else data.reading.options
    truncation = given.truncation or known.get("truncation")
    if truncation is None and data.tally.truncated and (not data.reading or "truncation" in known):
        raise ValueError(
            "The fit was given its truncation as arrays, so give truncation=(lower, upper) for the "
            "new rows. Use (None, None) if they are not truncated."
        )
    counts, sampling = (
        known[x] if weighted and known.get(x) in table.names else None
        for x in ("weights", "sampling_weights")
    )
    counts = counts if given.weights is None else given.weights
    return Options(counts, sampling, truncation=truncation)
