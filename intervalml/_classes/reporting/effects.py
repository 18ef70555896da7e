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
from ..._report.page.contents import Effects, Finding, Limits, Picture
from ..._report.page.pictures import picture
from ..._report.text.estimate_tables import LEVELS, by_method, cell
from ..results_parts.estimates import EstimatingResults
from ..results_parts.questions import QuestioningResults
from ..wanted import Wanted, cure_columns
from . import methods

_MOST_EFFECTS = 30  # about a sheet of paper
_MOST_PLOTS = 4


class Comparison(NamedTuple):
    """A change of the covariates, whose effect on the location is linear in the coefficients."""

    label: str
    columns: slice  # of the design
    weights: Array  # of those columns


def gather(res: QuestioningResults, wanted: Wanted) -> Effects | None:
    data = res._data
    if data.only_row is not None and not data.names.exog_scale:
        return None
    compared, notes = comparisons(res)

    def find(request: Request) -> tuple[list[Finding], Limits]:
        # The side is that of the question. An effect may lie either way.
        request = replace(request, side="two-sided")
        found, used = findings(res, compared, request)
        return found, Limits(request.alpha, request.side, used)

    found, limits = methods.for_parameters(res, wanted.options, find)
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
    if found and data.grouping is not None:
        kind = "ratio" if res._fit.transform.positive else "difference"
        notes.append(f"Each {kind} is within a group, or between groups that are otherwise alike.")
        if data.grouping.slope is not None:
            notes.append(
                f"The effect of {data.grouping.slope} may differ from group to group, and this is "
                "that of a typical one."
            )
    if found and data.names.exog_cure:
        notes.append("These are effects on when the susceptible fail, not on how many are cured.")
    if not found and not notes:
        notes.append("No covariate has a coefficient in the location.")
    terms = [] if data.formula is None else data.formula.location.terms
    interact = any(len(term.factors) > 1 for term in terms)
    of = "susceptible" if data.names.exog_cure else "values"
    of, pictures = of if res.model._has_scale else res.model.link, _pictures(res, wanted)
    return Effects(found, _are_ratios(res), limits, notes, pictures, are_latent, interact, of)


def _are_ratios(res: EstimatingResults) -> bool:
    return bool(res._fit.transform.positive if res.model._has_scale else res.model.link != "normal")


def _of_params(res: EstimatingResults, compared: list[Comparison]) -> Array:
    weights = np.zeros((len(compared), res.df_modelwc))
    for row, each in zip(weights, compared, strict=True):
        row[each.columns] = each.weights
    return weights


def findings(
    res: EstimatingResults, compared: list[Comparison], request: Request
) -> tuple[list[Finding], dict[str, list[str]]]:
    """With their labels by the method that made their limits."""
    if not compared:
        return [], {}
    basis, weights = res._fit.basis, _of_params(res, compared)
    link = EXP if _are_ratios(res) else IDENTITY
    if link is EXP and not res.model._has_scale:  # larger values are a lower hazard, or lower odds
        weights = -weights
    quantities = linear(weights @ basis.matrix, weights @ basis.origin, link)
    estimated = estimates.estimate(res._combined, quantities, request)
    labels, table = [each.label for each in compared], estimated.table[:, [0, 2, 3]].tolist()
    found = [Finding(label, *row) for label, row in zip(labels, table, strict=True)]
    return found, by_method(labels, estimated.methods)


def comparisons(res: EstimatingResults) -> tuple[list[Comparison], list[str]]:
    """Those that mean something on their own, and notes on the rest."""
    data, notes = res._data, list[str]()
    if data.formula is not None:
        found = list(_of_formula(data, data.formula, notes))
    elif data.constant is None and res._fit.basis.has_constant:
        return [], ["The design has no intercept, and so no reference to compare with."]
    else:
        columns = [at for at in range(len(data.names.exog)) if at != data.constant]
        found = [_per_step(data, at) for at in columns]
    if len(found) > _MOST_EFFECTS:
        weights = _of_params(res, found)
        errors = np.sqrt((weights @ np.asarray(res.cov_params()) * weights).sum(axis=1))
        clearest = np.argsort(-np.abs(weights @ res._fit.params) / errors)[:_MOST_EFFECTS]
        notes.append(
            f"These are the {_MOST_EFFECTS} clearest of {len(found)} effects, and so some stand "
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
    """Each level against one other, however the factor is coded."""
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
            yield Comparison(label, span, coded[at] - coded[reference])


def _per_step(data: ModelData, at: int) -> Comparison:
    """A power of ten up to two standard deviations, so that the effects can share an axis."""
    name, step = data.names.exog[at].strip("`"), 1.0
    label = f"{name}, per 1 more"
    if isinstance(data.shards, InMemory):
        counts = data.observations.times_counted
        x, counts = data.observations.rows.exog[counts > 0, at], counts[counts > 0]
        low, high = x.min(), x.max()
        if high - low == 1 and np.isin(x, [low, high]).all():
            label = f"{name} = {high:g} vs {low:g}"
        elif high > low:
            spread = math.sqrt(np.cov(x, aweights=counts, ddof=0))
            step = 10.0 ** math.floor(math.log10(2 * spread))
            step = max(step, 1.0) if (x == x.round()).all() else step
            label = f"{name}, per {step:.12g} more"
    return Comparison(label, slice(at, at + 1), np.array([step]))


def _main_columns(res: EstimatingResults, formula: Formula) -> list[Any]:
    """The covariates by their clearest coefficient. Those of the scale alone come last."""
    design, strength = formula.location, dict.fromkeys(formula.columns, 0.0)
    z = np.nan_to_num(np.abs(np.asarray(res.tvalues)), nan=np.inf)
    for term, span in zip(design.terms, design.slices(), strict=True):
        for column in (x for factor in term.factors for x in _columns(formula, factor)):
            strength[column] = max(strength[column], z[span].max(initial=0))
    return sorted(strength, key=lambda column: -strength[column])


def _plotted(res: EstimatingResults, wanted: Wanted) -> tuple[str, list[Any], dict[str, float]]:
    """What is drawn along each covariate: in words, and as the arguments of ``plot_effect``."""
    if np.size(wanted.quantiles):
        p = np.ravel(wanted.quantiles)[0]
        return "median" if p == 0.5 else f"{p:g} quantile", ["quantile", p], {}
    if np.size(wanted.cdf):
        t = np.ravel(wanted.cdf)[0]
        return f"share at or below {t:g}", ["cdf", t], {}
    limits = res._data.observations.limits if isinstance(res._data.shards, InMemory) else None
    if limits is not None and (limits == limits[0]).all():  # Tobit's
        ends = zip(("left", "right"), limits[0].tolist(), strict=True)
        return "mean observed amount", ["mean"], {name: x for name, x in ends if math.isfinite(x)}
    return "median", ["quantile", 0.5], {}


def _pictures(res: QuestioningResults, wanted: Wanted) -> list[Picture]:
    formula = res._data.formula
    if formula is None:
        return [Picture("A fit from arrays has no named covariates to plot.", None)]
    columns, (what, arguments, clipping) = _main_columns(res, formula), _plotted(res, wanted)
    level = "population" if wanted.level in (None, "population") else "typical"
    # Unless a question says otherwise, a median is of the susceptible, since theirs is finite.
    is_asked = np.size(wanted.quantiles) or np.size(wanted.cdf) or wanted.susceptible is not None
    susceptible = bool(res._data.names.exog_cure and (wanted.susceptible or not is_asked))
    # The plot's title, which ends the caption, names a typical group or the susceptible itself.
    among = LEVELS[level] * (res._data.grouping is not None and level == "population")
    of_share = cure_columns(res._data)
    located = {x for name in formula.location.variables for x in _columns(formula, name)}
    if susceptible:  # they are the same whatever the share
        columns = [x for x in columns if x in located or x not in of_share]

    def plot(column: Any, is_share: bool, request: Request) -> Picture:
        options = vars(replace(request, side="two-sided")).copy()
        options |= {} if is_share else {**clipping, "level": level, "susceptible": susceptible}
        name, asked = ("cured share", ["cure_fraction"]) if is_share else (what, arguments)
        # A share's profile is quick, and Wald's limits for it mislead near 0.
        if wanted.options.get("method") is None and not (is_share and request.method == "profile"):
            options["method"] = methods.for_curves(res, request.method)

        def draw(ax: Any) -> None:
            res.plot_effect(column, *asked, ax=ax, **options)
            ax.set_ylabel(name[0].upper() + name[1:])
            ax.tick_params("x", labelsize="small")

        caption = f"The {name}{among * (not is_share)} by {column}, with"
        return picture("The plot of an effect", caption, draw)

    found = [
        methods.for_parameters(res, wanted.options, partial(plot, column, is_share))
        for is_share, chosen in ((True, of_share), (False, columns))
        for column in chosen[:_MOST_PLOTS]
    ]
    if of_share[_MOST_PLOTS:] and any(each.png for each in found):
        rest = listing(of_share[_MOST_PLOTS:], 8)
        found.append(Picture(f"The cured share is not plotted by {rest}.", None))
    if columns[_MOST_PLOTS:] and any(each.png for each in found):
        rest = listing(columns[_MOST_PLOTS:], 8)
        found.append(
            Picture(f"Not plotted, as their effects on the location are less clear: {rest}.", None)
        )
    return found
