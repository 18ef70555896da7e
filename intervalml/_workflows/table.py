"""Several fits in one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._choices import SHOWN
from .._classes.results import IntervalResults
from .._classes.view import view_of
from .._errors import check_choice, check_count, check_keywords, listing, named
from .._inference.limits import estimates, inverted
from .._inference.limits.request import Request, make_request
from .._inference.quantities import catalogue
from .._inference.simulation.replicates import repeatable
from .._keywords import TableOptions, Unpack
from .._parts.protocol import Fitted, parameters
from .._progress import progress
from .._public import public
from .._report.text.side_by_side import Cell, FitTable, Layout, Line
from .._reporting import table_facts, table_terms
from .._reporting.table_terms import Entry, Key, TermLine

_COLUMNS = ["estimate", "se", "lower", "upper", "method", "pvalue"]
_TESTED = "coef", "scale", "shape", "cure"  # the blocks in which a value of 0 means something
_MOST_DIGITS = 15  # that a float has
_REFERENCE = "reference"


@public
def table(
    fits: Any,
    show: str = "params",
    terms: Any = None,
    *,
    digits: int | None = None,
    pvalues: bool = False,
    **options: Unpack[TableOptions],
) -> FitTable:
    """Put fits side by side, as in a paper's table of crude and adjusted ratios.

    Each cell has an estimate with its limits. See :doc:`/guides/tables`.

    Parameters
    ----------
    fits : dict or list
        The fits, by the heads of their columns. A list's are numbered. A value that is a list of
        fits makes one column, as crude ratios from a fit for each covariate do.
    show : {"params", "time_ratios", "hazard_ratios", "odds_ratios"}
    terms : list or dict, optional
        The terms, factors or parameters to show, in order. A dict also gives their labels.
    digits : int, optional
        The number of decimals. The default suits the width of each row's limits.
    pvalues : bool
        Print the p-value of the test that each cell's limits invert.
    **options
        As for `IntervalResults.quantile`, and ``susceptible`` as for the ratios.

    Returns
    -------
    FitTable
        It has ``as_text``, ``as_html``, ``as_latex``, ``as_markdown``, ``as_csv`` and ``as_frame``.

    Examples
    --------
    >>> import intervalml as iml
    >>> call = "Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis")
    >>> fits = {"Weibull": iml.survreg(*call), "Spline": iml.survreg(*call, "spline")}
    >>> iml.table(fits, "hazard_ratios").as_frame()[["estimate", "lower", "upper"]].round(1)
                                                      estimate  lower  upper
    fit     term
    Weibull treatment[T.radiotherapy + chemotherapy]       2.6    1.5    4.6
    Spline  treatment[T.radiotherapy + chemotherapy]       2.6    1.5    4.6
    """
    check_choice("show", show, SHOWN)
    if digits is not None and check_count("digits", digits, 0) > _MOST_DIGITS:
        raise ValueError(f"digits may be at most {_MOST_DIGITS}, not {digits}.")
    check_keywords(options, TableOptions.__annotations__)
    rest: dict[str, Any] = {**options}
    ratio = None if show == "params" else show[:-1].replace("_", " ")
    whom = {"susceptible": rest.pop("susceptible", None)}
    request = make_request(rest)
    job = _Job(ratio, whom, replace(request, rng=repeatable(request.rng)))
    given = _columns(fits)
    columns = {str(head): own for head, own in given.items()}
    if len(columns) < len(given):
        raise ValueError("Two fits have the same name. Give each its own.")
    entries = {
        head: [table_terms.entries(each, ratio is not None) for each in own]
        for head, own in columns.items()
    }
    lines = table_terms.lines([each for own in entries.values() for each in own], terms)
    if not lines:
        raise ValueError("No fit has a covariate, so there is nothing to show.")
    shown = {line.key for line in lines}
    heads = progress(list(columns), "Tabling")
    found = {head: job.column(head, columns[head], entries[head], shown) for head in heads}
    facts, of_facts = table_facts.facts(columns)
    meanings = table_facts.on_meanings(columns, ratio)
    notes = [_on_limits(found), *meanings, *of_facts, *_warnings(found)]
    corner = f"{(ratio or 'estimate').capitalize()} ({100 * (1 - request.alpha):g}% limits)"
    body, decimals = list(_body(lines, found)), None if digits is None else int(digits)
    layout = Layout(corner, [*columns], body, facts, notes, bool(ratio), decimals, bool(pvalues))
    return FitTable(layout, _frame(list(given), lines, found))


def _columns(fits: Any) -> dict[Any, list[Fitted]]:
    if isinstance(fits, IntervalResults):
        fits = [fits]
    if not isinstance(fits, Iterable):
        raise TypeError(f"fits must be a dict or a list of fits, not {type(fits).__name__}.")
    if not isinstance(fits, Mapping):
        fits = {f"Model {number}": each for number, each in enumerate(fits, 1)}
    found = {head: list(x) if isinstance(x, list | tuple) else [x] for head, x in fits.items()}
    for head, own in found.items():
        if not own or not all(isinstance(each, IntervalResults) for each in own):
            raise TypeError(f"{head!r} must be a fit, as survreg() gives, or a list of them.")
    if not found:
        raise ValueError('There are no fits. Give some, as in {"Crude": res}.')
    return {head: list(map(view_of, own)) for head, own in found.items()}


@dataclass
class _Column:
    rows: dict[Key, tuple[Any, ...]]  # each parameter's name, and then the `_COLUMNS`
    references: set[Key]
    warnings: list[str]

    def cell(self, key: Key) -> Cell | str:
        if key not in self.rows:
            return _REFERENCE * (key in self.references)
        _, estimate, _, lower, upper, _, pvalue = self.rows[key]
        return Cell(estimate, lower, upper, pvalue)


@dataclass(frozen=True)
class _Job:
    ratio: str | None  # such as "hazard ratio"
    whom: dict[str, Any]
    request: Request

    def column(
        self, head: str, fits: list[Fitted], entries: list[list[Entry]], shown: set[Key]
    ) -> _Column:
        entries = [[each for each in own if each.key in shown] for own in entries]
        counts = Counter(each.key for own in entries for each in own)
        if shared := {x.term: None for own in entries for x in own if counts[x.key] > 1}:
            raise ValueError(
                f"Several fits of the column {head!r} have {listing(list(shared))}. Choose the "
                "other terms with terms=, or give each fit a column."
            )
        column = _Column({}, {x.key for own in entries for x in own if x.position is None}, [])
        for fitted, own in zip(fits, entries, strict=True):
            chosen = {each.position: each for each in own if each.position is not None}
            with named(head) as caught:
                found = self._estimates(fitted, sorted(chosen))
            for at, row in zip(sorted(chosen), found, strict=True):
                column.rows[chosen[at].key] = chosen[at].name, *row
            column.warnings += [*fitted.warnings, *table_facts.cautions(fitted), *caught]
        return column

    def _estimates(self, fitted: Fitted, positions: list[int]) -> list[tuple[Any, ...]]:
        """The `_COLUMNS` of some parameters, or of their ratios."""
        fit, combined, request = fitted.fit, fitted.combined, self.request
        is_tested = (fit.basis.mask(_TESTED) & ~fit.on_boundary)[positions]
        if self.ratio is None:
            runs = list(parameters(fitted.parts, fit, positions))
            tested = catalogue.parameters(fit, np.array(positions, int)[is_tested])
        else:
            runs = [tested := fitted.ratios(self.ratio, positions, self.whom)]
        if not positions:
            return []
        found = estimates.stacked([estimates.estimate(combined, x, request) for x in runs])
        p = np.full(len(positions), np.nan)
        if is_tested.any():
            null = 0.0 if self.ratio is None else 1.0
            p[is_tested] = inverted.pvalues(combined, tested, null, request)
        return list(zip(*found.table.T.tolist(), found.methods, p.tolist(), strict=True))


def _on_limits(columns: dict[str, _Column]) -> str:
    heads = table_facts.heads_by_text(
        (head, method)
        for head, column in columns.items()
        for *_, methods, _ in column.rows.values()
        for method in methods.split("/")
    )
    parts = (f"by the {x} method" + f" for {own}" * (len(heads) > 1) for x, own in heads.items())
    return f"Limits are {', and '.join(parts)}."


def _warnings(columns: dict[str, _Column]) -> Iterator[str]:
    pairs = ((head, message) for head, column in columns.items() for message in column.warnings)
    return (f"Warning for {own}: {x}" for x, own in table_facts.heads_by_text(pairs).items())


def _body(lines: list[TermLine], columns: dict[str, _Column]) -> Iterator[Line]:
    above: Any = None
    for line in lines:
        if line.heading and (line.heading, line.key.factor) != above:
            yield Line(line.heading, [""] * len(columns))
        above = line.heading, line.key.factor
        cells = [column.cell(line.key) for column in columns.values()]
        yield Line(line.label, cells, bool(line.heading))


def _frame(heads: list[Any], lines: list[TermLine], columns: dict[str, _Column]) -> pd.DataFrame:
    rows = [
        (head, *column.rows[line.key])
        for head, column in zip(heads, columns.values(), strict=True)
        for line in lines
        if line.key in column.rows
    ]
    return pd.DataFrame(rows, columns=["fit", "term", *_COLUMNS]).set_index(["fit", "term"])
