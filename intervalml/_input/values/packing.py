"""Short texts as bytes of one width, on which NumPy can work without a Python object for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array

WORD = 8  # bytes that are compared at once; a width is a multiple of this
WIDEST = 64  # a longer cell is prose, and would cost every row of its column that much memory
MOST_DIGITS = 19  # that always fit 64 bits

_BLOCK = 2**18  # bytes that are worked on at once, so that they stay in the processor's cache
_ZERO = np.uint8(ord("0"))
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, and with no pattern in its bits
_SLOT_BITS = 16  # so that few of a column's shapes share a slot
_EXACT_POWER = 22  # the highest power of ten that a float64 holds exactly
_POWERS = np.array([float(10**power) for power in range(_EXACT_POWER + 1)])


def width_for(length: int) -> int:
    """With a byte to spare, so that a text that was cut short shows by filling its width."""
    return WORD * (length // WORD + 1)


def pack(texts: Sequence[str], width: int) -> tuple[Array, Array]:
    """The texts as UTF-8, and which of them do not fit and are left blank."""
    encoded = [text.encode("utf-8", "surrogatepass") for text in texts]
    misfits = np.fromiter(map(len, encoded), int, len(encoded)) >= width
    if b"\0" in b"".join(encoded):  # which would pass for padding
        misfits |= [b"\0" in each for each in encoded]
    cells = np.array(encoded, f"S{width}")
    cells[misfits] = b""
    return cells, misfits


def unpack(cells: Array) -> list[str]:
    joined = b"\0".join(cells.tolist()).decode("utf-8", "surrogatepass")
    return joined.split("\0") if len(cells) else []


def as_bytes(cells: Array) -> Array:
    """A row for each text."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def _words(cells: Array) -> Array:
    return as_bytes(cells).view(np.uint64)


def blocks(count: int, size: int = WORD) -> Iterator[slice]:
    """So many rows, of so many bytes each, in runs that stay in the processor's cache."""
    rows = _BLOCK // size
    return (slice(start, start + rows) for start in range(0, count, rows))


def narrow(codes: Array, count: int) -> Array:
    """In the smallest type that holds so many. Most of the time here goes on moving memory."""
    return codes.astype(np.min_scalar_type(count), copy=False)


def look_up(table: Array, codes: Array) -> Array:
    """``table[codes]``, without a wide copy of all the codes."""
    found = np.empty(len(codes), table.dtype)
    for block in blocks(len(codes)):
        table.take(codes[block], out=found[block], mode="clip")
    return found


def first_rows(codes: Array, count: int) -> Array:
    """Where each code first comes. One that never does gets the number of rows."""
    firsts, is_new = np.full(count, len(codes)), np.ones(count, bool)
    for block in blocks(len(codes), 4 * WORD):
        rows = block.start + is_new.take(codes[block]).nonzero()[0]
        if len(rows):
            np.minimum.at(firsts, codes[rows], rows)
            is_new[codes[rows]] = False
    return firsts


def _hashes(cells: Array) -> Array:
    first, *others = _words(cells).T
    found = first * _MIXER
    for word in others:
        found ^= found >> np.uint64(32)
        found += word
        found *= _MIXER
    return found


def factorize(cells: Array) -> tuple[Array, Array]:
    """A code for each distinct text, in order of appearance, and the first row that has it."""
    codes, distinct = pd.factorize(_hashes(cells), size_hint=1000)
    firsts = first_rows(codes, len(distinct))
    if (_words(cells[firsts].take(codes)) != _words(cells)).any():  # two texts share a hash
        codes, distinct = pd.factorize(cells.astype(object))
        firsts = first_rows(codes, len(distinct))
    return codes, firsts


def factorize_shapes(cells: Array) -> tuple[Array, Array, Array]:
    """The same as ``factorize`` of the blurred cells, and the count of each shape.

    A cell's hash suggests a shape that was seen before. Only if that is wrong is it looked up.
    """
    shapes = np.empty(len(cells), cells.dtype)
    shapes[0] = _blurred(cells[:1])[0]
    known, suggested = {bytes(shapes[0]): 0}, np.zeros(2**_SLOT_BITS, np.intp)
    codes, firsts, counts = [], [np.zeros(1, np.intp)], np.zeros(len(cells), int)
    for block in blocks(len(cells), cells.itemsize):
        own = _blurred(cells[block])
        slots = (_hashes(own) >> np.uint64(64 - _SLOT_BITS)).view(np.int64)
        found = suggested.take(slots)
        wrong = np.flatnonzero(_words(shapes.take(found)) != _words(own)) // (own.itemsize // WORD)
        if len(wrong):
            among, rows = factorize(own[wrong])
            rows, before = wrong[rows], len(known)
            right = np.array([known.setdefault(x, len(known)) for x in own[rows].tolist()])
            found[wrong], suggested[slots[rows]] = right[among], right
            new = rows[right >= before]
            shapes[before : len(known)] = own[new]
            firsts.append(block.start + new)
        counts[: len(known)] += np.bincount(found, minlength=len(known))
        codes.append(narrow(found, len(known)))
    return np.concatenate(codes), np.concatenate(firsts), counts[: len(known)]


def _blurred(cells: Array) -> Array:
    """With 1 for every digit, but for a 0 that starts a run: 0,250 cannot be in thousands."""
    written = as_bytes(cells).ravel()
    digits = written - _ZERO
    is_digit, changes = digits < 10, digits != 0
    changes[1:] |= is_digit[:-1]
    changes &= is_digit
    digits -= 1
    digits *= changes.view(np.uint8)
    return (written - digits).view(cells.dtype)


@dataclass(frozen=True)
class Packed:
    cells: Array

    @cached_property
    def digits(self) -> Array:
        """All the digits of each text as one integer: 12.5e-3 gives 1253."""
        found = np.empty(len(self.cells), np.uint64)
        for block in blocks(len(self.cells), self.cells.itemsize):
            digits = as_bytes(self.cells[block]) - _ZERO
            is_digit = (digits < 10).view(np.uint8)
            digits *= is_digit
            scales = is_digit * np.uint8(9) + np.uint8(1)
            # Neighbours are joined in pairs, as the halves of an integer of twice their size.
            for size in 2, 4, 8:
                digits, scales = digits.view(f"<u{size}"), scales.view(f"<u{size}")
                bits, low = 4 * size, 2 ** (4 * size) - 1
                second = scales >> bits
                digits, scales = (digits & low) * second + (digits >> bits), (scales & low) * second
            total = digits[:, 0]
            for part, scale in zip(digits.T[1:], scales.T[1:], strict=True):
                total = total * scale + part
            found[block] = total
        return found

    def strings(self, lengths: Array) -> Any:
        """The texts as pandas would keep them, given their bytes' count, or -1 if missing."""
        dtype, is_missing = pd.Series(["text"]).dtype, lengths < 0
        if getattr(dtype, "storage", "") != "pyarrow":
            codes, firsts = factorize(self.cells)
            texts = np.array([*unpack(self.cells[firsts]), None], dtype=object)
            return texts[np.where(is_missing, -1, codes)]
        import pyarrow

        starts, joined = _joined(self.cells, np.maximum(lengths, 0))
        present = np.packbits(~is_missing, bitorder="little")
        buffers = [pyarrow.py_buffer(each) for each in (present, starts, joined)]
        texts = pyarrow.Array.from_buffers(pyarrow.large_string(), len(lengths), buffers)
        return dtype.__from_arrow__(texts)


def _joined(cells: Array, lengths: Array) -> tuple[Array, Array]:
    """Where each text starts, and where the last ends, among their bytes with no padding."""
    length = int(lengths[0])
    if length and (lengths == length).all():  # as dates are
        starts = np.arange(0, length * len(cells) + 1, length, dtype=np.int64)
        return starts, as_bytes(cells)[:, :length].view(f"V{length}").copy().view(np.uint8).ravel()
    starts = np.zeros(len(cells) + 1, np.int64)
    starts[1:] = lengths
    np.cumsum(starts, out=starts)
    # Each text is written in turn at its start, over the padding of the one before.
    joined = np.empty(starts[-1] + cells.itemsize, np.uint8)
    np.ndarray(starts[-1] + 1, cells.dtype, joined, strides=(1,))[starts[:-1]] = cells
    return starts, joined[: starts[-1]]


def to_floats(integers: Array, powers: Array) -> Array:
    """Each integer times its power of ten, to the last bit as Python reads it from text."""
    # One operation on two exact numbers is rounded correctly.
    found = integers.astype(float)
    least, most = powers.min(initial=0), powers.max(initial=0)
    if least < 0:
        found /= _POWERS.take(-powers, mode="clip")
    if most > 0:
        found *= _POWERS.take(powers, mode="clip")
    if integers.max(initial=0) < 2**53 and max(-least, most) <= _EXACT_POWER:
        return found
    rows = np.flatnonzero((integers >= 2**53) | (np.abs(powers) > _EXACT_POWER))
    # A wider float settles the rest, unless its own roundings could tip the result.
    below, above = _wide_powers(int(least), int(most))
    wide, at = integers[rows].astype(np.longdouble), powers[rows] - least
    low, high = ((wide * each.take(at)).astype(float) for each in (below, above))
    found[rows], rows = low, rows[low != high]
    pairs = zip(integers[rows].tolist(), powers[rows].tolist(), strict=True)
    found[rows] = [float(f"{integer}e{power}") for integer, power in pairs]
    return found


@lru_cache(maxsize=16)
def _wide_powers(least: int, most: int) -> tuple[Array, Array]:
    """Some powers of ten, less and more by what four roundings can amount to."""
    powers = np.array([np.longdouble(f"1e{power}") for power in range(least, most + 1)])
    error = 2 * np.finfo(np.longdouble).eps
    return powers * (1 - error), powers * (1 + error)
