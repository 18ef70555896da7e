"""Every outcome that a unit could show, with its probability: expectations with no simulation.

For a function f of a unit's observed bounds, under the fitted distribution::

    E f = sum(probability * f(lower, upper)), over the outcomes

A value beyond a limit is one outcome, and so is each bin. Other values are taken at the nodes of a
quadrature rule, and observed as the real ones were.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import Array
from ..._core.compact.algebra import distinguishing
from ..._core.distributions.probabilities import inside, split
from ..._core.distributions.protocol import Distribution
from ..._core.laws.transform import Transform
from ..._core.rows import Rows
from ..._input.observations.checked import Observations
from ..fit import Fit
from .choosing import choose
from .schemes import Scheme, Setting
from .simulators import blank_units, finite

# The nodes are those of the trapezoid rule in a value's normal score. Its error falls faster than
# any power of their spacing.
_SCORES = np.linspace(-5, 5, 21)[:, None]
_NODE_PROBABILITIES = special.softmax(-(_SCORES**2) / 2)
_MOST_BINS = 40  # the most bins that are each an outcome. With more, the nodes are used
_HIDDEN_LIMITS = 4  # the number of quantiles that stand for a limit that a unit does not show
# A less likely outcome is left out: it adds nothing, and its score may overflow.
_NEGLIGIBLE = 1e-12
_A_LITTLE = 1e-3  # the share of its survivors that fail if a test runs a little longer
_NUMBERS = 1_000_000  # outcomes times parameters in one part, which bounds the memory


class Outcomes(NamedTuple):
    """The outcomes of some cohorts, which are units with the same covariates and limits."""

    rows: Rows  # one for each outcome, with no weights
    cohort: Array  # of each outcome. A cohort's outcomes are adjacent
    probability: Array  # each outcome's probability within its cohort
    expected: Array  # the expected number of units that show it
    # These two are outcomes x life tests that stop at a failure. They say whether the outcome is to
    # survive the test, and how its expected number changes if the test runs a little longer.
    survives: Array
    if_longer: Array


class Cohorts(NamedTuple):
    """A sample's units, in sets that have the same covariates and limits."""

    scheme: Scheme
    units: Rows  # one of each cohort, with no bounds
    counts: Array
    setting: Setting
    tests: Array  # cohorts x tests that stop at a failure: whether it is in the test

    @classmethod
    def of(cls, observations: Observations, transform: Transform, stated: Any) -> Cohorts:
        if stated is None:
            observations = _distinct(observations)
        scheme = choose(observations, transform, stated)
        counts = observations.times_counted
        rows = observations.rows
        at, shares, setting = scheme.even_settings(np.flatnonzero(counts), _HIDDEN_LIMITS)
        tests = np.zeros((len(at), len(scheme.stops)), bool)
        for test, (members, failures) in enumerate(scheme.stops):
            last = _last_failure(rows, counts * members, failures)
            tests[:, test] = members[at] & (setting.left < last) & (last < setting.right)
            setting = setting._replace(right=np.where(tests[:, test], last, setting.right))
        window = None if rows.window is None else rows.window[at]
        codes, first = _sorted_patterns(*rows.covariates.take(at), window, *setting, tests)
        units = blank_units(rows, at[first])
        counts = np.bincount(codes, counts[at] * shares)
        return cls(scheme, units, counts, Setting(*(x[first] for x in setting)), tests[first])

    def take(self, span: slice) -> Cohorts:
        setting = Setting(*(each[span] for each in self.setting))
        units = self.units.take(span)
        counts = self.counts[span]
        tests = self.tests[span]
        return Cohorts(self.scheme, units, counts, setting, tests)

    def later(self, fitted: Distribution) -> Array:
        """For each test that stops at a failure, a time just after it stopped."""
        if not self.tests.size:
            return np.zeros(0)
        end = self.units.window_ends[1]
        later = inside(fitted, self.setting.right, end, np.full(len(end), _A_LITTLE))
        return np.array([np.median(later[each]) if each.any() else 0 for each in self.tests.T])

    def outcomes(self, fitted: Distribution, just_after: Array) -> Outcomes:
        """``just_after`` is from `later`. Arrays are outcomes x cohorts until the last step."""
        _, units, counts, setting, tests = self
        start, end = units.window_ends
        low, high = np.clip([setting.left, setting.right], start, end)
        below, between, above = _cell_probabilities(fitted, np.array([start, low, high, end]))
        lower, upper, probability = self._between(fitted, low, high)
        infinity = np.full(len(units), np.inf)
        lower = np.vstack([-infinity, lower, setting.right])
        upper = np.vstack([setting.left, upper, infinity])
        probability = np.vstack([below, np.where(between > 0, between * probability, 0), above])
        probability[~(probability > _NEGLIGIBLE)] = 0
        if_longer = np.zeros(probability.shape)
        if tests.any():
            survivors = probability[-1] * tests.any(axis=1)
            later = tests @ just_after
            fails, lasts = _cell_probabilities(fitted, np.array([high, later, end])) * survivors
            if_longer[-1] = -survivors
            lower, upper = np.vstack([lower, high, later]), np.vstack([upper, later, infinity])
            probability = np.pad(probability, [(0, 2), (0, 0)])
            if_longer = np.nan_to_num(np.vstack([if_longer, fails, lasts]))
        cohort, place = np.nonzero(((probability > 0) | (if_longer != 0)).T)
        at = place, cohort
        return Outcomes(
            replace(units.take(cohort), lower=lower[at], upper=upper[at]),
            cohort,
            probability[at],
            probability[at] * counts[cohort],
            (upper[at] == np.inf)[:, None] * tests[cohort],
            (if_longer[at] * counts[cohort])[:, None] * tests[cohort],
        )

    def _between(self, fitted: Distribution, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """The bounds of the outcomes between the limits, and their probabilities among those."""
        scheme = self.scheme
        setting = self.setting
        if scheme.cuts is not None and len(scheme.cuts) < _MOST_BINS:
            edges = np.clip(np.r_[-np.inf, scheme.cuts, np.inf][:, None], low, high)
            return *scheme.observe(edges[1:], setting), _cell_probabilities(fitted, edges)
        y = inside(fitted, low, high, special.ndtr(_SCORES), special.ndtr(-_SCORES))
        y = finite(np.where(np.isnan(y), low, y), fitted.transform)
        lower, upper = scheme.observe(y, setting)
        if (lower == upper).all():
            return lower, upper, np.broadcast_to(_NODE_PROBABILITIES, y.shape)
        return lower, upper, _snapped_probabilities(fitted, lower, upper, low, high)


class OutcomeSpace:
    """The outcomes of a whole sample under its fit. Use it with NumPy's warnings off."""

    def __init__(self, fit: Fit, observations: Observations, stated: Any = None) -> None:
        self.fit = fit
        self.cohorts = Cohorts.of(observations, fit.transform, stated)
        self.scheme = self.cohorts.scheme
        self._later = self.cohorts.later(fit.distributions(self.cohorts.units))

    @property
    def spans(self) -> list[slice]:
        """Slices of the cohorts, each small enough for its outcomes to fit in memory."""
        size = max(1, _NUMBERS // (len(_SCORES) * (10 + len(self.fit.solution.theta))))
        return [slice(at, at + size) for at in range(0, len(self.cohorts.counts), size)]

    def outcomes(self, span: slice) -> Outcomes:
        some = self.cohorts.take(span)
        return some.outcomes(self.fit.distributions(some.units), self._later)


def _cell_probabilities(fitted: Distribution, edges: Array) -> Array:
    """The probabilities of the cells between edges (cells + 1 x cohorts), scaled to sum to 1."""
    logs = split(fitted, edges[:-1], edges[1:])[1]
    relative = np.exp(logs - logs.max(axis=0))
    return relative / relative.sum(axis=0)


def _snapped_probabilities(
    fitted: Distribution, lower: Array, upper: Array, low: Array, high: Array
) -> Array:
    """The nodes' probabilities, adjusted so that adjacent cells get their exact ones.

    Arrays are nodes x cohorts, except for the limits ``low`` and ``high``. Where several nodes fall
    in one cell, the last takes all of its probability.
    """
    ends = np.clip(np.vstack([upper[:-1], lower[1:], high]), low, high)
    log_shares = split(fitted, low, ends)[1]
    least, most = np.split(np.exp(log_shares[:-1] - log_shares[-1]), 2)
    reached = np.clip(_NODE_PROBABILITIES.cumsum(axis=0)[:-1], least, most)
    reached = np.maximum.accumulate(np.where(upper[:-1] == upper[1:], 0, reached), axis=0)
    return np.diff(reached, axis=0, prepend=0, append=1)


def _last_failure(rows: Rows, counts: Array, failures: int) -> float:
    """The value at which a test had so many failures. It is infinite if no unit survived."""
    if failures >= counts.sum():
        return np.inf
    value = np.where(rows.upper < np.inf, rows.upper, rows.lower)
    order = value.argsort()
    return value[order[counts[order].cumsum().searchsorted(failures)]]


def _distinct(observations: Observations) -> Observations:
    """Equal rows merged and sorted, so that neither counts nor row order can change a result."""
    rows = observations.rows
    counts = observations.times_counted
    limits = observations.limits
    codes, first = _sorted_patterns(rows.lower, rows.upper, *rows.covariates, rows.window, limits)
    counts = np.bincount(codes, counts)
    first = first[counts > 0]
    counts = counts[counts > 0]
    limits = None if limits is None else limits[first]
    return Observations(rows.take(first), pd.RangeIndex(len(first)), counts, limits=limits)


def _sorted_patterns(*arrays: Array | None) -> tuple[Array, Array]:
    """As `patterns`, but the codes follow the values, and not the order of the rows."""
    keys = np.column_stack([distinguishing(each) for each in arrays if each is not None])
    order = np.lexsort(keys.T)
    keys = keys[order]
    is_new = np.ones(len(keys), bool)
    is_new[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    codes = np.empty(len(keys), int)
    codes[order] = is_new.cumsum() - 1
    return codes, order[is_new]
