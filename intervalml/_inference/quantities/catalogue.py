"""The basic quantities of a fit: parameters, quantiles, probabilities, hazards and means.

Each function returns `Quantities`: functions of theta on a working scale that has no ends, such as
the log or the probit, with a link back to the reported scale. A model's closed form, its
``shortcut``, is used where there is one. Otherwise the value comes from the fitted distribution.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.distributions.probabilities import log_tails, probit
from ..._core.distributions.protocol import Distribution, Predictors, of_distribution
from ..._core.quantity import (
    DIFFERENCE_STEP,
    EXP,
    IDENTITY,
    PROBIT,
    LinearPredictor,
    Link,
    Quantities,
    linear,
    link_of,
)
from ..fit import Fit

_TINY = 1e-290  # a number that is about to lose digits to underflow
_FARTHEST = 1e300  # a time by which every susceptible unit has failed
_FAR_DOWN = 600.0  # this far below its peak, the log of Y is about as low as a float allows
_ROUNDING = 1e-12  # the log of a power is 0 if it is smaller than this


def check_probabilities(p: Array) -> None:
    if not ((p >= 0) & (p <= 1)).all():
        raise ValueError("A quantile's p must lie between 0 and 1: for the 90th percentile, 0.9.")


def check_values(t: Array) -> None:
    if np.isnan(t).any():
        raise ValueError("t must be numbers, with none missing.")


def has_cure(rows: Predictors) -> bool:
    return rows.shortcut("cure fraction") is not None


def short_of_never(rows: Predictors, t: Array) -> Array:
    """Make an infinite t finite, so that F(t) leaves out the cured, whose value is infinite."""
    return np.minimum(t, _FARTHEST) if has_cure(rows) else t


def crossed(rows: Predictors, arguments: Array) -> tuple[Predictors, Array]:
    """Pair every row with every argument, the arguments changing fastest.

    Arguments in a column (n x 1) are one for each row already.
    """
    if arguments.ndim == 2:
        return rows, arguments[:, 0]
    if len(arguments) == 1:
        return rows, arguments.repeat(len(rows))
    return rows.take(np.arange(len(rows)).repeat(len(arguments))), np.tile(arguments, len(rows))


def own(rows: Predictors, name: str, *arguments: Any) -> Quantities:
    """A quantity that only some kinds of model have."""
    found = rows.shortcut(name, *arguments)
    if found is None:
        raise ValueError(f"This kind of model has no {name}.")
    return found


def quantile(rows: Predictors, p: Array) -> Quantities:
    check_probabilities(p)
    rows, p = crossed(rows, p)
    found = rows.shortcut("quantile", p)
    if found is not None:
        return found
    return of_distribution(rows, lambda each, at: each.quantile(p[at]), link_of(rows.transform))


def mean(rows: Predictors) -> Quantities:
    found = rows.shortcut("mean")
    if found is not None:
        return found
    to_linear = rows.transform.to_linear
    return of_distribution(rows, lambda each, _: to_linear(each.moment(1)), link_of(rows.transform))


def probability(rows: Predictors, t: Array, above: bool = False) -> Quantities:
    """F(t), or 1 - F(t)."""
    check_values(t)
    rows, t = crossed(rows, short_of_never(rows, t))
    found = rows.shortcut("probability", t, above)
    if found is not None:
        return found
    sign = -1 if above else 1
    found = of_distribution(rows, lambda each, at: sign * probit(*log_tails(each, t[at])), PROBIT)
    return before_threshold(found, rows, t, -sign)


def before_threshold(found: Quantities, rows: Predictors, t: Array, sign: float) -> Quantities:
    """Quantities that are infinite, with some sign, wherever a threshold is at t or beyond."""
    margins = rows.out_of_reach(t)
    return replace(found, infinite_beyond=margins, infinite_sign=sign) if margins else found


def hazard(rows: Predictors, t: Array) -> Quantities:
    transform = rows.transform
    if not ((t > transform.floor) & (t < np.inf)).all():
        least = " of 0 or more" if transform.positive else ""
        raise ValueError(f"The hazard needs finite times{least}.")
    rows, t = crossed(rows, t)
    found = rows.shortcut("hazard", t)
    if found is not None:
        return found
    found = of_distribution(rows, lambda each, at: log_hazard(each, t[at]), EXP)
    return before_threshold(found, rows, t, -1)


def log_hazard(distribution: Distribution, t: Array) -> Array:
    """The hazard is minus the slope of log S. Where that underflows, it is f / S.

    The slope is preferred because ``log f - log S`` cancels where S is tiny.
    """
    value = distribution.transform.to_linear(t)
    log_sf, slope = distribution.log_tail(value, above=True)
    found = np.log(-slope)
    if (is_tiny := -slope < _TINY).any():
        found = np.where(is_tiny, distribution.log_density(value) - log_sf, found)
    return found - np.where(t > 0, value, 0) if distribution.transform.positive else found


def hazard_at_zero(rows: Predictors, theta: Array) -> Quantities:
    """The limit of the hazard as t falls to 0, for a positive Y.

    Near 0, F(t) is proportional to ``t ** a``. The limit is 0 if a > 1, and infinite if a < 1. So
    the working scale is ``-log a``, and the link is a step function.
    """

    def minus_log_power(each: Distribution, _: Array) -> Array:
        power = each.log_tail(each.peak - _FAR_DOWN, above=False)[1]
        return -np.log(np.where(power > 0, power, np.inf))

    found = of_distribution(rows, minus_log_power, _STEP)
    with np.errstate(all="ignore"):
        value, gradient, _ = found.derivatives(theta[None], np.arange(len(rows)), False)
    # If a is fixed at 1, as in the exponential, the limit is positive and finite.
    if (np.abs(value) < _ROUNDING).all() and not gradient.any():
        return hazard(rows, np.array([np.exp(-_FAR_DOWN)]))
    return found


def _step(x: Array, _: Array) -> Array:
    return np.where(np.isnan(x), np.nan, np.where(x < 0, 0, np.inf))


_STEP = Link(_step, _step, EXP.work, EXP.range)


def textbook(rows: Predictors, definitions: Sequence[Any]) -> Quantities:
    """The family's parameters as textbooks define them, for each row."""
    rows, which = crossed(rows, np.arange(len(definitions)))
    return own(rows, "textbook", [definitions[at] for at in which])


def parameters(fit: Fit, chosen: Any = slice(None), link: Link = IDENTITY) -> Quantities:
    basis = fit.basis
    found = linear(basis.matrix[chosen], basis.origin[chosen], link)
    positions = np.arange(len(basis.origin))[chosen]
    if not basis.mask(["threshold"])[positions].any():
        return found

    def function(eta: Array, at: Array) -> Array:
        values = np.tile(eta + basis.origin[positions[at], None], len(basis.origin))
        return basis.bent(values)[np.arange(len(at)), positions[at]]

    def differences(eta: Array, _: Array) -> Array:
        return np.full(eta.shape, DIFFERENCE_STEP)

    return Quantities(
        found.linear_predictors, function, link, differences=differences, bounded=True
    )


def function(fit: Fit, func: Callable[[Array], Any]) -> Quantities:
    """A user's function of the parameters, with a quantity for each element of its result."""
    basis = fit.basis
    params = fit.params
    linear_params = basis.straightened.to_params(fit.solution.theta)

    def call(values: Array) -> Array:
        try:
            return np.asarray(func(values), dtype=float).ravel()
        except OverflowError:  # as math.exp does, where a search strays far
            return np.full(size, np.nan)

    estimate = np.asarray(func(params.copy()), dtype=float).ravel()
    size = len(estimate)
    se = np.sqrt(fit.solution.covariance.diagonal() + (fit.solution.free**2).sum(axis=1))
    # Each step is a thousandth of the standard error with the other parameters fixed.
    steps = 1e-3 / np.linalg.norm(basis.inverse / se[:, None], axis=0)
    used = np.arange(len(params))
    # The cost of second differences grows with the square of the number of parameters, so leave out
    # those that do not change the result.
    if len(used) > 8:
        nudges = np.diag(3e3 * steps)
        with np.errstate(all="ignore"):
            moves = [
                any((call(basis.bent(linear_params + s * x)) != estimate).any() for s in (1, -1))
                for x in nudges
            ]
        used = used[moves] if any(moves) else used[:1]

    def evaluate(eta: Array, which: Array) -> Array:
        points = np.tile(linear_params, (len(eta), 1))
        points[:, used] = eta
        points = basis.bent(points)
        return np.array([call(point)[at] for point, at in zip(points, which, strict=True)])

    linear_predictors = [
        LinearPredictor(
            slice(None), np.tile(basis.matrix[at], (size, 1)), np.full(size, basis.origin[at])
        )
        for at in used
    ]
    return Quantities(
        linear_predictors,
        evaluate,
        bounded=True,
        opaque=True,
        differences=lambda eta, _: np.maximum(steps[used], 1e-11 * np.abs(eta)),
    )
