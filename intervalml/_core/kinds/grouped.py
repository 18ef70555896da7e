"""Location-scale rows in groups, with normal effects on the location."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..distributions import components
from ..distributions.components import Component, Form
from ..distributions.location_scale import LocationScale
from ..distributions.mixed import MixedPredictors
from ..distributions.protocol import Distribution, Predictors
from ..laws.transform import Transform
from ..likelihoods.basis import Basis
from ..likelihoods.groups import GroupedRows
from ..likelihoods.loadings import Structure
from ..quantity import LinearPredictor, Quantities
from ..rows import Covariates, Rows
from ..search import grouped, starts
from ..search.newton import Optimum
from ..search.outcomes import Solution
from ..shards import Shards
from . import group_effects
from .group_effects import Modes
from .independent import IndependentLocationScale
from .protocol import GroupedKind, Model


@dataclass(frozen=True)
class RandomEffects(GroupedKind):
    within: IndependentLocationScale
    structure: Structure

    @property
    def transform(self) -> Transform:
        return self.within.transform

    @property
    def typical(self) -> Model:
        return self.within

    def likelihood(self, parts: Shards, basis: Basis | None = None) -> GroupedRows:
        return GroupedRows(parts, self.within.family, self.structure, basis)

    def predictors(self, basis: Basis, covariates: Covariates) -> MixedPredictors:
        size, span = len(covariates.exog), self.structure.span(basis)
        designs = self.structure.designs(basis, size, covariates.slope)
        loadings = tuple(LinearPredictor(span, each, np.zeros(size)) for each in designs)
        return MixedPredictors(self.within.predictors(basis, covariates), loadings)

    def first_guesses(self, likelihood: GroupedRows) -> Array:
        return grouped.first_guesses(likelihood, starts.climb(likelihood.independent).theta[0])

    def climb(self, likelihood: GroupedRows, start: Array | None = None) -> Optimum:
        return grouped.climb(likelihood, start)

    def solve(self, likelihood: GroupedRows, start: Array | None, maxiter: int) -> Solution:
        return grouped.solve(likelihood, start, maxiter)

    def includes(self, other: Model) -> bool:
        if not isinstance(other, RandomEffects):
            return self.within.includes(other)
        has_effects = other.structure in (self.structure, Structure.INTERCEPT)
        return has_effects and self.within.includes(other.within)

    @property
    def has_log_scale(self) -> bool:
        return self.within.has_log_scale

    @property
    def n_loadings(self) -> int:
        return self.structure.value

    def as_scipy(self, distribution: Distribution) -> Any:
        if not isinstance(distribution, LocationScale):
            raise ValueError(
                "scipy has no distribution for this family with random effects. Use "
                'level="typical" or "group", or cdf() and quantile().'
            )
        return self.within.as_scipy(distribution)

    def residuals(self, basis: Basis, solution: Solution, rows: Rows, name: str) -> Array:
        if name != "response":
            raise ValueError(
                f"The {name} residual is for independent rows. With random effects, use "
                'kind="quantile", "cox-snell" or "response".'
            )
        rest = slice(self.structure.span(basis).start)
        plain = replace(solution, theta=solution.theta[rest])
        return self.within.residuals(self.structure.without(basis), plain, rows, name)

    def effects_design(self, covariates: Covariates) -> Array:
        return self.structure.effects_design(len(covariates.exog), covariates.slope)

    def shifted(self, basis: Basis, covariates: Covariates, shift: LinearPredictor) -> Predictors:
        typical = self.within.predictors(basis, covariates)
        location, *others = typical.linear_predictors
        weights = shift.weights.copy()
        weights[:, location.span] += location.weights
        return replace(typical, linear_predictors=(shift._replace(weights=weights), *others))

    def new_shifts(self, basis: Basis, theta: Array, rows: Rows, normals: Array) -> Array:
        assert rows.groups is not None
        designs = self.structure.designs(basis, len(rows), rows.slope)
        outer, inner = (each @ theta[self.structure.span(basis)] for each in designs)
        shifts = inner * normals[:, rows.groups[:, -1]]
        return (
            shifts + outer * normals[:, -1 - rows.groups[:, 0]] if self.structure.inner else shifts
        )

    def modes(self, likelihood: GroupedRows, theta: Array) -> Modes:
        return group_effects.modes(likelihood, theta)

    def mixtures(
        self, likelihood: GroupedRows, theta: Array, rows: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        return group_effects.mixtures(likelihood, theta, rows)

    def draw_shifts(self, likelihood: GroupedRows, theta: Array, rng: np.random.Generator) -> Array:
        return group_effects.draw(likelihood, theta, rng)

    def components(
        self, basis: Basis, solution: Solution, as_params: bool, chosen: Any = slice(None)
    ) -> Quantities:
        span = self.structure.span(basis)
        loadings, none = basis.matrix[span, span], np.zeros(self.n_loadings)
        found = [Component(Form.SD, each, none, none) for each in loadings]
        if self.structure is Structure.SLOPE:
            a, b, c = loadings
            if as_params:
                found[0] = Component(Form.LOADING, a, none, none)
            else:
                found = [
                    Component(Form.SD, a, b, none),
                    found[2],
                    Component(Form.CORRELATION, a, c, b),
                ]
        found = [found[at] for at in np.arange(len(found))[chosen]]
        # These do not depend on the scale, which only sizes their differences.
        log_scale = np.full(len(found), np.log(loadings[0, 0]))
        spread = [
            LinearPredictor(slice(0), np.empty((len(found), 0)), x)
            for x in (log_scale, 0 * log_scale)
        ]
        return self._quantities(found, basis, solution, spread)

    def shares(self, basis: Basis, solution: Solution, covariates: Covariates) -> Quantities:
        size, none = len(covariates.exog), np.zeros(self.n_loadings)
        found = []
        for outer, inner in zip(
            *self.structure.designs(basis, size, covariates.slope), strict=True
        ):
            found += [Component(Form.SHARE, outer, none, inner)] * (
                self.structure is Structure.NESTED
            )
            found.append(Component(Form.SHARE, outer, inner, none))
        rows = self.within.predictors(basis, covariates).take(
            np.arange(size).repeat(len(found) // size)
        )
        return self._quantities(found, basis, solution, list(rows.linear_predictors[1:]))

    def _quantities(
        self,
        found: list[Component],
        basis: Basis,
        solution: Solution,
        spread: list[LinearPredictor],
    ) -> Quantities:
        span = self.structure.span(basis)
        boundary = components.boundary(found, span, solution.theta, solution.covariance)
        return components.quantities(found, span, self.within.family.law, spread, boundary)
