"""Factors: values as codes of levels, and the order that the levels take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, listing, name_rows
from ..tables.columns import factorize, kind_of


class Factor(NamedTuple):
    """A column that is to be a factor, as ``C()`` and ``factor()`` mark it."""

    data: pd.Series
    contrast: Any = None
    levels: Any = None  # None takes those that occur
    reference: Any = None  # a level to put first


class Levels(NamedTuple):
    """What one part of the data shows of a factor."""

    all: list[Any]  # the codes count along these
    order: Literal["sorted", "stated"]
    contrast: Any = None
    reference: Any = None


def as_factor(value: Any) -> Factor:
    if not isinstance(value, Factor | pd.Series):
        raise DataError("a factor needs one value for each row")
    return value if isinstance(value, Factor) else Factor(value)


def encode(factor: Factor, name: str) -> tuple[Array, Levels]:
    """Each row's code, which is -1 for a missing value."""
    data, order = factor.data, "stated"
    if kind_of(data) == "category":
        stored = getattr(data, "array", data)
        codes, own = stored.codes, stored.categories.tolist()
    else:
        (codes, own), order = factorize(data), "sorted"
    if factor.levels is not None:
        stated, order = pd.Index(factor.levels, tupleize_cols=False).tolist(), "stated"
        codes, own = recode(codes, own, stated, name, data.index), stated
    return codes, Levels(own, order, factor.contrast, factor.reference)  # type: ignore[arg-type]


def recode(codes: Array, own: list[Any], levels: list[Any], name: str, rows: pd.Index) -> Array:
    """Codes along ``own`` as codes along ``levels``, which must have every value that occurs."""
    if own == levels:
        return codes
    position = {level: at for at, level in enumerate(levels)}
    if all(level in position for level in own):
        return np.array([*map(position.get, own), -1])[codes]
    spelt = {label(level): at for at, level in enumerate(levels)}
    absent = -2
    found = [position.get(level, spelt.get(label(level), absent)) for level in own]
    recoded = np.array([*found, -1])[codes]
    unseen = recoded == absent
    if unseen.any():
        values = [repr(own[at]) for at in np.unique(codes[unseen])]
        raise DataError(
            f"{name} has the unknown level {listing(values)} in {name_rows(rows[unseen])}. "
            f"Its levels are {listing([repr(level) for level in levels], 12)}."
        )
    return recoded


def arrange(parts: Sequence[Levels], present: Any, name: str) -> list[Any]:
    """The levels that are present, in order. Parts that state theirs are joined as pandas does."""
    if all(part.order == "stated" for part in parts):
        stated = dict.fromkeys(level for part in parts for level in part.all)
        levels = [level for level in stated if level in present]
    else:
        levels = sort_levels(list(present))
    reference = parts[0].reference
    if reference is None:
        return levels
    if isinstance(reference, int | float) and not isinstance(reference, bool):
        first = levels[max(int(reference) - 1, 0) : int(reference)]  # a position, as in R
    else:
        first = [level for level in levels if label(level) == label(reference)]
    if not first:
        known = listing([repr(level) for level in levels], 12)
        raise DataError(
            f"{name} has no level {reference!r} to put first. Name one in quotes: {known}."
        )
    return [first[0], *(level for level in levels if level is not first[0])]


def sort_levels(levels: list[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:  # of mixed types
        return sorted(levels, key=str)


def label(level: Any) -> str:
    """A value as R writes it."""
    if isinstance(level, bool):
        return str(level).upper()
    if isinstance(level, float):
        return f"{level:.15g}".replace("inf", "Inf")
    return str(level).removesuffix(" 00:00:00") if isinstance(level, pd.Timestamp) else str(level)
