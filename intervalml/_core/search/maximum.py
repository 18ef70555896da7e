"""From the likelihood of independent rows to its maximum, or to the reason that there is none."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..laws.family import Family
from ..likelihoods.blocks import Block
from ..likelihoods.independent import IndependentRows
from ..likelihoods.row_terms import VALUE
from ..rows import EXACT, INTERVAL, LEFT, RIGHT, Rows
from . import cones, corners, existence
from .corners import corner_information
from .newton import MAXITER, eigen
from .outcomes import NoMaximum, Reason, Solution
from .starts import climb

_LEVEL = 1e-9  # a curvature that is only rounding, at the end of a search that converged
_NEARLY_LEVEL = 1e-7  # one that may be a ridge's, whose end the search has not reached
_WELL_CONDITIONED = 1e-4  # both grow with this share of the largest curvature, once it passes 1
LIGHT = 1e-3  # a mean weight that must be rescaled, as the tolerances take a row to weigh about 1
EASY = 12  # iterations. A climb towards infinity gains a fixed share each time, and takes longer
_ON_ZERO = 1e-12  # of the least positive bound: an exponential's mean that has shrunk onto zeros
_NARROWEST = 1e-9  # of the response's spread: a scale that has shrunk to nothing
_WIDEST = 1e5  # times the response's spread: a scale that has grown without limit
_ON_RIDGE = 1e-4  # the part of a level direction, in a scale or shape, that is more than rounding


def solve(
    likelihood: IndependentRows, start: Array | None = None, maxiter: int = MAXITER
) -> Solution:
    """Climb, ask whether the top is a maximum if there is cause to, and invert the information."""
    basis = likelihood.basis
    if basis.has_constant and existence.is_censored_one_way(likelihood):  # no climb is needed
        raise NoMaximum(Reason.LINE if len(basis.origin) > basis.n_coef else Reason.SEPARATED)
    if likelihood.mean_weight < LIGHT:
        unit = likelihood.mean_weight
        found = solve(likelihood.reweighted(1 / unit), start, maxiter)
        return replace(found, loglike=found.loglike * unit, covariance=found.covariance / unit)
    with np.errstate(all="ignore"):
        best = climb(likelihood, start, maxiter)
        theta, value, converged = best.theta[0], best.value[0], bool(best.converged[0])
        if likelihood.family.positive and likelihood.family.scale == 1:
            _check_zeros(likelihood, theta)
        if likelihood.has_corners and likelihood.concave and basis.n_scale and converged:
            theta = corners.sharpen(likelihood, theta)
        units = likelihood.steps.units(theta)
        information = -best.hessian[0]
        if not math.isfinite(information.sum() + units.sum()):
            information, units = np.zeros_like(information), np.ones_like(units)
        if likelihood.has_corners:
            value = likelihood.derivatives(theta[None])[0][0]
        curvature, axes = eigen(information)
        free, gains = np.empty((len(theta), 0)), None
        # An easy climb to a curved top proves that the maximum exists.
        easy = converged and best.iterations <= EASY and is_curved(curvature)
        if not easy or basis.fits_exactly:
            # Between its corners a Laplace likelihood can be level, as at an even sample's median.
            if likelihood.has_corners or (
                likelihood.family.law.has_corners and not is_curved(curvature)
            ):
                information = corner_information(likelihood, theta)
            finished = converged or maxiter >= MAXITER
            free, separated = _examine(likelihood, theta, information, converged, finished)
            rest = linalg.null_space(free.T) if free.size else np.eye(len(theta))
            curvature, axes = np.linalg.eigh(rest.T @ information @ rest)
            axes = rest @ axes
        elif likelihood.has_corners:
            curvature, axes = np.linalg.eigh(corner_information(likelihood, theta))
        covariance = covariance_of(curvature, axes, units)
        if free.size:
            free = linalg.orth(free * units[:, None])
            gains = cones.edges(separated @ free[basis.coef])
    return Solution(theta, float(value), covariance, free, converged, best.iterations, gains)


def _check_zeros(likelihood: IndependentRows, theta: Array) -> None:
    """Raise if an exponential's mean has shrunk onto exact zeros, where the density is 1 / mean."""
    basis = likelihood.basis
    found = likelihood.parts.map(_at_zeros, basis.to_params(theta)[basis.coef])
    lowest_location, lowest_bound = np.min(found, axis=0)
    if lowest_location < np.log(_ON_ZERO * lowest_bound):
        raise NoMaximum(Reason.ZEROS)


def _at_zeros(rows: Rows, coef: Array) -> tuple[float, float]:
    """The lowest location of a row that is exactly 0, and the lowest positive bound."""
    zero = rows.upper == 0
    if not zero.any():
        return np.inf, 1.0
    unit = np.flatnonzero(zero) if rows.unit is None else rows.unit[zero]
    unit = unit if rows.weights is None else unit[rows.weights[unit] > 0]
    location = rows.exog[unit] @ coef + (0 if rows.offset is None else rows.offset[unit])
    return location.min(initial=np.inf), rows.lower[rows.lower > 0].min(initial=1.0)


def _flat(curvature: Array, level: float) -> Array:
    """Which of the information's eigenvalues are as good as 0."""
    largest = curvature.max(axis=-1, initial=0, keepdims=True)
    return curvature < level * np.maximum(1.0, _WELL_CONDITIONED * largest)


def is_curved(curvature: Array) -> Any:
    """Whether the information's eigenvalues, along the last axis, rule out a ridge."""
    return ~_flat(curvature, _NEARLY_LEVEL).any(axis=-1)


def covariance_of(curvature: Array, axes: Array, units: Array) -> Array:
    """Of theta, from the eigenvalues and axes of the information by a step. There may be many."""
    axes = axes * units[..., None]
    positive = np.where(curvature > 0, curvature, np.nan)
    return (axes / positive[..., None, :]) @ axes.swapaxes(-1, -2)


def _examine(
    likelihood: IndependentRows, theta: Array, information: Array, converged: bool, finished: bool
) -> tuple[Array, Array]:
    """Raise if no maximum exists. Otherwise give the free directions, and the separated rows.

    The directions are columns (k x f), and the rows are as `existence.separation` gives them.
    ``information`` (k x k) is by a step from theta. A search is ``finished`` unless the user's
    ``maxiter`` cut it short, in which case a level direction proves nothing.
    """
    basis, family = likelihood.basis, likelihood.family
    p, size = basis.n_coef, len(theta)
    columns, separated, everything = existence.separation(likelihood, theta)
    if size > p and existence.line_fits_all(likelihood):
        raise NoMaximum(Reason.LINE)
    if everything:
        raise NoMaximum(Reason.SEPARATED)
    if family.n_shape and abs(theta[-1]) > family.law.shape_limit:
        raise NoMaximum(Reason.SHAPE)
    scales = existence.unseen_scales(likelihood, columns)
    free = linalg.block_diag(columns, scales, np.empty((family.n_shape, 0)))
    if not finished:
        return free, separated
    rest = linalg.null_space(free.T) if free.size else np.eye(size)
    curvature, axes = np.linalg.eigh(rest.T @ information @ rest)
    flat = rest @ axes[:, _flat(curvature, _LEVEL if converged else _NEARLY_LEVEL)]
    if family.scale is None:
        if has_vanished(likelihood, theta) or (not converged and _is_cut_off(likelihood, theta)):
            raise NoMaximum(Reason.NARROW)
        largest = np.array(likelihood.blocks.map(_scale_range, family, theta))[:, 1]
        # The spread may be that of a subsample, which lacks the outlier that set the scale.
        if largest.max() > max(_WIDEST * basis.spread, *likelihood.blocks.map(_farthest_value)):
            raise NoMaximum(Reason.WIDE)
    if np.abs(flat[p:]).max(initial=0) > _ON_RIDGE and (likelihood.one_scale or not free.size):
        raise NoMaximum(Reason.RIDGE, flat)
    return np.hstack([free, flat]), separated


def has_vanished(likelihood: IndependentRows, theta: Array) -> bool:
    """Whether the scale of some two-sided row has shrunk to nothing."""
    basis, family = likelihood.basis, likelihood.family
    own = theta[: basis.scale.stop + family.n_shape]
    smallest = np.array(likelihood.blocks.map(_scale_range, family, own))[:, 0]
    return bool(smallest.min() < _NARROWEST * basis.spread)


def _is_cut_off(likelihood: IndependentRows, theta: Array) -> bool:
    """Whether truncation leaves only rounding at half the scale, so no search can go there."""
    narrower = likelihood.steps.rescale(theta[None], 0.5)
    return likelihood.truncated and bool(np.isnan(likelihood.derivatives(narrower)[0][0]))


def _scale_range(blocks: list[Block], family: Family, theta: Array) -> tuple[float, float]:
    """The smallest scale of a two-sided row, and the largest of any row that is not certain."""
    smallest, largest = np.inf, 0.0
    for block in blocks:
        with np.errstate(all="ignore"):
            terms, precision = block.terms(family, theta[None])
            scale = np.broadcast_to(1 / precision[0], block.kind.shape)
        two_sided = (block.kind == EXACT) | (block.kind == INTERVAL)
        smallest = scale[two_sided].min(initial=smallest)
        largest = scale[two_sided | (terms[VALUE, 0] < existence.CERTAIN)].max(initial=largest)
    return smallest, largest


def _farthest_value(blocks: list[Block]) -> float:
    """The greatest distance from the basis' line that a row is known to have."""
    farthest = 0.0
    for block in blocks:
        top = block.y + np.where(block.kind == INTERVAL, block.width, 0)
        above, below = block.y[block.kind != LEFT], -top[block.kind != RIGHT]
        farthest = max(above.max(initial=farthest), below.max(initial=farthest))
    return farthest
