"""A long file's columns, parsed a block of lines at a time and with no object for each cell."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError
from ..._progress import progress
from ..values import packing
from ..values.shapes import Shapes
from .grid import LOOK, Grid, strip
from .plain_numbers import Converted, Plan

# Titles, names and footers are unlike the data, so the file's ends are blocks of their own.
HEAD = 5 * LOOK // 2  # lines, of which every other one may be empty
FOOT = 2**13  # characters
BLOCK = 2**21  # characters: the parser's buffers then stay in the cache, and are used again

_OBJECT: Any = np.dtype(object)
_NO_DIGITS = str.maketrans(dict.fromkeys("0123456789", "1"))
_TRIES = 50  # lines that are passed over for a block to end outside quotation marks

# It takes some whole lines, a count of columns, and options of ``read_csv``.
Parse = Callable[..., pd.DataFrame]


class _Block(NamedTuple):
    start: int
    end: int
    columns: list[Array]  # each of objects, of bytes or of floats


class Reader:
    """An error of the parser's is passed on, and may count its lines from the top of a block."""

    def __init__(self, text: str, separator: str, usual: int, width: int, parse: Parse) -> None:
        self.text, self.separator, self.width, self.parse = text, separator, width, parse
        self.usual = usual  # count of cells in a row
        self.types = [_OBJECT] * width
        self.plan = Plan(".", {})
        self.blocks: list[_Block] = []

    def grid(self, as_text: Collection[str]) -> Grid:
        """``as_text`` names columns whose digits will be wanted."""
        start = retry_at = 0
        for end in progress(_ends(self.text), "Reading"):
            if end < min(retry_at, len(self.text)):
                continue
            try:
                self.blocks.append(self._read(start, end))
            except DataError:
                if end == len(self.text):
                    raise
                retry_at = 2 * end - start  # the block may have ended inside a quoted cell
                continue
            if start == 0:
                self.plan = self._plan(as_text)
            start = end
        head, foot = self.blocks[0].columns, self.blocks[-1].columns
        converted = {at: self._converted(at) for at in self.plan.gaps if len(self.blocks) > 2}
        columns = [
            _with_stand_ins(head[at], foot[at], converted[at], self.plan.gaps[at])
            if at in converted
            else self._written(at)
            for at in progress(range(self.width), "Sorting cells")
        ]
        return Grid.of_columns(columns, self.separator, converted)

    def _plan(self, as_text: Collection[str]) -> Plan:
        samples = {
            at: {*map(strip, {*_lower_half(cells)})}
            for at, cells in enumerate(self.blocks[0].columns[: self.usual])
            if not as_text or {*map(strip, cells)}.isdisjoint(as_text)
        }
        plan = Plan.of(samples)
        return Plan(".", {}) if plan.mark == self.separator else plan

    def _lines(self, start: int, end: int) -> bytes:
        """The parser treats its first line specially, so a row of zeros is put before a block."""
        zeros = self.separator.join("0" * self.usual) + "\n" if start else ""
        return (zeros + self.text[start:end]).encode()

    def _read(self, start: int, end: int) -> _Block:
        lines = self._lines(start, end)
        if start == 0 or end == len(self.text):
            frame = self.parse(lines, self.width, dtype=dict.fromkeys(range(self.width), _OBJECT))
            columns = list(frame.to_numpy().T)
            if start == 0:
                self.types = [_type_for(_lower_half(cells)) for cells in columns]
        else:
            columns = self._read_middle(lines, self.plan)
        return _Block(start, end, [cells[1:] if start else cells for cells in columns])

    def _read_middle(self, lines: bytes, plan: Plan) -> list[Array]:
        """Columns that turn out not to be plain numbers are struck from the plan."""
        types = self.types.copy()
        while True:
            own = {at: x for at, x in enumerate(types) if at not in plan.gaps}
            frame = self._parse_narrowly(lines, own, plan)
            numbers = plan.converted(frame, lines)
            texts = {at: np.asarray(frame[at].to_numpy(), own[at]) for at in own if at in frame}
            failed = plan.gaps.keys() - numbers
            cut = [at for at, cells in texts.items() if is_cut(cells)]
            if not (failed or cut):
                break
            for at in failed:
                if plan.gaps[at] == "" and at not in plan.integers and not self._has_gaps(at):
                    plan.gaps[at] = "NA"  # a first gap, perhaps, as R writes it
                else:
                    del plan.gaps[at]
            for at in cut:
                types[at] = _OBJECT
        for at, cells in texts.items():
            self.types[at] = _type_for(cells) if cells.dtype == object else cells.dtype
        found = {**numbers, **texts}
        return [found.get(at, np.zeros(len(frame), "S1")) for at in range(self.width)]

    def _has_gaps(self, at: int) -> bool:
        return any(np.isnan(block.columns[at]).any() for block in self.blocks[1:])

    def _parse_narrowly(self, lines: bytes, types: dict[int, Any], plan: Plan) -> pd.DataFrame:
        """The parser is slowed by columns that it has to fill in, so they are left out at first."""
        with suppress(DataError):
            return self.parse(lines, self.usual, dtype=types, **plan.options)
        return self.parse(lines, self.width, dtype=types, **plan.options)

    def _converted(self, at: int) -> Converted:
        values = np.concatenate([block.columns[at] for block in self.blocks[1:-1]])
        for block in self.blocks[1:-1]:
            block.columns[at] = values[:0]
        return Converted(
            len(self.blocks[0].columns[at]) + 1,
            values,
            None if at in self.plan.integers else self.plan.mark,
            cache(partial(self._written, at)),
        )

    def _written(self, at: int) -> Shapes:
        """A column as text. The blocks let go of it, so it is asked for once."""
        for block in self.blocks:
            if block.columns[at].dtype == float:
                lines = self._lines(block.start, block.end)
                for x, cells in enumerate(self._read_middle(lines, Plan(".", {}))):
                    if block.columns[x].dtype == float:
                        block.columns[x] = cells[1:]
        pieces = [block.columns[at] for block in self.blocks]
        for block in self.blocks:
            block.columns[at] = np.empty(0, object)
        return _shapes(pieces)


def _lower_half(cells: Array) -> Array:
    return cells[len(cells) // 2 :]


def is_cut(cells: Array) -> bool:
    """Whether the parser may have cut a cell to its column's width."""
    return cells.dtype != object and bool(packing.as_bytes(cells)[:, -1].any())


def _with_stand_ins(above: Array, below: Array, middle: Converted, gap: str) -> Shapes:
    """With one number standing for all that were converted."""
    own, texts = pd.factorize(np.array([gap, *map(strip, above), *map(strip, below)], dtype=object))
    own = packing.narrow(own + 1, len(texts) + 1)
    codes = np.concatenate(
        [own[1 : len(above) + 1], np.isnan(middle.values), own[len(above) + 1 :]]
    )
    return Shapes(codes, ["1", *texts], np.arange(len(texts) + 1) == 0)


def _ends(text: str) -> list[int]:
    """Of the blocks. Each has whole lines, and if possible an even count of quotation marks."""
    ends, foot, head = [0], len(text) - FOOT, 0
    for _ in range(HEAD):
        head = _line_end(text, head)
    while (start := ends[-1]) < len(text):
        aim = min(start + BLOCK if start else head, foot) if start < foot else len(text)
        end, quotes = _line_end(text, aim), 0
        if text.find('"', start, end) >= 0:
            codes = np.frombuffer(text[start:end].encode(), np.uint8)
            quotes = int(np.count_nonzero(codes == ord('"')))
        for _ in range(_TRIES):
            if quotes % 2:
                last, end = end, _line_end(text, end)
                quotes += text.count('"', last, end)
        ends.append(end)
    return ends[1:]


def _line_end(text: str, at: int) -> int:
    return text.find("\n", at) + 1 or len(text)


def _type_for(cells: Array) -> Any:
    """Bytes, unless the cells are long, or as unlike each other as random identifiers are."""
    sample = cells[:LOOK]
    if len({text.translate(_NO_DIGITS) for text in sample}) > 0.9 * LOOK:
        return _OBJECT
    width = packing.width_for(max((len(x.encode()) for x in pd.unique(cells)), default=0))
    return np.dtype(f"S{width}") if width <= packing.WIDEST else _OBJECT


def _shapes(pieces: list[Array]) -> Shapes:
    if not any(
        x.any() if x.dtype == object else packing.as_bytes(x).max(initial=0) for x in pieces
    ):
        return Shapes(np.zeros(sum(map(len, pieces)), np.uint8), [""], np.zeros(1, bool))
    if all(piece.dtype == object for piece in pieces):
        codes, distinct = pd.factorize(np.concatenate(pieces))
        texts = [*map(strip, distinct)]
        if texts != distinct.tolist():
            merged, distinct = pd.factorize(np.array(texts, dtype=object))
            codes, texts = merged[codes], distinct.tolist()
        return Shapes(codes, texts, np.zeros(len(texts), bool))
    width = max(packing.WORD, *(x.itemsize for x in pieces if x.dtype != object))
    cells = np.empty(sum(map(len, pieces)), f"S{width}")
    long_rows: list[Array] = [np.empty(0, int)]
    long_texts: list[str] = []

    def put(rows: Array, codes: Array, distinct: Sequence[str]) -> None:
        tidy = np.array([*map(strip, distinct)], dtype=object)
        packed, misfits = packing.pack(tidy.tolist(), width)
        cells[rows] = packed[codes]
        long_rows.append(rows[misfits[codes]])
        long_texts.extend(tidy[codes[misfits[codes]]])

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
