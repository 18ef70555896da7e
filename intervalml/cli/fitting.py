"""The subcommands that fit models: ``fit``, ``compare`` and ``table``."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Collection
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import patsy

from .. import _writing, datasets
from .._classes.view import view_of
from .._errors import DataError, named, suggest
from .._input.files import reading
from .._input.files.file import File
from .._input.nevada import from_nevada
from .._parts.protocol import Fitted
from .._report.questions import Questions
from .._report.text.exports import one_line
from .._reporting import extrapolation
from .._reporting.answering import answer
from .._workflows.compare import compare
from .._workflows.groups import fit_groups
from .._workflows.table import table
from ..models import survreg
from . import output, questions, spellings
from .messages import with_flags

_AS_GIVEN = (
    "weights",
    "sampling_weights",
    "sampling_strata",
    "offset",
    "scale",
    "df",
    "link",
    "knots",
    "cure",
    "threshold",
)
_TAKERS = {"df": ("t", "spline"), "link": ("spline", "semiparametric"), "knots": ("spline",)}
_OF_COLUMNS = (
    *("weights", "sampling_weights", "sampling_strata"),
    *("offset", "truncate_lower", "truncate_upper"),
)


def _load(arguments: argparse.Namespace) -> File:
    source = arguments.file
    if source == "-":
        source = sys.stdin.buffer
    elif not Path(source).exists():
        if source not in datasets._ABOUT:
            hint = suggest(source, [*datasets._ABOUT]) if Path(source).suffix == "" else ""
            raise ValueError(f"There is no file or bundled data set named {source!r}. {hint}")
        source = datasets._open(source)
    of_rows = "missing", "skip_footer", "summary_rows"
    of_file = "decimal", "sep", "encoding", "header", "sheet"
    return reading.load(source, **{name: getattr(arguments, name) for name in of_rows + of_file})


def _read(
    arguments: argparse.Namespace, file: File, formula: str
) -> tuple[str, Any, dict[str, Any]]:
    """The formula as the file spells it, the data and the model's options."""
    if arguments.nevada:
        rows, options = _of_chart(arguments, file)
        return formula, rows, _with_model(arguments, options)
    for flag in _OF_COLUMNS:
        setattr(arguments, flag, spellings.as_in_file(getattr(arguments, flag), file))
    arguments.by = [spellings.as_in_file(name, file) for name in getattr(arguments, "by", [])]
    columns = [getattr(arguments, flag) for flag in _OF_COLUMNS]
    formula, scale_formula, cure_formula, data, subset = spellings.prepare(
        file,
        formula,
        arguments.scale_formula,
        arguments.cure_formula,
        arguments.subset,
        arguments.by,
        [name for name in columns if isinstance(name, str)],
        [arguments.sampling_strata] if arguments.sampling_strata else [],
    )
    options = {"subset": subset, "scale_formula": scale_formula, "cure_formula": cure_formula}
    return formula, data, _with_model(arguments, options)


def _with_model(arguments: argparse.Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """Some options, and those that the flags give as they are."""
    options = {**{name: getattr(arguments, name) for name in _AS_GIVEN}, **options}
    options = {name: value for name, value in options.items() if value is not None}
    if (window := (arguments.truncate_lower, arguments.truncate_upper)) != (None, None):
        options["truncation"] = window
    return {**options, "eval_env": patsy.EvalEnvironment([{}])}


def _of_chart(arguments: argparse.Namespace, file: File) -> tuple[Any, dict[str, Any]]:
    """A chart's rows, and the options that go with them. Its first column may name the lots."""
    if arguments.weights not in (None, "count"):
        raise ValueError("A chart has its own counts, so --nevada does not go with --weights.")
    names = list(file.positions)
    try:
        rows = from_nevada(file.frame(names, names[:1]).set_index(names[0]))
    except DataError as error:
        try:  # Read one column off, a chart has returns before service or no shipments.
            rows = from_nevada(file.frame(names, []))
        except DataError:
            raise error from None
    of_rows = "subset", "scale_formula", "cure_formula"
    return rows, {"weights": "count", **{name: getattr(arguments, name) for name in of_rows}}


def _check_settings(arguments: argparse.Namespace, dists: list[str]) -> None:
    given = {flag: x for flag, x in _TAKERS.items() if getattr(arguments, flag) is not None}
    unused = [flag for flag, takers in given.items() if not set(dists) & set(takers)]
    if "df" in unused:
        raise ValueError("--df goes with --dist t or --dist spline.")
    if unused:
        raise ValueError(
            "--link and --knots go with --dist spline. --link also goes with --dist semiparametric."
        )


def fit(arguments: argparse.Namespace, caught: Collection[str]) -> str:
    _check_settings(arguments, [arguments.dist])
    has_cure = arguments.cure or arguments.cure_formula is not None
    if (arguments.cure_fraction or arguments.susceptible) and not has_cure:
        raise ValueError("--cure-fraction and --susceptible go with --cure or --cure-formula.")
    if arguments.report:
        _check_report(arguments)
    elif arguments.title is not None or arguments.lives is not None:
        raise ValueError("--title and --lives go with --report.")
    formula, data, options = _read(arguments, _load(arguments), arguments.formula)
    asked = questions.read(arguments, data)
    if arguments.by:
        return _fit_groups(arguments, formula, data, asked, options)
    res = survreg(formula, data, arguments.dist, arguments.robust, **options)
    fitted = view_of(res)
    asked = asked.at(res, fitted.data)
    records = answer(fitted, asked)
    messages = [with_flags(each) for each in caught]
    fitted = replace(fitted, warnings=[with_flags(each) for each in fitted.warnings])
    notes = extrapolation.mark(fitted.data, records)
    if arguments.report:
        notes += _report(arguments, fitted, asked, records, messages)
    if arguments.format == "csv":
        _say_notes(notes)
    printed = output.Printed(records, notes, messages)
    return output.fit(fitted, arguments.dist, asked, printed, arguments.ci, arguments.format)


def _say_notes(notes: list[str]) -> None:
    """For a format that has no room for them."""
    for note in notes:
        print(f"intervalml: note: {one_line(note)}", file=sys.stderr)


def _report(
    arguments: argparse.Namespace, fitted: Fitted, asked: Questions, records: Any, messages: Any
) -> list[str]:
    """Write the page, and give a note if its limits are not those that are printed."""
    from .._reporting.page import differing, write_report  # deferred: few fits write a page

    wording = {"title": arguments.title, "lives": arguments.lives}
    shown = write_report(
        fitted, arguments.report, asked, records, messages, command=arguments.line, **wording
    )
    if not differing(records, shown):
        return []
    return [
        "The report has other limits, which are adjusted because the sample is small. To print "
        "those, add --method adjusted."
    ]


def _check_report(arguments: argparse.Namespace) -> None:
    if arguments.by:
        raise ValueError("--report is for one fit, so it does not go with --by.")
    _writing.check_destination(arguments.report)
    page, data = Path(arguments.report), Path(arguments.file)
    if page.is_file() and data.is_file() and page.samefile(data):
        raise ValueError("The report would overwrite the data. Give it another name.")


def _fit_groups(
    arguments: argparse.Namespace,
    formula: str,
    data: Any,
    asked: Questions,
    options: dict[str, Any],
) -> str:
    options.update(asked.options, **Questions.take(dict(vars(asked))))
    options.update(ci=arguments.ci or "wald", robust=arguments.robust)
    return _table(
        fit_groups(formula, data, arguments.by, arguments.dist, **options).table, arguments
    )


def _table(frame: Any, arguments: argparse.Namespace) -> str:
    messages = [name for name in ("reason", "warnings") if name in frame]
    frame = frame.assign(**{name: frame[name].map(with_flags) for name in messages})
    return output.table(frame, arguments.format)


def rank(arguments: argparse.Namespace, caught: Collection[str]) -> str:
    formula, data, options = _read(arguments, _load(arguments), arguments.formula)
    if len(options.get("df", ())) == 1:  # the t then keeps its plain name
        (options["df"],) = options["df"]
    ranking = compare(formula, data, arguments.dist, cv=arguments.cv, **options)
    return _table(ranking.reset_index(), arguments)


def tabulate(arguments: argparse.Namespace, caught: Collection[str]) -> str:
    """A fit for each formula or each family. Fits that have one name share a column."""
    formulas, dists = arguments.formula, arguments.dist or ["weibull"]
    size = max(len(formulas), len(dists))
    if {len(formulas), len(dists)} - {1, size}:
        raise ValueError(f"Give --dist once, or once for each of the {len(formulas)} formulas.")
    heads = arguments.name or [f"Model {number + 1}" for number in range(size)]
    if len(heads) != size:
        raise ValueError(f"Give a --name for each of the {size} fits, or none.")
    _check_settings(arguments, dists)
    file, fits = _load(arguments), dict[str, list[Any]]()
    for at, head in enumerate(heads):
        dist = dists[at % len(dists)]
        with named(head):
            formula, data, options = _read(arguments, file, formulas[at % len(formulas)])
            own = {x: each for x, each in options.items() if dist in _TAKERS.get(x, [dist])}
            fits.setdefault(head, []).append(survreg(formula, data, dist, arguments.robust, **own))
    given = "digits", "pvalues", "method", "alpha", "susceptible"
    terms = _chosen_terms(arguments.term) if arguments.term else None
    made = table(fits, arguments.show, terms, **{x: getattr(arguments, x) for x in given})
    if arguments.format == "json":
        _say_notes(made._layout.notes)
        return output.table(made.as_frame().reset_index(), "json")
    return str(getattr(made, f"as_{arguments.format}")())


def _chosen_terms(texts: list[str]) -> dict[str, str | None]:
    """Each term's label, if it has one. An equals sign within brackets is part of the name."""
    found: dict[str, str | None] = {}
    for text in texts:
        depths = accumulate((sign in "([") - (sign in ")]") for sign in text)
        at = next((at for at, depth in enumerate(depths) if text[at] == "=" and not depth), None)
        found[text[:at].strip()] = None if at is None else text[at + 1 :].strip()
    return found
