"""Plots of a profile, and of the likelihood of two parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._inference.analysis import Combined
from ..._inference.limits import estimates
from ..._inference.limits.profiler import Profiler
from ..._inference.limits.request import Request
from ..._inference.limits.wald import delta
from .figures import axes, literal, plain_log_axis

_GRID = 35


def _span(
    combined: Combined, quantities: Quantities, which: int, root: float
) -> tuple[float, float]:
    """The working levels at a root on each side. Where there is none, a stretch of the profile."""
    at = np.array([which, which])
    ends = Profiler.of(combined).limits(quantities, at, np.array([-root, root]))
    if np.isfinite(ends).all():
        return ends[0], ends[1]
    near = Profiler.of(combined).limits(quantities, at, np.array([-0.5, 0.5]))
    with np.errstate(all="ignore"):
        known = np.concatenate([ends, near, quantities.value(combined.theta[None], at[:1])])
    known = known[np.isfinite(known)]
    if not known.size:
        raise ValueError("The profile is finite nowhere near the fit, so there is nothing to draw.")
    if combined.free.size and len(known) > 2:  # a runaway estimate is only where the search ended
        known = known[:-1]
    width = np.ptp(known) or 1.0
    ends = np.where(np.isfinite(ends), ends, [known.min() - 2 * width, known.max() + 2 * width])
    return ends[0], ends[1]


def profile(
    combined: Combined,
    quantities: Quantities,
    name: str,
    request: Request,
    ax: Any,
    style: dict[str, Any],
) -> Any:
    """Of one quantity. ``style`` has the curve's label."""
    alpha, side = request.alpha, request.side
    estimate, _, *ends = estimates.estimate(
        combined, quantities, Request(alpha, side, "profile")
    ).table[0]
    limits = np.array(ends)
    root = max(map(abs, request.roots.values()))
    cut = np.exp(-(root**2) / 2)
    levels = np.linspace(*_span(combined, quantities, 0, root + 1), 61)
    with np.errstate(all="ignore"):
        values = quantities.report(levels, np.zeros(len(levels), int))
    marked = limits[(limits > values[0]) & (limits < values[-1])]
    peak = [estimate] * bool(values[0] < estimate < values[-1])
    values = np.sort(np.concatenate([values, marked, peak]))
    ax = axes(ax)
    (line,) = ax.plot(
        values,
        np.exp(-Profiler.of(combined).losses_at(quantities, values, quiet=True)),
        **{**style, "label": literal(style["label"])},
    )
    ax.vlines(marked, 0, cut, colors=line.get_color(), linestyles="dotted")
    cut_label = f"{100 * (1 - alpha):g}% {'' if side == 'two-sided' else 'one-sided '}cut"
    if cut_label not in ax.get_legend_handles_labels()[1]:
        ax.axhline(cut, color="0.4", linestyle="dashed", linewidth=0.8, label=cut_label)
    if values[0] > 0 and values[-1] > 30 * values[0] and quantities.link.range[0] == 0:
        ax.set_xscale("log")
        plain_log_axis(ax.xaxis)
    ax.set(xlabel=literal(name), ylabel="Relative likelihood", ylim=(0, 1.05))
    ax.legend(frameon=False)
    return ax.figure


def contour(
    combined: Combined, quantities: Quantities, names: list[str], kind: str, levels: Any, ax: Any
) -> Any:
    default = [0.5, 0.8, 0.95, 0.99] if kind == "confidence" else [0.01, 0.1, 0.2, 0.5, 0.8]
    levels = np.unique(default if levels is None else levels)
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError("The levels must lie between 0 and 1.")
    # With two degrees of freedom, a region's confidence is one less its relative likelihood.
    roots = np.sqrt(-2 * np.log(1 - levels if kind == "confidence" else levels))
    labels = {
        r: f"{100 * x:g}%" if kind == "confidence" else f"{x:g}"
        for r, x in zip(roots, levels, strict=True)
    }
    x, y, heights = _surface(combined, quantities, roots.max() * 1.08)
    ax = axes(ax)
    lines = ax.contour(x, y, np.ma.masked_invalid(heights), np.sort(roots), colors="C0")
    ax.clabel(lines, fmt=labels, fontsize="small")
    if not combined.free.size:
        ax.plot(
            *(quantities.value(combined.theta[None], np.arange(2)) + quantities.shift),
            "+",
            color="C0",
        )
    shown = heights < roots.max() * 1.2
    ax.set(
        xlabel=literal(names[0]), ylabel=literal(names[1]), ylim=(y[shown].min(), y[shown].max())
    )
    ax.set_title("Joint confidence regions" if kind == "confidence" else "Relative likelihood")
    return ax.figure


def _surface(combined: Combined, quantities: Quantities, root: float) -> tuple[Array, Array, Array]:
    """The likelihood root on a grid that leans along the ridge, so a thin region is resolved."""
    both = np.arange(2)
    spans = [_span(combined, quantities, at, root) for at in (0, 1)]
    centre, se = delta(quantities, combined.theta, combined.covariance, combined.free)
    gradients = quantities.derivatives(combined.theta[None], both, False)[1]
    covariance = gradients @ combined.covariance @ gradients.T
    correlation = covariance[0, 1] / (se[0] * se[1])
    x = np.linspace(*spans[0], _GRID)[:, None].repeat(_GRID, axis=1)
    ridge = centre[1] + covariance[0, 1] / se[0] ** 2 * (x[:, 0] - centre[0])
    half = 2 * root * se[1] * np.sqrt(max(1 - correlation**2, 1e-12))
    for _ in range(4):
        low, high = (np.clip(ridge + sign * half, *spans[1]) for sign in (-1, 1))
        low, high = np.minimum(low, high - half), np.maximum(high, low + half)
        if abs(correlation) < 0.9:
            low, high = (np.full(_GRID, end) for end in spans[1])
        y = np.linspace(low, high, _GRID).T
        points = np.column_stack([x.ravel(), y.ravel()])
        losses = Profiler.of(combined).losses(
            quantities, np.tile(both, (len(points), 1)), points, True
        )
        heights = np.sqrt(2 * losses).reshape(x.shape)
        if abs(correlation) < 0.9 or not (heights[:, [0, -1]] < root / 1.08).any():
            break
        half *= 2
    shift = np.broadcast_to(quantities.shift, 2)
    return x + shift[0], y + shift[1], heights
