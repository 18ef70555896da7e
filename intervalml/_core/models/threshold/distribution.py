"""The distribution of ``Y = threshold + Y0``, where Y0 has a positive family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...distributions.averages import mean_within
from ...distributions.protocol import Distribution, of_distribution
from ...quantity import DIFFERENCE_STEP, EXP, IDENTITY, Link, Quantities
from ..wrapper import WrappedDistribution, WrappedPredictors
from .block import Range

_SAME = 1e-9  # A threshold this near to a value, as a share of it, has reached it.
_OF_THE_REST = "textbook", "hazard ratio", "odds ratio"  # A common threshold leaves these be.


@dataclass(frozen=True)
class Shifted(WrappedDistribution):
    """The distribution inside it is that of Y0. Values are logs of Y, as for a plain family."""

    threshold: Array

    def _beyond(self, value: Array) -> Array:
        """``log(Y - threshold)``, which is minus infinity up to the threshold."""
        share = np.where(self.threshold == 0, 0, self.threshold * np.exp(-value))
        return np.where(share >= 1, -np.inf, value + np.log1p(-share))

    def _whole(self, beyond: Array) -> Array:
        return np.logaddexp(np.log(self.threshold), beyond)

    @property
    def peak(self) -> Array:
        return self._whole(self.inner.peak)

    def standardised(self, value: Array) -> Array:
        return self.inner.standardised(self._beyond(value))

    def standard(self) -> Distribution:
        return self.inner.standard()

    def log_tail(self, value: Array, above: bool) -> tuple[Array, Array]:
        beyond = self._beyond(value)
        tail, slope = self.inner.log_tail(beyond, above)
        return tail, slope * np.where(np.isfinite(beyond), np.exp(value - beyond), 1)

    def log_density(self, value: Array) -> Array:
        beyond = self._beyond(value)
        return self.inner.log_density(beyond) + np.where(np.isfinite(beyond), value - beyond, 0)

    def quantile(self, p: Array, above: bool = False) -> Array:
        return self._whole(self.inner.quantile(p, above))

    def moment(self, order: float) -> Array:
        """Of any order but 1, it only says whether the moment is finite."""
        return self.threshold + self.inner.moment(order)

    def closed_mean(self, lower: Array, upper: Array) -> Array:
        lower, upper = (np.maximum(each - self.threshold, 0) for each in (lower, upper))
        return self.threshold + mean_within(self.inner, lower, upper)

    def without_threshold(self) -> tuple[Distribution, Array]:
        return self.inner, self.threshold

    def as_scipy(self) -> Any:
        frozen = self.inner.as_scipy()
        return type(frozen)(frozen.dist, *frozen.args, **frozen.kwds, loc=self.threshold[()])


@dataclass(frozen=True)
class ShiftedPredictors(WrappedPredictors):
    """Its own linear predictor is the threshold's theta, or with no range the threshold itself."""

    range: Range | None

    def _threshold(self, eta: Array) -> Array:
        return eta if self.range is None else self.range.curve(eta)[0]

    def wrap(self, inner: Distribution, *eta: Array) -> Distribution:
        return Shifted(inner, self._threshold(*eta))

    @property
    def highest_threshold(self) -> float:
        return float(self.own[0].base.max()) if self.range is None else self.range.highest

    def out_of_reach(self, t: Array) -> list[Quantities]:
        """The log of the gap that t leaves to the pole, less the log of the threshold's."""
        if self.range is None:
            return []
        range_ = self.range
        # No threshold reaches a t beyond the range, and every one reaches a t of 0 or less.
        at_t = np.log1p(-np.clip(t * (1 - _SAME), 0, range_.highest) / range_.pole)
        is_beyond = t * (1 - _SAME) > range_.highest
        at_t = np.select([t <= 0, is_beyond], [np.inf, -np.inf], at_t)
        margin = Quantities(
            self.own,
            lambda eta, at: at_t[at] - np.log1p(-self._threshold(eta[:, 0]) / range_.pole),
            differences=lambda eta, _: np.full(eta.shape, DIFFERENCE_STEP),
            bounded=True,
        )
        return [] if is_beyond.all() else [margin]

    def shortcut(self, name: str, *arguments: Any) -> Quantities | None:
        if name in _OF_THE_REST or (name == "location" and arguments[0] is IDENTITY):
            return self.inner.shortcut(name, *arguments)
        if name == "location":
            return of_distribution(self, _response, EXP)
        is_fixed = not self.own[0].design.shape[1]
        is_shift = is_fixed and name in ("quantile", "mean")
        if is_shift and (found := self.inner.shortcut(name, *arguments)) is not None:
            return replace(found, link=_plus(found.link, self.highest_threshold))
        return super().shortcut(name, *arguments)


def _plus(link: Link, threshold: float) -> Link:
    """The working scale stays that of Y0, so no limit can be below a fixed threshold."""
    return Link(
        lambda x, at: threshold + link.report(x, at),
        link.slope,
        lambda y, at: link.work(y - threshold, at),
        (threshold + link.range[0], link.range[1]),
    )


def _response(shifted: Any, _: Array) -> Array:
    """The log of the value at which ``log(Y - threshold)`` is the location."""
    return np.logaddexp(np.log(shifted.threshold), shifted.innermost.location)
