"""What the command prints, in each of its formats."""

from __future__ import annotations

import json
import math
import textwrap
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inference.limits.request import for_other_limits
from .._parts.protocol import Fitted
from .._report.questions import Questions, Record
from .._report.text import estimate_tables, exports
from .._report.text.summary import counts_by_kind
from .._reporting.answering import answer
from .._reporting.overview import summary_of
from .._version import __version__


def to_json(value: Any) -> str:
    """Strict JSON: NaN is null, and an infinity is "inf" or "-inf"."""
    return json.dumps(_strict(value), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


class Printed(NamedTuple):
    """What is printed beside a fit's own table."""

    records: list[Record]
    notes: list[str]  # on those
    warnings: list[str]


def fit(
    fitted: Fitted, dist: str, questions: Questions, printed: Printed, ci: str | None, form: str
) -> str:
    records, notes, warnings = printed
    data, options = fitted.data, questions.options
    table = summary_of(fitted, "survreg", None if ci is None else for_other_limits(options, ci))
    frame = table.as_frame()
    if form == "json":
        found = {
            "version": __version__,
            "formula": data.formula and data.formula.text,
            "dist": dist,
        }
        found.update({name: getattr(fitted.results, name) for name in _STATISTICS})
        limits = frame[["lower", "upper"]].T.to_dict("list") if ci else None
        scale = fitted.baseline.scale(fitted.fit, data)
        columns = {"params": frame["Value"], "bse": frame.iloc[:, 1], "pvalues": frame["p"]}
        rest = {name: column.to_dict() for name, column in columns.items()}
        rest.update(
            conf_int=limits,
            scale=None if np.ndim(scale) else scale,
            observations=counts_by_kind(data.tally),
            missing=data.tally.missing,
            notes=[*data.notes, *notes],
        )
        rest.update(
            alpha=options["alpha"], side=options["side"], estimates=records, warnings=warnings
        )
        for part in fitted.parts:
            rest.update(part.exported(fitted, partial(_answers, fitted, questions, records)))
        if fitted.n_clusters:
            rest["clusters"] = fitted.n_clusters
        if data.tally.sampling_strata:
            rest["sampling_strata"] = data.tally.sampling_strata
        return to_json({**found, **rest})
    if form == "csv":
        terms = zip(frame.index, _wide(frame), table._methods, strict=True)
        rows = [[name, *numbers, method] for name, numbers, method in terms]
        for x in records:
            rows.append(
                [
                    estimate_tables.label(x),
                    x["estimate"],
                    x["se"],
                    "",
                    "",
                    x["lower"],
                    x["upper"],
                    x["method"],
                ]
            )
        return exports.csv_table(
            [["term", "estimate", "se", "z", "p", "lower", "upper", "method"], *rows]
        )
    text = getattr(table, f"as_{form}")().rstrip("\n")
    if not records:
        return text
    as_table, as_lines = exports.MARKUP[form]
    heading = as_lines(
        [
            f"Estimates, with {estimate_tables.level(options)}:",
            *dict.fromkeys(note for x in records for note in estimate_tables.simulation_notes(x)),
        ]
    )
    notes = [exports.one_line(note) for note in notes]
    notes = [textwrap.fill(note, _WIDTH) for note in notes] if form == "text" else notes
    below = [as_lines(notes)] * bool(notes)
    return "\n\n".join([text, heading, as_table(estimate_tables.grid(records)), *below])


_WIDTH = 80  # of a note
# Of a criterion, the differences matter, however large it is.
_DECIMALS = {**dict.fromkeys(["llf", "aic", "aicc", "bic"], 2), "log_score": 4}
_STATISTICS = ("nobs", "llf", "llnull", "llr_pvalue", "aic", "bic", "converged", "cov_type")


def _answers(
    fitted: Fitted, questions: Questions, records: list[Record], **asked: Any
) -> list[Record]:
    """Records that hold the answers to some questions: those at hand, if they do."""
    if all(getattr(questions, name) == value for name, value in asked.items()):
        return records
    return answer(fitted, Questions(options=questions.options, **asked))


def _wide(frame: pd.DataFrame) -> list[list[float]]:
    return (
        frame.reindex(columns=[*frame.columns[:2], "z", "p", "lower", "upper"]).to_numpy().tolist()
    )


def table(frame: pd.DataFrame, form: str) -> str:
    """A frame's columns, without its index."""
    if form == "json":
        return to_json(frame.to_dict("records"))
    head, rows = [str(name) for name in frame.columns], frame.astype(object).to_numpy().tolist()
    if form == "csv":
        return exports.csv_table([head, *rows])
    criteria = [_DECIMALS.get(name) for name in head]
    grid = [head]
    for row in rows:
        cells = zip(row, criteria, strict=True)
        grid.append([f"{x:.{n}f}" if n and x == x else estimate_tables.cell(x) for x, n in cells])
    if form != "text":
        return exports.MARKUP[form][0](grid)
    words = [at for at, name in enumerate(frame.columns) if frame[name].dtype.kind not in "iuf"]
    return exports.text_table(grid, left=words)
