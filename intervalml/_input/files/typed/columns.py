"""The columns of a typed file, with the codes of ``missing=`` blank."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...._errors import DataError
from ...values.marks import MOST_CELLS
from ..cells import numbers_among


class Columns:
    """A format gives each column as it is `stored`."""

    format: str  # as a message names it

    def __init__(
        self, names: list[str], height: int, missing: Sequence[str], skip_footer: int
    ) -> None:
        self.names = names
        self.height = height - skip_footer
        self.missing = missing
        if self.height <= 0 or not names:
            raise DataError("skip_footer= leaves no rows." if skip_footer else "The file is empty.")
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise DataError(f"The file has several columns named {name!r}. Rename them.")

    def stored(self, name: str) -> pd.Series:
        raise NotImplementedError

    def written(self, name: str, stored: pd.Series) -> pd.Series:
        """The column as text."""
        return as_text(stored)

    def has_text(self, name: str) -> bool:
        return self.stored(name).dtype.kind == "O"

    def words(self, name: str) -> list[str]:
        """A column's distinct cells, if they are a few words."""
        column = self.stored(name)
        cells = column.dropna().unique() if column.dtype.kind == "O" else []
        return [*map(str, cells)] if len(cells) <= MOST_CELLS else []

    def column(self, name: str, is_text: bool = False) -> pd.Series:
        column = self.stored(name)
        is_code = self._is_code(column) if self.missing else None
        column = self.written(name, column) if is_text else column
        if is_code is None or not is_code.any():
            return column
        column = nullable(column).mask(is_code)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            return column.cat.remove_categories(levels[self._is_code(levels.to_series())])
        return column

    def _is_code(self, column: pd.Series) -> Any:
        """Numbers match by their value, and anything else by its spelling."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = self._is_code(column.cat.categories.to_series())
            return np.append(levels, False)[column.cat.codes]
        if column.dtype.kind not in "iuf":
            return as_text(column).str.strip().isin(self.missing).to_numpy(bool)
        # The float32 that was stored for 99.9 is not the float64.
        kind = column.dtype if column.dtype.kind == "f" else float
        with np.errstate(over="ignore"):
            codes = np.array(numbers_among(self.missing), kind)
        return np.isin(column.to_numpy(kind, na_value=np.nan), codes)


def nullable(column: pd.Series) -> pd.Series:
    return column.convert_dtypes() if column.dtype.kind in "iub" else column


def as_text(column: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(column) == "string":
        return column
    codes, distinct = pd.factorize(column)
    values = np.asarray(distinct)
    texts = values.astype(str) if values.dtype.kind == "f" else distinct.astype(str)
    return pd.Series(np.array([*map(str, texts), None], dtype=object)[codes])
