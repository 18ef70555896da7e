"""A fit against the nonparametric estimate, on plain axes or on probability paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.distributions import probabilities
from ..._core.distributions.probabilities import log_tails
from ..._core.distributions.protocol import Distribution, Predictors
from ..._core.laws.transform import Transform
from ..._core.shards import InMemory
from ..._inference.analysis import Analysis, Combined
from ..._inference.fit import Fit
from ..._inference.limits import estimates
from ..._inference.limits.request import Request
from ..._inference.quantities import catalogue
from ..._input.observations.patterns import covariate_patterns
from ..additions import Traits
from .data_plots import LOW, Asked, Drawing, draw_data
from .figures import axes, finished, literal, plain_log_axis, probability_axis, response_name
from .plot_groups import Group, at_conditions, groups_of

_FARTHEST = 1e-12  # the least tail that probability paper can still tell from 0 and 1
NEAR = 1.0  # a reach that leaves the data about half of a plain axis
_HEADROOM = 2.0  # how far limits may stretch such an axis beyond the curves
_MARGIN = 1.05
_INWARD = 4.0  # times a tail's probability: how far paper reaches from it towards the middle
_PROFILED = 20_000  # rows up to which pointwise limits are profile limits


def _curve(analysis: Analysis, row: int | Predictors, t: Array, request: Request | None) -> Array:
    """F(t) at a fitted row or a new one, or else its limits if they are asked for."""
    if isinstance(row, int | np.integer):
        row = analysis.fit.predictors(
            analysis.data.observations.rows.take(np.array([row])).covariates
        )
    quantities = catalogue.probability(row, t)
    if request is None:
        return analysis.fit.runaway.values(quantities)
    return estimates.estimate(Combined([analysis]), quantities, request).table[:, 2:].T


def _draw_conditions(
    ax: Any, analysis: Analysis, drawing: Drawing, p: Array, data: Array, colours: Iterator[Any]
) -> None:
    """A dashed line for each of the other conditions, across the probabilities p."""
    for (label, row), colour in zip(drawing.conditions, colours, strict=False):
        x = analysis.fit.runaway.values(catalogue.quantile(row, p))
        x = x[np.isfinite(x) & (x > row.transform.floor)]
        t = span(row.transform, x if len(x) > 1 else np.r_[x, data], drawing.paper)
        ax.plot(t, _curve(analysis, row, t, None), "--", color=colour, label=literal(label))
        if drawing.request is not None:
            # The limits go on to the data, since early failures may be likely long before the line.
            t = np.union1d(t[::8], span(row.transform, np.r_[x, data], drawing.paper)[::8])
            limits = _curve(analysis, row, t, drawing.request)
            ax.fill_between(t, *limits, color=colour, alpha=0.12, linewidth=0)


def _settled(analysis: Analysis, group: Group) -> bool:
    return bool(analysis.fit.is_settled(group.rows.take(slice(1))).all())


def _check_other(analysis: Analysis, other: Analysis, groups: list[Group]) -> None:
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
    """Whether there are any besides those of the location, the scale and a threshold.

    A threshold does make a profile slower, but Wald's limits mean nothing near it.
    """
    return len(fit.params) > sum(map(fit.basis.size, ("coef", "scale", "threshold")))


def method_for_curves(analysis: Analysis) -> str:
    """Further parameters make a profile at each point of each curve slow."""
    fit, data = analysis.fit, analysis.data
    is_small = isinstance(data.shards, InMemory) and len(data.observations.rows) <= _PROFILED
    has_more = has_further_parameters(fit)
    return "profile" if is_small and fit.sandwich is None and not has_more else "wald"


def draw(analysis: Analysis, traits: Traits, ax: Any, drawing: Drawing) -> Any:
    paper, request, bands, other, asked, survival, conditions = drawing
    tally = analysis.data.tally
    if bands and (tally.sampled or tally.clustered or traits.has_dependent_rows):
        raise ValueError(
            "The nonparametric band is for independent observations, with no sampling weights, "
            "clusters or random effects. Leave bands= out: the fit's pointwise limits do allow "
            "for them."
        )
    with np.errstate(all="ignore"):
        groups = list(groups_of(analysis))
        if other is not None:
            _check_other(analysis, other[0], groups)
        is_moved = bool(conditions) and groups[0].row is None
        if is_moved:  # Residuals and values of Y cannot share an axis.
            where, row = conditions[0]
            groups = [
                at_conditions(analysis, f"Data, moved to {where}", analysis.fit.limiting(row))
            ]
        else:
            conditions = [x for x in conditions if x[0] not in (each.label for each in groups)]
        request = request and replace(request, method=request.method or method_for_curves(analysis))
        alpha = (request or Request()).alpha
        ax, single = axes(ax), len(groups) == 1
        if paper and groups[0].fitted.transform.positive:
            ax.set_xscale("log")
            plain_log_axis(ax.xaxis)
        top = ax.get_ylim()[1] / _MARGIN if ax.lines else 0.0  # an earlier plot stays in view
        colours = [ax._get_lines.get_next_color() for _ in groups]
        points = [
            draw_data(ax, group, drawing, colour)
            for group, colour in zip(groups, colours, strict=True)
        ]
        heights = np.concatenate([y for _, y in points])
        if len(heights) < 2:
            middle = heights.sum() or 0.5
            heights = np.r_[heights, np.clip([0.1, 0.9], *_inward(middle, middle))]
        reach = np.array([heights.min(), heights.max()])
        every = np.concatenate([x for x, _ in points])
        for group, colour, (x, y) in zip(groups[is_moved:], colours, points, strict=False):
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
                # An age of interest at other conditions may be far out in this group's tail.
                own_asked = asked._replace(t=asked.t[:0]) if conditions else asked
                further, p = _reached(group, own_asked, every)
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
        if conditions:
            if asked is not None:
                laws = (analysis.fit.limiting(row) for _, row in conditions)
                p = np.concatenate([asked.p, *(np.exp(log_tails(x, asked.t)[0]) for x in laws)])
                heights = np.r_[heights, p[(p > _FARTHEST) & (p < 1 - _FARTHEST)]]
            more = chain(colours[:is_moved], iter(ax._get_lines.get_next_color, None))
            own = drawing._replace(request=request, conditions=conditions)
            _draw_conditions(ax, analysis, own, paper_ends(heights), every, more)
        law, is_residual = groups[0].fitted.standard(), groups[0].row is None and not is_moved
        _finish(ax, analysis, traits, law if paper else None, heights, is_residual)
        if survival:
            ax.set_ylabel("Survival probability")
            ax.legend(loc="best", fontsize="small")
        elif not (paper or bands) and 0 < top < LOW:
            ax.set_ylim(0, _MARGIN * top)
    return finished(ax)


def _inward(low: float, high: float) -> tuple[float, float]:
    """The most that paper shows of the middle, for probabilities in the upper or the lower tail."""
    return 1 - _INWARD * (1 - low), _INWARD * high


def paper_ends(y: Array) -> Array:
    """Halfway from some probabilities to 0 and to 1, unless they all lie in one tail."""
    return np.clip([y.min() / 2, 1 - (1 - y.max()) / 2], *_inward(y.min(), y.max()))


def _is_near(x: Array, data: Array, reach: float = NEAR) -> Array:
    """Data with no range have nothing to be squeezed."""
    if not (len(data) and np.ptp(data)):
        return np.ones(len(x), bool)
    return np.abs(x - np.clip(x, data.min(), data.max())) <= reach * np.ptp(data)


def _fit_label(analysis: Analysis, traits: Traits) -> str:
    return traits.titled(f"{analysis.label} fit")


def _reached(group: Group, asked: Asked, data: Array) -> tuple[Array, Array]:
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
        probability_axis(ax, law, *paper_ends(y))
        ax.set_ylabel(f"Cumulative probability ({traits.paper or analysis.label} paper)")
    ax.margins(x=0)
    ax.grid(alpha=0.25)
    ax.legend(loc="upper left" if law is not None else "lower right", fontsize="small")
