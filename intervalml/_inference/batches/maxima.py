"""Profile limits of all the fits in a batch, by Newton's method alone (see `Maximum`)."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.batches.fit import BatchFit
from ..._core.quantity import Quantities
from ..limits.profiling.maximum import Maxima, Maximum


class BatchMaximum(Maximum):
    """Its theta, log-likelihood and covariance have a first axis of members.

    The quantities are in order of member, with ``per_member`` of them for each.
    """

    _work = 100_000  # More rows than this at a time would not fit in the processor's cache.

    def __init__(self, fit: BatchFit, per_member: int) -> None:
        free = np.empty((fit.theta.shape[1], 0))
        excess = np.zeros(len(fit))
        super().__init__(fit.likelihood, fit.theta, fit.loglike, fit.covariance, free, excess)
        self.per_member = per_member
        units = fit.likelihood.steps.units(fit.theta)
        self._local_covariance = fit.covariance / (units[:, :, None] * units[:, None, :])
        self._has_failed = np.zeros(len(fit), bool)

    @property
    def is_regular(self) -> Array:
        """Whether Newton's method has found all of a member's limits, and no higher likelihood."""
        return ~(self._has_failed | self.is_exceeded)

    def record_excess(self, loglikes: Array, members: Array | None = None) -> None:
        assert members is not None
        higher = loglikes > self.loglike[members]
        excess = loglikes[higher] - self.loglike[members[higher]]
        np.maximum.at(self._excess, members[higher], excess)

    def maxima(self, which: Array) -> Maxima:
        members = which // self.per_member
        own = (x.take(members, axis=0) for x in (self.theta, self.loglike, self._local_covariance))
        return Maxima(members, *own)

    def points(
        self, quantities: Quantities, which: Array, roots: Array, guesses: Array | None = None
    ) -> tuple[Array, Array]:
        psi, theta = super().points(quantities, which, roots, guesses)
        self._has_failed[which[np.isnan(psi)] // self.per_member] = True
        return psi, theta

    def limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """Each limit (b). It is infinite if the same limit of any ``infinite_beyond`` reaches 0."""
        psi = np.full(len(which), np.inf)
        is_finite = np.ones(len(which), bool)
        for margin in quantities.infinite_beyond:
            limit, gradient, _ = margin.derivatives(self.maxima(which).theta, which, False)
            varies = gradient.any(axis=1)
            limit[varies] = self.points(margin, which[varies], roots[varies])[0]
            is_finite &= limit < 0
        psi[is_finite] = self.points(quantities, which[is_finite], roots[is_finite])[0]
        return psi
