"""What a column's name says of its cells."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from .vocabulary import CENSORING_WORDS, CODE_WORDS, QUALIFIER_HEADINGS

_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")  # ZincCen and PCBCen
_CENSORING = {sign: re.compile(rf"\b(?:{'|'.join(x)})\b") for sign, x in CENSORING_WORDS.items()}
_ROLE = re.compile(rf"(?:{'|'.join(QUALIFIER_HEADINGS)}|detect|cen|cnsr)[a-z]*")
_NHANES = re.compile(r"(lb|ur)d(\w{3,4}?)lc?")  # LBDBPBLC is the indicator of LBXBPB and LBDBPBSI
# Every name of an indicator has one of these, or the response's first letter. It is quick to see.
_HINT = re.compile(
    rf"{_ROLE.pattern}|nd|b[dlq]|lo[dq]|[dr]l|limit|left|right|susp|run|top|^lbd|^urd"
)
_SUFFIX = 3  # letters in an abbreviation such as LT or ind


def parts(name: Any) -> list[str]:
    """Its words and numbers in lower case, whether spaces, signs or capitals part them."""
    return re.findall(r"[^\W\d_]+|\d+", _NEW_WORD.sub(" ", str(name)).lower())


def words(name: Any) -> list[str]:
    return [part for part in parts(name) if not part.isdecimal()]


def censoring_sign(name: Any) -> str | None:
    """If it is named after censoring, the sign that it implies or else "". Otherwise None."""
    phrase = " ".join(words(name))
    return next((sign for sign, pattern in _CENSORING.items() if pattern.search(phrase)), None)


def names_flags(name: Any) -> bool:
    """Whether a word of it names flags, as in lab_qual and detected, but not in quality."""
    found = words(name)
    is_flags = any(x.startswith(tuple(QUALIFIER_HEADINGS)) and x != "quality" for x in found)
    return is_flags or any(word.endswith(("flag", "detect", "detected")) for word in found)


def _added(name: Any, other: Any) -> str | None:
    """What a name adds to another's, as ZincCen and zincflag do to Zinc. None if it is not so."""
    own, theirs = parts(name), parts(other)
    size = len(theirs)
    if len(own) > size > 0 and own[:size] == theirs:
        return "".join(own[size:])
    if len(own) > size > 0 and own[-size:] == theirs:
        return "".join(own[:-size])
    own_letters, their_letters = "".join(own), "".join(theirs)
    survey = _NHANES.fullmatch(own_letters)
    if survey and their_letters in (f"{survey[1]}x{survey[2]}", f"{survey[1]}d{survey[2]}si"):
        return "lc"
    role = _ROLE.search(own_letters)
    return role[0] if role and _ROLE.sub("", own_letters) == their_letters else None


def is_named_after(name: Any, other: Any) -> bool:
    return _added(name, other) is not None


def is_code_of(name: Any, others: Sequence[Any]) -> bool:
    """Whether it adds to one of some names only a role, as in time_status, or a short suffix."""
    for other in others:
        if added := _added(name, other):
            is_suffix = len(added) <= _SUFFIX and parts(name)[0] != added
            if is_suffix or added in CODE_WORDS or _ROLE.fullmatch(added):
                return True
    return False


def could_indicate(name: Any, response: Sequence[Any]) -> bool:
    """Whether it is named after flags, after censoring or after one of the response's columns."""
    lowered = str(name).lower()
    has_hint = _HINT.search(lowered) or any(str(each).lower()[:1] in lowered for each in response)
    return bool(has_hint) and (
        censoring_sign(name) is not None
        or names_flags(name)
        or any(is_named_after(name, each) for each in response)
    )


def spelt(name: Any) -> str:
    """As a formula must have it."""
    return str(name) if re.fullmatch(r"[^\W\d][\w.]*", str(name)) else f"`{name}`"
