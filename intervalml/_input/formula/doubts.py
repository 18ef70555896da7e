"""Checks of data that can be fitted as they stand, but perhaps not as they were meant."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..._errors import DataError, listing, name_rows, warn
from ..expressions.comparisons import compared_texts
from ..expressions.expression import Expression
from ..tables.columns import kind_of
from ..tables.dates import looks_like_date
from ..tables.table import Table
from ..values import notation, units

_LOOK = 200  # levels from which a column's nature is judged


def is_number(text: Any) -> bool:
    cell = notation.read_cell(str(text))
    return cell.kind == "point" and not cell.form and not cell.amounts[0].unit.isalpha()


def check_factor(name: str, levels: list[Any]) -> None:
    """A bare column of text is a factor, which dates and numbers seldom are meant to be."""
    texts = [level for level in levels[:_LOOK] if isinstance(level, str)]
    factor = f"{name} is fitted as a factor of {len(levels)} levels, but looks like"
    settle = f"If it is a factor, write factor({name})."
    if 2 * sum(map(looks_like_date, texts)) > len(texts):
        warn(f"{factor} dates. For a trend by the day, write as.Date({name}). {settle}")
    elif 2 * sum(map(is_number, texts)) > len(texts):
        words = [repr(level) for level in levels if not is_number(level)]
        apart = f", apart from {listing(words, 3)}" * bool(words)
        first = (
            'correct those or read the file with missing="..."'
            if words
            else f"write as.numeric({name})"
        )
        warn(f"{factor} numbers{apart}. For a slope, {first}. {settle}")


def unit_columns(names: Iterable[Any], used: Iterable[Any]) -> list[str]:
    """The columns that may give the response's units. ``zinc_unit`` gives those of ``zinc``."""
    names, used = list(names), set(used)
    found = [name for name in names if units.is_heading(name) and name not in used]
    others = {str(name).lower() for name in names if name not in used} if found else set()

    def combined(name: str) -> str:
        return re.sub(r"[\W_]*(units?|uom)[\W_]*", "", name.lower())

    return [name for name in found if combined(name) not in others - {name.lower()}]


def units_in(table: Table, names: list[str]) -> dict[str, list[Any]]:
    unique = [name for name in names if table.names.count(name) == 1]
    return {name: table.written(name).drop_duplicates().head(_LOOK).tolist() for name in unique}


def check_units(parts: list[dict[str, list[Any]]]) -> None:
    for name in parts[0]:
        found = units.distinct(dict.fromkeys(cell for part in parts for cell in part[name]))
        if len(found) > 1:
            warn(
                f"The column {name!r} has {listing(found)} among the rows that are fitted, whose "
                "values are taken to be in one unit. To convert them, write "
                f'Reported(y, units={name}, to="{found[0]}"), or fit one unit with subset=. If the '
                "column is not about the response, name it after its own, as in dose_unit."
            )


def folded(text: str) -> str:
    """A label without the differences that are usually slips."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def check_comparisons(expression: Expression, table: Table, refuse: bool) -> None:
    """``state == "F"`` is false for a stray f, and in a response or a subset nothing shows it."""
    if expression.is_column:
        return
    for node in ast.walk(expression.tree):
        identifier, texts = compared_texts(node) if isinstance(node, ast.Compare) else (None, [])
        name = expression.columns.get(identifier or "")
        column = None if name is None else table.column(name)
        if column is None or kind_of(column) != "text":
            continue
        (text,) = texts
        strays = [
            x for x in pd.unique(column.dropna()) if x != text and folded(str(x)) == folded(text)
        ]
        if strays:
            message = (
                f"{name} has {listing([repr(x) for x in strays])} in "
                f"{name_rows(table.index[column.isin(strays)])}, which is not {text!r}. To take it "
                f"as that, compare toupper(trimws({name})) with {text.upper().strip()!r}. To keep "
                f"it apart, write {name} %in% {text!r}."
            )
            if refuse:
                raise DataError(message)
            warn(message)


def check_names(formula: str, names: Iterable[Any]) -> None:
    """``PCB-28`` is a subtraction if there is a column PCB too."""
    for name in names:
        is_sum = (
            isinstance(name, str)
            and name in formula
            and re.fullmatch(r"[^\W\d][\w.]*[-+/][\w.]+", name)
        )
        if is_sum and re.search(rf"""(?<![\w.`'"]){re.escape(name)}(?![\w.`'"(])""", formula):
            message = (
                f"{name} is the name of a column, but reads as arithmetic. For the column, write "
                f"`{name}`. For the arithmetic, put spaces around the sign."
            )
            if re.search(r"-\d", name):
                raise DataError(message)
            warn(message)
