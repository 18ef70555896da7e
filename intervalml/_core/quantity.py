"""Scalar functions of theta, with the derivatives that their confidence limits need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import Array
from .laws.transform import Transform

Function = Callable[[Array, Array], Array]  # of inputs (... x d) and each one's quantity's number
DIFFERENCE_STEP = 5e-5  # for second differences: about the fourth root of the rounding error


class Link(NamedTuple):
    """A rising map from a quantity's working scale, which has no ends, to the reported one."""

    report: Function
    slope: Function
    work: Function
    range: tuple[float, float]


IDENTITY = Link(lambda x, _: x, lambda x, _: np.ones_like(x), lambda x, _: x, (-np.inf, np.inf))
EXP = Link(
    lambda x, _: np.exp(x),
    lambda x, _: np.exp(x),
    lambda x, _: np.log(np.maximum(x, 0)),
    (0.0, np.inf),
)


class LinearPredictor(NamedTuple):
    """One linear function of theta for each quantity: ``base + weights @ theta[span]``."""

    span: slice
    weights: Array
    base: Array

    def take(self, at: Array) -> LinearPredictor:
        return LinearPredictor(self.span, self.weights[at], self.base[at])


class BoundaryPart(NamedTuple):
    """Part of the boundary of the parameters: where one or two linear quantities are 0."""

    held: Quantities
    start: Array  # a theta to climb from
    sign: float  # if not 0, a point counts only if the quantity has this sign there


class Boundary(NamedTuple):
    """Of quantities whose range has ends that a finite theta attains, as an sd attains 0."""

    parts: list[list[list[BoundaryPart]]]  # by quantity, and then for its lower and its upper end
    inside: Array  # a theta beside the estimate, at which no quantity is at an end


@dataclass(frozen=True)
class Quantities:
    """Several of one form. Each is a function of a few inputs that are linear in theta."""

    linear_predictors: Sequence[LinearPredictor]
    function: Function
    link: Link = IDENTITY
    shift: Array | float = 0.0  # added to the function; kept apart so that it costs no digits
    gradient: Function | None = None  # by the inputs; None takes differences
    differences: Function | None = None  # a small change in each input, for differences
    planar: bool = False  # its level sets are planes in (coefficients / scale, 1 / scale)
    bounded: bool = False  # its range may have ends, which are not known
    opaque: bool = False  # a user's function, whose inputs may run off together and cancel
    # Where it is the lesser of two smooth functions: their blends, for quantities and shares.
    blend: Callable[[Array, Array], Quantities] | None = None
    infinite_beyond: Sequence[Quantities] = field(
        default=()
    )  # it is infinite where one of these reaches 0
    boundary: Boundary | None = None
    # Of a quantity and a level: a simpler one that rises with the level, and is 0 where they meet.
    constraint: Callable[[int, float], Quantities] | None = None
    # Where it can level off towards 0: others of the same sign, which do not.
    same_sign: Quantities | None = None

    def __len__(self) -> int:
        return len(self.linear_predictors[0].base)

    def predictor_values(self, theta: Array, which: Array) -> Array:
        inputs = np.empty((len(which), len(self.linear_predictors)))
        for at, (span, weights, base) in enumerate(self.linear_predictors):
            inputs[:, at] = base[which] + (weights[which] * theta[:, span]).sum(axis=1)
        return inputs

    def jacobian(self, which: Array, size: int) -> Array:
        jacobian = np.zeros((len(which), len(self.linear_predictors), size))
        for at, (span, weights, _) in enumerate(self.linear_predictors):
            jacobian[:, at, span] = weights[which]
        return jacobian

    def value(self, theta: Array, which: Array) -> Array:
        return self.function(self.predictor_values(theta, which), which)

    def derivatives(self, theta: Array, which: Array, curved: bool) -> tuple[Array, Array, Array]:
        """Value, gradient and, if asked for, Hessian by theta. Otherwise the Hessian is 0."""
        inputs, size = self.predictor_values(theta, which), theta.shape[1]
        jacobian = self.jacobian(which, size)
        if self.gradient is not None and not curved:
            value, first = self.function(inputs, which), self.gradient(inputs, which)
        else:
            value, first, second = self.by_differences(inputs, which, curved)
        gradient = (first[:, None, :] @ jacobian)[:, 0]
        if not curved:
            return value, gradient, np.broadcast_to(0.0, (len(which), size, size))
        return value, gradient, jacobian.transpose(0, 2, 1) @ second @ jacobian

    def by_differences(
        self, inputs: Array, which: Array, curved: bool
    ) -> tuple[Array, Array, Array]:
        assert self.differences is not None
        live = [at for at, each in enumerate(self.linear_predictors) if each.weights.size]
        steps = self.differences(inputs, which)
        stencil, rows, columns = _stencil(len(self.linear_predictors), tuple(live), curved)
        points = (inputs + stencil[:, None, :] * steps).reshape(-1, inputs.shape[1])
        values = self.function(points, np.tile(which, len(stencil))).reshape(len(stencil), -1).T
        here, up, down, both = np.split(values, [1, 1 + len(live), 1 + 2 * len(live)], axis=1)
        steps, live_at = steps[:, live], np.array(live, int)
        first, second = np.zeros_like(inputs), np.zeros((*inputs.shape, inputs.shape[1]))
        first[:, live] = (up - down) / (2 * steps)
        if curved:
            second[:, live, live] = (up + down - 2 * here) / steps**2
            mixed = (
                (both - up[:, rows] - up[:, columns] + here) / steps[:, rows] / steps[:, columns]
            )
            second[:, live_at[rows], live_at[columns]] = mixed
            second[:, live_at[columns], live_at[rows]] = mixed
        return here[:, 0], first, second

    def _shift(self, which: Array) -> Array | float:
        return self.shift[which] if isinstance(self.shift, np.ndarray) else self.shift

    def report(self, value: Array, which: Array) -> Array:
        return self.link.report(value + self._shift(which), which)

    def slope(self, value: Array, which: Array) -> Array:
        return self.link.slope(value + self._shift(which), which)

    def work(self, reported: Array, which: Array) -> Array:
        return self.link.work(reported, which) - self._shift(which)


@cache
def _stencil(size: int, live: tuple[int, ...], curved: bool) -> tuple[Array, Array, Array]:
    axes = np.eye(size)[list(live)]
    rows, columns = np.triu_indices(len(live) if curved else 0, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[rows] + axes[columns]]), rows, columns


def linear(weights: Array, base: Array, link: Link = IDENTITY, planar: bool = True) -> Quantities:
    return Quantities(
        [LinearPredictor(slice(None), weights, np.zeros(len(weights)))],
        lambda u, _: u[:, 0],
        link,
        shift=base,
        gradient=lambda u, _: np.ones_like(u),
        differences=lambda u, _: 1 + np.abs(u),
        planar=planar,
    )


PROBIT = Link(
    lambda x, _: special.ndtr(x),
    lambda x, _: np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi),
    lambda p, _: special.ndtri(p),
    (0.0, 1.0),
)


def between(low: Array, high: Array) -> Link:
    """For quantities that each have a range: the logit within two ends, or the log from one."""

    def by_ends(at: Array, both: Array, below: Array, above: Array, neither: Array) -> Array:
        has_low, has_high = np.isfinite(low[at]), np.isfinite(high[at])
        return np.select([has_low & has_high, has_low, has_high], [both, below, above], neither)

    def report(x: Array, at: Array) -> Array:
        part = (high[at] - low[at]) * special.expit(-np.abs(x))
        both = np.where(x < 0, low[at] + part, high[at] - part)
        return by_ends(at, both, low[at] + np.exp(x), high[at] - np.exp(-x), x)

    def slope(x: Array, at: Array) -> Array:
        both = (high[at] - low[at]) * special.expit(x) * special.expit(-x)
        return by_ends(at, both, np.exp(x), np.exp(-x), np.ones_like(x))

    def work(y: Array, at: Array) -> Array:
        from_low, from_high = (np.log(np.maximum(x, 0)) for x in (y - low[at], high[at] - y))
        return by_ends(at, from_low - from_high, from_low, -from_high, y)

    return Link(report, slope, work, (low.min(initial=np.inf), high.max(initial=-np.inf)))


def link_of(transform: Transform) -> Link:
    """For a quantity on the scale of Y, whose working scale is then that of ``g(Y)``."""
    return EXP if transform.positive else IDENTITY
