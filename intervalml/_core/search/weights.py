"""The outer loop of a penalised fit, which finds the weights that were not given.

Each round solves at some weights, starting from the last round's maximum, and `next_weights` then
proposes better ones. A weight that turns back, or that leaves no maximum, takes shorter steps.

An absolute penalty weighs less against the rows as the scale shrinks. So the likelihood may rise
without limit towards a scale of 0, where the location passes through every row. That *spike* is no
estimate, and a maximum beside it is taken wherever there is one. There may also be two maxima: one
with a wide scale and shrunk coefficients, and one with a narrow scale. If the fit leaps between
them, no weight gives the degrees of freedom in between.

Where there is only the spike, or a df cannot be met, the penalties are made relative. They are then
concave in ``(coefficients / scale, 1 / scale)``, as a log-concave law's likelihood is.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._progress import tick
from ..arrays import Array
from ..likelihoods.penalty import log_scale
from ..likelihoods.shrinkage import Shrinkage
from ..model import RowLikelihood
from ..outcomes import Collinear, NoMaximum, Reason, Solution
from .highest import tie
from .newton import MAXITER
from .next_weights import propose
from .solve import solve

# The loop ends when no term's degrees of freedom would change by more. The second is for integrals,
# whose errors leave the Hessian less exact.
_TOLERANCE, _TOLERANCE_WITH_NOISE = 1e-6, 1e-4
_MET = 1e-3  # A df that is missed by more is out of reach, and not just slow to settle.
_MOST_BRANCHES = 2  # If the weights settle on a lower maximum, the loop goes on from the highest.
_MOST_ROUNDS = 60  # Under 10 are usual. Halving a step to nothing takes about 20.
_FAR_ROUNDS = 2  # After these a weight keeps to one valley of the criterion, lest it cycle.
_PATIENCE = 50  # From the last round's maximum, a search that takes more iterations has lost it.
# After a step shorter than the first of these, the secant method corrects the next proposal, by a
# factor between the others.
_NEAR, _GAINS = 1.0, (0.2, 4.0)
_NARROWER = 0.6  # A log weight that turns back may then move this share of its last step.
_SHORTEST = 1e-4  # One that may move no farther than this is at a leap.
_HEAVIER, _MOST_HEAVIER = 30.0, 6  # First weights with no maximum grow by this, so many times.
# An axis with fewer degrees of freedom than this is so convex that the maximum is nearly a saddle.
_LEAST_KEPT = -1.0
_MOVES = 1e-6  # A free direction that moves a term's columns by a smaller share leaves them be.
SPIKES = Reason.NARROW, Reason.LINE  # These say that a search ended at the spike.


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
        try:
            found = _with_all_weights(likelihood, start, maxiter)
        except NoMaximum as error:
            if error.reason in SPIKES and (other := _relative(likelihood, maxiter)):
                return other
            raise
        if found.solution.converged and (miss := _miss(found)) > _MET:
            other = _relative(likelihood, maxiter)
            return other if other and _miss(other) < miss - _MET else found
        return found


def _relative(likelihood: RowLikelihood, maxiter: int) -> Solved | None:
    """The fit with relative penalties, if that is another and there is one."""
    assert likelihood.basis.penalties is not None
    penalties = likelihood.basis.penalties.made_relative()
    if penalties.is_relative.any() and log_scale(likelihood.basis).any():
        with suppress(NoMaximum, Collinear):
            other = likelihood.model.likelihood(likelihood.data.with_penalties(penalties))
            return _with_all_weights(other, None, maxiter)
    return None


def _miss(found: Solved) -> float:
    """The farthest that any term is from the degrees of freedom that it should have."""
    shrinkage = Shrinkage(found.likelihood.basis, found.solution)
    pairs = zip(shrinkage.penalties.terms, shrinkage.by_term, strict=True)
    return max((abs(term.df - edf) for term, edf in pairs if term.df is not None), default=0.0)


def _with_all_weights(likelihood: RowLikelihood, start: Array | None, maxiter: int) -> Solved:
    assert likelihood.basis.penalties is not None
    if all(term.is_given for term in likelihood.basis.penalties.terms):
        return _solved(likelihood, start, maxiter)
    found = _first(likelihood, start, maxiter)
    for _ in range(_MOST_BRANCHES if found.solution.converged else 0):
        settled = _loop(found, maxiter)
        if (found := _higher(settled, maxiter)) is settled:
            break
    return found


def _solved(likelihood: RowLikelihood, start: Array | None, maxiter: int) -> Solved:
    """At the likelihood's own weights. Of several starts, some may lead to the spike."""
    try:
        solution = solve(likelihood, start, maxiter)
    except NoMaximum as error:
        if start is not None or error.reason not in SPIKES:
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
        if error.reason in SPIKES:
            return found
        raise
    is_higher = other.solution.loglike > solution.loglike + tie(likelihood, solution.loglike)
    return other if is_higher and other.solution.converged else found


def _moved(found: Solved, steps: Array, maxiter: int) -> Solved | None:
    """The fit after steps in the logs of the weights, if there is one."""
    try:
        likelihood = _with_weights(found.likelihood, found.weights * np.exp(steps))
        # From far along a free direction, the search would not see that it runs away.
        if found.solution.free.size:
            return _solved(likelihood, None, maxiter)
        return _solved(likelihood, likelihood.basis.to_theta(found.params), _PATIENCE)
    except (NoMaximum, Collinear):
        return None


def _loop(found: Solved, maxiter: int) -> Solved:
    """The fit that came nearest to settling, of those on the branch of one maximum."""
    tolerance = _TOLERANCE_WITH_NOISE if found.likelihood.noise else _TOLERANCE
    proposal = propose(found.likelihood, Shrinkage(found.likelihood.basis, found.solution), True)
    radius, gain = np.full(len(found.weights), np.inf), np.ones(len(found.weights))
    best, least, iterations = found, np.abs(proposal.changes).max(), found.solution.iterations
    for number in range(1, _MOST_ROUNDS):
        tick()
        steps = np.clip(gain * proposal.steps, -radius, radius)
        is_stuck = (radius < _SHORTEST) & (np.abs(steps) == radius)
        if (is_stuck | (np.abs(proposal.changes) < tolerance)).all():
            break
        moved = _moved(found, steps, maxiter)
        if moved is None or (shrinkage := _if_sound(moved)) is None:
            radius = np.minimum(radius, np.abs(steps).max() / 2)
            continue
        found, last = moved, proposal
        iterations += found.solution.iterations
        proposal = propose(found.likelihood, shrinkage, looks_far=number < _FAR_ROUNDS)
        if (distance := np.abs(proposal.changes).max()) < least:
            best, least = found, distance
        secant = steps / (last.steps - proposal.steps)
        gain = np.where((secant > 0) & (np.abs(steps) < _NEAR), np.clip(secant, *_GAINS), 1)
        has_turned = (proposal.steps / last.steps < -0.5) & (np.abs(proposal.changes) > tolerance)
        radius = np.where(has_turned, np.abs(steps) * _NARROWER, radius)
    return best._replace(solution=replace(best.solution, iterations=iterations))
