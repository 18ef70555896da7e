"""A spline's default knots: bounds of the data, at quantiles of the nonparametric estimate."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array
from .._input.model_data import ModelData
from .._input.observations.checked import Observations
from .._input.observations.patterns import patterns
from . import npmle

_MOST_ROWS = 1000  # distinct ones of each part, which place knots as well as any more would
_SAME_TIME = 1e-6  # bounds this near are one time, as typed, computed or kept in single precision
_NEAREST = 1e-4  # of the span of the knots: with a fifth of this gap, a search has lost its way
_SETTLED = 1e-6  # a share of the estimate that is more than its own error


def candidates(data: ModelData) -> tuple[Array, Array]:
    """The bounds that say something of the distribution's shape, in order, and F at each."""
    lower, upper, weights = np.hstack(data.need_shards().map(_some_rows))
    found = npmle.estimate(lower, upper, weights)
    bounds = np.unique(np.r_[lower, upper])
    bounds = bounds[(bounds > 0) & (bounds < np.inf)]
    shares = np.r_[0, found.cdf][found.upper.searchsorted(bounds, "right")]
    says = np.isin(bounds, lower[lower == upper]) | ((shares > _SETTLED) & (shares < 1 - _SETTLED))
    # Survivors beyond the last failure only repeat its share.
    says &= bounds <= upper[upper < np.inf].max(initial=0)
    bounds, shares = bounds[says], shares[says]
    is_last = np.diff(np.log(bounds), append=np.inf) > _SAME_TIME
    return bounds[is_last], shares[is_last]


def _some_rows(observations: Observations) -> Array:
    """Lower bounds, upper bounds and weights, whatever the rows' order or their being counted."""
    rows = observations.rows
    weights = (
        rows.weights_or_ones if rows.count is None else rows.weights_or_ones[rows.unit] * rows.count
    )
    lower, upper = (x[weights > 0] for x in (np.maximum(rows.lower, 0), rows.upper))
    if not len(lower):
        return np.empty((3, 0))
    codes, first = patterns(lower, upper)
    found = np.array([lower[first], upper[first], np.bincount(codes, weights[weights > 0])])
    if len(first) <= _MOST_ROWS:
        return found
    found = found[:, np.lexsort((found[1], found[0], found[1] == np.inf))]
    running = found[2].cumsum()
    at = running.searchsorted((np.arange(_MOST_ROWS) + 0.5) * running[-1] / _MOST_ROWS)
    return np.array([found[0, at], found[1, at], np.full(_MOST_ROWS, running[-1] / _MOST_ROWS)])


def place(bounds: Array, shares: Array, df: int) -> Array:
    """The outer candidates, and others at even steps of F. There must be over ``df`` of them."""
    while True:
        at = _positions(shares, df)
        gaps = np.diff(np.log(bounds[at]))
        if gaps.min() > _NEAREST * gaps.sum() or len(bounds) == df + 1:
            return bounds[at]
        crowded = at[min(int(gaps.argmin()) + 1, df - 1)]
        bounds, shares = np.delete(bounds, crowded), np.delete(shares, crowded)


def _positions(shares: Array, df: int) -> Array:
    order = np.arange(df + 1)
    at = shares.searchsorted(np.linspace(shares[0], shares[-1], df + 1) - _SETTLED)
    at[-1] = len(shares) - 1
    # Each knot takes a bound of its own, and leaves enough for those after it.
    return np.minimum(np.maximum.accumulate(at - order), len(shares) - 1 - df) + order
