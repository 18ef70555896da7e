"""The profile log-likelihood of the coefficients: ``l(theta) = max over the heights``.

Its gradient is that of the joint log-likelihood at the best heights, and minus its Hessian is the
Schur complement of the information on their support. So it serves Newton's method, the profiler
and the sandwich as any other likelihood does (Murphy and van der Vaart, 2000).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Derivatives
from ...likelihoods.data import Data
from ...model import Model, RowLikelihood
from ...nonparametric import cells
from ...nonparametric.curve import StepFunction
from ...nonparametric.information import Information
from ...nonparametric.solver import Maximum, maximise
from ...parameters import Basis
from ...rows import Covariates, Rows
from .ranks import Layout, Ranks, StepLink

_REMEMBERED = 4  # maxima, from the nearest of which the next search starts
_KEPT = 0.1  # A guess keeps this share of each jump, so that every row keeps some probability.
_NEAR = 0.5  # Within this distance in theta, the last heights are surely a good start.


def strata_of(rows: Rows | Covariates) -> Array:
    """The design of the scale has a column for each stratum."""
    if rows.exog_scale is None:
        return np.zeros(len(rows.exog), int)
    return rows.exog_scale.argmax(axis=1)


@dataclass(frozen=True)
class Sample:
    """The rows that have weight. Their covariates and offset are centred in each stratum."""

    used: Any  # indexes all the rows
    values: Array
    keys: Array  # 2 x n, each shifted by `stride` times its stratum
    centred: Array  # n x (p + 1), with the offset last
    centres: Array  # strata x (p + 1)

    @classmethod
    def of(cls, rows: Rows) -> Sample:
        weights = np.atleast_2d(rows.weights_or_ones)[0]
        used = slice(None) if weights.min() > 0 else np.flatnonzero(weights > 0)
        rows = rows.take(used)
        values, keys = cells.ranked(np.r_[rows.lower, rows.upper, -np.inf, np.inf])
        keys = keys[:-2].reshape(2, -1)
        keys[0] -= keys[0] == keys[1]
        offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
        columns, stratum = np.column_stack([rows.exog, offset]), strata_of(rows)
        # The middle of the range leaves exactly 0 in a column that is constant in its stratum.
        if rows.exog_scale is None:
            centres = np.array([[(x.min() + x.max()) / 2 for x in (*rows.exog.T, offset)]])
            return cls(used, values, keys, columns - centres, centres)
        centres = np.zeros((rows.exog_scale.shape[1], columns.shape[1]))
        for centre, own in zip(centres, rows.exog_scale.T > 0, strict=True):
            if own.any():
                centre[:] = (columns[own].min(axis=0) + columns[own].max(axis=0)) / 2
        keys += stratum * 2 * len(values)
        return cls(used, values, keys, columns - centres[stratum], centres)

    @property
    def stride(self) -> int:
        return 2 * len(self.values)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.keys, self.stride)


def sample_of(data: Data) -> Sample:
    if Sample not in data.memo:
        (data.memo[Sample],) = data.shards.map(Sample.of)
    return data.memo[Sample]


class Profiled(NamedTuple):
    """The best heights for one theta."""

    maximum: Maximum  # Its point ends in theta.
    information: Information
    is_free: Array

    @property
    def gradient(self) -> Array:
        """That by theta, with the heights following it. Their own error then cancels."""
        by_height, by_theta = np.split(self.maximum.point.gradient, [len(self.is_free)])
        return by_theta + np.add.reduceat(by_height, self.maximum.support) @ self.information.drift

    def heights_at(self, theta: Array) -> Array:
        """A guess at those for another theta: along their tangent, but still rising."""
        at, support = self.maximum.point.at, self.maximum.support
        size = len(at) - len(theta)
        change = self.information.drift @ (theta - at[size:])
        old = np.diff(at[support], prepend=0)
        new = old + np.diff(change, prepend=0)
        jumps = np.zeros(size)
        jumps[support] = np.where(self.is_free[support], new, np.maximum(new, _KEPT * old))
        return jumps.cumsum()


class ProfileLikelihood(RowLikelihood):
    # Newton's method stops at a ten-thousandth of this, which is the tolerance of the heights.
    noise = 1e-6

    def __init__(self, model: Model, link: StepLink, data: Data, basis: Basis | None) -> None:
        super().__init__(model, data, basis)
        self.sample = sample = sample_of(data)
        (weights,) = data.shards.map(lambda rows: rows.weights_or_ones)
        self.weights = weights[..., sample.used]  # n, or replicates x n
        centred = sample.centred.take(sample.layout.order, axis=0)
        x, offset = centred[:, :-1] @ self.basis.matrix, centred[:, -1].copy()
        counts = np.atleast_2d(self.weights)[0, sample.layout.order]
        self.ranks = Ranks(link, sample.layout, x, offset, counts)
        self._recent: deque[Profiled] = deque(maxlen=_REMEMBERED)

    def subsample(self) -> None:
        return None

    @cached_property
    def joint(self) -> Profiled:
        """The maximum over the heights and theta together."""
        ranks, theta = self.ranks, np.zeros(self.basis.n_coef)
        heights = (
            ranks.at_coef(theta).first_point().at if ranks.offset.any() else ranks.first_heights()
        )
        found = maximise(ranks, ranks.evaluate(np.r_[heights, theta]))
        if found.converged:  # On a plateau, what is left of the gradient would lead a search on.
            found.point.gradient[:] = 0
        return Profiled(found, found.information(ranks), ranks.is_free)

    def at(self, theta: Array, member: int = 0) -> Profiled:
        """``member`` is a row of the weights, if they are of replicates."""
        ranks, size = self.ranks, len(self.ranks.is_free)
        if self.weights.ndim == 2:
            ranks = replace(ranks, counts=self.weights[member, self.sample.layout.order])
        known = [*self._recent, *([self.joint] if "joint" in vars(self) else [])]
        distances = [np.abs(x.maximum.point.at[size:] - theta).max(initial=0) for x in known]
        held = ranks.at_coef(theta)
        starts = []
        if known:
            nearest = known[int(np.argmin(distances))]
            if min(distances) == 0 and self.weights.ndim == 1:
                return nearest
            starts.append(held.evaluate(nearest.heights_at(theta)))
        if not (known and min(distances) < _NEAR):
            starts.append(held.first_point())
        found = maximise(held, max(starts, key=lambda x: np.fmax(x.value, -np.inf)))
        found = found._replace(point=ranks.evaluate(np.r_[found.point.at, theta]))
        profiled = Profiled(found, found.information(ranks), ranks.is_free)
        if found.converged:
            self._recent.append(profiled)
        return profiled

    def of_rows(self, theta: Array, members: Array | None = None) -> Derivatives:
        value, gradient = np.full(len(theta), np.nan), np.full(theta.shape, np.nan)
        hessian = np.full((*theta.shape, theta.shape[1]), np.nan)
        with np.errstate(all="ignore"):
            for at in np.flatnonzero(np.isfinite(theta).all(axis=1)):
                found = self.at(theta[at], 0 if members is None else members[at])
                if found.maximum.converged or found is vars(self).get("joint"):
                    value[at], gradient[at] = found.maximum.point.value, found.gradient
                    hessian[at] = -found.information.profiled
        return value, gradient, hessian

    def influence(self, theta: Array, direction: Array) -> Array:
        """Each row's score (n x m) along some directions of the support's heights and of theta."""
        maximum, size = self.at(theta).maximum, len(self.ranks.is_free)
        n_runs = len(maximum.support)
        run = np.arange(n_runs).repeat(np.diff(maximum.support, append=size))
        scores = self.ranks.scores(
            maximum.point.at, np.vstack([direction[run], direction[n_runs:]])
        )
        return self._by_row(scores)

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        """The scores are the efficient ones: along theta, with the heights following it."""
        maximum, information, _ = self.at(theta)
        scores = self.influence(theta, np.vstack([information.drift, np.eye(len(theta))]))
        return self._by_row(self.ranks.values(maximum.point.at)), scores

    def _by_row(self, values: Array) -> Array:
        found = np.zeros((self.n_rows, *values.shape[1:]))
        found[np.arange(self.n_rows)[self.sample.used][self.sample.layout.order]] = values
        return found

    def baselines(self, theta: Array) -> list[StepFunction]:
        """For each stratum, at covariates and an offset of 0."""
        sample, layout = self.sample, self.sample.layout
        heights = np.full(len(layout.low), np.inf)
        heights[layout.has_height] = self.at(theta).maximum.point.at[1 : len(layout.is_first)]
        has_mass = np.r_[True, (heights[1:] > heights[:-1]) | ~layout.has_height[:-1]]
        heights += (sample.centres @ np.r_[self.basis.to_params(theta), 1])[layout.stratum]
        ends = (sample.values[x[has_mass] % sample.stride // 2] for x in (layout.low, layout.high))
        firsts = layout.stratum[has_mass].searchsorted(np.arange(1, len(sample.centres)))
        parts = (np.split(each, firsts) for each in (*ends, heights[has_mass]))
        return [StepFunction(*each) for each in zip(*parts, strict=True)]
