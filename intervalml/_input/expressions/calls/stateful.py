"""What the functions that learn from the data have in common.

They follow patsy's protocol for stateful transforms, and most are shown no missing values. What one
has learnt is in its attributes, which go into a saved fit under their names.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._core.arrays import Array
from ...._errors import DataError
from ..operators import as_amounts


class StatefulTransform:
    """Learns from the values of its first argument."""

    # As in R, a row teaches it even if another variable is missing there. patsy's transforms
    # learn from the complete rows.
    sees_incomplete_rows = True
    sees_gaps = False  # If so, it is shown the rows where some of its own arguments are missing.
    sees_repeats = True  # A row with a count teaches it so many times.

    @property
    def arguments(self) -> Callable[..., Any]:
        """The method whose signature is that of the call. The others are handed the same."""
        return self.learn

    def memorize_chunk(self, x: Any, *arguments: Any, **options: Any) -> None:
        vars(self).setdefault("_seen", []).append(as_amounts(x))
        self._call = arguments, options

    def memorize_finish(self) -> None:
        if "_seen" not in vars(self):
            raise DataError("it has no values to learn from")
        values, (arguments, options) = vars(self).pop("_seen"), vars(self).pop("_call")
        self.learn(np.concatenate(values), *arguments, **options)

    def transform(self, x: Any, *arguments: Any, **options: Any) -> Any:
        return self.apply(as_amounts(x))

    def learn(self, x: Array, *arguments: Any, **options: Any) -> None:
        raise NotImplementedError

    def apply(self, x: Array) -> Any:
        raise NotImplementedError
