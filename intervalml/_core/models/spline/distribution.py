"""The distribution of Y when ``s(log Y)`` has another one: ``F(t) = G(s(log t))``.

``G`` is location-scale, with or without random effects. Beyond the outer knots ``s`` is a line, so
the tails of Y are those of a positive family.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize, special

from ...arrays import Array
from ...distributions.averages import mean_within
from ...distributions.probabilities import split
from ...distributions.protocol import Distribution
from ...laws.standard import Logistic, SmallestExtreme
from ...laws.transform import Transform
from ...likelihoods.chunks import LOCATION, LOG_SCALE
from ...quantity import EXP, IDENTITY, Quantities
from ..location_scale.distribution import LocationScale
from ..location_scale.predictors import LocationScalePredictors
from ..wrapper import WrappedDistribution, WrappedPredictors
from .curve import Spline

# Gauss's rule on (0, 1), for the smooth stretch between two knots.
_POINTS, _MASSES = (each[:, None] / 2 for each in special.roots_legendre(48))
_POINTS = _POINTS + 0.5
_DEPTH = 36.0  # Values this far below an upper bound, in log Y, add only rounding to a mean.
_GENTLE = 8.0  # Over a line on which z rises by less than this, Gauss's rule is exact.
# A last line whose exp(scale * Z) has a mean beyond this log is as good as flat, and a flat one
# makes the mean infinite. Not far beyond, the parts of the mean overflow.
_VAST = 300.0
_RARE = -30.0  # An interval with a lower log probability is a sliver, which the rule would miss.
_RATIOS = {"hazard ratio": SmallestExtreme, "odds ratio": Logistic}  # Each holds under one law.
_LOG = Transform(positive=True)


@dataclass(frozen=True)
class Splined(WrappedDistribution):
    spline: Spline
    rises: tuple[Array, ...]

    @property
    def transform(self) -> Transform:
        return _LOG

    @property
    def peak(self) -> Array:
        return self.spline.inverse(self.inner.peak, self._rises)

    @cached_property
    def _rises(self) -> Array:
        return np.stack(self.rises, axis=-1)

    def _curve(self, value: Array) -> tuple[Array, Array]:
        height, slope = self.spline.curve(np.asarray(value, float), self._rises)
        return np.where(np.isinf(value), value, height), slope

    def standardised(self, value: Array) -> Array:
        return self.inner.standardised(self._curve(value)[0])

    def standard(self) -> Distribution:
        return self.inner.standard()

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        height, slope = self._curve(value)
        tail, by_height = self.inner.log_tail(height, above)
        return tail, by_height * slope

    def log_density(self, value: Array) -> Array:
        height, slope = self._curve(value)
        return self.inner.log_density(height) + np.log(slope)

    def quantile(self, p: Array, above: bool = False) -> Array:
        return self.spline.inverse(self.inner.quantile(p, above), self._rises)

    def _line(self, end: int) -> Distribution:
        """The distribution that this one is beyond its first or its last knot."""
        knot = self.spline.knots[end]
        height, slope = self._curve(np.array(knot))

        def in_log_time(own: LocationScale) -> LocationScale:
            location = knot + (own.location - height) / slope
            zero = np.zeros(location.shape)
            family = replace(own.family, positive=True)
            return LocationScale(family, location, zero, own.scale / slope + zero, zero)

        return self.inner.map_innermost(in_log_time)

    def _integral(self, lower: Array, upper: Array) -> Array:
        """That of Y within intervals: by Gauss's rule between the knots, and a line's outside."""
        knots = np.exp(self.spline.knots)
        total = np.zeros(len(lower))
        for start, stop in pairwise(knots):
            total += self._by_rule(*np.log(np.clip([lower, upper], start, stop)))
        for end, (start, stop) in (0, (0, knots[0])), (-1, (knots[-1], np.inf)):
            line = self._line(end)
            ends = np.clip([lower, upper], start, stop)
            # The rule serves a line that is nearly flat too, whose scale is too vast to work with.
            high = np.log(ends[1])
            low = np.maximum(np.log(ends[0]), high - _DEPTH)
            is_gentle = ((high - low) / np.abs(line.innermost.scale) < _GENTLE) & np.isfinite(high)
            if is_gentle.any():
                total += np.where(is_gentle, self._by_rule(low, high), 0)
            at = np.flatnonzero(~is_gentle & (ends[0] < ends[1]))
            if len(at):
                line = line.take(at)
                mass = np.exp(split(line, *ends[:, at])[1])
                total[at] += np.where(mass > 0, mass * mean_within(line, *ends[:, at]), 0)
        return total

    def _by_rule(self, low: Array, high: Array) -> Array:
        """The integral of Y between two values of its log."""
        value = low + _POINTS * (high - low)
        height, slope = self._curve(value)  # On the way to a limit, the slope may dip below 0.
        integrand = np.exp(value + self.inner.log_density(height)) * slope
        return (_MASSES * integrand).sum(axis=0) * (high - low)

    def moment(self, order: float) -> Array:
        """Of any order but 1, it only says whether the moment is finite."""
        tail = self._line(-1).moment(order)
        if order != 1:
            return tail
        flat = self.map_arrays(lambda each: np.broadcast_to(each, tail.shape).ravel())
        found = flat._integral(np.zeros(tail.size), np.full(tail.size, np.inf)).reshape(tail.shape)
        location = self.innermost.location
        return np.where(np.isfinite(location), found, np.exp(location))

    def closed_mean(self, lower: Array, upper: Array) -> Array:
        within = split(self, lower, upper)[1]
        return np.where(within > _RARE, self._integral(lower, upper) * np.exp(-within), np.nan)


@dataclass(frozen=True)
class SplinePredictors(WrappedPredictors):
    """Its own linear predictors are the rises."""

    inner: LocationScalePredictors
    spline: Spline

    @property
    def transform(self) -> Transform:
        return _LOG

    @property
    def may_be_flat(self) -> bool:
        return True

    def wrap(self, inner: Distribution, *eta: Array) -> Distribution:
        return Splined(inner, self.spline, eta)

    def _last_slope(self, eta: Array) -> Array:
        return eta[:, -self.spline.df :] @ self.spline.slopes(np.array(np.inf))

    def infinite_beyond(self, name: str, *arguments: Any) -> list[Quantities]:
        """The mean rises without limit as the slope of the last line falls to some least value."""
        if name != "mean":
            return []
        law = self.inner.family.law
        widest = law.mgf_limit
        if widest == np.inf:
            widest = optimize.brentq(lambda x: law.log_mgf(np.array(x)) - _VAST, 1, _VAST)

        def shortfall(eta: Array, _: Array) -> Array:
            return 1 / widest - self._last_slope(eta) * np.exp(-eta[:, LOG_SCALE])

        return [Quantities(self.linear_predictors, shortfall, differences=self.differences)]

    def _finer_differences(self, eta: Array, which: Array) -> Array:
        """For a mean, which changes fast where the last line is nearly flat."""
        steps = self.differences(eta, which)
        in_rises = self._last_slope(eta) / np.abs(self.spline.slopes(np.array(np.inf))).max()
        steps[:, -self.spline.df :] *= np.clip(in_rises, 1e-2, 1)[:, None]
        return steps

    def _excess_of_z(self, p: Array, at: int, value: float) -> Quantities:
        """A quantile's constraint, ``(s(value) - location) / scale - z_p``, with its gradient.

        A search for a limit asks for it thousands of times, so the spline is evaluated only once.
        """
        row = self.take(np.array([at]))
        columns = self.spline.columns(np.array(value))
        z_p = self.inner.family.law.ppf(p[at])

        def z(eta: Array) -> Array:
            height = eta[:, -self.spline.df :] @ columns
            return (height - self.inner.origin[at] - eta[:, LOCATION]) * np.exp(-eta[:, LOG_SCALE])

        def gradient(eta: Array, _: Array) -> Array:
            precision = np.exp(-eta[:, LOG_SCALE])
            found = np.zeros(eta.shape)
            found[:, LOCATION] = -precision
            found[:, LOG_SCALE] = -z(eta)
            found[:, -self.spline.df :] = precision[:, None] * columns
            return found

        return Quantities(
            row.linear_predictors,
            lambda eta, _: z(eta) - z_p,
            gradient=gradient,
            differences=row.differences,
        )

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        if name == "textbook":
            raise ValueError("A spline has no textbook parameters. Use params, or quantile().")
        if name == "location":  # It is on the scale of the link, and has no value on that of Y.
            return self.inner.shortcut(name, IDENTITY) if arguments[0] is IDENTITY else None
        if type(self.inner.family.law) is _RATIOS.get(name):
            # Either ratio is exp(-location), which is the exponential of the z at 0.
            z_at_zero = self.inner.shortcut("probability", np.zeros(len(self)), False)
            return None if z_at_zero is None else replace(z_at_zero, link=EXP)
        found = super().shortcut(name, *arguments)
        if found is not None and name == "mean":
            return replace(found, differences=self._finer_differences)
        if found is not None and name == "quantile":
            return replace(found, constraint=partial(self._excess_of_z, *arguments))
        return found
