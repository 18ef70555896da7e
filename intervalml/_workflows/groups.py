"""One model, fitted to each of many groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .. import _parallel
from .._classes.model import IntervalRegression
from .._classes.results import IntervalResults
from .._classes.wanted import Record, Wanted
from .._core.shards import InMemory
from .._errors import collect
from .._inference.limits.request import ONLY_WITH, Request, make_request
from .._inference.simulation import replicates
from .._input import from_formula
from .._input.expressions.binding import Scope
from .._input.formula.terms import Terms
from .._input.observations.options import Options
from .._input.tables.table import Table
from .._report.text import estimate_tables
from .._saving import states
from ..models import model_class

_NUMBERS = ["estimate", "se", "lower", "upper"]
_COLUMNS = ["term", *_NUMBERS, "method", "nobs", "reason", "warnings"]
_LIMITS = [name for name in Request.__dataclass_fields__ if name != "executor"]


@states.opens("groups")
class GroupFits(Mapping[Any, IntervalResults]):
    """The fits that succeeded, by their group's label. Get it from `fit_groups`.

    Attributes
    ----------
    table : DataFrame
        A row for each group and each parameter or estimate: the group's labels, ``term``,
        ``estimate``, ``se``, ``lower``, ``upper``, ``method``, ``nobs``, ``reason`` and
        ``warnings``. A group that failed has one row, with its ``reason``. So has a question that
        a group cannot answer.

    Examples
    --------
    >>> import intervalml as iml
    >>> groups = iml.fit_groups("time ~ 1", iml.datasets.load("two_stages"), "stage", "lognormal")
    >>> groups
    <Fits of 2 groups, and 0 that failed>
    >>> [res.nobs for res in groups.values()]
    [50, 30]
    """

    def __init__(self, fits: dict[Any, IntervalResults], table: pd.DataFrame, failed: int) -> None:
        self._fits, self.table, self._failed = fits, table, failed

    def __getitem__(self, group: Any) -> IntervalResults:
        return self._fits[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<Fits of {len(self)} groups, and {self._failed} that failed>"

    def __reduce__(self) -> tuple[Any, ...]:
        return states.reduce_other("groups", self._fits, self.table, self._failed)


def fit_groups(
    formula: str,
    data: Any,
    by: Any,
    dist: str | type[IntervalRegression] = "weibull",
    executor: Any = None,
    *,
    quantiles: Any = (),
    cdf: Any = (),
    mean: bool = False,
    exog: Any = None,
    ci: str = "wald",
    robust: bool = False,
    **options: Any,
) -> GroupFits:
    """Fit a model to each group of rows. One that cannot be fitted stops nothing.

    Parameters
    ----------
    formula, data, dist, robust
        As for `survreg`.
    by : str, array_like or list
        The columns that label the groups. Rows with a blank label are a group too.
    executor : concurrent.futures.Executor, optional
        Or a Dask client. The results do not depend on it.
    quantiles, cdf : array_like, optional
        The ``p`` of quantiles, and the ``t`` of F(t), to estimate in each group.
    mean : bool
    exog : DataFrame, dict or callable, optional
        The covariates for those estimates, or a function that gives them from a group's fit.
    ci : str
        The method of the parameters' limits.
    **options
        Those of `IntervalRegression.from_formula`, and for the estimates ``alpha``, ``side``,
        ``method``, ``reps``, ``rng``, ``scheme`` and ``stopped``. Also more questions, such as
        ``sf=``, ``rmst=``, ``tolerance=``, ``given=`` and ``versus=``: see :doc:`/questions`.
        With random effects, ``level=`` and ``components=True``: see :doc:`/groups`.
        With a cured share, ``cure_fraction=True`` and ``susceptible=True``.

    Returns
    -------
    GroupFits

    Examples
    --------
    >>> import intervalml as iml
    >>> data = iml.datasets.load("two_stages")
    >>> table = iml.fit_groups("time ~ 1", data, "stage", "lognormal", quantiles=0.1).table
    >>> table.iloc[:3, :7].round(2)
      stage          term  estimate     se   lower   upper   method
    0     x     Intercept      6.55   0.07    6.41    6.69     wald
    1     x    Log(scale)     -0.66   0.10   -0.85   -0.46     wald
    2     x  0.1 quantile    360.32  35.60  288.67  428.64  profile
    """
    names = patsy.EvalEnvironment.capture(options.pop("eval_env", 0), reference=1).namespace
    limits, of_params = _limits(options, ci)
    wanted = Wanted(quantiles, cdf, mean, exog, limits, **Wanted.take(options))
    scope = Scope(from_formula.table_of(data, options.pop("subset", None), names), names, data)
    scale_formula = options.pop("scale_formula", None)
    by_row, settings = Options.split(options)
    terms, table, by_row = from_formula.read_terms(formula, scale_formula, scope, by_row)
    settings.update(from_formula.settings(terms))
    # What the whole column shows of its coding holds in groups that are too small to show it.
    evidence = terms.response.survey(table.whole())
    job = _Job(formula, terms, evidence, model_class(dist), settings, robust, of_params, wanted)
    labels, members = _split(table, by if isinstance(by, list | tuple) else [by])
    size, by_row = min(max(len(members) // 64, 1), 50), by_row.by_position(table)
    starts = range(0, len(members), size)
    work = [_Share.of(table, by_row, members[at : at + size]) for at in starts]
    shares = _parallel.run(job.run, work, executor, "Fitting")
    return _gather(labels, [each for share in shares for each in share])


def _limits(options: dict[str, Any], ci: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Take out the options of the estimates' limits, and give those of the parameters' too."""
    limits = {name: options.pop(name) for name in _LIMITS if name in options}
    if not isinstance(limits.get("rng"), int | None):  # shared draws would depend on the order
        limits["rng"] = int(replicates.generator(limits["rng"]).integers(2**62))
    unused = {name: None for name, methods in ONLY_WITH.items() if ci not in methods}
    of_params = {**limits, **unused, "method": ci}
    for each in limits, of_params:
        make_request(each)
    return limits, of_params


def _gather(labels: pd.DataFrame, found: list[_Outcome]) -> GroupFits:
    mistakes = [each.error for each in found if type(each.error) is ValueError]
    if mistakes and all(each.error for each in found):  # not the data's fault, but the call's
        raise mistakes[0]
    keys = labels.iloc[:, 0] if labels.shape[1] == 1 else labels.itertuples(index=False, name=None)
    fits = {key: x.res for key, x in zip(keys, found, strict=True) if x.res is not None}
    rows = pd.DataFrame([row for each in found for row in each.rows], columns=_COLUMNS)
    labels = labels.iloc[np.arange(len(found)).repeat([len(each.rows) for each in found])]
    labels = labels.rename(columns={name: f"{name} (group)" for name in _COLUMNS})
    table = pd.concat([labels.reset_index(drop=True), rows], axis=1)
    return GroupFits(fits, table, len(found) - len(fits))


def _split(table: Table, by: Any) -> tuple[pd.DataFrame, list[Any]]:
    """Each group's labels, and the positions of its rows."""
    given = [table.option(x, "by") if np.ndim(x) else table.column(x) for x in by]
    if any(x.ndim != 1 for x in given):
        raise ValueError("by= takes a column, or a list of them.")
    names = [x.name or f"group{at + 1}" for at, x in enumerate(given)]
    names = [f"{x}{at + 1}" if names.count(x) > 1 else x for at, x in enumerate(names)]
    columns = pd.DataFrame({name: x.array for name, x in zip(names, given, strict=True)})
    if columns.empty:
        raise ValueError("There are no groups: by= needs a column, and the data need rows.")
    codes = columns.groupby(list(columns), dropna=False, observed=True).ngroup().to_numpy()
    order = codes.argsort(kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return columns.iloc[[rows[0] for rows in members]], members


@dataclass(frozen=True)
class _Share:
    """Some groups' rows: all that a worker needs to be sent."""

    table: Table
    options: Options
    ends: list[int]

    @classmethod
    def of(cls, table: Table, options: Options, members: list[Any]) -> _Share:
        rows, ends = np.concatenate(members), np.cumsum([len(each) for each in members])
        return cls(table.take(rows).detached(), options.take(rows), ends.tolist())


class _Outcome(NamedTuple):
    res: IntervalResults | None
    rows: list[list[Any]]
    error: ValueError | None


@dataclass(frozen=True)
class _Job:
    formula: str
    terms: Terms
    evidence: set[Any]
    model: type[IntervalRegression]
    settings: dict[str, Any]
    robust: bool
    limits: dict[str, Any]  # of the parameters
    wanted: Wanted

    def run(self, share: _Share) -> list[_Outcome]:
        whole, found = share.table, []
        for start, end in zip([0, *share.ends], share.ends, strict=False):
            with collect() as messages:
                res, rows, failures = self._attempt(
                    whole.take(np.arange(start, end)), share.options
                )
            nobs, warnings = np.nan if res is None else res.nobs, " ".join(messages)
            rows = [[*row, nobs, "", warnings] for row in rows]
            for term, failure in failures:
                rows.append([term, *[np.nan] * len(_NUMBERS), "", nobs, str(failure), warnings])
            # The concordance takes no argument, so its failure is never the call's fault.
            errors = (failure for term, failure in failures if term != "concordance")
            found.append(_Outcome(res, rows, next(errors, None)))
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
                failures.setdefault(str(error), (term, error.with_traceback(None)))

        with trying(""):
            res = self._fit(table, options)
            with trying("parameters"):
                rows += self._parameters(res)
            for name, ask in self.wanted.at(res).questions():
                with trying(name):
                    rows += [_row(record) for record in ask(res)]
        return res, rows, list(failures.values())

    def _fit(self, table: Table, options: Options) -> IntervalResults:
        support = self.model._support()
        data = from_formula.read_frame(
            self.formula, self.terms, InMemory([table]), options, support, self.evidence
        )
        return self.model(data, **self.settings).fit(cov_type="HC0" if self.robust else "nonrobust")

    def _parameters(self, res: IntervalResults) -> list[list[Any]]:
        found = res._parameters(make_request(self.limits))
        pairs = zip(res.model.exog_names, found.table.tolist(), strict=True)
        return [[name, *numbers, found.method] for name, numbers in pairs]


def _row(record: Record) -> list[Any]:
    return [estimate_tables.label(record), *(record[name] for name in _COLUMNS[1:6])]
