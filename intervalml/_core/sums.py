"""The chain rule, from each row's derivatives by its linear predictors to derivatives by theta.

Row i adds ``l_i(eta_i1, ..., eta_id)`` to the log-likelihood. Each linear predictor is
``eta_j = X_j theta + base_j``, with its own design ``X_j``. So the gradient and the Hessian are::

    sum over j of        X_j' (dl / deta_j)
    sum over j and h of  X_j' diag(d2l / deta_j deta_h) X_h

as for any regression with several linear predictors (Yee and Wild, 1996). Shapes are given for b
values of theta, each of length k, and n rows. A design is n x m, or b x n x m if it differs from
one simulated sample to the next, or 1 x m if it is the same for all rows. The
location's design may be `Coded`, and the Hessian is then compact too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .compact.algebra import bordered
from .compact.coded import Coded
from .quantity import LinearPredictor, without_levels

_MANY_COLUMNS = 30  # From here on, a symmetric product saves more time than its square root costs.


class Terms(NamedTuple):
    """Each row's log-likelihood, and its derivatives by the first few linear predictors."""

    value: Array
    first: Sequence[Array] = ()
    second: Sequence[Sequence[Array]] = ()  # ``second[j][h]`` is by predictors j and h, for h <= j.

    def map(self, function: Callable[..., Array], *others: Terms) -> Terms:
        """A function of each array in turn, and of the same array of any others."""
        values, firsts, seconds = zip(self, *others, strict=True)
        second = [list(map(function, *rows)) for rows in zip(*seconds, strict=True)]
        return Terms(function(*values), list(map(function, *firsts)), second)

    def zeroed(self, where: Array) -> Terms:
        """With 0 in some rows, which have no weight and whose terms may have overflowed."""
        return self.map(lambda each: np.where(where, 0, each)) if where.any() else self

    def extended(self, first: Array, second: Sequence[Array]) -> Terms:
        """With one more predictor. ``second`` is by that and each predictor, ending in itself."""
        return Terms(self.value, [*self.first, first], [*self.second, second])


def evaluate(linear_predictors: Sequence[LinearPredictor], theta: Array) -> list[Array]:
    """Each linear predictor's values (b x n) at each row of theta (b x k)."""
    return [
        base + _times(theta[:, span], design.swapaxes(-1, -2))
        for span, design, base in linear_predictors
    ]


def chain_rule(
    terms: Terms, linear_predictors: Sequence[LinearPredictor], size: int
) -> tuple[Array, Array]:
    """The gradient (b x k) and the Hessian (b x k x k) of the sum of weighted terms (b x n)."""
    if isinstance(linear_predictors[0].design, Coded):
        return _with_levels(terms, linear_predictors, size)
    hessian = np.zeros((len(terms.value), size, size))
    # A predictor with no columns, such as a fixed log scale, does not depend on theta.
    n_rows = terms.value.shape[-1]
    varying = [
        (j, span, design.repeat(n_rows, axis=-2) if design.shape[-2] == 1 else design)
        for j, (span, design, _) in enumerate(linear_predictors)
        if design.size
    ]
    for count, (j, span, design) in enumerate(varying):
        hessian[:, span, span] += cross(design, terms.second[j][j], design)
        for h, other_span, other_design in varying[:count]:
            between = cross(design, terms.second[j][h], other_design)
            hessian[:, span, other_span] += between
            hessian[:, other_span, span] += between.swapaxes(1, 2)
    return gradient_of(terms, linear_predictors, size), hessian


def gradient_of(terms: Terms, linear_predictors: Sequence[LinearPredictor], size: int) -> Array:
    """The gradient alone."""
    gradient = np.zeros((len(terms.value), size))
    for first, (span, design, _) in zip(terms.first, linear_predictors, strict=False):
        if design.size:
            shared = design.shape[-2] == 1
            gradient[:, span] += _times(first.sum(-1, keepdims=True) if shared else first, design)
    return gradient


def _with_levels(
    terms: Terms, linear_predictors: Sequence[LinearPredictor], size: int
) -> tuple[Array, Array]:
    """The chain rule for the plain columns, and the same sums by level for the coded ones."""
    coded: Any = linear_predictors[0].design
    plain, border = without_levels(linear_predictors, size)
    gradient, levels = np.zeros((2, len(terms.value), size))
    edge = np.zeros((len(terms.value), len(border), size))
    gradient[:, : coded.width] = coded.by_level(terms.first[0])
    gradient[:, border], corner = chain_rule(terms, plain, len(border))
    levels[:, : coded.width] = coded.by_level(terms.second[0][0] * coded.values)
    for (span, design, _), second in zip(plain, terms.second, strict=False):
        edge[:, span, : coded.width] += coded.by_level(second[0][:, None] * design.swapaxes(-1, -2))
    return gradient, bordered(corner, edge, levels, border)


def scores(
    terms: Terms,
    linear_predictors: Sequence[LinearPredictor],
    size: int,
    total: Callable[[Array], Array],
) -> Array:
    """Each unit's gradient, with the parameters along the first axis. ``total`` sums by unit."""
    found = np.zeros((size, *total(terms.value).shape))
    for first, (span, design, _) in zip(terms.first, linear_predictors, strict=True):
        for score, column in zip(found[span], design.T, strict=True):
            if column.any():
                score += total(first * column)
    return found


def cross(left: Array, weight: Array, right: Array) -> Array:
    """``left' diag(w) right`` (b x p x q) for each row w of the weights (b x n)."""
    if len(weight) != 1 or left.ndim + right.ndim > 4:
        return (left.swapaxes(-1, -2) * weight[:, None, :]) @ right
    if left is right and left.shape[1] > _MANY_COLUMNS and weight.max(initial=0) == 0:
        root = left.T * np.sqrt(-weight)  # No weight is positive, so this is real.
        return -(root @ root.T)[None]  # BLAS does a symmetric product in half the work.
    return (left.T * weight).dot(right)[None]


def _times(rows: Array, matrix: Array) -> Array:
    """Each of b row vectors times one matrix, or times its own of b matrices."""
    return rows @ matrix if matrix.ndim == 2 else (rows[:, None] @ matrix)[:, 0]
