"""A family: a standard law, a transform, and whether the scale is estimated."""

from __future__ import annotations

from dataclasses import dataclass

from .standard import Law
from .transform import Transform


@dataclass(frozen=True)
class Family:
    law: Law
    positive: bool  # the law is that of log Y
    scale: float | None = None  # fixed, or None to estimate it

    @property
    def n_shape(self) -> int:
        return int(self.law.shape_name is not None)

    @property
    def transform(self) -> Transform:
        return Transform(self.positive)

    @property
    def has_one_maximum(self) -> bool:
        """Whether the likelihood of rows with one scale and no truncation has one maximum."""
        return self.law.log_concave and len(self.law.first_shapes(1.0)) == 1
