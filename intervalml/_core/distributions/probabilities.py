"""Probabilities, quantiles and draws on the scale of Y, accurate far into both tails.

Probabilities are kept in logs. That of an interval is taken from the nearer tail. With F the
distribution function, and likewise with 1 - F in the upper tail::

    log P(a < Y <= b) = log F(b) + log(1 - exp(log F(a) - log F(b)))
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Array
from .protocol import Distribution

_UNDERFLOW = -700.0  # the log of a probability that is about to underflow
_SUDDEN = 1e6  # past this cumulative hazard, the hazard changes by a millionth in a remaining life
_NEWTON_STEPS = 8  # enough, because far out a log tail is nearly a line or a parabola


def log_tails(distribution: Distribution, y: Array) -> tuple[Array, Array]:
    """The logs of the probabilities up to a value and above it."""
    return distribution.log_tails(distribution.transform.to_linear(y))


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
    # With a cured share, the upper tail is nearly flat far out, so its differences would cancel.
    if (parts := distribution.never_fails()) is not None:
        susceptible, logit = parts
        own = split(susceptible, lower, upper)[1] + special.log_expit(-logit)
        within = np.where(upper == np.inf, within, own)
    return below_lower, within, above_upper


def quantile(distribution: Distribution, p: Array, above: bool = False) -> Array:
    """Quantiles of Y. Those of uniform numbers are random draws."""
    return distribution.transform.from_linear(distribution.quantile(p, above))


def inside(
    distribution: Distribution, lower: Array, upper: Array, share: Array, rest: Array | None = None
) -> Array:
    """The value with a share of an interval's probability below it, and the rest above."""
    below, within, above = split(distribution, lower, upper)
    below = np.logaddexp(below, within + np.log(share))
    above = np.logaddexp(above, within + np.log(1 - share if rest is None else rest))
    # Invert the smaller tail. Each call gets NaN in the other's rows, which saves it their work.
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
        # Where even the log of the tail overflows, all its probability lies at the nearer end.
        at_end = (wanted == -np.inf) & (within == -np.inf) & np.isfinite(point + distribution.peak)
        found = np.where(at_end, point, found)
    return np.clip(distribution.transform.from_linear(found), lower, upper)


def at_score(distribution: Distribution, z: Array) -> Array:
    """The quantile with the normal score z, of shape (1,), even if its probability underflows."""
    above = bool(z[0] > 0)
    wanted = special.log_ndtr(-np.abs(z))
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
    """The log hazard of Y at ages so high that the remaining life is exponential, else NaN.

    At such an age the remaining life is lost in the rounding of the age, and the log tail may
    overflow.
    """
    value = distribution.transform.to_linear(age)
    log_sf, slope = distribution.log_tail(value, True)
    rate = np.where(log_sf == -np.inf, np.inf, -slope)
    sudden = (log_sf < -_SUDDEN) & np.isfinite(value + distribution.peak)
    if distribution.transform.positive:  # the life must also be so short that log Y is linear
        return np.where(sudden & (rate > _SUDDEN), np.log(rate) - value, np.nan)
    return np.where(sudden, np.log(rate), np.nan)


def probit(log_cdf: Array, log_sf: Array) -> Array:
    """The normal score of a probability, from the smaller of its two tails."""
    return np.where(log_cdf < log_sf, 1, -1) * special.ndtri_exp(np.minimum(log_cdf, log_sf))


def median(distribution: Distribution) -> Array:
    """The median of ``g(Y)``. It is infinite or NaN for a row whose location has run away."""
    return distribution.quantile(np.full(1, 0.5))
