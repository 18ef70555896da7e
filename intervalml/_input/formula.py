"""A formula's terms, and how to turn any table into its covariates."""

from __future__ import annotations

import ast
import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import patsy

from .._core.laws import Array
from .._errors import DataError
from . import spelling
from .design import Column, Design, Variable, read_column, recode
from .expression import Expression, parse
from .responses import Response
from .sample import Covariates
from .table import Table

_SPECIALS = ("offset", "strata", "cluster")


@dataclass
class Terms:
    """What a formula says, before any rows are read. Factors go by the user's spelling."""

    response: Response
    expressions: dict[str, Expression] = field(default_factory=dict)
    location: dict[int, list[str]] = field(default_factory=dict)  # by their place as written
    scale: dict[int, list[str]] | None = None
    offset: list[str] = field(default_factory=list)
    strata: list[str] = field(default_factory=list)
    cluster: list[str] = field(default_factory=list)
    strata_place: int = 0

    def unlearnt(self) -> Terms:
        """A copy whose transforms can learn from other rows."""
        expressions = {name: copy.copy(each) for name, each in self.expressions.items()}
        for each in expressions.values():
            each.transforms = [type(transform)() for transform in each.transforms]
        return replace(self, expressions=expressions)


def parse_formula(
    formula: str, scale_formula: str | None, columns: Collection[Any], names: Mapping[str, Any]
) -> Terms:
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string, not {type(formula).__name__}.")
    code, aliases = spelling.protect(formula, columns)
    left, right, has_dot = spelling.split_sides(code)
    if not left:
        raise ValueError('The formula needs a left side, as in "Interval(lower, upper) ~ x".')
    terms = Terms(Response(spelling.restore(left, aliases), columns, names))
    if has_dot:
        others = [name for name in columns if name not in terms.response.columns]
        spelt = {spelling: alias for alias, spelling in aliases.items()}
        for at, name in enumerate(others):  # a header is data, so it is never parsed
            terms.expressions[str(name)] = Expression.of_column(name)
            plain = isinstance(name, str) and name.isidentifier() and name not in spelt
            others[at] = (
                name if plain and name in right else spelt.get(name, f"_alias{10**6 + at}_")
            )
            aliases.setdefault(others[at], str(name))
        right = right.replace("_dot_", f"({' + '.join(others) or '1'})")
    for place, factors in enumerate(_parse_terms(right, aliases)):
        special = _special(factors, columns, terms.expressions)
        if special is None:
            terms.location[place] = factors
        else:
            getattr(terms, special[0]).extend(special[1])
            terms.strata_place = place if special[0] == "strata" else terms.strata_place
    if len(terms.cluster) > 1:
        raise ValueError("A formula can have one cluster() term, of one column.")
    if scale_formula is not None:
        code, aliases = spelling.protect(scale_formula, columns)
        left, right, _ = spelling.split_sides(code if "~" in code else f"~ {code}")
        terms.scale = dict(enumerate(_parse_terms(right, aliases)))
        if left or not terms.scale or any(_special(t, columns, {}) for t in terms.scale.values()):
            raise ValueError('scale_formula has plain terms and no left side, as in "~ x".')
    used = [
        name for term in (*terms.location.values(), *(terms.scale or {}).values()) for name in term
    ]
    terms.expressions = {
        name: terms.expressions.get(name) or Expression(name, columns, names)
        for name in (*used, *terms.offset, *terms.strata, *terms.cluster)
    }
    return terms


def _parse_terms(code: str, aliases: dict[str, str]) -> list[list[str]]:
    try:
        description = patsy.ModelDesc.from_formula(code)
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot parse {spelling.restore(code, aliases)!r}: {error.message}."
        ) from None
    return [
        [spelling.restore(factor.name(), aliases) for factor in term.factors]
        for term in description.rhs_termlist
    ]


def _special(
    factors: list[str], columns: Collection[Any], plain: Collection[str]
) -> tuple[str, list[str]] | None:
    """The name and arguments of a term such as ``strata(g)``."""
    for text in factors:
        name = text.partition("(")[0]
        if name in _SPECIALS and name != text and text not in plain:
            code, aliases = spelling.protect(text, columns)
            call = parse(code, text)
            if len(factors) > 1 or not isinstance(call, ast.Call) or call.keywords or not call.args:
                raise ValueError(f"{text} must stand alone as a term, with columns as arguments.")
            return name, [spelling.restore(ast.unparse(each), aliases) for each in call.args]
    return None


@dataclass(frozen=True)
class Strata:
    variables: dict[str, Variable]
    cells: list[tuple[int, ...]]  # the combinations of the variables' codes that occur
    place: int

    @property
    def name(self) -> str:
        return f"strata({', '.join(self.variables)})"

    def levels(self) -> list[tuple[Any, ...]]:
        levels = [variable.levels or [] for variable in self.variables.values()]
        return [tuple(x[code] for x, code in zip(levels, cell, strict=True)) for cell in self.cells]

    def labels(self, named: bool = False) -> list[str]:
        """Each stratum's levels. survreg names the variables too, unless all levels are text."""
        cells = [[_plain(level) for level in cell] for cell in self.levels()]
        if named and not all(isinstance(level, str) for level in self.levels()[0]):
            cells = [[f"{n}={x}" for n, x in zip(self.variables, c, strict=True)] for c in cells]
        return [", ".join(cell) for cell in cells]

    def matrix(self, codes: dict[str, Array], table: Table) -> Array:
        given = np.array([codes[name] for name in self.variables])
        matrix = np.array([(given == np.array(cell)[:, None]).all(axis=0) for cell in self.cells])
        table.refuse(
            ~matrix.any(axis=0),
            f"{self.name} has a combination of levels that was not fitted",
            "Use one that the data have.",
        )
        return matrix.T.astype(float)


def _plain(level: Any) -> str:
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


@dataclass(frozen=True)
class Formula:
    """A formula with its levels and transforms learnt."""

    text: str
    expressions: dict[str, Expression]
    location: Design
    scale: Design | None
    strata: Strata | None
    offset: list[str]

    @property
    def variables(self) -> dict[str, Variable]:
        variables = dict.fromkeys(self.offset, Variable(1))
        for part in self.location, self.scale:
            variables.update({} if part is None else part.variables)
        return variables

    @property
    def columns(self) -> list[Any]:
        """The columns that new data must have."""
        used = (name for each in self.expressions.values() for name in each.columns.values())
        return list(dict.fromkeys(used))

    def assemble(self, columns: dict[tuple[str, bool], Column], table: Table) -> Covariates:
        """Covariates from complete columns, keyed by their text and whether they make strata."""
        values = {
            name: _conform(columns[name, False], variable, name, table)
            for name, variable in self.variables.items()
        }
        exog_scale = None if self.scale is None else self.scale.matrix(values, len(table))
        if self.strata is not None:
            codes = {
                name: _conform(columns[name, True], variable, name, table)
                for name, variable in self.strata.variables.items()
            }
            exog_scale = self.strata.matrix(codes, table)
        offset = np.sum([values[name][:, 0] for name in self.offset], 0) if self.offset else None
        return Covariates(self.location.matrix(values, len(table)), exog_scale, offset)

    def encode(self, table: Table) -> Covariates:
        """The covariates of new rows. A row with a missing value is all NaN."""
        complete = np.ones(len(table), bool)
        for expression in self.expressions.values():
            if expression.pooled and len(table):
                raise DataError(
                    f"{expression.text} depends on the whole column, so it would mean something "
                    "else for new rows. Refit with center(x), standardize(x) or fixed numbers."
                )
            complete &= ~expression.missing(table)
        rows = table.take(complete)
        columns = {
            (name, False): read_column(self.expressions[name], rows, variable.levels is not None)
            for name, variable in self.variables.items()
        }
        for name in {} if self.strata is None else self.strata.variables:
            columns[name, True] = read_column(self.expressions[name], rows, as_factor=True)
        for (name, _), column in columns.items():
            check_column(column, name, rows)
        found = self.assemble(columns, rows)
        if complete.all():
            return found
        return Covariates(_pad(found.exog, complete), *(_pad(x, complete) for x in found[1:]))


def check_column(column: Column, name: str, table: Table) -> None:
    values = column.values
    bad = values < 0 if column.levels is not None else ~np.isfinite(values).all(axis=1)
    table.refuse(bad, f"{name} is infinite or undefined", "Correct or remove them.")


def _conform(column: Column, variable: Variable, name: str, table: Table) -> Array:
    if variable.levels is not None:
        return recode(column, variable.levels, name, table)
    if not len(table):
        return np.empty((0, variable.width))
    if column.levels is not None or column.values.shape[1] != variable.width:
        raise DataError(f"{name} must be numbers, in {variable.width} column(s).")
    return column.values


def _pad(values: Any, complete: Array) -> Any:
    if values is None:
        return None
    padded = np.full((len(complete), *values.shape[1:]), np.nan)
    padded[complete] = values
    return padded
