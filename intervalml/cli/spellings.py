"""A formula and covariates as they are typed in a shell, matched to a file."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._errors import DataError, collect, listing, name_rows, warn
from .._input.expressions.binding import Scope, UnknownColumn
from .._input.expressions.comparisons import compared_texts
from .._input.expressions.expression import Expression
from .._input.files.file import File
from .._input.formula import subsets, suspect_columns
from .._input.formula.terms import Terms, parse_formula
from .._input.tables.table import Table
from .._input.values import marks

T = TypeVar("T")

_MAKE_LABELS = ("C", "factor", "as_factor", "ordered", "relevel", "as_character", "paste", "paste0")


class Prepared(NamedTuple):
    formula: str  # with the names as the file spells them
    scale_formula: str | None
    cure_formula: str | None
    data: pd.DataFrame  # the columns that are used, with the response's digits kept
    subset: Any


class _Names(Scope):
    """A file's names, before it is known which columns are to be read."""

    def __init__(self, file: File) -> None:
        super().__init__(Table(pd.DataFrame(columns=list(file.positions)), pd.RangeIndex(0)), {})

    def is_truths(self, name: str) -> bool:
        return name in self.columns  # the fit, which has the values, checks it again


def prepare(
    file: File,
    formula: str,
    scale_formula: str | None,
    cure_formula: str | None,
    subset: str | None,
    by: list[str],
    options: list[str],
    of_labels: list[str],
) -> Prepared:
    """``options`` has the columns that flags such as ``--weights`` name, and some are of labels."""
    scope = _Names(file)
    formula, terms = _parsed(formula, file, lambda text: parse_formula(text, None, scope))
    if scale_formula is not None:
        scale_formula, terms = _parsed(
            scale_formula, file, lambda text: parse_formula(formula, text, scope)
        )
    if cure_formula is not None:
        cure_formula, terms = _parsed(
            cure_formula, file, lambda text: parse_formula(formula, scale_formula, scope, text)
        )
    rows = None
    if subset is not None:
        subset, condition = _parsed(subset, file, scope.expression)
        rows = _chosen(file, subset, condition)
    used = [*terms.columns, *options]
    groups = [name for name in by if name not in used]  # sites 1.1 and 1.10 are two groups
    text, labels = _texts_and_labels(terms.all_expressions)
    labels += [*_whole_columns(terms, terms.labels), *of_labels]
    text += [*terms.response.written * file.has_digits, *groups]
    text += [name for name in terms.response.columns if file.flag_or_unit(name)]
    in_order = sorted({*used, *text}, key=lambda name: file.positions.get(name, -1))
    data = _with_those_checked(file.frame(in_order, text, labels, rows), file, terms, used)
    chosen = data if rows is None else data[rows]
    for name in groups:
        _check_labels(name, chosen[name].dropna().unique())
        data[name] = pd.Categorical(data[name], data[name].dropna().unique())
    for name in _only_of_effects(terms, options):
        if data[name].dtype.kind in "iuf":
            data[name] = _as_written(data[name], file.frame([name], [name])[name])
    for name in _whole_columns(terms, terms.factors):
        _check_factor(name, chosen[name].dropna())
    return Prepared(formula, scale_formula, cure_formula, data, rows)


def as_in_file(name: Any, file: File) -> Any:
    """The column that a flag names, in any case. A number or None stays as it is."""
    if not isinstance(name, str) or name in file.positions:
        return name
    alike = [x for x in file.positions if x.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else name


def _only_of_effects(terms: Terms, options: list[str]) -> list[str]:
    """The columns that label the groups of random effects, and serve nothing else."""
    labels = [] if terms.random is None else terms.random.variables
    labels = [x for x in labels if terms.expressions[x].is_column]
    others = [*terms.factors, *terms.offset, *(x for x in terms.expressions if x not in labels)]
    used = [x for text in others for x in terms.expressions[text].columns.values()]
    used += [*terms.response.columns, *options]
    return [name for name in _whole_columns(terms, labels) if name not in used]


def _as_written(numbers: pd.Series, texts: pd.Series) -> pd.Categorical:
    """Labels such as 1.10 and 007, in the order of their numbers. Each has its first spelling."""
    spellings = texts.groupby(numbers).first()
    return pd.Categorical(numbers.map(spellings), spellings.to_numpy())


def _with_those_checked(data: pd.DataFrame, file: File, terms: Terms, used: list[str]) -> Any:
    """With the columns of units and marks that the model does not use, but that the fit checks."""
    names = suspect_columns.unit_columns(file.positions, used)
    if response := terms.response.unqualified:
        names += marks.needed([*file.positions], response, file.words, file.has_text)
    columns = dict(data.items())
    for name in dict.fromkeys(x for x in names if x not in columns):
        with collect(), suppress(DataError):  # no fault of a column that is not used matters
            columns[name] = file.frame([], [name])[name]
    if len(columns) == data.shape[1]:
        return data
    found = pd.DataFrame({x: columns[x] for x in sorted(columns, key=file.positions.__getitem__)})
    found.attrs = data.attrs
    return found


def _chosen(file: File, subset: str, condition: Expression) -> Any:
    table = Table.of(file.frame(list(condition.columns.values()), *_texts_and_labels([condition])))
    chosen = subsets.chosen_rows(table, subsets.parse_subset(subset, table, {}, None)[0])
    if not len(chosen):
        cells = (
            f"{x} has {listing(table.column(x).dropna().unique().tolist(), 8)}" for x in table.names
        )
        raise DataError(f"No row has {subset}: {'; '.join(cells)}.")
    return np.isin(table.index, chosen.index)


def _whole_columns(terms: Terms, texts: list[str]) -> list[str]:
    bare = [terms.expressions[text] for text in texts if terms.expressions[text].is_column]
    return [name for each in bare for name in each.columns.values()]


def _texts_and_labels(expressions: list[Expression]) -> tuple[list[str], list[str]]:
    """The columns that must stay text, and those whose values only name groups."""
    texts: list[str] = []
    labels: list[str] = []
    for expression in expressions:
        for node in ast.walk(expression.tree):
            identifier, compared = compared_texts(node)
            if identifier in expression.columns and compared:
                texts.append(expression.columns[identifier])
            function = getattr(getattr(node, "func", None), "id", "").removeprefix("_own_")
            first = (
                getattr(next(iter(getattr(node, "args", [])), None), "id", None)
                if function
                else None
            )
            if function in _MAKE_LABELS and first in expression.columns:
                (texts if function == "as_character" else labels).append(expression.columns[first])
    return texts, labels


def _parsed(text: str, file: File, parse: Callable[[str], T]) -> tuple[str, T]:
    """A column's own name comes first. If the text is then not understood, case is ignored."""
    text = unicodedata.normalize("NFC", text)
    exact = _quote(text, list(file.positions), 0)
    try:
        return exact, parse(exact)
    except ValueError:
        text = _quote(text, list(file.positions), re.IGNORECASE)
    try:
        return text, parse(text)
    except UnknownColumn as error:
        raise DataError(_why_unknown(error, file)) from None


def _why_unknown(error: UnknownColumn, file: File) -> str:
    if error.name in file.repeated:
        names = listing(file.repeated[error.name])
        return f"The file has several columns named {error.name!r}. Choose from {names}, in order."
    sheet, *others = file.grid.sheets or [None]
    where = f" The names are from row {file.header}, unless you pass header=." * (file.header > 1)
    has_name = file.grid.where(lambda x: x.lower() == error.name.lower()).any(axis=1)
    if has_name.any():
        row = file.grid.numbers[has_name.argmax()]
        where = f" Row {row} has that name. If it is the header, pass header={row}."
    if others:
        where += f" This is the sheet {sheet!r}. For {listing(others)}, pass sheet=."
    return f"{error}{where}"


def _quote(formula: str, names: list[str], flags: int) -> str:
    """Spell each column as the file does, and in backticks if it needs them."""
    squeezed = "".join(formula.lower().split())
    usable = [
        name
        for name in names
        if "".join(name.lower().split()) in squeezed
        and re.search(r"[^\W\d]", name)
        and "`" not in name
    ]
    patterns = {name: r"\s+".join(map(re.escape, name.split())) for name in usable}
    choices = "|".join(sorted(patterns.values(), key=len, reverse=True)) or "$^"

    def spell(match: re.Match[str]) -> str:
        alike = [x for x in usable if re.fullmatch(patterns[x], match[1] or "", flags)]
        name = alike[0] if len(alike) == 1 else match[1]
        if name not in alike:
            return match[0]
        return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{' '.join(name.split())}`"

    pattern = rf"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])({choices})(?![\w.(]| *=[^=])"""
    return re.sub(pattern, spell, formula, flags=flags)


def _check_factor(name: str, column: pd.Series) -> None:
    """One slip in a column of numbers would otherwise make it a factor."""
    if column.dtype.kind != "O":
        return
    _check_labels(name, column.unique())
    is_number = {x: suspect_columns.is_number(x) for x in column.unique()}
    numbers = column.isin([x for x in is_number if is_number[x]])
    if numbers.mean() > 0.5 and sum(is_number.values()) > 2:
        odd = column[~numbers] if not numbers.all() else column
        raise DataError(
            f"{name} looks like numbers, but has text such as {odd.iloc[0][:40]!r} in "
            f"{name_rows(odd.index)}. For a slope, "
            f"{suspect_columns.way_to_numbers(odd.iloc[0])}. For a "
            f"factor, write C({name})."
        )


def _check_labels(name: str, labels: Any) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        first = seen.setdefault(suspect_columns.folded(label), label)
        if first != label:
            warn(
                f"{name} has both {first!r} and {label!r}, which are taken as two levels. Say so "
                f"with factor({name}), or merge them with toupper({name}) or in the file."
            )
