"""Turnbull's estimate as a `Curve`. Its z is the log of the cumulative hazard.

Right-truncated rows are solved from the right. Their z is minus the log of the cumulative hazard
from that side, so that it still rises with F.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .curve import Pull, StepFunction
from .information import Information
from .turnbull import Estimate, Problem


@dataclass(frozen=True)
class TurnbullCurve:
    estimate: Estimate

    @property
    def values(self) -> Array:
        return self.estimate.sample.values

    @property
    def _sign(self) -> int:
        return -1 if self.estimate.sample.mirrored else 1

    def tails(self, z: Array) -> tuple[Array, Array]:
        hazard = np.exp(self._sign * z)
        near, far = -np.expm1(-hazard), np.exp(-hazard)
        return (near, far) if self._sign > 0 else (far, near)

    def linked(self, p: Array) -> Array:
        return self._sign * np.log(-np.log1p(-p) if self._sign > 0 else -np.log(p))

    @cached_property
    def steps(self) -> StepFunction:
        found = self.estimate
        return StepFunction(found.lower, found.upper, self.linked(found.cdf))

    def heights(self, t: Array) -> Array:
        return self.steps.at(t)

    def quantiles(self, p: Array) -> Array:
        return self.steps.inverse(self.linked(p))

    @cached_property
    def _information(self) -> Information:
        return self.estimate.maximum.information(self.estimate.problem.spans)

    def error(self, t: float) -> float:
        found = self.estimate
        at = int(self.steps.steps_by(np.array(t)))
        at = at if self._sign > 0 else len(found.upper) - at
        hazard = found.maximum.point.at[found.maximum.support[at]]
        return np.sqrt(self._information.variance(at)) / hazard

    def limit(self, key: int, root: float, error: float, goal: float) -> float:
        sample, side = self.estimate.sample, np.sign(root) * self._sign
        key = key if self._sign > 0 else 2 * len(self.values) - key
        first, last = sample.keys[0].min(), sample.keys[3].max()
        if not first < key < last:  # The data tell only of the distribution between those two.
            return self._sign * (np.inf if key >= last else -np.inf)
        added = [first, first, key, last] if side > 0 else [first, key, last, last]
        keys = np.column_stack([sample.keys, added])

        def with_row(weight: float) -> Problem:
            return replace(sample, keys=keys, weights=np.r_[sample.weights, weight]).problem()

        problem = with_row(0.0)
        height = int(problem.high.searchsorted(key, "right"))
        if not (height and problem.is_finite[:height].all()):
            return self._sign * (np.inf if height else -np.inf)
        old = self.estimate.problem
        hazards = old.cumulative_hazard(self.estimate.maximum.point.at)
        start = np.r_[0, hazards[old.low.searchsorted(problem.low[problem.is_finite], "right")]]
        if not (start[height] > 0 and np.isfinite(problem.spans.evaluate(start).value + start[-1])):
            start = with_row(sample.unit).spans.first_heights()
        pull = Pull(problem.spans, height, side, is_hazard=True)
        loglike = self.estimate.maximum.point.value
        return self._sign * pull.limit(start, loglike, abs(root), error, self._sign * goal)
