"""``spline(log Y) - location`` has a standard law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize, special

from ..arrays import Array
from ..laws.family import Family
from ..laws.spline import Spline
from ..laws.standard import Logistic, SmallestExtreme
from ..laws.transform import Transform
from ..quantity import DIFFERENCE_STEP, EXP, IDENTITY, LinearPredictor, Link, Quantities, linear
from .averages import mean_within
from .location_scale import LocationScale
from .probabilities import split
from .protocol import Distribution, Predictors, of_distribution

# Gauss's rule on (0, 1), for the smooth stretch between two knots.
_POINTS, _MASSES = (each[:, None] / 2 for each in special.roots_legendre(48))
_POINTS = _POINTS + 0.5
_DEPTH = 36.0  # in log Y, below an interval's top: smaller values add only rounding to its mean
_LEVEL = 8.0  # the most that z may rise over a line for that rule to be exact
# A last line whose exp(scale * Z) has a mean beyond this log is as good as level, and a level one
# makes the mean infinite. Not far beyond, the parts of the mean overflow.
_VAST = 300.0
_RARE = -30.0  # a log probability. A rarer interval is a sliver, which that rule would not resolve
_RATIOS = {
    "hazard ratio": SmallestExtreme,
    "odds ratio": Logistic,
}  # the law under which each holds


@dataclass(frozen=True)
class Splined(Distribution):
    family: Family
    spline: Spline
    location: Array
    rises: Array  # of each row, along a last axis

    @property
    def transform(self) -> Transform:
        return self.family.transform

    @property
    def light_tailed(self) -> bool:
        return True

    @property
    def peak(self) -> Array:
        return self.quantile(np.full(1, 0.5))

    def take(self, at: Any) -> Splined:
        return replace(self, location=self.location[..., at], rises=self.rises[..., at, :])

    def _z(self, value: Array) -> tuple[Array, Array]:
        height, slope = self.spline.curve(np.asarray(value, float), self.rises)
        return np.where(np.isinf(value), value, height - self.location), slope

    def standardised(self, value: Array) -> Array:
        return self._z(value)[0]

    def standard(self) -> LocationScale:
        zero = np.zeros(1)
        return LocationScale(replace(self.family, positive=False), zero, zero, zero + 1, zero)

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        z, slope = self._z(value)
        tail, by_z = self.standard().log_tail(z, above)
        return tail, by_z * slope

    def log_density(self, value: Array) -> Array:
        z, slope = self._z(value)
        return self.standard().log_density(z) + np.log(slope)

    def quantile(self, p: Array, above: bool = False) -> Array:
        return self.spline.inverse(self.standard().quantile(p, above) + self.location, self.rises)

    def _line(self, end: int) -> LocationScale:
        """The distribution that this one is beyond its first or its last knot."""
        knot = self.spline.knots[end]
        z, slope = np.broadcast_arrays(*self._z(np.array(knot)))
        return LocationScale(self.family, knot - z / slope, 0 * z, 1 / slope, 0 * z)

    def _integral(self, lower: Array, upper: Array) -> Array:
        """Of Y within intervals: by a rule between the knots, and a line's outside them."""
        knots, total = np.exp(self.spline.knots), np.zeros(len(lower))
        for start, stop in pairwise(knots):
            total += self._by_rule(*np.log(np.clip([lower, upper], start, stop)))
        for end, (start, stop) in (0, (0, knots[0])), (-1, (knots[-1], np.inf)):
            line, ends = self._line(end), np.clip([lower, upper], start, stop)
            # The rule serves a line that is nearly level too, whose scale is too vast to work with.
            high = np.log(ends[1])
            low = np.maximum(np.log(ends[0]), high - _DEPTH)
            is_level = ((high - low) / np.abs(line.scale) < _LEVEL) & np.isfinite(high)
            if is_level.any():
                total += np.where(is_level, self._by_rule(low, high), 0)
            at = np.flatnonzero(~is_level & (ends[0] < ends[1]))
            if len(at):
                line, ends = line.take(at), ends[:, at]
                mass = np.exp(split(line, *ends)[1])
                total[at] += np.where(mass > 0, mass * mean_within(line, *ends), 0)
        return total

    def _by_rule(self, low: Array, high: Array) -> Array:
        """The integral of Y between two values of its log."""
        value = low + _POINTS * (high - low)
        z, slope = self._z(value)  # which may dip below 0 on the way to a limit
        heights = np.exp(value + self.standard().log_density(z)) * slope
        return (_MASSES * heights).sum(axis=0) * (high - low)

    def moment(self, order: float) -> Array:
        """Of any order but 1, it only says whether the moment is finite."""
        tail = self._line(-1).moment(order)
        if order != 1:
            return tail
        ends = np.zeros(tail.size), np.full(tail.size, np.inf)
        flat = replace(
            self, location=self.location.ravel(), rises=self.rises.reshape(-1, self.spline.df)
        )
        found = flat._integral(*ends).reshape(tail.shape)
        return np.where(np.isfinite(self.location), found, np.exp(self.location))

    def closed_mean(self, lower: Array, upper: Array) -> Array:
        within = split(self, lower, upper)[1]
        found = self._integral(lower, upper) * np.exp(-within)
        return np.where(within > _RARE, found, np.nan)


@dataclass(frozen=True)
class SplinePredictors(Predictors):
    """Its inputs are the location and each rise."""

    family: Family
    spline: Spline
    own: tuple[LinearPredictor, ...]

    @property
    def transform(self) -> Transform:
        return self.family.transform

    @property
    def linear_predictors(self) -> Sequence[LinearPredictor]:
        return self.own

    def __len__(self) -> int:
        return len(self.own[0].base)

    def take(self, at: Array) -> SplinePredictors:
        return replace(self, own=tuple(each.take(at) for each in self.own))

    def distribution(self, inputs: Sequence[Array] | Array, which: Any = ...) -> Splined:
        return Splined(self.family, self.spline, inputs[0], np.stack(list(inputs[1:]), axis=-1))

    def differences(self, inputs: Array, which: Array) -> Array:
        return np.full(inputs.shape, DIFFERENCE_STEP)

    def _location(self, sign: float, link: Link) -> Quantities:
        span, weights, base = self.own[0]
        found = linear(weights, np.zeros(len(self)), link)
        return replace(
            found, linear_predictors=[LinearPredictor(span, sign * weights, sign * base)]
        )

    def _quantile(self, p: Array) -> Quantities:
        """Where the spline is nearly level a quantile leaps about, but z at a time stays linear."""

        def excess_of_z(at: int, level: float) -> Quantities:
            _, weights, offset = self.own[0]
            row = np.r_[-weights[at], self.spline.columns(np.array(level))]
            base = -offset[[at]] - self.family.law.ppf(p[[at]])
            return replace(
                linear(row[None], np.zeros(1)),
                linear_predictors=[LinearPredictor(slice(None), row[None], base)],
            )

        return of_distribution(
            self, lambda each, at: each.quantile(p[at]), EXP, constraint=excess_of_z
        )

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        if name == "location":
            return self._location(1, IDENTITY) if arguments[0] is IDENTITY else None
        if name == "textbook":
            raise ValueError("A spline has no textbook parameters. Use params, or quantile().")
        if name == "quantile":
            return self._quantile(*arguments)
        if name in _RATIOS:
            return self._location(-1, EXP) if type(self.family.law) is _RATIOS[name] else None
        if name != "mean":
            return None
        return self._mean()

    def _mean(self) -> Quantities:
        """It rises without limit as the slope of the last line falls to some least value."""
        law, last = self.family.law, self.spline.slopes(np.array(np.inf))
        widest = law.mgf_limit
        if widest == np.inf:
            widest = optimize.brentq(lambda x: law.log_mgf(np.array(x)) - _VAST, 1, _VAST)

        def excess(inputs: Array, _: Array) -> Array:
            return 1 / widest - inputs[:, 1:] @ last

        def differences(inputs: Array, which: Array) -> Array:
            steps = self.differences(inputs, which)
            steps[:, 1:] *= np.clip(inputs[:, 1:] @ last / np.abs(last).max(), 1e-2, 1)[:, None]
            return steps

        wall = Quantities(self.own, excess, differences=self.differences)
        found = of_distribution(
            self, lambda each, _: np.log(each.moment(1)), EXP, infinite_beyond=[wall]
        )
        return replace(found, differences=differences)
