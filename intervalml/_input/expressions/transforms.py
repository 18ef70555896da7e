"""R's functions that learn from the data, so that new rows are coded as the fitted ones were."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError
from ..tables.sizes import MAX_MADE_ROWS
from . import factors
from .calls import levels as level_calls
from .calls.bases import BSplines, NaturalSplines, Poly
from .calls.penalised import ChosenSmooth, PSpline, Ridge
from .calls.stateful import StatefulTransform
from .factors import Factor, Step, as_factor, label
from .operators import as_amounts, kind, numbers

_MAX_LABELS = 100_000  # that cut() or interaction() makes. Only those with rows become columns


class Scale(StatefulTransform):
    """patsy's ``scale``, which divides by n."""

    sees_incomplete_rows = False

    def learn(  # type: ignore[override]
        self, x: Array, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> None:
        if center not in (0, 1) or rescale not in (0, 1):
            raise DataError("to use given numbers, write scale(x, center=10, scale=2)")
        self.centre = x.mean(axis=0) * bool(center)
        self.spread = x.std(axis=0, ddof=ddof) if rescale else 1.0

    def apply(self, x: Array) -> Array:
        return (x - self.centre) / self.spread


class ScaleOfR(Scale):
    """R's ``scale``, whose spread is taken about the centre, and divides by n - 1."""

    sees_incomplete_rows = True

    def learn(self, x: Array, center: Any = True, scale: Any = True) -> None:  # type: ignore[override]
        if any(np.ndim(each) and np.shape(each) != x.shape[1:] for each in (center, scale)):
            raise DataError("center and scale take one number. For more, write (x - a) / b")
        self.centre = x.mean(axis=0) * center if kind(center) == "truth" else as_amounts(center)
        if kind(scale) != "truth":
            self.spread = scale
        elif scale:
            self.spread = np.sqrt(((x - self.centre) ** 2).sum(axis=0) / (len(x) - 1))
        else:
            self.spread = 1.0


class Cut(StatefulTransform):
    """``cut``. A value outside the breaks is missing."""

    def memorize_chunk(self, x: Any, *arguments: Any, **options: Any) -> None:
        self._of_dates = kind(x) == "date"
        super().memorize_chunk(x, *arguments, **options)

    def learn(  # type: ignore[override]
        self,
        x: Array,
        breaks: Any,
        labels: Any = None,
        include_lowest: bool = False,
        right: bool | None = None,
        dig_lab: int = 3,
    ) -> None:
        """Intervals of dates are closed on the left by default, and named by their first day."""
        of_dates = vars(self).pop("_of_dates")
        if kind(breaks) == "text" or (np.ndim(breaks) and of_dates != (kind(breaks) == "date")):
            raise DataError(
                "the breaks must be a count, or values of the column's kind, as in c(0, 5, 10) or "
                'as.Date(c("2020-01-01", "2021-01-01"))'
            )
        n_intervals = len(breaks) - 1 if np.ndim(breaks) else int(breaks)
        most = MAX_MADE_ROWS if labels is False else _MAX_LABELS
        if n_intervals > most:
            raise DataError(
                f"it would have {n_intervals:,} intervals, and the limit is {most:,}. Use fewer"
            )
        if np.ndim(breaks) == 0:  # R widens the range by a thousandth at each end
            if n_intervals < 2:
                raise DataError("it needs at least 2 intervals. To cut at 1, write c(-Inf, 1, Inf)")
            breaks = np.linspace(x.min(), x.max(), n_intervals + 1)
            breaks[[0, -1]] += np.ptp(x) * np.array([-1e-3, 1e-3])
        self.breaks = np.sort(as_amounts(pd.Series(breaks).dropna()))
        if len(self.breaks) < 2 or not np.diff(self.breaks).all():
            raise DataError("the breaks must be at least two, and all different")
        self.right = not of_dates if right is None else bool(right)
        self.include_lowest = bool(include_lowest)
        if labels is None and of_dates:
            starts = pd.to_datetime(np.round(self.breaks[:-1] * 86_400), unit="s")
            labels = [label(start) for start in starts]
        self.labels = self._labels(dig_lab) if labels is None else labels
        if labels is not False:
            self.labels = np.ravel(self.labels).tolist()
            if len(self.labels) != len(self.breaks) - 1:
                raise DataError(f"the breaks make {len(self.breaks) - 1} intervals to be labelled")

    def _labels(self, least_digits: int) -> list[str]:
        for digits in range(least_digits, 18):
            ends = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in self.breaks]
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


class AutomaticUnit(StatefulTransform):
    """Stands around a ``difftime`` that names no unit, and checks that R would choose days.

    It changes no value, so new rows are in days too, however close their dates are.
    """

    def learn(self, x: Array) -> None:  # type: ignore[override]
        if (np.abs(x) < 1).any():
            raise DataError(
                "a difference is less than a day, so R would choose a smaller unit for all of "
                'them. Name one, as in units="days"'
            )

    def memorize_finish(self) -> None:
        if "_seen" in vars(self):  # two constants show it no rows
            super().memorize_finish()


class OfLevels(StatefulTransform):
    """Learns the order of its arguments' levels."""

    sees_gaps = True  # A gap in one factor hides no level of another.

    levels: list[list[Any]]

    @property
    def arguments(self) -> Callable[..., Any]:
        return self.transform

    def _see(self, *columns: Factor) -> None:
        vars(self).setdefault("_seen", []).append([factors.encode(x)[1] for x in columns])

    def memorize_finish(self) -> None:
        by_argument = zip(*vars(self).pop("_seen", []), strict=True)
        self.levels = [factors.arrange(parts, None, "The factor") for parts in by_argument]

    def codes(self, x: Any, which: int = 0) -> Array:
        return factors.codes_along(as_factor(x), self.levels[which])


class AsNumeric(OfLevels):
    """``as.numeric``. A factor gives the positions of its levels, from 1."""

    def memorize_chunk(self, x: Any, *, units: str = "auto") -> None:  # type: ignore[override]
        if kind(x) != "category":
            return
        if not isinstance(x, Factor) and x.cat.categories.dtype.kind in "iuf":
            name = x.name or "x"
            raise DataError(
                f"{name} is a factor of numbers. For those, use "
                f"as.numeric(as.character({name})). For the levels' positions, as R gives "
                f"them, use as.numeric(as.factor({name}))"
            )
        steps = as_factor(x).steps
        if Step.TOO_MANY_TO_LIST in steps and Step.DROP_UNUSED not in steps:
            raise DataError("there are too many combinations to count. Add drop=TRUE")
        self._see(as_factor(x))

    def transform(self, x: Any, *, units: str = "auto") -> Any:  # type: ignore[override]
        """`Evaluation`, which knows a duration's unit, has already applied ``units``."""
        return self.codes(x) + 1.0 if self.levels else as_amounts(x)


class AsInteger(AsNumeric):
    def transform(self, x: Any) -> Any:  # type: ignore[override]
        return np.trunc(numbers(super().transform(x)))


class LabelledFactor(OfLevels):
    """``factor`` with ``labels=``."""

    def memorize_chunk(self, x: Any, levels: Any = None, *_: Any, **__: Any) -> None:  # type: ignore[override]
        self._see(level_calls.factor(x, levels))

    def transform(  # type: ignore[override]
        self, x: Any, levels: Any = None, labels: Any = None, *, ordered: bool | None = None
    ) -> Any:
        labels = np.ravel(labels).tolist()
        if len(labels) != len(self.levels[0]):
            raise DataError(f"there are {len(self.levels[0])} levels to be labelled")
        found = _labelled(self.codes(x), labels)
        plain = level_calls.factor(x, ordered=ordered)
        return plain._replace(data=pd.Series(found), steps=()) if plain.ordered else found


class Interaction(OfLevels):
    """A level for each combination, with the first factor's changing fastest."""

    def memorize_chunk(self, *columns: Any, **_: Any) -> None:
        self._see(*map(as_factor, columns))

    def transform(self, *columns: Any, sep: str = ".", drop: bool = False) -> Any:  # type: ignore[override]
        codes = [self.codes(x, at) for at, x in enumerate(columns)]
        sizes = [len(own) for own in self.levels]
        steps = (Step.DROP_UNUSED,) if drop else ()
        if math.prod(sizes) <= _MAX_LABELS:
            cells = np.column_stack(np.unravel_index(range(math.prod(sizes)), sizes[::-1]))
            found = np.ravel_multi_index(codes[::-1], sizes[::-1])
        else:
            cells, found = np.unique(np.column_stack(codes[::-1]), axis=0, return_inverse=True)
            steps = steps or (Step.TOO_MANY_TO_LIST,)
        words = [
            np.array([*map(label, own)], object)[at]
            for own, at in zip(self.levels, cells.T[::-1], strict=True)
        ]
        made = _labelled(found.ravel(), list(map(sep.join, zip(*words, strict=True))))
        return Factor(pd.Series(made), steps=steps) if steps else made


TRANSFORMS: dict[str, type[StatefulTransform]] = {
    "scale": Scale,
    "scale of R": ScaleOfR,
    "poly": Poly,
    "bs": BSplines,
    "ns": NaturalSplines,
    "pspline": PSpline,
    "s": ChosenSmooth,
    "ridge": Ridge,
    "cut": Cut,
    "as.numeric": AsNumeric,
    "as.double": AsNumeric,
    "as.integer": AsInteger,
    "interaction": Interaction,
    "labelled factor": LabelledFactor,
    "automatic unit": AutomaticUnit,
}
