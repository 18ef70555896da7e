"""Data in parts, to which the core sends work instead of fetching rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class Shards(Protocol):
    """Parts that may be on other machines, as a Dask frame's partitions are."""

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(part, *arguments)`` for each part, in order. The results must be small."""

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Shards:
        """The same, but the results stay where the parts are."""

    def fold(self, function: Callable[..., Any], state: Any, *arguments: Any) -> Any:
        """Pass a state through ``function(part, state, *arguments)`` for each part in turn."""

    def keep(self) -> Shards:
        """The same parts, which will be used often and so should be computed only once."""


class InMemory:
    """`Shards` that are all here."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [function(part, *arguments) for part in self.parts]

    def apply(self, function: Callable[..., Any], *arguments: Any) -> InMemory:
        return InMemory(self.map(function, *arguments))

    def fold(self, function: Callable[..., Any], state: Any, *arguments: Any) -> Any:
        for part in self.parts:
            state = function(part, state, *arguments)
        return state

    def keep(self) -> InMemory:
        return self
