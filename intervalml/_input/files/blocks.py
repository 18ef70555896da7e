"""A long file's columns, parsed a block of lines at a time and with no object for each cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError
from ..._progress import progress
from ..values import packing
from ..values.shapes import Shapes
from .grid import strip

# Titles, names and footers are wider than the data, so the file's ends are blocks of their own.
END = 2**14  # characters
BLOCK = 2**21  # characters: the parser's buffers then stay in the cache, and are used again

_OBJECT: Any = np.dtype(object)
_TRIES = 50  # lines that are passed over for a block to end outside quotation marks

# Some whole lines, and a type for each column, give those columns.
Parse = Callable[[str, Sequence[Any]], list[Array]]


def read_columns(text: str, usual: int, width: int, parse: Parse) -> list[Shapes]:
    """Most rows have the usual count of cells. An error may count its lines from a block's top."""
    pieces: list[list[Array]] = [[] for _ in range(width)]
    types, start, retry_at = [_OBJECT] * width, 0, 0
    for end in progress(_ends(text), "Reading"):
        if end < min(retry_at, len(text)):
            continue
        # The parser treats its first line specially, so that is a blank one but in the first block.
        lines = text[max(start - 1, 0) : end]
        try:
            if start == 0 or end == len(text):
                columns = parse(lines, [_OBJECT] * width)
            else:
                columns = _narrowest(lines, types, usual, parse)
        except DataError:
            if end == len(text):
                raise
            retry_at = 2 * end - start  # the block may have ended inside a quoted cell
            continue
        for at in range(width):
            column = columns[at] if at < len(columns) else np.zeros(len(columns[0]), "S1")
            pieces[at].append(column[1:] if start else column)
            if column.dtype == object:
                types[at] = _type_for(column if start else column[len(column) // 2 :])
        start = end
    return [_shapes(pieces.pop(0)) for _ in progress(range(width), "Sorting cells")]


def _narrowest(lines: str, types: list[Any], usual: int, parse: Parse) -> list[Array]:
    """The parser is slowed by columns that it has to fill in, so they are left out if possible."""
    try:
        return _uncut(lines, types[:usual], parse)
    except DataError:
        return _uncut(lines, types, parse)


def _ends(text: str) -> list[int]:
    ends, foot = [0], len(text) - END
    while ends[-1] < len(text):
        start = ends[-1]
        aim = min(start + (BLOCK if start else END), foot) if start < foot else len(text)
        end = _line_end(text, aim)
        if text.find('"', start, end) >= 0:
            quotes = np.count_nonzero(np.frombuffer(text[start:end].encode(), np.uint8) == ord('"'))
            for _ in range(_TRIES):
                if quotes % 2 == 0:
                    break
                last, end = end, _line_end(text, end)
                quotes += text.count('"', last, end)
        ends.append(end)
    return ends[1:]


def _line_end(text: str, at: int) -> int:
    return text.find("\n", at) + 1 or len(text)


def _uncut(lines: str, types: list[Any], parse: Parse) -> list[Array]:
    """The parser cuts a cell to its column's width. Such a column is read again, as objects."""
    columns = parse(lines, types)
    is_cut = [x.dtype != object and packing.as_bytes(x)[:, -1].any() for x in columns]
    if not any(is_cut):
        return columns
    return parse(lines, [_OBJECT if cut else own for cut, own in zip(is_cut, types, strict=True)])


def _type_for(cells: Array) -> Any:
    width = packing.width_for(max((len(x.encode()) for x in pd.unique(cells)), default=0))
    return np.dtype(f"S{width}") if width <= packing.WIDEST else _OBJECT


def _shapes(pieces: list[Array]) -> Shapes:
    if not any(
        x.any() if x.dtype == object else packing.as_bytes(x).max(initial=0) for x in pieces
    ):
        return Shapes(np.zeros(sum(map(len, pieces)), np.uint8), [""], np.zeros(1, bool))
    width = max((x.itemsize for x in pieces if x.dtype != object), default=packing.WIDEST // 2)
    width = max(width, packing.WORD)
    cells = np.empty(sum(map(len, pieces)), f"S{width}")
    long_rows: list[Array] = [np.empty(0, int)]
    long_texts: list[str] = []

    def put(rows: Array, codes: Array, distinct: Sequence[str]) -> None:
        texts = np.array([*map(strip, distinct)], dtype=object)
        packed, misfits = packing.pack(texts.tolist(), width)
        cells[rows] = packed[codes]
        long_rows.append(rows[misfits[codes]])
        long_texts.extend(texts[codes[misfits[codes]]])

    start = 0
    for piece in pieces:
        if piece.dtype == object:
            put(np.arange(start, start + len(piece)), *pd.factorize(piece))
        else:
            cells[start : start + len(piece)] = piece
        start += len(piece)
    while True:
        shapes = Shapes.of(cells, np.concatenate(long_rows), long_texts)
        is_untidy = np.array([strip(text) != text for text in shapes.texts])
        rows = np.flatnonzero(is_untidy[shapes.codes]) if is_untidy.any() else np.empty(0, int)
        if not len(rows):
            return shapes
        untidy = cells[rows]
        trimmed = np.char.strip(untidy)  # nearly always all that is needed
        if (trimmed != untidy).any():
            cells[rows] = trimmed
        else:
            codes, firsts = packing.factorize(untidy)
            put(rows, codes, packing.unpack(untidy[firsts]))
