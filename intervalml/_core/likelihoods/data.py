"""A likelihood's rows, which may be in shards, with the few totals that a search needs."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..rows import Rows
from ..shards import Shards

_ENOUGH_ROWS = 800  # A subsample of this size gives a basis, and a start near the maximum.
_ENOUGH_PER_COLUMN = 25  # A wide design needs this many rows for each of its columns.
_WORTH_THINNING = 5  # With fewer times enough rows, a subsample's fit costs more than it saves.
_LONGEST_STRIDE = 31  # A subsample is cheap by then, and a larger one is a better start.


class Data:
    """`Rows` in shards. The models that are fitted to the same rows share one of these."""

    def __init__(self, shards: Shards) -> None:
        sizes, widths, weights, varying, truncated = zip(*shards.map(_describe), strict=True)
        self.shards = shards
        self.n_rows: int = sum(sizes)
        self.total_weight: float = sum(weights)
        self.one_scale = not any(varying)
        self.truncated = any(truncated)
        self._enough = max(_ENOUGH_ROWS, _ENOUGH_PER_COLUMN * widths[0])
        self.memo: dict[Hashable, Any] = {}  # A model may keep here what it derives from the rows.

    @property
    def most_needed(self) -> int:
        """The number of rows from which a subsample is worth taking."""
        return _WORTH_THINNING * self._enough

    @cached_property
    def subsample(self) -> Data | None:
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
