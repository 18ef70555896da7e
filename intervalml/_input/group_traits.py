"""Groups of rows that can be read together, with the same result as if each were read alone.

Most numbers are read row by row. But what a word means, which levels a factor has, and whether
there is cause to warn all depend on which cells a column holds. So a row has *traits*, which are
all that reading may notice of it. Groups that show the same sets of traits are *alike*.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._core.arrays import Array
from .._errors import DataError
from .expressions import library
from .expressions.expression import Expression
from .expressions.transforms import AsNumeric, AutomaticUnit
from .formula.terms import Terms
from .formula.variables import read_column
from .tables.columns import kind_of
from .tables.table import Table
from .values import notation, units

UNLIKE_ANY = -1
_NO_TRAIT = -1

# Functions whose result in a row depends on that row alone.
_BY_ROW = {
    *("I", "ifelse", "pmin", "pmax", "xor", "difftime", "cbind", "_no_blanks_"),
    *("is.na", "is.finite", "is.infinite", "abs", "round", "signif", "ceiling", "floor", "trunc"),
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "sign", "sin", "cos", "tan"),
    *("plogis", "qlogis", "pnorm", "qnorm"),
}
# Those that make a factor of their first argument, whose levels are the values that occur.
_FACTORS = {"C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "droplevels"}
# Those whose result may depend on which values the other rows have, but on no more.
_BY_SET = {
    *("Treatment", "Sum", "Helmert", "Poly", "Diff", "as.logical", "as.character", "_in_"),
    *("tolower", "toupper", "trimws", "nchar", "substr", "paste", "paste0", "grepl", *_FACTORS),
}
_ROW_CALLS, _FACTOR_CALLS, _SET_CALLS = (
    {library.identifier(name) for name in each} for each in (_BY_ROW, _FACTORS, _BY_SET)
)
_AMOUNTS = ("lower", "upper", "time", "y", "left", "right", "step", "limit")  # of a response
_PLAIN_NUMBER = re.compile(r"[<>]? ?-?[0-9][0-9.,]*")
_SERIAL_NUMBER = re.compile(r"[\w -]*\d")


def is_repeatable(terms: Terms) -> bool:
    """Whether the formula has nothing of the caller's that could give another result later."""
    return all(_is_fixed(x) for each in terms.all_expressions for x in each.objects.values())


def _is_fixed(value: Any) -> bool:
    copied = np.ndarray | pd.Series | pd.Index | list | dict | set  # when the formula was bound
    is_constant = pd.api.types.is_scalar(value) or isinstance(value, np.ufunc)
    return value is np or is_constant or isinstance(value, copied)


def classes(terms: Terms, table: Table, group: Array, n_groups: int) -> Array:
    """A number for each group, which is the same for those that are alike, or `UNLIKE_ANY`.

    ``group`` has each row's. Those that have a number need no check of their units.
    """
    fingerprint, is_single = np.zeros(n_groups, np.uint64), np.zeros(n_groups, bool)
    try:
        for number, traits in enumerate(_traits(terms, table)):
            owner, own = _distinct_pairs(group, traits)
            # Two sets have the same sum of such hashes with a chance of 1 in 2 ** 64.
            np.add.at(fingerprint, owner, pd.util.hash_array(own + (number << 32) + 1))
        for name in terms.unit_columns:
            owner, _ = _distinct_pairs(group, _of_cells(table.written(name), _unit))
            is_single |= np.bincount(owner, minlength=n_groups) > 1
    except (_Unlike, DataError, TypeError):  # each group will show for itself what is wrong
        return np.full(n_groups, UNLIKE_ANY)
    return np.where(is_single, UNLIKE_ANY, pd.factorize(fingerprint)[0])


class _Unlike(Exception):
    """Each group must be read by itself."""


def _distinct_pairs(group: Array, traits: Array) -> tuple[Array, Array]:
    size = traits.max(initial=0) + 1
    return np.divmod(pd.unique((group * size + traits)[traits != _NO_TRAIT]), size)


def _traits(terms: Terms, table: Table) -> Iterator[Array]:
    """Codes of each row's traits, one array for each thing that is noticed."""
    if not is_repeatable(terms) or terms.labels or terms.response.form == "Range":
        raise _Unlike
    response = terms.response
    for column in map(table.written, terms.columns):
        if column.ndim == 1 and column.dtype == object and infer_dtype(column) != "string":
            yield _codes(column.map(type))  # the types that a group has make its column's kind
    for key, expression in response.arguments.items():
        if not expression.is_column:
            yield from _of_expression(expression, table)
        elif key == response.text_key:
            yield from _of_values(table.column(*expression.columns.values()))
        elif key in _AMOUNTS:
            yield from _of_amounts(table.column(*expression.columns.values()))
        else:
            yield from _of_expression(expression, table)
        if key == response.text_key and not expression.is_column:
            yield from _of_values(pd.Series(expression.evaluate(table).data))
        if key in ("left", "right") and expression.columns:
            yield _zeros_and_ones(table.numbers(expression.evaluate(table).data, key))
    for expression in terms.expressions.values():
        yield from _of_expression(expression, table)


def _is_words(column: Any) -> bool:
    return column.ndim == 1 and kind_of(column) in ("text", "category")


def _codes(column: pd.Series) -> Array:
    """A blank is a trait too."""
    return pd.factorize(column)[0] + 1


def _of_cells(column: pd.Series, trait: Callable[[Any], Any]) -> Array:
    """``trait`` gives that of a cell, or None if it has none."""
    codes, cells = pd.factorize(column)
    known: dict[Any, int] = {None: _NO_TRAIT}
    traits = [known.setdefault(trait(cell), len(known)) for cell in cells.tolist()]
    return np.array([*traits, _NO_TRAIT])[codes]


def _of_expression(expression: Expression, table: Table) -> Iterator[Array]:
    columns, nodes = [*map(table.column, expression.columns.values())], [*ast.walk(expression.tree)]
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    others = [call for call in calls if not _works_by_row(call, expression)]
    learns = expression.transforms and (others or any(map(_is_words, columns)))
    foreign = ast.Attribute | ast.Subscript | ast.comprehension | ast.Lambda
    is_foreign = {x for x in nodes if isinstance(x, foreign)} - {call.func for call in calls}
    if learns or is_foreign or any(_name(call) not in _SET_CALLS for call in others):
        raise _Unlike
    if others == [expression.tree] and _name(others[0]) in _FACTOR_CALLS:
        yield read_column(expression, table).values + 1  # only its levels show, as in C(x > 0)
        others = []
    yield from (_codes(each) for each in columns if others or _is_words(each))


def _name(call: ast.Call) -> str:
    return getattr(call.func, "id", "")


def _works_by_row(call: ast.Call, expression: Expression) -> bool:
    def value_of(node: ast.expr) -> Any:
        name = getattr(node, "id", "")
        return expression.objects.get(name, library.BY_IDENTIFIER.get(name))

    def is_constant(node: ast.AST) -> bool:
        return not any(getattr(each, "id", "") in expression.columns for each in ast.walk(node))

    if _name(call).startswith("_transform"):  # these learn nothing from numbers or dates
        return all(isinstance(each, AsNumeric | AutomaticUnit) for each in expression.transforms)
    if _name(call).startswith("_own_") and is_constant(call):
        return True
    if _name(call) == library.identifier("_in_"):
        return is_constant(call.args[1])
    function = value_of(call.func)
    if isinstance(call.func, ast.Attribute) and value_of(call.func.value) is np:
        function = getattr(np, call.func.attr, None)
    is_ufunc = isinstance(function, np.ufunc) and function.signature is None
    return _name(call) in _ROW_CALLS or is_ufunc or (function is np.where and len(call.args) == 3)


def _of_values(column: Any) -> Iterator[Array]:
    """A response as people write it. Its decimal mark is settled by the whole column already."""
    if _is_words(column):
        yield _of_cells(column, _spelling)


def _spelling(value: Any) -> Any:
    if not isinstance(value, str):
        return None
    if _PLAIN_NUMBER.fullmatch(value):
        return frozenset([""])
    cell = notation.read_cell(value)
    if cell.form:  # titres must make a series, and a slash is told by its neighbours
        return value
    return frozenset(amount.unit for amount in cell.amounts) or None


def _of_amounts(column: Any) -> Iterator[Array]:
    """Keep the groups that have text among their numbers from stopping the others."""
    if _is_words(column):
        is_text = pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()
        yield np.where(is_text, 0, _NO_TRAIT)


def _zeros_and_ones(numbers: Array) -> Array:
    """Which might be taken for flags."""
    return 1 * (numbers == 0) + 2 * (numbers == 1)


def _unit(cell: Any) -> Any:
    """All serial numbers are as one, as a column called unit may well hold those."""
    if not isinstance(cell, str):
        return None
    is_serial = _SERIAL_NUMBER.fullmatch(cell) and (cell[-2:].isdigit() or not units.is_unit(cell))
    return "serial number" if is_serial else units.size(cell)
