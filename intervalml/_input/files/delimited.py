"""The cells of a CSV or TSV file, whatever its separator."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, warn
from ..values.notation import is_value, read_cell
from . import blocks
from .grid import LOOK, Grid

_SEPARATORS = "\t;|,"  # the first wins a tie, because a comma may be a decimal mark
_NO_SEPARATOR = "\x1f"  # for a file of one column
_USUAL = f"{_SEPARATORS}{_NO_SEPARATOR} :~^"  # no others are read in blocks
_LINE = re.compile(".*\n|.+")
_USGS = re.compile(r"(?:#.*\n)+.*\n\d+[sdn](?:\t\d+[sdn])+\n")  # comments, names and widths
# How R's write.table starts: with several names, or with one name and then a row's.
_FROM_R = re.compile(r'"[^"\n]*"(?:( )"[^"\n]*"[ \n]|\n"[^"\n]*"([ \t;,]))')
# Each row is padded to the widest, so one stray cell could make a small file fill the memory.
_FAR_WIDER = 100  # times the usual row
_MAX_PADDED = 10**7  # cells in a file that has such a row

LONG = 30_000  # characters to a column, from which a file is quicker to read in blocks


def _blank_lines(text: str) -> int:
    """How many the text starts with."""
    first = re.search("[^\n]", text)
    return len(text) if first is None else first.start()


def _sample(text: str, separator: str) -> list[list[str]]:
    """The first rows, or none if a cell is implausibly long, as with the wrong separator."""
    start = _blank_lines(text)
    lines = _LINE.finditer(text, start, start + max(1_000_000, 4 * text.find("\n", start)))
    reader = csv.reader((line[0] for line in lines), delimiter=separator, skipinitialspace=True)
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


def _separator(text: str) -> str:
    from_r = _FROM_R.match(text)
    if from_r and _has_row_names(_sample(text, from_r[1] or from_r[2])):
        return from_r[1] or from_r[2]
    fits = {each: _fit(_sample(text, each)) for each in _SEPARATORS}
    if best := max(fits.values()):
        return next(x for x in fits if fits[x] >= 0.8 * best)
    return " " if (from_r and from_r[1]) or _is_spaced(_sample(text, " ")) else _NO_SEPARATOR


def _is_spaced(rows: list[list[str]]) -> bool:
    """Whether spaces part several numbers in each row, and not those of one value as in 1 200."""
    names, *rows = [row for row in rows if row] or [[]]
    if {len(row) - len(names) for row in rows} not in ({0}, {1}):
        return False
    several = (sum(map(is_value, row)) > 1 and not read_cell(" ".join(row)).amounts for row in rows)
    return 2 * sum(several) > len(rows)


def read_grid(text: str, separator: str | None, as_text: Collection[str] = ()) -> Grid:
    """``as_text`` names columns whose digits will be wanted, which saves parsing them twice."""
    stated = re.match(r'"?sep=(.)"?\n', text)
    if stated:
        separator, text = separator or stated[1], text[stated.end() - 1 :]
    if _USGS.match(text):  # its comments may hold any sign
        separator, text = separator or "\t", re.sub("(?m)^#.*", "", text)
    separator = _separator(text) if separator is None else separator
    if len(separator) != 1:
        raise ValueError(f"sep is one character, not {separator!r}.")
    text = _with_name_for_row_names(text, separator)
    mark = re.escape(separator)
    lone_quote = re.compile(rf'(?:^|(?<={mark})) *" *(?={mark}|$)', re.MULTILINE)
    try:
        return _parse(text, separator, as_text)
    except DataError:
        if not lone_quote.search(text):
            raise
    return _parse(lone_quote.sub('""""', text), separator, as_text)  # they were ditto marks


def _has_row_names(rows: list[list[str]]) -> bool:
    """Whether every row has a cell more than the header, and starts with a name of its own."""
    names, *rows = [row for row in rows if row] or [[]]
    are_longer = all(len(row) == len(names) + 1 for row in rows)
    if not (are_longer and any(row[-1].strip() for row in rows)):
        return False
    is_under_title = not any(map(is_value, rows[0]))  # and so is the header itself
    return len({row[0] for row in rows}) == len(rows) and not is_under_title


def _with_name_for_row_names(text: str, separator: str) -> str:
    """R's ``write.table`` has no cell above its row names. They get the name that R would give."""
    rows = _sample(text, separator)
    if not _has_row_names(rows):
        return text
    is_quoted = bool(re.match('".*\n"', text))
    are_numbers = all(row[0].isdecimal() for row in rows[1:] if row)
    if not (is_quoted and (are_numbers or separator == " ")):
        # Otherwise a comma could be a decimal mark, and the last cell a remark with no heading.
        if separator == "," or not (is_quoted or are_numbers):
            return text
        warn(
            "The header has one name too few, so the first column is taken for R's row names. If "
            "it is the last column that lacks a name, give it one."
        )
    start = _blank_lines(text)
    return f"{text[:start]}row.names{separator}{text[start:]}"


def _parse(text: str, separator: str, as_text: Collection[str]) -> Grid:
    rows = _sample(text, separator)
    if not rows and text.strip():
        raise DataError("A cell is longer than 131,072 characters. Is a quotation mark left open?")
    widths = Counter(len(row) for row in rows if row)
    width = max(map(len, rows), default=0) + 1  # the spare column catches a row that is too long
    usual = max(widths, key=widths.__getitem__, default=1)
    if width > _FAR_WIDER * usual and width * text.count("\n") > _MAX_PADDED:
        number = 1 + _blank_lines(text) + [*map(len, rows)].index(width - 1)
        raise DataError(
            f"Row {number} has {width - 1:,} cells, where most "
            f"rows have {usual}. Remove its stray cells and separators."
        )
    if len(text) >= LONG * usual and separator in _USUAL:
        # Whatever is wrong with a block, the whole file shows it, and in which row.
        with suppress(DataError):
            parse = partial(_parse_block, separator=separator, usual=usual)
            return blocks.Reader(text, separator, usual, width, parse).grid(as_text)
    cells = _read_csv(io.StringIO(text + "\n"), separator, width, dtype=object).to_numpy()
    if len(cells) <= text.count("\n"):  # so some row has several lines
        _check_quotes(list(cells.T), len(cells), text.encode(), separator, usual)
    return Grid.of(cells, np.arange(1, len(cells) + 1), separator)


def _read_csv(source: Any, separator: str, width: int, **options: Any) -> pd.DataFrame:
    options = {"skipinitialspace": True, "skip_blank_lines": False, "na_filter": False, **options}
    try:
        return pd.read_csv(source, sep=separator, names=range(width), **options)
    except pd.errors.EmptyDataError:
        raise DataError("The file is empty.") from None
    except pd.errors.ParserError as error:
        detail = str(error).rpartition("error: ")[2].strip()
        raise DataError(f"The rows do not line up ({detail}). Check the quotation marks.") from None


def _parse_block(
    raw: bytes, width: int, separator: str, usual: int, **options: Any
) -> pd.DataFrame:
    raw = raw if raw.endswith(b"\n") else raw + b"\n"
    codes = np.frombuffer(raw, np.uint8)
    has_quotes = b'"' in raw
    # Skipping spaces halves the parser's speed. Cells are stripped later, so it is needed only
    # before a quotation mark, and pays only in a file that is padded throughout.
    skips = separator == " " or f"{separator} ".encode() in raw[:200]
    if has_quotes and not skips and b" " in raw:
        skips = ((codes[:-1] == ord(" ")) & (codes[1:] == ord('"'))).any()
    options.update(skipinitialspace=bool(skips), low_memory=False)
    frame = _read_csv(io.BytesIO(raw), separator, width, **options)
    if has_quotes and len(frame) < (lines := np.count_nonzero(codes == ord("\n"))):
        types = [options["dtype"].get(at) for at in range(width)]
        # Older versions of pandas hand fixed-width bytes over as objects.
        texts = [np.asarray(frame[at], own) for at, own in enumerate(types) if own is not None]
        is_whole = not any(map(blocks.is_cut, texts))  # or else it is parsed again
        if is_whole and _check_quotes(texts, len(frame), raw, separator, usual) != lines:
            raise DataError("A number that was converted had a line break.")
    return frame


def _check_quotes(columns: list[Array], height: int, raw: bytes, separator: str, usual: int) -> int:
    """A cell of several lines, each of them a whole row, comes of a stray quotation mark.

    It returns the count of lines that the columns account for.
    """
    sizes = np.ones(height, int)
    for cells in columns:
        sizes += _line_breaks(cells)
    breaks = np.flatnonzero(np.frombuffer(raw + b"\n", np.uint8) == ord("\n"))
    lasts = sizes.cumsum() - 1  # of each row's lines
    for at in (1 + np.flatnonzero(sizes[1:] > 1)).tolist():
        own = raw[breaks[lasts[at - 1]] + 1 : breaks[lasts[at]]].decode().split("\n")
        if all(each.count(separator) == usual - 1 for each in own):
            raise DataError(
                f"A quotation mark in row {at + 1} swallows the {sizes[at] - 1} line(s) below it. "
                "Close or remove it."
            )
    return int(sizes.sum())


def _line_breaks(cells: Array) -> Array | int:
    if cells.dtype != object:
        at = np.flatnonzero(cells.view(np.uint8) == ord("\n"))
        return np.bincount(at // cells.itemsize, minlength=len(cells)) if len(at) else 0
    if "\n" not in "".join(cells.tolist()):
        return 0
    codes, distinct = pd.factorize(cells)
    return np.array([text.count("\n") for text in distinct])[codes]
