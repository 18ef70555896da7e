"""Everything that a model knows about its data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.laws.family import Family
from .._core.penalties import Penalties
from .._core.rows import Covariates, Rows
from .._core.shards import InMemory, Shards
from .._errors import DataError, listing
from .formula.fitted import Formula, PenalisedTerm
from .formula.responses import HowRead
from .formula.variables import read_column
from .observations import identifiers, sampling
from .observations.checked import Observations, Support
from .observations.grouping import Grouping
from .observations.options import Options, spell
from .observations.patterns import merged
from .observations.tally import Tally, count, total
from .tables.dates import with_dates_read
from .tables.table import Table, is_foreign, is_labelled


@dataclass(frozen=True)
class Names:
    response: str
    exog: list[str]
    exog_scale: list[str]  # empty with one scale for all
    labelled: bool  # results are pandas objects
    exog_cure: list[str] = field(default_factory=list)  # empty without a cured share


@dataclass(frozen=True)
class ModelData:
    shards: Shards | None  # None once the data have been removed
    names: Names
    formula: Formula | None
    tally: Tally
    constant: int | None  # the column of the design that is a constant
    extras: tuple[str, ...]  # of "offset" and "exog_scale", those that were given as arrays
    only_row: Array | None  # the design's row, where all observations share it
    warnings: tuple[str, ...] = ()  # about how the data were read
    # The options that the data were read with, as a call would spell them. None if not known.
    spelt: dict[str, str] | None = None
    grouping: Grouping | None = None  # of any random effects
    notes: tuple[str, ...] = ()  # on what the response's codes were taken to mean
    reading: HowRead | None = None  # None without a formula, and in some saved fits

    @classmethod
    def of(
        cls,
        shards: Shards,
        names: Names,
        formula: Formula | None,
        options: Options,
        support: Support,
        grouping: Grouping | None,
    ) -> ModelData:
        extras = tuple(
            name for name in ("offset", "exog_scale") if getattr(options, name) is not None
        )
        tally = total(shards.map(count, support.positive))
        if options.cure:
            design = None if formula is None else formula.cure
            names = replace(names, exog_cure=["Intercept"] if design is None else design.names)
        if formula is not None:
            constant = 0 if any(not term.factors for term in formula.location.terms) else None
            row = None if formula.columns or formula.variables else np.ones(len(names.exog))
        else:
            exog = shards.map(rows_of)[0].exog
            same = (exog[:1] == exog[-1:]).ravel()  # a quick look spares most columns the long one
            same[same] = (exog[:, same] == exog[:1, same]).all(axis=0)
            constant = int(same.argmax()) if same.any() else None
            row = exog[0].copy() if same.all() else None
        return cls(shards, names, formula, tally, constant, extras, row, grouping=grouping)

    def need_shards(self) -> Shards:
        if self.shards is None:
            raise ValueError(
                "This needs the data, which were removed from the fit. Refit it. Of the limits, "
                'method="wald" needs none.'
            )
        return self.shards

    @property
    def observations(self) -> Observations:
        """All the rows, in memory."""
        shards = self.need_shards()
        if not isinstance(shards, InMemory):
            raise ValueError(
                "This needs all rows in memory, and the fit is of a Dask DataFrame. Fit a sample "
                "of it, such as data.sample(frac=0.01).compute()."
            )
        return shards.parts[0]

    @property
    def large_factors(self) -> dict[str, slice]:
        """The coefficients of each, which the summary and the report do not list."""
        return {} if self.formula is None else self.formula.location.large_factors()

    @property
    def penalised(self) -> dict[str, PenalisedTerm]:
        return {} if self.formula is None else self.formula.penalised

    @property
    def in_smooths(self) -> list[int]:
        """The positions of the smooths' coefficients, which mean nothing one by one."""
        spans = (term.columns for term in self.penalised.values() if term.is_smooth)
        return [at for span in spans for at in range(span.start, span.stop)]

    def smooth_width(self, column: Any) -> int:
        """The number of coefficients in the smooths of a column, which is 0 if it has none."""
        expressions = {} if self.formula is None else self.formula.expressions
        own = (
            x for name, x in self.penalised.items() if column in expressions[name].columns.values()
        )
        return sum(x.columns.stop - x.columns.start for x in own if x.is_smooth)

    def penalties(self) -> Penalties | None:
        """Any weights that were not given are still to be found."""
        terms = tuple(x.transform.penalty(x.columns.start) for x in self.penalised.values())
        if not (terms and self.tally.sampled):
            return Penalties(terms) if terms else None
        return Penalties(terms, sum(self.need_shards().map(_total_weight)) / self.tally.nobs)

    def check_identifiers(self, family: Callable[[], Family]) -> None:
        """Refuse, before any search, a model in which each row has a parameter of its own."""
        if isinstance(self.shards, InMemory):
            held = (x.transform for x in self.penalised.values())
            n_held = sum(len(each.root) for each in held if each.weight != 0)
            identifiers.check(self.observations.rows, family, self._largest_factor, n_held)

    def _largest_factor(self, part: str) -> str | None:
        """The name of the factor with the most levels, in one part of the model."""
        formula = self.formula
        if part == "effect" and self.grouping is not None:
            return str(self.grouping.labels.columns[-1])
        if formula is None:
            return None
        scale = formula.strata or formula.scale
        design = {"location": formula.location, "scale": scale, "cured share": formula.cure}[part]
        variables = {} if design is None else design.variables
        sizes = {name: len(x.levels) for name, x in variables.items() if x.levels}
        return max(sizes, key=sizes.__getitem__, default=None)

    def with_covariates_alone(self) -> ModelData:
        """Without the caller's other columns, which a saved fit has no business to hold."""
        data = self if self.reading and self.reading.can_be_saved else replace(self, reading=None)
        if not isinstance(self.shards, InMemory):
            return data
        columns = [] if self.formula is None else self.formula.columns
        return replace(data, shards=self.shards.apply(_keep_columns, columns))

    def with_clusters(self, groups: Any) -> ModelData:
        shards = self.need_shards().apply(_set_clusters, groups)
        spelt = None if self.spelt is None else {**self.spelt, **spell(clusters=groups)}
        return replace(self, shards=shards, tally=self.tally._replace(clustered=True), spelt=spelt)

    def covariates(
        self, exog: Any, transform: bool = True, offset: Any = None, exog_scale: Any = None
    ) -> tuple[Covariates, pd.Index | None]:
        """New rows' covariates, and their labels if they have any."""
        formula, table = self.formula, None
        given = {"offset": offset, "exog_scale": exog_scale}
        needed = set(self.extras)
        if exog is None:
            if self.only_row is None:
                raise ValueError(f"This model has covariates, so say where: {self._example()}.")
            size = 1 if offset is None else np.size(offset)
            if exog_scale is not None:
                size = len(new_matrix(exog_scale, self.names.exog_scale, "exog_scale"))
            found = Covariates(np.tile(self.only_row, (size, 1)))
        elif formula is not None and transform:
            if not (isinstance(exog, Mapping | Table) or is_labelled(exog) or is_foreign(exog)):
                raise TypeError(f"This model has a formula, so pass columns: {self._example()}.")
            table = exog if isinstance(exog, Table) else self.new_table(exog)
            found = formula.encode(table)
        else:
            if formula is not None and (formula.slope or formula.cure):
                raise ValueError(f"This model needs columns, not a design: {self._example()}.")
            found = Covariates(new_matrix(exog, self.names.exog, "exog"))
            if is_labelled(exog) and len(exog) == len(found.exog):
                table = Table.around(exog)
            needed |= {"offset"} if formula is not None and formula.offset else set()
            needed |= {"exog_scale"} if self.names.exog_scale else set()
        for name, value in given.items():
            if (value is None) == (name in needed) and not (name == "offset" and value is not None):
                verb = "needs" if value is None else "has no use for"
                raise ValueError(f"This model {verb} {name}= for new rows.")
        index = None if table is None else table.index
        table = Table.around(found.exog) if table is None else table
        if offset is not None:
            offset = table.numbers(table.align(offset, "offset"), "offset")
            found = found._replace(offset=offset + (0 if found.offset is None else found.offset))
        if exog_scale is not None:
            matrix = new_matrix(exog_scale, self.names.exog_scale, "exog_scale")
            rows: Any = matrix.repeat(len(table), axis=0) if len(matrix) == 1 else matrix
            if is_labelled(exog_scale) and len(exog_scale) == len(matrix) > 1:
                rows = pd.DataFrame(matrix, exog_scale.index)
            found = found._replace(exog_scale=np.asarray(table.align(rows, "exog_scale")))
        return found, index

    def sets(self, exog: Any, groups: Any, size: int) -> Array:
        """Which random effects so many new rows have: by ``groups``, or else by their columns."""
        assert self.grouping is not None
        names = list(self.grouping.labels)
        has_columns = isinstance(exog, Mapping | pd.DataFrame) or is_foreign(exog)
        table = self.new_table(exog) if has_columns else Table.around(np.zeros(size))
        if groups is not None and len(names) == 1:
            return self.grouping.sets([table.option(groups, "groups").to_numpy()], table.index)
        if groups is not None or self.formula is None or not has_columns:
            how = "groups=" if self.formula is None else f"exog with {listing(names)}"
            raise ValueError(f'level="group" needs each row\'s group. Give {how}.')
        columns = [read_column(each, table, as_factor=True) for each in self.formula.groups]
        missing = np.any([each.missing for each in columns], axis=0)
        table.refuse(missing, "The group is missing", 'For a new group, use level="population".')
        labels = [each.labels() for each in columns]
        return self.grouping.sets(labels, table.index)

    def columns_at(self, level: str | None) -> list[Any]:
        """Those that new rows need."""
        if self.formula is None:
            return list(self.names.exog)
        groups = self.formula.groups if level == "group" else ()
        return list(
            dict.fromkeys(
                [*self.formula.columns, *(x for each in groups for x in each.columns.values())]
            )
        )

    def new_table(self, rows: Any) -> Table:
        """Dates may be text, and the fitted data, given again, keep their outside covariates."""
        table = Table.of(rows)
        fitted = self.observations.table if isinstance(self.shards, InMemory) else None
        if fitted is None:
            return table
        table = with_dates_read(table, fitted, self.columns_at(None))
        if not fitted.outside or not table.index.equals(fitted.whole_index):
            return table
        lacking = set(self.columns_at("group")) - set(table.names)
        return table.with_outside({k: x for k, x in fitted.outside.items() if k in lacking})

    def fitted_covariates(self) -> tuple[Covariates, pd.Index | None]:
        observations = self.observations
        rows = observations.rows
        index = observations.index if self.names.labelled else None
        return rows.covariates, index

    def _example(self) -> str:
        if self.formula is None:
            return f"exog=[[...]], with the columns {self.names.exog}"
        values = dict.fromkeys(self.formula.columns, "...")
        for key, variable in self.formula.variables.items():
            columns = list(self.formula.expressions[key.text].columns.values())
            if variable.levels and len(columns) == 1 and not isinstance(variable.levels[0], bool):
                values[columns[0]] = repr(variable.levels[0])
        return "exog={" + ", ".join(f"{name!r}: [{x}]" for name, x in values.items()) + "}"


def new_matrix(given: Any, names: list[str], what: str) -> Array:
    """New rows of a design. Named columns are matched by name."""
    if (
        isinstance(given, dict)
        or is_foreign(given)
        or (isinstance(given, pd.Series) and len(names) > 1)
    ):
        given = Table.of(given).frame
    if isinstance(given, pd.DataFrame):
        table = Table.of(given.rename(columns=str))
        if set(names) & set(table.names) - {"const"} or len(table.names) != len(names):
            given = pd.concat([table.column(name) for name in names], axis=1)
        return table.numbers(given, what)
    matrix = np.asarray(given, dtype=float)
    if matrix.ndim < 2:
        matrix = matrix.reshape(-1, 1) if len(names) == 1 else matrix.reshape(1, -1)
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise DataError(
            f"{what} needs {len(names)} columns, {names}, but has shape {matrix.shape}."
        )
    return matrix


def rows_of(observations: Observations) -> Rows:
    return observations.rows


def _total_weight(observations: Observations) -> float:
    return float(observations.rows.weights_or_ones.sum())


def distinct_rows(observations: Observations) -> Rows:
    return merged(observations.rows)


def _keep_columns(observations: Observations, names: list[Any]) -> Observations:
    table = observations.table
    kept = {} if table is None else {name: table.column(name) for name in names}
    is_table = kept and all(each.ndim == 1 for each in kept.values())
    return replace(observations, table=Table.of(kept) if is_table else None)


def _set_clusters(observations: Observations, groups: Any) -> Observations:
    table = observations.door
    labels = table.option(groups, "groups")
    if labels.ndim != 1:
        raise DataError("groups must have one label for each row.")
    table.refuse(
        np.asarray(pd.isna(labels)),
        "The cluster is missing",
        "Use cluster() in the formula, which leaves such rows out.",
    )
    if observations.sampling_strata is not None:
        return sampling.with_clusters(observations, lambda rows: rows.option(groups, "groups"))
    return replace(observations, clusters=np.array(labels))


# These say where, and not how, to estimate.
ROW_OPTIONS = ("transform", "offset", "exog_scale", "level", "groups", "susceptible")
