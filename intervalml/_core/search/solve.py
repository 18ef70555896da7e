"""From any model's likelihood to its maximum, or to the reason that there is none.

The covariance is the inverse of the observed information ``-d2l / dtheta2`` at the highest point.
A search that converges quickly, to a point where that has no eigenvalue near 0, is *regular*. It
has found a maximum, and needs no more checks.

Otherwise the likelihood may be flat in some direction. If the direction moves only coefficients of
the location or of a cured share, it is *free*, and the fit stands: those run away to infinity, as
they do under separation in a logistic regression (Albert and Anderson, 1984), and the covariance is
of the other directions. So may the scale of rows whose location has run away. A flat direction that
moves any other spread is a *ridge*, and there is no maximum.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..compact.algebra import diagonal, diagonalise, projection
from ..likelihoods.data import Data
from ..model import RowLikelihood
from ..outcomes import Candidate, NoMaximum, Reason, Solution
from ..rows import Rows
from . import cones
from .highest import flat_curvature, highest
from .newton import MAXITER

LIGHT = 1e-3  # A mean weight below this is rescaled, since the tolerances take a row to weigh 1.
QUICK = 12  # A search towards infinity gains a fixed share at each step, and takes more iterations.
# Beside the information's largest eigenvalue, one this small is rounding. The first share is for a
# search that converged, and the second for one that may be part of the way along a ridge.
_ROUNDING, _NEARLY_ROUNDING = 1e-13, 1e-11
_MOVES = 1e3  # An eigenvector's elements err by up to this many times a flat curvature.


def solve(
    likelihood: RowLikelihood, start: Array | None = None, maxiter: int = MAXITER
) -> Solution:
    """Maximise, ask whether the end is a maximum if there is cause, and invert the information."""
    model = likelihood.model
    mean_weight = likelihood.data.total_weight / max(likelihood.data.n_rows, 1)
    if mean_weight < LIGHT and likelihood.is_linear_in_weights:
        penalties = likelihood.basis.penalties and likelihood.basis.penalties.times(1 / mean_weight)
        heavier = Data(likelihood.data.shards.apply(_reweighted, 1 / mean_weight), penalties)
        found = solve(likelihood.of_other(heavier), start, maxiter)
        covariance = found.covariance / mean_weight
        return replace(found, loglike=found.loglike * mean_weight, covariance=covariance)
    with np.errstate(all="ignore"):
        model.check_rows(likelihood)
        end = highest(likelihood, start, maxiter)
        if start is None and maxiter == MAXITER:  # A larger model may start from here.
            likelihood.memo[highest] = end
        return _solution(likelihood, end)


def _reweighted(rows: Rows, factor: float) -> Rows:
    return replace(rows, weights=rows.weights_or_ones * factor)


def _solution(likelihood: RowLikelihood, end: Candidate) -> Solution:
    model = likelihood.model
    likelihood.basis.check_maximum(end.theta)
    units = likelihood.steps.units(end.theta)
    if not math.isfinite(end.information.sum() + units.sum()):
        end = end._replace(information=diagonal(np.zeros_like(units)))
        units = np.ones_like(units)
    curvature, axes = diagonalise(end.information)
    curved = has_full_curvature(curvature, likelihood)
    is_quick = end.converged and end.iterations <= QUICK
    end = end._replace(is_regular=curved and is_quick and not likelihood.basis.fits_exactly)
    if (information := model.information(likelihood, end, curved)) is not None:
        end = end._replace(information=information)
        curvature, axes = diagonalise(information)
    free, gains = model.separation(likelihood, end)
    free = free / units[:, None]
    if free.size:
        curvature, axes = _across(free, end.information)
    if not end.is_regular:
        model.check_spread(likelihood, end)
    if end.finished and not end.is_regular:
        is_flat = _is_flat(curvature, likelihood, _ROUNDING if end.converged else _NEARLY_ROUNDING)
        is_flat[is_flat] = _run_away(likelihood, end, axes[:, is_flat], free)
        free = np.hstack([free, axes[:, is_flat]])
        curvature = np.where(is_flat, np.inf, np.maximum(curvature, flat_curvature(likelihood)))
    if free.size:
        free = linalg.orth(free * units[:, None])
    # Of the gains, it is enough to keep the edges of the cone that they span.
    return Solution(
        end.theta,
        float(end.loglike),
        covariance_of(curvature, axes, units),
        free,
        end.converged,
        end.iterations,
        cones.edges(gains @ free) if free.size else None,
    )


def _across(free: Array, information: Array) -> tuple[Array, Array]:
    """The curvatures and axes within the directions that are at right angles to the free ones.

    Each free direction is given a curvature that is not flat, and an axis of 0.
    """
    along = projection(np.linalg.qr(free)[0])
    across = diagonal(np.ones(len(free))) - along
    within = across @ information @ across
    curvature, axes = diagonalise(within + along * max(within.diagonal().max(), 1))
    return curvature, across @ axes


def _run_away(likelihood: RowLikelihood, end: Candidate, flat: Array, free: Array) -> Array:
    """Whether an estimate runs away along each flat direction. It raises if a spread does.

    Along the other directions the likelihood has no curvature, but does fall.
    """
    basis = likelihood.basis
    must_settle = ~basis.by_parameter([block.may_run_away for block in basis.blocks])
    if free[basis.coef].any() and not likelihood.data.one_scale:
        # The rows whose locations run away may have a scale of their own, and say nothing of it.
        must_settle &= ~basis.mask(["scale", "shape"])
    moves = np.abs(flat) > _MOVES * flat_curvature(likelihood)
    moves_spread = moves[must_settle].any(axis=0)
    falls = (likelihood.model.falls_along(likelihood, end, x) for x in flat.T[moves_spread])
    if not all(falls):
        # The outermost part that moves is to blame, or else the outermost of all.
        parts = [block for block in basis.blocks if block.reason is not Reason.RIDGE]
        moved = [block for block in parts if moves[basis.span(block.name)].any()]
        raise NoMaximum((moved or parts or basis.blocks)[-1].reason, flat)
    return np.logical_not(moves_spread)


def _is_flat(curvature: Array, likelihood: RowLikelihood | None, rounding: float) -> Array:
    """Whether each of the information's eigenvalues, along the last axis, is as good as 0."""
    largest = curvature.max(axis=-1, initial=0, keepdims=True)
    return curvature < np.maximum(flat_curvature(likelihood), rounding * largest)


def has_full_curvature(curvature: Array, likelihood: RowLikelihood | None = None) -> Any:
    """Whether the information's eigenvalues, along the last axis, rule out a ridge."""
    return ~_is_flat(curvature, likelihood, _NEARLY_ROUNDING).any(axis=-1)


def covariance_of(curvature: Array, axes: Array, units: Array) -> Array:
    """That of theta, from the eigenvalues and axes of the information. There may be many."""
    axes = axes * units[..., None]
    positive = np.where(curvature > 0, curvature, np.nan)
    return (axes / positive[..., None, :]) @ axes.swapaxes(-1, -2)
