"""A model, and its likelihood of some rows.

A row's distribution is ``F(y) = Law((g(y) - location) / scale)``, where g transforms the response.
The location and the log scale are *linear predictors*: linear functions of theta, each with its own
design. A `Model` gives each row's log-likelihood with its derivatives by those, and `sums` has the
chain rule that does the rest. A model also gives its fitted distribution, and answers the
questions of `search.solve`.

A model is made of *parts*, which are in `models`. The innermost is a baseline: location-scale, a
spline or a step function. Each other part is a wrapper, which makes a new model from any parametric
model inside it.

Rows are summed as *pieces*, in *chunks*: `likelihoods.chunks` defines both. A *unit* is as many
rows as depend on one another: usually one, and with random effects a group.
"""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._progress import tick
from .arrays import Array, Derivatives
from .compact.algebra import diagonal
from .distributions.protocol import Predictors
from .likelihoods import independent
from .likelihoods.chunks import Intervals, RowModel
from .likelihoods.data import Data
from .likelihoods.inequalities import Inequalities
from .likelihoods.penalty import PenaltyTerm
from .likelihoods.protocol import Likelihood
from .likelihoods.steps import Steps
from .nonparametric.curve import StepFunction
from .outcomes import Candidate, Separation, Solution
from .parameters import Basis, Block
from .rows import Covariates, Rows
from .shards import Shards

T = TypeVar("T")

_SHARP = 0.05  # An interval below this fraction of the spread shows a corner, as a value does.
ROUGH_ERROR = 0.01  # About so much is allowed for the error of one rough integral's log.


class Model(RowModel):
    """It holds no data. The methods that are not abstract are defaults that change nothing."""

    name: ClassVar[str] = ""  # That of the block of parameters which this part adds.
    has_one_maximum: ClassVar[bool] = False  # It can have just one, given a suitable law and rows.
    # If not, its baseline is a step function, which holds the intercept and is no part of theta.
    is_parametric: ClassVar[bool] = True
    first_radius: ClassVar[float] = 10.0  # The longest first step of a search, in scales.
    most_iterations: ClassVar[int] = 1000  # A limit of its own, unless the user raises the usual.

    # The parts and their parameters.

    def part(self, name: str) -> Any:
        """The part that adds a named block, or None."""
        return self if name == self.name else None

    def without(self, name: str) -> Model:
        """Without the wrapper that adds a named block."""
        return self

    @abstractmethod
    def blocks(self, widths: Mapping[str, int]) -> list[Block]:
        """Its blocks, given the numbers of columns of the designs by the names of their blocks."""

    @abstractmethod
    def choose_basis(self, data: Data) -> Basis:
        """Coordinates in which the units and origins of these data cannot matter."""

    def basis_of(self, whole: Model, data: Data) -> Basis:
        """That of a whole model which this part is in. A threshold's depends on all the parts."""
        return whole.choose_basis(data)

    def in_basis(self, basis: Basis) -> Model:
        """With whatever its terms need to know of a basis."""
        return self

    # The likelihood. The rest of it is the `RowModel`.

    def likelihood(self, data: Data, basis: Basis | None = None) -> RowLikelihood:
        """Without a basis, it chooses one that suits the data."""
        return RowLikelihood(self, data, basis)

    def as_observed(self, other: Model) -> Model:
        """Another model of Y, whose rows are values or delays just as this one's are."""
        return other

    @property
    def row_error(self) -> float:
        """That of a row's log-likelihood apart from rounding, if it is a numerical integral."""
        return 0.0

    @property
    def rough(self) -> Model | None:
        """A far quicker approximation with the same chunks, if its terms are integrals."""
        return None

    def steps(self, basis: Basis, data: Data) -> Steps:
        """The local coordinates in which Newton's method behaves best."""
        return Steps.of_blocks(basis)

    @property
    def has_corners(self) -> bool:
        """Whether the density has a corner."""
        return self.family.law.has_corners

    @property
    def is_log_concave(self) -> bool:
        """Whether each row's log-likelihood is concave in its location."""
        return self.family.law.log_concave

    def smoothed(self, width: float) -> Model:
        """With that corner, and any cusp, rounded off over so many scales."""
        return self

    def on_linear_scale(self, pieces: Intervals, eta: Sequence[Array]) -> tuple[Array, Array]:
        """Each piece's first finite bound and an interval's second, as values of ``g(Y)``."""
        return pieces.y, pieces.y + pieces.width

    # The search.

    @abstractmethod
    def starts(self, likelihood: RowLikelihood) -> Array:
        """Rows of theta from which to maximise. The last is the nearest to any boundary."""

    def other_branches(self, likelihood: RowLikelihood, theta: Array) -> Array:
        """Rows of theta that may fit nearly as well as an estimate, though they are far from it."""
        return np.empty((0, len(theta)))

    def narrowed(self, basis: Basis, theta: Array, factor: float) -> tuple[Array, float]:
        """Theta with the spread of ``g(Y)`` times a factor, and the factor of the location."""
        return theta, 1.0

    def check_rows(self, likelihood: RowLikelihood) -> None:
        """Raise `NoMaximum` if it is plain before any search that there is none."""

    def refined(self, likelihood: RowLikelihood, end: Candidate) -> Candidate:
        """The end of a search, after any last steps that only this model needs."""
        return end

    def information(self, likelihood: RowLikelihood, end: Candidate, curved: bool) -> Array | None:
        """What stands for the observed information, where a corner makes that useless."""
        return None

    def separation(self, likelihood: RowLikelihood, end: Candidate) -> Separation:
        """The directions in which estimates run away. It raises `NoMaximum` if too many do."""
        return Separation(np.empty((len(end.theta), 0)), np.empty((0, len(end.theta))))

    def check_spread(self, likelihood: RowLikelihood, end: Candidate) -> None:
        """Raise `NoMaximum` if a scale or a shape has run to an end of its range."""

    def falls_along(self, likelihood: RowLikelihood, end: Candidate, direction: Array) -> bool:
        """Whether the likelihood does fall in a direction in which it has no curvature."""
        return False

    # The fit.

    @abstractmethod
    def predictors(self, basis: Basis, covariates: Covariates) -> Predictors:
        """The distributions of rows with these covariates, as functions of theta."""

    def step_functions(self, likelihood: RowLikelihood, theta: Array) -> list[StepFunction]:
        """Each stratum's baseline, if the model is not parametric."""
        return []

    def includes(self, other: Model) -> bool:
        """Whether, with the same designs, the other is this or a special case of it."""
        return other == self

    @property
    def has_log_scale(self) -> bool:
        """Whether a larger model needs a design for its scale that can give this one's."""
        return True

    @property
    def hazard_power(self) -> float | None:
        """The k, if it is known, for which Y ** k is exponential."""
        return None

    def residuals(self, basis: Basis, solution: Solution, rows: Rows, name: str) -> Array:
        """Those of survreg's residuals that depend on the likelihood's form, for each row."""
        raise ValueError(f'This kind of model has no {name} residual. Use kind="quantile".')


class RowLikelihood(Likelihood):
    """A model's log-likelihood of independent rows, or of each replicate, less any penalty."""

    is_linear_in_weights = True  # Multiplying every weight by a number multiplies it by that.

    def __init__(self, model: Model, data: Data, basis: Basis | None = None) -> None:
        self.basis = basis or model.basis_of(model, data)
        self.data = data.with_penalties(self.basis.penalties)
        self.penalty = PenaltyTerm.of(self.basis)
        self.model = model.in_basis(self.basis)
        self.has_cusps = any(block.has_cusps for block in self.basis.blocks)
        self.steps = model.steps(self.basis, data)
        self.n_rows = data.n_rows
        if model.row_error:
            self.noise = model.row_error * data.total_weight
        self.inequalities = Inequalities.of(self.basis, data.total_weight)
        self.memo: dict[Hashable, Any] = {}

    @cached_property
    def chunks(self) -> Shards:
        """A list of chunks for each shard of the data."""
        return self.data.shards.apply(independent.make_chunks, self.model, self.basis).keep()

    def of_rows(self, theta: Array, members: Array | None = None) -> Derivatives:
        """As `derivatives`, but with no penalty and no inequalities."""
        return independent.add(self.chunks.map(independent.sum_chunks, self.model, theta, members))

    def unconstrained(self, theta: Array, members: Array | None = None) -> Derivatives:
        """As `derivatives`, but with no inequalities."""
        found = self.of_rows(theta, members)
        if self.penalty is not None:
            self.penalty.subtract(theta, found)
        return found

    def with_penalty(self, theta: Array, information: Array) -> Array:
        """From the rows' information to that with any penalty, both in the units of a step."""
        if self.penalty is None:
            return information
        root = self.penalty.at_scale(theta).design * self.steps.units(theta)
        return information + root.T @ root

    def unit_scores(self, theta: Array) -> tuple[Array, Array]:
        """Each row's log-likelihood (n) and gradient (n x k), without its weight."""
        parts = self.data.shards.map(independent.unit_scores, self.model, self.basis, theta)
        return independent.stacked(parts)

    def outer_products(self, end: Candidate) -> Array:
        """The sum of the squares of the rows' scores, whose expectation is the information.

        It is in the units of a step, and serves where exact Laplace rows have no curvature.
        """
        scores = self.unit_scores(end.theta)[1] * self.steps.units(end.theta)
        weights = np.concatenate(self.data.shards.map(_weights))
        found = (scores[weights > 0] * weights[weights > 0, None]).T @ scores[weights > 0]
        # On a boundary that theta folds at, every score is 0, but the curvature is not.
        folded = self.basis.on_boundary(end.theta, np.zeros(len(found), bool))
        found = found + diagonal(folded * np.abs(end.information.diagonal()))
        return self.with_penalty(end.theta, found)

    def subsample(self) -> RowLikelihood | None:
        """That of a few of the units, if they are so many that this saves time."""
        few = self.data.subsample
        return None if few is None else self.of_other(few, self.model.rough)

    def of_other(self, data: Data, model: Model | None = None) -> RowLikelihood:
        """That of other rows with their own penalties, in the same theta."""
        basis = self.basis
        if data.penalties is not basis.penalties:
            basis = replace(basis, penalties=data.penalties)
        return (model or self.model).likelihood(data, basis)

    def rougher(self) -> Sequence[RowLikelihood]:
        """With few rows, the true likelihood is quick enough, and shows all of its maxima."""
        rough = self.model.rough
        if rough is None or self.n_rows < self.data.most_needed:
            return []
        return [self.changed(model=rough, noise=ROUGH_ERROR * self.data.total_weight)]

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        tick()
        found = self.unconstrained(theta, members)
        if self.inequalities is not None:
            self.inequalities.subtract(theta, found)
        return found

    @property
    def has_one_maximum(self) -> bool:
        """Whether a search from any start ends at the same maximum, with a quantity fixed too."""
        is_simple = self.data.one_scale and not self.data.truncated
        # A penalty is concave in the coefficients, but not in their ratios to a scale.
        is_simple &= self.penalty is None or not self.basis.n_scale
        return self.model.has_one_maximum and is_simple and self.model.family.has_one_maximum

    @cached_property
    def shows_corner(self) -> bool:
        """Whether the density has a corner, and some rows are narrow enough to show it."""
        width = _SHARP * self.basis.spread
        return self.model.has_corners and any(self.chunks.map(independent.has_sharp_rows, width))

    def is_curvature_useless(self, curved: bool) -> bool:
        """It is at a corner, and on a flat stretch between two, as at an even sample's median."""
        return self.shows_corner or (self.model.has_corners and not curved)

    @property
    def has_corners(self) -> bool:
        binds = self.inequalities is not None and self.inequalities.has_corners
        return self.shows_corner or self.has_cusps or binds

    def smoothed(self, width: float) -> RowLikelihood:
        inequalities = self.inequalities and self.inequalities.smoothed(width)
        model = self.model.smoothed(width)
        smooth = self.changed(
            model=model, shows_corner=False, has_cusps=False, inequalities=inequalities
        )
        # A corner is found by gains far below the bound on the rows' errors, which hardly change.
        return smooth.changed(noise=0.0) if model.row_error else smooth

    def held_on_branches(self) -> RowLikelihood | None:
        if self.penalty is not None and self.penalty.log_scale.any():
            return self.changed(steps=self.steps.holding(self.penalty.log_scale != 0))
        if not self.has_cusps:
            return None
        return self.changed(steps=self.steps.holding(self.basis.with_cusps), has_cusps=False)

    def around(self, theta: Array) -> RowLikelihood:
        """In the form that is best maximised near some estimate."""
        if self.inequalities is None:
            return self
        return self.changed(inequalities=self.inequalities.around(theta))

    def changed(self, **attributes: Any) -> RowLikelihood:
        """A copy with some other attributes, which shares the chunks and the memo."""
        twin = copy.copy(self)
        vars(twin).update({"chunks": self.chunks, **attributes})
        return twin

    def without(self, name: str) -> RowLikelihood:
        """That of the model without the wrapper which adds a block, in a theta without it."""
        if name not in self.memo:
            smaller = self.model.without(name)
            self.memo[name] = smaller.likelihood(self.data, self.basis.without(name))
        return self.memo[name]

    def of_part(self, part: Model) -> RowLikelihood:
        """That of a part of the model, without the wrappers around it."""
        return self if self.model == part else self.without(self.model.name).of_part(part)

    def remembered(self, function: Callable[[RowLikelihood], T]) -> T:
        """A function of this likelihood, which is worked out only once."""
        if function not in self.memo:
            self.memo[function] = function(self)
        return self.memo[function]


def _weights(rows: Rows) -> Array:
    return rows.weights_or_ones
