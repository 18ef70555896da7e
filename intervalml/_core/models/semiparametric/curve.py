"""The distributions that a step baseline gives to rows of covariates: ``z = v(t) - eta``."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...nonparametric import cells
from ...nonparametric.curve import Pull, StepFunction
from ...outcomes import Solution
from ...parameters import Basis
from ...rows import Covariates
from ...search import cones
from .likelihood import ProfileLikelihood, strata_of
from .ranks import Layout, Ranks, StepLink


@dataclass(frozen=True)
class StepFit:
    """A fit, which answers for many rows at once. A row with a missing covariate gets NaN."""

    link: StepLink
    basis: Basis
    solution: Solution
    baselines: list[StepFunction]  # one for each stratum
    likelihood: Callable[[], ProfileLikelihood]  # It is called only when the rows are needed.
    # From each row's score to its variance, if that is a sandwich and not the model's own.
    meat: Callable[[Array], float] | None = None

    def locations(self, rows: Covariates) -> Array:
        eta = rows.exog @ self.basis.to_params(self.solution.theta)
        return eta if rows.offset is None else eta + rows.offset

    def heights(self, rows: Covariates, t: Array) -> Array:
        """z, by row and by t. A column of t (n x 1) has one for each row."""
        found = np.empty((len(rows.exog), t.shape[-1]))
        for own, baseline, eta, first, last in self._by_stratum(rows):
            times = t if t.ndim == 1 else t[own]
            steps = baseline.steps_by(times)
            below, above = steps >= first, steps <= last
            drift = np.select([below & above, below, above], [0, np.inf, -np.inf], np.nan)
            is_inner = (steps > 0) & (steps < len(baseline.upper))
            found[own] = baseline.at(times) - eta + np.where(is_inner, drift, 0)
        return found

    def quantiles(self, rows: Covariates, p: Array) -> Array:
        """By row and by p, likewise."""
        found = np.empty((len(rows.exog), p.shape[-1]))
        for own, baseline, eta, first, last in self._by_stratum(rows):
            z = self.link.of_hazard(-np.log1p(-(p if p.ndim == 1 else p[own])))
            plain = baseline.inverse(z + eta)
            clipped = np.clip(plain, baseline.upper[first - 1], baseline.upper[last])
            found[own] = np.where(first <= last + 1, clipped, np.nan)
        return found

    def _by_stratum(
        self, rows: Covariates
    ) -> Iterator[tuple[Array, StepFunction, Array, Any, Any]]:
        """Its rows, its baseline, their eta, and the steps at which their z is finite (n x 1 each).

        Steps are counted from 1. Before the first of those, a runaway term takes z to -inf, and
        after the last to inf. At a step that is both, z has no limit.
        """
        stratum, eta = strata_of(rows), self.locations(rows)
        for number in np.unique(stratum):
            own = np.flatnonzero(stratum == number)
            baseline = self.baselines[number]
            first, last = np.array([[1]]), np.array([[len(baseline.upper) - 1]])
            if self.solution.free.size:
                low, high = cells.key_of(self.likelihood().sample.values, np.array(baseline[:2]))
                low -= low == high
                since, until = (self.bounded(rows.exog[own], number, x)[:, None] for x in (-1, 1))
                first = low[1:].searchsorted(since) + 1
                last = high[:-1].searchsorted(until, "right")
            yield own, baseline, eta[own, None], first, last

    def bounded(self, exog: Array, stratum: int, side: float) -> Array:
        """The last key at which each row's z is bounded above, or the first at which below.

        The rows that outlast a key keep its height below their own eta, but for a constant. So as
        the coefficients run away, z is bounded above just if the row's eta stays above some average
        of theirs. That is so if the row is in a cone, which grows as the key falls.
        """
        sample, solution = self.likelihood().sample, self.solution
        assert solution.gains is not None
        along = side * self.basis.matrix @ solution.free
        keys = sample.keys[0 if side > 0 else 1] - stratum * sample.stride
        order = np.flatnonzero((keys >= 0) & (keys < sample.stride))
        order = order[np.argsort(-side * keys[order])]
        fitted, wanted = (
            np.column_stack([np.nan_to_num(x @ along), np.ones(len(x))])
            for x in (sample.centred[:, :-1], exog - sample.centres[stratum, :-1])
        )
        cone = np.pad(solution.gains, [(0, 0), (0, 1)])
        found = np.full(len(exog), -side * np.inf)
        while len(order) and (pending := np.flatnonzero(np.isinf(found))).size:
            cone = np.vstack([cone, fitted[order[0]]])
            found[pending[cones.contains(cone, wanted[pending])]] = keys[order[0]]
            order = order[1:][~cones.contains(cone, fitted[order[1:]])]
        return found

    def curve(self, row: Covariates) -> RowCurve:
        return RowCurve(self, row, int(strata_of(row)[0]))


@dataclass(frozen=True)
class RowCurve:
    """The `Curve` of one row."""

    fit: StepFit
    row: Covariates
    stratum: int

    @property
    def values(self) -> Array:
        return self.fit.likelihood().sample.values

    @property
    def steps(self) -> StepFunction:
        return self.fit.baselines[self.stratum]

    def tails(self, z: Array) -> tuple[Array, Array]:
        return self.fit.link.tails(z)

    def linked(self, p: Array) -> Array:
        return self.fit.link.of_hazard(-np.log1p(-p))

    def heights(self, t: Array) -> Array:
        return self.fit.heights(self.row, t)[0]

    def quantiles(self, p: Array) -> Array:
        return self.fit.quantiles(self.row, p)[0]

    def _centred(self) -> tuple[Array, float]:
        """The row's design for theta, and its offset."""
        centre = self.fit.likelihood().sample.centres[self.stratum]
        offset = 0.0 if self.row.offset is None else self.row.offset[0]
        return (self.row.exog[0] - centre[:-1]) @ self.fit.basis.matrix, offset - centre[-1]

    def error(self, t: float) -> float:
        """By the delta method, in the heights on the support and the coefficients together."""
        likelihood, solution = self.fit.likelihood(), self.fit.solution
        sample, (maximum, information, _) = likelihood.sample, likelihood.at(solution.theta)
        key = cells.key_of(sample.values, np.array(t)) + self.stratum * sample.stride
        run = maximum.support.searchsorted(sample.layout.heights_by(key), "right") - 1
        # With the coefficients held, and then what their own error adds.
        held = information.of_heights.solve(1.0 * (np.arange(len(maximum.support)) == run))
        gradient = information.drift[run] - self._centred()[0]
        by_coef = solution.covariance @ gradient
        if self.fit.meat is None:
            return np.sqrt(held[run] + gradient @ by_coef)
        direction = np.r_[held + information.drift @ by_coef, by_coef]
        return np.sqrt(self.fit.meat(likelihood.influence(solution.theta, direction[:, None])))

    def limit(self, key: int, root: float, error: float, goal: float) -> float:
        likelihood, solution, side = self.fit.likelihood(), self.fit.solution, np.sign(root)
        sample, shift = likelihood.sample, self.stratum * likelihood.sample.stride
        if not 1 < key < sample.stride - 1:
            return np.inf if key > 1 else -np.inf
        added = np.array([1, key] if side > 0 else [key, sample.stride - 1]) + shift
        layout = Layout.of(np.column_stack([sample.keys, added]), sample.stride)
        is_held = layout.order.max(initial=0) == len(sample.centred) and len(layout.order) > 0
        if is_held and solution.free.size:
            is_held = side * (self.fit.bounded(self.row.exog, self.stratum, side)[0] - key) >= 0
        if not is_held:
            return side * np.inf
        # With this row's covariates as the origin, its z is the height itself.
        x, offset = self._centred()
        centred = np.vstack([sample.centred, np.zeros(len(x) + 1)]).take(layout.order, axis=0)
        design, offsets = centred[:, :-1] @ self.fit.basis.matrix - x, centred[:, -1] - offset
        is_added = layout.order == len(sample.centred)
        design[is_added], offsets[is_added] = 0, 0
        counts = np.r_[likelihood.weights, 0][layout.order]
        ranks = Ranks(self.fit.link, layout, design, offsets, counts)
        old, heights = sample.layout, np.full(len(sample.layout.low) + 1, np.inf)
        at = likelihood.at(solution.theta).maximum.point.at
        heights[1:][old.has_height] = at[1 : len(old.is_first)] - x @ solution.theta - offset
        start = heights[old.low.searchsorted(layout.low[layout.has_height], "right")]
        start = np.r_[0, start, solution.theta]
        if solution.free.size or not np.isfinite(start).all():
            theta = solution.theta * (not solution.free.size)
            with_row = replace(ranks, counts=np.where(is_added, ranks.unit, counts))
            start = np.r_[with_row.at_coef(theta).first_point().at, theta]
        pull = Pull(ranks, int(layout.heights_by(key + shift)), side, is_hazard=False)
        return pull.limit(start, solution.loglike, abs(root), error, goal)
