"""What a column's name says of its cells."""

from __future__ import annotations

import re
from typing import Any

_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")  # ZincCen and PCBCen


def parts(name: Any) -> list[str]:
    """Its words and numbers in lower case, whether spaces, signs or capitals part them."""
    return re.findall(r"[^\W\d_]+|\d+", _NEW_WORD.sub(" ", str(name)).lower())


def words(name: Any) -> list[str]:
    return [part for part in parts(name) if not part.isdecimal()]


def spelt(name: Any) -> str:
    """As a formula must have it."""
    return str(name) if re.fullmatch(r"[^\W\d][\w.]*", str(name)) else f"`{name}`"
