"""Each piece's log probability under ``log(Y - tau)``, with its derivatives by the threshold tau.

A piece ``(a, b]`` is the family's own piece between ``u = log(a - tau)`` and ``v = log(b - tau)``.
Once tau passes a, the piece is open below. An exact value has the Jacobian ``1 / (y - tau)``.

As tau moves, so do both ends. Moving them together is moving the location the other way, whose
derivatives the family gives. What is left is that u moves faster than v. With l the log
probability, D the log density at u, and j any of the family's linear predictors::

    A       = dl / du = -exp(D - l)
    dA / dj = A (dD / dj - dl / dj)
    dA / du = -A (dD / dlocation + A)

Where F rises from tau as a power below 1, as a Weibull's does with a shape below 1, l has a *cusp*
at ``tau = a``, and the maximum is often there. The search rounds it off, as it does a corner.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...arrays import Array
from ...likelihoods.chunks import LOCATION, Intervals, kind_masks
from ...model import Model
from ...rows import EXACT, INTERVAL, LEFT, RIGHT, UNKNOWN
from ...sums import Terms

ROUNDING = 1e-13  # A bound comes back from its log with a relative error below this.
_OPEN = 700.0  # An interval that is wider in logs is as good as open below, and would overflow.
_FAR = 36.0  # So many smoothing widths from a cusp, the smoothing is lost in rounding.


def shifted_terms(
    family: Model,
    pieces: Intervals,
    eta: Sequence[Array],
    threshold: Array,
    smoothing: Array | None,
    n_varied: int,
) -> Terms:
    """As in `RowModel`, with the threshold as the last linear predictor.

    ``pieces.y`` is the log of the first finite bound. ``smoothing`` is each piece's width of
    smoothing, on the scale of Y.
    """
    bound, kind = np.exp(pieces.y), pieces.kind
    has_lower = (kind == INTERVAL) | (kind == RIGHT)
    gap = bound - threshold
    if smoothing is None:  # A threshold may be given exactly on a bound.
        least = ROUNDING * bound
        gap = np.where(np.abs(gap) < least, np.where(has_lower, 0, least), gap)
    length = np.where(kind == INTERVAL, bound * np.expm1(pieces.width), 0)
    u, u_slope, u_curvature = _log_gap(gap, None if smoothing is None else smoothing * has_lower)
    v, v_slope, v_curvature = _log_gap(gap + length, None)
    is_plain = gap > (0 if smoothing is None else _FAR * smoothing)
    width = np.where(is_plain, np.log1p(length / gap), v - u)  # The first keeps more digits.

    is_open = has_lower & ~(np.where(kind == INTERVAL, width, pieces.y - u) < _OPEN)
    is_possible = (kind == RIGHT) | (kind == UNKNOWN) | ((v > -np.inf) & (width >= 0))
    kind = np.where(is_open, np.where(kind == INTERVAL, LEFT, UNKNOWN), kind)
    kind = np.where(is_possible, kind, UNKNOWN)
    shape = np.broadcast_shapes(kind.shape, eta[LOCATION].shape)
    kind, y, width = (
        np.broadcast_to(each, shape)
        for each in (kind, np.where(kind == LEFT, v, u), np.where(kind == EXACT, 1 / gap, width))
    )
    terms = family.terms(Intervals(y, width, kind, kind_masks(kind)), eta, n_varied)
    terms = terms.zeroed(kind == UNKNOWN)
    found = terms._replace(value=np.where(is_possible, terms.value, -np.inf))
    if n_varied <= 1:
        return found

    # The whole piece moves with v, or with u if it is open above.
    slope, curvature = (
        np.select([kind == UNKNOWN, kind == RIGHT], [0, of_u], of_v)
        for of_u, of_v in ((u_slope, v_slope), (u_curvature, v_curvature))
    )
    by_shift = -terms.first[LOCATION] - (kind == EXACT)
    first = by_shift * slope
    and_others = [-row[LOCATION] * slope for row in terms.second]
    twice = terms.second[LOCATION][LOCATION] * slope**2 + by_shift * curvature
    if (is_interval := kind == INTERVAL).any():
        density = _log_density(family, y, eta, is_interval)
        by_lower = np.where(is_interval, -np.exp(density.value - terms.value), 0)
        density = density.zeroed(by_lower == 0)  # Far in a tail its derivatives may overflow.
        faster = np.where(is_interval, u_slope - v_slope, 0)
        own = by_lower * faster
        crossed = [own * (x - of_l) for x, of_l in zip(density.first, terms.first, strict=True)]
        first = first + own
        and_others = [x + extra for x, extra in zip(and_others, crossed, strict=True)]
        twice = twice - 2 * slope * crossed[LOCATION]
        twice -= own * (faster * density.first[LOCATION] + own)
        twice += by_lower * np.where(is_interval, u_curvature - v_curvature, 0)
    return found.extended(first, [*and_others, twice])


def _log_density(family: Model, u: Array, eta: Sequence[Array], chosen: Array) -> Terms:
    """The terms of the density of ``log(Y - tau)`` at u, in the chosen pieces."""
    kind = np.where(chosen, EXACT, UNKNOWN)
    return family.terms(Intervals(u, np.ones(u.shape), kind, kind_masks(kind)), eta)


def _log_gap(gap: Array, smoothing: Array | None) -> tuple[Array, Array, Array]:
    """``log max(gap, 0)`` with two derivatives by tau, where the gap is a bound less tau.

    Smoothing over a width w puts ``w log(1 + exp(gap / w))`` in the place of that maximum.
    """
    log, slope, curvature = np.log(np.maximum(gap, 0)), -1 / gap, -1 / gap**2
    if smoothing is None:
        return log, slope, curvature
    x = gap / smoothing
    is_near = (smoothing > 0) & (x < _FAR)
    soft = np.logaddexp(0, np.maximum(x, -_FAR))
    share = special.expit(np.maximum(x, -_FAR))
    rate = share / soft
    return (
        np.where(is_near, np.log(smoothing * soft) + np.minimum(x + _FAR, 0), log),
        np.where(is_near, -rate / smoothing, slope),
        np.where(is_near, rate * (1 - share - rate) / smoothing**2, curvature),
    )
