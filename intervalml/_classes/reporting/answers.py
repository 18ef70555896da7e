"""The estimates that were asked for, and their plot."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.shards import InMemory
from ..._inference.limits.request import for_other_limits
from ..._input.fitted_rows import FittedRows
from ..._input.model_data import ROW_OPTIONS
from ..._input.tables.table import Table
from ..._report.page.contents import Answers, Limits, Picture
from ..._report.page.pictures import picture
from ..._report.plots import answer_plots, probability_plots
from ..._report.text import estimate_tables
from ..results_parts.estimates import EstimatingResults
from ..wanted import Ask, Record, Wanted, cure_columns
from . import methods

_USUAL_QUANTILES = 0.1, 0.5, 0.9
_MOST_CURVES = 6


def gather(res: EstimatingResults, wanted: Wanted, at_hand: Any) -> tuple[Wanted, Answers]:
    """What was asked, or for want of that what we chose to ask, and the answers."""
    named, were_asked = wanted.options.get("method"), bool(wanted)
    is_one_distribution = res._data.only_row is not None and not res._data.extras
    is_one_distribution &= wanted.level != "group"
    if not were_asked and (is_one_distribution or wanted.exog is not None):
        wanted, at_hand = replace(wanted, quantiles=_USUAL_QUANTILES), None
        if res._data.names.exog_cure and wanted.susceptible is None:  # the others may be infinite
            wanted = replace(wanted, susceptible=True)
    if res._data.names.exog_cure and not wanted.cure_fraction:
        wanted, at_hand = _with_share(res, wanted), None

    def find(method: str | None) -> list[dict[str, Any]]:
        is_at_hand = at_hand is not None and method == named
        return at_hand if is_at_hand else methods.records_by(res, wanted, method)

    records = methods.by_best_method(res, named, find)
    request = for_other_limits(wanted.options, named)
    used = estimate_tables.by_method(
        map(estimate_tables.label, records), (record["method"] for record in records)
    )
    limits = Limits(request.alpha, request.side, used)
    if not records:
        return wanted, Answers([], limits, False, [], [])
    caveats = dict.fromkeys(note for each in used for note in methods.caveats(res, named, each))
    notes = [*caveats, *_extrapolation(res, records)]
    records = _with_causes(res, wanted, records)
    return wanted, Answers(records, limits, were_asked, notes, _pictures(res, wanted, records))


class _BesideShare(Wanted):
    """Contrasts, after the cured share itself. Its own contrast would be 0, and say nothing."""

    def questions(self) -> Iterator[tuple[str, Ask]]:
        yield "cure_fraction", self._shares
        yield from super().questions()


def _with_share(res: EstimatingResults, wanted: Wanted) -> Wanted:
    """A cured share is always given: for want of covariates, at its factors' levels."""
    data, columns = res._data, cure_columns(res._data)
    if wanted.versus is not None:
        is_changed = set(columns) & set(Table.of(wanted.versus).names)
        if not is_changed and not (columns and wanted.average):
            return _BesideShare(**vars(wanted))
    if not columns or wanted.needs_rows:
        return replace(wanted, cure_fraction=True)
    if not isinstance(data.shards, InMemory) or data.extras or data.observations.table is None:
        return wanted
    fitted = FittedRows.of(data)
    values = {name: [fitted.typical(name)] for name in fitted.columns}
    for name in columns:
        levels = [level.value for level in fitted.levels(name, dummy=True) or []]
        if levels and len(levels) * np.prod([*map(len, values.values())]) <= _MOST_CURVES:
            values[name] = levels
    exog = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    return replace(wanted, cure_fraction=True, exog=exog)


def _with_causes(res: EstimatingResults, wanted: Wanted, records: list[Record]) -> list[Record]:
    """Mark what a cured share makes infinite. A heavy tail or a runaway term may do so instead.

    A mean is infinite if the share c is above 0, and a quantile if p >= 1 - c. Among those who
    outlive a given age, the share is c / S(age).
    """

    def is_suspect(record: Record) -> bool:
        is_plain = record["quantity"] in ("mean", "quantile") and "versus" not in record
        return is_plain and record["estimate"] == np.inf

    if not res._data.names.exog_cure or wanted.susceptible or not any(map(is_suspect, records)):
        return records
    rows = {name: x for name, x in wanted.options.items() if name in ROW_OPTIONS}
    asked = {"exog": wanted.exog, "method": "wald", **rows}
    shares = res.cure_fraction(**asked)["estimate"].to_numpy()
    if wanted.given is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = shares / res.sf(wanted.given, **asked)["estimate"].to_numpy()
    marked = [dict(record) for record in records]
    for quantity in "mean", "quantile":
        own = [x for x in marked if x["quantity"] == quantity and "versus" not in x]
        for record, share in zip(own, shares.repeat(len(own) // len(shares)), strict=True):
            is_beyond = quantity == "mean" or record["at"] >= 1 - share
            record["is_cured"] = bool(is_suspect(record) and share > 0 and is_beyond)
    return marked


def _on_the_curve(records: list[dict[str, Any]], quantity: str) -> list[dict[str, Any]]:
    """A conditional estimate, or a contrast, is no point of the distribution function."""
    plain = (x for x in records if x.get("given") is None and "versus" not in x)
    return [x for x in plain if x["quantity"] == quantity]


def _extrapolation(res: EstimatingResults, records: list[dict[str, Any]]) -> list[str]:
    if not isinstance(res._data.shards, InMemory):
        return []
    observations, floor = res._data.observations, res._fit.transform.floor
    rows = observations.rows.take(observations.times_counted > 0)
    bounds = np.r_[rows.lower, rows.upper]
    bounds = bounds[(bounds > floor) & (bounds < np.inf)]
    values = [x["estimate"] for x in _on_the_curve(records, "quantile")]
    values += [x["at"] for x in records if x["quantity"] in ("cdf", "sf", "hazard", "rmst")]
    values = [x for x in values if floor < x < np.inf]
    if not (len(bounds) and any(x < bounds.min() or x > bounds.max() for x in values)):
        return []
    return [
        f"The data's values and limits run from {bounds.min():.4g} to {bounds.max():.4g}. An "
        "answer beyond them rests on the family's shape, which the data cannot check there."
    ]


def _pictures(
    res: EstimatingResults, wanted: Wanted, records: list[dict[str, Any]]
) -> list[Picture]:
    kinds = [_on_the_curve(records, name) for name in ("quantile", "cdf")]
    if not any(x["lower"] < x["upper"] for kind in kinds for x in kind):
        return []
    options = {name: x for name, x in wanted.options.items() if name in ROW_OPTIONS}
    rows = res._predictors(
        wanted.exog, level=wanted.level, susceptible=wanted.susceptible, **options
    )[0]
    runaway = res._combined_for(rows).runaway
    # A case that the data have keeps the colour that the checks give it.
    in_memory = isinstance(res._data.shards, InMemory)
    known = probability_plots.group_labels(res._analysis) if in_memory else []
    curves = []
    for row in range(min(len(rows), _MOST_CURVES)):
        # Each kind of record runs through the rows of covariates in turn.
        own = [x for kind in kinds for x in kind[_share(row, len(rows), len(kind))]]
        label = estimate_tables.covariates_label(own[0]["where"])
        colour = known.index(label) if label in known else len(known) + row
        curves.append(answer_plots.Curve(label, colour, rows.take(np.array([row])), own))
    level = estimate_tables.whose(curves[0].records[0])
    caption = f"The fitted distribution{level}. Dots are the answers, and bars their limits."
    caption += f" Only the first {_MOST_CURVES} cases are drawn." * (len(rows) > _MOST_CURVES)
    side = wanted.options.get("side", "two-sided")
    draw = partial(answer_plots.draw, res._analysis, runaway, curves, side)
    return [picture("The fitted distribution", caption, draw)]


def _share(row: int, n_rows: int, n_records: int) -> slice:
    each = n_records // n_rows
    return slice(row * each, (row + 1) * each)
