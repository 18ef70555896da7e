"""The marginal likelihood of groups of rows that share normal effects.

A group's likelihood is the integral, over its effects, of the product of its rows' likelihoods.
`louis` has its derivatives, which are means over the effects given the group's rows.

The value is always from a rule that measures its error. With two effects that takes some 500 points
for each row, so two things spare it. A search begins on a rough likelihood, by a few Gauss-Hermite
points. And a group's derivatives are by Gauss-Hermite too, if that gives the group's true value.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Derivatives, runs
from ...integrals.locating import Integrals, peaks
from ...integrals.rules import (
    TOLERANCE,
    allowed_error,
    gauss_hermite,
    hermite_nodes,
    integrate,
    log_sum,
)
from ...likelihoods.chunks import CHUNK, Chunk, make_chunk
from ...likelihoods.data import Data
from ...model import ROUGH_ERROR, RowLikelihood
from ...parameters import Basis
from ...quantity import LinearPredictor
from ...shards import InMemory, Shards
from ...sums import evaluate
from . import louis
from .integrands import Groups, Sets, log_normal
from .loadings import Structure
from .louis import Batch, Given

_TOTAL_ERROR = 1e-5  # The log-likelihood is off by less, even if every group errs the same way.
_ROUNDING = 1e-14  # This is the relative error of a group's log-likelihood.
_NEGLIGIBLE_OUTER = 1e-13  # No derivative would notice a node with a lower probability.
_LOCATING_STEP = 0.1  # Over this share of the narrowest peak, the inner integrals' errors vanish.
_LAPLACE_STEP = 0.5  # Over this share, so do the errors of the heights of the inner peaks.
_AT_PEAK = 0.03  # Within this share of its width from a peak, its height is right to 5e-4.
_ORDER = 16  # So many Gauss-Hermite points are right for most groups that have no cliff.
_ROUGH_ORDERS = 5, 15  # With one effect, the second would take as long as the true likelihood.
_WORTH_ROUGHING = 50_000  # With less work than this, an evaluation's time is mostly overhead.
_SAMPLED_GROUPS = 150  # The maximum for so many groups is a good start for many more.
_WORTH_SAMPLING = 4  # With fewer times that number, a subsample's fit costs more than it saves.


class Run(NamedTuple):
    """Some groups that are next to one another, with few enough pieces for the cache."""

    groups: slice
    numbers: slice  # Those of their sets.
    chunk: Chunk  # Its linear predictors are those of the model inside.
    owner: Array  # Each piece's set, counted within the run.
    loadings: tuple[LinearPredictor, ...]  # The outer and the inner.


class GroupedRows(RowLikelihood):
    """The rows are all in memory. The independent units are the groups."""

    is_linear_in_weights = False  # A weight counts copies of a row within its group.
    shows_corner = False  # The integral over the effects smooths it.
    order = 0  # If it is not 0, this is a rough likelihood, by so many Gauss-Hermite points.

    def __init__(self, model: Any, data: Data, basis: Basis | None = None) -> None:
        super().__init__(model, data, basis)
        assert isinstance(data.shards, InMemory)
        (self.rows,) = data.shards.parts
        self.structure: Structure = model.structure
        self.n_rows = self.rows.work
        # A set's number rises with its group's.
        self.row_set = np.unique(self.rows.groups[:, -1], return_inverse=True)[1]
        self.row_group = np.unique(self.rows.groups[:, 0], return_inverse=True)[1]
        self.set_group = np.zeros(self.row_set.max() + 1, int)
        self.set_group[self.row_set] = self.row_group
        self.n_groups = int(self.set_group[-1]) + 1
        self.tolerance = min(TOLERANCE, _TOTAL_ERROR / len(self.set_group))
        self.noise = 2 * self.tolerance * len(self.set_group)
        # An outer variable is tried at three points at once.
        self._most_pieces = CHUNK // (3 if self.structure.has_outer else 1)

    def subsample(self) -> RowLikelihood | None:
        stride = self.n_groups // _SAMPLED_GROUPS
        if stride < _WORTH_SAMPLING:
            return None
        few = self.rows.take(self.row_group % (stride | 1) == 0)
        penalties = self.basis.penalties and self.basis.penalties.times(1 / (stride | 1))
        return self.of_other(Data(InMemory([few]), penalties))

    @cached_property
    def _runs(self) -> list[Run]:
        sizes = np.bincount(self.row_group)
        ends = np.r_[0, sizes.cumsum()]
        by_group = self.row_group.argsort(kind="stable")
        found = []
        for groups in runs(sizes, self._most_pieces):
            at = np.sort(by_group[ends[groups.start] : ends[groups.stop]])
            rows = self.rows.take(at)
            with np.errstate(all="ignore"):
                chunk = make_chunk(rows, self.model, self.basis)
            numbers = slice(*self.set_group.searchsorted([groups.start, groups.stop]).tolist())
            slope = None if rows.slope is None else rows.slope[chunk.unit]
            loadings = self.structure.linear_predictors(self.basis, len(chunk.unit), slope)
            owner = self.row_set[at][chunk.unit] - numbers.start
            found.append(Run(groups, numbers, chunk, owner, loadings))
        return found

    @cached_property
    def chunks(self) -> Shards:
        return InMemory([[run.chunk for run in self._runs]])

    def batches(self, theta: Array, members: Array | None = None) -> Iterator[Batch]:
        step = max(1, self._most_pieces // self.rows.lower.shape[-1])
        for start in range(0, len(theta), step):
            some = slice(start, min(start + step, len(theta)))
            copies = np.arange(some.stop - some.start)[:, None]
            for groups, numbers, chunk, owner, loadings in self._runs:
                chunk = chunk if members is None else chunk.for_members(members[some])
                linear_predictors = (*chunk.linear_predictors, *loadings)
                *eta, outer, inner = evaluate(linear_predictors, theta[some])
                n_sets = numbers.stop - numbers.start
                weight = 1.0 if chunk.weight is None else chunk.weight
                table = chunk.y, chunk.width, weight, inner, outer, *eta
                owners = owner + n_sets * copies
                sets = Sets.of(self.model, len(copies) * n_sets, owners, chunk.kind, *table)
                n_groups = groups.stop - groups.start
                parent = (self.set_group[numbers] - groups.start + n_groups * copies).ravel()
                yield Batch(some, groups, numbers, sets, parent, linear_predictors)

    def rougher(self) -> list[RowLikelihood]:
        if self.model.has_corners or self.has_corners or self.n_rows < _WORTH_ROUGHING:
            return []
        orders = _ROUGH_ORDERS[: 1 + self.structure.has_outer]
        return [self.changed(order=x, noise=ROUGH_ERROR * len(self.set_group)) for x in orders]

    def over_outer(self, batch: Batch) -> Groups:
        exact = Groups.of(
            batch.sets, batch.parent, lambda x: integrate(x, self.tolerance).log, _LOCATING_STEP
        )
        is_guided = exact.log_concave and not batch.sets.may_have_cliffs
        return replace(exact, guide=_by_laplace(batch)) if is_guided else exact

    def posterior(self, batch: Batch) -> tuple[Array, Iterable[Given]]:
        """Each group's log-likelihood, and the distribution of its effects given its rows."""
        if not self.structure.has_outer:
            return _of_one_effect(batch, integrate(batch.sets, self.tolerance))
        groups = self.over_outer(batch)
        found = integrate(groups, self.tolerance)
        return found.log, self._each_given(groups, found)

    def _each_given(self, groups: Groups, found: Integrals) -> Iterator[Given]:
        for problem, points, log_parts in found.nodes:
            probability = np.exp(log_parts - found.log[problem])
            kept = probability > _NEGLIGIBLE_OUTER
            outer = np.broadcast_to(problem, kept.shape)[kept], points[kept], probability[kept]
            for some, parent, number, sets in groups.at(*outer[:2]):
                inner = integrate(sets, self.tolerance)
                yield Given._make([*(x[some] for x in outer), parent, number, sets, inner])

    def _confirmed_posterior(self, batch: Batch) -> tuple[Array, Iterable[Given]]:
        """As `posterior` for two effects, but by Gauss-Hermite wherever that is right."""
        groups = self.over_outer(batch)
        log, nodes = integrate(groups, self.tolerance)
        estimate, givens = _by_hermite(batch, _ORDER)
        finest = np.fmin(groups.finest, np.minimum.reduceat(batch.sets.finest, groups.first))
        allowed = allowed_error(finest, self.tolerance) + _ROUNDING * np.abs(log)
        is_right = np.abs(estimate - log) < allowed
        rest = Integrals(log, [each.take(~is_right[each.problem]) for each in nodes])
        confirmed = (each.within(is_right) for each in givens)
        return log, chain(confirmed, self._each_given(groups, rest))

    def _sums(self, batch: Batch, weights: Array) -> Derivatives:
        """Each group's log-likelihood and score, and for each theta the weighted Hessian."""
        if not self.structure.has_outer:
            sets = batch.sets
            found = (
                gauss_hermite(sets, self.order) if self.order else integrate(sets, self.tolerance)
            )
            log, posterior = _of_one_effect(batch, found)
        elif self.order:
            log, posterior = _by_hermite(batch, self.order)
        elif batch.sets.may_have_cliffs:
            log, posterior = self.posterior(batch)
        else:
            log, posterior = self._confirmed_posterior(batch)
        return log, *louis.derivatives(batch, posterior, weights, len(self.basis.origin))

    @cached_property
    def _group_weights(self) -> Array:
        """A row for each replicate, or one row for all."""
        given = self.rows.group_weights
        weights = np.ones((1 if given is None else len(given), self.n_groups))
        if given is not None:
            weights[:, self.row_group] = given
        return weights

    def of_rows(self, theta: Array, members: Array | None = None) -> Derivatives:
        members = np.arange(len(theta)) if members is None else members
        value = np.zeros(len(theta))
        gradient = np.zeros(theta.shape)
        hessian = np.zeros((*theta.shape, theta.shape[1]))
        replicate = members * (len(self._group_weights) > 1)
        with np.errstate(all="ignore"):
            for batch in self.batches(theta, members):
                some = batch.members
                weights = self._group_weights[replicate[some], batch.groups]
                log, by_group, own = self._sums(batch, weights.ravel())
                value[some] += (log.reshape(weights.shape) * weights).sum(axis=1)
                gradient[some] += (weights[:, None] @ by_group.reshape(*weights.shape, -1))[:, 0]
                hessian[some] += own
        return value, gradient, hessian

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        """Each observation has an equal share of its group's."""
        batches = self.batches(theta[None])
        sums = [self._sums(x, np.ones(x.groups.stop - x.groups.start))[:2] for x in batches]
        log, by_group = (np.concatenate(each)[self.row_group] for each in zip(*sums, strict=True))
        size = np.bincount(self.row_group, self.rows.weights_or_ones)[self.row_group]
        return log / size, by_group / size[:, None]


def _of_one_effect(batch: Batch, found: Integrals) -> tuple[Array, Iterable[Given]]:
    every = batch.parent
    ones = np.ones(len(every))
    return found.log, [Given(every, 0 * ones, ones, every, every, batch.sets, found)]


def _by_hermite(batch: Batch, order: int) -> tuple[Array, Iterable[Given]]:
    """As `GroupedRows.posterior` for two effects, by so many Gauss-Hermite points for each."""
    groups = _by_laplace(batch)
    points, log_weights = hermite_nodes(groups, order)
    group, outer = np.tile(np.arange(len(groups)), order), points.ravel()
    log_parts = log_weights.ravel() + log_normal(outer)
    parts = []
    for some, parent, number, sets in groups.at(group, outer):
        inner = gauss_hermite(sets, order)
        log_parts[some] += np.bincount(parent, inner.log)
        parts.append((some, (parent, number, sets, inner)))
    log = log_sum(log_parts.reshape(points.shape))
    probability = np.exp(log_parts - log[group])
    return log, [Given(group[at], outer[at], probability[at], *rest) for at, rest in parts]


def _by_laplace(batch: Batch) -> Groups:
    """With Laplace's approximation to each inner integral, which is right but for a constant."""

    def remove(sets: Sets) -> Array:
        mode = peaks(sets, _AT_PEAK)
        return mode.height - np.log(-mode.curvature) / 2

    return Groups.of(batch.sets, batch.parent, remove, _LAPLACE_STEP)
