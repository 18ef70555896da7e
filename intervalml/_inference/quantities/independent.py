"""What a sum and a first failure share: quantities of a function of independent variables.

Each variable is one row of a fit, and is called a *part*. The joint theta has the fits' thetas side
by side. A subclass gives the distribution function of the whole, and brackets its quantiles.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions import probabilities
from ..._core.distributions.protocol import Distribution, Predictors
from ..._core.laws.transform import Transform
from ..._core.quantity import PROBIT, Function, LinearPredictor, Link, Quantities, link_of
from . import catalogue

# An integral's panels end at the quantiles that have these normal scores. A heavy tail needs more.
_SCORES = np.array([0.8, 1.7, 2.7, 3.8, 5, 6.4, 8, 10, 13, 17, 22, 29, 37])
_HEAVY_SCORES = np.r_[np.arange(0.5, 10, 0.5), _SCORES[7:]]
_MAXITER = 60  # of a search for a quantile, which usually takes six
_SOLVED = 1e-11  # in its normal score. Limits take second differences of the result


def quantile_breaks(part: Distribution) -> Array:
    """Values of ``g(Y)`` from one far tail to the other, in no order. ``part`` is a column."""
    tails = special.ndtr(-(_SCORES if part.light_tailed else _HEAVY_SCORES))
    return np.hstack([part.quantile(np.r_[tails, 0.5]), part.quantile(tails, above=True)])


def column(part: Distribution, at: Array) -> Distribution:
    """The distributions ``at`` as a column, to broadcast against a row of points for each."""
    return part.take(at[:, None])


def moved(linear_predictors: Sequence[LinearPredictor], start: int) -> list[LinearPredictor]:
    """The same linear predictors, in a joint theta where their own begins at ``start``."""
    return [
        x._replace(span=slice(x.span.start + start, x.span.stop + start)) for x in linear_predictors
    ]


def false_position(residual: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
    """The root between each a and b, with Anderson and Björck's damping.

    ``residual`` takes the positions of some problems, and a value for each.
    """
    found = np.full(len(a), np.nan)
    at = np.arange(len(a))
    fa, fb = residual(at, a), residual(at, b)
    for _ in range(_MAXITER):
        if not len(at):
            break
        c = b - fb * (b - a) / (fb - fa)
        c = np.where(np.isfinite(c + fa), c, (a + b) / 2)
        fc = residual(at, c)
        found[at] = np.where(np.isnan(fc), np.nan, c)
        same_side = fc * fb > 0
        damping = np.where(fc / fb < 1, 1 - fc / fb, 0.5)
        state = at, np.where(same_side, a, b), np.where(same_side, fa * damping, fb), c, fc
        at, a, fa, b, fb = (each[(np.abs(fc) > _SOLVED) & (c != b)] for each in state)
    return found


@dataclass(frozen=True)
class Independent(ABC):
    """Methods take ``eta``, whose columns are the linear predictors of each part in turn."""

    parts: Sequence[Predictors]
    starts: Sequence[int]  # the position in the joint theta of each part's first parameter

    @abstractmethod
    def normal_score(self, eta: Array, t: Array) -> Array:
        """That of the probability that the whole is at most t."""

    @abstractmethod
    def bracket(self, eta: Array, p: Array) -> tuple[Array, Array]:
        """Bounds on a quantile, on the scale of g."""

    @abstractmethod
    def solve(self, eta: Array, p: Array) -> Array:
        """Quantiles, on the scale of g."""

    @abstractmethod
    def mean(self) -> Quantities: ...

    @abstractmethod
    def cured_logit(self, eta: Array) -> Array:
        """The logit of the share of the whole that never fails."""

    @staticmethod
    @abstractmethod
    def whole(values: list[Array]) -> Array:
        """The whole's value, from those of its parts."""

    @property
    @abstractmethod
    def has_cure(self) -> bool: ...

    @property
    def transform(self) -> Transform:
        return Transform(all(part.transform.positive for part in self.parts))

    def _by_part(self, eta: Array) -> Iterator[tuple[Predictors, Array, Array]]:
        """For each part: its `Predictors`, its columns of eta, and its row for each row of eta."""
        own = np.hsplit(eta, np.cumsum([len(x.linear_predictors) for x in self.parts[:-1]]))
        return zip(self.parts, own, [np.zeros(len(eta), int)] * len(own), strict=True)

    def distributions(self, eta: Array) -> list[Distribution]:
        return [part.distribution(own.T, row) for part, own, row in self._by_part(eta)]

    def _differences(self, eta: Array, _: Array) -> Array:
        return np.hstack([part.differences(own, row) for part, own, row in self._by_part(eta)])

    def quantities(
        self, size: int, function: Function, *link: Link, cls: type = Quantities, **options: Any
    ) -> Quantities:
        """So many functions of all the parts' linear predictors."""
        repeated = [
            LinearPredictor(span, design.repeat(size, axis=0), base.repeat(size))
            for part, start in zip(self.parts, self.starts, strict=True)
            for span, design, base in moved(part.linear_predictors, start)
        ]
        return cls(repeated, function, *link, differences=self._differences, **options)

    def before_threshold(self, found: Quantities, t: Array, sign: float) -> Quantities:
        """As in `catalogue`. The margin is the whole's least value over t, less 1."""

        def margin(eta: Array, at: Array) -> Array:
            least = self.whole(
                [probabilities.quantile(x, 0 * t[at]) for x in self.distributions(eta)]
            )
            return np.select([t[at] <= 0, t[at] == np.inf], [np.inf, -np.inf], least / t[at] - 1)

        highest = self.whole([np.array(part.highest_threshold) for part in self.parts])
        is_estimated = any(part.out_of_reach(np.zeros(1)) for part in self.parts)
        if not (is_estimated and ((t > 0) & (t <= highest)).any()):
            return found
        margins = [self.quantities(len(t), margin, bounded=True)]
        return replace(found, infinite_beyond=margins, infinite_sign=sign)

    def scores(self, t: Array, sign: int = 1) -> Quantities:
        """The normal score at each t, times a sign."""
        return self.quantities(len(t), lambda eta, at: sign * self.normal_score(eta, t[at]), PROBIT)

    def probability(self, t: Array, above: bool = False) -> Quantities:
        catalogue.check_values(t)
        sign = -1 if above else 1
        return self.before_threshold(self.scores(t, sign), t, -sign)

    def quantile(self, p: Array) -> Quantities:
        catalogue.check_probabilities(p)
        margin = self.quantities(
            len(p), lambda eta, at: self.cured_logit(eta) + special.logit(p[at])
        )
        return self.quantities(
            len(p),
            lambda eta, at: self.solve(eta, p[at]),
            link_of(self.transform),
            cls=_Quantiles,
            infinite_beyond=[margin] * self.has_cure,
            of=self,
            p=p,
        )


@dataclass(frozen=True)
class _Quantiles(Quantities):
    """Quantiles q whose derivatives need no more root finding.

    They come from F(q) = p by implicit differentiation: ``dq / d eta = -(dF / d eta) / (dF / dq)``.
    """

    of: Independent | None = None
    p: Array | None = None

    def pinned(self, which: int, psi: float) -> tuple[Quantities, int, float]:
        """The equation F(q) = p needs no root finding at all."""
        assert self.of is not None
        assert self.p is not None
        scores = self.of.scores(self.of.transform.from_linear(np.array([psi])), sign=-1)
        return scores, 0, -special.ndtri(self.p[which])

    def by_differences(self, eta: Array, which: Array, curved: bool) -> tuple[Array, Array, Array]:
        assert self.of is not None
        value = self.function(eta, which)
        transform = self.of.transform
        every = np.arange(len(eta))
        cdf = self.of.scores(np.nan_to_num(transform.from_linear(value)))
        z, first, second = cdf.by_differences(eta, every, curved)
        step = 1e-5 * np.subtract(*self.of.bracket(eta, special.ndtr(z))[::-1])
        up, down = (
            self.of.normal_score(eta, transform.from_linear(value + x)) for x in (step, -step)
        )
        by_value = (up - down) / (2 * step)
        return value, -first / by_value[:, None], -second / by_value[:, None, None]
