"""What is asked of every group, and the careful way to answer it: one group at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._classes.model import IntervalRegression
from .._classes.results import IntervalResults
from .._classes.view import view_of
from .._core.arrays import Array
from .._core.batches.runs import ranges
from .._core.shards import InMemory
from .._errors import collect
from .._inference.limits.request import make_request
from .._input import from_formula
from .._input.formula.terms import Terms
from .._input.observations.options import Options
from .._input.tables.table import Table
from .._parts.protocol import Fitted
from .._report.questions import Questions, Record
from .._report.text import estimate_tables
from .._reporting.answering import one_by_one

NUMBERS = ["estimate", "se", "lower", "upper"]
COLUMNS = ["term", *NUMBERS, "method", "nobs", "reason", "warnings"]


@dataclass(frozen=True)
class Share:
    """Some groups' rows, one group after another: all that a worker needs to be sent."""

    table: Table
    options: Options
    sizes: Array

    def tables(self) -> Iterator[Table]:
        ends = self.sizes.cumsum()
        return (
            self.table.take(np.arange(a, b)) for a, b in zip(ends - self.sizes, ends, strict=True)
        )


class GroupedTable:
    """All the rows, and each one's group."""

    def __init__(self, table: Table, options: Options, group: Array) -> None:
        self.table, self.options, self.sizes = table, options, np.bincount(group)
        self._order, self._starts = group.argsort(kind="stable"), self.sizes.cumsum() - self.sizes

    @property
    def first_rows(self) -> Array:
        return self._order[self._starts]

    def share(self, groups: Array) -> Share:
        sizes = self.sizes[groups]
        rows = self._order[ranges(self._starts[groups], sizes)]
        return Share(self.table.take(rows).detached(), self.options.take(rows), sizes)


@dataclass(frozen=True)
class Shares(Sequence[Share]):
    """Each is copied out only when its turn comes."""

    rows: GroupedTable
    groups: list[Array]

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, at: Any) -> Any:
        return self.rows.share(self.groups[at])


class Outcome(NamedTuple):
    """Of one group."""

    is_fitted: bool
    res: IntervalResults | None  # if it is kept
    rows: list[list[Any]]  # with the `COLUMNS`
    error: ValueError | None


@dataclass(frozen=True)
class Job:
    formula: str
    terms: Terms
    evidence: set[Any]
    model: type[IntervalRegression]
    settings: dict[str, Any]
    robust: bool
    limits: dict[str, Any]  # of the parameters
    questions: Questions

    def make_model(self, table: Table, options: Options) -> IntervalRegression:
        support = self.model._support()
        data = from_formula.read_frame(
            self.formula, self.terms, InMemory([table]), options, support, self.evidence
        )
        return self.model(data, **self.settings)

    def fit(self, table: Table, options: Options) -> IntervalResults:
        return self.make_model(table, options).fit(cov_type="HC0" if self.robust else "nonrobust")

    def run(self, share: Share, keep_fits: bool) -> list[Outcome]:
        found = []
        for table in share.tables():
            with collect() as messages:
                res, rows, failures = self._attempt(table, share.options)
            nobs, warnings = np.nan if res is None else res.nobs, " ".join(messages)
            rows = [[*row, nobs, "", warnings] for row in rows]
            for term, failure in failures:
                rows.append([term, *[np.nan] * len(NUMBERS), "", nobs, str(failure), warnings])
            # The concordance takes no argument, so its failure is never the call's fault.
            error = next((failure for term, failure in failures if term != "concordance"), None)
            found.append(Outcome(res is not None, res if keep_fits else None, rows, error))
        return found

    def _attempt(
        self, table: Table, options: Options
    ) -> tuple[IntervalResults | None, list[list[Any]], list[tuple[str, ValueError]]]:
        """A group's fit, its rows of answers, and each distinct failure with what it was of."""
        res, rows, failures = None, list[list[Any]](), dict[str, tuple[str, ValueError]]()

        @contextmanager
        def trying(term: str) -> Iterator[None]:
            try:
                yield
            except ValueError as error:
                error.__context__ = error.__cause__ = None  # these would hold the group's arrays
                failures.setdefault(str(error), (term, error.with_traceback(None)))

        with trying(""):
            res = self.fit(table, options)
            fitted = view_of(res)
            with trying("parameters"):
                rows += self._parameters(fitted)
            questions = self.questions.at(res, fitted.data)
            for name, ask in one_by_one(questions):
                with trying(name):
                    rows += [_row(record) for record in ask(fitted, questions)]
        return res, rows, list(failures.values())

    def _parameters(self, fitted: Fitted) -> list[list[Any]]:
        found = fitted.parameters(make_request(self.limits))
        rows = zip(fitted.names, found.table.tolist(), found.methods, strict=True)
        return [[name, *numbers, method] for name, numbers, method in rows]


def _row(record: Record) -> list[Any]:
    return [estimate_tables.label(record), *(record[name] for name in COLUMNS[1:6])]
