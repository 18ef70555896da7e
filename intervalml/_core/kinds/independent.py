"""Independent location-scale rows: survreg's model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..batches.fit import BatchFit, fit_batch
from ..distributions.as_scipy import frozen
from ..distributions.location_scale import LocationScale
from ..distributions.protocol import Distribution
from ..distributions.shortcuts import LocationScalePredictors
from ..laws.family import Family
from ..laws.standard import SmallestExtreme
from ..laws.transform import Transform
from ..likelihoods.basis import Basis
from ..likelihoods.blocks import BLOCK
from ..likelihoods.independent import IndependentRows
from ..rows import Covariates, Rows, chunks
from ..search import maximum, starts
from ..search.newton import Optimum
from ..search.outcomes import Solution
from ..shards import Shards
from .independent_residuals import survreg_residuals
from .protocol import Model

_RESIDUAL_ROWS = 4 * BLOCK  # at a time: enough to spread a search's overhead, in bounded memory


@dataclass(frozen=True)
class IndependentLocationScale(Model):
    family: Family

    @property
    def transform(self) -> Transform:
        return self.family.transform

    def likelihood(self, parts: Shards, basis: Basis | None = None) -> IndependentRows:
        return IndependentRows(parts, self.family, basis)

    def predictors(self, basis: Basis, covariates: Covariates) -> LocationScalePredictors:
        return LocationScalePredictors.of(self.family, basis, covariates)

    def first_guesses(self, likelihood: IndependentRows) -> Array:
        return starts.first_guesses(likelihood)

    def climb(self, likelihood: IndependentRows, start: Array | None = None) -> Optimum:
        return starts.climb(likelihood, start)

    def solve(self, likelihood: IndependentRows, start: Array | None, maxiter: int) -> Solution:
        return maximum.solve(likelihood, start, maxiter)

    def fit_batch(self, rows: Rows, sizes: Array) -> BatchFit | None:
        return fit_batch(rows, sizes, self.family)

    def includes(self, other: Model) -> bool:
        if not isinstance(other, IndependentLocationScale):
            return False
        larger, smaller = self.family, other.family
        if larger.positive != smaller.positive or not larger.law.includes(smaller.law):
            return False
        # The gamma's scale is only nominal, and its spread is free.
        frees_spread = smaller.n_shape and type(larger.law) is not type(smaller.law)
        return larger.scale is None or (larger.scale == smaller.scale and not frees_spread)

    @property
    def has_log_scale(self) -> bool:
        # A scale fixed at 1 has a log of 0, which any design can give.
        return self.family.scale != 1 or self.family.n_shape > 0

    @property
    def hazard_power(self) -> float | None:
        family = self.family
        is_weibull = family.positive and isinstance(family.law, SmallestExtreme)
        return 1 / family.scale if is_weibull and family.scale else None

    def as_scipy(self, distribution: Distribution) -> Any:
        assert isinstance(distribution, LocationScale)
        return frozen(distribution)

    def residuals(self, basis: Basis, solution: Solution, rows: Rows, name: str) -> Array:
        if name in ("working", "ldresp") and self.family.law.has_corners:
            raise ValueError(
                f"The {name} residual needs a curvature, which the Laplace density lacks. Use "
                'kind="deviance" or "ldcase".'
            )
        found = (
            survreg_residuals(self.family, basis, solution, x, name)
            for x in chunks(rows, _RESIDUAL_ROWS)
        )
        return np.concatenate(list(found))
