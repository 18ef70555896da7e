"""Checks of data that can be fitted as they stand, but perhaps not as they were meant."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, listing, name_rows, warn
from ..expressions.comparisons import compared_texts
from ..expressions.expression import Expression
from ..expressions.tokens import has_quotes
from ..tables.columns import kind_of
from ..tables.dates import looks_like_date
from ..tables.table import Table
from ..values import headings, notation, qualifiers, units
from ..values.vocabulary import PLACEHOLDERS, QUALIFIER_HEADINGS, UNIT_HEADINGS

_LOOK = 200  # levels from which a column's nature is judged
_NUMERAL = re.compile(r"\d|(?i:inf)|[^ -~]")  # every date and number has one of these
_UNIT_WORD = re.compile("|".join(UNIT_HEADINGS))
_MONTHS = [
    *(f"{month}{gap}{year}" for month in ("%b", "%B") for gap in "- /" for year in ("%y", "%Y")),
    *(form for gap in "-/" for form in (f"%Y{gap}%m", f"%m{gap}%Y", f"%Y{gap}%b")),
]
_MONTH = re.compile(r".+[-\s/]\d\d+|\d{4}[-/].+", re.DOTALL)  # what all of those forms fit


def is_number(text: Any) -> bool:
    cell = notation.read_cell(str(text))
    return cell.kind == "point" and not cell.form and not cell.amounts[0].unit.isalpha()


def _is_stand_in(text: str) -> bool:
    """Whether it is what people put among numbers, such as ?, unknown or a non-detect."""
    is_sign = not any(map(str.isalnum, text))
    return is_sign or text.lower() in PLACEHOLDERS or notation.read_cell(text).kind == "below"


def _is_month(text: str, form: str) -> bool:
    if not _MONTH.fullmatch(text.strip()):  # which takes far less time than a failed strptime
        return False
    try:
        return 1900 <= datetime.strptime(text.strip(), form).year <= 2100
    except ValueError:
        return False


def check_factor(name: str, levels: list[Any]) -> None:
    """A bare column of text is a factor, which dates and numbers seldom are meant to be."""
    texts = [level for level in levels[:_LOOK] if isinstance(level, str)]
    if not any(map(_NUMERAL.search, texts)):
        return
    factor = f"{name} is fitted as a factor of {len(levels)} levels, but looks like"
    settle = f"If it is a factor, write factor({name})."
    if 2 * sum(map(looks_like_date, texts)) > len(texts):
        warn(f"{factor} dates. For a trend by the day, write as.Date({name}). {settle}")
    elif form := next((x for x in _MONTHS if all(_is_month(t, x) for t in texts)), None):
        call = f'as.Date({name}, format="{form}")'
        warn(f"{factor} dates. For a trend by the day, write {call}. {settle}")
    elif 2 * sum(map(is_number, texts)) > sum(not _is_stand_in(text) for text in texts):
        words = [repr(level) for level in levels if not is_number(level)]
        apart = f", apart from {listing(words, 3)}" * bool(words)
        first = (
            'correct those or read the file with missing="..."'
            if words
            else f"write as.numeric({name})"
        )
        warn(f"{factor} numbers{apart}. For a slope, {first}. {settle}")


def _subject(name: Any, kinds: list[str]) -> str:
    """What a column of units or flags is about: ``zinc_unit`` gives those of ``zinc``."""
    return re.sub(rf"[\W_]*({'|'.join(kinds)})[a-z]*[\W_]*", "", str(name).lower())


def unit_columns(names: Iterable[Any], used: Iterable[Any]) -> list[str]:
    """The columns that may give the response's units."""
    names = list(names)
    if not _UNIT_WORD.search(" ".join(map(str, names)).lower()):  # one look at all of them
        return []
    used = set(used)
    found = [name for name in names if units.is_heading(name) and name not in used]
    others = {str(name).lower() for name in names if name not in used} if found else set()
    return [x for x in found if _subject(x, UNIT_HEADINGS) not in others - {x.lower()}]


def flag_column(names: list[Any], response: Any, cells: Callable[[Any], list[str]]) -> Any:
    """The column that seems to hold a response's flags, by its name or its place, or None.

    ``cells`` gives a column's distinct cells, with "" for a blank. `alike` must know of every
    column that is looked at here.
    """
    at, lowered = names.index(response), {str(name).lower() for name in names}
    subjects = {
        name: _subject(name, [*QUALIFIER_HEADINGS, "detect"])
        for name in names
        if name != response and qualifiers.is_heading(name)
    }
    own = [name for name, subject in subjects.items() if subject == str(response).lower()]
    others = {x for x, subject in subjects.items() if subject in lowered - {str(x).lower()}}
    free = [name for name in subjects if name not in others]
    after, before = names[at + 1 : at + 2], names[at - 1 : at] if at else []
    for name in [*own, *after, *(free if len(free) == 1 else []), *before]:
        if name in own or name in free:
            return name
        if name not in others and qualifiers.are_flags(cells(name)):
            return name
    return None


def check_flags(table: Table, response: Any, measured: Array, call: Callable[[str], str]) -> None:
    """Values that are fitted as measured, though a flag beside them says that they were not."""

    def cells(name: Any) -> list[str]:
        column = table.written(name) if table.names.count(name) == 1 else None
        if column is None or column.ndim > 1 or kind_of(column) not in ("text", "category"):
            return []
        found = column.array[: 10 * _LOOK].tolist()
        return [str(x) if isinstance(x, str) or pd.isna(x) is not True else "" for x in found]

    name = flag_column(table.names, response, cells)
    if name is None or table.names.count(name) > 1 or table.written(name).ndim > 1:
        return
    flags = table.written(name)[measured].dropna().astype(str).unique()
    if "detect" in str(name).lower() and len(flags) > 1 and qualifiers.is_yes_or_no(flags):
        ignored = flags.tolist()
    else:
        meanings = (qualifiers.meaning(notation.tidy(flag)) for flag in flags[:_LOOK])
        ignored = [x for x, y in zip(flags, meanings, strict=False) if y not in (None, "measured")]
    if ignored:
        warn(
            f"The column {name!r} has {listing([repr(x) for x in ignored])} beside values that are "
            f"fitted as measured. To apply it, write {call(f'qualifier={headings.spelt(name)}')}. "
            'If it is not about the response, put qualifier="=" there.'
        )


def units_in(table: Table, names: list[str]) -> dict[str, list[Any]]:
    unique = [name for name in names if table.names.count(name) == 1]
    return {name: table.written(name).drop_duplicates().head(_LOOK).tolist() for name in unique}


def check_units(parts: list[dict[str, list[Any]]]) -> None:
    for name in parts[0]:
        found = units.distinct(name, dict.fromkeys(cell for part in parts for cell in part[name]))
        if len(found) > 1:
            converts = all(units.factor(unit, found[0]) for unit in found)
            arguments = f'units={headings.spelt(name)}, to="{found[0]}"'
            warn(
                f"The column {name!r} has {listing(found)} among the rows that are fitted, whose "
                "values are taken to be in one unit. "
                + f"To convert them, put the response in Reported, and add {arguments} there. "
                * converts
                + "To fit one unit, pass subset=. If the column is not about the response, name "
                "it after its own, as in dose_unit."
            )


def folded(text: str) -> str:
    """A label without the differences that are usually slips."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def check_comparisons(expression: Expression, table: Table, refuse: bool) -> None:
    """``state == "F"`` is false for a stray f, and in a response or a subset nothing shows it."""
    if not has_quotes(expression.text):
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
            and not name.isidentifier()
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
