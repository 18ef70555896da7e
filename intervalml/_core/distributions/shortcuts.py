"""Location-scale rows as functions of theta, with closed forms of the usual quantities.

A quantity's function takes ``u``, whose columns are a row's location (less its origin), log scale
and shape, and ``at``, the rows' numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..laws.family import Family
from ..laws.standard import Law, Logistic, SmallestExtreme
from ..laws.transform import Transform
from ..likelihoods.basis import Basis
from ..quantity import (
    DIFFERENCE_STEP,
    EXP,
    IDENTITY,
    Function,
    LinearPredictor,
    Link,
    Quantities,
    link_of,
)
from ..rows import Covariates
from .location_scale import LocationScale


class Textbook(NamedTuple):
    """A named parameter: a sum of location, log scale, shape and a constant, or its exponential."""

    location: float = 0.0
    log_scale: float = 0.0
    shape: float = 0.0
    constant: float = 0.0
    exp: bool = True


@dataclass(frozen=True)
class LocationScalePredictors:
    """The `Predictors` of `LocationScale` rows."""

    family: Family
    linear_predictors: tuple[LinearPredictor, ...]
    origin: Array

    @classmethod
    def of(cls, family: Family, basis: Basis, covariates: Covariates) -> LocationScalePredictors:
        exog, exog_scale, offset = covariates.exog, covariates.exog_scale, covariates.offset
        zero = np.zeros(len(exog))
        scale = np.ones((len(exog), basis.n_scale)) if exog_scale is None else exog_scale
        inputs = (
            LinearPredictor(basis.coef, exog @ basis.matrix[basis.coef, basis.coef], zero),
            LinearPredictor(
                basis.scale,
                scale @ basis.matrix[basis.scale, basis.scale],
                zero + np.log(family.scale or 1.0),
            ),
            LinearPredictor(
                slice(basis.scale.stop, basis.scale.stop + family.n_shape),
                np.ones((len(exog), family.n_shape)),
                zero,
            ),
        )
        return cls(
            family, inputs, exog @ basis.origin[basis.coef] + (0 if offset is None else offset)
        )

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def transform(self) -> Transform:
        return self.family.transform

    def take(self, at: Array) -> LocationScalePredictors:
        inputs = tuple(each.take(at) for each in self.linear_predictors)
        return LocationScalePredictors(self.family, inputs, self.origin[at])

    def distribution(self, inputs: Sequence[Array] | Array, which: Any = ...) -> LocationScale:
        shift, log_scale, shape = inputs
        return LocationScale(self.family, self.origin[which], shift, np.exp(log_scale), shape)

    def differences(self, inputs: Array, which: Array) -> Array:
        steps = np.full(inputs.shape, DIFFERENCE_STEP)
        steps[:, 0] *= np.exp(inputs[:, 1])
        steps[:, 2] *= np.maximum(1, np.abs(inputs[:, 2]) / 2)
        return steps

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        return _SHORTCUTS[name](self, *arguments) if name in _SHORTCUTS else None

    def law(self, u: Array) -> Law:
        return self.family.law.at(u[:, 2])

    def quantities(self, function: Function, link: Link, **options: Any) -> Quantities:
        return Quantities(
            self.linear_predictors, function, link, differences=self.differences, **options
        )


def _gradient(by_location: Array | float, by_log_scale: Array) -> Array:
    gradient = np.zeros((len(by_log_scale), 3))
    gradient[:, 0], gradient[:, 1] = by_location, by_log_scale
    return gradient


def _at_standard_value(rows: LocationScalePredictors, z: Array, link: Link) -> Quantities:
    scaled = z != 0  # the location alone is known even where the scale is not
    return rows.quantities(
        lambda u, at: u[:, 0] + np.exp(np.where(scaled[at], u[:, 1], 0)) * z[at],
        link,
        shift=rows.origin,
        gradient=lambda u, at: _gradient(1.0, np.exp(u[:, 1]) * z[at]),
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
        lambda u, at: u[:, 0] + np.exp(u[:, 1]) * rows.law(u).ppf(p[at]), link, shift=rows.origin
    )


def _mean(rows: LocationScalePredictors) -> Quantities:
    family = rows.family
    if not family.positive:
        return _at_standard_value(rows, np.full(len(rows), family.law.mean), IDENTITY)
    wall = rows.quantities(
        lambda u, _: rows.law(u).mgf_boundary(u[:, 1]), IDENTITY, planar=not family.n_shape
    )
    return rows.quantities(
        lambda u, _: u[:, 0] + rows.law(u).log_mgf(np.exp(u[:, 1])),
        EXP,
        shift=rows.origin,
        infinite_beyond=[wall] if 0 < family.law.mgf_limit < np.inf else [],
    )


def _standardiser(rows: LocationScalePredictors, t: Array) -> Function:
    distance = rows.transform.to_linear(t) - rows.origin
    return lambda u, at: (distance[at] - u[:, 0]) * np.exp(-u[:, 1])


def _probability(rows: LocationScalePredictors, t: Array, above: bool) -> Quantities | None:
    """Its working scale is the standardised value."""
    if rows.family.n_shape:
        return None
    z, sign, law = _standardiser(rows, t), (-1.0 if above else 1.0), rows.family.law
    tail, inverse = (law.above, law.isf) if above else (law.below, law.ppf)
    link = Link(
        lambda x, _: np.where(np.isinf(x), x > 0, np.exp(tail(sign * x)[0])),
        lambda x, _: np.exp(law.density(sign * x)[0]),
        lambda p, _: sign * inverse(p),
        (0.0, 1.0),
    )
    return rows.quantities(
        lambda u, at: sign * z(u, at),
        link,
        gradient=lambda u, at: -sign * _gradient(np.exp(-u[:, 1]), z(u, at)),
        planar=True,
    )


def _hazard(rows: LocationScalePredictors, t: Array) -> Quantities:
    z = _standardiser(rows, t)

    def log_hazard(u: Array, at: Array) -> Array:
        law, value = rows.law(u), z(u, at)
        log_sf, slope, _ = law.above(value)
        if law.log_concave:  # its hazard rises, so it overflows where its log tail does
            slope = np.where(np.isinf(log_sf) & np.isfinite(value), -np.inf, slope)
        return np.where(log_sf > -1, law.density(value)[0] - log_sf, np.log(-slope)) - u[:, 1]

    def blend(which: Array, shares: Array) -> Quantities:
        """The Laplace hazard rises until the location, and is 1 / scale from there."""

        def function(u: Array, at: Array) -> Array:
            value = z(u, which[at])
            rising = np.where(value > 0, 2 * value, value - np.log(2 - np.exp(value)))
            return shares[at] * rising - u[:, 1]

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
    weights, logged = table[:, :3], table[:, 4] > 0

    def either(choice: int) -> Function:
        return lambda x, at: np.where(logged[at], EXP[choice](x, at), IDENTITY[choice](x, at))  # type: ignore[operator]

    return rows.quantities(
        lambda u, at: (u * weights[at]).sum(axis=1, where=weights[at] != 0),
        Link(either(0), either(1), either(2), IDENTITY.range),
        shift=table[:, 3] + table[:, 0] * rows.origin,
        gradient=lambda u, at: weights[at],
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
