"""The cells of a CSV or TSV file, whatever its separator."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError
from ..values.notation import is_value
from .grid import LOOK, Grid

_SEPARATORS = "\t;|,"  # the first wins a tie, because a comma may be a decimal mark
_NO_SEPARATOR = "\x1f"  # for a file of one column


def _sample(text: str, separator: str) -> list[list[str]]:
    """The first rows, or none if a cell is implausibly long, as with the wrong separator."""
    start = text[: max(1_000_000, 4 * text.find("\n"))]
    reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
    try:
        return list(itertools.islice(reader, LOOK))
    except csv.Error:
        return []


def _fit(rows: list[list[str]]) -> float:
    """The share of rows that are as wide as the first such row, which must be a header."""
    rows = [row for row in rows if any(cell.strip() for cell in row)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    width = widths.most_common(1)[0][0]
    start = next(at for at, row in enumerate(rows) if len(row) >= width)
    # Numbers alone are no header: they may be one column, split at its decimal commas.
    numbers = all(is_value(cell) or not cell.strip() for cell in rows[start])
    if numbers and start and not any(len(row) > 1 for row in rows[:start]):
        return 0
    # Nor is a title with a comma, above rows that have none.
    return widths[width] / len(rows) if widths.total() > 1 or len(rows) == 1 else 0


def read_grid(text: str, separator: str | None) -> Grid:
    stated = re.match(r'"?sep=(.)"?\n', text)
    if stated:
        separator, text = separator or stated[1], text[stated.end() - 1 :]
    if separator is None:
        fits = {each: _fit(_sample(text, each)) for each in _SEPARATORS}
        best = max(fits.values())
        separator = next(x for x in fits if fits[x] >= 0.8 * best) if best else _NO_SEPARATOR
    if len(separator) != 1:
        raise ValueError(f"sep is one character, not {separator!r}.")
    mark = re.escape(separator)
    lone_quote = re.compile(rf'(?:^|(?<={mark})) *" *(?={mark}|$)', re.MULTILINE)
    try:
        return _parse(text, separator)
    except DataError:
        if not lone_quote.search(text):
            raise
    return _parse(lone_quote.sub('""""', text), separator)  # they were ditto marks


def _parse(text: str, separator: str) -> Grid:
    rows = _sample(text, separator)
    if text.strip() and not rows:
        raise DataError("A cell is longer than 131,072 characters. Is a quotation mark left open?")
    width = max(map(len, rows), default=0) + 1  # the spare column catches a row that is too long
    try:
        cells = pd.read_csv(
            io.StringIO(text + "\n"),
            sep=separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).to_numpy()
    except pd.errors.EmptyDataError:
        raise DataError("The file is empty.") from None
    except pd.errors.ParserError as error:
        detail = str(error).rpartition("error: ")[2].strip()
        raise DataError(f"The rows do not line up ({detail}). Check the quotation marks.") from None
    if len(cells) < text.count("\n"):
        _check_quotes(cells, text.split("\n"), separator, rows)
    return Grid.of(cells, np.arange(1, len(cells) + 1), separator)


def _check_quotes(cells: Array, lines: list[str], separator: str, rows: list[list[str]]) -> None:
    """A cell of several lines, each of them a whole row, comes of a stray quotation mark."""
    width = Counter(len(row) for row in rows if row).most_common(1)[0][0]
    line = 0
    for number, row in enumerate(cells, 1):
        size = 1 + sum(cell.count("\n") for cell in row)
        own, line = lines[line : line + size], line + size
        if size > 1 and number > 1 and all(each.count(separator) == width - 1 for each in own):
            raise DataError(
                f"A quotation mark in row {number} swallows the {size - 1} line(s) below it. Close "
                "or remove it."
            )
