"""The hazard with its limits, for a few rows of covariates."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._inference.analysis import Analysis
from .figures import axes, finished, literal, plain_log_axis, response_name

_POINTS = 60
_MOST_CURVES = 10  # as many as there are colours
_WIDE = 200  # the ratio of a positive axis' ends beyond which it is logarithmic
_HEADROOM = 2.0  # how far limits may stretch the axis beyond the highest estimate
_LINE = 50  # letters in a line of the legend


def values(analysis: Analysis, t: Any, n_curves: int) -> Array:
    """Those that were asked for, in order, or else some across the data."""
    if n_curves > _MOST_CURVES:
        raise ValueError(
            f"exog has {n_curves} rows, and at most {_MOST_CURVES} curves are drawn. Choose some, "
            "or use hazard() for a table."
        )
    transform = analysis.fit.transform
    if t is not None:
        t = np.unique(np.asarray(t, dtype=float))
        if len(t) < 2 or not np.isfinite(t).all():
            raise ValueError("t must be two or more finite values. For one, use hazard().")
        return t
    observations = analysis.data.observations
    rows = observations.rows.take(observations.times_counted > 0)
    ends = np.r_[rows.lower, rows.upper]
    ends = ends[(ends > transform.floor) & (ends < np.inf)]
    if not (len(ends) and np.ptp(ends)):
        raise ValueError("The data span no range of values. Say where to draw, with t=.")
    spaced = np.geomspace if _is_wide(analysis, ends) else np.linspace
    return spaced(ends.min(), ends.max(), _POINTS)


def _is_wide(analysis: Analysis, t: Array) -> bool:
    return bool(analysis.fit.transform.positive and 0 < _WIDE * t.min() < t.max())


def draw(
    analysis: Analysis, t: Array, labels: list[str], curves: Array, title: str, note: str, ax: Any
) -> Any:
    """``curves`` has the estimate and its two limits, for each label and each value."""
    ax, estimates = axes(ax), curves[..., 0]
    highest = estimates[np.isfinite(estimates)].max(initial=0)
    widest = curves[np.isfinite(curves)].max(initial=0)
    top = 1.05 * min(widest, _HEADROOM * highest or np.inf) or 1.0
    for label, curve in zip(labels, curves, strict=True):
        (line,) = ax.plot(t, curve[:, 0], label=literal(textwrap.fill(label, _LINE)))
        limits = np.clip(curve[:, 1:].T, 0, top)
        ax.fill_between(t, *limits, color=line.get_color(), alpha=0.15, linewidth=0)
    if _is_wide(analysis, t):
        ax.set_xscale("log")
        plain_log_axis(ax.xaxis)
    name = literal(response_name(analysis.data.names.response))
    ax.set(xlabel=name, ylabel=title, xlim=(t[0], t[-1]), ylim=(0, top))
    ax.set_title(note, loc="left", fontsize="small", color="0.3")
    ax.grid(alpha=0.25)
    if any(labels):
        ax.legend(fontsize="small")
    return finished(ax)


def draw_course(
    at: Array, table: Array, constant: Array, is_ratio: bool, across: str, kind: str, ax: Any
) -> Any:
    """An effect that changes, as a table of estimates, beside the one that a model holds."""
    ax = axes(ax)
    ax.axhline(float(is_ratio), color="0.6", linewidth=0.8)
    (line,) = ax.plot(at, table[:, 0])
    ax.fill_between(at, *table[:, 2:].T, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.plot(at, constant, color="0.2", linestyle="--")
    if is_ratio:
        ax.set_yscale("log")
        plain_log_axis(ax.yaxis)
    ax.set(xlabel=literal(across), ylabel=kind.capitalize(), xlim=(at[0], at[-1]))
    return finished(ax)
