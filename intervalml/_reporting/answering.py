"""The answers to `Questions`, as plain records."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.batches.fit import BatchFit
from .._core.quantity import Quantities
from .._errors import check_choice
from .._inference.forecasts.counts import methods as methods_of_forecast
from .._inference.limits.request import Request
from .._inference.quantities.asking import Question, table_of
from .._inference.quantities.conditional import Conditions
from .._inference.quantities.questions import FORMS
from .._input.model_data import ModelData
from .._input.tables.table import Table
from .._parts import cured, mixed
from .._parts.protocol import Fitted, Part, conditions
from .._report.questions import Questions, Record

Ask = Callable[[Fitted, Questions], Iterator[Record]]


def in_batch(
    parts: Sequence[Part], data: ModelData, fit: BatchFit, questions: Questions
) -> Iterator[tuple[Quantities, list[Record]]]:
    """For each question: its quantities for all the batch's fits, and one fit's blank records."""
    if not questions.arguments:
        return
    covariates, _ = data.covariates(questions.exog)
    size = len(covariates.exog)
    predictors = fit.predictors(covariates)
    wheres = _wheres(questions, data, size)
    row_of_each = np.tile(np.arange(size), len(fit))
    for name, arguments in questions.arguments.items():
        stated = _stated(parts, data, questions, FORMS[name].conditions)
        question = Question(name, arguments, stated)
        by_row = Conditions.none(size)
        if stated:
            by_row = question.conditions(table_of(questions.exog, size))
        blank = pd.DataFrame({"method": [""] * (size * len(arguments))})
        records = list(_records(name, arguments, wheres, blank, stated))
        yield question.build(predictors, by_row.take(row_of_each)), records


def answer(fitted: Fitted, questions: Questions) -> list[Record]:
    """A record for each answer, whose ``where`` holds the covariates."""
    return [record for _, ask in one_by_one(questions) for record in ask(fitted, questions)]


def one_by_one(questions: Questions) -> Iterator[tuple[str, Ask]]:
    """Each question with its name. One may fail where the others have answers."""
    if np.size(questions.forecast):
        yield "forecast", _forecast
    for name in questions.uncontrasted:
        yield name, _asker(name)
    # In an average, exog sets only some covariates, so it gives no plain estimates.
    for name in () if questions.average else questions.arguments:
        yield name, _asker(name)
    for name in () if questions.versus is None else questions.arguments:
        yield f"contrast of the {name}", partial(_contrasts, name)
    for name in "tolerance", "prediction":
        for argument in np.ravel(getattr(questions, name)).tolist():
            yield f"{name} limits", partial(_new_values, name, argument)
    for which in np.ravel(questions.margins).tolist():
        yield "margins", partial(_margins, which)
    if questions.concordance:
        yield "concordance", _concordance
    if questions.components:
        yield "components", _components


def _asker(name: str) -> Ask:
    return _shares if name == "cure_fraction" else partial(_estimates, name)


def _limits(questions: Questions) -> dict[str, Any]:
    return {x: questions.options[x] for x in Request.__dataclass_fields__ if x in questions.options}


def _stated(
    parts: Sequence[Part], data: ModelData, questions: Questions, names: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The named conditions that were given, and those that say whom an answer is about."""
    cured.check_susceptible(data, questions.susceptible)
    if questions.level == "group":
        mixed.need_grouping(data)
    asked = vars(questions)
    return {x: asked[x] for x in names if asked[x] is not None} | conditions(parts, asked)


def _estimates(name: str, fitted: Fitted, questions: Questions) -> Iterator[Record]:
    arguments = questions.arguments[name]
    stated = _stated(fitted.parts, fitted.data, questions, FORMS[name].conditions)
    args = [arguments] if FORMS[name].argument else []
    frame = getattr(fitted.results, name)(*args, questions.exog, **stated, **questions.options)
    wheres = _wheres(questions, fitted.data, len(frame) // len(arguments))
    return _records(name, arguments, wheres, frame, stated)


def _shares(fitted: Fitted, questions: Questions) -> Iterator[Record]:
    """The cured share, once for each pattern of its own covariates."""
    res = fitted.results
    own = cured.share_columns(fitted.data)
    if not own:
        return _records(
            "cure_fraction", [np.nan], [{}], res.cure_fraction(**_limits(questions)), {}
        )
    frame = res.cure_fraction(questions.exog, **questions.options)
    wheres = [{x: where[x] for x in own} for where in _wheres(questions, fitted.data, len(frame))]
    records = _records("cure_fraction", [np.nan], wheres, frame, {})
    return iter({tuple(x["where"].values()): x for x in records}.values())


def _contrasts(name: str, fitted: Fitted, questions: Questions) -> Iterator[Record]:
    if questions.exog is None or len(Table.of(questions.versus)) != 1:
        raise ValueError("A contrast needs exog=, and one value for each column of versus=.")
    exog = _frame(questions.exog)
    (versus,) = _frame(questions.versus).to_dict("records")
    known = fitted.data.columns_at(questions.level)
    for column in versus:
        check_choice("column of versus", column, known)
    differs = [any(row.get(x) != versus[x] for x in versus) for row in exog.to_dict("records")]
    exog = exog[differs] if any(differs) else exog
    exog = exog[[column for column in exog if column in known or questions.average]]
    how = {"ratio": questions.ratio, "average": questions.average}
    sides = {"exog": exog, "versus": exog.assign(**versus)}
    arguments = questions.arguments[name]
    stated = _stated(fitted.parts, fitted.data, questions, FORMS[name].conditions)
    args = [arguments] if FORMS[name].argument else []
    if name == "cure_fraction":  # the share is of everyone, and is the same in every group
        stated = {"level": "group"} if questions.level == "group" else {}
    frame = fitted.results.contrast(name, *args, **sides, **how, **stated, **questions.options)
    more = {**stated, "versus": versus, **how}
    return _records(name, arguments, exog.to_dict("records"), frame, more)


def _new_values(name: str, argument: Any, fitted: Fitted, questions: Questions) -> Iterator[Record]:
    stated = _stated(fitted.parts, fitted.data, questions)
    if name == "tolerance":
        frame = fitted.results.tolerance_interval(
            argument, questions.exog, **stated, **questions.options
        )
    else:
        frame = fitted.results.prediction_interval(
            questions.exog, argument, **stated, **questions.options
        )
    return _records(name, [argument], _wheres(questions, fitted.data, len(frame)), frame, stated)


def forecast_options(fitted: Fitted, questions: Questions) -> dict[str, Any]:
    """Those of the limits that apply. A method that a forecast lacks leaves it its default."""
    limits = _limits(questions)
    limits.pop("scheme", None)
    is_offered = limits.get("method") in methods_of_forecast(fitted.analysis)
    return limits if is_offered else {**limits, "method": None}


def _forecast(fitted: Fitted, questions: Questions) -> Iterator[Record]:
    until = questions.until
    frame = fitted.results.forecast(
        questions.forecast, until, **forecast_options(fitted, questions)
    )
    stated = (
        {} if until is None else {"until": "its own for each unit" if np.ndim(until) else until}
    )
    return _records("forecast", frame.index, [{}], frame, stated)


def _margins(which: str, fitted: Fitted, questions: Questions) -> Iterator[Record]:
    stated = _stated(
        fitted.parts, fitted.data, questions, () if which == "latent" else ("left", "right")
    )
    frame = fitted.margins(which=which, **stated, **_limits(questions))
    return _by_variable("margin", frame, {**stated, "which": which})


def _components(fitted: Fitted, questions: Questions) -> Iterator[Record]:
    """The variance components, and the icc if it is the same for all rows."""
    res = fitted.results
    limits = _limits(questions)
    yield from _by_variable("component", res.variance_components(**limits), {})
    if mixed.has_variance(fitted.baseline.family) and not mixed.icc_varies(fitted.data):
        yield from _by_variable("icc", res.icc(**limits), {})


def _wheres(questions: Questions, data: ModelData, size: int) -> list[dict[str, Any]]:
    groups = questions.options.get("groups")
    if questions.exog is None:
        found: list[dict[str, Any]] = [{}] * size
    elif data.formula is None or not questions.options.get("transform", True):
        matrix = data.covariates(questions.exog, False, **_rows(questions.options))[0].exog
        found = [dict(zip(data.names.exog, row, strict=True)) for row in matrix.tolist()]
    else:
        columns = data.columns_at(questions.level if groups is None else None)
        found = _frame(questions.exog)[columns].to_dict("records") or [{}] * size
    if groups is None:
        return found
    labels = table_of(questions.exog, size).option(groups, "groups").tolist()
    return [{**where, "group": label} for where, label in zip(found, labels, strict=True)]


def _concordance(fitted: Fitted, questions: Questions) -> Iterator[Record]:
    frame = pd.DataFrame({"estimate": [fitted.results.concordance()], "method": ""})
    return _records("concordance", [np.nan], [{}], frame, {})


def _by_variable(quantity: str, frame: pd.DataFrame, more: dict[str, Any]) -> Iterator[Record]:
    """The frame's index names what each row is of."""
    found = _records(quantity, [np.nan], [{}] * len(frame), frame, more)
    return ({**record, "variable": name} for name, record in zip(frame.index, found, strict=True))


def _records(
    quantity: str, arguments: Any, wheres: list[Any], frame: pd.DataFrame, more: dict[str, Any]
) -> Iterator[Record]:
    """The frame has a row for each set of covariates, and within that for each argument."""
    blank = dict.fromkeys(["estimate", "se", "lower", "upper"], np.nan)
    for at, row in enumerate(frame.to_dict("records")):
        where, argument = divmod(at, len(arguments))
        head = {"quantity": quantity, "at": float(arguments[argument]), "where": wheres[where]}
        yield {**head, **blank, **row, **frame.attrs, **more}


def _frame(columns: Any) -> pd.DataFrame:
    frame = Table.of(columns).frame
    assert frame is not None
    return frame


def _rows(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("offset", "exog_scale") if name in options}
