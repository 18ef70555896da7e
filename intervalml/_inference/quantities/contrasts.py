"""Weighted sums of quantities, alone or two in contrast: averages, contrasts and margins.

Each sum is ``T = sum(w * q)``, over quantities q on their reported scale with weights w. The
working scale of a contrast of T1 with T2 is::

    difference      arctanh((T1 - T2) / width), or T1 - T2 if the width is infinite
    ratio           log(T1 / T2), or with a finite width the log ratio of the odds T / (width - T)
    signed ratio    T1 / T2, for sums that can be negative

``width`` bounds the size of a difference: it is 1 for probabilities. The working scale of a sum
alone is ``log(T - low) - log(high - T)``, without the term of an end of its range that is infinite.

A sum may run over all the fitted rows, whose linear predictors are too many for finite differences.
So its derivatives come from those of each row, by the chain rule.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from ..._core.arrays import Array, Derivatives
from ..._core.compact.algebra import outer, row_width
from ..._core.compact.coded import Coded
from ..._core.quantity import EXP, IDENTITY, LinearPredictor, Link, Quantities, between, no_hessian
from ..._core.sums import Terms, chain_rule, evaluate, gradient_of
from ..._progress import progress
from ..runaway import Runaway

_CELLS = 1_000_000  # elements of the rows' derivatives that are held at once
_LONG = 20  # terms in a sum
# A quantity this near its limit, on the working scale, has converged to it. A search leaves it far
# nearer than this to any finite limit.
_CONVERGED = 1e-6
_STEP = 1e-5  # for a link's second derivative: about the cube root of the rounding error


class _Batch(NamedTuple):
    """The same n terms of each of b sums."""

    sums: slice
    at: Array  # b n: the terms' positions in ``parts``
    eta: Array  # b n x d
    linear_predictors: list[LinearPredictor]
    weights: Array  # n


class Total(NamedTuple):
    """Weighted sums: sum i is ``weights`` (m) times the reported ``parts[members[i]]`` (m).

    One row of ``members`` stands for any number of sums that are all the same.
    """

    parts: Quantities
    members: Array
    weights: Array

    def value(self, theta: Array, which: Array) -> Array:
        if self._is_repeated(theta, which):
            return self.value(theta, which[:1]).repeat(len(which))
        found = np.zeros(len(which))
        for sums, at, eta, _, weights in self._batches(theta, which):
            values = self.parts.report(self.parts.function(eta, at), at)
            found[sums] += (values.reshape(-1, len(weights)) * weights).sum(axis=1)
        return found

    def derivatives(self, theta: Array, which: Array, curved: bool) -> list[Array]:
        """Each sum and its gradient by theta, and if asked for its Hessian."""
        if self._is_repeated(theta, which):
            return [each[0 * which] for each in self.derivatives(theta, which[:1], curved)]
        size = theta.shape[1]
        found: dict[int, list[Array]] = {}  # by the first sum of a batch
        for sums, at, eta, linear_predictors, weights in self._batches(theta, which, curved):
            terms = self._terms(eta, at, curved).map(lambda x, w=weights: x.reshape(-1, len(w)) * w)
            own = [terms.value.sum(axis=1)]
            if curved:
                own += chain_rule(terms, linear_predictors, size)
            else:
                own.append(gradient_of(terms, linear_predictors, size))
            before = found.get(sums.start)
            found[sums.start] = own if before is None else list(map(np.add, before, own))
        return [np.concatenate(each) for each in zip(*found.values(), strict=True)]

    def limit(self, runaway: Runaway) -> Array:
        return runaway.values(self.parts)[self.members] @ self.weights

    def runs_away(self, runaway: Runaway) -> Array:
        """Whether each sum has a term that still changes as theta runs away.

        A linear predictor may run away and the term not, as a median when a cured share tends to 0.
        """
        every = np.arange(len(self.parts))
        drifts = (runaway.predictor_drifts(self.parts.linear_predictors) != 0).any(axis=1)
        values = self.parts.value(runaway.theta[None], every)
        has_converged = np.abs(runaway.limits(self.parts, values) - values) < _CONVERGED
        return np.asarray((drifts & ~has_converged)[self.members].any(axis=1))

    def _is_repeated(self, theta: Array, which: Array) -> bool:
        return len(theta) == len(self.members) == 1 < len(which)

    def _batches(self, theta: Array, which: Array, curved: bool = False) -> Iterator[_Batch]:
        """Several short sums at a time, or part of one long sum."""
        theta = np.broadcast_to(theta, (len(which), theta.shape[1]))
        size, predictors = len(self.weights), self.parts.linear_predictors
        n_rows = _CELLS // max(row_width(predictors[0].design), 100)
        # To serve several sums, a coded design is written out. That pays only if they are short.
        is_alone = isinstance(predictors[0].design, Coded) and (curved or size >= _LONG)
        n_sums = 1 if is_alone else max(1, _CELLS // (size * max(theta.shape[1], 100)))
        starts = [*product(range(0, max(len(which), 1), n_sums), range(0, size, n_rows))]
        for first_sum, first_row in progress(starts, "Averaging"):
            sums, rows = slice(first_sum, first_sum + n_sums), slice(first_row, first_row + n_rows)
            at = self.members[which[sums] % len(self.members), rows]
            own = [each.take(at[0] if len(at) == 1 else at) for each in predictors]
            eta = np.array(evaluate(own, theta[sums])).reshape(len(own), -1).T
            yield _Batch(sums, at.ravel(), eta, own, self.weights[rows])

    def _terms(self, eta: Array, at: Array, curved: bool) -> Terms:
        """Some parts as they are reported, with their derivatives by their linear predictors."""
        parts = self.parts
        value, first, second = parts.by_predictors(eta, at, curved)
        slope = parts.slope(value, at)
        certain = np.isinf(value)  # at an end of its range, like S(0), so its derivatives are 0
        by_one = np.where(certain, 0, first.T * slope)
        if not curved:
            return Terms(parts.report(value, at), list(by_one))
        bend = (parts.slope(value + _STEP, at) - parts.slope(value - _STEP, at)) / (2 * _STEP)
        by_two = np.where(certain, 0, second.T * slope + first.T[:, None] * first.T * bend)
        lower_triangle = [list(row[: j + 1]) for j, row in enumerate(by_two)]
        return Terms(parts.report(value, at), list(by_one), lower_triangle)


Operation = Literal["difference", "ratio", "signed ratio"]


def _combine(operation: Operation, width: Array, first: Array, second: Array) -> Array:
    """The contrast of two sums on its working scale."""
    if operation == "ratio":
        return np.log(first / second) - np.log1p(-first / width) + np.log1p(-second / width)
    if operation == "signed ratio":
        return first / second
    return np.where(np.isinf(width), first - second, np.arctanh((first - second) / width))


def _partials(operation: Operation, width: Array, first: Array, second: Array) -> list[list[Array]]:
    """The gradient of `_combine` by the two sums, and then the two rows of its Hessian."""
    zero = np.zeros_like(first)
    if operation == "ratio":
        rest, other_rest = width - first, width - second
        return [
            [1 / first + 1 / rest, -1 / second - 1 / other_rest],
            [rest**-2 - first**-2, zero],
            [zero, second**-2 - other_rest**-2],
        ]
    if operation == "signed ratio":
        mixed = -(second**-2)
        return [[1 / second, first * mixed], [zero, mixed], [mixed, 2 * first / second**3]]
    share = (first - second) / width
    slope = np.where(np.isinf(width), 1, 1 / (width * (1 - share**2)))
    curve = 2 * share * slope**2
    return [[slope, -slope], [curve, -curve], [-curve, curve]]


def _difference_link(width: Array) -> Link:
    def either(
        unbounded: Callable[..., Array], bounded: Callable[..., Array]
    ) -> Callable[..., Array]:
        return lambda x, at: np.where(np.isinf(width[at]), unbounded(x, at), bounded(x, width[at]))

    return Link(
        either(IDENTITY.report, lambda x, most: most * np.tanh(x)),
        either(IDENTITY.slope, lambda x, most: most / np.cosh(x) ** 2),
        either(IDENTITY.work, lambda y, most: np.arctanh(np.clip(y / most, -1, 1))),
        IDENTITY.range,
    )


@dataclass(frozen=True, kw_only=True)
class OfTotals(Quantities):
    """Functions of some sums. Their linear predictors are the elements of theta."""

    totals: tuple[Total, ...]

    def combined(self, which: Array, *sums: Array) -> Array:
        """The working value."""
        raise NotImplementedError

    def partials(self, which: Array, *sums: Array) -> list[list[Array]]:
        """Its gradient by the sums, and then each row of its Hessian."""
        raise NotImplementedError

    def value(self, theta: Array, which: Array) -> Array:
        return self.function(theta, which)

    def derivatives(self, theta: Array, which: Array, curved: bool) -> Derivatives:
        sums = [total.derivatives(theta, which, curved) for total in self.totals]
        point = which, *(each[0] for each in sums)
        slopes, *curves = (np.array(each)[:, :, None] for each in self.partials(*point))
        gradients = np.array([each[1] for each in sums])
        gradient = (slopes * gradients).sum(axis=0)
        if not curved:
            return self.combined(*point), gradient, no_hessian(gradient)
        bent = np.array([(each * gradients).sum(axis=0) for each in curves])
        hessian = outer(gradients.swapaxes(0, 1), bent.swapaxes(0, 1))
        for slope, (*_, own) in zip(slopes, sums, strict=True):
            hessian += slope[:, None] * own
        return self.combined(*point), gradient, hessian

    def limits(self, runaway: Runaway) -> tuple[Array, Array]:
        """Each one's working value as theta runs away, and whether any of its terms runs away."""
        limits = self.combined(np.arange(len(self)), *(x.limit(runaway) for x in self.totals))
        return limits, reduce(np.logical_or, (total.runs_away(runaway) for total in self.totals))


@dataclass(frozen=True, kw_only=True)
class Contrasts(OfTotals):
    """Make them with `contrast`."""

    operation: Operation
    width: Array

    def combined(self, which: Array, *sums: Array) -> Array:
        return _combine(self.operation, self.width[which], *sums)

    def partials(self, which: Array, *sums: Array) -> list[list[Array]]:
        return _partials(self.operation, self.width[which], *sums)


@dataclass(frozen=True, kw_only=True)
class Averages(OfTotals):
    """Make them with `average`."""

    low: Array
    high: Array

    def combined(self, which: Array, *sums: Array) -> Array:
        return self.link.work(sums[0], which)

    def partials(self, which: Array, *sums: Array) -> list[list[Array]]:
        low, high = self.low[which], self.high[which]
        below, above = 1 / (sums[0] - low), 1 / (high - sums[0])
        return [[below + above + (np.isinf(low) & np.isinf(high))], [above**2 - below**2]]


def average(total: Total, size: int) -> Averages:
    """A sum whose weights add up to 1. ``size`` is the length of theta."""
    # The weights may miss 1 in the last digit, and a probability must not then pass it.
    low, high = (x / (np.ones((len(x), len(total.weights))) @ total.weights) for x in _range(total))
    link = between(low, high)

    def function(theta: Array, which: Array) -> Array:
        return link.work(total.value(theta, which), which)

    elements = _elements(size, len(low))
    return Averages(elements, function, link, bounded=True, totals=(total,), low=low, high=high)


def _elements(size: int, count: int) -> list[LinearPredictor]:
    """Each element of theta, as a linear predictor of so many quantities."""
    ones, zeros = np.ones((count, 1)), np.zeros(count)
    return [LinearPredictor(slice(at, at + 1), ones, zeros) for at in range(size)]


def contrast(first: Total, second: Total, size: int, ratio: bool = False) -> Contrasts:
    """The first sum less the second, or over it. ``size`` is the length of theta."""
    low, high = _range(first)
    other_low, other_high = _range(second)
    width = np.maximum(high - other_low, other_high - low)
    width[~(width > 0)] = np.inf
    totals = first, second
    is_positive = (low >= 0).all() and (other_low >= 0).all()
    if ratio:
        operation: Operation = "ratio" if is_positive else "signed ratio"
        return _contrasts(totals, size, operation, np.full(len(width), np.inf))
    odds = _contrasts(totals, size, "ratio", width) if is_positive else None
    return replace(_contrasts(totals, size, "difference", width), same_sign=odds)


def _contrasts(
    totals: tuple[Total, Total], size: int, operation: Operation, width: Array
) -> Contrasts:
    links = {"difference": _difference_link(width), "ratio": EXP, "signed ratio": IDENTITY}

    def function(theta: Array, which: Array) -> Array:
        return _combine(operation, width[which], *(x.value(theta, which) for x in totals))

    return Contrasts(
        _elements(size, len(width)),
        function,
        links[operation],
        bounded=True,
        totals=totals,
        operation=operation,
        width=width,
    )


def _range(total: Total) -> tuple[Array, Array]:
    """The lower and the upper bound of each sum, whose weights must be positive."""
    every = np.arange(len(total.parts))
    with np.errstate(all="ignore"):
        low, high = (total.parts.report(np.full(len(every), x), every) for x in (-np.inf, np.inf))
    return low[total.members] @ total.weights, high[total.members] @ total.weights


def row_by_row(first: Quantities, second: Quantities, size: int, ratio: bool) -> Contrasts:
    """The contrast of each first quantity with its second, with no averaging."""
    members = np.arange(len(first))[:, None]
    weight = np.ones(1)
    return contrast(Total(first, members, weight), Total(second, members, weight), size, ratio)
