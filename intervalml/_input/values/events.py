"""Whether an event happened, from a column of codes or of words."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, listing, warn
from ..tables.columns import factorize, kind_of, plain, to_numbers
from ..tables.table import Table
from . import headings, qualifiers
from .vocabulary import CENSORED_ENDINGS, EITHER_WAY, EVENTS, MISSING, NEGATIONS, YES

_MOST_WORDS = 100  # a column with more is no column of events, and is refused when it is read
_CENSORED = re.compile(
    rf"(?!{'|'.join(f'{x}cen' for x in NEGATIONS)}).*(?:{'|'.join(CENSORED_ENDINGS)})"
)


class Events(NamedTuple):
    happened: Array  # 1 for an event, 0 for none and NaN for a blank
    coding: dict[str, bool]  # whether each code or word was taken for an event


def _words(column: pd.Series) -> tuple[Array, list[str]] | None:
    """Codes and distinct words, unless the column is numbers."""
    if kind_of(column) not in ("text", "category"):
        return None
    codes, cells = factorize(column)
    words = [str(cell).strip() for cell in cells]
    numeric = all(word.lower() in MISSING or word.replace(".", "").isdigit() for word in words)
    return None if numeric else (codes, words)


def survey(values: Any) -> set[Any]:
    """The codes and words that decide how the column is read."""
    if not (isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype == float):
        column = plain(values if isinstance(values, pd.Series) else pd.Series(values))
        if found := _words(column):
            return {word.lower() for word in found[1][:_MOST_WORDS]}
        is_numbers = kind_of(column) in ("number", "truth")
        values = to_numbers(column, "") if is_numbers else pd.to_numeric(column, errors="coerce")
    return {code for code in (0, 2) if np.count_nonzero(values == code)}


def read(event: Any, column: Any, table: Table, evidence: set[Any], is_left: bool) -> Events:
    """``column`` is the event's name, if it has one, and ``evidence`` the whole column's survey.

    With ``is_left``, the rows with no event are left-censored, and so "failed" says nothing.
    """
    found = _words(event) if isinstance(event, pd.Series) else None
    name = headings.spelt(column or "status")
    if found is not None:
        return _from_words(*found, name, evidence, not is_left)
    codes = table.numbers(event, "The event code")
    shift = 2 in evidence and 0 not in evidence
    table.refuse(
        (codes != shift) & (codes != shift + 1) & ~np.isnan(codes),
        "The event code is not one of 0/1, 1/2 or False/True",
        'Say which code is the event, as in "Surv(time, status == 2)". For two bounds, use '
        "Interval(lower, upper).",
    )
    is_truth = hasattr(event, "dtype") and kind_of(event) == "truth"
    yes, no = ("TRUE", "FALSE") if is_truth else ("2", "1") if shift else ("1", "0")
    if names_no_event(name) or ((is_truth or is_left) and names_either_way(name)):
        advice = _which_way(name, yes, f"{name} == {yes}", f"{name} == {no}")
        warn(f"{yes} is taken as the event. {advice}")
    return Events(codes - shift, {yes: True, no: False})


@lru_cache(256)  # of names in formulas, which a loop of fits repeats
def names_no_event(name: str) -> bool:
    """Whether a yes in a column of this name, such as alive, says that no value was observed."""
    words = headings.words(name)
    phrases = (x for x in (*words, " ".join(words)) if len(x) > 1)
    found = (
        x in EVENTS[0][1] or _CENSORED.fullmatch(x) or qualifiers.meaning(x) == "below"
        for x in phrases
    )
    return any(found) and not (set(words) & set(NEGATIONS) and "detect" not in name.lower())


def names_either_way(name: str) -> bool:
    return not set(EITHER_WAY).isdisjoint(headings.words(name))


def _which_way(name: str, yes: str, if_event: str, if_not: str) -> str:
    return (
        f"The name {name} suggests that {yes} marks a censored row. If it does, write {if_not} for "
        f"the event. If it marks an observed value, write {if_event}."
    )


def _check_direction(name: str, words: set[str]) -> None:
    if names_no_event(name) or names_either_way(name):
        yes = ", ".join(repr(word) for word in sorted(words) if word in YES) or "'yes'"
        test = f"ifelse(is.na({name}), NA, tolower({name}) %in% c({yes}))"
        test = test if "," in yes else f"(tolower({name}) == {yes})"
        raise DataError(_which_way(name, yes, test, f"!{test}"))


def _from_words(
    codes: Array, written: list[str], name: str, evidence: set[Any], known: bool
) -> Events:
    words = [word.lower() for word in written]
    own = set(words) - set(MISSING)
    # Alone, F is a failure. Beside T, which a few rows may lack, it is false.
    for seen in own | {x for x in evidence if isinstance(x, str)} - set(MISSING), own:
        for events, others in EVENTS if known else ():
            if seen <= {*events, *others}:
                if events is YES:
                    _check_direction(name, own)
                values = [np.nan if word in MISSING else word in events for word in words]
                coding = {repr(x): x.lower() in events for x in written if x.lower() in own}
                return Events(np.array([*values, np.nan], float)[codes], coding)
    raise DataError(
        f"{name} has the words {listing([repr(word) for word in sorted(own)], 8)}, which do not "
        f'say in which rows the value was observed. Name those, as in tolower({name}) == "word".'
    )
