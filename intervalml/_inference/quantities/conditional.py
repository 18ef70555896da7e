"""Quantities of a unit that has reached some age, and of values that are clipped to limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions.averages import mean_within
from ..._core.distributions.probabilities import inside, log_sudden_rate, log_tails, probit, split
from ..._core.distributions.protocol import Distribution, Predictors, of_distribution
from ..._core.quantity import IDENTITY, PROBIT, Link, Quantities, between
from . import catalogue

_LEAST_LOG = -700.0  # of a probability that does not underflow
_RARE = -40.0  # below this log, a probability equals its cumulative hazard to the last digit


class Conditions(NamedTuple):
    """For each row: the age that it has reached, and the limits that clip it. Each may be open."""

    given: Array
    left: Array
    right: Array

    @classmethod
    def none(cls, size: int) -> Conditions:
        return cls(np.full(size, -np.inf), np.full(size, -np.inf), np.full(size, np.inf))

    def take(self, at: Array) -> Conditions:
        return Conditions(*(each[at] for each in self))


def _of_hazard(sign: float) -> Link:
    """The link of F(t) from the log of the cumulative hazard, or with -1 that of S(t)."""

    def report(x: Array, _: Array) -> Array:
        hazard = np.exp(sign * x)
        return -np.expm1(-hazard) if sign > 0 else np.exp(-hazard)

    return Link(
        report,
        lambda x, _: np.exp(sign * x - np.exp(sign * x)),
        lambda p, _: sign * np.log(-(np.log1p(-p) if sign > 0 else np.log(p))),
        (0.0, 1.0),
    )


def probability(rows: Predictors, t: Array, given: Array, above: bool) -> Quantities:
    """F(t) or S(t) among survivors, with one t and one age for each row."""
    sign, t = -1.0 if above else 1.0, np.maximum(t, given)

    def log_hazard_since(each: Distribution, at: Array) -> Array:
        _, failed, survived = split(each, given[at], t[at])
        reached = np.logaddexp(failed, survived)
        failed, survived = failed - reached, survived - reached
        hazard = np.where(failed < survived, -np.log1p(-np.exp(failed)), -survived)
        found = np.where(failed < _RARE, failed, np.log(hazard))
        # A sudden end is certain if the log tail overflows, unless no time has passed.
        found = np.where(log_sudden_rate(each, given[at]) == np.inf, np.inf, found)
        return sign * np.where(t[at] == given[at], -np.inf, found)

    def dual(at: int, level: float) -> Quantities:
        return _excess_of_z(rows, at, given[at], t[at], np.exp(sign * level), -sign)

    return of_distribution(
        rows, log_hazard_since, _of_hazard(sign), constraint=dual if _may_be_level(rows) else None
    )


def quantile(rows: Predictors, p: Array, given: Array) -> Quantities:
    """Its working scale is the log of the remaining life."""
    start, end = np.maximum(given, rows.transform.floor), np.full(len(p), np.inf)
    link = between(start, end)

    def log_remaining(each: Distribution, at: Array) -> Array:
        found = link.work(inside(each, start[at], end[at], p[at]), at)
        log_rate = log_sudden_rate(each, start[at])
        found = np.where(np.isnan(log_rate), found, np.log(-np.log1p(-p[at])) - log_rate)
        return np.select([p[at] == 0, p[at] == 1], [-np.inf, np.inf], found)

    def wall(each: Distribution, at: Array) -> Array:
        """The logit of the cured among the survivors, less that of 1 - p."""
        susceptible, logit = cast(tuple[Distribution, Array], each.never_fails())
        return logit - log_tails(susceptible, start[at])[1] + special.logit(p[at])

    def dual(at: int, level: float) -> Quantities:
        t = link.report(np.array([level]), np.array([at]))
        return _excess_of_z(rows, at, given[at], t[0], hazard=-np.log1p(-p[at]))

    infinite_beyond = [of_distribution(rows, wall, IDENTITY)] if catalogue.has_cure(rows) else []
    return of_distribution(
        rows,
        log_remaining,
        link,
        infinite_beyond=infinite_beyond,
        constraint=dual if _may_be_level(rows) else None,
    )


def _may_be_level(rows: Predictors) -> bool:
    """Whether F can have a level stretch, as a spline can. Its plain quantiles then have a dual."""
    return catalogue.quantile(rows, np.array([0.5])).constraint is not None


def _excess_of_z(
    rows: Predictors, at: int, given: float, t: float, hazard: float, sign: float = 1.0
) -> Quantities:
    """One row's standardised t, less the z at which ``H(z) = H(given) + hazard``, times a sign.

    It is nearly linear in theta, even where the distribution is level between the age and t.
    """
    linear = rows.transform.to_linear(np.array([t]))

    def excess(each: Distribution, _: Array) -> Array:
        log_sf = np.maximum(log_tails(each, np.array([given]))[1] - hazard, _LEAST_LOG)
        return sign * (each.standardised(linear) - each.standard().quantile(np.exp(log_sf), True))

    return of_distribution(rows.take(np.array([at])), excess, IDENTITY)


def mean(rows: Predictors, conditions: Conditions) -> Quantities:
    """The mean of the clipped value among survivors.

    Its distances from the two ends of its range are summed apart, so that neither loses its digits.
    """
    given, left, high = conditions
    given = np.maximum(given, rows.transform.floor)
    low = np.minimum(np.maximum(given, left), high)
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    has_age = (given > rows.transform.floor).any()

    def working(each: Distribution, at: Array) -> Array:
        start, end = low[at], high[at]
        below = split(each, given[at], start)[1]
        _, within, above = split(each, start, end)
        reached = np.logaddexp(below, np.logaddexp(within, above))
        middle, log_width = mean_within(each, start, end), np.log(end - start)
        from_low = np.logaddexp(_times(within, np.log(middle - start)), _times(above, log_width))
        from_high = np.logaddexp(_times(within, np.log(end - middle)), _times(below, log_width))
        found = np.where(has_low[at], from_low, reached) - np.where(
            has_high[at], from_high, reached
        )
        if has_age:
            log_rate = log_sudden_rate(each, given[at])
            sudden = _exponential_mean(log_rate, start - given[at], end - start)
            found = np.where(np.isnan(log_rate), found, sudden)
        return np.select([start == end, has_low[at] | has_high[at]], [np.inf, found], middle)

    infinite_beyond: Sequence[Quantities] = (
        () if has_high.any() else catalogue.mean(rows).infinite_beyond
    )
    return of_distribution(rows, working, between(low, high), infinite_beyond=infinite_beyond)


def _exponential_mean(log_rate: Array, wait: Array, width: Array) -> Array:
    """The working scale of `mean`, for an exponential life and limits that start after a wait."""
    rate = np.exp(log_rate)
    from_low = np.log(-np.expm1(-rate * width)) - log_rate - np.where(wait > 0, rate * wait, 0)
    return from_low - np.where(width < np.inf, np.log(width - np.exp(from_low)), 0)


def _times(log_probability: Array, log_distance: Array) -> Array:
    """What cannot happen adds nothing, however far away it is."""
    return np.where(log_probability == -np.inf, -np.inf, log_probability + log_distance)


def mean_between(rows: Predictors, left: Array, right: Array) -> Quantities:
    """The mean of the values that lie within the limits."""
    left = np.maximum(left, rows.transform.floor)
    return of_distribution(rows, lambda each, at: mean_within(each, left[at], right[at]), IDENTITY)


def share_between(rows: Predictors, left: Array, right: Array) -> Quantities:
    def score(each: Distribution, at: Array) -> Array:
        below, within, above = split(each, left[at], right[at])
        return probit(within, np.logaddexp(below, above))

    return of_distribution(rows, score, PROBIT)
