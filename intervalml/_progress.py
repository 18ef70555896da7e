"""A progress bar for work that turns out to be long."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


def progress(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """It shows on a terminal only, and only after a second."""
    if isinstance(items, Sequence) and len(items) < 2:
        return items
    return _bar()(items, desc=what, total=total, disable=None, delay=1, leave=False, miniters=1)


@cache
def _bar() -> Any:
    """tqdm's bar, without what it would leave behind in the caller's process."""
    from tqdm import std  # deferred: a plain fit has no bar

    class Bar(std.tqdm):
        monitor_interval = 0  # its thread never ends, and a bar that heeds each item needs none

    # The usual lock adds one between processes, and making that fixes their start method.
    Bar.set_lock(std.TqdmDefaultWriteLock.th_lock)
    return Bar
