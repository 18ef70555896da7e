"""The distribution of the sum of two independent variables, as quantities.

``P(X + Y <= t)`` is an integral of ``F_X(x) f_Y(y)`` along the line ``x + y = t``. The line is
traced by a variable that is logarithmic wherever a positive part nears 0, so that an infinite
density does no harm. Panels end at quantiles of both parts, so that a narrow part cannot be
missed, and are halved until their error is small.

The sum is infinite if either part is cured. So it has a cured share of its own, and the integral is
that of the susceptible.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions import probabilities
from ..._core.distributions.probabilities import log_tails, median, probit
from ..._core.distributions.protocol import Distribution, Predictors, at_theta
from ..._core.laws.transform import Transform
from ..._core.quantity import PROBIT, LinearPredictor, Quantities, link_of
from . import catalogue

_SCORES = np.array([0.8, 1.7, 2.7, 3.8, 5, 6.4, 8, 10, 13, 17, 22, 29, 37])
_HEAVY_SCORES = np.r_[np.arange(0.5, 10, 0.5), _SCORES[7:]]
_QUARTILES = np.array([0.25, 0.75])
_BEND = np.array([-45, -32, -22, -14, -8, -4, -1.5, 1.5, 4, 8, 14, 22, 32, 45])
_RULES = [special.roots_legendre(order) for order in (10, 7)]
_NODES = (np.concatenate([nodes for nodes, _ in _RULES]) + 1) / 2
_WEIGHTS = np.array([np.r_[_RULES[0][1], np.zeros(7)], np.r_[_RULES[0][1], -_RULES[1][1]]]).T / 2
_POINTS = 200  # integrals at a time


def _quantile_breaks(part: Distribution) -> Array:
    tails = special.ndtr(-(_SCORES if part.light_tailed else _HEAVY_SCORES))
    return np.hstack([part.quantile(np.r_[tails, 0.5]), part.quantile(tails, above=True)])


def _rows(part: Distribution, at: Array) -> Distribution:
    """Some integrals' distributions as a column, against which the points of each run across."""
    return part.take(at[:, None])


def _line(x: Distribution, y: Distribution, t: Array, s: Array) -> tuple[Array, Array, Array]:
    """g(x) and g(y) at a place on the line, and the log of the rate at which g(y) changes."""
    if x.transform.positive and y.transform.positive:
        share = special.log_expit(s)
        return np.log(t) + share, np.log(t) + share - s, share
    if x.transform.positive:
        return s, t - np.exp(s), s
    return t - y.transform.from_linear(s), s, np.zeros(1)


def _breaks(x: Distribution, y: Distribution, t: Array) -> Array:
    a, b = _quantile_breaks(x), _quantile_breaks(y)
    if x.transform.positive and y.transform.positive:
        found = [a - np.log(t - np.exp(a)), np.log(t - np.exp(b)) - b, _BEND + 0 * t]
    elif x.transform.positive:
        found = [a, np.log(t - b), _BEND + np.log(np.diff(y.quantile(_QUARTILES)))]
    else:
        found = [b, y.transform.to_linear(t - a)]
    breaks = np.hstack(found)
    return np.sort(np.where(np.isfinite(breaks), breaks, np.nan), axis=1)


def _tail(x: Distribution, y: Distribution, t: Array, above: bool) -> Array:
    every = np.arange(len(t))
    breaks = _breaks(_rows(x, every), _rows(y, every), t)
    widths = np.diff(breaks, axis=1)
    owner, panel = np.nonzero(widths > 0)
    start, width = breaks[owner, panel], widths[owner, panel]
    total = np.zeros(len(t))
    if above and x.transform.positive:  # where Y alone is past t
        total += np.exp(log_tails(y, t[:, 0])[1])
    for turn in range(30):
        xs, ys = _rows(x, owner), _rows(y, owner)
        gx, gy, rate = _line(xs, ys, t[owner], start[:, None] + width[:, None] * _NODES)
        logs = xs.log_tail(gx, above)[0] + ys.log_density(gy) + rate
        value, error = (np.nan_to_num(np.exp(logs)) @ _WEIGHTS).T * width
        split = np.abs(error) > 1e-10 * (total + np.bincount(owner, value, len(t)))[owner]
        if turn == 29 or split.sum() > 500 * len(t):  # rounding, not the rule, is the limit
            split[:] = False
        total += np.bincount(owner[~split], value[~split], len(t))
        if not split.any():
            break
        owner, width = owner[split].repeat(2), (width[split] / 2).repeat(2)
        start = start[split].repeat(2) + width * (np.arange(len(width)) % 2)
    return total


def _score(x: Distribution, y: Distribution, t: Array) -> Array:
    """The normal score of P(X + Y <= t), from the smaller tail."""
    score, middles = np.full(len(t), np.nan), [median(x), median(y)]
    high = t > x.transform.from_linear(middles[0]) + y.transform.from_linear(middles[1])
    floor = x.transform.floor + y.transform.floor
    score[t <= floor], score[t == np.inf] = -np.inf, np.inf
    sound = np.isfinite(middles[0] + middles[1])
    for above in False, True:
        chosen = np.flatnonzero((high == above) & (t > floor) & (t < np.inf) & sound)
        for at in np.split(chosen, range(_POINTS, len(chosen), _POINTS)) if len(chosen) else []:
            tail = _tail(x.take(at), y.take(at), t[at, None], above)
            score[at] = (-1 if above else 1) * special.ndtri(tail)
    at = np.flatnonzero(~sound & (t > floor) & (t < np.inf))
    if len(at):
        score[at] = _runaway_score(x.take(at), y.take(at), t[at])
    return score


def _runaway_score(x: Distribution, y: Distribution, t: Array) -> Array:
    """A positive part that has run off to 0 leaves the other. An infinite one decides alone."""
    vanished = [(median(part) == -np.inf) & part.transform.positive for part in (x, y)]
    own = [probit(*log_tails(part, t)) for part in (y, x)]
    return np.select(vanished, own, -(median(x) + median(y)))


def _susceptible(x: Distribution, y: Distribution) -> tuple[Distribution, Distribution, Array]:
    """The parts without their cured, and the logit of the chance that either is cured."""
    (x, a), (y, b) = (part.never_fails() or (part, np.array(-np.inf)) for part in (x, y))
    both = np.where(np.minimum(a, b) == -np.inf, -np.inf, a + b)
    return x, y, np.logaddexp(np.logaddexp(a, b), both)  # the odds are e^a + e^b + e^(a + b)


def _moved(linear_predictors: Sequence[LinearPredictor], start: int) -> list[LinearPredictor]:
    return [
        x._replace(span=slice(x.span.start + start, x.span.stop + start)) for x in linear_predictors
    ]


@dataclass(frozen=True)
class Convolution:
    """Two parts, each of one row. ``inputs`` has theirs in turn, as functions of one theta."""

    parts: tuple[Predictors, Predictors]
    linear_predictors: list[LinearPredictor]
    infinite_beyond: list[Quantities]  # of the parts' means

    @classmethod
    def of(cls, parts: list[Predictors], starts: list[int], theta: Array) -> Convolution:
        """``starts`` says where in theta each part's own begins."""

        def width(at: int) -> float:
            with np.errstate(all="ignore"):
                fitted = at_theta(parts[at], theta[starts[at] :])
                fitted = (fitted.never_fails() or [fitted])[0]
                return float(np.ptp(probabilities.quantile(fitted, _QUARTILES)))

        # Rounding in x or y does less harm to a narrow part's F than to its density.
        narrow, wide = order = sorted(range(2), key=width)
        inputs = [x for at in order for x in _moved(parts[at].linear_predictors, starts[at])]
        infinite_beyond = [
            replace(wall, linear_predictors=_moved(wall.linear_predictors, starts[at]))
            for at in order
            for wall in catalogue.mean(parts[at]).infinite_beyond
        ]
        return cls((parts[narrow], parts[wide]), inputs, infinite_beyond)

    @property
    def transform(self) -> Transform:
        return Transform(all(part.transform.positive for part in self.parts))

    @property
    def has_cure(self) -> bool:
        return any(map(catalogue.has_cure, self.parts))

    def _inputs(self, size: int) -> list[LinearPredictor]:
        return [
            LinearPredictor(span, w.repeat(size, axis=0), base.repeat(size))
            for span, w, base in self.linear_predictors
        ]

    def _halves(self, u: Array) -> Iterator[tuple[Predictors, Array, Array]]:
        """Each part, its inputs, and its one row for each of those."""
        own = np.hsplit(u, [len(self.parts[0].linear_predictors)])
        return zip(self.parts, own, [np.zeros(len(u), int)] * 2, strict=True)

    def _split(self, u: Array) -> list[Distribution]:
        return [part.distribution(own.T, row) for part, own, row in self._halves(u)]

    def _differences(self, u: Array, _: Array) -> Array:
        return np.hstack([part.differences(own, row) for part, own, row in self._halves(u)])

    def score(self, u: Array, t: Array) -> Array:
        """The normal score of P(X + Y <= t)."""
        x, y, logit = _susceptible(*self._split(u))
        own = _score(x, y, t)
        if not self.has_cure:
            return own
        fails, cured = special.log_expit(-logit), special.log_expit(logit)
        below, above = (fails + special.log_ndtr(sign * own) for sign in (1, -1))
        return probit(below, np.logaddexp(above, cured))

    def probability(self, t: Array, above: bool = False) -> Quantities:
        catalogue.check_values(t)
        sign = -1 if above else 1
        return Quantities(
            self._inputs(len(t)),
            lambda u, at: sign * self.score(u, t[at]),
            PROBIT,
            differences=self._differences,
        )

    def quantile(self, p: Array) -> Quantities:
        catalogue.check_probabilities(p)
        wall = Quantities(
            self._inputs(len(p)),
            lambda u, at: _susceptible(*self._split(u))[2] + special.logit(p[at]),
            differences=self._differences,
        )
        return _Quantiles(
            self._inputs(len(p)),
            lambda u, at: self.solve(u, p[at]),
            link_of(self.transform),
            differences=self._differences,
            infinite_beyond=[wall] if self.has_cure else [],
            of=self,
        )

    def _among_susceptible(self, u: Array, p: Array) -> tuple[Distribution, Distribution, Array]:
        """The susceptible parts, and the share of their sum that is p of the whole."""
        x, y, logit = _susceptible(*self._split(u))
        return x, y, np.minimum(p / special.expit(-logit), 1)

    def bracket(self, u: Array, p: Array) -> tuple[Array, Array]:
        """Bounds on a quantile, from the chances that both parts are below, or above, theirs."""
        x, y, p = self._among_susceptible(u, p)
        shares = (-np.expm1(np.log1p(-p) / 2), False), (-np.expm1(np.log(p) / 2), True)
        low, high = (
            probabilities.quantile(x, *each) + probabilities.quantile(y, *each) for each in shares
        )
        return self.transform.to_linear(low), self.transform.to_linear(high)

    def solve(self, u: Array, p: Array) -> Array:
        """Quantiles on the linear scale, by false position with Anderson and Björck's damping."""
        a, b = self.bracket(u, p)
        x, y, p = self._among_susceptible(u, p)

        def miss(at: Array, value: Array) -> Array:
            t = self.transform.from_linear(value)
            return _score(x.take(at), y.take(at), t) - special.ndtri(p[at])

        found = np.where(p == 0, -np.inf, np.where(p == 1, np.inf, np.nan))
        # A part that has run away is one value, 0 or infinite, which adds to the other's quantile.
        fixed = np.isinf(median(x)) | np.isinf(median(y))
        if fixed.any():
            total = probabilities.quantile(x, p) + probabilities.quantile(y, p)
            found[fixed] = self.transform.to_linear(total[fixed])
        at = np.flatnonzero(np.isfinite(a + b) & (p > 0) & (p < 1) & ~fixed)
        a, b = a[at], b[at]
        fa, fb = miss(at, a), miss(at, b)
        for _ in range(60):
            c = b - fb * (b - a) / (fb - fa)
            c = np.where(np.isfinite(c + fa), c, (a + b) / 2)
            fc = miss(at, c)
            found[at] = np.where(np.isnan(fc), np.nan, c)
            same, damping = fc * fb > 0, np.where(fc / fb < 1, 1 - fc / fb, 0.5)
            state = at, np.where(same, a, b), np.where(same, fa * damping, fb), c, fc
            at, a, fa, b, fb = (each[(np.abs(fc) > 1e-11) & (c != b)] for each in state)
            if not len(at):
                break
        return found

    def mean(self) -> Quantities:
        def function(u: Array, _: Array) -> Array:
            x, y = self._split(u)
            return self.transform.to_linear(x.moment(1) + y.moment(1))

        link = link_of(self.transform)
        return Quantities(
            self._inputs(1),
            function,
            link,
            differences=self._differences,
            infinite_beyond=self.infinite_beyond,
        )


@dataclass(frozen=True)
class _Quantiles(Quantities):
    """A quantile has the level sets of F(t), so its derivatives need no more solving."""

    of: Convolution | None = None

    def by_differences(
        self, inputs: Array, which: Array, curved: bool
    ) -> tuple[Array, Array, Array]:
        assert self.of is not None
        value, transform = self.function(inputs, which), self.of.transform
        every = np.arange(len(inputs))
        cdf = self.of.probability(np.nan_to_num(transform.from_linear(value)))
        score, first, second = cdf.by_differences(inputs, every, curved)
        step = 1e-5 * np.subtract(*self.of.bracket(inputs, special.ndtr(score))[::-1])
        up, down = (self.of.score(inputs, transform.from_linear(value + x)) for x in (step, -step))
        rate = (up - down) / (2 * step)
        return value, -first / rate[:, None], -second / rate[:, None, None]
