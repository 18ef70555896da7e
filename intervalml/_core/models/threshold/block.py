"""The range of an estimated threshold, and the coordinate in which it is searched for.

The threshold tau lies between 0 and the least upper bound of the rows. Near that bound the
likelihood is nearly linear in the log of the gap that is left, so the search works in that log,
folded at both ends::

    tau = pole * (1 - exp(-s)),    s = depth * sin(theta / depth) ** 2

Every theta is then legal. Each end of the range is a stationary point, as an sd of 0 is for the
loadings, so a maximum on it needs no inequality. `scan` chooses the range.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...outcomes import NoMaximum, Reason, Solution
from ...parameters import Basis, Block, Landmarks
from ...quantity import (
    DIFFERENCE_STEP,
    Boundary,
    BoundaryPart,
    LinearPredictor,
    Quantities,
    between,
    linear,
)

NAME = "threshold"
_LONGEST_STEP = 2.0  # This changes the gap sevenfold, which is about as far as a fit is quadratic.
_ARRIVED = 1e-6  # Within this angle of an end, the threshold differs from it by only rounding.
_NUDGE = 0.01  # At this angle from an end, the threshold has a slope in theta.


class Range(NamedTuple):
    """The values that a threshold may take."""

    bound: float  # The least upper bound of the rows.
    highest: float  # The range ends here, short of the bound.
    pole: float  # The gap is measured from here. It is the bound, unless that is a legal estimate.
    centre: float  # The basis is that of the rows less this.
    has_cusps: bool  # The likelihood may have a cusp where the threshold meets a lower bound.

    @property
    def depth(self) -> float:
        return -np.log1p(-self.highest / self.pole)

    @property
    def reaches_bound(self) -> bool:
        return self.pole > self.bound

    def curve(self, theta: Array) -> tuple[Array, Array, Array]:
        """The threshold, and its first two derivatives by theta."""
        angle = theta / self.depth
        s = self.depth * np.sin(angle) ** 2
        slope, curvature = np.sin(2 * angle), 2 * np.cos(2 * angle) / self.depth
        gap = self.pole * np.exp(-s)
        return -self.pole * np.expm1(-s), gap * slope, gap * (curvature - slope**2)

    def theta(self, threshold: Array) -> Array:
        """That of each threshold, or of the nearer end if it is outside the range."""
        s = -np.log1p(-np.clip(threshold, 0, self.highest) / self.pole)
        return self.depth * np.arcsin(np.sqrt(np.minimum(s / self.depth, 1)))

    def is_lowest(self, theta: Array) -> Array:
        return np.abs(np.sin(theta / self.depth)) < _ARRIVED

    def is_highest(self, theta: Array) -> Array:
        return np.abs(np.cos(theta / self.depth)) < _ARRIVED


@dataclass(frozen=True)
class Threshold(Block):
    """Its boundary is a threshold of 0, where the model is the plain family."""

    range: Range = field(kw_only=True)

    is_linear = False
    reason = Reason.THRESHOLD

    @classmethod
    def of(cls, range_: Range) -> Threshold:
        return cls(NAME, 1, _LONGEST_STEP, range=range_)

    @property
    def has_cusps(self) -> bool:
        return self.range.has_cusps

    def to_params(self, theta: Array) -> tuple[Array, Array]:
        return self.range.curve(theta)[:2]

    def to_theta(self, params: Array) -> Array:
        return self.range.theta(params)

    def vanishing_point(self, constant: Array) -> Array:
        return np.zeros(1)

    def is_near_boundary(self, theta: Array) -> bool:
        return bool(abs(np.sin(theta[0] / self.range.depth)) < _NUDGE)

    def on_boundary(self, params: Array, runs_away: Array) -> Array:
        theta = self.range.theta(params)
        return self.range.is_lowest(theta) | self.range.is_highest(theta)

    def unfolded(self, theta: Array) -> Array:
        angle = self.range.theta(self.range.curve(theta)[0]) / self.range.depth
        inside = np.clip(angle, _NUDGE, np.pi / 2 - _NUDGE)
        return np.where(inside == angle, theta, self.range.depth * inside)

    def check_maximum(self, theta: Array) -> None:
        if self.range.is_highest(theta[0]) and not self.range.reaches_bound:
            raise NoMaximum(Reason.SPIKE)


def range_of(basis: Basis) -> Range | None:
    """It is None if theta holds the threshold itself, or the threshold is fixed."""
    return next((x.range for x in basis.blocks if isinstance(x, Threshold)), None)


def with_range(basis: Basis, range_: Range, landmarks: Landmarks | None) -> Basis:
    """From a basis whose theta holds the threshold itself, to one that keeps it in a range."""
    blocks = tuple(Threshold.of(range_) if x.name == NAME else x for x in basis.blocks)
    return replace(basis, blocks=blocks, landmarks=landmarks)


def parameter(basis: Basis, solution: Solution) -> Quantities:
    """The threshold, whose working scale is the logit of its share of the bound.

    The range's highest value stands for the bound itself, since nothing between them is searched.
    """
    range_, span = range_of(basis), basis.span(NAME)
    assert range_ is not None
    link = between(np.zeros(1), np.full(1, range_.bound))

    def logit(eta: Array, at: Array) -> Array:
        ends = [range_.is_lowest(eta[:, 0]), range_.is_highest(eta[:, 0])]
        return np.select(ends, [-np.inf, np.inf], link.work(range_.curve(eta[:, 0])[0], at))

    def gradient(eta: Array, at: Array) -> Array:
        threshold, slope, _ = range_.curve(eta)
        return slope * range_.bound / (threshold * (range_.bound - threshold))

    def differences(eta: Array, _: Array) -> Array:
        return DIFFERENCE_STEP * np.minimum(
            range_.depth * np.abs(np.sin(2 * eta / range_.depth)), 1
        )

    def end(threshold: float) -> list[BoundaryPart]:
        """The search there starts from the landmark that is nearest to it."""
        points = np.vstack([solution.theta, *(basis.landmarks or ())])
        nearest = np.abs(basis.to_params(points)[:, span] - threshold).argmin()
        distance = LinearPredictor(span, np.ones((1, 1)), -range_.theta(np.full(1, threshold)))
        held = replace(linear(np.ones((1, 1)), np.zeros(1)), linear_predictors=[distance])
        return [BoundaryPart(held, points[nearest], 0)]

    return Quantities(
        [LinearPredictor(span, np.ones((1, 1)), np.zeros(1))],
        logit,
        link._replace(work=lambda y, at: np.where(y < range_.highest, link.work(y, at), np.inf)),
        gradient=gradient,
        differences=differences,
        boundary=Boundary([[end(0.0), end(range_.highest)]], basis.unfolded(solution.theta)),
    )
