"""Whether an event happened, from a column of codes or of words."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, listing
from ..tables.columns import kind_of, plain
from ..tables.table import Table
from .vocabulary import EVENTS, MISSING, YES

_MOST_WORDS = 100  # a column with more is no column of events, and is refused when it is read


def _words(column: pd.Series) -> tuple[Array, list[str]] | None:
    """Codes and distinct words, unless the column is numbers."""
    if kind_of(column) not in ("text", "category"):
        return None
    codes, cells = pd.factorize(column)
    words = [str(cell).strip().lower() for cell in cells]
    numeric = all(word in MISSING or word.replace(".", "").isdigit() for word in words)
    return None if numeric else (codes, words)


def survey(values: Any) -> set[Any]:
    """The codes and words that decide how the column is read."""
    column = plain(pd.Series(values))
    if found := _words(column):
        return set(found[1][:_MOST_WORDS])
    codes = pd.to_numeric(column, errors="coerce")
    return {code for code in (0, 2) if (codes == code).any()}


def happened(event: Any, table: Table, evidence: set[Any], words_too: bool) -> Array:
    """1 for an event, 0 for none and NaN for a blank. ``evidence`` is the whole column's survey."""
    found = _words(event) if isinstance(event, pd.Series) else None
    if found is not None:
        return _from_words(*found, str(event.name or "status"), evidence, words_too)
    codes = table.numbers(event, "The event code")
    shift = 2 in evidence and 0 not in evidence
    table.refuse(
        (codes != shift) & (codes != shift + 1) & ~np.isnan(codes),
        "The event code is not one of 0/1, 1/2 or False/True",
        'Say which code is the event, as in "Surv(time, status == 2)". For two bounds, use '
        "Interval(lower, upper).",
    )
    return codes - shift


def _from_words(
    codes: Array, words: list[str], name: str, evidence: set[Any], known: bool
) -> Array:
    own = set(words) - set(MISSING)
    # Alone, F is a failure. Beside T, which a few rows may lack, it is false.
    for seen in own | {x for x in evidence if isinstance(x, str)} - set(MISSING), own:
        for events, others in EVENTS if known else ():
            reversed_by_name = events is YES and any(x in name.lower() for x in ("cens", "susp"))
            if seen <= {*events, *others} and not reversed_by_name:
                values = [np.nan if word in MISSING else word in events for word in words]
                return np.array([*values, np.nan], float)[codes]
    raise DataError(
        f"{name} has the words {listing([repr(word) for word in sorted(own)], 8)}, which do not "
        f'say in which rows the value was observed. Name those, as in tolower({name}) == "word".'
    )
