"""From a likelihood to its maximum, or to the reason that there is none."""

from __future__ import annotations

import enum
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from . import cones, corners, existence
from .blocks import Block
from .family import Family
from .laws import Array
from .likelihood import Likelihood
from .newton import MAXITER, TOLERANCE, Optimum, maximize
from .rows import Rows
from .terms import EXACT, INTERVAL, LEFT, RIGHT

_LEVEL = 1e-9  # a curvature that is only rounding, at the end of a search that converged
_NEARLY_LEVEL = 1e-7  # one that may be a ridge's, whose end the search has not reached


class Reason(enum.Enum):
    LINE = enum.auto()  # a line passes through every interval
    SEPARATED = enum.auto()  # the coefficients alone make every row certain
    WIDE = enum.auto()  # the scale grows without limit
    NARROW = enum.auto()  # a scale shrinks without limit
    ZEROS = enum.auto()  # an exponential's mean shrinks onto exact zeros
    SHAPE = enum.auto()  # a shape grows without limit
    RIDGE = enum.auto()  # scale or shape run off together with other parameters


class NoMaximum(Exception):
    def __init__(self, reason: Reason, directions: Array | None = None) -> None:
        super().__init__(reason, directions)
        self.reason, self.directions = reason, directions


@dataclass(frozen=True)
class Solution:
    theta: Array
    loglike: float
    covariance: Array  # of theta, within the directions that the data determine
    free: Array  # the other directions, as orthonormal columns
    converged: bool
    iterations: int
    # Rows that are linear in the steps along ``free``. All must grow for ever to reach the top.
    gains: Array | None = None


def solve(likelihood: Likelihood, start: Array | None = None, maxiter: int = MAXITER) -> Solution:
    if likelihood.mean_weight < 1e-3:  # the tolerances take a row to weigh about 1
        unit = likelihood.mean_weight
        found = solve(likelihood.reweighted(1 / unit), start, maxiter)
        return replace(found, loglike=found.loglike * unit, covariance=found.covariance / unit)
    with np.errstate(all="ignore"):
        best = climb(likelihood, start, maxiter)
        theta, value, converged = best.theta[0], best.value[0], bool(best.converged[0])
        if likelihood.family.positive and likelihood.family.scale == 1:
            _check_zeros(likelihood, theta)
        if likelihood.kinked and likelihood.concave and likelihood.basis.n_scale and converged:
            theta = corners.sharpen(likelihood, theta)
        units = likelihood.chart.units(theta)
        information = -best.hessian[0]
        if not (np.isfinite(information).all() and np.isfinite(units).all()):
            information, units = np.zeros_like(information), np.ones_like(units)
        if likelihood.kinked:
            value = likelihood.derivatives(theta[None])[0][0]
        curvature, axes = np.linalg.eigh(information)
        free, gains = np.empty((len(theta), 0)), None
        # An easy climb to a curved top proves that the maximum exists.
        easy = converged and best.iterations <= 12 and not _flat(curvature, _NEARLY_LEVEL).any()
        if not easy or likelihood.basis.spread <= 1e-12 * likelihood.basis.magnitude:
            # Between its corners a Laplace likelihood can be level, as at an even sample's median.
            if likelihood.kinked or (
                likelihood.family.law.kinked and _flat(curvature, _NEARLY_LEVEL).any()
            ):
                information = _kinked_information(likelihood, theta)
            finished = converged or maxiter >= MAXITER
            free, separated = _examine(likelihood, theta, information, converged, finished)
            rest = linalg.null_space(free.T) if free.size else np.eye(len(theta))
            curvature, axes = np.linalg.eigh(rest.T @ information @ rest)
            axes = rest @ axes
        elif likelihood.kinked:
            curvature, axes = np.linalg.eigh(_kinked_information(likelihood, theta))
        axes = axes * units[:, None]
        covariance = (axes / np.where(curvature > 0, curvature, np.nan)) @ axes.T
        if free.size:
            free = linalg.orth(free * units[:, None])
            gains = cones.edges(separated @ free[likelihood.basis.coef])
    return Solution(theta, float(value), covariance, free, converged, best.iterations, gains)


def climb(likelihood: Likelihood, start: Array | None = None, maxiter: int = MAXITER) -> Optimum:
    """The highest point found, whether or not it is a maximum, as a batch of one."""
    if start is not None:
        best = maximize(likelihood, start[None], maxiter)
        if best.converged[0] or maxiter < MAXITER:
            return best
    if likelihood.stride > 1:
        rough = climb(likelihood.thinned())
        if rough.converged[0] and (rough.iterations <= 15 or not likelihood.concave):
            # A value far out, which the subsample lacks, can make this a poor start.
            patience = maxiter if likelihood.kinked else min(maxiter, 40)
            # With so many rows, the Hessian is right to six digits a step sooner.
            tolerance = TOLERANCE * (100 if likelihood.n_rows > 50_000 else 1)
            best = maximize(likelihood, rough.theta, patience, tolerance)
            if best.converged[0]:
                return best
    best = maximize(likelihood, first_guesses(likelihood), maxiter)
    if len(best.theta) == 1:
        return best
    score = np.nan_to_num(best.value, nan=-np.inf) + 1e-7 * best.converged
    top = [int(score.argmax())]
    theta, value, gradient, hessian, converged = (each[top] for each in best[:5])
    return Optimum(theta, value, gradient, hessian, converged, best.iterations)


def first_guesses(likelihood: Likelihood) -> Array:
    """The least-squares fit, and points around it where there may be several peaks."""
    basis, family, law = likelihood.basis, likelihood.family, likelihood.family.law
    scale = family.scale or basis.spread / law.sd or 1.0
    if family.scale is None and basis.spread <= 1e-12 * basis.magnitude:
        scale = 1e-3 * basis.magnitude or 1.0
    shift = 0.0
    if law.steep and basis.n_coef:  # the best location for this scale, which also tames outliers
        sums = np.array(likelihood.blocks.map(_steep_sums, law.steep, scale))
        log_total = np.logaddexp.reduce(sums[:, 0]) - np.log(max(sums[:, 1].sum(), 1e-3))
        shift = law.steep * log_total if np.isfinite(log_total) else 0.0
    shapes = law.first_shapes(basis.spread / scale)[: None if likelihood.n_rows <= 1000 else 1]
    around = [(shift, 1.0, shape) for shape in shapes]
    if not law.log_concave and likelihood.n_rows <= 1000:
        around += [(0, 0.1, 0), (-1, 0.2, 0), (1, 0.2, 0), (-0.4, 0.05, 0), (0.4, 0.05, 0)]
    starts = np.empty((len(around), len(basis.origin)))
    for start, (location, factor, shape) in zip(starts, around, strict=True):
        start[basis.coef] = basis.constant[basis.coef] * (location * scale)
        start[basis.scale] = basis.constant[basis.scale] * np.log(factor * scale)
        start[basis.scale.stop :] = shape
    if len(around) > len(shapes) and basis.n_coef > 1:  # outliers can tilt the least-squares line
        lines = np.vstack(likelihood.blocks.map(_resistant_lines))
        extra = starts[1:2].repeat(len(lines), axis=0)
        extra[:, basis.coef] = lines
        starts = np.vstack([starts[:4], extra])
    return starts


def _resistant_lines(blocks: list[Block]) -> Array:
    """Of lines through a few rows, the two that pass nearest to half of all rows."""
    x, y = (np.concatenate([getattr(block, name) for block in blocks], axis=-1) for name in "xy")
    if not y.size:
        return np.empty((0, len(x)))
    picks = np.random.default_rng(0).integers(len(y), size=(24, len(x) + 1))
    lines = (np.linalg.pinv(x.T[picks]) @ y[picks][..., None])[..., 0]
    return lines[np.argsort(np.median(np.abs(y - lines @ x), axis=1))[:2]]


def _steep_sums(blocks: list[Block], side: int, scale: float) -> tuple[float, float]:
    """The log of the sum of exp(side * z), and the weight of the rows that end on that side."""
    log_total, events = -np.inf, 0.0
    for block in blocks:
        z = block.y * (side / scale)
        weight = np.ones(len(z)) if block.weight is None else np.maximum(block.weight, 0)
        top = z.max(initial=-np.inf)
        log_total = np.logaddexp(log_total, top + np.log(np.exp(z - top) @ weight))
        events += weight @ (block.kind != (RIGHT if side > 0 else LEFT))
    return log_total, events


def _check_zeros(likelihood: Likelihood, theta: Array) -> None:
    basis = likelihood.basis
    found = np.array(likelihood.parts.map(_at_zeros, basis.to_params(theta)[basis.coef]))
    if found[:, 0].min() < np.log(1e-12 * found[:, 1].min()):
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
    return curvature < level * max(1.0, 1e-4 * curvature.max(initial=0))


def _examine(
    likelihood: Likelihood, theta: Array, information: Array, converged: bool, finished: bool
) -> tuple[Array, Array]:
    """Raise if no maximum exists. Otherwise give the free directions, and the separated rows."""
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
        ranges = np.array(likelihood.blocks.map(_scale_range, family, theta))
        if ranges[:, 0].min() < 1e-9 * basis.spread:
            raise NoMaximum(Reason.NARROW)
        # The spread may be that of a subsample, which lacks the outlier that set the scale.
        if ranges[:, 1].max() > max(1e5 * basis.spread, *likelihood.blocks.map(_farthest_value)):
            raise NoMaximum(Reason.WIDE)
    if np.abs(flat[p:]).max(initial=0) > 1e-4 and (likelihood.one_scale or not free.size):
        raise NoMaximum(Reason.RIDGE, flat)
    return np.hstack([free, flat]), separated


def _scale_range(blocks: list[Block], family: Family, theta: Array) -> tuple[float, float]:
    """The smallest scale of a two-sided row, and the largest of any row that is not certain."""
    smallest, largest = np.inf, 0.0
    for block in blocks:
        with np.errstate(all="ignore"):
            terms, precision = block.terms(family, theta[None])
            scale = np.broadcast_to(1 / precision[0], block.kind.shape)
        two_sided = (block.kind == EXACT) | (block.kind == INTERVAL)
        smallest = scale[two_sided].min(initial=smallest)
        largest = scale[two_sided | (terms[0, 0] < -1e-5)].max(initial=largest)
    return smallest, largest


def _farthest_value(blocks: list[Block]) -> float:
    """The greatest distance from the basis' line that a row is known to have."""
    farthest = 0.0
    for block in blocks:
        top = block.y + np.where(block.kind == INTERVAL, block.width, 0)
        above, below = block.y[block.kind != LEFT], -top[block.kind != RIGHT]
        farthest = max(above.max(initial=farthest), below.max(initial=farthest))
    return farthest


def _kinked_information(likelihood: Likelihood, theta: Array) -> Array:
    """The information where exact rows have no curvature in the location to observe."""
    for fraction in 0.0, 1.0:
        parts = likelihood.blocks.map(_kinked_hessian, likelihood.family, theta, fraction)
        gradient, hessian = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        information = -likelihood.chart.localise(theta[None], gradient, hessian)[1][0]
        if not np.isfinite(information).all():
            return np.zeros_like(information)
        if np.linalg.eigvalsh(information).min(initial=1) > 0:
            break
    return information


def _kinked_hessian(
    blocks: list[Block], family: Family, theta: Array, fraction: float
) -> tuple[Array, Array]:
    """Derivatives with each row's squared score in place of its curvature in the location.

    Both have the same expectation. A share of the observed curvature keeps the matrix positive
    in the few small samples where it would not be.
    """
    gradient, hessian = np.zeros((1, len(theta))), np.zeros((1, len(theta), len(theta)))
    for block in blocks:
        with np.errstate(all="ignore"):
            terms, precision = block.terms(family, theta[None])
        sharp = (block.kind == EXACT) | ((block.kind == INTERVAL) & (block.width * precision < 0.1))
        terms[3] = np.where(sharp, -1, fraction * terms[3] - terms[1] ** 2)
        # The corner's own terms vanish in expectation; the scores add up to 0 at the optimum.
        terms[4][sharp], terms[5][sharp] = 0, -1
        if block.weight is not None:
            terms *= block.weight
        terms[1] = 0
        _, first, second = block.assemble(terms, precision, family)
        gradient, hessian = gradient + first, hessian + second
    return gradient, hessian
