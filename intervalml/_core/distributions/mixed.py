"""``g(Y) = location + sd * U + scale * Z`` with U standard normal: a new row of a new group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array
from ..integrals.rules import integrate
from ..laws.standard import Law, Normal
from ..laws.transform import Transform
from ..likelihoods.blocks import BLOCK
from ..likelihoods.integrands import Sets
from ..quantity import EXP, LinearPredictor, Quantities
from ..rows import EXACT, LEFT, RIGHT
from .location_scale import LocationScale, standard_normal
from .probabilities import probit
from .protocol import Distribution, Predictors, of_distribution
from .shortcuts import LocationScalePredictors

_TOLERANCE = 1e-11  # of an integral. Limits take second differences of them
_STEP = 3e-4  # for those differences: about the fourth root of their usual error
_NEWTON_STEPS = 40  # to a quantile. Five are usual
_SETTLED = 1e-7  # in sds: after a step this short, the next would be lost in rounding


@dataclass(frozen=True)
class Mixed(Distribution):
    typical: LocationScale  # with the effect at 0
    sd: Array

    @property
    def transform(self) -> Transform:
        return self.typical.transform

    @property
    def light_tailed(self) -> bool:
        return self.typical.light_tailed

    @property
    def peak(self) -> Array:
        return self.typical.peak

    def take(self, at: Any) -> Mixed:
        return Mixed(self.typical.take(at), self.sd[..., at])

    def _in_scales(self, values: Array) -> list[Array]:
        """Some values, the sd in scales and the shape, all of one size."""
        return list(np.broadcast_arrays(values, self.sd / self.typical.scale, self.typical.shape))

    def _logs(self, value: Array, kinds: list[int]) -> Array:
        z, ratio, shape = self._in_scales(self.typical.standardised(value))
        found = _log_integrals(
            self.typical.family.law, z.ravel(), ratio.ravel(), shape.ravel(), kinds
        )
        return found.reshape(len(kinds), *z.shape)

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        tail, density = self._logs(value, [RIGHT if above else LEFT, EXACT])
        return tail, (-1 if above else 1) * np.exp(density - tail) / self.typical.scale

    def log_density(self, value: Array) -> Array:
        return self._logs(value, [EXACT])[0] - np.log(self.typical.scale)

    def quantile(self, p: Array, above: bool = False) -> Array:
        problems = self._in_scales(np.asarray(p, float))
        # Rows often differ in their locations alone.
        distinct, position = np.unique(
            np.column_stack([x.ravel() for x in problems]), axis=0, return_inverse=True
        )
        p, ratio, shape = distinct.T
        z = _standard_quantiles(self.typical.family.law, p, ratio, shape, above)[position.ravel()]
        return self.typical.location + self.typical.scale * z.reshape(problems[0].shape)

    def moment(self, order: float) -> Array:
        factor = np.exp((order * self.sd) ** 2 / 2) if self.transform.positive else 1.0
        return self.typical.moment(order) * factor

    def standardised(self, value: Array) -> Array:
        """Normal scores, as rows that differ in their sd share no other standard."""
        return probit(*self._logs(value, [LEFT, RIGHT]))

    def standard(self) -> LocationScale:
        return standard_normal()


def _log_integrals(law: Law, z: Array, ratio: Array, shape: Array, kinds: list[int]) -> Array:
    """For each kind, the log likelihood of one piece at each z, when it is a group by itself."""
    kind = np.array(kinds, np.int8)[:, None]
    is_certain = ((kind == LEFT) & (z == np.inf)) | ((kind == RIGHT) & (z == -np.inf))
    found = np.where(np.isinf(z), np.where(is_certain, 0, -np.inf), np.nan)
    usable = np.flatnonzero(np.isfinite(z + ratio + shape))
    for start in range(0, len(usable), BLOCK):
        some = usable[start : start + BLOCK]
        at = np.tile(some, len(kinds))
        every, ones = np.arange(len(at)), np.ones(len(at))
        own = kind.repeat(len(some)), ones, shape[at], ratio[at], 0 * ones, every
        sets = Sets(law, len(at), every, z[at], ones, *own).sorted()
        found[:, some] = integrate(sets, _TOLERANCE).log.reshape(len(kinds), -1)
    return np.where(kind == EXACT, found, np.minimum(found, 0))


def _standard_quantiles(law: Law, p: Array, ratio: Array, shape: Array, above: bool) -> Array:
    """Of ``ratio * U + Z``, by Newton's method on the log of the smaller tail."""
    is_upper, small = (p > 0.5) != above, np.minimum(p, 1 - p)
    shaped, side = law.at(shape), np.where((p > 0.5) != above, 1, -1)
    middle = shaped.ppf(np.full(len(p), 0.5))
    own = np.where(is_upper, shaped.isf(small), shaped.ppf(small)) - middle
    z = middle + side * np.hypot(own, np.where(small > 0, ratio * special.ndtri(small), 0))
    for kind, members in (RIGHT, is_upper), (LEFT, ~is_upper):
        at = np.flatnonzero(members & np.isfinite(z))
        for _ in range(_NEWTON_STEPS):
            if not len(at):
                break
            tail, density = _log_integrals(law, z[at], ratio[at], shape[at], [kind, EXACT])
            step = side[at] * (tail - np.log(small[at])) * np.exp(tail - density)
            longest = np.hypot(1, ratio[at]) + np.abs(z[at]) / 2
            z[at] += np.clip(step, -longest, longest)
            at = at[np.abs(step) > _SETTLED * longest]
        z[at] = np.nan
    return z


@dataclass(frozen=True)
class MixedPredictors(Predictors):
    """Its inputs are those of the typical rows, and then their outer and inner loadings."""

    typical: LocationScalePredictors
    loadings: tuple[LinearPredictor, ...]

    @property
    def transform(self) -> Transform:
        return self.typical.transform

    @property
    def linear_predictors(self) -> Sequence[LinearPredictor]:
        return *self.typical.linear_predictors, *self.loadings

    def __len__(self) -> int:
        return len(self.typical)

    def take(self, at: Array) -> MixedPredictors:
        loadings = tuple(each.take(at) for each in self.loadings)
        return MixedPredictors(self.typical.take(at), loadings)

    def distribution(self, inputs: Sequence[Array] | Array, which: Any = ...) -> Distribution:
        *own, outer, inner = inputs
        typical, sd = self.typical.distribution(own, which), np.hypot(outer, inner)
        if type(typical.family.law) is Normal:
            return replace(typical, scale=np.hypot(typical.scale, sd))
        return Mixed(typical, sd)

    def differences(self, inputs: Array, which: Array) -> Array:
        steps = np.full(inputs.shape, _STEP)
        _, log_scale, _, outer, inner = inputs.T
        steps[:, [0, -2, -1]] *= np.hypot(np.exp(log_scale), np.hypot(outer, inner))[:, None]
        return steps

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        """The location, and ratios of hazards within a group, are those of the typical rows."""
        if name == "textbook":
            raise ValueError(
                "With random effects the population's distribution is not of the family. For the "
                'parameters within a group, use level="typical".'
            )
        if name in ("location", "hazard ratio", "odds ratio") or (
            name == "mean" and not self.transform.positive
        ):
            return self.typical.shortcut(name, *arguments)
        if name != "mean":
            return None
        own = self.typical.shortcut("mean")
        assert own is not None
        return of_distribution(
            self, lambda each, _: np.log(each.moment(1)), EXP, infinite_beyond=own.infinite_beyond
        )
