"""Scalar functions of theta, with the derivatives that their confidence limits need.

A quantity depends on theta only through a few linear predictors, such as a row's location and log
scale::

    eta      = base + design @ theta
    f(theta) = function(eta)                   on the working scale, where limits are found
    reported = link.report(f(theta) + shift)

The derivatives of f by theta follow from those of ``function`` by the chain rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._progress import tick
from .arrays import Array
from .compact.algebra import outer, paired
from .compact.coded import Coded
from .laws.transform import Transform

# Its arguments are the linear predictors eta (... x d), and the number of each row's quantity.
Function = Callable[[Array, Array], Array]
DIFFERENCE_STEP = 5e-5  # Second differences are best at about the fourth root of rounding error.


class Link(NamedTuple):
    """An increasing map from the working scale, which is the whole line, to the reported scale."""

    report: Function
    slope: Function  # the derivative of ``report``
    work: Function  # the inverse of ``report``
    range: tuple[float, float]  # on the reported scale


IDENTITY = Link(lambda x, _: x, lambda x, _: np.ones_like(x), lambda x, _: x, (-np.inf, np.inf))
EXP = Link(
    lambda x, _: np.exp(x),
    lambda x, _: np.exp(x),
    lambda x, _: np.log(np.maximum(x, 0)),
    (0.0, np.inf),
)


class LinearPredictor(NamedTuple):
    """One linear function of theta for each row: ``base + design @ theta[span]``."""

    span: slice
    design: Array
    base: Array

    def take(self, at: Array) -> LinearPredictor:
        return LinearPredictor(self.span, self.design[at], self.base[at])


def without_levels(
    linear_predictors: Sequence[LinearPredictor], size: int
) -> tuple[list[LinearPredictor], Array]:
    """The same without the first one's coded columns, and the positions in theta that are left.

    The first one starts theta, and the others' parameters all come after its levels.
    """
    first, *others = linear_predictors
    coded: Any = first.design
    border = np.r_[coded.places, coded.width : size]
    n_levels = size - len(border)
    found = [LinearPredictor(slice(0, len(coded.places)), coded.plain, first.base)]
    for span, design, base in others:
        found.append(
            LinearPredictor(slice(span.start - n_levels, span.stop - n_levels), design, base)
        )
    return found, border


class BoundaryPart(NamedTuple):
    """Part of the parameter space's boundary: where the linear functions ``held`` are all 0."""

    held: Quantities
    start: Array  # a theta from which to maximise on it
    sign: float  # if not 0, a point counts only if the quantity has this sign there


class Boundary(NamedTuple):
    """Where quantities attain the ends of their ranges at a finite theta, as an sd attains 0."""

    parts: list[list[list[BoundaryPart]]]  # by quantity, and then for its lower and its upper end
    inside: Array  # a theta beside the estimate, at which no quantity is at an end


@dataclass(frozen=True)
class Quantities:
    """Several quantities of one form, such as quantiles. ``which`` picks some by their numbers."""

    linear_predictors: Sequence[LinearPredictor]
    function: Function
    link: Link = IDENTITY
    shift: Array | float = 0.0  # It is kept out of the function so that it costs no digits.
    gradient: Function | None = None  # The gradient by eta. If it is None, differences are used.
    differences: Function | None = None  # The step in each eta for finite differences.
    planar: bool = False  # Fixing f is a linear constraint in (coefficients / scale, 1 / scale).
    bounded: bool = False  # The range of f may have finite ends, which are not known.
    opaque: bool = False  # It is a user's function, in which several infinite eta may cancel.
    # If f = min(f0, f1) for smooth f0 and f1, ``blend(which, w)`` is (1 - w) f0 + w f1.
    blend: Callable[[Array, Array], Quantities] | None = None
    # f is infinite wherever one of these smooth functions, its *margins*, is 0 or more.
    infinite_beyond: Sequence[Quantities] = ()
    infinite_sign: float = 1.0  # That infinity has this sign.
    boundary: Boundary | None = None
    # If f can jump, ``constraint(which, psi)`` is a smooth function with the sign of psi - f.
    constraint: Callable[[int, float], Quantities] | None = None
    # If f can flatten out towards 0, these have the same sign as f but do not flatten out.
    same_sign: Quantities | None = None

    def __len__(self) -> int:
        return len(self.linear_predictors[0].base)

    def predictor_values(self, theta: Array, which: Array) -> Array:
        eta = np.empty((len(which), len(self.linear_predictors)))
        for at, (span, design, base) in enumerate(self.linear_predictors):
            eta[:, at] = base[which] + paired(design[which], theta[:, span])
        return eta

    def jacobian(self, which: Array, size: int) -> Array:
        jacobian = np.zeros((len(which), len(self.linear_predictors), size))
        for at, (span, design, _) in enumerate(self.linear_predictors):
            jacobian[:, at, span] = design[which]
        return jacobian

    def value(self, theta: Array, which: Array) -> Array:
        return self.function(self.predictor_values(theta, which), which)

    def derivatives(self, theta: Array, which: Array, curved: bool) -> tuple[Array, Array, Array]:
        """Value, gradient and, if asked for, Hessian by theta. Otherwise the Hessian is 0."""
        size = theta.shape[1]
        value, first, second = self.by_predictors(
            self.predictor_values(theta, which), which, curved
        )
        jacobian = self.jacobian(which, size)
        gradient = (first[:, None, :] @ jacobian)[:, 0]
        if not curved:
            return value, gradient, no_hessian(gradient)
        return value, gradient, outer(jacobian, second @ jacobian)

    def gradients(self, theta: Array, which: Array) -> tuple[Array, Any]:
        """Value and gradient by theta. The gradient is coded if the first design is."""
        coded = self.linear_predictors[0].design
        if not isinstance(coded, Coded):
            return self.derivatives(theta, which, False)[:2]
        value, first, _ = self.by_predictors(self.predictor_values(theta, which), which, False)
        plain, border = without_levels(self.linear_predictors, theta.shape[1])
        jacobian = replace(self, linear_predictors=plain).jacobian(which, len(border))
        gradient, values = (first[:, None, :] @ jacobian)[:, 0], first[:, 0] * coded.values[which]
        return value, Coded(gradient, border, coded.codes[which], values, theta.shape[1])

    def by_predictors(self, eta: Array, which: Array, curved: bool) -> tuple[Array, Array, Any]:
        """The function, with its gradient by eta and, if asked for, its Hessian."""
        if self.gradient is not None and not curved:
            return self.function(eta, which), self.gradient(eta, which), None
        return self.by_differences(eta, which, curved)

    def by_differences(self, eta: Array, which: Array, curved: bool) -> tuple[Array, Array, Array]:
        """The function, with its gradient and Hessian by eta from finite differences."""
        assert self.differences is not None
        tick()
        varying = [at for at, each in enumerate(self.linear_predictors) if each.design.size]
        steps = self.differences(eta, which)
        stencil, rows, columns = _stencil(len(self.linear_predictors), tuple(varying), curved)
        points = (eta + stencil[:, None, :] * steps).reshape(-1, eta.shape[1])
        values = self.function(points, np.tile(which, len(stencil))).reshape(len(stencil), -1).T
        here, up, down, both = np.split(values, [1, 1 + len(varying), 1 + 2 * len(varying)], axis=1)
        steps = steps[:, varying]
        first, second = np.zeros_like(eta), np.zeros((*eta.shape, eta.shape[1]))
        first[:, varying] = (up - down) / (2 * steps)
        if curved:
            second[:, varying, varying] = (up + down - 2 * here) / steps**2
            mixed = (
                (both - up[:, rows] - up[:, columns] + here) / steps[:, rows] / steps[:, columns]
            )
            i, j = np.array(varying, int)[np.array([rows, columns])]
            second[:, i, j] = second[:, j, i] = mixed
        return here[:, 0], first, second

    def pinned(self, which: int, psi: float) -> tuple[Quantities, int, float]:
        """A quantity, its number and a value, whose equation is ``f = psi`` but may be quicker.

        Both are above their values together.
        """
        return self, which, psi

    def _shift(self, which: Array) -> Array | float:
        return self.shift[which] if isinstance(self.shift, np.ndarray) else self.shift

    def report(self, value: Array, which: Array) -> Array:
        return self.link.report(value + self._shift(which), which)

    def slope(self, value: Array, which: Array) -> Array:
        return self.link.slope(value + self._shift(which), which)

    def work(self, reported: Array, which: Array) -> Array:
        return self.link.work(reported, which) - self._shift(which)


def no_hessian(gradient: Array) -> Array:
    """Zeros (b x k x k) that take no memory."""
    return np.broadcast_to(0.0, (*gradient.shape, gradient.shape[1]))


@cache
def _stencil(size: int, varying: tuple[int, ...], curved: bool) -> tuple[Array, Array, Array]:
    """Offsets: none, up and down in each eta that varies, and up in each pair (rows, columns)."""
    axes = np.eye(size)[list(varying)]
    rows, columns = np.triu_indices(len(varying) if curved else 0, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[rows] + axes[columns]]), rows, columns


def linear(design: Array, base: Array, link: Link = IDENTITY, planar: bool = True) -> Quantities:
    return Quantities(
        [LinearPredictor(slice(None), design, np.zeros(len(design)))],
        lambda eta, _: eta[:, 0],
        link,
        shift=base,
        gradient=lambda eta, _: np.ones_like(eta),
        differences=lambda eta, _: 1 + np.abs(eta),
        planar=planar,
    )


PROBIT = Link(
    lambda x, _: special.ndtr(x),
    lambda x, _: np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi),
    lambda p, _: special.ndtri(p),
    (0.0, 1.0),
)


def between(low: Array, high: Array) -> Link:
    """For quantities that each have a range: a logit between two ends, or a log from one."""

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
