"""R's functions of text. Any other value is first written as text."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...._core.arrays import Array
from ...._errors import DataError, check_choice
from ..factors import label
from ..operators import is_missing, kind, numbers, unboxed

_POSIX_CLASSES: dict[str, Callable[[str], bool]] = {
    "alnum": str.isalnum,
    "alpha": str.isalpha,
    "blank": lambda x: x in " \t",
    "digit": lambda x: x in "0123456789",
    "lower": str.islower,
    "punct": lambda x: x.isprintable() and not (x.isalnum() or x.isspace()),
    "space": str.isspace,
    "upper": str.isupper,
    "xdigit": lambda x: x in "0123456789abcdefABCDEF",
}
_ASCII = frozenset(map(chr, range(128)))
_WORD_EDGES = {r"\<": r"\b(?=\w)", r"\>": r"\b(?<=\w)"}
# An escaped character, or a set of characters in brackets.
_PIECE = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^]])*\]")
_TRIMS = {"both": str.strip, "left": str.lstrip, "right": str.rstrip}


def as_text(x: Any) -> Any:
    x = unboxed(x)
    if isinstance(x, str):
        return x
    if np.ndim(x) == 0:
        return np.nan if is_missing(x) else as_text(pd.Series([x])).iloc[0]
    x = x if isinstance(x, pd.Series) else pd.Series(x)
    if kind(x) == "duration":
        x = pd.Series(numbers(x), x.index)
    return x.astype(object).map(_written, na_action="ignore")


def _written(cell: Any) -> str:
    return label(cell + 0.0 if isinstance(cell, float) else cell)  # adding 0 turns -0 into 0


def _each(function: Callable[[str], Any], x: Any) -> Any:
    text = as_text(x)
    return text.map(function, na_action="ignore") if np.ndim(text) else function(text)


def tolower(x: Any) -> Any:
    return _each(str.lower, x)


def toupper(x: Any) -> Any:
    return _each(str.upper, x)


def nchar(x: Any) -> Any:
    if kind(x) == "date":
        raise DataError("R would count the digits of a number of days. Put it in as.character()")
    return _each(len, x)


def trimws(x: Any, which: str = "both") -> Any:
    check_choice("which", which, _TRIMS)
    return _each(_TRIMS[which], x)


def substr(x: Any, start: Any, stop: Any) -> Any:
    """The positions count from 1, and may differ from row to row."""

    def part(text: Any, first: float, last: float) -> str | None:
        if not isinstance(text, str) or first != first or last != last:
            return None
        return text[max(int(first), 1) - 1 : max(int(last), 0)]

    if np.ndim(unboxed(x)) and not (np.ndim(start) or np.ndim(stop)):  # the usual case, sooner
        return _each(lambda text: part(text, start, stop), x)
    texts = as_text(x)
    cells = np.broadcast_arrays(np.asarray(texts, object), numbers(start), numbers(stop))
    found = list(map(part, *(each.ravel().tolist() for each in cells)))
    return pd.Series(found, dtype=object) if cells[0].ndim else found[0]


def paste(*values: Any, sep: str = " ") -> Any:
    if len({len(unboxed(x)) for x in values if np.ndim(unboxed(x))}) > 1:
        raise DataError("it takes columns and single values. Give each value as an argument")
    return functools.reduce(lambda a, b: a + sep + b, map(as_text, values))


def paste0(*values: Any) -> Any:
    return paste(*values, sep="")


def grepl(
    pattern: str, x: Any, ignore_case: bool = False, perl: bool = False, fixed: bool = False
) -> Array:
    if not isinstance(pattern, str):
        raise DataError('the pattern comes first, and is one text, as in grepl("a|b", x)')
    codes, texts = pd.factorize(as_text(x))
    if fixed:  # R then pays no heed to ignore.case
        found = [pattern in text for text in texts]
    else:
        translated = _in_pythons_dialect(pattern, _ASCII.union(*texts), perl)
        flags = re.IGNORECASE * bool(ignore_case) | (re.ASCII if perl else re.DOTALL)
        found = list(map(bool, map(re.compile(translated, flags).search, texts)))
    return np.array([*found, False])[codes]


def _in_pythons_dialect(pattern: str, characters: frozenset[str], perl: bool) -> str:
    """A class such as ``[:alpha:]`` becomes a list of those of the characters that are in it."""

    def members(match: re.Match[str]) -> str:
        check_choice("class of characters", match[1], _POSIX_CLASSES)
        known = _ASCII if perl else characters
        return re.escape("".join(sorted(filter(_POSIX_CLASSES[match[1]], known))))

    def piece(match: re.Match[str]) -> str:
        if match[0].startswith("["):
            return "[" + re.sub(r"\[:(\w+):\]", members, match[0][1:])
        return match[0] if perl else _WORD_EDGES.get(match[0], match[0])

    return _PIECE.sub(piece, pattern)
