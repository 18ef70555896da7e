"""All that Newton's method and the profiler know of a model: its log-likelihood ``l(theta)``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..arrays import Array, Derivatives
from .steps import Steps


class Likelihood(Protocol):
    """A log-likelihood as a function of theta. Subclass it to inherit `local` and `move`.

    Call its methods with NumPy's floating-point warnings off: far tails overflow harmlessly.
    """

    steps: Steps
    n_rows: int  # This measures the work in one evaluation.
    noise: float = 0.0  # A value may be off by this much apart from rounding, as an integral is.

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        """Value (b), gradient (b x k) and Hessian (b x k x k) at each row of theta (b x k).

        Of simulated rows, ``members`` says which replicate each row of theta is for.
        """

    @property
    def has_corners(self) -> bool:
        """Whether it has corners, and so must be maximised by way of `smoothed` versions."""
        return False

    def smoothed(self, width: float) -> Likelihood:
        """The same with its corners rounded off over so many scales."""
        return self

    def rougher(self) -> Sequence[Likelihood]:
        """Ever closer approximations that are far quicker, whose maxima are starts for this one."""
        return []

    def held_on_branches(self) -> Likelihood | None:
        """The same, with steps that hold any parameter whose peaks a search may slip off, or None.

        That is one with cusps, or a scale that a penalty may give a second, narrow peak.
        """
        return None

    def local(self, theta: Array, members: Array) -> Derivatives:
        """The derivatives by a step from theta."""
        value, gradient, hessian = self.derivatives(theta, members)
        return value, *self.steps.localise(theta, gradient, hessian)

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        """The theta (b x k) at the end of each step (b x k)."""
        return self.steps.move(theta, step)
