"""A threshold below which no value can lie."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._core.model import Model
from .._core.models.threshold import block, scan
from .._core.models.threshold.model import WithThreshold
from .._core.outcomes import Reason
from .._core.quantity import Quantities
from .._inference.fit import Fit
from .._input.observations.checked import Observations
from .._report.additions import Description, Traits
from .._report.questions import Record
from .._report.text import rformat
from .protocol import Fitted, Part

_REGULAR = 2.0  # The usual theory holds if F rises from the threshold as a higher power.


def read(threshold: Any) -> bool | float:
    """True to estimate it, a positive number to fix it, or False for none."""
    if threshold is None or isinstance(threshold, bool | np.bool_):
        return bool(threshold)
    if not (isinstance(threshold, Real) and 0 <= float(threshold) < np.inf):
        raise ValueError(
            f"threshold is True to estimate it, or a number of 0 or more to fix it: {threshold!r}."
        )
    return float(threshold) or False


def refuse(threshold: Any, model: str) -> None:
    if read(threshold):
        raise ValueError(
            f"{model} already lets the values begin late, and takes no threshold. Leave it out, or "
            'use a family such as dist="weibull".'
        )


@dataclass(frozen=True, eq=False)
class Threshold(Part):
    fixed: float | None  # It is None if the threshold is estimated.

    block = "threshold"
    is_innermost = True

    def __post_init__(self) -> None:
        if not self.family.positive:
            raise ValueError(
                "A threshold is for positive families. This one covers the whole line, and its "
                'location already shifts it. Leave it out, or use one such as dist="lognormal".'
            )
        if self.fixed is None and self.data.penalised:
            raise ValueError(
                "An estimated threshold does not go with pspline(), s() or ridge(). Give "
                "threshold= a number, or use ns(x, df=4) for a curve with no penalty."
            )
        if self.data.shards is not None:
            self.data.shards.map(_check_rows, self.fixed, scan.starts_level(self.family))

    def core(self, inner: Any) -> Model:
        return WithThreshold(inner, self.fixed)

    @property
    def names(self) -> list[str]:
        return ["Threshold"] * (self.fixed is None)

    @property
    def traits(self) -> Traits:
        return Traits(features=["a threshold"], beyond=" beyond the threshold", is_curved=True)

    def _value(self, fit: Fit) -> float:
        return self.fixed or float(fit.params[fit.span(self.block).start])

    def describe(self, fitted: Fitted) -> Description:
        value, range_ = self._value(fitted.fit), block.range_of(fitted.fit.basis)
        lines = [f"Threshold fixed at {rformat.number(value, 7)}"] * (range_ is None)
        on_boundary = bool(fitted.fit.on_boundary[fitted.fit.span(self.block)].any())
        return Description(
            lines=lines,
            definitions=[
                "The family, with its location and scale, is of the value less the threshold."
            ],
            boundaries=[fitted.boundary_note("the threshold", 0)] * (on_boundary and not value),
            caveats=[] if range_ is None else [lambda *_: self._irregular(fitted, on_boundary)],
            of_rivals=[f"Each family has {'its own' if range_ else 'the same'} threshold."],
        )

    def _irregular(self, fitted: Fitted, on_boundary: bool) -> list[str]:
        """If the density starts steeply, the likelihood ratio is not chi-square (Smith, 1985)."""
        if on_boundary and self._value(fitted.fit):
            return [
                "The threshold's estimate is the smallest value, which must be too high. Its lower "
                "limit tends to be too high as well, like those of the lowest quantiles."
            ]
        if not _first_power(fitted) < _REGULAR:
            return []
        return [
            "Values begin abruptly at the threshold, as they do under a Weibull shape below 2. The "
            "limits of the threshold and of the lowest quantiles are then only approximate."
        ]

    def exported(self, fitted: Fitted, answers: Callable[..., list[Record]]) -> dict[str, Any]:
        return {"threshold": self._value(fitted.fit)}

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        return {
            Reason.SPIKE: "it keeps rising as the threshold nears the smallest value, whose "
            "density grows without limit. Say how finely the values were measured, with "
            "Rounded(y, step) or as intervals. Or fix the threshold with a number, or leave it "
            "out.",
            Reason.THRESHOLD: "the data do not settle the threshold apart from the other "
            "parameters, as when the failures are few or lie in few intervals. Fix the threshold "
            "with a number, or leave it out.",
        }

    @staticmethod
    def parameters(fit: Fit, positions: list[int]) -> Quantities:
        return block.parameter(fit.basis, fit.solution)

    def is_at_boundary_in(self, fitted: Fitted, restricted: Fitted) -> bool:
        return self.fixed is None and restricted.fit.part(self.block) is None


def _first_power(fitted: Fitted) -> float:
    """The k for which F rises as ``(y - threshold) ** k``, at the typical scale."""
    fit = fitted.fit
    theta, family = fit.solution.theta, fitted.baseline.family
    scale = family.scale or np.exp(theta[fit.basis.scale] @ fit.basis.constant[fit.basis.scale])
    return scan.tail_slope(family.law.at(theta[fit.span("shape")])) / scale


def _check_rows(observations: Observations, fixed: float | None, starts_level: bool) -> None:
    """Refuse values that leave no room for the threshold."""
    rows = observations.rows
    lower, upper = rows.seen_bounds()
    is_on_it = (lower == upper) & (upper == fixed) & starts_level
    is_below = (upper <= (fixed or 0.0)) & ~is_on_it
    if rows.unit is not None:  # A study has several intervals.
        is_below = np.bincount(rows.unit, is_below * rows.count, len(rows)) > 0
    is_below &= rows.weights_or_ones > 0
    if not is_below.any():
        return
    table = observations.door
    if fixed is None:
        table.refuse(is_below, "A value of 0 leaves no room for a threshold", "Leave it out.")
    table.refuse(
        is_below,
        f"The value is at or below the threshold of {fixed:g}",
        "Use a lower threshold, or threshold=True to estimate it.",
    )
