"""A maximised likelihood, as inference needs it: arrays, with no names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.distributions.protocol import Distribution, Predictors, at_theta
from .._core.laws.transform import Transform
from .._core.likelihoods.data import Data
from .._core.likelihoods.shrinkage import Shrinkage
from .._core.model import Model, RowLikelihood
from .._core.nonparametric.curve import StepFunction
from .._core.outcomes import Solution
from .._core.parameters import Basis
from .._core.rows import Covariates, Rows
from .._core.search.restarts import restarts
from .._core.search.solve import solve
from .._core.shards import InMemory
from .runaway import Runaway, undetermined

_QUARTILES = np.array([[0.25], [0.75]])
_SAME = 1e-9  # A quartile that changes by less, from the end of a search to its limit, has settled.
_VAST = 1e5  # In a matrix, a standard error of so many spreads of the data stands for infinity.


@dataclass(frozen=True)
class Fit:
    model: Model
    basis: Basis
    solution: Solution
    sandwich: Array | None = field(default=None, repr=False)  # The robust covariance of theta.
    baselines: Sequence[StepFunction] = field(default=(), repr=False)  # if it is not parametric

    @property
    def transform(self) -> Transform:
        return self.model.transform

    def span(self, block: str) -> slice:
        """Where a named block lies among the parameters. It is empty if the model has none."""
        return self.basis.span(block)

    def has(self, block: str) -> bool:
        return self.basis.size(block) > 0

    def part(self, block: str) -> Any:
        """The part of the model that adds a block."""
        return self.model.part(block)

    def without(self, block: str) -> Fit:
        """For the distributions of a typical group ("effects"), or of the susceptible ("cure")."""
        return replace(self, model=self.model.without(block))

    @property
    def on_boundary(self) -> Array:
        """Which parameters are at an end of their range, where their errors are not normal."""
        return self.basis.on_boundary(self.solution.theta, self.undetermined(self.basis.matrix))

    @cached_property
    def shrinkage(self) -> Shrinkage | None:
        return None if self.basis.penalties is None else Shrinkage(self.basis, self.solution)

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty that the solution's own has."""
        penalty = 0 if self.shrinkage is None else self.shrinkage.penalty.value(self.solution.theta)
        return self.solution.loglike + float(penalty)

    @property
    def edf(self) -> Array:
        """The effective degrees of freedom of each penalised term."""
        return np.empty(0) if self.shrinkage is None else self.shrinkage.by_term

    @property
    def df(self) -> float:
        """The number of parameters, less what any penalties take from them."""
        return len(self.solution.theta) if self.shrinkage is None else self.shrinkage.total

    def likelihood_of(self, rows: Rows) -> RowLikelihood:
        """The likelihood of other rows, or of replicates of them, in this fit's theta."""
        return self.model.likelihood(Data(InMemory([rows])), self.basis).around(self.solution.theta)

    def refitted(self, rows: Rows) -> Fit:
        """The same model of other rows, in a basis of their own. It may raise `NoMaximum`."""
        likelihood = self.model.likelihood(Data(InMemory([rows]), self.basis.penalties))
        return Fit(likelihood.model, likelihood.basis, solve(likelihood))

    def restarts(self, likelihood: RowLikelihood) -> Array:
        """Rows of theta that may lead to other maxima of the likelihood, or of a resample's."""
        return restarts(likelihood, self.solution)

    def predictors(self, covariates: Covariates) -> Predictors:
        return self.model.predictors(self.basis, covariates)

    def distributions(self, rows: Rows, theta: Array | None = None) -> Distribution:
        """Of each row, at the estimate or at each row of another theta."""
        return at_theta(
            self.predictors(rows.covariates), self.solution.theta if theta is None else theta
        )

    def limiting(self, predictors: Predictors) -> Distribution:
        """The distributions at the estimate, with the limit of whatever runs away."""
        return at_theta(
            predictors,
            self.solution.theta,
            self.runaway.predictor_drifts(predictors.linear_predictors),
        )

    def is_settled(self, rows: Rows) -> Array:
        """Whether each row has a proper distribution, which nothing that runs away still moves."""
        predictors = self.predictors(rows.covariates)
        settled = (
            np.count_nonzero(self.runaway.predictor_drifts(predictors.linear_predictors), axis=1)
            == 0
        )
        if not settled.all():  # A cured share that runs to 0 leaves a proper one.
            rest = predictors.take(np.flatnonzero(~settled))
            with np.errstate(all="ignore"):
                now, limit = (
                    each.quantile(_QUARTILES)
                    for each in (at_theta(rest, self.solution.theta), self.limiting(rest))
                )
                settled[~settled] = np.isclose(now, limit, _SAME, _SAME).all(axis=0)
        return settled

    @property
    def params(self) -> Array:
        return self.basis.to_params(self.solution.theta)

    @property
    def jacobian(self) -> Array:
        """The derivatives of the parameters by theta."""
        return self.basis.jacobian(self.solution.theta)

    @property
    def covariance(self) -> Array:
        return self.solution.covariance if self.sandwich is None else self.sandwich

    def params_covariance(self, covariance: Array) -> Array:
        """It stays finite, so that a contrast which the data do determine can still be tested."""
        matrix = self.jacobian
        result = matrix @ covariance @ matrix.T
        if self.solution.free.size:
            loose = matrix @ self.solution.free * self.undetermined(matrix)[:, None]
            result += loose @ loose.T * (_VAST * self.basis.spread) ** 2
        return result

    def undetermined(self, gradients: Array) -> Array:
        return undetermined(gradients, self.solution.free)

    @cached_property
    def runaway(self) -> Runaway:
        solution = self.solution
        gains = np.empty((0, solution.free.shape[1])) if solution.gains is None else solution.gains
        return Runaway(solution.theta, solution.free, gains)

    @property
    def limiting_params(self) -> Array:
        """With an infinity or NaN in the place of each term that runs away."""
        return self.params + self.runaway.drifts(self.basis.matrix)
