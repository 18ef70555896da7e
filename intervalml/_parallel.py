"""Independent pieces of work, here or on an executor, with their results in order."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from ._progress import progress

T = TypeVar("T")
_AHEAD = 512  # pieces that may be submitted and not yet collected


def run(
    function: Callable[[Any], T], items: Sequence[Any], executor: Executor | None, what: str
) -> list[T]:
    if executor is None:
        return [function(item) for item in progress(items, what)]
    if not hasattr(executor, "submit"):
        raise TypeError("executor must be a concurrent.futures.Executor, or a Dask client.")
    return list(progress(_on(executor, function, items), what, len(items)))


def _on(executor: Executor, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    import cloudpickle

    # Plain pickle, which process pools use, cannot send closures or a script's own classes.
    local = isinstance(executor, ThreadPoolExecutor)
    pending: deque[Any] = deque()
    try:
        for at in range(len(items) + _AHEAD):
            if at < len(items):
                task = function, items[at]
                call = task if local else (_call, cloudpickle.dumps(task))
                pending.append(executor.submit(*call))
            if pending and (at >= _AHEAD or at >= len(items)):
                result = pending.popleft().result()
                yield result if local else pickle.loads(result)
    finally:
        for future in pending:
            future.cancel()


def _call(task: bytes) -> bytes:
    import cloudpickle

    function, item = pickle.loads(task)
    return cloudpickle.dumps(function(item))
