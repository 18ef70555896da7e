"""The log-likelihood of independent rows under any row model: ``l = sum of weight_i * l_i``."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .arrays import Array, Derivatives
from .likelihoods.chunks import CHUNK, Chunk, make_chunk
from .model import Model, RowLikelihood
from .parameters import Basis
from .rows import EXACT, INTERVAL, Rows, runs_of
from .shards import Shards
from .sums import scores

_SHARP = 0.05  # An interval narrower than this share of the spread shows a corner as a value does.


class IndependentRows(RowLikelihood):
    @cached_property
    def chunks(self) -> Shards:
        return self.data.parts.apply(_make_chunks, self.model, self.basis).keep()

    def unpenalised(self, theta: Array, members: Array | None = None) -> Derivatives:
        return _add(self.chunks.map(_sum_chunks, self.model, theta, members))

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        table = np.hstack(self.data.parts.map(_unit_scores, self.model, self.basis, theta))
        return table[0], table[1:].T

    def subsample(self) -> RowLikelihood | None:
        few = self.data.subsample
        return None if few is None else IndependentRows(self.model, few, self.basis)

    @cached_property
    def _shows_corner(self) -> bool:
        """Whether the density has a corner, and some rows are narrow enough to show it."""
        width = _SHARP * self.basis.spread
        return self.model.has_corners and any(self.chunks.map(_has_sharp_rows, width))

    @property
    def has_corners(self) -> bool:
        return self._shows_corner or super().has_corners

    def smoothed(self, width: float) -> RowLikelihood:
        if not self.model.has_corners:
            return super().smoothed(width)
        return self.changed(model=self.model.smoothed(width), _shows_corner=False)


def chunk_of(rows: Rows, model: Model, basis: Basis, **options: Array | bool) -> Chunk:
    """With all of the model's linear predictors. The options are those of `make_chunk`."""
    with np.errstate(all="ignore"):
        chunk = make_chunk(rows, model.transform.positive, basis, **options)  # type: ignore[arg-type]
        return model.with_predictors(chunk, rows, basis)


def _make_chunks(rows: Rows, model: Model, basis: Basis) -> list[Chunk]:
    # One large array gets large pages from the system, which are far quicker to fill.
    space = np.empty(basis.n_coef * rows.lower.shape[-1] * (1 + (rows.window is not None)))
    chunks = []
    for some in runs_of(rows, CHUNK):
        chunks.append(chunk_of(some, model, basis, space=space))
        space = space[chunks[-1].x.size :]
    return chunks


def _unit_scores(rows: Rows, model: Model, basis: Basis, theta: Array) -> Array:
    """Each row's log-likelihood, and below that its gradient: the sums over its pieces."""
    tables = []
    for some in runs_of(replace(rows, weights=None), CHUNK):
        chunk = chunk_of(some, model, basis)
        terms = model.terms(chunk, chunk.eta(theta))
        total = partial(_by_unit, chunk, len(some))
        gradients = scores(terms, chunk.linear_predictors, len(theta), total)
        tables.append(np.vstack([total(terms.value), gradients]))
    return np.hstack(tables)


def _by_unit(chunk: Chunk, n_units: int, values: Array) -> Array:
    return np.bincount(chunk.unit, values * (1 if chunk.weight is None else chunk.weight), n_units)


def _has_sharp_rows(chunks: list[Chunk], width: float) -> bool:
    return any(
        ((chunk.kind == EXACT) | ((chunk.kind == INTERVAL) & (chunk.width < width))).any()
        for chunk in chunks
    )


def _sum_chunks(
    chunks: list[Chunk], model: Model, theta: Array, members: Array | None
) -> Derivatives:
    with np.errstate(all="ignore"):
        return _add([_sum_chunk(chunk, model, theta, members) for chunk in chunks])


def _sum_chunk(chunk: Chunk, model: Model, theta: Array, members: Array | None) -> Derivatives:
    """The chunk's sums for each row of theta, taken so few at a time that they fit the cache."""
    most = max(1, CHUNK // max(1, chunk.x.shape[1]))
    if len(theta) <= most:
        return (chunk if members is None else chunk.for_members(members)).sums(model, theta)
    found = [
        _sum_chunk(chunk, model, theta[at], None if members is None else members[at])
        for at in (slice(start, start + most) for start in range(0, len(theta), most))
    ]
    value, gradient, hessian = (np.concatenate(each) for each in zip(*found, strict=True))
    return value, gradient, hessian


def _add(parts: list[Derivatives]) -> Derivatives:
    if len(parts) == 1:
        return parts[0]
    value, gradient, hessian = (sum(each[1:], each[0]) for each in zip(*parts, strict=True))
    return value, gradient, hessian
