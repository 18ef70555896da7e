"""Columns that say which of a response's values are censored, though the formula ignores them.

Such a column holds *marks*, such as ``<``, ``U`` or "Not Detected". Or it is an *indicator*: it has
two codes, and is named after the response or after censoring. Where that leaves a doubt, as it
does for U among labels or for the flags of several analytes, `piles` gives the evidence.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..tables.columns import factorize, kind_of, plain_scalar
from ..tables.table import Table
from . import events, headings, notation, piles, qualifiers, units
from .piles import Pile
from .vocabulary import CENSORING_WORDS, MISSING, NO, QUALIFIER_HEADINGS, YES

MOST_CELLS = 50  # distinct ones in a column of marks. A lab combines a dozen flags in a few ways

_LOOK = 200  # rows that show most columns to have more
_MOST_CODES = 4  # of an indicator that is named after censoring: none, left, right and interval
_BLANKS = (*MISSING, "-", "--")
_CODES = (*YES, *NO, "2", "2.0", "-1", "-1.0")
_SHORT = 4  # letters in a mark that might be a label too, as U is urban and ND is North Dakota
_SOME_LOWNESS = 0.25  # above it, marks may be the response's, whatever else they pile up on
_CLEAR_LOWNESS = 0.5  # survivors whose times are not piled up seldom lie so low
_SPACES = str.maketrans("_.-", "   ")
_CENSORING = re.compile(rf"\b(?:{'|'.join(CENSORING_WORDS)})\b")
_SAYS_CENSORED = re.compile(r"(?:(?:left|right)[- ]?)?censored|suspen(?:ded|sion)|run[- ]?out")
_ROLE = re.compile(rf"(?:{'|'.join(QUALIFIER_HEADINGS)}|detect|cen|cnsr)[a-z]*")


class Marks(NamedTuple):
    """What one column may say of the response."""

    name: Any
    cells: list[Any]  # that mark a censored row
    sign: str  # "<" or ">" for what they would mean, or "" if they are known qualifiers
    rival: Any = None  # an indicator's other code, if nothing shows which of the two is the mark

    def among(self, table: Table, rows: Array) -> list[Any]:
        """Its marks in some rows. Of two codes that could be either way round, both must occur."""
        occurring = set(factorize(table.column(self.name)[rows])[1])
        if self.rival is not None and self.rival not in occurring:
            return []
        return [cell for cell in self.cells if cell in occurring]


def find(table: Table, response: Sequence[Any], used: Collection[Any]) -> list[Marks]:
    """The columns that may mark the values in the columns ``response``, the likeliest first.

    A column that the formula has ``used`` is a covariate, and so no indicator.
    """
    names = table.names
    found = []
    for name in _worth_reading(names, response, partial(_words, table)):
        column = table.column(name) if names.count(name) == 1 else None
        if column is None or column.ndim > 1:
            continue
        candidate = _Candidate(table, name, column, response)
        marks = candidate.as_marks() or (None if name in used else candidate.as_indicator())
        if marks is not None and not candidate.is_about_another(marks):
            found.append((candidate.is_own, candidate.support(marks, response), marks))
    return [marks for *_, marks in sorted(found, key=lambda x: x[:2], reverse=True)]


def needed(
    names: list[Any], response: Sequence[Any], cells: Callable[[Any], list[str]]
) -> list[Any]:
    """The columns of a file that `find` would look at. ``cells`` gives one's distinct cells."""
    found = [*_worth_reading(names, response, cells)]
    owners = (_named_after(name, names) for name in found)
    neighbours = (each for name in found for each in _neighbours(name, names))
    return [*found, *(each for each in owners if each is not None), *neighbours]


def _worth_reading(
    names: list[Any], response: Sequence[Any], words: Callable[[Any], list[str]]
) -> Iterator[Any]:
    """Those whose few distinct ``words`` have a mark, or that have the name of an indicator."""
    hints = [_ROLE.pattern, *CENSORING_WORDS, "lc$", *(re.escape(_spaced(x)) for x in response)]
    might_be_named = re.compile("|".join(hints)).search  # which is quick, and too wide
    for name in names:
        if name in response:
            continue
        is_named = might_be_named(_spaced(name)) and (
            _names_censoring(name)
            or qualifiers.is_heading(name)
            or any(_is_named_after(name, each) for each in response)
        )
        cells = [] if is_named else words(name)
        if is_named or (any(map(_is_mark, cells)) and not _has_numbers(cells)):
            yield name


def _spaced(name: Any) -> str:
    return str(name).lower().translate(_SPACES)


def _words(table: Table, name: Any) -> list[str]:
    """The distinct cells of a column of words, or none if they are many."""
    stored = table.stored(name)
    if stored is None and table.names.count(name) == 1:
        stored = table.written(name)
    if stored is None or stored.ndim > 1 or kind_of(stored) not in ("text", "category"):
        return []
    stored = getattr(stored, "array", stored)
    cells = {*map(str, (stored[:_LOOK] if len(stored) > _LOOK else stored).tolist())}
    if len(stored) > _LOOK and len(cells) <= MOST_CELLS:
        with suppress(TypeError):  # its cells are lists or the like
            cells = {*map(str, pd.unique(stored)[: MOST_CELLS + 1])}
    return [*cells] if len(cells) <= MOST_CELLS else []


def _text(cell: Any) -> str:
    return notation.tidy(str(cell)[: notation.MAX_LENGTH])


def _is_mark(cell: Any) -> bool:
    text = _text(cell)
    is_qualifier = qualifiers.meaning(text) not in (None, "measured")
    return is_qualifier or bool(_SAYS_CENSORED.fullmatch(text.lower()))


def _has_numbers(cells: list[Any]) -> bool:
    return any(notation.read_cell(_text(cell)).amounts for cell in cells)


def _names_censoring(name: Any) -> bool:
    return bool(_CENSORING.search(" ".join(headings.words(name))))


def _is_named_after(name: Any, other: Any) -> bool:
    """As ZincCen and zincflag are after Zinc. In NHANES, LBDBPBLC is the indicator of LBXBPB."""
    own, theirs = headings.parts(name), headings.parts(other)
    if len(own) > len(theirs) > 0 and theirs in (own[: len(theirs)], own[-len(theirs) :]):
        return True
    is_nhanes = str(other)[2:3] == "X" and name == f"{other[:2]}D{other[3:]}LC"
    return is_nhanes or _ROLE.sub("", "".join(own)) == "".join(theirs) != "".join(own)


def _named_after(name: Any, names: list[Any]) -> Any:
    """The column with the longest name that this one is named after, or None."""
    lowered = str(name).lower()
    near = (x for x in names if str(x).lower()[:1] in lowered and _is_named_after(name, x))
    return max(near, key=lambda x: len(str(x)), default=None)


def _neighbours(name: Any, names: list[Any]) -> list[Any]:
    at = names.index(name)
    return names[max(at - 1, 0) : at] + names[at + 1 : at + 2]


class _Candidate:
    def __init__(self, table: Table, name: Any, column: pd.Series, response: Sequence[Any]) -> None:
        self.table, self.name, self.response = table, name, response
        try:
            self.codes, cells = factorize(column)
        except TypeError:  # its cells are lists or the like
            cells = []
        self.cells = [*map(plain_scalar, cells)] if len(cells) <= MOST_CELLS else []
        self.filled = [cell for cell in self.cells if _text(cell).lower() not in _BLANKS]

    def _rows(self, cells: list[Any]) -> Array:
        return np.array([*(cell in cells for cell in self.cells), False])[self.codes]

    @property
    def is_own(self) -> bool:
        """Whether it is named after the response."""
        return _named_after(self.name, self.table.names) in self.response

    def _pile(self, cells: list[Any], names: Sequence[Any], blank_is_low: bool = True) -> Pile:
        """The best among some columns, of the rows that have these cells."""
        unique = (name for name in names if self.table.names.count(name) == 1)
        columns = (x for x in map(self.table.column, unique) if x.ndim == 1)
        rows = self._rows(cells)
        return max((piles.of(x, rows, blank_is_low) for x in columns), default=piles.NO_PILE)

    def support(self, marks: Marks, names: Sequence[Any], blank_is_low: bool = True) -> Pile:
        """The evidence that the marks are about one of some columns. A ">" marks high values."""
        is_piled, lowness = self._pile(marks.cells, names, blank_is_low)
        meanings = {qualifiers.meaning(marks.sign or _text(cell)) for cell in marks.cells}
        return Pile(is_piled, lowness if "below" in meanings else -lowness)

    def as_marks(self) -> Marks | None:
        cells = [cell for cell in self.filled if _is_mark(cell)]
        if not cells:
            return None
        if words := [cell for cell in cells if qualifiers.meaning(_text(cell)) is None]:
            return Marks(self.name, words, self._sign(words))
        marks = Marks(self.name, cells, "")
        if qualifiers.is_heading(self.name) or _names_censoring(self.name):
            return marks
        if _has_numbers(self.filled):
            return None  # it is a column of values, with non-detects of its own
        if self._speak_for_themselves(cells):
            return marks
        is_piled, lowness = self.support(marks, self.response)
        return marks if is_piled and lowness >= 0 else None

    def _speak_for_themselves(self, cells: list[Any]) -> bool:
        """Whether they could be neither labels nor the values of an analyte."""
        texts = [_text(cell) for cell in cells if qualifiers.meaning(_text(cell)) != "rejected"]
        if self._rows(cells).all() and all(map(notation.is_value, texts)):
            return False  # such as ND in every row
        if not all(text.isalpha() and len(text) <= _SHORT for text in texts):
            return True
        others = [_text(cell) for cell in self.filled if cell not in cells]
        only_letters = self._rows(self.filled).all() and all(
            len(_text(cell)) == 1 and _text(cell).isalpha() for cell in self.filled
        )
        is_rural = len(texts) < len(cells) and not others  # U and R alone
        return (
            bool(texts) and all(map(qualifiers.meaning, others)) and not (only_letters or is_rural)
        )

    def as_indicator(self) -> Marks | None:
        by_censoring = _names_censoring(self.name)
        texts = [_text(cell).lower() for cell in self.filled]
        are_codes = all(text in _CODES for text in texts)
        are_qualifiers = not are_codes and all(map(qualifiers.meaning, texts))
        if (_has_numbers(texts) and not are_codes) or are_qualifiers or units.is_heading(self.name):
            return None
        if not 0 < len(texts) <= (_MOST_CODES if by_censoring else 2):
            return None
        is_named = by_censoring or (are_codes and self.is_own)
        if not (is_named or self.is_own or qualifiers.is_heading(self.name)):
            return None
        found = [self._pile([cell], self.response) for cell in self.filled]
        piled = [cell for cell, pile in zip(self.filled, found, strict=True) if pile.is_piled]
        if len(piled) == 1 and not self._rows(piled).all():
            return Marks(self.name, piled, self._sign(piled))
        return self._by_name(texts, found) if is_named else None

    def _by_name(self, texts: list[str], found: list[Pile]) -> Marks | None:
        """An indicator whose mark the values do not show."""
        name = str(self.name)
        is_yes = events.names_no_event(name)
        if set(texts) <= {*YES, *NO} and (is_yes or "detect" in name.lower()):
            pairs = zip(self.filled, texts, strict=True)
            cells = [cell for cell, text in pairs if (text in YES) == is_yes]
            return Marks(self.name, cells, self._sign(cells)) if cells else None
        if len(texts) == 1:  # a code among blanks, or else a constant
            is_constant = texts[0] in NO or self._rows(self.filled).all()
            return None if is_constant else Marks(self.name, self.filled, self._sign(self.filled))
        order = sorted(range(len(found)), key=found.__getitem__, reverse=True)
        likeliest, rival = (self.filled[at] for at in order[:2])
        return Marks(self.name, [likeliest], self._sign([likeliest]), rival)

    def _sign(self, cells: list[Any]) -> str:
        """A guess at the side, which the warning states as one."""
        words = " ".join(map(str, [self.name, *cells])).lower()
        if re.search("detect|left|below", words):
            return "<"
        if re.search("right|susp|run", words):
            return ">"
        is_piled, lowness = self._pile(cells, self.response)
        return "<" if lowness > (0 if is_piled else _CLEAR_LOWNESS) else ">"

    def is_about_another(self, marks: Marks) -> bool:
        """Whether the marks fit the column that they are named after, or a neighbour, better."""
        owner = _named_after(self.name, self.table.names)
        if owner in self.response:
            return False
        own = self.support(marks, self.response)
        if owner is not None and self.support(marks, [owner]) >= own:
            return True
        # A neighbour's blanks show nothing: a non-detect has no uncertainty, for instance.
        others = [x for x in _neighbours(self.name, self.table.names) if x not in self.response]
        theirs = self.support(marks, others, blank_is_low=False)
        return theirs > Pile(True, _SOME_LOWNESS) and own < Pile(False, _SOME_LOWNESS)
