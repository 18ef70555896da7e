"""Random effects: ``location = x'beta + offset + d'b``, where a group's effects b are normal.

The rows of a group follow the model inside, independently, once its effects are given. So the
group's likelihood is the integral over b of the product of its rows' likelihoods (Laird and Ware,
1982, for any law and any kind of row). `loadings` has the parameters, `integrands` and `likelihood`
have the integral, `louis` its derivatives, and `posterior` what a group's rows say of its effects.

Rows that share all their effects are a *set*. A *shift* is what they add to a row's location.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...distributions.protocol import Predictors
from ...likelihoods.data import Data
from ...likelihoods.steps import Steps
from ...model import Model, RowLikelihood
from ...outcomes import Candidate, NoMaximum, Reason, Solution
from ...parameters import Basis, Block
from ...quantity import LinearPredictor, Quantities
from ...rows import Covariates, Rows
from ...search.solve import solve
from ..location_scale.existence import check_shape
from ..wrapper import Wrapper
from . import components, posterior, search
from .distribution import MixedPredictors
from .likelihood import GroupedRows
from .loadings import Loadings, Structure

_NARROWEST = 1e-6  # Below this share of the spread, a scale is lost in the error of the integrals.
_STEP = 0.1  # This share of the spread is about the error of an sd in a small sample.


@dataclass(frozen=True)
class RandomEffects(Wrapper):
    """Its `predictors` are those of the population: a new row of a new group."""

    structure: Structure

    name = "effects"
    first_radius = 1.0  # This is in units of the data's whole spread.
    most_iterations = 60  # Ten are usual. A longer search is running away, at a rising cost.

    starts = staticmethod(search.starts)  # type: ignore[assignment]
    refined = staticmethod(search.refined)  # type: ignore[assignment]
    modes = staticmethod(posterior.modes)
    mixtures = staticmethod(posterior.mixtures)
    draw_shifts = staticmethod(posterior.draw)

    def block(self, width: int) -> Block:
        return Loadings(self.name, self.structure.value)

    def choose_basis(self, data: Data) -> Basis:
        inner = self.inner.choose_basis(data)
        unit = max(inner.spread, 0 if self.family.n_shape else self.family.scale or 0) or 1.0
        (slope,) = data.shards.map(lambda rows: rows.slope)
        matrix = self.structure.basis_matrix(unit, slope)
        return inner.with_block(self.block(len(matrix)), matrix, np.zeros(len(matrix)))

    def likelihood(self, data: Data, basis: Basis | None = None) -> GroupedRows:
        return GroupedRows(self, data, basis)

    def steps(self, basis: Basis, data: Data) -> Steps:
        """Coefficients are measured in the whole spread, as the scale within groups may be tiny."""
        return Steps.of_blocks(basis, unit=basis.matrix_of(self.name)[0, 0])

    @property
    def is_log_concave(self) -> bool:
        return self.inner.is_log_concave

    def _is_at_corners(self, likelihood: RowLikelihood, end: Candidate) -> bool:
        """Effects smooth a density's corner, unless they are all 0."""
        return self.has_corners and not end.theta[likelihood.basis.span(self.name)].any()

    def information(self, likelihood: RowLikelihood, end: Candidate, curved: bool) -> Array | None:
        if not self._is_at_corners(likelihood, end):
            return None
        # At 0 the loadings are orthogonal to the rest, whose errors are as without effects.
        rest = ~likelihood.basis.mask([self.name])
        units = likelihood.steps.units(end.theta)[rest]
        covariance = likelihood.without(self.name).remembered(solve).covariance
        # There is a corner at an sd of 0 too, so the fall over a step stands for the curvature.
        (value,) = likelihood.unconstrained((end.theta + _STEP * ~rest)[None])[0]
        found = np.diag(~rest * 2 * (end.loglike - value) / _STEP**2)
        found[np.ix_(rest, rest)] = np.linalg.pinv(covariance / np.outer(units, units))
        return found

    def check_spread(self, likelihood: RowLikelihood, end: Candidate) -> None:
        basis = likelihood.basis
        if end.finished:
            check_shape(likelihood, end.theta)
            least = search.scales(likelihood, end.theta).min()
            if basis.n_scale and least < _NARROWEST * basis.spread:
                raise NoMaximum(Reason.GROUPS)

    def falls_along(self, likelihood: RowLikelihood, end: Candidate, direction: Array) -> bool:
        return self._is_at_corners(likelihood, end) or search.is_quartic(likelihood, end, direction)

    def predictors(self, basis: Basis, covariates: Covariates) -> MixedPredictors:
        loadings = self.structure.linear_predictors(basis, len(covariates.exog), covariates.slope)
        own = loadings if self.structure.has_outer else loadings[1:]
        return MixedPredictors(self.inner.predictors(basis, covariates), own)

    def includes(self, other: Model) -> bool:
        theirs = other.part(self.name)
        has_effects = theirs is None or theirs.structure in (self.structure, Structure.INTERCEPT)
        return has_effects and super().includes(other)

    def residuals(self, basis: Basis, solution: Solution, rows: Rows, name: str) -> Array:
        if name != "response":
            raise ValueError(
                f"The {name} residual is for independent rows. With random effects, use "
                'kind="quantile", "cox-snell" or "response".'
            )
        return self.inner.residuals(basis, solution, rows, name)

    def effects_design(self, covariates: Covariates) -> Array:
        """What each row adds of each of its set's effects."""
        return self.structure.effects_design(len(covariates.exog), covariates.slope)

    def shifted(self, basis: Basis, covariates: Covariates, shift: LinearPredictor) -> Predictors:
        """Rows given their effects. The shift's span starts at 0, and may go on past theta."""
        typical = self.inner.predictors(basis, covariates)
        location, *others = typical.linear_predictors
        design = shift.design.copy()
        design[:, location.span] += location.design
        return typical.with_linear([shift._replace(design=design), *others])

    def new_shifts(self, basis: Basis, theta: Array, rows: Rows, normals: Array) -> Array:
        """Replicates x rows, from standard normals: one for each set, and then for each group."""
        assert rows.groups is not None
        outer = normals[:, -1 - rows.groups[:, 0]]
        inner = normals[:, rows.groups[:, -1]]
        return self.structure.shifts(basis, theta, rows.slope, outer, inner)

    def components(
        self, basis: Basis, solution: Solution, as_params: bool, chosen: Any = slice(None)
    ) -> Quantities:
        """The effects' sds and any correlation, or else their parameters."""
        found = components.of_loadings(self.structure, basis.matrix_of(self.name), as_params)
        found = [found[at] for at in np.arange(len(found))[chosen]]
        # These do not depend on the scale, which only sizes their differences.
        log_scale = np.full(len(found), np.log(basis.matrix_of(self.name)[0, 0]))
        none = np.empty((len(found), 0))
        spread = [LinearPredictor(slice(0), none, x) for x in (log_scale, 0 * log_scale)]
        return components.quantities(found, basis, solution, self.family.law, spread)

    def shares(self, basis: Basis, solution: Solution, covariates: Covariates) -> Quantities:
        """For each row and each nesting of groups, the share of the variance between those."""
        rows = self.inner.predictors(basis, covariates)
        outer, inner = self.structure.linear_predictors(basis, len(rows), covariates.slope)
        found = components.shares(self.structure, outer.design, inner.design)
        repeated = rows.take(np.arange(len(rows)).repeat(len(found) // len(rows)))
        _, log_scale, shape, *_ = repeated.linear_predictors
        return components.quantities(found, basis, solution, self.family.law, [log_scale, shape])
