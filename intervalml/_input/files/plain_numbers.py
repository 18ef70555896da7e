"""Columns of plain numbers, such as 12 or -0.5, which the parser converts as it reads a long file.

Their digits are then not at hand. So the numbers are used only where the digits cannot matter, and
for anything else the column is parsed again.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..values import notation
from ..values.shapes import Shapes
from ..values.vocabulary import BLANKS

LONGEST = 15  # digits that a float keeps; a longer identifier would merge with others

_NEAR_TOP = 500  # cells: fewer than those from which `cells` judges a column's mark
_SHORT = 10**5  # a smaller integer needs eleven zeros to pass for an identifier
_INTEGER = re.compile(rf"[+-]?[0-9]{{1,{LONGEST}}}")
_PLAIN = {
    mark: re.compile(
        rf"[+-]?[0-9]{{1,{LONGEST}}}(?:[{mark}][0-9]{{1,30}})?(?:[eE][+-]?[0-9]{{1,2}})?"
    )
    for mark in ".,"
}
# Before 3.1, the usual converter of pandas could be wrong in the last bit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


@dataclass(frozen=True)
class Plan:
    """Which columns to convert, as the top of the file suggests."""

    mark: str
    gaps: dict[int, str]  # each one's spelling of a missing value
    integers: Collection[int] = ()  # those that have neither decimals nor gaps

    @classmethod
    def of(cls, samples: dict[int, set[str]]) -> Plan:
        integers = {at for at, texts in samples.items() if all(map(_INTEGER.fullmatch, texts))}
        plans = [cls(mark, dict.fromkeys(integers, ""), integers) for mark in ".,"]
        for at, texts in samples.items():
            gaps, numbers = texts & {*BLANKS}, texts - {*BLANKS}
            for plan in plans if len(gaps) <= 1 else ():
                if all(map(_PLAIN[plan.mark].fullmatch, numbers)) and _proves(numbers, plan.mark):
                    plan.gaps[at] = min(gaps, default="")
        return max(plans, key=lambda plan: len(plan.gaps))

    @property
    def options(self) -> dict[str, Any]:
        """For ``read_csv``."""
        options = {
            "decimal": self.mark,
            "na_filter": True,
            "keep_default_na": False,
            "na_values": {at: [gap] for at, gap in self.gaps.items()},
            **({} if _IS_EXACT else {"float_precision": "round_trip"}),
        }
        return options if self.gaps else {}

    def converted(self, frame: pd.DataFrame, lines: bytes) -> dict[int, Array]:
        """The columns of which the parser made what we would make, with NaN for a gap."""
        found, has_large = {}, False
        for at in self.gaps:
            if frame[at].dtype.kind != ("i" if at in self.integers else "f"):
                continue
            values = frame[at].to_numpy(float)
            sizes = np.abs(values)
            has_fraction = sizes > np.floor(sizes)
            # With no fraction, the parser may have read integers, and its own code for a gap.
            if (at in self.integers or has_fraction.any()) and not (sizes >= 10**LONGEST).any():
                found[at] = values
                has_large |= bool(((sizes >= _SHORT) & ~has_fraction).any())
        is_doubtful = found and (
            _has_padded_identifier(lines, has_large, self.mark)
            or (self.mark == "," and _is_beyond_limits(lines))
        )
        return {} if is_doubtful else found


def _has_padded_identifier(lines: bytes, could_be_large: bool, mark: str) -> bool:
    """Whether zeros start a run of too many digits for a number, which its value would not show."""
    if not could_be_large:  # it has eleven zeros then, and so two words of four in a row
        are_zeros = np.frombuffer(lines, np.uint32, len(lines) // 4) == 0x30303030
        if not (are_zeros[1:] & are_zeros[:-1]).any():
            return False
    codes = np.frombuffer(lines, np.uint8)
    at = np.flatnonzero(_runs_of_digits(codes, LONGEST + 1))
    at = at[codes[at] == ord("0")]
    return not np.isin(codes[at - 1], list(f"0123456789{mark}".encode())).all()


def _is_beyond_limits(lines: bytes) -> bool:
    """Whether a number may be too long for `notation`, or have too long an exponent."""
    codes = np.frombuffer(lines, np.uint8)
    three = _runs_of_digits(codes, 3)
    is_e = codes | 32 == ord("e")
    at = np.flatnonzero(is_e[1:-4] & (three[2:-1] | three[3:]))
    words = three[: len(three) // 8 * 8].view(np.uint64) == 0x0101010101010101
    is_long = (words[:-3] & words[1:-2] & words[2:-1] & words[3:]).any()
    return bool(is_long or np.isin(codes[at], list(b"0123456789,")).any())


def _runs_of_digits(codes: Array, size: int) -> Array:
    """Whether so many digits start at each byte."""
    found, known = codes - np.uint8(ord("0")) < 10, 1
    while known < size:
        step = min(known, size - known)
        found, known = found[:-step] & found[step:], known + step
    return found


class Plain(NamedTuple):
    """A whole column's numbers."""

    values: Array
    mark: str | None  # None if all are written as integers
    above: int  # rows that were kept as text, and show the mark

    def typed(self) -> Array:
        is_whole = self.mark is None and not np.isnan(self.values).any()
        return self.values.astype(np.int64) if is_whole else self.values


@dataclass(frozen=True)
class Converted:
    """The middle of a column. The rows above and below it are kept as text."""

    first: int  # the number of its first row
    values: Array
    mark: str | None  # None if all are written as integers
    written: Callable[[], Shapes]  # the whole column, parsed again

    def span(self, numbers: Array) -> slice:
        """Where it lies among the rows with some numbers."""
        return slice(*numbers.searchsorted([self.first, self.first + len(self.values)]))

    def with_ends(
        self, numbers: Array, above: list[str], below: list[str], missing: Sequence[str]
    ) -> Plain | None:
        """Some rows' numbers and their mark, if the text above and below leaves no doubt."""
        coded = [text for text in missing if re.search(r"\d|inf", text, re.IGNORECASE)]
        if not all(map(_INTEGER.fullmatch, coded)):
            return None
        codes, blanks = [float(text) for text in coded], {*BLANKS, *missing}
        texts = {*above, *below} - blanks
        are_integers = self.mark is None and all(map(_INTEGER.fullmatch, texts))
        mark = self.mark or ".,"[any("," in text for text in texts)]
        if not all(map(_PLAIN[mark].fullmatch, texts)):
            return None
        known = {text: float(text.replace(",", ".")) for text in texts}
        uncoded = (text for text in above if text in known and known[text] not in codes)
        if not (are_integers or _proves(uncoded, mark)):
            return None
        rows = numbers[self.span(numbers)] - self.first
        middle = self.values if len(rows) == len(self.values) else self.values[rows]
        top, foot = ([known.get(text, np.nan) for text in each] for each in (above, below))
        values = np.concatenate([top, middle, foot])
        if codes:
            values[np.isin(values, codes)] = np.nan
        if mark == ",":  # with which there is no -0.0
            values += 0.0
        return Plain(values, None if are_integers else mark, len(above))


def _proves(texts: Iterable[str], mark: str) -> bool:
    """Whether a cell near the top can only be a decimal number: not 1.200, nor a label as 1.2."""
    amounts = (notation.read_amount(text) for text in islice(texts, _NEAR_TOP))
    return any(
        notation.decimal_evidence(amount) == mark and not could_be_label(amount.digits, mark)
        for amount in amounts
        if amount
    )


def could_be_label(text: str, mark: str) -> bool:
    return all(part.isdecimal() and part[0] != "0" for part in text.split(mark))
