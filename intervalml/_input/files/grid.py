"""Every cell of a file, before it is known which are the header and which are data."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..values.notation import is_value

LOOK = 200  # rows from which the layout is worked out


@dataclass(frozen=True)
class Grid:
    codes: Array  # rows x columns, into the texts
    texts: Array  # each distinct cell, without the space around it; the first is the blank
    numbers: Array  # of the rows, as a spreadsheet counts them
    separator: str | None  # None for a workbook
    stored: Array | None = None  # a workbook's numbers, with NaN for text
    problems: dict[int, str] = field(default_factory=dict)  # why a column cannot be read
    sheets: tuple[str, ...] = ()  # this one, and then the workbook's others

    @classmethod
    def of(cls, cells: Array, numbers: Array, separator: str | None, stored: Any = None) -> Grid:
        codes, distinct = pd.factorize(cells.ravel("F"))
        merged, texts = pd.factorize(np.array(["", *map(_strip, distinct)], dtype=object))
        return cls(
            merged[1:][codes].reshape(cells.shape, order="F"), texts, numbers, separator, stored
        )

    @cached_property
    def filled(self) -> Array:
        return self.codes != 0

    def take(self, rows: Any) -> Grid:
        stored = None if self.stored is None else self.stored[rows]
        return replace(self, codes=self.codes[rows], numbers=self.numbers[rows], stored=stored)

    def without_blank_rows(self) -> Grid:
        return self.take(self.filled.any(axis=1))

    def row(self, at: int) -> list[str]:
        return self.texts[self.codes[at]].tolist()

    def where(self, test: Any, rows: Any = slice(None)) -> Array:
        """Whether each cell of some rows passes a test, which sees each distinct text once."""
        codes = self.codes[rows]
        distinct = pd.unique(codes.ravel())
        passed = np.zeros(len(self.texts), bool)
        passed[distinct] = [bool(test(text)) for text in self.texts[distinct]]
        return passed[codes]

    def has_column_of_values(self) -> bool:
        """Whether it could be a table of data, and not a cover of labels and remarks."""
        values, filled = (
            self.where(is_value, slice(LOOK)).sum(axis=0),
            self.filled[:LOOK].sum(axis=0),
        )
        return bool(((values >= 2) & (2 * values >= filled)).any())


def _strip(cell: str) -> str:
    if not cell.isascii():  # an accent may be stored in two ways, which must be one label
        cell = unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    return cell.strip()
