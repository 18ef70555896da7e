"""The package's exceptions and warnings."""

from __future__ import annotations

import contextlib
import difflib
import os
import re
import sys
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Real
from types import FrameType
from typing import Any

# A context manager of ours runs within a frame of contextlib's.
_OUR_FRAMES = os.path.dirname(__file__), contextlib.__file__
_COLLECTED: ContextVar[dict[str, type[Warning]] | None] = ContextVar("collected", default=None)


class DataError(ValueError):
    """The data cannot be used as given. The message names the rows or columns.

    Examples
    --------
    >>> import intervalml as iml
    >>> try:
    ...     iml.NormalModel([[1, 2], [4, 3]])
    ... except iml.DataError as error:
    ...     print(error)
    The lower bound is above the upper bound in row 1. Swap or correct the bounds.
    """

    _positions: Any = None  # of the bad rows in the whole table, if it is known


class TooLargeError(DataError):
    """The levels of a large factor need a matrix that is past a limit on size."""


class NoMaximumError(ValueError):
    """The likelihood has no maximum, so there is no estimate to report.

    Examples
    --------
    >>> import intervalml as iml
    >>> try:
    ...     iml.NormalModel([[1, 5], [2, 6], [3, 7]]).fit()
    ... except iml.NoMaximumError as error:
    ...     print(error)
    The likelihood has no maximum: one value lies in, or at the edge of, every interval...
    """


class SeparationWarning(UserWarning):
    """A term has no finite estimate. The other estimates are valid.

    Examples
    --------
    >>> import warnings
    >>> import intervalml as iml
    >>> data = {"t": [3, 5, 8, 9, 9], "failed": [1, 1, 1, 0, 0], "arm": list("aaabb")}
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     res = iml.survreg("Surv(t, failed) ~ arm", data)
    >>> print(caught[0].message)
    No finite estimate exists for arm[T.b]...
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first line outside this package."""
    collected = _COLLECTED.get()
    if collected is not None:
        collected[message] = category
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collect() -> Iterator[dict[str, type[Warning]]]:
    """Gather the package's warnings instead of issuing them. Other threads are not affected."""
    collected: dict[str, type[Warning]] = {}
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@contextmanager
def named(name: str) -> Iterator[dict[str, type[Warning]]]:
    """Begin each warning and refusal with the name of the fit that it is about, one of several."""
    try:
        with collect() as caught:
            yield caught
    except ValueError as error:
        error.args = (f"{name}: {error}",)
        raise
    for message, category in caught.items():
        warn(f"{name}: {message}", category)


class _InThisThread:
    """Takes the place of a filter's pattern for modules, and matches in one thread alone."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()

    def match(self, module: str) -> bool:
        return threading.get_ident() == self.thread and bool(re.match(self.pattern, module))


@contextmanager
def ignoring(category: type[Warning], module: str = "") -> Iterator[None]:
    """Ignore a library's warnings, in this thread alone. ``module`` is how its name begins.

    ``warnings.catch_warnings`` would swap the filters of every thread, and two threads that
    overlap in it leave the wrong ones for good.
    """
    filters: Any = warnings.filters
    modules = _InThisThread(module)
    entry = "ignore", None, category, modules, 0
    filters.insert(0, entry)
    try:
        yield
    finally:
        modules.thread = None  # another thread may have copied the filters meanwhile
        with suppress(ValueError):
            filters.remove(entry)


def listing(items: Sequence[Any], most: int = 5) -> str:
    """The first few items, and a count of the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def name_rows(labels: Any) -> str:
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels)}"


def suggest(name: object, known: Iterable[object], listed: bool = True) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = [str(each) for each in known]
    by_lower_case = {each.lower(): each for each in names}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if near:
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"The choices are: {listing(names, 20)}." if names and listed else ""


def check_choice(argument: str, value: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if value not in choices:
        raise ValueError(f"Unknown {argument} {value!r}. {suggest(value, choices)}")


def check_count(argument: str, value: Any, least: int) -> int:
    if not (isinstance(value, Real) and least <= float(value) and float(value).is_integer()):
        raise ValueError(f"{argument} must be a count of at least {least}: {value!r}.")
    return int(float(value))


def check_keywords(given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise unknown_keyword(name, known)


def unknown_keyword(name: str, known: Collection[str]) -> TypeError:
    # A keyword that begins the name, as dist does distribution, is nearer than a look-alike.
    shorter = [each for each in known if len(each) > 3 and name.startswith(each)]
    hint = suggest(max(shorter, key=len, default=name), known)
    return TypeError(f"Unknown keyword argument {name!r}. {hint}")
