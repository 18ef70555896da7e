"""The parameters of random effects: loadings on two standard normal variables, outer and inner.

Given those variables, the loadings are coefficients like any others. They are the Cholesky factor
of the effects' covariance, and have no constraints. So an sd of 0 and a correlation of 1 are
ordinary points, which Newton's method reaches.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...outcomes import Reason
from ...parameters import Basis, Block
from ...quantity import LinearPredictor

SMALL = 0.02  # A loading below this, in units of the data's spread, is worth trying at 0.


@dataclass(frozen=True)
class Loadings(Block):
    """Their boundary is where an sd is 0."""

    reason = Reason.GROUPS

    def vanishing_point(self, constant: Array) -> Array:
        return np.zeros(self.size)

    def is_near_boundary(self, theta: Array) -> bool:
        return bool(np.abs(theta).min() < SMALL)

    def on_boundary(self, params: Array, runs_away: Array) -> Array:
        return params == 0


class Structure(enum.Enum):
    """Each value is the number of loadings, which are called a, b and c."""

    INTERCEPT = 1  # The intercept is b * inner.
    NESTED = 2  # The intercept of the larger groups is a * outer, and of the smaller b * inner.
    SLOPE = 3  # The intercept is a * outer + b * inner, and the slope is c * outer.

    @property
    def has_outer(self) -> bool:
        return self is not Structure.INTERCEPT

    @property
    def is_inner(self) -> Array:
        """Whether each loading is b."""
        return np.arange(self.value) == int(self.has_outer)

    def matrix(self, loadings: Array) -> Array:
        """From the outer and the inner variable to the effects (1 or 2 x 2)."""
        if self is Structure.INTERCEPT:
            return np.array([[0, loadings[0]]])
        a, b, *c = loadings
        return np.array([[a, b], [*c, 0]] if c else [[a, 0], [0, b]])

    def effects_design(self, size: int, slope: Array | None) -> Array:
        """What each row adds of each effect."""
        design = np.ones((size, min(self.value, 2)))
        if slope is not None:
            design[:, 1] = slope
        return design

    def linear_predictors(
        self, basis: Basis, size: int, slope: Array | None
    ) -> tuple[LinearPredictor, ...]:
        """What a unit of the outer variable adds to each row's location, and of the inner."""
        outer, inner = np.zeros((2, size, self.value))
        inner[:, self.is_inner] = 1
        outer[:, ~self.is_inner] = 1
        if slope is not None:
            outer[:, -1] = slope
        matrix = basis.matrix_of("effects")
        span = basis.span("effects")
        return tuple(LinearPredictor(span, x @ matrix, np.zeros(size)) for x in (outer, inner))

    def shifts(
        self, basis: Basis, theta: Array, slope: Array | None, outer: Array, inner: Array
    ) -> Array:
        """What some values of the two variables add to some rows' locations."""
        loadings = self.linear_predictors(basis, inner.shape[-1], slope)
        on_outer, on_inner = (design @ theta[span] for span, design, _ in loadings)
        return on_outer * outer + on_inner * inner

    def basis_matrix(self, unit: float, slope: Array | None) -> Array:
        """For loadings in some unit, with the slope's variable centred and divided by its sd."""
        matrix = unit * np.eye(self.value)
        if slope is not None:
            matrix[:, -1] = np.array([-slope.mean(), 0, 1]) * unit / slope.std()
        return matrix
