"""Draws of the units' chances, which stand for the error of the fit.

The default takes them from the profile likelihood of the expected count m. Its signed root r is
standard normal, so the m at a normal r is a draw from m's confidence distribution (Schweder and
Hjort, 2016). Each unit's cumulative hazard is then multiplied by the factor that gives that m. The
other methods draw theta itself.

Each function gives batches of draws x kinds of unit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._errors import warn
from ..._progress import progress
from .. import new_values, random_effects
from ..analysis import Combined
from ..limits import exact
from ..limits.profiler import Profiler
from ..limits.request import Request
from ..quantities.contrasts import Total, contrast
from .at_risk import EXTREME, Pool

_CELLS = 200_000  # So many chances are worked out at once.
# The profile is found at these shares of the farthest root, on each side, and interpolated between.
_SHARES = np.array([0.2, 0.42, 0.68, 1.0])
_BEYOND = 1.5  # The farthest root is so far past the critical value. Draws beyond it move no limit.
_LOG_FACTORS = np.sinh(np.linspace(-5, 5, 401))  # They take a chance from 0 to 1.


def _batches(size: int, pool: Pool) -> Iterator[slice]:
    step = max(1, _CELLS // len(pool.units))
    return (slice(start, start + step) for start in range(0, size, step))


def by_profile(combined: Combined, pool: Pool, request: Request, reps: int) -> Iterator[Array]:
    shares = pool.units.counts / pool.units.counts.sum()
    every = np.arange(len(shares))[None]
    # The odds are a ratio of two sums, since 1 less the first would lose its digits near 1.
    failing = Total(pool.units.quantities(fails=True), every, shares * pool.factors)
    rest = 1 - pool.chances / pool.factors
    factors = np.where(rest > 0, (1 - pool.chances) / rest, 1)
    working = Total(pool.units.quantities(fails=False), every, shares * factors)
    odds = contrast(failing, working, len(combined.theta), ratio=True)
    roots = _SHARES * (max(map(abs, request.roots.values())) + _BEYOND)
    roots = np.r_[-roots[::-1], roots]
    logits = Profiler.of(combined).limits(odds, np.zeros(len(roots), int), roots, quiet=True)
    if np.isnan(logits).any():  # The end of the range stands for such a point.
        warn("Part of a profile was not found, so the limits may be too wide.", ConvergenceWarning)
    logits = np.where(np.isnan(logits), roots * np.inf, logits)
    logits = np.insert(logits, len(_SHARES), special.logit(min(shares @ pool.chances, 1)))
    logits = np.sort(np.clip(logits, -EXTREME, EXTREME))
    curve = interpolate.PchipInterpolator(np.insert(roots, len(_SHARES), 0), logits)
    drawn = curve(np.clip(special.ndtri((np.arange(reps) + 0.5) / reps), roots[0], roots[-1]))

    hazards = -np.log1p(-np.clip(pool.chances, *special.expit([-EXTREME, EXTREME])))

    def chances(log_factors: Array) -> Array:
        return -np.expm1(-np.exp(log_factors)[:, None] * hazards)

    reached = special.logit(np.clip(chances(_LOG_FACTORS) @ shares, 1e-300, 1 - 1e-15))
    log_factors = np.interp(drawn, reached, _LOG_FACTORS)
    return (chances(log_factors[some]) for some in _batches(reps, pool))


class Draws(NamedTuple):
    thetas: Array
    shifts: Array | None  # draws x some rows: what random effects add, given their groups' data
    positions: Array  # of those rows, in rising order
    notes: dict[str, Any]

    def chances(self, pool: Pool) -> Iterator[Array]:
        units, fit = pool.units, pool.units.analysis.fit
        for some in _batches(len(self.thetas), pool):
            if self.shifts is None:
                drawn = fit.distributions(units.rows, self.thetas[some])
            else:
                shifts = self.shifts[some, self.positions.searchsorted(units.positions)]
                drawn = random_effects.shifted(fit, units.rows, shifts, self.thetas[some])
            yield np.minimum(pool.factors * units.chances(drawn), 1)


def draw(
    combined: Combined, request: Request, reps: int, positions: Array, end: int, seed: int
) -> Draws:
    """For the count's lower limit (0) or its upper (1), which only the exact method tells apart."""
    if request.method == "exact":
        shares = (np.arange(reps) + 0.5) / reps
        thetas = exact.thetas_at(combined, request, shares, from_below=end == 1)
        return Draws(thetas[:, None], None, positions, {})
    thetas, notes = new_values.draws(combined, replace(request, reps=reps))
    fit, data, *_ = combined.analyses[0]
    if data.grouping is None:
        return Draws(thetas, None, positions, notes)
    likelihood, rng = fit.likelihood_of(data.observations.rows), np.random.default_rng(seed)
    effects = fit.part("effects")
    shifts = [
        effects.draw_shifts(likelihood, x, rng)[positions] for x in progress(thetas, "Drawing")
    ]
    return Draws(thetas, np.array(shifts), positions, notes)
