"""The quick way to answer for groups: many at once.

A batch answers only for groups that give no cause for an error or a warning. It leaves the others
to the careful way, which alone words those.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._classes.model import IntervalRegression
from .._core.arrays import Array
from .._core.batches.fit import MOST_ROWS, fit_batch
from .._errors import collect
from .._inference.batches.analysis import METHODS, BatchAnalysis
from .._inference.limits.request import make_request
from .._input import group_traits
from .._input.observations.options import Options
from .._input.tables.table import Table
from .._report.text import estimate_tables
from .._reporting.answering import in_batch
from .group_job import GroupedTable, Job, Share

_ROWS = 60_000  # in a batch: enough to spread its overhead. It takes 30 MB for a few questions
_OUTCOMES_PER_ROW = 10  # about so many are summed over for adjusted limits, in a smaller batch
_FEWEST = 3  # groups: a batch's overhead is that of about two fits
_HALVED = 8  # groups, from which it pays to look for those that cause a warning


class Answers(NamedTuple):
    """For g groups, which all have the same m rows in the table."""

    groups: Array  # their places in the batch
    terms: list[str]
    methods: list[str]
    numbers: Array  # g x m x 4
    nobs: Array


def plan(job: Job, rows: GroupedTable, group: Array) -> list[Array]:
    """The groups of each batch. ``group`` has each row's."""
    methods = {job.limits["method"], job.questions.options.get("method") or "profile"}
    has_own_fit = job.model.fit is not IntervalRegression.fit
    is_survey = rows.options.sampling_strata is not None
    if has_own_fit or is_survey or _has_arrays(job.questions.options.get("scheme")):
        return []
    if not (methods <= set(METHODS) and job.questions.suits_batches):
        return []
    with collect():
        classes = group_traits.classes(job.terms, rows.table, group, len(rows.sizes))
    chosen = np.flatnonzero((classes != group_traits.UNLIKE_ANY) & (rows.sizes <= MOST_ROWS))
    chosen = chosen[classes[chosen].argsort(kind="stable")]
    most, batches = _ROWS // (_OUTCOMES_PER_ROW if "adjusted" in methods else 1), []
    for groups in np.split(chosen, np.flatnonzero(np.diff(classes[chosen])) + 1):
        if len(groups) >= _FEWEST:
            ends = rows.sizes[groups].cumsum()
            evenly = np.linspace(0, ends[-1], ends[-1] // most + 2)[1:-1]
            batches += np.split(groups, ends.searchsorted(evenly, "right"))
    return batches


def _has_arrays(scheme: Any) -> bool:
    """Whether it states a value for each row, which means the rows of one group."""
    by_row = ("left", "right", "step") if isinstance(scheme, Mapping) else ()
    return any(np.ndim(scheme.get(name)) for name in by_row)


def answer(job: Job, share: Share) -> Answers | None:
    """For the easy groups of a batch, if it has any."""
    job = replace(job, terms=replace(job.terms, unit_columns=[]))  # `alike` has seen to those
    group = np.arange(len(share.sizes)).repeat(share.sizes)
    _, model = _read(job, share.table, share.options, group)
    with collect() as warnings:
        try:
            found = None if model is None else _answers(job, model, group)
        except ValueError:
            return None
    return None if warnings else found


def _read(
    job: Job, table: Table, options: Options, group: Array, may_halve: bool = True
) -> tuple[Array, IntervalRegression | None]:
    """Those groups of a part of a share that give no error or warning, and their model.

    ``group`` has that of each row of the whole share.
    """
    own = group if table.positions is None else group[table.positions]
    with collect() as warnings:
        try:
            model = job.make_model(table, options) if len(own) else None
        except ValueError as error:
            model, bad_rows = None, getattr(error, "_positions", None)
            is_refused = np.isin(own, [] if bad_rows is None else group[bad_rows])
            if is_refused.any():
                return _read(job, table.take(~is_refused), options, group, may_halve)
    if model is not None and not warnings:
        return own, model
    if not (may_halve and len(own) and own[-1] - own[0] >= _HALVED):
        return own[:0], None
    is_first = own <= (own[0] + own[-1]) // 2
    clean = [_read(job, table.take(half), options, group)[0] for half in (is_first, ~is_first)]
    return _read(job, table.take(np.isin(own, np.concatenate(clean))), options, group, False)


def _answers(job: Job, model: IntervalRegression, group: Array) -> Answers | None:
    data = model._data
    observations = data.observations
    kept = observations.door.positions
    sizes = np.bincount(group if kept is None else group[kept])
    fit = fit_batch(observations.rows, sizes, model._core_model)
    questions = job.questions.for_batch(data)
    if fit is None or questions is None:
        return None
    analysis = BatchAnalysis(fit, observations, sizes, job.robust)
    terms = model.exog_names
    found = [analysis.estimate(fit.parameters(), make_request(job.limits))]
    for quantities, records in in_batch(model._parts, data, fit, questions):
        if not records:
            return None
        terms += map(estimate_tables.label, records)
        found.append(analysis.estimate(quantities, make_request(questions.options)))
    numbers = np.concatenate([each.table for each in found], axis=1)
    methods = [each.method for each in found for _ in range(each.table.shape[1])]
    easy = ~np.isnan(numbers).any(axis=(1, 2))
    return Answers(fit.members[easy], terms, methods, numbers[easy], analysis.nobs[easy])
