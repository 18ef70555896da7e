"""Independent pieces of work, here or on an executor, with their results in order."""

from __future__ import annotations

import copyreg
import io
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import cloudpickle

from ._progress import progress

T = TypeVar("T")
_AHEAD = 512  # pieces that may be submitted and not yet collected


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value).__module__.startswith("patsy.") and hasattr(value, "__dict__"):
            return copyreg.__newobj__, (type(value),), vars(value)  # type: ignore[attr-defined]
        if hasattr(type(value), "_live_state"):  # a fit travels whole, not as it is saved
            return copyreg.__newobj__, (type(value),), value._live_state()  # type: ignore[attr-defined]
        return super().reducer_override(value)


def dumps(value: Any) -> bytes:
    """Plain pickle cannot send closures, a script's classes or patsy's transforms."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


def run(
    function: Callable[[Any], T], items: Sequence[Any], executor: Executor | None, what: str
) -> list[T]:
    if executor is None:
        return [function(item) for item in progress(items, what)]
    if not hasattr(executor, "submit"):
        raise TypeError("executor must be a concurrent.futures.Executor, or a Dask client.")
    return list(progress(_on(executor, function, items), what, len(items)))


def _on(executor: Executor, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    local = isinstance(executor, ThreadPoolExecutor)
    pending: deque[Any] = deque()
    try:
        for at in range(len(items) + _AHEAD):
            if at < len(items):
                task = function, items[at]
                call = task if local else (_call, dumps(task))
                pending.append(executor.submit(*call))
            if pending and (at >= _AHEAD or at >= len(items)):
                result = pending.popleft().result()
                yield result if local else pickle.loads(result)
    finally:
        for future in pending:
            future.cancel()


def _call(task: bytes) -> bytes:
    function, item = pickle.loads(task)
    return dumps(function(item))
