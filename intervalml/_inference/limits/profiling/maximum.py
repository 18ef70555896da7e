"""The maximum of the likelihood, and Newton's method from there to a profile limit.

After Venzon and Moolgavkar (1988), a limit and its nuisance parameters are found together, as the
theta that solves::

    l(theta) = l(theta_hat) - root**2 / 2    and    U(theta) = lambda G(theta)'

U is the score, G the gradient of f as a row, and lambda a Lagrange multiplier. Each iteration
solves these exactly for a quadratic l and a linear f. With V the inverse information of the
Lagrangian ``l - lambda f``, and ``target`` the right side of the first equation, the step is::

    V U + t V G',    t = sign(root) sqrt((2 (l - target) + U' V U) / (G V G'))

Here and in the rest of `profiling`, steps and derivatives are in *local coordinates*. These are
centred on the current theta and measure the location's coefficients in multiples of the scale, so
that l is nearly quadratic and a step of 1 is moderate whatever the data's units.
``likelihood.steps`` (a `Steps`) defines them:

- ``move(theta, step)`` is the theta at the end of a step.
- ``units(theta)`` (k) is the change in each element of theta per unit of a short step. For a
  coefficient of the location it is the scale.
- ``log_scale`` (k x j) has a column for each fit, which is a direction in which its scales grow.
- ``shift`` (k x k) is diagonal, with 1 for the location's coefficients and 0 for the rest. As the
  metric of a projection, it moves only the locations.
- ``longest`` (k) is the longest safe step in each coordinate. It is finite only for log scales,
  shapes and a spline's parameters.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.compact.algebra import diagonal, outer, projection, times
from ...._core.likelihoods.protocol import Likelihood
from ...._core.quantity import Quantities
from ...._core.search.newton import whiten
from ...._progress import progress
from .constrained import is_nonlinear_constraint, local_derivatives

# A log-likelihood that exceeds the fit's by more than these is not explained by rounding.
_ABSOLUTE_EXCESS = 1e-6
_RELATIVE_EXCESS = 1e-10
_MAXITER = 20  # Three or four iterations are usual. After so many, the walk is the better method.
_LONGEST_STEP = 2  # The quadratic approximation is trusted for so many standard errors.
# The iteration stops at a step of this squared length, in standard errors. The error that is left
# is of about that size, but larger where the Hessian of f comes from finite differences.
_TOLERANCE = 1e-6
_TOLERANCE_IF_CURVED = 1e-8
# Rounding cannot put 2 l this far below its target, even for a critical value of 0.
_BELOW_TARGET = 1e-4
# Where l is linear in some direction, as between a Laplace's corners, its quadratic approximation
# has a maximum at a vast height. That swamps the target, and a small step then proves nothing.
_FAR_ABOVE_TARGET = 1e4
# These multiples of the information about psi at the estimate are added, in turn, to an information
# that is not positive definite. A point that needs more is not a constrained maximum.
_ADDED_INFORMATION = 0.5, 5
_COMPACT_WIDTH = 50  # A compact Hessian has about so many numbers for each parameter.
_FREE_VARIANCE = 1e8  # This stands in for the infinite variance along a free direction.


class Maxima(NamedTuple):
    """The fit that each of b quantities belongs to.

    A likelihood may hold many samples, its *members*, each with its own fit. A `Maximum` has only
    member 0, but a `BatchMaximum` has one for each fit in its batch.
    """

    members: Array  # b: the number of each quantity's member
    theta: Array  # b x k, or 1 x k for all
    loglike: Array  # b
    covariance: Array  # b x k x k, in local coordinates


@dataclass
class Maximum:
    """A likelihood and its maximum. Call the methods with NumPy's floating-point warnings off."""

    likelihood: Likelihood
    theta: Array
    loglike: Any
    covariance: Array
    free: Array  # the free directions of theta, as columns
    _excess: Any = 0.0  # the most by which any log-likelihood seen so far exceeds ``loglike``

    _work: ClassVar[int] = 2_000_000  # rows times limits between updates of the progress bar

    def record_excess(self, loglikes: Array, members: Array | None = None) -> None:
        """Every search reports its log-likelihoods here, in case one is higher than the fit's.

        ``members`` says whose each is, which matters only in a batch (see `Maxima`).
        """
        self._excess = max(self._excess, np.fmax.reduce(loglikes) - self.loglike)

    @property
    def is_exceeded(self) -> Any:
        """Whether a search has shown that the fit is not the global maximum."""
        rounding = _ABSOLUTE_EXCESS + _RELATIVE_EXCESS * abs(self.loglike)
        return self._excess > rounding + self.likelihood.noise

    def local_covariance(self) -> Array:
        """The covariance of the estimate in local coordinates."""
        units = self.likelihood.steps.units(self.theta)
        along_free = projection(self.free) * (_FREE_VARIANCE * units.max() ** 2)
        return (self.covariance + along_free) / units / units[:, None]

    def wald(self, quantities: Quantities, which: Array) -> tuple[Array, Array, Array]:
        """Each quantity's estimate (b), its gradient by theta (b x k), and its standard error."""
        value, gradient, _ = quantities.derivatives(self.theta[None], which, False)
        return value, gradient, np.sqrt((gradient @ self.covariance * gradient).sum(axis=1))

    def maxima(self, which: Array) -> Maxima:
        covariance = np.broadcast_to(self.local_covariance(), (len(which), *self.covariance.shape))
        loglike = np.full(len(which), self.loglike)
        return Maxima(np.zeros(len(which), int), self.theta[None], loglike, covariance)

    def _slices(self, size: int) -> Iterable[slice]:
        """Split so many limits into runs that are sought together, with a progress bar."""
        k = self.theta.shape[-1]
        entries = k * k if isinstance(self.covariance, np.ndarray) else k * _COMPACT_WIDTH
        step = max(2, self._work // (self.likelihood.n_rows + entries))
        return progress([slice(at, at + step) for at in range(0, size, step)], "Profiling")

    def points(
        self, quantities: Quantities, which: Array, roots: Array, guesses: Array | None = None
    ) -> tuple[Array, Array]:
        """Run `newton` from ``guesses`` (b x k), or from Wald's points where those are NaN."""
        start = self.wald_points(quantities, which, roots)
        if guesses is not None:
            start = np.where(np.isnan(guesses), start, guesses)
        psi = np.full(len(which), np.nan)
        theta = np.full(start.shape, np.nan)
        for some in self._slices(len(which)):
            psi[some], theta[some] = self.newton(quantities, which[some], roots[some], start[some])
        return psi, theta

    def wald_points(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """The theta (b x k) of each limit if l were quadratic: a step of ``root V G' / se``."""
        _, theta, _, covariance = self.maxima(which)
        f_gradient = local_derivatives(self.likelihood, quantities, theta, which, False)[1]
        step = times(f_gradient, covariance)
        step *= (roots / np.sqrt((step * f_gradient).sum(axis=1)))[:, None]
        return self.likelihood.steps.move(theta, step)

    def newton(
        self, quantities: Quantities, which: Array, roots: Array, theta: Array
    ) -> tuple[Array, Array]:
        """From each start in theta (b x k), the limit (b) and its theta. Failures are NaN."""
        likelihood = self.likelihood
        members, _, max_loglike, covariance = self.maxima(which)
        curved = is_nonlinear_constraint(likelihood, quantities)
        target = max_loglike - roots**2 / 2
        side = np.sign(roots)
        psi = np.full(len(which), np.nan)
        solution = np.full(theta.shape, np.nan)
        active = np.arange(len(which))
        for _ in range(_MAXITER):
            loglike, score, hessian = likelihood.local(theta, members)
            _, f_gradient, f_hessian = local_derivatives(
                likelihood, quantities, theta, which, curved
            )
            self.record_excess(loglike, members)
            if curved:
                hessian -= _constraint_curvature(score, f_gradient, f_hessian, covariance[active])
            if self.free.size:
                hessian -= diagonal(np.full(theta.shape[1], 1 / _FREE_VARIANCE))
            usable = np.isfinite(loglike + hessian.sum(axis=(1, 2)))
            hessian[~usable] = 0
            axes, is_concave = whiten(-hessian)
            # A profile may be convex in psi. Information that is added along G moves no limit.
            for amount in () if is_concave.all() else _ADDED_INFORMATION:
                convex = ~is_concave & usable & np.isfinite(f_gradient).all(axis=1)
                unit = f_gradient[convex]
                variance = (times(unit, covariance[active[convex]]) * unit).sum(axis=1)
                unit /= np.sqrt(variance)[:, None]
                information = outer(amount * unit[:, None], unit[:, None]) - hessian[convex]
                axes[convex], is_concave[convex] = whiten(information)

            # On these axes V is the identity, so the step is U + t G'.
            score, f_gradient = times(score, axes), times(f_gradient, axes)
            above_target = 2 * (loglike - target) + (score * score).sum(axis=1)
            t = side * np.sqrt(np.maximum(above_target, 0) / (f_gradient * f_gradient).sum(axis=1))
            step = score + t[:, None] * f_gradient
            squared_length = (step * step).sum(axis=1)
            step /= np.maximum(1, np.sqrt(squared_length) / _LONGEST_STEP)[:, None]
            theta = likelihood.steps.move(theta, times(step, axes.swapaxes(1, 2)))

            done = squared_length < (_TOLERANCE_IF_CURVED if curved else _TOLERANCE)
            if done.any():
                # The steps also vanish at a local maximum or a plateau that is below the target.
                solved = done & is_concave & (above_target > -_BELOW_TARGET)
                solved &= above_target < _FAR_ABOVE_TARGET
                psi[active[solved]] = quantities.value(theta[solved], which[solved])
                solution[active[solved]] = theta[solved]
            going = ~done & np.isfinite(squared_length)
            if not going.all():
                active, members, theta, which, target, side = (
                    x[going] for x in (active, members, theta, which, target, side)
                )
                if not len(active):
                    break
        return psi, solution


def _constraint_curvature(
    score: Array, f_gradient: Array, f_hessian: Array, covariance: Array
) -> Array:
    """lambda times the Hessian of f (b x k x k), within the surface on which f is constant.

    The rest of that Hessian depends on the working scale, which cannot affect a limit.
    """
    tangent = times(f_gradient, covariance)  # the change in theta for a unit change in psi
    tangent /= (tangent * f_gradient).sum(axis=1, keepdims=True)
    onto = diagonal(np.ones(score.shape[1])) - outer(tangent[:, None], f_gradient[:, None])
    multiplier = (tangent * score).sum(axis=1)[:, None, None]
    return multiplier * (onto.swapaxes(1, 2) @ f_hessian @ onto)
