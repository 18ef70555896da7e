"""Quantities given survival to some age, and means of values that are clipped to limits.

With S the survival function, H = -log S the cumulative hazard, and a the age (``given``)::

    S(t | Y > a)      = exp(-(H(t) - H(a)))
    quantile p        = the t at which H(t) - H(a) = -log(1 - p)
    clipped mean      = E[min(max(Y, left), right) | Y > a]

Probabilities are kept in logs, because S(a) may underflow.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions.averages import mean_within
from ..._core.distributions.probabilities import inside, log_sudden_rate, log_tails, probit, split
from ..._core.distributions.protocol import Distribution, Predictors, of_distribution
from ..._core.quantity import IDENTITY, PROBIT, Link, Quantities, between
from . import catalogue

_LEAST_LOG = -700.0  # about the least log of a probability that does not underflow
_RARE = -40.0  # a probability with a log below this equals its cumulative hazard to the last digit


class Conditions(NamedTuple):
    """For each row, the age reached and the limits that clip Y. An absent one is infinite."""

    given: Array
    left: Array
    right: Array

    @classmethod
    def none(cls, size: int) -> Conditions:
        return cls(np.full(size, -np.inf), np.full(size, -np.inf), np.full(size, np.inf))

    def take(self, at: Array) -> Conditions:
        return Conditions(*(each[at] for each in self))


def _link_from_log_hazard(sign: float) -> Link:
    """The link from ``sign * log H`` to F(t) if the sign is 1, and to S(t) if it is -1."""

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
    sign = -1.0 if above else 1.0
    t = np.maximum(t, given)

    def log_hazard_since(each: Distribution, at: Array) -> Array:
        _, failed, survived = split(each, given[at], t[at])
        reached = np.logaddexp(failed, survived)
        failed, survived = failed - reached, survived - reached
        hazard = np.where(failed < survived, -np.log1p(-np.exp(failed)), -survived)
        found = np.where(failed < _RARE, failed, np.log(hazard))
        # If H(a) overflows, failure is immediate, so it is certain by any t after a.
        found = np.where(log_sudden_rate(each, given[at]) == np.inf, np.inf, found)
        return sign * np.where(t[at] == given[at], -np.inf, found)

    def constraint(at: int, value: float) -> Quantities:
        return _excess_of_z(rows, at, given[at], t[at], np.exp(sign * value), -sign)

    found = of_distribution(
        rows,
        log_hazard_since,
        _link_from_log_hazard(sign),
        constraint=constraint if _may_be_flat(rows) else None,
    )
    return catalogue.before_threshold(found, rows, np.where(t == given, 0, t), -sign)


def quantile(rows: Predictors, p: Array, given: Array) -> Quantities:
    """Quantiles among survivors. The working scale is the log of the remaining life."""
    start, end = np.maximum(given, rows.transform.floor), np.full(len(p), np.inf)
    link = between(start, end)

    def log_remaining(each: Distribution, at: Array) -> Array:
        found = link.work(inside(each, start[at], end[at], p[at]), at)
        log_rate = log_sudden_rate(each, start[at])
        found = np.where(np.isnan(log_rate), found, np.log(-np.log1p(-p[at])) - log_rate)
        return np.select([p[at] == 0, p[at] == 1], [-np.inf, np.inf], found)

    def margin(each: Distribution, at: Array) -> Array:
        """The logit of the cured share of the survivors, less that of 1 - p.

        The quantile is infinite where this is 0 or more.
        """
        susceptible, logit = cast(tuple[Distribution, Array], each.never_fails())
        return logit - log_tails(susceptible, start[at])[1] + special.logit(p[at])

    def constraint(at: int, value: float) -> Quantities:
        t = link.report(np.array([value]), np.array([at]))
        return _excess_of_z(rows, at, given[at], t[0], hazard=-np.log1p(-p[at]))

    margins = [of_distribution(rows, margin, IDENTITY)] if catalogue.has_cure(rows) else []
    return of_distribution(
        rows,
        log_remaining,
        link,
        infinite_beyond=margins,
        constraint=constraint if _may_be_flat(rows) else None,
    )


def _may_be_flat(rows: Predictors) -> bool:
    """Whether F can be flat over an interval, as a spline's can.

    The quantiles of such a model can jump, so the profiler fixes them through a ``constraint``.
    """
    return catalogue.quantile(rows, np.array([0.5])).constraint is not None


def _excess_of_z(
    rows: Predictors, at: int, given: float, t: float, hazard: float, sign: float = 1.0
) -> Quantities:
    """``sign * (z(t) - z)`` for one row, where z solves ``H(z) = H(given) + hazard``.

    Here z(t) is the standardised t. The result is 0 when ``H(t) - H(given)`` equals ``hazard``, and
    it is nearly linear in theta even where F is flat between the age and t.
    """
    linear = rows.transform.to_linear(np.array([t]))

    def excess(each: Distribution, _: Array) -> Array:
        log_sf = np.maximum(log_tails(each, np.array([given]))[1] - hazard, _LEAST_LOG)
        return sign * (each.standardised(linear) - each.standard().quantile(np.exp(log_sf), True))

    return of_distribution(rows.take(np.array([at])), excess, IDENTITY)


def mean(rows: Predictors, conditions: Conditions) -> Quantities:
    """The mean of the clipped value among survivors.

    With (low, high) its range, the working scale is ``log(mean - low) - log(high - mean)``, without
    the term of an infinite end. Each distance is summed by itself, so that neither loses digits.
    """
    given, left, high = conditions
    given = np.maximum(given, rows.transform.floor)
    low = np.minimum(np.maximum(given, left), high)
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    has_age = (given > rows.transform.floor).any()
    margins = () if has_high.all() else catalogue.mean(rows).infinite_beyond
    # Any value stands for a range of one point. Beside a margin, infinity would not be certain.
    certain = 0.0 if margins else np.inf

    def working(each: Distribution, at: Array) -> Array:
        start, end = low[at], high[at]
        below = split(each, given[at], start)[1]
        _, within, above = split(each, start, end)
        reached = np.logaddexp(below, np.logaddexp(within, above))
        inner_mean = mean_within(each, start, end)
        log_width = np.log(end - start)
        from_low = _log_product(within, np.log(inner_mean - start))
        from_low = np.logaddexp(from_low, _log_product(above, log_width))
        from_high = _log_product(within, np.log(end - inner_mean))
        from_high = np.logaddexp(from_high, _log_product(below, log_width))
        found = np.where(has_low[at], from_low, reached)
        found = found - np.where(has_high[at], from_high, reached)
        if has_age:
            log_rate = log_sudden_rate(each, given[at])
            exponential = _exponential_mean(log_rate, start - given[at], end - start)
            found = np.where(np.isnan(log_rate), found, exponential)
        return np.select([start == end, has_low[at] | has_high[at]], [certain, found], inner_mean)

    infinite_beyond = [_only_for(~has_high, each) for each in margins]
    return of_distribution(rows, working, between(low, high), infinite_beyond=infinite_beyond)


def _only_for(chosen: Array, margin: Quantities) -> Quantities:
    """The margin of the chosen rows. For the rest it is infinitely far away."""
    return replace(
        margin, function=lambda eta, at: np.where(chosen[at], margin.function(eta, at), -np.inf)
    )


def _exponential_mean(log_rate: Array, wait: Array, width: Array) -> Array:
    """`mean` on its working scale, for an exponential life clipped to (wait, wait + width)."""
    rate = np.exp(log_rate)
    from_low = np.log(-np.expm1(-rate * width)) - log_rate - np.where(wait > 0, rate * wait, 0)
    return from_low - np.where(width < np.inf, np.log(width - np.exp(from_low)), 0)


def _log_product(log_probability: Array, log_distance: Array) -> Array:
    """The log of a probability times a distance, where 0 times infinity is 0."""
    return np.where(log_probability == -np.inf, -np.inf, log_probability + log_distance)


def mean_between(rows: Predictors, left: Array, right: Array) -> Quantities:
    """The truncated mean, ``E[Y | left < Y <= right]``."""
    left = np.maximum(left, rows.transform.floor)
    return of_distribution(rows, lambda each, at: mean_within(each, left[at], right[at]), IDENTITY)


def share_between(rows: Predictors, left: Array, right: Array) -> Quantities:
    """``P(left < Y <= right)``, whose working scale is the probit."""

    def normal_score(each: Distribution, at: Array) -> Array:
        below, within, above = split(each, left[at], right[at])
        return probit(within, np.logaddexp(below, above))

    return of_distribution(rows, normal_score, PROBIT)
