"""The profiler: the likelihood maximised with a target held, and where that falls to a cut.

Levels are on a target's working scale. A cut is given as the signed root of the likelihood-ratio
statistic: -1.96 and 1.96 for a 95% interval.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.search.newton import BLURS, maximize
from ..._errors import warn
from ..._progress import progress
from ..analysis import Combined
from .constrained import Constrained, inverse_curvature, is_curved, local_quantity
from .peak import Peak
from .profile_walk import ProfileWalk

_WORK = 2_000_000  # rows times problems between updates of the progress bar


class Profiler(Peak):
    @classmethod
    def of(cls, combined: Combined) -> Profiler:
        combined.need_likelihood_ratio()
        peak = combined.theta, combined.loglike, combined.covariance, combined.free
        return cls(combined.likelihood(), *peak)

    def losses_at(self, quantity: Quantities, values: Any, quiet: bool = False) -> Array:
        """The log-likelihood that is lost at some values of one quantity, as it is reported."""
        values = np.asarray(values, dtype=float)
        which = np.zeros(values.size, int)
        with np.errstate(all="ignore"):
            levels = quantity.work(values.ravel(), which)
        losses = np.where(np.isnan(values.ravel()), np.nan, np.inf)  # at or past the range's ends
        within = np.isfinite(levels)
        losses[within] = self.losses(quantity, which[within, None], levels[within, None], quiet)
        return losses.reshape(values.shape)

    def limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """The level of each target at its root. It is infinite if there is none, NaN if lost."""
        found = np.full(len(which), np.nan)
        with np.errstate(all="ignore"):
            for batch in self._batches(len(which)):
                found[batch] = self._limits(quantities, which[batch], roots[batch])
        self._tell(int(np.isnan(found).sum()), "limit")
        return found

    def points(
        self, quantities: Quantities, which: Array, roots: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        """The levels that `limits` gives, with no warning, and the theta of each (b x k).

        The likelihood must be smooth. ``near`` (b x k) has points to set out from, or NaN. A theta
        is NaN where the profile does not fall to the cut. Call with NumPy's warnings off.
        """
        start = self._wald_points(quantities, which, roots, self.metric())
        if near is not None:
            start = np.where(np.isnan(near), start, near)
        levels, theta = np.full(len(which), np.nan), np.full(start.shape, np.nan)
        for batch in self._batches(len(which)):
            levels[batch], theta[batch] = self._newton(
                quantities, which[batch], roots[batch], start[batch]
            )
        for at in np.flatnonzero(np.isnan(levels)):
            (levels[at],) = self._limits(quantities, which[[at]], roots[[at]])
            if np.isfinite(levels[at]):
                point = ProfileWalk(self, quantities, which[at]).reach(levels[at])
                if point and abs(np.sqrt(2 * abs(point.loss)) - abs(roots[at])) < 1e-3:
                    theta[at] = point.theta
        return levels, theta

    def losses(
        self, quantities: Quantities, which: Array, levels: Array, quiet: bool = False
    ) -> Array:
        """The log-likelihood lost by holding the targets in each row of ``which`` at its levels."""
        found = np.full(len(which), np.nan)
        with np.errstate(all="ignore"):
            for batch in self._batches(len(which)):
                found[batch] = self._losses(quantities, which[batch], levels[batch])
        self._tell(0 if quiet else int(np.isnan(found).sum()), "value")
        return np.maximum(found, 0)

    def _batches(self, size: int) -> Any:
        step = max(2, _WORK // (self.likelihood.n_rows + len(self.theta) ** 2))
        return progress([slice(at, at + step) for at in range(0, size, step)], "Profiling")

    def warn_if_beaten(self) -> None:
        if self._excess > 1e-6 + 1e-10 * abs(self.loglike):
            warn(
                f"Profiling found a log-likelihood higher by {self._excess:.3g} than the fit's, so "
                "the fit is not the highest peak and its limits are unreliable. Refit with other "
                "start_params or a larger maxiter.",
                ConvergenceWarning,
            )
        self._excess = 0.0

    def _tell(self, lost: int, what: str) -> None:
        self.warn_if_beaten()
        if lost:
            warn(
                f"{lost} profile {what}{'s' * (lost > 1)} could not be found, and NaN is given: "
                "the likelihood could not be maximised there, or the function is not smooth and "
                "finite.",
                ConvergenceWarning,
            )

    def _limits(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        if quantities.blend is not None:
            return np.array(
                [self._of_lesser(quantities.blend, *x) for x in zip(which, roots, strict=True)]
            )
        found = np.full(len(which), np.nan)
        if abs(self.loglike) > 1e9:  # rounding hides the cut, but so many rows make it quadratic
            points = self._wald_points(quantities, which, roots, self.metric())
            near = (np.abs(points - self.theta) < 3e-3 * self.likelihood.steps.units(points)).all(
                axis=1
            )
            found[near] = quantities.value(points, which)[near]
        if quantities.walls:  # a limit past a wall is infinite, and there is no climbing from there
            found = np.where(np.isnan(found), self._at_walls(quantities, which, roots), found)
        vast = np.abs(roots) > 100  # a simulation's word that nothing can be ruled out
        found[vast] = np.inf * roots[vast]
        regular = np.flatnonzero(np.isnan(found))
        if len(regular) and not self.free.size:
            problems = quantities, which[regular], roots[regular]
            if self.likelihood.has_corners:
                found[regular] = self._sharpen(*problems)
            else:
                start = self._wald_points(*problems, self.metric())
                found[regular] = self._newton(*problems, start)[0]
        for at in np.flatnonzero(np.isnan(found)):
            found[at] = ProfileWalk(self, quantities, which[at]).limit(roots[at], self.theta)
        return found

    def _of_lesser(self, blend: Any, which: int, root: float) -> float:
        """A limit of the lesser of two functions is the least such limit of their blends."""
        shares, least = np.linspace(0, 1, 2 if root < 0 else 9), np.inf
        for _ in range(1 if root < 0 else 5):
            quantities, every = blend(np.full(len(shares), which), shares), np.arange(len(shares))
            limits, gradient, _ = quantities.derivatives(self.theta[None], every, False)
            varies = np.flatnonzero(gradient.any(axis=1))
            limits[varies] = self._limits(quantities, varies, np.full(len(varies), root))
            at, least = int(limits.argmin()), np.minimum(least, limits.min())
            shares = np.linspace(shares[max(at - 1, 0)], shares[min(at + 1, len(shares) - 1)], 9)
        return least

    def _wald_points(
        self, quantities: Quantities, which: Array, roots: Array, metric: Array
    ) -> Array:
        normal = local_quantity(self.likelihood, quantities, self.theta[None], which, False)[1]
        step = normal @ metric
        step *= (roots / np.sqrt((step * normal).sum(axis=1)))[:, None]
        return self.likelihood.steps.move(self.theta[None], step)

    def _sharpen(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        """Where there are corners: correct the levels once each time that the blur is lessened."""
        members, metric = np.arange(len(which)), self.metric()
        theta = self._wald_points(quantities, which, roots, metric)
        level, change = quantities.value(theta, which), np.zeros(len(which))
        for blur in (*BLURS[1:], BLURS[-1]):
            likelihood = self.likelihood.smoothed(blur)
            constrained = Constrained(likelihood, quantities, which[:, None], level[:, None])
            start = constrained.project(
                theta, members, np.broadcast_to(metric, (len(which), *metric.shape[-2:]))
            )
            best = maximize(constrained, start, tolerance=max(1e-13, 1e-5 * blur), radius=10 * blur)
            theta = best.theta
            _, gradient, hessian = likelihood.local(theta, members)
            normal = local_quantity(likelihood, quantities, theta, which, False)[1]
            metric = inverse_curvature(hessian)
            pivot = (normal[:, None, :] @ metric)[:, 0]
            slope = -(pivot * gradient).sum(axis=1) / (pivot * normal).sum(axis=1)
            value = self.likelihood.derivatives(theta)[0]
            root = np.sqrt(2 * (self.loglike - value))
            change = (np.abs(roots) - root) * root / slope
            level = level + change
            settled = best.converged & (np.abs(root - np.abs(roots)) < 1e-5) & (slope * roots > 0)
            if blur <= 1e-6 and settled.all():
                break
        self.note(value)
        return np.where(settled, level, np.nan)

    def _newton(
        self, quantities: Quantities, which: Array, roots: Array, theta: Array
    ) -> tuple[Array, Array]:
        """Solve for limits and their nuisance parameters together (Venzon and Moolgavkar, 1988).

        This takes three or four steps. Whatever it cannot settle is left as NaN.
        """
        likelihood, steps, metric = self.likelihood, self.likelihood.steps, self.metric()
        curved, found = is_curved(likelihood, quantities), np.full(len(which), np.nan)
        active, reached = np.arange(len(which)), np.full(theta.shape, np.nan)
        cut, side = self.loglike - roots**2 / 2, np.sign(roots)
        for _ in range(20):
            value, gradient, hessian = likelihood.local(theta, active)
            _, normal, bend = local_quantity(likelihood, quantities, theta, which, curved)
            self.note(value)
            if curved:  # only the bend within a level set counts, whatever the target's scale
                pivot = normal @ metric
                pivot /= (pivot * normal).sum(axis=1, keepdims=True)
                along = np.eye(len(metric)) - pivot[:, :, None] * normal[:, None, :]
                multiplier = (pivot * gradient).sum(axis=1)[:, None, None]
                hessian -= multiplier * (along.transpose(0, 2, 1) @ bend @ along)
            usable = np.isfinite(value + hessian.sum(axis=(1, 2)))
            hessian[~usable] = 0
            curvature, axes = np.linalg.eigh(-hessian)
            whiten = axes / np.sqrt(np.abs(curvature))[:, None, :]
            uphill, across = (np.stack([gradient, normal], axis=1) @ whiten).transpose(1, 0, 2)
            room = 2 * (value - cut) + (uphill * uphill).sum(axis=1)
            reach = side * np.sqrt(np.maximum(room, 0) / (across * across).sum(axis=1))
            step = uphill + reach[:, None] * across
            size = (step * step).sum(axis=1)
            step /= np.maximum(1, np.sqrt(size) / 2)[:, None]
            theta = steps.move(theta, (whiten @ step[:, :, None])[:, :, 0])
            done = size < (1e-8 if curved else 1e-6)
            if done.any():
                good = done & (curvature[:, 0] > 0)
                found[active[good]] = quantities.value(theta[good], which[good])
                reached[active[good]] = theta[good]
            going = ~done & np.isfinite(size)
            if not going.all():
                active, theta, which, cut, side = (
                    x[going] for x in (active, theta, which, cut, side)
                )
                if not len(active):
                    break
        return found, reached

    def _at_walls(self, quantities: Quantities, which: Array, roots: Array) -> Array:
        found = np.full(len(which), np.nan)
        for wall in quantities.walls:
            value, gradient, _ = wall.derivatives(self.theta[None], which, False)
            limit = value.copy()
            varies = gradient.any(axis=1)
            limit[varies] = self._limits(wall, which[varies], roots[varies])
            found[limit >= 0] = np.inf
            for at in np.flatnonzero((value >= 0) & (limit < 0) & np.isnan(found)):
                inside = ProfileWalk(self, wall, which[at]).hold(max(limit[at] / 2, -0.1))
                if inside is not None:
                    found[at] = ProfileWalk(self, quantities, which[at]).limit(
                        roots[at], inside.theta
                    )
        return found

    def _losses(self, quantities: Quantities, which: Array, levels: Array) -> Array:
        constrained, members = (
            Constrained(self.likelihood, quantities, which, levels),
            np.arange(len(which)),
        )
        metric = np.broadcast_to(self.metric(), (len(which), *self.covariance.shape))
        start = constrained.project(self.theta[None].repeat(len(which), axis=0), members, metric)
        best = maximize(constrained, start, tolerance=1e-13)
        self.note(best.value)
        found = np.where(best.converged, self.loglike - best.value, np.nan)
        if which.shape[1] == 1:
            for at in np.flatnonzero(np.isnan(found)):
                found[at] = ProfileWalk(self, quantities, which[at, 0]).loss(levels[at, 0])
        return found
