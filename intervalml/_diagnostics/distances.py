"""Distances between a fit and the nonparametric estimate, with p-values by simulation.

Both are taken on the scale of fitted probabilities, where rows with any covariates and truncation
have one uniform distribution.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import _parallel
from .._core.arrays import Array
from .._core.outcomes import Collinear, NoMaximum
from .._core.rows import Rows
from .._errors import warn
from .._inference.fit import Fit
from .._inference.limits.calibrated import check_enough
from .._inference.simulation import guesses, replicates, simulators
from .._input.observations.checked import Observations
from .._input.observations.patterns import patterns
from . import npmle
from .residuals import row_probabilities

NAMES = "kolmogorov-smirnov", "cramer-von-mises"
_DECIMALS = 11  # of a probability, to which its two tails agree
_PRECISION = 1e-6  # of each nonparametric estimate, so distances that differ by less are tied
_ESTIMATE_COST = 2000  # rows that take about as long to simulate and fit as one such estimate
_NOTABLE_TIE = 0.75  # times root n: so many tied values alone give half a critical distance


def _distances(fit: Fit, rows: Rows, thetas: Array) -> Array:
    """Replicates x the two distances, for ``thetas`` of replicates x parameters.

    The estimate is compared only where it is unique: its gap from the fit is a line between knots.
    """
    below, _, above = row_probabilities(fit.distributions(rows, thetas), rows)
    # Bounds that are one cut must stay equal, whichever tail they were taken from.
    lower, upper = np.exp(below).round(_DECIMALS), -np.expm1(above).round(_DECIMALS)
    upper = np.where(rows.lower == rows.upper, lower, np.maximum(lower, upper))
    weights = np.broadcast_to(1.0 if rows.weights is None else rows.weights, lower.shape)
    found = np.empty((len(thetas), 2))
    for out, low, high, weight in zip(found, lower, upper, weights, strict=True):
        estimate = npmle.estimate(low, high, weight, tolerance=_PRECISION)
        knots = np.r_[0, np.column_stack([estimate.lower, estimate.upper]).ravel(), 1]
        gap = np.r_[0, estimate.cdf].repeat(2) - knots
        squares = gap[:-1] ** 2 + gap[:-1] * gap[1:] + gap[1:] ** 2
        out[:] = np.abs(gap).max(), weight.sum() * (np.diff(knots) * squares).sum() / 3
    return found


def _simulated(
    fit: Fit,
    restarts: Array,
    simulator: simulators.Simulator,
    limits: tuple[Array, Array],
    batch: replicates.Batch,
) -> Array:
    """The distances of those samples of a batch that have a maximum: samples x 2."""
    with np.errstate(all="ignore"):
        (rows,) = batch.draw([simulator])
        if not fit.basis.suits_any_rows:
            found = [_alone(fit, rows.replicate(at), limits) for at in range(batch.size)]
            return np.vstack(found)
        _, best, none = replicates.refit([fit], [rows], batch.size, restarts)
        thetas = np.where(none[:, None], fit.solution.theta, best.theta)
        return _distances(fit, guesses.trimmed(rows, limits), thetas)[~none]


def _alone(fit: Fit, rows: Rows, limits: tuple[Array, Array]) -> Array:
    """As `_simulated`, for one sample that is fitted from the start."""
    try:
        own = fit.refitted(rows)
    except (NoMaximum, Collinear):
        return np.empty((0, 2))
    return _distances(own, guesses.trimmed(rows, limits), own.solution.theta[None])


def _check_ties(rows: Rows) -> None:
    weights = rows.weights_or_ones
    exact = rows.lower == rows.upper
    codes = patterns(rows.lower[exact], rows.exog[exact])[0]
    most = np.bincount(codes, weights[exact]).max(initial=0)
    if most >= 3 and most > _NOTABLE_TIE * np.sqrt(weights.sum()):
        warn(
            f"{most:g} exact values are tied, which no continuous family explains, so the p-values "
            "are too small. If they were rounded, say so with Rounded(y, step)."
        )


def test(
    fit: Fit, observations: Observations, reps: int, scheme: Any, rng: Any, executor: Any
) -> tuple[Array, Array, dict[str, Any]]:
    """The distances, their p-values, and notes on the simulation."""
    simulator = simulators.simulator(fit, observations, scheme)
    _check_ties(observations.rows)
    with np.errstate(all="ignore"):
        limits = guesses.straddled(observations.rows, fit.transform)
        (real,) = _distances(
            fit, guesses.trimmed(observations.rows, limits), fit.solution.theta[None]
        )
    work = replicates.batches(reps, simulator.size + _ESTIMATE_COST, rng)
    task = partial(
        _simulated, fit, fit.restarts(fit.likelihood_of(observations.rows)), simulator, limits
    )
    drawn = np.vstack(_parallel.run(task, work, executor, "Testing"))
    check_enough(len(drawn), reps)
    pvalues = (1 + (drawn >= real - _PRECISION).sum(axis=0)) / (1 + len(drawn))
    return real, pvalues, {"scheme": simulator.name, "reps": reps, "no_maximum": reps - len(drawn)}
