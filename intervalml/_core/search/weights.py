"""The outer loop of a penalised fit, which finds the weights that were not given.

Each round solves at some weights, starting from the last round's maximum, and `next_weights` then
proposes better ones. A weight that turns back, or that leaves no maximum, takes shorter steps.

A penalty is not divided by the scale. So with a light one the scale may shrink to 0, as the
location passes through every row. That *spike* is no estimate, and a maximum beside it is taken
wherever there is one. There may also be two maxima: one with a wide scale and shrunk coefficients,
and one with a narrow scale. If the fit leaps between them, no weight gives the degrees of freedom
in between, and the loop ends as near to those as it came.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._progress import tick
from ..arrays import Array
from ..likelihoods.shrinkage import Shrinkage
from ..model import RowLikelihood
from ..outcomes import NoMaximum, Reason, Solution
from .highest import tie
from .newton import MAXITER
from .next_weights import propose
from .solve import solve

# The loop ends when no term's degrees of freedom would change by more. The second is for integrals,
# whose errors leave the Hessian less exact.
_TOLERANCE, _TOLERANCE_WITH_NOISE = 1e-6, 1e-4
_MOST_ROUNDS = 60  # Under 10 are usual. Halving a step to nothing takes about 20.
_FAR_ROUNDS = 2  # After these a weight keeps to one valley of the criterion, lest it cycle.
_SHORTEST = 1e-4  # A log weight that may move no farther than this is at a leap.
_HEAVIER, _MOST_HEAVIER = 30.0, 6  # First weights with no maximum grow by this, so many times.
# An axis with fewer degrees of freedom than this is so convex that the maximum is nearly a saddle.
_LEAST_KEPT = -1.0
_MOVES = 1e-6  # A free direction that moves a term's columns by a smaller share leaves them be.
_SPIKES = Reason.NARROW, Reason.LINE


class Solved(NamedTuple):
    likelihood: RowLikelihood  # Its basis has the weights.
    solution: Solution

    @property
    def params(self) -> Array:
        return self.likelihood.basis.to_params(self.solution.theta)

    @property
    def weights(self) -> Array:
        assert self.likelihood.basis.penalties is not None
        return self.likelihood.basis.penalties.weights


def solve_all(
    likelihood: RowLikelihood, start: Array | None = None, maxiter: int = MAXITER
) -> Solved:
    """As `solve`, and for any weights too."""
    penalties = likelihood.basis.penalties
    if penalties is None:
        return Solved(likelihood, solve(likelihood, start, maxiter))
    with np.errstate(all="ignore"):
        if all(term.is_given for term in penalties.terms):
            return _solved(likelihood, start, maxiter)
        found = _first(likelihood, start, maxiter)
        if not found.solution.converged:
            return found
        found, is_settled = _loop(found, maxiter, is_careful=False)
        highest = _higher(found, maxiter)
        if highest is found and is_settled:
            return found
        return _loop(highest, maxiter, is_careful=True)[0]


def _solved(likelihood: RowLikelihood, start: Array | None, maxiter: int) -> Solved:
    """At the likelihood's own weights. Of several starts, some may lead to the spike."""
    try:
        solution = solve(likelihood, start, maxiter)
    except NoMaximum as error:
        if start is not None or error.reason not in _SPIKES:
            raise
        solution = solve(likelihood, likelihood.model.starts(likelihood)[0], maxiter)
    basis = likelihood.basis
    assert basis.penalties is not None
    for term in basis.penalties.terms if solution.free.size else ():
        gradients = np.asarray(basis.matrix)[basis.span(basis.penalties.block)][term.columns]
        if np.abs(gradients @ solution.free).max() > _MOVES * np.abs(gradients).max():
            raise NoMaximum(Reason.SLOPE, solution.free)
    return Solved(likelihood, solution)


def _with_weights(likelihood: RowLikelihood, weights: Array) -> RowLikelihood:
    """In a basis of its own, where the information is as well conditioned as ever."""
    assert likelihood.basis.penalties is not None
    penalties = likelihood.basis.penalties.weighted(weights)
    return likelihood.model.likelihood(likelihood.data.with_penalties(penalties))


def _first(likelihood: RowLikelihood, start: Array | None, maxiter: int) -> Solved:
    """At the basis' own weights, or at heavier ones if those leave no sound maximum."""
    penalties = likelihood.basis.penalties
    assert penalties is not None
    factors = np.array([1 if term.is_given else _HEAVIER for term in penalties.terms])
    for power in range(1, _MOST_HEAVIER + 1):
        with suppress(NoMaximum):
            found = _solved(likelihood, start, maxiter)
            if maxiter < MAXITER or _if_sound(found) is not None:
                return found
        likelihood, start = _with_weights(likelihood, penalties.weights * factors**power), None
    return _solved(likelihood, start, maxiter)


def _if_sound(found: Solved) -> Shrinkage | None:
    """It is None unless the fit is a maximum that is well clear of being a saddle."""
    shrinkage = Shrinkage(found.likelihood.basis, found.solution)
    if not (found.solution.converged and shrinkage.is_known):
        return None
    return shrinkage if 1 - np.linalg.norm(shrinkage.root, 2) ** 2 > _LEAST_KEPT else None


def _higher(found: Solved, maxiter: int) -> Solved:
    """A maximum from a warm start, unless the model's own starts lead to a higher one."""
    likelihood, solution = found
    try:
        other = _solved(likelihood, None, maxiter)
    except NoMaximum as error:
        if error.reason in _SPIKES:
            return found
        raise
    is_higher = other.solution.loglike > solution.loglike + tie(likelihood, solution.loglike)
    return other if is_higher and other.solution.converged else found


def _moved(found: Solved, steps: Array, maxiter: int, is_careful: bool) -> Solved | None:
    """The fit after steps in the logs of the weights, if there is one."""
    likelihood = _with_weights(found.likelihood, found.weights * np.exp(steps))
    # From far along a free direction, the search would not see that it runs away.
    start = None if found.solution.free.size else likelihood.basis.to_theta(found.params)
    try:
        moved = _solved(likelihood, start, maxiter)
        return _higher(moved, maxiter) if is_careful and start is not None else moved
    except NoMaximum:
        return None


def _loop(found: Solved, maxiter: int, is_careful: bool) -> tuple[Solved, bool]:
    """The fit that came nearest to settling, and whether it did.

    A careful loop takes the highest maximum in every round, and not just the nearest.
    """
    tolerance = _TOLERANCE_WITH_NOISE if found.likelihood.noise else _TOLERANCE
    shrinkage = Shrinkage(found.likelihood.basis, found.solution)
    radius, last = np.full(len(found.weights), np.inf), np.zeros(len(found.weights))
    best, least, iterations, proposal = found, np.inf, found.solution.iterations, None
    for number in range(_MOST_ROUNDS):
        tick()
        if proposal is None:
            proposal = propose(found.likelihood, shrinkage, looks_far=number < _FAR_ROUNDS)
        if (distance := np.abs(proposal.changes).max()) < least:
            best, least = found, distance
        has_turned = (proposal.steps * last < 0) & (np.abs(proposal.steps) > np.abs(last) / 2)
        has_turned &= np.abs(proposal.changes) > tolerance
        radius = np.where(has_turned, np.abs(last) / 2, radius)
        is_stuck = (radius < _SHORTEST) | (np.abs(proposal.changes) < tolerance)
        if is_stuck.all():
            break
        steps = np.clip(proposal.steps, -radius, radius)
        moved = _moved(found, steps, maxiter, is_careful)
        if moved is None or (sound := _if_sound(moved)) is None:
            radius, last = np.minimum(radius, np.abs(steps).max() / 2), 0 * last
            continue
        found, shrinkage, last, proposal = moved, sound, steps, None
        iterations += found.solution.iterations
    return best._replace(solution=replace(best.solution, iterations=iterations)), least < tolerance
