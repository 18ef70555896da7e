"""A quantity with its limits along one covariate."""

from __future__ import annotations

import textwrap
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..text.estimate_tables import groups_label
from .figures import axes, finished, level_axis, literal, plain_log_axis

_WIDE = 30  # the ratio of the highest value to the lowest past which an axis is logarithmic
_LABEL_POINTS = 6  # the least height of a group's label, under which none is drawn
_PALE = "#8fbbd9"  # and opaque, so that thousands of bars do not hide their dots
_DATA = "0.3"  # the colour of the data
_DODGE = 0.12  # of the distance between levels: how far apart their curves' points are drawn


class Data(NamedTuple):
    """Rows to draw beside a curve. An open end is infinite."""

    x: Any
    lower: Array
    upper: Array


class Effect(NamedTuple):
    column: str
    values: Any  # of a number, or the labels of a factor's levels
    is_factor: bool
    quantity: str
    curves: dict[str, Array]  # by label: the estimate and its two limits, for each value
    note: str  # on the limits and the other covariates
    fitted_range: Any = None  # of a number
    data: Data | None = None


def _draw_data(ax: Any, data: Data) -> None:
    """A dot is a value, a bar an interval, and a triangle points the way that a value lies."""
    x, lower, upper = np.asarray(data.x), data.lower, data.upper
    is_closed = np.isfinite(upper - lower)
    look = {"s": 16, "linewidths": 0.8, "zorder": 1.5}
    hollow = {"facecolors": "none", "edgecolors": _DATA, **look}
    if (at := is_closed & (lower < upper)).any():
        # With round ends, even a value that is only rounded shows as a dot.
        bar = {"linewidth": 2.5, "alpha": 0.5, "capstyle": "round"}
        ax.vlines(x[at], lower[at], upper[at], _DATA, label="Between limits", **bar)
    if (at := lower == upper).any():
        ax.scatter(x[at], lower[at], color=_DATA, alpha=0.6, label="Observed", **look)
    if (at := ~is_closed & np.isfinite(lower)).any():
        ax.scatter(x[at], lower[at], marker="^", label="Known to be above", **hollow)
    if (at := ~is_closed & np.isfinite(upper)).any():
        ax.scatter(x[at], upper[at], marker="v", label="Known to be below", **hollow)


def _shade_extrapolation(ax: Any, effect: Effect) -> bool:
    """Shade what lies beyond the data, and say whether anything does."""
    low, high = effect.fitted_range
    first, last = effect.values[0], effect.values[-1]
    beyond = [x for x in ((first, min(low, last)), (max(high, first), last)) if x[0] < x[1]]
    for ends in beyond:
        ax.axvspan(*ends, color="0.5", alpha=0.12, linewidth=0, zorder=0)
    return bool(beyond)


def draw(effect: Effect, ax: Any) -> Any:
    ax, numbers = axes(ax), np.array(list(effect.curves.values()))
    bounds = np.empty(0) if effect.data is None else np.r_[effect.data.lower, effect.data.upper]
    finite, estimates = (np.r_[each.ravel(), bounds] for each in (numbers, numbers[..., 0]))
    finite, estimates = finite[np.isfinite(finite)], estimates[np.isfinite(estimates)]
    if len(estimates) and estimates.min() > 0 and estimates.max() > _WIDE * estimates.min():
        ax.set_yscale("log")
        plain_log_axis(ax.yaxis)
        finite = finite[finite > 0]
    # A limit that does not exist runs off the edge of the plot.
    ax.update_datalim(np.column_stack([np.zeros(len(finite)), finite]), updatex=False)
    ax.autoscale_view()
    bottom, top = ax.set_ylim(ax.get_ylim())
    for at, (label, curve) in enumerate(effect.curves.items()):
        lower, upper = np.clip(curve[:, 1:].T, bottom, top)
        if effect.is_factor:
            x = np.arange(len(curve)) + _DODGE * (at - (len(effect.curves) - 1) / 2)
            (line,) = ax.plot(x, curve[:, 0], "o", label=literal(label))
            ax.vlines(x, lower, upper, color=line.get_color())
        else:
            x = np.asarray(effect.values)
            (line,) = ax.plot(effect.values, curve[:, 0], label=literal(label))
            ax.fill_between(effect.values, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
        endless = x[curve[:, 0] == np.inf]
        if len(endless):
            ax.plot(endless, np.full(len(endless), top), "^", color=line.get_color(), clip_on=False)
    if not len(finite):
        ax.set_yticks([])
    if effect.is_factor:
        level_axis(ax, effect.values)
    if effect.data is not None:
        _draw_data(ax, effect.data)
    is_shaded = effect.fitted_range is not None and _shade_extrapolation(ax, effect)
    if len(effect.curves) > 1 or effect.data is not None:
        # The axis names a curve that is alone.
        handles, labels = ax.get_legend_handles_labels()
        named = [at for at, x in enumerate(labels) if x != literal(effect.quantity)]
        ax.legend([handles[at] for at in named], [labels[at] for at in named], fontsize="small")
    ax.set(xlabel=literal(effect.column), ylabel=literal(effect.quantity))
    note = textwrap.fill(textwrap.shorten(effect.note, 200, placeholder=" ..."), 70)
    note += ".\nA triangle marks an infinite estimate" * bool((numbers[..., 0] == np.inf).any())
    note += ".\nThe grey part is beyond the data, and is an extrapolation" * is_shaded
    ax.set_title(literal(note), loc="left", fontsize="small", color="0.3")
    return finished(ax)


class Caterpillar(NamedTuple):
    name: str  # of the groups
    labels: list[str]
    title: str
    effects: Array
    half_widths: Array


def draw_caterpillar(groups: Caterpillar, ax: Any) -> Any:
    ax, order = axes(ax), groups.effects.argsort(kind="stable")
    effects, half, rank = groups.effects[order], groups.half_widths[order], np.arange(len(order))
    room = ax.bbox.height * 72 / ax.figure.dpi / len(order)  # in points
    few = room >= _LABEL_POINTS
    ax.axvline(0, color="0.4", linestyle="dashed", linewidth=0.8, zorder=3)
    style = {"linewidth": np.clip(room / 3, 0.5, 1.5), "rasterized": not few}
    ax.hlines(rank, effects - half, effects + half, color=_PALE, **style)
    ax.plot(effects, rank, "o", color="C0", markersize=np.clip(room / 2, 1, 4), rasterized=not few)
    labels = [groups.labels[at] for at in order] if few else []
    texts = [literal(x if len(x) <= 30 else f"{x[:13]}...{x[-14:]}") for x in labels]
    ax.set_yticks(rank[: len(texts)], texts, fontsize=min(0.9 * room, 9))
    ax.set_ylim(-1, len(order))
    name = groups.name if few else f"{len(order):,} {groups_label(groups.name)}, in order"
    ax.set(xlabel=literal(groups.title), ylabel=literal(name))
    if not half.any():
        ax.set_title("The fitted sd is 0: see its upper limit", loc="left", fontsize="small")
    return finished(ax)
