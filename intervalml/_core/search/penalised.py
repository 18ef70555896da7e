"""The maximum of a penalised likelihood whose weights are all set.

An absolute penalty weighs less against the rows as the scale shrinks. So the likelihood may rise
without limit towards a scale of 0, where the location passes through every row. That *spike* is no
estimate, and a maximum beside it is taken wherever there is one. There may also be two maxima: one
with a wide scale and shrunk coefficients, and one with a narrow scale.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..likelihoods.shrinkage import Shrinkage
from ..model import RowLikelihood
from ..outcomes import NoMaximum, Reason, Solution
from .highest import search_from, tie
from .solve import solve

PATIENCE = 50  # From a start beside a maximum, a search that takes more iterations has lost it.
# A second maximum has a scale several times wider or narrower. If the whole penalty moves the log
# scale by less than this, none is sought.
_SWING = 0.1
# On the way to the spike each iteration about halves the scale. So a log scale that falls by the
# first of these, within so many iterations, is bound for it.
_COLLAPSE, _GLANCE = 5.0, 15
_MOVES = 1e-6  # A free direction that moves a term's columns by a smaller share leaves them be.
SPIKES = Reason.NARROW, Reason.LINE  # These say that a search ended at the spike.


class Solved(NamedTuple):
    likelihood: RowLikelihood  # Its basis has the weights.
    solution: Solution

    @property
    def weights(self) -> Array:
        assert self.likelihood.basis.penalties is not None
        return self.likelihood.basis.penalties.weights


def solve_at_weights(likelihood: RowLikelihood, start: Array | None, maxiter: int) -> Solved:
    """At the likelihood's own weights. Of several starts, some may lead to the spike."""
    _check_for_spike(likelihood, start)
    try:
        solution = solve(likelihood, start, maxiter)
    except NoMaximum as error:
        if start is not None or error.reason not in SPIKES:
            raise
        first, *others = likelihood.model.starts(likelihood)
        if not others:
            raise
        solution = solve(likelihood, first, maxiter)
    basis = likelihood.basis
    assert basis.penalties is not None
    for term in basis.penalties.terms if solution.free.size else ():
        gradients = np.asarray(basis.matrix)[basis.span(basis.penalties.block)][term.columns]
        if np.abs(gradients @ solution.free).max() > _MOVES * np.abs(gradients).max():
            raise NoMaximum(Reason.SLOPE, solution.free)
    return Solved(likelihood, solution)


def _check_for_spike(likelihood: RowLikelihood, start: Array | None) -> None:
    """With a column for every row it is likely, and a whole search would be slow to reach it."""
    penalty = likelihood.penalty
    assert penalty is not None
    if likelihood.basis.n_coef >= likelihood.n_rows and not penalty.is_relative.any():
        start = likelihood.model.starts(likelihood)[0] if start is None else start
        (end,) = search_from(likelihood, start[None], _GLANCE).theta
        if (start - end) @ penalty.log_scale > _COLLAPSE:
            raise NoMaximum(Reason.NARROW)


def or_higher(found: Solved, maxiter: int, is_warm: bool) -> Solved:
    """A maximum, unless there is a higher one. A warm start has not tried the model's own."""
    likelihood, solution = found
    others = []
    if is_warm and not likelihood.changed(penalty=None).has_one_maximum:
        try:
            others.append(solve_at_weights(likelihood, None, maxiter))
        except NoMaximum as error:
            if error.reason not in SPIKES:
                raise
    if solution.converged and Shrinkage(likelihood.basis, solution).swing > _SWING:
        wide = likelihood.model.starts(likelihood)[:is_warm]
        for start in (*wide, *likelihood.model.other_branches(likelihood, solution.theta)):
            with suppress(NoMaximum):
                others.append(solve_at_weights(likelihood, start, PATIENCE))
    for other in (x for x in others if x.solution.converged):
        if other.solution.loglike > found.solution.loglike + tie(likelihood, solution.loglike):
            found = other
    return found
