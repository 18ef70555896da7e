"""A table from a file as people save it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import (
    DataError,
    check_choice,
    check_count,
    collect,
    listing,
    name_rows,
    suggest,
    warn,
)
from ..._progress import progress
from . import decimal_marks, delimited, encodings, layout, parquet, workbooks
from .cells import Cells
from .grid import Grid
from .plain_numbers import Plain
from .summary_rows import Found, find

_DROP, _KEEP = 'summary_rows="drop"', 'summary_rows="keep"'
_FEW_COLUMNS = 50  # that are not copied into one block; pandas warns of a frame in 100 pieces
_MANY_CELLS = 100_000  # fewer never take long enough to be worth loading a progress bar


def read_table(
    path: Any,
    text: str | Collection[str] = (),
    missing: Any = (),
    skip_footer: int = 0,
    *,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    summary_rows: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file, which may be compressed. See :doc:`/files`.

    A column of plain numbers becomes numeric. Any other stays text, for `parse_values`. A
    Parquet file's columns keep their types, and only ``text``, ``missing``, ``skip_footer`` and
    ``decimal`` apply to it.

    Parameters
    ----------
    path : path or open file
    text : str or list of str
        Columns to keep as text in any case, so that they keep their digits.
    missing : str or list of str
        More spellings of a missing value, such as ``"-999"``. A number matches by its value.
    skip_footer : int
        So many rows at the end are not data. Empty rows do not count.
    decimal, sep, encoding : str, optional
        Each is worked out from the file unless it is given.
    header : int, optional
        The row of the column names, counting from 1 as a spreadsheet does. With 0 there is none,
        and the columns are ``V1``, ``V2`` and so on.
    sheet : str or int, optional
        A workbook's sheet, by name or from 0. The default is the first that has a table.
    summary_rows : {"drop", "keep"}, optional
        What to do with rows of totals and the like. By default they are left out with a warning.

    Examples
    --------
    >>> import io
    >>> import intervalml as iml
    >>> file = io.StringIO("March\\n\\nsite;lead;pH\\nA;3,20;7,1\\nB;<0,2;6,8\\n")
    >>> iml.read_table(file)
      site  lead   pH
    0    A  3,20  7.1
    1    B  <0,2  6.8
    """
    file = load(
        path,
        missing,
        skip_footer,
        decimal,
        sep,
        encoding,
        header,
        sheet,
        summary_rows,
        _listed(text),
    )
    for name in file.positions:
        if name not in _listed(text) and (word := file.flag_or_unit(name)):
            warn(
                f"Every number in column {name!r} is shown with {word!r}, which is taken as its "
                f'unit. If it is a flag, pass text="{name}". If not, take it out of the format.'
            )
    frame = file.frame(list(file.positions), _listed(text))
    frame.index = pd.RangeIndex(len(frame))
    return frame


def _listed(given: Any) -> list[Any]:
    return [given] if np.isscalar(given) else list(given)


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

    def cells(self, name: str) -> Cells:
        self._check_name(name)
        cells = self._written(name)
        return cells.without_numbers(self.missing, cache(lambda: self._mark(cells)))

    def words(self, name: str) -> list[str]:
        """Enough of a column's cells to tell whether they are flags, which numbers are not."""
        return [] if self._plain(name) else self.cells(name).texts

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
            if self.positions[name] in self.grid.problems:
                raise DataError(self.grid.problems[self.positions[name]])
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
class _ParquetFile(File):
    """Its names and types are stored, so there is nothing to work out, and its grid is empty."""

    columns: parquet.Columns

    has_digits: ClassVar[bool] = False

    def words(self, name: str) -> list[str]:
        column = self.columns.column(name)
        is_text = pd.api.types.infer_dtype(column) in ("string", "categorical")
        texts = column.unique() if is_text else []
        return ["" if pd.isna(text) else str(text) for text in texts]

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


def load(
    source: Any,
    missing: Any = (),
    skip_footer: int = 0,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    summary_rows: str | None = None,
    as_text: Collection[str] = (),
) -> File:
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal is "." or ",", not {decimal!r}.')
    if summary_rows is not None:
        check_choice("summary_rows", summary_rows, ["drop", "keep"])
    missing = [str(each).strip() for each in _listed(missing)]
    skip_footer = check_count("skip_footer", skip_footer, 0)
    raw, is_text = _read_bytes(source)
    if parquet.is_parquet(raw):
        unused = {"sep": sep, "encoding": encoding, "header": header, "sheet": sheet}
        unused["summary_rows"] = None if summary_rows == "keep" else summary_rows
        if given := [name for name, value in unused.items() if value is not None]:
            raise ValueError(f"{given[0]}= does not apply to a Parquet file. Leave it out.")
        columns = parquet.Columns(raw, missing, skip_footer)
        positions = {name: at for at, name in enumerate(columns.names)}
        empty = Grid.of(np.empty((0, 0), object), np.arange(0), None)
        return _ParquetFile(empty, positions, {}, 0, missing, decimal, columns)
    if raw.startswith(b"PK\x03\x04"):
        grid = workbooks.read_grid(raw, sheet).without_blank_rows()
    else:
        text = encodings.decode(raw, "utf-8" if is_text else encoding)
        del raw  # a long file is not held twice
        grid = delimited.read_grid(text, sep, as_text).without_blank_rows()
    kept = len(grid.numbers) - skip_footer
    if kept <= 0:
        raise DataError("skip_footer= leaves no rows." if skip_footer else "The file is empty.")
    grid = grid.take(slice(kept))
    header = layout.find_header(grid, missing) if header is None else header
    names, body = layout.split(grid, header)
    positions, repeated = _name_columns(names, body, header)
    if not len(body.numbers):
        raise DataError(f"The file has no rows below its header ({listing(list(positions))}).")
    body = layout.without_dittos(body)
    file = File(body, positions, repeated, header, missing, decimal)
    if summary_rows == "keep":
        return file
    found = file.summaries()
    if summary_rows is None:
        _tell_of_summaries(body, found, skip_footer)
    if not found.summaries:
        return file
    is_data = np.ones(len(body.codes), bool)
    is_data[[*found.summaries]] = False
    return replace(file, grid=body.take(is_data))


def _read_bytes(source: Any) -> tuple[bytes, bool]:
    """Also whether the source gave text, which is then in UTF-8."""
    is_path = isinstance(source, str | os.PathLike)
    raw = Path(source).expanduser().read_bytes() if is_path else source.read()
    is_text = isinstance(raw, str)
    raw = encodings.uncompressed(raw.encode() if isinstance(raw, str) else raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            "The file is an old xls workbook, or has a password. Save it as xlsx or CSV."
        )
    return raw, is_text


def _name_columns(
    names: list[str], body: Grid, header: int
) -> tuple[dict[str, int], dict[str, list[str]]]:
    """Columns that share a name are all numbered, so that the name alone means none of them."""
    filled, counts = body.filled, Counter(names)
    last_named = max((at for at, name in enumerate(names) if name), default=-1)
    positions: dict[str, int] = {}
    repeated: dict[str, list[str]] = {}
    for at, name in enumerate(names):
        if not name and not filled[:, at].any():
            continue
        if header and at > last_named and body.separator is not None:
            raise DataError(
                f"There are more cells than the header in row {header} has names, in "
                f"{name_rows(body.numbers[filled[:, at]])}. Name the column, put quotes around a "
                "cell that holds the separator, or pass header=."
            )
        number = body.column_numbers[at] if body.column_numbers else at + 1
        own = name or (f"Unnamed: {number - 1}" if header else f"V{number}")
        if name and counts[name] > 1:
            own = f"{name}.{len(repeated.setdefault(name, [])) + 1}"
            while own in counts:
                own += "_"
            repeated[name].append(own)
        positions[own] = at
    return positions, repeated


def _tell_of_summaries(body: Grid, found: Found, skipped: int) -> None:
    def named(rows: dict[int, str]) -> str:
        labels = [repr(x) if x else "no label" for x in dict.fromkeys(rows.values())]
        return f"{name_rows(body.numbers[list(rows)])} ({listing(labels)})"

    def skip(rows: dict[int, str]) -> str:
        """The keyword that leaves out these rows, if only summaries stand below them."""
        foot = range(min(rows), len(body.numbers))
        is_foot = all(at in rows or at in found.summaries for at in foot)
        return f"skip_footer={skipped + len(foot)}" * is_foot

    summaries, doubtful, below = found
    if below:
        raise DataError(
            f"There are values in {named(below)}, below the summary in {named(summaries)}. If they "
            f"are no data, pass {skip({**summaries, **below}) or skip(below) or 'skip_footer='}. "
            f"If they are, pass {_DROP} to leave out the summary alone."
        )
    if summaries:
        warn(
            f"Left out as no data: {named(summaries)}. Say so with "
            f"{skip(summaries) or _DROP}, or pass {_KEEP}."
        )
    if doubtful:
        warn(
            f"Taken as data, but may sum up the rows above: {named(doubtful)}. Say that it is data "
            f"with {_DROP if summaries else _KEEP}, or leave it out with "
            f"{skip(doubtful) or 'subset='}."
        )
