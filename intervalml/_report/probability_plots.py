"""A fit against the nonparametric estimate, on plain axes or on probability paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._core.family import Family
from .._core.laws import Array, Law
from .._core.rows import Rows
from .._diagnostics import npmle
from .._inference import intervals, quantities
from .._inference.request import Request
from .._inference.row_laws import RowLaws, places_of, window_of
from .._input.patterns import covariate_patterns
from .._input.ranges import Studies
from . import tidy
from .figures import axes, literal, plain_log_axis, probability_axis

if TYPE_CHECKING:
    from .._results import IntervalResults

_MOST_GROUPS = 8
_MOST_MARKS = 3000
_PROFILED = 20_000  # rows up to which pointwise limits are profile limits


def turnbull(found: npmle.Estimate, ax: Any, survival: bool, style: dict[str, Any]) -> Any:
    ax = axes(ax)
    _steps(
        ax, found.lower, found.upper, np.r_[1, found.sf] if survival else np.r_[0, found.cdf], style
    )
    ax.set(xlabel="Value", ylabel=f"Probability of a {'higher' if survival else 'lower'} value")
    ax.set_ylim(-0.02, 1.02)
    return ax.figure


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


class _Group(NamedTuple):
    """Rows with one distribution: those of one pattern of covariates, or all once standardised."""

    label: str
    rows: Rows
    studies: Studies | None
    row: int | None  # one of them, unless they are standardised
    laws: RowLaws


def _groups(res: IntervalResults) -> Iterator[_Group]:
    fit, sample = res._fit, res._data.sample
    used = np.arange(len(sample.rows))
    used = used if sample.rows.weights is None else used[sample.rows.weights > 0]
    rows, studies = sample.rows.take(used), sample.studies and sample.studies.take(used)
    codes, first = covariate_patterns(rows)
    if len(first) <= min(_MOST_GROUPS, max(1, res.nobs / 3 if studies is None else res.nobs)):
        places = [_place(res, row, used[first]) for row in used[first]]
        for code in pd.DataFrame(places).pipe(lambda x: x.sort_values(list(x))).index:
            own, label = codes == code, tidy.place(places[code])
            laws, row = RowLaws.of(fit, rows.take(first[[code]])), used[first[code]]
            yield _Group(label, rows.take(own), studies and studies.take(own), row, laws)
        return
    settled = RowLaws.limiting(fit, rows).settled
    if not settled.all():  # a row that has run away has the whole line for its residual interval
        rows, studies = rows.take(settled), studies and studies.take(settled)
    laws = RowLaws.of(fit, rows)
    by_row = laws.take(np.arange(len(rows))[:, None])
    if studies is not None:
        studies = replace(studies, values=by_row.z(studies.values), step=0 * studies.step)
    else:
        window = None if rows.window is None else by_row.z(rows.window)
        rows = replace(rows, lower=laws.z(rows.lower), upper=laws.z(rows.upper), window=window)
    family = replace(fit.family, positive=False)
    yield _Group("", rows, studies, None, RowLaws(family, np.zeros(1), np.ones(1), laws.shape[:1]))


def _place(res: IntervalResults, row: int, others: Array) -> dict[str, Any]:
    """The covariates that tell a row from the others."""
    data, sample = res._data, res._data.sample
    if len(others) == 1:
        return {}
    if data.formula is not None and sample.table is not None and not data.extras:
        return {x: sample.table.column(x).iloc[row] for x in data.formula.columns}
    rows, values = sample.rows, {}
    for names, matrix in (data.names.exog, rows.exog), (data.names.exog_scale, rows.exog_scale):
        if matrix is not None:
            varies = np.ptp(matrix[others], axis=0) > 0
            values.update({x: y for x, y, z in zip(names, matrix[row], varies, strict=True) if z})
    return values | ({} if rows.offset is None else {"offset": rows.offset[row]})


def _band(found: npmle.Estimate, alpha: float) -> Array:
    """Nair's equal-precision band (1984), or Bonferroni's if that is narrower."""
    errors, cdf = found.logit_errors(), found.cdf[:-1]
    variances = (errors * (1 - cdf if found.mirrored else cdf)) ** 2
    span = np.log(variances.max() / variances.min())

    def excess(x: float) -> float:  # Miller and Siegmund's approximation (1982)
        return np.exp(-x * x / 2) / np.sqrt(2 * np.pi) * (4 / x + (x - 1 / x) * span) - alpha

    factor = -special.ndtri(alpha / 2 / len(cdf))
    if excess(1) > 0 > excess(factor):
        factor = optimize.brentq(excess, 1, factor)
    low, high = special.expit(special.logit(cdf) + factor * errors * np.array([[-1], [1]]))
    # The truth rises, so a limit that holds at one point holds on one side of it too.
    return np.array([np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]])


def _data(
    ax: Any, group: _Group, paper: bool, bands: float | None, colour: Any
) -> tuple[Array, Array]:
    """Draw the nonparametric estimate, and give its points."""
    style = {"color": colour, "label": literal(group.label) or "Nonparametric"}
    marks = {"linestyle": "", "marker": "o", "markersize": 4, "markerfacecolor": "none", **style}
    if group.studies is not None:
        if bands:
            raise ValueError("Ranges have no nonparametric bands. Leave bands= out.")
        studies, floor = group.studies, group.laws.family.floor
        x = studies.cells(studies.values, floor)[2].ravel()
        y = ((studies.ranks - 0.375) / (studies.n[:, None] + 0.25)).ravel()
        x, y = x[x > floor], y[x > floor]
        ax.plot(x, y, **marks)
        return x, y
    rows, laws = group.rows, group.laws
    found = npmle.estimate(rows.lower, rows.upper, rows.weights, rows.window)
    npmle.checked(found, "the standardised residual " * (group.row is None))
    # Truncated data tell only of a part of the range. The fit says how much lies outside it.
    start, end = window_of(group.rows)
    (below,), (inside,), _ = np.exp(laws.split(laws.z(start.min()), laws.z(end.max())))
    levels = below + inside * np.r_[0, found.cdf]
    # A bin is drawn at its end. A jump in an interval that is all but a point is drawn halfway up.
    closed = (found.lower > laws.family.floor) & (found.upper < np.inf)
    fitted = np.exp(laws.split(laws.z(found.lower), laws.z(found.upper))[1])
    sharp = closed & (fitted[closed].sum() < 0.5 * np.diff(levels)[closed].sum())
    sharp |= found.lower == found.upper
    x = np.where(sharp, (found.lower + found.upper) / 2, found.upper)
    y = np.where(sharp, (levels[:-1] + levels[1:]) / 2, levels[1:])
    shown = (y < 1 - 1e-12) & (x < np.inf) & (x > laws.family.floor)
    x, y = x[shown], y[shown]
    if paper:
        gaps = np.diff(np.round(special.ndtri(y) * _MOST_MARKS / 8), prepend=-np.inf)
        ax.plot(x[gaps > 0], y[gaps > 0], **marks)
    else:
        _steps(ax, np.maximum(found.lower, laws.family.floor), found.upper, levels, style)
    if bands and len(found.cdf) > 1:
        across = np.column_stack([found.upper[:-1], found.lower[1:]]).ravel()
        low, high = below + inside * _band(found, bands).repeat(2, axis=1)
        # Within an interval the estimate is not unique, so each side takes its outer value.
        look = {"color": colour, "linestyle": ":", "linewidth": 1}
        label = f"{100 * (1 - bands):g}% simultaneous band" if not group.label else None
        ax.plot(across, low, drawstyle="steps-post", label=label, **look)
        ax.plot(across, high, drawstyle="steps-pre", **look)
    ends = np.r_[found.lower, found.upper]
    return ends[(ends > laws.family.floor) & (ends < np.inf)], y


def _curve(res: IntervalResults, row: int, t: Array, request: Request | None) -> Array:
    """F(t), and then its limits if they are asked for."""
    rows = res._data.sample.rows.take(np.array([row]))
    targets = quantities.probability(places_of(res._fit, rows), t)
    if request is None:
        return res._fit.runaway.values(targets)
    return intervals.estimate(res._subject, targets, request).table[:, 2:].T


def _settled(res: IntervalResults, group: _Group) -> bool:
    return bool(RowLaws.limiting(res._fit, group.rows.take(slice(1))).settled.all())


def _check_other(res: IntervalResults, other: IntervalResults, groups: list[_Group]) -> None:
    if groups[0].row is None:
        raise ValueError("Two fits standardise their residuals differently. Plot them one by one.")
    theirs = other._data.sample
    if not theirs.index.equals(res._data.sample.index):
        raise ValueError("The other fit must be of the same rows.")
    ours, codes = covariate_patterns(res._data.sample.rows)[0], covariate_patterns(theirs.rows)[0]
    if len(set(zip(ours, codes, strict=True))) > ours.max() + 1:
        raise ValueError("The other fit has more covariates. Plot it, with this one as other=.")


def draw(
    res: IntervalResults,
    ax: Any,
    paper: bool,
    request: Request | None,
    bands: bool = False,
    other: IntervalResults | None = None,
) -> Any:
    if bands and (res._data.tally.sampled or res._data.tally.clustered):
        raise ValueError(
            "The nonparametric band is for independent observations, with no sampling weights or "
            "clusters. Leave bands= out: the fit's pointwise limits do allow for them."
        )
    with np.errstate(all="ignore"):
        groups = list(_groups(res))
        if other is not None:
            _check_other(res, other, groups)
        quick = res._subject.robust or len(res._data.sample.rows) > _PROFILED
        default = "wald" if quick or res._fit.family.n_shape else "profile"
        request = request and replace(request, method=request.method or default)
        alpha = (request or Request()).alpha
        ax, single = axes(ax), len(groups) == 1
        if paper and groups[0].laws.family.positive:
            ax.set_xscale("log")
            plain_log_axis(ax.xaxis)
        colours = [ax._get_lines.get_next_color() for _ in groups]
        points = [
            _data(ax, group, paper, alpha if bands else None, colour)
            for group, colour in zip(groups, colours, strict=True)
        ]
        heights = np.concatenate([y for _, y in points])
        heights = heights if len(heights) > 1 else np.r_[heights, 0.1, 0.9]
        for group, colour, (x, _) in zip(groups, colours, points, strict=True):
            laws, reach = group.laws, np.array([heights.min(), heights.max()])
            runs_away = group.row is not None and not _settled(res, group)
            if runs_away:  # its line has no place of its own, so it spans all of the data
                x = np.concatenate([each for each, _ in points])
            elif not (single and len(x) and np.ptp(x)) and (paper or len(x) < 2):
                x = np.r_[x, laws.y(laws.law(reach).ppf(reach))]
            t = _span(laws.family, x, paper)
            fitted = np.exp(laws.log_tails(laws.z(t))[0])
            if runs_away and group.row is not None:
                fitted = _curve(res, group.row, t, None)
            ax.plot(t, fitted, color=colour, label=f"{res.model._label} fit" if single else None)
            if request is not None and group.row is not None:
                kind = "limits" if request.side == "two-sided" else f"{request.side} bounds"
                label = f"{100 * (1 - alpha):g}% pointwise {kind}" if single else None
                limits = _curve(res, group.row, t[::4], request)
                ax.fill_between(t[::4], *limits, color=colour, alpha=0.12, linewidth=0, label=label)
            if other is not None and group.row is not None:
                label = f"{other.model._label} fit" if group is groups[-1] else None
                look = {"color": "black" if single else colour, "linestyle": "--", "label": label}
                ax.plot(t, _curve(other, group.row, t, None), **look)
        law = res._fit.family.law.at(groups[0].laws.shape[0])
        _finish(ax, res, law if paper else None, heights, groups[0].row is None)
    return ax.figure


def _span(family: Family, x: Array, paper: bool) -> Array:
    """Values from a little below the data to a little above."""
    axis = family if paper else replace(family, positive=False)
    ends = axis.to_linear(x)
    low, high = ends.min() - 0.08 * np.ptp(ends), ends.max() + 0.08 * np.ptp(ends)
    return axis.from_linear(np.linspace(low if paper else max(low, family.floor), high, 161))


def _finish(ax: Any, res: IntervalResults, law: Law | None, y: Array, standardised: bool) -> None:
    name = _response(res.model.endog_names)
    ax.set_xlabel("Standardised residual" if standardised else literal(name))
    if law is None:
        ax.set(ylabel="Cumulative probability", ylim=(0, 1))
    else:
        probability_axis(ax, law, y.min() / 2, 1 - (1 - y.max()) / 2)
        ax.set_ylabel(f"Cumulative probability ({res.model._label} paper)")
    ax.margins(x=0)
    ax.grid(alpha=0.25)
    ax.legend(loc="upper left" if law is not None else "lower right", fontsize="small")


def _response(text: str) -> str:
    """The column in ``Surv(time, status)``. Two bounds name no one quantity."""
    form, _, inside = text.partition("(")
    if form in ("Interval", "Range", "Order statistics") or (
        form == "Surv" and inside.count(",") > 1
    ):
        return "Value"
    known = form in ("Surv", "Censored", "Rounded", "Reported") and inside.count("(") == 0
    return inside.rstrip(")").partition(",")[0].strip("`") if known else text.strip("`")
