"""The parameters of random effects: loadings on two standard normal variables, outer and inner.

Given those variables, the loadings are coefficients like any others. They have no constraints, so
an sd of 0 and a correlation of 1 are ordinary points, which Newton's method reaches.
"""

from __future__ import annotations

import enum
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from .basis import Basis


class Structure(enum.Enum):
    """Each value is the number of loadings. They come last in theta."""

    INTERCEPT = 1  # the intercept is b * inner
    NESTED = 2  # a, b: the upper level's intercept is a * outer, and the lower one's b * inner
    SLOPE = 3  # a, b, c: the intercept is a * outer + b * inner, and the slope is c * outer

    @property
    def inner(self) -> int:
        """The place of b."""
        return int(self is not Structure.INTERCEPT)

    def span(self, basis: Basis) -> slice:
        return slice(len(basis.origin) - self.value, len(basis.origin))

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

    def designs(self, basis: Basis, size: int, slope: Array | None) -> tuple[Array, Array]:
        """Each row's loadings on the outer and the inner variable, by their thetas (n x 1 to 3)."""
        outer, inner = np.zeros((2, size, self.value))
        inner[:, self.inner] = 1
        if self.inner:
            outer[:, 0] = 1
        if slope is not None:
            outer[:, 2] = slope
        matrix = basis.matrix[self.span(basis), self.span(basis)]
        return outer @ matrix, inner @ matrix

    def extend(self, basis: Basis, unit: float, slope: Array | None) -> Basis:
        """With loadings in some unit, about the mean of the slope's variable and by its sd."""
        matrix = unit * np.eye(self.value)
        if slope is not None:
            matrix[:, 2] = np.array([-slope.mean(), 0, 1]) * unit / slope.std()
        origin, constant = (np.r_[x, np.zeros(self.value)] for x in (basis.origin, basis.constant))
        matrix = linalg.block_diag(basis.matrix, matrix)
        return replace(basis, matrix=matrix, origin=origin, constant=constant)

    def without(self, basis: Basis) -> Basis:
        return basis.first(self.span(basis).start)
