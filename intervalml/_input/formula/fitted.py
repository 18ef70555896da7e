"""A fitted formula: how to turn any table into its covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.compact.coded import Coded
from ..._core.rows import Covariates
from ..._errors import listing, name_rows, warn
from ..expressions.calls.penalised import Penalised, Ridge, Smooth
from ..expressions.expression import Expression
from ..expressions.tokens import as_call, tokenize
from ..tables.table import Table
from .algebra import spelling
from .design import Design
from .empty_cells import cell_numbers
from .variables import Column, Variable, check_column, conform, read_column

_LONGEST_NAME = 48  # A table with a longer label would not fit a line.


class Key(NamedTuple):
    """An expression, in one of its uses."""

    text: str
    labels: bool = False  # its values only name groups, as in strata() and cluster()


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
        cells = [[plain_level(level) for level in cell] for cell in self.levels()]
        if named and not all(isinstance(level, str) for level in self.levels()[0]):
            cells = [[f"{n}={x}" for n, x in zip(self.variables, c, strict=True)] for c in cells]
        return [", ".join(cell) for cell in cells]

    def numbers(self, values: dict[Key, Array]) -> Array:
        """Each row's stratum, or -1 if its combination of levels was not fitted."""
        codes = np.column_stack([values[Key(name, True)] for name in self.variables])
        return cell_numbers(codes, np.array(self.cells))

    def matrix(self, values: dict[Key, Array], table: Table) -> Array:
        numbers = self.numbers(values)
        table.refuse(
            numbers < 0,
            f"{self.name} has a combination of levels that was not fitted",
            "Use one that the data have.",
        )
        return (numbers == np.arange(len(self.cells))[:, None]).T.astype(float)


def plain_level(level: Any) -> str:
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


class PenalisedTerm(NamedTuple):
    transform: Penalised
    columns: slice  # of the location's design

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.transform, Smooth)


def shortened(name: str) -> str:
    """That of a penalised term, as a message or a table shows it. A ridge's may fill pages."""
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[:_LONGEST_NAME].rsplit(',', 1)[0]}, ...)"


def with_ridges_named(design: Design, expressions: dict[str, Expression]) -> Design:
    """With survreg's name for each column of a ridge, such as "ridge(age)", unless those clash."""
    names = list(design.names)
    for term, span in zip(design.terms, design.slices(), strict=True):
        ridge = expressions[term.name].penalised if len(term.factors) == 1 else None
        if isinstance(ridge, Ridge) and (call := as_call(tokenize(term.name))):
            names[span] = [
                f"ridge({spelling(tuple(argument))})" + f"[{at}]" * (width > 1)
                for argument, width in zip(call[1], ridge.widths, strict=False)
                for at in range(width)
            ]
    return replace(design, names=names) if len(set(names)) == len(design.names) else design


@dataclass(frozen=True)
class Formula:
    """A formula with its levels and transforms learnt."""

    text: str
    expressions: dict[str, Expression]
    location: Design
    scale: Design | None
    strata: Strata | None
    offset: list[str]
    slope: Design | None = None  # an intercept, and the column that has a random slope
    groups: tuple[Expression, ...] = ()  # whose labels say which random effects a row has
    cure: Design | None = None  # of a cured share's logit, if that has covariates

    @property
    def designs(self) -> list[Design]:
        return [
            each for each in (self.location, self.scale, self.slope, self.cure) if each is not None
        ]

    @property
    def variables(self) -> dict[Key, Variable]:
        found = {Key(name): Variable(1) for name in self.offset}
        for design in self.designs:
            found.update({Key(name): each for name, each in design.variables.items()})
        if self.strata is not None:
            found.update({Key(name, True): each for name, each in self.strata.variables.items()})
        return found

    @cached_property
    def penalised(self) -> dict[str, PenalisedTerm]:
        """By their names, in the order of their columns."""
        found = {name: own for name, x in self.expressions.items() if (own := x.penalised)}
        if not found:
            return {}
        spans = zip(self.location.terms, self.location.slices(), strict=True)
        return {x.name: PenalisedTerm(found[x.name], at) for x, at in spans if x.name in found}

    @property
    def notes(self) -> list[str]:
        names = [name for design in self.designs for name in design.left_out]
        reason = "Left out, because a combination of levels has no rows"
        return [f"{reason}: {listing(names, 8)}."] if names else []

    @property
    def columns(self) -> list[Any]:
        """The columns that new data must have."""
        used = (name for each in self.expressions.values() for name in each.columns.values())
        return list(dict.fromkeys(used))

    def plain_name(self, factor: str) -> str:
        """A factor's column, if the expression only makes that a factor or orders its levels."""
        columns = list(self.expressions[factor].columns.values())
        is_relabelled = factor.startswith(("C(", "factor(", "as.factor(", "relevel("))
        is_computed = any(sign in factor.partition(",")[0] for sign in "<>=%+*/")
        is_column = is_relabelled and len(columns) == 1 and not is_computed
        return str(columns[0] if is_column else factor).strip("`")

    def of_cure_alone(self) -> Formula:
        """A formula whose location is the design of this one's cured share."""
        assert self.cure is not None
        used = {name: self.expressions[name] for name in self.cure.variables}
        return Formula(self.text, used, self.cure, None, None, [])

    def _values(self, columns: dict[Key, Column], table: Table) -> dict[Key, Array]:
        return {key: conform(columns[key], x, key.text, table) for key, x in self.variables.items()}

    def assemble(self, columns: dict[Key, Column], table: Table) -> Covariates:
        """Covariates from columns that have no gaps."""
        values = self._values(columns, table)
        by_text = {key.text: each for key, each in values.items() if not key.labels}
        exog_scale = None if self.scale is None else self.scale.matrix(by_text, len(table))
        if self.strata is not None:
            exog_scale = self.strata.matrix(values, table)
        offset = np.sum([by_text[name][:, 0] for name in self.offset], 0) if self.offset else None
        slope = None if self.slope is None else self.slope.matrix(by_text, len(table))[:, 1]
        exog_cure = None if self.cure is None else self.cure.matrix(by_text, len(table))
        # Random effects tie the levels in a group together, so codes would save them nothing.
        # A penalty is written out in full.
        build = self.location.matrix if self.groups or self.penalised else self.location.compact
        exog = build(by_text, len(table))
        return Covariates(exog, exog_scale, offset, slope, exog_cure)

    def _in_empty_cells(self, columns: dict[Key, Column], table: Table) -> Array:
        if not any(term.cells is not None for design in self.designs for term in design.terms):
            return np.zeros(len(table), bool)
        values = {key.text: x for key, x in self._values(columns, table).items() if not key.labels}
        return np.any(
            [design.in_empty_cells(values, len(table)) for design in self.designs], axis=0
        )

    def knows(self, columns: dict[Key, Column], table: Table) -> Array:
        """The rows whose levels, and combinations of them, were fitted."""
        known = np.ones(len(table), bool)
        for key, variable in self.variables.items():
            own = columns[key].levels
            if variable.levels is not None and own is not None:
                fitted = set(variable.levels)
                known &= np.array([level in fitted for level in own.all], bool)[columns[key].values]
        columns, table = {key: x.take(known) for key, x in columns.items()}, table.take(known)
        fitted_cell = ~self._in_empty_cells(columns, table)
        if self.strata is not None:
            fitted_cell &= self.strata.numbers(self._values(columns, table)) >= 0
        known[known] = fitted_cell
        return known

    def encode(self, table: Table) -> Covariates:
        """The covariates of new rows. A row with a missing value or in an empty cell is all NaN."""
        for expression in self.expressions.values() if len(table) else ():
            expression.check_new_rows()
        columns = {
            key: read_column(self.expressions[key.text], table, variable.levels is not None)
            for key, variable in self.variables.items()
        }
        usable = ~np.any([np.zeros(len(table), bool), *(x.missing for x in columns.values())], 0)
        rows = table.take(usable)
        columns = columns if usable.all() else {key: x.take(usable) for key, x in columns.items()}
        for key, column in columns.items():
            check_column(column, key.text, rows)
        found, empty = self.assemble(columns, rows), self._in_empty_cells(columns, rows)
        if empty.any():
            warn(
                f"No data have the combination of levels in {name_rows(rows.index[empty])}, so "
                "NaN is given wherever it occurs. To estimate it, fit the factors without their "
                "interaction."
            )
            found = found._replace(exog=_pad(found.exog[~empty], ~empty))
        if usable.all():
            return found
        return Covariates(_pad(found.exog, usable), *(_pad(x, usable) for x in found[1:]))


def _pad(values: Any, complete: Array) -> Any:
    if values is None:
        return None
    if isinstance(values, Coded):
        codes = np.zeros(len(complete), int)
        codes[complete] = values.codes
        plain, entries = (_pad(each, complete) for each in (values.plain, values.values))
        return replace(values, plain=plain, codes=codes, values=entries)
    padded = np.full((len(complete), *values.shape[1:]), np.nan)
    padded[complete] = values
    return padded
