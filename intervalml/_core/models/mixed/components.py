"""Sds, correlations and shares of variance, as functions of the loadings.

With U and V standard normal, the effect ``a U + b V`` has the sd ``hypot(a, b)``, and its
correlation with ``c U`` is ``sign(c) a / hypot(a, b)``. Each quantity here is a function of five
linear predictors: three loadings, called first, second and other, the log scale and the shape.
None changes with the sign of U or V, of which the likelihood knows nothing.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...laws.standard import Law
from ...outcomes import Solution
from ...parameters import Basis
from ...quantity import (
    DIFFERENCE_STEP,
    Boundary,
    BoundaryPart,
    LinearPredictor,
    Quantities,
    between,
    linear,
)
from .loadings import Structure

_NUDGE = 0.05  # So many standard errors from 0, a loading has a slope and has lost about 1e-3.
_LONGEST_NUDGE = 0.01  # This is in the loadings' unit, for one that has little curvature.


class Form(enum.IntEnum):
    LOADING = 0  # The first loading itself.
    SD = 1  # The sd of first * U + second * V.
    CORRELATION = 2  # The correlation of first * U + other * V with second * U.
    SHARE = 3  # The share of the variance that the first two give, beside the other and the law.


_RANGES = np.array([(-np.inf, np.inf), (0, np.inf), (-1, 1), (0, 1)])


class Component(NamedTuple):
    form: Form
    first: Array  # Each of the three is a row of weights on the loadings' theta.
    second: Array
    other: Array


def of_loadings(structure: Structure, matrix: Array, as_params: bool) -> list[Component]:
    """The sds and any correlation, or else the parameters. ``matrix`` is the loadings' basis."""
    none = np.zeros(len(matrix))
    sds = [Component(Form.SD, each, none, none) for each in matrix]
    if structure is not Structure.SLOPE:
        return sds
    a, b, c = matrix
    if as_params:
        return [Component(Form.LOADING, a, none, none), *sds[1:]]
    return [Component(Form.SD, a, b, none), sds[-1], Component(Form.CORRELATION, a, c, b)]


def shares(structure: Structure, outer: Array, inner: Array) -> list[Component]:
    """From the designs of some rows' two loadings. Nested groups have two for each row."""
    found = []
    for own_outer, own_inner in zip(outer, inner, strict=True):
        if structure is Structure.NESTED:
            found.append(Component(Form.SHARE, own_outer, 0 * own_outer, own_inner))
        found.append(Component(Form.SHARE, own_outer, own_inner, 0 * own_outer))
    return found


def quantities(
    components: list[Component],
    basis: Basis,
    solution: Solution,
    law: Law,
    spread: list[LinearPredictor],
) -> Quantities:
    """``spread`` has the log scale and the shape, with a row for each component."""
    forms, *designs = (np.array(each) for each in zip(*components, strict=True))
    span = basis.span("effects")

    def function(eta: Array, at: Array) -> Array:
        first, second, other, log_scale, shape = eta.T
        log_sd = np.log(np.hypot(first, second))
        rest = other**2 + np.exp(2 * log_scale) * law.at(shape).variance()
        logit = 2 * np.arcsinh(first * np.sign(second) / np.abs(other))  # That of (1 + cor) / 2.
        logit[second == 0] = np.nan
        return np.choose(forms[at], [first, log_sd, logit, 2 * log_sd - np.log(rest)])

    def differences(eta: Array, at: Array) -> Array:
        first, second, other = np.abs(eta.T[:3])
        scale = np.exp(eta[:, 3])
        both = np.hypot(first, second)
        ones = np.ones(len(at))
        sizes = np.where(
            forms[at] == Form.CORRELATION,
            [np.hypot(first, other), second, other, ones, ones],
            [both, both, np.hypot(other, scale), ones, ones],
        )
        return DIFFERENCE_STEP * np.where(sizes > 0, sizes, scale).T

    return Quantities(
        [*(LinearPredictor(span, each, np.zeros(len(each))) for each in designs), *spread],
        function,
        between(*_RANGES[forms].T),
        differences=differences,
        boundary=_boundary(components, span, solution.theta, solution.covariance),
    )


def _boundary(
    components: list[Component], span: slice, theta: Array, covariance: Array
) -> Boundary:
    """Where each component is at an end of its range: wherever certain loadings are 0."""

    def zero_at(*rows: Array, sign: float = 0) -> BoundaryPart:
        weights = np.zeros((len(rows), len(theta)))
        weights[:, span] = rows
        weights = weights[weights.any(axis=1)]
        return BoundaryPart(linear(weights, np.zeros(len(weights))), theta, sign)

    def ends(form: Form, first: Array, second: Array, other: Array) -> list[list[BoundaryPart]]:
        if form is not Form.CORRELATION:
            return [[zero_at(first, second)] * (form is not Form.LOADING), []]
        # The search for the end of the other sign starts with the first loading's sign changed.
        mirror = theta.copy()
        mirror[span.start] -= 2 * (first @ theta[span]) / first[0]
        now = np.sign((first @ theta[span]) * (second @ theta[span]))
        perfect = [
            zero_at(other, sign=sign)._replace(start=theta if sign == now else mirror)
            for sign in (-1, 1)
        ]
        # Where either sd is 0, every correlation fits equally well.
        return [[end, zero_at(second), zero_at(first, other)] for end in perfect]

    errors = np.sqrt(np.abs(covariance.diagonal()[span]))
    nudge = np.where(errors > 0, np.minimum(_NUDGE * errors, _LONGEST_NUDGE), _LONGEST_NUDGE)
    inside = theta.copy()
    inside[span] = np.where(theta[span] == 0, nudge, theta[span])
    return Boundary([ends(*each) for each in components], inside)
