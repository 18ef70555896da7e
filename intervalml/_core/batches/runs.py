"""Sums over each member's own pieces, where members have unequal numbers of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..laws.family import Family
from ..likelihoods.chunks import ALL, Places
from ..models.location_scale import standard_terms as slots
from ..models.location_scale.one_scale import OneScale
from ..rows import UNKNOWN, Rows


def ranges(starts: Array, lengths: Array) -> Array:
    """So many positions from each start, one range after another."""
    moved = (starts - (lengths.cumsum() - lengths)).repeat(lengths)
    return moved + np.arange(len(moved))


@dataclass(frozen=True)
class Runs:
    """Pieces that are sorted by kind, and within that by member. A run is of one of each."""

    kinds: Array  # those that occur
    lengths: Array  # kinds x members

    @property
    def n_members(self) -> int:
        return self.lengths.shape[1]

    @cached_property
    def starts(self) -> Array:
        return self.lengths.cumsum().reshape(self.lengths.shape) - self.lengths

    @cached_property
    def owner(self) -> Array:
        """Each piece's member."""
        return np.tile(np.arange(self.n_members), len(self.kinds)).repeat(self.lengths.ravel())

    @cached_property
    def _filled(self) -> Array:
        return np.flatnonzero(self.lengths)

    @property
    def places(self) -> Places:
        ends = self.lengths.sum(axis=1).cumsum().tolist()
        spans = zip(self.kinds.tolist(), [0, *ends], ends, strict=False)
        return [(kind, slice(start, end)) for kind, start, end in spans if start < end]

    def spread(self, values: Array) -> Array:
        """From one value for each member, along the last axis, to one for each piece."""
        return values.take(self.owner, axis=-1, mode="wrap")  # That mode checks no bounds.

    def total(self, values: Array, add: np.ufunc = np.add, empty: float = 0.0) -> Array:
        """From one value for each piece, along the last axis, to each member's sum."""
        by_run = np.full((*values.shape[:-1], self.lengths.size), empty)
        by_run[..., self._filled] = add.reduceat(values, self.starts.take(self._filled), axis=-1)
        return add.reduce(by_run.reshape(values.shape[:-1] + self.lengths.shape), axis=-2)

    def take(self, members: Array) -> tuple[Runs, Array]:
        """The runs of some members, which may repeat, and where their pieces are among these."""
        chosen = Runs(self.kinds, self.lengths[:, members])
        return chosen, ranges(self.starts[:, members].ravel(), chosen.lengths.ravel())


@dataclass(frozen=True)
class RunChunk(OneScale):
    """A chunk in which each row of theta has only its own member's pieces.

    So terms have no axis for the values of theta: they are slots x n.
    """

    runs: Runs

    def for_members(self, members: Array) -> RunChunk:
        runs, at = self.runs.take(members)
        y, width, kind, x, unit = (
            each.take(at, axis=-1, mode="wrap")
            for each in (self.y, self.width, self.kind, self.x, self.unit)
        )
        weight = None if self.weight is None else self.weight[at]
        return RunChunk(y, width, kind, runs.places, weight, unit, x, (), runs)

    def standard_terms(self, family: Family, theta: Array, precision: Array) -> Array:
        spread = self.runs.spread
        z = self.y.copy()
        for coef, column in zip(theta.T, self.x, strict=False):
            z -= spread(coef) * column
        precision = spread(precision[:, 0])
        z *= precision
        shape = spread(theta[:, -1]) if family.n_shape else None
        return slots.standard_terms(family.law, z, self.width * precision, self.places, shape)

    def piece_scores(self, family: Family, theta: Array) -> Array:
        """Each piece's weighted gradient, and below that its log-likelihood (k + 1 x n)."""
        precision = self.precision(family, theta)
        standard = self.standard_terms(family, theta, precision)
        value, first, _ = slots.by_predictors(standard, self.runs.spread(precision[:, 0]), ALL)
        by_location, by_scale, *by_shape = first
        rows = by_location * self.x, *[by_scale] * (family.scale is None), *by_shape, value
        return np.vstack(rows) * (1 if self.weight is None else self.weight)

    def total(self, values: Array) -> Array:
        return self.runs.total(values)

    def by_design(self, terms: Array) -> Array:
        return self.runs.total(terms[:, None] * self.x).transpose(0, 2, 1)

    def between_designs(self, term: Array) -> Array:
        size = len(self.x)
        found = np.empty((self.runs.n_members, size, size))
        for at, column in enumerate(self.x):
            sums = self.runs.total(self.x[at:] * (term * column))
            found[:, at, at:] = found[:, at:, at] = sums.T
        return found


def make_run_chunk(rows: Rows, sizes: Array, family: Family) -> RunChunk:
    """Of members that have so many of the rows each, in the rows' own coordinates."""
    y, width, kind, weight, unit = rows.pieces(family.positive)
    unit = np.arange(len(rows))[unit]
    if rows.weights is not None:
        weight = rows.weights[unit] * (1 if weight is None else weight)
        kind[weight == 0] = UNKNOWN
    run = kind.astype(int) * len(sizes) + np.arange(len(sizes)).repeat(sizes)[unit]
    lengths = np.bincount(run, minlength=(UNKNOWN + 1) * len(sizes)).reshape(UNKNOWN + 1, -1)
    kinds = np.flatnonzero(lengths[:UNKNOWN].any(axis=1))
    runs = Runs(kinds, lengths[kinds])
    order = kind.argsort(kind="stable")[: runs.lengths.sum()]
    if rows.window is not None:  # The windows come after all of the intervals.
        order = order[run[order].argsort(kind="stable")]
    unit = unit[order]
    weight = None if weight is None else weight[order]
    x = rows.exog.T.take(unit, axis=1)
    return RunChunk(y[order], width[order], kind[order], runs.places, weight, unit, x, (), runs)
