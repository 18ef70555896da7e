"""The distribution of the signed likelihood root, by simulation from the fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.laws import Array
from .._core.likelihood import Likelihood
from .._core.newton import Optimum, maximize
from .._core.rows import Rows
from .._errors import warn
from .._progress import progress
from . import simulation
from .fit import Fit
from .held import Held
from .simulation import Batch, Simulator
from .subject import Joint, Subject, join
from .targets import Targets

_MAXITER = 60


def refit(
    fits: list[Fit], replicates: list[Rows], size: int
) -> tuple[Likelihood | Joint, Optimum, Array]:
    """The replicates' likelihood, its highest points, and which of those are not maxima."""
    parts = [
        Likelihood.of(rows, x.family, x.basis) for rows, x in zip(replicates, fits, strict=True)
    ]
    surface, theta = join(parts), np.concatenate([fit.solution.theta for fit in fits])
    best = maximize(surface, np.tile(theta, (size, 1)), _MAXITER, tolerance=1e-11)
    none = ~best.converged
    if not surface.kinked:
        doubtful = best.converged & ~(
            np.linalg.det(-best.hessian)
            > np.trace(-best.hessian, 0, 1, 2) ** (len(theta) - 1) * 1e-6
        )
        none[doubtful] = np.linalg.eigvalsh(-best.hessian[doubtful])[:, 0] < 1e-6
    return surface, best, none


def calibrate(
    subject: Subject, targets: Targets, which: Array, shares: Array, reps: int, rng: Any
) -> tuple[Array, dict[str, Any]]:
    """For each target, the roots that cut off the given shares of the simulated roots."""
    fits = [source.fit for source in subject.sources]
    simulators = [simulation.order_statistics(x.fit, x.data.sample)[0] for x in subject.sources]
    work = simulation.batches(reps, sum(each.size for each in simulators), rng)
    found = [
        _roots(batch, fits, simulators, targets, which) for batch in progress(work, "Simulating")
    ]
    roots = np.hstack([each for each, _ in found])
    lost = np.isnan(roots)
    if lost.mean(axis=1).max(initial=0) > 0.005:
        warn(
            f"{lost.sum(axis=1).max()} of {reps} simulated samples could not be fitted. They count "
            "against both limits, which are therefore too wide.",
            ConvergenceWarning,
        )
    cuts = [
        np.quantile(
            np.where(lost, np.sign(share - 0.5) * 1e3, roots), share, axis=1, method="hazen"
        )
        for share in shares
    ]
    notes = {
        "scheme": " and ".join(dict.fromkeys(each.name for each in simulators)),
        "reps": reps,
        "no_maximum": sum(count for _, count in found),
    }
    return np.transpose(cuts), notes


def _roots(
    batch: Batch, fits: list[Fit], simulators: list[Simulator], targets: Targets, which: Array
) -> tuple[Array, int]:
    """Each replicate's root at each target's true value, and how many have no maximum.

    Those keep their place: a likelihood ratio needs only the highest value that is approached.
    """
    with np.errstate(all="ignore"):
        surface, best, none = refit(fits, batch.draw(simulators), batch.size)
        theta = np.concatenate([fit.solution.theta for fit in fits])
        truth, roots = np.tile(theta, (batch.size, 1)), np.empty((len(which), batch.size))
        for row, target in zip(roots, which, strict=True):
            every = np.full(batch.size, target)
            level = targets.value(theta[None], every[:1]).repeat(batch.size)
            held = maximize(
                Held(surface, targets, every[:, None], level[:, None]), truth, _MAXITER, 1e-7
            )
            side = np.sign(level - targets.value(best.theta, every))
            row[:] = side * np.sqrt(2 * np.maximum(best.value - held.value, 0))
    return roots, int(none.sum())
