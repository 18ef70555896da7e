"""One column of a file, as numbers if all its cells are, and otherwise as text."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, warn
from ..values import headings, notation, units
from ..values.notation import Amount
from ..values.vocabulary import FLAGS_BEFORE_UNITS, HEADINGS_OF_NA, PEERS_OF_NA
from .grid import Grid

BLANKS = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "NULL")  # "None" may well be a treatment
_TRUTH = {"true": True, "false": False}
_SIGNS = ("", "%", *units.CURRENCY)
_LONGEST_NUMBER = 15  # digits that a float keeps; a longer identifier would merge with others


@dataclass(frozen=True)
class Cells:
    name: str
    codes: Array
    texts: list[str]  # distinct
    typed: list[bool]  # a workbook stores it as a number, so its point is a decimal point
    stored: Array | None

    @classmethod
    def of(cls, name: str, grid: Grid, at: int, missing: Sequence[str]) -> Cells:
        stored = None if grid.stored is None else grid.stored[:, at]
        keys = 2 * grid.codes[:, at] + (0 if stored is None else ~np.isnan(stored))
        codes, distinct = pd.factorize(keys)
        texts = grid.texts[distinct // 2].tolist()
        texts = ["" if text in missing else text for text in texts] if missing else texts
        return cls(name, codes, texts, (distinct % 2 == 1).tolist(), stored)

    def without_numbers(self, missing: Sequence[str], mark: Callable[[], str | None]) -> Cells:
        """With the numbers among some missing codes blank, however they are written or shown."""
        amounts = [amount for code in missing if (amount := _plain_amount(code))]
        if not amounts:
            return self
        codes = [_value(amount, _point) for amount in amounts]
        figures = {re.sub(r"\D|e.*", "", amount.digits).strip("0") for amount in amounts}
        could_be = re.compile("|".join("[., ']?".join(each) for each in figures)).search
        texts = [
            ""
            if could_be(x) and _value(_plain_amount(x), _point if typed else mark) in codes
            else x
            for x, typed in zip(self.texts, self.typed, strict=True)
        ]
        if self.stored is None or not np.isin(self.stored, codes).any():
            return replace(self, texts=texts)
        own, kept = pd.factorize(np.where(np.isin(self.stored, codes), -1, self.codes))
        texts, typed = [*texts, ""], [*self.typed, False]
        return replace(
            self, codes=own, texts=[texts[x] for x in kept], typed=[typed[x] for x in kept]
        )

    def measure(self, rows: Array, mark: str) -> Array:
        """For some rows: each value, the size of its last digit, and whether it is a limit."""
        codes, distinct = pd.factorize(self.codes[rows])
        found = np.full((3, len(distinct)), np.nan)
        for at, code in enumerate(distinct):
            cell = notation.read_cell(self.texts[code])
            own = "." if self.typed[code] else mark
            if len(cell.amounts) == 1 and (x := notation.integer_and_power(cell.amounts[0], own)):
                found[:, at] = float(f"{x[0]}e{x[1]}"), 10.0 ** x[1], cell.kind != "point"
        found = found[:, codes]
        if self.stored is not None:
            found[0] = np.where(np.isnan(self.stored[rows] + found[0]), found[0], self.stored[rows])
        return found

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
        return replace(self, texts=[text.partition(" ")[0] for text in self.texts])

    def judged_by(self, rows: Array) -> Cells:
        """If only the other rows keep it from being numbers, with a chosen row's cell in those."""
        if self.is_numeric or not rows.any():
            return self
        filler = self.codes[rows.argmax()]
        codes, distinct = pd.factorize(np.where(rows, self.codes, filler))
        texts, typed = ([each[at] for at in distinct] for each in (self.texts, self.typed))
        chosen = replace(self, codes=codes, texts=texts, typed=typed)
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
        found, values = [], 0
        for text in self.texts if self._floats is None else self.texts[:1000]:
            found.append(notation.read_cell(text))
            values += found[-1].kind != "unreadable"
            if len(found) > 100 and values < len(found) / 2:
                break
        return found if values > len(found) / 2 else []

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
        column = values[self.codes]
        if self.stored is not None:
            column = np.where(np.isnan(self.stored + column), column, self.stored)
        whole = (np.abs(column) < 2**53).all() and (column == np.round(column)).all()
        if whole and not any(mark in x or "e" in x.lower() for x in self.texts):
            return column.astype(np.int64)
        is_identifier = any(len(x) > _LONGEST_NUMBER and x.isdigit() for x in self.texts)
        return self.text(mark, keep=True) if is_identifier else column

    def tells_numbers_apart(self, mark: str) -> bool:
        """Whether labels such as 1.1 and 1.10 would be one as numbers. If so, warn."""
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
        if not keep and {x.lower() for x in cells if x is not None} <= set(_TRUTH):
            truths = pd.array([None if x is None else _TRUTH[x.lower()] for x in cells], "boolean")
            return truths[self.codes] if truths.isna().any() else truths.to_numpy(bool)[self.codes]
        return np.array(cells, dtype=object)[self.codes]

    def _has_code_na(self, quietly: bool) -> bool:
        """Whether NA stands among labels such as EU and Asia, and so is one too."""
        if "NA" not in self.texts:
            return False
        others = [text for text in self.texts if text not in BLANKS]
        peers = sum(text.lower() in PEERS_OF_NA for text in others)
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
