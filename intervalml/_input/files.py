"""A table from a file as people save it."""

from __future__ import annotations

import os
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, listing, name_rows, suggest, warn
from . import notation, textfiles, workbooks
from .notation import Amount
from .textfiles import is_value

_TOTALS = ("total", "totals", "grand total", "sum")
_BLANK = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "NULL")  # "None" may well be a treatment
_TRUTH = {"true": True, "false": False}
_SIGNS = ("", "%", *notation.CURRENCY)


def read_table(
    path: Any,
    text: str | Collection[str] = (),
    *,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file. See :doc:`/files`.

    A column of plain numbers becomes numeric. Any other stays text, for `parse_values`.

    Parameters
    ----------
    path : path or open file
    text : str or list of str
        Columns to keep as text in any case, so that they keep their digits.
    decimal, sep, encoding : str, optional
        Each is worked out from the file unless it is given.
    header : int, optional
        The row of the column names, counting from 1 as a spreadsheet does.
    sheet : str or int, optional
        A workbook's sheet, by name or from 0. The default is the first that has cells.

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
    cells = load(path, sep=sep, encoding=encoding, header=header, sheet=sheet)
    return cells.convert([text] if isinstance(text, str) else text, decimal).reset_index(drop=True)


@dataclass(frozen=True)
class Cells:
    """A file's columns as text, each as codes and distinct cells."""

    columns: dict[str, tuple[Any, list[str]]]
    rows: pd.Index  # their numbers in the file
    separator: str | None  # None for a workbook
    stored: pd.DataFrame | None  # a workbook's own cells

    def convert(
        self, text: Collection[str], decimal: str | None, lenient: Collection[str] = ()
    ) -> pd.DataFrame:
        """A lenient column that is ambiguous stays text, as it may never be used."""
        if decimal not in (None, ".", ","):
            raise ValueError(f'decimal is "." or ",", not {decimal!r}.')
        for name in text:
            if name not in self.columns:
                raise DataError(f"The file has no column {name!r}. {suggest(name, self.columns)}")
        columns = {name: _Column(name, *each) for name, each in self.columns.items()}
        proved = set().union(*(each.evidence for each in columns.values())) & {".", ","}
        hint = decimal or (proved.pop() if len(proved) == 1 else None)
        converted = {}
        for name, column in columns.items():
            mark = decimal or notation.choose_decimal(column.evidence, hint)
            doubtful = self.separator == ";" and not hint and column.evidence - {""} == {"?."}
            ambiguous = mark is None or doubtful
            if name in text or not column.is_numeric or (ambiguous and name in lenient):
                converted[name] = column.text(mark or ".", keep=name in text)
            elif mark is None or doubtful:
                raise DataError(
                    f"The decimal mark of column {name!r} is ambiguous, in cells such as "
                    f'{column.example()!r}. Pass decimal="." or decimal=",".'
                )
            else:
                converted[name] = column.numbers(
                    mark, None if self.stored is None else self.stored[name]
                )
        frame = pd.DataFrame(converted, self.rows)
        if hint:
            frame.attrs["decimal"] = hint
        return frame


class _Column:
    def __init__(self, name: str, codes: Any, cells: list[str]) -> None:
        self.name, self.codes, self.cells = name, codes, cells
        self.quick = _plain_numbers(cells)
        looked_at = cells[:1000] if self.quick is not None else cells
        self.amounts: list[Amount | None] = []
        self.evidence: set[str] = set()
        self.is_numeric, values = True, 0
        for at, cell in enumerate(looked_at):
            read = notation.read_cell(cell)
            self.is_numeric &= read.kind == "missing" or _is_number(cell, read)
            self.amounts.append(read.amounts[0] if read.amounts else None)
            values += read.kind != "unreadable"
            if not isinstance(cell, workbooks.Shown):
                self.evidence.update(map(notation.decimal_evidence, read.amounts))
            if at > 100 and values < at / 2:  # labels, which need no more reading
                break
        self.is_numeric &= len({each.unit for each in self.amounts if each} - {""}) <= 1
        self.is_numeric |= self.quick is not None
        if values <= len(self.amounts) / 2:
            self.evidence = set()

    def example(self) -> str:
        return next((cell for cell in self.cells if "," in cell), None) or max(self.cells, key=len)

    def text(self, mark: str, keep: bool) -> Any:
        cells: list[Any] = [
            None if x in _BLANK else x.replace(".", mark) if isinstance(x, workbooks.Shown) else x
            for x in self.cells
        ]
        if not keep and {x.lower() for x in cells if x is not None} <= set(_TRUTH):
            truths = pd.array([None if x is None else _TRUTH[x.lower()] for x in cells], "boolean")
            return truths[self.codes] if truths.isna().any() else truths.to_numpy(bool)[self.codes]
        return np.array(cells, dtype=object)[self.codes]

    def numbers(self, mark: str, stored: pd.Series | None) -> Any:
        if self.quick is not None and (mark == "." or not any("." in x for x in self.cells)):
            values = self.quick
        else:
            found = [
                notation.to_float(amount[0], "." if isinstance(cell, workbooks.Shown) else mark)
                if (amount := notation.read_cell(cell).amounts)
                else np.nan
                for cell in self.cells
            ]
            if None in found:  # such as a date, or an outline number
                return self.text(mark, keep=True)
            values = np.array(found, dtype=float)
        column = values[self.codes]
        if stored is not None:
            column = np.array(
                [getattr(x, "stored", y) for x, y in zip(stored, column, strict=True)]
            )
        whole = (np.abs(column) < 2**53).all() and (column == np.round(column)).all()
        if whole and not any(mark in x or "e" in x.lower() for x in self.cells):
            return column.astype(np.int64)
        # Long identifiers would merge as floats.
        return (
            self.text(mark, keep=True)
            if any(len(x) > 15 and x.isdigit() for x in self.cells)
            else column
        )


def _is_number(text: str, cell: notation.Cell) -> bool:
    amount = notation.read_amount(notation.tidy(text)) if cell.kind == "point" else None
    return amount is not None and amount.unit in _SIGNS


def _plain_numbers(cells: list[str]) -> Any:
    """The cells as floats if Python itself can read them all, which is far quicker."""
    try:
        values = np.array([float(cell) if cell not in _BLANK else np.nan for cell in cells])
    except ValueError:
        return None
    overflowed = any(cells[at][-1].isdigit() for at in np.flatnonzero(np.isinf(values)))
    return None if overflowed or "_" in "".join(cells) else values


def load(
    source: Any,
    sep: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> Cells:
    raw = (
        Path(source).expanduser().read_bytes()
        if isinstance(source, str | os.PathLike)
        else source.read()
    )
    if isinstance(raw, str):
        raw, encoding = raw.encode(), "utf-8"
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            "The file is an old xls workbook, or has a password. Save it as xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        grid, sep = workbooks.read_cells(raw, sheet), None
    else:
        grid, sep = textfiles.read_cells(textfiles.decode(raw, encoding), sep)
    header = _find_header(grid) if header is None else header
    if header not in grid.index:
        raise DataError(f"The file has no row {header} to be the header.")
    names, body = [_strip(cell) for cell in grid.loc[header]], grid.loc[header + 1 :]
    factorized = []
    for _, column in body.items():
        codes, cells = pd.factorize(column.to_numpy())
        stripped = [_strip(cell) for cell in cells]
        factorized.append(
            (codes, stripped, np.array([bool(cell) for cell in stripped], bool)[codes])
        )
    used = np.any([filled for _, _, filled in factorized], axis=0)
    _leave_out_total(factorized, used, body.index)
    columns, kept = {}, []
    for at, (name, (codes, cells, filled)) in enumerate(zip(names, factorized, strict=True)):
        if not name and not filled.any():
            continue
        if not name and sep is not None and not any(names[at:]):
            raise DataError(
                f"There are more cells than the header in row {header} has names, in "
                f"{name_rows(body.index[filled])}. Name the column, put quotes around a cell "
                "that holds the separator, or pass header=."
            )
        name = name or f"Unnamed: {at}"
        if name in columns:
            raise DataError(
                f"The header in row {header} has two columns named {name!r}. Rename one."
            )
        present, codes = (
            np.unique(codes[used], return_inverse=True)
            if not used.all()
            else (range(len(cells)), codes)
        )
        columns[name] = codes, [cells[each] for each in present]
        kept.append(at)
    if not used.any():
        raise DataError(f"The file has no rows below its header ({listing(list(columns))}).")
    stored = None if sep is not None else body.iloc[used, kept].set_axis(list(columns), axis=1)
    return Cells(columns, body.index[used], sep, stored)


def _leave_out_total(factorized: list[Any], used: Any, rows: pd.Index) -> None:
    """A last row of sums is no observation. A label that other rows share is one."""
    if used.sum() < 2:
        return
    last = np.flatnonzero(used)[-1]
    codes, cells = next((codes, cells) for codes, cells, filled in factorized if filled[last])
    label = cells[codes[last]]
    if label.casefold().rstrip(":") in _TOTALS and (codes == codes[last]).sum() == 1:
        used[last] = False
        warn(f"Row {rows[last]} is labelled {label!r}, so it is left out. Rename it to keep it.")


def _strip(cell: str) -> str:
    if isinstance(cell, workbooks.Shown):
        return cell
    if not cell.isascii():  # an accent may be stored in two ways, which must be one label
        cell = unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    return cell.strip()


def _find_header(grid: pd.DataFrame) -> int:
    """The row with the most names, down to the first row of data. Titles and notes have fewer."""
    top = grid.head(200)
    rows = {
        at: [x for x in map(_strip, row) if x]
        for at, row in zip(top.index, top.to_numpy(), strict=True)
    }
    rows = {at: row for at, row in rows.items() if row}
    if not rows:
        raise DataError("The file is empty.")
    sizes = Counter(map(len, rows.values()))
    usual = max(sizes, key=lambda size: (sizes[size], size))
    best, best_score, previous = None, 0.0, 0
    for at, row in rows.items():
        values = sum(map(is_value, row))
        note = row[0].endswith(":") or row[0].startswith("# ")
        if (
            values
            and len(row) >= usual
            and not note
            and best is not None
            and len(rows[best]) >= usual - 1 + (len(row) <= 2 <= usual)
        ):
            break
        score = (len(row) - values / 2) / (1 + note) if values < len(row) else 0
        # Between equals, a gap shows that the first belonged to the title.
        if score > best_score or (
            score == best_score > 0 and (at > previous + 1 or max(sizes) == 1)
        ):
            best, best_score = at, score
        previous = at
    numbers_above = any(
        all(map(is_value, row)) and len(row) >= usual
        for at, row in rows.items()
        if at < (best or 0)
    )
    if best is None or numbers_above:
        raise DataError("The file has no header. Add a first row with the columns' names.")
    return best
