"""The units that are still working, and each one's chance to fail within a horizon.

A unit of age a fails within h with the chance ``p = 1 - S(a + h) / S(a)``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions.probabilities import split
from ..._core.distributions.protocol import Distribution, Predictors, of_distribution
from ..._core.quantity import Quantities, between
from ..._core.rows import Rows
from ..._input.observations.patterns import patterns
from .. import random_effects
from ..analysis import Analysis
from ..quantities import catalogue

EXTREME = 30.0  # A chance with a logit of this size is as good as 0 or 1.
_MOST_KINDS = 1000  # Units of more kinds than this are pooled with their nearest neighbours.


def _logit(distribution: Distribution, age: Array, end: Array, last: Array) -> Array:
    """That of failing by ``end``, for a unit that is known to fail between its age and ``last``."""
    fails, outlives = (split(distribution, *ends)[1] for ends in ((age, end), (end, last)))
    # If S(age) has underflowed even in logs, the failure is at once.
    found = np.where(np.maximum(fails, outlives) == -np.inf, np.inf, fails - outlives)
    return np.where(end > age, found, -np.inf)


def _tempered(logit: Array) -> Array:
    """Beyond `EXTREME` it grows only as its log, so that a chance always has a slope."""
    excess = np.maximum(np.abs(logit) - EXTREME, 0)
    return np.clip(logit, -EXTREME, EXTREME) + np.sign(logit) * np.log1p(excess)


@dataclass(frozen=True)
class AtRisk:
    """The right-censored rows, over one horizon. Those that are alike are one *kind*."""

    analysis: Analysis
    positions: Array  # of a row of each kind, among the observations
    counts: Array
    horizon: float
    until: Array

    @classmethod
    def of(cls, analysis: Analysis, until: Array) -> AtRisk:
        """``until`` has an age for each observation. The horizon is 0."""
        observations = analysis.data.observations
        rows, counts = observations.rows, observations.times_counted
        at = np.flatnonzero((rows.upper == np.inf) & (counts > 0))
        own = rows.take(at)
        codes, first = patterns(*own.seen_bounds(), until[at], own.groups, *own.covariates)
        totals = np.bincount(codes, counts[at]).astype(np.int64)
        return cls(analysis, at[first], totals, 0.0, until[at[first]])

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, at: Array) -> AtRisk:
        return replace(
            self, positions=self.positions[at], counts=self.counts[at], until=self.until[at]
        )

    @cached_property
    def rows(self) -> Rows:
        return self.analysis.data.observations.rows.take(self.positions)

    @cached_property
    def _predictors(self) -> Predictors:
        return self.analysis.fit.predictors(self.rows.covariates)

    @cached_property
    def _ages(self) -> tuple[Array, Array, Array]:
        """Now, at the end of the horizon, and at any truncation, by which the unit must fail."""
        age, last = self.rows.seen_bounds()
        age = np.maximum(age, self.analysis.fit.transform.floor)
        end = np.clip(np.minimum(age + self.horizon, self.until), age, last)
        return age, catalogue.short_of_never(self._predictors, end), last

    @property
    def is_uncertain(self) -> Array:
        """Whether each kind's chance depends on the fit. If not, it is 0 or 1."""
        age, end, last = self._ages
        return (age < end) & (end < last)

    def chances(self, distribution: Distribution) -> Array:
        return special.expit(_logit(distribution, *self._ages))

    def quantities(self, fails: bool) -> Quantities:
        """The chances of failing, or of not failing, as functions of theta."""
        sign = 1 if fails else -1
        return of_distribution(
            self._predictors,
            lambda each, at: sign * _tempered(_logit(each, *(x[at] for x in self._ages))),
            between(np.zeros(len(self)), np.ones(len(self))),
        )

    def expected(self) -> Array:
        """The chances at the estimate, averaged over what each group says of any random effects."""
        fit = self.analysis.fit
        if self.rows.groups is None:
            return self.chances(fit.limiting(self._predictors))
        likelihood = fit.likelihood_of(self.analysis.data.observations.rows)
        found = np.zeros(len(self))
        mixtures = fit.part("effects").mixtures(likelihood, fit.solution.theta, self.positions)
        for positions, shifts, shares in mixtures:
            at = self.positions.searchsorted(positions)
            own = self.take(at)
            np.add.at(
                found, at, shares * own.chances(random_effects.shifted(fit, own.rows, shifts))
            )
        return found

    def pooled(self, chances: Array) -> Pool:
        """At most `_MOST_KINDS` kinds, each of which stands for a run of kinds with like chances.

        A run keeps its expected count, so only its response to theta is approximate.
        """
        if len(self) <= _MOST_KINDS:
            return Pool(self, chances, np.ones(len(self)))
        order = chances.argsort(kind="stable")
        counts, expected = self.counts[order], (self.counts * chances)[order]
        # Half of the runs are spread evenly over the units, and half over the expected failures.
        shares = counts.cumsum() / counts.sum() + expected.cumsum() / (expected.sum() or 1)
        starts = np.flatnonzero(np.diff(np.floor(shares * _MOST_KINDS / 2), prepend=-1))
        middles = order[(starts + np.r_[starts[1:], len(order)] - 1) // 2]
        totals = np.add.reduceat(counts, starts)
        means = np.add.reduceat(expected, starts) / totals
        factors = np.where(chances[middles] * means > 0, means / chances[middles], 1)
        return Pool(replace(self.take(middles), counts=totals), means, factors)


@dataclass(frozen=True)
class Pool:
    """Few enough kinds of unit for their chances to be worked out many times."""

    units: AtRisk
    chances: Array  # at the estimate
    factors: Array  # Each kind's own chance times this is that of the units that it stands for.
