"""Limits for values that are yet to be seen: tolerance and prediction intervals.

An interval runs between the fitted quantiles that have the normal scores -z and z. Let m be the
probability that the true distribution puts outside it, which is random because the fit is. Then z
is calibrated, over draws of the estimate, so that::

    tolerance interval     P(m <= 1 - coverage) = 1 - alpha
    prediction interval    E[(1 - m) ** k]      = 1 - alpha, for k new values

The methods that make no draws bound each side separately, by a confidence limit of a quantile.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from .. import _parallel
from .._core.arrays import Array
from .._core.distributions.probabilities import at_score, log_tails
from .._core.distributions.protocol import Distribution, Predictors, at_theta
from .._errors import warn
from .._input.model_data import ModelData
from .._progress import progress
from .analysis import Combined
from .fit import Fit
from .limits import bootstrap, exact
from .limits.calibrated import check_enough
from .limits.estimates import Estimates, estimate
from .limits.request import Request
from .quantities import catalogue
from .random_effects import WithModes
from .simulation import replicates
from .simulation.simulators import Simulator, simulator

_REPS = 4096  # a 95% tolerance factor of 8 normal values then errs by about 1%
_LARGE = 400  # observations. No larger sample has a greater error of simulation than one of these
_FEWEST_REPS = 512  # the confidence of a 95% interval then errs by about 1%
_IN_THE_TAIL = 25  # so many samples at least fall among the share alpha
_DRAWN = ("calibrated", "bootstrap", "wald", "wald-linear")  # methods that make draws of theta
_WIDEST = 1e4  # a normal score beyond this means that the interval is unbounded

Limits = Estimates  # whose table has only the lower and the upper limit
# Takes the probability m that an interval leaves out under each draw. The result is positive if the
# interval is too narrow for its confidence, and negative if it is too wide.
Shortfall = Callable[[Array], float]


def default_method(combined: Combined) -> str:
    if combined.robust:
        warn(
            "With sandwich errors the sample cannot be simulated, so these limits are Wald's. "
            f"Pass {combined.robust_methods} to choose."
        )
    usual = combined.default_method
    can_simulate = combined.analyses[0].can_simulate and not isinstance(combined, WithModes)
    return "calibrated" if usual == "profile" and can_simulate else usual


def tolerance(combined: Combined, rows: Predictors, coverage: float, request: Request) -> Limits:
    def bound(rows: Predictors, one_side: Request, sides: int) -> Limits:
        outside = (1 - coverage) / sides
        p = outside if one_side.side == "lower" else 1 - outside
        found = estimate(combined, catalogue.quantile(rows, np.array([p])), one_side)
        return found._replace(table=found.table[:, 2:])

    def shortfall(left_out: Array) -> float:
        return float(np.quantile(left_out, 1 - request.alpha, method="hazen")) - (1 - coverage)

    if request.side == "two-sided" and request.method in _DRAWN:
        return _by_draws(combined, rows, request, shortfall, bound)
    return _from_one_sided(rows, request, bound)


def prediction(combined: Combined, rows: Predictors, k: int, request: Request) -> Limits:
    def shortfall(left_out: Array, alpha: float) -> float:
        return float(-np.expm1(k * np.log1p(-left_out)).mean()) - alpha

    def bound(rows: Predictors, one_side: Request, _: int) -> Limits:
        if one_side.method == "exact":
            return _exact_bound(combined, rows, one_side, partial(shortfall, alpha=one_side.alpha))
        return _likelihood_bound(combined, rows, k, one_side)

    if request.method not in _DRAWN:
        return _from_one_sided(rows, request, bound)
    # The interval for one new value has equal tails, so each end is calibrated at alpha / 2.
    equal_tails = request.side == "two-sided" and k == 1
    risk = partial(shortfall, alpha=request.alpha / (1 + equal_tails))
    return _by_draws(combined, rows, request, risk, bound, equal_tails)


# Gives the limit on one side. The integer is the number of sides that the interval has.
Bound = Callable[[Predictors, Request, int], Limits]


def _from_one_sided(rows: Predictors, request: Request, bound: Bound) -> Limits:
    """An interval from one-sided bounds. Two sides take alpha / 2 each."""
    if request.side != "two-sided":
        return bound(rows, request, 1)
    lower, upper = (
        bound(rows, replace(request, alpha=request.alpha / 2, side=side), 2)
        for side in ("lower", "upper")
    )
    table = np.column_stack([lower.table[:, 0], upper.table[:, 1]])
    by_profile = np.column_stack([lower.stand_ins()[:, 0], upper.stand_ins()[:, 1]])
    return Limits(table, lower.method, {}, by_profile)


def _no_limits(rows: Predictors) -> Array:
    return np.tile([rows.transform.floor, np.inf], (len(rows), 1))


def _by_draws(
    combined: Combined,
    rows: Predictors,
    request: Request,
    shortfall: Shortfall,
    bound: Bound,
    equal_tails: bool = False,
) -> Limits:
    """Calibrate z, with the fit as the truth and the draws as its estimates.

    With ``equal_tails``, each end has a z of its own.
    """
    found = _no_limits(rows)
    runs_away = (combined.runaway.predictor_drifts(rows.linear_predictors) != 0).any(axis=1)
    by_profile = np.column_stack([runs_away & (not combined.robust)] * 2)
    if by_profile.any():
        warn("A row whose estimate is not finite, or whose cured share is 0, has profile limits.")
        profile = Request(request.alpha, request.side, "profile")
        found[runs_away] = _from_one_sided(
            rows.take(np.flatnonzero(runs_away)), profile, bound
        ).table
    if runs_away.all():
        return Limits(found, str(request.method), {}, by_profile)
    thetas, notes = draws(combined, request)
    with np.errstate(all="ignore"):
        for at in progress(np.flatnonzero(~runs_away).tolist(), "Calibrating"):
            row = rows.take(np.array([at]))
            fitted = at_theta(row, combined.theta)
            drawn = at_theta(row, thetas)
            for ends in [[end] for end in request.roots] if equal_tails else [list(request.roots)]:
                z = _calibrated_z(drawn, fitted, ends, shortfall)
                found[at, ends] = [_end(fitted, end, z)[0] for end in ends]
    return Limits(found, str(request.method), notes, by_profile)


def _end(estimated: Distribution, end: int, z: float) -> Array:
    """The lower (0) or the upper (1) end of the interval."""
    return at_score(estimated, np.full(1, z if end else -z))


def _calibrated_z(
    estimated: Distribution, true: Distribution, ends: list[int], shortfall: Shortfall
) -> float:
    """The z at which the shortfall is 0. One of the distributions has a row for each draw."""

    def short(z: float) -> float:
        left_out = sum(np.exp(log_tails(true, _end(estimated, end, z))[end]) for end in ends)
        return shortfall(np.minimum(left_out, 1))

    low, high = -1.0, 4.0
    if np.isnan(short(high)):  # a row with a missing covariate
        return np.nan
    while short(high) > 0:
        if high > _WIDEST:
            return np.inf
        low, high = high, 2 * high
    while short(low) < 0:
        if low < -_WIDEST:
            return -np.inf
        low, high = 2 * low, low
    return float(optimize.brentq(short, low, high, xtol=1e-9))


def draws(combined: Combined, request: Request) -> tuple[Array, dict[str, Any]]:
    """Estimates of theta from other samples like this one."""
    combined.check_method(request.method)
    fit, data, *_ = combined.analyses[0]
    reps = request.simulation(_usual_reps(data, request))[1]
    if request.method == "bootstrap":
        return bootstrap.resample(combined, reps, request.rng, request.executor)
    if request.method != "calibrated":  # Wald: Sobol points of the normal approximation
        engine = qmc.Sobol(len(combined.theta), seed=replicates.generator(request.rng))
        points = special.ndtri(engine.random_base2((reps - 1).bit_length()) + 2.0**-31)
        variances, axes = np.linalg.eigh(combined.covariance)
        return combined.theta + points * np.sqrt(np.maximum(variances, 0)) @ axes.T, {}
    combined.need_likelihood_ratio()
    source = simulator(fit, data.observations, request.scheme)
    work = replicates.batches(reps, source.size, request.rng)
    task = partial(_refitted, fit, combined.restarts, source)
    thetas = np.vstack(_parallel.run(task, work, request.executor, "Simulating"))
    check_enough(len(thetas), reps)
    return thetas, {"scheme": source.name, "reps": reps, "no_maximum": reps - len(thetas)}


def _usual_reps(data: ModelData, request: Request) -> int:
    """The error that a simulation leaves in a limit falls as the root of reps times the sample.

    So a large sample needs fewer, unless its rows depend on their group or their level.
    """
    if request.method != "calibrated" or data.grouping is not None or data.large_factors:
        return _REPS
    enough = _REPS * _LARGE / max(data.tally.informative, 1)
    return int(min(max(enough, _IN_THE_TAIL / request.alpha, _FEWEST_REPS), _REPS))


def _refitted(fit: Fit, restarts: Array, source: Simulator, batch: replicates.Batch) -> Array:
    with np.errstate(all="ignore"):
        found = replicates.refit([fit], batch.draw([source]), batch.size, restarts)
    return found.best.theta[~found.none]


def _exact_bound(
    combined: Combined, rows: Predictors, request: Request, shortfall: Shortfall
) -> Limits:
    """A prediction bound that averages the risk over the chi-square confidence distribution."""
    found = _no_limits(rows)
    (end,) = request.roots
    confidences = (np.arange(16 * _REPS) + 0.5) / (16 * _REPS)
    with np.errstate(all="ignore"):
        thetas = exact.thetas_at(combined, request, confidences, from_below=end == 0)[:, None]
        for at in range(len(rows) * np.isfinite(thetas).all()):
            row = rows.take(np.array([at]))
            fitted = at_theta(row, exact.reference(combined, request))
            z = _calibrated_z(fitted, at_theta(row, thetas), [end], shortfall)
            found[at, end] = _end(fitted, end, z)[0]
    return Limits(found, "exact", {})


def _likelihood_bound(combined: Combined, rows: Predictors, k: int, request: Request) -> Limits:
    """A prediction bound: the most extreme limit of a quantile for which ``r^2 + z^2 = c^2``.

    Here r is the signed likelihood root of that limit, z is the normal score of the most extreme of
    the k new values, and c is the critical value. The search is over an angle, whose sine is r / c.
    """
    found = _no_limits(rows)
    ((end, root),) = request.roots.items()
    outward = 1 if end else -1
    stand_ins: dict[float, bool] = {}  # for each limit tried, whether the profile stood in

    def limit(angle: float, row: Predictors) -> float:
        log_p = special.log_ndtr(outward * root * np.cos(angle)) / k
        p = np.exp(log_p) if end else -np.expm1(log_p)
        at_angle = replace(request, alpha=special.ndtr(-outward * root * np.sin(angle)))
        quantile = catalogue.quantile(row, np.array([p]))
        each = estimate(combined, quantile, at_angle)
        stand_ins[each.table[0, 2 + end]] = each.stand_ins()[0, end]
        return float(each.table[0, 2 + end])

    for at in progress(range(len(rows)), "Profiling"):
        row = rows.take(np.array([at]))
        found[at, end] = limit(np.pi / 2, row)
        if np.isfinite(found[at, end]):
            with np.errstate(invalid="ignore"):  # At some angles the limit may be infinite.
                extreme = optimize.minimize_scalar(
                    lambda angle, row=row: -outward * np.sign(outward * root) * limit(angle, row),
                    bounds=(0, np.pi / 2),
                    method="bounded",
                    options={"xatol": 1e-2},  # the limit errs to second order in the angle's error
                )
            found[at, end] = -outward * np.sign(outward * root) * extreme.fun
    by_profile = np.array([[stand_ins.get(x, False)] * 2 for x in found[:, end]], bool)
    return Limits(found, str(request.method), {}, by_profile)
