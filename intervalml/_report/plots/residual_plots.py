"""Residuals against the fitted values or a covariate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.distributions.probabilities import median
from ..._core.rows import EXACT, INTERVAL, LEFT, RIGHT, kinds
from ..._diagnostics import residuals
from ..._inference.analysis import Analysis
from ..additions import Traits
from .figures import axes, finished, level_axis, literal, plain_log_axis

# A triangle points to where the value lies.
_MARKS = {
    EXACT: ("exact", "o"),
    INTERVAL: ("interval-censored", "s"),
    RIGHT: ("right-censored", "^"),
    LEFT: ("left-censored", "v"),
}
_MOST_ADDED = 2000  # marks beyond one for each row. With more units, a mark stands for several
_LARGEST = 3.0  # the most that a mark is wider than the smallest


def draw(
    analysis: Analysis, traits: Traits, ax: Any, kind: str | None, against: Any, rng: Any
) -> Any:
    fit, observations = analysis.fit, analysis.data.observations
    kind = kind or ("quantile" if observations.studies is None else "deviance")
    counts, rows = observations.times_counted, observations.rows
    # A randomised residual differs between the units of one row, so each gets a mark of its own.
    if kind == "quantile" and observations.studies is None:
        units_per_mark = max(1, np.maximum(counts - 1, 0).sum() / _MOST_ADDED)
        n_marks = np.ceil(counts / units_per_mark).astype(int)
        at = np.arange(len(rows)).repeat(n_marks)
        y = residuals.residuals(fit, replace(observations, rows=rows.take(at)), kind, rng)
    else:
        n_marks, at = np.ones(len(rows), int), np.flatnonzero(counts)
        y = residuals.residuals(fit, observations, kind, rng)[at]
    if y.ndim > 1:
        raise ValueError(f"{kind} has several columns. Plot those of residuals() yourself.")
    if np.isnan(y).all():
        raise ValueError("Every row depends on a term that runs away, so none has a residual.")
    across = _across(analysis, traits, against, at)
    if across is None:
        units = counts[at] / n_marks[at]
        across = _Across(units.cumsum() - (units + 1) / 2, "Position in the data")
    ax, weights = axes(ax), rows.weights_or_ones[at] / n_marks[at]
    sizes = (5 if len(y) < 2000 else 2.5) * _widths(weights)
    for number, (chosen, name, marker) in enumerate(_series(analysis)):
        look = {"linestyle": "", "marker": marker, "color": f"C{number}", "markerfacecolor": "none"}
        for rank, size in enumerate(np.unique(sizes[chosen[at]])):
            own, label = chosen[at] & (sizes == size), None if rank else name
            style = {"markersize": size, "label": label, "rasterized": len(y) > 10_000, **look}
            ax.plot(across.x[own], y[own], **style)
    ax.axhline(1 if kind == "cox-snell" else 0, color="0.4", linewidth=0.8)
    if across.levels is not None:
        level_axis(ax, across.levels)
    if across.logarithmic:
        ax.set_xscale("log")
        plain_log_axis(ax.xaxis)
    names = {"quantile": "Randomised quantile", "cox-snell": "Cox-Snell"}
    ax.set(xlabel=across.label, ylabel=f"{names.get(kind, kind.capitalize())} residual")
    if np.ptp(sizes):
        note = "A larger mark counts for more observations"
        ax.set_title(note, loc="left", fontsize="small", color="0.3")
    ax.legend(fontsize="small")
    return finished(ax)


class _Across(NamedTuple):
    """The x axis."""

    x: Array
    label: str
    logarithmic: bool = False
    levels: list[str] | None = None  # of a factor, whose x are 0, 1, 2, ...


def _across(analysis: Analysis, traits: Traits, against: Any, at: Array) -> _Across | None:
    """For the rows at some positions. It is None if they all have one fitted median."""
    fit, observations = analysis.fit, analysis.data.observations
    if against is not None:
        column = pd.Series(observations.door.option(against, "against")).iloc[at]
        label = literal(column.name or "x")
        if column.dtype.kind in "iufM":
            return _Across(column.to_numpy(None if column.dtype.kind == "M" else float), label)
        codes, levels = pd.factorize(column.astype(str), use_na_sentinel=False)
        return _Across(codes, label, levels=list(map(str, levels)))
    rows = observations.rows
    fit = fit.without("cure")  # the population's median may be infinite
    with np.errstate(all="ignore"):
        settled = fit.is_settled(rows)[at]
        medians = fit.transform.from_linear(median(fit.distributions(rows)))[at]
    x = np.where(settled, medians, np.nan)
    if not (settled.any() and np.isfinite(x[settled]).all() and np.ptp(x[settled])):
        return None
    return _Across(x, f"Fitted median{traits.whose}", fit.transform.positive)


def _series(analysis: Analysis) -> list[tuple[Array, str, str]]:
    """For each kind of row: which rows are of it, its name and its marker."""
    observations = analysis.data.observations
    rows, marks = observations.rows, _MARKS
    if observations.studies is not None:
        return [(np.ones(len(rows), bool), "study", "o")]
    codes = kinds(rows.lower, rows.upper, analysis.fit.transform.positive)
    if observations.rounded is not None:
        codes[observations.rounded & (codes == INTERVAL)] = EXACT
        marks = {**_MARKS, EXACT: ("measured", "o")}
    return [(codes == code, *look) for code, look in marks.items()]


def _widths(weights: Array) -> Array:
    """Of marks, as multiples of the smallest, in steps of a fifth.

    Area is in proportion to weight, or to the power of it that keeps the largest mark in bounds.
    """
    ratios = weights / weights.min()
    power = np.log(_LARGEST) / np.log(max(ratios.max(), _LARGEST**2))
    return np.round(5 * ratios**power) / 5
