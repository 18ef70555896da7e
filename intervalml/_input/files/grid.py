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
from ..values.notation import is_value, read_cell
from ..values.packing import Packed
from ..values.shapes import Shapes
from .plain_numbers import Converted

LOOK = 200  # rows from which the layout is worked out


@dataclass(frozen=True)
class Grid:
    """In a long file, one code stands for all of a column's cells of one shape: see `shapes`."""

    codes: Array  # rows x columns, into the texts
    texts: Array  # each distinct cell, without the space around it; the first is the blank
    numbers: Array  # of the rows, as a spreadsheet counts them
    separator: str | None  # None for a workbook
    stored: Array | None = None  # a workbook's numbers, with NaN for text
    # Why a cell cannot be read, by its column's position and its row's number.
    faults: dict[int, dict[int, str]] = field(default_factory=dict)
    sheets: tuple[str, ...] = ()  # this one, and then the workbook's others
    hidden: tuple[int, ...] = ()  # the numbers of the rows that the sheet does not show
    column_numbers: tuple[int, ...] = ()  # a workbook's, from 1, as blank ones may be left out
    varies: Array | None = None  # whether a text stands for cells with other digits too
    packed: dict[int, Array] = field(default_factory=dict)  # the cells of the columns with such
    converted: dict[int, Converted] = field(
        default_factory=dict
    )  # those with no such cells at hand

    @classmethod
    def of(cls, cells: Array, numbers: Array, separator: str | None, stored: Any = None) -> Grid:
        codes, distinct = pd.factorize(cells.ravel("F"))
        merged, texts = pd.factorize(np.array(["", *map(strip, distinct)], dtype=object))
        return cls(
            merged[1:][codes].reshape(cells.shape, order="F"), texts, numbers, separator, stored
        )

    @classmethod
    def of_columns(
        cls, columns: Sequence[Shapes], separator: str | None, converted: dict[int, Converted]
    ) -> Grid:
        texts = np.array(["", *(text for each in columns for text in each.texts)], dtype=object)
        shape, start = (len(columns[0].codes), len(columns)), 1
        codes = np.empty(shape, np.min_scalar_type(len(texts)), order="F")
        for own, column in zip(codes.T, columns, strict=True):
            own[:] = column.codes
            own += start
            for blank in np.flatnonzero(texts[start : start + len(column.texts)] == "").tolist():
                own *= column.codes != blank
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
            converted=converted,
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
        if top.varies is None:
            return top
        cells = np.array([top.row(at) for at in range(len(top.codes))], dtype=object)
        return Grid.of(cells.reshape(top.codes.shape), top.numbers, top.separator)

    def without_blank_rows(self) -> Grid:
        return self.take(self.filled.any(axis=1))

    def cell(self, at: int, column: int) -> str:
        code = self.codes[at, column]
        if self.varies is None or not self.varies[code]:
            return self.texts[code]
        if column in self.converted:
            return self.converted[column].written().cell(self.numbers[at] - 1)
        return self.packed[column][at].decode()

    def row(self, at: int) -> list[str]:
        return [self.cell(at, column) for column in range(self.codes.shape[1])]

    def column(self, at: int, rows: Any = slice(None)) -> Shapes:
        """In order of appearance. A workbook's numbers are apart from equal texts."""
        codes = self.codes[rows, at]
        if self.varies is not None:
            if at in self.converted and self.varies[codes].any():
                return self.converted[at].written().take(self.numbers[rows] - 1)
            texts: Any = self.texts
            packed = Packed(self.packed[at][rows]) if at in self.packed else None
            return Shapes(codes, texts, self.varies, packed).in_order()[0]
        is_stored = 0 if self.stored is None else ~np.isnan(self.stored[rows, at])
        codes, distinct = pd.factorize(2 * codes + is_stored)
        return Shapes(codes, self.texts[distinct // 2].tolist(), np.zeros(len(distinct), bool))

    def as_written(self) -> Grid:
        """With no column converted."""
        columns = [self.column(at) for at in range(self.codes.shape[1])]
        return replace(Grid.of_columns(columns, self.separator, {}), numbers=self.numbers)

    def rows_like(self, at: int, columns: slice = slice(None)) -> Array:
        """Whether each row has the same cells as one of them, in some columns."""
        same, numbers = np.ones(len(self.codes), bool), []
        for column in range(self.codes.shape[1])[columns]:
            if column in self.converted and read_cell(self.cell(at, column)).amounts:
                numbers.append(column)
            else:
                same &= self.codes[:, column] == self.codes[at, column]
        for column in self.packed.keys() & range(self.codes.shape[1])[columns]:
            rows = np.flatnonzero(same)
            same[rows] = self.packed[column][rows] == self.packed[column][at]
        for column in numbers:
            text, rows = self.cell(at, column), np.flatnonzero(same)
            same[rows] = [self.cell(row, column) == text for row in rows.tolist()]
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
