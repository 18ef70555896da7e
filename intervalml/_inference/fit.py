"""A maximised likelihood, as inference needs it: arrays, with no names."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._core.basis import Basis
from .._core.family import Family
from .._core.fit import Solution
from .._core.laws import Array
from .runaway import Runaway, undetermined

_VAST = 1e5  # the standard error, in data spreads, that stands for infinity in a matrix


@dataclass(frozen=True)
class Fit:
    family: Family
    basis: Basis
    solution: Solution
    sandwich: Array | None = field(default=None, repr=False)  # the robust covariance of theta

    @property
    def params(self) -> Array:
        return self.basis.to_params(self.solution.theta)

    @property
    def covariance(self) -> Array:
        return self.solution.covariance if self.sandwich is None else self.sandwich

    def params_covariance(self, covariance: Array) -> Array:
        """It stays finite, so that a contrast which the data do determine can still be tested."""
        matrix = self.basis.matrix
        result = matrix @ covariance @ matrix.T
        if self.solution.free.size:
            loose = matrix @ self.solution.free * self.undetermined(matrix)[:, None]
            result += loose @ loose.T * (_VAST * self.basis.spread) ** 2
        return result

    def undetermined(self, gradients: Array) -> Array:
        return undetermined(gradients, self.solution.free)

    @cached_property
    def runaway(self) -> Runaway:
        theta, free, gains = self.solution.theta, self.solution.free, self.solution.gains
        return Runaway(theta, free, np.empty((0, free.shape[1])) if gains is None else gains)

    @property
    def limiting_params(self) -> Array:
        """With an infinity or NaN in the place of each term that runs away."""
        return self.params + self.runaway.drifts(self.basis.matrix)
