"""The cells of an xlsx workbook, as its sheets show them."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import timedelta
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..._errors import DataError, ignoring, suggest, warn
from ..._progress import progress
from ..values import units
from ..values.notation import is_value
from .grid import Grid
from .number_formats import Shown, show_duration, show_number, show_text

MAX_UNPACKED = 500_000_000  # bytes
MAX_CELLS = 50_000_000

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"')
_FORMULA = re.compile(rb"f[\s/>](?<=[<:]f.)", re.DOTALL)  # the tag; it is found faster by its f
_LONG = 10**6  # bytes of a sheet from which it is worth loading a progress bar
_REMEMBERED = 2**16  # values, with what their formats show of them
Place = tuple[int, int]  # row and column, from 1


def read_grid(raw: bytes, sheet: str | int | None) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            'Workbooks need openpyxl: install intervalml with the "excel" extra.'
        ) from None
    try:
        # openpyxl warns of styles and extensions, which are not read.
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, ignoring(UserWarning, "openpyxl"):
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise DataError(
                    f"The workbook unpacks to over {MAX_UNPACKED // 10**6} MB. Save it as CSV."
                )

            def opened(data_only: bool) -> Any:
                book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
                return stack.enter_context(closing(book))

            with ExitStack() as stack:
                grid, cover = _choose(opened(True), cache(lambda: opened(False)), archive, sheet)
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
    values: Any, formulas: Callable[[], Any], archive: zipfile.ZipFile, sheet: str | int | None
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
        source = archive.read(values[title]._worksheet_path)
        cells, empty = _read_cells(values[title], source)
        # Going through the formulas takes as long again.
        has_formulas = empty and (_FORMULA.search(source) or b"\0" in source[:4])  # as in UTF-16
        problems = _formulas_among(empty, formulas()[title]) if has_formulas else {}
        if not (cells or problems):
            continue
        _fill_merged(cells, source)
        others = [each for each in chosen if each != title]
        grid = replace(_as_grid(cells, problems), sheets=(title, *others))
        if not others or grid.has_column_of_values():
            return grid, None if first is None else first.sheets[0]
        first = first or grid
    if first is None:
        raise DataError("The file is empty.")
    return first, None


def _read_cells(sheet: Any, source: bytes) -> tuple[dict[Place, Shown], set[Place]]:
    """The cells that show something, and the places of those that are stored with no value."""
    cells, empty, show = {}, set(), lru_cache(_REMEMBERED, typed=True)(_show)
    sheet.reset_dimensions()  # some writers state them wrongly
    rows = sheet.rows
    if len(source) > _LONG:
        rows = progress(rows, "Reading", source.count(b"</row>") or None)
    for row in rows:
        for cell in row:
            if (value := cell.value) is not None:
                # 0.0 and -0.0 are equal, but are not shown alike.
                shown = (show if value else _show)(value, cell.number_format or "General")
                cells[cell.row, cell.column] = shown
            elif hasattr(cell, "row") and cell.data_type != "str":
                empty.add((cell.row, cell.column))
    return cells, empty


def _formulas_among(empty: set[Place], sheet: Any) -> dict[int, str]:
    """What is wrong in any column, by its number from 1."""
    problems: dict[int, str] = {}
    sheet.reset_dimensions()
    for cell in (cell for row in sheet.rows for cell in row):
        if cell.data_type == "f" and (cell.row, cell.column) in empty:
            problems[cell.column] = problems.get(cell.column) or (
                f"The formula in cell {cell.coordinate} has no stored result. Open the "
                "workbook in a spreadsheet and save it again."
            )
    return problems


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


def _as_grid(cells: dict[Place, Shown], problems: dict[int, str]) -> Grid:
    """One blank column stands for each run of them, so a stray cell far away costs nothing."""
    numbers = sorted({row for row, _ in cells})
    used = {column for _, column in cells}
    kept = sorted(used | {column - 1 for column in used if column > 1})
    width = len(kept)
    _check_span(len(numbers), width)
    words = defaultdict(set)
    for (_, column), shown in cells.items():
        if not math.isnan(shown.stored):
            words[column].add(shown.words)
    telling = {column for column, each in words.items() if _tell_cells_apart(each)}
    texts, stored = (
        np.full((len(numbers), width), "", object),
        np.full((len(numbers), width), np.nan),
    )
    rows, columns = np.array([*cells], int).reshape(-1, 2).T
    at = np.searchsorted(numbers, rows), np.searchsorted(kept, columns)
    written = [f"{x.text} {x.words}" if y in telling else x.text for (_, y), x in cells.items()]
    texts[at], stored[at] = np.array(written, dtype=object), [x.stored for x in cells.values()]
    return replace(
        Grid.of(texts, np.array(numbers), None, stored),
        problems={at: problems[column] for at, column in enumerate(kept) if column in problems},
        column_numbers=tuple(kept),
    )
