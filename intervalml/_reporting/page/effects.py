"""The covariates' effects: as ratios or differences, and as plots."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.quantity import EXP, IDENTITY, linear
from ..._core.shards import InMemory
from ..._errors import listing
from ..._inference.limits import estimates
from ..._inference.limits.request import Request
from ..._inference.scale_terms import also_in_scale
from ..._input.formula.design import Term
from ..._input.formula.fitted import Formula
from ..._input.model_data import ModelData
from ..._parts.protocol import Fitted, conditions
from ..._report.additions import OwnQuantity
from ..._report.page.contents import Effects, Finding, Limits, Picture
from ..._report.page.pictures import picture
from ..._report.questions import Questions
from ..._report.text.estimate_tables import by_method, cell, whose
from . import methods

_MOST_EFFECTS = 30  # about a sheet of paper
_MOST_PLOTS = 4


class Comparison(NamedTuple):
    """A change of the covariates, whose effect on the location is linear in the coefficients."""

    label: str
    columns: slice  # of the design
    weights: Array  # of those columns
    reference: Array | None = None  # their values before the change, unless any will do


def gather(fitted: Fitted, questions: Questions) -> Effects | None:
    data = fitted.data
    if data.only_row is not None and not data.names.exog_scale:
        return None
    compared, notes = comparisons(fitted)

    def find(request: Request) -> tuple[list[Finding], Limits]:
        # A one-sided request applies to the answers only, since an effect may lie either way.
        request = replace(request, side="two-sided")
        found, used = findings(fitted, compared, request)
        return found, Limits(request.alpha, request.side, used)

    found, limits = methods.for_parameters(fitted, questions.options, find)
    shared = also_in_scale(data)
    if shared and found:
        notes.append(
            f"The spread changes too with {listing(shared)}, so there the effect is that on the "
            "location, and differs from one quantile to another."
        )
    are_latent = data.names.response.startswith("Censored(")
    if found and are_latent:
        notes.append(
            "These are effects on the underlying value, which may pass the limits of censoring."
            + " Those on the amount that is observed are smaller." * (not shared)
        )
    if found:
        notes += fitted.description.of_effects
    if not found and not notes:
        notes.append("No covariate has a coefficient in the location.")
    terms = [] if data.formula is None else data.formula.location.terms
    interact = any(len(term.factors) > 1 for term in terms)
    effect = fitted.baseline.effect
    whom = fitted.traits.whose + fitted.traits.beyond
    return Effects(
        found,
        effect.is_ratio,
        limits,
        notes,
        _pictures(fitted, questions),
        are_latent,
        interact,
        effect.name,
        effect.meaning.format(whose=whom),
        whom,
    )


def _of_params(fitted: Fitted, compared: list[Comparison]) -> Array:
    weights = np.zeros((len(compared), fitted.results.df_modelwc))
    for row, each in zip(weights, compared, strict=True):
        row[each.columns] = each.weights
    return weights


def findings(
    fitted: Fitted, compared: list[Comparison], request: Request
) -> tuple[list[Finding], dict[str, list[str]]]:
    """The effects, and their labels by the method that made their limits."""
    if not compared:
        return [], {}
    basis = fitted.fit.basis
    effect = fitted.baseline.effect
    weights = effect.sign * _of_params(fitted, compared)
    link = EXP if effect.is_ratio else IDENTITY
    quantities = linear(weights @ basis.matrix, weights @ basis.origin, link)
    estimated = estimates.estimate(fitted.combined, quantities, request)
    labels = [each.label for each in compared]
    table = estimated.table[:, [0, 2, 3]].tolist()
    found = [Finding(label, *row) for label, row in zip(labels, table, strict=True)]
    return found, by_method(labels, estimated.methods)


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
        weights = _of_params(fitted, found)
        errors = np.sqrt((weights @ np.asarray(fitted.results.cov_params()) * weights).sum(axis=1))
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
    uses = Counter(x for name in design.variables for x in set(_columns(formula, name)))
    curved = [
        name
        for name, variable in design.variables.items()
        if variable.levels is None
        and (variable.width > 1 or any(uses[x] > 1 for x in _columns(formula, name)))
    ]
    for term, span in terms:
        if not term.factors or set(term.factors) & set(curved):
            continue
        if len(term.factors) > 1:
            for at in range(span.start, span.stop):
                yield Comparison(data.names.exog[at], slice(at, at + 1), np.ones(1))
        elif design.variables[term.name].levels is None:
            yield _per_step(data, span.start)
        else:
            yield from _against_reference(formula, term, span)
    if curved:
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


def _columns(formula: Formula, factor: str) -> list[Any]:
    return list(formula.expressions[factor].columns.values())


def _against_reference(formula: Formula, term: Term, span: slice) -> Iterator[Comparison]:
    """Compare each level with the reference level, however the factor is coded."""
    levels = formula.location.variables[term.name].levels or []
    codes = {term.name: np.arange(len(levels))}
    coded = np.vstack([part.columns(codes) for part in term.parts]).T
    reference = int(coded.any(axis=1).argmin())
    columns = _columns(formula, term.name)
    is_relabelled = term.name.startswith(("C(", "factor(", "as.factor(", "relevel("))
    name = columns[0] if is_relabelled and len(columns) == 1 else term.name
    if is_relabelled and any(sign in term.name.partition(",")[0] for sign in "<>=%+*/"):
        name = term.name
    for at, level in enumerate(levels):
        if at != reference:
            label = f"{str(name).strip('`')} = {cell(level)} vs {cell(levels[reference])}"
            yield Comparison(label, span, coded[at] - coded[reference], coded[reference])


def _per_step(data: ModelData, at: int) -> Comparison:
    """The step is the largest power of ten within two sds, so that effects can share an axis."""
    name = data.names.exog[at].strip("`")
    step = 1.0
    label = f"{name}, per 1 more"
    if isinstance(data.shards, InMemory):
        counts = data.observations.times_counted
        x, counts = data.observations.rows.exog[counts > 0, at], counts[counts > 0]
        low, high = x.min(), x.max()
        if high - low == 1 and np.isin(x, [low, high]).all():
            return Comparison(f"{name} = {high:g} vs {low:g}", slice(at, at + 1), np.ones(1), low)
        if high > low:
            spread = math.sqrt(np.cov(x, aweights=counts, ddof=0))
            step = 10.0 ** math.floor(math.log10(2 * spread))
            step = max(step, 1.0) if (x == x.round()).all() else step
            label = f"{name}, per {step:.12g} more"
    return Comparison(label, slice(at, at + 1), np.array([step]))


def _main_columns(fitted: Fitted, formula: Formula) -> list[Any]:
    """The covariates, by their largest Wald statistic. Those of the scale alone come last."""
    design = formula.location
    strength = dict.fromkeys(formula.columns, 0.0)
    z = np.nan_to_num(np.abs(np.asarray(fitted.results.tvalues)), nan=np.inf)
    for term, span in zip(design.terms, design.slices(), strict=True):
        for column in (x for factor in term.factors for x in _columns(formula, factor)):
            strength[column] = max(strength[column], z[span].max(initial=0))
    return sorted(strength, key=lambda column: -strength[column])


def _plotted(fitted: Fitted, questions: Questions) -> tuple[str, list[Any], dict[str, float]]:
    """What is drawn along each covariate: in words, and as the arguments of ``plot_effect``."""
    if np.size(questions.quantiles):
        p = np.ravel(questions.quantiles)[0]
        return "median" if p == 0.5 else f"{p:g} quantile", ["quantile", p], {}
    if np.size(questions.cdf):
        t = np.ravel(questions.cdf)[0]
        return f"share at or below {t:g}", ["cdf", t], {}
    limits = fitted.data.observations.limits if isinstance(fitted.data.shards, InMemory) else None
    if limits is not None and (limits == limits[0]).all():  # Tobit's
        ends = zip(("left", "right"), limits[0].tolist(), strict=True)
        return "mean observed amount", ["mean"], {name: x for name, x in ends if math.isfinite(x)}
    return "median", ["quantile", 0.5], {}


def _pictures(fitted: Fitted, questions: Questions) -> list[Picture]:
    formula = fitted.data.formula
    if formula is None:
        return [Picture("A fit from arrays has no named covariates to plot.", None)]
    columns = _main_columns(fitted, formula)
    (what, arguments, clipping) = _plotted(fitted, questions)
    level = "population" if questions.level in (None, "population") else "typical"
    # Unless a question says otherwise, a median is of the susceptible, since theirs is finite.
    is_asked = (
        np.size(questions.quantiles) or np.size(questions.cdf) or questions.susceptible is not None
    )
    susceptible = fitted.traits.levels_off and bool(questions.susceptible or not is_asked)
    # The plot's title, which ends the caption, names a typical group or the susceptible itself.
    among = whose(conditions(fitted.parts, {})) * (level == "population" and not susceptible)
    own_quantities = fitted.traits.quantities
    if susceptible:  # their distribution is the same whatever the share
        located = {x for name in formula.location.variables for x in _columns(formula, name)}
        elsewhere = {x for own in own_quantities for x in own.columns} - located
        columns = [x for x in columns if x not in elsewhere]

    def plot(column: Any, own: OwnQuantity | None, request: Request) -> Picture:
        options = vars(replace(request, side="two-sided")).copy()
        options |= {} if own else {**clipping, "level": level, "susceptible": susceptible}
        name, asked = (own.label, [own.quantity]) if own else (what, arguments)
        # A share's profile is quick, and Wald's limits for it mislead near 0.
        if questions.options.get("method") is None and not (own and request.method == "profile"):
            options["method"] = methods.for_curves(fitted, request.method)

        def draw(ax: Any) -> None:
            fitted.results.plot_effect(column, *asked, ax=ax, **options)
            ax.set_ylabel(name[0].upper() + name[1:])
            ax.tick_params("x", labelsize="small")

        caption = f"The {name}{among * (not own)} by {column}, with"
        return picture("The plot of an effect", caption, draw)

    found = [
        methods.for_parameters(fitted, questions.options, partial(plot, column, own))
        for own in (*own_quantities, None)
        for column in (own.columns if own else columns)[:_MOST_PLOTS]
    ]
    for own in own_quantities:
        if own.columns[_MOST_PLOTS:] and any(each.png for each in found):
            rest = listing(own.columns[_MOST_PLOTS:], 8)
            found.append(Picture(f"The {own.label} is not plotted by {rest}.", None))
    if columns[_MOST_PLOTS:] and any(each.png for each in found):
        rest = listing(columns[_MOST_PLOTS:], 8)
        found.append(
            Picture(f"Not plotted, as their effects on the location are less clear: {rest}.", None)
        )
    return found
