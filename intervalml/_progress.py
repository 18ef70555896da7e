"""Progress bars for work that turns out to be long. They show on a terminal only.

A loop of known length has a bar of its own, from `progress`. A search has no known length, so each
public call is a `Task`, and whatever takes time within it calls `tick`. A task that has been silent
for a second then shows a count of those.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from functools import cache
from time import monotonic
from typing import Any, TypeVar

T = TypeVar("T")

_DELAY = 1.0  # Work is silent for so many seconds.
_SETTINGS = {"disable": None, "leave": False, "miniters": 1}


class _State(threading.local):
    task: Task | None = None  # The outermost one.
    last_shown = 0.0  # When a bar was last drawn, or else when the task began.


_state = _State()


class Task:
    """A context for some work. Within another task, it does nothing."""

    def __init__(self, what: str) -> None:
        self.what, self.count = what, 0
        self.bar: Any = None

    def __enter__(self) -> None:
        if _state.task is None:
            _state.task, _state.last_shown = self, monotonic()

    def __exit__(self, *_: object) -> None:
        if _state.task is self:
            _state.task = None
        if self.bar is not None:
            self.bar.close()


def tick() -> None:
    """Count one more step of the task, such as an evaluation of a likelihood."""
    if (task := _state.task) is None:
        return
    task.count += 1
    if task.bar is not None:
        task.bar.update()
    elif monotonic() - _state.last_shown > _DELAY:
        task.bar = _bar()(desc=task.what, initial=task.count, unit=" steps", **_SETTINGS)


def progress(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """The items, with a bar if they take over a second."""
    if isinstance(items, Sequence) and len(items) < 2:
        return items
    return _bar()(items, desc=what, total=total, delay=_DELAY, **_SETTINGS)


@cache
def _bar() -> Any:
    """tqdm's bar, without what it would leave behind in the caller's process."""
    from tqdm import std  # deferred: a plain fit has no bar

    class Bar(std.tqdm):
        monitor_interval = 0  # its thread never ends, and a bar that heeds each item needs none

        def display(self, *arguments: Any, **options: Any) -> Any:
            _state.last_shown = monotonic()
            return super().display(*arguments, **options)

    # The usual lock adds one between processes, and making that fixes their start method.
    Bar.set_lock(std.TqdmDefaultWriteLock.th_lock)
    return Bar
