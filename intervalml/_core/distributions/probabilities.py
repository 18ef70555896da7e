"""Probabilities, quantiles and draws on the scale of Y, accurate far into both tails."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Array
from .protocol import Distribution

_UNDERFLOW = -700.0  # the log of a probability that is about to underflow
_SUDDEN = 1e6  # past this cumulative hazard, the hazard changes by a millionth in a remaining life
_NEWTON_STEPS = 8  # a log tail is nearly a line or a parabola so far out


def log_tails(distribution: Distribution, y: Array) -> tuple[Array, Array]:
    """The logs of the probabilities up to a value and above it."""
    value = distribution.transform.to_linear(y)
    return distribution.log_tail(value, False)[0], distribution.log_tail(value, True)[0]


def split(distribution: Distribution, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The logs of the probabilities below, in and above intervals."""
    below_lower, above_lower = log_tails(distribution, lower)
    below_upper, above_upper = log_tails(distribution, upper)
    is_high = above_lower < below_upper  # the nearer tail keeps the most digits
    near, far = (
        np.where(is_high, above_lower, below_upper),
        np.where(is_high, above_upper, below_lower),
    )
    within = np.where(near > far, near + np.log(-np.expm1(far - near)), -np.inf)
    if (parts := distribution.never_fails()) is not None:  # its tails level off, and would cancel
        susceptible, logit = parts
        own = split(susceptible, lower, upper)[1] + special.log_expit(-logit)
        within = np.where(upper == np.inf, within, own)
    return below_lower, within, above_upper


def quantile(distribution: Distribution, p: Array, above: bool = False) -> Array:
    """Of uniform numbers, these are draws."""
    return distribution.transform.from_linear(distribution.quantile(p, above))


def inside(
    distribution: Distribution, lower: Array, upper: Array, share: Array, rest: Array | None = None
) -> Array:
    """The value with a share of an interval's probability below it, and the rest above."""
    below, within, above = split(distribution, lower, upper)
    below = np.logaddexp(below, within + np.log(share))
    above = np.logaddexp(above, within + np.log(1 - share if rest is None else rest))
    # NaN spares each side the work of the other's rows.
    is_low = below < above
    found = np.where(
        is_low,
        distribution.quantile(np.exp(np.where(is_low, below, np.nan))),
        distribution.quantile(np.exp(np.where(is_low, np.nan, above)), above=True),
    )
    for is_above, wanted, end in (False, below, upper), (True, above, lower):
        point = np.broadcast_to(distribution.transform.to_linear(end), found.shape)
        far = (wanted < _UNDERFLOW) & (wanted > -np.inf) & np.isfinite(point)
        if far.any():
            found = np.where(far, _far_out(distribution, point, wanted, is_above), found)
        # Where even the log of the tail overflows, all of it lies at its start.
        sheer = (wanted == -np.inf) & (within == -np.inf) & np.isfinite(point + distribution.peak)
        found = np.where(sheer, point, found)
    return np.clip(distribution.transform.from_linear(found), lower, upper)


def at_score(distribution: Distribution, z: Array) -> Array:
    """The quantile that has one normal score (1), even where its probability underflows."""
    above, wanted = bool(z[0] > 0), special.log_ndtr(-np.abs(z))
    found = distribution.quantile(np.exp(np.maximum(wanted, _UNDERFLOW)), above)
    if wanted[0] < _UNDERFLOW:
        far = _far_out(distribution, found, wanted, above)
        found = np.where(np.isfinite(far), far, z * np.inf)
    return distribution.transform.from_linear(found)


def _far_out(distribution: Distribution, point: Array, wanted: Array, above: bool) -> Array:
    """The value of ``g(Y)`` that has a wanted log tail, by Newton's method from a point."""
    for _ in range(_NEWTON_STEPS):
        value, slope = distribution.log_tail(point, above)
        point = point + (wanted - value) / slope
    return point


def log_sudden_rate(distribution: Distribution, age: Array) -> Array:
    """The log hazard of Y, where it is so high that what life remains is exponential. Else NaN.

    There the remaining life is lost in the rounding of the age, and the log tail may overflow.
    """
    transform = distribution.transform
    value = transform.to_linear(age)
    log_sf, slope = distribution.log_tail(value, True)
    rate = np.where(log_sf == -np.inf, np.inf, -slope)
    sudden = (log_sf < -_SUDDEN) & np.isfinite(value + distribution.peak)
    if transform.positive:  # over so short a life, Y must be linear in its log too
        return np.where(sudden & (rate > _SUDDEN), np.log(rate) - value, np.nan)
    return np.where(sudden, np.log(rate), np.nan)


def probit(log_cdf: Array, log_sf: Array) -> Array:
    """The normal score of a probability, from the smaller of its two tails."""
    return np.where(log_cdf < log_sf, 1, -1) * special.ndtri_exp(np.minimum(log_cdf, log_sf))


def median(distribution: Distribution) -> Array:
    """Of ``g(Y)``. It is infinite or NaN for a row whose distribution has run away."""
    return distribution.quantile(np.full(1, 0.5))
