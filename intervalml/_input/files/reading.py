"""A table from a file as people save it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, check_count, listing, name_rows, suggest, warn
from . import decimal_marks, delimited, encodings, layout, summary_rows, workbooks
from .cells import Cells
from .grid import Grid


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
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file, which may be compressed. See :doc:`/files`.

    A column of plain numbers becomes numeric. Any other stays text, for `parse_values`.

    Parameters
    ----------
    path : path or open file
    text : str or list of str
        Columns to keep as text in any case, so that they keep their digits.
    missing : str or list of str
        More spellings of a missing value, such as ``"-999"``.
    skip_footer : int
        So many rows at the end are not data. Empty rows do not count.
    decimal, sep, encoding : str, optional
        Each is worked out from the file unless it is given.
    header : int, optional
        The row of the column names, counting from 1 as a spreadsheet does. With 0 there is none,
        and the columns are ``V1``, ``V2`` and so on.
    sheet : str or int, optional
        A workbook's sheet, by name or from 0. The default is the first that has a table.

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
    file = load(path, missing, skip_footer, decimal, sep, encoding, header, sheet)
    return file.frame(list(file.positions), _listed(text)).reset_index(drop=True)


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
        return Cells.of(name, self.grid, self.positions[name], self.missing)

    @cached_property
    def _witnessed(self) -> str | None:
        return decimal_marks.witnessed(map(self.cells, self.positions))

    def _mark(self, cells: Cells) -> str | None:
        return self.decimal or decimal_marks.settle(
            cells.evidence, self.grid.separator, lambda: self._witnessed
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
        for name in dict.fromkeys([*names, *text]):
            cells = self.cells(name)
            if self.positions[name] in self.grid.problems:
                raise DataError(self.grid.problems[self.positions[name]])
            mark = self._mark(cells)
            cells = cells if rows is None else cells.judged_by(rows)
            as_numbers = cells.is_numeric and name not in text
            if as_numbers and not (name in labels and cells.tells_numbers_apart(mark or ".")):
                columns[name] = cells.numbers(mark)
                continue
            columns[name] = cells.text(mark or ".", keep=name in text, is_label=name in labels)
            if cells.needs_mark:
                marks[name] = mark or "?"
        frame = pd.DataFrame(columns, self.grid.numbers)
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
) -> File:
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal is "." or ",", not {decimal!r}.')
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
    summaries = summary_rows.find(body)
    if summaries:
        _tell_of_summaries(body, summaries)
        body = body.take(np.setdiff1d(np.arange(len(body.numbers)), list(summaries)))
    return File(body, positions, repeated, header, missing, decimal)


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


def _tell_of_summaries(body: Grid, summaries: dict[int, str]) -> None:
    rows, labels = (
        body.numbers[list(summaries)],
        [repr(x) for x in dict.fromkeys(summaries.values())],
    )
    is_footer = min(summaries) == len(body.numbers) - len(summaries)
    one = len(rows) == 1
    warn(
        f"{name_rows(rows).capitalize()} {'is' if one else 'are'} labelled {listing(labels)}, and "
        f"so left out. To keep {'it' if one else 'them'}, change the label."
        + f" To leave {'it' if one else 'them'} out yourself, pass skip_footer={len(rows)}."
        * is_footer
    )
