"""The log-likelihood of independent rows under any row model: ``l = sum of weight_i * l_i``.

Each function works on one shard of the data, wherever that is.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, Derivatives
from ..parameters import Basis
from ..rows import EXACT, INTERVAL, Rows, runs_of
from ..sums import scores
from .chunks import CHUNK, Chunk, RowModel, make_chunk


def make_chunks(rows: Rows, model: RowModel, basis: Basis) -> list[Chunk]:
    # One large array gets large pages from the system, which are far quicker to fill.
    space = np.empty(basis.n_coef * rows.lower.shape[-1] * (1 + (rows.window is not None)))
    chunks = []
    for some in runs_of(rows, CHUNK):
        with np.errstate(all="ignore"):
            chunks.append(make_chunk(some, model, basis, space=space))
        space = space[chunks[-1].x.size :]
    return chunks


def unit_scores(rows: Rows, model: RowModel, basis: Basis, theta: Array) -> Array:
    """Each row's log-likelihood, and below that its gradient: the sums over its pieces."""
    tables = []
    for some in runs_of(replace(rows, weights=None), CHUNK):
        with np.errstate(all="ignore"):
            chunk = make_chunk(some, model, basis)
            terms = model.terms(chunk, chunk.eta(theta))
        total = partial(_by_unit, chunk, len(some))
        gradients = scores(terms, chunk.linear_predictors, len(theta), total)
        tables.append(np.vstack([total(terms.value), gradients]))
    return np.hstack(tables)


def _by_unit(chunk: Chunk, n_units: int, values: Array) -> Array:
    return np.bincount(chunk.unit, values * (1 if chunk.weight is None else chunk.weight), n_units)


def has_sharp_rows(chunks: list[Chunk], width: float) -> bool:
    return any(
        ((chunk.kind == EXACT) | ((chunk.kind == INTERVAL) & (chunk.width < width))).any()
        for chunk in chunks
    )


def sum_chunks(
    chunks: list[Chunk], model: RowModel, theta: Array, members: Array | None
) -> Derivatives:
    with np.errstate(all="ignore"):
        return add([_sum_chunk(chunk, model, theta, members) for chunk in chunks])


def _sum_chunk(chunk: Chunk, model: RowModel, theta: Array, members: Array | None) -> Derivatives:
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


def add(parts: list[Derivatives]) -> Derivatives:
    if len(parts) == 1:
        return parts[0]
    value, gradient, hessian = (sum(each[1:], each[0]) for each in zip(*parts, strict=True))
    return value, gradient, hessian
