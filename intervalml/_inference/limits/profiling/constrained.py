"""The log-likelihood under the constraint ``f(theta) = psi``, as an objective for `maximise`.

With U and H the score and Hessian of l, G the Jacobian of f (a row for each constraint), and H_f
its Hessian, all in local coordinates::

    lambda = inverse(G G') G U            the Lagrange multipliers
    P = I - G' inverse(G G') G            the projection onto the constraint's tangent space
    gradient = P U
    Hessian  = P (H - lambda H_f) P - (I - P)

The last term makes the Hessian invertible, and leaves Newton's step in the tangent space. After
each step, theta is projected back onto the constraint.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._core.arrays import Array, Derivatives
from ...._core.compact.algebra import diagonal, diagonalise, outer
from ...._core.likelihoods.protocol import Likelihood
from ...._core.quantity import Quantities

# A loss is a small difference of log-likelihoods, so their tolerance is just above rounding.
PROFILE_TOLERANCE = 1e-13
_PENALTY = 1e-7  # This stops a vanishing scale near 1e-7, which moves a limit by about 1e-6.

# These three are distances from the constraint, in local coordinates.
_FEASIBLE = 1e-6  # A point that is farther away breaks the constraint, and its value is NaN.
_NEAR = 1e-7  # From nearer, a full step can fail only through rounding, so it is not damped.
_ROUNDING = 1e-11  # A projection stops here, since the rest is rounding error.

_LINEAR = 0.01  # If a step leaves less than this share of the gap, its Jacobian is kept.
_LEAST_DAMPING = 1e-9  # If even this fraction of a step gets no nearer, the projection has failed.
_MAXITER = 60  # This is enough to damp a projection's step to that fraction, and to restore it.
_MAXITER_AFTER_STEP = 8  # If more are needed, it is quicker for `maximise` to shorten its step.
_LEAST_EIGENVALUE = 1e-10  # One that is less, relative to the largest, would swamp the inverse.
_TINY = 1e-100  # This keeps the inverse of a zero information finite.


class RidgePenalised(Likelihood):
    """``l(theta) - _PENALTY |D' (theta - centre)|**2 / 2``, where D is ``directions``.

    Without it, a free scale (see `walk`) would shrink until rounding hid every other score.
    """

    def __init__(self, likelihood: Likelihood, centre: Array, directions: Array) -> None:
        self.likelihood = likelihood
        self.centre = centre
        self.directions = directions
        self.steps = likelihood.steps
        self.n_rows = likelihood.n_rows
        self.noise = likelihood.noise

    @property
    def has_corners(self) -> bool:
        return self.likelihood.has_corners

    def smoothed(self, width: float) -> RidgePenalised:
        return RidgePenalised(self.likelihood.smoothed(width), self.centre, self.directions)

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        loglike, score, hessian = self.likelihood.derivatives(theta, members)
        deviation = theta - self.centre
        penalty_hessian = outer(_PENALTY * self.directions.T, self.directions.T)
        penalty_gradient = deviation @ penalty_hessian
        penalty = (penalty_gradient * deviation).sum(axis=1) / 2
        return loglike - penalty, score - penalty_gradient, hessian - penalty_hessian


def local_derivatives(
    likelihood: Likelihood, quantities: Quantities, theta: Array, which: Array, curved: bool
) -> Derivatives:
    """f (b), with its gradient (b x k) and Hessian (b x k x k) in local coordinates.

    The Hessian is 0 unless ``curved``.
    """
    value, gradient, hessian = quantities.derivatives(theta, which, curved)
    if curved:
        return value, *likelihood.steps.localise(theta, gradient, hessian)
    return value, gradient * likelihood.steps.units(theta), hessian


def is_nonlinear_constraint(likelihood: Likelihood, quantities: Quantities) -> bool:
    """Whether ``f(theta) = psi`` may be a nonlinear constraint in local coordinates."""
    return not (quantities.planar and likelihood.steps.keeps_planes)


@dataclass(frozen=True)
class Constrained:
    """Problem i fixes the quantities ``which[i]`` at ``psi[i]``.

    Both arrays have m columns: 1, or 2 for a joint region. A method's ``problems`` (b) says which
    problem each row of theta belongs to. If the likelihood holds many samples, which it calls its
    members, problem i is solved in sample i.
    """

    likelihood: Likelihood
    quantities: Quantities
    which: Array
    psi: Array

    @property
    def has_corners(self) -> bool:
        return self.likelihood.has_corners

    @property
    def noise(self) -> float:
        return self.likelihood.noise

    def smoothed(self, width: float) -> Constrained:
        return replace(self, likelihood=self.likelihood.smoothed(width))

    def _constraints(self, theta: Array, problems: Array, curved: bool) -> Derivatives:
        """``psi - f`` (b x m), the Jacobian (b x m x k) of f, and its Hessians (b m x k x k).

        Each f is rescaled to have a gradient of length 1, so that ``psi - f`` is a distance.
        """
        which = self.which[problems]
        points = theta.repeat(which.shape[1], axis=0)
        f, gradient, f_hessian = local_derivatives(
            self.likelihood, self.quantities, points, which.ravel(), curved
        )
        jacobian = gradient.reshape(*which.shape, theta.shape[1])
        largest = np.abs(jacobian).max(axis=2)  # The squares of a tiny gradient would underflow.
        length = largest * np.linalg.norm(jacobian / largest[..., None], axis=2)
        gap = (self.psi[problems] - f.reshape(which.shape)) / length
        if curved:
            f_hessian = f_hessian / length.reshape(-1, 1, 1)
        return gap, jacobian / length[..., None], f_hessian

    def local(self, theta: Array, problems: Array) -> Derivatives:
        """The log-likelihood, with the projected gradient and Hessian of the Lagrangian."""
        loglike, score, hessian = self.likelihood.local(theta, problems)
        curved = is_nonlinear_constraint(self.likelihood, self.quantities)
        gap, jacobian, f_hessian = self._constraints(theta, problems, curved)
        to_multipliers = _solve(jacobian @ jacobian.transpose(0, 2, 1), jacobian)
        multipliers = to_multipliers @ score[..., None]
        count = gap.shape[1]
        for at in range(count * curved):
            hessian -= multipliers[:, at, None] * f_hessian[at::count]
        across = outer(jacobian, to_multipliers)  # I - P
        along = diagonal(np.ones(theta.shape[1])) - across  # P
        loglike = np.where(np.abs(gap).max(axis=1) < _FEASIBLE, loglike, np.nan)
        return loglike, (along @ score[..., None])[..., 0], along @ hessian @ along - across

    def move(self, theta: Array, step: Array, problems: Array) -> Array:
        moved = self.likelihood.steps.move(theta, step)
        return self.project(moved, problems, maxiter=_MAXITER_AFTER_STEP)

    def project(
        self, theta: Array, problems: Array, metric: Any = None, maxiter: int = _MAXITER
    ) -> Array:
        """Move points (b x k) onto the constraint, by damped steps ``M G' inverse(G M G') gap``.

        The metric M (b x k x k) is by default the identity, which gives the shortest step. With
        the covariance as M, the step is the one that lowers a quadratic l least.
        """
        theta = theta.copy()
        active = np.arange(len(theta))
        damping = np.ones(len(theta))
        gap, jacobian, _ = self._constraints(theta, problems, False)
        misses = self._misses(theta, problems)
        for _ in range(maxiter):
            distance = np.abs(gap).max(axis=1)
            may_improve = np.where(distance > _NEAR, damping > _LEAST_DAMPING, damping == 1)
            going = (distance > _ROUNDING) & may_improve
            if not going.all():
                active, gap, jacobian, damping, misses = (
                    x[going] for x in (active, gap, jacobian, damping, misses)
                )
                if not len(active):
                    break
            directions = jacobian if metric is None else jacobian @ metric[active]
            lengths = _solve(directions @ jacobian.transpose(0, 2, 1), gap[..., None])
            step = (lengths * directions).sum(axis=1) * damping[:, None]
            trial = self.likelihood.steps.move(theta[active], step)
            new_misses = self._misses(trial, problems[active])
            better = np.abs(new_misses).sum(axis=1) < np.abs(misses).sum(axis=1)
            damping = np.where(better, np.minimum(1, 4 * damping), damping / 4)
            damping[~np.isfinite(step).all(axis=1)] = 0  # Damping cannot make a step finite.
            left = new_misses / misses
            theta[active[better]], misses[better] = trial[better], new_misses[better]
            # A Jacobian takes many values of f. One that has just done so well will do again.
            is_linear = better & (np.abs(left) < _LINEAR).all(axis=1) & (distance[going] < 1)
            gap[is_linear] *= left[is_linear]
            if (stale := better & ~is_linear).any():
                moved = active[stale]
                gap[stale], jacobian[stale], _ = self._constraints(
                    theta[moved], problems[moved], False
                )
        return theta

    def _misses(self, theta: Array, problems: Array) -> Array:
        """``psi - f`` (b x m), on the working scale."""
        which = self.which[problems]
        f = self.quantities.value(theta.repeat(which.shape[1], axis=0), which.ravel())
        return self.psi[problems] - f.reshape(which.shape)

    def violation(self, theta: Array, problems: Array) -> Array:
        """The sum of ``|psi - f|`` over each problem's constraints (b)."""
        return np.abs(self._misses(theta, problems)).sum(axis=1)


def _solve(matrix: Array, right: Array) -> Array:
    """Solve b systems of one or two equations (b x m x m), giving NaN where one is singular."""
    if matrix.shape[1] == 1:
        return right / matrix
    (a, b), (c, d) = matrix.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1) @ right


def inverse_information(hessian: Array) -> Array:
    """The inverse of each ``-hessian`` (b x k x k), with its eigenvalues made positive."""
    eigenvalues, axes = diagonalise(-np.nan_to_num(hessian, posinf=0, neginf=0))
    size = np.abs(eigenvalues)
    size = np.maximum(size, _LEAST_EIGENVALUE * size.max(axis=1, keepdims=True) + _TINY)
    return (axes / size[:, None, :]) @ axes.swapaxes(1, 2)
