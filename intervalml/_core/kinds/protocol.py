"""What ties a likelihood and a fitted distribution together as one kind of model."""

from __future__ import annotations

from typing import Any, Protocol

from ..arrays import Array
from ..distributions.protocol import Distribution, Predictors
from ..laws.transform import Transform
from ..likelihoods.basis import Basis
from ..likelihoods.protocol import RowLikelihood
from ..rows import Covariates, Rows
from ..search.newton import Optimum
from ..search.outcomes import Solution
from ..shards import Shards


class ModelKind(Protocol):
    """Subclass it to inherit the defaults. It has no data, and a fit's basis is passed to it."""

    @property
    def transform(self) -> Transform: ...

    def likelihood(self, parts: Shards, basis: Basis | None = None) -> RowLikelihood:
        """Of `Rows` in parts. Without a basis, it chooses one that suits them."""

    def predictors(self, basis: Basis, covariates: Covariates) -> Predictors:
        """The distributions of rows with these covariates, as functions of theta."""

    def first_guesses(self, likelihood: Any) -> Array:
        """Values of theta to start from, as rows."""

    def climb(self, likelihood: Any, start: Array | None = None) -> Optimum:
        """The highest point found, whether or not it is a maximum, as a batch of one."""

    def solve(self, likelihood: Any, start: Array | None, maxiter: int) -> Solution:
        """The maximum. If there is none, it raises `NoMaximum` with the reason."""

    def includes(self, other: ModelKind) -> bool:
        """Whether, with the same designs, the other is this or a special case of it."""
        return other == self

    @property
    def has_log_scale(self) -> bool:
        """Whether a larger model needs a scale's design that can give this one's."""
        return True

    @property
    def hazard_power(self) -> float | None:
        """The k, if it is known, for which Y ** k is exponential."""
        return None

    def as_scipy(self, distribution: Distribution) -> Any:
        """The same distribution, of Y, as a frozen one of ``scipy.stats``."""
        raise ValueError("This kind of model has no scipy distribution.")

    def residuals(self, basis: Basis, solution: Solution, rows: Rows, name: str) -> Array:
        """Those of survreg's residuals that depend on the likelihood's form, for each row."""
        raise ValueError(f'This kind of model has no {name} residual. Use kind="quantile".')
