"""The columns and penalties of ``pspline`` and ``ridge``, as in survreg, and of mgcv's ``s``."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...._core.arrays import Array
from ...._core.penalties import Penalty
from ...._errors import DataError
from ...tables.dates import looks_like_date, read_dates
from ...tables.sizes import check_design
from ..operators import as_amounts, kind
from .bases import check_degree, straight_beyond
from .stateful import StatefulTransform

_WIDER = 1e-3  # mgcv widens the range by this share at each end.
_LOOK = 20  # So many cells show whether a column of text holds dates.
_CONSTANT = 1e-13  # An sd below this share of a column's size is only rounding.
_OTHER_BASES = {
    "re": "for a random effect, write (1 | g)",
    **dict.fromkeys(
        ["cc", "cp"], "for a cyclic curve with no penalty, use cc(x, df=6, constraints='center')"
    ),
}


class Penalised(StatefulTransform):
    weight: float | None
    df: float | None

    @property
    def is_chosen(self) -> bool:
        """With no weight and no df, the data choose the weight."""
        return self.weight is None and self.df is None

    @property
    def root(self) -> Array:
        raise NotImplementedError

    def penalty(self, first: int) -> Penalty:
        """That of a term whose columns begin at some place in the design."""
        if self.weight is not None:
            return Penalty(first, self.root, self.weight)
        return Penalty(first, self.root, df=self.df, is_chosen=self.is_chosen)


def _number(name: str, value: Any, least: float = 0, is_whole: bool = False) -> float:
    is_number = isinstance(value, Real) and least <= float(value) < math.inf
    if not is_number or (is_whole and value % 1):
        what = "a whole number" if is_whole else "a number"
        raise DataError(f"{name} must be {what} of {least:g} or more")
    return float(value)


class Smooth(Penalised):
    """B-splines on evenly spaced knots, with a penalty on second differences of their heights."""

    knots: Array
    degree: int
    heights: Array  # of the B-splines, in each column
    of_dates: bool

    def memorize_chunk(self, x: Any, *arguments: Any, **options: Any) -> None:
        x = _with_dates_read(x)
        self.of_dates = kind(x) == "date"
        super().memorize_chunk(x, *arguments, **options)

    def transform(self, x: Any, *arguments: Any, **options: Any) -> Array:
        x = _with_dates_read(x)
        if self.of_dates != (kind(x) == "date"):
            raise DataError(
                f"it was fitted to {'dates' if self.of_dates else 'numbers'}. Give those"
            )
        return super().transform(x)

    def _space(self, x: Array, low: float, high: float, n_parts: int, degree: int) -> Array:
        """Set the knots, and give the identity that has a row for each B-spline."""
        if x.ndim != 1:
            raise DataError("it takes one column. For a curve in each of two, add two such terms")
        if _count_distinct(x, 3) < 3:
            raise DataError("a curve needs 3 distinct values. Enter it as a plain term")
        check_design(n_parts + degree - 1, 0, "it", "Give it fewer degrees of freedom")
        self.degree = degree
        self.knots = low + (high - low) / n_parts * np.arange(-degree, n_parts + degree + 1)
        return np.eye(n_parts + degree)

    @property
    def root(self) -> Array:
        return np.diff(self.heights, 2, axis=0)

    def apply(self, x: Array) -> Array:
        return straight_beyond(self.knots, self.heights, self.degree, x)


def _with_dates_read(x: Any) -> Any:
    """A curve has no use for a factor, so text that looks like dates is taken for them."""
    is_text = isinstance(x, pd.Series) and kind(x) in ("text", "category")
    return read_dates([x])[0] if is_text and any(map(looks_like_date, x.head(_LOOK))) else x


def _count_distinct(x: Array, enough: float) -> int:
    """It is exact only if they are too few. The first rows usually spare a sort of them all."""
    found = len(np.unique(x[: 10 * math.ceil(enough)]))
    return found if found >= enough else len(np.unique(x))


class PSpline(Smooth):
    """``pspline``. Its df are met exactly, so ``eps`` has no effect."""

    def learn(  # type: ignore[override]
        self,
        x: Array,
        df: Any = 4,
        *,
        theta: Any = None,
        nterm: Any = None,
        degree: Any = 3,
        eps: Any = None,
        Boundary_knots: Any = None,
    ) -> None:
        if theta is None and not _number("df", df) > 1:
            raise DataError(
                "df must be above 1. For a line use a plain term, and to let the data choose the "
                "df use s(x)"
            )
        if theta is not None and not _number("theta", theta) < 1:
            raise DataError("theta must be below 1, which is a line. For that, use a plain term")
        n_parts = round(2.5 * _number("df", df) if nterm is None else _number("nterm", nterm))
        if n_parts < 3:
            raise DataError("nterm, which is 2.5 times df by default, must be 3 or more")
        check_degree(_number("degree", degree, 1, is_whole=True))
        ends = np.array([x.min(), x.max()] if Boundary_knots is None else Boundary_knots, float)
        if Boundary_knots is not None and not (
            ends.shape == (2,) and 0 < ends[1] - ends[0] < np.inf
        ):
            raise DataError("Boundary.knots must be two rising numbers, as in c(0, 100)")
        self.heights = self._space(x, ends[0], ends[1], n_parts, int(degree))[:, 1:]
        self.weight, self.df = (None, float(df)) if theta is None else (theta / (1 - theta), None)
        if theta is not None:
            return
        if df >= self.heights.shape[1]:
            raise DataError(f"df must be below its {self.heights.shape[1]} columns. Raise nterm")
        if df >= (n_values := _count_distinct(x, df + 2)) - 1:
            raise DataError(
                f"with {n_values} distinct values, df must be below {n_values - 1}. For a free "
                "effect at each, use factor(x)"
            )


class ChosenSmooth(Smooth):
    """``s``, which sums to 0 over the rows that are fitted."""

    sees_incomplete_rows = False

    def learn(self, x: Array, *, k: Any = 10, bs: Any = "ps") -> None:  # type: ignore[override]
        if not (isinstance(bs, str) and bs == "ps"):
            raise DataError(_OTHER_BASES.get(str(bs), "its one basis is a P-spline. Leave bs out"))
        n_parts, margin = int(_number("k", k, 4, is_whole=True)) - 3, _WIDER * np.ptp(x)
        self.heights = self._space(x, x.min() - margin, x.max() + margin, n_parts, 3)
        # Householder's basis of the null space is the one that gives mgcv's coefficients.
        self.heights = np.linalg.qr(self.apply(x).sum(axis=0)[:, None], mode="complete")[0][:, 1:]
        self.weight = self.df = None


class Ridge(Penalised):
    """``ridge``. As in survreg, a column's variance takes each row that has a value, once."""

    sees_gaps = True
    sees_repeats = False

    sds: Array  # They are all 1 with ``scale=FALSE``.
    widths: list[int]  # of its arguments

    def arguments(  # type: ignore[override]
        self,
        x: Any,
        *others: Any,
        theta: Any = None,
        df: Any = None,
        eps: Any = None,
        scale: Any = True,
    ) -> None:
        """Only the signature of this is used."""

    def memorize_chunk(self, *columns: Any, **options: Any) -> None:
        parts = [as_amounts(each) for each in columns]
        if not all(each.ndim for each in parts):
            raise DataError("it takes columns. Give a number by name, as in theta=1")
        self.widths = [each[0].size for each in parts]
        check_design(sum(self.widths), 0, "it", "Use fewer of them")
        super().memorize_chunk(np.column_stack(parts), **options)

    def learn(  # type: ignore[override]
        self, x: Array, theta: Any = None, df: Any = None, eps: Any = None, scale: Any = True
    ) -> None:
        width = x.shape[1]
        if theta is not None and df is not None:
            raise DataError("it takes theta or df, and not both")
        if df is not None and not 0 < _number("df", df) <= width:
            raise DataError(f"df must be above 0, and at most {width}, its number of columns")
        if not (np.ndim(scale) == 0 and scale in (0, 1)):
            raise DataError("scale must be TRUE or FALSE")
        # survreg's default is half the columns, which fewer rows than those could not bear.
        self.weight, self.df = None, min(x.shape) / 2 if df is None else float(df)
        if theta is not None or df == width:
            self.weight, self.df = 0.0 if theta is None else _number("theta", theta), None
        self.sds = _sds(x) if scale else np.ones(width)

    @property
    def root(self) -> Array:
        return np.diag(self.sds)

    def transform(self, *columns: Any, **_: Any) -> Array:
        return np.column_stack([as_amounts(each) for each in columns])


def _sds(x: Array) -> Array:
    known = np.ma.masked_invalid(x)
    sds = known.std(axis=0, ddof=1).filled(0)
    if (is_constant := sds <= _CONSTANT * np.abs(known).max(axis=0).filled(0)).any():
        raise DataError(
            f"its column {is_constant.argmax() + 1} is constant, and so cannot be scaled. Leave it "
            "out, or use scale=FALSE"
        )
    return sds
