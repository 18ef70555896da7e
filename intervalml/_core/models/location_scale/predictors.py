"""Location-scale rows as functions of theta, with closed forms of the usual quantities.

The p-quantile of ``g(Y)`` is ``location + scale * z_p``, and ``F(t)`` is the law's at
``(g(t) - location) / scale``. A quantity's function takes ``eta``, whose columns are a row's
location (less its origin), log scale and shape, and ``at``, the rows' numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...distributions.protocol import Predictors
from ...laws.family import Family
from ...laws.standard import Law, Logistic, SmallestExtreme
from ...laws.transform import Transform
from ...likelihoods.chunks import linear_predictor
from ...parameters import Basis
from ...quantity import (
    DIFFERENCE_STEP,
    EXP,
    IDENTITY,
    Function,
    LinearPredictor,
    Link,
    Quantities,
    link_of,
)
from ...rows import Covariates
from .distribution import LocationScale


class Textbook(NamedTuple):
    """A named parameter: a sum of location, log scale, shape and a constant, or its exponential."""

    location: float = 0.0
    log_scale: float = 0.0
    shape: float = 0.0
    constant: float = 0.0
    exp: bool = True


@dataclass(frozen=True)
class LocationScalePredictors(Predictors):
    family: Family
    own: Sequence[LinearPredictor]
    origin: Array

    @classmethod
    def of(cls, family: Family, basis: Basis, covariates: Covariates) -> LocationScalePredictors:
        size = len(covariates.exog)
        own = (
            linear_predictor(basis, "coef", covariates.exog, size),
            linear_predictor(
                basis, "scale", covariates.exog_scale, size, np.log(family.scale or 1)
            ),
            linear_predictor(basis, "shape", None, size),
        )
        offset = 0 if covariates.offset is None else covariates.offset
        return cls(family, own, covariates.exog @ basis.origin[basis.coef] + offset)

    @property
    def transform(self) -> Transform:
        return self.family.transform

    @property
    def linear_predictors(self) -> Sequence[LinearPredictor]:
        return self.own

    def with_linear(self, linear_predictors: Sequence[LinearPredictor]) -> Predictors:
        return replace(self, own=linear_predictors)

    def take(self, at: Array) -> LocationScalePredictors:
        return LocationScalePredictors(self.family, [x.take(at) for x in self.own], self.origin[at])

    def distribution(self, eta: Sequence[Array] | Array, which: Any = ...) -> LocationScale:
        shift, log_scale, shape = eta
        return LocationScale(self.family, self.origin[which], shift, np.exp(log_scale), shape)

    def differences(self, eta: Array, which: Array) -> Array:
        steps = np.full(eta.shape, DIFFERENCE_STEP)
        steps[:, 0] *= np.exp(eta[:, 1])
        steps[:, 2] *= np.maximum(1, np.abs(eta[:, 2]) / 2)
        return steps

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        return _SHORTCUTS[name](self, *arguments) if name in _SHORTCUTS else None

    def law(self, eta: Array) -> Law:
        return self.family.law.at(eta[:, 2])

    def quantities(self, function: Function, link: Link, **options: Any) -> Quantities:
        return Quantities(
            self.linear_predictors, function, link, differences=self.differences, **options
        )


def _gradient(by_location: Array | float, by_log_scale: Array) -> Array:
    gradient = np.zeros((len(by_log_scale), 3))
    gradient[:, 0], gradient[:, 1] = by_location, by_log_scale
    return gradient


def _at_standard_value(rows: LocationScalePredictors, z: Array, link: Link) -> Quantities:
    scaled = z != 0  # The location alone is known even where the scale is not.
    return rows.quantities(
        lambda eta, at: eta[:, 0] + np.exp(np.where(scaled[at], eta[:, 1], 0)) * z[at],
        link,
        shift=rows.origin,
        gradient=lambda eta, at: _gradient(1.0, np.exp(eta[:, 1]) * z[at]),
        planar=True,
    )


def _location(rows: LocationScalePredictors, link: Link) -> Quantities:
    return _at_standard_value(rows, np.zeros(len(rows)), link)


def _quantile(rows: LocationScalePredictors, p: Array) -> Quantities:
    link = link_of(rows.transform)
    if not rows.family.n_shape:
        with np.errstate(all="ignore"):
            return _at_standard_value(rows, rows.family.law.ppf(p), link)
    return rows.quantities(
        lambda eta, at: eta[:, 0] + np.exp(eta[:, 1]) * rows.law(eta).ppf(p[at]),
        link,
        shift=rows.origin,
    )


def _mean(rows: LocationScalePredictors) -> Quantities:
    family = rows.family
    if not family.positive:
        return _at_standard_value(rows, np.full(len(rows), family.law.mean), IDENTITY)
    margin = rows.quantities(
        lambda eta, _: rows.law(eta).mgf_margin(eta[:, 1]), IDENTITY, planar=not family.n_shape
    )

    def log_mgf(eta: Array, _: Array) -> Array:
        return rows.law(eta).log_mgf(np.exp(eta[:, 1]))

    def gradient(eta: Array, at: Array) -> Array:
        """Neighbouring rows mostly share their scale and shape, and then their gradient."""
        is_new = np.ones(len(eta), bool)
        is_new[1:] = (eta[1:, 1] != eta[:-1, 1]) | (eta[1:, 2] != eta[:-1, 2])
        first = np.flatnonzero(is_new)
        found = rows.quantities(log_mgf, IDENTITY).by_differences(eta[first], at[first], False)[1]
        found[:, 0] = 1
        return found.repeat(np.diff(first, append=len(eta)), axis=0)

    return rows.quantities(
        lambda eta, at: eta[:, 0] + log_mgf(eta, at),
        EXP,
        shift=rows.origin,
        gradient=gradient,
        infinite_beyond=[margin] if 0 < family.law.mgf_limit < np.inf else [],
    )


def _standardiser(rows: LocationScalePredictors, t: Array) -> Function:
    distance = rows.transform.to_linear(t) - rows.origin
    return lambda eta, at: (distance[at] - eta[:, 0]) * np.exp(-eta[:, 1])


def _probability(rows: LocationScalePredictors, t: Array, above: bool) -> Quantities | None:
    """Its working scale is the standardised value."""
    if rows.family.n_shape:
        return None
    z = _standardiser(rows, t)
    sign = -1.0 if above else 1.0
    law = rows.family.law
    tail, inverse = (law.above, law.isf) if above else (law.below, law.ppf)
    link = Link(
        lambda x, _: np.where(np.isinf(x), x > 0, np.exp(tail(sign * x)[0])),
        lambda x, _: np.exp(law.density(sign * x)[0]),
        lambda p, _: sign * inverse(p),
        (0.0, 1.0),
    )
    return rows.quantities(
        lambda eta, at: sign * z(eta, at),
        link,
        gradient=lambda eta, at: -sign * _gradient(np.exp(-eta[:, 1]), z(eta, at)),
        planar=True,
    )


def _hazard(rows: LocationScalePredictors, t: Array) -> Quantities:
    z = _standardiser(rows, t)

    def log_hazard(eta: Array, at: Array) -> Array:
        law = rows.law(eta)
        value = z(eta, at)
        log_sf, slope, _ = law.above(value)
        if law.log_concave:  # Its hazard rises, and so overflows where its log tail does.
            slope = np.where(np.isinf(log_sf) & np.isfinite(value), -np.inf, slope)
        return np.where(log_sf > -1, law.density(value)[0] - log_sf, np.log(-slope)) - eta[:, 1]

    def blend(which: Array, shares: Array) -> Quantities:
        """The Laplace hazard rises until the location, and is 1 / scale from there."""

        def function(eta: Array, at: Array) -> Array:
            value = z(eta, which[at])
            rising = np.where(value > 0, 2 * value, value - np.log(2 - np.exp(value)))
            return shares[at] * rising - eta[:, 1]

        return rows.take(which).quantities(function, EXP)

    shift = -np.log(t) if rows.family.positive else 0.0
    return rows.quantities(
        log_hazard, EXP, shift=shift, blend=blend if rows.family.law.has_corners else None
    )


def _ratio(rows: LocationScalePredictors, law: type[Law]) -> Quantities | None:
    """A row's hazard, or odds, over that where all covariates are 0: ``exp(-location / scale)``."""
    if not (rows.family.positive and isinstance(rows.family.law, law)):
        return None
    standardised_zero = _probability(rows, np.ones(len(rows)), above=False)
    assert standardised_zero is not None
    return replace(standardised_zero, link=EXP)


def _textbook(rows: LocationScalePredictors, definitions: list[Textbook]) -> Quantities:
    table = np.array(definitions, dtype=float)
    weights = table[:, :3]
    logged = table[:, 4] > 0

    def either(choice: int) -> Function:
        return lambda x, at: np.where(logged[at], EXP[choice](x, at), IDENTITY[choice](x, at))  # type: ignore[operator]

    return rows.quantities(
        lambda eta, at: (eta * weights[at]).sum(axis=1, where=weights[at] != 0),
        Link(either(0), either(1), either(2), IDENTITY.range),
        shift=table[:, 3] + table[:, 0] * rows.origin,
        gradient=lambda eta, at: weights[at],
        planar=True,
    )


_SHORTCUTS: dict[str, Callable[..., Quantities | None]] = {
    "location": _location,
    "quantile": _quantile,
    "mean": _mean,
    "probability": _probability,
    "hazard": _hazard,
    "hazard ratio": partial(_ratio, law=SmallestExtreme),
    "odds ratio": partial(_ratio, law=Logistic),
    "textbook": _textbook,
}
