"""Whether a maximum exists: is there a direction in which no row's likelihood falls?

In ``(coefficients / scale, 1 / scale)`` such a direction solves a linear programme (Silvapulle and
Burridge, 1986). If it raises 1 / scale, a line passes through every interval. If not, it separates
some one-sided rows, whose probabilities then go to 1. Truncation, a shape and a scale that varies
give other ways to have no maximum, which show in where the search has ended. So does a penalty,
which leaves no direction that it bears on free, and may keep the fit from a line through every row.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from ...arrays import Array
from ...compact.algebra import as_sparse, distinguishing, null_space, triangle
from ...likelihoods.chunks import CERTAIN, LOG_SCALE, Chunk
from ...model import Model, RowLikelihood
from ...outcomes import Candidate, NoMaximum, Reason, Separation
from ...rows import EXACT, INTERVAL, LEFT, RIGHT, Rows
from ...search.cones import unit_rows
from ...search.highest import flat_curvature

# Misses are measured in the response's spread. Each of these three is above the one before, so that
# a row which the solver has accepted is not handed to it again.
_SOLVER = 1e-10  # This is the finest tolerance that HiGHS takes.
_TOUCHES = 2e-10  # A line that misses no interval by more than this touches them all.
_MISSES = 5e-10  # A row that the line misses by more than this joins the programme.
_HIGHS = {"primal_feasibility_tolerance": _SOLVER, "dual_feasibility_tolerance": _SOLVER}
_LEAST_SPREAD = 1e-4  # This share of the response's size keeps those tolerances above its rounding.
_MOST_ROUNDS = 200  # This is only a guard. Each round adds the worst rows, and a few suffice.
_ADDED, _ADDED_PER_COEF = 20, 4  # A round adds several times the p + 1 rows that fix a solution.

_SHORTEST = 1e-3  # A gain shorter than this may be rounding, which must not be scaled up to 1.
_GAINS = 1e-6  # At unit length, a gain of this size is more than the solver's default tolerance.
_NULL = 1e-9  # A singular value this small, beside the largest or 1, is only rounding.
_STILL = 1e-6  # So is this share of a row's design along a free direction.

_ON_ZERO = 1e-12  # An exponential's mean below this share of the least bound has shrunk onto zeros.
_NARROWEST = 1e-9  # A scale below this share of the response's spread has shrunk to nothing.
_WIDEST = 1e5  # A scale of this many times that spread has grown without limit.


def is_censored_one_way(likelihood: RowLikelihood) -> bool:
    """Whether every row is left-censored, or every row right-censored, with no truncation."""
    kinds = set().union(*likelihood.chunks.map(_kinds))
    return kinds in ({LEFT}, {RIGHT}) and not likelihood.data.truncated


def _kinds(chunks: list[Chunk]) -> set[int]:
    return {kind for chunk in chunks for kind, _ in chunk.places}


def separation(likelihood: RowLikelihood, end: Candidate) -> Separation:
    """It raises if a line fits every row, or every row is separated."""
    basis, theta = likelihood.basis, end.theta
    free, gains, is_complete = _separated_rows(likelihood, theta)
    # A delay that slides can be likelier with some spread, even if its location is in its interval.
    may_shrink = len(theta) > basis.n_coef and not any(likelihood.chunks.map(_any_slides))
    if may_shrink and likelihood.penalty is not None and not basis.fits_exactly:
        may_shrink = end.finished and not (end.converged and _is_curved(likelihood, end))
    if may_shrink and line_through_all(likelihood) is not None:
        raise NoMaximum(Reason.LINE)
    if is_complete:
        raise NoMaximum(Reason.SEPARATED)
    scales = np.empty((basis.n_scale, 0))
    if free.size and not likelihood.data.one_scale:  # Some may bear only on rows that run away.
        scales = null_space(np.vstack(likelihood.chunks.map(_anchored_scales, free)), _NULL)
    free = linalg.block_diag(free, scales, np.empty((basis.size("shape"), 0)))
    return Separation(free, np.hstack([gains, np.zeros((len(gains), len(theta) - basis.n_coef))]))


def _is_curved(likelihood: RowLikelihood, end: Candidate) -> bool:
    """Whether the likelihood falls as the spread changes, whatever the coefficients then do."""
    spread = ~likelihood.basis.mask(["coef"])
    information = np.asarray(end.information)
    shared = information[~spread][:, spread]
    rest = np.linalg.lstsq(information[~spread][:, ~spread], shared, rcond=None)[0]
    own = information[spread][:, spread] - shared.T @ rest
    return np.linalg.eigvalsh(own).min() > flat_curvature(likelihood)


def line_through_all(likelihood: RowLikelihood) -> Array | None:
    """The theta of coefficients that put every row's location in its closed interval, if any do."""
    p = likelihood.basis.n_coef
    unit = likelihood.basis.spread + _LEAST_SPREAD * likelihood.basis.magnitude or 1.0
    coef = np.zeros(p)
    active = np.empty((0, p + 1))
    # Minimise the largest miss, adding only the rows that the line so far misses most.
    for _ in range(_MOST_ROUNDS):
        missed = np.vstack(likelihood.chunks.map(_worst_misses, coef * unit, _MISSES * unit))
        if not len(missed):
            return coef * unit
        active = np.vstack([active, missed])
        found = optimize.linprog(
            np.append(np.zeros(p), 1.0),
            A_ub=as_sparse(np.column_stack([active[:, :p], -np.ones(len(active))])),
            b_ub=active[:, p] / unit,
            bounds=[(None, None)] * p + [(-1, None)],
            options=_HIGHS,
        )
        if not found.success or found.fun > _TOUCHES:
            break
        coef = found.x[:p]
    return None


def _any_slides(chunks: list[Chunk]) -> bool:
    return any(x.slides is not None and x.slides.length[x.is_observed].any() for x in chunks)


def _worst_misses(chunks: list[Chunk], coef: Array, slack: float) -> Array:
    """The most violated constraints ``a @ coef <= b``, as rows ``[a, b]``."""
    most = _ADDED + _ADDED_PER_COEF * len(coef)
    found = []
    for chunk in chunks:
        for sign, bound, open_end in (1, _upper(chunk), RIGHT), (-1, chunk.y, LEFT):
            has_bound = chunk.is_observed & (chunk.kind != open_end)
            miss = np.where(has_bound, sign * (coef @ chunk.x - bound), 0)
            worst = np.argsort(-miss)[:most]
            worst = worst[miss[worst] > slack]
            found.append(sign * np.column_stack([chunk.x[:, worst].T, bound[worst]]))
    misses = np.vstack(found)
    return misses[np.argsort(misses[:, -1] - misses[:, :-1] @ coef)[:most]]


def _upper(chunk: Chunk) -> Array:
    """Each piece's last finite bound."""
    return np.where(chunk.kind == INTERVAL, chunk.y + chunk.width, chunk.y)


def _separated_rows(likelihood: RowLikelihood, theta: Array) -> tuple[Array, Array, bool]:
    """The directions of the coefficients that unseparated rows leave free, as columns (p x f).

    Also the separated rows' designs (m x p), signed so that each row gains as its own grows, and
    whether every row is separated.
    """
    parts = likelihood.chunks.map(_split_certain, likelihood.model, theta)
    triangles, designs, n_others = zip(*(each for part in parts for each in part), strict=True)
    if (penalty := likelihood.penalty) is not None:
        # Even a light penalty keeps a direction from running away, so its size is left out.
        triangles += (unit_rows(penalty.design[:, likelihood.basis.coef]),)
    free = null_space(np.vstack(triangles), _NULL)
    if not free.size:
        return free, free.T, False
    # Each row of this matrix is the gain of one kind of candidate along the free directions.
    candidates = np.vstack(designs)
    gains, first = np.unique(candidates @ free, axis=0, return_index=True)
    gains /= np.maximum(np.linalg.norm(gains, axis=1, keepdims=True), _SHORTEST)
    unseparated = np.ones(len(gains), bool)
    while unseparated.any():
        best = optimize.linprog(
            -gains[unseparated].sum(0), A_ub=-gains, b_ub=np.zeros(len(gains)), bounds=(-1, 1)
        )
        if not (best.success and (gains[unseparated] @ best.x > _GAINS).any()):
            break
        unseparated &= gains @ best.x <= _GAINS
    is_complete = not (unseparated.any() or any(n_others))
    return (
        free @ null_space(gains[unseparated], _NULL),
        candidates[first[~unseparated]],
        is_complete,
    )


def is_certain(chunk: Chunk, model: Model, eta: list[Array]) -> Array:
    """Whether each piece is one-sided, with all but the highest probability that it can have."""
    with np.errstate(all="ignore"):
        value = model.terms(chunk, eta, n_varied=0).value
    ceiling = 0 if chunk.slides is None else chunk.slides.ceiling
    return (value > ceiling + CERTAIN) & ((chunk.kind == LEFT) | (chunk.kind == RIGHT))


def _split_certain(
    chunks: list[Chunk], model: Model, theta: Array
) -> list[tuple[Array, Array, int]]:
    """For each chunk: the span of the rows that cannot be separated, the others, and how many.

    The first two have p columns. They are an R factor, and the distinct signed designs.
    """
    found = []
    for chunk in chunks:
        certain = chunk.is_observed & is_certain(chunk, model, chunk.eta(theta))
        others = chunk.x[:, chunk.is_observed & ~certain].T
        signed = chunk.x[:, certain].T * np.where(chunk.kind[certain, None] == RIGHT, 1, -1)
        first = np.unique(distinguishing(signed), axis=0, return_index=True)[1]
        found.append((triangle(others), signed[first], len(others)))
    return found


def _anchored_scales(chunks: list[Chunk], free: Array) -> Array:
    """R factors of the scale's design, in the rows whose location no free direction moves."""
    spans = []
    for chunk in chunks:
        is_anchored = np.abs(free.T @ chunk.x).max(axis=0) <= _STILL * np.abs(chunk.x.T).max(axis=1)
        spans.append(triangle(chunk.linear_predictors[LOG_SCALE].design[is_anchored]))
    return np.vstack(spans)


def check_zeros(likelihood: RowLikelihood, theta: Array) -> None:
    """Raise if an exponential's mean has shrunk onto exact zeros, where the density is 1 / mean."""
    coef = likelihood.basis.to_params(theta)[likelihood.basis.coef]
    lowest_location, lowest_bound = np.min(likelihood.data.shards.map(_at_zeros, coef), axis=0)
    if lowest_location < np.log(_ON_ZERO * lowest_bound):
        raise NoMaximum(Reason.ZEROS)


def _at_zeros(rows: Rows, coef: Array) -> tuple[float, float]:
    """The lowest location of a row that is exactly 0, and the lowest positive bound."""
    zero = rows.upper == 0
    if not zero.any():
        return np.inf, 1.0
    unit = np.flatnonzero(zero) if rows.unit is None else rows.unit[zero]
    unit = unit[rows.weights_or_ones[unit] > 0]
    location = rows.exog[unit] @ coef + (0 if rows.offset is None else rows.offset[unit])
    return location.min(initial=np.inf), rows.lower[rows.lower > 0].min(initial=1.0)


def check_shape(likelihood: RowLikelihood, theta: Array) -> None:
    for shape in theta[likelihood.basis.span("shape")]:
        if abs(shape) > likelihood.model.family.law.shape_limit:
            raise NoMaximum(Reason.SHAPE)


def check_narrow(likelihood: RowLikelihood, theta: Array) -> None:
    """Raise if the scale of some two-sided row has shrunk to nothing."""
    if min(likelihood.chunks.map(_least_scale, theta)) < _NARROWEST * likelihood.basis.spread:
        raise NoMaximum(Reason.NARROW)


def _least_scale(chunks: list[Chunk], theta: Array) -> float:
    logs = (x.eta(theta)[LOG_SCALE][(x.kind == EXACT) | (x.kind == INTERVAL)] for x in chunks)
    return np.exp(min(each.min(initial=np.inf) for each in logs))


def check_scale(likelihood: RowLikelihood, end: Candidate) -> None:
    """Raise if a scale has shrunk to nothing, or grown without limit."""
    check_narrow(likelihood, end.theta)
    if likelihood.data.truncated and not end.converged:
        # If truncation leaves only rounding at half the scale, no search could have gone there.
        narrower = likelihood.steps.rescale(end.theta[None], 0.5)
        if np.isnan(likelihood.derivatives(narrower)[0][0]):
            raise NoMaximum(Reason.NARROW)
    found = likelihood.chunks.map(_scale_and_distance, likelihood.model, end.theta)
    scale, distance = np.max([each for part in found for each in part], axis=0)
    # The spread may be that of a subsample, which lacks the outlier that set the scale.
    if scale > max(_WIDEST * likelihood.basis.spread, distance):
        raise NoMaximum(Reason.WIDE)


def _scale_and_distance(
    chunks: list[Chunk], model: Model, theta: Array
) -> list[tuple[float, float]]:
    """For each chunk, the largest scale of a row that is not certain, and the farthest value.

    That is the greatest distance from the basis' line that a row is known to have.
    """
    found = []
    for chunk in chunks:
        eta = chunk.eta(theta)
        log_scale = eta[LOG_SCALE][~is_certain(chunk, model, eta)].max(initial=-np.inf)
        distances = np.r_[chunk.y[chunk.kind != LEFT], -_upper(chunk)[chunk.kind != RIGHT]]
        with np.errstate(over="ignore"):
            found.append((np.exp(log_scale), distances.max(initial=0)))
    return found
