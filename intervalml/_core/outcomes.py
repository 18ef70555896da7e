"""What a search ends in: a solution, or the reason that there is none."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import NamedTuple

from .arrays import Array


class Reason(enum.Enum):
    LINE = enum.auto()  # A line passes through every interval.
    SEPARATED = enum.auto()  # The coefficients alone make every row certain.
    WIDE = enum.auto()  # The scale grows without limit.
    NARROW = enum.auto()  # A scale shrinks without limit.
    ZEROS = enum.auto()  # An exponential's mean shrinks onto exact zeros.
    SHAPE = enum.auto()  # A shape grows without limit.
    RIDGE = enum.auto()  # A scale or a shape runs away together with other parameters.
    GROUPS = enum.auto()  # The spreads within and between groups cannot be told apart.
    CURE = enum.auto()  # A cured share cannot be told from the tail of the susceptible.
    THRESHOLD = enum.auto()  # A threshold cannot be told from the location and the scale.
    SPIKE = enum.auto()  # The likelihood rises all the way as a threshold nears the least value.
    KNOTS = enum.auto()  # A spline has more knots than the data can determine.
    SLOPE = enum.auto()  # The straight line within a smooth, which has no penalty, runs away.


@dataclass(eq=False)
class NoMaximum(Exception):
    reason: Reason
    directions: Array | None = None  # The columns along which the likelihood is flat, if it is.


@dataclass(eq=False)
class Collinear(Exception):
    """Columns of a design are linearly dependent. The last of them repeats the others."""

    columns: list[int]
    part: str  # "location", "scale", "cured share", or beside a step function "baseline"


class Candidate(NamedTuple):
    """The highest point that a search found, before it is known to be a maximum."""

    theta: Array
    loglike: float
    information: Array  # k x k, in the units of the likelihood's steps
    converged: bool
    # It converged, or had all the iterations that are usual. If not, the user cut it short, and
    # where it ended says nothing of whether there is a maximum.
    finished: bool
    iterations: int
    is_regular: bool = False  # It converged quickly, and is curved in every direction.


class Separation(NamedTuple):
    """How the likelihood can rise for ever, as it does when a group is all censored one way.

    Such rows are *separated*. Each has a *gain*: a linear function of theta, such as its location,
    that must grow without limit for the row's probability to reach 1.
    """

    free: Array  # k x f: the directions of theta that the data do not determine
    gains: Array  # m x k


@dataclass(frozen=True)
class Solution:
    """A maximum, or as near to one at infinity as the search came."""

    theta: Array
    loglike: float
    covariance: Array  # That of theta, within the directions that the data determine.
    free: Array  # The other directions, as orthonormal columns.
    converged: bool
    iterations: int
    gains: Array | None = None  # m x f: those of `Separation`, by the distances along ``free``
