"""The outer loop of a penalised fit, which finds the weights that were not given.

Each round solves at some weights, starting from the last round's maximum, and `next_weights` then
proposes better ones. A weight that turns back, or that leaves no maximum, takes shorter steps.

An absolute penalty may leave only the spike of `penalised`. Or the fit may leap from one maximum to
another, so that no weight gives the degrees of freedom in between. The penalties are then made
relative, and so are concave in ``(coefficients / scale, 1 / scale)``, like a log-concave law.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._progress import tick
from ..arrays import Array
from ..likelihoods.penalty import log_scale
from ..likelihoods.shrinkage import Shrinkage
from ..model import RowLikelihood
from ..outcomes import Collinear, NoMaximum
from .newton import MAXITER
from .next_weights import propose
from .penalised import PATIENCE, SPIKES, Solved, or_higher, solve_at_weights
from .solve import solve

# The loop ends when no term's degrees of freedom would change by more. The second is for integrals,
# whose errors leave the Hessian less exact.
_TOLERANCE, _TOLERANCE_WITH_NOISE = 1e-6, 1e-4
_MET = 1e-3  # If it ends with a larger change still wanted, then no weight would give that.
_MOST_BRANCHES = 2  # If the weights settle on a lower maximum, the loop goes on from the highest.
_MOST_ROUNDS = 60  # Under 10 are usual. Halving a step to nothing takes about 20.
_FAR_ROUNDS = 2  # After these a weight keeps to one valley of the criterion, lest it cycle.
_LIGHTER = 6.0  # A log weight falls by no more in a round, lest it pass a minimum for the spike.
_RISE = 0.01  # A step that raises the criterion by more is undone. Its own error is far less.
# After a step shorter than the first of these, the secant method corrects the next proposal, by a
# factor between the others.
_NEAR, _GAINS = 1.0, (0.02, 4.0)
# A log weight that turns back may then move this share of its last step. If not, it may move more.
_NARROWER, _WIDER = 0.5, 1.2
_SHORTEST = 1e-4  # One that may move no farther than this is at a leap.
_HOPELESS = 0.02  # So is one that has no maximum even at this share of the step that it needs.
_HEAVIER, _MOST_HEAVIER = 30.0, 6  # First weights with no maximum grow by this, so many times.
# An axis with fewer degrees of freedom than this is so convex that the maximum is nearly a saddle.
_LEAST_KEPT = -1.0


def solve_all(
    likelihood: RowLikelihood, start: Array | None = None, maxiter: int = MAXITER
) -> Solved:
    """As `solve`, and for any weights too."""
    penalties = likelihood.basis.penalties
    if penalties is None:
        return Solved(likelihood, solve(likelihood, start, maxiter))
    with np.errstate(all="ignore"):
        try:
            found, is_settled = _with_all_weights(likelihood, start, maxiter)
        except NoMaximum as error:
            if error.reason in SPIKES and (other := _relative(likelihood, maxiter)):
                return other
            raise
        if other := found if is_settled else _relative(likelihood, maxiter):
            return other
    # A df that is missed shows in the fit itself. A weight that is left unchosen does not.
    converged = found.solution.converged and not any(x.is_chosen for x in penalties.terms)
    return found._replace(solution=replace(found.solution, converged=converged))


def _relative(likelihood: RowLikelihood, maxiter: int) -> Solved | None:
    """The fit with relative penalties, if that is another, and its weights settle."""
    assert likelihood.basis.penalties is not None
    penalties = likelihood.basis.penalties.relative().afresh()
    if penalties.is_relative.any() and log_scale(likelihood.basis).any():
        with suppress(NoMaximum, Collinear):
            other = likelihood.model.likelihood(likelihood.data.with_penalties(penalties))
            found, is_settled = _with_all_weights(other, None, maxiter)
            return found if is_settled else None
    return None


def _with_all_weights(
    likelihood: RowLikelihood, start: Array | None, maxiter: int
) -> tuple[Solved, bool]:
    """The fit, and whether its weights have settled. A search that was cut short is left so."""
    assert likelihood.basis.penalties is not None
    if all(term.is_given for term in likelihood.basis.penalties.terms):
        found = solve_at_weights(likelihood, start, maxiter)
        return or_higher(found, maxiter, is_warm=False) if start is None else found, True
    found = _first(likelihood, start, maxiter)
    if not found.solution.converged:
        return found, maxiter < MAXITER
    for _ in range(_MOST_BRANCHES):
        nearest, is_settled = _loop(found, maxiter)
        if (found := or_higher(nearest, maxiter, is_warm=True)) is nearest:
            return found, is_settled
    return found, False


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
            found = solve_at_weights(likelihood, start, maxiter)
            if maxiter < MAXITER or _if_sound(found) is not None:
                return found
        likelihood, start = _with_weights(likelihood, penalties.weights * factors**power), None
    return solve_at_weights(likelihood, start, maxiter)


def _if_sound(found: Solved) -> Shrinkage | None:
    """It is None unless the fit is a maximum that is well clear of being a saddle."""
    shrinkage = Shrinkage(found.likelihood.basis, found.solution)
    if not (found.solution.converged and shrinkage.is_known):
        return None
    return shrinkage if 1 - np.linalg.norm(shrinkage.root, 2) ** 2 > _LEAST_KEPT else None


def _moved(found: Solved, shrinkage: Shrinkage, steps: Array, maxiter: int) -> Solved | None:
    """The fit after steps in the logs of the weights, if there is one."""
    try:
        likelihood = _with_weights(found.likelihood, found.weights * np.exp(steps))
        # From far along a free direction, the search would not see that it runs away.
        if found.solution.free.size:
            return solve_at_weights(likelihood, None, maxiter)
        params = found.likelihood.basis.to_params(shrinkage.theta_after(steps))
        return solve_at_weights(likelihood, likelihood.basis.to_theta(params), PATIENCE)
    except (NoMaximum, Collinear):
        return None


def _loop(found: Solved, maxiter: int) -> tuple[Solved, bool]:
    """The best fit along the branch of one maximum, and whether its weights have settled."""
    tolerance = _TOLERANCE_WITH_NOISE if found.likelihood.noise else _TOLERANCE
    shrinkage = Shrinkage(found.likelihood.basis, found.solution)
    proposal = propose(found.likelihood, shrinkage, looks_far=True)
    is_chosen = np.array([term.is_chosen for term in shrinkage.penalties.terms])
    radius, gain = np.full(len(is_chosen), np.inf), np.ones(len(is_chosen))
    visited, iterations, is_blocked = [(found, proposal)], found.solution.iterations, False
    for number in range(1, _MOST_ROUNDS):
        tick()
        steps = np.clip(gain * proposal.steps, -np.minimum(radius, _LIGHTER), radius)
        shortest = np.maximum(_SHORTEST, is_blocked * _HOPELESS * np.abs(proposal.steps))
        is_stuck = (radius < shortest) & (np.abs(steps) == radius)
        if (is_stuck | (np.abs(proposal.changes) < tolerance)).all():
            break
        moved = _moved(found, shrinkage, steps, maxiter)
        if moved is None or (sound := _if_sound(moved)) is None:
            radius, is_blocked = np.minimum(radius, np.abs(steps).max() * _NARROWER), True
            continue
        iterations += moved.solution.iterations
        following = propose(moved.likelihood, sound, looks_far=number < _FAR_ROUNDS)
        if following.criterion > proposal.criterion + _RISE:
            radius, is_blocked = np.minimum(radius, np.abs(steps).max() * _NARROWER), False
            proposal = propose(found.likelihood, shrinkage, looks_far=False)
            continue
        secant = steps / (proposal.steps - following.steps)
        gain = np.where((secant > 0) & (np.abs(steps) < _NEAR), np.clip(secant, *_GAINS), 1)
        has_turned = following.steps / proposal.steps < -_NARROWER
        has_turned &= np.abs(following.changes) > tolerance
        radius = np.where(has_turned, np.abs(steps) * _NARROWER, radius * _WIDER)
        found, shrinkage, proposal = moved, sound, following
        is_blocked &= not has_turned.any()
        visited.append((found, proposal))
    # A chosen weight that has turned back from both sides is at a minimum, whatever is proposed.
    is_settled = bool(((np.abs(proposal.changes) < _MET) | (is_chosen & (not is_blocked))).all())
    if not is_settled:
        found = min(visited[::-1], key=lambda x: np.abs(x[1].changes * ~is_chosen).max())[0]
    return found._replace(solution=replace(found.solution, iterations=iterations)), is_settled
