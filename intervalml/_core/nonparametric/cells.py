"""From bounds to ranks, from ranks to cells, and a first step function on those.

Only the order of the bounds matters. The i-th distinct value, from 0, has the *key* ``2 i + 1``. An
exact value's lower bound has the even key below that, so that its row holds just the value.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array

_SAME_END = 4e-15  # relative: the rounding error of a few sums
# The support of interval rows grows as the cube root of their number (Groeneboom and Wellner,
# 1992). A start with so many times that root in cells is near the size of the estimate's.
_CELLS_PER_CUBE_ROOT = 4


def ranked(ends: Array) -> tuple[Array, Array]:
    """The distinct values in order, and the keys of an array of them."""
    values, position = np.unique(ends, return_inverse=True)
    # Two bins' common end may differ by rounding, as 0.6 + 0.05 and 0.7 - 0.05 do.
    is_new = np.r_[True, ~np.isclose(values[1:], values[:-1], _SAME_END, 0)]
    return values[is_new], (2 * is_new.cumsum() - 1)[position].reshape(ends.shape)


def key_of(values: Array, t: Array) -> Array:
    """The key of each t. One that lies between two values has the even key between theirs."""
    slack = _SAME_END * np.abs(np.nan_to_num(t))
    return values.searchsorted(t - slack, "left") + values.searchsorted(t + slack, "right")


def innermost(opens: Array, closes: Array, size: int) -> tuple[Array, Array]:
    """The keys of each cell's two ends: one that opens, and directly after it one that closes.

    The keys are below ``size``. An interval ``(a, b]`` covers the cells from ``cells_below(a)`` to
    before ``cells_below(b)``, and those two numbers are also those of the heights at its ends.
    """
    is_open, is_close = np.zeros((2, size), bool)
    is_open[opens], is_close[closes] = True, True
    marks = np.flatnonzero(is_open | is_close)
    is_cell = is_open[marks[:-1]] & is_close[marks[1:]]
    return marks[:-1][is_cell], marks[1:][is_cell]


def cells_below(low: Array, keys: Array, size: int) -> Array:
    """How many cells open below each key."""
    return np.bincount(low + 1, minlength=size + 1).cumsum()[keys]


def covering(start: Array, stop: Array, values: Array | None, n_cells: int) -> Array:
    """For each cell, the sum of the values of the spans from ``start`` to before ``stop``."""
    ins, outs = (np.bincount(each, values, n_cells + 1) for each in (start, stop))
    return (outs - ins)[::-1].cumsum()[-2::-1]


def is_connected(ends: Array, n_cells: int) -> bool:
    """Whether each run of cells but the whole has a row in it whose window reaches outside it.

    If not, no row loses as the mass of that run shrinks, so the estimate is not determined. The
    ends (4 x rows) are those of each window and, between them, of its row's span.
    """
    entry, start, stop, end = ends
    if (start == stop).any():  # The mass of some row's run has shrunk to nothing.
        return False
    opens = covering(start + 1, stop, None, n_cells) == 0  # No interval crosses into these cells.
    firsts, block = np.flatnonzero(opens), opens.cumsum()[start] - 1
    lows, highs = firsts.copy(), np.zeros(len(firsts), int)
    np.minimum.at(lows, block, entry)
    np.maximum.at(highs, block, end)
    # The last of these is the shortest run that ends here and has no window that starts before it.
    runs: list[tuple[int, int]] = []  # each as its first cell and the farthest end of its windows
    blocks = np.column_stack([firsts, np.r_[firsts[1:], n_cells], lows, highs])
    for first, after, low, high in blocks.tolist():
        while low < first:
            first, farthest = runs.pop()
            high = max(high, farthest)
        if high <= after and after - first < n_cells:
            return False
        runs.append((first, high))
    return True


def first_hazards(start: Array, stop: Array, weight: Array, at_risk: Array) -> Array:
    """Each cell's increase of the cumulative hazard, if failures are even within their spans.

    The spans are of rows that failed, and ``at_risk`` is the weight of the rows that are known to
    outlive each cell. If every span is one cell, this is the Kaplan-Meier estimate.
    """
    size = len(at_risk)
    each = weight / (stop - start)
    failed = np.abs(covering(start, stop, each, size))
    if (stop - start > 1).any():
        later = covering(start, stop, each * stop, size) - failed * np.arange(1, size + 1)
        at_risk = at_risk + np.maximum(later, 0)
    return np.log1p(failed / np.where(at_risk > 0, at_risk, np.where(failed > 0, failed, 1)))


def first_support(start: Array, stop: Array, n_cells: int) -> Array:
    """Whether each cell is among a few that leave no span without one."""
    wanted = int(_CELLS_PER_CUBE_ROOT * len(start) ** (1 / 3)) + 1
    is_kept = np.zeros(n_cells, bool)
    if not n_cells:
        return is_kept
    is_kept[start[stop - start == 1]] = True
    firsts = np.arange(0, n_cells, max(1, n_cells // wanted))
    is_kept[firsts[~np.logical_or.reduceat(is_kept, firsts)]] = True
    count = np.concatenate([[0], is_kept.cumsum()])
    is_bare = count[start] == count[stop]
    # Of the other spans, the one that ends first gets its last cell, which may serve more of them.
    first_stop = np.full(n_cells + 1, n_cells + 1)
    np.minimum.at(first_stop, start[is_bare], stop[is_bare])
    first_stop = np.minimum.accumulate(first_stop[::-1])[::-1]
    end = first_stop[0]
    while end <= n_cells:
        is_kept[end - 1] = True
        end = first_stop[end]
    return is_kept


def gathered(heights: Array, is_kept: Array) -> Array:
    """Rising heights after each cell, with the jumps of the other cells moved into the kept ones.

    A kept cell takes the height halfway to the next kept one. Those before the first get 0.
    """
    kept = np.flatnonzero(is_kept)
    middle = (kept + np.concatenate([kept[1:], [len(heights)]]) - 1) // 2
    return np.concatenate([[0], heights[middle]])[is_kept.cumsum()]
