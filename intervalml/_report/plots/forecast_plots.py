"""The failures so far, and those to come."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._input.nevada import ages_now
from ..._input.observations.checked import Observations
from .figures import axes, finished

_POINTS = 12  # They make a smooth curve, and a year's are its months.


def horizons(last: float) -> Array:
    """Points up to a horizon, which are whole periods if it is a small number of them."""
    size = int(last) if last == int(last) and 4 <= last <= 2 * _POINTS else _POINTS
    return np.r_[np.arange(1, size) * last / size, last]


def so_far(observations: Observations) -> tuple[Array, Array]:
    """Times up to now, which is 0, and the failures by each. Without the ages there is only now."""
    rows, ages = observations.rows, ages_now(observations)
    failures = observations.times_counted * (rows.upper < np.inf)
    if ages is None:
        return np.zeros(1), np.array([failures.sum()])
    times, at = np.unique(
        np.r_[-ages.max(), 0, np.minimum(rows.upper - ages, 0)], return_inverse=True
    )
    return times, np.bincount(at, np.r_[0, 0, failures]).cumsum()


def draw(observations: Observations, table: pd.DataFrame, level: str, ax: Any) -> Any:
    """``table`` is that of ``forecast``, and ``level`` names its limits."""
    ax = axes(ax)
    times, failed = so_far(observations)
    marks = {"marker": "o" if len(times) <= 5 * _POINTS else "", "markersize": 4}
    (line,) = ax.plot(times, failed, label="So far", zorder=3, clip_on=False, **marks)
    ahead = np.r_[0, table.index]
    estimate, lower, upper = (
        failed[-1] + np.r_[0, table[name]] for name in ("estimate", "lower", "upper")
    )
    ax.plot(ahead, estimate, "--", color=line.get_color(), label="Forecast")
    ax.fill_between(ahead, lower, upper, color=line.get_color(), alpha=0.2, lw=0, label=level)
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set(xlabel="Time from now", ylabel="Failures in all", ylim=(0, None))
    ax.grid(alpha=0.25)
    ax.legend(loc="upper left", fontsize="small")
    return finished(ax)
