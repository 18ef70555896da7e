"""The distribution of a population with a cured share c: ``S(t) = c + (1 - c) S0(t)``.

The value of the cured is infinite. So the mean is infinite unless c is 0, and so is every quantile
above ``1 - c``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from ...distributions.averages import mean_within
from ...distributions.probabilities import log_tails, probit
from ...distributions.protocol import Distribution
from ...laws.standard import Normal
from ...quantity import LinearPredictor, Quantities, between, linear
from ..location_scale.distribution import standard
from ..wrapper import WrappedDistribution, WrappedPredictors

# Three logits mark the way to a share of 0, and must stay in this order.
EXTREME = 12.0  # Beyond this on either side, a search may be running to a share of 0 or 1.
_FINITE_MEAN = -25.0  # Below this the share counts as 0, which alone leaves a mean finite.
NO_SHARE = -40.0  # This stands for the boundary itself, as its share is lost in the rounding of 1.
# The profiler looks for a finite mean from up to 0.1 short of where the mean is infinite. In this
# unit that is 40 logits, where the share has no slope left to draw the search back.
_COARSE = 400.0


@dataclass(frozen=True)
class Cured(WrappedDistribution):
    """The distribution inside it is that of the susceptible."""

    logit: Array

    @property
    def light_tailed(self) -> bool:
        return False

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        """An interval that is open above holds the cured, so nothing lies above infinity."""
        tail, slope = self.inner.log_tail(value, above)
        tail = tail + special.log_expit(-self.logit)
        if not above:
            return np.where(value == np.inf, 0, tail), slope
        both = np.logaddexp(tail, special.log_expit(self.logit))
        slope = np.where(tail == -np.inf, 0, slope * np.exp(tail - both))
        both = np.where(value == -np.inf, 0, np.minimum(both, 0))
        return np.where(value == np.inf, -np.inf, both), slope

    def log_density(self, value: Array) -> Array:
        return self.inner.log_density(value) + special.log_expit(-self.logit)

    def quantile(self, p: Array, above: bool = False) -> Array:
        own = (p - above * special.expit(self.logit)) / special.expit(-self.logit)
        return self.inner.quantile(np.clip(own, 0, 1), above)

    def moment(self, order: float) -> Array:
        return np.where(
            self.logit < _FINITE_MEAN, self.inner.moment(order), np.inf + 0 * self.logit
        )

    def closed_mean(self, lower: Array, upper: Array) -> Array:
        endless = (upper == np.inf) & (self.logit >= _FINITE_MEAN)
        return np.where(endless, np.inf, mean_within(self.inner, lower, upper))

    def never_fails(self) -> tuple[Distribution, Array]:
        return self.inner, self.logit

    def standardised(self, value: Array) -> Array:
        """Normal scores, as rows that differ in their share have no other standard in common."""
        return probit(*log_tails(self, self.transform.from_linear(value)))

    def standard(self) -> Distribution:
        return standard(Normal())


@dataclass(frozen=True)
class CuredPredictors(WrappedPredictors):
    """Its own linear predictor is the logit of the share."""

    def wrap(self, inner: Distribution, *eta: Array) -> Distribution:
        return Cured(inner, *eta)

    def _logit(self, less: Array | float, unit: float = 1.0) -> Quantities:
        """``(logit - less) / unit`` in each row."""
        ((span, design, base),) = self.own
        scaled = LinearPredictor(span, design / unit, (base - less) / unit)
        return replace(
            linear(design, np.zeros(len(self)), planar=False), linear_predictors=[scaled]
        )

    def infinite_beyond(self, name: str, *arguments: Any) -> list[Quantities]:
        if name == "mean":
            return [self._logit(_FINITE_MEAN, _COARSE)]
        (p,) = arguments
        least_share = special.logit(np.clip(1 - p, special.expit(_FINITE_MEAN), 1 - 1e-16))
        return [self._logit(np.where(p == 1, -np.inf, least_share))]

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        if name == "cure fraction":
            return replace(self._logit(0), link=between(np.zeros(len(self)), np.ones(len(self))))
        if name == "location":
            return self.inner.shortcut(name, *arguments)
        if name == "textbook":
            self.inner.shortcut(name, *arguments)  # If it refuses too, its advice comes first.
            raise ValueError(
                "With a cured share the population's distribution is not of the family. For the "
                "rest, use susceptible=True."
            )
        return super().shortcut(name, *arguments)
