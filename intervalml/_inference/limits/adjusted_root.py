"""The adjusted likelihood root (Skovgaard, 1996).

With ``r`` the signed root of the likelihood ratio, ``r* = r + log(u / r) / r`` is far nearer to
standard normal. Here ``u`` has the sign of ``r``, and::

    |u| = |det[q, S N]| / det(i) * sqrt(det j(top) / det(N' j(held) N))

``top`` is the maximum, and ``held`` the maximum with the quantity held. ``i``, ``S`` and ``q`` are
the covariances of the score at ``top`` with itself, with the score at ``held``, and with the
log-likelihood that is lost between them. ``j`` is the observed information (at ``held``, that of
the Lagrangian), and the columns of ``N`` span the directions that keep the quantity held.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..analysis import Combined
from ..simulation.covariances import ScoreCovariances
from .constrained import is_curved, local_quantity
from .peak import Peak

INFORMATIVE = 1e-8  # the least share of the observed information that is more than rounding
_NEAR_ZERO = 0.1  # within this root the correction is nearly 0 / 0, and is interpolated


class Points(NamedTuple):
    """One point on each of b profiles."""

    level: Array
    theta: Array  # b x k
    adjusted: Array  # r*, or NaN where there is none
    rate: Array  # at which the level changes with r


class Regression(Protocol):
    """What u needs of a fit, or of each member of a batch."""

    observed: Array  # members x k x k: j(top), by theta

    def at(self, theta: Array, members: Array) -> Array:
        """``inverse(i) [S, q]`` (b x k x k + 1) for each row of theta."""


class AdjustedRoot:
    """Of some quantities. Keep NumPy's warnings off."""

    def __init__(self, peak: Peak, quantities: Quantities, regression: Regression) -> None:
        self.peak, self.quantities, self._regression = peak, quantities, regression
        self._log_observed = np.linalg.slogdet(regression.observed)[1]

    def at(self, which: Array, r: Array, start: Array) -> Points:
        """Where each quantity has its root r. ``start`` (b x k) has guesses of theta, or NaN."""
        level, theta = self.peak.points(self.quantities, which, r, start)
        correction, rate = self._correction(which, r, theta)
        small = np.flatnonzero(np.abs(r) < _NEAR_ZERO)
        if len(small):
            sides, twice = np.repeat([-_NEAR_ZERO, _NEAR_ZERO], len(small)), np.tile(small, 2)
            levels, thetas = self.peak.points(self.quantities, which[twice], sides)
            below, above = self._correction(which[twice], sides, thetas)[0].reshape(2, -1)
            correction[small] = below + (above - below) * (r[small] / _NEAR_ZERO + 1) / 2
            rate[small] = np.diff(levels.reshape(2, -1), axis=0)[0] / (2 * _NEAR_ZERO)
        return Points(level, theta, r + correction, rate)

    def _correction(self, which: Array, r: Array, theta: Array) -> tuple[Array, Array]:
        """``log(u / r) / r`` at points of the profiles, and the levels' rates of change with r.

        A matrix with the quantity's normal as a border has the determinant of its part along N,
        so N is never formed. The first is NaN where u has the wrong sign or the point is no peak.
        """
        correction, rate = np.full((2, len(which)), np.nan)
        at = np.flatnonzero(np.isfinite(theta).all(axis=1))
        if not len(at):
            return correction, rate
        likelihood, quantities = self.peak.likelihood, self.quantities
        theta, r, size = theta[at], r[at], theta.shape[1]
        members = self.peak.tops(which[at]).members
        _, score, hessian = likelihood.local(theta, members)
        curved = is_curved(likelihood, quantities)
        _, normal, curvature = local_quantity(likelihood, quantities, theta, which[at], curved)
        length = np.abs(normal).max(axis=1)  # squares of a tiny gradient would underflow
        normal, curvature = normal / length[:, None], curvature / length[:, None, None]
        multiplier = (score * normal).sum(axis=1) / (normal * normal).sum(axis=1)
        regression, information = bordered = np.zeros((2, len(at), size + 1, size + 1))
        regression[:, :-1] = self._regression.at(theta, members)
        regression[:, :-1, :-1] *= likelihood.steps.units(theta)[:, None, :]  # by a step, as j is
        information[:, :-1, :-1] = multiplier[:, None, None] * curvature - hessian
        regression[:, -1, :-1] = information[:, -1, :-1] = information[:, :-1, -1] = normal
        signs, logs = np.linalg.slogdet(bordered)
        log_u = logs[0] + (self._log_observed[members] - logs[1]) / 2
        regular = (signs[0] == np.sign(r)) & (signs[1] < 0)
        correction[at] = np.where(regular, (log_u - np.log(np.abs(r))) / r, np.nan)
        rate[at] = -r * length / multiplier
        return correction, rate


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
        size, start = theta.shape[1], 0
        found = np.zeros((len(theta), size, size + 1))
        for each in self._covariances:
            span = slice(start, start + len(each.fit.solution.theta))
            expected, others = each.at(theta[:, span])
            if not is_positive(expected - INFORMATIVE * self.observed[0, span, span]):
                raise ValueError(
                    'method="adjusted" does not apply: samples that are observed by this scheme '
                    f"({each.space.scheme.name}) cannot determine every parameter. State another "
                    'with scheme=, or use method="profile".'
                )
            others = np.linalg.inv(expected) @ others
            found[:, span, span], found[:, span, -1] = others[..., :-1], others[..., -1]
            start = span.stop
        return found


def is_positive(matrix: Array) -> bool:
    """Whether a symmetric matrix is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False
