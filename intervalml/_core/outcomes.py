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
    KNOTS = enum.auto()  # A spline has more knots than the data can determine.


class NoMaximum(Exception):
    """``directions`` are columns along which the likelihood is flat, if that is the reason."""

    def __init__(self, reason: Reason, directions: Array | None = None) -> None:
        super().__init__(reason, directions)
        self.reason = reason
        self.directions = directions


class Collinear(Exception):
    """Columns of a design are linearly dependent. The last of them repeats the others."""

    def __init__(self, columns: list[int], part: str) -> None:
        super().__init__(columns, part)
        self.columns = columns
        self.part = part  # "location", "scale" or "cured share"


class Candidate(NamedTuple):
    """The highest point that a search found, before it is known to be a maximum."""

    theta: Array
    loglike: float
    information: Array  # k x k, in the units of the likelihood's steps
    converged: bool
    finished: bool  # It is false if the user's limit on iterations cut the search short.
    iterations: int
    is_regular: bool = False  # A quick search that ends where it is curved proves a maximum.


class Separation(NamedTuple):
    """How the likelihood can rise for ever, as it does when a group is all censored one way."""

    free: Array  # k x f: the directions of theta that the data do not determine
    gains: Array  # m x k: linear functions of theta, which must all grow without limit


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
