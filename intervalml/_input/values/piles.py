"""Whether some rows of a column look censored: non-detects pile up on a few low values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..tables.columns import kind_of, to_numbers
from . import notation

SOME_LOWNESS = 0.25  # chance seldom gives more, once a few dozen rows are marked

_CLEAR_LOWNESS = 0.5  # the marked value is then the lower in three pairs of four
_MARGIN = 0.1  # of strength: more than sampling or the rounding of a copy can make
_SAMPLE = 1000  # marked rows, and as many others. A share of them is then good to about 0.03
_TIES_RATIO = 3  # a group's own level or rounding seldom makes ties so many times as common
_USUAL_TIES = 0.1  # the share of pairs that rounding alone may tie, where no other rows show it


class Pile(NamedTuple):
    """Of two, the larger is the better evidence."""

    is_piled: bool  # the marked rows share a few values, which the other rows seldom have
    lowness: float  # P(marked < other) - P(marked > other), which is Somers' D

    @property
    def strength(self) -> float:
        return self.is_piled + self.lowness

    @property
    def is_evidence(self) -> bool:
        return self.is_piled or self.lowness > SOME_LOWNESS

    @property
    def is_at_an_end(self) -> bool:
        """Whether the marked values are clearly the low ones or the high ones."""
        return abs(self.lowness) > _CLEAR_LOWNESS

    def beats(self, other: Pile) -> bool:
        """A column and its copy in other units are level, and so neither beats the other."""
        return self.is_evidence and self.strength > other.strength + _MARGIN


NO_PILE = Pile(False, 0.0)


def of(column: pd.Series, marked: Array, blank_is_low: bool = True) -> Pile:
    """With ``blank_is_low``, a blank is one more value, as exports leave a non-detect's out."""
    own, others = (amounts(_sample(column, rows)) for rows in (marked, ~marked))
    if np.isnan(own).all() and np.isnan(others).all():  # it is a column of labels
        return NO_PILE
    own, others = (
        np.where(np.isnan(x), -np.inf, x) if blank_is_low else x[~np.isnan(x)]
        for x in (own, others)
    )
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


def _sample(column: pd.Series, rows: Array) -> pd.Series:
    at = np.flatnonzero(rows)
    return column.iloc[at[:: len(at) // _SAMPLE + 1]]


def amounts(cells: pd.Series) -> Array:
    """The number in each cell, be it a value or a limit, or NaN."""
    if kind_of(cells) in ("number", "duration"):
        return to_numbers(cells, "")
    texts = [*map(str, cells.tolist())]
    known = {text: _amount(text) for text in set(texts)}
    return np.array([known[text] for text in texts], float)


def _amount(text: str) -> float:
    """The number in a cell, by its own decimal mark. Only its order among the others matters."""
    found = notation.read_cell(text).amounts
    if not found:
        return np.nan
    mark = "," if notation.decimal_evidence(found[0]) == "," else "."
    value = notation.to_float(found[0], mark)
    return np.nan if value is None else value
