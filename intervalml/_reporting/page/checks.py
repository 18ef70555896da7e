"""The report's checks of the family: plots, and tests that take seconds at any size."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.distributions.protocol import Predictors
from ..._core.rows import RIGHT
from ..._core.shards import InMemory
from ..._diagnostics.goodness import tests_of_fit
from ..._errors import collect
from ..._inference.curves import pointwise
from ..._inference.limits.request import Request, for_other_limits
from ..._inference.simulation.choosing import UnknownScheme
from ..._inference.simulation.replicates import SEED
from ..._input.fitted_rows import FittedRows
from ..._input.observations.checked import Observations
from ..._input.observations.tally import count
from ..._parts.protocol import Fitted
from ..._report.page import words
from ..._report.page.contents import FitTests, Picture
from ..._report.page.pictures import picture
from ..._report.plots import curve_plots, data_plots, plot_groups, probability_plots, residual_plots
from ..._report.questions import Questions, Record
from ..._report.text.estimate_tables import covariates_label
from .answers import USUAL_QUANTILES

# A test refits hundreds of samples, and finds the nonparametric estimate of each.
_FULLY_TESTED = 500  # observations, up to which it has the replicates of gof()
_MOST_TESTED = 2000  # observations, beyond which it is of a random sample of them
_MOST_BINS = 100  # the rows of a frequency table, which is simulated as counts at any size
_REPS, _FEWER_REPS = 499, 199
_MOST_CONDITIONS = 3  # More lines would crowd the data.
_FARTHEST = 3.0  # in lengths of the data's range: how far plain axes go to reach an answer


def _obstacle(fitted: Fitted) -> str | None:
    if fitted.data.shards is None:
        return "the data were removed from this fit"
    if not isinstance(fitted.data.shards, InMemory):
        return "the rows of a Dask DataFrame are not in memory"
    if fitted.data.tally.kinds[RIGHT] == fitted.results.nobs:
        return "nothing failed, so the data say nothing of the distribution's shape"
    return None


def _conditions(fitted: Fitted, records: list[Record]) -> list[tuple[str, Predictors]]:
    """The covariates of answers that are extrapolations, such as the conditions of use."""
    if fitted.data.extras or not any(x.get("extrapolated") for x in records):
        return []
    rows = FittedRows.of(fitted.data)
    asked = (x["where"] for x in records if x.get("extrapolated"))
    wheres = {covariates_label(x): x for x in asked if set(rows.columns) == set(x)}
    found = [(label, fitted.fit.predictors(rows.at(x, 1))) for label, x in wheres.items()]
    return found[:_MOST_CONDITIONS]


def pictures(fitted: Fitted, questions: Questions, records: list[Record]) -> list[Picture]:
    why = _obstacle(fitted)
    if why is not None:
        return [Picture(f"The data are not plotted against the fit, because {why}.", None)]
    # A method that is slow at many points gives way to the plots' own default.
    named = questions.options.get("method")
    is_slow = named == "adjusted" or (fitted.traits.has_dependent_rows and named == "calibrated")
    request = for_other_limits(questions.options, None if is_slow else named)
    request = replace(request, side="two-sided")  # a misfit may lie either way
    p, t = (np.asarray(x, dtype=float).ravel() for x in (questions.quantiles, questions.cdf))
    p = p[:0] if questions.susceptible else p  # the plots are of the whole population
    is_our_choice = questions.quantiles is USUAL_QUANTILES

    if fitted.traits.has_steps:
        return [_steps(fitted, named, request.alpha)]
    # Profiles along a term that runs away take seconds for each curve.
    limits = None if fitted.combined.free.size and request.method is None else request

    conditions, are_lives = _conditions(fitted, records), fitted.traits.are_lives

    def draw(paper: bool, ax: Any) -> None:
        # These plots are about the data, which a far answer would squeeze into a corner.
        reach = probability_plots.NEAR if is_our_choice else np.inf if paper else _FARTHEST
        asked = data_plots.Asked(p, t, reach)
        drawing = data_plots.Drawing(paper, limits, asked=asked, conditions=conditions * paper)
        probability_plots.draw(fitted.analysis, fitted.traits, ax, drawing)
        ax.set_ylabel("Share at or below")

    are_groups = bool(plot_groups.group_labels(fitted.analysis))
    shape = "curve" if are_groups and fitted.traits.is_curved else "line"
    caption = f"Probability plot. Where the family fits, the points follow the {shape}."
    caption += f" Shading shows its {100 * (1 - request.alpha):g}% limits." * bool(
        are_groups and limits
    )
    caption += " A dashed line is at the conditions that were asked about." * bool(conditions)
    caption = " ".join([caption, *fitted.description.of_plot])
    paper = picture("The probability plot", caption, partial(draw, True), are_lives)
    if are_groups:
        caption = "The fitted curve, against an estimate in steps that assumes no family."
        return [paper, picture("The fitted curve", caption, partial(draw, False), are_lives)]
    residuals = picture(
        "The plot of residuals",
        "Residuals. A trend or a funnel is a sign that the model misses something.",
        lambda ax: residual_plots.draw(fitted.analysis, fitted.traits, ax, None, None, request.rng),
    )
    return [paper, residuals]


def _steps(fitted: Fitted, method: str | None, alpha: float) -> Picture:
    request = Request(alpha, method=method if method in pointwise.METHODS else None)
    draw = partial(curve_plots.draw_fit, fitted.analysis, request=request, survival=False)
    caption = f"The fitted curve, with {100 * (1 - alpha):g}% limits."
    if len(plot_groups.group_labels(fitted.analysis)) > 1:
        caption += " A thin line is the estimate from one group alone, which should be near it."
    caption += " The data do not say where the curve rises along a dotted stretch."
    return picture("The fitted curve", caption, draw)


def tests(fitted: Fitted, options: dict[str, Any]) -> FitTests:
    why = _obstacle(fitted)
    tally = fitted.data.tally
    if why is not None:
        return FitTests({}, [f"That is because {why}."])
    if fitted.description.untested:
        return FitTests({}, [fitted.description.untested])
    observations = fitted.data.observations
    notes = []
    rows = observations.rows
    rng = options.get("rng")
    is_table = len(rows) <= _MOST_BINS and (rows.lower < rows.upper).all()
    reps = _REPS if is_table or tally.nobs <= _FULLY_TESTED else _FEWER_REPS
    reps = reps if fitted.fit.basis.suits_any_rows else _FEWER_REPS  # Each is a whole fit.
    is_whole = (observations.times_counted % 1 == 0).all()
    is_testable = is_whole and not (tally.sampled or tally.clustered or tally.studies)
    try:
        with collect() as warnings:
            if is_testable and not is_table and tally.nobs > _MOST_TESTED:
                notes.append(
                    f"The tests are of a random {_MOST_TESTED:,} of the observations, fitted "
                    "anew. All of them might show a smaller misfit."
                )
                part = _sample(observations, rng)
                tally = count(part, fitted.fit.transform.positive)
                data = replace(fitted.data, shards=InMemory([part]), tally=tally)
                fitted = fitted.refit(fitted.maker, data, "nonrobust")
            scheme, executor = options.get("scheme"), options.get("executor")
            table = tests_of_fit(fitted.analysis, None, reps, scheme, rng, executor)
    except ValueError as error:
        sample = f"A random {_MOST_TESTED:,} of the observations could not be tested." * bool(notes)
        is_unknown = isinstance(error, UnknownScheme) and not sample
        limits = "Nor can any limits be adjusted or calibrated, until the scheme is stated."
        return FitTests({}, [sample, words.without_advice(str(error)), limits * is_unknown])
    notes.insert(0, "A small p is evidence against the family. A large one does not prove it.")
    return FitTests(table["pvalue"].to_dict(), [*notes, *map(words.without_advice, warnings)])


def _sample(observations: Observations, rng: Any) -> Observations:
    """A sample, without replacement, of the units that the rows stand for."""
    ends = np.cumsum(observations.times_counted).astype(np.int64)
    units = np.random.default_rng(SEED if rng is None else rng).choice(
        ends[-1], _MOST_TESTED, False
    )
    at, counts = np.unique(np.searchsorted(ends, units, "right"), return_counts=True)
    weights = None if observations.counts is None else counts.astype(float)
    limits = None if observations.limits is None else observations.limits[at]
    rows = replace(observations.rows.take(at), weights=weights)
    return Observations(rows, observations.index[at], weights, limits=limits)
