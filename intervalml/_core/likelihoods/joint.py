"""The sum of independent log-likelihoods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Derivatives
from ..compact.algebra import block_diagonal
from .protocol import Likelihood
from .steps import Steps


def join(likelihoods: Sequence[Likelihood]) -> Likelihood:
    return likelihoods[0] if len(likelihoods) == 1 else Joint(likelihoods)


class Joint(Likelihood):
    """The sum of independent log-likelihoods, each with its own stretch of theta."""

    def __init__(self, parts: Sequence[Likelihood]) -> None:
        self.parts = parts
        ends = np.cumsum([len(part.steps.longest) for part in parts]).tolist()
        self.spans = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        self.noise = sum(part.noise for part in parts)
        self.n_rows = sum(part.n_rows for part in parts)
        scaled_by = tuple(
            (slice(span.start + coef.start, span.start + coef.stop), span.start + scale)
            for part, span in zip(parts, self.spans, strict=True)
            for coef, scale in part.steps.scaled_by
        )
        self.steps = Steps(
            block_diagonal([part.steps.log_scale for part in parts]),
            block_diagonal([part.steps.in_scale for part in parts]),
            np.concatenate([part.steps.log_fixed for part in parts]),
            np.concatenate([part.steps.longest for part in parts]),
            scaled_by,
            all(part.steps.keeps_planes for part in parts),
        )

    @property
    def has_corners(self) -> bool:
        return any(part.has_corners for part in self.parts)

    def smoothed(self, width: float) -> Joint:
        return Joint([part.smoothed(width) for part in self.parts])

    def held_on_branches(self) -> Joint | None:
        held = [part.held_on_branches() for part in self.parts]
        parts = [x or own for x, own in zip(held, self.parts, strict=True)]
        return Joint(parts) if any(held) else None

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        value = np.zeros(len(theta))
        gradient = np.empty_like(theta)
        hessian = np.zeros((*theta.shape, theta.shape[1]))
        for part, span in zip(self.parts, self.spans, strict=True):
            own, gradient[:, span], hessian[:, span, span] = part.derivatives(
                theta[:, span], members
            )
            value += own
        return value, gradient, hessian
