"""The maxima of a batch's easy members, and their fitted distributions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..model import Model
from ..models.location_scale import starts
from ..models.location_scale.distribution import LocationScale
from ..models.location_scale.model import LocationScaleModel
from ..models.location_scale.predictors import LocationScalePredictors
from ..quantity import Quantities, linear
from ..rows import INTERVAL, LEFT, RIGHT, Covariates, Rows
from ..search import solve
from ..search.newton import maximise
from .likelihood import BatchLikelihood

MOST_ROWS = 1000  # For a member with more, the overhead of a fit by itself matters little.
# Rows times the square of a few more than the columns. A larger member is quicker by itself, where
# a matrix product does its sums.
_MOST_WORK, _MORE_COLUMNS = 50_000, 4
# The least ratio of a scale to the response's spread. Below it, a bound that stands for none may
# have set the basis, which costs digits.
_NARROW = 1e-3
# Of the spread. A shape's curvature is from differences, and in a narrower interval their rounding
# would set a member's errors apart from those of its own fit, in the sixth digit.
_FINE = 0.05
_LARGE_LOGLIKE = 1e7  # Vast counts give more, and their rounding begins to show in a limit.


@dataclass(frozen=True)
class BatchFit:
    """The g members that soon reached a point that is curved, which proves it a maximum."""

    members: Array  # their numbers in the whole batch
    likelihood: BatchLikelihood  # of these alone
    theta: Array  # g x k
    loglike: Array
    covariance: Array  # g x k x k

    def __len__(self) -> int:
        return len(self.members)

    def parameters(self) -> Quantities:
        """Those of each member in turn."""
        bases = self.likelihood.bases
        return linear(bases.matrix.reshape(bases.origin.size, -1), bases.origin.ravel())

    def predictors(self, covariates: Covariates) -> LocationScalePredictors:
        """The same rows in each member in turn."""
        bases = self.likelihood.bases
        exog = covariates.exog
        coef = slice(bases.n_coef)
        every = np.tile(np.arange(len(exog)), len(self))
        first = LocationScalePredictors.of(self.likelihood.family, bases[0], covariates)
        location, *others = first.take(every).linear_predictors
        design = (exog @ bases.matrix[:, coef, coef]).reshape(len(every), -1)
        origin = bases.origin[:, coef] @ exog.T
        origin += 0 if covariates.offset is None else covariates.offset
        return replace(
            first, own=(location._replace(design=design), *others), origin=origin.ravel()
        )

    def distributions(self, rows: Rows, owner: Array) -> LocationScale:
        """Of rows that each belong to one member."""
        bases = self.likelihood.bases
        coef = slice(bases.n_coef)
        theta = self.theta[owner]
        shifts = np.einsum("gij,gj->gi", bases.matrix[:, coef, coef], self.theta[:, coef])
        origin, shift = (
            (rows.exog * x[owner]).sum(axis=1) for x in (bases.origin[:, coef], shifts)
        )
        origin += 0 if rows.offset is None else rows.offset
        scale = self.likelihood.steps.units(theta)[:, 0]  # A coefficient's unit is the scale.
        return LocationScale(self.likelihood.family, origin, shift, scale, theta[:, -1])


def fit_batch(rows: Rows, sizes: Array, model: Model) -> BatchFit | None:
    """Of members that have so many of the rows each. It is None if no member is easy."""
    if not isinstance(model, LocationScaleModel):
        return None
    family = model.family
    n_coef = rows.exog.shape[1]
    is_small = sizes * (n_coef + _MORE_COLUMNS) ** 2 <= _MOST_WORK
    is_smooth = family.has_one_maximum and not model.has_corners  # One search is then enough.
    is_simple = rows.exog_scale is None and rows.unit is None and is_smooth
    if not (is_simple and n_coef and is_small.any()):
        return None
    owner = np.arange(len(sizes)).repeat(sizes)
    weight = np.bincount(owner, rows.weights_or_ones, len(sizes))
    has_zero = np.bincount(owner, rows.upper == 0, len(sizes)) * family.positive > 0
    with np.errstate(all="ignore"):
        likelihood = BatchLikelihood.of(rows, sizes, family)
        bases = likelihood.bases
        is_plain = bases.is_sound & ~has_zero & (weight >= solve.LIGHT * sizes)
        if family.n_shape:
            chunk = likelihood.chunk
            widths = np.where(chunk.kind == INTERVAL, chunk.width, np.inf)
            is_plain &= chunk.runs.total(widths, np.minimum, np.inf) > _FINE * bases.spread
        members = np.flatnonzero(is_small & is_plain)
        if not len(members):
            return None
        start = _starts(likelihood)[members]
        best = maximise(likelihood, start, solve.QUICK, members=members)
        information = np.where(best.converged[:, None, None], -best.hessian, 0)
        curvature, axes = np.linalg.eigh(information)
        units = likelihood.steps.units(best.theta)
        easy = solve.has_full_curvature(curvature) & (np.abs(best.value) < _LARGE_LOGLIKE)
        easy &= np.isfinite(units[:, 0]) & (units[:, 0] > _NARROW * bases.spread[members])
    if not easy.any():
        return None
    covariance = solve.covariance_of(curvature[easy], axes[easy], units[easy])
    members = members[easy]
    own = likelihood if len(members) == len(sizes) else likelihood.take(members)
    return BatchFit(members, own, best.theta[easy], best.value[easy], covariance)


def _starts(likelihood: BatchLikelihood) -> Array:
    """Where the search of each member by itself would start."""
    chunk = likelihood.chunk
    bases = likelihood.bases
    family = likelihood.family
    law = family.law
    runs = chunk.runs
    p = bases.n_coef
    scale = (
        bases.spread / law.sd if family.scale is None else np.full(len(likelihood), family.scale)
    )
    start = np.zeros(bases.origin.shape)
    if law.steep:
        z = chunk.y * runs.spread(law.steep / scale)
        weight = np.ones(len(z)) if chunk.weight is None else np.maximum(chunk.weight, 0)
        largest = runs.total(z, np.maximum, -np.inf)
        log_sum = largest + np.log(runs.total(np.exp(z - runs.spread(largest)) * weight))
        events = runs.total(weight * (chunk.kind != (RIGHT if law.steep > 0 else LEFT)))
        shift = starts.steep_shift(law.steep, log_sum, events)
        start[:, :p] = bases.constant[:, :p] * (shift * scale)[:, None]
    start[:, p : p + bases.n_scale] = np.log(scale)[:, None]
    if family.n_shape:
        start[:, -1] = [law.first_shapes(each)[0] for each in (bases.spread / scale).tolist()]
    return start
