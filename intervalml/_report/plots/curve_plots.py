"""Distributions that are step functions: Turnbull's estimates, and a semiparametric fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.nonparametric.turnbull_curve import TurnbullCurve
from ..._core.rows import Covariates, Rows
from ..._diagnostics import npmle
from ..._inference.analysis import Analysis
from ..._inference.curves import of_fit, pointwise
from ..._inference.limits.request import Request
from ..._input.fitted_rows import FittedRows
from ..text import estimate_tables
from .figures import axes, finished, literal, response_name
from .plot_groups import group_rows
from .probability_plots import method_for_curves

_MOST_CURVES = 10  # as many as there are colours
# Limits are found between each two bounds, or at so many places if there are more. Beyond the
# second number of rows a band is narrow and slow to find, and has fewer.
_PLACES, _MANY_ROWS, _FEWER_PLACES = 120, 2000, 30
_MOST_TICKS = 200  # More marks of censoring would hide the curve.
_LINE = 12  # points from one row of counts to the next


class Group(NamedTuple):
    label: str
    rows: Rows
    curve: TurnbullCurve


def test_label(kind: str, pvalue: float) -> str:
    shown = "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"
    return f"{kind.capitalize()} test, {shown}"


def _bounds(rows: Rows, floor: float) -> Array:
    """The distinct finite bounds, from the floor if there is one."""
    ends = np.r_[rows.lower, rows.upper, floor]
    ends = np.unique(ends[np.isfinite(ends)])
    return ends if len(ends) else np.zeros(1)


def _line(ax: Any, lower: Array, upper: Array, levels: Array, bounds: Array, **style: Any) -> Any:
    """Solid where the estimate is unique, and dotted across each interval that has mass.

    ``levels`` are those before the first cell and after each. The line stops where the data do.
    """
    low, high = (np.clip(each, bounds[0], bounds[-1]) for each in (lower, upper))
    gap = np.where(lower < upper, np.nan, low)
    x = np.r_[bounds[0], np.column_stack([low, gap, high]).ravel(), bounds[-1]]
    y = np.r_[
        levels[0], np.column_stack([levels[:-1], levels[:-1], levels[1:]]).ravel(), levels[-1]
    ]
    shown = len(x) - 3 * (upper[-1] == np.inf)
    (line,) = ax.plot(x[:shown], y[:shown], **style)
    is_wide = (low < high) & (upper < np.inf)
    across = np.column_stack([low, high, np.full(len(low), np.nan)])[is_wide].ravel()
    down = np.column_stack([levels[:-1], levels[1:], levels[1:]])[is_wide].ravel()
    look = {"linewidth": line.get_linewidth(), "alpha": line.get_alpha()}
    ax.plot(across, down, color=line.get_color(), linestyle=":", **look)
    return line.get_color()


def _band(ax: Any, bounds: Array, n_rows: int, find: Callable[[Array], Array], colour: Any) -> None:
    """``find`` gives the table of estimates at some values."""
    most = _PLACES if n_rows <= _MANY_ROWS else _FEWER_PLACES
    edges = bounds
    if len(bounds) > most:  # Half of the places follow the data, and half are evenly spaced.
        even = bounds.searchsorted(np.linspace(bounds[0], bounds[-1], most // 2))
        by_rank = np.linspace(0, len(bounds) - 1, most // 2).astype(int)
        edges = bounds[np.union1d(even, by_rank)]
    if len(edges) < 2:
        return
    limits = find((edges[1:] + edges[:-1]) / 2)[:, 2:].T
    look = {"color": colour, "alpha": 0.15, "linewidth": 0}
    if len(bounds) > most:
        t = np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]
        ax.fill_between(t, *limits[:, np.r_[0, : limits.shape[1], -1]], **look)
    else:
        ax.fill_between(edges, *np.c_[limits, limits[:, -1]], step="post", **look)


def _levels(found: npmle.Estimate, survival: bool) -> Array:
    return np.r_[1, found.sf] if survival else np.r_[0, found.cdf]


def _finish(ax: Any, response: str, floor: float, survival: bool, title: str | None) -> None:
    name = response_name(response)
    ax.set(xlabel=literal(name), ylim=(0, 1.02))
    ax.set_ylabel("Survival probability" if survival else "Cumulative probability")
    if floor == 0:
        ax.set_xlim(left=0)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=title, edgecolor="none", alignment="left", fontsize="small", loc="best")


def draw_groups(
    groups: list[Group],
    response: str,
    floor: float,
    ax: Any,
    request: Request | None,
    survival: bool,
    note: str,
    at_risk: bool,
) -> Any:
    if len(groups) > _MOST_CURVES:
        raise ValueError(
            f"There are {len(groups)} groups, and at most {_MOST_CURVES} are drawn. Choose some "
            "with subset=, or draw one with curves[label].plot()."
        )
    ax, colours, quantity = axes(ax), [], "sf" if survival else "cdf"
    for label, rows, curve in groups:
        found, bounds = curve.estimate, _bounds(rows, floor)
        levels = _levels(found, survival)
        colour = _line(ax, found.lower, found.upper, levels, bounds, label=literal(label))
        colours.append(colour)
        censored = np.unique(rows.lower[(rows.upper == np.inf) & (rows.lower > floor)])
        if len(censored) <= _MOST_TICKS:
            heights = levels[found.upper.searchsorted(censored, "right")]
            ax.plot(censored, heights, "|", color=colour, markersize=6)
        if request is not None:

            def find(t: Array, curve: TurnbullCurve = curve, asked: Request = request) -> Array:
                return pointwise.estimate([curve], floor, quantity, t, asked).table

            _band(ax, bounds, len(rows), find, colour)
    _finish(ax, response, floor, survival, note or None)
    if request is not None:
        shading = f"Shading: pointwise {estimate_tables.level(vars(request))}"
        ax.set_title(shading, loc="left", fontsize="small", color="0.3")
    figure = finished(ax)
    if at_risk:
        _count_at_risk(ax, groups, colours)
    return figure


def _count_at_risk(ax: Any, groups: list[Group], colours: list[Any]) -> None:
    """Below the axis' label, a row of counts for each group, under the ticks."""
    from matplotlib import transforms

    low, high = ax.get_xlim()
    ticks = [t for t in ax.get_xticks() if low <= t <= high]
    ax.set_xticks(ticks)  # They must not move away from their counts.
    look = {"textcoords": "offset points", "fontsize": "small", "annotation_clip": False}
    look |= {"va": "top"}
    below_label = transforms.blended_transform_factory(ax.transData, ax.transAxes)
    top = -3 * _LINE
    ax.annotate("Known to be at risk", (0, 0), (0, top), "axes fraction", **look)
    for line, ((_, rows, _), colour) in enumerate(zip(groups, colours, strict=True), 1):
        entry = rows.window_ends[0]
        for t in ticks:
            count = rows.weights_or_ones @ ((rows.lower >= t) & (entry <= t))
            if t <= 0 <= rows.upper.min():  # A blank lower bound is then one of 0.
                count = rows.weights_or_ones @ (entry <= t)
            where = (t, 0), (0, top - line * _LINE), below_label
            ax.annotate(f"{count:.0f}", *where, color=colour, ha="center", **look)


def draw_fit(analysis: Analysis, ax: Any, request: Request | None, survival: bool) -> Any:
    """A curve for each pattern of covariates, beside the estimate from that pattern's rows alone.

    With many patterns, there is one curve at typical values.
    """
    ax, rows = axes(ax), analysis.data.observations.rows
    floor, quantity = pointwise.floor_of(rows), "sf" if survival else "cdf"
    groups = group_rows(analysis)
    cases = [(label, rows.take(own[:1]).covariates) for label, own in groups]
    if not cases:
        fitted = FittedRows.of(analysis.data)
        typical = {name: fitted.typical(name) for name in fitted.columns}
        cases = [(estimate_tables.covariates_label(typical), fitted.at(typical, 1))]
    steps = of_fit.steps_of(analysis)
    for at, (label, row) in enumerate(cases):
        curve = steps.curve(row)
        lower, upper, _ = steps.baselines[curve.stratum]
        in_stratum = rows.weights_or_ones > 0
        if rows.exog_scale is not None:
            in_stratum &= rows.exog_scale[:, curve.stratum] > 0
        bounds = _bounds(rows.take(in_stratum), floor)
        with np.errstate(all="ignore"):
            levels = curve.tails(np.r_[-np.inf, curve.heights(upper)])[survival]
        colour = _line(ax, lower, upper, levels, bounds, label=literal(label))
        if len(groups) > 1:
            own = rows.take(groups[at][1])
            found = npmle.estimate(own.lower, own.upper, own.weights)
            look = {"color": colour, "linewidth": 0.8, "alpha": 0.6}
            _line(
                ax, found.lower, found.upper, _levels(found, survival), _bounds(own, floor), **look
            )
        if request is not None:
            method = request.method or method_for_curves(analysis)

            def find(t: Array, row: Covariates = row, method: str = method) -> Array:
                asked = Request(request.alpha, method=method)
                return of_fit.estimate(analysis, row, quantity, t, asked).table

            _band(ax, bounds, len(rows), find, colour)
    if len(groups) > 1:
        ax.plot([], [], color="0.4", linewidth=0.8, label="Nonparametric, each alone")
    _finish(ax, analysis.data.names.response, floor, survival, None)
    return finished(ax)
