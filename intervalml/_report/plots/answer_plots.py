"""Fitted distributions at the covariates that were asked about, with the answers marked on them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.distributions.protocol import Predictors, at_theta
from ..._core.quantity import link_of
from ..._inference.analysis import Analysis
from ..._inference.quantities import catalogue
from ..._inference.runaway import Runaway
from ..additions import Traits
from .figures import axes, finished, literal, plain_log_axis, probability_axis, response_name
from .probability_plots import span

_BODY = np.array([0.02, 0.98])  # the share of each distribution that is always shown
_FAR_OUT = 1e100  # a value of Y at which F has levelled off
_BAR = {"linewidth": 4, "alpha": 0.4, "solid_capstyle": "butt"}
_WIDE = 40  # the ratio of a positive axis' ends beyond which it is logarithmic


class Curve(NamedTuple):
    label: str
    colour: int
    row: Predictors
    records: list[dict[str, Any]]  # of its quantiles and of F(t)


def draw(
    analysis: Analysis, traits: Traits, runaway: Runaway, curves: list[Curve], side: str, ax: Any
) -> Any:
    fit, ax = analysis.fit, axes(ax)
    marks = [
        [_mark(record, side) for record in curve.records if record["lower"] < record["upper"]]
        for curve in curves
    ]
    every = np.array([mark for own in marks for mark in own]).reshape(-1, 2, 3)
    with np.errstate(all="ignore"):
        bodies = [runaway.values(catalogue.quantile(curve.row, _BODY)) for curve in curves]
        if traits.levels_off:  # where nearly all are cured, the whole body is infinite
            bodies += [_within_rise(curve.row, runaway) for curve in curves]
        x = np.concatenate([every[:, 0].ravel(), *bodies])
        x = x[np.isfinite(x) & (x > fit.transform.floor)]
        if not (len(x) and np.ptp(x)):
            raise ValueError("The data set no finite estimate of the distribution.")
        is_log = fit.transform.positive and x.max() > _WIDE * x.min()
        t = span(fit.transform, x, is_log)
        for curve, own in zip(curves, marks, strict=True):
            cdf = runaway.values(catalogue.probability(curve.row, t))
            (line,) = ax.plot(t, cdf, label=literal(curve.label), color=f"C{curve.colour}")
            for across, up in own:
                ax.plot(np.clip(across[1:], t[0], t[-1]), up[1:], color=line.get_color(), **_BAR)
                ax.plot(across[0], up[0], "o", color=line.get_color(), markeredgecolor="white")
        p = every[:, 1, 0]
        p = p[(p > 0) & (p < 1)]
        if is_log:
            ax.set_xscale("log")
            plain_log_axis(ax.xaxis)
        if ((p < _BODY[0]) | (p > _BODY[1])).any():  # on a plain axis it would lie on the frame
            tails = np.clip([p.min() / 3, (1 - p.max()) / 3], 1e-13, _BODY[0])
            first = curves[0].row
            law = at_theta(
                first, runaway.theta, runaway.predictor_drifts(first.linear_predictors)
            ).standard()
            probability_axis(ax, law, tails[0], 1 - tails[1])
        else:
            ax.set_ylim(0, 1)
    name = literal(response_name(analysis.data.names.response))
    ax.set(xlabel=name, ylabel="Share at or below", xlim=(t[0], t[-1]))
    ax.grid(alpha=0.25)
    if any(curve.label for curve in curves):
        ax.legend(fontsize="small")
    return finished(ax)


def _mark(record: dict[str, Any], side: str) -> list[list[float]]:
    """The values and the probabilities of an answer's estimate and of its two limits."""
    ends = ("lower", "upper") if side == "two-sided" else ("estimate", side)
    found, fixed = [record[x] for x in ("estimate", *ends)], [record["at"]] * 3
    return [found, fixed] if record["quantity"] == "quantile" else [fixed, found]


def _within_rise(row: Predictors, runaway: Runaway) -> Array:
    """Values of Y at which a curve that levels off is still rising."""
    location = row.shortcut("location", link_of(row.transform))
    if location is not None:
        return runaway.values(location)
    (plateau,) = runaway.values(catalogue.probability(row, np.array([_FAR_OUT])))
    return runaway.values(catalogue.quantile(row, np.nan_to_num(plateau) * _BODY))
