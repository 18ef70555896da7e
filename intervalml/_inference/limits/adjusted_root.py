"""The adjusted likelihood root (Skovgaard, 1996).

With ``r`` the signed root of the likelihood ratio, ``r* = r + log(u / r) / r`` is far nearer to
standard normal. Here ``u`` has the sign of ``r``, and::

    |u| = |det[q, S N]| / det(i) * sqrt(det j(theta_hat) / det(N' j(theta_psi) N))

``theta_hat`` is the maximum, and ``theta_psi`` the maximum subject to ``f(theta) = psi``. ``i``,
``S`` and ``q`` are the covariances of the score at ``theta_hat`` with itself, with the score at
``theta_psi``, and with ``l(theta_hat) - l(theta_psi)``. ``j`` is the observed information (at
``theta_psi``, that of the Lagrangian), and the columns of ``N`` span the directions in which f is
constant.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..analysis import Combined
from ..simulation.covariances import ScoreCovariances
from .profiling.constrained import is_nonlinear_constraint, local_derivatives
from .profiling.maximum import Maximum

# An expected information below this share of the observed one is only rounding error.
INFORMATIVE = 1e-8
_NEAR_ZERO = 0.1  # For a smaller |r| the correction is nearly 0 / 0, so it is interpolated.


class Points(NamedTuple):
    """One point on each of b profiles."""

    psi: Array
    theta: Array  # b x k
    adjusted: Array  # r*, or NaN where there is none
    dpsi_dr: Array


class Regression(Protocol):
    """The regression on the score at theta_hat that u needs, for a fit or each fit of a batch."""

    observed: Array  # members x k x k: j(theta_hat), by theta

    def at(self, theta: Array, members: Array) -> Array:
        """``inverse(i) [S, q]`` (b x k x k + 1) for each row of theta."""


class AdjustedRoot:
    """r* for some quantities. Call it with NumPy's floating-point warnings off."""

    def __init__(self, maximum: Maximum, quantities: Quantities, regression: Regression) -> None:
        self.maximum = maximum
        self.quantities = quantities
        self._regression = regression
        self._log_observed = np.linalg.slogdet(regression.observed)[1]

    def at(self, which: Array, r: Array, start: Array) -> Points:
        """The point of each profile with the root r. ``start`` (b x k) guesses theta, or is NaN."""
        psi, theta = self.maximum.points(self.quantities, which, r, start)
        correction, dpsi_dr = self._correction(which, r, theta)
        small = np.flatnonzero(np.abs(r) < _NEAR_ZERO)
        if len(small):
            sides = np.repeat([-_NEAR_ZERO, _NEAR_ZERO], len(small))
            twice = np.tile(small, 2)
            psis, thetas = self.maximum.points(self.quantities, which[twice], sides)
            below, above = self._correction(which[twice], sides, thetas)[0].reshape(2, -1)
            correction[small] = below + (above - below) * (r[small] / _NEAR_ZERO + 1) / 2
            dpsi_dr[small] = np.diff(psis.reshape(2, -1), axis=0)[0] / (2 * _NEAR_ZERO)
        return Points(psi, theta, r + correction, dpsi_dr)

    def _correction(self, which: Array, r: Array, theta: Array) -> tuple[Array, Array]:
        """``log(u / r) / r`` at points of the profiles, and the derivative of psi by r.

        N is never formed: a matrix that is bordered by the gradient of f has the determinant of its
        part along N, up to a factor that cancels. The correction is NaN where u has the wrong sign,
        or where the point is not a constrained maximum.
        """
        correction, dpsi_dr = np.full((2, len(which)), np.nan)
        at = np.flatnonzero(np.isfinite(theta).all(axis=1))
        if not len(at):
            return correction, dpsi_dr
        likelihood = self.maximum.likelihood
        quantities = self.quantities
        theta, r = theta[at], r[at]
        size = theta.shape[1]
        members = self.maximum.maxima(which[at]).members
        _, score, hessian = likelihood.local(theta, members)
        curved = is_nonlinear_constraint(likelihood, quantities)
        _, f_gradient, f_hessian = local_derivatives(
            likelihood, quantities, theta, which[at], curved
        )
        length = np.abs(f_gradient).max(axis=1)  # A tiny gradient's squares would underflow.
        f_gradient, f_hessian = f_gradient / length[:, None], f_hessian / length[:, None, None]
        multiplier = (score * f_gradient).sum(axis=1) / (f_gradient * f_gradient).sum(axis=1)
        regression, information = bordered = np.zeros((2, len(at), size + 1, size + 1))
        regression[:, :-1] = self._regression.at(theta, members)
        # S is put in local coordinates, as j(theta_psi) is.
        regression[:, :-1, :-1] *= likelihood.steps.units(theta)[:, None, :]
        information[:, :-1, :-1] = multiplier[:, None, None] * f_hessian - hessian
        regression[:, -1, :-1] = information[:, -1, :-1] = information[:, :-1, -1] = f_gradient
        signs, logs = np.linalg.slogdet(bordered)
        log_u = logs[0] + (self._log_observed[members] - logs[1]) / 2
        regular = (signs[0] == np.sign(r)) & (signs[1] < 0)
        correction[at] = np.where(regular, (log_u - np.log(np.abs(r))) / r, np.nan)
        dpsi_dr[at] = -r * length / multiplier
        return correction, dpsi_dr


class RegressionOfFits:
    """The `Regression` of independent fits side by side, with a stated scheme or None for each."""

    def __init__(self, combined: Combined, stated: list[Any]) -> None:
        self._covariances = [
            ScoreCovariances(each.fit, each.data.observations, scheme)
            for each, scheme in zip(combined.analyses, stated, strict=True)
        ]
        self.scheme = "; ".join(dict.fromkeys(x.space.scheme.name for x in self._covariances))
        self.observed = -combined.likelihood().derivatives(combined.theta[None])[2]

    def at(self, theta: Array, members: Array) -> Array:
        size = theta.shape[1]
        start = 0
        found = np.zeros((len(theta), size, size + 1))
        for each in self._covariances:
            span = slice(start, start + len(each.fit.solution.theta))
            expected, others = each.at(theta[:, span])
            if not _is_positive(expected - INFORMATIVE * self.observed[0, span, span]):
                raise ValueError(
                    'method="adjusted" does not apply: samples that are observed by this scheme '
                    f"({each.space.scheme.name}) cannot determine every parameter. State another "
                    'with scheme=, or use method="profile".'
                )
            others = np.linalg.inv(expected) @ others
            found[:, span, span] = others[..., :-1]
            found[:, span, -1] = others[..., -1]
            start = span.stop
        return found


def _is_positive(matrix: Array) -> bool:
    """Whether a symmetric matrix is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False
