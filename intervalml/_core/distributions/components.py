"""Sds, correlations and shares of variance, as functions of the loadings.

Each is a function of five inputs: three loadings, here called first, second and other, the log
scale and the shape. None depends on a loading's sign, of which the likelihood knows nothing.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..laws.standard import Law
from ..quantity import (
    DIFFERENCE_STEP,
    Boundary,
    BoundaryPart,
    LinearPredictor,
    Quantities,
    between,
    linear,
)

_NUDGE = 0.05  # of a standard error: far enough from 0 to have a slope, at a loss of about 1e-3
_LONGEST_NUDGE = 0.01  # in the loadings' unit, for one that has little curvature


class Form(enum.IntEnum):
    LOADING = 0  # the first
    SD = 1  # of first * U + second * V
    CORRELATION = 2  # of first * U + other * V with second * U
    SHARE = 3  # of the variance that the first two give, beside the other and the law


_RANGES = np.array([(-np.inf, np.inf), (0, np.inf), (-1, 1), (0, 1)])


class Component(NamedTuple):
    form: Form
    first: Array  # each of the three is a row of weights on the loadings' thetas
    second: Array
    other: Array


def quantities(
    components: list[Component],
    span: slice,
    law: Law,
    spread: list[LinearPredictor],
    boundary: Boundary,
) -> Quantities:
    """``spread`` has the log scale and the shape, with a row for each component."""
    forms, zero = np.array([each.form for each in components]), np.zeros(len(components))

    def function(inputs: Array, at: Array) -> Array:
        first, second, other, log_scale, shape = inputs.T
        log_sd = np.log(np.hypot(first, second))
        rest = other**2 + np.exp(2 * log_scale) * law.at(shape).variance()
        logit = 2 * np.arcsinh(first * np.sign(second) / np.abs(other))  # of (1 + cor) / 2
        logit[second == 0] = np.nan
        return np.choose(forms[at], [first, log_sd, logit, 2 * log_sd - np.log(rest)])

    def differences(inputs: Array, at: Array) -> Array:
        first, second, other = np.abs(inputs.T[:3])
        scale, both, ones = np.exp(inputs[:, 3]), np.hypot(first, second), np.ones(len(at))
        sizes = np.where(
            forms[at] == Form.CORRELATION,
            [np.hypot(first, other), second, other, ones, ones],
            [both, both, np.hypot(other, scale), ones, ones],
        )
        return DIFFERENCE_STEP * np.where(sizes > 0, sizes, scale).T

    loadings = [
        LinearPredictor(span, np.array([each[at] for each in components]), zero) for at in (1, 2, 3)
    ]
    link = between(*_RANGES[forms].T)
    return Quantities(
        [*loadings, *spread], function, link, differences=differences, boundary=boundary
    )


def boundary(components: list[Component], span: slice, theta: Array, covariance: Array) -> Boundary:
    """Where each component is at an end of its range: wherever certain loadings are 0."""

    def face(*rows: Array, sign: float = 0) -> BoundaryPart:
        weights = np.zeros((len(rows), len(theta)))
        weights[:, span] = rows
        weights = weights[weights.any(axis=1)]
        return BoundaryPart(linear(weights, np.zeros(len(weights))), theta, sign)

    def faces(form: Form, first: Array, second: Array, other: Array) -> list[list[BoundaryPart]]:
        if form is not Form.CORRELATION:
            return [[face(first, second)] * (form is not Form.LOADING), []]
        # Where either sd is 0, every correlation fits alike.
        undefined, mirror = [face(second), face(first, other)], theta.copy()
        mirror[span.start] -= 2 * (first @ theta[span]) / first[0]
        now = np.sign((first @ theta[span]) * (second @ theta[span]))
        ends = [face(other, sign=x)._replace(start=theta if x == now else mirror) for x in (-1, 1)]
        return [[end, *undefined] for end in ends]

    errors = np.sqrt(np.abs(covariance.diagonal()[span]))
    nudge = np.where(errors > 0, np.minimum(_NUDGE * errors, _LONGEST_NUDGE), _LONGEST_NUDGE)
    inside = theta.copy()
    inside[span] = np.where(theta[span] == 0, nudge, theta[span])
    return Boundary([faces(*each) for each in components], inside)
