"""What a search ends in: a solution, or the reason that there is none."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from ..arrays import Array


class Reason(enum.Enum):
    LINE = enum.auto()  # a line passes through every interval
    SEPARATED = enum.auto()  # the coefficients alone make every row certain
    WIDE = enum.auto()  # the scale grows without limit
    NARROW = enum.auto()  # a scale shrinks without limit
    ZEROS = enum.auto()  # an exponential's mean shrinks onto exact zeros
    SHAPE = enum.auto()  # a shape grows without limit
    RIDGE = enum.auto()  # scale or shape run off together with other parameters
    GROUPS = enum.auto()  # the spreads within and between groups cannot be told apart
    CURE = enum.auto()  # a cured share cannot be told from the rest's distribution
    KNOTS = enum.auto()  # a spline has more of them than the data settle


class NoMaximum(Exception):
    def __init__(self, reason: Reason, directions: Array | None = None) -> None:
        super().__init__(reason, directions)
        self.reason, self.directions = reason, directions


@dataclass(frozen=True)
class Solution:
    """A maximum, or as near to one at infinity as the search came."""

    theta: Array
    loglike: float
    covariance: Array  # of theta, within the directions that the data determine
    free: Array  # the other directions, as orthonormal columns
    converged: bool
    iterations: int
    # Rows that are linear in the steps along ``free``. All must grow for ever to reach the top.
    gains: Array | None = None
