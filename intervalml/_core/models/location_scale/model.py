"""survreg's model: ``g(Y) = x'beta + offset + scale * Z``, where ``log scale = w'gamma``.

``Z`` has a standard law, which may have a shape, and ``g`` is the identity or the logarithm. With
``z = (g(y) - location) / scale``, a row ``(a, b]`` adds ``log(Law(z_b) - Law(z_a))`` to the
log-likelihood, and an exact value adds its log density (Kalbfleisch and Prentice, 2002, chapter 3).
The linear predictors are the location, the log scale and any shape.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...laws.family import Family
from ...laws.standard import SmallestExtreme
from ...likelihoods.chunks import ALL, CHUNK, Chunk, Intervals, linear_predictor
from ...likelihoods.data import Data
from ...likelihoods.steps import Steps
from ...model import Model, RowLikelihood
from ...outcomes import Candidate, NoMaximum, Reason, Separation, Solution
from ...parameters import Basis, Block
from ...rows import Covariates, Rows, runs_of
from ...search.highest import moved_to
from ...search.solve import solve
from ...sums import Terms
from . import basis as bases
from . import corners, existence, starts
from .one_scale import OneScale
from .predictors import LocationScalePredictors
from .residuals import survreg_residuals
from .standard_terms import row_terms

_RESIDUAL_ROWS = 4 * CHUNK  # So many at a time spread a search's overhead, in bounded memory.
_SPIKE = 0.01  # A density with a smaller sd in log t is far narrower than the usual windows.
_AROUND_SPIKE = -20, -7, -3, 0, 3, 7, 20  # An integral is cut at so many sds from its location.


@dataclass(frozen=True)
class LocationScaleModel(Model):
    family: Family

    name = "scale"
    has_one_maximum = True

    def blocks(self, widths: Mapping[str, int]) -> list[Block]:
        return bases.blocks(widths["coef"], widths["scale"], self.family.n_shape)

    def choose_basis(self, data: Data) -> Basis:
        return bases.choose(data, self.family)

    def with_predictors(self, chunk: Chunk, rows: Rows, basis: Basis) -> Chunk:
        design = None if rows.exog_scale is None else rows.exog_scale[chunk.unit]
        own = [linear_predictor(basis, "scale", design, base=math.log(self.family.scale or 1))]
        if self.family.n_shape:
            own.append(linear_predictor(basis, "shape", None))
        is_fused = design is None and isinstance(chunk.x, np.ndarray)
        return chunk.extended(*own, cls=OneScale if is_fused else Chunk)

    def terms(self, pieces: Intervals, eta: Sequence[Array], n_varied: int = ALL) -> Terms:
        return row_terms(self.family.law, pieces, eta, n_varied)

    def breaks(self, eta: Sequence[Array]) -> list[Array]:
        location, log_scale, *shape = eta
        law, scale = self.family.law.at(*shape) if shape else self.family.law, np.exp(log_scale)
        found = [location + z * scale for z in law.breaks()]
        sd = scale * np.sqrt(law.variance())
        if (is_spike := sd < _SPIKE).any():  # Cutting would find it too, but slowly.
            found += [np.where(is_spike, location + z * sd, np.nan) for z in _AROUND_SPIKE]
        return found

    def steps(self, basis: Basis, data: Data) -> Steps:
        return steps_in_scales(basis, self.family, data.one_scale)

    def smoothed(self, width: float) -> Model:
        return LocationScaleModel(replace(self.family, law=self.family.law.smoothed(width)))

    def starts(self, likelihood: RowLikelihood) -> Array:
        return starts.starts(likelihood)

    def other_branches(self, likelihood: RowLikelihood, theta: Array) -> Array:
        return starts.with_little_shrinkage(likelihood, theta)

    def narrowed(self, basis: Basis, theta: Array, factor: float) -> tuple[Array, float]:
        theta = theta.copy()
        theta[basis.scale] += basis.constant[basis.scale] * np.log(factor)
        if not basis.n_scale:  # The variance of a gamma's log is about 1 / shape.
            theta[basis.span("shape")] -= 2 * np.log(factor)
        return theta, 1.0

    def check_rows(self, likelihood: RowLikelihood) -> None:
        basis = likelihood.basis
        if self._is_wrapped(likelihood):  # A wrapper cannot make up for what the rows lack.
            self._inherited(likelihood)
        elif basis.has_constant and existence.is_censored_one_way(likelihood):
            raise NoMaximum(Reason.LINE if len(basis.origin) > basis.n_coef else Reason.SEPARATED)

    def refined(self, likelihood: RowLikelihood, end: Candidate) -> Candidate:
        is_laplace = likelihood.has_corners and likelihood.has_one_maximum
        if not (is_laplace and likelihood.basis.n_scale and end.converged):
            return end
        theta = corners.sharpen(likelihood, end.theta)
        return end if theta is end.theta else moved_to(likelihood, end, theta)

    def information(self, likelihood: RowLikelihood, end: Candidate, curved: bool) -> Array | None:
        is_useless = likelihood.is_curvature_useless(curved)
        return corners.information(likelihood, end.theta) if is_useless else None

    def separation(self, likelihood: RowLikelihood, end: Candidate) -> Separation:
        if self._is_wrapped(likelihood):  # Terms run away in a wrapper just as they do without it.
            return self._inherited(likelihood)
        if self.family.positive and self.family.scale == 1:
            existence.check_zeros(likelihood, end.theta)
        if end.is_regular:
            return super().separation(likelihood, end)
        return existence.separation(likelihood, end)

    def _is_wrapped(self, likelihood: RowLikelihood) -> bool:
        return likelihood.model != likelihood.model.as_observed(self)

    def _inherited(self, likelihood: RowLikelihood) -> Separation:
        plain = likelihood.of_part(likelihood.model.as_observed(self))
        return inherited(plain, partial(embedded, plain.basis, likelihood.basis))

    def check_spread(self, likelihood: RowLikelihood, end: Candidate) -> None:
        existence.check_shape(likelihood, end.theta)
        if end.finished and self.family.scale is None:
            existence.check_scale(likelihood, end)

    def predictors(self, basis: Basis, covariates: Covariates) -> LocationScalePredictors:
        return LocationScalePredictors.of(self.family, basis, covariates)

    def includes(self, other: Model) -> bool:
        if not isinstance(other, LocationScaleModel):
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

    def residuals(self, basis: Basis, solution: Solution, rows: Rows, name: str) -> Array:
        if name in ("working", "ldresp") and self.has_corners:
            raise ValueError(
                f"The {name} residual needs a curvature, which the Laplace density lacks. Use "
                'kind="deviance" or "ldcase".'
            )
        runs = runs_of(rows, _RESIDUAL_ROWS)
        return np.concatenate([survreg_residuals(self, basis, solution, x, name) for x in runs])


def steps_in_scales(basis: Basis, family: Family, one_scale: bool) -> Steps:
    """With one scale they follow lines in ``(coefficients / scale, 1 / scale)``."""
    scaled_by = ((basis.coef, basis.scale.start),) if one_scale and basis.n_scale else ()
    return Steps.of_blocks(basis, ["coef"], family.scale or 1.0, scaled_by, keeps_planes=one_scale)


def inherited(plain: RowLikelihood, embed: Callable[[Array], Array]) -> Separation:
    """A plain model's separation, in the theta of a larger model with the same designs.

    ``embed`` takes columns of the plain model's theta to columns of the larger model's. If the
    plain model has no maximum, its flat directions are given in that theta too.
    """
    try:
        solution = plain.remembered(solve)
    except NoMaximum as error:
        if error.directions is None:
            raise
        raise NoMaximum(error.reason, embed(error.directions)) from None
    free = embed(solution.free)
    gains = np.empty((0, free.shape[1])) if solution.gains is None else solution.gains
    return Separation(free, gains @ np.linalg.pinv(free) if free.size else free.T)


def embedded(plain: Basis, basis: Basis, directions: Array) -> Array:
    """Columns of a plain model's theta, as columns of a wrapper's."""
    in_params = plain.matrix @ directions
    found = np.zeros((len(basis.origin), directions.shape[1]))
    for block in plain.blocks:
        found[basis.span(block.name)] = in_params[plain.span(block.name)]
    return basis.inverse @ found
