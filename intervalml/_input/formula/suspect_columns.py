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
from ..expressions.factors import label
from ..expressions.tokens import has_quotes
from ..tables.columns import kind_of
from ..tables.dates import looks_like_date
from ..tables.table import Table
from ..values import headings, notation, units
from ..values.marks import Marks
from ..values.vocabulary import UNIT_HEADINGS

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
    return is_sign or notation.is_placeholder(text) or notation.read_cell(text).kind == "below"


def way_to_numbers(word: str) -> str:
    """Advice on a word in a covariate. To call a non-detect missing would drop the low values."""
    if notation.is_placeholder(word):
        return f"correct it, or read the file with missing={word[:40]!r}"
    if notation.read_cell(word).is_censored:
        return "fit the column as a response first, and use that fit's impute()"
    return "correct it, and leave it blank only if nothing is known of its value"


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
        words = [level for level in levels if not is_number(level)]
        apart = f", apart from {listing([*map(repr, words)], 3)}" * bool(words)
        first = way_to_numbers(str(words[0])) if words else f"write as.numeric({name})"
        warn(f"{factor} numbers{apart}. For a slope, {first}. {settle}")


def _subject(name: Any) -> str:
    """What a column of units is about: ``zinc_unit`` gives those of ``zinc``."""
    return re.sub(rf"[\W_]*({_UNIT_WORD.pattern})[a-z]*[\W_]*", "", str(name).lower())


def unit_columns(names: Iterable[Any], used: Iterable[Any]) -> list[str]:
    """The columns that may give the response's units."""
    names = list(names)
    if not _UNIT_WORD.search(" ".join(map(str, names)).lower()):  # one look at all of them
        return []
    used = set(used)
    found = [name for name in names if units.is_heading(name) and name not in used]
    others = {str(name).lower() for name in names if name not in used} if found else set()
    return [x for x in found if _subject(x) not in others - {x.lower()}]


def check_marks(
    table: Table, found: list[Marks], measured: Array, blank: Array, call: Callable[[str], str]
) -> None:
    """Rows that another column marks as censored, but that are fitted as measured or left out.

    ``call`` spells the response as ``Reported``, with one more argument.
    """
    ignored = [marks for marks in found if marks.among(table, measured | blank)]
    if not ignored:
        return
    marks, *others = ignored
    cells = marks.among(table, measured | blank)
    fates = {"fitted as measured": measured, "blank, and left out as missing": blank}
    met = [fate for fate, rows in fates.items() if marks._replace(rival=None).among(table, rows)]
    shown = listing([*map(_literal, cells if marks.rival is None else [*cells, marks.rival])])
    sentences = [
        f"The column {marks.name!r} has {shown} beside values that are {' or '.join(met)}.",
    ]
    if marks.kind == "twin":
        sentences.append(f"To keep those bounds, make {headings.spelt(marks.name)} the response.")
    else:
        sentences.append(_way_to_apply(marks, cells, call))
        if met[-1].startswith("blank"):
            sentences.append("Add limit= there, with the number or the column of their limits.")
        sentences.append('If it is not about the response, put qualifier="=" there.')
    if others:
        sentences.append(
            f"There may be marks in {listing([repr(x.name) for x in others], 20)} too."
        )
    warn(" ".join(sentences))


def _way_to_apply(marks: Marks, cells: list[Any], call: Callable[[str], str]) -> str:
    name = headings.spelt(marks.name)
    if marks.kind == "qualifiers":
        return f"To apply it, write {call(f'qualifier={name}')}."
    # What is not known is left to fill in, since a guess that is pasted may reverse the censoring.
    literals = ", ".join(map(_literal, cells))
    test = f"{name} == {literals}" if len(cells) == 1 else f"{name} %in% c({literals})"
    if marks.sign:
        side = "below" if marks.sign == "<" else "above"
        argument = f"qualifier=ifelse({test}, '{marks.sign}', '=')"
        return f"If that marks a value {side} its limit, write {call(argument)}."
    which = "that marks a censored value"
    if marks.rival is not None:
        which, test = "one CODE marks a censored value", f"{name} == CODE"
    argument = f"qualifier=ifelse({test}, SIGN, '=')"
    return (
        f"If {which}, write {call(argument)}. The SIGN is '<' for a value below its limit, and '>' "
        "for one above."
    )


def _literal(cell: Any) -> str:
    """As a formula spells it."""
    return repr(cell) if isinstance(cell, str) else label(cell)


def check_outcomes(outcomes: list[Expression], terms: Iterable[Expression]) -> None:
    """A term that has all the columns of one of the response's ``outcomes`` is computed from it."""
    for term in terms:
        columns = set(term.columns.values())
        for outcome in outcomes:
            if outcome.columns and columns.issuperset(outcome.columns.values()):
                warn(
                    f"The term {term.text} is computed from {outcome.text}, which is part of the "
                    "response, so its estimates and tests mean nothing. Leave it out. For an "
                    'effect of x that changes with time, use scale_formula="~ x" or strata(x).'
                )
                break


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
