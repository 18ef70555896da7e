"""The covariates' effects: as ratios or differences, and as plots."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.quantity import EXP, IDENTITY, linear
from ..._core.shards import InMemory
from ..._errors import listing
from ..._inference.limits import estimates
from ..._inference.limits.request import Request
from ..._inference.scale_terms import also_in_scale
from ..._input.formula.fitted import Formula
from ..._parts.protocol import Fitted, conditions
from ..._report.additions import OwnQuantity
from ..._report.page import names
from ..._report.page.contents import Effects, Finding, Limits, Picture
from ..._report.page.pictures import picture
from ..._report.questions import Questions, Record
from ..._report.text.estimate_tables import by_method, whose
from .. import extrapolation
from . import methods
from .comparisons import Comparison, columns_of, comparisons, of_params

_MOST_PLOTS = 4


def gather(fitted: Fitted, questions: Questions, records: list[Record]) -> Effects | None:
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
    meaning = effect.meaning.format(whose=whom)
    return Effects(
        found,
        effect.is_ratio,
        limits,
        notes,
        _pictures(fitted, questions, records),
        are_latent,
        interact,
        effect.name,
        meaning.replace("the values", "the lives") if fitted.traits.are_lives else meaning,
        whom,
    )


def findings(
    fitted: Fitted, compared: list[Comparison], request: Request
) -> tuple[list[Finding], dict[str, list[str]]]:
    """The effects, and their labels by the method that made their limits."""
    if not compared:
        return [], {}
    basis = fitted.fit.basis
    effect = fitted.baseline.effect
    weights = effect.sign * of_params(fitted, compared)
    link = EXP if effect.is_ratio else IDENTITY
    quantities = linear(weights @ basis.matrix, weights @ basis.origin, link)
    estimated = estimates.estimate(fitted.combined, quantities, request)
    labels = [each.label for each in compared]
    table = estimated.table[:, [0, 2, 3]].tolist()
    found = [Finding(label, *row) for label, row in zip(labels, table, strict=True)]
    return found, by_method(labels, estimated.methods)


def _main_columns(fitted: Fitted, formula: Formula) -> list[Any]:
    """The covariates, by their largest Wald statistic. Those of the scale alone come last.

    Those of smooths come first, since only a plot shows their effects. A large factor is left
    out, as its levels would not fit on an axis.
    """
    design = formula.location
    strength = dict.fromkeys(formula.columns, 0.0)
    z = np.nan_to_num(np.abs(np.asarray(fitted.results.tvalues)), nan=np.inf)
    for term, span in zip(design.terms, design.slices(), strict=True):
        for column in (x for factor in term.factors for x in columns_of(formula, factor)):
            strength[column] = max(strength[column], z[span].max(initial=0))
    large = {x for name in fitted.data.large_factors for x in columns_of(formula, name)}
    curves = {x for x in strength if fitted.data.smooth_width(x)}
    return sorted(
        (x for x in strength if x not in large), key=lambda x: (x not in curves, -strength[x])
    )


def _plotted(fitted: Fitted, questions: Questions) -> tuple[str, list[Any], dict[str, float]]:
    """What is drawn along each covariate: in words, and as the arguments of ``plot_effect``."""

    def named(quantity: str, asked: Any) -> tuple[str, list[Any], dict[str, float]]:
        at = float(np.ravel(asked)[0])
        return names.of_quantity(quantity, at, fitted.traits.are_lives) or "", [quantity, at], {}

    if np.size(questions.quantiles):
        return named("quantile", questions.quantiles)
    if np.size(questions.cdf):
        return named("cdf", questions.cdf)
    limits = fitted.data.observations.limits if isinstance(fitted.data.shards, InMemory) else None
    if limits is not None and (limits == limits[0]).all():  # Tobit's
        ends = zip(("left", "right"), limits[0].tolist(), strict=True)
        return "mean observed amount", ["mean"], {name: x for name, x in ends if math.isfinite(x)}
    return named("quantile", 0.5)


def _reach(fitted: Fitted, records: list[Record], column: Any) -> tuple[Any, Any] | None:
    """The range of a number in the data and the answers together, if the answers go beyond."""
    beyond = [record for record in records if record.get("extrapolated")]
    ends = extrapolation.ranges(fitted.data).get(column) if beyond else None
    if ends is None:
        return None
    values = [*ends, *extrapolation.values_asked(fitted.data, beyond, column)]
    return min(values), max(values)


def _pictures(fitted: Fitted, questions: Questions, records: list[Record]) -> list[Picture]:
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
        located = {x for name in formula.location.variables for x in columns_of(formula, name)}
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
            fitted.results.plot_effect(
                column, *asked, over=_reach(fitted, records, column), ax=ax, **options
            )
            ax.set_ylabel(name[0].upper() + name[1:])
            ax.tick_params("x", labelsize="small")

        caption = f"The {name}{among * (not own)} by {column}, with"
        return picture("The plot of an effect", caption, draw, fitted.traits.are_lives)

    most = max(_MOST_PLOTS, sum(bool(fitted.data.smooth_width(x)) for x in columns))
    found = [
        methods.for_parameters(fitted, questions.options, partial(plot, column, own))
        for own in (*own_quantities, None)
        for column in (own.columns[:_MOST_PLOTS] if own else columns[:most])
    ]
    for own in own_quantities:
        if own.columns[_MOST_PLOTS:] and any(each.png for each in found):
            rest = listing(own.columns[_MOST_PLOTS:], 8)
            found.append(Picture(f"The {own.label} is not plotted by {rest}.", None))
    if columns[most:] and any(each.png for each in found):
        rest = listing(columns[most:], 8)
        found.append(
            Picture(f"Not plotted, as their effects on the location are less clear: {rest}.", None)
        )
    return found
