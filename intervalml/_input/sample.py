"""Checked observations: the rows that the core needs, and what users know them by."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._core.rows import Rows, kinds
from .._core.terms import UNKNOWN
from .._errors import DataError, check_choice
from .ranges import Studies
from .responses import Bounds
from .table import Table, take_rows


class Support(NamedTuple):
    """The values that a family allows."""

    positive: bool
    zero: bool  # an exact 0 has a finite, positive density


class Covariates(NamedTuple):
    exog: Array
    exog_scale: Array | None = None
    offset: Array | None = None


@dataclass(frozen=True)
class Options:
    """The options that give each row a value, as the caller gave them."""

    weights: Any = None
    sampling_weights: Any = None
    offset: Any = None
    truncation: Any = None
    exog_scale: Any = None
    missing: str = "drop"
    cluster: Any = None  # only with a formula, which takes it over

    @classmethod
    def split(cls, options: dict[str, Any], **defaults: Any) -> tuple[Options, dict[str, Any]]:
        """These options, and the rest."""
        own = {name: value for name, value in options.items() if name in cls.__dataclass_fields__}
        return cls(**{**defaults, **own}), {
            name: value for name, value in options.items() if name not in own
        }

    def _each(self, change: Callable[[Any, str], Any]) -> Options:
        names = "weights", "sampling_weights", "offset", "exog_scale"
        changed = {name: change(getattr(self, name), name) for name in names}
        if isinstance(self.truncation, tuple | list):
            changed["truncation"] = [change(end, "truncation") for end in self.truncation]
        return replace(self, **changed)

    def by_position(self, table: Table) -> Options:
        """With every array lined up with a table's rows, and every name known to be a column."""

        def line_up(value: Any, name: str) -> Any:
            found = None if value is None else table.option(value, name)
            return value if isinstance(value, str) else found

        return self._each(line_up)

    def take(self, rows: Array) -> Options:
        return self._each(lambda x, _: x if isinstance(x, str | None) else take_rows(x, rows))

    def read(self, table: Table) -> dict[str, Array]:
        check_choice("missing", self.missing, ["drop", "raise", "none"])
        if self.cluster is not None:
            raise TypeError(
                'Without a formula, use fit(cov_type="cluster", cov_kwds={"groups": g}).'
            )
        given = {name: getattr(self, name) for name in ("weights", "sampling_weights", "offset")}
        if self.truncation is not None:
            if not isinstance(self.truncation, tuple | list) or len(self.truncation) != 2:
                raise ValueError("truncation is a pair (lower, upper), with None for an open end.")
            given["entry"], given["exit"] = self.truncation
        values = {}
        for name, value in {**given, "exog_scale": self.exog_scale}.items():
            if value is not None:
                what = "truncation" if name in ("entry", "exit") else name
                values[name] = np.array(table.numbers(table.option(value, what), what))
                if name == "exog_scale":
                    values[name] = values[name].reshape(len(table), -1)
                elif values[name].ndim != 1:
                    raise DataError(f"{what} must have one number for each row.")
        return values


@dataclass(frozen=True)
class Sample:
    rows: Rows  # its weights are the counts times the sampling weights
    index: pd.Index
    counts: Array | None = None
    sampling_weights: Array | None = None
    clusters: Array | None = None
    n_missing: int = 0
    studies: Studies | None = None
    limits: Array | None = None  # n x 2: where each value would be censored, if that was stated
    table: Table | None = None  # the same rows of the data; a saved fit has none

    @property
    def door(self) -> Table:
        """What lines up an argument that is given after the fit."""
        return Table(None, self.index) if self.table is None else self.table


class Tally(NamedTuple):
    """What is known of the data after they have been removed."""

    kinds: list[float]  # observations by kind of censoring
    missing: int
    truncated: bool
    sampled: bool  # there are sampling weights
    clustered: bool
    studies: float  # observations that are whole studies, and so of no one kind

    @property
    def nobs(self) -> float:
        total = sum(self.kinds) + self.studies
        return int(total) if total == int(total) else total


def count(sample: Sample, positive: bool) -> Tally:
    rows, counts = sample.rows, sample.counts
    if sample.sampling_weights is not None:
        counts = (sample.sampling_weights > 0) * (1.0 if counts is None else counts)
    by_study = sample.studies is not None
    kind = np.full(len(rows), UNKNOWN + 1) if by_study else kinds(rows.lower, rows.upper, positive)
    *by_kind, studies = np.bincount(kind, counts, UNKNOWN + 2).tolist()
    return Tally(
        by_kind,
        sample.n_missing,
        rows.window is not None,
        sample.sampling_weights is not None,
        sample.clusters is not None,
        studies,
    )


def total(tallies: list[Tally]) -> Tally:
    by_kind = [sum(each) for each in zip(*(tally.kinds for tally in tallies), strict=True)]
    missing, studies = np.sum([(x.missing, x.studies) for x in tallies], axis=0).tolist()
    found = tallies[0]._replace(kinds=by_kind, missing=int(missing), studies=studies)
    if not found.nobs:
        raise no_rows(found.missing)
    return found


def find_complete(
    table: Table, bounds: Bounds, values: dict[str, Array], missing: dict[str, Array], policy: str
) -> Array:
    """One mask of the rows that have everything. ``missing`` has the covariates' own masks."""
    missing = {"The response": np.isnan(bounds.lower), **missing}
    for name, value in values.items():
        if name not in ("entry", "exit"):  # there, a blank is an open end
            absent: Any = np.isnan(value)
            missing[name] = absent if absent.ndim == 1 else absent.any(axis=1)
    incomplete = np.zeros(len(table), bool)
    for name, absent in missing.items():
        if policy != "drop":
            table.refuse(absent, f"{name} is missing", 'Pass missing="drop" to leave them out.')
        incomplete |= absent
    return ~incomplete


def take_bounds(bounds: Bounds, keep: Array) -> Bounds:
    arrays: dict[str, Any] = {
        name: x[keep] for name, x in vars(bounds).items() if isinstance(x, np.ndarray)
    }
    return replace(bounds, **arrays, studies=bounds.studies and bounds.studies.take(keep))


def make_sample(
    table: Table,
    bounds: Bounds,
    covariates: Covariates,
    values: dict[str, Array],
    support: Support,
    n_missing: int,
) -> Sample:
    """Check complete rows, and put them together."""
    studies = bounds.studies
    if studies is None:
        (lower, upper), unit, times = _check_bounds(table, bounds, support), None, None
    else:
        _check_studies(table, studies, values, support)
        lower, upper, unit, times = studies.intervals(0.0 if support.positive else -np.inf)
    for name in "weights", "sampling_weights":
        if name in values:
            bad = ~((values[name] >= 0) & (values[name] < np.inf))
            table.refuse(bad, f"{name} is negative or infinite", "Use 0 to leave a row out.")
    counts, sampling = values.get("weights"), values.get("sampling_weights")
    weights = counts if sampling is None else sampling if counts is None else counts * sampling
    exog, exog_scale, offset = covariates
    if "offset" in values:
        offset = values["offset"] if offset is None else offset + values["offset"]
    exog_scale = values.get("exog_scale", exog_scale)
    for name, value in ("The offset", offset), ("exog_scale", values.get("exog_scale")):
        if value is not None:
            check_finite(table, value, name)
    window = _window(table, bounds.entry, values, lower, upper, support)
    rows = Rows(lower, upper, exog, exog_scale, offset, weights, window, unit, times)
    return Sample(
        rows, table.index, counts, sampling, None, n_missing, studies, bounds.limits, table
    )


def check_finite(table: Table, values: Array, name: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        bad = ~finite.reshape(len(table), -1).all(axis=1)
        table.refuse(bad, f"{name} is infinite or not a number", "Correct or remove them.")


def _check_bounds(table: Table, bounds: Bounds, support: Support) -> tuple[Array, Array]:
    lower, upper = bounds.lower, bounds.upper
    table.refuse(
        lower > upper, "The lower bound is above the upper bound", "Swap or correct the bounds."
    )
    table.refuse(
        (lower == np.inf) | (upper == -np.inf),
        "The value is infinite",
        "Give the bound that it is known to pass, with the other end open.",
    )
    if support.positive:
        impossible = upper <= 0
        if support.zero:
            impossible &= (lower != 0) | (upper != 0)
        if not bounds.implied:
            impossible |= (lower < 0) & (lower > -np.inf)
        table.refuse(
            impossible,
            "This distribution is for positive values, but there is a value of 0 or less",
            "If it stands for a small value, give it as an interval from 0. Otherwise choose a "
            "distribution on the whole line, such as the normal.",
        )
    return lower, upper


def _check_studies(
    table: Table, studies: Studies, values: dict[str, Array], support: Support
) -> None:
    if "entry" in values or "exit" in values:
        raise ValueError("Ranges cannot be truncated.")
    if support.positive:
        zero = studies.values == 0
        allowed = (studies.step[:, None] > 0) | (support.zero & (studies.ranks == 1))
        table.refuse(
            ((studies.values < 0) | (zero & ~allowed)).any(axis=1),
            "This distribution is for positive values, but a statistic is 0 or less",
            "If a 0 was rounded, give the rounding as step=. Or choose another distribution.",
        )


def _window(
    table: Table,
    entry: Array | None,
    values: dict[str, Array],
    lower: Array,
    upper: Array,
    support: Support,
) -> Array | None:
    window = None
    if entry is not None or "entry" in values or "exit" in values:
        window = np.empty((len(table), 2))
        window[:, 0] = np.fmax(values.get("entry", -np.inf), -np.inf if entry is None else entry)
        window[:, 1] = np.fmin(values.get("exit", np.inf), np.inf)
        start, end = window.T
        start[np.isnan(start)] = -np.inf
        if support.positive:
            start[start <= 0] = -np.inf
        table.refuse(start >= end, "The truncation limits leave no room", "Correct the limits.")
        table.refuse(
            np.where(
                lower == upper, (upper < start) | (lower > end), (upper <= start) | (lower >= end)
            )
            | (support.positive & (end <= 0)),
            "The value lies outside its truncation limits",
            "Such a value could not have been seen: correct the value or the limits.",
        )
    return window


def no_rows(n_missing: int) -> DataError:
    why = f"{n_missing} have a missing value" if n_missing else "there are none with any weight"
    return DataError(f"No rows are left to fit: {why}. Check the data, the subset and the weights.")
