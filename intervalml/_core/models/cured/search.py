"""Where the search for a cured share starts, and which of its estimates run away.

A survivor is either cured or susceptible with a long life, and the likelihood can have a maximum
for each way of dividing the survivors. So the search starts from several divisions.

A share's logit runs away when the share is 0 or 1 for some rows, and a coefficient when some rows
are all censored one way. Neither shows without the cured share, so both are found as directions
in which the information is 0 at the end of the search.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ...arrays import Array
from ...compact.algebra import diagonalise
from ...likelihoods.chunks import LOCATION, Chunk
from ...likelihoods.data import Data
from ...model import Model, RowLikelihood
from ...outcomes import Candidate, NoMaximum, Reason, Separation
from ...rows import RIGHT, Rows, kinds
from ...search.highest import flat_curvature, highest, search_from, tie
from ..location_scale import existence
from .distribution import EXTREME

# At each start, this fraction of the survivors is taken to be susceptible. The rest are cured.
_SUSCEPTIBLE = np.array([1e-6, 0.1, 0.4, 0.7, 0.95])
_START_ITERATIONS = 8  # A start's fit to the susceptible need only be rough.
_SHARES = 1e-3, 1 - 1e-9  # A start's share is kept within these, where its logit has a slope.
_MOVES = 1e-3  # A direction that moves a row by less than this fraction of its design leaves it be.


def starts(likelihood: RowLikelihood) -> Array:
    """For each division of the survivors: that share, and a fit to the susceptible alone."""
    smaller = likelihood.without("cure")
    shards = likelihood.data.shards
    positive = likelihood.model.transform.positive
    susceptible = smaller.model.likelihood(
        Data(shards.apply(_susceptible, positive)), smaller.basis
    )
    origins = np.tile(smaller.remembered(highest).theta, (len(_SUSCEPTIBLE), 1))
    # Where nearly all survive, the fit with no cured share is far too wide for those who fail.
    origins[0] = smaller.model.starts(smaller)[0]
    inner = search_from(susceptible, origins, _START_ITERATIONS).theta
    surviving = sum(shards.map(_weight_of_survivors, positive)) / likelihood.data.total_weight
    logits = special.logit(np.clip((1 - _SUSCEPTIBLE) * surviving, *_SHARES))
    constant = likelihood.basis.constant[likelihood.basis.span("cure")]
    return likelihood.basis.inserted("cure", inner, np.outer(logits, constant))


def _is_survivor(rows: Rows, positive: bool) -> Array:
    return kinds(rows.lower, rows.upper, positive) == RIGHT


def _susceptible(rows: Rows, positive: bool) -> Rows:
    """A replicate for each start, in which a survivor counts only as its susceptible fraction.

    Truncation is left out, as a start need only be rough.
    """
    factors = np.where(_is_survivor(rows, positive), _SUSCEPTIBLE[:, None], 1)
    return replace(rows, weights=rows.weights_or_ones * factors, window=None)


def _weight_of_survivors(rows: Rows, positive: bool) -> float:
    return rows.weights_or_ones[_is_survivor(rows, positive)].sum()


def separation(inner: Model, likelihood: RowLikelihood, end: Candidate) -> Separation:
    """As in `Model`. The susceptible follow the model ``inner``."""
    basis = likelihood.basis
    theta = end.theta
    if not end.is_regular:
        existence.check_shape(likelihood, theta)
        if basis.n_scale:
            existence.check_narrow(likelihood, theta)
    may_run_away = basis.mask(["coef", "cure"])
    curvature, axes = diagonalise(end.information[np.ix_(may_run_away, may_run_away)])
    flat = axes[:, (curvature < flat_curvature(likelihood)) & end.finished]
    free = np.zeros((len(theta), flat.shape[1]))
    if not free.size:
        return Separation(free, free.T)
    free[may_run_away] = linalg.orth(flat * likelihood.steps.units(theta)[may_run_away, None])
    # If the likelihood is as high with those directions at 0, then nothing has run away. The share
    # just cancels from it, as it does when truncation hides every survivor.
    (at_zero,) = likelihood.unconstrained((theta - free @ (theta @ free))[None])[0]
    if at_zero > end.loglike - tie(likelihood, end.loglike):
        raise NoMaximum(Reason.CURE)
    return Separation(free, np.vstack(likelihood.chunks.map(_gains, inner, theta, free)) @ free.T)


def _gains(chunks: list[Chunk], inner: Model, theta: Array, free: Array) -> Array:
    """The linear predictors that must go to infinity, as functions of the free directions.

    Each is signed so that it must rise. A row is *certain* if its probability among the susceptible
    is all but 1. If a direction moves a row whose probability still depends on it, then it is a
    ridge and nothing has run away, so this raises.
    """
    found = [np.empty((0, free.shape[1]))]
    for chunk in chunks:
        *inner_eta, logit = chunk.eta(theta)
        location, location_moves = _along(chunk, LOCATION, free)
        share, share_moves = _along(chunk, -1, free)
        is_survivor = chunk.kind == RIGHT
        is_certain = existence.is_certain(chunk, inner, inner_eta)
        # The location cannot matter if the row is certain or its units are all cured. The share
        # cannot if it is 0 or 1 already, or if a survivor would survive even when susceptible.
        location_matters = ~is_certain & (logit <= EXTREME)
        share_matters = (np.abs(logit) <= EXTREME) & ~(is_certain & is_survivor)
        is_ridge = (location_moves & location_matters) | (share_moves & share_matters)
        if (chunk.is_observed & is_ridge).any():
            raise NoMaximum(Reason.CURE)
        # Where both move, survivors become certain if their share goes to 1 or if their location
        # goes to infinity. Either is enough, so neither one must happen.
        counts = chunk.is_observed & ~(location_moves & share_moves & is_survivor)
        side = np.where(is_survivor, 1, -1)[:, None]
        found.append((side * location)[counts & location_moves & is_certain])
        found.append((np.sign(logit)[:, None] * share)[counts & share_moves])
    return np.unique(np.vstack(found), axis=0)


def _along(chunk: Chunk, predictor: int, free: Array) -> tuple[Array, Array]:
    """How fast each free direction changes a linear predictor (n x f), and whether any does."""
    span, design, _ = chunk.linear_predictors[predictor]
    rates = design @ free[span]
    return rates, np.abs(rates).max(axis=1) > _MOVES * np.abs(design).max(axis=1, initial=0)
