"""The report's parts, put together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _writing
from ..._core.rows import LEFT, RIGHT, kinds
from ..._errors import check_keywords, collect
from ..._inference.limits.request import Request
from ..._input.model_data import ROW_OPTIONS
from ..._input.observations.checked import Observations
from ..._parts.protocol import Fitted
from ..._report.page import layout, words
from ..._report.page.contents import Limits, Page
from ..._report.questions import Questions
from ..._report.text import estimate_tables
from ..._report.text.summary import summarise
from ..overview import overview_of
from . import (
    answers,
    checks,
    effects,
    groups,
    methods,
    proportion,
    remedies,
    rivals,
    source,
    textbook,
)

_SECTIONS = {"Groups": groups.gather}  # those that a part may ask for


def write_report(
    fitted: Fitted,
    path: Any,
    questions: Questions,
    records: Any = None,
    earlier: Sequence[str] = (),
    *,
    command: Sequence[str] | None = None,
    arguments: dict[str, Any] | None = None,
    title: str | None = None,
    lives: bool | None = None,
) -> list[dict[str, Any]]:
    """Write the page, and give its answers.

    ``records`` are answers already found, and ``earlier`` are past warnings. ``command`` is the
    command line that asked for the page. Without one, ``arguments`` are those of the call of
    ``report``.
    """
    check_keywords(questions.options, [*Request.__dataclass_fields__, *ROW_OPTIONS])
    _writing.check_destination(path)
    if not isinstance(title, str | None):
        raise TypeError(f"title is text, not {title!r}.")
    with collect() as caught:
        censored_at = _censored_at(fitted)
        lives = bool(_are_lives(fitted, questions, censored_at) if lives is None else lives)
        fitted = replace(fitted, traits=fitted.traits._replace(are_lives=lives))
        questions, answered = answers.gather(fitted, questions, records)
        found_effects = effects.gather(fitted, questions, answered.records)
        overview = overview_of(fitted)
        sections = [_SECTIONS[name](fitted, questions) for name in fitted.traits.sections]
        request, limits = methods.for_parameters(
            fitted, questions.options, lambda request: (request, fitted.parameters(request))
        )
        used = estimate_tables.by_method(overview.names, limits.methods)
        table_notes = [
            *words.methods(Limits(request.alpha, request.side, used)),
            *estimate_tables.simulation_notes(limits.notes),
        ]
        parameters = textbook.gather(fitted, answered.records, questions.options)
        pictures = checks.pictures(fitted, questions, answered.records)
        tests = checks.tests(fitted, questions.options)
        if words.has_failed(tests):
            tests = tests._replace(remedy=remedies.advice(fitted))
        constant = proportion.gather(fitted, request.alpha)
        families = rivals.gather(fitted, questions, answered, found_effects)
    page = Page(
        title,
        words.family(fitted.analysis.label),
        overview,
        censored_at,
        [*earlier, *fitted.warnings, *caught],
        answered,
        found_effects,
        sections,
        pictures,
        tests,
        constant,
        families,
        parameters,
        summarise(overview, "survreg", request, limits),
        table_notes,
        source.of_command(command) if command else source.of_call(fitted, path, arguments or {}),
    )
    _writing.write(path, layout.document(page))
    return answered.records


def _are_lives(
    fitted: Fitted, questions: Questions, censored_at: dict[int, tuple[float, float]]
) -> bool:
    """Whether the values look like the lives of units, and not like amounts.

    Amounts are censored on the left or in a top bracket. Lives are mostly censored on the right,
    at whatever age each unit has reached. A fit with no family is taken to be of a clinical study.
    """
    data, counts = fitted.data, fitted.data.tally.kinds
    form = data.names.response.partition("(")[0]
    if np.size(questions.forecast) or any("arrhenius(" in name for name in data.names.exog):
        return True
    if not (fitted.textbook and fitted.fit.transform.positive) or counts[LEFT] > counts[RIGHT]:
        return False
    youngest, oldest = censored_at.get(RIGHT, (0, 0))
    return form == "Surv" or (
        form == "Interval" and (youngest < oldest or fitted.traits.levels_off)
    )


def _censored_at(fitted: Fitted) -> dict[int, tuple[float, float]]:
    if fitted.data.shards is None or fitted.data.tally.studies:
        return {}
    parts = fitted.data.shards.map(_outer_limits, fitted.fit.transform.positive)
    ends = {kind: [x for part in parts for x in part[kind]] for kind in (LEFT, RIGHT)}
    return {kind: (min(each), max(each)) for kind, each in ends.items() if each}


def _outer_limits(observations: Observations, positive: bool) -> dict[int, list[float]]:
    rows = observations.rows
    found = {}
    codes = kinds(rows.lower, rows.upper, positive)
    counted = observations.times_counted > 0
    for kind, bounds in (LEFT, rows.upper), (RIGHT, rows.lower):
        limits = bounds[(codes == kind) & counted]
        found[kind] = [limits.min(), limits.max()] if len(limits) else []
    return found
