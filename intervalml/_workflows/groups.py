"""One model, fitted to each of many groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import _parallel
from .._classes.model import IntervalRegression
from .._classes.results import IntervalResults
from .._classes.survreg import model_class
from .._core.arrays import Array
from .._errors import collect
from .._inference.limits.request import ONLY_WITH, Request, make_request
from .._inference.simulation import replicates
from .._input import group_traits
from .._input.call import read_call
from .._input.tables.table import Table
from .._keywords import GroupOptions, Unpack
from .._progress import progress
from .._public import CALLER, public
from .._report.questions import Questions
from .._saving import states
from . import group_batches
from .group_batches import Answers
from .group_job import COLUMNS, NUMBERS, GroupedTable, Job, Outcome, Shares

_LIMITS = [name for name in Request.__dataclass_fields__ if name != "executor"]
_SHARES, _LARGEST_SHARE = 64, 50  # of single fits: enough to keep workers busy, and a bar moving
_MOST_KEPT = 2000  # single fits, of some 20 kB each. Past so many, one is made again if asked for


@states.opens("groups")
class GroupFits(Mapping[Any, IntervalResults]):
    """The fits that succeeded, by their group's label. Get it from `fit_groups`.

    A group's results object may be made only when it is first asked for.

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

    def __init__(
        self, fits: Mapping[Any, IntervalResults], table: pd.DataFrame, failed: int
    ) -> None:
        self._fits, self.table, self._failed = fits, table, failed

    def __getitem__(self, group: Any) -> IntervalResults:
        return self._fits[group]

    def __contains__(self, group: Any) -> bool:
        return group in self._fits

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<Fits of {len(self)} groups, and {self._failed} that failed>"

    def __reduce__(self) -> tuple[Any, ...]:
        fits = {group: self[group] for group in progress(list(self), "Fitting")}
        return states.reduce_other("groups", fits, self.table, self._failed)


class _FitsOnDemand(Mapping[Any, IntervalResults]):
    """``numbers`` has each group's, by its label, and ``made`` has the fits so far, by number."""

    def __init__(
        self, job: Job, rows: GroupedTable, numbers: dict[Any, int], made: dict[int, Any]
    ) -> None:
        self._job, self._rows, self._numbers, self._made = job, rows, numbers, made

    def __getitem__(self, group: Any) -> IntervalResults:
        number = self._numbers[group]
        if number not in self._made:
            share = self._rows.share(np.array([number]))
            with collect():  # any warnings are in the table already
                self._made.setdefault(number, self._job.fit(share.table, share.options))
        return self._made[number]

    def __contains__(self, group: Any) -> bool:
        return group in self._numbers

    def __iter__(self) -> Iterator[Any]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


@public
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
    **options: Unpack[GroupOptions],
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
        Estimate the mean too.
    exog : DataFrame, dict or callable, optional
        The covariates for those estimates, or a function that gives them from a group's fit.
    ci : str
        The method of the parameters' limits.
    **options
        Those of `survreg` for the model, and those of `IntervalResults.quantile` for the limits.
        Others, such as ``sf=``, ``tolerance=`` and ``versus=``, ask :ref:`more questions <asking>`.

    Returns
    -------
    GroupFits
        A mapping from each group's label to its fit, with one ``table`` of all the answers.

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
    rest: dict[str, Any] = {**options}
    names = patsy.EvalEnvironment.capture(rest.pop("eval_env", 0), CALLER).namespace
    limits, of_params = _limits(rest, ci)
    questions = Questions(quantiles, cdf, mean, exog, limits, **Questions.take(rest))
    terms, table, by_row, settings, evidence = read_call(formula, data, rest, names)
    terms.marks = terms.marks_in(table)
    job = Job(formula, terms, evidence, model_class(dist), settings, robust, of_params, questions)
    columns, group = _split(table, by if isinstance(by, list | tuple) else [by])
    rows = GroupedTable(table.owned(), by_row, group)
    batches = _in_batches(job, rows, group, executor)
    is_left = np.ones(len(rows.sizes), bool)
    for each in batches:
        is_left[each.groups] = False
    singles = _one_by_one(job, rows, np.flatnonzero(is_left), executor)
    return _gather(job, rows, columns.iloc[rows.first_rows], batches, singles)


def _in_batches(job: Job, rows: GroupedTable, group: Array, executor: Any) -> list[Answers]:
    """The answers of the easy groups, with their numbers among all the groups."""
    plan = group_batches.plan(job, rows, group)
    work = partial(group_batches.answer, job)
    found = _parallel.run(work, Shares(rows, plan), executor, "Fitting batches")
    pairs = zip(plan, found, strict=True)
    return [x._replace(groups=groups[x.groups]) for groups, x in pairs if x and len(x.groups)]


def _one_by_one(job: Job, rows: GroupedTable, groups: Array, executor: Any) -> dict[int, Outcome]:
    size = min(max(len(groups) // _SHARES, 1), _LARGEST_SHARE)
    shares = Shares(rows, [groups[at : at + size] for at in range(0, len(groups), size)])
    keep_fits = len(groups) <= _MOST_KEPT or not group_traits.is_repeatable(job.terms)
    found = _parallel.run(partial(job.run, keep_fits=keep_fits), shares, executor, "Fitting")
    return dict(zip(groups.tolist(), (each for share in found for each in share), strict=True))


def _limits(options: dict[str, Any], ci: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Take out the options of the estimates' limits, and give those of the parameters' too."""
    limits = {name: options.pop(name) for name in _LIMITS if name in options}
    if "rng" in limits:  # shared draws would depend on the order
        limits["rng"] = replicates.repeatable(limits["rng"])
    unused = {name: None for name, methods in ONLY_WITH.items() if ci not in methods}
    of_params = {**limits, **unused, "method": ci}
    for each in limits, of_params:
        make_request(each)
    return limits, of_params


def _gather(
    job: Job,
    rows: GroupedTable,
    labels: pd.DataFrame,
    batches: list[Answers],
    singles: dict[int, Outcome],
) -> GroupFits:
    errors = [each.error for each in singles.values()]
    mistakes = [error for error in errors if type(error) is ValueError]
    if mistakes and all(errors) and not batches:  # not the data's fault, but the call's
        raise mistakes[0]
    keys = labels.iloc[:, 0] if labels.shape[1] == 1 else labels.itertuples(index=False, name=None)
    failed = {number for number, each in singles.items() if not each.is_fitted}
    numbers = {key: number for number, key in enumerate(keys) if number not in failed}
    made = {number: each.res for number, each in singles.items() if each.res is not None}
    fits = _FitsOnDemand(job, rows, numbers, made)
    return GroupFits(fits, _table(labels, batches, singles), len(failed))


def _table(
    labels: pd.DataFrame, batches: list[Answers], singles: dict[int, Outcome]
) -> pd.DataFrame:
    parts = [_batch_columns(each) for each in batches]
    if singles:
        rows = [[number, *row] for number, each in singles.items() for row in each.rows]
        columns = np.array(rows, object).reshape(len(rows), 1 + len(COLUMNS)).T
        parts.append(dict(zip(["group", *COLUMNS], columns, strict=True)))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found.update({name: found[name].astype(float) for name in (*NUMBERS, "nobs")})
    if (found["nobs"] == np.floor(found["nobs"])).all():
        found["nobs"] = found["nobs"].astype(np.int64)
    group = found.pop("group").astype(int)
    order = group.argsort(kind="stable")
    labels = labels.iloc[group[order]].rename(columns={x: f"{x} (group)" for x in COLUMNS})
    answers = pd.DataFrame({name: found[name][order] for name in COLUMNS})
    return pd.concat([labels.reset_index(drop=True), answers], axis=1)


def _batch_columns(batch: Answers) -> dict[str, Array]:
    n_groups, each = batch.numbers.shape[:2]
    blank = np.full(n_groups * each, "", object)
    return {
        "group": batch.groups.repeat(each),
        "term": np.tile(np.array(batch.terms, object), n_groups),
        **dict(zip(NUMBERS, batch.numbers.reshape(-1, len(NUMBERS)).T, strict=True)),
        "method": np.tile(np.array(batch.methods, object), n_groups),
        "nobs": batch.nobs.repeat(each),
        "reason": blank,
        "warnings": blank,
    }


def _split(table: Table, by: Any) -> tuple[pd.DataFrame, Array]:
    """Each row's labels, and the number of its group."""
    given = [table.option(x, "by") if np.ndim(x) else table.column(x) for x in by]
    if any(x.ndim != 1 for x in given):
        raise ValueError("by= takes a column, or a list of them.")
    names = [x.name or f"group{at + 1}" for at, x in enumerate(given)]
    names = [f"{x}{at + 1}" if names.count(x) > 1 else x for at, x in enumerate(names)]
    columns = pd.DataFrame({name: x.array for name, x in zip(names, given, strict=True)})
    if columns.empty:
        raise ValueError("There are no groups: by= needs a column, and the data need rows.")
    return columns, columns.groupby(list(columns), dropna=False, observed=True).ngroup().to_numpy()
