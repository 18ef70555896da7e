"""A Dask DataFrame as shards. Work goes to its partitions, and only sums come back."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..._errors import collect, warn
from ..._parallel import dumps

Step = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True)
class Partitions:
    """Steps wait until a result is needed, and then run as one task for each partition."""

    parts: list[Any]  # Dask's delayed objects
    steps: tuple[Step, ...] = ()
    said: set[str] = field(default_factory=set)  # warnings, which every pass would repeat

    def __deepcopy__(self, memo: dict[int, Any]) -> Partitions:
        return self  # the rows stay on the workers, where nothing changes them

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Partitions:
        return replace(self, steps=(*self.steps, (function, arguments)))

    def _tasks(self, run: Callable[..., Any]) -> list[Any]:
        import dask

        steps = dask.delayed(dumps(self.steps))
        return [dask.delayed(run)(part, steps) for part in self.parts]

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        import dask

        tasks = self.apply(function, *arguments)._tasks(_send)
        found = [pickle.loads(each) for each in dask.compute(*tasks)]
        for _, messages in found:
            for message in messages.keys() - self.said:
                self.said.add(message)
                warn(message, messages[message])
        return [result for result, _ in found]

    def fold(self, function: Callable[..., Any], state: Any, *arguments: Any) -> Any:
        for part in self.parts:
            (state,) = replace(self, parts=[part]).map(function, state, *arguments)
        return state

    def keep(self) -> Partitions:
        """Workers spill what does not fit, and what one loses is made again from the source."""
        import dask

        return Partitions(list(dask.persist(*self._tasks(_keep))), (), self.said)


class _Kept:
    """Opaque to Dask, but of a size that it can see."""

    def __init__(self, value: Any, size: int) -> None:
        self.value, self.size = value, size

    def __sizeof__(self) -> int:
        return self.size


def _run(part: Any, steps: bytes) -> tuple[Any, dict[str, type[Warning]]]:
    value = part.value if isinstance(part, _Kept) else part
    with collect() as messages:
        for function, arguments in pickle.loads(steps):
            value = function(value, *arguments)
    return value, messages


def _send(part: Any, steps: bytes) -> bytes:
    return dumps(_run(part, steps))


def _keep(part: Any, steps: bytes) -> _Kept:
    buffers: list[pickle.PickleBuffer] = []
    value = _run(part, steps)[0]
    size = len(pickle.dumps(value, 5, buffer_callback=buffers.append))
    return _Kept(value, size + sum(each.raw().nbytes for each in buffers))
