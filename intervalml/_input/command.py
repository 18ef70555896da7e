"""A formula and covariates as they are typed in a shell, matched to a file."""

from __future__ import annotations

import itertools
import re
import unicodedata
from typing import Any

import pandas as pd

from .._errors import DataError, name_rows, suggest, warn
from . import notation
from .data import Data
from .expressions.binding import Scope
from .files import Cells
from .table import Table
from .terms import Terms, parse_formula

_MOST_PLACES = 50


def prepare(
    formula: str, scale_formula: str | None, cells: Cells, decimal: str | None, by: list[str]
) -> tuple[str, pd.DataFrame]:
    """The formula, and the file's data with the response's digits kept."""
    names, formula = list(cells.columns), unicodedata.normalize("NFC", formula)
    scope = Scope(Table.of(pd.DataFrame(columns=names)), {})
    try:
        terms = parse_formula(formula, scale_formula, scope)
    except ValueError:
        formula = _quote(formula, names)
        terms = parse_formula(formula, scale_formula, scope)
    used = {
        *terms.response.columns,
        *(x for each in terms.expressions.values() for x in each.columns.values()),
    }
    labels = [name for name in by if name not in used]  # sites 1.1 and 1.10 are two groups
    data = cells.convert([*terms.response.written, *labels], decimal, lenient=set(names) - used)
    for name in labels:
        order = data[name].dropna().unique()
        _check_labels(name, order)
        data[name] = pd.Categorical(data[name], order)
    _check_factors(terms, data)
    return formula, data


def _quote(formula: str, names: list[str]) -> str:
    """Spell each column as the file does, whatever the case, and in backticks if it needs them."""
    usable = [x for x in names if re.search(r"[^\W\d]", x) and "`" not in x]
    choices = "|".join(map(re.escape, sorted(usable, key=len, reverse=True))) or "$^"

    def spell(match: re.Match[str]) -> str:
        alike = [x for x in usable if x.lower() == (match[1] or "").lower()]
        name = alike[0] if len(alike) == 1 else match[1]
        if name not in alike:
            return match[0]
        return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"

    pattern = rf"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])({choices})(?![\w.(]| *=[^=])"""
    return re.sub(pattern, spell, formula, flags=re.IGNORECASE)


def _check_factors(terms: Terms, data: pd.DataFrame) -> None:
    """One slip in a column of numbers would otherwise make it a factor."""
    for name in {
        x for term in (*terms.location.values(), *(terms.scale or {}).values()) for x in term
    }:
        expression = terms.expressions[name]
        if not expression.is_column:
            continue
        column = data[next(iter(expression.columns.values()))].dropna()
        if column.dtype.kind != "O":
            continue
        _check_labels(name, column.unique())
        is_number = {x: _is_number(x) for x in column.unique()}
        numbers = column.map(is_number).astype(bool)
        if numbers.mean() > 0.5 and sum(is_number.values()) > 2:
            odd = column[~numbers] if not numbers.all() else column
            raise DataError(
                f"{name} looks like numbers, but has text such as {odd.iloc[0][:40]!r} in "
                f"{name_rows(odd.index)}. Correct it, or write C({name}) for a factor."
            )


def _check_labels(name: str, labels: Any) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if seen.setdefault(plain, label) != label:
            warn(f"{name} has both {seen[plain]!r} and {label!r}, which are taken as two levels.")


def _is_number(text: str) -> bool:
    cell = notation.read_cell(text)
    return cell.kind == "point" and not cell.amounts[0].unit.isalpha()


def places(settings: list[str], fitted: Data, data: pd.DataFrame) -> pd.DataFrame | None:
    """Every combination of the stated values. A factor that is not stated takes each level."""
    assert fitted.formula is not None
    formula, stated = fitted.formula, dict[Any, list[Any]]()
    for setting in settings:
        name = next((x for x in formula.columns if setting.startswith(f"{x}=")), None)
        if name is None:
            hint = suggest(setting.partition("=")[0], formula.columns)
            raise ValueError(f"--at takes COL=VALUE for a covariate, not {setting!r}. {hint}")
        stated.setdefault(name, []).append(_typed(setting[len(name) + 1 :].strip(), data[name]))
    numeric = {
        x
        for key, each in formula.variables.items()
        if each.levels is None
        for x in formula.expressions[key.text].columns.values()
    }
    for name in formula.columns:
        if name not in stated:
            levels = data[name].loc[fitted.sample.index].drop_duplicates().sort_values().tolist()
            if name in numeric or len(levels) > _MOST_PLACES:
                raise ValueError(
                    f"The estimates depend on {name}. Say where, with --at {name}=VALUE."
                )
            stated[name] = levels
    if not stated:
        return None
    return pd.DataFrame(itertools.product(*stated.values()), columns=list(stated))


def _typed(text: str, column: pd.Series) -> Any:
    if column.dtype.kind == "b":
        return {"true": True, "false": False}.get(text.lower(), text)
    if column.dtype.kind not in "iuf":
        return text
    return Table(None, pd.Index(["--at"])).numbers(pd.Series([text]), str(column.name)).item()


def with_flags(message: str) -> str:
    """A message of the library's, with its keywords spelt as the command's flags."""
    message = re.sub(r'\bdecimal="(.)"', r'--decimal "\1"', message)
    return re.sub(r"\b(scale|encoding|header)=(?![\w\"])", r"--\1", message)
