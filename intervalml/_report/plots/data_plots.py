"""The data of a plot: their nonparametric estimate, as steps or as points on probability paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from ..._core.arrays import Array
from ..._core.distributions.probabilities import split
from ..._core.distributions.protocol import Predictors
from ..._diagnostics import npmle
from ..._inference.analysis import Analysis
from ..._inference.limits.request import Request
from ..additions import Traits
from .figures import axes, finished, literal
from .plot_groups import Group

_MOST_MARKS = 3000
_MOST_CONDITIONS = 10  # There are no more colours.
LOW = 0.5  # if all that is drawn lies below this probability, a plain axis stops short of 1


class Asked(NamedTuple):
    """What fitted curves must reach, even beyond the data."""

    p: Array  # of quantiles
    t: Array  # of probabilities
    reach: float = np.inf  # how far beyond the data they go for that, in lengths of its range


class Drawing(NamedTuple):
    """What a plot of a fit shows."""

    paper: bool = False
    request: Request | None = None  # for pointwise limits
    bands: bool = False
    other: tuple[Analysis, Traits] | None = None
    asked: Asked | None = None
    survival: bool = False  # only on plain axes
    conditions: Sequence[tuple[str, Predictors]] = ()  # more rows to draw lines for, with labels

    def shown(self, cdf: Array) -> Array:
        return 1 - cdf if self.survival else cdf


def conditions(rows: Predictors, labels: Sequence[str]) -> list[tuple[str, Predictors]]:
    """For a `Drawing`."""
    if len(rows) > _MOST_CONDITIONS:
        raise ValueError(f"A plot takes up to {_MOST_CONDITIONS} rows of exog, not {len(rows)}.")
    return [(label or "As asked", rows.take(np.array([at]))) for at, label in enumerate(labels)]


def turnbull(found: npmle.Estimate, ax: Any, survival: bool, style: dict[str, Any]) -> Any:
    ax = axes(ax)
    _steps(
        ax, found.lower, found.upper, np.r_[1, found.sf] if survival else np.r_[0, found.cdf], style
    )
    ax.set(xlabel="Value", ylabel=f"Probability of a {'higher' if survival else 'lower'} value")
    ax.set_ylim(-0.02, 1.02)
    return finished(ax)


def _steps(ax: Any, lower: Array, upper: Array, levels: Array, style: dict[str, Any]) -> None:
    """Lines where the estimate is unique, and boxes where it is not."""
    from matplotlib.collections import PolyCollection

    ends = np.r_[lower, upper]
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    first, last = ends.min(), ends.max()
    if ax.get_xscale() == "log":
        first = ends[ends > 0].min()
        first, last = first / (last / first + 1) ** 0.04, last * (last / first + 1) ** 0.04
    else:
        first, last = first - 0.04 * (np.ptp(ends) or 1), last + 0.04 * (np.ptp(ends) or 1)
        first = max(first, 0) if ends.min() >= 0 else first
    low, high, wide = np.clip(lower, first, last), np.clip(upper, first, last), lower < upper
    x = np.r_[first, np.column_stack([low, np.where(wide, np.nan, low), high]).ravel(), last]
    y = np.r_[
        levels[0], np.column_stack([levels[:-1], levels[:-1], levels[1:]]).ravel(), levels[-1]
    ]
    (line,) = ax.plot(x, y, **style)
    corners = [(low, levels[:-1]), (high, levels[:-1]), (high, levels[1:]), (low, levels[1:])]
    boxes = np.transpose(corners, (2, 0, 1))[wide]
    ax.add_collection(
        PolyCollection(list(boxes), color=line.get_color(), alpha=0.25, linewidth=0.5)
    )


def _band(found: npmle.Estimate, alpha: float) -> Array:
    """Nair's equal-precision band (1984), or Bonferroni's if that is narrower."""
    errors, cdf = found.logit_errors(), found.cdf[:-1]
    variances = (errors * (1 - cdf if found.sample.mirrored else cdf)) ** 2
    span = np.log(variances.max() / variances.min())

    def excess(x: float) -> float:  # Miller and Siegmund's approximation (1982)
        return np.exp(-x * x / 2) / np.sqrt(2 * np.pi) * (4 / x + (x - 1 / x) * span) - alpha

    factor = -special.ndtri(alpha / 2 / len(cdf))
    if excess(1) > 0 > excess(factor):
        factor = optimize.brentq(excess, 1, factor)
    low, high = special.expit(special.logit(cdf) + factor * errors * np.array([[-1], [1]]))
    # The truth rises, so a limit that holds at one point holds on one side of it too.
    return np.array([np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]])


def draw_data(ax: Any, group: Group, drawing: Drawing, colour: Any) -> tuple[Array, Array]:
    """Draw the nonparametric estimate, and give its points. The curve may go on beyond them."""
    paper, asked, shown_as = drawing.paper, drawing.asked, drawing.shown
    bands = (drawing.request or Request()).alpha if drawing.bands else None
    goes_on = asked is not None and bool(asked.p.size or asked.t.size)
    style = {"color": colour, "label": literal(group.label) or "Nonparametric"}
    marks = {"linestyle": "", "marker": "o", "markersize": 4, "markerfacecolor": "none", **style}
    if group.studies is not None:
        if bands:
            raise ValueError("Ranges have no nonparametric bands. Leave bands= out.")
        studies, floor = group.studies, group.fitted.transform.floor
        x = studies.cells(studies.values, floor)[2].ravel()
        y = ((studies.ranks - 0.375) / (studies.n[:, None] + 0.25)).ravel()
        x, y = x[x > floor], y[x > floor]
        ax.plot(x, shown_as(y), **marks)
        return x, y
    rows, floor = group.rows, group.fitted.transform.floor
    found = npmle.estimate(rows.lower, rows.upper, rows.weights, rows.window)
    npmle.checked(found, "the standardised residual " * (group.row is None))
    # Truncated data tell only of a part of the range. The fit says how much lies outside it.
    start, end = group.rows.window_ends
    (below,), (inside,), _ = np.exp(split(group.fitted, start.min(), end.max()))
    levels = below + inside * np.r_[0, found.cdf]
    # A bin is drawn at its end. A jump in an interval that is all but a point is drawn halfway up.
    closed = (found.lower > floor) & (found.upper < np.inf)
    fitted = np.exp(split(group.fitted, found.lower, found.upper)[1])
    sharp = closed & (fitted[closed].sum() < 0.5 * np.diff(levels)[closed].sum())
    sharp |= found.lower == found.upper
    x = np.where(sharp, (found.lower + found.upper) / 2, found.upper)
    y = np.where(sharp, (levels[:-1] + levels[1:]) / 2, levels[1:])
    shown = (y < 1 - 1e-12) & (x < np.inf) & (x > floor)
    x, y = x[shown], y[shown]
    if paper:
        gaps = np.diff(np.round(special.ndtri(y) * _MOST_MARKS / 8), prepend=-np.inf)
        ax.plot(x[gaps > 0], y[gaps > 0], **marks)
    else:
        lower, upper, steps = np.maximum(found.lower, floor), found.upper.copy(), levels.copy()
        # The box of an open end would look like a jump, if the curve went past it or stayed low.
        if len(upper) > 1 and upper[-1] == np.inf and (goes_on or levels[-2] < LOW):
            upper[-1], steps[-1] = lower[-1], steps[-2]
        _steps(ax, lower, upper, shown_as(steps), style)
    if bands and len(found.cdf) > 1:
        across = np.column_stack([found.upper[:-1], found.lower[1:]]).ravel()
        low, high = shown_as(below + inside * _band(found, bands).repeat(2, axis=1))
        # Within an interval the estimate is not unique, so each side takes its outer value.
        look = {"color": colour, "linestyle": ":", "linewidth": 1}
        label = f"{100 * (1 - bands):g}% simultaneous band" if not group.label else None
        ax.plot(across, low, drawstyle="steps-post", label=label, **look)
        ax.plot(across, high, drawstyle="steps-pre", **look)
    ends = np.r_[found.lower, found.upper]
    return ends[(ends > floor) & (ends < np.inf)], y
