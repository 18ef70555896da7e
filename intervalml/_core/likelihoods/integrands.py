"""Groups' likelihoods as functions of their effects, which are standard normal.

Every piece has an *inner* effect, which it shares with its set. A group is one set or several, and
may have an *outer* effect too: that of a slope, or of the upper level of two nested ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..integrals.rules import spread
from ..laws.standard import HALF_LOG_2PI, Curve, Law
from ..rows import INTERVAL, UNKNOWN
from .blocks import BLOCK
from .row_terms import SHIFT, SHIFT_SHIFT, VALUE, Places, row_terms

_BY_PIECE = "z", "width", "kind", "weight", "shape", "inner", "outer", "source"


@dataclass(frozen=True)
class Sets:
    """An `Integrand`: sets of pieces, each as a function of its inner effect.

    Arrays have an element for each piece, and pieces are sorted by kind.
    """

    law: Law
    size: int
    owner: Array  # the piece's set
    z: Array  # with the effect at 0
    width: Array  # in scales
    kind: Array
    weight: Array
    shape: Array
    inner: Array  # how far an inner effect of 1 lowers z
    outer: Array
    source: Array  # where the piece came from

    def __len__(self) -> int:
        return self.size

    def sorted(self) -> Sets:
        return self._of(np.arange(len(self.z)), self.owner, self.size)

    def _of(self, pieces: Array, owner: Array, size: int) -> Sets:
        order = self.kind[pieces].argsort(kind="stable")
        pieces = pieces[order]
        chosen = {name: getattr(self, name)[pieces] for name in _BY_PIECE}
        return Sets(self.law, size, owner[order], **chosen)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.owner, minlength=self.size)

    @cached_property
    def _by_owner(self) -> tuple[Array, Array]:
        return self.owner.argsort(kind="stable"), self.counts.cumsum() - self.counts

    def take(self, problems: Array) -> Sets:
        (order, starts), (owner, place) = self._by_owner, spread(self.counts[problems])
        return self._of(order[starts[problems][owner] + place], owner, len(problems))

    def moved(self, outer_effect: Array) -> Sets:
        """With an outer effect for each set."""
        return replace(self, z=self.z - self.outer * outer_effect[self.owner])

    @cached_property
    def _places(self) -> Places:
        ends = np.bincount(self.kind, minlength=UNKNOWN + 1).cumsum().tolist()
        spans = enumerate(zip([0, *ends], ends, strict=False))
        return [(kind, slice(start, stop)) for kind, (start, stop) in spans if start < stop]

    def terms(self, points: Array, by_shape: bool = False) -> Array:
        """Each piece's unweighted terms (slots x m x n), at m effects for each set (m x P)."""
        z = self.z - points.take(self.owner, axis=1) * self.inner
        width = np.broadcast_to(self.width, z.shape)
        if self.law.shape_name and by_shape:
            return row_terms(self.law, z, width, self._places, self.shape)
        return row_terms(self.law.at(np.broadcast_to(self.shape, z.shape)), z, width, self._places)

    def batches(self, n_points: int) -> Iterator[slice]:
        """Of so many points for each set, runs that are few enough for the processor's cache."""
        step = max(1, 2 * BLOCK // max(len(self.z), 1))
        return (slice(start, start + step) for start in range(0, n_points, step))

    def totals(self, values: Array) -> Array:
        """Each set's sum of its pieces' values: from m x n to m x P."""
        places = (
            self.owner
            if len(values) == 1
            else self.owner + self.size * np.arange(len(values))[:, None]
        )
        found = np.bincount(places.ravel(), values.ravel(), len(values) * self.size)
        return found.reshape(len(values), self.size).astype(float, copy=False)

    def log(self, points: Array) -> Array:
        found = log_normal(points)
        for rows in self.batches(len(points)):
            found[rows] += self.totals(self.terms(points[rows])[VALUE] * self.weight)
        return found

    def curve(self, point: Array) -> Curve:
        terms, pull = self.terms(point[None]), self.weight * self.inner
        value, slope, curvature = (
            self.totals(terms[slot] * factor)[0]
            for slot, factor in (
                (VALUE, self.weight),
                (SHIFT, pull),
                (SHIFT_SHIFT, pull * self.inner),
            )
        )
        return value + log_normal(point), -slope - point, curvature - 1

    def normal_sums(self, loading: Array) -> Array:
        """For each set, the slope at 0 and the information of an effect, were the rows normal."""
        middle = np.where(self.kind == INTERVAL, np.clip(0, self.z, self.z + self.width), self.z)
        pull = self.weight * (self.kind != UNKNOWN) * loading / self.law.sd**2
        return self.totals(np.array([pull * middle, pull * loading]))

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
        return self.law.log_concave

    def corners(self) -> tuple[Array, Array] | None:
        if not self.law.has_corners:
            return None
        upper = np.where(self.kind == INTERVAL, self.z + self.width, np.nan)
        return np.tile(self.owner, 2), np.r_[self.z / self.inner, upper / self.inner]


def log_normal(points: Array) -> Array:
    return -0.5 * points * points - HALF_LOG_2PI


@dataclass(frozen=True)
class Groups:
    """An `Integrand`: groups of sets, each as a function of its outer effect."""

    sets: Sets
    first: Array  # each group's first set. Its others follow
    count: Array  # of its sets
    pieces: Array  # how many it has
    start: Array
    finest: Array
    remove: Callable[[Sets], Array]  # each set's log, once its inner effect is gone
    step: float  # for differences, as a share of the narrowest peak

    @classmethod
    def of(cls, sets: Sets, parent: Array, remove: Callable[[Sets], Array], step: float) -> Groups:
        """``parent`` is each set's group, in rising order."""
        count = np.bincount(parent)
        slope, information, pieces = (
            np.bincount(parent, each) for each in (*sets.normal_sums(sets.outer), sets.counts)
        )
        start, finest = slope / (1 + information), (1 + information) ** -0.5
        return cls(sets, count.cumsum() - count, count, pieces, start, finest, remove, step)

    def __len__(self) -> int:
        return len(self.first)

    def take(self, problems: Array) -> Groups:
        names = "first", "count", "pieces", "start", "finest"
        return replace(self, **{name: getattr(self, name)[problems] for name in names})

    @property
    def log_concave(self) -> bool:
        return self.sets.log_concave  # which integrating out an effect keeps (Prekopa, 1973)

    def corners(self) -> None:
        return None

    def at(self, group: Array, effect: Array) -> Iterator[tuple[slice, Array, Array, Sets]]:
        """The sets of some groups, each at an outer effect, a batch at a time.

        It gives which of the groups a batch is, and for each of its sets the place of its group
        among those and its own number, and the sets.
        """
        for batch in runs(self.pieces[group], 2 * BLOCK):
            parent, place = spread(self.count[group[batch]])
            number = self.first[group[batch]][parent] + place
            yield batch, parent, number, self.sets.take(number).moved(effect[batch][parent])

    def log(self, points: Array) -> Array:
        found, group = log_normal(points).ravel(), np.tile(np.arange(len(self)), len(points))
        for batch, parent, _, sets in self.at(group, points.ravel()):
            found[batch] += np.bincount(parent, self.remove(sets))
        return found.reshape(points.shape)

    def curve(self, point: Array) -> Curve:
        step = self.step * self.finest
        down, here, up = self.log(point + np.array([[-1], [0], [1]]) * step)
        slope = np.where(np.isinf(here), self.start - point, (up - down) / (2 * step))
        return here, slope, (up + down - 2 * here) / step**2


def runs(sizes: Array, most: int) -> list[slice]:
    """Runs of items whose sizes add up to about ``most``. An item is never split."""
    batch = (sizes.cumsum() - sizes) // most
    starts = np.flatnonzero(np.diff(batch, prepend=-1)).tolist()
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(sizes)], strict=False)]
