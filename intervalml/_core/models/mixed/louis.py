"""A group's score and Hessian, from those of its rows given its effects.

Write ``U`` and ``H`` for the score and the Hessian given the effects, and take means over the
effects given the group's rows. The group's own score and Hessian are then (Louis, 1982)::

    E[U]    and    E[H] + E[U U'] - E[U] E[U]'

Given the effects, each loading is a linear predictor that moves the location. So ``U`` and ``H``
come from the usual chain rule, and ``E[H]`` is the chain rule of the rows' mean terms.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...._progress import tick
from ...arrays import Array, runs
from ...integrals.locating import Integrals
from ...likelihoods.chunks import ALL, CHUNK, LOCATION, LOG_SCALE
from ...quantity import LinearPredictor
from ...rows import EXACT
from ...sums import Terms, chain_rule
from .integrands import Sets

_NEGLIGIBLE = 1e-18  # The terms of a node with a lower probability may have overflowed.
_BESIDE = 1e-9  # So many scales from a corner, a row's slopes are those of that side.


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

    def within(self, is_chosen: Array) -> Given:
        """With no nodes and no probability, except in some of the batch's groups."""
        own = is_chosen[self.group]
        nodes = [each.take(own[self.parent[each.problem]]) for each in self.integrals.nodes]
        integrals = self.integrals._replace(nodes=[each for each in nodes if len(each.problem)])
        return self._replace(probability=np.where(own, self.probability, 0), integrals=integrals)


def derivatives(
    batch: Batch, posterior: Iterable[Given], weights: Array, size: int
) -> tuple[Array, Array]:
    """Each group's score, and for each theta the Hessian of the groups' weighted sum."""
    sums = _Sums(batch, size)
    member = np.arange(len(weights)) // (len(weights) // sums.n_members)
    by_group = np.zeros((len(weights), size))
    for given in posterior:
        tick()
        mass = given.probability * weights[given.group]
        own_member = member[given.group]
        by_set = sums.add_inner(given, mass[given.parent], own_member[given.parent])
        if given.sets.model.has_corners:
            sums.add_corners(given, mass[given.parent])
        # Given the outer variable, a group's sets are independent, and their scores add up.
        given_outer = _sums_by(given.parent, by_set, len(given.group))
        sums.add_squares(given_outer, mass, own_member)
        by_group += _sums_by(given.group, given_outer * given.probability[:, None], len(weights))
    sums.add_squares(by_group, -weights, member)
    return by_group, sums.hessian()


def _sums_by(owner: Array, rows: Array, size: int) -> Array:
    return np.array([np.bincount(owner, column, size) for column in rows.T]).T


class _Sums:
    """The running sums of Louis' formula, for each of a batch's thetas."""

    def __init__(self, batch: Batch, size: int) -> None:
        self.size = size  # That of theta.
        self.n_members = batch.members.stop - batch.members.start
        self.n_pieces = len(batch.sets.owner)
        *others, outer, inner = batch.linear_predictors
        self.n_own = len(others)  # Those of the model inside.
        self.linear_predictors = [*others, inner, *[outer] * bool(outer.design.any())]
        self.squares = np.zeros((self.n_members, size, size))
        count = len(self.linear_predictors)
        self.mean_second = np.zeros((count, count, self.n_pieces))  # Its lower triangle is used.
        self.is_empty = True

    def add_inner(self, given: Given, mass: Array, member: Array) -> Array:
        """Add each set's ``E[H] + Cov[U]`` over its inner variable, and give its ``E[U]``.

        ``mass`` and ``member`` are each set's weight, and the number of its theta.
        """
        mean_scores = np.zeros((len(given.sets), self.size))
        for at, points, log_parts in given.integrals.nodes:
            is_whole = np.array_equal(at, np.arange(len(given.sets)))
            sets = given.sets if is_whole else given.sets.take(at)
            outer = given.outer[given.parent[at]]
            designs = [_of_sources(each, sets.source) for each in self.linear_predictors]
            probability = np.exp(log_parts - given.integrals.log[at])
            score = np.zeros((self.size, *points.shape))
            moments = np.zeros((self.n_own + 1, self.n_own + 1, len(sets.owner)))
            for some in sets.batches(len(points)):
                chance = probability[some].take(sets.owner, axis=1)
                terms = sets.terms(points[some], ALL).zeroed(chance < _NEGLIGIBLE)
                _add_moments(moments, terms.second, chance, points[some].take(sets.owner, axis=1))
                _add_scores(score[:, some], terms, designs, sets, [points[some], outer])
            self._add_second(
                moments * (mass[at][sets.owner] * sets.weight), outer[sets.owner], sets
            )
            mean_scores += _sums_by(at, (score * probability).sum(axis=1).T, len(mean_scores))
            weight, members = (probability * mass[at]).ravel(), np.tile(member[at], len(points))
            self.add_squares(score.reshape(self.size, -1).T, weight, members)
        self.add_squares(mean_scores, -mass, member)
        return mean_scores

    def add_corners(self, given: Given, mass: Array) -> None:
        """All of a corner's curvature is at one point, which no quadrature sees.

        There an exact row's slopes jump, by J. The point adds ``J J' / J[location]`` to ``E[H]``,
        times the density of the row's location there, given the rows.
        """
        sets = given.sets
        place = sets.corner_places()[0]
        lowest, highest = np.full((2, len(sets)), [[np.inf], [-np.inf]])
        for at, points, _ in given.integrals.nodes:
            np.minimum.at(lowest, at, points.min(axis=0))
            np.maximum.at(highest, at, points.max(axis=0))
        is_within = (place > lowest[sets.owner]) & (place < highest[sets.owner])
        pieces = np.flatnonzero(is_within & (sets.kind == EXACT))
        for some in (pieces[run] for run in runs(sets.sizes[sets.owner[pieces]], 2 * CHUNK)):
            owner, inner = sets.owner[some], place[some]
            alone = sets.alone(some)
            density = np.exp(sets.take(owner).log(inner[None]) - given.integrals.log[owner])
            step = _BESIDE * np.exp(alone.eta[LOG_SCALE]) / alone.inner
            first = alone.terms(inner + np.array([-step, step]), ALL).first
            jumps = [each[1:] - each[:1] for each in first]
            second = [
                [x * y / jumps[LOCATION] for y in jumps[: j + 1]] for j, x in enumerate(jumps)
            ]
            moments = np.zeros((self.n_own + 1, self.n_own + 1, len(some)))
            _add_moments(moments, second, density / np.abs(alone.inner), inner[None])
            self._add_second(moments * (mass[owner] * alone.weight), 0 * inner, alone)

    def _add_second(self, moments: Array, outer: Array, sets: Sets) -> None:
        """Add some pieces' mean second derivatives. The outer variable is a constant of each."""
        self.is_empty = False
        rows = [list(row[: j + 1]) for j, row in enumerate(moments)]
        if len(self.linear_predictors) > len(rows):
            and_others = [outer * row[LOCATION] for row in rows]
            rows.append([*and_others, outer * and_others[LOCATION]])
        for totals, row in zip(self.mean_second, rows, strict=True):
            for total, each in zip(totals, row, strict=False):
                total += np.bincount(sets.source, each, self.n_pieces)

    def add_squares(self, rows: Array, weight: Array, member: Array) -> None:
        """Add the weighted outer product of each row with itself, for the theta that it is of."""
        weighted = rows.T * weight
        if self.n_members == 1:
            self.squares += weighted @ rows
            return
        sums = [[np.bincount(member, x * y, self.n_members) for y in rows.T] for x in weighted]
        self.squares += np.transpose(sums, (2, 0, 1))

    def hessian(self) -> Array:
        if self.is_empty:  # Every integral has failed.
            return self.squares * np.nan
        second = self.mean_second.reshape(*self.mean_second.shape[:2], self.n_members, -1)
        none = np.zeros(second.shape[2:])
        terms = Terms(none, [none] * len(second), [list(row) for row in second])
        return self.squares + chain_rule(terms, self.linear_predictors, self.size)[1]


def _add_moments(
    moments: Array, second: Sequence[Sequence[Array]], chance: Array, inner: Array
) -> None:
    """Add the weighted sums over some nodes (m x n) of the pieces' second derivatives.

    The last predictor is the inner loading, which times its variable is added to the location.
    """
    times_inner = chance * inner
    for j, row in enumerate(second):
        for h, each in enumerate(row):
            moments[j, h] += np.einsum("mn,mn->n", chance, each)
        moments[-1, j] += np.einsum("mn,mn->n", times_inner, row[LOCATION])
    moments[-1, -1] += np.einsum("mn,mn,mn->n", times_inner, inner, second[LOCATION][LOCATION])


def _add_scores(
    score: Array,
    terms: Terms,
    designs: list[tuple[slice, Array, Array]],
    sets: Sets,
    variables: list[Array],
) -> None:
    """Add each set's score (k x m x P) at some nodes, where the loadings' variables have values."""
    firsts = [*terms.first, *[terms.first[LOCATION]] * len(variables)]
    factors = [*[1.0] * len(terms.first), *variables]
    totals: dict[int, Array] = {}  # Many columns are constants, and share a sum.
    for first, factor, (span, design, is_constant) in zip(firsts, factors, designs, strict=False):
        for own, column, constant in zip(score[span], design.T, is_constant, strict=True):
            if not constant:
                own += sets.totals(first * column) * factor
            elif column[:1].any():
                if id(first) not in totals:
                    totals[id(first)] = sets.totals(first)
                own += totals[id(first)] * (factor * column[0])


def _of_sources(predictor: LinearPredictor, source: Array) -> tuple[slice, Array, Array]:
    """The span and design of some of a batch's pieces, and whether each column is a constant.

    The design may be one for each theta, or be repeated.
    """
    design = np.concatenate(predictor.design) if predictor.design.ndim == 3 else predictor.design
    columns = np.asarray(design).T
    is_constant = (columns == columns[:, :1]).all(axis=1)
    return predictor.span, columns.take(source % max(len(design), 1), axis=1).T, is_constant
