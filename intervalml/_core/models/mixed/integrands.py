"""Groups' likelihoods as functions of the standard normal variables behind their effects.

Every piece has an *inner* variable u, which it shares with its *set*. A set's integrand is::

    phi(u) * product over its pieces of exp(weight * l(location + inner loading * u))

A group is one set or several, and may have an *outer* variable too: that of a slope, or of the
larger of two nested groups. Its integrand is the normal density times its sets' integrals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, runs, spread
from ...laws.standard import HALF_LOG_2PI, Curve
from ...likelihoods.chunks import CHUNK, LOCATION, LOG_SCALE, Intervals, kind_slices
from ...model import Model
from ...rows import EXACT, INTERVAL, UNKNOWN
from ...sums import Terms

_STEEP = 5.0  # Effects of so many times the sd within groups are too much for Laplace's method.


@dataclass(frozen=True)
class Sets:
    """An `Integrand`: sets of pieces, each as a function of its inner variable.

    Arrays have an element for each piece. `arranged` sorts them by kind, as `terms` needs.
    """

    model: Model
    size: int
    owner: Array  # The piece's set.
    kind: Array
    source: Array  # Where the piece came from.
    table: Array  # Its rows are y, the width, the weight, the inner and outer loading, and eta.

    @classmethod
    def of(cls, model: Model, size: int, owner: Array, kind: Array, *table: Any) -> Sets:
        """The arrays broadcast against one another, and are then flattened."""
        owner, kind, *rows = (each.ravel() for each in np.broadcast_arrays(owner, kind, *table))
        every = np.arange(len(owner))
        return cls(model, size, owner, kind, every, np.array(rows))._arranged(every, owner, size)

    def _arranged(self, pieces: Array, owner: Array, size: int) -> Sets:
        order = self.kind[pieces].argsort(kind="stable")
        pieces = pieces[order]
        table = self.table.take(pieces, axis=1)
        return Sets(self.model, size, owner[order], self.kind[pieces], self.source[pieces], table)

    def __len__(self) -> int:
        return self.size

    @property
    def weight(self) -> Array:
        return self.table[2]

    @property
    def inner(self) -> Array:
        return self.table[3]

    @property
    def outer(self) -> Array:
        return self.table[4]

    @property
    def eta(self) -> Array:
        """The values of the linear predictors, with the inner variable at 0."""
        return self.table[5:]

    @cached_property
    def pieces(self) -> Intervals:
        return Intervals(self.table[0], self.table[1], self.kind, kind_slices(self.kind))

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.owner, minlength=self.size)

    @cached_property
    def _by_owner(self) -> tuple[Array, Array]:
        return self.owner.argsort(kind="stable"), self.sizes.cumsum() - self.sizes

    @cached_property
    def _has_weights(self) -> bool:
        return bool((self.weight != 1).any())

    def take(self, problems: Array) -> Sets:
        order, starts = self._by_owner
        owner, place = spread(self.sizes[problems])
        return self._arranged(order[starts[problems][owner] + place], owner, len(problems))

    def alone(self, pieces: Array) -> Sets:
        """Some pieces, by their rising positions, each as a set of its own."""
        return self._arranged(pieces, np.arange(len(pieces)), len(pieces))

    def moved(self, outer: Array) -> Sets:
        """With a value of the outer variable for each set."""
        moved = replace(self, table=self.table.copy())
        moved.eta[LOCATION] += self.outer * outer[self.owner]
        return moved

    def terms(self, points: Array, n_varied: int) -> Terms:
        """Each piece's unweighted terms (m x n), at m values of each set's variable (m x P)."""
        location, *others = self.eta
        location = location + points.take(self.owner, axis=1) * self.inner
        return self.model.terms(self.pieces, [location, *others], n_varied)

    def batches(self, n_points: int) -> Iterator[slice]:
        """Of so many points for each set, runs that are few enough for the processor's cache."""
        step = max(1, 2 * CHUNK // max(len(self.owner), 1))
        return (slice(start, start + step) for start in range(0, n_points, step))

    def totals(self, values: Array) -> Array:
        """Each set's weighted sum of its pieces' values: from m x n to m x P."""
        places = self.owner
        if len(values) > 1:
            places = (places + self.size * np.arange(len(values))[:, None]).ravel()
        values = values * self.weight if self._has_weights else values
        found = np.bincount(places, values.ravel(), len(values) * self.size)
        return found.reshape(len(values), self.size).astype(float, copy=False)

    def log(self, points: Array) -> Array:
        found = log_normal(points)
        for some in self.batches(len(points)):
            found[some] += self.totals(self.terms(points[some], n_varied=0).value)
        return found

    def curve(self, point: Array) -> Curve:
        value, (first,), ((second,),) = self.terms(point[None], n_varied=1)
        by_variable = np.concatenate([value, first * self.inner, second * self.inner**2])
        value, slope, curvature = self.totals(by_variable)
        return value + log_normal(point), slope - point, curvature - 1

    def _from_location(self) -> list[Array]:
        """Each piece's first finite bound, and an interval's second, less the location."""
        bounds = self.model.on_linear_scale(self.pieces, list(self.eta))
        return [each - self.eta[LOCATION] for each in bounds]

    def normal_sums(self, loading: Array) -> Array:
        """For each set, a variable's score at 0 and its information, were the rows normal."""
        lower, upper = self._from_location()
        nearest = np.where(self.kind == INTERVAL, np.clip(0, lower, upper), lower)
        nearest[nearest == -np.inf] = 0  # The piece ends before a threshold, and says nothing.
        variance = np.exp(2 * self.eta[LOG_SCALE]) * self.model.family.law.sd**2
        rate = (self.kind != UNKNOWN) * loading / variance
        return self.totals(np.array([rate * nearest, rate * loading]))

    @cached_property
    def _normal_sums(self) -> Array:
        return self.normal_sums(self.inner)

    @property
    def start(self) -> Array:
        return self._normal_sums[0] / (1 + self._normal_sums[1])

    @property
    def finest(self) -> Array:
        return (1 + self._normal_sums[1]) ** -0.5

    @property
    def log_concave(self) -> bool:
        return self.model.is_log_concave

    @property
    def may_have_cliffs(self) -> bool:
        """Whether a censored row's probability falls far more steeply than the normal density."""
        sd = np.exp(self.eta[LOG_SCALE]) * self.model.family.law.sd
        is_steep = np.hypot(self.inner, self.outer) > _STEEP * sd
        return bool((is_steep & (self.kind != EXACT)).any())

    def corner_places(self) -> tuple[Array, Array]:
        """The values of the inner variable at which each piece's location is at its bounds."""
        lower, upper = self._from_location()
        return lower / self.inner, np.where(self.kind == INTERVAL, upper, np.nan) / self.inner

    def corners(self) -> tuple[Array, Array] | None:
        if not self.model.has_corners:
            return None
        return np.tile(self.owner, 2), np.concatenate(self.corner_places())


def log_normal(points: Array) -> Array:
    return -0.5 * points * points - HALF_LOG_2PI


@dataclass(frozen=True)
class Groups:
    """An `Integrand`: groups of sets, each as a function of its outer variable."""

    sets: Sets
    first: Array  # Each group's first set, which its others follow.
    count: Array  # The number of its sets.
    sizes: Array  # The number of its pieces.
    start: Array
    finest: Array
    remove: Callable[[Sets], Array]  # It gives each set's log, once its inner variable is gone.
    step: float  # Differences take this share of the width of the narrowest peak.
    guide: Groups | None = None  # An approximation, whose derivatives will do for locating.

    @classmethod
    def of(cls, sets: Sets, parent: Array, remove: Callable[[Sets], Array], step: float) -> Groups:
        """``parent`` is each set's group, in rising order."""
        count = np.bincount(parent)
        score, information, pieces = (
            np.bincount(parent, each) for each in (*sets.normal_sums(sets.outer), sets.sizes)
        )
        start = score / (1 + information)
        finest = (1 + information) ** -0.5
        return cls(sets, count.cumsum() - count, count, pieces, start, finest, remove, step)

    def __len__(self) -> int:
        return len(self.first)

    def take(self, problems: Array) -> Groups:
        names = "first", "count", "sizes", "start", "finest"
        guide = None if self.guide is None else self.guide.take(problems)
        return replace(self, guide=guide, **{name: getattr(self, name)[problems] for name in names})

    @property
    def log_concave(self) -> bool:
        return self.sets.log_concave  # Integrating out a variable keeps it so (Prekopa, 1973).

    def corners(self) -> None:
        return None

    def at(self, group: Array, outer: Array) -> Iterator[tuple[slice, Array, Array, Sets]]:
        """The sets of some groups, each at a value of its outer variable, a batch at a time.

        It gives which of the groups a batch is, and for each of its sets the place of its group
        among those and its own number, and the sets.
        """
        for batch in runs(self.sizes[group], 2 * CHUNK):
            parent, place = spread(self.count[group[batch]])
            number = self.first[group[batch]][parent] + place
            yield batch, parent, number, self.sets.take(number).moved(outer[batch][parent])

    def log(self, points: Array) -> Array:
        found = log_normal(points).ravel()
        group = np.tile(np.arange(len(self)), len(points))
        for batch, parent, _, sets in self.at(group, points.ravel()):
            found[batch] += np.bincount(parent, self.remove(sets))
        return found.reshape(points.shape)

    def curve(self, point: Array) -> Curve:
        if self.guide is not None:
            return self.log(point[None])[0], *self.guide.curve(point)[1:]
        step = self.step * self.finest
        down, here, up = self.log(point + np.array([[-1], [0], [1]]) * step)
        slope = np.where(np.isinf(here), self.start - point, (up - down) / (2 * step))
        return here, slope, (up + down - 2 * here) / step**2
