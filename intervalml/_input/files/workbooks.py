"""The cells of an xlsx workbook, as its sheets show them."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from ..._errors import DataError, suggest, warn
from ..values import units
from ..values.notation import is_value
from .grid import Grid
from .number_formats import Shown, show_duration, show_number, show_text

MAX_UNPACKED = 500_000_000  # bytes
MAX_CELLS = 50_000_000

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"')
Place = tuple[int, int]  # row and column, from 1


def read_grid(raw: bytes, sheet: str | int | None) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            'Workbooks need openpyxl: install intervalml with the "excel" extra.'
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise DataError(
                    f"The workbook unpacks to over {MAX_UNPACKED // 10**6} MB. Save it as CSV."
                )
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=x)
                for x in (True, False)
            )
            with closing(values), closing(formulas):
                grid, cover = _choose(values, formulas, archive, sheet)
    except DataError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each raise their own kinds
        raise DataError(f"The file is not a readable xlsx workbook ({error}).") from None
    if cover is not None:
        warn(
            f"The sheet {cover!r} has no column of values, so the next that has was read. Choose "
            f"with sheet={grid.sheets[0]!r} or sheet={cover!r}."
        )
    return grid


def _choose(
    values: Any, formulas: Any, archive: zipfile.ZipFile, sheet: str | int | None
) -> tuple[Grid, str | None]:
    """The sheet that was asked for, or the first with a table. Also any cover that was passed."""
    titles = [each.title for each in values.worksheets]
    if sheet is None:
        chosen = [each.title for each in values.worksheets if each.sheet_state == "visible"]
    else:
        chosen = [title for at, title in enumerate(titles) if sheet in (at, title)]
        if not chosen:
            raise DataError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, titles)}")
    first: Grid | None = None
    for title in chosen:
        cells, problems = _read_cells(values[title], formulas[title])
        if not (cells or problems):
            continue
        _fill_merged(cells, archive.read(values[title]._worksheet_path))
        others = [each for each in chosen if each != title]
        grid = replace(_as_grid(cells), problems=problems, sheets=(title, *others))
        if not others or grid.has_column_of_values():
            return grid, None if first is None else first.sheets[0]
        first = first or grid
    if first is None:
        raise DataError("The file is empty.")
    return first, None


def _read_cells(values: Any, formulas: Any) -> tuple[dict[Place, Shown], dict[int, str]]:
    """The cells that show something, and what is wrong in any column, by its position from 0."""
    cells = {}
    problems: dict[int, str] = {}
    for each in values, formulas:
        each.reset_dimensions()  # some writers state them wrongly
    for row, analyses in zip(values.rows, formulas.rows, strict=True):
        for cell, source in zip(row, analyses, strict=True):
            if cell.value is not None:
                cells[cell.row, cell.column] = _show(cell.value, cell.number_format or "General")
            elif source.data_type == "f" and cell.data_type != "str":
                problems[source.column - 1] = problems.get(source.column - 1) or (
                    f"The formula in cell {source.coordinate} has no stored result. Open the "
                    "workbook in a spreadsheet and save it again."
                )
    return cells, problems


def _show(value: Any, code: str) -> Shown:
    if isinstance(value, str):
        return Shown(show_text(value, code) if "@" in code else value, np.nan)
    if isinstance(value, timedelta):
        return show_duration(value / timedelta(hours=1), code)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Shown(str(value).removesuffix(" 00:00:00"), np.nan)
    return show_number(value, code)


def _fill_merged(cells: dict[Place, Shown], source: bytes) -> None:
    """A merged cell holds for each of its rows. Across columns a value does, but not a title."""
    last_row = max((row for row, _ in cells), default=0)
    last_column = max((column for _, column in cells), default=0)
    for left, top, right, bottom in _MERGED.findall(source):
        start, shown = _column(left), cells.get((int(top), _column(left)))
        if shown is not None:
            end = min(_column(right), last_column) if is_value(shown.text) else start
            rows = range(int(top), min(int(bottom), last_row) + 1)
            _check_span(len(rows), end - start + 1)
            cells.update({(row, x): shown for row in rows for x in range(start, end + 1)})


def _column(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(letters[::-1]))


def _check_span(height: int, width: int) -> None:
    if height * width > MAX_CELLS:
        raise DataError(f"The sheet spans over {MAX_CELLS:,} cells. Save its table as CSV.")


def _tell_cells_apart(words: set[str]) -> bool:
    """A column's formats only decorate it if they add the same words, or at most one known unit."""
    kinds = {units.size(word) for word in words if word}
    are_units = all(units.is_unit(x) or x in units.CURRENCY for x in words if x)
    return len(kinds) + ("" in words and not are_units) > 1


def _as_grid(cells: dict[Place, Shown]) -> Grid:
    numbers = sorted({row for row, _ in cells})
    width = max((column for _, column in cells), default=0)
    _check_span(len(numbers), width)
    position = {number: at for at, number in enumerate(numbers)}
    words = defaultdict(set)
    for (_, column), shown in cells.items():
        if not np.isnan(shown.stored):
            words[column].add(shown.words)
    telling = {column for column, each in words.items() if _tell_cells_apart(each)}
    texts, stored = (
        np.full((len(numbers), width), "", object),
        np.full((len(numbers), width), np.nan),
    )
    for (row, column), shown in cells.items():
        at = position[row], column - 1
        texts[at] = f"{shown.text} {shown.words}" if column in telling else shown.text
        stored[at] = shown.stored
    return Grid.of(texts, np.array(numbers), None, stored)
