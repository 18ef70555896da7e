"""The penalty as a term of a log-likelihood, in theta.

It is half the sum of the squares of the *deviations* ``base + design @ theta``. Those of a relative
penalty are first divided by the scale, which is ``exp(log_scale @ theta)``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Derivatives
from ..parameters import Basis


def log_scale(basis: Basis) -> Array:
    """Theta times this is the rows' mean log scale. It is all 0 if the model estimates none."""
    if basis.size("spline"):  # Its coefficients are ratios to a scale already.
        return np.zeros(len(basis.origin))
    if basis.n_scale:
        return basis.constant * basis.mask(["scale"])
    return -0.5 * basis.mask(["shape"])  # The variance of a gamma's log is about 1 / shape.


@dataclass(frozen=True)
class PenaltyTerm:
    """Shapes are for m rows of the penalties' roots, and k parameters."""

    design: Array  # m x k
    base: Array  # m
    is_relative: Array  # m
    log_scale: Array  # k

    @classmethod
    def of(cls, basis: Basis) -> PenaltyTerm | None:
        if (penalties := basis.penalties) is None:
            return None
        span = basis.span(penalties.block)
        root = penalties.root(basis.size(penalties.block))
        design = root @ np.asarray(basis.matrix)[span]
        return cls(design, root @ basis.origin[span], penalties.is_relative, log_scale(basis))

    @cached_property
    def _curvatures(self) -> list[Array]:
        """Those of the absolute rows, and of the relative ones at a scale of 1."""
        return [self.design[at].T @ self.design[at] for at in (~self.is_relative, self.is_relative)]

    def _factors(self, theta: Array) -> Array:
        return np.exp(-(theta @ self.log_scale)[..., None] * self.is_relative)

    def at_scale(self, theta: Array) -> PenaltyTerm:
        """The absolute penalty that equals this one at the scale of one theta."""
        factors = self._factors(theta)
        design, base = self.design * factors[:, None], self.base * factors
        return replace(self, design=design, base=base, is_relative=np.zeros(len(base), bool))

    def deviations(self, theta: Array) -> Array:
        """Theta runs along the last axis."""
        return (self.base + theta @ self.design.T) * self._factors(theta)

    def value(self, theta: Array) -> Array:
        return (self.deviations(theta) ** 2).sum(axis=-1) / 2

    def subtract(self, theta: Array, derivatives: Derivatives) -> None:
        """Take the penalty from a log-likelihood and its derivatives, in place."""
        value, gradient, hessian = derivatives
        z, factors = self.deviations(theta), self._factors(theta)
        absolute, relative = self._curvatures
        value -= (z * z).sum(axis=1) / 2
        gradient -= (z * factors) @ self.design
        hessian -= absolute
        if not self.is_relative.any():
            return
        z, g = z * self.is_relative, self.log_scale
        by_scale = (z * z).sum(axis=1)[:, None] * g
        shared = (2 * (z * factors) @ self.design - by_scale)[:, :, None] * g
        gradient += by_scale
        hessian += shared + shared.swapaxes(1, 2)
        hessian -= np.exp(-2 * theta @ g)[:, None, None] * relative
