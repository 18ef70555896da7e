"""Polynomials and splines with R's columns, and the limit on the width of any basis."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from patsy import mgcv_cubic_splines
from scipy import interpolate

from ...._core.arrays import Array
from ...._errors import DataError
from ...tables.sizes import check_design
from .stateful import StatefulTransform

_MAX_DEGREE = 100  # of B-splines, whose columns are collinear to rounding long before it


class Poly(StatefulTransform):
    """Polynomials that are orthonormal over the data, by their three-term recurrence."""

    def learn(self, x: Array, degree: Any = 1, *, raw: bool = False) -> None:  # type: ignore[override]
        if np.ndim(degree) or not (degree >= 1 and degree == int(degree)):
            raise DataError(
                "poly takes one column and a degree. For two, use poly(x, 2) * poly(z, 2)"
            )
        self.degree, self.raw = int(degree), bool(raw)
        self.centres: list[float] = []
        self.lengths = [float(np.sqrt(len(x)))]
        if raw:
            return
        if len(np.unique(x)) <= degree:
            raise DataError(f"the degree must be below the {len(np.unique(x))} distinct values")
        previous, current = np.zeros_like(x), np.ones_like(x) / self.lengths[0]
        for _ in range(self.degree):
            self.centres.append(float(x @ current**2))
            following = (x - self.centres[-1]) * current - self.lengths[-1] * previous
            self.lengths.append(float(np.linalg.norm(following)))
            previous, current = current, following / self.lengths[-1]

    def apply(self, x: Array) -> Array:
        if self.raw:
            return x[:, None] ** np.arange(1, self.degree + 1)
        columns = [np.zeros_like(x), np.ones_like(x) / self.lengths[0]]
        for centre, (last, length) in zip(
            self.centres, itertools.pairwise(self.lengths), strict=True
        ):
            columns.append(((x - centre) * columns[-1] - last * columns[-2]) / length)
        return np.column_stack(columns[2:])


def _all_knots(x: Array, n_inner: float | None, knots: Any, ends: Any, degree: int) -> Array:
    """The inner knots, by default at quantiles, between the repeated end knots."""
    low, high = (
        own if end is None else end for end, own in zip(ends, (x.min(), x.max()), strict=True)
    )
    if knots is None:
        if (n_inner or 0) % 1:
            raise DataError("df must be a whole number")
        if (n_inner or 0) < 0:
            raise DataError(f"df is too small by {-(n_inner or 0):g}")
        shares = np.linspace(0, 1, int(n_inner or 0) + 2)[1:-1]
        knots = np.quantile(x[(low <= x) & (x <= high)], shares)
    knots = np.sort(np.ravel(knots).astype(float))
    if not low < high or ((knots < low) | (knots > high)).any():
        raise DataError(f"the knots must lie between the ends, {low:g} and {high:g}")
    return np.r_[[low] * (degree + 1), knots, [high] * (degree + 1)]


def _spline(knots: Array, weights: Array, degree: int) -> Any:
    # scipy needs aligned arrays, and one that has come from another process may not be.
    spline = interpolate.BSpline(np.array(knots), np.array(weights), degree)
    return lambda x, nu=0: spline(np.array(x), nu)


def _b_splines(knots: Array, degree: int) -> Any:
    return _spline(knots, np.eye(len(knots) - degree - 1), degree)


def check_degree(degree: float) -> None:
    if degree > _MAX_DEGREE:
        raise DataError(f"the degree may be at most {_MAX_DEGREE}. For more detail, raise df")


def straight_beyond(knots: Array, weights: Array, degree: int, x: Array) -> Array:
    """Splines with these weights of the B-splines, which go on as lines beyond the end knots."""
    spline = _spline(knots, weights, degree)
    within = np.clip(x, knots[degree], knots[-degree - 1])
    found, beyond = spline(within), np.flatnonzero(x != within)
    found[beyond] += (x - within)[beyond, None] * spline(within[beyond], nu=1)
    return found


class BSplines(StatefulTransform):
    """``bs``, with R's keywords and patsy's. Beyond the ends, the outer polynomials go on."""

    def learn(  # type: ignore[override]
        self,
        x: Array,
        df: int | None = None,
        knots: Any = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        *,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> None:
        self.degree, self.intercept = int(degree), bool(intercept or include_intercept)
        check_degree(self.degree)
        n_inner = None if df is None else df - self.degree - self.intercept
        ends = (lower_bound, upper_bound) if Boundary_knots is None else sorted(Boundary_knots)
        self.knots = _all_knots(x, n_inner, knots, ends, self.degree)

    def apply(self, x: Array) -> Array:
        return _b_splines(self.knots, self.degree)(x)[:, 0 if self.intercept else 1 :]


class NaturalSplines(StatefulTransform):
    """``ns``: the cubic B-splines with no curvature at the ends, and straight beyond them."""

    def learn(  # type: ignore[override]
        self,
        x: Array,
        df: int | None = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> None:
        n_inner = None if df is None else df - 1 - bool(intercept)
        ends = (None, None) if Boundary_knots is None else sorted(Boundary_knots)
        self.knots = _all_knots(x, n_inner, knots, ends, 3)
        first = 0 if intercept else 1
        curvatures = _b_splines(self.knots, 3)(self.knots[[0, -1]], nu=2)[:, first:]
        # Householder's basis of the null space is the one that gives R's coefficients.
        straight = np.linalg.qr(curvatures.T, mode="complete")[0][:, 2:]
        self.weights = np.vstack([np.zeros((first, straight.shape[1])), straight])

    def apply(self, x: Array) -> Array:
        return straight_beyond(self.knots, self.weights, 3, x)


def _spline_width(x: Any = None, df: Any = None, knots: Any = None, *_: Any, **__: Any) -> Any:
    return df if knots is None else np.size(knots)


def _poly_width(x: Any = None, degree: Any = 1, *_: Any, **__: Any) -> Any:
    return degree


def _tensor_width(*bases: Any, **_: Any) -> int:
    return math.prod(np.shape(basis)[1] for basis in bases if np.ndim(basis) == 2)


# A basis' number of columns, from the arguments of its call. Given knots, it has a few more.
_WIDTHS: dict[type, Callable[..., Any]] = {
    Poly: _poly_width,
    BSplines: _spline_width,
    NaturalSplines: _spline_width,
    mgcv_cubic_splines.CR: _spline_width,
    mgcv_cubic_splines.CC: _spline_width,
    mgcv_cubic_splines.TE: _tensor_width,
}


def check_width(
    transform: Any, arguments: list[Any], keywords: dict[str, Any], n_rows: int
) -> None:
    """Refuse a basis that no design could hold. An argument that is no number is left to it."""
    width_of = _WIDTHS.get(type(transform))
    width = None if width_of is None else width_of(*arguments, **keywords)
    if isinstance(width, Real) and math.isfinite(width):
        check_design(int(float(width)), n_rows, "it", "Give it fewer degrees of freedom")
