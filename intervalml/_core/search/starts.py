"""Where the search for the maximum of independent rows starts, and the climb from there."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..likelihoods.blocks import Block
from ..likelihoods.independent import IndependentRows
from ..rows import LEFT, RIGHT
from .newton import MAXITER, TOLERANCE, Optimum, maximize


def climb(
    likelihood: IndependentRows, start: Array | None = None, maxiter: int = MAXITER
) -> Optimum:
    """The highest point found, whether or not it is a maximum, as a batch of one."""
    if start is not None:
        best = maximize(likelihood, start[None], maxiter)
        if best.converged[0] or maxiter < MAXITER:
            return best
    if likelihood.stride > 1:
        rough = climb(likelihood.thinned())
        if rough.converged[0] and (rough.iterations <= 15 or not likelihood.concave):
            # A value far out, which the subsample lacks, can make this a poor start.
            patience = maxiter if likelihood.has_corners else min(maxiter, 40)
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


def first_guesses(likelihood: IndependentRows) -> Array:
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
