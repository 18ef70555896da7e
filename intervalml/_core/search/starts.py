"""Where the search for the maximum of independent rows starts, and the climb from there."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from ..arrays import Array
from ..likelihoods.blocks import Block
from ..likelihoods.independent import IndependentRows
from ..rows import LEFT, RIGHT
from .newton import MAXITER, SMOOTHING_WIDTHS, TOLERANCE, Optimum, maximise
from .restarts import loglikes

_SURE = 15  # iterations. A concave subsample that takes more is running away, and is no guide
_PATIENCE = 40  # iterations from a subsample's maximum, which a value far out can make a poor start
_MANY_ROWS = 50_000  # with more, the Hessian is right to six digits a step sooner
_MANY_ROWS_TOLERANCE = 100 * TOLERANCE  # which saves that step
TIE = 1e-7  # of two peaks whose log-likelihoods are this near, one that converged is preferred
_FEW_ROWS = 1000  # up to here, several peaks are likely enough, and several starts cheap enough
_EXACT_FIT_SCALE = 1e-3  # of the response's size: a first scale where least squares leaves none
_FEWEST_EVENTS = 1e-3  # in place of none, which would put the first location at infinity
# Heavy tails can have a narrow peak at any cluster of values. These starts are a shift of the
# location, in scales, and a factor of the scale.
_NARROW_STARTS = ((0, 0.1), (-1, 0.2), (1, 0.2), (-0.4, 0.05), (0.4, 0.05))
_KEPT_STARTS = 4  # of all those, where resistant lines take the place of the rest
_TRIAL_LINES = 24  # so that some are likely to pass through no outlier
_BEST_LINES = 2  # of them become starts
_CORNER_WORK = 200_000  # lines times rows: enough to try nearly every corner of a small sample
_CORNER_SCALES = (0.7, 1.4, 2.8)  # times the first scale, which truncation makes too small
_BEST_CORNERS = 4  # that become starts
_SHARP = SMOOTHING_WIDTHS[2:]  # a wider blur merges the peaks at neighbouring corners


def climb(
    likelihood: IndependentRows, start: Array | None = None, maxiter: int = MAXITER
) -> Optimum:
    """The highest point found, whether or not it is a maximum, as a batch of one."""
    if start is not None:
        best = maximise(likelihood, start[None], maxiter)
        if best.converged[0] or maxiter < MAXITER:
            return best
    if likelihood.stride > 1:
        rough = climb(likelihood.thinned())
        if rough.converged[0] and (rough.iterations <= _SURE or not likelihood.concave):
            patience = maxiter if likelihood.has_corners else min(maxiter, _PATIENCE)
            tolerance = _MANY_ROWS_TOLERANCE if likelihood.n_rows > _MANY_ROWS else TOLERANCE
            best = maximise(likelihood, rough.theta, patience, tolerance)
            if best.converged[0]:
                return best
    guesses = first_guesses(likelihood)
    best = maximise(likelihood, guesses, maxiter)
    if len(guesses) == 1:
        return best
    if _peaks_at_corners(likelihood):
        sharp = maximise(likelihood, guesses[1:], maxiter, widths=_SHARP)
        both = (np.concatenate(each) for each in zip(best[:-1], sharp[:-1], strict=True))
        best = Optimum._make([*both, best.iterations])
    score = np.nan_to_num(best.value, nan=-np.inf) + TIE * best.converged
    top = [int(score.argmax())]
    theta, value, gradient, hessian, converged = (each[top] for each in best[:-1])
    return Optimum(theta, value, gradient, hessian, converged, best.iterations)


def first_guesses(likelihood: IndependentRows) -> Array:
    """Rows of theta: the least-squares fit, and points around it if there may be several peaks."""
    basis, family, law = likelihood.basis, likelihood.family, likelihood.family.law
    scale = family.scale or basis.spread / law.sd or 1.0
    if family.scale is None and basis.fits_exactly:
        scale = _EXACT_FIT_SCALE * basis.magnitude or 1.0
    shift = 0.0
    if law.steep and basis.n_coef:  # the best location for this scale, at which no row overflows
        log_sums, events = zip(*likelihood.blocks.map(_steep_sums, law.steep, scale), strict=True)
        shift = float(steep_shift(law.steep, reduce(np.logaddexp, log_sums), sum(events)))
    shapes = law.first_shapes(basis.spread / scale)[: None if likelihood.n_rows <= _FEW_ROWS else 1]
    around = [(shift, 1.0, shape) for shape in shapes]
    if not law.log_concave and likelihood.n_rows <= _FEW_ROWS:
        around += [(location, factor, 0) for location, factor in _NARROW_STARTS]
    starts = np.empty((len(around), len(basis.origin)))
    for start, (location, factor, shape) in zip(starts, around, strict=True):
        start[basis.coef] = basis.constant[basis.coef] * (location * scale)
        start[basis.scale] = basis.constant[basis.scale] * np.log(factor * scale)
        start[basis.scale.stop :] = shape
    if len(around) > len(shapes) and basis.n_coef > 1:  # outliers can tilt the least-squares line
        lines = np.vstack(likelihood.blocks.map(_resistant_lines))
        extra = np.tile(starts[1], (len(lines), 1))  # for its narrow scale
        extra[:, basis.coef] = lines
        starts = np.vstack([starts[:_KEPT_STARTS], extra])
    if _peaks_at_corners(likelihood):
        starts = np.vstack([starts, _highest_corners(likelihood, starts[0])])
    return starts


def _peaks_at_corners(likelihood: IndependentRows) -> bool:
    """Truncation makes Laplace's likelihood convex between its corners, so each can be a peak."""
    is_small = likelihood.basis.n_coef > 0 and likelihood.n_rows <= _FEW_ROWS
    return likelihood.has_corners and likelihood.truncated and is_small


def _highest_corners(likelihood: IndependentRows, start: Array) -> Array:
    """Rows of theta whose lines each pass through as many rows as there are coefficients."""
    basis = likelihood.basis
    count = _CORNER_WORK // max(likelihood.n_rows, basis.n_coef**2)
    lines = np.unique(np.vstack(likelihood.blocks.map(_lines_through_rows, count + 1)), axis=0)
    corners = np.tile(start, (len(lines), 1))
    corners[:, basis.coef] = lines
    theta = np.array([likelihood.steps.rescale(corners, factor) for factor in _CORNER_SCALES])
    values = np.array([loglikes(likelihood, each) for each in theta])
    highest = np.argsort(-values.max(axis=0))[:_BEST_CORNERS]
    return theta[values.argmax(axis=0)[highest], highest]


def _lines_through_rows(blocks: list[Block], count: int) -> Array:
    """Up to so many lines (x p), each through p rows. A truncation's limit is no row."""
    x, y = (np.concatenate([getattr(block, name) for block in blocks], axis=-1) for name in "xy")
    signs = [np.ones(len(each.y)) if each.weight is None else each.weight for each in blocks]
    rows = np.flatnonzero(np.concatenate(signs) > 0)
    if not rows.size:
        return np.empty((0, len(x)))
    picks = np.unique(np.sort(np.random.default_rng(0).choice(rows, (count, len(x)))), axis=0)
    return (np.linalg.pinv(x.T[picks]) @ y[picks][..., None])[..., 0]


def steep_shift(side: int, log_sum: Any, events: Any) -> Array:
    """The best location, in scales, from the results of `_steep_sums`."""
    log_total = log_sum - np.log(np.maximum(events, _FEWEST_EVENTS))
    return np.where(np.isfinite(log_total), side * log_total, 0.0)


def _resistant_lines(blocks: list[Block]) -> Array:
    """Of lines through a few rows, those that pass nearest to half of all rows (lines x p)."""
    x, y = (np.concatenate([getattr(block, name) for block in blocks], axis=-1) for name in "xy")
    if not y.size:
        return np.empty((0, len(x)))
    picks = np.random.default_rng(0).integers(len(y), size=(_TRIAL_LINES, len(x) + 1))
    lines = (np.linalg.pinv(x.T[picks]) @ y[picks][..., None])[..., 0]
    return lines[np.argsort(np.median(np.abs(y - lines @ x), axis=1))[:_BEST_LINES]]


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
