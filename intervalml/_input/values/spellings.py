"""A column's distinct cells, each read once. Of many that have one shape, only one is read."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, listing
from ..tables.table import Table
from . import notation
from .notation import Cell
from .shapes import Shapes

MANY = 500  # distinct texts from which it pays to sort them by shape

_LARGEST = 9 * 10**17  # of a cell's digits, if ten times as much is to fit a signed integer


@dataclass(frozen=True)
class Spellings:
    table: Table
    codes: Array  # of each row, into the texts and cells; -1 for a blank
    texts: list[Any]
    cells: list[Cell]
    shapes: Shapes | None = None  # of all the distinct texts, if some here stand for others
    places: Array | None = None  # of each row among those

    @classmethod
    def of(cls, table: Table, values: Any, by_shape: bool) -> Spellings:
        places, texts = distinct(values)
        shapes = _by_shape(texts) if by_shape else None
        if shapes is not None and shapes.packed is not None:
            shapes = shapes.apart(_is_extreme(shapes))
        if shapes is None or shapes.packed is None:
            return cls(table, places, texts, [*map(_cell, texts)])
        codes = np.append(shapes.codes.astype(int), -1)[places]
        return cls(table, codes, shapes.texts, [*map(_cell, shapes.texts)], shapes, places)

    def sizes(self) -> list[int]:
        """How many distinct texts each cell stands for."""
        if self.places is None:
            return [1] * len(self.cells)
        pairs = pd.DataFrame({"code": self.codes, "place": self.places}).drop_duplicates()
        return np.bincount(pairs["code"] + 1, minlength=len(self.cells) + 1)[1:].tolist()

    def refuse(self, bad: list[bool], problem: str, way_out: str) -> None:
        if any(bad):
            self.refuse_rows(np.append(bad, False)[self.codes], problem, way_out)

    def refuse_rows(self, bad: Array, problem: str, way_out: str) -> None:
        if bad.any():
            at = np.flatnonzero(bad)
            rows = [f"row {self.table.index[x]} ({show(self._written(x))})" for x in at[:5]]
            message = f"{problem}: {listing(rows + [''] * (len(at) - 5))}. {way_out}"
            raise self.table.error(at, message)

    def _written(self, row: int) -> Any:
        if self.shapes is None or self.places is None or self.places[row] < 0:
            return self.texts[self.codes[row]]
        return self.shapes.cell(self.places[row])


def distinct(values: Any) -> tuple[Array, list[Any]]:
    try:
        codes, found = pd.factorize(values)
    except TypeError:
        raise DataError("Each cell must be text or a number, not a list or the like.") from None
    is_text = isinstance(found.dtype, pd.StringDtype)  # whose own list is made cell by cell
    return codes, (found.to_numpy(object) if is_text else found).tolist()


def _by_shape(texts: list[Any]) -> Shapes | None:
    return Shapes.of_texts(texts) if len(texts) >= MANY and {*map(type, texts)} == {str} else None


def _is_extreme(shapes: Shapes) -> Array:
    """The cells that cannot be read in bulk: a 0 may be a placeholder, and has no sign."""
    assert shapes.packed is not None
    is_zero = [shapes.numbers(mark).floats() == 0 for mark in ".,"]
    return is_zero[0] | is_zero[1] | (shapes.packed.digits >= _LARGEST)


def _cell(value: Any) -> Cell:
    too_long = isinstance(value, int) and abs(value) > 10**notation.MAX_LENGTH
    readable = isinstance(value, str | int | float | np.number | Decimal) and not too_long
    return notation.read_cell(str(value)) if readable else Cell("unreadable")


def decimal_evidence(cells: list[Cell]) -> set[Any]:
    return {notation.decimal_evidence(amount) for cell in cells for amount in cell.amounts}


def survey(values: Any) -> set[Any]:
    """What a whole column shows about its decimal mark."""
    texts = [each for each in distinct(values)[1] if isinstance(each, str)]
    shapes = _by_shape(texts)
    return decimal_evidence([*map(_cell, texts if shapes is None else shapes.texts)])


def show(text: Any) -> str:
    text = text if isinstance(text, str | float) else type(text).__name__
    return repr(text[:40] + "..." if isinstance(text, str) and len(text) > 40 else text)
