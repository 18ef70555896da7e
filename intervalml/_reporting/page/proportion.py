"""The report's check that each effect is constant, and its plots of those that are not."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.rows import Covariates
from ..._errors import collect
from ..._inference import proportionality
from ..._inference.proportionality import TermTest
from ..._input.fitted_rows import FittedRows
from ..._parts.protocol import Fitted
from ..._report.page import words
from ..._report.page.contents import Picture, Proportion
from ..._report.page.pictures import picture
from ..._report.plots import hazard_plots
from ..._report.plots.figures import response_name
from .comparisons import Comparison, comparisons

_MOST_TERMS = 30  # Each takes a fit.
_MOST_PLOTS = 4
_SHOWN = 0.05, 0.95  # A plot runs between these shares of the values, where the data say most.
_POINTS = 50


def gather(fitted: Fitted, alpha: float) -> Proportion | None:
    """It is None for a model with no scale to test, or no term that the scale lacks."""
    terms, kind = proportionality.terms_of(fitted.data), fitted.baseline.held_constant
    large, penalised = fitted.data.large_factors, fitted.data.penalised
    terms = {name: span for name, span in terms.items() if name not in (*large, *penalised)}
    if not terms or fitted.baseline.family.scale is not None:
        return None
    untested = Proportion(kind, {}, [], [], [])
    if fitted.data.shards is None:
        return untested._replace(notes=["That needs the data, which were removed from this fit."])
    if len(terms) > _MOST_TERMS:
        return untested._replace(notes=[f"There are over {_MOST_TERMS} terms, each needing a fit."])
    pvalues, failed, pictures, n_testable = {}, [], list[Picture](), 0
    try:
        with collect() as warnings:
            tested = fitted.baseline.with_a_scale(fitted)
            warnings.clear()  # The fit's own warnings are on the page already.
            for test in proportionality.tests(tested.analysis, terms):
                pvalues[test.name] = test.pvalue
                if test.pvalue * len(terms) <= words.LEVEL_OF_TESTS:
                    failed.append(test.name)
                    room = _MOST_PLOTS - len(pictures)
                    pictures += _pictures(fitted, tested, test, terms[test.name], alpha, room)
                n_testable += bool(test.columns)
                if not test.columns:
                    warnings[f"The scale depends on {test.name} already."] = UserWarning
    except ValueError as error:
        return untested._replace(notes=[words.without_advice(str(error))])
    if not n_testable:
        return None
    model = "the model" if tested is fitted else "a spline fit of the same rows"
    notes = [f"Each test lets the scale of {model} depend on one term."]
    notes += ["A small p must pass a stricter level, as there are several."] * (len(terms) > 1)
    notes += [f"{name} is not tested, as it has too many levels." for name in large]
    notes += [f"{name} is not tested, as it has a penalty." for name in penalised]
    return Proportion(
        kind, pvalues, failed, notes + list(map(words.without_advice, warnings)), pictures
    )


def _pictures(
    fitted: Fitted, tested: Fitted, test: TermTest, span: slice, alpha: float, room: int
) -> list[Picture]:
    kind = fitted.baseline.held_constant
    compared = comparisons(fitted, most=None)[0]
    own = [each for each in compared if span.start <= each.columns.start < span.stop]
    if not own:
        return [Picture(f"No one {kind} describes {test.name}, so there is no plot.", None)][:room]
    _, is_ratio, by_quantile = proportionality.CONSTANTS[kind]
    name = "Share at or below" if by_quantile else response_name(tested.data.names.response)

    def draw(comparison: Comparison, ax: Any) -> None:
        rows = FittedRows.of(tested.data)
        at = np.linspace(*_SHOWN, _POINTS) if by_quantile else _times(rows)
        pair = _pair(rows, comparison)
        changing, constant = (
            proportionality.course(tested.analysis, each, pair, kind, at, alpha)
            for each in (test, None)
        )
        hazard_plots.draw_course(at, changing, constant[:, 0], is_ratio, name, kind, ax)

    caption = (
        "How the {kind} for {label} changes if it may, with {level:g}% limits. The dashed line is "
        "that of {held}." + " Other covariates are at their means." * (len(compared) > len(own))
    )
    held = "this model" if tested is fitted else "a spline that holds it constant"
    return [
        picture(
            f"The plot of the {kind}",
            caption.format(kind=kind, label=each.label, level=100 * (1 - alpha), held=held),
            partial(draw, each),
        )
        for each in own[:room]
    ]


def _times(fitted: FittedRows) -> Array:
    """Across the middles of the rows that have an upper bound."""
    rows = fitted.rows
    is_seen = rows.upper < np.inf
    middles = ((np.maximum(rows.lower, 0) + rows.upper) / 2)[is_seen]
    order = middles.argsort()
    weights = np.ones(len(order)) if rows.unit is not None else rows.weights_or_ones[is_seen][order]
    ends = middles[order][(weights.cumsum() / weights.sum()).searchsorted(_SHOWN)]
    if not 0 < ends[0] < ends[1]:
        raise ValueError("The values span no range.")
    return np.linspace(ends[0], ends[1], _POINTS)


def _pair(fitted: FittedRows, comparison: Comparison) -> Covariates:
    """The two rows that are compared."""
    exog, *others = (
        each if each is None else np.stack([fitted.shares @ each] * 2)
        for each in fitted.rows.covariates
    )
    assert exog is not None
    if comparison.reference is not None:
        exog[:, comparison.columns] = comparison.reference
    exog[0, comparison.columns] += comparison.weights
    return Covariates(exog, *others)
