"""Whether some rows of a column look censored: non-detects pile up on a few low values."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..tables.columns import kind_of, to_numbers
from . import notation

_SAMPLE = 1000  # marked rows, and as many others. A share of them is then good to about 0.03
_TIES_RATIO = 3  # a group's own level or rounding seldom makes ties so many times as common
_USUAL_TIES = 0.1  # the share of pairs that rounding alone may tie, where no other rows show it


class Pile(NamedTuple):
    """Of two, the larger is the better evidence."""

    is_piled: bool  # the marked rows share a few values, which the other rows seldom have
    lowness: float  # P(marked < other) - P(marked > other), which is Somers' D


NO_PILE = Pile(False, 0.0)


def of(column: pd.Series, marked: Array, blank_is_low: bool = True) -> Pile:
    """With ``blank_is_low``, a blank is one more value, as exports leave a non-detect's out."""
    own, others = (_amounts(column, rows, blank_is_low) for rows in (marked, ~marked))
    if not len(own):
        return NO_PILE
    across, lowness = _USUAL_TIES, 0.0
    if len(others):
        others = np.sort(others)
        below = others.searchsorted(own, "left").mean() / len(others)
        above = 1 - others.searchsorted(own, "right").mean() / len(others)
        across, lowness = 1 - below - above, above - below
    counts = np.unique(own, return_counts=True)[1]
    if 2 * len(counts) > len(own):
        return Pile(False, lowness)
    within = counts @ (counts - 1) / (len(own) * (len(own) - 1))  # P(two marked rows tie)
    return Pile(bool(within >= _TIES_RATIO * across), lowness)


def _amounts(column: pd.Series, rows: Array, blank_is_low: bool) -> Array:
    """The numbers in an even sample of some rows."""
    at = np.flatnonzero(rows)
    cells = column.iloc[at[:: len(at) // _SAMPLE + 1]]
    if kind_of(cells) in ("number", "duration") and cells.dtype.kind != "c":
        amounts = to_numbers(cells, "")
    else:
        codes, texts = pd.factorize(cells.astype(str))
        amounts = np.array([*map(_amount, texts), np.nan])[codes]
    if blank_is_low:
        return np.where(np.isnan(amounts), -np.inf, amounts)
    return amounts[~np.isnan(amounts)]


def _amount(text: Any) -> float:
    """The number in a cell, by its own decimal mark. Only its order among the others matters."""
    amounts = notation.read_cell(text).amounts
    if not amounts:
        return np.nan
    mark = "," if notation.decimal_evidence(amounts[0]) == "," else "."
    value = notation.to_float(amounts[0], mark)
    return np.nan if value is None else value
