"""Which row of a file names its columns, and which rows below it are data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._errors import DataError
from ..values import units
from ..values.notation import is_value
from ..values.vocabulary import DITTO
from .cells import BLANKS
from .grid import LOOK, Grid

_NO_HEADER = (
    "Add a first row with the columns' names, or pass header=0 to call them V1, V2 and so on."
)


def find_header(grid: Grid, missing: Sequence[str]) -> int:
    """The row with the most names, down to the first row of data. Titles and notes have fewer."""
    top = grid.take(slice(LOOK))
    values, gaps = top.where(is_value), top.where(lambda x: x and x in (*BLANKS, *missing))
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
    if _is_like_the_data(top, values, best):
        raise DataError(
            f"The file seems to have no header: row {top.numbers[best]} has values, as the rows "
            f"below it do. {_NO_HEADER} If that row is the names, pass header={top.numbers[best]}."
        )
    return int(top.numbers[best])


def _value_columns(grid: Grid, values: Array, at: int) -> Array:
    """The columns that are mostly values below a row."""
    below = slice(at + 1, None)
    return 2 * values[below].sum(axis=0) > grid.filled[below].sum(axis=0)


def _could_be_names(grid: Grid, values: Array, at: int) -> bool:
    """A name stands above values, and does not come again among them as a label would."""
    same = (grid.codes == grid.codes[at]) & grid.filled
    repeats_row = (grid.codes == grid.codes[at]).all(axis=1)
    above_values = (_value_columns(grid, values, at) & grid.filled[at]).any()
    return not same[~repeats_row].any() and (above_values or grid.numbers[0] + 1 < grid.numbers[1])


def _is_like_the_data(grid: Grid, values: Array, at: int) -> bool:
    """Numbers can be names, if they are years or a rising series such as times."""
    columns = _value_columns(grid, values, at) & grid.filled[at]
    if not columns.any() or not values[at, columns].all():
        return False
    texts = grid.texts[grid.codes[at, columns]]
    if not all(text.replace(".", "", 1).isdecimal() for text in texts):
        return True
    numbers = texts.astype(float)
    years = ((numbers >= 1900) & (numbers <= 2100) & (numbers % 1 == 0)).all()
    return not (years or (len(numbers) > 2 and (np.diff(numbers) > 0).all()))


def split(grid: Grid, header: int) -> tuple[list[str], Grid]:
    """The names, and the rows below them less a row of units and any repeats of the header."""
    if header == 0:
        return [""] * grid.codes.shape[1], grid
    if header not in grid.numbers:
        raise DataError(f"The file has no names in row {header} to be the header.")
    at = int(grid.numbers.searchsorted(header))
    body = grid.take(slice(at + 1, None))
    data = (body.codes != grid.codes[at]).any(axis=1)
    if len(data) > 1 and _is_row_of_units(body.take(slice(LOOK))):
        data[0] = False
    return grid.row(at), body if data.all() else body.take(data)


def _is_row_of_units(body: Grid) -> bool:
    values = body.where(is_value)
    above_values = body.texts[body.codes[0, _value_columns(body, values, 0)]]
    is_unit = [
        x[0] in "([" or (len(x) > 1 and units.is_unit(x)) for x in above_values if x not in BLANKS
    ]
    is_dashes = set(body.row(0)) <= {"", "-", "\u2013"}
    return is_dashes or (any(is_unit) and not values[0].any())


def without_dittos(body: Grid) -> Grid:
    """Each ditto mark as the cell above it."""
    marks = np.flatnonzero([len(text) < 6 and text.lower() in DITTO for text in body.texts])
    if not len(marks):
        return body
    rows = np.arange(len(body.codes))[:, None]
    source = np.maximum.accumulate(np.where(np.isin(body.codes, marks), 0, rows), axis=0)
    stored = None if body.stored is None else np.take_along_axis(body.stored, source, axis=0)
    return replace(body, codes=np.take_along_axis(body.codes, source, axis=0), stored=stored)
