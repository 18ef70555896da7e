"""The log-likelihood of independent rows under any row model: ``l = sum of weight_i * l_i``.

Each function works on one shard of the data, wherever that is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, Derivatives
from ..compact.coded import Coded
from ..parameters import Basis
from ..quantity import without_levels
from ..rows import EXACT, INTERVAL, Rows
from ..sums import Terms, scores
from .chunks import CHUNK, LOCATION, Chunk, RowModel, chunk_runs, make_chunk


def make_chunks(rows: Rows, model: RowModel, basis: Basis) -> list[Chunk]:
    # One large array gets large pages from the system, which are far quicker to fill.
    width = 0 if isinstance(rows.exog, Coded) else basis.n_coef
    space = np.empty(width * rows.lower.shape[-1] * (1 + (rows.window is not None)))
    chunks = []
    for some in chunk_runs(rows):
        with np.errstate(all="ignore"):
            chunks.append(make_chunk(some, model, basis, space=space))
        space = space[chunks[-1].x.size :]
    return chunks


def unit_scores(rows: Rows, model: RowModel, basis: Basis, theta: Array) -> tuple[Array, Array]:
    """Each row's log-likelihood (n) and gradient (n x k): the sums over its pieces."""
    found = []
    for some in chunk_runs(replace(rows, weights=None)):
        with np.errstate(all="ignore"):
            chunk = make_chunk(some, model, basis)
            terms = model.terms(chunk, chunk.eta(theta))
        total = partial(_by_unit, chunk, len(some))
        found.append((total(terms.value), _scores(terms, chunk, len(theta), total)))
    return stacked(found)


def stacked(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    values, gradients = (np.concatenate(each) for each in zip(*parts, strict=True))
    return values, gradients


def _scores(terms: Terms, chunk: Chunk, size: int, total: Callable[[Array], Array]) -> Any:
    """They are coded if the design is, since a row's pieces all have its level."""
    coded = chunk.linear_predictors[LOCATION].design
    if not isinstance(coded, Coded):
        return scores(terms, chunk.linear_predictors, size, total).T
    plain, border = without_levels(chunk.linear_predictors, size)
    values = total(terms.first[LOCATION] * coded.values)
    codes = np.zeros(len(values), int)
    codes[chunk.unit] = coded.codes
    return Coded(scores(terms, plain, len(border), total).T, border, codes, values, size)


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
