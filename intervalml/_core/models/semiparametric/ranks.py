"""The joint log-likelihood of a step baseline and the coefficients (Finkelstein, 1986).

With G the link's law, v the baseline's heights and ``eta = x'beta + offset``, a row adds::

    log(G(v[stop] - eta) - G(v[start] - eta))

It is concave in v and beta together. An exact value adds the probability of its jump, so ties need
no rule. Each stratum has heights of its own. G is 0 before a stratum's first cell and 1 after its
last, so a row that reaches either has only one height, and one that reaches both adds nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ...arrays import Array
from ...nonparametric import cells
from ...nonparametric.information import Information
from ...nonparametric.solver import Point

# Under the hazard link, G is 1 above the greater of these values of z, and its log is z below the
# lesser. Between them nothing overflows.
_LOWEST, _HIGHEST = -300.0, 40.0


class Terms(NamedTuple):
    """Each row's log probability and its derivatives, by z at its two ends.

    Minus its second differential is::

        at_lower * dz_lower**2 + at_upper * dz_upper**2 + link * (dz_upper - dz_lower)**2

    Of the rows, the first few have no lower end and the last few no upper end. Each array is of
    just the rows that it concerns.
    """

    of_lower: Array  # The log probability is the sum of this and the next.
    of_upper: Array
    by_lower: Array
    by_upper: Array
    at_lower: Array
    at_upper: Array
    link: Array


def hazard_terms(lower: Array, upper: Array, width: Array) -> Terms:
    """With a and b the cumulative hazards at the ends, ``log P = -a + log(1 - exp(a - b))``."""
    n_left, n_both = len(upper) - len(width), len(width)
    clipped = np.clip(upper, _LOWEST, _HIGHEST)
    a, b = np.exp(lower), np.exp(clipped)
    share = np.concatenate([np.ones(n_left), -np.expm1(-width)])  # 1 - a / b
    gap = b * share
    chance = -np.expm1(-gap)
    odds_by_gap = gap * (1 - chance) / chance
    by_upper = odds_by_gap / share
    at_upper = by_upper * np.maximum(gap + odds_by_gap - 1, 0)
    ratio = 1 - share[n_left:]
    part = ratio * by_upper[n_left:]
    by_lower, at_lower = -a, a.copy()
    by_lower[:n_both] -= part
    at_lower[:n_both] -= ratio * at_upper[n_left:]
    of_upper = np.log(chance) + np.minimum(upper - clipped, 0)
    link = part * (b + by_upper)[n_left:]
    return Terms(-a, of_upper, by_lower, by_upper, at_lower, at_upper, link)


def odds_terms(lower: Array, upper: Array, width: Array) -> Terms:
    """``log P = log(1 - G(lower)) + log G(upper) + log(1 - exp(-width))``."""
    n_left, n_both = len(upper) - len(width), len(width)

    def log_logistic(z: Array) -> tuple[Array, Array, Array]:
        odds = np.exp(-np.abs(z))
        nearer = 1 / (1 + odds)
        slope = np.where(z > 0, odds * nearer, nearer)
        return np.minimum(z, 0) - np.log1p(odds), slope, odds * nearer**2

    of_lower, by_lower, at_lower = log_logistic(-lower)
    of_upper, by_upper, at_upper = log_logistic(upper)
    odds = 1 / np.expm1(width)
    of_upper[n_left:] -= np.log1p(odds)
    by_upper[n_left:] += odds
    by_lower[:n_both] += odds
    return Terms(of_lower, of_upper, -by_lower, by_upper, at_lower, at_upper, odds * (1 + odds))


class StepLink(NamedTuple):
    terms: Callable[[Array, Array, Array], Terms]
    of_hazard: Callable[[Array], Array]  # z, from the cumulative hazard
    hazard: Callable[[Array], Array]  # the inverse

    def tails(self, z: Array) -> tuple[Array, Array]:
        """F and 1 - F."""
        hazard = self.hazard(z)
        return -np.expm1(-hazard), np.exp(-hazard)


def _log_odds(hazard: Array) -> Array:
    return hazard + np.log(-np.expm1(-hazard))


def _hazard_of_log_odds(z: Array) -> Array:
    return -special.log_expit(-z)


LINKS = {
    "hazard": StepLink(hazard_terms, np.log, np.exp),
    "odds": StepLink(odds_terms, _log_odds, _hazard_of_log_odds),
}


@dataclass(frozen=True)
class Layout:
    """Where some rows lie among the cells. Keys are shifted by ``stride`` for each stratum."""

    low: Array  # the keys of each cell's ends
    high: Array
    stratum: Array  # of each cell
    order: Array  # the rows that add something: left-censored, between, and right-censored
    start: Array  # the heights at the lower ends of all but the first kind
    stop: Array  # those at the upper ends of all but the last

    @classmethod
    def of(cls, keys: Array, stride: int) -> Layout:
        """``keys`` is 2 x n."""
        distinct = np.arange(stride)
        if keys.max() >= stride:  # Each stratum has few of its keys, so only those are numbered.
            distinct, numbers = np.unique(keys, return_inverse=True)
            keys = numbers.reshape(keys.shape)
        low, high = cells.innermost(keys[0], keys[1], len(distinct))
        start, stop = cells.cells_below(low, keys, len(distinct))
        low, high = distinct[low], distinct[high]
        stratum = high // stride
        # After a stratum's last cell there is no height to find.
        is_height = np.concatenate([[False], stratum[1:] == stratum[:-1], [False]])
        has_lower, has_upper = is_height[start], is_height[stop]
        kinds = has_upper & ~has_lower, has_upper & has_lower, has_lower & ~has_upper
        left, both, right = map(np.flatnonzero, kinds)
        number = is_height.cumsum()
        start, stop = number[start[np.r_[both, right]]], number[stop[np.r_[left, both]]]
        return cls(low, high, stratum, np.r_[left, both, right], start, stop)

    @cached_property
    def has_height(self) -> Array:
        """Whether each cell has a finite height after it."""
        return np.concatenate([self.stratum[1:] == self.stratum[:-1], [False]])

    @cached_property
    def is_first(self) -> Array:
        """Whether each height, the constant one too, is the first of its stratum."""
        return np.diff(self.stratum[self.has_height], prepend=[-1, -1]) > 0

    @cached_property
    def strata(self) -> list[slice]:
        """The heights of each stratum that has any."""
        firsts = np.flatnonzero(self.is_first).tolist()
        return list(map(slice, firsts, [*firsts[1:], len(self.is_first)]))

    @property
    def n_left(self) -> int:
        return len(self.order) - len(self.start)

    def heights_by(self, key: Array | int) -> Array:
        """The number of the last height at or before a key."""
        return self.high[self.has_height].searchsorted(key, "right")


@dataclass(frozen=True)
class Ranks:
    """An objective for the solver. Its arrays by row are in the layout's order."""

    link: StepLink
    layout: Layout
    x: Array  # n x p, with each row whole in memory
    offset: Array
    counts: Array

    @cached_property
    def unit(self) -> float:
        return float(self.counts.sum() / max(len(self.counts), 1))

    @property
    def is_free(self) -> Array:
        return self.layout.is_first

    @cached_property
    def weight(self) -> Array:
        return self._by_height(self.counts[self.layout.n_left :], self.counts[: self._n_upper])

    @property
    def _n_upper(self) -> int:
        return len(self.layout.stop)

    def _by_height(self, at_lower: Array, at_upper: Array) -> Array:
        start, stop, size = self.layout.start, self.layout.stop, len(self.is_free)
        return np.bincount(start, at_lower, size) + np.bincount(stop, at_upper, size) + 0.0

    def _by_row(self, at_lower: Array, at_upper: Array) -> Array:
        found = np.zeros(len(self.counts))
        found[self.layout.n_left :] = at_lower
        found[: self._n_upper] += at_upper
        return found

    def at_coef(self, coef: Array) -> Ranks:
        """With the coefficients held."""
        return replace(self, x=self.x[:, :0], offset=self.offset + self.x @ coef)

    def terms(self, at: Array) -> Terms:
        layout, n_left, n_upper = self.layout, self.layout.n_left, self._n_upper
        eta = self.offset + self.x @ at[len(self.is_free) :]
        lower, upper = at[layout.start], at[layout.stop]
        width = upper[n_left:] - lower[: n_upper - n_left]
        return self.link.terms(lower - eta[n_left:], upper - eta[:n_upper], width)

    def evaluate(self, at: Array) -> Point:
        layout, n_left, n_upper, x = self.layout, self.layout.n_left, self._n_upper, self.x
        terms = self.terms(at)
        of_lower, of_upper = self.counts[n_left:], self.counts[:n_upper]
        value = of_lower @ terms.of_lower + of_upper @ terms.of_upper
        slopes = of_lower * terms.by_lower, of_upper * terms.by_upper
        gradient = np.concatenate([self._by_height(*slopes), -self._by_row(*slopes) @ x])

        def information(firsts: Array) -> Information:
            size = len(firsts)
            run = np.arange(size).repeat(np.diff(firsts, append=len(self.is_free)))
            start, stop = run[layout.start], run[layout.stop]
            lower, upper = of_lower * terms.at_lower, of_upper * terms.at_upper
            own = np.bincount(start, lower, size) + np.bincount(stop, upper, size) + 0.0
            cross = _sums(start, lower, x[n_left:], size) + _sums(stop, upper, x[:n_upper], size)
            coef = x.T @ (x * self._by_row(lower, upper)[:, None])
            strength = self.counts[n_left:n_upper] * terms.link
            return Information(start[: len(strength)], stop[n_left:], strength, own, -cross, coef)

        return Point(at, value, gradient, information)

    def scores(self, at: Array, direction: Array) -> Array:
        """Each row's derivative along each column of a matrix of directions, without its weight."""
        terms, layout = self.terms(at), self.layout
        found = -self._by_row(terms.by_lower, terms.by_upper)[:, None] * (
            self.x @ direction[len(self.is_free) :]
        )
        found[layout.n_left :] += terms.by_lower[:, None] * direction[layout.start]
        found[: self._n_upper] += terms.by_upper[:, None] * direction[layout.stop]
        return found

    def values(self, at: Array) -> Array:
        """Each row's log probability."""
        return self._by_row(*self.terms(at)[:2])

    def first_heights(self) -> Array:
        """Near those that would be best if eta were 0 in every row."""
        layout, n_left, n_upper = self.layout, self.layout.n_left, self._n_upper
        size = len(self.is_free) - 1
        if not size:
            return np.zeros(1)
        # The cell before a height has the number below it, so this is a stratum's first cell.
        origin = np.maximum.accumulate(self.is_free * np.arange(-1, size))
        start = np.concatenate([origin[layout.stop[:n_left]], layout.start[: n_upper - n_left]])
        at_risk = cells.covering(origin[layout.start], layout.start, self.counts[n_left:], size)
        hazards = cells.first_hazards(start, layout.stop, self.counts[:n_upper], at_risk)
        is_kept = cells.first_support(start, layout.stop, size) | self.is_free[1:]
        cumulative = np.concatenate([[0], hazards.cumsum()])
        heights = self.link.of_hazard(cumulative[1:] - cumulative[origin[1:]])
        return np.concatenate([[0], cells.gathered(heights, is_kept)])

    def first_point(self) -> Point:
        """The better of two starts, if there are no coefficients.

        In the second, no row outlasts a height far above its offset, so its value is finite.
        """
        heights = self.first_heights()
        shifts = self.counts @ self.offset / self.counts.sum(), self.least_later(self.offset)
        points = (self.evaluate(np.r_[0, (heights + each)[1:]]) for each in shifts)
        return max(points, key=lambda point: np.fmax(point.value, -np.inf))

    def least_later(self, values: Array) -> Array:
        """For each height, the least of some values by row, among the rows that outlast it."""
        found = np.full(len(self.is_free), np.inf)
        np.minimum.at(found, self.layout.start, values[self.layout.n_left :])
        for own in self.layout.strata:
            found[own] = np.minimum.accumulate(found[own][::-1])[::-1]
        return found


def _sums(group: Array, weight: Array, x: Array, size: int) -> Array:
    """The weighted sum of the rows of x in each group. A sparse matrix is slow to set up."""
    if x.size < 5000:
        found = [np.bincount(group, weight * column, size) for column in x.T]
        return np.reshape(found, (x.shape[1], size)).T + 0.0
    return sparse.csc_array((weight, group, np.arange(len(x) + 1)), (size, len(x))) @ x
