"""The distribution of a new row of a new group: ``location + scale * (ratio * U + Z)``.

U is standard normal, and ``ratio`` is the sd of the effects in scales. Each probability is the
likelihood of a group with one row. Under the normal law the sum is normal, and needs no integral.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from ...distributions.probabilities import probit, split
from ...distributions.protocol import Distribution
from ...integrals.rules import integrate_quickly
from ...laws.family import Family
from ...laws.standard import Normal
from ...likelihoods.chunks import CHUNK, LOCATION, LOG_SCALE
from ...quantity import Quantities
from ...rows import EXACT, LEFT, RIGHT
from ..location_scale.distribution import LocationScale, standard
from ..location_scale.model import LocationScaleModel
from ..wrapper import WrappedDistribution, WrappedPredictors
from .integrands import Sets
from .means import mean_of_mixture

_TOLERANCE = 1e-11  # An integral must be this exact, because limits take its second differences.
_STEP = 3e-4  # Those differences are best at about the fourth root of an integral's usual error.
_NEWTON_STEPS = 40  # Five steps to a quantile are usual.
_SETTLED = 1e-7  # After a step of so few sds, the next would be lost in rounding.
_WITHIN_A_GROUP = "location", "hazard ratio", "odds ratio", "cure fraction"  # Effects leave these.


@dataclass(frozen=True)
class Mixed(WrappedDistribution):
    inner: LocationScale  # This is the distribution in a typical group, whose effects are 0.
    ratio: Array

    def _logs(self, value: Array, kinds: list[int]) -> Array:
        z, ratio, shape = np.broadcast_arrays(
            self.inner.standardised(value), self.ratio, self.inner.shape
        )
        found = _log_integrals(self.inner.family, z.ravel(), ratio.ravel(), shape.ravel(), kinds)
        return found.reshape(len(kinds), *z.shape)

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        tail, density = self._logs(value, [RIGHT if above else LEFT, EXACT])
        return tail, (-1 if above else 1) * np.exp(density - tail) / self.inner.scale

    def log_tails(self, value: Array) -> tuple[Array, Array]:
        below, above = self._logs(value, [LEFT, RIGHT])
        return below, above

    def closed_mean(self, lower: Array, upper: Array) -> Array:
        return mean_of_mixture(self.inner, self.ratio, lower, upper, split(self, lower, upper)[1])

    def log_density(self, value: Array) -> Array:
        return self._logs(value, [EXACT])[0] - np.log(self.inner.scale)

    def quantile(self, p: Array, above: bool = False) -> Array:
        problems = np.broadcast_arrays(np.asarray(p, float), self.ratio, self.inner.shape)
        # Rows often differ in their locations alone.
        distinct, position = np.unique(
            np.column_stack([x.ravel() for x in problems]), axis=0, return_inverse=True
        )
        z = _standard_quantiles(self.inner.family, above, *distinct.T)[position.ravel()]
        return self.inner.location + self.inner.scale * z.reshape(problems[0].shape)

    def moment(self, order: float) -> Array:
        sd = self.ratio * self.inner.scale
        factor = np.exp((order * sd) ** 2 / 2) if self.transform.positive else 1.0
        return self.inner.moment(order) * factor

    def standardised(self, value: Array) -> Array:
        """Normal scores, as rows that differ in their sd share no other standard."""
        return probit(*self.log_tails(value))

    def standard(self) -> Distribution:
        return standard(Normal())

    def as_scipy(self) -> Any:
        raise ValueError(
            "scipy has no distribution for this family with random effects. Use "
            'level="typical" or "group", or cdf() and quantile().'
        )


def _log_integrals(family: Family, z: Array, ratio: Array, shape: Array, kinds: list[int]) -> Array:
    """For each kind, the log-likelihood of one piece at each z, when it is a group by itself."""
    kind = np.array(kinds, np.int8)[:, None]
    is_certain = ((kind == LEFT) & (z == np.inf)) | ((kind == RIGHT) & (z == -np.inf))
    found = np.where(np.isinf(z), np.where(is_certain, 0, -np.inf), np.nan)
    usable = np.flatnonzero(np.isfinite(z + ratio + shape))
    for start in range(0, len(usable), CHUNK):
        some = usable[start : start + CHUNK]
        owner = np.arange(len(kinds) * len(some)).reshape(len(kinds), -1)
        eta = 0, 0, *[shape[some]] * family.n_shape
        table = z[some], 1, 1, ratio[some], 0, *eta
        sets = Sets.of(LocationScaleModel(family), owner.size, owner, kind, *table)
        found[:, some] = integrate_quickly(sets, _TOLERANCE).reshape(owner.shape)
    return np.where(kind == EXACT, found, np.minimum(found, 0))


def _standard_quantiles(family: Family, above: bool, p: Array, ratio: Array, shape: Array) -> Array:
    """Those of ``ratio * U + Z``, by Newton's method on the log of the smaller tail."""
    is_upper = (p > 0.5) != above
    side = np.where(is_upper, 1, -1)
    small = np.minimum(p, 1 - p)
    law = family.law.at(shape)
    middle = law.ppf(np.full(len(p), 0.5))
    own = np.where(is_upper, law.isf(small), law.ppf(small)) - middle
    z = middle + side * np.hypot(own, np.where(small > 0, ratio * special.ndtri(small), 0))
    for kind, members in (RIGHT, is_upper), (LEFT, ~is_upper):
        at = np.flatnonzero(members & np.isfinite(z))
        for _ in range(_NEWTON_STEPS):
            if not len(at):
                break
            tail, density = _log_integrals(family, z[at], ratio[at], shape[at], [kind, EXACT])
            step = side[at] * (tail - np.log(small[at])) * np.exp(tail - density)
            longest = np.hypot(1, ratio[at]) + np.abs(z[at]) / 2
            z[at] += np.clip(step, -longest, longest)
            at = at[np.abs(step) > _SETTLED * longest]
        z[at] = np.nan
    return z


@dataclass(frozen=True)
class MixedPredictors(WrappedPredictors):
    """Its own linear predictors are each row's loadings on the one or two normal variables."""

    def wrap(self, inner: Distribution, *eta: Array) -> Distribution:
        """The effects act on the location, which is inside any spline or cured share."""
        sd = np.linalg.norm(eta, axis=0)

        def with_effects(typical: LocationScale) -> Distribution:
            if type(typical.family.law) is Normal:
                return replace(typical, scale=np.hypot(typical.scale, sd))
            return Mixed(typical, sd / typical.scale)

        return inner.map_innermost(with_effects)

    def differences(self, eta: Array, which: Array) -> Array:
        steps = np.full(eta.shape, _STEP)
        whole_sd = np.hypot.reduce([np.exp(eta[:, LOG_SCALE]), *eta.T[-len(self.own) :]])
        steps[:, LOCATION] *= whole_sd
        steps[:, -len(self.own) :] *= whole_sd[:, None]
        return steps

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        if name == "textbook":
            self.inner.shortcut(name, *arguments)  # If it refuses too, its advice comes first.
            raise ValueError(
                "With random effects the population's distribution is not of the family. For the "
                'parameters within a group, use level="typical".'
            )
        if name in _WITHIN_A_GROUP or (name == "mean" and not self.transform.positive):
            return self.inner.shortcut(name, *arguments)
        return super().shortcut(name, *arguments)
