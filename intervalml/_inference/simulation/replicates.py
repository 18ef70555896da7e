"""Replicates in batches: seeding them, and fitting a whole batch at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from ..._core.arrays import Array
from ..._core.likelihoods.joint import join
from ..._core.likelihoods.protocol import Likelihood
from ..._core.rows import Rows
from ..._core.search.newton import TOLERANCE, Optimum, maximise
from ..fit import Fit
from .simulators import Simulator

SEED = 20_190_201  # so that a report gives the same limits each time it is run
MAXITER = 60
_CELLS = 200_000  # rows times replicates in one batch
_FEW_UNIFORMS = 64  # up to so many in a replicate, Sobol's even points give far steadier tails
_ABSOLUTE_GAIN = 1e-5  # of log-likelihood: leaving it unclimbed cannot move a cut visibly
_REFIT = 1e-11  # the loosest relative gain for a replicate's top, from which its roots are measured
_AT_TOP = 1e-7  # a climb that still promises more than this has found no top
_RADIUS = 2.0  # of the first step from a restart. A longer one can land on the plateau again
_CERTAIN = 1e-8  # a log-likelihood this near 0 has made every row certain
_RUN_OFF = 15  # a change in a log scale or a shape, three millionfold, that no real top lies at
_LEVEL = 1e-6  # a curvature, by a step, of a direction in which the likelihood is level
_INVOLVED = 1e-2  # a scale's or shape's share in such a direction that is more than rounding


def generator(rng: Any, repeatable: bool = True) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    return np.random.default_rng(SEED if rng is None and repeatable else rng)


class Batch(NamedTuple):
    """Some replicates. What they hold does not depend on where or when they are made."""

    start: int
    size: int
    seed: int

    @property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.start])

    def draw(self, simulators: Sequence[Simulator]) -> list[Rows]:
        """The replicates of each simulator."""
        rng, ends = self.rng, np.cumsum([each.uniforms for each in simulators])
        if 0 < ends[-1] <= _FEW_UNIFORMS:
            engine = qmc.Sobol(int(ends[-1]), seed=self.seed)
            count = max(1, self.start + self.size - 1).bit_length()
            points = engine.random_base2(count)[self.start : self.start + self.size]
            points += 2.0**-31  # half their spacing, so that none is 0
        else:
            points = uniforms(rng, self.size, ends[-1])
        shares = np.split(points, ends[:-1], axis=1)
        return [each.draw(x, rng)[0] for each, x in zip(simulators, shares, strict=True)]


def uniforms(rng: np.random.Generator, *shape: int) -> Array:
    """Never 0 or 1."""
    return np.maximum(rng.random(shape), 2.0**-54)


def batches(reps: int, n_rows: int, rng: Any) -> list[Batch]:
    """So many replicates of ``n_rows`` each, in batches that share one seed."""
    seed, step = int(generator(rng).integers(2**62)), max(1, _CELLS // n_rows)
    return [Batch(start, min(step, reps - start), seed) for start in range(0, reps, step)]


class Refit(NamedTuple):
    likelihood: Likelihood  # of all the replicates
    best: Optimum  # with a row for each
    none: Array  # whether each has no maximum


def tolerance(fits: Sequence[Fit], loosest: float) -> float:
    """A tolerance is relative, so a vast log-likelihood needs a finer one."""
    size = 1 + sum(abs(fit.solution.loglike) for fit in fits)
    return min(max(_ABSOLUTE_GAIN / size, TOLERANCE), loosest)


def refit(fits: Sequence[Fit], replicates: Sequence[Rows], size: int, restarts: Array) -> Refit:
    """Maximise from the real estimate. Call with NumPy's floating-point warnings off.

    Newton's method cannot leave a plateau, such as that at a cured share of 0. So a replicate that
    ends on one is fitted from each row of ``restarts`` too.
    """
    parts = [x.likelihood_of(rows) for rows, x in zip(replicates, fits, strict=True)]
    likelihood, theta = join(parts), np.concatenate([fit.solution.theta for fit in fits])
    gain = tolerance(fits, _REFIT)
    best = maximise(likelihood, np.tile(theta, (size, 1)), MAXITER, gain)
    none, is_level = _examine(likelihood, best, theta)
    is_level |= likelihood.has_corners and any(fit.solution.free.size for fit in fits)
    at = np.flatnonzero(is_level & ~none)
    if not (len(at) and len(restarts)):
        return Refit(likelihood, best, none)
    for start in restarts:
        again = maximise(likelihood, np.tile(start, (len(at), 1)), MAXITER, gain, _RADIUS, at)
        is_higher = (again.value > best.value[at] + _AT_TOP) & again.within(_AT_TOP)
        for kept, found in zip(best[:-1], again[:-1], strict=True):
            kept[at[is_higher]] = found[is_higher]
    return Refit(likelihood, best, _examine(likelihood, best, theta)[0])


def _examine(likelihood: Likelihood, best: Optimum, theta: Array) -> tuple[Array, Array]:
    """Whether each replicate has no maximum, and whether it is level in some direction."""
    spread = np.isfinite(likelihood.steps.longest)  # the scales and shapes
    none = ~best.within(_AT_TOP) | (np.abs(best.value) < _CERTAIN)
    none |= (np.abs(best.theta - theta)[:, spread] > _RUN_OFF).any(axis=1)
    is_level = np.zeros(len(none), bool)
    if not likelihood.has_corners:
        # A level direction among the coefficients alone is separation, which a fit allows.
        information = -best.hessian
        # The determinant over this is below the least curvature, and is far quicker to find.
        volume = np.trace(information, 0, 1, 2) ** (len(theta) - 1)
        doubtful = ~none & ~(np.linalg.det(information) > _LEVEL * volume)
        curvature, axes = np.linalg.eigh(information[doubtful])
        level = (curvature < _LEVEL)[:, None, :]
        none[doubtful] = (np.abs(axes[:, spread] * level) > _INVOLVED).any(axis=(1, 2))
        is_level[doubtful] = level.any(axis=(1, 2))
    return none, is_level
