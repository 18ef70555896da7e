"""Studies that report only some order statistics, such as a range, and the rows they stand for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._errors import check_choice
from ..tables.table import Table

STATISTICS = ["minimum", "q1", "median", "q3", "maximum"]
SHARES = np.array([0, 0.25, 0.5, 0.75, 1])


@dataclass(frozen=True)
class Studies:
    """One row for each study. Its known statistics come first, in order, and NaN fills the rest."""

    ranks: Array
    values: Array
    n: Array
    step: Array  # 0 where the values are exact
    marginal: Array  # MLEOS: multiply the statistics' own densities, not take their joint one

    def take(self, keep: Any) -> Studies:
        return Studies(*(each[keep] for each in vars(self).values()))

    def cells(self, values: Array, floor: float) -> tuple[Array, Array, Array]:
        """Each statistic's rounding interval, and the point that stands for it as a bound."""
        half = self.step[:, None] / 2
        low, high = values - half, values + half
        return low, high, np.where((low < floor) & (high > floor), (floor + high) / 2, values)

    def intervals(self, floor: float, values: Array | None = None) -> tuple[Array, ...]:
        """Lower and upper bounds, studies and counts. Other values may have replicates first."""
        low, high, point = self.cells(self.values if values is None else values, floor)
        ranks, marginal = self.ranks, self.marginal[:, None]
        following, next_point = (np.roll(x, -1, axis=-1) for x in (ranks, point))
        last = ~(following > ranks)
        tied = point == next_point  # all values between them are then in the same cell
        opened = np.full_like(point, np.inf)
        first = np.arange(ranks.shape[1]) == 0
        lower, upper, count = (
            np.concatenate(each, axis=-1)
            for each in zip(
                (low, high, 1 + 0 * ranks),
                (-opened, point, (ranks - 1) * (marginal | first)),
                (point, opened, (self.n[:, None] - ranks) * (marginal | last)),
                (
                    np.where(tied, low, point),
                    np.where(tied, high, next_point),
                    (following - ranks - 1) * (~marginal & ~last),
                ),
                strict=True,
            )
        )
        used = count > 1e-9
        return lower[..., used], upper[..., used], np.nonzero(used)[0], count[used]

    def wan_scale(self, positive: bool, weights: Array | None) -> float:
        """The mean over studies of Wan's estimate, from each one's outermost statistics."""
        point = self.cells(self.values, 0.0 if positive else -np.inf)[2]
        point = np.log(point) if positive else point
        scores = special.ndtri((self.ranks - 0.375) / (self.n[:, None] + 0.25))
        spans = [np.nanmax(x, axis=1) - x[:, 0] for x in (point, scores)]
        weights = (spans[1] > 0) * (1.0 if weights is None else weights)
        if not (spans[0] * weights).any():
            raise ValueError('scale="wan" needs a study with two different statistics.')
        return float(np.average(spans[0] / np.where(spans[1] > 0, spans[1], 1), weights=weights))


def from_summaries(
    table: Table, statistics: list[Any], n: Any, likelihood: Any, step: Any
) -> Studies:
    """``statistics`` is the minimum, the three quartiles and the maximum, any of them None."""
    values = np.column_stack(
        [table.numbers(*each) for each in zip(statistics, STATISTICS, strict=True)]
    )
    n = table.numbers(n, "n")
    return from_ranks(table, 1 + (n[:, None] - 1) * SHARES, values, n, likelihood, step)


def from_ranks(
    table: Table, ranks: Array, values: Array, n: Array, likelihood: Any, step: Any
) -> Studies:
    if likelihood is not None:
        check_choice("likelihood", likelihood, ["mleos", "joint"])
    step = np.nan_to_num(table.numbers(step, "step"), posinf=-1)
    table.refuse(step < 0, "The step is negative or infinite", "Use 0 for no rounding.")
    table.refuse(
        ((n < 1) | (n > np.floor(n)) | np.isinf(n)), "n is not a count of values", "Correct it."
    )
    ranks = np.where(np.isnan(values), np.nan, ranks)
    order = np.argsort(ranks, axis=1, kind="stable")
    ranks, values = (np.take_along_axis(x, order, axis=1) for x in (ranks, values))
    values = np.where(np.isnan(ranks), np.nan, values)
    table.refuse(np.isinf(values).any(axis=1), "A statistic is infinite", "Leave it blank.")
    table.refuse(
        (np.diff(values, axis=1) < 0).any(axis=1),
        "The statistics are out of order",
        "A minimum cannot exceed a maximum, and a median or quartile lies between them.",
    )
    table.refuse(
        (np.diff(ranks, axis=1) < 1 - 1e-9).any(axis=1)
        | ((ranks < 1) | (ranks > n[:, None])).any(axis=1),
        "n is too small for the statistics given",
        "Ranks run from 1 to n, at least 1 apart: a range needs n of 2, with a median 3, and with "
        "quartiles 5.",
    )
    bare = ((ranks == 1) | (ranks == n[:, None]) | np.isnan(ranks)).all(axis=1)
    marginal = bare if likelihood is None else np.full(len(n), likelihood == "mleos")
    width = max(1, int(np.isfinite(ranks).sum(axis=1).max(initial=0)))
    return Studies(ranks[:, :width], values[:, :width], n, step, marginal)
