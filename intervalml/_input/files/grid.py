"""Every cell of a file, before it is known which are the header and which are data."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..values.notation import is_value
from ..values.packing import Packed, look_up, narrow
from ..values.shapes import Shapes

LOOK = 200  # rows from which the layout is worked out


@dataclass(frozen=True)
class Grid:
    """In a long file, one code stands for all of a column's cells of one shape: see `shapes`."""

    codes: Array  # rows x columns, into the texts
    texts: Array  # each distinct cell, without the space around it; the first is the blank
    numbers: Array  # of the rows, as a spreadsheet counts them
    separator: str | None  # None for a workbook
    stored: Array | None = None  # a workbook's numbers, with NaN for text
    problems: dict[int, str] = field(default_factory=dict)  # why a column cannot be read
    sheets: tuple[str, ...] = ()  # this one, and then the workbook's others
    varies: Array | None = None  # whether a text stands for cells with other digits too
    packed: dict[int, Array] = field(default_factory=dict)  # the cells of the columns with such

    @classmethod
    def of(cls, cells: Array, numbers: Array, separator: str | None, stored: Any = None) -> Grid:
        codes, distinct = pd.factorize(cells.ravel("F"))
        merged, texts = pd.factorize(np.array(["", *map(strip, distinct)], dtype=object))
        return cls(
            merged[1:][codes].reshape(cells.shape, order="F"), texts, numbers, separator, stored
        )

    @classmethod
    def of_columns(cls, columns: Sequence[Shapes], separator: str) -> Grid:
        texts = np.array(["", *(text for each in columns for text in each.texts)], dtype=object)
        merged, start = narrow(np.where(texts == "", 0, np.arange(len(texts))), len(texts)), 1
        codes = np.empty((len(columns[0].codes), len(columns)), merged.dtype, order="F")
        for at, column in enumerate(columns):
            codes[:, at] = look_up(merged[start:], column.codes)
            start += len(column.texts)
        return cls(
            codes,
            texts,
            np.arange(1, len(codes) + 1),
            separator,
            varies=np.concatenate([[False], *(each.varies for each in columns)]),
            packed={
                at: x.packed.cells for at, x in enumerate(columns) if x.packed and x.varies.any()
            },
        )

    @cached_property
    def filled(self) -> Array:
        return self.codes != 0

    def take(self, rows: Any) -> Grid:
        """Some rows, by a slice or a mask."""
        if not isinstance(rows, slice):
            first = int(rows.argmax())
            run = slice(first, first + np.count_nonzero(rows))
            rows = run if rows[run].all() else rows  # which needs no copy
        return replace(
            self,
            codes=self.codes[rows] if isinstance(rows, slice) else self.codes.T.compress(rows, 1).T,
            numbers=self.numbers[rows],
            stored=None if self.stored is None else self.stored[rows],
            packed={at: cells[rows] for at, cells in self.packed.items()},
        )

    def top(self) -> Grid:
        """The rows from which the layout is worked out, with each cell standing for itself."""
        top = self.take(slice(LOOK))
        if not top.packed:
            return top
        cells = np.array([top.row(at) for at in range(len(top.codes))], dtype=object)
        return Grid.of(cells.reshape(top.codes.shape), top.numbers, top.separator)

    def without_blank_rows(self) -> Grid:
        return self.take(self.filled.any(axis=1))

    def cell(self, at: int, column: int) -> str:
        code = self.codes[at, column]
        varies = self.varies is not None and self.varies[code]
        return self.packed[column][at].decode() if varies else self.texts[code]

    def row(self, at: int) -> list[str]:
        return [self.cell(at, column) for column in range(self.codes.shape[1])]

    def column(self, at: int) -> Shapes:
        """Its groups are in order of appearance. Workbooks' numbers are apart from equal texts."""
        if at in self.packed and self.varies is not None:
            texts: Any = self.texts
            return Shapes(
                self.codes[:, at], texts, self.varies, Packed(self.packed[at])
            ).in_order()[0]
        is_stored = 0 if self.stored is None else ~np.isnan(self.stored[:, at])
        codes, distinct = pd.factorize(2 * self.codes[:, at].astype(np.intp) + is_stored)
        return Shapes(codes, self.texts[distinct // 2].tolist(), np.zeros(len(distinct), bool))

    def rows_like(self, at: int, columns: slice = slice(None)) -> Array:
        """Whether each row has the same cells as one of them, in some columns."""
        same = (self.codes[:, columns] == self.codes[at, columns]).all(axis=1)
        for column in self.packed.keys() & range(self.codes.shape[1])[columns]:
            rows = np.flatnonzero(same)
            same[rows] = self.packed[column][rows] == self.packed[column][at]
        return same

    def where(self, test: Any) -> Array:
        """Whether each cell of the top rows passes a test, which sees each distinct text once."""
        return self.top()._passing(test)

    def values(self) -> Array:
        """Whether each cell of the top rows is a value, which is so of its whole shape or not."""
        return self._passing(is_value)

    def _passing(self, test: Any) -> Array:
        codes, distinct = pd.factorize(self.codes[:LOOK].ravel())
        passed = np.array([bool(test(text)) for text in self.texts[distinct]], bool)
        return passed[codes].reshape(self.codes[:LOOK].shape)

    def has_column_of_values(self) -> bool:
        """Whether it could be a table of data, and not a cover of labels and remarks."""
        values, filled = self.values().sum(axis=0), self.filled[:LOOK].sum(axis=0)
        return bool(((values >= 2) & (2 * values >= filled)).any())


def strip(cell: str) -> str:
    if not cell.isascii():  # an accent may be stored in two ways, which must be one label
        cell = unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    return cell.strip()
