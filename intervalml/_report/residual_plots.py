"""Residuals against the fitted values or a covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.rows import kinds
from .._core.terms import EXACT, INTERVAL, LEFT, RIGHT
from .._inference.row_laws import RowLaws
from .._input.table import Table
from .figures import axes, literal, plain_log_axis

if TYPE_CHECKING:
    from .._results import IntervalResults

# A triangle points to where the value lies.
_MARKS = {
    EXACT: ("exact", "o"),
    INTERVAL: ("interval-censored", "s"),
    RIGHT: ("right-censored", "^"),
    LEFT: ("left-censored", "v"),
}


def draw(res: IntervalResults, ax: Any, kind: str, against: Any, rng: Any) -> Any:
    y = np.asarray(res.residuals(kind, rng=rng))
    if y.ndim > 1:
        raise ValueError(f"{kind} has several columns. Plot those of residuals() yourself.")
    sample, family = res._data.sample, res._fit.family
    rows, logarithmic = sample.rows, False
    if against is not None:
        x = pd.Series((sample.table or Table(None, sample.index)).option(against, "against"))
        label = literal(x.name or "x")
        x = x.astype(float) if x.dtype.kind in "iuf" else x.astype(str).map(literal)
    else:
        with np.errstate(all="ignore"):
            laws = RowLaws.limiting(res._fit, rows)
            x = np.where(laws.settled, laws.y(laws.law(y).ppf(np.full(len(y), 0.5))), np.nan)
        label, logarithmic = "Fitted median", family.positive
        if not (laws.settled.any() and np.ptp(x[laws.settled])):
            x, label, logarithmic = np.arange(len(y)), "Position in the data", False
    ax, x = axes(ax), np.asarray(x)
    used = np.ones(len(y), bool) if rows.weights is None else rows.weights > 0
    if sample.studies is None:
        codes = kinds(rows.lower, rows.upper, family.positive)
        series = [(used & (codes == code), *look) for code, look in _MARKS.items()]
    else:
        series = [(used, "study", "o")]
    look = {"linestyle": "", "markersize": 5 if len(y) < 2000 else 2, "markerfacecolor": "none"}
    for number, (chosen, name, marker) in enumerate(series):
        if chosen.any():
            style = {"marker": marker, "label": name, "color": f"C{number}", **look}
            ax.plot(x[chosen], y[chosen], rasterized=len(y) > 10_000, **style)
    ax.axhline(1 if kind == "cox-snell" else 0, color="0.4", linewidth=0.8)
    if x.dtype == object:
        ax.margins(x=0.5 / max(len(set(x)) - 1, 1))
    if logarithmic:
        ax.set_xscale("log")
        plain_log_axis(ax.xaxis)
    names = {"quantile": "Randomised quantile", "cox-snell": "Cox-Snell"}
    ax.set(xlabel=label, ylabel=f"{names.get(kind, kind.capitalize())} residual")
    ax.legend(fontsize="small")
    return ax.figure
