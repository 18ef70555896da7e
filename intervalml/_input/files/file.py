"""A file's rows of data, whose columns are examined and converted when they are asked for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, collect, suggest
from ..._progress import progress
from ..values.marks import MOST_CELLS
from . import decimal_marks
from .cells import Cells
from .grid import LOOK, Grid
from .plain_numbers import Plain
from .summary_rows import Found, find
from .typed.columns import Columns

_FEW_COLUMNS = 50  # that are not copied into one block; pandas warns of a frame in 100 pieces
_MANY_CELLS = 100_000  # fewer never take long enough to be worth loading a progress bar


@dataclass(frozen=True)
class File:
    """The rows of data in a file. A column is examined only when it is asked for."""

    grid: Grid  # of those rows alone
    positions: dict[str, int]  # of the columns in the grid, by name
    repeated: dict[str, list[str]]  # what the columns that shared a name are now called
    header: int  # the number of its row, or 0
    missing: Sequence[str]
    decimal: str | None

    has_digits: ClassVar[bool] = True  # its numbers are written, so they show their rounding

    def _check_name(self, name: str) -> None:
        if name not in self.positions:
            raise DataError(f"The file has no column {name!r}. {suggest(name, self.positions)}")

    def _check_faults(self, name: str, rows: Array | None) -> None:
        """A cell that cannot be read matters only in a row that is."""
        if faults := self.grid.faults.get(self.positions[name]):
            numbers = self.grid.numbers if rows is None else self.grid.numbers[rows]
            faulty = numbers[np.isin(numbers, [*faults])]
            if len(faulty):
                raise DataError(faults[faulty[0]])

    def cells(self, name: str) -> Cells:
        self._check_name(name)
        cells = self._written(name)
        return cells.without_numbers(self.missing, cache(lambda: self._mark(cells)))

    def words(self, name: str) -> list[str]:
        """A column's distinct cells, if they are few. One number may stand for many."""
        codes = self.grid.codes[:, self.positions[name]]
        if (
            self.positions[name] in self.grid.converted
            or len({*codes[:LOOK].tolist()}) > MOST_CELLS
        ):
            return []
        distinct = pd.unique(codes)
        return self.grid.texts[distinct].tolist() if len(distinct) <= MOST_CELLS else []

    def has_text(self, name: str) -> bool:
        return not (self._plain(name) or self._written(name).is_numeric)

    def flag_or_unit(self, name: str) -> str | None:
        return None if self.grid.stored is None else self.cells(name).flag_or_unit

    def _written(self, name: str) -> Cells:
        if name not in self._examined:
            self._examined[name] = Cells.of(name, self.grid, self.positions[name], self.missing)
        return self._examined[name]

    @cached_property
    def _examined(self) -> dict[str, Cells]:
        return {}

    def _plain(self, name: str) -> Plain | None:
        """A column that the parser converted, if its numbers can be used as they are."""
        at, grid = self.positions.get(name, -1), self.grid
        if at in grid.converted and name not in self._plains:
            span = grid.converted[at].span(grid.numbers)
            above, below = (
                grid.texts[x].tolist()
                for x in np.split(grid.codes[:, at], [span.start, span.stop])[::2]
            )
            plain = grid.converted[at].with_ends(grid.numbers, above, below, self.missing)
            is_overruled = plain and plain.mark and self.decimal not in (None, plain.mark)
            self._plains[name] = None if is_overruled else plain
        return self._plains.get(name)

    def _part(self, name: str, rows: slice) -> Cells:
        return Cells.of(name, self.grid.take(rows), self.positions[name], self.missing)

    @cached_property
    def _plains(self) -> dict[str, Plain | None]:
        return {}

    @cached_property
    def _witness(self) -> decimal_marks.Witness | None:
        def telling(name: str) -> Cells:
            plain = self._plain(name)
            return self._written(name) if plain is None else self._part(name, slice(plain.above))

        return decimal_marks.witness(map(telling, self.positions))

    def _mark(self, cells: Cells) -> str | None:
        return self.decimal or decimal_marks.settle(
            cells, self.grid.separator, lambda: self._witness
        )

    def summaries(self) -> Found:
        names = {at: name for name, at in self.positions.items()}

        @cache
        def column(at: int) -> tuple[Cells, str]:
            with collect():  # a column that is not used is not warned of
                cells = self.cells(names[at])
                return cells, self._mark(cells) or "."

        def measure(at: int, rows: Array) -> Any:
            if (plain := self._plain(names[at])) is None:
                return column(at)[0].measure(rows, column(at)[1])
            values = plain.values[rows]
            if len(rows) == 1 and not np.isnan(values[0]):  # its last digit is wanted too
                cell = self._part(names[at], slice(rows[0], rows[0] + 1))
                return cell.measure(np.zeros(1, int), plain.mark or ".")
            return values, np.broadcast_to(np.nan, len(rows)), 0 * values

        return find(self.grid, list(self.positions), measure)

    def frame(
        self,
        names: Sequence[str],
        text: Collection[str] = (),
        labels: Collection[str] = (),
        rows: Array | None = None,
    ) -> pd.DataFrame:
        """Some columns, indexed by the rows' numbers.

        Those in ``text`` keep their digits, and those in ``labels`` are known to name groups. The
        mask ``rows`` has the only rows that decide a column's type.
        """
        columns, marks = {}, {}
        wanted, is_long = [*dict.fromkeys([*names, *text])], self.grid.codes.size > _MANY_CELLS
        for name in progress(wanted, "Reading columns") if is_long else wanted:
            if name not in text and name not in labels and (plain := self._plain(name)):
                columns[name] = plain.typed()
                continue
            cells = self.cells(name)
            self._check_faults(name, rows)
            mark = self._mark(cells)
            cells = cells if name in text else cells.without_unit()
            cells = cells if rows is None else cells.judged_by(rows)
            as_numbers = cells.is_numeric and name not in text
            if as_numbers and not (name in labels and cells.tells_numbers_apart(mark or ".")):
                columns[name] = cells.numbers(mark)
                continue
            columns[name] = cells.text(mark or ".", keep=name in text, is_label=name in labels)
            if cells.needs_mark:
                marks[name] = mark or "?"
        frame = pd.DataFrame(columns, self.grid.numbers, copy=len(columns) > _FEW_COLUMNS)
        # With these, the text is read by the same marks wherever it is parsed.
        if marks:
            frame.attrs["decimals"] = marks
        stated = {self.decimal} if self.decimal else set(marks.values())
        if stated in ({"."}, {","}):
            frame.attrs["decimal"] = stated.pop()
        return frame


@dataclass(frozen=True)
class TypedFile(File):
    """Its names and types are stored, so there is nothing to work out, and its grid is empty."""

    columns: Columns

    has_digits: ClassVar[bool] = False

    @classmethod
    def of(cls, columns: Columns, decimal: str | None) -> TypedFile:
        positions = {name: at for at, name in enumerate(columns.names)}
        empty = Grid.of(np.empty((0, 0), object), np.arange(0), None)
        return cls(empty, positions, {}, 0, columns.missing, decimal, columns)

    def words(self, name: str) -> list[str]:
        return self.columns.words(name)

    def has_text(self, name: str) -> bool:
        return self.columns.has_text(name)

    def frame(
        self,
        names: Sequence[str],
        text: Collection[str] = (),
        labels: Collection[str] = (),
        rows: Array | None = None,
    ) -> pd.DataFrame:
        wanted = dict.fromkeys([*names, *text])
        for name in wanted:
            self._check_name(name)
        columns = {name: self.columns.column(name, name in text).array for name in wanted}
        frame = pd.DataFrame(columns, np.arange(1, self.columns.height + 1))
        frame.attrs.update({"decimal": self.decimal} if self.decimal else {})
        return frame
