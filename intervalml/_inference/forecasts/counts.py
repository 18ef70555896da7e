"""The forecast of a count, and its limits.

The estimate is the sum of the units' chances. The limits are quantiles of the count's predictive
distribution: `chances` draws a chance for every unit, and a count is drawn from those. So they
allow both for the error of the fit and for chance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._errors import SeparationWarning, name_rows, warn
from ..._input.nevada import has_unused_counts
from ..._input.observations.checked import Observations
from ..._progress import progress
from ..analysis import Analysis, Combined
from ..limits.request import Request
from ..simulation import replicates
from . import chances
from .at_risk import AtRisk

_REPS, _REPS_WITH_GROUPS = 2048, 512  # A draw of random effects takes an integral for each group.
# About so many binomial counts are drawn for a horizon, or one for each draw of a chance.
_COUNTS = 2_000_000
_MOST_REPEATS = 32  # More counts than this for one draw of the chances would not move a limit.


class Forecast(NamedTuple):
    estimates: Array
    limits: Array  # horizons x 2, as whole numbers
    method: str
    notes: dict[str, Any]


def _check(analysis: Analysis) -> None:
    observations, tally = analysis.data.observations, analysis.data.tally
    observations.refuse_delays("forecast, as no case's age is known", "Use cdf(t, given=age).")
    if tally.studies:
        raise ValueError("Ranges have no units that are still working. Use cdf(t, given=age).")
    if tally.sampled:
        raise ValueError(
            "With sampling weights, the rows are not the units that may fail. If the weights count "
            "units, pass them as weights=. For the chance of one unit, use cdf(t, given=age)."
        )
    observations.door.refuse(
        (observations.rows.upper == np.inf) & (observations.times_counted % 1 != 0),
        "A forecast counts whole units, but the weight is a fraction",
        "Round the counts, or use cdf(t, given=age) for the chance of one unit.",
    )
    if has_unused_counts(observations):
        warn("The rows are those of a chart, but their counts are not used. Pass weights='count'.")
    if tally.clustered:
        warn(
            "The forecast allows for clusters in the error of the fit, but takes future failures "
            "to be independent, so its limits may be too narrow. A term such as (1 | g) in the "
            "place of cluster() allows for both."
        )
    if _has_episodes(observations):
        warn(
            "Every row that enters late begins where a censored row ends. If those are episodes of "
            "the same units, the forecast counts each unit once for every episode. Use "
            "cdf(t, exog, given=age) on each unit's last row instead."
        )


def _has_episodes(observations: Observations) -> bool:
    rows, counts = observations.rows, observations.times_counted
    entries = rows.window_ends[0]
    is_late, is_censored = (entries > 0) & (counts > 0), (rows.upper == np.inf) & (counts > 0)
    ages, codes = np.unique(np.r_[entries[is_late], rows.lower[is_censored]], return_inverse=True)
    surplus = np.bincount(codes, np.r_[counts[is_late], -counts[is_censored]], len(ages))
    return bool(is_late.any() and (surplus <= 0).all())


def _warn_of_runaways(units: AtRisk) -> None:
    loose = ~units.analysis.fit.is_settled(units.rows)
    if loose.any():
        labels = units.analysis.data.observations.index[units.positions[loose]]
        warn(
            f"A term runs to infinity for the units of {name_rows(labels)}, as when nothing of "
            "their kind has failed yet. The forecast takes that to be certain, so its limits are "
            "too narrow. Merge that group with another.",
            SeparationWarning,
        )


def methods(analysis: Analysis) -> list[str]:
    """The expected count has a profile only if the rows are independent."""
    has_profile = analysis.fit.sandwich is None and analysis.data.grouping is None
    others = ["wald"] if analysis.data.penalised else ["bootstrap", "wald", "exact"]
    return ["profile"] * has_profile + others


def _method(combined: Combined, asked: str | None) -> str:
    offered = methods(combined.analyses[0])
    if asked is None:
        return "exact" if combined.default_method == "exact" else offered[0]  # if nothing failed
    if asked not in offered:
        choices = ", ".join(f'"{name}"' for name in offered)
        raise ValueError(f'The method of this forecast is one of {choices}, and not "{asked}".')
    return asked


def _counts(units: AtRisk, drawn: Iterator[Array], reps: int, seed: int) -> Array:
    """Draws of the count. Every horizon has the same seed, so that none depends on the others."""
    rng = np.random.default_rng([seed, 1])
    repeats = min(max(_COUNTS // (reps * len(units)), 1), _MOST_REPEATS)
    found = [rng.binomial(units.counts, x).sum(axis=1) for x in drawn for _ in range(repeats)]
    return np.concatenate(found)


def forecast(analysis: Analysis, horizons: Array, until: Array, request: Request) -> Forecast:
    """``until`` has an age for each observation, which may be infinite."""
    if not (horizons >= 0).all():
        raise ValueError("A horizon is a length of time from now, so it must be 0 or more.")
    _check(analysis)
    combined = Combined([analysis])
    method = _method(combined, request.method)
    request = replace(request, method=method)
    reps = request.simulation(_REPS if analysis.data.grouping is None else _REPS_WITH_GROUPS)[1]
    every = AtRisk.of(analysis, until)
    estimates = np.zeros(len(horizons))
    limits = np.tile([0, every.counts.sum()], (len(horizons), 1))
    if not len(every):
        warn("No row is right-censored, so no unit is left to fail. Give survivors an open end.")
        return Forecast(estimates, limits, method, {})
    if method in ("bootstrap", "wald"):
        _warn_of_runaways(every)
    seed = int(replicates.generator(request.rng).integers(2**62))
    notes: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        pools = {}
        for at, horizon in enumerate(horizons):
            units = replace(every, horizon=horizon)
            own, is_uncertain = units.expected(), units.is_uncertain
            estimates[at] = units.counts @ own
            limits[at, [*request.roots]] = units.counts[~is_uncertain] @ own[~is_uncertain].round()
            if is_uncertain.any():
                pools[at] = units.take(is_uncertain).pooled(own[is_uncertain])
        positions = np.unique(np.concatenate([[0], *(x.units.positions for x in pools.values())]))
        sides = [[end] for end in request.roots] if method == "exact" else [[*request.roots]]
        for ends in sides if pools else ():
            draws = None
            if method != "profile":
                draws = chances.draw(combined, request, reps, positions, ends[0], seed)
                notes = draws.notes
            for at, pool in progress([*pools.items()], "Forecasting"):
                drawn = (
                    chances.by_profile(combined, pool, request, reps)
                    if draws is None
                    else draws.chances(pool)
                )
                shares = special.ndtr([request.roots[end] for end in ends])
                counts = _counts(pool.units, drawn, reps, seed)
                limits[at, ends] += np.quantile(counts, shares, method="inverted_cdf")
    return Forecast(estimates, limits, method, notes)
