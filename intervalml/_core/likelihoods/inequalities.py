"""Linear inequalities on a block of theta, kept by a loss for any shortfall.

Each row ``a`` of the inequalities must have ``a @ theta >= least``. The log-likelihood loses::

    stiffness / 2 * sum of max(least - a @ theta, 0) ** 2

which is 0 while they all hold, and keeps a concave log-likelihood concave. This is the quadratic
penalty method (Nocedal and Wright, 2006, chapter 17).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Derivatives
from ..parameters import Basis

LEAST = 2e-4  # It is above 0, lest a curve dip below 0 between the points that are checked.
_STIFFNESS = 1e5  # For each observation. It lets an inequality fall short by less than 1e-4.
_STAGES = 1e-9, 1e-6, 1e-4, 1e-2, 1.0  # Shares of that stiffness. Each maximum is near the next.
_FULL_AT = 1e-6  # At this smoothing width, the loss has its whole stiffness.
_SOONER = 0.1  # At a larger width, it sets in sooner by this share of the width, as it is softer.


@dataclass(frozen=True)
class Inequalities:
    span: slice
    rows: Array
    total_weight: float
    share: float = 1.0  # of the whole stiffness
    least: float = LEAST
    # Around an estimate where some inequality binds, the whole loss is as sharp as a corner.
    # It is then left out of the log-likelihood itself, and comes in through `smoothed`.
    has_corners: bool = False

    @classmethod
    def of(cls, basis: Basis, total_weight: float) -> Inequalities | None:
        """Those of the one block which has any, if there is such a block."""
        for block in basis.blocks:
            if (inequalities := block.inequalities) is not None:
                return cls(basis.span(block.name), inequalities, total_weight)
        return None

    def shortfalls(self, theta: Array) -> Array:
        """How far each inequality is from holding, at each row of theta."""
        return np.maximum(self.least - theta[:, self.span] @ self.rows.T, 0)

    def binds(self, theta: Array) -> bool:
        return bool(self.shortfalls(theta).any())

    def stages(self) -> list[Inequalities]:
        """Ever stiffer versions, to be maximised under in turn."""
        return [replace(self, share=share, has_corners=False) for share in _STAGES]

    def around(self, theta: Array) -> Inequalities:
        return replace(self, share=0, has_corners=True) if self.binds(theta[None]) else self

    def smoothed(self, width: float) -> Inequalities:
        if not self.has_corners:
            return self
        least = LEAST + _SOONER * max(width - _FULL_AT, 0)
        return replace(self, share=min(1.0, _FULL_AT / width), least=least, has_corners=False)

    def subtract(self, theta: Array, derivatives: Derivatives) -> None:
        """Take the loss from a log-likelihood and its derivatives, in place."""
        value, gradient, hessian = derivatives
        stiffness = _STIFFNESS * self.total_weight * self.share
        shortfalls = self.shortfalls(theta)
        for at in np.flatnonzero(shortfalls.any(axis=1)) if stiffness else ():
            binding = self.rows[shortfalls[at] > 0]
            short = shortfalls[at][shortfalls[at] > 0]
            value[at] -= stiffness * (short @ short) / 2
            gradient[at, self.span] += stiffness * short @ binding
            hessian[at, self.span, self.span] -= stiffness * binding.T @ binding
