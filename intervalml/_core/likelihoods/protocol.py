"""The likelihood seam: all that Newton, the profiler and the sandwich know of a model."""

from __future__ import annotations

from typing import Protocol

from ..arrays import Array, Derivatives
from ..shards import Shards
from .basis import Basis
from .steps import Steps


class Likelihood(Protocol):
    """A log-likelihood as a function of theta. Subclass it to inherit `local` and `move`.

    Call its methods with NumPy's floating-point warnings off: far tails overflow harmlessly.
    """

    steps: Steps
    n_rows: int  # a measure of the work in one evaluation
    noise: float = 0.0  # how far a value may be off, apart from rounding, as an integral is

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        """Value (b), gradient (b x k) and Hessian (b x k x k) at each row of theta (b x k).

        Of simulated rows, ``members`` says which replicate each row of theta is for.
        """

    @property
    def has_corners(self) -> bool:
        """Whether the surface has corners, so that it must be climbed through `smoothed` ones."""
        return False

    def smoothed(self, width: float) -> Likelihood:
        """The same with its corners rounded off over so many scales."""
        return self

    def local(self, theta: Array, members: Array) -> Derivatives:
        """The derivatives by a step from theta."""
        value, gradient, hessian = self.derivatives(theta, members)
        return value, *self.steps.localise(theta, gradient, hessian)

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        """The theta (b x k) at the end of each step (b x k)."""
        return self.steps.move(theta, step)


class RowLikelihood(Likelihood, Protocol):
    """The likelihood of one data set."""

    parts: Shards  # of `Rows`
    basis: Basis

    @property
    def has_one_peak(self) -> bool:
        """Whether a search from any start ends at the same maximum, with a quantity held too."""
        return False

    def around(self, theta: Array) -> RowLikelihood:
        """In the form that is best climbed near some estimate."""
        return self

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        """Each independent unit's log-likelihood (n) and gradient (n x k), without its weight."""
