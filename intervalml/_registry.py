"""The package's model classes by name, for the layers below the one that defines them."""

from __future__ import annotations

from collections.abc import Callable

FAMILIES: dict[str, type] = {}  # by the names that saved fits know
LOADERS: list[Callable[[], object]] = []  # that fill it. The package loads its classes on demand


def families() -> dict[str, type]:
    """`FAMILIES`, filled. A worker that was sent only a class has not yet loaded the others."""
    for load in () if FAMILIES else LOADERS:
        load()
    return FAMILIES
