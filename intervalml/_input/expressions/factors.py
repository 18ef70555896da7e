"""Factors: values as codes of levels, and the order that the levels take."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, listing, name_rows
from ..tables.columns import factorize, kind_of

_DIGITS = 15  # with which R writes a number


class Step(enum.Enum):
    """What is done to a factor's levels. Any other step is a level, or a position, to put first."""

    DROP_UNUSED = enum.auto()  # as R's factor() does, which also merges numbers that print alike
    TOO_MANY_TO_LIST = enum.auto()  # it has unused levels that the codes do not count


class Factor(NamedTuple):
    """A column that is to be a factor, as ``C()`` and ``factor()`` mark it.

    Its levels are a categorical column's, or else the sorted values. One part of the data may not
    show them all, so the ``steps`` wait until `arrange` has seen every part.
    """

    data: pd.Series
    contrast: Any = None
    ordered: bool = False
    steps: tuple[Any, ...] = ()

    def after(self, step: Any) -> Factor:
        return self._replace(steps=(*self.steps, step))


class Levels(NamedTuple):
    """What one part of the data shows of a factor."""

    all: list[Any]  # the codes count along these
    order: Literal["sorted", "stated"]
    contrast: Any = None
    steps: tuple[Any, ...] = ()
    used: list[Any] | None = None  # those that have rows, if the others are to be dropped


def as_factor(value: Any) -> Factor:
    if isinstance(value, Factor):
        return value
    if not isinstance(value, pd.Series):
        raise DataError("a factor needs one value for each row")
    return Factor(value, ordered=bool(getattr(value.dtype, "ordered", False)))


def encode(factor: Factor) -> tuple[Array, Levels]:
    """Each row's code, which is -1 for a missing value."""
    data, drops = factor.data, Step.DROP_UNUSED in factor.steps
    if kind_of(data) == "category":
        stored = getattr(data, "array", data)
        codes, own = stored.codes, stored.categories.tolist()
        used = [own[at] for at in pd.unique(codes) if at >= 0] if drops else None
        return codes, Levels(own, "stated", factor.contrast, factor.steps, used)
    codes, own = factorize(data)
    if drops and data.dtype.kind == "f":
        codes, own = _merged(codes, own)
    return codes, Levels(own, "sorted", factor.contrast, factor.steps, own if drops else None)


def _merged(codes: Array, own: list[float]) -> tuple[Array, list[float]]:
    """Numbers that print alike, as 0.1 + 0.2 and 0.3 do, become the one that is printed."""
    rising = np.sort(own)
    if not np.isclose(rising[1:], rising[:-1], 10.0 ** (2 - _DIGITS), 0).any():
        return codes, own  # without the time that printing them all would take
    merged, distinct = pd.factorize(np.array([as_printed(level) for level in own]))
    is_alone = np.bincount(merged)[merged] == 1
    distinct[merged[is_alone]] = np.array(own)[is_alone]
    return np.append(merged, -1)[codes], distinct.tolist()


def as_printed(number: float) -> float:
    """Identifiers that are too long for R's digits stay apart."""
    return float(label(number)) if abs(number) < 10**_DIGITS else number


def codes_along(factor: Factor, levels: list[Any]) -> Array:
    """Each row's position among some levels, or -1 for a missing value."""
    codes, own = encode(Factor(factor.data))
    return recode(codes, own.all, levels, str(factor.data.name or "The factor"), factor.data.index)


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


def arrange(parts: Sequence[Levels], present: Collection[Any] | None, name: str) -> list[Any]:
    """The levels that are present, in order. With None, all that R's factor would have.

    Parts that state their levels are joined as pandas joins them.
    """
    steps = parts[0].steps
    levels = list(dict.fromkeys(itertools.chain.from_iterable(part.all for part in parts)))
    if any(part.order == "sorted" for part in parts):
        levels = sort_levels(levels)
        if len(parts) > 1 and Step.DROP_UNUSED in steps:
            _check_merged(levels, name)
    for step in steps:
        if step is Step.DROP_UNUSED:
            used = {level for part in parts for level in part.used or ()}
            levels = [level for level in levels if level in used]
        elif not isinstance(step, Step):
            first = _reference(levels, step, name)
            levels = [first, *(level for level in levels if level is not first)]
    if present is None:
        return levels
    found = [level for level in levels if level in present]
    if steps and not isinstance(steps[-1], Step):  # a reference without rows cannot be one
        _reference(found, label(levels[0]), name)
    return found


def _reference(levels: list[Any], wanted: Any, name: str) -> Any:
    """As in R, a number is a position."""
    if isinstance(wanted, int | float):
        is_position = not isinstance(wanted, bool) and wanted in range(1, len(levels) + 1)
        found = [levels[int(wanted) - 1]] if is_position else []
    else:
        found = [level for level in levels if label(level) == label(wanted)]
    if not found:
        known = listing([repr(label(level)) for level in levels], 12)
        raise DataError(
            f"{name} has no level {wanted!r} to put first. Name one in quotes: {known}."
        )
    return found[0]


def _check_merged(levels: list[Any], name: str) -> None:
    """Each part can merge only the numbers that it has."""
    printed = [as_printed(level) for level in levels if isinstance(level, float)]
    if len(set(printed)) < len(printed):
        raise DataError(
            f"{name} has levels that differ only by rounding, in different partitions. Round "
            "them, as in factor(round(x, 10))."
        )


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
        return f"{level:.{_DIGITS}g}".replace("inf", "Inf")
    return str(level).removesuffix(" 00:00:00") if isinstance(level, pd.Timestamp) else str(level)
