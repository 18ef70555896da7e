"""A likelihood's rows, which may be in shards, with the few totals that a search needs."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..penalties import Penalties
from ..rows import Rows
from ..shards import Shards

_ENOUGH_ROWS = 800  # A subsample of this size gives a basis, and a start near the maximum.
_ENOUGH_PER_COLUMN = 25  # A wide design needs this many rows for each of its columns.
_WORTH_THINNING = 5  # With fewer times enough rows, a subsample's fit costs more than it saves.
_LONGEST_STRIDE = 31  # A subsample is cheap by then, and a larger one is a better start.


class Data:
    """`Rows` in shards. The models that are fitted to the same rows share one of these.

    Any penalties count as further rows, and so are in a basis that is chosen for the data.
    """

    def __init__(self, shards: Shards, penalties: Penalties | None = None) -> None:
        sizes, widths, weights, varying, truncated = zip(*shards.map(_describe), strict=True)
        self.shards, self.penalties = shards, penalties
        self.n_rows: int = sum(sizes)
        self.total_weight: float = sum(weights)
        self.one_scale = not any(varying)
        self.truncated = any(truncated)
        self._enough = max(_ENOUGH_ROWS, _ENOUGH_PER_COLUMN * widths[0])
        self.memo: dict[Hashable, Any] = {}  # A model may keep here what it derives from the rows.

    def with_penalties(self, penalties: Penalties | None) -> Data:
        if penalties is self.penalties:
            return self
        twin = copy.copy(self)
        twin.penalties, twin.memo = penalties, {}
        return twin

    @property
    def most_needed(self) -> int:
        """The number of rows from which a subsample is worth taking."""
        return _WORTH_THINNING * self._enough

    @property
    def subsample(self) -> Data | None:
        """Its penalties are lighter, by its share of the weight."""
        few, penalties = self._thinned, self.penalties
        if few is None or penalties is None or not few.total_weight:
            return few
        return few.with_penalties(penalties.times(few.total_weight / self.total_weight))

    @cached_property
    def _thinned(self) -> Data | None:
        """Every so many rows. The stride is odd, since sorted data often alternate."""
        if self.n_rows < self.most_needed:
            return None
        stride = min(self.n_rows // self._enough - 1, _LONGEST_STRIDE) | 1
        return Data(self.shards.apply(_thin, stride).keep())


def _describe(rows: Rows) -> tuple[int, int, float, bool, bool]:
    """Rows, columns, total weight, whether the scale varies, and whether there is truncation."""
    weight = len(rows) if rows.weights is None else np.atleast_2d(rows.weights)[0].sum()
    varies = rows.exog_scale is not None
    return len(rows), rows.exog.shape[1], weight, varies, rows.window is not None


def _thin(rows: Rows, stride: int) -> Rows:
    return rows.take(np.arange(0, len(rows), stride))  # A copy holds no other rows alive.
