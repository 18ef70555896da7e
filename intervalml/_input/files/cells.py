"""One column of a file, as numbers if all its cells are, and otherwise as text."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, warn
from ..values import headings, notation, units
from ..values.notation import Amount
from ..values.packing import look_up
from ..values.shapes import Shapes
from ..values.vocabulary import BLANKS, FLAGS_BEFORE_UNITS, HEADINGS_OF_NA, PEERS_OF_NA
from .grid import Grid
from .plain_numbers import LONGEST

_TRUTH = {"true": True, "false": False}
_SIGNS = ("", "%", *units.CURRENCY)
_SAMPLE = 1000  # distinct cells of a column of floats from which its decimal mark is judged


@dataclass(frozen=True)
class Cells:
    """Whatever does not depend on a number's digits is judged from one text of each shape."""

    name: str
    shapes: Shapes
    typed: list[bool]  # a workbook stores it as a number, so its point is a decimal point
    stored: Array | None

    @classmethod
    def of(cls, name: str, grid: Grid, at: int, missing: Sequence[str]) -> Cells:
        shapes, stored = grid.column(at), None if grid.stored is None else grid.stored[:, at]
        with_digits = [text.encode() for text in missing if re.search("[0-9]", text)]
        if shapes.packed is not None and with_digits:
            shapes = shapes.apart(np.isin(shapes.packed.cells, with_digits))
        typed = np.zeros(len(shapes.texts), bool)
        if stored is not None:
            typed[shapes.codes] = ~np.isnan(stored)
        cells = cls(name, shapes, typed.tolist(), stored)
        return cells._with(["" if x in missing else x for x in shapes.texts]) if missing else cells

    @property
    def codes(self) -> Array:
        return self.shapes.codes

    @property
    def texts(self) -> list[str]:
        return self.shapes.texts

    def _with(self, texts: list[str]) -> Cells:
        return replace(self, shapes=replace(self.shapes, texts=texts))

    def _regrouped(self, shapes: Shapes, typed: list[bool]) -> Cells:
        shapes, kept = shapes.in_order()
        return replace(self, shapes=shapes, typed=[typed[at] for at in kept])

    def _apart(self, rows: Array) -> Cells:
        shapes = self.shapes.apart(rows)
        return replace(self, shapes=shapes, typed=[False] * len(shapes.texts))

    def spelt_out(self) -> Cells:
        """With a text for each distinct cell."""
        return self if self.shapes.packed is None else self._apart(np.ones(len(self.codes), bool))

    def without_numbers(self, missing: Sequence[str], mark: Callable[[], str | None]) -> Cells:
        """With the numbers among some missing codes blank, however they are written or shown."""
        amounts = [amount for code in missing if (amount := _plain_amount(code))]
        if not amounts:
            return self
        codes = numbers_among(missing)
        figures = {re.sub(r"\D|e.*", "", amount.digits).strip("0") for amount in amounts}
        could_be = re.compile("|".join("[., ']?".join(each) for each in figures)).search
        cells = self
        if self.shapes.packed is not None and any(map(_plain_amount, self.texts)):
            is_code = [np.isin(self.shapes.numbers(each).floats(), codes) for each in ".,"]
            cells = self._apart(is_code[0] | is_code[1]) if np.any(is_code) else self
        texts = [
            ""
            if could_be(x) and _value(_plain_amount(x), _point if typed else mark) in codes
            else x
            for x, typed in zip(cells.texts, cells.typed, strict=True)
        ]
        if self.stored is None or not np.isin(self.stored, codes).any():
            return cells._with(texts)
        own = np.where(np.isin(self.stored, codes), len(texts), self.codes)
        shapes = Shapes(own, [*texts, ""], np.zeros(len(texts) + 1, bool))
        return self._regrouped(shapes, [*self.typed, False])

    def measure(self, rows: Array, mark: str) -> Array:
        """For some rows: each value, the size of its last digit, and whether it is a limit.

        The digit is a row's own only if it is asked for alone.
        """
        codes, distinct = pd.factorize(self.codes[rows])
        found = np.full((3, len(distinct)), np.nan)
        for at, code in enumerate(distinct):
            varies = self.shapes.varies[code] and len(rows) == 1
            text = self.shapes.cell(rows[0]) if varies else self.texts[code]
            cell, own = notation.read_cell(text), "." if self.typed[code] else mark
            if len(cell.amounts) == 1 and (x := notation.integer_and_power(cell.amounts[0], own)):
                found[:, at] = float(f"{x[0]}e{x[1]}"), 10.0 ** x[1], cell.kind != "point"
        found = found.take(codes, axis=1)
        if self.shapes.packed is not None and len(rows) > 1:
            values = self._own_numbers(mark)[rows]
            np.copyto(found[0], values, where=~np.isnan(values + found[0]))
        if self.stored is not None:
            found[0] = np.where(np.isnan(self.stored[rows] + found[0]), found[0], self.stored[rows])
        return found

    @cached_property
    def _own_numbers(self) -> Callable[[str], Array]:
        shapes = self.shapes
        return cache(lambda mark: shapes.numbers(mark).floats())

    @property
    def flag_or_unit(self) -> str | None:
        """A word such as U, if a format shows it after every number."""
        pairs = zip(self.texts, self.typed, strict=True)
        words = (text.partition(" ")[2] * typed for text, typed in pairs if text not in BLANKS)
        first = next(words, None)
        return first if first in FLAGS_BEFORE_UNITS and all(x == first for x in words) else None

    def without_unit(self) -> Cells:
        if self.flag_or_unit is None:
            return self
        return self._with([text.partition(" ")[0] for text in self.texts])

    def judged_by(self, rows: Array) -> Cells:
        """If only the other rows keep it from being numbers, with a chosen row's cell in those."""
        if self.is_numeric or not rows.any():
            return self
        chosen = self._regrouped(self.shapes.filled(~rows, int(rows.argmax())), self.typed)
        return chosen if chosen.is_numeric else self

    @cached_property
    def _floats(self) -> Array | None:
        """The texts as floats if Python itself can read them all, which is far quicker."""
        try:
            values = np.array(
                [float(text) if text not in BLANKS else np.nan for text in self.texts]
            )
        except ValueError:
            return None
        overflowed = any(self.texts[at][-1].isdigit() for at in np.flatnonzero(np.isinf(values)))
        return None if overflowed or "_" in "".join(self.texts) else values

    @cached_property
    def _read(self) -> list[notation.Cell]:
        """Enough of the texts to know the column by. None are kept of labels."""
        found: list[notation.Cell] = []
        values, seen, enough = 0, 0, _SAMPLE
        for seen, code in enumerate(self.shapes.distinct(), 1):
            if code == len(found):
                found.append(notation.read_cell(self.texts[code]))
            values += found[code].kind != "unreadable"
            if seen > 100 and values < seen / 2:
                break
            if seen == _SAMPLE and self._floats is None:
                found += map(notation.read_cell, self.texts[len(found) :])
                enough = 2 * self._count([cell.kind == "unreadable" for cell in found]) + 1
            is_unanimous = code == len(self.texts) - 1 and values in (0, seen)
            if is_unanimous or seen >= enough:  # the rest cannot tip the balance
                break
        return found if values > seen / 2 else []

    def _count(self, chosen: list[bool]) -> int:
        """No fewer than the distinct cells that some texts stand for."""
        varying = self.shapes.varies & chosen
        return sum(chosen) + (int(look_up(varying, self.codes).sum()) if varying.any() else 0)

    @cached_property
    def evidence(self) -> set[str]:
        """What its written numbers show of the decimal mark."""
        written = (cell for cell, typed in zip(self._read, self.typed, strict=False) if not typed)
        return {notation.decimal_evidence(amount) for cell in written for amount in cell.amounts}

    @property
    def needs_mark(self) -> bool:
        """Whether some of its text could be read by either mark."""
        amounts = (amount for cell in self._read for amount in cell.amounts)
        return any(notation.decimal_evidence(amount).startswith(("?", "$")) for amount in amounts)

    @cached_property
    def is_numeric(self) -> bool:
        if self._floats is not None:
            return True
        amounts = [_plain_amount(text) for text in self.texts] if self._read else [None]
        pairs = zip(amounts, self._read or [notation.Cell("unreadable")], strict=False)
        if not all(amount or cell.kind == "missing" for amount, cell in pairs):
            return False
        return len({amount.unit for amount in amounts if amount} - {""}) <= 1

    def _values(self, mark: str) -> Array | None:
        """Each text's number, or None if some are none, as dates and outline numbers are."""
        if self._floats is not None and (mark == "." or not any("." in x for x in self.texts)):
            return self._floats
        found = [
            notation.to_float(amount, "." if typed else mark)
            if (amount := _plain_amount(text))
            else np.nan
            for text, typed in zip(self.texts, self.typed, strict=True)
        ]
        return None if None in found else np.array(found, dtype=float)

    def _by_row(self, values: Array, mark: str) -> Array:
        """Each row's number, from those of the texts."""
        if self.shapes.packed is None:
            return values[self.codes]
        is_python = values is self._floats
        column = self.shapes.numbers("." if is_python else mark).floats()
        if not is_python:  # which alone keeps the sign of -0.0
            column += 0.0
        others = np.flatnonzero(look_up(~self.shapes.varies | np.isnan(values), self.codes))
        column[others] = values[self.codes[others]]
        return column

    def numbers(self, mark: str | None) -> Any:
        if mark is None and self._values(".") is None and self._values(",") is None:
            return self.text(".", keep=True)
        if mark is None:
            example = next((text for text in self.texts if "," in text), max(self.texts, key=len))
            raise DataError(
                f"The decimal mark of column {self.name!r} is ambiguous, in cells such as "
                f'{example!r}. Pass decimal="." or decimal=",".'
            )
        values = self._values(mark)
        if values is None:
            return self.text(mark, keep=True)
        column = self._by_row(values, mark)
        if self.stored is not None:
            column = np.where(np.isnan(self.stored + column), column, self.stored)
        is_bare = not any(mark in x or "e" in x.lower() for x in self.texts)
        if is_bare and (np.abs(column) < 2**53).all() and (column == np.round(column)).all():
            return column.astype(np.int64)
        is_identifier = any(len(x) > LONGEST and x.isdigit() for x in self.texts)
        return self.text(mark, keep=True) if is_identifier else column

    def tells_numbers_apart(self, mark: str) -> bool:
        """Whether labels such as 1.1 and 1.10 would be one as numbers. If so, warn."""
        if self.shapes.packed is not None:
            return self.spelt_out().tells_numbers_apart(mark)
        values = self._values(mark)
        seen: dict[float, str] = {}
        for value, text, typed in zip(
            [] if values is None else values, self.texts, self.typed, strict=False
        ):
            first = text if typed or np.isnan(value) else seen.setdefault(value, text)
            if _without_zeros(first) != _without_zeros(text):
                warn(
                    f"{self.name} has both {first!r} and {text!r}, which are taken as two levels. "
                    f"Say so with as.character({self.name}), or merge them with "
                    f"factor(as.numeric({self.name}))."
                )
                return True
        return False

    def text(self, mark: str, keep: bool, is_label: bool = False) -> Any:
        """With ``keep``, TRUE and FALSE stay text too."""
        blanks = set(BLANKS) - ({"NA"} if self._has_code_na(quietly=keep or is_label) else set())
        cells: list[Any] = [
            None if text in blanks else text.replace(".", mark) if typed else text
            for text, typed in zip(self.texts, self.typed, strict=True)
        ]
        if not keep and all(x.lower() in _TRUTH for x in cells if x is not None):
            truths = pd.array([None if x is None else _TRUTH[x.lower()] for x in cells], "boolean")
            return truths[self.codes] if truths.isna().any() else truths.to_numpy(bool)[self.codes]
        texts = np.array(cells, dtype=object)
        if self.shapes.packed is None:
            # pandas then looks at each distinct text, and not at each row.
            column = pd.Series(texts)
            return texts[self.codes] if column.dtype == object else column.array.take(self.codes)
        lengths = np.array([-1 if x is None else len(x.encode()) for x in cells])
        is_long = lengths >= self.shapes.packed.cells.itemsize
        lengths = np.where(is_long, -1, lengths).astype(np.int8)
        found = self.shapes.packed.strings(look_up(lengths, self.codes))
        if is_long.any():
            rows = is_long[self.codes]
            found[rows] = texts[self.codes[rows]]
        return found

    def _has_code_na(self, quietly: bool) -> bool:
        """Whether NA stands among labels such as EU and Asia, and so is one too."""
        if "NA" not in self.texts:
            return False
        others = [text for text in self.texts if text not in BLANKS]
        peers = sum(text.lower() in PEERS_OF_NA for text in others)
        if peers and self.shapes.packed is not None:
            return self.spelt_out()._has_code_na(quietly)
        are_codes = all(re.fullmatch("[A-Z]{1,5}", text) for text in others)
        by_heading = are_codes and set(headings.words(self.name)) & set(HEADINGS_OF_NA)
        is_spelt_out = "north america" in map(str.lower, others)
        if not others or is_spelt_out or not (2 * peers >= len(others) or by_heading):
            return False
        if not quietly:
            warn(
                f"In column {self.name!r}, NA stands among labels such as {others[0]!r}, and is "
                f'taken as one. Say so with text="{self.name}", or pass missing="NA".'
            )
        return True


def numbers_among(missing: Sequence[str]) -> list[float]:
    """The values of the missing codes that are numbers."""
    return [_value(amount, _point) for code in missing if (amount := _plain_amount(code))]


def _point() -> str:
    return "."


def _value(amount: Amount | None, mark: Callable[[], str | None]) -> float:
    """By the number's own decimal mark. The column's is asked for only if it shows none."""
    if amount is None:
        return float("nan")
    own = notation.decimal_evidence(amount)
    value = notation.to_float(amount, own if own in (".", ",") else (own and mark()) or ".")
    return float("nan") if value is None else value


def _without_zeros(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", text)


def _plain_amount(text: str) -> Amount | None:
    amount = notation.read_amount(notation.tidy(text)) if len(text) <= notation.MAX_LENGTH else None
    return amount if amount is not None and amount.unit in _SIGNS else None
