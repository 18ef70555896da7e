"""The range of a threshold and the starts of its search, from fits with the threshold fixed.

With the threshold fixed, the model is the plain one of the shifted rows. So its profile likelihood
is cheap to take on a grid, whose gaps to the rows' least upper bound fall by equal factors.

If that bound is an exact value, the profile may end in a *spike*: the density of the value grows
without limit as the threshold nears it (Smith and Naylor, 1987). The estimate is then the highest
local maximum, and the range ends at the *neck*, the last local minimum before the spike. A profile
with no local maximum keeps its whole range, and the search then ends at the top of it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...laws.family import Family
from ...laws.standard import Law
from ...likelihoods.data import Data
from ...model import Model
from ...outcomes import Collinear
from ...parameters import Basis, Landmarks
from ...rows import Rows
from ...search.highest import highest
from .block import NAME, Range, Threshold

# The grid is of s = -log(1 - threshold / bound). Its first step gives the slope at 0, and its last
# point leaves a gap of 1e-10 of the bound, of which rounding spares three digits.
_GRID = np.r_[0, 0.01, 0.15, 0.35, np.arange(0.6, 8, 0.5), np.arange(8.3, 23.1, 0.7)]
_TO_THE_BOUND = 1e-11  # A threshold that may reach the bound stops this share of it short.
_MOST_CUSPS = 12  # So many lower bounds join the grid. Among more, each cusp is slight.
_HOPELESS = 50.0  # No limit or second maximum lies beyond so great a loss, for rows of weight 1.
_NEAR = 8.0  # A point with less loss than this may lie on a branch of some quantity's profile.
_MOST_PEAKS, _MOST_OTHERS = 3, 5  # So many points of each kind become landmarks.
_COSTLY = 2000  # With more work than this, a fit starts from the one before it.
_FAR_DOWN = np.array([-600.0])  # This far down, a law's tail has its final form.
_SMOOTH = 100.0  # A density that rises from the threshold as a higher power has no cusp.


class _Point(NamedTuple):
    """The plain model's highest point, with the threshold fixed."""

    threshold: float
    loglike: float
    basis: Basis
    theta: Array


def shifted(data: Data, threshold: float) -> Data:
    """The rows of ``Y - threshold``."""
    return Data(data.shards.apply(_shifted_rows, threshold).keep(), data.penalties)


def _shifted_rows(rows: Rows, threshold: float) -> Rows:
    """A row with no weight may lie below the threshold, so it loses its upper bound."""
    window = None if rows.window is None else rows.window - threshold
    upper = np.where(_counts(rows), rows.upper - threshold, np.inf)
    return replace(rows, lower=rows.lower - threshold, upper=upper, window=window)


def tail_slope(law: Law) -> float:
    """The k for which F is proportional to ``(y - threshold) ** k``, at a scale of 1."""
    with np.errstate(all="ignore"):
        return float(law.density(_FAR_DOWN)[1][0])


def starts_level(family: Family) -> bool:
    """Whether the density at the threshold is positive and finite, as an exponential's is."""
    return not family.n_shape and tail_slope(family.law) == family.scale


def _least_upper_bound(rows: Rows) -> tuple[float, bool]:
    """That of the rows that have weight, and whether only intervals end on it."""
    lower, upper = (each[_counts(rows)] for each in rows.seen_bounds())
    bound = float(upper.min(initial=np.inf))
    return bound, not ((lower == bound) & (upper == bound)).any()


def _counts(rows: Rows) -> Array:
    """Whether each interval has any weight."""
    weights = rows.weights_or_ones
    return weights > 0 if rows.unit is None else weights[rows.unit] * rows.count > 0


def _lower_bounds(rows: Rows, bound: float) -> Array:
    """Those between 0 and the bound, with the starts of truncation windows."""
    is_sharp = rows.lower == rows.outer_bounds[0]  # A delay's slide rounds its cusp off.
    lower = np.r_[
        rows.lower[_counts(rows) & is_sharp], rows.window_ends[0][rows.weights_or_ones > 0]
    ]
    return np.unique(lower[(lower > 0) & (lower < bound)])


def explore(plain: Model, data: Data) -> Basis:
    """The basis of a model with a threshold, at its best start. ``plain`` is it without one."""
    bound, only_intervals = min(data.shards.map(_least_upper_bound))
    if bound == np.inf:  # Nothing has failed, which the search will report.
        range_ = Range(1.0, 0.5, 1.0, 0.0, False)
        return plain.choose_basis(data).with_block(Threshold.of(range_), np.eye(1), np.zeros(1))
    cusps = np.unique(np.concatenate(data.shards.map(_lower_bounds, bound)))
    if not plain.family.n_shape and tail_slope(plain.family.law) > _SMOOTH:
        cusps = cusps[:0]
    grid = -bound * np.expm1(-_GRID)
    reaches_bound = not only_intervals and starts_level(plain.family)
    if reaches_bound:
        grid[-1] = bound * (1 - _TO_THE_BOUND)
    with np.errstate(all="ignore"):
        points = _profile(plain, data, np.unique(np.r_[grid, cusps[-_MOST_CUSPS:]]))
    loglikes = np.nan_to_num([point.loglike for point in points], nan=-np.inf)
    is_peak = _is_peak(loglikes) if reaches_bound else np.r_[_is_peak(loglikes)[:-1], False]
    peaks = np.flatnonzero(is_peak) if is_peak.any() else np.array([len(points) - 1])
    last = len(points) - 1 if reaches_bound else peaks[-1] + int(loglikes[peaks[-1] :].argmin())
    peaks = peaks[np.argsort(-loglikes[peaks], kind="stable")][:_MOST_PEAKS]
    best, pole = points[peaks[0]], bound * (1 + reaches_bound)
    range_ = Range(bound, points[last].threshold, pole, best.threshold, bool(len(cusps)))
    basis = best.basis.with_block(Threshold.of(range_), np.eye(1), np.zeros(1))
    others = _other_landmarks(points[: last + 1], loglikes[: last + 1], peaks, cusps)

    def thetas(chosen: Array) -> Array:
        return np.reshape([_theta(points[at], basis) for at in chosen], (-1, len(basis.origin)))

    return replace(basis, landmarks=Landmarks(thetas(peaks), thetas(others)))


def _other_landmarks(points: list[_Point], loglikes: Array, peaks: Array, cusps: Array) -> Array:
    """Among the likely points: some that are evenly spread, and the highest on cusps."""
    near = np.setdiff1d(np.flatnonzero(loglikes > loglikes[peaks[0]] - _NEAR), peaks)
    spread = np.linspace(0, len(near) - 1, min(len(near), _MOST_OTHERS)).round().astype(int)
    on_cusps = near[np.isin([points[at].threshold for at in near], cusps)]
    on_cusps = on_cusps[np.argsort(-loglikes[on_cusps], kind="stable")][:_MOST_OTHERS]
    return np.union1d(near[spread], on_cusps)


def _is_peak(values: Array) -> Array:
    padded = np.r_[-np.inf, values, -np.inf]
    return (values > padded[:-2]) & (values >= padded[2:])


def _theta(point: _Point, basis: Basis) -> Array:
    params = point.basis.to_params(point.theta)
    return basis.to_theta(basis.inserted(NAME, params, np.full(1, point.threshold)))


def _profile(plain: Model, data: Data, thresholds: Array) -> list[_Point]:
    """At each threshold in turn, until the likelihood has fallen far below its highest."""
    hopeless = _HOPELESS * data.total_weight / data.n_rows
    points: list[_Point] = []
    start = None
    for threshold in thresholds.tolist():
        rows = shifted(data, threshold)
        try:
            likelihood = plain.likelihood(rows)
        except Collinear:  # A level whose rows all ended before the threshold now says nothing.
            if not points:
                raise
            likelihood = plain.likelihood(rows, points[-1].basis)
        end = highest(likelihood, start)
        points.append(_Point(threshold, float(end.loglike), likelihood.basis, end.theta))
        if end.loglike < np.nanmax([point.loglike for point in points]) - hopeless:
            break
        is_guide = end.converged and not likelihood.basis.is_near_boundary(end.theta)
        start = end.theta if is_guide and likelihood.n_rows > _COSTLY else None
    return points
