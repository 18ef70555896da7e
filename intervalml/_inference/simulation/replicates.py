"""Replicates in batches: seeding them, and fitting a whole batch at once.

A replicate is one simulated or reweighted sample. A batch has its own random stream, so results do
not depend on which worker runs it. Newton's method fits all its replicates together, from the real
estimate, and marks those that have no maximum.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from ..._core.arrays import Array
from ..._core.compact.algebra import diagonalise
from ..._core.likelihoods.joint import join
from ..._core.likelihoods.protocol import Likelihood
from ..._core.rows import Rows
from ..._core.search.newton import TOLERANCE, Optimum, maximise
from ..fit import Fit
from .simulators import Simulator

SEED = 20_190_201  # so that a report gives the same limits each time it is run
MAXITER = 60
_CELLS = 200_000  # rows times replicates in one batch
_FEW_UNIFORMS = 64  # a replicate of at most so many uniforms uses Sobol points, for steadier tails
_ABSOLUTE_ERROR = 1e-5  # in a log-likelihood, too small to move a critical value visibly
# The loosest relative tolerance of a replicate's maximum. It is strict because the likelihood roots
# are measured from there.
_REFIT = 1e-11
_AT_MAXIMUM = 1e-7  # a point is no maximum if Newton's method predicts a greater increase than this
_RADIUS = 2.0  # of the first step from a restart. A longer one can land on the plateau again
_CERTAIN = 1e-8  # a log-likelihood this near 0 gives every row the probability 1
_RUN_AWAY = 15  # a log scale or shape that moves this far, three millionfold, has run away
_FLAT = 1e-6  # the likelihood is flat in a direction whose curvature, by a step, is below this
_INVOLVED = 1e-2  # a scale's or shape's component of a flat direction is rounding if below this


def generator(rng: Any, repeatable: bool = True) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    return np.random.default_rng(SEED if rng is None and repeatable else rng)


def repeatable(rng: Any) -> int | None:
    """A seed that gives the same draws each time that it is used, as a generator does not."""
    return rng if isinstance(rng, int | None) else int(generator(rng).integers(2**62))


class Batch(NamedTuple):
    """Some replicates. Their values do not depend on where or when they are drawn."""

    start: int
    size: int
    seed: int

    @property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.start])

    def draw(self, simulators: Sequence[Simulator]) -> list[Rows]:
        """The replicates of each simulator."""
        rng = self.rng
        ends = np.cumsum([each.uniforms for each in simulators])
        if 0 < ends[-1] <= _FEW_UNIFORMS:
            engine = qmc.Sobol(int(ends[-1]), seed=self.seed)
            count = max(1, self.start + self.size - 1).bit_length()
            points = engine.random_base2(count)[self.start : self.start + self.size]
            points += 2.0**-31  # half the spacing of Sobol points, so that none is 0
        else:
            points = uniforms(rng, self.size, ends[-1])
        shares = np.split(points, ends[:-1], axis=1)
        return [each.draw(x, rng)[0] for each, x in zip(simulators, shares, strict=True)]


def uniforms(rng: np.random.Generator, *shape: int) -> Array:
    """Uniform numbers that are never 0 or 1."""
    return np.maximum(rng.random(shape), 2.0**-54)


def batches(reps: int, n_rows: int, rng: Any) -> list[Batch]:
    """So many replicates of ``n_rows`` each, in batches that share one seed."""
    seed = int(generator(rng).integers(2**62))
    step = max(1, _CELLS // n_rows)
    return [Batch(start, min(step, reps - start), seed) for start in range(0, reps, step)]


class Refit(NamedTuple):
    likelihood: Likelihood  # of all the replicates
    best: Optimum  # with a row for each
    none: Array  # whether each has no maximum


def tolerance(fits: Sequence[Fit], loosest: float) -> float:
    """The relative tolerance that keeps the log-likelihood's absolute error negligible."""
    size = 1 + sum(abs(fit.solution.loglike) for fit in fits)
    return min(max(_ABSOLUTE_ERROR / size, TOLERANCE), loosest)


def refit(fits: Sequence[Fit], replicates: Sequence[Rows], size: int, restarts: Array) -> Refit:
    """Maximise from the real estimate. Call with NumPy's floating-point warnings off.

    Newton's method cannot leave a plateau, such as that at a cured share of 0. So a replicate that
    ends on one is fitted from each row of ``restarts`` too.
    """
    parts = [x.likelihood_of(rows) for rows, x in zip(replicates, fits, strict=True)]
    likelihood = join(parts)
    theta = np.concatenate([fit.solution.theta for fit in fits])
    precision = tolerance(fits, _REFIT)
    best = maximise(likelihood, np.tile(theta, (size, 1)), MAXITER, precision)
    no_maximum, is_flat = _examine(likelihood, best, theta)
    is_flat |= likelihood.has_corners and any(fit.solution.free.size for fit in fits)
    at = np.flatnonzero(is_flat & ~no_maximum)
    if not (len(at) and len(restarts)):
        return Refit(likelihood, best, no_maximum)
    for start in restarts:
        again = maximise(likelihood, np.tile(start, (len(at), 1)), MAXITER, precision, _RADIUS, at)
        is_higher = (again.value > best.value[at] + _AT_MAXIMUM) & again.within(_AT_MAXIMUM)
        for kept, found in zip(best[:-1], again[:-1], strict=True):
            kept[at[is_higher]] = found[is_higher]
    return Refit(likelihood, best, _examine(likelihood, best, theta)[0])


def _examine(likelihood: Likelihood, best: Optimum, theta: Array) -> tuple[Array, Array]:
    """Whether each replicate has no maximum, and whether its likelihood is flat in a direction."""
    is_scale_or_shape = np.isfinite(likelihood.steps.longest)
    no_maximum = ~best.within(_AT_MAXIMUM) | (np.abs(best.value) < _CERTAIN)
    no_maximum |= (np.abs(best.theta - theta)[:, is_scale_or_shape] > _RUN_AWAY).any(axis=1)
    is_flat = np.zeros(len(no_maximum), bool)
    if not likelihood.has_corners:
        # A flat direction among the coefficients alone is separation, which a fit allows.
        information = -best.hessian
        may_be_flat = ~no_maximum
        if isinstance(information, np.ndarray):
            # det / trace ** (k - 1) is a lower bound on the least eigenvalue, and far quicker.
            volume = np.trace(information, 0, 1, 2) ** (len(theta) - 1)
            may_be_flat &= ~(np.linalg.det(information) > _FLAT * volume)
        curvature, axes = diagonalise(information[may_be_flat])
        flat = (curvature < _FLAT)[:, None, :]
        is_involved = np.abs(axes[:, is_scale_or_shape] * flat) > _INVOLVED
        no_maximum[may_be_flat] = is_involved.any(axis=(1, 2))
        is_flat[may_be_flat] = flat.any(axis=(1, 2))
    return no_maximum, is_flat
