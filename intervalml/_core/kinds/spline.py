"""Independent rows with a spline for their baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..distributions.splined import SplinePredictors
from ..laws.family import Family
from ..laws.spline import Spline
from ..laws.transform import Transform
from ..likelihoods.basis import Basis
from ..likelihoods.spline import SplineRows
from ..quantity import LinearPredictor
from ..rows import Covariates
from ..search import splined
from ..search.newton import Optimum
from ..search.outcomes import Solution
from ..shards import Shards
from .independent import IndependentLocationScale
from .protocol import Model


@dataclass(frozen=True)
class SplineBaseline(Model):
    family: Family  # that of one degree of freedom
    spline: Spline

    @property
    def transform(self) -> Transform:
        return self.family.transform

    def likelihood(self, parts: Shards, basis: Basis | None = None) -> SplineRows:
        return SplineRows(parts, self.family, self.spline, basis)

    def predictors(self, basis: Basis, covariates: Covariates) -> SplinePredictors:
        zero, p = np.zeros(len(covariates.exog)), basis.n_coef
        offset = zero if covariates.offset is None else covariates.offset
        location = LinearPredictor(basis.coef, covariates.exog @ basis.matrix[:p, :p], offset)
        ones = np.ones((len(zero), 1))
        rises = (
            LinearPredictor(slice(at, at + 1), ones, zero) for at in range(p, len(basis.origin))
        )
        return SplinePredictors(self.family, self.spline, (location, *rises))

    def first_guesses(self, likelihood: SplineRows) -> Array:
        return splined.first_guess(likelihood)[None]

    def climb(self, likelihood: SplineRows, start: Array | None = None) -> Optimum:
        return splined.climb(likelihood, start)

    def solve(self, likelihood: SplineRows, start: Array | None, maxiter: int) -> Solution:
        return splined.solve(likelihood, start, maxiter)

    def least_slopes(self, rises: Array) -> tuple[Array, Array]:
        knots = np.array(self.spline.knots)
        points = np.linspace(knots[:-1], knots[1:], 300)
        slopes = self.spline.slopes(points) @ rises * np.diff(knots)
        return points[slopes.argmin(axis=0), np.arange(len(rises))], slopes.min(axis=0)

    def flat_points(self, rises: Array) -> Array:
        """The values of Y near which the spline has stopped rising."""
        places, slopes = self.least_slopes(rises)
        return np.exp(np.unique(places[slopes < 3e-4]))

    def includes(self, other: Model) -> bool:
        """A line, or a spline whose knots are among these."""
        if not isinstance(other, SplineBaseline):
            return IndependentLocationScale(self.family).includes(other)
        has_knots = other.spline.df == 1 or set(other.spline.knots) <= set(self.spline.knots)
        return has_knots and self.family.law.includes(other.family.law)
