"""Columns that say which of a response's values are censored, though the formula ignores them.

There are three kinds. One holds *marks*, such as ``<``, ``U`` or "Not Detected". An *indicator* has
two codes, and is named after the response or after censoring. A *twin* is the response as it was
written, with ``<0.6`` where the response has a number or a blank. Where that leaves a doubt, as it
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
from .vocabulary import EVENTS, MISSING, NO, YES

MOST_CELLS = 50  # distinct ones in a column of marks. A lab combines a dozen flags in a few ways

_LOOK = 200  # rows that show most columns to have more
_MOST_CODES = 4  # of an indicator that is named after censoring: none, left, right and interval
_BLANKS = (*MISSING, "-", "--")
_CODES = (*YES, *NO, "2", "2.0", "-1", "-1.0")
_SHORT = 4  # letters in a mark that might be a label too, as U is urban and ND is North Dakota
_SURVIVOR = re.compile(r"censored|suspen(?:ded|sion)|run[- ]?out")  # which no qualifier can be


class Marks(NamedTuple):
    """What one column may say of the response."""

    name: Any
    cells: list[Any]  # that mark a censored row
    kind: str  # "qualifiers" if `Reported` knows the cells, and otherwise "codes" or "twin"
    sign: str = ""  # what codes mean, "<" or ">", if their name or their rows show it
    rival: Any = None  # the other code, if nothing shows which of two is the mark

    def among(self, table: Table, rows: Array) -> list[Any]:
        """Its marks in some rows. Of two codes that could be either way round, both must occur."""
        occurring = set(factorize(table.column(self.name)[rows])[1])
        if self.rival is not None and self.rival not in occurring:
            return []
        return [cell for cell in self.cells if cell in occurring]


def find(table: Table, response: Sequence[Any], used: Collection[Any]) -> list[Marks]:
    """The columns that may mark the values in the columns ``response``, the likeliest first.

    More is asked of a column that the formula has ``used``, as it is probably a covariate.
    """
    found = []
    for name in _worth_reading(table.names, response, partial(_words, table)):
        if _column(table, name) is None:
            continue
        candidate = _Candidate(table, name, response, name in used)
        marks = candidate.as_marks() or candidate.as_indicator()
        if marks is not None and not candidate.is_about_another(marks):
            found.append((candidate.is_own, candidate.support(marks, response).strength, marks))
    found.sort(key=lambda each: each[:2], reverse=True)
    twins = (_twin(table, name, response[0]) for name in _could_be_twins(table.names, response))
    return [*(marks for *_, marks in found), *filter(None, twins)]


def needed(
    names: list[Any],
    response: Sequence[Any],
    words: Callable[[Any], list[str]],
    is_text: Callable[[Any], bool],
) -> list[Any]:
    """The columns of a file that `find` would look at. ``words`` gives one's few distinct cells."""
    found = [*_worth_reading(names, response, words)]
    others = (x for name in found for x in (*_owners(name, names), *_neighbours(name, names)))
    return [*found, *others, *filter(is_text, _could_be_twins(names, response))]


def _worth_reading(
    names: list[Any], response: Sequence[Any], words: Callable[[Any], list[str]]
) -> Iterator[Any]:
    """Those whose few distinct ``words`` have a mark, or that have the name of an indicator."""

    def has_marks(name: Any) -> bool:
        cells = words(name)
        return any(map(_is_mark, cells)) and not _has_measurements(cells)

    others = (name for name in names if name not in response)
    return (x for x in others if headings.could_indicate(x, response) or has_marks(x))


def _column(table: Table, name: Any) -> pd.Series | None:
    """It, unless its name repeats or it is a matrix."""
    column = table.column(name) if table.names.count(name) == 1 else None
    return column if column is not None and column.ndim == 1 else None


def _stored_words(table: Table, name: Any) -> Any:
    """A column's array, if it is of text or categories. This is far quicker than a Series."""
    stored = table.stored(name)
    stored = getattr(_column(table, name), "array", None) if stored is None else stored
    return stored if stored is not None and kind_of(stored) in ("text", "category") else None


def _words(table: Table, name: Any) -> list[str]:
    """The distinct cells of a column of words, or none if they are many."""
    stored = _stored_words(table, name)
    if stored is None:
        return []
    cells = {*map(str, (stored[:_LOOK] if len(stored) > _LOOK else stored).tolist())}
    if len(stored) > _LOOK and len(cells) <= MOST_CELLS:
        with suppress(TypeError):  # its cells are lists or the like
            cells = {*map(str, pd.unique(stored)[: MOST_CELLS + 1])}
    return [*cells] if len(cells) <= MOST_CELLS else []


def _text(cell: Any) -> str:
    return notation.tidy(str(cell)[: notation.MAX_LENGTH])


def _meaning(cell: Any) -> str | None:
    return qualifiers.meaning(_text(cell))


def _is_mark(cell: Any) -> bool:
    text = _text(cell)
    return qualifiers.meaning(text) not in (None, "measured") or bool(
        _SURVIVOR.fullmatch(text.lower())
    )


def _has_measurements(cells: list[Any]) -> bool:
    """Whether it is a column of values, whose ND is one of its own."""
    texts = (text for text in map(_text, cells) if text not in _CODES)
    return any(notation.read_cell(text).kind == "point" for text in texts)


def _owners(name: Any, names: list[Any]) -> list[Any]:
    """The columns that one is named after."""
    lowered = str(name).lower()
    return [x for x in names if str(x).lower()[:1] in lowered and headings.is_named_after(name, x)]


def _neighbours(name: Any, names: list[Any]) -> list[Any]:
    at = names.index(name)
    return names[max(at - 1, 0) : at] + names[at + 1 : at + 2]


def _could_be_twins(names: list[Any], response: Sequence[Any]) -> list[Any]:
    """To read every column of text for one would take as long as the fit."""
    if len(response) > 1:
        return []
    start, beside = str(response[0]).lower()[:3], _neighbours(response[0], names)
    return [x for x in names if x in beside or (str(x).lower()[:3] == start and x != response[0])]


def _twin(table: Table, name: Any, response: Any) -> Marks | None:
    """A column of text whose numbers are all the response's, and which has bounds besides."""
    stored = _stored_words(table, name)
    if stored is None:
        return None
    # Most columns are labels, which one cell shows.
    first = next((x for x in stored[:_LOOK].tolist() if isinstance(x, str) and x), "0")
    if not notation.is_value(first) or (values := _column(table, response)) is None:
        return None
    column = table.column(name).astype(object)
    own, theirs = (piles.amounts(x[:_LOOK]) for x in (column, values))
    is_point = np.array([notation.read_cell(_text(x)).kind == "point" for x in column[:_LOOK]])
    if is_point.sum() < 2 or not np.allclose(own[is_point], theirs[is_point]):
        return None
    cells = [
        x for x in column.dropna().unique() if not str(x)[:1].isdigit() or not str(x)[-1].isdigit()
    ]
    bounds = [x for x in cells if notation.read_cell(_text(x)).is_bound]
    return Marks(name, bounds, "twin") if bounds else None


class _Candidate:
    """A column that may hold marks, or be an indicator."""

    def __init__(self, table: Table, name: Any, response: Sequence[Any], is_used: bool) -> None:
        self.table = table
        self.name = name
        self.response = response
        self.is_used = is_used
        self.is_own = any(headings.is_named_after(name, each) for each in response)
        self.names_censoring = headings.censoring_sign(name) is not None
        try:
            self.codes, cells = factorize(table.column(name))
        except TypeError:  # its cells are lists or the like
            cells = []
        self.cells = [*map(plain_scalar, cells)] if len(cells) <= MOST_CELLS else []
        self.filled = [cell for cell in self.cells if _text(cell).lower() not in _BLANKS]

    def _rows(self, cells: list[Any]) -> Array:
        return np.array([*(cell in cells for cell in self.cells), False])[self.codes]

    def _pile(self, cells: list[Any], names: Sequence[Any], blank_is_low: bool = True) -> Pile:
        """The best among some columns, of the rows that have these cells."""
        columns = (x for name in names if (x := _column(self.table, name)) is not None)
        rows = self._rows(cells)
        return max((piles.of(x, rows, blank_is_low) for x in columns), default=piles.NO_PILE)

    def support(self, marks: Marks, names: Sequence[Any], blank_is_low: bool = True) -> Pile:
        """The evidence that the marks are about one of some columns. A ">" marks high values."""
        is_piled, lowness = self._pile(marks.cells, names, blank_is_low)
        meanings = {_meaning(marks.sign or cell) for cell in marks.cells}
        are_above = "below" not in meanings and not meanings.isdisjoint(["above", "at least"])
        return Pile(is_piled, -lowness if are_above else lowness)

    def as_marks(self) -> Marks | None:
        cells = [cell for cell in self.filled if _is_mark(cell)]
        known = [cell for cell in cells if _meaning(cell)]
        if not cells:
            return None
        marks = Marks(self.name, known, "qualifiers") if known else self._coded(cells)
        if headings.names_flags(self.name) or self.names_censoring:
            return marks
        if _has_measurements(self.filled):
            return None
        is_clear = not self.is_used and (self._are_clear(known) if known else self._are_survivors())
        return marks if is_clear or self._pile(marks.cells, self.response).is_piled else None

    def _are_clear(self, cells: list[Any]) -> bool:
        """Whether some qualifiers could be neither labels nor the values of an analyte."""
        texts = [*map(_text, self.filled)]
        has_blanks = not self._rows(self.filled).all()
        if not has_blanks and all(map(notation.is_value, texts)):
            return False  # such as ND in every row
        marks = [_text(cell) for cell in cells if _meaning(cell) != "rejected"]
        if any(len(text) > _SHORT or not text.isalpha() for text in marks):
            return True
        # Letters alone may be up and down, or urban and rural.
        are_letters = not has_blanks and all(len(text) == 1 and text.isalpha() for text in texts)
        is_urban = set(texts) == {"U", "R"}
        return bool(marks) and all(map(_meaning, texts)) and not (are_letters or is_urban)

    def _are_survivors(self) -> bool:
        """An account may be suspended too, but not beside others that failed."""
        words = {_text(cell).lower() for cell in self.filled}
        return "censored" in words or not words.isdisjoint(EVENTS[0][0])

    def as_indicator(self) -> Marks | None:
        texts = [_text(cell).lower() for cell in self.filled]
        are_codes = all(text in _CODES for text in texts)
        are_words = not any(notation.read_cell(text).amounts for text in texts)
        is_named = self.names_censoring or self.is_own or headings.names_flags(self.name)
        if self.is_used or not is_named or units.is_heading(self.name):
            return None
        if not 0 < len(texts) <= (_MOST_CODES if self.names_censoring else 2):
            return None
        if not (are_codes or (are_words and not all(map(_meaning, texts)))):
            return None
        found = [self._pile([cell], self.response) for cell in self.filled]
        piled = [cell for cell, pile in zip(self.filled, found, strict=True) if pile.is_piled]
        if piled and not self._rows(piled).all():
            return self._coded(piled)
        # With no pile, the name must say more than lead_pipe does beside lead.
        says_so = self.is_own and are_codes and headings.is_code_of(self.name, self.response)
        return self._by_name(texts, found) if says_so or self.names_censoring else None

    def _by_name(self, texts: list[str], found: list[Pile]) -> Marks | None:
        """An indicator whose mark the values do not show."""
        name = str(self.name)
        is_yes = events.names_no_event(name) or headings.censoring_sign(name) in ("<", ">")
        is_no = "detect" in name.lower() and not events.names_no_event(name)
        has_direction = set(texts) <= set(YES) or not set(texts).isdisjoint(NO)
        if has_direction and (is_yes or is_no):
            pairs = zip(self.filled, texts, strict=True)
            cells = [cell for cell, text in pairs if (text in NO) == is_no]
            return self._coded(cells) if cells else None
        if len(texts) == 1:  # a code among blanks, or else a constant
            is_constant = texts[0] in NO or self._rows(self.filled).all()
            return None if is_constant else self._coded(self.filled)
        order = sorted(range(len(found)), key=found.__getitem__, reverse=True)
        return Marks(self.name, [self.filled[order[0]]], "codes", rival=self.filled[order[1]])

    def _coded(self, cells: list[Any]) -> Marks:
        """With the sign that the name or the cells state, or that the rows leave in no doubt."""
        phrases = [self.name, *(f"{x} censored" if x in ("left", "right") else x for x in cells)]
        signs = {headings.censoring_sign(each) for each in phrases} - {None, ""}
        if not signs:
            pile = self._pile(cells, self.response)
            signs = {"<" if pile.lowness > 0 else ">"} if pile.is_at_an_end else set()
        return Marks(self.name, cells, "codes", str(signs.pop()) if len(signs) == 1 else "")

    def is_about_another(self, marks: Marks) -> bool:
        """Whether the marks fit a column that they are named after, or a neighbour, far better."""
        names = self.table.names
        own = self.support(marks, self.response)
        owners = [x for x in _owners(self.name, names) if x not in self.response]
        if self.support(marks, owners).beats(own):
            return True
        if self.is_own or own.is_evidence:
            return False
        # A neighbour's blanks show nothing: a non-detect has no uncertainty, for instance.
        others = [x for x in _neighbours(self.name, names) if x not in self.response]
        theirs = self.support(marks, others, blank_is_low=False)
        return theirs.is_piled and theirs.lowness > piles.SOME_LOWNESS
