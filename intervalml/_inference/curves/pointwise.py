"""Probabilities and quantiles of a step function, with their limits.

The limits of F(t) are found on the curve's linked scale z. Those of the p-quantile are the ends of
the set of t at which the limits of F(t) hold p (Brookmeyer and Crowley, 1982). They are bounds of
the data, since the limits of F(t) change only there.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.nonparametric.cells import key_of
from ..._core.nonparametric.curve import Curve
from ..._core.rows import Rows
from ..._errors import warn
from ..._progress import progress
from ..limits.estimates import Estimates
from ..limits.request import Request
from ..quantities import catalogue

METHODS = "profile", "wald"


def floor_of(rows: Rows) -> float:
    """The least possible value. It is 0, unless some bound says that a value may be negative."""
    lower, upper = (each[rows.weights_or_ones > 0] for each in (rows.lower, rows.upper))
    is_negative = np.where(lower == -np.inf, upper <= 0, lower < 0)
    return -np.inf if is_negative.any() else 0.0


def estimate(
    curves: Sequence[Curve | None], floor: float, quantity: str, arguments: Array, request: Request
) -> Estimates:
    """A quantile, "sf" or "cdf", for each curve and within it each argument. None gives NaN."""
    method = request.method or METHODS[0]
    if method not in METHODS:
        raise ValueError(
            f'method="{method}" does not apply to a curve in steps. Use "profile" or "wald", or '
            'fit dist="spline".'
        )
    check = catalogue.check_probabilities if quantity == "quantile" else catalogue.check_values
    check(arguments)
    table = np.full((len(curves), len(arguments), 4), np.nan)
    find = _quantile if quantity == "quantile" else _probability
    n_failed = 0
    with np.errstate(all="ignore"):
        for row, at in progress(list(np.ndindex(table.shape[:2])), "Profiling"):
            if (curve := curves[row]) is not None:
                limits = _Limits(curve, floor, method == "profile")
                table[row, at] = find(limits, float(arguments[at]), request, quantity == "sf")
                n_failed += int(np.isnan(table[row, at, 2:]).sum())
    if n_failed:
        message = f"{n_failed} of the profile limits could not be found, and NaN is given."
        warn(message, ConvergenceWarning)
    return Estimates(table.reshape(-1, 4), method, {})


class _Limits:
    def __init__(self, curve: Curve, floor: float, by_likelihood: bool) -> None:
        self.curve, self.floor, self.by_likelihood = curve, floor, by_likelihood

    def estimate(self, t: float) -> tuple[float, float]:
        """z and its standard error, which is 0 if z is certain and NaN if there is none."""
        (z,) = self.curve.heights(np.array([t]))
        if np.isfinite(z):
            return z, self.curve.error(t)
        return z, 0.0 if t == np.inf or (t <= self.floor and z == -np.inf) else np.nan

    def place(self, t: float, root: float) -> float:
        """Where a limit at t is taken. A cell's mass may lie before t, which Wald's would miss."""
        return self.curve.steps.end_of_cell(t) if root > 0 and not self.by_likelihood else t

    def of_z(self, t: float, z: float, se: float, root: float, goal: float = np.nan) -> float:
        if se == 0 or root == 0:
            return z
        if not self.by_likelihood:  # At an end of the range there is no Wald interval.
            return z + root * se if se > 0 else root * np.inf
        return self.curve.limit(int(key_of(self.curve.values, np.array(t))), root, se, goal)


def _probability(limits: _Limits, t: float, request: Request, is_above: bool) -> list[float]:
    z, se = limits.estimate(t)
    sign = -1 if is_above else 1
    ends = [-sign * np.inf, sign * np.inf]
    for end, root in request.roots.items():
        place = limits.place(t, sign * root)
        there = (z, se) if place == t else limits.estimate(place)
        ends[end] = limits.of_z(place, *there, sign * root)
    step = 1e-5  # A central difference then has ten digits.
    tails = np.array(limits.curve.tails(np.array([z, *ends, z - step, z + step])))
    slope = np.ptp(tails[tails[:, 0].argmin(), 3:]) / (2 * step)
    found = tails[int(is_above)]
    return [found[0], 0.0 if se == 0 else se * slope, found[1], found[2]]


def _quantile(limits: _Limits, p: float, request: Request, _: bool) -> list[float]:
    """It has no standard error, since that needs a density."""
    curve, values = limits.curve, limits.curve.values
    if p == 0:
        return [limits.floor, 0.0, limits.floor, limits.floor]
    (quantile,), (goal,) = curve.quantiles(np.array([p])), curve.linked(np.array([p]))
    ends = [limits.floor, np.inf]
    # Between two bounds, the limits of F(t) are those at any t there.
    finite = values[1:-1] if len(values) > 2 else np.zeros(1)
    before = finite[0] / 2 if finite[0] > 0 else 2 * finite[0] - 1
    between = np.r_[before, (finite[1:] + finite[:-1]) / 2]
    times = np.r_[np.column_stack([between, finite]).ravel(), finite[-1] + 1 + abs(finite[-1])]
    reported = np.r_[-np.inf, finite.repeat(2), np.inf]
    for end, root in request.roots.items():
        has_failed = False

        def reaches(at: int, root: float = -root) -> bool:
            nonlocal has_failed
            t = limits.place(times[at], root)
            z, se = limits.estimate(t)
            # The estimate itself settles one side, and all of it where Wald has no interval.
            if (z - goal) * root > 0 or (np.isinf(z) and not limits.by_likelihood):
                return z >= goal
            found = limits.of_z(t, z, se, root, goal)
            has_failed |= bool(np.isnan(found))
            return found >= goal

        first = bisect_left(range(len(times)), True, key=reaches)
        if not limits.by_likelihood and 0 < first < len(times):
            # Wald's method cannot rule out the times at which F is estimated as 0 or 1.
            z, se = limits.estimate(times[first - (root < 0)])
            first = (len(times) if root > 0 else 0) if z == root * np.inf and se != 0 else first
        ends[end] = np.nan if has_failed else max(reported[first], limits.floor)
    return [quantile, np.nan, *ends]
