"""The changes of the covariates whose effects the page states, in the covariates' own units."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.shards import InMemory
from ..._errors import listing
from ..._input.fitted_rows import FittedRows
from ..._input.formula.design import Term
from ..._input.formula.fitted import Formula
from ..._input.model_data import ModelData
from ..._input.tables.columns import kind_of
from ..._parts.protocol import Fitted
from ..._report.text.estimate_tables import cell, covariates_label

_MOST_EFFECTS = 30  # about a sheet of paper
_FEW_VALUES = 8  # A number with so few was set by design, so its own ends are compared.
_STRAIGHT = 1e-8  # A term whose slope varies by a smaller share than this is linear.


class Comparison(NamedTuple):
    """A change of the covariates, whose effect on the location is linear in the coefficients."""

    label: str
    columns: slice  # of the design
    weights: Array  # of those columns
    reference: Array | None = None  # their values before the change, unless any will do


def of_params(fitted: Fitted, compared: list[Comparison]) -> Array:
    weights = np.zeros((len(compared), len(fitted.names)))
    for row, each in zip(weights, compared, strict=True):
        row[each.columns] = each.weights
    return weights


def comparisons(
    fitted: Fitted, most: int | None = _MOST_EFFECTS
) -> tuple[list[Comparison], list[str]]:
    """The comparisons that can be read on their own, and notes on the other terms."""
    data = fitted.data
    notes = list[str]()
    if data.formula is not None:
        found = list(_of_formula(data, data.formula, notes))
    elif data.constant is None and fitted.fit.basis.has_constant:
        return [], ["The design has no intercept, and so no reference to compare with."]
    else:
        columns = [at for at in range(len(data.names.exog)) if at != data.constant]
        found = [_per_step(data, at) for at in columns]
    if most is not None and len(found) > most:
        weights = of_params(fitted, found)
        errors = np.sqrt(np.diagonal(fitted.results.cov_params(weights)))
        clearest = np.argsort(-np.abs(weights @ fitted.fit.params) / errors)[:most]
        notes.append(
            f"These are the {most} clearest of {len(found)} effects, and so some stand "
            "out by chance. The model's table has every term."
        )
        found = [found[at] for at in sorted(clearest)]
    return found, notes


def _of_formula(data: ModelData, formula: Formula, notes: list[str]) -> Iterator[Comparison]:
    design = formula.location
    terms = sorted(zip(design.terms, design.slices(), strict=True), key=lambda x: x[0].place)
    uses = Counter(x for name in design.variables for x in set(columns_of(formula, name)))
    ridges = _ridges(data, formula, uses)
    curved = [
        name
        for name, variable in design.variables.items()
        if variable.levels is None
        and name not in ridges
        and (variable.width > 1 or any(uses[x] > 1 for x in columns_of(formula, name)))
    ]
    for term, span in terms:
        if not term.factors or set(term.factors) & set(curved):
            continue
        if term.name in ridges:
            yield from (_per_step(data, at) for at in range(span.start, span.stop))
        elif len(term.factors) > 1:
            for at in range(span.start, span.stop):
                yield Comparison(data.names.exog[at], slice(at, at + 1), np.ones(1))
        elif design.variables[term.name].levels is None:
            yield from _of_number(data, formula, term.name, span.start, notes)
        elif term.name in data.large_factors:
            notes.append(f"{term.name} has too many levels for their effects to be listed.")
        else:
            yield from _against_reference(formula, term, span)
    if smooths := [name for name, term in data.penalised.items() if term.is_smooth]:
        notes.append(f"The effect of {listing(smooths)} is a curve, which no one number gives.")
    if curved := [name for name in curved if name not in smooths]:
        notes.append(
            f"No one number gives the effect of {listing(curved)}, since several terms share it."
        )
    crossed = [term.name for term, _ in terms if len(term.factors) > 1]
    if crossed:
        notes.append(
            f"The model has interactions ({listing(crossed)}). A covariate's own effect holds only "
            "where those that it interacts with are coded 0, as a reference level is, and the "
            "rows with a colon say how it changes from there."
        )


def _ridges(data: ModelData, formula: Formula, uses: Counter[Any]) -> list[str]:
    """Those whose arguments are plain columns that no other term has, and so have own effects."""
    return [
        name
        for name, term in data.penalised.items()
        if not term.is_smooth
        and formula.expressions[name].has_plain_arguments
        and all(uses[x] == 1 for x in columns_of(formula, name))
    ]


def columns_of(formula: Formula, factor: str) -> list[Any]:
    return list(formula.expressions[factor].columns.values())


def _against_reference(formula: Formula, term: Term, span: slice) -> Iterator[Comparison]:
    """Compare each level with the reference level, however the factor is coded."""
    levels = formula.location.variables[term.name].levels or []
    coded, name = formula.location.coding(term), formula.plain_name(term.name)
    reference = int(coded.any(axis=1).argmin())
    for at, level in enumerate(levels):
        if at != reference:
            label = f"{name} = {cell(level)} vs {cell(levels[reference])}"
            yield Comparison(label, span, coded[at] - coded[reference], coded[reference])


def _step(x: Array, counts: Array) -> float:
    """The largest power of ten within two sds, so that effects can share an axis."""
    spread = math.sqrt(np.cov(x, aweights=counts, ddof=0))
    step = 10.0 ** math.floor(math.log10(2 * spread))
    return max(step, 1.0) if (x == x.round()).all() else step


def _per_step(data: ModelData, at: int) -> Comparison:
    """For a column of the design that is a variable itself."""
    name, step = data.names.exog[at].strip("`"), 1.0
    if isinstance(data.shards, InMemory):
        counts = data.observations.times_counted
        x, counts = data.observations.rows.exog[counts > 0, at], counts[counts > 0]
        low, high = x.min(), x.max()
        if high - low == 1 and np.isin(x, [low, high]).all():
            return Comparison(f"{name} = {high:g} vs {low:g}", slice(at, at + 1), np.ones(1), low)
        step = _step(x, counts) if high > low else step
    return Comparison(f"{name}, per {step:.12g} more", slice(at, at + 1), np.array([step]))


def _of_number(
    data: ModelData, formula: Formula, term: str, at: int, notes: list[str]
) -> list[Comparison]:
    """A numeric term, as a change in each variable that it is a function of."""
    plain = _per_step(data, at)
    if formula.expressions[term].is_column or plain.reference is not None:
        return [plain]
    try:
        rows = FittedRows.of(data)
        names = list(dict.fromkeys(columns_of(formula, term)))
        found = [_of_variable(rows, name, names, at) for name in names if rows.levels(name) is None]
    except ValueError:  # The rows are not at hand, or the term is undefined between them.
        found = []
    if not found:
        notes.append(f"The coefficient of {term} is in the model's table.")
    return found


def _of_variable(rows: FittedRows, name: Any, names: list[Any], at: int) -> Comparison:
    """For a step if the term is linear, for a doubling if it is a log, or else for two values."""
    x, columns = rows.amounts(name), slice(at, at + 1)
    typical = {each: rows.typical(each) for each in rows.columns}
    others = {each: typical[each] for each in names if each != name}
    where = f", at {covariates_label(others)}" * bool(others)

    def term(amounts: Array) -> Array:
        found = rows.at({**typical, name: rows.from_amounts(name, amounts)}, len(amounts)).exog[
            :, at
        ]
        if not np.isfinite(found).all():
            raise ValueError
        return found

    low, high = _two_values(x, rows.shares)
    probes = np.linspace(x.min(), x.max(), 8)
    changes = np.diff(term(probes))
    if _is_constant(slopes := changes / np.diff(probes)):
        step = _step(x, rows.shares)
        unit = "" if kind_of(rows.column(name)) == "number" else " day" + "s" * (step != 1)
        return Comparison(f"{name}, per {step:.12g}{unit} more{where}", columns, slopes[:1] * step)
    if x.min() > 0 and _is_constant(slopes := changes / np.diff(np.log2(probes))):
        return Comparison(f"{name}, per doubling{where}", columns, slopes[:1])
    before, after = term(np.array([low, high]))[:, None]
    first, second = map(cell, rows.from_amounts(name, np.array([low, high])))
    return Comparison(f"{name} = {second} vs {first}{where}", columns, after - before, before)


def _is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= _STRAIGHT * np.abs(values).max())


def _two_values(x: Array, shares: Array) -> tuple[float, float]:
    """Round ones near the quartiles, or the ends if there are only a few."""
    ends = x.min(), x.max()
    if not ends[0] < ends[1]:
        raise ValueError
    order = x.argsort()
    quartiles = x[order[shares[order].cumsum().searchsorted([0.25, 0.75])]]
    if len(np.unique(x)) <= _FEW_VALUES or quartiles[0] == quartiles[1]:
        return ends
    rounded = quartiles.round(-math.floor(math.log10(np.ptp(quartiles) / 3)))
    low, high = np.where((ends[0] <= rounded) & (rounded <= ends[1]), rounded, quartiles)
    return low, high
