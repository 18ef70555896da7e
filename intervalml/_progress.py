"""A progress bar for work that turns out to be long."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")


def progress(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """It shows on a terminal only, and only after a second."""
    if isinstance(items, Sequence) and len(items) < 2:
        return items
    from tqdm import tqdm

    return tqdm(items, desc=what, total=total, disable=None, delay=1, leave=False)
