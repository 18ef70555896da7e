"""A likelihood with some quantities held at given levels, as something that Newton can climb."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Derivatives
from ..._core.likelihoods.protocol import Likelihood
from ..._core.quantity import Quantities

_PULL = 1e-7  # it stops a scale near 1e-7, which moves a limit by about 1e-6
_HELD = 1e-6  # in steps: a point farther than this from its level has no value
_ARRIVED = 1e-11  # in steps: the distance from a level that is left to rounding
_NEARLY = 1e-7  # in steps: so near, a full step fails only through rounding, so it is not shortened
_LEAST_DAMPING = 1e-9  # a step that fails even when cut to this share shows no way to the level
_MOST_PROJECTIONS = 60  # enough to cut a step down to the least damping and build it up again
_AFTER_A_STEP = 8  # of them. If the level is farther, a shorter step is the quicker way back to it
_FLATTEST = 1e-10  # of the greatest curvature: a flatter axis would swamp a metric
_TINY = 1e-100  # keeps the metric of a wholly flat surface finite


class Tethered(Likelihood):
    """A surface with a faint pull towards a point, along some directions.

    A scale that the data leave free would shrink until rounding hid the slope of everything else.
    """

    def __init__(self, likelihood: Likelihood, centre: Array, directions: Array) -> None:
        self.likelihood, self.centre, self.directions = likelihood, centre, directions
        self.steps, self.n_rows, self.noise = likelihood.steps, likelihood.n_rows, likelihood.noise

    @property
    def has_corners(self) -> bool:
        return self.likelihood.has_corners

    def smoothed(self, width: float) -> Tethered:
        return Tethered(self.likelihood.smoothed(width), self.centre, self.directions)

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        value, gradient, hessian = self.likelihood.derivatives(theta, members)
        stiffness, away = _PULL * self.directions @ self.directions.T, theta - self.centre
        pull = away @ stiffness
        return value - (pull * away).sum(axis=1) / 2, gradient - pull, hessian - stiffness


def local_quantity(
    likelihood: Likelihood, quantities: Quantities, theta: Array, which: Array, curved: bool
) -> Derivatives:
    """Each quantity's value (b), and its gradient (b x k) and Hessian (b x k x k) by a step.

    The gradient is the normal of a level set. The Hessian is 0 unless ``curved``.
    """
    value, gradient, hessian = quantities.derivatives(theta, which, curved)
    if curved:
        return value, *likelihood.steps.localise(theta, gradient, hessian)
    return value, gradient * likelihood.steps.units(theta), hessian


def is_curved(likelihood: Likelihood, quantities: Quantities) -> bool:
    """Whether the level sets may be other than planes in the likelihood's steps."""
    return not (quantities.planar and likelihood.steps.keeps_planes)


@dataclass(frozen=True)
class Constrained:
    """Problem i holds the quantities ``which[i]`` at ``level[i]``, in the replicate ``i``.

    Both are problems x m, where m is 1, or 2 for a joint region.
    """

    likelihood: Likelihood
    quantities: Quantities
    which: Array
    level: Array

    @property
    def has_corners(self) -> bool:
        return self.likelihood.has_corners

    @property
    def noise(self) -> float:
        return self.likelihood.noise

    def smoothed(self, width: float) -> Constrained:
        return replace(self, likelihood=self.likelihood.smoothed(width))

    def _quantities(self, theta: Array, members: Array, curved: bool) -> Derivatives:
        """The gaps to the levels (b x m), the normals (b x m x k) and Hessians (b x m x k x k).

        Each quantity is rescaled to rise by 1 in a unit step, so a gap is a distance.
        """
        which = self.which[members]
        points = theta.repeat(which.shape[1], axis=0)
        value, normal, second = (
            each.reshape(which.shape + each.shape[1:])
            for each in local_quantity(
                self.likelihood, self.quantities, points, which.ravel(), curved
            )
        )
        largest = np.abs(normal).max(axis=2)  # squares of a tiny gradient would underflow
        length = largest * np.linalg.norm(normal / largest[..., None], axis=2)
        gap = (self.level[members] - value) / length
        return gap, normal / length[..., None], second / length[..., None, None]

    def local(self, theta: Array, members: Array) -> Derivatives:
        """The Lagrangian's derivatives along the level sets. Across them it is a unit parabola."""
        value, gradient, hessian = self.likelihood.local(theta, members)
        curved = is_curved(self.likelihood, self.quantities)
        gap, normal, second = self._quantities(theta, members, curved)
        dual = _solve(normal @ normal.transpose(0, 2, 1), normal)
        if curved:
            hessian -= np.einsum("bmk,bk,bmij->bij", dual, gradient, second)
        across = normal.transpose(0, 2, 1) @ dual
        along = np.eye(theta.shape[1]) - across
        value = np.where(np.abs(gap).max(axis=1) < _HELD, value, np.nan)
        return value, (along @ gradient[..., None])[..., 0], along @ hessian @ along - across

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        return self.project(self.likelihood.steps.move(theta, step), members, most=_AFTER_A_STEP)

    def project(
        self, theta: Array, members: Array, metric: Any = None, most: int = _MOST_PROJECTIONS
    ) -> Array:
        """Bring points (b x k) to their levels.

        The steps are the shortest, or those that a metric (b x k x k) favours.
        """
        theta, active = theta.copy(), np.arange(len(theta))
        gap, normal, _ = self._quantities(theta, members, False)
        damping, miss = np.ones(len(theta)), self.miss(theta, members)
        for _ in range(most):
            distance = np.abs(gap).max(axis=1)
            hopeful = np.where(distance > _NEARLY, damping > _LEAST_DAMPING, damping == 1)
            going = (distance > _ARRIVED) & hopeful
            if not going.all():
                active, gap, normal, damping, miss = (
                    x[going] for x in (active, gap, normal, damping, miss)
                )
                if not len(active):
                    break
            direction = normal if metric is None else normal @ metric[active]
            shares = _solve(direction @ normal.transpose(0, 2, 1), gap[..., None])
            step = (shares * direction).sum(axis=1) * damping[:, None]
            trial = self.likelihood.steps.move(theta[active], step)
            after = self.miss(trial, members[active])
            better = after < miss
            damping = np.where(better, np.minimum(1, 4 * damping), damping / 4)
            damping[~np.isfinite(step).all(axis=1)] = 0  # no share of such a step is any better
            if better.any():
                moved = active[better]
                theta[moved], miss[better] = trial[better], after[better]
                gap[better], normal[better], _ = self._quantities(
                    theta[moved], members[moved], False
                )
        return theta

    def miss(self, theta: Array, members: Array) -> Array:
        """How far each point's quantities are from their levels in all (b), on their own scales."""
        which = self.which[members]
        value = self.quantities.value(theta.repeat(which.shape[1], axis=0), which.ravel())
        return np.abs(self.level[members] - value.reshape(which.shape)).sum(axis=1)


def _solve(matrix: Array, right: Array) -> Array:
    """Solve b systems of one or two equations (b x m x m), giving NaN where one is singular."""
    if matrix.shape[1] == 1:
        return right / matrix
    (a, b), (c, d) = matrix.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1) @ right


def inverse_curvature(hessian: Array) -> Array:
    """For each Hessian (b x k x k), a positive metric in which the likelihood falls evenly."""
    curvature, axes = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0, neginf=0))
    size = np.abs(curvature)
    size = np.maximum(size, _FLATTEST * size.max(axis=1, keepdims=True) + _TINY)
    return (axes / size[:, None, :]) @ axes.transpose(0, 2, 1)
