"""The estimates that were asked for, and their plot."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._core.shards import InMemory
from ..._inference.limits.request import for_other_limits
from ..._inference.random_effects import combined_for
from ..._input.model_data import ROW_OPTIONS
from ..._input.nevada import ages_now
from ..._parts.protocol import Fitted
from ..._report.page import names, words
from ..._report.page.contents import Answers, Limits, Picture
from ..._report.page.pictures import picture
from ..._report.plots import answer_plots, plot_groups
from ..._report.plots.figures import response_name
from ..._report.questions import Questions
from ..._report.text import estimate_tables
from ..._report.text.estimate_tables import cell
from .. import extrapolation
from ..answering import forecast_options
from . import methods

USUAL_QUANTILES = 0.1, 0.5, 0.9
_MOST_CURVES = 6
_UNITS = "minutes", "hours", "days", "weeks", "months", "years", "cycles", "miles", "km"


def gather(fitted: Fitted, questions: Questions, at_hand: Any) -> tuple[Questions, Answers]:
    """The questions and their answers. If none were asked, it chooses some usual ones."""
    named = questions.options.get("method")
    were_asked = bool(questions)
    original = questions
    is_one_distribution = fitted.data.only_row is not None and not fitted.data.extras
    is_one_distribution &= questions.level != "group"
    if not were_asked and (is_one_distribution or questions.exog is not None):
        questions = replace(questions, quantiles=USUAL_QUANTILES)
    for part in fitted.parts:
        questions = part.complete(fitted, questions, were_asked)

    def find(method: str | None) -> list[dict[str, Any]]:
        is_at_hand = at_hand is not None and questions is original and method == named
        return at_hand if is_at_hand else methods.records_by(fitted, questions, method)

    found = methods.by_best_method(fitted, named, find)
    records = [names.named(record, fitted.traits.are_lives) for record in found]
    for record in records:
        if record["quantity"] == "forecast" and (unit := _unit(fitted)):
            record["name"] = f"failures in the next {record['at']:g} {unit}"
            record["name"] = record["name"].removesuffix("s" * (record["at"] == 1))
    request = for_other_limits(questions.options, named)
    estimates = [x for x in records if x["quantity"] != "forecast"]  # which has notes of its own
    used = estimate_tables.by_method(
        map(estimate_tables.label, estimates), (record["method"] for record in estimates)
    )
    limits = Limits(request.alpha, request.side, used)
    if not records:
        return questions, Answers([], limits, False, [], [])
    caveats = dict.fromkeys(note for each in used for note in methods.caveats(fitted, named, each))
    notes = [*caveats, *extrapolation.mark(fitted.data, records), *_beyond_values(fitted, records)]
    if printed := methods.differing(at_hand or [], records):
        notes.append(
            f"The command printed limits from {words.method_name(printed)}, which is its default "
            "at any size. With --method adjusted it prints these."
        )
    explanations = [x for part in fitted.parts for x in part.explain(fitted, questions, records)]
    explanations = [*_of_forecast(fitted, records), *explanations]
    pictures = [*_forecast(fitted, questions), *_pictures(fitted, questions, records)]
    return questions, Answers(records, limits, were_asked, notes, pictures, explanations)


def _on_the_curve(records: list[dict[str, Any]], quantity: str) -> list[dict[str, Any]]:
    """The records that are points of F(t). Conditional estimates and contrasts are not."""
    plain = (x for x in records if x.get("given") is None and "versus" not in x)
    return [x for x in plain if x["quantity"] == quantity]


def _unit(fitted: Fitted) -> str:
    """That of the ages, if the response's name is one or the rows are from a chart of returns."""
    name = response_name(fitted.data.names.response).lower()
    if name in _UNITS:
        return name
    return "periods" * (name == "value" and ages_now(fitted.data.observations) is not None)


def _of_forecast(fitted: Fitted, records: list[dict[str, Any]]) -> list[str]:
    own = [x for x in records if x["quantity"] == "forecast"]
    if not own:
        return []
    rows, counts = fitted.data.observations.rows, fitted.data.observations.times_counted
    is_working = (rows.upper == np.inf) & (counts > 0)
    notes = [
        f"The forecast is for the {words.count(counts[is_working].sum(), 'unit')} still working, "
        "and leaves out any that are yet to enter service. Its limits are for the count itself: "
        "they allow for chance, and for the error of the fit by "
        f"{words.method_name(own[0]['method'])}."
    ]
    until, bounds = own[0].get("until"), np.r_[rows.lower, rows.upper]
    reached = rows.lower[is_working].max(initial=-np.inf) + np.array([x["at"] for x in own])
    reached = np.minimum(reached, float(until)) if isinstance(until, Real) else reached
    seen = bounds[bounds < np.inf].max()
    for record, age in zip(own, reached, strict=True):
        record["is_beyond"] = age > seen
    if reached.max() > seen:
        notes.append(
            f"It takes units to an age of {cell(reached.max())}, and the data go only to "
            f"{cell(seen)}. So it is an extrapolation, which rests on the family's shape."
        )
    return notes


def _forecast(fitted: Fitted, questions: Questions) -> list[Picture]:
    horizons = np.ravel(questions.forecast).astype(float)
    horizons = horizons[(horizons > 0) & (horizons < np.inf)]
    if not len(horizons):
        return []

    def draw(ax: Any) -> None:
        fitted.results.plot_forecast(
            horizons, questions.until, ax=ax, **forecast_options(fitted, questions)
        )

    caption = "The failures so far, with those to come added to them."
    return [picture("The forecast", caption, draw)]


def _beyond_values(fitted: Fitted, records: list[dict[str, Any]]) -> list[str]:
    """Mark the answers that lie beyond the data's values, and give a note on them."""
    if not isinstance(fitted.data.shards, InMemory):
        return []
    observations = fitted.data.observations
    floor = fitted.fit.transform.floor
    rows = observations.rows.take(observations.times_counted > 0)
    bounds = np.r_[rows.lower, rows.upper]
    bounds = bounds[(bounds > floor) & (bounds < np.inf)]
    values = [(x, x["estimate"]) for x in _on_the_curve(records, "quantile")]
    values += [(x, x["at"]) for x in records if x["quantity"] in ("cdf", "sf", "hazard", "rmst")]
    for record, value in values if len(bounds) else ():
        record["is_beyond"] = floor < value < bounds.min() or bounds.max() < value < np.inf
    if not any(record.get("is_beyond") for record, _ in values):
        return []
    beyond = "rests on the family's shape, which the data cannot check there"
    if fitted.traits.has_steps:
        beyond = "is only that at the nearer end, and its limits are what to go by"
    return [
        f"The data's values and limits run from {bounds.min():.4g} to {bounds.max():.4g}. An "
        f"answer beyond them {beyond}."
    ]


def _pictures(fitted: Fitted, questions: Questions, records: list[dict[str, Any]]) -> list[Picture]:
    kinds = [_on_the_curve(records, name) for name in ("quantile", "cdf")]
    if not any(x["lower"] < x["upper"] for kind in kinds for x in kind):
        return []
    if fitted.traits.has_steps:  # The checks draw its curves.
        return []
    options = {name: x for name, x in questions.options.items() if name in ROW_OPTIONS}
    rows = fitted.predictors(
        questions.exog, level=questions.level, susceptible=questions.susceptible, **options
    )
    runaway = combined_for(fitted.analysis, rows).runaway
    # Covariates that occur in the data keep the colour that they have in the checks' plots.
    in_memory = isinstance(fitted.data.shards, InMemory)
    known = plot_groups.group_labels(fitted.analysis) if in_memory else []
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
    side = questions.options.get("side", "two-sided")
    draw = partial(answer_plots.draw, fitted.analysis, fitted.traits, runaway, curves, side)
    return [picture("The fitted distribution", caption, draw, fitted.traits.are_lives)]


def _share(row: int, n_rows: int, n_records: int) -> slice:
    each = n_records // n_rows
    return slice(row * each, (row + 1) * each)
