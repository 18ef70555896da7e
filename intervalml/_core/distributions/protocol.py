"""The fitted-distribution seam: all that quantities, simulation and plots know of a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ..arrays import Array
from ..laws.transform import Transform
from ..quantity import LinearPredictor, Link, Quantities


class Distribution(Protocol):
    """The distribution of ``g(Y)`` in each of some rows, which run along the last axis.

    Arguments broadcast against the rows. Call the methods with NumPy's floating-point warnings off.
    `probabilities` has what follows from these on the scale of Y, draws among them.
    """

    @property
    def transform(self) -> Transform: ...

    @property
    def light_tailed(self) -> bool:
        """Whether both tails fall at least exponentially."""

    @property
    def peak(self) -> Array:
        """The one value at which the density may have a corner."""

    def take(self, at: Any) -> Distribution: ...

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        """The log of the probability above a value or not above it, and that log's slope."""

    def log_density(self, value: Array) -> Array: ...

    def quantile(self, p: Array, above: bool = False) -> Array:
        """The value that has the probability p below it, or above it."""

    def moment(self, order: float) -> Array:
        """The mean of Y to a power, which is 1 unless Y is positive. It need not be finite."""

    def closed_mean(self, lower: Array, upper: Array) -> Array | None:
        """The mean of Y within intervals, by a formula if there is one. NaN leaves a row out."""
        return None

    def never_fails(self) -> tuple[Distribution, Array] | None:
        """If a share is infinite: the distribution of the rest, and the logit of that share."""
        return None

    def standardised(self, value: Array) -> Array:
        """Values on a scale where all rows have the distribution `standard`."""

    def standard(self) -> Distribution:
        """One row on the whole line, whose quantiles also rule the model's probability paper."""


class Predictors(Protocol):
    """Some rows' distributions as functions of theta, through a few inputs linear in it."""

    @property
    def transform(self) -> Transform: ...

    @property
    def linear_predictors(self) -> Sequence[LinearPredictor]: ...

    def __len__(self) -> int: ...

    def take(self, at: Array) -> Predictors: ...

    def distribution(self, inputs: Sequence[Array] | Array, which: Any = ...) -> Distribution:
        """From the values of each input, for the rows ``which``."""

    def differences(self, inputs: Array, which: Array) -> Array:
        """For inputs (n x d), a change in each that is small but well above rounding."""

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        """A quantity of the catalogue in a quicker or more exact form, if there is one."""


def at_theta(predictors: Predictors, theta: Array, drifts: Any = None) -> Distribution:
    """The distributions at one theta or at each row of several. ``drifts`` adds to each input."""
    inputs = [
        base + theta[..., span] @ weights.T for span, weights, base in predictors.linear_predictors
    ]
    return predictors.distribution(inputs if drifts is None else inputs + drifts.T)


def of_distribution(
    predictors: Predictors,
    function: Callable[[Distribution, Array], Array],
    link: Link,
    **options: Any,
) -> Quantities:
    """One quantity for each row: ``function(distributions, their rows)``, on the working scale."""
    return Quantities(
        predictors.linear_predictors,
        lambda inputs, at: function(predictors.distribution(inputs.T, at), at),
        link,
        differences=predictors.differences,
        **options,
    )
