"""The cells of an xlsx workbook, as its sheets show them."""

from __future__ import annotations

import io
import itertools
import math
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import timedelta
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ...._errors import DataError, ignoring, suggest, warn
from ...._progress import progress
from ...values import units
from ...values.notation import is_value, read_cell
from ..grid import Grid
from . import markup
from .number_formats import Shown, refused, show_duration, show_number, show_text

MAX_UNPACKED = 500_000_000  # bytes
MAX_CELLS = 50_000_000

_LONG = 10**6  # bytes of a sheet from which it is worth loading a progress bar
_REMEMBERED = 2**16  # values, with what their formats show of them
_UNCALCULATED = refused(
    "The formula in cell {} has no stored result. Open the workbook in a spreadsheet, recalculate "
    "it and save it again."
)
_CONDITIONAL = refused(
    "A conditional format may show cell {} as a bound. Put that in the cell's own format, or save "
    "the sheet as CSV."
)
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
            usual = markup.transitional(archive) or raw

            def opened(data_only: bool) -> Any:
                book = openpyxl.load_workbook(
                    io.BytesIO(usual), read_only=True, data_only=data_only
                )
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
        # Some writers store 0 for every result, and ask for a calculation on loading.
        zeros = {x for x in cells if cells[x].stored == 0} if markup.is_stale(archive) else set()
        if (empty or zeros) and markup.has_formulas(source):  # which take as long again to read
            cells.update(_uncalculated(formulas()[title], empty, zeros))
        if not cells:
            continue
        _refuse_conditional(cells, source, values)
        _fill_merged(cells, source)
        others = [each for each in chosen if each != title]
        grid = replace(_as_grid(cells), sheets=(title, *others), hidden=markup.hidden_rows(source))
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


def _uncalculated(sheet: Any, empty: set[Place], zeros: set[Place]) -> dict[Place, Shown]:
    """The formulas with no result. A 0 is none either, if no formula of its column has another."""
    sheet.reset_dimensions()
    places = {(x.row, x.column) for row in sheet.rows for x in row if x.data_type == "f"}
    calculated = {column for _, column in places - empty - zeros}
    found = (x for x in places if x in empty or x[1] not in calculated)
    return dict.fromkeys(found, _UNCALCULATED)


def _refuse_conditional(cells: dict[Place, Shown], source: bytes, book: Any) -> None:
    """A rule's formula would have to be computed to know which cells it shows with a "<"."""
    formats = {at: x.numFmt for at, x in enumerate(book._differential_styles.styles) if x.numFmt}
    for area, style in markup.conditional_formats(source) if formats else ():
        shown = show_number(1, formats[style].formatCode).text if style in formats else "1"
        if read_cell(shown).is_bound:
            places = [x for x in _within(area, cells) if x in cells]
            cells.update({x: _CONDITIONAL for x in places if not math.isnan(cells[x].stored)})


def _within(area: markup.Area, cells: dict[Place, Shown]) -> Iterable[Place]:
    """Its places, or if those are more than the sheet has cells, the cells among them."""
    rows, columns = area
    if len(rows) * len(columns) < len(cells):
        return itertools.product(rows, columns)
    return (x for x in cells if x[0] in rows and x[1] in columns)


def _show(value: Any, code: str) -> Shown:
    if isinstance(value, str):
        text = markup.unescaped(value)
        return Shown(show_text(text, code) if "@" in code else text, np.nan)
    if isinstance(value, timedelta):
        return show_duration(value / timedelta(hours=1), code)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Shown(str(value).removesuffix(" 00:00:00"), np.nan)
    return show_number(value, code)


def _fill_merged(cells: dict[Place, Shown], source: bytes) -> None:
    """A merged cell holds for each of its rows. Across columns a value does, but not a title."""
    last_row = max((row for row, _ in cells), default=0)
    last_column = max((column for _, column in cells), default=0)
    for rows, columns in markup.merged_areas(source):
        shown = cells.get((rows[0], columns[0]))
        if shown is not None:
            rows = rows[: last_row - rows[0] + 1]
            columns = columns[: last_column - columns[0] + 1 if is_value(shown.text) else 1]
            _check_span(len(rows), len(columns))
            cells.update(dict.fromkeys(itertools.product(rows, columns), shown))


def _check_span(height: int, width: int) -> None:
    if height * width > MAX_CELLS:
        raise DataError(f"The sheet spans over {MAX_CELLS:,} cells. Save its table as CSV.")


def _tell_cells_apart(words: set[str]) -> bool:
    """A column's formats only decorate it if they add the same words, or at most one known unit."""
    kinds = {units.size(word) for word in words if word}
    are_units = all(units.is_unit(x) or x in units.CURRENCY for x in words if x)
    return len(kinds) + ("" in words and not are_units) > 1


def _as_grid(cells: dict[Place, Shown]) -> Grid:
    """One blank column stands for each run of them, so a stray cell far away costs nothing."""
    numbers = sorted({row for row, _ in cells})
    used = {column for _, column in cells}
    kept = sorted(used | {column - 1 for column in used if column > 1})
    width = len(kept)
    _check_span(len(numbers), width)
    words = defaultdict(set)
    faults: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), shown in cells.items():
        if shown.fault:
            faults[column][row] = shown.fault.format(markup.address(row, column))
        elif not math.isnan(shown.stored):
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
        faults={at: faults[column] for at, column in enumerate(kept) if column in faults},
        column_numbers=tuple(kept),
    )
