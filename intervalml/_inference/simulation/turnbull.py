"""Turnbull's (1976) nonparametric maximum-likelihood estimate, on arrays.

It is the distribution P that maximises, over rows with the weights w::

    sum(w * (log P(lower, upper] - log P(truncation window)))

Mass can lie only in certain cells, the innermost intervals. A row's interval is a span of those
cells. So is its window, with the weight -w. `hazards` does the maximising.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .hazards import Spans, maximise

_MOST_DENSE = 2000  # cells with mass, for a matrix of them all
_SAME_END = 4e-15  # relative: the rounding error of a few sums
_TOLERANCE = 1e-9  # of the optimality conditions: far below sampling error, and above rounding


class Estimate(NamedTuple):
    """The cells ``(lower, upper]`` that have mass, in order."""

    lower: Array
    upper: Array
    cdf: Array  # at each upper end
    sf: Array
    loglike: float
    converged: bool
    cut_short: bool  # the cdf reaches 1 at a gap in the risk set, although later rows exist
    spans: Spans  # of all these cells but the last
    hazard: Array
    mirrored: bool  # the rows are right-truncated, so the spans and hazards run from the right

    def logit_errors(self) -> Array:
        """Standard errors of the logit of ``cdf[:-1]``, from the observed information."""
        spans = self.spans
        hazard = self.hazard
        size = len(hazard)
        curvature = spans.derivatives(hazard)[1]
        if (spans.stop - spans.start == 1).all():  # Greenwood's formula
            variance = np.cumsum(1 / np.bincount(spans.start, curvature, size))
        elif size > _MOST_DENSE:
            raise ValueError(f"Bands are for up to {_MOST_DENSE} steps, and there are {size}.")
        else:
            variance = np.linalg.inv(spans.information(curvature)).diagonal()
        errors = np.sqrt(variance) / -np.expm1(-np.cumsum(hazard))
        return errors[::-1] if self.mirrored else errors


def estimate(
    lower: Array,
    upper: Array,
    weights: Array | None = None,
    window: Array | None = None,
    tolerance: float = _TOLERANCE,
) -> Estimate:
    """Equal bounds are an exact value. ``window`` is n x 2, as in ``Rows``."""
    weights = np.ones(len(lower)) if weights is None else weights
    used = weights > 0
    weights = weights[weights > 0]
    if window is None:
        window = np.broadcast_to([-np.inf, np.inf], (len(lower), 2))
    start, end = window[used].T
    ends = np.array([start, np.maximum(lower[used], start), np.minimum(upper[used], end), end])
    # Work on ranks, doubled so that an exact value can start just below itself.
    values, keys = np.unique(ends, return_inverse=True)
    # Two bins' common end may differ by rounding, as 0.6 + 0.05 and 0.7 - 0.05 do.
    new = np.r_[True, ~np.isclose(values[1:], values[:-1], _SAME_END, 0)]
    values = values[new]
    keys = 2 * new.cumsum()[keys].reshape(ends.shape) - 1
    keys[1] -= keys[1] == keys[2]
    keys[0] = np.minimum(keys[0], keys[1])
    last_key = 2 * len(values)
    mirrored = bool(start.max() <= ends[1].min() and end.min() < ends[2].max())
    with np.errstate(all="ignore"):
        low, high, hazard, spans, converged = _solve(
            last_key - keys[::-1] if mirrored else keys, weights, last_key + 1, tolerance
        )
        loglike = spans.value(hazard[np.isfinite(hazard)])
    last = int(np.isinf(hazard).argmax())
    cut_short = last < len(hazard) - 1
    kept = (hazard > 0) & (np.arange(len(hazard)) <= last)
    within = spans.stop <= last
    spans = Spans(spans.start[within], spans.stop[within], spans.weight[within], spans.at_risk)
    spans = spans.among(kept[np.isfinite(hazard)])
    cumulative = hazard[kept].cumsum()
    low, high = low[kept], high[kept]
    cdf, sf = -np.expm1(-cumulative), np.exp(-cumulative)
    if mirrored:
        low, high = last_key - high[::-1], last_key - low[::-1]
        cdf, sf = np.r_[sf[:-1][::-1], 1], np.r_[cdf[:-1][::-1], 0]
    bounds = values[low // 2], values[high // 2]
    finite = hazard[kept][:-1]
    return Estimate(*bounds, cdf, sf, loglike, converged, cut_short, spans, finite, mirrored)


def _solve(
    keys: Array, weights: Array, size: int, tolerance: float
) -> tuple[Array, Array, Array, Spans, bool]:
    """The cells' ends and hazards. The spans are of the cells whose hazard is finite.

    ``keys`` is 4 x rows, of ranks below ``size``: the window's start, the two bounds, and the
    window's end. The cells' ends are such ranks too. The last result is whether it converged.
    """
    # A cell runs from a lower bound or a window's end to a directly following upper bound or a
    # window's start (Frydman, 1994), and some row must hold it.
    opens, closes = np.zeros((2, size), bool)
    opens[keys[[1, 3]]], closes[keys[[0, 2]]] = True, True
    covered = (np.bincount(keys[1], minlength=size) - np.bincount(keys[2], minlength=size)).cumsum()
    marks = np.flatnonzero(opens | closes)
    cells = opens[marks[:-1]] & closes[marks[1:]] & (covered[marks[:-1]] > 0)
    low, high = marks[:-1][cells], marks[1:][cells]
    entry, start, stop, end = low.searchsorted(keys)

    def between(first: Array, past: Array, counted: Array | None = None) -> Array:
        """For each cell, the count of rows that have it from ``first`` to before ``past``."""
        ins, outs = (np.bincount(x, counted, len(low) + 1) for x in (first, past))
        return (outs - ins)[::-1].cumsum()[-2::-1]

    # A cell's hazard is infinite if no row is known to outlive it and no closed window has it
    # beyond its row's interval. A span over such a cell has the probability 1, and drops out.
    finite = between(entry, start) + between(stop, np.where(end < len(low), end, stop)) > 0
    rank, barriers = (np.concatenate([[0], x.cumsum()]) for x in (finite, ~finite))
    at_risk = np.maximum(between(entry, start, weights)[finite], 0)
    start, stop = np.r_[start, entry], np.r_[stop, end]
    open_ = barriers[start] == barriers[stop]
    signed = np.r_[weights, -weights][open_]
    spans = Spans.of(rank[start[open_]], rank[stop[open_]], signed, at_risk)
    hazard = np.full(len(low), np.inf)
    hazard[finite], converged = maximise(spans, tolerance)
    return low, high, hazard, spans, converged
