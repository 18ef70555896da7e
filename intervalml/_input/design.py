"""A design matrix's recipe. patsy chooses the coding; the recipe is plain data."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._core.laws import Array
from .._errors import DataError, listing, name_rows
from .expression import Expression, Levels
from .table import Table


class Column(NamedTuple):
    """A factor's values on some rows: an n x k array of numbers, or codes of levels."""

    values: Array
    levels: list[Any] | None = None
    contrast: Any = None
    ordered: bool = False  # the levels' order was stated, not sorted

    def take(self, rows: Array) -> Column:
        return self._replace(values=self.values[rows])


class Variable(NamedTuple):
    """What a factor is like: its number of columns, or the levels that occur."""

    width: int
    levels: list[Any] | None = None
    contrast: Any = None


def read_column(expression: Expression, table: Table, as_factor: bool = False) -> Column:
    """Evaluate a factor. A missing level has the code -1."""
    if not len(table):
        return Column(np.arange(0), []) if as_factor else Column(np.empty((0, 1)))
    value = expression.evaluate(table)
    boxed = value if isinstance(value, Levels) else Levels(value)
    data = boxed.data
    if not hasattr(data, "dtype") and not isinstance(data, pd.DataFrame):
        data = np.asarray(data)
    if data.ndim == 0 or len(data) != len(table):
        raise DataError(
            f"{expression.text} does not give one value for each of the {len(table)} rows. "
            "Make every variable of the formula a column of the data."
        )
    if not (as_factor or boxed is value) and (data.ndim == 2 or _is_numeric(data)):
        return Column(table.numbers(data, expression.text).reshape(len(table), -1))
    if isinstance(data.dtype, pd.CategoricalDtype):
        data = pd.Categorical(data)
        column = Column(data.codes, data.categories.tolist(), boxed.contrast, ordered=True)
    else:
        codes, levels = pd.factorize(data)
        column = Column(codes, levels.tolist(), boxed.contrast)
    if boxed.levels is None:
        return column
    stated = list(boxed.levels)
    return Column(recode(column, stated, expression.text, table), stated, boxed.contrast, True)


def pools_rows(expression: Expression, column: Column, table: Table) -> bool:
    """Whether a row alone gets another value than it did among the rest, as in x - x.mean()."""
    probes = {0, len(table) // 2, len(table) - 1}
    for name in expression.columns.values():  # filling in and clipping show only in some rows
        values = table.column(name).reset_index(drop=True)
        probes.add(int(values.isna().argmax()))
        if values.dtype.kind in "iuf" and values.notna().any():
            probes.update([values.idxmin(), values.idxmax()])
    for at in probes:
        try:
            alone = read_column(expression, table.take(np.array([at])), column.levels is not None)
        except DataError:
            return True
        if column.levels is None:
            same = np.allclose(alone.values[0], column.values[at], rtol=1e-9, atol=1e-300)
        else:
            same = [*(alone.levels or []), None][alone.values[0]] == column.levels[
                column.values[at]
            ]
        if not same:
            return True
    return False


def _is_numeric(data: Any) -> bool:
    if data.dtype == object:
        return pd.api.types.infer_dtype(data) in (
            "integer",
            "floating",
            "mixed-integer-float",
            "decimal",
        )
    return data.dtype.kind in "iufmMc"


def recode(column: Column, levels: list[Any], name: str, table: Table) -> Array:
    """The codes of a column's values among the given levels."""
    if column.levels == levels:
        return column.values
    position = {level: at for at, level in enumerate(levels)}
    own = column.levels or []
    codes = np.array([*(position.get(level, -2) for level in own), -1])[column.values]
    unseen = codes == -2
    if unseen.any():
        values = [repr(own[at]) for at in np.unique(column.values[unseen])]
        raise DataError(
            f"{name} has the unknown level {listing(values)} in {name_rows(table.index[unseen])}. "
            f"Its levels are {listing([repr(level) for level in levels], 12)}."
        )
    return codes


def summarise(column: Column, counted: Array | None) -> tuple[Column, list[Any]]:
    """A column without its rows, and the levels that occur in the counted ones."""
    if column.levels is None:
        return column.take(np.arange(0)), []
    codes = column.values if counted is None else column.values[counted]
    present = np.flatnonzero(np.bincount(codes, minlength=len(column.levels)))
    return column.take(np.arange(0)), [column.levels[at] for at in present]


def merge(summaries: Sequence[tuple[Column, list[Any]]]) -> Variable:
    """What a factor is like over all parts of the data."""
    first = summaries[0][0]
    if first.levels is None:
        return Variable(first.values.shape[1])
    present = dict.fromkeys(level for _, levels in summaries for level in levels)
    if all(column.ordered and column.levels == first.levels for column, _ in summaries):
        levels = [level for level in first.levels if level in present]
    else:
        levels = sort_levels(list(present))
    return Variable(1, levels, first.contrast)


def sort_levels(levels: list[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:  # of mixed types
        return sorted(levels, key=str)


class Part(NamedTuple):
    """Columns that are the products of some factors, each categorical one with its contrast."""

    factors: list[str]
    contrasts: dict[str, tuple[Array, list[str]]]
    width: int


class Term(NamedTuple):
    factors: list[str]
    parts: list[Part]
    place: int  # among the formula's terms as they were written

    @property
    def name(self) -> str:
        return ":".join(self.factors) or "Intercept"


@dataclass(frozen=True)
class Design:
    names: list[str]
    terms: list[Term]
    variables: dict[str, Variable]

    @classmethod
    def learn(cls, terms: dict[int, list[str]], variables: dict[str, Variable]) -> Design:
        variables = {name: variables[name] for factors in terms.values() for name in factors}
        examples = {name: _example(name, variable) for name, variable in variables.items()}
        places = {_term(factors): place for place, factors in terms.items()}
        try:
            (info,) = patsy.design_matrix_builders([list(places)], lambda: iter([examples]), 0)
        except patsy.PatsyError as error:
            raise DataError(f"Cannot code the formula's factors: {error.message}.") from None
        coded = [
            Term(terms[places[term]], [_part(each) for each in parts], places[term])
            for term, parts in info.term_codings.items()
        ]
        plain = {name: each._replace(contrast=None) for name, each in variables.items()}
        return cls(list(info.column_names), coded, plain)

    def slices(self) -> list[slice]:
        ends = np.cumsum([sum(part.width for part in term.parts) for term in self.terms]).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    def matrix(self, values: dict[str, Array], n_rows: int) -> Array:
        """The design, from each factor's numbers or codes. Each column is contiguous."""
        columns, start = np.empty((len(self.names), n_rows)), 0
        for part in (part for term in self.terms for part in term.parts):
            out, start = columns[start : start + part.width], start + part.width
            if len(part.factors) == 1 and part.contrasts:
                (name,) = part.factors
                part.contrasts[name][0].T.take(values[name], axis=1, out=out, mode="wrap")
                continue
            product: Any = 1.0
            for at, name in enumerate(part.factors):
                coded = (
                    part.contrasts[name][0][values[name]]
                    if name in part.contrasts
                    else values[name]
                )
                # As in patsy, the first factor's columns change fastest.
                product = np.vstack(coded.T[:, None] * product) if at else coded.T
            out[:] = product
        return columns.T

    def info(self) -> patsy.DesignInfo:
        """patsy's description, from which statsmodels tests whole terms."""
        factors = {}
        for name, (width, levels, _) in self.variables.items():
            kind = {"num_columns": width} if levels is None else {"categories": levels}
            factor = patsy.LookupFactor(name)
            factors[factor] = patsy.FactorInfo(
                factor, "numerical" if levels is None else "categorical", {}, **kind
            )
        codings = OrderedDict(
            (_term(term.factors), [_subterm(part) for part in term.parts]) for term in self.terms
        )
        return patsy.DesignInfo(self.names, factors, codings)


def _term(factors: list[str]) -> patsy.Term:
    return patsy.Term([patsy.LookupFactor(name) for name in factors])


def _example(name: str, variable: Variable) -> Any:
    if variable.levels is None:
        return np.zeros((1, variable.width))
    if len(variable.levels) < 2:
        raise DataError(
            f"{name} has only the level {variable.levels[0]!r} in the rows that are used. "
            "Remove it from the formula."
        )
    return patsy.builtins.C(variable.levels[:1], variable.contrast, variable.levels)


def _part(subterm: patsy.SubtermInfo) -> Part:
    contrasts = {
        factor.name(): (contrast.matrix, list(contrast.column_suffixes))
        for factor, contrast in subterm.contrast_matrices.items()
    }
    return Part([factor.name() for factor in subterm.factors], contrasts, subterm.num_columns)


def _subterm(part: Part) -> patsy.SubtermInfo:
    contrasts = {
        patsy.LookupFactor(name): patsy.ContrastMatrix(*contrast)
        for name, contrast in part.contrasts.items()
    }
    return patsy.SubtermInfo(_term(part.factors).factors, contrasts, part.width)
