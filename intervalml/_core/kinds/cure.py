"""Independent location-scale rows, of which a share never fails."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..distributions.cured import CuredPredictors
from ..laws.transform import Transform
from ..likelihoods.basis import Basis
from ..likelihoods.cure import CureRows, cure_design, cure_span
from ..quantity import LinearPredictor
from ..rows import Covariates
from ..search import cured
from ..search.newton import Optimum
from ..search.outcomes import Solution
from ..shards import Shards
from .independent import IndependentLocationScale
from .protocol import Model


@dataclass(frozen=True)
class CuredShare(Model):
    susceptible: IndependentLocationScale

    @property
    def transform(self) -> Transform:
        return self.susceptible.transform

    @property
    def typical(self) -> Model:
        return self.susceptible

    def likelihood(self, parts: Shards, basis: Basis | None = None) -> CureRows:
        return CureRows(parts, self.susceptible.family, basis)

    def predictors(self, basis: Basis, covariates: Covariates) -> CuredPredictors:
        size, span = len(covariates.exog), cure_span(self.susceptible.family, basis)
        weights = cure_design(covariates.exog_cure, size) @ basis.matrix[span, span]
        rest = self.susceptible.predictors(basis, covariates)
        return CuredPredictors(rest, LinearPredictor(span, weights, np.zeros(size)))

    def first_guesses(self, likelihood: CureRows) -> Array:
        return cured.first_guesses(likelihood)[1:]

    def climb(self, likelihood: CureRows, start: Array | None = None) -> Optimum:
        return cured.climb(likelihood, start)

    def solve(self, likelihood: CureRows, start: Array | None, maxiter: int) -> Solution:
        return cured.solve(likelihood, start, maxiter)

    def includes(self, other: Model) -> bool:
        return self.susceptible.includes(other.typical if isinstance(other, CuredShare) else other)

    @property
    def has_log_scale(self) -> bool:
        return self.susceptible.has_log_scale
