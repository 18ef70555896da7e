"""The distribution of the signed likelihood root, by simulation from the fit.

An interval is only ever given for a sample that has a maximum, so it is calibrated over the
simulated samples that have one. The others are counted.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .. import _parallel
from .._core.laws import Array
from .._core.newton import maximize
from .._errors import warn
from . import replicates, simulation
from .fit import Fit
from .held import Held
from .replicates import MAXITER, Batch
from .request import Request
from .simulation import Simulator
from .subject import Subject
from .targets import Targets


def calibrate(
    subject: Subject, targets: Targets, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """For each target, the roots that cut off the wanted shares of the simulated roots."""
    sources, stated = subject.sources, request.scheme
    if stated is None or isinstance(stated, dict):
        stated = [stated] * len(sources)
    elif len(sources) == 1:
        stated = [stated]
    simulators = [
        simulation.simulator(x.fit, x.data.sample, scheme)
        for x, scheme in zip(sources, stated, strict=True)
    ]
    cheap = len(sources) == 1 and 0 < sources[0].data.tally.studies <= 10
    shares, reps = request.simulation(8192 if cheap else 2048)
    work = replicates.batches(reps, sum(each.size for each in simulators), request.rng)
    task = partial(_roots, [x.fit for x in sources], simulators, targets, which)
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


def check_enough(fitted: int, reps: int) -> None:
    if not fitted:
        raise ValueError("No simulated sample has a maximum. Check the scheme, or fix the scale.")
    if fitted < 0.8 * reps:
        warn(
            f"{reps - fitted} of {reps} simulated samples have no maximum, and the result is for "
            "those that do. The data say very little about this model."
        )


def _roots(
    fits: list[Fit], simulators: list[Simulator], targets: Targets, which: Array, batch: Batch
) -> Array:
    """The root at each target's true value, in each replicate that has a maximum."""
    with np.errstate(all="ignore"):
        surface, best, none = replicates.refit(fits, batch.draw(simulators), batch.size)
        theta, members = np.concatenate([x.solution.theta for x in fits]), np.flatnonzero(~none)
        truth, roots = np.tile(theta, (len(members), 1)), np.empty((len(which), len(members)))
        for row, target in zip(roots, which, strict=True) if len(members) else ():
            every = np.full((batch.size, 1), target)
            level = targets.value(theta[None], every[0])
            held = Held(surface, targets, every, np.broadcast_to(level, every.shape))
            top = maximize(held, truth, MAXITER, replicates.tolerance(fits, 1e-7), members=members)
            side = np.sign(level - targets.value(best.theta[members], every[members, 0]))
            row[:] = side * np.sqrt(2 * np.maximum(best.value[members] - top.value, 0))
    return roots
