"""The distribution of the sum of two independent variables, as quantities.

With F a distribution function and f a density::

    P(X + Y <= t) = integral of F_X(t - y) f_Y(y) dy

The line ``x + y = t`` is traced by a variable s that is logarithmic wherever a positive part nears
0, so that an infinite density does no harm. The rule is Gauss-Legendre on panels. They end at
quantiles of both parts, so that a narrow part cannot be missed, and are halved until their error is
small.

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

# Panels end at the quantiles that have these normal scores. A heavy tail needs more of them.
_SCORES = np.array([0.8, 1.7, 2.7, 3.8, 5, 6.4, 8, 10, 13, 17, 22, 29, 37])
_HEAVY_SCORES = np.r_[np.arange(0.5, 10, 0.5), _SCORES[7:]]
_QUARTILES = np.array([0.25, 0.75])
# Panels also end at these values of s, around the change from a linear to a logarithmic variable.
_BEND = np.array([-45, -32, -22, -14, -8, -4, -1.5, 1.5, 4, 8, 14, 22, 32, 45])
# The rule of order 10 gives a panel's value, and its difference from that of order 7 the error.
_RULES = [special.roots_legendre(order) for order in (10, 7)]
_NODES = (np.concatenate([nodes for nodes, _ in _RULES]) + 1) / 2
_WEIGHTS = np.array([np.r_[_RULES[0][1], np.zeros(7)], np.r_[_RULES[0][1], -_RULES[1][1]]]).T / 2
_BATCH = 200  # integrals at a time
_TOLERANCE = 1e-10  # of a panel, relative to its integral, of which limits take finite differences
_ROUNDS = 30  # of halving panels
_MOST_PANELS = 500  # halved at once for each integral. More means that the error is rounding


def _quantile_breaks(part: Distribution) -> Array:
    tails = special.ndtr(-(_SCORES if part.light_tailed else _HEAVY_SCORES))
    return np.hstack([part.quantile(np.r_[tails, 0.5]), part.quantile(tails, above=True)])


def _column(part: Distribution, at: Array) -> Distribution:
    """The distributions ``at`` as a column, to broadcast against a row of points for each."""
    return part.take(at[:, None])


def _line(x: Distribution, y: Distribution, t: Array, s: Array) -> tuple[Array, Array, Array]:
    """g(x) and g(y) at the point s of the line x + y = t, and the log of ``|d g(y) / d s|``."""
    if x.transform.positive and y.transform.positive:
        share = special.log_expit(s)
        return np.log(t) + share, np.log(t) + share - s, share
    if x.transform.positive:
        return s, t - np.exp(s), s
    return t - y.transform.from_linear(s), s, np.zeros(1)


def _breaks(x: Distribution, y: Distribution, t: Array) -> Array:
    """The ends of each integral's panels, as sorted values of s padded with NaN."""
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
    """P(X + Y <= t), or P(X + Y > t) if ``above``. t is a column."""
    every = np.arange(len(t))
    breaks = _breaks(_column(x, every), _column(y, every), t)
    widths = np.diff(breaks, axis=1)
    owner, panel = np.nonzero(widths > 0)
    start = breaks[owner, panel]
    width = widths[owner, panel]
    total = np.zeros(len(t))
    # If X is positive, the sum exceeds t whenever Y does, and the integral leaves that part out.
    if above and x.transform.positive:
        total += np.exp(log_tails(y, t[:, 0])[1])
    for round_ in range(_ROUNDS):
        xs, ys = _column(x, owner), _column(y, owner)
        gx, gy, log_jacobian = _line(xs, ys, t[owner], start[:, None] + width[:, None] * _NODES)
        logs = xs.log_tail(gx, above)[0] + ys.log_density(gy) + log_jacobian
        value, error = (np.nan_to_num(np.exp(logs)) @ _WEIGHTS).T * width
        split = np.abs(error) > _TOLERANCE * (total + np.bincount(owner, value, len(t)))[owner]
        if round_ == _ROUNDS - 1 or split.sum() > _MOST_PANELS * len(t):
            split[:] = False
        total += np.bincount(owner[~split], value[~split], len(t))
        if not split.any():
            break
        owner = owner[split].repeat(2)
        width = (width[split] / 2).repeat(2)
        start = start[split].repeat(2) + width * (np.arange(len(width)) % 2)
    return total


def _normal_score(x: Distribution, y: Distribution, t: Array) -> Array:
    """The normal score of P(X + Y <= t), from the smaller tail."""
    score = np.full(len(t), np.nan)
    medians = [median(x), median(y)]
    is_above_median = t > x.transform.from_linear(medians[0]) + y.transform.from_linear(medians[1])
    floor = x.transform.floor + y.transform.floor
    score[t <= floor], score[t == np.inf] = -np.inf, np.inf
    is_proper = np.isfinite(medians[0] + medians[1])
    for above in False, True:
        chosen = np.flatnonzero((is_above_median == above) & (t > floor) & (t < np.inf) & is_proper)
        for at in np.split(chosen, range(_BATCH, len(chosen), _BATCH)) if len(chosen) else []:
            tail = _tail(x.take(at), y.take(at), t[at, None], above)
            score[at] = (-1 if above else 1) * special.ndtri(tail)
    at = np.flatnonzero(~is_proper & (t > floor) & (t < np.inf))
    if len(at):
        score[at] = _runaway_normal_score(x.take(at), y.take(at), t[at])
    return score


def _runaway_normal_score(x: Distribution, y: Distribution, t: Array) -> Array:
    """The normal score where a part's location has run away.

    If a positive part has gone to 0, the sum is the other part. Otherwise the sum is infinite.
    """
    vanished = [(median(part) == -np.inf) & part.transform.positive for part in (x, y)]
    of_other = [probit(*log_tails(part, t)) for part in (y, x)]
    return np.select(vanished, of_other, -(median(x) + median(y)))


def _susceptible(x: Distribution, y: Distribution) -> tuple[Distribution, Distribution, Array]:
    """The distributions of the susceptible, and the logit of P(either is cured)."""
    (x, a), (y, b) = (part.never_fails() or (part, np.array(-np.inf)) for part in (x, y))
    both = np.where(np.minimum(a, b) == -np.inf, -np.inf, a + b)
    return x, y, np.logaddexp(np.logaddexp(a, b), both)  # the odds are e^a + e^b + e^(a + b)


def _moved(linear_predictors: Sequence[LinearPredictor], start: int) -> list[LinearPredictor]:
    """The same linear predictors, in a joint theta where their own begins at ``start``."""
    return [
        x._replace(span=slice(x.span.start + start, x.span.stop + start)) for x in linear_predictors
    ]


@dataclass(frozen=True)
class Convolution:
    """X + Y, for two parts of one row each.

    ``linear_predictors`` has those of X and then those of Y, as functions of the joint theta.
    """

    parts: tuple[Predictors, Predictors]
    linear_predictors: list[LinearPredictor]
    infinite_beyond: list[Quantities]  # the margins beyond which a part's mean is infinite

    @classmethod
    def of(cls, parts: list[Predictors], starts: list[int], theta: Array) -> Convolution:
        """``starts`` has the position in the joint theta of each part's first parameter."""

        def interquartile_range(at: int) -> float:
            with np.errstate(all="ignore"):
                fitted = at_theta(parts[at], theta[starts[at] :])
                fitted = (fitted.never_fails() or [fitted])[0]
                return float(np.ptp(probabilities.quantile(fitted, _QUARTILES)))

        # X is the narrower part, because rounding harms a narrow F less than a narrow density.
        narrow, wide = order = sorted(range(2), key=interquartile_range)
        linear_predictors = [
            x for at in order for x in _moved(parts[at].linear_predictors, starts[at])
        ]
        infinite_beyond = [
            replace(margin, linear_predictors=_moved(margin.linear_predictors, starts[at]))
            for at in order
            for margin in catalogue.mean(parts[at]).infinite_beyond
        ]
        return cls((parts[narrow], parts[wide]), linear_predictors, infinite_beyond)

    @property
    def transform(self) -> Transform:
        return Transform(all(part.transform.positive for part in self.parts))

    def _repeated(self, size: int) -> list[LinearPredictor]:
        """The linear predictors, repeated for ``size`` quantities."""
        return [
            LinearPredictor(span, w.repeat(size, axis=0), base.repeat(size))
            for span, w, base in self.linear_predictors
        ]

    def _halves(self, eta: Array) -> Iterator[tuple[Predictors, Array, Array]]:
        """For each part: its `Predictors`, its columns of eta, and its row for each row of eta."""
        own = np.hsplit(eta, [len(self.parts[0].linear_predictors)])
        return zip(self.parts, own, [np.zeros(len(eta), int)] * 2, strict=True)

    def _distributions(self, eta: Array) -> list[Distribution]:
        return [part.distribution(own.T, row) for part, own, row in self._halves(eta)]

    def _differences(self, eta: Array, _: Array) -> Array:
        return np.hstack([part.differences(own, row) for part, own, row in self._halves(eta)])

    def normal_score(self, eta: Array, t: Array) -> Array:
        """The normal score of P(X + Y <= t)."""
        x, y, logit = _susceptible(*self._distributions(eta))
        z = _normal_score(x, y, t)
        if (logit == -np.inf).all():
            return z
        log_susceptible = special.log_expit(-logit)
        below, above = (log_susceptible + special.log_ndtr(sign * z) for sign in (1, -1))
        return probit(below, np.logaddexp(above, special.log_expit(logit)))

    def probability(self, t: Array, above: bool = False) -> Quantities:
        catalogue.check_values(t)
        sign = -1 if above else 1
        return Quantities(
            self._repeated(len(t)),
            lambda eta, at: sign * self.normal_score(eta, t[at]),
            PROBIT,
            differences=self._differences,
        )

    def quantile(self, p: Array) -> Quantities:
        catalogue.check_probabilities(p)
        margin = Quantities(
            self._repeated(len(p)),
            lambda eta, at: _susceptible(*self._distributions(eta))[2] + special.logit(p[at]),
            differences=self._differences,
        )
        return _Quantiles(
            self._repeated(len(p)),
            lambda eta, at: self.solve(eta, p[at]),
            link_of(self.transform),
            differences=self._differences,
            infinite_beyond=[margin] if any(map(catalogue.has_cure, self.parts)) else [],
            of=self,
        )

    def _among_susceptible(self, eta: Array, p: Array) -> tuple[Distribution, Distribution, Array]:
        """The susceptible parts, and the probability among them that is p in the population."""
        x, y, logit = _susceptible(*self._distributions(eta))
        return x, y, np.minimum(p / special.expit(-logit), 1)

    def bracket(self, eta: Array, p: Array) -> tuple[Array, Array]:
        """Bounds on a quantile, on the scale of g(X + Y).

        If each part exceeds its own bound with the probability ``sqrt(1 - p)``, the sum exceeds
        their total with at least 1 - p. The upper bound follows likewise from ``sqrt(p)``.
        """
        x, y, p = self._among_susceptible(eta, p)
        shares = (-np.expm1(np.log1p(-p) / 2), False), (-np.expm1(np.log(p) / 2), True)
        low, high = (
            probabilities.quantile(x, *each) + probabilities.quantile(y, *each) for each in shares
        )
        return self.transform.to_linear(low), self.transform.to_linear(high)

    def solve(self, eta: Array, p: Array) -> Array:
        """Quantiles of g(X + Y), by false position with Anderson and Björck's damping."""
        a, b = self.bracket(eta, p)
        x, y, p = self._among_susceptible(eta, p)

        def residual(at: Array, value: Array) -> Array:
            t = self.transform.from_linear(value)
            return _normal_score(x.take(at), y.take(at), t) - special.ndtri(p[at])

        found = np.where(p == 0, -np.inf, np.where(p == 1, np.inf, np.nan))
        # A part whose location has run away is a constant, so the two quantiles add.
        is_constant = np.isinf(median(x)) | np.isinf(median(y))
        if is_constant.any():
            total = probabilities.quantile(x, p) + probabilities.quantile(y, p)
            found[is_constant] = self.transform.to_linear(total[is_constant])
        at = np.flatnonzero(np.isfinite(a + b) & (p > 0) & (p < 1) & ~is_constant)
        a, b = a[at], b[at]
        fa, fb = residual(at, a), residual(at, b)
        for _ in range(60):
            c = b - fb * (b - a) / (fb - fa)
            c = np.where(np.isfinite(c + fa), c, (a + b) / 2)
            fc = residual(at, c)
            found[at] = np.where(np.isnan(fc), np.nan, c)
            same_side = fc * fb > 0
            damping = np.where(fc / fb < 1, 1 - fc / fb, 0.5)
            state = at, np.where(same_side, a, b), np.where(same_side, fa * damping, fb), c, fc
            at, a, fa, b, fb = (each[(np.abs(fc) > 1e-11) & (c != b)] for each in state)
            if not len(at):
                break
        return found

    def mean(self) -> Quantities:
        def function(eta: Array, _: Array) -> Array:
            x, y = self._distributions(eta)
            return self.transform.to_linear(x.moment(1) + y.moment(1))

        link = link_of(self.transform)
        return Quantities(
            self._repeated(1),
            function,
            link,
            differences=self._differences,
            infinite_beyond=self.infinite_beyond,
        )


@dataclass(frozen=True)
class _Quantiles(Quantities):
    """Quantiles q whose derivatives need no more root finding.

    They come from F(q) = p by implicit differentiation: ``dq / d eta = -(dF / d eta) / (dF / dq)``.
    """

    of: Convolution | None = None

    def by_differences(self, eta: Array, which: Array, curved: bool) -> tuple[Array, Array, Array]:
        assert self.of is not None
        value = self.function(eta, which)
        transform = self.of.transform
        every = np.arange(len(eta))
        cdf = self.of.probability(np.nan_to_num(transform.from_linear(value)))
        z, first, second = cdf.by_differences(eta, every, curved)
        step = 1e-5 * np.subtract(*self.of.bracket(eta, special.ndtr(z))[::-1])
        up, down = (
            self.of.normal_score(eta, transform.from_linear(value + x)) for x in (step, -step)
        )
        by_value = (up - down) / (2 * step)
        return value, -first / by_value[:, None], -second / by_value[:, None, None]
