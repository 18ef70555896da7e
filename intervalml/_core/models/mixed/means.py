"""The mean of Y within an interval, where ``g(Y) = location + scale * (ratio * U + Z)``.

The density is itself an integral, so a mean from that would be a double integral. But given Z, g(Y)
is normal and the mean has a formula, which leaves one integral over Z. If the ratio is small, that
integrand has a cliff. A few points in U then do instead, at each of which Y is of the family.

Either rule is checked by finding the interval's probability, which is known from the tails.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ...._progress import tick
from ...arrays import Array
from ...distributions.averages import mean_within
from ...distributions.probabilities import split
from ..location_scale.distribution import LocationScale, lognormal_part, normal_part

_TOLERANCE = 1e-10  # This is relative. Limits take second differences of the result.
_SMALL_RATIO = 0.2  # Below this, ten Gauss-Hermite points in U meet that tolerance.
_POINTS, _WEIGHTS = (each[:, None] for each in special.roots_hermitenorm(10))
_LEFT_OUT = 1e-15  # The integral over Z leaves out this share at each end.
# The trapezoid rule meets the tolerance with a step of these shares of Z's sd, and of the ratio.
_STEPS = 0.22, 0.7
_MOST_POINTS = 1000  # A law whose tails need more is left to the double integral.
_ROWS = 200  # The points of so many rows fit the processor's cache.


def mean_of_mixture(
    typical: LocationScale, ratio: Array, lower: Array, upper: Array, log_within: Array
) -> Array:
    """``typical`` is the distribution at U = 0. The result is NaN where the check fails."""
    tick()
    typical = typical.map_arrays(lambda each: np.broadcast_to(each, lower.shape))
    ratio = np.broadcast_to(ratio, lower.shape)
    found = np.full(len(lower), np.nan)
    is_usable = np.isfinite(typical.location + ratio + log_within) & (lower < upper)
    for rule, is_chosen in (_over_u, ratio < _SMALL_RATIO), (_over_z, ratio >= _SMALL_RATIO):
        chosen = np.flatnonzero(is_chosen & is_usable)
        for at in (chosen[start : start + _ROWS] for start in range(0, len(chosen), _ROWS)):
            mass, moment = rule(typical.take(at), ratio[at], lower[at], upper[at])
            is_right = np.abs(np.log(mass) - log_within[at]) < _TOLERANCE
            found[at] = np.where(is_right, moment / mass, np.nan)
    return found


def _over_u(
    typical: LocationScale, ratio: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Each interval's probability, and the integral of Y over it."""
    at = np.tile(np.arange(len(ratio)), len(_POINTS))
    shifts = typical.shift + typical.scale * ratio * _POINTS
    each = replace(typical.take(at), shift=shifts.ravel()), lower[at], upper[at]
    masses = np.exp(split(*each)[1]).reshape(shifts.shape) * _WEIGHTS / _WEIGHTS.sum()
    return masses.sum(axis=0), (masses * mean_within(*each).reshape(shifts.shape)).sum(axis=0)


def _over_z(
    typical: LocationScale, ratio: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The same, by the trapezoid rule."""
    law, share = typical.family.law.at(typical.shape), np.full(len(ratio), _LEFT_OUT)
    first, last = law.ppf(share), law.isf(share)
    step = np.minimum(_STEPS[0] * np.sqrt(law.variance()), _STEPS[1] * ratio)
    count = np.max((last - first) / step)
    if law.has_corners or not count < _MOST_POINTS:
        return np.nan * ratio, np.nan * ratio
    z = np.linspace(first, last, int(count) + 2)
    step = (last - first) / (len(z) - 1)
    weights = step * np.exp(law.at(np.broadcast_to(typical.shape, z.shape)).density(z)[0])
    low, high = (
        (typical.standardised(typical.transform.to_linear(end)) - z) / ratio
        for end in (lower, upper)
    )
    masses = lognormal_part(low, high, np.zeros(1))
    location, sd = typical.location + typical.scale * z, typical.scale * ratio
    if typical.transform.positive:
        parts = weights * np.exp(location) * lognormal_part(low, high, sd)
    else:
        parts = weights * (location * masses + normal_part(low, high, sd))
    # A mean has a heavier tail than a probability, so its own ends are checked too.
    is_whole = (
        np.abs(parts[[0, -1]]).sum(axis=0) < _TOLERANCE * step * np.abs(parts).sum(axis=0) / 10
    )
    return (weights * masses).sum(axis=0), np.where(is_whole, parts.sum(axis=0), np.nan)
