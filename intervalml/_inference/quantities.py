"""What users ask of a fit: parameters, quantiles, probabilities, means and their own functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.basis import Basis
from .._core.family import Family
from .._core.laws import Array, Law
from .._input.sample import Covariates
from .fit import Fit
from .runaway import Runaway
from .targets import EXP, IDENTITY, Function, Input, Link, Targets, linear

_STEP = 5e-5


class Textbook(NamedTuple):
    """A named parameter: a sum of location, log scale, shape and a constant, or its exponential."""

    location: float = 0.0
    log_scale: float = 0.0
    shape: float = 0.0
    constant: float = 0.0
    exp: bool = True


@dataclass(frozen=True)
class Places:
    """Rows of covariates. Each has a location (less ``origin``), a log scale and a shape."""

    family: Family
    inputs: tuple[Input, Input, Input]
    origin: Array

    @classmethod
    def of(cls, family: Family, basis: Basis, covariates: Covariates) -> Places:
        exog, exog_scale, offset = covariates
        zero = np.zeros(len(exog))
        scale = np.ones((len(exog), basis.n_scale)) if exog_scale is None else exog_scale
        inputs = (
            Input(basis.coef, exog @ basis.matrix[basis.coef, basis.coef], zero),
            Input(
                basis.scale,
                scale @ basis.matrix[basis.scale, basis.scale],
                zero + np.log(family.scale or 1.0),
            ),
            Input(
                slice(basis.scale.stop, len(basis.origin)),
                np.ones((len(exog), family.n_shape)),
                zero,
            ),
        )
        return cls(
            family, inputs, exog @ basis.origin[basis.coef] + (0 if offset is None else offset)
        )

    def __len__(self) -> int:
        return len(self.origin)

    def repeat(self, arguments: Array) -> tuple[Places, Array]:
        """Every place with every argument, the arguments changing fastest."""
        if len(arguments) == 1:
            return self, arguments.repeat(len(self))
        at = np.arange(len(self)).repeat(len(arguments))
        return self.take(at), np.tile(arguments, len(self))

    def take(self, at: Array) -> Places:
        a, b, c = (Input(span, weights[at], base[at]) for span, weights, base in self.inputs)
        return Places(self.family, (a, b, c), self.origin[at])

    def at(self, theta: Array) -> tuple[Array, Array, Array]:
        """Each place's location, scale and shape, at one theta or at each of several."""
        location, log_scale, shape = (b + theta[..., span] @ w.T for span, w, b in self.inputs)
        return location + self.origin, np.exp(log_scale), shape

    def limits(self, runaway: Runaway) -> tuple[Array, Array, Array]:
        """The same at the estimate, with the limit of whatever runs away."""
        location, scale, shape = self.at(runaway.theta)
        if not runaway.free.size:
            return location, scale, shape
        drifts = runaway.input_drifts(self.inputs).T
        return location + drifts[0], scale * np.exp(drifts[1]), shape + drifts[2]

    def law(self, inputs: Array) -> Law:
        return self.family.law.at(inputs[:, 2])

    def targets(self, function: Function, link: Link, **options: Any) -> Targets:
        return Targets(self.inputs, function, link, steps=input_steps, **options)

    @property
    def link(self) -> Link:
        return EXP if self.family.positive else IDENTITY

    def walls(self) -> list[Targets]:
        """What reaches 0 where the mean becomes infinite."""
        if not (self.family.positive and 0 < self.family.law.mgf_limit < np.inf):
            return []
        flat = not self.family.n_shape
        return [self.targets(lambda u, _: self.law(u).mgf_wall(u[:, 1]), IDENTITY, flat=flat)]


def input_steps(inputs: Array, which: Array) -> Array:
    steps = np.full(inputs.shape, _STEP)
    steps[:, ::3] *= np.exp(inputs[:, 1::3])
    steps[:, 2::3] *= np.maximum(1, np.abs(inputs[:, 2::3]) / 2)
    return steps


def _columns(first: Array | float, second: Array) -> Array:
    gradient = np.zeros((len(second), 3))
    gradient[:, 0], gradient[:, 1] = first, second
    return gradient


def location(places: Places, transformed: bool = False) -> Targets:
    return _shifted(places, np.zeros(len(places)), places.link if transformed else IDENTITY)


def _shifted(places: Places, z: Array, link: Link) -> Targets:
    scaled = z != 0  # the location alone is known even where the scale is not
    return places.targets(
        lambda u, at: u[:, 0] + np.exp(np.where(scaled[at], u[:, 1], 0)) * z[at],
        link,
        shift=places.origin,
        gradient=lambda u, at: _columns(1.0, np.exp(u[:, 1]) * z[at]),
        flat=True,
    )


def check_probabilities(p: Array) -> None:
    if not ((p >= 0) & (p <= 1)).all():
        raise ValueError("A quantile's p must lie between 0 and 1: for the 90th percentile, 0.9.")


def check_values(t: Array) -> None:
    if np.isnan(t).any():
        raise ValueError("t must be numbers, with none missing.")


def quantile(places: Places, p: Array) -> Targets:
    check_probabilities(p)
    places, p = places.repeat(p)
    if not places.family.n_shape:
        with np.errstate(all="ignore"):
            return _shifted(places, places.family.law.ppf(p), places.link)
    return places.targets(
        lambda u, at: u[:, 0] + np.exp(u[:, 1]) * places.law(u).ppf(p[at]),
        places.link,
        shift=places.origin,
    )


def mean(places: Places) -> Targets:
    family = places.family
    if not family.positive:
        return _shifted(places, np.full(len(places), family.law.mean), IDENTITY)
    return places.targets(
        lambda u, _: u[:, 0] + places.law(u).log_mgf(np.exp(u[:, 1])),
        EXP,
        shift=places.origin,
        walls=places.walls(),
    )


def _standardised(places: Places, t: Array) -> tuple[Places, Array, Function]:
    check_values(t)
    places, t = places.repeat(t)
    distance = places.family.to_linear(t) - places.origin
    return places, t, lambda u, at: (distance[at] - u[:, 0]) * np.exp(-u[:, 1])


def probability(places: Places, t: Array, above: bool = False) -> Targets:
    """F(t), or 1 - F(t). Its working scale is the standardised value, or else the probit."""
    places, _, z = _standardised(places, t)
    sign, law = (-1.0 if above else 1.0), places.family.law
    if places.family.n_shape:

        def score(u: Array, at: Array) -> Array:
            law, value = places.law(u), z(u, at)
            found = sign * probit(law.below(value)[0], law.above(value)[0])
            return np.where(np.isinf(value), sign * value, found)

        return places.targets(score, PROBIT)
    tail, inverse = (law.above, law.isf) if above else (law.below, law.ppf)
    link = Link(
        lambda x, _: np.where(np.isinf(x), x > 0, np.exp(tail(sign * x)[0])),
        lambda x, _: np.exp(law.density(sign * x)[0]),
        lambda p, _: sign * inverse(p),
        (0.0, 1.0),
    )
    return places.targets(
        lambda u, at: sign * z(u, at),
        link,
        gradient=lambda u, at: -sign * _columns(np.exp(-u[:, 1]), z(u, at)),
        flat=True,
    )


def probit(log_cdf: Array, log_sf: Array) -> Array:
    """The normal score of a probability, from the smaller of its two tails."""
    return np.where(log_cdf < log_sf, 1, -1) * special.ndtri_exp(np.minimum(log_cdf, log_sf))


PROBIT = Link(
    lambda x, _: special.ndtr(x),
    lambda x, _: np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi),
    lambda p, _: special.ndtri(p),
    (0.0, 1.0),
)


def hazard(places: Places, t: Array) -> Targets:
    if not ((t > places.family.floor) & (t < np.inf)).all():
        raise ValueError(f"The hazard needs finite times above {places.family.floor:g}.")
    places, t, z = _standardised(places, t)

    def log_hazard(u: Array, at: Array) -> Array:
        law, value = places.law(u), z(u, at)
        log_sf, slope, _ = law.above(value)
        if law.log_concave:  # its hazard rises, so it overflows where its log tail does
            slope = np.where(np.isinf(log_sf) & np.isfinite(value), -np.inf, slope)
        return np.where(log_sf > -1, law.density(value)[0] - log_sf, np.log(-slope)) - u[:, 1]

    def blend(which: Array, shares: Array) -> Targets:
        """The Laplace hazard rises until the location, and is 1 / scale from there."""

        def function(u: Array, at: Array) -> Array:
            value = z(u, which[at])
            rising = np.where(value > 0, 2 * value, value - np.log(2 - np.exp(value)))
            return shares[at] * rising - u[:, 1]

        return places.take(which).targets(function, EXP)

    shift = -np.log(t) if places.family.positive else 0.0
    return places.targets(
        log_hazard, EXP, shift=shift, blend=blend if places.family.law.kinked else None
    )


def textbook(places: Places, definitions: list[Textbook]) -> Targets:
    places, at = places.repeat(np.arange(len(definitions)))
    table = np.array(definitions, dtype=float)[at]
    weights, logged = table[:, :3], table[:, 4] > 0

    def either(choice: int) -> Function:
        return lambda x, at: np.where(logged[at], EXP[choice](x, at), IDENTITY[choice](x, at))  # type: ignore[operator]

    return places.targets(
        lambda u, at: (u * weights[at]).sum(axis=1, where=weights[at] != 0),
        Link(either(0), either(1), either(2), IDENTITY.range),
        shift=table[:, 3] + table[:, 0] * places.origin,
        gradient=lambda u, at: weights[at],
        flat=True,
    )


def parameters(fit: Fit, chosen: Any = slice(None), link: Link = IDENTITY) -> Targets:
    return linear(fit.basis.matrix[chosen], fit.basis.origin[chosen], link)


def hazard_ratios(fit: Fit, chosen: list[int]) -> Targets:
    """exp(-coefficient / scale), which is the standardised value of 0 at a row of the identity."""
    places = Places.of(fit.family, fit.basis, Covariates(np.eye(fit.basis.n_coef)[chosen]))
    return replace(probability(places, np.ones(1)), link=EXP)


def function(fit: Fit, func: Callable[[Array], Any]) -> Targets:
    """A user's function of the parameters, or each element of its result."""
    basis, params = fit.basis, fit.params

    def call(values: Array) -> Array:
        try:
            return np.asarray(func(values), dtype=float).ravel()
        except OverflowError:  # as math.exp does, where a search strays far
            return np.full(size, np.nan)

    estimate = np.asarray(func(params.copy()), dtype=float).ravel()
    size = len(estimate)
    spread = np.sqrt(fit.solution.covariance.diagonal() + (fit.solution.free**2).sum(axis=1))
    # Each step is a share of the standard error with the other parameters held.
    steps = 1e-3 / np.linalg.norm(basis.inverse / spread[:, None], axis=0)
    used = np.arange(len(params))
    if len(used) > 8:  # second differences grow with the square of the number of inputs
        nudges = np.diag(3e3 * steps)
        with np.errstate(all="ignore"):
            moved = [any((call(params + s * x) != estimate).any() for s in (1, -1)) for x in nudges]
        used = used[moved] if any(moved) else used[:1]

    def evaluate(inputs: Array, which: Array) -> Array:
        points = np.tile(params, (len(inputs), 1))
        points[:, used] = inputs
        return np.array([call(point)[at] for point, at in zip(points, which, strict=True)])

    inputs = [
        Input(slice(None), np.tile(basis.matrix[at], (size, 1)), np.full(size, basis.origin[at]))
        for at in used
    ]
    return Targets(
        inputs,
        evaluate,
        bounded=True,
        opaque=True,
        steps=lambda u, _: np.maximum(steps[used], 1e-11 * np.abs(u)),
    )
