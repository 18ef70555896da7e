"""The penalty as a term of a log-likelihood, in theta: ``|base + design @ theta| ** 2 / 2``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Derivatives
from ..parameters import Basis


class PenaltyTerm(NamedTuple):
    """Shapes are for m rows of the penalties' roots, and k parameters."""

    design: Array  # m x k
    base: Array  # m
    curvature: Array  # k x k: P itself

    @classmethod
    def of(cls, basis: Basis) -> PenaltyTerm | None:
        if (penalties := basis.penalties) is None:
            return None
        span = basis.span(penalties.block)
        root = penalties.root(basis.size(penalties.block))
        design = root @ np.asarray(basis.matrix)[span]
        return cls(design, root @ basis.origin[span], design.T @ design)

    def deviations(self, theta: Array) -> Array:
        """Half the sum of their squares is the penalty. Theta runs along the last axis."""
        return self.base + theta @ self.design.T

    def value(self, theta: Array) -> Array:
        return (self.deviations(theta) ** 2).sum(axis=-1) / 2

    def subtract(self, theta: Array, derivatives: Derivatives) -> None:
        """Take the penalty from a log-likelihood and its derivatives, in place."""
        value, gradient, hessian = derivatives
        value -= self.value(theta)
        gradient -= self.deviations(theta) @ self.design
        hessian -= self.curvature
