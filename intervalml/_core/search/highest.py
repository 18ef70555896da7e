"""The highest point of a model's likelihood, whether or not it is a maximum.

Newton's method runs from each of the model's starts, or with many rows from the maxima of a
subsample. A wrapper's parameters have a boundary at which it drops out of the model: an sd of 0,
or a cured share of 0. The maximum of the smaller model is the highest point on that boundary, and
is taken unless some point inside is higher.

Call these functions with NumPy's floating-point warnings off.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..compact.algebra import diagonalise
from ..model import RowLikelihood
from ..outcomes import Candidate
from .newton import MAXITER, SMOOTHING_WIDTHS, TOLERANCE, Optimum, maximise
from .rough import ROUGH_MAXITER, Starts, nearer

_TIE = 1e-8  # Log-likelihoods of ordinary size that differ by less than this are equal.
_PREFERENCE = 1e-7  # A search that converged is preferred to one that ended this much higher.
_SURE = 15  # A subsample with one maximum that takes more iterations is running away.
_RIVAL = 10.0  # A subsample's maximum this near to its highest may be the highest for all the rows.
_DISTINCT = 3  # This many decimals of the log-likelihood tell two maxima apart.
_PATIENCE = 40  # From a subsample's maximum, more iterations show that it was a poor start.
_MANY_ROWS = 50_000  # With more rows than this, the Hessian is right to six digits a step sooner.
_MANY_ROWS_TOLERANCE = 100 * TOLERANCE  # This saves that step.
_ONE_STEP = 5e3  # Near a maximum, one more step divides the decrement by this at least.
_SHARP = SMOOTHING_WIDTHS[2:]  # A wider smoothing merges the maxima at neighbouring corners.
# A smoothed search may end just on the steep side of a cusp. One of these moves takes it across.
_BESIDE_CUSP = np.r_[0, np.outer(np.geomspace(1e-10, 1e-6, 9), [1, -1]).ravel()]
_ARRIVED = 1e-4  # A search that ends this near to a boundary has only stopped short of it.
_ROUNDING = 1e-15  # An eigenvalue below this share of the largest is only rounding error.
_OFF_BOUNDARY = 0.05  # This far from a boundary, the likelihood has a slope to follow.

# An information's eigenvalue below this, for a step of about one scale, counts as 0. A search that
# has converged on a ridge leaves about so much. The error of a quadrature leaves more.
_FLAT, _FLAT_WITH_NOISE = 1e-7, 1e-5


def flat_curvature(likelihood: RowLikelihood | None = None) -> float:
    """The curvature below which the data do not determine a direction."""
    return _FLAT_WITH_NOISE if likelihood is not None and likelihood.noise else _FLAT


def highest(
    likelihood: RowLikelihood,
    start: Array | None = None,
    maxiter: int = MAXITER,
    tolerance: float = TOLERANCE,
) -> Candidate:
    """From a given start, it looks elsewhere only if that search does not converge."""
    model = likelihood.model
    has_usual_limit = maxiter >= min(MAXITER, model.most_iterations)
    # A limit above the default is honoured. Otherwise the model's own applies too.
    maxiter = maxiter if maxiter > MAXITER else min(maxiter, model.most_iterations)
    ends = None if start is None else search_from(likelihood, start[None], maxiter)
    if ends is None or (has_usual_limit and not ends.converged[0]):
        start = None
        ends = _local_maxima(likelihood, maxiter, tolerance)
    best = best_of(likelihood, ends)
    best = model.refined(likelihood, best._replace(finished=best.converged or has_usual_limit))
    for block in likelihood.basis.blocks:
        span = likelihood.basis.span(block.name)
        point = block.vanishing_point(likelihood.basis.constant[span])
        if point is not None and (start is None or block.is_near_boundary(best.theta[span])):
            smaller = likelihood.without(block.name).remembered(highest)
            theta = likelihood.basis.inserted(block.name, smaller.theta, point)
            converged = best.finished and smaller.converged
            there = best._replace(theta=theta, loglike=smaller.loglike, converged=converged)
            best = boundary_or_inside(likelihood, there, best, span)
    return best


def boundary_or_inside(
    likelihood: RowLikelihood, boundary: Candidate, inside: Candidate, span: slice
) -> Candidate:
    """A point at which a block is on its boundary, unless the search has found a higher one.

    A maximum just inside gains less than the error of a quadrature. It shows only in that the
    likelihood curves upwards from the boundary towards it.
    """
    loglike = boundary.loglike
    if not loglike > np.nan_to_num(inside.loglike, nan=-np.inf) - tie(likelihood, loglike):
        return inside
    found = moved_to(likelihood, boundary, boundary.theta)
    if not abs(found.loglike - loglike) < tie(likelihood, loglike):
        return inside  # A design with no constant may not let its part drop out of every row.
    direction = (inside.theta - boundary.theta)[span]
    is_apart = inside.converged and np.abs(direction).max() > _ARRIVED
    rise = -direction @ found.information[span, span] @ direction
    curves_up = rise > flat_curvature(likelihood) * direction @ direction
    if likelihood.model.has_corners or not (is_apart and curves_up):
        return found._replace(loglike=loglike)
    if inside.loglike > loglike - tie(likelihood, loglike):
        return inside
    # The search ended at a lower maximum, and a higher one lies beside this boundary.
    start = boundary.theta.copy()
    start[span] += _OFF_BOUNDARY * direction / np.abs(direction).max()
    return best_of(likelihood, search_from(likelihood, start[None]))


def search_from(
    likelihood: RowLikelihood, starts: Array, maxiter: int = MAXITER, tolerance: float = TOLERANCE
) -> Optimum:
    """Newton's method from each start. Inequalities that bind are stiffened by stages."""
    radius = likelihood.model.first_radius
    if likelihood.inequalities is None:
        return maximise(likelihood, starts, maxiter, tolerance, radius)
    iterations = 0
    for stage in likelihood.inequalities.stages():
        ends = maximise(likelihood.changed(inequalities=stage), starts, maxiter, tolerance, radius)
        starts = ends.theta
        iterations += ends.iterations
        if not stage.binds(starts):
            break
    return ends._replace(iterations=iterations)


def _local_maxima(likelihood: RowLikelihood, maxiter: int, tolerance: float = TOLERANCE) -> Optimum:
    """Where the search ends from each start."""
    if (landmarks := likelihood.basis.landmarks) is not None:
        radius = likelihood.model.first_radius
        return maximise(likelihood, landmarks.peaks, maxiter, radius=radius, widths=_SHARP)
    few = likelihood.subsample()
    starts = np.empty(0) if few is None else _guides(few)
    if len(starts):
        patience = maxiter if likelihood.has_corners else min(maxiter, _PATIENCE)
        least = _MANY_ROWS_TOLERANCE * (likelihood.n_rows > _MANY_ROWS)
        ends = _by_way_of_rough(likelihood, starts, patience, max(tolerance, least))
        if ends.converged.any() or all(map(likelihood.basis.is_near_boundary, ends.theta)):
            return ends
    starts = likelihood.model.starts(likelihood)
    ends = _by_way_of_rough(likelihood, starts, maxiter, tolerance)
    if len(starts) > 1 and likelihood.data.truncated and likelihood.model.has_corners:
        # Truncation makes the likelihood convex between its corners, so each can be a maximum.
        sharp = maximise(likelihood, starts[1:], maxiter, widths=_SHARP)
        both = (np.concatenate(each) for each in zip(ends[:-1], sharp[:-1], strict=True))
        ends = Optimum._make([*both, ends.iterations])
    return ends


def _by_way_of_rough(
    likelihood: RowLikelihood, starts: Array, maxiter: int, tolerance: float
) -> Optimum:
    """`search_from` the distinct maxima of any rough likelihoods, where those have maxima."""
    found = nearer(
        Starts(starts, np.zeros(len(starts), int)),
        likelihood.rougher() if maxiter >= ROUGH_MAXITER else [],
        lambda rough, theta, _: search_from(rough, theta, ROUGH_MAXITER, _ONE_STEP * tolerance),
    )
    ends = search_from(likelihood, found.theta, maxiter, tolerance)
    return ends._replace(iterations=found.iterations + ends.iterations)


def _guides(few: RowLikelihood) -> Array:
    """Starts for all the rows: the highest maxima of a subsample that lie off every boundary."""
    ends = _local_maxima(few, min(MAXITER, few.model.most_iterations))
    is_inside = ~np.array([few.basis.is_near_boundary(theta) for theta in ends.theta])
    if not is_inside.any():  # With all the rows, the maximum may be just inside the boundary.
        return few.model.starts(few)[-1:]
    is_sure = ends.iterations <= _SURE or not few.has_one_maximum
    at = np.flatnonzero(is_inside & ends.converged & is_sure)
    at = at[ends.value[at] > ends.value[at].max(initial=-np.inf) - _RIVAL]
    return ends.theta[at[np.unique(ends.value[at].round(_DISTINCT), return_index=True)[1]]]


def best_of(likelihood: RowLikelihood, ends: Optimum) -> Candidate:
    """The highest of the ends."""
    merit = np.fmax(ends.value + _PREFERENCE * ends.converged, -np.inf)  # NaN counts as lowest.
    at = merit.argmax()
    theta = ends.theta[at]
    converged = bool(ends.converged[at])
    end = Candidate(theta, ends.value[at], -ends.hessian[at], converged, True, ends.iterations)
    if likelihood.inequalities is not None and likelihood.inequalities.binds(theta[None]):
        return moved_to(likelihood, end, theta)  # Errors do not take the boundary as known.
    if likelihood.has_cusps:
        near = theta + _BESIDE_CUSP[:, None] * likelihood.basis.with_cusps
        values = np.nan_to_num(likelihood.unconstrained(near)[0], nan=-np.inf)
        return moved_to(likelihood, end, near[np.argmax(values > values.max() - _TIE / 10)])
    if likelihood.has_corners:  # The search has only seen them rounded off.
        return end._replace(loglike=likelihood.unconstrained(theta[None])[0][0])
    return end


def moved_to(likelihood: RowLikelihood, end: Candidate, theta: Array) -> Candidate:
    """The candidate at another theta, whose value and information ignore any inequalities."""
    unconstrained = likelihood.changed(inequalities=None)
    (value,), (score,), (hessian,) = unconstrained.local(theta[None], np.zeros(1, int))
    information = -hessian
    if likelihood.has_cusps and np.isfinite(information.sum()):
        (at,) = np.flatnonzero(likelihood.basis.with_cusps)
        information[at, at] += _at_cusp(information, score, int(at))
    return end._replace(theta=theta, loglike=value, information=information)


def _at_cusp(information: Array, score: Array, at: int) -> float:
    """What a cusp adds to the information of one parameter. At a smooth maximum it is 0.

    Beside a cusp, the profile falls as ``exp(-|score| * distance)``, whose sd is ``1 / |score|``.
    Its curvature there may have either sign, and counts by its size.
    """
    rest = np.arange(len(score)) != at
    curvature, axes = diagonalise(information[np.ix_(rest, rest)])
    is_curved = np.abs(curvature) > _ROUNDING * np.abs(curvature).max(initial=0)
    shared = (information[at, rest] @ axes)[is_curved]
    own = information[at, at] - shared @ (shared / curvature[is_curved])
    return score[at] ** 2 + abs(own) - own


def tie(likelihood: RowLikelihood, loglike: float) -> float:
    """The rounding of a log-likelihood grows with its size, and a quadrature adds its own error."""
    return _TIE * (1 + abs(loglike) / 1e3) + likelihood.noise
