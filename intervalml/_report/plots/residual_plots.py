"""Residuals against the fitted values or a covariate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.distributions.probabilities import median
from ..._core.rows import EXACT, INTERVAL, LEFT, RIGHT, kinds
from ..._diagnostics import residuals
from ..._inference.analysis import Analysis
from ..._inference.random_effects import typical
from .figures import axes, literal, plain_log_axis

# A triangle points to where the value lies.
_MARKS = {
    EXACT: ("exact", "o"),
    INTERVAL: ("interval-censored", "s"),
    RIGHT: ("right-censored", "^"),
    LEFT: ("left-censored", "v"),
}


def draw(analysis: Analysis, ax: Any, kind: str | None, against: Any, rng: Any) -> Any:
    fit, observations = analysis.fit, analysis.data.observations
    kind = kind or ("quantile" if observations.studies is None else "deviance")
    y = residuals.residuals(fit, observations, kind, rng)
    if y.ndim > 1:
        raise ValueError(f"{kind} has several columns. Plot those of residuals() yourself.")
    if np.isnan(y).all():
        raise ValueError("Every row depends on a term that runs away, so none has a residual.")
    rows, logarithmic = observations.rows, False
    if against is not None:
        x = pd.Series(observations.door.option(against, "against"))
        label = literal(x.name or "x")
        x = x.astype(float) if x.dtype.kind in "iuf" else x.astype(str).map(literal)
    else:
        has_cure = bool(analysis.data.names.exog_cure)
        fit = typical(fit) if has_cure else fit  # the population's median may be infinite
        with np.errstate(all="ignore"):
            settled = fit.is_settled(rows)
            x = np.where(
                settled, fit.transform.from_linear(median(fit.distributions(rows))), np.nan
            )
        label = "Fitted median" + " of the susceptible" * has_cure
        logarithmic = fit.transform.positive
        if not (settled.any() and np.isfinite(x[settled]).all() and np.ptp(x[settled])):
            x, label, logarithmic = np.arange(len(y)), "Position in the data", False
    ax, x = axes(ax), np.asarray(x)
    used = np.ones(len(y), bool) if rows.weights is None else rows.weights > 0
    if observations.studies is None:
        codes = kinds(rows.lower, rows.upper, fit.transform.positive)
        marks = _MARKS
        if observations.rounded is not None:
            codes[observations.rounded & (codes == INTERVAL)] = EXACT
            marks = {**_MARKS, EXACT: ("measured", "o")}
        series = [(used & (codes == code), *look) for code, look in marks.items()]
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
