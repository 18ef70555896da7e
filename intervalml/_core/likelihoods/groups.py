"""The marginal likelihood of groups of rows that share normal effects.

Its score is the posterior mean of the score given the effects. Its Hessian is the posterior mean of
that Hessian, plus the posterior covariance of that score (Louis, 1982).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Derivatives
from ..integrals.rules import TOLERANCE, Integrals, integrate
from ..laws.family import Family
from ..shards import InMemory, Shards
from . import posterior_sums
from .basis import Basis
from .blocks import BLOCK, make_block
from .independent import IndependentRows
from .integrands import Groups, Sets, runs
from .loadings import Structure
from .posterior_sums import BY_INNER, LOCATION, LOG_SCALE, OF_SHAPE, by_member
from .protocol import RowLikelihood
from .steps import Steps

_TOTAL_ERROR = 1e-5  # of the log-likelihood, even if every group errs the same way
_NEGLIGIBLE = 1e-13  # a posterior probability that no derivative would notice
_LOCATING_STEP = 0.1  # of the narrowest peak, so that the inner integrals' errors do not show
_CORNER_STEP = 1e-4  # for differences of the score, which is right to about 1e-9
_LONGEST = 0.9  # step in a log scale or a shape, as for independent rows


class Batch(NamedTuple):
    """Some groups, at each of some thetas. Sets and groups run through those of each in turn."""

    members: slice  # of the thetas
    groups: slice
    numbers: slice  # of the sets
    sets: Sets
    parent: Array  # each set's group, counted within the batch
    piece: Array  # for each source of the sets: which of the likelihood's pieces it is
    precision: Array  # likewise


class Given(NamedTuple):
    """Some of a batch's groups, each at one value of the outer effect, and their sets."""

    group: Array
    effect: Array
    chance: Array  # of that effect, given the group's rows
    parent: Array  # for each set, its place among these
    number: Array  # and its place in the batch
    sets: Sets
    integrals: Integrals  # over the sets' inner effects


class GroupedRows(RowLikelihood):
    """Of rows that are all in memory, or of each replicate of them."""

    def __init__(
        self, parts: Shards, family: Family, structure: Structure, basis: Basis | None = None
    ) -> None:
        assert isinstance(parts, InMemory)
        (self.rows,), self.parts = parts.parts, parts
        self.family, self.structure, rows = family, structure, self.rows
        self.independent = IndependentRows(parts, family, basis and structure.without(basis))
        plain = self.independent.basis
        unit = max(plain.spread, 0 if family.n_shape else family.scale or 0) or 1.0
        self.basis = basis or structure.extend(plain, unit, rows.slope)
        self.loadings = span = structure.span(self.basis)
        self.n_rows = rows.work
        at = np.arange(span.stop)
        unit = self.basis.matrix[span, span][0, 0]
        longest = np.where((at < plain.n_coef) | (at >= span.start), np.inf, _LONGEST)
        self.steps = replace(
            Steps.plain(span.stop), log_fixed=(at < plain.n_coef) * np.log(unit), longest=longest
        )
        # A set's number rises with its group's, and its rows are put side by side.
        assert rows.groups is not None
        self.row_set = np.unique(rows.groups[:, -1], return_inverse=True)[1]
        self.set_group = np.zeros(self.row_set.max() + 1, int)
        self.set_group[self.row_set] = np.unique(rows.groups[:, 0], return_inverse=True)[1]
        self.n_groups = int(self.set_group[-1]) + 1
        self.tolerance = min(TOLERANCE, _TOTAL_ERROR / len(self.set_group))
        self.noise = 2 * self.tolerance * len(self.set_group)

    @cached_property
    def _pieces(self) -> _Pieces:
        with np.errstate(all="ignore"):
            block = make_block(self.rows, self.family, self.basis)
        order = self.row_set[block.unit].argsort(kind="stable")
        unit, span = block.unit[order], self.loadings
        outer, inner = self.structure.designs(self.basis, len(self.rows), self.rows.slope)
        design, role = np.ones((len(unit), span.stop)), np.full(span.stop, OF_SHAPE)
        design[:, self.basis.coef], design[:, span] = block.x.T[order], (outer + inner)[unit]
        if block.w is not None:
            design[:, self.basis.scale] = block.w.T[order]
        role[self.basis.coef], role[self.basis.scale], role[span] = LOCATION, LOG_SCALE, LOCATION
        role[span.start + self.structure.inner] = BY_INNER
        is_outer = (role == LOCATION) & (np.arange(span.stop) >= span.start)
        weight = np.ones(len(unit)) if block.weight is None else block.weight[order]
        y, width, kind = (np.atleast_2d(x[..., order]) for x in (block.y, block.width, block.kind))
        return _Pieces(y, width, kind, weight, self.row_set[unit], design, role, is_outer)

    def batches(self, theta: Array, members: Array | None = None) -> Iterator[Batch]:
        pieces = self._pieces
        sizes = np.bincount(self.set_group[pieces.owner], minlength=self.n_groups)
        most = BLOCK // 3**self.structure.inner  # an outer effect is tried at three points at once
        step, ends = max(1, most // max(len(pieces.owner), 1)), np.r_[0, sizes.cumsum()]
        for start in range(0, len(theta), step):
            some = slice(start, min(start + step, len(theta)))
            replicate = np.zeros(len(theta), int) if len(pieces.y) == 1 else members
            for groups in runs(sizes, most):
                at = np.arange(ends[groups.start], ends[groups.stop])
                yield self._batch(theta[some], np.asarray(replicate)[some, None], at, some, groups)

    def _batch(
        self, theta: Array, replicate: Array, at: Array, some: slice, groups: slice
    ) -> Batch:
        pieces, family, copies = self._pieces, self.family, np.arange(len(theta))[:, None]
        design, role = pieces.design[at].T, pieces.role
        chosen = (role == LOCATION) & ~pieces.is_outer, role == LOG_SCALE, role == OF_SHAPE
        location, log_scale, shape, inner, outer = (
            (theta[:, each] @ design[each]).ravel()
            for each in (*chosen, role == BY_INNER, pieces.is_outer)
        )
        precision = np.exp(-log_scale) / (family.scale or 1.0)
        numbers = slice(*self.set_group.searchsorted([groups.start, groups.stop]).tolist())
        n_sets, n_groups = numbers.stop - numbers.start, groups.stop - groups.start
        y, width, kind = (x[replicate, at].ravel() for x in (pieces.y, pieces.width, pieces.kind))
        sets = Sets(
            family.law,
            len(theta) * n_sets,
            owner=(pieces.owner[at] - numbers.start + n_sets * copies).ravel(),
            z=(y - location) * precision,
            width=width * precision,
            kind=kind,
            weight=np.tile(pieces.weight[at], len(theta)),
            shape=shape,
            inner=inner * precision,
            outer=outer * precision,
            source=np.arange(len(y)),
        )
        parent = (self.set_group[numbers] - groups.start + n_groups * copies).ravel()
        return Batch(
            some, groups, numbers, sets.sorted(), parent, np.tile(at, len(theta)), precision
        )

    def over_outer(self, batch: Batch) -> Groups:
        return Groups.of(
            batch.sets, batch.parent, lambda x: integrate(x, self.tolerance).log, _LOCATING_STEP
        )

    def posterior(self, batch: Batch) -> tuple[Array, Iterator[Given]]:
        """Each group's log-likelihood, and the distribution of its effects given its rows."""
        if not self.structure.inner:
            found, every = integrate(batch.sets, self.tolerance), batch.parent
            ones = np.ones(len(every))
            return found.log, iter([Given(every, 0 * ones, ones, every, every, batch.sets, found)])
        groups = self.over_outer(batch)
        log, nodes = integrate(groups, self.tolerance)

        def each() -> Iterator[Given]:
            for problem, points, log_parts in nodes:
                chance = np.exp(log_parts - log[problem])
                kept = chance > _NEGLIGIBLE
                outer = np.broadcast_to(problem, kept.shape)[kept], points[kept], chance[kept]
                for some, parent, number, sets in groups.at(*outer[:2]):
                    found = integrate(sets, self.tolerance)
                    yield Given(
                        outer[0][some], outer[1][some], outer[2][some], parent, number, sets, found
                    )

        return log, each()

    def _sums(self, batch: Batch, weights: Array) -> Derivatives:
        """Each group's log-likelihood and score, and for each theta the weighted Hessian."""
        pieces, size = self._pieces, batch.members.stop - batch.members.start
        log, given = self.posterior(batch)
        member, k = np.arange(len(log)) // (len(log) // size), len(pieces.role)
        scores, hessian = np.zeros((len(log), k)), np.zeros((size, k, k))
        in_scales = (pieces.role == LOCATION) | (pieces.role == BY_INNER)
        for group, effect, chance, parent, _, sets, integrals in given:
            design = np.empty((len(sets.z), k))
            design[:] = pieces.design[batch.piece[sets.source]]
            design[:, in_scales] *= batch.precision[sets.source, None]
            design[:, pieces.is_outer] *= effect[parent][sets.owner, None]
            weight = chance * weights[group]
            by_set, within = posterior_sums.over_inner(
                sets, integrals, design, pieces.role, weight[parent], member[group][parent], size
            )
            by_group = np.zeros((len(group), k))
            np.add.at(by_group, parent, by_set)
            np.add.at(scores, group, by_group * chance[:, None])
            hessian += within + by_member(member[group], size, by_group * weight[:, None], by_group)
        return log, scores, hessian - by_member(member, size, scores * weights[:, None], scores)

    @cached_property
    def _group_weights(self) -> Array:
        """For each replicate, or one row for all."""
        given = self.rows.group_weights
        weights = np.ones((1 if given is None else len(given), self.n_groups))
        if given is not None:
            weights[:, self.set_group[self.row_set]] = given
        return weights

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        members = np.arange(len(theta)) if members is None else members
        if not self.family.law.has_corners:
            return self._derivatives(theta, members)
        # All of a corner's curvature is at one point, which no quadrature sees.
        (size, k), steps = theta.shape, _CORNER_STEP * np.exp(self.steps.log_fixed)
        points = theta[:, None] + np.vstack([np.zeros(k), np.diag(steps), -np.diag(steps)])
        value, gradient, _ = self._derivatives(points.reshape(-1, k), members.repeat(2 * k + 1))
        here, up, down = np.split(gradient.reshape(size, -1, k), [1, k + 1], axis=1)
        hessian = (up - down) / (2 * steps[:, None])
        return value[:: 2 * k + 1], here[:, 0], (hessian + hessian.transpose(0, 2, 1)) / 2

    def _derivatives(self, theta: Array, members: Array) -> Derivatives:
        value, gradient = np.zeros(len(theta)), np.zeros(theta.shape)
        hessian, all_weights = np.zeros((*theta.shape, theta.shape[1])), self._group_weights
        with np.errstate(all="ignore"):
            for batch in self.batches(theta, members):
                some = batch.members
                weights = all_weights[members[some] * (len(all_weights) > 1), batch.groups]
                log, scores, own = self._sums(batch, weights.ravel())
                value[some] += (log.reshape(weights.shape) * weights).sum(axis=1)
                gradient[some] += (weights[:, None] @ scores.reshape(*weights.shape, -1))[:, 0]
                hessian[some] += own
        return value, gradient, hessian

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        """The groups are the independent units. Each observation has an equal share of its own."""
        batches = self.batches(theta[None])
        sums = [self._sums(x, np.ones(x.groups.stop - x.groups.start))[:2] for x in batches]
        log, scores = (np.concatenate(each) for each in zip(*sums, strict=True))
        group = self.set_group[self.row_set]
        size = np.bincount(group, self.rows.weights_or_ones)[group]
        return log[group] / size, scores[group] / size[:, None]


class _Pieces(NamedTuple):
    """In order of their sets."""

    y: Array  # replicates x n, or 1 x n, as are the next two
    width: Array
    kind: Array
    weight: Array
    owner: Array
    design: Array  # n x k: how far each element of theta moves the input that is its role
    role: Array
    is_outer: Array  # whether each element of theta is a loading on the outer variable
