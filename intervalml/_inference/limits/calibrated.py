"""Critical values of the signed likelihood root r, by simulation from the fit.

Samples are drawn at the estimate ``theta_hat``, and observed as the data were. In each, with
``l`` its log-likelihood and ``l_p`` its profile, r is taken at the true ``psi = f(theta_hat)``::

    r = sign(psi - the sample's estimate) sqrt(2 (max l - l_p(psi)))

The quantiles of these take the place of the normal critical values in the profiler. An interval is
only ever given for a sample that has a maximum, so it is calibrated over the simulated samples that
have one. The others are counted.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ... import _parallel
from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.search.newton import maximise
from ..._errors import warn
from ..analysis import Combined
from ..fit import Fit
from ..simulation import replicates
from ..simulation.replicates import MAXITER, Batch
from ..simulation.simulators import Simulator, simulator
from .profiler import Profiler
from .profiling.constrained import Constrained
from .request import Request


def calibrate(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """The critical values of r (quantities x limits), and notes on the simulation."""
    roots, notes = _simulated(combined, quantities, which, request)
    probabilities, reps = request.simulation(notes["reps"])
    failed = np.isnan(roots)
    if failed.mean(axis=1).max(initial=0) > 0.005:
        warn(
            f"{failed.sum(axis=1).max()} of {reps} simulated samples could not be profiled. They "
            "count against both limits, which are therefore too wide.",
            ConvergenceWarning,
        )
    # A sample that could not be profiled counts as extreme in whichever tail is wanted.
    critical = [
        np.quantile(np.where(failed, np.sign(p - 0.5) * 1e3, roots), p, axis=1, method="hazen")
        for p in probabilities
    ]
    return np.transpose(critical), notes


def deviates(
    combined: Combined, quantities: Quantities, which: Array, r: Array, request: Request
) -> Array:
    """The normal score of each quantity's r among its simulated ones, in the nearer tail."""
    roots = _simulated(combined, quantities, which, request)[0]
    # As in `calibrate`, a sample that could not be profiled counts in both tails.
    beyond = np.minimum((~(roots < r[:, None])).sum(axis=1), (~(roots > r[:, None])).sum(axis=1))
    return special.ndtri(np.minimum((beyond + 0.5) / roots.shape[1], 0.5))


def _simulated(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """r (quantities x the samples that have a maximum), and notes on the simulation."""
    analyses = combined.analyses
    simulators = [
        simulator(x.fit, x.data.observations, scheme)
        for x, scheme in zip(analyses, request.schemes(len(analyses)), strict=True)
    ]
    is_cheap = len(analyses) == 1 and 0 < analyses[0].data.tally.studies <= 10
    _, reps = request.simulation(8192 if is_cheap else 2048)
    work = replicates.batches(reps, sum(each.size for each in simulators), request.rng)
    task = partial(
        _roots, [x.fit for x in analyses], combined.restarts, simulators, quantities, which
    )
    roots = np.hstack(_parallel.run(task, work, request.executor, "Simulating"))
    check_enough(roots.shape[1], reps)
    name = "; ".join(dict.fromkeys(each.name for each in simulators))
    return roots, {"scheme": name, "reps": reps, "no_maximum": reps - roots.shape[1]}


def calibrate_at_limits(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """The same for quantities with a boundary, but by simulation from each profile limit.

    If the estimate is near the boundary, r cannot get large on that side, so a critical value that
    was simulated from the estimate would be far too small. A limit that is an end of the range
    keeps the normal critical value.
    """
    assert quantities.boundary is not None
    (analysis,) = combined.analyses
    notes: dict[str, Any] = {}
    profiler = replace(Profiler.of(combined), theta=quantities.boundary.inside)
    critical = np.tile(list(request.roots.values()), (len(which), 1))
    _, thetas = profiler.points(quantities, which.repeat(critical.shape[1]), critical.ravel())
    for (row, end), theta in zip(np.ndindex(*critical.shape), thetas, strict=True):
        if np.isfinite(theta).all():
            fit = replace(analysis.fit, solution=replace(analysis.fit.solution, theta=theta))
            there = Combined([analysis._replace(fit=fit)])
            found, notes = calibrate(there, quantities, which[[row]], request)
            critical[row, end] = found[0, end]
    return critical, notes


def check_enough(fitted: int, reps: int) -> None:
    if not fitted:
        raise ValueError("No simulated sample has a maximum. Check the scheme, or fix the scale.")
    if fitted < 0.8 * reps:
        warn(
            f"{reps - fitted} of {reps} simulated samples have no maximum, and the result is for "
            "those that do. The data say very little about this model."
        )


def _roots(
    fits: list[Fit],
    restarts: Array,
    simulators: list[Simulator],
    quantities: Quantities,
    which: Array,
    batch: Batch,
) -> Array:
    """r at each quantity's true value, in each replicate that has a maximum."""
    with np.errstate(all="ignore"):
        likelihood, best, no_maximum = replicates.refit(
            fits, batch.draw(simulators), batch.size, restarts
        )
        theta = np.concatenate([x.solution.theta for x in fits])
        members = np.flatnonzero(~no_maximum)
        truth = np.tile(theta, (len(members), 1))
        roots = np.empty((len(which), len(members)))
        for row, quantity in zip(roots, which, strict=True) if len(members) else ():
            (value,) = quantities.value(theta[None], np.array([quantity]))
            own, number, psi = quantities.pinned(quantity, value)
            every = np.full((batch.size, 1), number)
            constrained = Constrained(likelihood, own, every, np.full(every.shape, psi))
            tolerance = replicates.tolerance(fits, 1e-7)
            profile = maximise(constrained, truth, MAXITER, tolerance, members=members).value
            if len(restarts) and any(fit.solution.free.size for fit in fits):
                # The truth lies on a plateau, which the replicate's own maximum may have left.
                start = constrained.project(best.theta[members], members)
                other = maximise(constrained, start, MAXITER, tolerance, members=members)
                profile = np.fmax(profile, other.value)
            side = np.sign(psi - own.value(best.theta[members], every[members, 0]))
            row[:] = side * np.sqrt(2 * np.maximum(best.value[members] - profile, 0))
    return roots
