"""The distribution of the sum of two independent variables, as targets.

``P(X + Y <= t)`` is an integral of ``F_X(x) f_Y(y)`` along the line ``x + y = t``. The line is
traced by a variable that is logarithmic wherever a positive part nears 0, so that an infinite
density does no harm. Panels end at quantiles of both parts, so that a narrow part cannot be
missed, and are halved until their error is small.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.family import Family
from .._core.laws import Array
from . import quantities
from .quantities import PROBIT, Places, input_steps
from .targets import EXP, IDENTITY, Input, Targets

_SCORES = np.array([0.8, 1.7, 2.7, 3.8, 5, 6.4, 8, 10, 13, 17, 22, 29, 37])
_HEAVY_SCORES = np.r_[np.arange(0.5, 10, 0.5), _SCORES[7:]]
_BEND = np.array([-45, -32, -22, -14, -8, -4, -1.5, 1.5, 4, 8, 14, 22, 32, 45])
_RULES = [special.roots_legendre(order) for order in (10, 7)]
_NODES = (np.concatenate([nodes for nodes, _ in _RULES]) + 1) / 2
_WEIGHTS = np.array([np.r_[_RULES[0][1], np.zeros(7)], np.r_[_RULES[0][1], -_RULES[1][1]]]).T / 2
_POINTS = 200  # integrals at a time


class _Part(NamedTuple):
    """One part's parameters, with a row for each integral."""

    family: Family
    location: Array
    scale: Array
    shape: Array

    def take(self, at: Array) -> _Part:
        return _Part(self.family, self.location[at], self.scale[at], self.shape[at])

    def linear_quantiles(self, p: Array, above: bool = False) -> Array:
        """Quantiles of g(Y)."""
        p, shape = np.broadcast_arrays(p, self.shape) if self.family.n_shape else (p, self.shape)
        law = self.family.law.at(shape)
        return self.location + self.scale * (law.isf(p) if above else law.ppf(p))

    def quantiles(self, p: Array, above: bool = False) -> Array:
        return self.family.from_linear(self.linear_quantiles(p, above))

    @property
    def vanished(self) -> Array:
        """Whether a positive part has run away to 0."""
        return (self.location[:, 0] == -np.inf) & self.family.positive

    def score(self, t: Array) -> Array:
        """The normal score of this part's own F(t), for a t inside its range."""
        linear = self.family.to_linear(t)[:, None]
        found = quantities.probit(self.log("below", linear), self.log("above", linear))
        return np.where(np.isinf(self.location), -self.location, found)[:, 0]

    def breaks(self) -> Array:
        tails = special.ndtr(-(_SCORES if self.family.law.log_concave else _HEAVY_SCORES))
        return np.hstack(
            [self.linear_quantiles(np.r_[tails, 0.5]), self.linear_quantiles(tails, True)]
        )

    def log(self, curve: str, linear: Array) -> Array:
        z = (linear - self.location) / self.scale
        return getattr(self.family.law.at(np.broadcast_to(self.shape, z.shape)), curve)(z)[0]


def _line(x: _Part, y: _Part, t: Array, s: Array) -> tuple[Array, Array, Array]:
    """g(x) and g(y) at a place on the line, and the log of the rate at which g(y) changes."""
    if x.family.positive and y.family.positive:
        share = special.log_expit(s)
        return np.log(t) + share, np.log(t) + share - s, share
    if x.family.positive:
        return s, t - np.exp(s), s
    return t - y.family.from_linear(s), s, np.zeros(1)


def _breaks(x: _Part, y: _Part, t: Array) -> Array:
    a, b = x.breaks(), y.breaks()
    if x.family.positive and y.family.positive:
        found = [a - np.log(t - np.exp(a)), np.log(t - np.exp(b)) - b, _BEND + 0 * t]
    elif x.family.positive:
        found = [a, np.log(t - b), _BEND + np.log(y.scale)]
    else:
        found = [b, y.family.to_linear(t - a)]
    breaks = np.hstack(found)
    return np.sort(np.where(np.isfinite(breaks), breaks, np.nan), axis=1)


def _tail(x: _Part, y: _Part, t: Array, above: bool) -> Array:
    breaks = _breaks(x, y, t)
    widths = np.diff(breaks, axis=1)
    owner, panel = np.nonzero(widths > 0)
    start, width = breaks[owner, panel], widths[owner, panel]
    total = np.zeros(len(t))
    if above and x.family.positive:  # where Y alone is past t
        total += np.exp(y.log("above", y.family.to_linear(t)))[:, 0]
    for turn in range(30):
        xs, ys = x.take(owner), y.take(owner)
        gx, gy, rate = _line(xs, ys, t[owner], start[:, None] + width[:, None] * _NODES)
        logs = xs.log("above" if above else "below", gx) + ys.log("density", gy) + rate
        value, error = (np.nan_to_num(np.exp(logs)) @ _WEIGHTS).T * width / ys.scale[:, 0]
        split = np.abs(error) > 1e-10 * (total + np.bincount(owner, value, len(t)))[owner]
        if turn == 29 or split.sum() > 500 * len(t):  # rounding, not the rule, is the limit
            split[:] = False
        total += np.bincount(owner[~split], value[~split], len(t))
        if not split.any():
            break
        owner, width = owner[split].repeat(2), (width[split] / 2).repeat(2)
        start = start[split].repeat(2) + width * (np.arange(len(width)) % 2)
    return total


def _score(x: _Part, y: _Part, t: Array) -> Array:
    """The normal score of P(X + Y <= t), from the smaller tail."""
    half, score = np.array([0.5]), np.full(len(t), np.nan)
    high = t > (x.quantiles(half) + y.quantiles(half))[:, 0]
    floor = x.family.floor + y.family.floor
    score[t <= floor], score[t == np.inf] = -np.inf, np.inf
    sound = np.isfinite(x.location + y.location + np.log(x.scale * y.scale))[:, 0]
    for above in False, True:
        chosen = np.flatnonzero((high == above) & (t > floor) & (t < np.inf) & sound)
        for at in np.split(chosen, range(_POINTS, len(chosen), _POINTS)) if len(chosen) else []:
            tail = _tail(x.take(at), y.take(at), t[at, None], above)
            score[at] = (-1 if above else 1) * special.ndtri(tail)
    if not sound.all():
        at = np.flatnonzero(np.isinf(x.location + y.location)[:, 0] | x.vanished | y.vanished)
        at = at[(t[at] > floor) & (t[at] < np.inf)]
        score[at] = _runaway_score(x.take(at), y.take(at), t[at])
    return score


def _runaway_score(x: _Part, y: _Part, t: Array) -> Array:
    """A part that has vanished leaves the other. One that is infinite decides alone."""
    infinite = -(x.location + y.location + 0 * x.scale * y.scale)[:, 0]
    return np.select([x.vanished, y.vanished], [y.score(t), x.score(t)], infinite)


@dataclass(frozen=True)
class Convolution:
    """Two places, each of one row, whose inputs index one theta."""

    parts: tuple[Places, Places]

    @classmethod
    def of(cls, places: list[Places], starts: list[int], theta: Array) -> Convolution:
        moved = []
        for each, start in zip(places, starts, strict=True):
            a, b, c = (
                x._replace(span=slice(x.span.start + start, x.span.stop + start))
                for x in each.inputs
            )
            moved.append(replace(each, inputs=(a, b, c)))

        def width(places: Places) -> float:
            part = _Part(places.family, *(x[:, None] for x in places.at(theta)))
            with np.errstate(all="ignore"):
                return float(np.ptp(part.quantiles(np.array([0.25, 0.75]))))

        # Rounding in x or y does less harm to a narrow part's F than to its density.
        narrow, wide = sorted(moved, key=width)
        return cls((narrow, wide))

    @property
    def family(self) -> Family:
        """Its transform is the sum's."""
        return min((each.family for each in self.parts), key=lambda family: family.positive)

    def _inputs(self, size: int) -> list[Input]:
        inputs = [each for places in self.parts for each in places.inputs]
        return [Input(span, w.repeat(size, axis=0), base.repeat(size)) for span, w, base in inputs]

    def _split(self, u: Array) -> tuple[_Part, _Part]:
        x, y = (
            _Part(places.family, v[:, :1] + places.origin, np.exp(v[:, 1:2]), v[:, 2:])
            for places, v in zip(self.parts, (u[:, :3], u[:, 3:]), strict=True)
        )
        return x, y

    def score(self, u: Array, t: Array) -> Array:
        return _score(*self._split(u), t)

    def probability(self, t: Array, above: bool = False) -> Targets:
        quantities.check_values(t)
        sign = -1 if above else 1
        return Targets(
            self._inputs(len(t)),
            lambda u, at: sign * self.score(u, t[at]),
            PROBIT,
            steps=input_steps,
        )

    def quantile(self, p: Array) -> Targets:
        quantities.check_probabilities(p)
        link = EXP if self.family.positive else IDENTITY
        return _Quantiles(
            self._inputs(len(p)),
            lambda u, at: self.solve(u, p[at]),
            link,
            steps=input_steps,
            of=self,
        )

    def bracket(self, u: Array, p: Array) -> tuple[Array, Array]:
        """Bounds on a quantile, from the chances that both parts are below, or above, theirs."""
        x, y = self._split(u)
        shares = (-np.expm1(np.log1p(-p) / 2), False), (-np.expm1(np.log(p) / 2), True)
        low, high = (
            x.quantiles(s[:, None], side) + y.quantiles(s[:, None], side) for s, side in shares
        )
        return self.family.to_linear(low[:, 0]), self.family.to_linear(high[:, 0])

    def solve(self, u: Array, p: Array) -> Array:
        """Quantiles on the linear scale, by false position with Anderson and Björck's damping."""

        def miss(at: Array, value: Array) -> Array:
            return self.score(u[at], self.family.from_linear(value)) - special.ndtri(p[at])

        a, b = self.bracket(u, p)
        found = np.where(p == 0, -np.inf, np.where(p == 1, np.inf, np.nan))
        x, y = self._split(u)
        # A part that has run away is one value, 0 or infinite, which adds to the other's quantile.
        fixed = (np.isinf(x.location) | np.isinf(y.location))[:, 0]
        if fixed.any():
            total = x.quantiles(p[:, None]) + y.quantiles(p[:, None])
            found[fixed] = self.family.to_linear(total[fixed, 0])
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

    def mean(self) -> Targets:
        def function(u: Array, _: Array) -> Array:
            means = [
                np.exp(x.location + x.family.law.at(x.shape).log_mgf(x.scale))
                if x.family.positive
                else x.location + x.scale * x.family.law.mean
                for x in self._split(u)
            ]
            return self.family.to_linear(means[0] + means[1])[:, 0]

        walls = [wall for places in self.parts for wall in places.walls()]
        link = EXP if self.family.positive else IDENTITY
        return Targets(self._inputs(1), function, link, steps=input_steps, walls=walls)


@dataclass(frozen=True)
class _Quantiles(Targets):
    """A quantile has the level sets of F(t), so its derivatives need no more solving."""

    of: Convolution | None = None

    def differences(self, inputs: Array, which: Array, curved: bool) -> tuple[Array, Array, Array]:
        assert self.of is not None
        value, family = self.function(inputs, which), self.of.family
        every = np.arange(len(inputs))
        cdf = self.of.probability(np.nan_to_num(family.from_linear(value)))
        score, first, second = cdf.differences(inputs, every, curved)
        step = 1e-5 * np.subtract(*self.of.bracket(inputs, special.ndtr(score))[::-1])
        up, down = (self.of.score(inputs, family.from_linear(value + x)) for x in (step, -step))
        rate = (up - down) / (2 * step)
        return value, -first / rate[:, None], -second / rate[:, None, None]
