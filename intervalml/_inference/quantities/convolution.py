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

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions import probabilities
from ..._core.distributions.probabilities import log_tails, median, probit
from ..._core.distributions.protocol import Distribution, Predictors, at_theta
from ..._core.quantity import Quantities, link_of
from . import catalogue
from .independent import Independent, column, false_position, moved, quantile_breaks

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


def _line(x: Distribution, y: Distribution, t: Array, s: Array) -> tuple[Array, Array, Array]:
    """g(x) and g(y) at the point s of the line x + y = t, and the log of ``|d g(y) / d s|``."""
    if x.transform.positive and y.transform.positive:
        # This is SciPy's log_expit, in a quarter of its time.
        share = np.minimum(s, 0) - np.log1p(np.exp(-np.abs(s)))
        log_x = np.log(t) + share
        return log_x, log_x - s, share
    if x.transform.positive:
        return s, t - np.exp(s), s
    return t - y.transform.from_linear(s), s, np.zeros(1)


def _breaks(x: Distribution, y: Distribution, t: Array) -> Array:
    """The ends of each integral's panels, as sorted values of s padded with NaN."""
    a, b = quantile_breaks(x), quantile_breaks(y)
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
    breaks = _breaks(column(x, every), column(y, every), t)
    widths = np.diff(breaks, axis=1)
    owner, panel = np.nonzero(widths > 0)
    start = breaks[owner, panel]
    width = widths[owner, panel]
    total = np.zeros(len(t))
    # If X is positive, the sum exceeds t whenever Y does, and the integral leaves that part out.
    if above and x.transform.positive:
        total += np.exp(log_tails(y, t[:, 0])[1])
    for round_ in range(_ROUNDS):
        xs, ys = column(x, owner), column(y, owner)
        gx, gy, log_jacobian = _line(xs, ys, t[owner], start[:, None] + width[:, None] * _NODES)
        logs = xs.log_tail(gx, above)[0] + ys.log_density(gy) + log_jacobian
        value, error = (np.exp(np.fmax(logs, -np.inf)) @ _WEIGHTS).T * width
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
    (x, first), (y, second) = x.without_threshold(), y.without_threshold()
    t = t - first - second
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


@dataclass(frozen=True)
class Convolution(Independent):
    """X + Y."""

    @classmethod
    def of(cls, parts: list[Predictors], starts: list[int], theta: Array) -> Convolution:
        def interquartile_range(at: int) -> float:
            with np.errstate(all="ignore"):
                fitted = at_theta(parts[at], theta[starts[at] :])
                fitted = (fitted.never_fails() or [fitted])[0]
                return float(np.ptp(probabilities.quantile(fitted, _QUARTILES)))

        # X is the narrower part, because rounding harms a narrow F less than a narrow density.
        order = sorted(range(2), key=interquartile_range)
        return cls([parts[at] for at in order], [starts[at] for at in order])

    @staticmethod
    def whole(values: list[Array]) -> Array:
        return values[0] + values[1]

    @property
    def has_cure(self) -> bool:
        return any(map(catalogue.has_cure, self.parts))

    def cured_logit(self, eta: Array) -> Array:
        return _susceptible(*self.distributions(eta))[2]

    def normal_score(self, eta: Array, t: Array) -> Array:
        """The normal score of P(X + Y <= t)."""
        x, y, logit = _susceptible(*self.distributions(eta))
        z = _normal_score(x, y, t)
        if (logit == -np.inf).all():
            return z
        log_susceptible = special.log_expit(-logit)
        below, above = (log_susceptible + special.log_ndtr(sign * z) for sign in (1, -1))
        return probit(below, np.logaddexp(above, special.log_expit(logit)))

    def _among_susceptible(self, eta: Array, p: Array) -> tuple[Distribution, Distribution, Array]:
        """The susceptible parts, and the probability among them that is p in the population."""
        x, y, logit = _susceptible(*self.distributions(eta))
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
        a, b = self.bracket(eta, p)
        x, y, p = self._among_susceptible(eta, p)
        found = np.where(p == 0, -np.inf, np.where(p == 1, np.inf, np.nan))
        # A part whose location has run away is a constant, so the two quantiles add.
        is_constant = np.isinf(median(x)) | np.isinf(median(y))
        if is_constant.any():
            total = probabilities.quantile(x, p) + probabilities.quantile(y, p)
            found[is_constant] = self.transform.to_linear(total[is_constant])
        some = np.flatnonzero(np.isfinite(a + b) & (p > 0) & (p < 1) & ~is_constant)

        def residual(at: Array, value: Array) -> Array:
            at, t = some[at], self.transform.from_linear(value)
            return _normal_score(x.take(at), y.take(at), t) - special.ndtri(p[at])

        found[some] = false_position(residual, a[some], b[some])
        return found

    def mean(self) -> Quantities:
        """It is infinite wherever either part's is."""

        def function(eta: Array, _: Array) -> Array:
            x, y = self.distributions(eta)
            return self.transform.to_linear(x.moment(1) + y.moment(1))

        margins = [
            replace(margin, linear_predictors=moved(margin.linear_predictors, start))
            for part, start in zip(self.parts, self.starts, strict=True)
            for margin in catalogue.mean(part).infinite_beyond
        ]
        return self.quantities(1, function, link_of(self.transform), infinite_beyond=margins)
