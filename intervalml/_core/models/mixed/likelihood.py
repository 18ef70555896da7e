"""The marginal likelihood of groups of rows that share normal effects.

A group's likelihood is the integral, over its effects, of the product of its rows' likelihoods.
Write ``U`` and ``H`` for the score and the Hessian given the effects, and take means over the
effects given the group's rows. The group's own score and Hessian are then (Louis, 1982)::

    E[U]    and    E[H] + E[U U'] - E[U] E[U]'

Given the effects, each loading is a linear predictor that moves the location. So ``U`` and ``H``
come from the usual chain rule, and ``E[H]`` is the chain rule of the rows' mean terms.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Derivatives
from ...integrals.rules import TOLERANCE, Integrals, integrate
from ...likelihoods.chunks import ALL, CHUNK, LOCATION, Chunk, make_chunk
from ...likelihoods.data import Data
from ...model import RowLikelihood
from ...parameters import Basis
from ...quantity import LinearPredictor
from ...shards import InMemory, Shards
from ...sums import Terms, chain_rule, evaluate, scores
from .integrands import Groups, Sets, runs
from .loadings import Structure

_TOTAL_ERROR = 1e-5  # The log-likelihood is off by less, even if every group errs the same way.
_NEGLIGIBLE_OUTER = 1e-13  # No derivative would notice a node with a lower probability.
_NEGLIGIBLE_INNER = 1e-18  # The terms of a node with a lower probability may have overflowed.
_LOCATING_STEP = 0.1  # Over this share of the narrowest peak, the inner integrals' errors vanish.
_CORNER_STEP = 1e-4  # This suits differences of the score, which is right to about 1e-9.
_SAMPLED_GROUPS = 150  # The maximum for so many groups is a good start for many more.
_WORTH_SAMPLING = 4  # With fewer times that number, a subsample's fit costs more than it saves.


class Run(NamedTuple):
    """Some groups that are next to one another, with few enough pieces for the cache."""

    groups: slice
    numbers: slice  # Those of their sets.
    chunk: Chunk  # Its linear predictors are those of the model inside.
    owner: Array  # Each piece's set, counted within the run.
    loadings: tuple[LinearPredictor, ...]  # The outer and the inner.


class Batch(NamedTuple):
    """A run at each of some thetas. Sets and groups go through those of each theta in turn."""

    members: slice  # Those of the thetas.
    groups: slice
    numbers: slice
    sets: Sets
    parent: Array  # Each set's group, counted within the batch.
    linear_predictors: Sequence[LinearPredictor]  # Those of the model inside, and the loadings.


class Given(NamedTuple):
    """Some of a batch's groups, each at one value of the outer variable, and their sets."""

    group: Array
    outer: Array
    probability: Array  # That of the value, given the group's rows.
    parent: Array  # Each set's place among these groups.
    number: Array  # Each set's place in the batch.
    sets: Sets
    integrals: Integrals  # Over the sets' inner variables.


class GroupedRows(RowLikelihood):
    """The rows are all in memory. The independent units are the groups."""

    is_linear_in_weights = False  # A weight counts copies of a row within its group.
    shows_corner = False  # The integral over the effects smooths it.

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
        return GroupedRows(self.model, Data(InMemory([few])), self.basis)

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

    def over_outer(self, batch: Batch) -> Groups:
        return Groups.of(
            batch.sets, batch.parent, lambda x: integrate(x, self.tolerance).log, _LOCATING_STEP
        )

    def posterior(self, batch: Batch) -> tuple[Array, Iterator[Given]]:
        """Each group's log-likelihood, and the distribution of its effects given its rows."""
        if not self.structure.has_outer:
            found = integrate(batch.sets, self.tolerance)
            every = batch.parent
            ones = np.ones(len(every))
            return found.log, iter([Given(every, 0 * ones, ones, every, every, batch.sets, found)])
        groups = self.over_outer(batch)
        log, nodes = integrate(groups, self.tolerance)

        def each() -> Iterator[Given]:
            for problem, points, log_parts in nodes:
                probability = np.exp(log_parts - log[problem])
                kept = probability > _NEGLIGIBLE_OUTER
                outer = np.broadcast_to(problem, kept.shape)[kept], points[kept], probability[kept]
                for some, parent, number, sets in groups.at(*outer[:2]):
                    found = integrate(sets, self.tolerance)
                    yield Given._make([*(x[some] for x in outer), parent, number, sets, found])

        return log, each()

    def _sums(self, batch: Batch, weights: Array) -> Derivatives:
        """Each group's log-likelihood and score, and for each theta the weighted Hessian."""
        log, posterior = self.posterior(batch)
        sums = _Sums(batch, len(self.basis.origin))
        member = np.arange(len(log)) // (len(log) // sums.n_members)
        by_group = np.zeros((len(log), sums.size))
        for given in posterior:
            mass = given.probability * weights[given.group]
            own_member = member[given.group]
            by_set = sums.add_inner(given, mass[given.parent], own_member[given.parent])
            # Given the outer variable, a group's sets are independent, and their scores add up.
            given_outer = np.zeros((len(given.group), sums.size))
            np.add.at(given_outer, given.parent, by_set)
            sums.add_squares(given_outer, mass, own_member)
            np.add.at(by_group, given.group, given_outer * given.probability[:, None])
        sums.add_squares(by_group, -weights, member)
        return log, by_group, sums.hessian()

    @cached_property
    def _group_weights(self) -> Array:
        """A row for each replicate, or one row for all."""
        given = self.rows.group_weights
        weights = np.ones((1 if given is None else len(given), self.n_groups))
        if given is not None:
            weights[:, self.row_group] = given
        return weights

    def unpenalised(self, theta: Array, members: Array | None = None) -> Derivatives:
        members = np.arange(len(theta)) if members is None else members
        if not self.model.has_corners:
            return self._by_quadrature(theta, members)
        # All of a corner's curvature is at one point, which no quadrature sees.
        size, k = theta.shape
        steps = _CORNER_STEP * np.exp(self.steps.log_fixed)
        points = theta[:, None] + np.vstack([np.zeros(k), np.diag(steps), -np.diag(steps)])
        value, gradient, _ = self._by_quadrature(points.reshape(-1, k), members.repeat(2 * k + 1))
        here, up, down = np.split(gradient.reshape(size, -1, k), [1, k + 1], axis=1)
        hessian = (up - down) / (2 * steps[:, None])
        return value[:: 2 * k + 1], here[:, 0], (hessian + hessian.transpose(0, 2, 1)) / 2

    def _by_quadrature(self, theta: Array, members: Array) -> Derivatives:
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


class _Sums:
    """The running sums of Louis' formula, for each of a batch's thetas."""

    def __init__(self, batch: Batch, size: int) -> None:
        self.size = size  # That of theta.
        self.n_members = batch.members.stop - batch.members.start
        self.n_pieces = len(batch.sets.owner)
        *others, outer, inner = batch.linear_predictors
        self.has_outer = bool(outer.design.any())
        self.linear_predictors = [*others, inner, *[outer] * self.has_outer]
        self.squares = np.zeros((self.n_members, size, size))
        self.mean_terms: Terms | None = None  # These are by piece.

    def add_inner(self, given: Given, mass: Array, member: Array) -> Array:
        """Add each set's ``E[H] + Cov[U]`` over its inner variable, and give its ``E[U]``.

        ``mass`` and ``member`` are each set's weight, and the number of its theta.
        """
        mean_scores = np.zeros((len(given.sets), self.size))
        for at, points, log_parts in given.integrals.nodes:
            sets = given.sets.take(at)
            designs = [_of_sources(each, sets.source) for each in self.linear_predictors]
            for some in sets.batches(len(points)):
                probability = np.exp(log_parts[some] - given.integrals.log[at])
                inner = points[some].take(sets.owner, axis=1)
                terms = _with_loading(sets.terms(points[some], ALL), inner)
                if self.has_outer:
                    terms = _with_loading(terms, given.outer[given.parent][at][sets.owner])
                terms = terms.zeroed((probability < _NEGLIGIBLE_INNER).take(sets.owner, axis=1))
                weight = probability * mass[at]
                mean = partial(self._by_source, sets, weight.take(sets.owner, axis=1) * sets.weight)
                means = terms.map(mean)
                total = self.mean_terms
                self.mean_terms = means if total is None else total.map(np.add, means)
                score = scores(terms, designs, self.size, sets.totals)
                np.add.at(mean_scores, at, (score * probability).sum(axis=1).T)
                members = np.tile(member[at], len(weight))
                self.add_squares(score.reshape(self.size, -1).T, weight.ravel(), members)
        self.add_squares(mean_scores, -mass, member)
        return mean_scores

    def _by_source(self, sets: Sets, weight: Array, term: Array) -> Array:
        """A term's weighted sum over the nodes, for each of the batch's pieces at each theta."""
        sums = np.bincount(sets.source, np.einsum("mn,mn->n", weight, term), self.n_pieces)
        return sums.reshape(self.n_members, -1)

    def add_squares(self, rows: Array, weight: Array, member: Array) -> None:
        """Add the weighted outer product of each row with itself, for the theta that it is of."""
        weighted = rows.T * weight
        if self.n_members == 1:
            self.squares += weighted @ rows
            return
        sums = [[np.bincount(member, x * y, self.n_members) for y in rows.T] for x in weighted]
        self.squares += np.transpose(sums, (2, 0, 1))

    def hessian(self) -> Array:
        if self.mean_terms is None:  # Every integral has failed.
            return self.squares * np.nan
        return self.squares + chain_rule(self.mean_terms, self.linear_predictors, self.size)[1]


def _with_loading(terms: Terms, variable: Array) -> Terms:
    """With one more linear predictor, which times a variable is added to the location."""
    and_others = [variable * row[LOCATION] for row in terms.second]
    twice = variable * and_others[LOCATION]
    return terms.extended(variable * terms.first[LOCATION], [*and_others, twice])


def _of_sources(predictor: LinearPredictor, source: Array) -> LinearPredictor:
    """The design of some of a batch's pieces. It may be one for each theta, or be repeated."""
    design = np.concatenate(predictor.design) if predictor.design.ndim == 3 else predictor.design
    return predictor._replace(design=design.T.take(source % max(len(design), 1), axis=1).T)
