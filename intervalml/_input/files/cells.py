"""One column of a file, as numbers if all its cells are, and otherwise as text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, warn
from ..values import notation, qualifiers, units
from ..values.notation import Amount
from ..values.vocabulary import EVENTS
from .grid import Grid

BLANKS = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "NULL")  # "None" may well be a treatment
_TRUTH = {"true": True, "false": False}
_SIGNS = ("", "%", *units.CURRENCY)
_WORDS = {word for pair in EVENTS for words in pair for word in words} | {
    "pos",
    "neg",
    "low",
    "high",
}
_LONGEST_NUMBER = 15  # digits that a float keeps; a longer identifier would merge with others


@dataclass(frozen=True)
class Cells:
    name: str
    codes: Array
    texts: list[str]  # distinct
    typed: list[bool]  # a workbook stores it as a number, so its point is a decimal point
    stored: Array | None
    missing: Sequence[str]

    @classmethod
    def of(cls, name: str, grid: Grid, at: int, missing: Sequence[str]) -> Cells:
        stored = None if grid.stored is None else grid.stored[:, at]
        keys = 2 * grid.codes[:, at] + (0 if stored is None else ~np.isnan(stored))
        codes, distinct = pd.factorize(keys)
        texts = grid.texts[distinct // 2].tolist()
        if missing:  # -999 is also written -999.0
            blanks = {_without_zeros(each) for each in missing}
            texts = ["" if _without_zeros(text) in blanks else text for text in texts]
        return cls(name, codes, texts, (distinct % 2 == 1).tolist(), stored, missing)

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
        """Whether NA stands among codes such as EU and APAC, and so is North America or sodium."""
        others = [text for text in self.texts if text not in BLANKS]
        if "NA" not in self.texts or not others or not all(map(_is_code, others)):
            return False
        if not quietly:
            warn(
                f"In column {self.name!r}, NA stands among codes such as {others[0]!r}, and is "
                f'taken as one. Say so with text="{self.name}", or pass missing="NA".'
            )
        return True


def _is_code(text: str) -> bool:
    is_word = text.lower() in _WORDS or qualifiers.meaning(text)
    return bool(re.fullmatch("[A-Z]{2,5}", text)) and not is_word


def _without_zeros(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", text)


def _plain_amount(text: str) -> Amount | None:
    amount = notation.read_amount(notation.tidy(text)) if len(text) <= notation.MAX_LENGTH else None
    return amount if amount is not None and amount.unit in _SIGNS else None
