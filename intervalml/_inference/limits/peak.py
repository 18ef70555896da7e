"""The maximum from which profiles set out, and Newton's way from there to a cut.

Shapes are given for b limits that are sought, and a theta of length k.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.likelihoods.protocol import Likelihood
from ..._core.quantity import Quantities
from ..._core.search.newton import whiten
from ..._progress import progress
from .constrained import is_curved, local_quantity

_BEATEN = 1e-6, 1e-10  # a gain on the fit's log-likelihood, plain and relative, beyond rounding
_NEWTON_STEPS = 20  # it takes three or four, and the walk is the better way after so many
_LONGEST_STEP = 2  # in standard errors: farther, the quadratic model is not trusted
# The squared length of a last step, in standard errors. It leaves an error of about that size, but
# a larger one where a quantity's curvature is taken from differences.
_LAST_STEP, _LAST_CURVED_STEP = 1e-6, 1e-8
_SHORT_OF_CUT = 1e-4  # in twice the log-likelihood: more than rounding, even for a root of 0
_STIFFNESSES = 0.5, 5  # times the peak's own curvature. Where more is needed, it is no maximum


class Tops(NamedTuple):
    """The maximum that each of b quantities belongs to."""

    members: Array  # b: of the likelihood, if that has several
    theta: Array  # b x k, or 1 x k for all
    loglike: Array  # b
    metric: Array  # b x k x k


@dataclass
class Peak:
    """Call its methods with NumPy's floating-point warnings off."""

    likelihood: Likelihood
    theta: Array
    loglike: Any
    covariance: Array
    free: Array
    _excess: Any = 0.0  # the most by which a point has beaten it

    _work: ClassVar[int] = 2_000_000  # rows times limits between updates of the progress bar

    def note(self, values: Array, members: Array | None = None) -> None:
        self._excess = max(self._excess, np.fmax.reduce(values) - self.loglike)

    @property
    def is_beaten(self) -> Any:
        plain, relative = _BEATEN
        return self._excess > plain + relative * abs(self.loglike) + self.likelihood.noise

    def metric(self) -> Array:
        """The covariance of a step from the peak."""
        units = self.likelihood.steps.units(self.theta)
        loose = self.free / units[:, None]
        return self.covariance / np.outer(units, units) + 1e8 * loose @ loose.T * units.max() ** 2

    def wald(self, quantities: Quantities, which: Array) -> tuple[Array, Array, Array]:
        """Each quantity's estimate (b), its gradient by theta (b x k), and its standard error."""
        value, gradient, _ = quantities.derivatives(self.theta[None], which, False)
        return value, gradient, np.sqrt((gradient @ self.covariance * gradient).sum(axis=1))

    def tops(self, which: Array) -> Tops:
        metric = np.broadcast_to(self.metric(), (len(which), *self.covariance.shape))
        loglike = np.full(len(which), self.loglike)
        return Tops(np.zeros(len(which), int), self.theta[None], loglike, metric)

    def _slices(self, size: int) -> Iterable[slice]:
        """Of so many limits, to be sought together."""
        step = max(2, self._work // (self.likelihood.n_rows + self.theta.shape[-1] ** 2))
        return progress([slice(at, at + step) for at in range(0, size, step)], "Profiling")

    def points(
        self, quantities: Quantities, which: Array, roots: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        """The results of `newton`. ``near`` (b x k) has points to set out from, or NaN."""
        start = self.wald_points(quantities, which, roots)
        if near is not None:
            start = np.where(np.isnan(near), start, near)
        levels, theta = np.full(len(which), np.nan), np.full(start.shape, np.nan)
        for some in self._slices(len(which)):
            levels[some], theta[some] = self.newton(
                quantities, which[some], roots[some], start[some]
            )
        return levels, theta

    def wald_points(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """The theta (b x k) of each limit, if the likelihood were quadratic in the steps."""
        _, theta, _, metric = self.tops(which)
        normal = local_quantity(self.likelihood, quantities, theta, which, False)[1]
        step = _times(normal, metric)
        step *= (roots / np.sqrt((step * normal).sum(axis=1)))[:, None]
        return self.likelihood.steps.move(theta, step)

    def newton(
        self, quantities: Quantities, which: Array, roots: Array, theta: Array
    ) -> tuple[Array, Array]:
        """Solve for limits and their nuisance parameters together (Venzon and Moolgavkar, 1988).

        From each row of theta (b x k) it gives the level (b) and the theta there, or NaN for
        whatever it cannot settle.
        """
        likelihood, (members, _, top, metric) = self.likelihood, self.tops(which)
        curved, found = is_curved(likelihood, quantities), np.full(len(which), np.nan)
        active, reached = np.arange(len(which)), np.full(theta.shape, np.nan)
        cut, side = top - roots**2 / 2, np.sign(roots)
        for _ in range(_NEWTON_STEPS):
            value, gradient, hessian = likelihood.local(theta, members)
            _, normal, second = local_quantity(likelihood, quantities, theta, which, curved)
            self.note(value, members)
            if curved:  # only a level set's own curvature counts, whatever the working scale
                pivot = _times(normal, metric[active])
                pivot /= (pivot * normal).sum(axis=1, keepdims=True)
                along = np.eye(theta.shape[1]) - pivot[:, :, None] * normal[:, None, :]
                multiplier = (pivot * gradient).sum(axis=1)[:, None, None]
                hessian -= multiplier * (along.transpose(0, 2, 1) @ second @ along)
            usable = np.isfinite(value + hessian.sum(axis=(1, 2)))
            hessian[~usable] = 0
            axes, is_concave = whiten(-hessian)
            # A profile may be convex. Curvature across the level sets moves no limit, so add some.
            for stiffness in () if is_concave.all() else _STIFFNESSES:
                convex = ~is_concave & usable & np.isfinite(normal).all(axis=1)
                unit = normal[convex]
                unit /= np.sqrt((_times(unit, metric[active[convex]]) * unit).sum(axis=1))[:, None]
                stiffer = stiffness * unit[:, :, None] * unit[:, None, :] - hessian[convex]
                axes[convex], is_concave[convex] = whiten(stiffer)
            # In these axes the quadratic model is round: go to its top, then across to the cut.
            uphill, across = _times(gradient, axes), _times(normal, axes)
            room = 2 * (value - cut) + (uphill * uphill).sum(axis=1)
            reach = side * np.sqrt(np.maximum(room, 0) / (across * across).sum(axis=1))
            step = uphill + reach[:, None] * across
            size = (step * step).sum(axis=1)
            step /= np.maximum(1, np.sqrt(size) / _LONGEST_STEP)[:, None]
            theta = likelihood.steps.move(theta, _times(step, axes.transpose(0, 2, 1)))
            done = size < (_LAST_CURVED_STEP if curved else _LAST_STEP)
            if done.any():
                # The steps also end on a lower peak or a plateau that never reaches the cut.
                good = done & is_concave & (room > -_SHORT_OF_CUT)
                found[active[good]] = quantities.value(theta[good], which[good])
                reached[active[good]] = theta[good]
            going = ~done & np.isfinite(size)
            if not going.all():
                active, members, theta, which, cut, side = (
                    x[going] for x in (active, members, theta, which, cut, side)
                )
                if not len(active):
                    break
        return found, reached


def _times(vectors: Array, matrices: Array) -> Array:
    """Each vector (b x k) times its own matrix (b x k x k)."""
    return np.einsum("bi,bij->bj", vectors, matrices)
