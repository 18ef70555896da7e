"""The report's checks of the family: plots, and tests that take seconds at any size."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.rows import RIGHT
from ..._core.shards import InMemory
from ..._diagnostics.goodness import tests_of_fit
from ..._errors import collect
from ..._inference.limits.request import for_other_limits
from ..._inference.simulation.choosing import UnknownScheme
from ..._inference.simulation.replicates import SEED
from ..._input.observations.checked import Observations
from ..._input.observations.tally import count
from ..._report.page import words
from ..._report.page.contents import FitTests, Picture
from ..._report.page.pictures import picture
from ..._report.plots import probability_plots, residual_plots
from ..results_parts.estimates import EstimatingResults
from ..wanted import Wanted
from .answers import _USUAL_QUANTILES

# A test refits hundreds of samples, and finds the nonparametric estimate of each.
_FULLY_TESTED = 500  # observations, up to which it has the replicates of gof()
_MOST_TESTED = 2000  # observations, beyond which it is of a random sample of them
_MOST_BINS = 100  # the rows of a frequency table, which is simulated as counts at any size
_REPS, _FEWER_REPS = 499, 199
_FARTHEST = 3.0  # in lengths of the data's range: how far plain axes go to reach an answer


def _obstacle(res: EstimatingResults) -> str | None:
    if res._data.shards is None:
        return "the data were removed from this fit"
    if not isinstance(res._data.shards, InMemory):
        return "the rows of a Dask DataFrame are not in memory"
    if res._data.tally.kinds[RIGHT] == res.nobs:
        return "nothing failed, so the data say nothing of the distribution's shape"
    return None


def pictures(res: EstimatingResults, wanted: Wanted) -> list[Picture]:
    why = _obstacle(res)
    if why is not None:
        return [Picture(f"The data are not plotted against the fit, because {why}.", None)]
    # The plots' own default is quick at many points, which some methods are not.
    named = wanted.options.get("method")
    has_effects = res._data.grouping is not None
    is_slow = named == "adjusted" or (has_effects and named == "calibrated")
    request = for_other_limits(wanted.options, None if is_slow else named)
    request = replace(request, side="two-sided")  # a misfit may lie either way
    p, t = (np.asarray(x, dtype=float).ravel() for x in (wanted.quantiles, wanted.cdf))
    has_cure = bool(res._data.names.exog_cure)
    p = p[:0] if wanted.susceptible else p  # the plots are of the whole population
    is_our_choice = wanted.quantiles is _USUAL_QUANTILES

    # Profiles along a term that runs away take seconds for each curve.
    limits = None if res._combined.free.size and request.method is None else request

    def draw(paper: bool, ax: Any) -> None:
        # These plots are about the data, which a far answer would squeeze into a corner.
        reach = probability_plots.NEAR if is_our_choice else np.inf if paper else _FARTHEST
        asked = probability_plots.Asked(p, t, reach)
        probability_plots.draw(res._analysis, ax, paper, limits, asked=asked)
        ax.set_ylabel("Share at or below")
        ax.legend(loc="best", fontsize="small")  # on a small figure, a fixed corner hides points

    are_groups = bool(probability_plots.group_labels(res._analysis))
    is_bent = are_groups and (has_cure or not res.model._has_scale)
    shape = "curve" if is_bent else "line"
    caption = f"Probability plot. Where the family fits, the points follow the {shape}."
    caption += f" Shading shows its {100 * (1 - request.alpha):g}% limits." * bool(
        are_groups and limits
    )
    caption += " It is of all groups together, so one unusual group can bend it." * has_effects
    paper = picture("The probability plot", caption, partial(draw, True))
    if are_groups:
        caption = "The fitted curve, against an estimate in steps that assumes no family."
        return [paper, picture("The fitted curve", caption, partial(draw, False))]
    residuals = picture(
        "The plot of residuals",
        "Residuals. A trend or a funnel is a sign that the model misses something.",
        lambda ax: residual_plots.draw(res._analysis, ax, None, None, request.rng),
    )
    return [paper, residuals]


def tests(res: EstimatingResults, options: dict[str, Any]) -> FitTests:
    why, tally = _obstacle(res), res._data.tally
    if why is not None:
        return FitTests({}, [f"That is because {why}."])
    if res._data.grouping is not None:
        why = "the tests need independent values, and those of one group are not"
        return FitTests({}, [f"That is because {why}. Judge it by the plots and other families."])
    observations, notes = res._data.observations, []
    rows, rng = observations.rows, options.get("rng")
    is_table = len(rows) <= _MOST_BINS and (rows.lower < rows.upper).all()
    reps = _REPS if is_table or tally.nobs <= _FULLY_TESTED else _FEWER_REPS
    is_whole = (observations.times_counted % 1 == 0).all()
    is_testable = is_whole and not (tally.sampled or tally.clustered or tally.studies)
    try:
        with collect() as doubts:
            if is_testable and not is_table and tally.nobs > _MOST_TESTED:
                notes.append(
                    f"The tests are of a random {_MOST_TESTED:,} of the observations, fitted "
                    "anew. All of them might show a smaller misfit."
                )
                part = _sample(observations, rng)
                tally = count(part, res._fit.transform.positive)
                res = res.model._with(
                    replace(res._data, shards=InMemory([part]), tally=tally), None
                ).fit()
            scheme, executor = options.get("scheme"), options.get("executor")
            table = tests_of_fit(res._analysis, None, reps, scheme, rng, executor)
    except ValueError as error:
        sample = f"A random {_MOST_TESTED:,} of the observations could not be tested." * bool(notes)
        is_unknown = isinstance(error, UnknownScheme) and not sample
        limits = "Nor can any limits be adjusted or calibrated, until the scheme is stated."
        return FitTests({}, [sample, words.without_advice(str(error)), limits * is_unknown])
    notes.insert(0, "A small p is evidence against the family. A large one does not prove it.")
    return FitTests(table["pvalue"].to_dict(), [*notes, *map(words.without_advice, doubts)])


def _sample(observations: Observations, rng: Any) -> Observations:
    """Of the units that the rows stand for, without replacement."""
    ends = np.cumsum(observations.times_counted).astype(np.int64)
    units = np.random.default_rng(SEED if rng is None else rng).choice(
        ends[-1], _MOST_TESTED, False
    )
    at, counts = np.unique(np.searchsorted(ends, units, "right"), return_counts=True)
    weights = None if observations.counts is None else counts.astype(float)
    limits = None if observations.limits is None else observations.limits[at]
    rows = replace(observations.rows.take(at), weights=weights)
    return Observations(rows, observations.index[at], weights, limits=limits)
