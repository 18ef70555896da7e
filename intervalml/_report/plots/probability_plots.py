"""A fit against the nonparametric estimate, on plain axes or on probability paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._core.arrays import Array
from ..._core.distributions import probabilities
from ..._core.distributions.probabilities import log_tails, split
from ..._core.distributions.protocol import Distribution
from ..._core.laws.transform import Transform
from ..._core.rows import Rows
from ..._core.shards import InMemory
from ..._diagnostics import npmle
from ..._inference.analysis import Analysis, Combined
from ..._inference.fit import Fit
from ..._inference.limits import estimates
from ..._inference.limits.request import Request
from ..._inference.quantities import catalogue
from ..._input.observations.patterns import covariate_patterns
from ..._input.observations.studies import Studies
from ..additions import Traits
from ..text import estimate_tables
from .figures import axes, finished, literal, plain_log_axis, probability_axis

_MOST_GROUPS = 8
_MOST_MARKS = 3000
_FARTHEST = 1e-12  # the least tail that probability paper can still tell from 0 and 1
NEAR = 1.0  # a reach that leaves the data about half of a plain axis
_LOW = 0.5  # if all that is drawn lies below this probability, a plain axis stops short of 1
_HEADROOM = 2.0  # how far limits may stretch such an axis beyond the curves
_MARGIN = 1.05
_INWARD = 4.0  # times a tail's probability: how far paper reaches from it towards the middle
_PROFILED = 20_000  # rows up to which pointwise limits are profile limits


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

    def shown(self, cdf: Array) -> Array:
        return 1 - cdf if self.survival else cdf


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


class _Group(NamedTuple):
    """Rows with one distribution: those of one pattern of covariates, or all once standardised."""

    label: str
    rows: Rows
    studies: Studies | None
    row: int | None  # one of them, unless they are standardised
    fitted: Distribution


def group_labels(analysis: Analysis) -> list[str]:
    """In the order of their colours. There are none if the plots are of standardised residuals."""
    return [label for label, _ in group_rows(analysis)]


def group_rows(analysis: Analysis) -> list[tuple[str, Array]]:
    """Those labels, each with the positions of its rows."""
    observations, nobs = analysis.data.observations, analysis.data.tally.nobs
    used = np.flatnonzero(observations.rows.weights_or_ones > 0)
    codes, first = covariate_patterns(observations.rows.take(used))
    if len(first) > min(_MOST_GROUPS, max(1, nobs / 3 if observations.studies is None else nobs)):
        return []
    labels = [_covariates_of(analysis, row, used[first]) for row in used[first]]
    order = pd.DataFrame(labels).pipe(lambda x: x.sort_values(list(x))).index
    return [(estimate_tables.covariates_label(labels[x]), used[codes == x]) for x in order]


def _groups(analysis: Analysis) -> Iterator[_Group]:
    fit, rows = analysis.fit, analysis.data.observations.rows
    studies = analysis.data.observations.studies
    if groups := group_rows(analysis):
        for label, own in groups:
            fitted = fit.distributions(rows.take(own[:1]))
            yield _Group(label, rows.take(own), studies and studies.take(own), own[0], fitted)
        return
    used = np.flatnonzero(rows.weights_or_ones > 0)
    rows, studies = rows.take(used), studies and studies.take(used)
    settled = fit.is_settled(rows)
    if not settled.any():
        raise ValueError("Every row depends on a term that runs away, so none has a residual.")
    if not settled.all():  # a row that has run away has the whole line for its residual interval
        rows, studies = rows.take(settled), studies and studies.take(settled)
    by_row = fit.distributions(rows).take(np.arange(len(rows))[:, None])

    def standardised(values: Array) -> Array:
        return by_row.standardised(fit.transform.to_linear(values))

    if studies is not None:
        studies = replace(studies, values=standardised(studies.values), step=0 * studies.step)
    else:
        lower, upper = standardised(np.column_stack([rows.lower, rows.upper])).T
        window = None if rows.window is None else standardised(rows.window)
        rows = replace(rows, lower=lower, upper=upper, window=window)
    yield _Group("", rows, studies, None, fit.distributions(rows).standard())


def _covariates_of(analysis: Analysis, row: int, others: Array) -> dict[str, Any]:
    """The covariates that tell a row from the others."""
    data, observations = analysis.data, analysis.data.observations
    if len(others) == 1:
        return {}
    if data.formula is not None and observations.table is not None and not data.extras:
        return {x: observations.table.column(x).iloc[row] for x in data.formula.columns}
    rows, values = observations.rows, {}
    for names, matrix in (data.names.exog, rows.exog), (data.names.exog_scale, rows.exog_scale):
        if matrix is not None:
            varies = np.ptp(matrix[others], axis=0) > 0
            values.update({x: y for x, y, z in zip(names, matrix[row], varies, strict=True) if z})
    return values | ({} if rows.offset is None else {"offset": rows.offset[row]})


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


def _draw_data(ax: Any, group: _Group, drawing: Drawing, colour: Any) -> tuple[Array, Array]:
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
        if len(upper) > 1 and upper[-1] == np.inf and (goes_on or levels[-2] < _LOW):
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


def _curve(analysis: Analysis, row: int, t: Array, request: Request | None) -> Array:
    """F(t), and then its limits if they are asked for."""
    rows = analysis.data.observations.rows.take(np.array([row]))
    quantities = catalogue.probability(analysis.fit.predictors(rows.covariates), t)
    if request is None:
        return analysis.fit.runaway.values(quantities)
    return estimates.estimate(Combined([analysis]), quantities, request).table[:, 2:].T


def _settled(analysis: Analysis, group: _Group) -> bool:
    return bool(analysis.fit.is_settled(group.rows.take(slice(1))).all())


def _check_other(analysis: Analysis, other: Analysis, groups: list[_Group]) -> None:
    if groups[0].row is None:
        raise ValueError("Two fits standardise their residuals differently. Plot them one by one.")
    theirs = other.data.observations
    if not theirs.index.equals(analysis.data.observations.index):
        raise ValueError("The other fit must be of the same rows.")
    ours, codes = (
        covariate_patterns(analysis.data.observations.rows)[0],
        covariate_patterns(theirs.rows)[0],
    )
    if len(set(zip(ours, codes, strict=True))) > ours.max() + 1:
        raise ValueError("The other fit has more covariates. Plot it, with this one as other=.")


def has_further_parameters(fit: Fit) -> bool:
    """Whether there are any besides those of the location and the scale."""
    return len(fit.params) > fit.basis.n_coef + len(fit.params[fit.span("scale")])


def method_for_curves(analysis: Analysis) -> str:
    """Further parameters make a profile at each point of each curve slow."""
    fit, data = analysis.fit, analysis.data
    is_small = isinstance(data.shards, InMemory) and len(data.observations.rows) <= _PROFILED
    has_more = has_further_parameters(fit)
    return "profile" if is_small and fit.sandwich is None and not has_more else "wald"


def draw(analysis: Analysis, traits: Traits, ax: Any, drawing: Drawing) -> Any:
    paper, request, bands, other, asked, survival = drawing
    tally = analysis.data.tally
    if bands and (tally.sampled or tally.clustered or traits.has_dependent_rows):
        raise ValueError(
            "The nonparametric band is for independent observations, with no sampling weights, "
            "clusters or random effects. Leave bands= out: the fit's pointwise limits do allow "
            "for them."
        )
    with np.errstate(all="ignore"):
        groups = list(_groups(analysis))
        if other is not None:
            _check_other(analysis, other[0], groups)
        request = request and replace(request, method=request.method or method_for_curves(analysis))
        alpha = (request or Request()).alpha
        ax, single = axes(ax), len(groups) == 1
        if paper and groups[0].fitted.transform.positive:
            ax.set_xscale("log")
            plain_log_axis(ax.xaxis)
        top = ax.get_ylim()[1] / _MARGIN if ax.lines else 0.0  # an earlier plot stays in view
        colours = [ax._get_lines.get_next_color() for _ in groups]
        points = [
            _draw_data(ax, group, drawing, colour)
            for group, colour in zip(groups, colours, strict=True)
        ]
        heights = np.concatenate([y for _, y in points])
        if len(heights) < 2:
            middle = heights.sum() or 0.5
            heights = np.r_[heights, np.clip([0.1, 0.9], *_inward(middle, middle))]
        reach = np.array([heights.min(), heights.max()])
        every = np.concatenate([x for x, _ in points])
        for group, colour, (x, y) in zip(groups, colours, points, strict=True):
            runs_away = group.row is not None and not _settled(analysis, group)
            if runs_away:  # its line has no place of its own, so it spans all of the data
                x = every
            elif not (single and len(x) and np.ptp(x)) and (paper or len(x) < 2):
                further = probabilities.quantile(group.fitted, reach)
                # A curve that levels off may never get there, and a low one only far out.
                if traits.levels_off or not (paper or _is_near(further, every).all()):
                    further = every
                x = np.r_[x, further]
            if asked is not None and not runs_away:
                further, p = _reached(group, asked, every)
                x, heights = np.r_[x, further], np.r_[heights, p]
            t = span(group.fitted.transform, x, paper)
            fitted = np.exp(log_tails(group.fitted, t)[0])
            if runs_away and group.row is not None:
                fitted = _curve(analysis, group.row, t, None)
            label = _fit_label(analysis, traits) if single else None
            ax.plot(t, drawing.shown(fitted), color=colour, label=label)
            top = np.nanmax(np.r_[top, y, fitted])
            if request is not None and group.row is not None:
                kind = "limits" if request.side == "two-sided" else f"{request.side} bounds"
                label = f"{100 * (1 - alpha):g}% pointwise {kind}" if single else None
                limits = _curve(analysis, group.row, t[::4], request)
                shading = {"color": colour, "alpha": 0.12, "linewidth": 0, "label": label}
                ax.fill_between(t[::4], *drawing.shown(limits), **shading)
                top = np.nanmax(np.r_[top, np.minimum(limits[1], _HEADROOM * top)])
            if other is not None and group.row is not None:
                label = _fit_label(*other) if group is groups[-1] else None
                look = {"color": "black" if single else colour, "linestyle": "--", "label": label}
                (line,) = ax.plot(t, drawing.shown(_curve(other[0], group.row, t, None)), **look)
                top = np.nanmax(np.r_[top, line.get_ydata()])
        law = groups[0].fitted.standard()
        _finish(ax, analysis, traits, law if paper else None, heights, groups[0].row is None)
        if survival:
            ax.set_ylabel("Survival probability")
            ax.legend(loc="best", fontsize="small")
        elif not (paper or bands) and 0 < top < _LOW:
            ax.set_ylim(0, _MARGIN * top)
    return finished(ax)


def _inward(low: float, high: float) -> tuple[float, float]:
    """The most that paper shows of the middle, for probabilities in the upper or the lower tail."""
    return 1 - _INWARD * (1 - low), _INWARD * high


def _is_near(x: Array, data: Array, reach: float = NEAR) -> Array:
    """Data with no range have nothing to be squeezed."""
    if not (len(data) and np.ptp(data)):
        return np.ones(len(x), bool)
    return np.abs(x - np.clip(x, data.min(), data.max())) <= reach * np.ptp(data)


def _fit_label(analysis: Analysis, traits: Traits) -> str:
    return traits.titled(f"{analysis.label} fit")


def _reached(group: _Group, asked: Asked, data: Array) -> tuple[Array, Array]:
    """The points of a group's curve that were asked for, as far as probability paper goes."""
    t = asked.t[: 0 if group.row is None else None]  # a residual is no value of Y
    p = np.r_[asked.p, np.exp(log_tails(group.fitted, t)[0])]
    p = np.clip(p[(p > 0) & (p < 1)], _FARTHEST, 1 - _FARTHEST)
    x = probabilities.quantile(group.fitted, p)
    kept = _is_near(x, data, asked.reach)
    return x[kept & np.isfinite(x)], p[kept]


def span(transform: Transform, x: Array, paper: bool) -> Array:
    """Values from a little below the data to a little above."""
    axis = transform if paper else Transform(positive=False)
    ends = axis.to_linear(x)
    low, high = ends.min() - 0.08 * np.ptp(ends), ends.max() + 0.08 * np.ptp(ends)
    return axis.from_linear(np.linspace(low if paper else max(low, transform.floor), high, 161))


def _finish(
    ax: Any,
    analysis: Analysis,
    traits: Traits,
    law: Distribution | None,
    y: Array,
    standardised: bool,
) -> None:
    name = response_name(analysis.data.names.response)
    ax.set_xlabel("Standardised residual" if standardised else literal(name))
    if law is None:
        ax.set(ylabel="Cumulative probability", ylim=(0, 1))
    else:
        # Halfway to 0 and to 1, unless the data all lie in one tail.
        ends = np.clip([y.min() / 2, 1 - (1 - y.max()) / 2], *_inward(y.min(), y.max()))
        probability_axis(ax, law, *ends)
        ax.set_ylabel(f"Cumulative probability ({traits.paper or analysis.label} paper)")
    ax.margins(x=0)
    ax.grid(alpha=0.25)
    ax.legend(loc="upper left" if law is not None else "lower right", fontsize="small")


def response_name(text: str) -> str:
    """The column in ``Surv(time, status)``. Two bounds name no one quantity."""
    form, _, inside = text.partition("(")
    if form in ("Interval", "Range", "Order statistics") or (
        form == "Surv" and inside.count(",") > 1
    ):
        return "Value"
    known = form in ("Surv", "Censored", "Rounded", "Reported") and inside.count("(") == 0
    return inside.rstrip(")").partition(",")[0].strip("`") if known else text.strip("`")
