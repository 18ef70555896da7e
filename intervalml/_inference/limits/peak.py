"""The maximum from which profiles set out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.likelihoods.protocol import Likelihood


@dataclass
class Peak:
    likelihood: Likelihood
    theta: Array
    loglike: float
    covariance: Array
    free: Array
    _excess: float = 0.0  # the most by which a point has beaten it

    def note(self, values: Array) -> None:
        self._excess = max(self._excess, np.fmax.reduce(values) - self.loglike)

    def metric(self) -> Array:
        """The covariance of a step from the peak."""
        units = self.likelihood.steps.units(self.theta)
        loose = self.free / units[:, None]
        return self.covariance / np.outer(units, units) + 1e8 * loose @ loose.T * units.max() ** 2
