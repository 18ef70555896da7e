"""Where the search for random effects starts, and how it ends beside an sd of 0.

The likelihood depends on an sd only through its square. So it is symmetric in each standard normal
variable's loadings, and has no slope in them at 0. A search must start clear of 0, and a maximum
that is just at 0 falls away only with the fourth power of the sd.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...likelihoods.chunks import LOG_SCALE
from ...model import RowLikelihood
from ...outcomes import Candidate
from ...search.highest import best_of, boundary_or_inside, highest, moved_to, search_from
from .likelihood import GroupedRows
from .loadings import SMALL, Structure

# The share of the variance between groups starts within these, clear of an sd or a scale of 0.
_SHARES = 0.2, 0.995
# How that variance is divided among the loadings: at the first start, and at the others.
_PATTERNS = {
    Structure.INTERCEPT: [[1.0]],
    Structure.NESTED: [[0.7, 0.7], [0.99, 0.1], [0.1, 0.99]],
    Structure.SLOPE: [[0, 1, 0.4], [0.7, 0.1, 0.7], [-0.7, 0.1, 0.7]],
}
_FEW_GROUPS = 30  # Up to here a second maximum is likely enough, and more starts cheap enough.
_HIGH_SHARE = 0.9  # One of those starts has this share, if the first has less than a half.
_MIDDLE_SHARE = 0.6  # The rest of them have this share.
_OF_LOADINGS = 0.99  # A direction of length 1 that has this much in the loadings is theirs alone.
# At this loading, after so many of Newton's steps in the rest, one pair of rows has lost about
# 0.004. A ridge has lost nothing but the integrals' error.
_PROBE, _PROBE_STEPS, _FALLS = 0.3, 5, 1e-4


def starts(likelihood: GroupedRows) -> Array:
    """Fits without effects, with some of their variance handed to the groups."""
    smaller = likelihood.without("effects")
    origins = [smaller.remembered(highest).theta]
    if any(
        block.vanishing_point(np.ones(block.size)) is not None for block in smaller.basis.blocks
    ):
        # Effects lengthen the tail, and so can move the maximum on or off another boundary.
        is_inside = not smaller.basis.is_near_boundary(origins[0])
        origins = [*origins[:is_inside], *smaller.model.starts(smaller)[::2]]
    usual, *others = _PATTERNS[likelihood.structure]
    share = _share_between(likelihood, smaller, origins[0])
    divisions = [(origin, share, usual) for origin in origins]
    if likelihood.n_groups <= _FEW_GROUPS:
        divisions += [(origins[0], _HIGH_SHARE, usual)] * (share < 0.5)
        divisions += [(origins[0], _MIDDLE_SHARE, pattern) for pattern in others]
    return np.array([_divided(likelihood, smaller, *each) for each in divisions])


def _divided(
    likelihood: GroupedRows,
    smaller: RowLikelihood,
    theta: Array,
    share: float,
    pattern: list[float],
) -> Array:
    """From a theta without effects, to one with a share of its variance between the groups."""
    law = likelihood.model.family.law.at(theta[smaller.basis.span("shape")])
    variance = float(law.variance().item())
    sd = np.median(scales(smaller, theta)) * np.sqrt(variance if np.isfinite(variance) else 1.0)
    theta, factor = smaller.model.narrowed(smaller.basis, theta, np.sqrt(1 - share))
    unit = likelihood.basis.matrix_of("effects")[0, 0]
    loadings = np.array(pattern) * sd * factor * np.sqrt(share) / unit
    return likelihood.basis.inserted("effects", theta, loadings)


def scales(likelihood: RowLikelihood, theta: Array) -> Array:
    """Those of the pieces, which are all in memory."""
    (chunks,) = likelihood.chunks.map(list)
    return np.exp(np.concatenate([chunk.eta(theta)[LOG_SCALE] for chunk in chunks]))


def _share_between(likelihood: GroupedRows, smaller: RowLikelihood, theta: Array) -> float:
    """The correlation within sets of the rows' scores for their location."""
    weights = likelihood.rows.weights_or_ones
    coef = smaller.basis.coef
    score = smaller.unit_scores(theta)[1][:, coef] @ smaller.basis.constant[coef]
    score = np.nan_to_num(score) * (weights > 0)
    sizes = np.bincount(likelihood.row_set, weights)
    squares = weights @ score**2
    products = (np.bincount(likelihood.row_set, weights * score) ** 2).sum() - squares
    share = products / (sizes @ (sizes - 1)) / (squares / weights.sum())
    return float(np.clip(np.nan_to_num(share), *_SHARES))


def refined(likelihood: GroupedRows, end: Candidate) -> Candidate:
    """With each sd at 0 or more, and at exactly 0 where that is as likely."""
    span = likelihood.basis.span("effects")
    structure = likelihood.structure
    if structure is Structure.SLOPE and end.finished and not end.converged:
        # With hardly any slope, the intercept's two loadings lie on a nearly flat ring, round
        # which Newton's method crawls. Its highest point is then at a correlation of 1 or -1.
        thetas = np.tile(end.theta, (3, 1))
        a, b, c = end.theta[span]
        thetas[1:, span] = [[sign * np.hypot(a, b), 0, c] for sign in (1, -1)]
        end = best_of(likelihood, search_from(likelihood, thetas, likelihood.model.most_iterations))
    of_variables = [structure.is_inner, *[~structure.is_inner] * structure.has_outer]
    signs = np.ones(len(end.theta))
    for own in of_variables:  # The sign of a standard normal variable does not matter.
        signs[span][own] = -1 if end.theta[span][own][-1] < 0 else 1
    end = end._replace(
        theta=end.theta * signs, information=end.information * np.outer(signs, signs)
    )
    for own in of_variables if structure.has_outer else ():
        if np.abs(end.theta[span][own]).max() < SMALL:
            theta = end.theta.copy()
            theta[span][own] = 0
            end = boundary_or_inside(likelihood, moved_to(likelihood, end, theta), end, span)
    return end


def is_quartic(likelihood: RowLikelihood, end: Candidate, direction: Array) -> bool:
    """Whether a direction with no curvature is that of an sd near 0, whose profile does fall."""
    span = likelihood.basis.span("effects")
    is_of_loadings = np.linalg.norm(direction[span]) > _OF_LOADINGS
    if not (is_of_loadings and abs(direction[span] @ end.theta[span]) < SMALL):
        return False
    member = np.zeros(1, int)
    theta = likelihood.move(end.theta[None], _PROBE * direction[None], member)
    across = linalg.null_space(direction[None])
    for _ in range(_PROBE_STEPS):
        value, (gradient,), (hessian,) = likelihood.local(theta, member)
        if not np.isfinite(value + hessian.sum()):
            return False
        step = across @ np.linalg.pinv(-across.T @ hessian @ across) @ across.T @ gradient
        theta = likelihood.move(theta, step[None], member)
    return bool(end.loglike - value[0] > _FALLS)
