"""A family: a standard law, a transform, and whether the scale is estimated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .laws import Array, Law


@dataclass(frozen=True)
class Family:
    law: Law
    positive: bool  # the law is that of log Y
    scale: float | None = None  # fixed, or None to estimate it

    @property
    def n_shape(self) -> int:
        return int(self.law.shape_name is not None)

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
