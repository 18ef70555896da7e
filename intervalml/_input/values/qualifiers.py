"""What a qualifier says of a value, be it beside the number or in a column of its own."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from .vocabulary import ALSO_LIMITS, LIMITS, MISSING, NO, QUALIFIER_HEADINGS, QUALIFIERS, YES

_MEANINGS = {spelling: meaning for meaning, all_ in QUALIFIERS.items() for spelling in all_}
_LETTERS = sorted((x for x in _MEANINGS if len(x) < 3 and x[0].isalpha()), key=len, reverse=True)
_LETTER = "|".join(map(re.escape, _LETTERS))
_SEVERAL = re.compile(rf"(?:(?:{_LETTER})[ ,;/]*){{2,4}}")
_BEYOND_LIMIT = re.compile(
    rf"(?:present |detected )?(?:(<=?|below|less than)|>=?|above|greater than) ?(?:the )?"
    rf"(?:{'|'.join(map(re.escape, LIMITS + ALSO_LIMITS))})"
)
_STRONGEST_FIRST = ("rejected", "below", "above", "measured")


def meaning(text: str) -> str | None:
    """A key of `vocabulary.QUALIFIERS`, or None if the text is no qualifier."""
    written = text.strip("*")  # a star points to a footnote
    text = written.lower().replace("_", " ")
    if text in _MEANINGS:
        return _MEANINGS[text]
    if beyond := _BEYOND_LIMIT.fullmatch(text):
        return "below" if beyond[1] else "above"
    # Run together, flags start with U or have a J, in capitals: "EU" and "red" are words.
    is_flags = _SEVERAL.fullmatch(text) and (
        re.search(r"[ ,;/]|^[ujb]+[+-]?$", text) or (written.isupper() and re.search("^u|j", text))
    )
    found = {_MEANINGS[flag] for flag in re.findall(_LETTER, text)} if is_flags else set()
    return next((each for each in _STRONGEST_FIRST if each in found), None)


def is_yes_or_no(cells: Iterable[Any]) -> bool:
    words = {str(cell).strip().lower() for cell in cells} - set(MISSING)
    return bool(words) and words <= {*YES, *NO}


def is_qualifier_column(name: Any, cells: Iterable[Any]) -> bool:
    """Whether it is by its heading, or by all of its distinct cells."""
    by_heading = any(word in str(name).lower() for word in QUALIFIER_HEADINGS)
    return by_heading or all(meaning(str(cell).strip()) for cell in cells if str(cell).strip())
