"""The maxima of a batch, as something to find profile limits from."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.batches.fit import BatchFit
from ..._core.quantity import Quantities
from ..limits.peak import Peak, Tops


class Peaks(Peak):
    """Its theta, log-likelihood and covariance have a first axis of members.

    The quantities are ``each`` of the first member's, then as many of the next member's, and so on.
    """

    _work = 100_000  # more rows than this at a time would spill from the cache

    def __init__(self, fit: BatchFit, each: int) -> None:
        free, excess = np.empty((fit.theta.shape[1], 0)), np.zeros(len(fit))
        super().__init__(fit.likelihood, fit.theta, fit.loglike, fit.covariance, free, excess)
        self.each, units = each, fit.likelihood.steps.units(fit.theta)
        self._metric = fit.covariance / (units[:, :, None] * units[:, None, :])
        self._is_lost = np.zeros(len(fit), bool)

    @property
    def is_plain(self) -> Array:
        """Whether Newton's method has settled all of a member's points, and found none higher."""
        return ~(self._is_lost | self.is_beaten)

    def note(self, values: Array, members: Array | None = None) -> None:
        assert members is not None
        higher = values > self.loglike[members]
        np.maximum.at(self._excess, members[higher], values[higher] - self.loglike[members[higher]])

    def tops(self, which: Array) -> Tops:
        members = which // self.each
        own = (x.take(members, axis=0) for x in (self.theta, self.loglike, self._metric))
        return Tops(members, *own)

    def points(
        self, quantities: Quantities, which: Array, roots: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        levels, theta = super().points(quantities, which, roots, near)
        self._is_lost[which[np.isnan(levels)] // self.each] = True
        return levels, theta

    def limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """The level of each quantity at its root. It is infinite if a wall's own reaches 0."""
        found, sought = np.full(len(which), np.inf), np.ones(len(which), bool)
        for wall in quantities.infinite_beyond:
            limit, gradient, _ = wall.derivatives(self.tops(which).theta, which, False)
            varies = gradient.any(axis=1)
            limit[varies] = self.points(wall, which[varies], roots[varies])[0]
            sought &= limit < 0
        found[sought] = self.points(quantities, which[sought], roots[sought])[0]
        return found
