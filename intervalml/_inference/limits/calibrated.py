"""The distribution of the signed likelihood root, by simulation from the fit.

An interval is only ever given for a sample that has a maximum, so it is calibrated over the
simulated samples that have one. The others are counted.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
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
from .constrained import Constrained
from .profiler import Profiler
from .request import Request


def calibrate(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """For each quantity, the roots that cut off the wanted shares of the simulated roots."""
    analyses = combined.analyses
    simulators = [
        simulator(x.fit, x.data.observations, scheme)
        for x, scheme in zip(analyses, request.schemes(len(analyses)), strict=True)
    ]
    cheap = len(analyses) == 1 and 0 < analyses[0].data.tally.studies <= 10
    shares, reps = request.simulation(8192 if cheap else 2048)
    work = replicates.batches(reps, sum(each.size for each in simulators), request.rng)
    task = partial(
        _roots, [x.fit for x in analyses], combined.restarts, simulators, quantities, which
    )
    roots = np.hstack(_parallel.run(task, work, request.executor, "Simulating"))
    check_enough(roots.shape[1], reps)
    lost = np.isnan(roots)
    if lost.mean(axis=1).max(initial=0) > 0.005:
        warn(
            f"{lost.sum(axis=1).max()} of {reps} simulated samples could not be profiled. They "
            "count against both limits, which are therefore too wide.",
            ConvergenceWarning,
        )
    cuts = [
        np.quantile(
            np.where(lost, np.sign(share - 0.5) * 1e3, roots), share, axis=1, method="hazen"
        )
        for share in shares
    ]
    name = "; ".join(dict.fromkeys(each.name for each in simulators))
    return np.transpose(cuts), {"scheme": name, "reps": reps, "no_maximum": reps - roots.shape[1]}


def calibrate_at_limits(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """The same for quantities with a boundary, but by simulation from each profile limit.

    From an estimate near the boundary, the root cannot get far on that side, and its simulated
    cut would be far too near. A limit that is an end of the range keeps the usual cut.
    """
    assert quantities.boundary is not None
    (analysis,), notes = combined.analyses, dict[str, Any]()
    profiler = replace(Profiler.of(combined), theta=quantities.boundary.inside)
    cuts = np.tile(list(request.roots.values()), (len(which), 1))
    _, thetas = profiler.points(quantities, which.repeat(cuts.shape[1]), cuts.ravel())
    for (row, end), theta in zip(np.ndindex(*cuts.shape), thetas, strict=True):
        if np.isfinite(theta).all():
            fit = replace(analysis.fit, solution=replace(analysis.fit.solution, theta=theta))
            there = Combined([analysis._replace(fit=fit)])
            found, notes = calibrate(there, quantities, which[[row]], request)
            cuts[row, end] = found[0, end]
    return cuts, notes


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
    """The root at each quantity's true value, in each replicate that has a maximum."""
    with np.errstate(all="ignore"):
        likelihood, best, none = replicates.refit(
            fits, batch.draw(simulators), batch.size, restarts
        )
        theta, members = np.concatenate([x.solution.theta for x in fits]), np.flatnonzero(~none)
        truth, roots = np.tile(theta, (len(members), 1)), np.empty((len(which), len(members)))
        for row, quantity in zip(roots, which, strict=True) if len(members) else ():
            every = np.full((batch.size, 1), quantity)
            level = quantities.value(theta[None], every[0])
            constrained = Constrained(
                likelihood, quantities, every, np.broadcast_to(level, every.shape)
            )
            gain = replicates.tolerance(fits, 1e-7)
            held = maximise(constrained, truth, MAXITER, gain, members=members).value
            if len(restarts) and any(fit.solution.free.size for fit in fits):
                # The truth lies on a plateau, which the replicate's own maximum may have left.
                start = constrained.project(best.theta[members], members)
                other = maximise(constrained, start, MAXITER, gain, members=members)
                held = np.fmax(held, other.value)
            side = np.sign(level - quantities.value(best.theta[members], every[members, 0]))
            row[:] = side * np.sqrt(2 * np.maximum(best.value[members] - held, 0))
    return roots
