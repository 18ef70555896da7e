"""Means within intervals, by a formula, or by quadrature of the density or of the quantiles."""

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

# Gauss's rule on (0, 1), for the density on each side of its peak.
_POINTS, _MASSES = (each[:, None] / 2 for each in special.roots_legendre(40))
_POINTS = _POINTS + 0.5
_LEFT_OUT = 1e-24  # the share of an interval's probability that it may drop at each end
_TOLERANCE = 1e-8  # of the probability that it finds. The quantiles do no better
_ROUNDING = 1e-15  # the relative error of a log tail


def mean_within(distribution: Distribution, lower: Array, upper: Array) -> Array:
    """The mean of Y given that it lies in an interval, for each row.

    It is NaN if the distribution has run away out of the interval. Its limit then depends on the
    tail, and has to be approached.
    """
    transform, peak = distribution.transform, distribution.peak
    found = distribution.closed_mean(lower, upper)
    found = np.full(len(lower), np.nan) if found is None else found
    for rule in _by_density, _by_quantiles:
        rest = np.flatnonzero(np.isnan(found) & np.isfinite(peak) & (lower < upper))
        if len(rest):
            found[rest] = rule(distribution.take(rest), lower[rest], upper[rest])
    end = transform.from_linear(peak)
    stays_in = (np.maximum(lower, transform.floor) == end) | (upper == end)
    found = np.where(np.isfinite(peak), found, np.where(stays_in, end, np.nan))
    return np.where(lower == upper, lower, np.clip(found, lower, upper))


def _by_density(distribution: Distribution, lower: Array, upper: Array) -> Array:
    """This needs few quantiles, each of which may be a search. It is NaN where it is not exact.

    From the highest point outwards, the distance in ``g(Y)`` is ``width * sinh(s)``, and the rule
    is in s. The check is that it finds the interval's probability, which the tails give too.
    """
    transform = distribution.transform
    below, within, above = split(distribution, lower, upper)
    low, high = transform.to_linear(lower), transform.to_linear(upper)
    top = np.clip(distribution.peak, low, high)
    centre, log_top = transform.from_linear(top), distribution.log_density(top)
    width = np.exp(within - log_top) / 2
    mass = moment = spread = dropped = np.zeros(len(top))
    for side, end, beyond in (-1, low, below), (1, high, above):
        is_cut = beyond < within + np.log(_LEFT_OUT)
        if is_cut.any():
            outer, inner = (np.where(is_cut, x, np.nan) for x in (_LEFT_OUT, 1))
            share, rest = (outer, inner) if side < 0 else (inner, outer)
            far = inside(distribution, lower, upper, share, rest)
            end = np.where(is_cut, transform.to_linear(far), end)
            dropped = dropped + np.where(is_cut, _LEFT_OUT * np.abs(far - centre), 0)
        reach = np.arcsinh(np.maximum(side * (end - top), 0) / width)
        offset = side * width * np.sinh(reach * _POINTS)
        density = np.exp(distribution.log_density(top + offset) - log_top)
        weights = _MASSES * reach * np.cosh(reach * _POINTS) * density / 2
        part = (weights * (centre * np.expm1(offset) if transform.positive else offset)).sum(axis=0)
        mass, moment, spread = mass + weights.sum(axis=0), moment + part, spread + np.abs(part)
    # A narrow interval's probability is a difference of tails, and has fewer digits than they do.
    nearer = np.logaddexp(within, np.minimum(below, above))
    rounding = _ROUNDING * (1 - nearer) * np.exp(nearer - within)
    is_exact = (np.abs(mass - 1) < _TOLERANCE + rounding) & (dropped <= _TOLERANCE * spread)
    found = np.where(is_exact & np.isfinite(moment), centre + moment / mass, np.nan)
    # So far out, the whole probability lies within rounding of the nearer end.
    is_sheer = (log_top == -np.inf) | ((top + width == top) & (nearer - within < 1))
    return np.where(is_sheer, centre, found)


def _by_quantiles(distribution: Distribution, lower: Array, upper: Array) -> Array:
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
