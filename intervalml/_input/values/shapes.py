"""A long column's cells in groups of one shape, so that one cell of each is read for all.

``<0.25`` and ``<0.47`` have one shape: they differ only in the digits of their number. Whatever
`notation` makes of one, it makes of the other, and their numbers can be worked out in bulk. A cell
for which that is not certain stands for itself alone, as every cell of a short column does.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from . import notation, packing
from .packing import MOST_DIGITS, Packed, look_up, narrow

FEWEST = 16  # cells of one shape that are quicker to read together than one by one

_NOT_DIGITS = re.compile("[^0-9]+")
_EXPONENT_DIGITS = 2  # with no more, every cell of a shape is within the limit on exponents


class _Places(NamedTuple):
    """Where one number lies among the digits of a cell, for one shape or for each."""

    sign: Any  # or NaN if there is no such number, or it is ill formed
    power: Any  # of ten, of its last digit, less any exponent
    size: Any  # its count of digits, if another number's come before
    exponent: Any  # its count of digits, with its sign
    after: Any  # the count of digits that follow


_NOWHERE = _Places(np.nan, 0, 0, 0, 0)


class Numbers:
    """One number of each row's cell. It is NaN where the cell stands for itself, or has none."""

    def __init__(self, digits: Array, codes: Array, places: _Places) -> None:
        self._digits, self._codes, self._places = digits, codes, places

    def exact(self, rows: Any = slice(None)) -> tuple[Array, Array, Array]:
        """Each is a sign, times an integer, times ten to a power."""
        places, integers, codes = self._places, self._digits[rows], self._codes[rows].astype(int)
        powers = places.power.take(codes)
        if places.after.any():
            integers = integers // _tens(places.after)[codes]
        if places.size.any():
            integers = integers % _tens(np.where(places.size, places.size, MOST_DIGITS))[codes]
        if places.exponent.any():
            at = np.flatnonzero((places.exponent != 0).take(codes))
            integers, sizes = integers.copy(), places.exponent[codes[at]]
            integers[at], exponents = np.divmod(integers[at], _tens(np.abs(sizes)))
            powers[at] += np.sign(sizes) * exponents.astype(int)
        return places.sign.take(codes), integers, powers

    def floats(self, tenths: int = 0) -> Array:
        """The numbers, or those so many tenths of their last digit higher. Zero has a sign."""
        found = np.empty(len(self._codes))
        for block in packing.blocks(len(found)):
            signs, integers, powers = self.exact(block)
            if tenths:
                integers = 10 * integers.astype(np.int64) + np.where(signs < 0, -tenths, tenths)
                powers -= 1
            np.multiply(signs, packing.to_floats(integers, powers), out=found[block])
        return found


@dataclass(frozen=True)
class Shapes:
    codes: Array  # of each row, into the texts
    texts: list[str]  # the first cell of each group
    varies: Array  # whether a group's other cells may have other digits
    packed: Packed | None = None  # each row's own cell, if any vary; blank if it is too long

    @classmethod
    def of(cls, cells: Array, long_rows: Array, long_texts: Sequence[str]) -> Shapes:
        """From packed cells, and the texts of the rows that did not fit."""
        codes, firsts, sizes = packing.factorize_shapes(cells)
        texts = packing.unpack(cells[firsts])
        varies = (sizes > 1) & ((packing.as_bytes(cells[firsts]) - np.uint8(48)) < 10).any(axis=1)
        is_odd, strays = varies & (sizes < FEWEST), []
        for code in np.flatnonzero(varies & ~is_odd).tolist():
            places = _fixed_places(texts[code])
            is_odd[code] = places is None
            if places:
                rows = np.flatnonzero(codes == code)
                fixed = packing.as_bytes(cells)[rows[:, None], places]
                strays.append(rows[(fixed != fixed[0]).any(axis=1)])
        if len(long_rows):
            own, distinct = pd.factorize(np.array(long_texts, dtype=object))
            codes = narrow(codes, len(texts) + len(distinct))
            codes[long_rows] = len(texts) + own
            texts += distinct.tolist()
            varies, is_odd = (np.pad(each, (0, len(distinct))) for each in (varies, is_odd))
        odd = np.flatnonzero(look_up(is_odd, codes) if is_odd.any() else [])
        rows = np.concatenate([odd, *strays])
        return cls(codes, texts, varies, Packed(cells))._split(rows)

    @classmethod
    def of_texts(cls, texts: Sequence[str]) -> Shapes:
        longest = max(map(len, texts)) + 3  # a sign or an accent takes more than one byte
        cells, misfits = packing.pack(texts, min(packing.width_for(longest), packing.WIDEST))
        rows = np.flatnonzero(misfits)
        return cls.of(cells, rows, [texts[at] for at in rows.tolist()]).in_order()[0]

    def cell(self, row: int) -> str:
        code = self.codes[row]
        return (
            self.packed.cells[row].decode("utf-8", "surrogatepass")
            if self.packed and self.varies[code]
            else self.texts[code]
        )

    def apart(self, chosen: Array) -> Shapes:
        """With the cells of some rows standing for themselves. Equal cells are chosen together."""
        return self._split(np.flatnonzero(chosen & look_up(self.varies, self.codes))).in_order()[0]

    def _split(self, rows: Array) -> Shapes:
        if self.packed is None or not len(rows):
            return self
        cells = self.packed.cells[rows]
        own, firsts = packing.factorize(cells)
        codes = narrow(self.codes, len(self.texts) + len(firsts)).copy()
        codes[rows] = len(self.texts) + own
        texts = [*self.texts, *packing.unpack(cells[firsts])]
        return Shapes(codes, texts, np.pad(self.varies, (0, len(firsts))), self.packed)

    def in_order(self) -> tuple[Shapes, Array]:
        """With the groups that have rows, in order of appearance. Also their former codes."""
        firsts = packing.first_rows(self.codes, len(self.texts))
        kept = np.flatnonzero(firsts < len(self.codes))
        kept = kept[np.argsort(firsts[kept])]
        ranks = np.zeros(len(self.texts), np.min_scalar_type(len(kept)))
        ranks[kept] = np.arange(len(kept))
        texts, varies = np.asarray(self.texts, dtype=object)[kept], self.varies[kept]
        if self.packed is not None:
            texts[varies] = packing.unpack(self.packed.cells[firsts[kept[varies]]])
        packed = self.packed if varies.any() else None
        return Shapes(look_up(ranks, self.codes), texts.tolist(), varies, packed), kept

    def take(self, rows: Array) -> Shapes:
        packed = self.packed and Packed(self.packed.cells[rows])
        return replace(self, codes=self.codes[rows], packed=packed).in_order()[0]

    def filled(self, rows: Array, source: int) -> Shapes:
        """With one row's cell in some other rows."""
        codes = np.where(rows, self.codes[source], self.codes)
        if self.packed is None:
            return replace(self, codes=codes)
        cells = self.packed.cells
        return replace(self, codes=codes, packed=Packed(np.where(rows, cells[source], cells)))

    def spelt_out(self) -> Shapes:
        """With every cell standing for itself."""
        return self if self.packed is None else self.apart(np.ones(len(self.codes), bool))

    def distinct(self) -> Iterator[int]:
        """The group of each distinct cell in turn. It looks no further down than it must."""
        if self.packed is None:
            yield from range(len(self.texts))
            return
        done, end = 0, 2000
        while done < len(self.codes):
            codes = self.codes[:end]
            firsts = packing.first_rows(codes, len(self.texts))[~self.varies]
            of_varying = packing.factorize(self.packed.cells[:end])[1]
            rows = np.union1d(firsts, of_varying[self.varies[codes[of_varying]]])
            yield from codes[rows[(done <= rows) & (rows < len(codes))]].tolist()
            done, end = end, 16 * end

    def numbers(self, decimal: str, which: int = 0) -> Numbers:
        """The first number of each cell that varies, or the second of a range."""
        assert self.packed is not None
        places = np.tile(np.array(_NOWHERE), (len(self.texts), 1))
        for code in np.flatnonzero(self.varies).tolist():
            places[code] = _place(self.texts[code], decimal, which)
        counts = np.ascontiguousarray(places.T[1:], int)
        return Numbers(self.packed.digits, self.codes, _Places(places[:, 0].copy(), *counts))


def _tens(powers: Array) -> Array:
    return np.uint64(10) ** powers.astype(np.uint64)


def _digits(text: str) -> str:
    return _NOT_DIGITS.sub("", text)


def _fixed_places(text: str) -> list[int] | None:
    """The bytes in which another cell of this shape must agree, or None if it must in all."""
    cell = notation.read_cell(text)
    if cell.form or any(each.isdecimal() and not each.isascii() for each in text):
        return None
    if not cell.amounts:
        return None if notation.digits_could_tell(text) else []
    for amount in cell.amounts:
        _, has_exponent, exponent = amount.digits.partition("e")
        is_rewritten = has_exponent and amount.digits not in text.lower()  # from 2 x 10^3
        if is_rewritten or len(exponent.lstrip("+-")) > _EXPONENT_DIGITS:
            return None
    digits, own = _digits(text), "".join(_digits(amount.digits) for amount in cell.amounts)
    spare = max(len(digits) - MOST_DIGITS, 0)  # such as the zeros that start 0.00123...
    if not own or not digits.startswith(own) or digits[:spare].strip("0"):
        return None
    if len(cell.amounts) > 1 and (digits != own or spare):
        return None
    written = text.encode("utf-8", "surrogatepass")
    places = [match.start() for match in re.finditer(b"[0-9]", written)]
    in_unit = places[len(own) :]  # as in ug/m3
    return None if len(in_unit) > packing.WORD else places[:spare] + in_unit


def _place(text: str, decimal: str, which: int) -> _Places:
    amounts = notation.read_cell(text).amounts
    exact = notation.integer_and_power(amounts[which], decimal) if which < len(amounts) else None
    if exact is None:
        return _NOWHERE
    exponent = amounts[which].digits.partition("e")[2]
    counts = [len(_digits(amount.digits)) for amount in amounts[: which + 1]]
    return _Places(
        -1 if amounts[which].negative else 1,
        exact[1] - int(exponent or 0),
        counts[which] if which else 0,
        len(_digits(exponent)) * (-1 if "-" in exponent else 1),
        len(_digits(text)) - sum(counts),
    )
