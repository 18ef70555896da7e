"""R's functions that learn from the data, so that new rows are coded as the fitted ones were.

They follow patsy's protocol for stateful transforms, and are shown no missing values. What one has
learnt is in its attributes, which go into a saved fit under their names.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from patsy import mgcv_cubic_splines
from scipy import interpolate

from ..._core.arrays import Array
from ..._errors import DataError
from ..tables.sizes import MAX_MADE_ROWS, check_design
from . import factors
from .factors import Factor, as_factor, label
from .functions import as_amounts
from .operators import kind, numbers

_MAX_DEGREE = 100  # of B-splines, whose columns are collinear to rounding long before it
_MAX_INTERVALS = 100_000  # that cut() labels. Only those that have rows become columns


class StatefulTransform:
    """Learns from the values of its first argument."""

    # As in R, a row teaches it even if another variable is missing there. patsy's transforms
    # learn from the complete rows.
    sees_incomplete_rows = True

    def memorize_chunk(self, x: Any, *arguments: Any, **options: Any) -> None:
        vars(self).setdefault("_seen", []).append(as_amounts(x))
        self._call = arguments, options

    def memorize_finish(self) -> None:
        if "_seen" not in vars(self):
            raise DataError("it has no values to learn from")
        values, (arguments, options) = vars(self).pop("_seen"), vars(self).pop("_call")
        self.learn(np.concatenate(values), *arguments, **options)

    def transform(self, x: Any, *arguments: Any, **options: Any) -> Any:
        return self.apply(as_amounts(x))

    def learn(self, x: Array, *arguments: Any, **options: Any) -> None:
        raise NotImplementedError

    def apply(self, x: Array) -> Any:
        raise NotImplementedError


class Scale(StatefulTransform):
    """patsy's ``scale``, which divides by n. With R's keyword ``scale=`` it is R's, with n - 1."""

    sees_incomplete_rows = False

    def learn(  # type: ignore[override]
        self, x: Array, center: Any = True, rescale: Any = True, ddof: int = 0, scale: Any = None
    ) -> None:
        given = rescale if scale is None else scale
        by_number = not isinstance(center, bool) and center not in (0, 1)
        self.centre = center if by_number else x.mean(axis=0) * bool(center)
        if not isinstance(given, bool) and (scale is not None or given not in (0, 1)):
            self.spread = given
        elif not given:
            self.spread = 1.0
        elif scale is None:
            self.spread = x.std(axis=0, ddof=ddof)
        else:
            self.spread = np.sqrt(((x - self.centre) ** 2).sum(axis=0) / (len(x) - 1))

    def apply(self, x: Array) -> Array:
        return (x - self.centre) / self.spread


class Poly(StatefulTransform):
    """Polynomials that are orthonormal over the data, by their three-term recurrence."""

    def learn(self, x: Array, degree: Any = 1, raw: bool = False) -> None:  # type: ignore[override]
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


def _all_knots(x: Array, n_inner: int | None, knots: Any, ends: Any, degree: int) -> Array:
    """The inner knots, by default at quantiles, between the repeated end knots."""
    low, high = (
        own if end is None else end for end, own in zip(ends, (x.min(), x.max()), strict=True)
    )
    if n_inner is not None and n_inner < 0:
        raise DataError(f"df is too small by {-n_inner}")
    if knots is None:
        shares = np.linspace(0, 1, (n_inner or 0) + 2)[1:-1]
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
        if self.degree > _MAX_DEGREE:
            raise DataError(f"the degree may be at most {_MAX_DEGREE}. For more detail, raise df")
        n_inner = None if df is None else int(df) - self.degree - self.intercept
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
        n_inner = None if df is None else int(df) - 1 - bool(intercept)
        ends = (None, None) if Boundary_knots is None else sorted(Boundary_knots)
        self.knots = _all_knots(x, n_inner, knots, ends, 3)
        first = 0 if intercept else 1
        curvatures = _b_splines(self.knots, 3)(self.knots[[0, -1]], nu=2)[:, first:]
        # Householder's basis of the null space is the one that gives R's coefficients.
        straight = np.linalg.qr(curvatures.T, mode="complete")[0][:, 2:]
        self.weights = np.vstack([np.zeros((first, straight.shape[1])), straight])

    def apply(self, x: Array) -> Array:
        spline = _spline(self.knots, self.weights, 3)
        within = np.clip(x, self.knots[0], self.knots[-1])
        return spline(within) + (x - within)[:, None] * spline(within, nu=1)


class Cut(StatefulTransform):
    """``cut``. A value outside the breaks is missing."""

    def learn(  # type: ignore[override]
        self,
        x: Array,
        breaks: Any,
        labels: Any = None,
        include_lowest: bool = False,
        right: bool = True,
        dig_lab: int = 3,
    ) -> None:
        n_intervals = len(breaks) - 1 if np.ndim(breaks) else int(breaks)
        most = MAX_MADE_ROWS if labels is False else _MAX_INTERVALS
        if n_intervals > most:
            raise DataError(
                f"it would have {n_intervals:,} intervals, and the limit is {most:,}. Use fewer"
            )
        if np.ndim(breaks) == 0:  # R widens the range by a thousandth at each end
            breaks = np.linspace(x.min(), x.max(), n_intervals + 1)
            breaks[[0, -1]] += np.ptp(x) * np.array([-1e-3, 1e-3])
        self.breaks = np.sort(as_amounts(pd.Series(breaks)))
        if len(self.breaks) < 2 or not np.diff(self.breaks).all():
            raise DataError("the breaks must be at least two, and all different")
        self.right, self.include_lowest = bool(right), bool(include_lowest)
        self.labels = self._labels(dig_lab) if labels is None else labels
        if labels is not False:
            self.labels = np.ravel(self.labels).tolist()
            if len(self.labels) != len(self.breaks) - 1:
                raise DataError(f"the breaks make {len(self.breaks) - 1} intervals to be labelled")

    def _labels(self, least_digits: int) -> list[str]:
        for digits in range(least_digits, 18):
            ends = [f"{end:.{digits}g}".replace("inf", "Inf") for end in self.breaks]
            if len(set(ends)) == len(ends):
                break
        form = "({},{}]" if self.right else "[{},{})"
        labels = [form.format(*pair) for pair in itertools.pairwise(ends)]
        if self.include_lowest:
            at = 0 if self.right else -1
            labels[at] = f"[{labels[at][1:-1]}]"
        return labels

    def apply(self, x: Array) -> Any:
        last = len(self.breaks) - 2
        codes = self.breaks.searchsorted(x, "left" if self.right else "right") - 1
        if self.include_lowest:
            codes[x == self.breaks[0]], codes[x == self.breaks[-1]] = 0, last
        codes[codes > last] = -1
        if self.labels is False:
            return pd.arrays.IntegerArray(codes + 1, codes < 0)
        return _labelled(codes, self.labels)


def _labelled(codes: Array, labels: list[Any]) -> pd.Categorical:
    """Codes as their labels, of which several may be the same."""
    merged, distinct = pd.factorize(pd.Series(labels, dtype=object))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], distinct)


class _OfLevels(StatefulTransform):
    """Learns the order of its arguments' levels."""

    levels: list[list[Any]]

    def memorize_chunk(self, *columns: Any, **options: Any) -> None:
        columns = tuple(x for x in columns if isinstance(x, Factor | pd.Series))
        seen = [factors.encode(as_factor(x), "The factor")[1] for x in columns]
        vars(self).setdefault("_seen", []).append(seen)

    def memorize_finish(self) -> None:
        self.levels = [
            factors.arrange(parts, {level for part in parts for level in part.all}, "The factor")
            for parts in zip(*vars(self).pop("_seen", []), strict=True)
        ]

    def codes(self, x: Any, which: int = 0) -> Array:
        factor = as_factor(x)._replace(levels=self.levels[which])
        return factors.encode(factor, str(factor.data.name or "The factor"))[0]


class AsNumeric(_OfLevels):
    """``as.numeric``. A factor gives the positions of its levels, from 1."""

    def memorize_chunk(self, x: Any, **options: Any) -> None:  # type: ignore[override]
        if isinstance(x, Factor):
            super().memorize_chunk(x)
        elif kind(x) == "category":
            if x.cat.categories.dtype.kind in "iuf":
                name = x.name or "x"
                raise DataError(
                    f"{name} is a factor of numbers. For those, use "
                    f"as.numeric(as.character({name})). For the levels' positions, as R gives "
                    f"them, use as.numeric(factor({name}))"
                )
            super().memorize_chunk(x)

    def transform(self, x: Any, **options: Any) -> Any:  # type: ignore[override]
        return self.codes(x) + 1.0 if self.levels else as_amounts(x, **options)


class AsInteger(AsNumeric):
    def transform(self, x: Any) -> Any:  # type: ignore[override]
        return np.trunc(numbers(super().transform(x)))


class LabelledFactor(_OfLevels):
    """``factor`` with ``labels=``."""

    def memorize_chunk(self, x: Any, levels: Any = None, labels: Any = None) -> None:  # type: ignore[override]
        super().memorize_chunk(as_factor(x)._replace(levels=levels))

    def transform(self, x: Any, levels: Any = None, labels: Any = None) -> Any:  # type: ignore[override]
        labels = np.ravel(labels).tolist()
        if len(labels) != len(self.levels[0]):
            raise DataError(f"there are {len(self.levels[0])} levels to be labelled")
        return _labelled(self.codes(x), labels)


class Interaction(_OfLevels):
    """A level for each combination, with the first factor's changing fastest."""

    def transform(self, *columns: Any, sep: str = ".", drop: bool = False) -> Any:  # type: ignore[override]
        codes = np.column_stack([self.codes(x, at) for at, x in enumerate(columns)])
        cells, found = np.unique(codes[:, ::-1], axis=0, return_inverse=True)
        names = [
            sep.join(label(own[at]) for own, at in zip(self.levels, cell[::-1], strict=True))
            for cell in cells
        ]
        return _labelled(found.ravel(), names)


TRANSFORMS: dict[str, type[StatefulTransform]] = {
    "scale": Scale,
    "poly": Poly,
    "bs": BSplines,
    "ns": NaturalSplines,
    "cut": Cut,
    "as.numeric": AsNumeric,
    "as.double": AsNumeric,
    "as.integer": AsInteger,
    "interaction": Interaction,
    "labelled factor": LabelledFactor,
}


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
