"""Averages, contrasts and marginal effects: what setting a variable does to a quantity.

With q a quantity, x the covariates of the fitted rows and w their weights, which sum to 1::

    average             sum(w * q(x with some values set))
    average contrast    sum(w * q(x with some values set)) - sum(w * q(x with others)), or a ratio
    marginal effect     sum(w * (q(x + h) - q(x - h)) / (2 h))

`slopes` chooses each row's step h. All are `Quantities`, so every method of limits applies to them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.compact.algebra import row_width, sums_by
from .._core.distributions.protocol import Predictors
from .._core.quantity import Quantities
from .._core.rows import Covariates
from .._errors import warn
from .._input.fitted_rows import FittedRows, Level
from .._input.model_data import ModelData
from .._input.observations.patterns import patterns
from .._input.tables.table import Table
from .._progress import progress
from . import slopes
from .analysis import Combined
from .fit import Fit
from .limits import estimates
from .limits.profiler import Profiler
from .limits.request import Request
from .limits.wald import delta
from .quantities import conditional, questions
from .quantities.asking import Question
from .quantities.conditional import Conditions
from .quantities.contrasts import Averages, Contrasts, OfTotals, Total, average, contrast

# Makes some quantities for each row, with those of one row together.
Build = Callable[[Predictors, Conditions], Quantities]
_CELLS = 500_000  # About so many entries of designs are held at once, for a factor's margins.


class Margin(NamedTuple):
    """One or more margins. Their contrasts hold designs, so they are made on demand."""

    labels: list[str]
    make: Callable[[], Contrasts]


MARGINS: dict[str, Build] = {
    "latent": lambda rows, _: questions.ask("mean", rows, np.zeros(1), Conditions.none(len(rows))),
    "observed": lambda rows, x: questions.ask("mean", rows, np.zeros(1), x),
    "truncated": lambda rows, x: conditional.mean_between(rows, x.left, x.right),
    "prob": lambda rows, x: conditional.share_between(rows, x.left, x.right),
}


def estimate(combined: Combined, contrasts: Contrasts, request: Request) -> estimates.Estimates:
    """Estimates and limits of contrasts. There are no limits where a side may be infinite."""
    method = request.method or combined.default_method
    with np.errstate(all="ignore"):
        by_likelihood = method in ("profile", "adjusted", "calibrated")
        is_difference = contrasts.operation == "difference"
        unbounded = (
            by_likelihood and is_difference and _may_be_infinite(combined, contrasts, request)
        )
    found = estimates.estimate(
        combined, contrasts, Request(method="wald") if unbounded else request
    )
    if is_difference and not unbounded and np.isfinite(found.table[:, 0]).all():
        return found  # Its sides are then finite too.
    with np.errstate(all="ignore"):
        every = np.arange(len(contrasts))
        sides = [total.value(combined.theta[None], every) for total in contrasts.totals]
    if unbounded or np.isinf(sides).any():
        warn(
            "A side of the contrast is infinite or may be, under a heavy tail or among the cured, "
            "so it has no limits. Contrast a restricted mean, a probability or a lower quantile."
        )
    if unbounded:
        found.table[:, 2:] = -np.inf, np.inf
    found.table[~np.isfinite(sides).all(axis=0)] = np.nan
    return found._replace(method=method)


def estimate_averages(combined: Combined, whole: Total, request: Request) -> estimates.Estimates:
    """An average is infinite if any row's quantity is, and no search can start or end there."""
    method, found = request.method or combined.default_method, average(whole, len(combined.theta))
    by_likelihood = method in ("profile", "adjusted", "calibrated") and request.side != "lower"
    with np.errstate(all="ignore"):
        is_infinite = np.isinf(whole.value(combined.theta[None], np.arange(len(found)))).any()
        if not (is_infinite or (by_likelihood and _lacks_upper_limit(combined, found, request))):
            return estimates.estimate(combined, found, request)
    if len(found) > 1:
        singles = (whole._replace(members=members[None]) for members in whole.members)
        return estimates.stacked([estimate_averages(combined, x, request) for x in singles])
    if is_infinite:
        (limit,) = whole.limit(combined.runaway)  # Where a term runs away, it may have none.
        warn(
            "The average is infinite, under a heavy tail or among the cured, so it has no limits. "
            "Average a restricted mean, a probability or a lower quantile."
        )
        return estimates.Estimates(np.array([[limit, np.nan, found.low[0], np.inf]]), method, {})
    if request.side == "two-sided":
        lower = replace(request, side="lower", alpha=request.alpha / 2)
        return estimates.estimate(combined, found, lower)
    wald = estimates.estimate(combined, found, Request(method="wald"))
    wald.table[:, 2:] = found.low[0], np.inf
    return wald._replace(method=method)


def _lacks_upper_limit(combined: Combined, averages: Averages, request: Request) -> bool:
    """An average of positive quantities has none if one row has none. The likeliest is tried."""
    if _may_be_infinite(combined, averages, request):
        return True
    ((parts, members, _),) = averages.totals
    is_open = np.isfinite(averages.low) & np.isinf(averages.high)
    if not is_open.any():
        return False
    value, se = delta(parts, combined.theta, combined.covariance, combined.free)
    rows, root = members[is_open], request.roots[1]
    likeliest = rows[np.arange(len(rows)), np.nan_to_num(value + root * se)[rows].argmax(axis=1)]
    likeliest = likeliest[se[likeliest] > 0]
    limits = Profiler.of(combined).limits(parts, likeliest, np.full(len(likeliest), root), True)
    return bool((parts.report(limits, likeliest) == np.inf).any())


def _may_be_infinite(combined: Combined, quantities: OfTotals, request: Request) -> bool:
    """Whether any of their sums is infinite anywhere in the confidence region."""
    root = np.array([max(map(abs, request.roots.values()))])
    for parts, members, _ in quantities.totals:
        end = np.full(1, parts.infinite_sign * np.inf)
        if np.isfinite(parts.link.report(end, np.zeros(1, int))):
            continue  # Beyond its margins it is a probability or a hazard of 0.
        for margin in parts.infinite_beyond:
            every = np.unique(members)
            value, gradient, _ = margin.derivatives(combined.theta[None], every, False)
            nearest = np.array([np.nan_to_num(value, nan=-np.inf).argmax()])
            if value[nearest] == np.inf:
                return True
            can_move = gradient[nearest].any()
            if can_move and Profiler.of(combined).limits(margin, every[nearest], root) >= 0:
                return True
    return False


def total(
    fit: Fit, build: Build, covariates: Covariates, conditions: Conditions, weights: Array
) -> Total:
    """A weighted sum over rows. Identical rows are evaluated once."""
    codes, first = patterns(*covariates, *conditions)
    parts = build(fit.predictors(covariates.take(first)), conditions.take(first))
    members = np.arange(len(parts)).reshape(len(first), -1).T
    return Total(parts, members, np.bincount(codes, weights))


@dataclass(frozen=True)
class Averaging:
    """A question that is put to every fitted row."""

    fit: Fit
    fitted: FittedRows
    question: Question
    conditions: Conditions

    @classmethod
    def of(cls, fit: Fit, data: ModelData, question: Question) -> Averaging:
        fitted = FittedRows.of(data)
        conditions = question.conditions(data.observations.door).take(fitted.positions)
        return cls(fit, fitted, question, conditions)

    def total(self, settings: Table, at: int) -> Total:
        """The mean of the answers, with the variables set as in one row of a table."""
        values = {name: settings.column(name).iloc[at] for name in settings.names}
        covariates = self.fitted.changed(values) if values else self.fitted.rows.covariates
        return total(self.fit, self.question.build, covariates, self.conditions, self.fitted.shares)

    def estimate(
        self, combined: Combined, settings: Table, request: Request
    ) -> estimates.Estimates:
        """For each row of the settings, and within it each argument."""
        rows = progress(range(len(settings)), "Averaging")
        totals = (self.total(settings, at) for at in rows)
        return estimates.stacked([estimate_averages(combined, each, request) for each in totals])


@dataclass(frozen=True)
class Margins:
    """A slope for each numeric variable, and a change from the reference for each factor level."""

    fit: Fit
    fitted: FittedRows
    build: Build
    conditions: Conditions
    at_means: bool
    dummy: bool

    def each(self, variables: list[Any], request: Request) -> Iterator[Margin]:
        """Wald's limits are found for many levels at once. Other methods take one at a time."""
        needed = self.fitted.variables if self.at_means else variables
        levels = {name: self.fitted.levels(name, self.dummy) for name in needed}
        numbers = [name for name, found in levels.items() if found is None] * self.at_means
        base = {x: self.fitted.from_amounts(x, self._mean(x))[0] for x in numbers}
        for name in variables:
            if (found := levels[name]) is None:
                yield Margin([str(name)], self._slope(name, base))
                continue
            reference, *others = found
            alike = patterns(self.fitted.shares > 0, *self.fitted.all_but(name), *self.conditions)
            change = partial(self._change, name, base, alike, reference)
            width = row_width(self.fitted.rows.exog)
            most = max(_CELLS // (len(alike[1]) * max(width, 10)), 1)
            step = most if request.method in ("wald", "wald-linear") else 1
            for some in (others[at : at + step] for at in range(0, len(others), step)):
                labels = [f"{x.of}[T.{x.label}]" if x.label else str(name) for x in some]
                yield Margin(labels, partial(change, some))

    def _mean(self, name: Any) -> Array:
        """The weighted mean of a variable, repeated for each row."""
        amounts = self.fitted.amounts(name)
        known = ~np.isnan(amounts)
        mean = np.average(amounts[known], weights=self.fitted.shares[known])
        return np.full(len(amounts), mean)

    def _totals(self, covariates: Covariates, rows: Array, weights: Array) -> Total:
        """The weighted mean over some rows, for each of their copies in the covariates."""
        size = len(covariates.exog) // len(rows)
        conditions = self.conditions.take(np.tile(rows, size))
        if self.at_means:
            if any((each != each[0]).any() for each in self.conditions):
                raise ValueError('The limits differ by row, so at="mean" needs left= and right=.')
            copy = np.arange(size).repeat(len(rows))
            shares = np.tile(weights, size)
            covariates = Covariates._make(
                x if x is None else sums_by(copy, x * (shares[:, None] if x.ndim > 1 else shares))
                for x in covariates
            )
            conditions, weights = conditions.take(np.arange(size)), np.ones(1)
        parts = self.build(self.fit.predictors(covariates), conditions)
        return Total(parts, np.arange(len(parts)).reshape(size, -1), weights)

    def _change(
        self,
        name: Any,
        base: dict[Any, Any],
        alike: tuple[Array, Array],
        reference: Level,
        levels: list[Level],
    ) -> Contrasts:
        """From the reference to each level. Rows that are alike are evaluated once."""
        codes, first = alike
        weights = np.bincount(codes, self.fitted.shares)
        sides = (self.fitted.at_levels(first, name, each, base) for each in (levels, [reference]))
        return self._difference(*(self._totals(each, first, weights) for each in sides))

    def _difference(self, first: Total, second: Total) -> Contrasts:
        return contrast(first, second, len(self.fit.solution.theta))

    def _slope(self, name: Any, base: dict[Any, Any]) -> Callable[[], Contrasts]:
        here = self._mean(name) if self.at_means else self.fitted.amounts(name)
        path = slopes.Path(self.fitted, name, base)
        up, down, factor = slopes.difference(path, here, self.at_means)
        shares = self.fitted.shares

        def side(amounts: Array) -> Total:
            covariates = self.fitted.changed(path.at(amounts))
            if self.at_means:
                found = self._totals(covariates, np.arange(len(shares)), shares)
                return found._replace(weights=factor[:1])
            return total(self.fit, self.build, covariates, self.conditions, shares * factor)

        return lambda: self._difference(side(up), side(down))
