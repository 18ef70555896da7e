"""A table from a file as people save it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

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
from . import decimal_marks, delimited, encodings, layout, workbooks
from .cells import Cells
from .grid import Grid
from .summary_rows import Found, find

_DROP, _KEEP = 'summary_rows="drop"', 'summary_rows="keep"'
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
    """Read a CSV, TSV or xlsx file, which may be compressed. See :doc:`/files`.

    A column of plain numbers becomes numeric. Any other stays text, for `parse_values`.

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
    file = load(path, missing, skip_footer, decimal, sep, encoding, header, sheet, summary_rows)
    for name in file.positions if file.grid.stored is not None else ():
        if name not in _listed(text) and (word := file.cells(name).flag_or_unit):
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

    def cells(self, name: str) -> Cells:
        if name not in self.positions:
            raise DataError(f"The file has no column {name!r}. {suggest(name, self.positions)}")
        cells = self._written(name)
        return cells.without_numbers(self.missing, cache(lambda: self._mark(cells)))

    def _written(self, name: str) -> Cells:
        if name not in self._examined:
            self._examined[name] = Cells.of(name, self.grid, self.positions[name], self.missing)
        return self._examined[name]

    @cached_property
    def _examined(self) -> dict[str, Cells]:
        return {}

    @cached_property
    def _witness(self) -> decimal_marks.Witness | None:
        return decimal_marks.witness(map(self._written, self.positions))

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

        return find(
            self.grid, list(self.positions), lambda at, x: column(at)[0].measure(x, column(at)[1])
        )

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
        frame = pd.DataFrame(columns, self.grid.numbers, copy=False)
        # With these, the text is read by the same marks wherever it is parsed.
        if marks:
            frame.attrs["decimals"] = marks
        stated = {self.decimal} if self.decimal else set(marks.values())
        if stated in ({"."}, {","}):
            frame.attrs["decimal"] = stated.pop()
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
) -> File:
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal is "." or ",", not {decimal!r}.')
    if summary_rows is not None:
        check_choice("summary_rows", summary_rows, ["drop", "keep"])
    missing = [str(each).strip() for each in _listed(missing)]
    grid = _read_grid(source, sep, encoding, sheet).without_blank_rows()
    kept = len(grid.numbers) - check_count("skip_footer", skip_footer, 0)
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


def _read_grid(source: Any, sep: str | None, encoding: str | None, sheet: str | int | None) -> Grid:
    is_path = isinstance(source, str | os.PathLike)
    raw = Path(source).expanduser().read_bytes() if is_path else source.read()
    if isinstance(raw, str):
        raw, encoding = raw.encode(), "utf-8"
    raw = encodings.uncompressed(raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            "The file is an old xls workbook, or has a password. Save it as xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        return workbooks.read_grid(raw, sheet)
    return delimited.read_grid(encodings.decode(raw, encoding), sep)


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
        own = name or (f"Unnamed: {at}" if header else f"V{at + 1}")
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
