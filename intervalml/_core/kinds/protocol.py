"""What ties a likelihood and a fitted distribution together as one kind of model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..batches.fit import BatchFit
from ..distributions.protocol import Distribution, Predictors
from ..laws.transform import Transform
from ..likelihoods.basis import Basis
from ..likelihoods.protocol import RowLikelihood
from ..quantity import LinearPredictor, Quantities
from ..rows import Covariates, Rows
from ..search.newton import Optimum
from ..search.outcomes import Solution
from ..shards import Shards
from .group_effects import Modes


class Model(Protocol):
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

    def fit_batch(self, rows: Rows, sizes: Array) -> BatchFit | None:
        """The easy ones of many data sets, of so many rows each, if they can be fitted together."""
        return None

    @property
    def typical(self) -> Model:
        """The kind of rows whose effects are 0, or that are not cured. It takes the same theta."""
        return self

    def includes(self, other: Model) -> bool:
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


class GroupedKind(Model, Protocol):
    """A kind whose rows share effects on their location. Its `predictors` are the population's.

    Rows that share all their effects are a *set*. A *shift* is what its effects add to a row.
    """

    @property
    def n_loadings(self) -> int:
        """The number of the effects' parameters, which come last."""

    def effects_design(self, covariates: Covariates) -> Array:
        """What each row adds of each of its set's effects."""

    def shifted(self, basis: Basis, covariates: Covariates, shift: LinearPredictor) -> Predictors:
        """Rows given their effects. The shift's span starts at 0, and may go on past theta."""

    def new_shifts(self, basis: Basis, theta: Array, rows: Rows, normals: Array) -> Array:
        """Replicates x rows, from standard normals: one for each set, and then for each group."""

    def modes(self, likelihood: Any, theta: Array) -> Modes: ...

    def mixtures(
        self, likelihood: Any, theta: Array, rows: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Some rows' shifts given their groups' data, as batches of row, shift and chance."""

    def draw_shifts(self, likelihood: Any, theta: Array, rng: np.random.Generator) -> Array:
        """One draw of each row's shift, given its group's data."""

    def components(
        self, basis: Basis, solution: Solution, as_params: bool, chosen: Any = slice(None)
    ) -> Quantities:
        """The effects' sds and any correlation, or else their parameters."""

    def shares(self, basis: Basis, solution: Solution, covariates: Covariates) -> Quantities:
        """For each row and each level of groups, the share of the variance between those."""
