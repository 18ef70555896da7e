"""A maximised likelihood, as inference needs it: arrays, with no names."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.distributions.protocol import Distribution, Predictors, at_theta
from .._core.kinds.protocol import Model
from .._core.laws.transform import Transform
from .._core.likelihoods.basis import Basis
from .._core.likelihoods.protocol import RowLikelihood
from .._core.rows import Covariates, Rows
from .._core.search.outcomes import Solution
from .._core.search.restarts import restarts
from .._core.shards import InMemory
from .runaway import Runaway, undetermined

_QUARTILES = np.array([[0.25], [0.75]])
_SAME = 1e-9  # the change in one, from the end of a search to its limit, that is no change
_VAST = 1e5  # the standard error, in data spreads, that stands for infinity in a matrix


@dataclass(frozen=True)
class Fit:
    model: Model
    basis: Basis
    solution: Solution
    sandwich: Array | None = field(default=None, repr=False)  # the robust covariance of theta

    @property
    def transform(self) -> Transform:
        return self.model.transform

    def span(self, block: str) -> slice:
        """Where a named block lies among the parameters. It is empty if the model has none."""
        size, stop = len(self.solution.theta), self.basis.scale.stop
        name = type(self.model).__name__
        n_shape = getattr(getattr(self.model.typical, "family", None), "n_shape", 0)
        if block in ("coef", "scale", "shape"):
            spans = {"coef": self.basis.coef, "scale": self.basis.scale}
            return spans.get(block, slice(stop, stop + n_shape))
        own = {"spline": "SplineBaseline", "effects": "RandomEffects", "cure": "CuredShare"}[block]
        return slice(stop + n_shape if name == own else size, size)

    def has(self, block: str) -> bool:
        span = self.span(block)
        return span.stop > span.start

    def part(self, block: str) -> Any:
        """The part of the model that has a block."""
        return self.model

    def without(self, block: str) -> Fit:
        """For the distributions of a typical group ("effects"), or of the susceptible ("cure")."""
        return replace(self, model=self.model.typical) if self.has(block) else self

    @property
    def on_boundary(self) -> Array:
        """Which parameters are at an end of their range, where their errors are not normal."""
        found = np.zeros(len(self.params), bool)
        effects, cure, spline = map(self.span, ("effects", "cure", "spline"))
        found[effects] = self.params[effects] == 0
        found[cure] = self.undetermined(self.basis.matrix[cure])
        if self.has("spline"):
            rises = self.params[spline]
            found[spline] = (self.part("spline").least_slopes(rises)[1] < 3e-4) & (rises < 0.01)
        return found

    def likelihood_of(self, rows: Rows) -> RowLikelihood:
        """The likelihood of other rows, or of replicates of them, in this fit's theta."""
        return self.model.likelihood(InMemory([rows]), self.basis).around(self.solution.theta)

    def restarts(self, likelihood: RowLikelihood) -> Array:
        """Rows of theta that may lead to other peaks of the likelihood, or of a resample's."""
        return restarts(likelihood, self.solution, self.model.first_guesses)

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
        if not settled.all():  # a cured share that runs to 0 leaves a proper one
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
    def covariance(self) -> Array:
        return self.solution.covariance if self.sandwich is None else self.sandwich

    def params_covariance(self, covariance: Array) -> Array:
        """It stays finite, so that a contrast which the data do determine can still be tested."""
        matrix = self.basis.matrix
        result = matrix @ covariance @ matrix.T
        if self.solution.free.size:
            loose = matrix @ self.solution.free * self.undetermined(matrix)[:, None]
            result += loose @ loose.T * (_VAST * self.basis.spread) ** 2
        return result

    def undetermined(self, gradients: Array) -> Array:
        return undetermined(gradients, self.solution.free)

    @cached_property
    def runaway(self) -> Runaway:
        theta, free, gains = self.solution.theta, self.solution.free, self.solution.gains
        return Runaway(theta, free, np.empty((0, free.shape[1])) if gains is None else gains)

    @property
    def limiting_params(self) -> Array:
        """With an infinity or NaN in the place of each term that runs away."""
        return self.params + self.runaway.drifts(self.basis.matrix)
