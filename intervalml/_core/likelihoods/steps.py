"""Local coordinates around a point, in which Newton's method behaves well.

Coefficients are measured in scales. With one scale, steps follow straight lines in
``(coefficients / scale, 1 / scale)``, where a log-concave law has a concave log-likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Steps:
    log_unit: Array  # theta @ log_unit + log_fixed is the log of each coordinate's unit
    log_fixed: Array
    longest: Array  # the longest step in each coordinate that cannot overflow a scale
    scaled_by: tuple[
        tuple[slice, int], ...
    ]  # coefficients, and the one log scale that goes with them

    keeps_planes: bool  # a quantity that is `flat` has level sets that are planes in the steps

    def units(self, theta: Array) -> Array:
        return np.exp(theta @ self.log_unit + self.log_fixed)

    def localise(self, theta: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Turn derivatives by theta into derivatives by a step. Both arrays are overwritten."""
        units = self.units(theta)
        for coef, scale in self.scaled_by:
            hessian[:, scale, coef] += gradient[:, coef]
            hessian[:, coef, scale] = hessian[:, scale, coef]
            hessian[:, scale, scale] += gradient[:, scale]
        gradient *= units
        hessian *= units[:, None, :]
        hessian *= units[:, :, None]
        return gradient, hessian

    def shorten(self, step: Array) -> Array:
        return np.clip(step, -self.longest, self.longest)

    def move(self, theta: Array, step: Array) -> Array:
        change = step * self.units(theta)
        for coef, scale in self.scaled_by:
            shrink = np.maximum(1 - step[:, scale : scale + 1], 0.05)  # 1 / scale stays positive
            change[:, coef] /= shrink
            change[:, scale : scale + 1] = -np.log(shrink)
        return theta + change
