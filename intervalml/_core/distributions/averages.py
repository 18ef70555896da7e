"""Means within intervals, by quadrature over the quantiles."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Array
from .probabilities import inside, log_tails, split
from .protocol import Distribution

# The tanh-sinh rule on (0, 1). It reaches 1e-300 at the end where a tail may be heavy.
_T = np.arange(-48, 27)[:, None] / 8
_NODES, _RESTS = (special.expit(sign * np.pi * np.sinh(_T)) for sign in (1, -1))
_WEIGHTS = np.pi / 8 * np.cosh(_T) * _NODES * _RESTS
_NEARLY_INFINITE = 1.2  # with no moment of this order, the rule misses some of the mean


def mean_within(distribution: Distribution, lower: Array, upper: Array) -> Array:
    """The mean of Y given that it lies in an interval, for each row."""
    found = distribution.closed_mean(lower, upper)
    if found is None:
        return _by_quadrature(distribution, lower, upper)
    rest = np.flatnonzero(~np.isfinite(found))
    if len(rest):
        found[rest] = _by_quadrature(distribution.take(rest), lower[rest], upper[rest])
    return np.clip(found, lower, upper)


def _by_quadrature(distribution: Distribution, lower: Array, upper: Array) -> Array:
    found = _average(distribution, lower, upper)
    if distribution.transform.positive:
        heavy = (upper == np.inf) & ~np.isfinite(distribution.moment(_NEARLY_INFINITE))
        if heavy.any():  # take what is below from the whole mean
            below, above = log_tails(distribution, lower)
            rest = np.exp(below) * _average(distribution, 0 * lower, lower)
            found = np.where(
                heavy,
                (distribution.moment(1) - np.where(lower > 0, rest, 0)) * np.exp(-above),
                found,
            )
    else:
        no_mean = np.isnan(distribution.moment(1)) & (np.isinf(lower) | np.isinf(upper))
        found = np.where(no_mean, lower + upper, found)
    return np.clip(found, lower, upper)


def _average(distribution: Distribution, lower: Array, upper: Array) -> Array:
    """In two parts that meet at the peak, where a density may have a corner."""
    peak = distribution.transform.from_linear(distribution.peak)
    half = inside(distribution, lower, upper, np.array(0.5))
    middle = np.where((lower < peak) & (peak < upper), peak, half)
    low = inside(distribution, lower, middle, _NODES, _RESTS)
    high = inside(distribution, middle, upper, _RESTS, _NODES)
    log_odds = split(distribution, lower, middle)[1] - split(distribution, middle, upper)[1]
    share = np.nan_to_num(special.expit(log_odds), nan=0.5)
    y = share * low + (1 - share) * high
    return (np.where(np.isfinite(y), y, 0) * _WEIGHTS).sum(axis=0)
