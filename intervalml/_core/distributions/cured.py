"""A distribution of which a share is infinite: those who never fail."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array
from ..laws.transform import Transform
from ..quantity import DIFFERENCE_STEP, LinearPredictor, Quantities, between, linear, link_of
from .averages import mean_within
from .location_scale import LocationScale, standard_normal
from .probabilities import log_tails, probit
from .protocol import Distribution, Predictors, of_distribution

_NONE = -25.0  # below this logit a share is taken as 0, which alone leaves a mean finite
# The unit of the mean's wall, in logits. Just inside the wall the share then has no slope left,
# which would draw a search back onto it.
_COARSE = 400.0


@dataclass(frozen=True)
class Cured(Distribution):
    susceptible: Distribution
    logit: Array

    @property
    def transform(self) -> Transform:
        return self.susceptible.transform

    @property
    def light_tailed(self) -> bool:
        return False

    @property
    def peak(self) -> Array:
        return self.susceptible.peak

    def take(self, at: Any) -> Cured:
        return Cured(self.susceptible.take(at), self.logit[..., at])

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        """An interval that is open above holds the cured, so nothing lies above infinity."""
        tail, slope = self.susceptible.log_tail(value, above)
        tail = tail + special.log_expit(-self.logit)
        if not above:
            return np.where(value == np.inf, 0, tail), slope
        both = np.logaddexp(tail, special.log_expit(self.logit))
        slope = np.where(tail == -np.inf, 0, slope * np.exp(tail - both))
        return np.where(
            value == np.inf, -np.inf, np.where(value == -np.inf, 0, np.minimum(both, 0))
        ), slope

    def log_density(self, value: Array) -> Array:
        return self.susceptible.log_density(value) + special.log_expit(-self.logit)

    def quantile(self, p: Array, above: bool = False) -> Array:
        own = (p - above * special.expit(self.logit)) / special.expit(-self.logit)
        return self.susceptible.quantile(np.clip(own, 0, 1), above)

    def moment(self, order: float) -> Array:
        return np.where(self.logit < _NONE, self.susceptible.moment(order), np.inf + 0 * self.logit)

    def closed_mean(self, lower: Array, upper: Array) -> Array:
        endless = (upper == np.inf) & (self.logit >= _NONE)
        return np.where(endless, np.inf, mean_within(self.susceptible, lower, upper))

    def never_fails(self) -> tuple[Distribution, Array]:
        return self.susceptible, self.logit

    def standardised(self, value: Array) -> Array:
        """Normal scores, as rows that differ in their share have no other standard in common."""
        return probit(*log_tails(self, self.transform.from_linear(value)))

    def standard(self) -> LocationScale:
        return standard_normal()


@dataclass(frozen=True)
class CuredPredictors(Predictors):
    """Its inputs are those of the susceptible, and then the logit."""

    susceptible: Predictors
    logit: LinearPredictor

    @property
    def transform(self) -> Transform:
        return self.susceptible.transform

    @property
    def linear_predictors(self) -> Sequence[LinearPredictor]:
        return *self.susceptible.linear_predictors, self.logit

    def __len__(self) -> int:
        return len(self.susceptible)

    def take(self, at: Array) -> CuredPredictors:
        return CuredPredictors(self.susceptible.take(at), self.logit.take(at))

    def distribution(self, inputs: Sequence[Array] | Array, which: Any = ...) -> Cured:
        return Cured(self.susceptible.distribution(inputs[:-1], which), inputs[-1])

    def differences(self, inputs: Array, which: Array) -> Array:
        own = self.susceptible.differences(inputs[:, :-1], which)
        return np.column_stack([own, np.full(len(own), DIFFERENCE_STEP)])

    def _logit(self, less: Array | float, unit: float = 1.0) -> Quantities:
        span, weights, base = self.logit
        found = linear(weights, np.zeros(len(self)), planar=False)
        return replace(
            found, linear_predictors=[LinearPredictor(span, weights / unit, (base - less) / unit)]
        )

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        """Quantiles and the mean are infinite past a wall in the logit."""
        if name == "cure fraction":
            return replace(self._logit(0), link=between(np.zeros(len(self)), np.ones(len(self))))
        if name == "location":
            return self.susceptible.shortcut(name, *arguments)
        if name == "textbook":
            raise ValueError(
                "With a cured share the population's distribution is not of the family. For the "
                "rest, use susceptible=True."
            )
        link = link_of(self.transform)
        if name == "quantile":
            (p,) = arguments
            at_wall = special.logit(np.clip(1 - p, special.expit(_NONE), 1 - 1e-16))
            infinite_beyond = [self._logit(np.where(p == 1, -np.inf, at_wall))]
            return of_distribution(
                self, lambda each, at: each.quantile(p[at]), link, infinite_beyond=infinite_beyond
            )
        if name != "mean":
            return None
        own, to_linear = self.susceptible.shortcut("mean"), self.transform.to_linear
        infinite_beyond = [
            self._logit(_NONE, _COARSE),
            *([] if own is None else own.infinite_beyond),
        ]
        return of_distribution(
            self, lambda each, _: to_linear(each.moment(1)), link, infinite_beyond=infinite_beyond
        )
