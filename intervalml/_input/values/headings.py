"""What a column's name says of its cells."""

from __future__ import annotations

import re
from typing import Any


def words(name: Any) -> list[str]:
    """In lower case, whether spaces, signs or capitals part them."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def spelt(name: Any) -> str:
    """As a formula must have it."""
    return str(name) if re.fullmatch(r"[^\W\d][\w.]*", str(name)) else f"`{name}`"
