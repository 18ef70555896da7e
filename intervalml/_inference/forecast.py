"""How many of the units that are still working will fail within some horizon.

A unit of age a fails within h with the chance ``p = 1 - S(a + h) / S(a)``, and the estimate is the
sum of those chances. The limits are quantiles of the count's predictive distribution: each draw of
theta gives every unit a chance, and a count is drawn from those (Tian and others, 2022). So they
allow both for the error of the fit and for chance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.distributions.probabilities import split
from .._core.distributions.protocol import Distribution
from .._core.rows import Rows
from .._errors import SeparationWarning, name_rows, warn
from .._input.observations.checked import Observations
from .._input.observations.patterns import patterns
from .._progress import progress
from . import new_values, random_effects
from .analysis import Analysis, Combined
from .limits import exact
from .limits.request import Request
from .quantities import catalogue
from .simulation import replicates

METHODS = "bootstrap", "wald", "exact"
_REPS, _REPS_WITH_GROUPS = (
    2048,
    512,
)  # Each draw of random effects takes an integral for each group.
# With so many failures for each parameter, the estimate is normal and resampling adds nothing. Up
# to so many rows, it is quick enough to do anyway.
_MANY_FAILURES, _FEW_ROWS = 200, 2000
_MOST_KINDS = 1000  # Units of more kinds than this are pooled with their nearest neighbours.
_COUNTS = (
    2_000_000  # About so many binomial counts are drawn for a horizon, or one for each chance.
)
_MOST_REPEATS = 32  # More counts than this for one draw of theta would not move a limit.
_CELLS = 200_000  # So many chances are worked out at once.


class Forecast(NamedTuple):
    estimates: Array
    limits: Array  # horizons x 2, as whole numbers
    method: str
    notes: dict[str, Any]


@dataclass(frozen=True)
class _AtRisk:
    """The right-censored rows. Those that are alike are one, with their total count."""

    analysis: Analysis
    positions: Array  # among the observations
    counts: Array
    until: Array

    @classmethod
    def of(cls, analysis: Analysis, until: Array) -> _AtRisk:
        observations = analysis.data.observations
        rows, counts = observations.rows, observations.times_counted
        at = np.flatnonzero((rows.upper == np.inf) & (counts > 0))
        if not len(at):
            return cls(analysis, at, counts[at].astype(np.int64), until[at])
        own = rows.take(at)
        codes, first = patterns(*own.seen_bounds(), until[at], own.groups, *own.covariates)
        totals = np.bincount(codes, counts[at]).astype(np.int64)
        return cls(analysis, at[first], totals, until[at[first]])

    @cached_property
    def rows(self) -> Rows:
        return self.analysis.data.observations.rows.take(self.positions)

    def take(self, at: Array) -> _AtRisk:
        return _AtRisk(self.analysis, self.positions[at], self.counts[at], self.until[at])

    def chances(self, distribution: Distribution, horizon: float) -> Array:
        """Each unit's chance. One that is truncated above is known to fail by then."""
        fit = self.analysis.fit
        age, last = self.rows.seen_bounds()
        age = np.maximum(age, fit.transform.floor)
        end = np.clip(np.minimum(age + horizon, self.until), age, last)
        end = catalogue.short_of_never(fit.predictors(self.rows.covariates), end)
        fails, outlives = (split(distribution, *ends)[1] for ends in ((age, end), (end, last)))
        # If S(a) has underflowed even in logs, the failure is at once.
        found = np.where(
            fails == outlives, np.where(fails > -np.inf, 0.5, 1), 1 / (1 + np.exp(outlives - fails))
        )
        return np.where(end > age, found, 0)

    def expected(self, horizon: float) -> Array:
        """Each unit's chance at the estimate, averaged over what its group says of its effects."""
        fit = self.analysis.fit
        if self.rows.groups is None:
            return self.chances(fit.limiting(fit.predictors(self.rows.covariates)), horizon)
        rows = self.analysis.data.observations.rows
        found = np.zeros(len(self.positions))
        effects = fit.part("effects")
        mixtures = effects.mixtures(fit.likelihood_of(rows), fit.solution.theta, self.positions)
        for positions, shifts, shares in mixtures:
            at = self.positions.searchsorted(positions)
            own = self.take(at)
            given = random_effects.shifted(fit, own.rows, shifts)
            np.add.at(found, at, shares * own.chances(given, horizon))
        return found

    def pooled(self, chances: Array) -> tuple[_AtRisk, Array]:
        """At most `_MOST_KINDS` kinds of unit, and a factor of each one's chance.

        Each kind stands for a run of units with like chances. Its factor gives the run the same
        expected count as it had, so that only the response to theta is approximate.
        """
        if len(chances) <= _MOST_KINDS:
            return self, np.ones(len(chances))
        order = chances.argsort(kind="stable")
        counts, expected = self.counts[order], (self.counts * chances)[order]
        # Half of the kinds are spread evenly over the units, and half over the expected failures.
        shares = counts.cumsum() / counts.sum() + expected.cumsum() / (expected.sum() or 1)
        starts = np.flatnonzero(np.diff(np.floor(shares * _MOST_KINDS / 2), prepend=-1))
        middles = order[(starts + np.r_[starts[1:], len(order)] - 1) // 2]
        totals = np.add.reduceat(counts, starts)
        factors = np.add.reduceat(expected, starts) / (totals * chances[middles])
        return replace(self.take(middles), counts=totals), np.where(
            np.isfinite(factors), factors, 1
        )


def _check(analysis: Analysis) -> None:
    observations, tally = analysis.data.observations, analysis.data.tally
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


def _warn_of_runaways(units: _AtRisk) -> None:
    loose = ~units.analysis.fit.is_settled(units.rows)
    if loose.any():
        labels = units.analysis.data.observations.index[units.positions[loose]]
        warn(
            f"A term runs to infinity for the units of {name_rows(labels)}, as when nothing of "
            "their kind has failed yet. The forecast takes that to be certain, so its limits are "
            "too narrow. Merge that group with another.",
            SeparationWarning,
        )


def default_method(combined: Combined) -> str:
    if combined.default_method == "exact":  # Nothing has failed, so there is nothing to resample.
        return "exact"
    data = combined.analyses[0].data
    is_normal = data.tally.informative >= _MANY_FAILURES * len(combined.theta)
    return "wald" if is_normal and len(data.observations.rows) > _FEW_ROWS else "bootstrap"


def _thetas(combined: Combined, request: Request, end: int) -> tuple[Array, dict[str, Any]]:
    """Draws of theta for the lower limit of the count (0), or the upper (1)."""
    is_grouped = combined.analyses[0].data.grouping is not None
    reps = request.simulation(_REPS_WITH_GROUPS if is_grouped else _REPS)[1]
    if request.method != "exact":
        return new_values.draws(combined, replace(request, reps=reps))
    shares = (np.arange(reps) + 0.5) / reps
    return exact.thetas_at(combined, request, shares, from_below=end == 1)[:, None], {}


def _drawn(units: _AtRisk, thetas: Array, shifts: Array | None) -> Iterator[Distribution]:
    """The units' distributions under each theta, a batch of thetas at a time."""
    fit = units.analysis.fit
    step = max(1, _CELLS // len(units.positions))
    for some in (slice(start, start + step) for start in range(0, len(thetas), step)):
        if shifts is None:
            yield fit.distributions(units.rows, thetas[some])
        else:
            yield random_effects.shifted(fit, units.rows, shifts[some], thetas[some])


def _shifts(analysis: Analysis, thetas: Array, positions: Array, seed: int) -> Array | None:
    """For each theta, what one draw of the effects, given their groups' rows, adds to some rows."""
    fit, rows = analysis.fit, analysis.data.observations.rows
    if rows.groups is None:
        return None
    likelihood, rng = fit.likelihood_of(rows), np.random.default_rng(seed)
    draw = fit.part("effects").draw_shifts
    return np.array([draw(likelihood, x, rng)[positions] for x in progress(thetas, "Drawing")])


def forecast(analysis: Analysis, horizons: Array, until: Array, request: Request) -> Forecast:
    """``until`` has an age for each observation, which may be infinite."""
    if not (horizons >= 0).all():
        raise ValueError("A horizon is a length of time from now, so it must be 0 or more.")
    combined = Combined([analysis])
    _check(analysis)
    if request.method not in (None, *METHODS):
        raise ValueError(
            f'A forecast\'s method is "bootstrap", "wald" or "exact", not "{request.method}". '
            "Leave it out for the default."
        )
    request = replace(request, method=request.method or default_method(combined))
    units = _AtRisk.of(analysis, until)
    limits = np.tile([0, units.counts.sum()], (len(horizons), 1))
    if not len(units.positions):
        warn("No row is right-censored, so no unit is left to fail. Give survivors an open end.")
        return Forecast(np.zeros(len(horizons)), limits, str(request.method), {})
    if request.method != "exact":
        _warn_of_runaways(units)
    with np.errstate(all="ignore"):
        chances = [units.expected(horizon) for horizon in horizons]
        pools = [units.pooled(each) for each in chances]
        needed = np.unique(np.concatenate([[], *(pool.positions for pool, _ in pools)])).astype(int)
        # The exact method alone has other draws for each limit.
        for ends in (
            [[end] for end in request.roots] if request.method == "exact" else [[*request.roots]]
        ):
            thetas, notes = _thetas(combined, request, ends[0])
            seed = int(replicates.generator(request.rng).integers(2**62))
            shifts = _shifts(analysis, thetas, needed, seed)
            shares = request.simulation(len(thetas))[0][[[*request.roots].index(x) for x in ends]]
            for at in progress(range(len(horizons)), "Forecasting"):
                pool, factors = pools[at]
                own = None if shifts is None else shifts[:, needed.searchsorted(pool.positions)]
                counts = _counts(
                    pool, factors, horizons[at], _drawn(pool, thetas, own), len(thetas), seed
                )
                limits[at, ends] = np.quantile(counts, shares, method="inverted_cdf")
    estimates = np.array([units.counts @ each for each in chances])
    return Forecast(estimates, limits, str(request.method), notes)


def _counts(
    units: _AtRisk,
    factors: Array,
    horizon: float,
    drawn: Iterator[Distribution],
    reps: int,
    seed: int,
) -> Array:
    """Draws of the count. Every horizon has the same seed, so that none depends on the others."""
    rng = np.random.default_rng([seed, 1])
    repeats = min(max(_COUNTS // (reps * len(factors)), 1), _MOST_REPEATS)
    found = []
    for distribution in drawn:
        chances = np.minimum(factors * units.chances(distribution, horizon), 1)
        found += [rng.binomial(units.counts, chances).sum(axis=1) for _ in range(repeats)]
    return np.concatenate(found)
