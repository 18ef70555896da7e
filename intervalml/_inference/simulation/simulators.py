"""New samples from a fit, observed as the real one was.

A value is the fitted quantile of a uniform number, within the unit's truncation window, and the
observation scheme turns it into bounds. Two cases have quicker ways. Many units with the same
covariates and limits are drawn as multinomial counts, and a study's range as order statistics.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.distributions import probabilities
from ..._core.distributions.probabilities import inside, split
from ..._core.laws.transform import Transform
from ..._core.rows import Rows
from ..._input.observations.checked import Observations
from ..._input.observations.patterns import covariate_patterns, patterns
from .. import random_effects
from ..fit import Fit
from .choosing import choose
from .schemes import Scheme, Setting

_SHARES = 16  # a counted row with hidden limits is split into so many parts, each with one draw


class Simulator(NamedTuple):
    name: str  # of the observation scheme
    size: int  # about how many rows a replicate has
    uniforms: int  # how many uniform numbers a replicate is made from
    # Takes uniforms (replicates x uniforms). It returns the samples, and for each of their units
    # the position of the real row that it copies.
    draw: Callable[[Array, np.random.Generator], tuple[Rows, Array]]


def simulator(
    fit: Fit, observations: Observations, stated: Any = None, merge: bool = True
) -> Simulator:
    """With ``merge``, identical units are drawn as counts wherever that is less work."""
    counts = observations.times_counted
    if (counts != np.round(counts)).any():
        raise ValueError("Simulation needs whole counts, and some weights are fractions.")
    has_effects = random_effects.count(observations.rows) > 0
    if observations.studies is not None:
        if has_effects:
            raise ValueError(
                'Ranges with random effects cannot be simulated. Use method="profile".'
            )
        if stated is not None:
            raise ValueError("A range's scheme is its ranks and its step. Leave scheme= out.")
        return order_statistics(fit, observations)[0]
    scheme = choose(observations, fit.transform, stated)
    longest = _longest_follow_up(fit, observations.rows)
    with np.errstate(all="ignore"):
        unlimited = longest < np.inf and not (scheme.right.known < np.inf).all()
        if merge and not (scheme.stops or has_effects or unlimited) and counts.sum() > 64:
            counted = _Cohorts(fit, observations, scheme).simulator()
            if counted.size < counts.sum() / 2:
                observations.check_expansion(counted.size)
                return counted
    return _one_by_one(fit, observations, scheme, longest)


def _longest_follow_up(fit: Fit, rows: Rows) -> float:
    """Where a cured unit with no limit is censored. It is infinite if all units fail."""
    if not fit.has("cure"):
        return np.inf
    bounds = np.r_[rows.lower, rows.upper]
    return float(bounds[bounds < np.inf].max())


def repeat_units(observations: Observations) -> Array:
    """Each row's position, as many times as it is counted."""
    observations.check_expansion(observations.times_counted.sum())
    return np.arange(len(observations.rows)).repeat(observations.times_counted.astype(int))


def blank_units(rows: Rows, at: Array) -> Rows:
    """Unweighted units at some positions, with bounds still to be filled in."""
    blank = np.zeros(len(rows))
    return replace(rows, lower=blank, upper=blank, unit=None, count=None, weights=None).take(at)


def finite(y: Array, transform: Transform) -> Array:
    """Clip draws, because one that overflows or underflows would be taken for an open end."""
    return np.clip(y, 1e-300 if transform.positive else -1e300, 1e300)


def _one_by_one(fit: Fit, observations: Observations, scheme: Scheme, longest: float) -> Simulator:
    at = repeat_units(observations)
    rows = blank_units(observations.rows, at)
    n_effects = random_effects.count(rows)
    population = fit.distributions(rows)

    def draw(uniforms: Array, rng: np.random.Generator) -> tuple[Rows, Array]:
        fitted = population
        if n_effects:  # each replicate has new random effects
            normals = special.ndtri(uniforms[:, :n_effects])
            uniforms = uniforms[:, n_effects:]
            shifts = fit.part("effects").new_shifts(fit.basis, fit.solution.theta, rows, normals)
            fitted = random_effects.shifted(fit, rows, shifts)
        if rows.window is None:
            y = probabilities.quantile(fitted, uniforms)
        else:
            y = inside(fitted, *rows.window_ends, uniforms)
        never = y == np.inf
        y = finite(y, fit.transform)
        setting = scheme.setting(at, len(y), rng)
        if longest < np.inf:
            unlimited = never & (setting.right == np.inf)
            setting = setting._replace(right=np.where(unlimited, longest, setting.right))
            y = np.where(never, setting.right + np.abs(setting.right) + 1, y)
        for members, failures in scheme.stops:
            last = np.partition(y[:, members[at]], failures - 1)[:, failures - 1, None]
            right = np.minimum(setting.right, np.where(members[at], last, np.inf))
            setting = setting._replace(right=np.maximum(right, setting.left))
        lower, upper = scheme.observe(y, setting, rng)
        return replace(rows, lower=lower, upper=upper), at

    return Simulator(scheme.name, rows.work, len(at) + n_effects, draw)


class _Cohorts:
    """Units with the same covariates and limits fall into cells by one multinomial draw.

    Without common cells, only the units that fall between their limits are drawn one by one.
    `simulator` settles which it is: it sets ``cuts`` to the cells' rising inner edges, one array
    for all cohorts, or to None if there are no common cells or too many.
    """

    def __init__(self, fit: Fit, observations: Observations, scheme: Scheme) -> None:
        self.fit = fit
        self.rows = observations.rows
        self.scheme = scheme
        counts = observations.times_counted.astype(np.int64)
        hidden = np.isnan([x.known for x in (scheme.left, scheme.right, scheme.step)]).any(axis=0)
        shares = np.minimum(counts, np.where(hidden, _SHARES, 1))
        self.at = np.arange(len(counts)).repeat(shares)
        number = np.arange(len(self.at)) - (shares.cumsum() - shares)[self.at]
        self.counts = (counts[self.at] + number) // shares[self.at]
        self.pattern = patterns(covariate_patterns(self.rows)[0], self.rows.window)[0]

    def simulator(self) -> Simulator:
        at, counts, setting = self._cohorts(np.random.default_rng(0))
        rows = blank_units(self.rows, at)
        fitted = self.fit.distributions(rows)
        start, end = rows.window_ends
        rare = np.full(len(at), 1e-4 / counts.sum())
        low = np.maximum(inside(fitted, start, end, rare), setting.left)
        high = inside(fitted, start, end, 1 - rare, rare)
        most = counts.sum() / len(at) / 4
        self.cuts = self.scheme.grid(low.min(), np.minimum(high, setting.right).max(), most)
        if self.cuts is not None:
            size = len(at) * (len(self.cuts) + 3)
        else:
            between = counts * self._cells(rows, setting)[1][:, 1]
            size = int((2 + np.minimum(counts, between + 3 * np.sqrt(between))).sum())
        return Simulator(self.scheme.name, size, 0, self.draw)

    def _cohorts(self, rng: np.random.Generator) -> tuple[Array, Array, Setting]:
        setting = [each.ravel() for each in self.scheme.setting(self.at, 1, rng)]
        codes, first = patterns(self.pattern[self.at], *setting)
        counts = np.bincount(codes, self.counts).astype(np.int64)
        return self.at[first], counts, Setting(*(each[first] for each in setting))

    def _cells(self, rows: Rows, setting: Setting) -> tuple[Array, Array]:
        """Each cohort's edges, from minus to plus infinity, and its cells' probabilities."""
        cuts = np.r_[-np.inf, [] if self.cuts is None else self.cuts, np.inf]
        edges = np.clip(cuts[:, None], setting.left, setting.right)
        edges = np.vstack([np.full(len(rows), -np.inf), edges, np.full(len(rows), np.inf)])
        seen = np.clip(edges, *rows.window_ends)
        log_mass = split(self.fit.distributions(rows), seen[:-1], seen[1:])[1]
        return edges.T, special.softmax(log_mass, axis=0).T

    def draw(self, uniforms: Array, rng: np.random.Generator) -> tuple[Rows, Array]:
        at, counts, setting = self._cohorts(rng)
        rows = blank_units(self.rows, at)
        edges, cell_probabilities = self._cells(rows, setting)
        drawn = rng.multinomial(counts, cell_probabilities, (len(uniforms), len(at)))
        kept: Any = drawn.any(axis=0)
        if self.cuts is None:
            kept[:, 1] = False
        owner = np.nonzero(kept)[0]
        lower, upper = edges[:, :-1].copy(), edges[:, 1:].copy()
        if self.cuts is not None and self.scheme.overlap:
            lower[:, 2:-1] = upper[:, 1:-2] = self.cuts
        lower, upper = lower[kept], upper[kept]
        weights = drawn[:, kept]
        if self.cuts is None:
            # Make as many rows as the fullest replicate needs. In the others, spare rows weigh 0.
            most = drawn[:, :, 1].max(axis=0)
            slot = np.arange(len(at)).repeat(most)
            filled = np.arange(len(slot)) - (most.cumsum() - most)[slot] < drawn[:, slot, 1]
            fitted = self.fit.distributions(rows).take(slot)
            left, right = (np.clip(x, *rows.window_ends)[slot] for x in edges.T[1:3])
            y = inside(fitted, left, right, rng.random(filled.shape) + 2.0**-54)
            y = finite(y, self.fit.transform)
            ends = self.scheme.observe(y, Setting(*(each[slot] for each in setting)), rng)
            lower, upper = (
                np.hstack([np.tile(x, (len(y), 1)), more])
                for x, more in zip((lower, upper), ends, strict=True)
            )
            owner = np.r_[owner, slot]
            weights = np.hstack([weights, filled])
        rows = replace(rows.take(owner), lower=lower, upper=upper, weights=weights.astype(float))
        return rows, at[owner]


def order_statistics(
    fit: Fit, observations: Observations
) -> tuple[Simulator, Callable[[Array], Array]]:
    """Draw only the order statistics that were reported, at a cost that does not grow with n.

    The uniform order statistic of rank r is ``G(r) / G(n + 1)``, where G has independent gamma
    increments whose shapes are the gaps between ranks. A fractional rank is interpolated between
    its neighbours, as a sample's quantile is. The second result gives the statistics from uniforms.
    """
    assert observations.studies is not None
    at = repeat_units(observations)
    studies = observations.studies.take(at)
    rows = blank_units(observations.rows, at)
    fitted = fit.distributions(rows).take(np.arange(len(at))[:, None])
    ranks = np.where(
        np.isnan(studies.ranks), np.nanmax(studies.ranks, axis=1, keepdims=True), studies.ranks
    )
    whole = np.stack([np.floor(ranks), np.ceil(ranks)], axis=-1).reshape(len(rows), -1)
    gaps = np.diff(
        np.maximum.accumulate(whole, axis=1), axis=1, prepend=0, append=studies.n[:, None] + 1
    )

    def statistics(uniforms: Array) -> Array:
        spacings = np.zeros((len(uniforms), *gaps.shape))
        spacings[:, gaps > 0] = special.gammaincinv(gaps[gaps > 0], uniforms)
        spacings /= spacings.sum(axis=-1, keepdims=True)
        below, above = spacings.cumsum(-1)[..., :-1], spacings[..., ::-1].cumsum(-1)[..., -2::-1]
        y = np.where(
            below < 0.5,
            probabilities.quantile(fitted, below),
            probabilities.quantile(fitted, above, True),
        )
        values = y[..., ::2] + (studies.ranks % 1) * (y[..., 1::2] - y[..., ::2])
        step = studies.step[:, None]
        origin = studies.values[:, :1]
        return np.where(step > 0, origin + step * np.round((values - origin) / step), values)

    def draw(uniforms: Array, _: np.random.Generator) -> tuple[Rows, Array]:
        lower, upper, unit, count = studies.intervals(fit.transform.floor, statistics(uniforms))
        return replace(rows, lower=lower, upper=upper, unit=unit, count=count), at

    return Simulator("order statistics", 4 * ranks.size, int((gaps > 0).sum()), draw), statistics
