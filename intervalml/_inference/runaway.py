"""Where estimates end up when the likelihood is highest at infinity.

The likelihood nears its top along any path on which every separated row's gain grows for ever. By
Farkas' lemma, a linear function of theta rises on all such paths just if it is a sum of gains with
weights of 0 or more. One that moves but neither rises nor falls on all of them has no limit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from .._core.arrays import Array
from .._core.quantity import LinearPredictor, Quantities
from .._core.search import cones

_MOVES = 1e-6  # the share of a gradient, along a free direction, that is more than rounding
_STAGES = np.array([1e2, 1e4, 1e6])  # of a path. Any farther, and terms that cancel lose digits
_SETTLES = 0.1  # a change below this share of the stage before's is dying out
_GOES_ON = 0.9  # and one above this share is not, as with a logarithm
_SAME = 1e-6  # the relative difference between two paths' limits that is put down to rounding
_PATHS = 8  # along which a user's function must reach one limit
_DECADES = 1  # by which the gains' least speeds differ. With more, the slowest would not settle


def undetermined(gradients: Array, free: Array) -> Array:
    """Whether each function of theta, given by its gradient (n x k), moves along ``free``."""
    if not free.size or not gradients.size:
        return np.zeros(len(gradients), bool)
    return np.abs(gradients @ free).max(axis=1) > _MOVES * np.abs(gradients).max(axis=1)


@dataclass(frozen=True)
class Runaway:
    """Where a search ended, and how it could go on. With no free direction, limits are values."""

    theta: Array  # k
    free: Array  # k x f: the directions that the data do not determine
    gains: Array  # m x f, as in `Solution`

    def drifts(self, gradients: Array, span: slice = slice(None)) -> Array:
        """What each linear function of ``theta[span]`` has yet to add: 0, an infinity or NaN."""
        found = np.zeros(len(gradients))
        moves = undetermined(gradients, self.free[span])
        if moves.any():
            along = gradients[moves] @ self.free[span]
            rises, falls = (cones.contains(self.gains, sign * along) for sign in (1, -1))
            found[moves] = np.select([rises & ~falls, falls & ~rises], [np.inf, -np.inf], np.nan)
        return found

    def predictor_drifts(self, linear_predictors: Sequence[LinearPredictor]) -> Array:
        """The same for each of d inputs of n quantities (n x d)."""
        return np.column_stack([self.drifts(each.weights, each.span) for each in linear_predictors])

    def values(self, quantities: Quantities) -> Array:
        """Each quantity's limit, on the scale that is reported."""
        every = np.arange(len(quantities))
        with np.errstate(all="ignore"):
            return quantities.report(
                self.limits(quantities, quantities.value(self.theta[None], every)), every
            )

    def limits(self, quantities: Quantities, values: Array) -> Array:
        """Each quantity's limit on its working scale, given its value at theta."""
        if not self.free.size:
            return values
        drifts = self.predictor_drifts(quantities.linear_predictors)
        which, found = np.flatnonzero((drifts != 0).any(axis=1)), values.copy()
        if len(which) and quantities.opaque:
            found[which] = [self._of_opaque(quantities, at, drifts[at]) for at in which.tolist()]
        elif len(which):
            found[which] = self._of_inputs(quantities, which, drifts[which])
        return found

    def _of_inputs(self, quantities: Quantities, which: Array, drifts: Array) -> Array:
        """The limits of the quantities ``which`` (n), from their inputs' drifts (n x d)."""
        inputs = quantities.predictor_values(self.theta[None], which)
        found = quantities.function(inputs + drifts, which)
        directed = ~np.isnan(drifts).any(axis=1)
        constant = self.constant(quantities, which) & (directed | (not quantities.infinite_beyond))
        found[constant] = quantities.function(inputs[constant], which[constant])
        # A hazard is 0 / 0 at infinity, so it has to be approached.
        at = np.flatnonzero(np.isnan(found) & directed & (np.count_nonzero(drifts, axis=1) == 1))
        if len(at):
            velocity = np.sign(drifts[at]) * self._distance
            found[at] = _follow(quantities, which[at], inputs[at], velocity)
        return found

    def constant(self, quantities: Quantities, which: Array) -> Array:
        """Whether each quantity is infinite however little the fit has run away, as with F(0)."""
        start = self.theta - self.free @ (self.theta @ self.free)
        before, after = (quantities.value(theta[None], which) for theta in (start, self.theta))
        return np.isinf(after) & (before == after)

    @property
    def _distance(self) -> float:
        """How far the search ran, which has the units of theta."""
        return float(np.linalg.norm(self.theta @ self.free)) or 1.0

    def _of_opaque(self, quantities: Quantities, quantity: int, drifts: Array) -> float:
        """Inputs that run off may cancel, so follow them together, along several paths."""
        which = np.array([quantity])
        (value,), gradient, _ = quantities.derivatives(self.theta[None], which, False)
        paths = self._paths()
        velocity = paths @ quantities.jacobian(which, len(self.theta))[0].T * (drifts != 0)
        which = which.repeat(len(paths))
        inputs = quantities.predictor_values(self.theta[None], which)
        change = quantities.function(inputs + velocity, which) - value
        if (np.abs(change) < _MOVES * np.linalg.norm(gradient) * self._distance).all():
            return value
        ends = _follow(quantities, which, inputs, velocity)
        if not np.isclose(ends, ends[0], _SAME, 0).all():
            return np.nan
        # A few paths can miss the narrow part of the cone in which a function turns back.
        turns = np.isinf(ends[0]) and np.isfinite(gradient).all()
        return np.nan if turns and np.isnan(self.drifts(gradient)[0]) else ends[0]

    def _paths(self) -> Array:
        """Steps of theta (paths x k) that raise every gain, in proportions that differ widely."""
        rng, size = np.random.default_rng(0), self.free.shape[1]
        level = linalg.null_space(self.gains, _MOVES) if len(self.gains) else np.eye(size)
        steps = rng.normal(size=(_PATHS // 2, level.shape[1])) @ level.T
        steps = np.vstack([steps, -steps])
        for step in steps if len(self.gains) else ():
            least = 10 ** rng.uniform(-_DECADES, 0, len(self.gains))
            found = optimize.linprog(self.gains.sum(0), -self.gains, -least, bounds=(None, None))
            step += found.x / np.linalg.norm(found.x) if found.success else np.nan
        return steps @ self.free.T * self._distance


def _follow(quantities: Quantities, which: Array, inputs: Array, velocity: Array) -> Array:
    """Each quantity's limit as its inputs (n x d) move on in a line, or NaN if it is unclear."""
    near, middle, far = (quantities.function(inputs + stage * velocity, which) for stage in _STAGES)
    change = far - middle
    ratio = change / (middle - near)
    settled = far + change * ratio / (1 - ratio)  # Aitken's sum of the changes to come
    settled[np.abs(settled) < _SETTLES * np.abs(far)] = 0
    still = np.isinf(far) | (np.abs(change) <= _SAME * np.abs(far))
    return np.select(
        [still, np.abs(ratio) < _SETTLES, ratio > _GOES_ON], [far, settled, change * np.inf], np.nan
    )
