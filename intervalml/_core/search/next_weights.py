"""Better weights for the penalties, from a quadratic approximation to the likelihood at one fit.

Take a term's deviations z, whose squares add up to twice its penalty, along the axes of their
covariance, whose eigenvalues are c. Then ``1 - c`` is the share of a degree of freedom that each
axis keeps. If the term's weight is multiplied by m, then with ``d = 1 + (m - 1) c``::

    c becomes m c / d        z becomes sqrt(m) z / d

A chosen weight minimises the *criterion*, which is Laplace's approximation to minus the log of the
marginal likelihood (Wood, 2011). With ``|P|+`` the product of P's positive eigenvalues::

    criterion = -l + beta' P beta / 2 + log|I + P| / 2 - log|P|+ / 2
    its slope by log m = (sum(z ** 2) - sum(1 - c)) / 2 + tr(V dI / dlog m) / 2

The approximation holds I constant, and so lacks the last term. It gains a multiple of ``sum(c)``
that makes its slope exact at the fit. Likewise a constant makes its degrees of freedom exact there.
So the weights that it leaves as they are solve the true equations.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..arrays import Array
from ..likelihoods.shrinkage import Shrinkage
from ..model import RowLikelihood

# A term this near to its least or its most degrees of freedom has reached them. Its weight is then
# still far from where rounding would hide the rows' share of the information.
_END = 1e-7
_MARGIN = 1e-13  # Each c is kept this far within 0 and 1, which is about its rounding error.
_LONGEST = 20.0  # No weight's log moves farther on the word of one approximation.
_GRID = 0.25  # Minima of the criterion are farther apart than this, in the log of the weight.
_SWEEPS, _STEADY = 20, 1e-3  # Terms take turns until no log weight changes by more than this.
# The step of a difference of Hessians, in scales: the first suits rounding, and the second the
# error of an integral.
_STEP, _STEP_WITH_NOISE = 1e-5, 1e-2
# The multiple of sum(c) is about the degrees of freedom for each row. It grows without limit as
# the maximum turns into a saddle, where Laplace's approximation is no guide.
_LARGEST_MULTIPLE = 1.0
# The determinant leaves out effects and a cured share, whose information is 0 at their boundaries.
_REGULAR = "coef", "spline", "scale", "shape"


class Proposal(NamedTuple):
    """The first two have an entry for each term."""

    steps: Array  # These are added to the logs of the weights.
    changes: Array  # About so much the degrees of freedom would then change.
    criterion: float  # That of the fit itself, or NaN if the steps do not simply seek its minimum.


def propose(likelihood: RowLikelihood, shrinkage: Shrinkage, looks_far: bool) -> Proposal:
    """Unless it looks far, a chosen weight goes to the nearest minimum and not to the lowest."""
    penalties = shrinkage.penalties
    terms, places = penalties.terms, penalties.places
    z = shrinkage.penalty.deviations(shrinkage.solution.theta) / np.sqrt(penalties.unit)
    c, axes = _axes(shrinkage.root @ shrinkage.root.T)
    covariance = axes * c @ axes.T
    before = np.array([np.trace(covariance[at, at]) for at in places])
    criterion, slopes = _criterion(likelihood, shrinkage)
    rules: dict[int, Callable[[_Term], float]] = {}
    for number, (term, at) in enumerate(zip(terms, places, strict=True)):
        own = _Term.of(covariance[at, at], z[at])
        if term.df is not None:
            rules[number] = own.rule_for_df(term.df - shrinkage.by_term[number])
        elif term.is_chosen:
            rules[number] = own.rule_for_minimum(slopes[number], looks_far)
    steps = np.zeros(len(terms))
    for _ in range(_SWEEPS if len(rules) > 1 else 1):
        last = steps.copy()
        for number, rule in rules.items():
            at = places[number]
            own = _Term.of(covariance[at, at], z[at])
            step = np.clip(steps[number] + rule(own), -_LONGEST, _LONGEST) - steps[number]
            covariance, z = own.applied(step, covariance, z, at)
            steps[number] += step
        if np.abs(steps - last).max() < _STEADY:
            break
    after = np.array([np.trace(covariance[at, at]) for at in places])
    return Proposal(steps, before - after, criterion)


def _axes(covariance: Array) -> tuple[Array, Array]:
    """Where the likelihood is convex, c is above 1. The approximation takes it as flat."""
    c, axes = np.linalg.eigh(covariance)
    return np.clip(c, _MARGIN, 1 - _MARGIN), axes


class _Term(NamedTuple):
    """One term in the approximation, with the others' weights held. Each t is a log of m."""

    c: Array
    z: Array
    axes: Array

    @classmethod
    def of(cls, covariance: Array, z: Array) -> _Term:
        c, axes = _axes(covariance)
        return cls(c, z @ axes, axes)

    def _at(self, t: Array | float) -> tuple[Array, Array]:
        """m and d, with the axes along the last dimension."""
        m = np.exp(np.asarray(t))[..., None]
        return m, 1 - self.c + m * self.c

    def df(self, t: Array | float) -> Array:
        """Those of its penalised axes."""
        return ((1 - self.c) / self._at(t)[1]).sum(axis=-1)

    def slope(self, t: Array | float, multiple: float) -> Array:
        m, d = self._at(t)
        kept = (1 - self.c) / d
        return ((m * (self.z / d) ** 2 - kept) / 2 + multiple * kept * (1 - kept)).sum(axis=-1)

    def rule_for_df(self, wanting: float) -> Callable[[_Term], float]:
        """What finds the t at which the term has so many more degrees of freedom than now."""
        target = self.df(0) + wanting
        return lambda term: term._downhill(lambda t: target - term.df(t), False)

    def rule_for_minimum(self, exact_slope: float, looks_far: bool) -> Callable[[_Term], float]:
        multiple = (exact_slope - self.slope(0, 0)) / (self.c @ (1 - self.c))
        multiple = min(np.nan_to_num(multiple), _LARGEST_MULTIPLE)
        return lambda term: term._downhill(lambda t: term.slope(t, multiple), looks_far)

    def _downhill(self, slope: Callable[[Array | float], Array], looks_far: bool) -> float:
        """The t of a minimum of the function that has this slope, or an end of the range of t."""
        odds = self.c / (1 - self.c)
        low = np.clip(np.log(_END / odds.sum()), -_LONGEST, 0)
        high = np.clip(np.log((1 / odds).sum() / _END), 0, _LONGEST)
        grid = np.unique(np.r_[low, np.arange(0, low, -_GRID), np.arange(0, high, _GRID), high])
        slopes = slope(grid)
        at = int(grid.searchsorted(0))
        if looks_far:
            at = int(np.r_[0, (np.diff(grid) * (slopes[1:] + slopes[:-1])).cumsum()].argmin())
        way = 1 if slopes[at] < 0 else -1
        while 0 <= at + way < len(grid):
            if slopes[at + way] * way >= 0:
                return optimize.brentq(slope, grid[at], grid[at + way])
            at += way
        return grid[at]

    def applied(self, t: float, covariance: Array, z: Array, at: slice) -> tuple[Array, Array]:
        """All the terms' covariance and deviations after this one's step, by Woodbury's formula."""
        (m,), d = self._at(t)
        shared = covariance[:, at] @ self.axes
        gains = shared * (m - 1) / d
        covariance, z = covariance - gains @ shared.T, z - gains @ self.z
        # Its own rows are written afresh, since the differences cancel when m is large.
        covariance[at] = (self.axes * np.sqrt(m) / d) @ shared.T
        covariance[:, at] = covariance[at].T
        covariance[at, at] = (self.axes * m * self.c / d) @ self.axes.T
        z[at] = self.axes @ (np.sqrt(m) * self.z / d)
        return covariance, z


def _criterion(likelihood: RowLikelihood, shrinkage: Shrinkage) -> tuple[float, Array]:
    """Its value, and its exact slope by the log of each chosen weight. Other terms have 0."""
    penalties, penalty, solution = shrinkage.penalties, shrinkage.penalty, shrinkage.solution
    slopes = np.zeros(len(penalties.terms))
    chosen = [at for at, term in enumerate(penalties.terms) if term.is_chosen]
    if not chosen:
        return np.nan, slopes
    covariance, is_regular = np.asarray(solution.covariance), likelihood.basis.mask(_REGULAR)
    shared = covariance[:, ~is_regular]
    regular = covariance - shared @ np.linalg.pinv(shared[~is_regular], hermitian=True) @ shared.T
    moves = np.zeros((len(chosen), len(covariance)))  # Each is the slope of theta by a log weight.
    deviations = penalty.deviations(solution.theta)
    for number, move in zip(chosen, moves, strict=True):
        at = penalties.places[number]
        design, z = penalty.design[at], deviations[at]
        slopes[number] = (z @ z / penalties.unit + (design @ regular * design).sum() - len(z)) / 2
        move[:] = -covariance @ (z @ design)
    # At a corner the information is an expected one, which hardly changes. With a relative penalty
    # the scale's own share in the change cancels, and the rest is slight.
    if likelihood.shows_corner or penalties.is_relative.any():
        return np.nan, slopes
    slopes[chosen] += (regular * _changes(likelihood, solution.theta, moves)).sum(axis=(1, 2)) / 2
    if solution.free.size or any(term.df is not None for term in penalties.terms):
        return np.nan, slopes
    own = np.ix_(is_regular, is_regular)
    logs = [np.linalg.slogdet(x[own])[1] for x in (regular, np.asarray(likelihood.basis.matrix))]
    prior = sum(len(x.root) * np.log(x.weight) for x in penalties.terms if x.is_chosen)
    return -solution.loglike / penalties.unit - (logs[0] + 2 * logs[1] + prior) / 2, slopes


def _changes(likelihood: RowLikelihood, theta: Array, moves: Array) -> Array:
    """The slope of the rows' information along each move of theta, by a forward difference."""
    step = _STEP_WITH_NOISE if likelihood.noise else _STEP
    sizes = np.abs(moves / likelihood.steps.units(theta)).max(axis=1) / step
    points = np.vstack([theta, theta + moves / np.where(sizes > 0, sizes, 1)[:, None]])
    hessians = likelihood.of_rows(points, np.zeros(len(points), int))[2]
    return (hessians[0] - hessians[1:]) * sizes[:, None, None]
