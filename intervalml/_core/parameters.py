"""The parameters as named blocks, and the coordinates in which they are searched for.

Users see ``params``. The core works in ``theta``, where the data's units and origins cannot
matter::

    params = origin + matrix @ theta

The matrix is block diagonal, so both vectors divide into the same blocks. Code finds a parameter
by the name of its block, and never by counting positions. A threshold is the one parameter that is
not linear in theta: its block bends the line above, so that it stays within its range.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from .arrays import Array
from .compact.algebra import block_diagonal, invert_triangle
from .compact.coded import Coded
from .outcomes import Reason
from .penalties import Penalties

# A saved fit depends on this order.
ORDER = ("coef", "spline", "scale", "shape", "threshold", "effects", "cure")

_ROUNDING = 1e-12  # A residual below this share of a typical value is an exact fit.


@dataclass(frozen=True)
class Block:
    """Parameters that have one role. A block whose range has a boundary is a subclass."""

    name: str
    size: int
    longest_step: float = np.inf  # A longer step in one of them could overflow a scale.
    may_run_away: bool = False  # Whether a fit is still of use when one of them is infinite.

    # Why there is no maximum, if the likelihood is flat in a direction that moves this block.
    reason: ClassVar[Reason] = Reason.RIDGE
    is_linear: ClassVar[bool] = True  # If not, its matrix is the identity, and the next two apply.

    def to_params(self, theta: Array) -> tuple[Array, Array]:
        """The block's parameters, and the slope of each by its theta."""
        return theta, np.ones(theta.shape)

    def to_theta(self, params: Array) -> Array:
        return params

    def vanishing_point(self, constant: Array) -> Array | None:
        """The block's theta at which its part drops out of the model, if there is one.

        ``constant`` is the block's theta that comes nearest to a linear predictor of 1.
        """
        return None

    def is_near_boundary(self, theta: Array) -> bool:
        """Whether a search that ends at this theta of the block may be bound for the boundary."""
        return False

    def on_boundary(self, params: Array, runs_away: Array) -> Array:
        """Whether each of the block's estimates is at an end of its range."""
        return np.zeros(self.size, bool)

    @property
    def inequalities(self) -> Array | None:
        """The rows ``a`` for which ``a @ theta`` must be positive, if the block has any."""
        return None

    @property
    def has_cusps(self) -> bool:
        """Whether the likelihood's slope in the block's one parameter can jump."""
        return False

    def unfolded(self, theta: Array) -> Array:
        """The block's theta, moved off any point at which its parameters have no slope in it."""
        return theta

    def check_maximum(self, theta: Array) -> None:
        """Raise `NoMaximum` if a highest point with this theta of the block is no estimate."""


class Landmarks(NamedTuple):
    """Rows of theta that were found in choosing a basis."""

    peaks: Array  # The search for the maximum starts from these alone.
    others: Array  # These are likely enough to be restarts of a profile.


@dataclass(frozen=True)
class Basis:
    """The blocks of a model's parameters, and the linear map from theta to them."""

    blocks: tuple[Block, ...]  # They are in the order of `ORDER`.
    matrix: Array  # It is the inverse of an R factor, and is coded if the design is.
    origin: Array
    constant: Array  # The theta that comes nearest to making each linear predictor 1 in every row.
    has_constant: bool  # Whether the design of the location spans a constant.
    spread: float  # The sd of the response about its least-squares fit.
    magnitude: float  # The size of the response itself, which sets the size of rounding errors.
    landmarks: Landmarks | None = None
    penalties: Penalties | None = None  # They have their weights, for which the matrix was chosen.
    _spans: dict[str, slice] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        sizes = {block.name: block.size for block in self.blocks}
        start = 0
        for name in ORDER:
            self._spans[name] = slice(start, start := start + sizes.get(name, 0))

    def span(self, name: str) -> slice:
        """Where a block lies in theta and in params. It is empty if the model has no such block."""
        return self._spans[name]

    def size(self, name: str) -> int:
        return self._spans[name].stop - self._spans[name].start

    def mask(self, names: Iterable[str]) -> Array:
        """Whether each parameter is in one of some blocks."""
        names = set(names)
        return self.by_parameter([block.name in names for block in self.blocks])

    def by_parameter(self, values: list[bool] | list[float]) -> Array:
        """From one value for each block to one for each parameter."""
        return np.array(values).repeat([block.size for block in self.blocks])

    def matrix_of(self, name: str) -> Array:
        """A design times this matrix is the design of the block's theta."""
        return self.matrix[self._spans[name], self._spans[name]]

    def unit_rows(self, chosen: list[int]) -> Array:
        """Rows of the location's design that each have 1 in one column, in the design's form."""
        found = Coded.indicators(np.array(chosen, int), self.n_coef)
        if not isinstance(self.matrix, Coded):
            return np.asarray(found)
        places = self.matrix.places[self.matrix.places < self.n_coef]
        plain = 1.0 * (found.codes[:, None] == places)
        return Coded(plain, places, found.codes, 1 - plain.sum(axis=1), self.n_coef)

    @property
    def coef(self) -> slice:
        return self._spans["coef"]

    @property
    def scale(self) -> slice:
        return self._spans["scale"]

    @property
    def n_coef(self) -> int:
        return self.size("coef")

    @property
    def n_scale(self) -> int:
        return self.size("scale")

    @property
    def fits_exactly(self) -> bool:
        """Whether the least-squares line leaves nothing but rounding."""
        return self.spread <= _ROUNDING * self.magnitude

    def with_block(self, block: Block, matrix: Array, constant: Array) -> Basis:
        """With one more block, whose origin is 0."""
        zeros, size = np.zeros(block.size), len(self.origin)
        order = self.inserted(block.name, np.arange(size), size + np.arange(block.size))
        return replace(
            self,
            blocks=in_order([*self.blocks, block]),
            matrix=block_diagonal([self.matrix, matrix])[np.ix_(order, order)],
            origin=self.inserted(block.name, self.origin, zeros),
            constant=self.inserted(block.name, self.constant, constant),
            landmarks=None,
        )

    def without(self, name: str) -> Basis:
        kept = ~self.mask([name])
        return replace(
            self,
            blocks=tuple(block for block in self.blocks if block.name != name),
            matrix=self.matrix[np.ix_(kept, kept)],
            origin=self.origin[kept],
            constant=self.constant[kept],
            landmarks=None,
        )

    def inserted(self, name: str, theta: Array, values: Array) -> Array:
        """From a theta that lacks a block, along the last axis, to one with these values in it."""
        start = self.span(name).start
        values = np.broadcast_to(values, (*theta.shape[:-1], values.shape[-1]))
        return np.concatenate([theta[..., :start], values, theta[..., start:]], axis=-1)

    def is_near_boundary(self, theta: Array) -> bool:
        return any(block.is_near_boundary(theta[self.span(block.name)]) for block in self.blocks)

    def on_boundary(self, theta: Array, runs_away: Array) -> Array:
        """Whether each estimate is at an end of its range, where its error is not normal."""
        params = self.to_params(theta)
        spans = ((block, self.span(block.name)) for block in self.blocks)
        return np.concatenate([block.on_boundary(params[at], runs_away[at]) for block, at in spans])

    def to_params(self, theta: Array) -> Array:
        return self.bent(self.origin + theta @ self.matrix.T)

    def bent(self, values: Array) -> Array:
        """From ``origin + matrix @ theta`` to the parameters, in place."""
        for block, span in self._not_linear:
            values[..., span] = block.to_params(values[..., span])[0]
        return values

    def to_theta(self, params: Array) -> Array:
        theta = (params - self.origin) @ self.inverse.T
        for block, span in self._not_linear:
            theta[..., span] = block.to_theta(theta[..., span])
        return theta

    def jacobian(self, theta: Array) -> Array:
        """The derivatives of the parameters by theta (k x k)."""
        if not self._not_linear:
            return self.matrix
        slopes = np.ones(len(theta))
        for block, span in self._not_linear:
            slopes[span] = block.to_params(theta[span])[1]
        return self.matrix * slopes

    @cached_property
    def _not_linear(self) -> list[tuple[Block, slice]]:
        return [(block, self.span(block.name)) for block in self.blocks if not block.is_linear]

    @property
    def suits_any_rows(self) -> bool:
        """If not, it keeps a parameter within a range that its own rows have set."""
        return not self._not_linear

    @cached_property
    def straightened(self) -> Basis:
        """One in which every parameter is linear in theta, and none is kept within a range."""
        if not self._not_linear:
            return self
        blocks = tuple(x if x.is_linear else Block(x.name, x.size) for x in self.blocks)
        return replace(self, blocks=blocks, landmarks=None)

    @property
    def with_cusps(self) -> Array:
        """Whether the likelihood has cusps in each parameter."""
        return self.by_parameter([block.has_cusps for block in self.blocks])

    def unfolded(self, theta: Array) -> Array:
        theta = theta.copy()
        for block, span in self._not_linear:
            theta[span] = block.unfolded(theta[span])
        return theta

    def check_maximum(self, theta: Array) -> None:
        for block in self.blocks:
            block.check_maximum(theta[self.span(block.name)])

    @cached_property
    def inverse(self) -> Array:
        return invert_triangle(self.matrix)


def in_order(blocks: Iterable[Block]) -> tuple[Block, ...]:
    return tuple(sorted(blocks, key=lambda block: ORDER.index(block.name)))
