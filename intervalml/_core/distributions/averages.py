"""The mean of Y within an interval.

With f the density, F the distribution function and Q the quantile function::

    E[Y | a < Y <= b] = integral over (a, b] of y f(y) dy / (F(b) - F(a))
                      = integral over (0, 1) of Q(F(a) + u (F(b) - F(a))) du

A closed form is used where there is one. Otherwise the first integral is tried, by Gauss-Legendre
quadrature. The second is slower but surer, and takes the rows where the first is inaccurate.
"""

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
_NEARLY_INFINITE = 1.2  # if the moment of this order is infinite, the rule misses some of the mean

# The Gauss-Legendre rule on (0, 1), for the density on each side of its peak.
_POINTS, _MASSES = (each[:, None] for each in special.roots_sh_legendre(40))
_LEFT_OUT = 1e-24  # the share of an interval's probability that it may drop at each end
_TOLERANCE = 1e-8  # relative, of an interval's probability. The second integral does no better
_ROUNDING = 1e-15  # the relative error of a log tail


def mean_within(distribution: Distribution, lower: Array, upper: Array) -> Array:
    """The mean of Y given that it lies in an interval, for each row.

    It is NaN if the location has run away out of the interval. The limit then depends on the
    tail, and has to be extrapolated.
    """
    peak = distribution.peak
    found = distribution.closed_mean(lower, upper)
    found = np.full(len(lower), np.nan) if found is None else found
    for rule in _by_density, _by_quantiles:
        rest = np.flatnonzero(np.isnan(found) & np.isfinite(peak) & (lower < upper))
        if len(rest):
            found[rest] = rule(distribution.take(rest), lower[rest], upper[rest])
    end = distribution.transform.from_linear(peak)
    stays_in = (np.maximum(lower, distribution.transform.floor) == end) | (upper == end)
    found = np.where(np.isfinite(peak), found, np.where(stays_in, end, np.nan))
    return np.where(lower == upper, lower, np.clip(found, lower, upper))


def _by_density(distribution: Distribution, lower: Array, upper: Array) -> Array:
    """The mean by quadrature of the density, or NaN where that is inaccurate.

    It needs few quantiles, each of which may be a search. From the peak within the interval, the
    distance in ``g(Y)`` is ``width * sinh(s)``, and the rule is in s. The check is that the same
    rule finds the interval's probability, which is known from the tails.
    """
    transform = distribution.transform
    below, within, above = split(distribution, lower, upper)
    low, high = transform.to_linear(lower), transform.to_linear(upper)
    peak = np.clip(distribution.peak, low, high)
    centre = transform.from_linear(peak)
    log_height = distribution.log_density(peak)
    width = np.exp(within - log_height) / 2
    mass = moment = size = dropped = np.zeros(len(peak))
    for side, end, beyond in (-1, low, below), (1, high, above):
        is_cut = beyond < within + np.log(_LEFT_OUT)
        if is_cut.any():
            outer, inner = (np.where(is_cut, x, np.nan) for x in (_LEFT_OUT, 1))
            share, rest = (outer, inner) if side < 0 else (inner, outer)
            far = inside(distribution, lower, upper, share, rest)
            end = np.where(is_cut, transform.to_linear(far), end)
            dropped = dropped + np.where(is_cut, _LEFT_OUT * np.abs(far - centre), 0)
        reach = np.arcsinh(np.maximum(side * (end - peak), 0) / width)
        offset = side * width * np.sinh(reach * _POINTS)
        density = np.exp(distribution.log_density(peak + offset) - log_height)
        weights = _MASSES * reach * np.cosh(reach * _POINTS) * density / 2
        part = (weights * (centre * np.expm1(offset) if transform.positive else offset)).sum(axis=0)
        mass, moment, size = mass + weights.sum(axis=0), moment + part, size + np.abs(part)
    # A narrow interval's probability is a difference of tails, and has fewer digits than they do.
    nearer = np.logaddexp(within, np.minimum(below, above))
    rounding = _ROUNDING * (1 - nearer) * np.exp(nearer - within)
    is_accurate = (np.abs(mass - 1) < _TOLERANCE + rounding) & (dropped <= _TOLERANCE * size)
    found = np.where(is_accurate & np.isfinite(moment), centre + moment / mass, np.nan)
    # Far enough into a tail, all the probability lies within rounding of the nearer end.
    is_at_end = (log_height == -np.inf) | ((peak + width == peak) & (nearer - within < 1))
    return np.where(is_at_end, centre, found)


def _by_quantiles(distribution: Distribution, lower: Array, upper: Array) -> Array:
    found = _average(distribution, lower, upper)
    if not distribution.transform.positive:
        no_mean = np.isnan(distribution.moment(1)) & (np.isinf(lower) | np.isinf(upper))
        return np.where(no_mean, lower + upper, found)
    heavy = (upper == np.inf) & ~np.isfinite(distribution.moment(_NEARLY_INFINITE))
    if heavy.any():  # E[Y; Y > lower] = E[Y] - E[Y; Y <= lower]
        below, above = log_tails(distribution, lower)
        rest = np.where(lower > 0, np.exp(below) * _average(distribution, 0 * lower, lower), 0)
        found = np.where(heavy, (distribution.moment(1) - rest) * np.exp(-above), found)
    return found


def _average(distribution: Distribution, lower: Array, upper: Array) -> Array:
    """The mean of the quantiles, in two parts that meet at the peak, which may be a corner."""
    peak = distribution.transform.from_linear(distribution.peak)
    half = inside(distribution, lower, upper, np.array(0.5))
    middle = np.where((lower < peak) & (peak < upper), peak, half)
    low = inside(distribution, lower, middle, _NODES, _RESTS)
    high = inside(distribution, middle, upper, _RESTS, _NODES)
    log_odds = split(distribution, lower, middle)[1] - split(distribution, middle, upper)[1]
    share = np.nan_to_num(special.expit(log_odds), nan=0.5)
    y = share * low + (1 - share) * high
    return (np.where(np.isfinite(y), y, 0) * _WEIGHTS).sum(axis=0)
