"""All that quantities, simulation and plots know of a model: its fitted distribution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..laws.transform import Transform
from ..quantity import LinearPredictor, Link, Quantities


class Distribution(Protocol):
    """The distribution of ``g(Y)`` in each of some rows, which run along the last axis.

    It is a dataclass. Arguments broadcast against the rows. Call the methods with NumPy's
    floating-point warnings off. `probabilities` has what follows from these on the scale of Y.
    """

    @property
    def transform(self) -> Transform: ...

    @property
    def light_tailed(self) -> bool:
        """Whether both tails fall at least exponentially."""

    @property
    def peak(self) -> Array:
        """A value near the mode, and the only one at which the density may have a corner."""

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        """The log of the probability above a value or not above it, and that log's slope."""

    def log_tails(self, value: Array) -> tuple[Array, Array]:
        """The logs of the probabilities up to a value and above it."""
        return self.log_tail(value, False)[0], self.log_tail(value, True)[0]

    def log_density(self, value: Array) -> Array: ...

    def quantile(self, p: Array, above: bool = False) -> Array:
        """The value that has the probability p below it, or above it."""

    def moment(self, order: float) -> Array:
        """The mean of Y to a power, which is 1 unless Y is positive. It need not be finite."""

    def standardised(self, value: Array) -> Array:
        """Values on a scale where all rows have the distribution `standard`."""

    def standard(self) -> Distribution:
        """One row on the whole line, whose quantiles also rule the model's probability paper."""

    def closed_mean(self, lower: Array, upper: Array) -> Array | None:
        """The mean of Y within intervals, by a formula if there is one. NaN leaves a row out."""
        return None

    def never_fails(self) -> tuple[Distribution, Array] | None:
        """If a share is infinite: the distribution of the rest, and the logit of that share."""
        return None

    def without_threshold(self) -> tuple[Distribution, Array]:
        """The distribution of Y less its threshold, and that threshold."""
        return self, np.zeros(())

    def as_scipy(self) -> Any:
        """The distribution of Y, as a frozen one of ``scipy.stats``."""
        raise ValueError(
            "This kind of model has no scipy distribution. Use predict() or sf(). With a cured "
            "share and a family, susceptible=True gives that of those who are not cured."
        )

    def take(self, at: Any) -> Any:
        return self.map_arrays(lambda each: each[..., at])

    def map_arrays(self, function: Callable[[Array], Array]) -> Any:
        """With a function applied to each array, in this and in any distribution inside it."""

        def apply(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(apply, value))
            if isinstance(value, np.ndarray | np.generic):
                return function(np.asarray(value))
            return value.map_arrays(function) if hasattr(value, "map_arrays") else value

        own: Any = self
        return replace(own, **{x.name: apply(getattr(own, x.name)) for x in fields(own)})

    @property
    def innermost(self) -> Any:
        """The distribution inside all of the wrappers."""
        return self

    def map_innermost(self, function: Callable[[Any], Distribution]) -> Distribution:
        """The same wrappers, around a function of the innermost distribution."""
        return function(self)


class Predictors(Protocol):
    """Some rows' distributions as functions of theta, through a few linear predictors."""

    @property
    def transform(self) -> Transform: ...

    @property
    def linear_predictors(self) -> Sequence[LinearPredictor]:
        """The location comes first."""

    def __len__(self) -> int:
        return len(self.linear_predictors[0].base)

    def with_linear(self, linear_predictors: Sequence[LinearPredictor]) -> Predictors:
        """The same rows with other linear predictors."""

    def take(self, at: Array) -> Predictors: ...

    def distribution(self, eta: Sequence[Array] | Array, which: Any = ...) -> Distribution:
        """From the values of each linear predictor, for the rows ``which``."""

    def differences(self, eta: Array, which: Array) -> Array:
        """For their values (n x d), a change in each that is small but well above rounding."""

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        """A quantity of the catalogue in a quicker or more exact form, if there is one."""

    @property
    def highest_threshold(self) -> float:
        """The highest that the least possible value of Y can be, at any theta."""
        return self.transform.floor

    def out_of_reach(self, t: Array) -> list[Quantities]:
        """Functions of theta that are 0 or more where a threshold makes each row's F(t) 0."""
        return []


def at_theta(predictors: Predictors, theta: Array, drifts: Any = None) -> Distribution:
    """The distributions at one theta or at each row of several. ``drifts`` is added to eta."""
    eta = [base + theta[..., span] @ x.T for span, x, base in predictors.linear_predictors]
    return predictors.distribution(eta if drifts is None else eta + drifts.T)


def of_distribution(
    predictors: Predictors,
    function: Callable[[Distribution, Array], Array],
    link: Link,
    **options: Any,
) -> Quantities:
    """One quantity for each row: ``function(distributions, their rows)``, on the working scale."""
    return Quantities(
        predictors.linear_predictors,
        lambda eta, at: function(predictors.distribution(eta.T, at), at),
        link,
        differences=predictors.differences,
        **options,
    )
