"""Which row of a file names its columns, and which rows below it are data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._errors import DataError, warn
from ..values import units
from ..values.notation import is_value, read_cell
from ..values.vocabulary import BLANKS, DITTO, PLACEHOLDERS
from .grid import LOOK, Grid

_WIDTH = re.compile(r"\d+[sdn]")
_NO_HEADER = (
    "Add a first row with the columns' names, or pass header=0 to call them V1, V2 and so on."
)


def find_header(grid: Grid, missing: Sequence[str]) -> int:
    """The row with the most names, down to the first row of data. Titles and notes have fewer."""
    top = grid.top()
    values, gaps = grid.values(), top.where(lambda x: x and x in (*BLANKS, *missing))
    sizes, n_values = top.filled.sum(axis=1), values.sum(axis=1)
    counts = Counter(sizes.tolist())
    usual = max(counts, key=lambda size: (counts[size], size))
    best, best_score = None, 0.0
    for at, (size, n) in enumerate(zip(sizes, n_values, strict=True)):
        first = top.texts[top.codes[at, top.filled[at].argmax()]]
        note = first.endswith(":") or first.startswith("# ")
        is_data = n and size >= usual and not note
        if is_data and best is not None and sizes[best] >= usual - 1 + (size <= 2 <= usual):
            break
        score = (size - n / 2) / (1 + note) if n < size else 0
        # Between equals, a gap shows that the first belonged to the title.
        apart = at and (top.numbers[at] > top.numbers[at - 1] + 1 or sizes.max() == 1)
        tied = score == best_score > 0 and apart and not gaps[at].any()
        if score > best_score or (tied and _could_be_names(top, values, at)):
            best, best_score = at, score
    if best is None or ((n_values == sizes) & (sizes >= usual))[:best].any():
        raise DataError(f"The file has no header. {_NO_HEADER}")
    likeness, row = _likeness_to_data(top, values, best), int(top.numbers[best])
    if likeness == "clear":
        raise DataError(
            f"The file seems to have no header: row {row} has values, as the rows below it do. "
            f"{_NO_HEADER} If that row is the names, pass header={row}."
        )
    if likeness == "slight":
        warn(
            f"Row {row} has values, but is taken as the names. Say so with header={row}, or pass "
            "header=0 if it is data."
        )
    return row


def _value_columns(grid: Grid, values: Array, at: int) -> Array:
    """The columns that are mostly values below a row."""
    below = slice(at + 1, None)
    return 2 * values[below].sum(axis=0) > grid.filled[below].sum(axis=0)


def _could_be_names(grid: Grid, values: Array, at: int) -> bool:
    """A name stands above values, and does not come again among them as a label would."""
    is_stored = grid.stored is not None and not np.isnan(grid.stored[at]).all()
    if is_stored or all(read_cell(text).amounts for text in grid.row(at) if text):
        return False  # such as "5 mg"
    same = (grid.codes == grid.codes[at]) & grid.filled
    repeats_row = (grid.codes == grid.codes[at]).all(axis=1)
    above_values = (_value_columns(grid, values, at) & grid.filled[at]).any()
    return not same[~repeats_row].any() and (above_values or grid.numbers[0] + 1 < grid.numbers[1])


def _likeness_to_data(grid: Grid, values: Array, at: int) -> str | None:
    """Numbers can be names, as doses and years are, unless they are written as the data are."""
    columns = _value_columns(grid, values, at) & grid.filled[at]
    if not columns.any() or not values[at, columns].all():
        return None
    row, below = grid.texts[grid.codes[at]], grid.texts[grid.codes[at + 1 :]].T
    recurs = (grid.codes[at + 1 :] == grid.codes[at]).any(axis=0)
    alike = np.array([_shape(x) in map(_shape, each) for x, each in zip(row, below, strict=True)])
    texts, labels = row[columns], ~columns & grid.filled[at]
    numbers = [float(x) if x.replace(".", "", 1).isdecimal() else np.nan for x in texts]
    rising = len(numbers) > 1 and (np.diff(numbers) > 0).all()
    if (rising and len(numbers) > 2) or all(x in range(1900, 2101) for x in numbers):
        return None
    has_code = any(len(x) == 1 or re.search(r"\d", x) for x in row[labels & alike])
    has_decimals = not rising and not all(map(str.isdecimal, texts))
    if recurs[labels].any() or (has_code and (has_decimals or alike[columns].all())):
        return "clear"
    if alike[columns].all():
        return "clear" if has_decimals else "slight"
    return "slight" if has_decimals or has_code else None


def _shape(text: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "a", text))


def split(grid: Grid, header: int) -> tuple[list[str], Grid]:
    """The names, and the rows below them less any of units or widths, and repeats of the header."""
    if header == 0:
        return [""] * grid.codes.shape[1], grid
    if header not in grid.numbers:
        raise DataError(f"The file has no names in row {header} to be the header.")
    at = int(grid.numbers.searchsorted(header))
    body = grid.take(slice(at + 1, None))
    data = ~grid.rows_like(at)[at + 1 :]
    if len(data) > 1 and _is_row_of_widths(body.take(slice(LOOK))):
        data &= ~body.rows_like(0)
    elif len(data) > 1 and _is_row_of_units(body.take(slice(LOOK))):
        data[0] = False
    return grid.row(at), body if data.all() else body.take(data)


def _is_row_of_widths(top: Grid) -> bool:
    """USGS gives each column's width and type, such as 15s and 10d, above plain numbers too."""
    cells = [text for text in top.row(0) if text]
    are_widths = len(cells) > 1 and all(map(_WIDTH.fullmatch, cells))
    return are_widths and bool((_value_columns(top, top.values(), 0) & top.filled[0]).any())


def _is_row_of_units(body: Grid) -> bool:
    row = np.array(body.row(0), dtype=object)
    if set(row) <= {"", "-", "\u2013"}:
        return True
    if any(is_value(text.strip("()[]")) for text in row):
        return False
    columns = _value_columns(body, body.values(), 0)
    has_label = any(x.strip("-") and x[0] not in "([" for x in row[~columns])
    # Beside a label, a letter or a word in brackets may well be a remark on a sample.
    return any(
        (units.is_unit(x) and (len(x) > 1 or not has_label)) or (x[0] in "([" and not has_label)
        for x in row[columns]
        if x not in BLANKS and x.lower() not in PLACEHOLDERS
    )


def without_dittos(body: Grid) -> Grid:
    """Each ditto mark as the cell above it."""
    marks = np.flatnonzero([len(text) < 6 and text.lower() in DITTO for text in body.texts])
    if not len(marks):
        return body
    if body.converted:
        return without_dittos(body.as_written())
    rows = np.arange(len(body.codes))[:, None]
    source = np.maximum.accumulate(np.where(np.isin(body.codes, marks), 0, rows), axis=0)
    stored = None if body.stored is None else np.take_along_axis(body.stored, source, axis=0)
    codes = np.asfortranarray(np.take_along_axis(body.codes, source, axis=0))
    packed = {at: cells[source[:, at]] for at, cells in body.packed.items()}
    return replace(body, codes=codes, stored=stored, packed=packed)
