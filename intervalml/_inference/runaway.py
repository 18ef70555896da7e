"""The limits of estimates that run away, when the likelihood has its supremum at infinity.

Under separation, theta can move along the columns of ``free`` with no loss of likelihood. Write
such a move as ``free @ d``. Each row of the matrix G (``gains``) belongs to a separated
observation, and the likelihood tends to its supremum on any path where every element of ``G d``
tends to infinity.

By Farkas' lemma, a linear function ``a'd`` rises on all such paths if and only if ``a = G'w`` for
some w >= 0. It then tends to infinity, and if that holds for -a, to minus infinity. Otherwise it
has no limit, which is shown as NaN. This infinity or NaN is called the function's *drift*.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from .._core.arrays import Array
from .._core.quantity import LinearPredictor, Quantities
from .._core.search import cones

_MOVES = 1e-6  # a gradient's component along a free direction is rounding if below this share of it
# A limit is judged from the values at these distances along a path. Any farther, and terms that
# cancel would lose their digits.
_STAGES = np.array([1e2, 1e4, 1e6])
_CONVERGES = 0.1  # if successive changes have a ratio below this, the values converge
_DIVERGES = 0.9  # if the ratio is above this they diverge, even if as slowly as a logarithm
_SAME = 1e-6  # the relative difference between two paths' limits that is put down to rounding
_PATHS = 8  # a user's function has a limit if it has the same one along this many paths
# On a path, the least rates of the elements of G d differ by up to this many powers of 10. With
# more, the slowest would not converge within the stages.
_DECADES = 1


def undetermined(gradients: Array, free: Array) -> Array:
    """Whether each function of theta, given by its gradient (n x k), varies along ``free``."""
    if not free.size or not gradients.size:
        return np.zeros(len(gradients), bool)
    return np.abs(gradients @ free).max(axis=1) > _MOVES * np.abs(gradients).max(axis=1)


@dataclass(frozen=True)
class Runaway:
    """Where a search ended, and the paths on from there. With none, limits are plain values."""

    theta: Array  # k
    free: Array  # k x f: the directions that the data do not determine
    gains: Array  # m x f: the matrix G

    def drifts(self, gradients: Array, span: slice = slice(None)) -> Array:
        """The drift of each linear function of ``theta[span]``: 0, an infinity or NaN."""
        found = np.zeros(len(gradients))
        moves = undetermined(gradients, self.free[span])
        if moves.any():
            along = gradients[moves] @ self.free[span]
            rises, falls = (cones.contains(self.gains, sign * along) for sign in (1, -1))
            found[moves] = np.select([rises & ~falls, falls & ~rises], [np.inf, -np.inf], np.nan)
        return found

    def predictor_drifts(self, linear_predictors: Sequence[LinearPredictor]) -> Array:
        """The drifts (n x d) of the d linear predictors of n quantities."""
        return np.column_stack([self.drifts(each.design, each.span) for each in linear_predictors])

    def values(self, quantities: Quantities) -> Array:
        """Each quantity's limit, on the scale that is reported."""
        every = np.arange(len(quantities))
        with np.errstate(all="ignore"):
            values = quantities.value(self.theta[None], every)
            return quantities.report(self.limits(quantities, values), every)

    def limits(self, quantities: Quantities, values: Array) -> Array:
        """Each quantity's limit on its working scale, given its value at theta."""
        if not self.free.size:
            return values
        drifts = self.predictor_drifts(quantities.linear_predictors)
        which = np.flatnonzero((drifts != 0).any(axis=1))
        found = values.copy()
        if len(which) and quantities.opaque:
            found[which] = [self._of_opaque(quantities, at, drifts[at]) for at in which.tolist()]
        elif len(which):
            found[which] = self._of_predictors(quantities, which, drifts[which])
        return found

    def _of_predictors(self, quantities: Quantities, which: Array, drifts: Array) -> Array:
        """The limits of the quantities ``which`` (n), from their predictors' drifts (n x d)."""
        eta = quantities.predictor_values(self.theta[None], which)
        found = quantities.function(eta + drifts, which)
        has_limits = ~np.isnan(drifts).any(axis=1)
        constant = self.constant(quantities, which)
        if quantities.infinite_beyond:
            constant &= has_limits
        found[constant] = quantities.function(eta[constant], which[constant])
        # A hazard is 0 / 0 at infinity, so its limit is extrapolated from finite points.
        at = np.flatnonzero(np.isnan(found) & has_limits & (np.count_nonzero(drifts, axis=1) == 1))
        if len(at):
            velocity = np.sign(drifts[at]) * self._distance
            found[at] = _extrapolate(quantities, which[at], eta[at], velocity)
        return found

    def constant(self, quantities: Quantities, which: Array) -> Array:
        """Whether each quantity is infinite all along the path, as the probit of F(0) is."""
        start = self.theta - self.free @ (self.theta @ self.free)
        before, after = (quantities.value(theta[None], which) for theta in (start, self.theta))
        return np.isinf(after) & (before == after)

    @property
    def _distance(self) -> float:
        """How far the search went along the free directions, in the units of theta."""
        return float(np.linalg.norm(self.theta @ self.free)) or 1.0

    def _of_opaque(self, quantities: Quantities, quantity: int, drifts: Array) -> float:
        """The limit of a user's function, if several paths agree on it.

        Its arguments may run away together and cancel, so their separate drifts do not settle it.
        """
        which = np.array([quantity])
        (value,), gradient, _ = quantities.derivatives(self.theta[None], which, False)
        paths = self._paths()
        velocity = paths @ quantities.jacobian(which, len(self.theta))[0].T * (drifts != 0)
        which = which.repeat(len(paths))
        eta = quantities.predictor_values(self.theta[None], which)
        change = quantities.function(eta + velocity, which) - value
        if (np.abs(change) < _MOVES * np.linalg.norm(gradient) * self._distance).all():
            return value
        ends = _extrapolate(quantities, which, eta, velocity)
        if not np.isclose(ends, ends[0], _SAME, 0).all():
            return np.nan
        # A few paths can miss a narrow part of the cone in which the function goes the other way,
        # so an infinite limit must agree with the drift of its gradient.
        may_turn = np.isinf(ends[0]) and np.isfinite(gradient).all()
        return np.nan if may_turn and np.isnan(self.drifts(gradient)[0]) else ends[0]

    def _paths(self) -> Array:
        """Steps of theta (paths x k) that raise all of G d, in proportions that differ widely."""
        rng = np.random.default_rng(0)
        size = self.free.shape[1]
        flat = linalg.null_space(self.gains, _MOVES) if len(self.gains) else np.eye(size)
        steps = rng.normal(size=(_PATHS // 2, flat.shape[1])) @ flat.T
        steps = np.vstack([steps, -steps])
        for step in steps if len(self.gains) else ():
            least = 10 ** rng.uniform(-_DECADES, 0, len(self.gains))
            found = optimize.linprog(self.gains.sum(0), -self.gains, -least, bounds=(None, None))
            step += found.x / np.linalg.norm(found.x) if found.success else np.nan
        return steps @ self.free.T * self._distance


def _extrapolate(quantities: Quantities, which: Array, eta: Array, velocity: Array) -> Array:
    """Each quantity's limit as eta (n x d) moves on in a line, or NaN if it is unclear."""
    near, middle, far = (quantities.function(eta + stage * velocity, which) for stage in _STAGES)
    change = far - middle
    ratio = change / (middle - near)
    extrapolated = far + change * ratio / (1 - ratio)  # Aitken's extrapolation
    extrapolated[np.abs(extrapolated) < _CONVERGES * np.abs(far)] = 0
    is_steady = np.isinf(far) | (np.abs(change) <= _SAME * np.abs(far))
    return np.select(
        [is_steady, np.abs(ratio) < _CONVERGES, ratio > _DIVERGES],
        [far, extrapolated, change * np.inf],
        np.nan,
    )
