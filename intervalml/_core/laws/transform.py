"""The transform ``g`` under which a model is linear: the identity or the logarithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Transform:
    positive: bool  # g is the logarithm

    @property
    def floor(self) -> float:
        """The lowest possible value."""
        return 0.0 if self.positive else -np.inf

    def to_linear(self, y: Array) -> Array:
        if not self.positive:
            return y
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def from_linear(self, value: Array) -> Array:
        if not self.positive:
            return value
        with np.errstate(over="ignore"):
            return np.exp(value)
