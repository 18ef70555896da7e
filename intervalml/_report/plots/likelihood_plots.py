"""Plots of a profile, and of the likelihood of two parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import interpolate

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._inference.analysis import Combined
from ..._inference.limits import estimates
from ..._inference.limits.profiler import Profiler
from ..._inference.limits.request import Request
from ..._inference.limits.wald import delta
from .figures import axes, finished, literal, plain_log_axis

_POINTS, _GRID = 61, 35  # along a profile, and along each side of a surface
_FEWER_POINTS, _COARSE_GRID = 25, 11
_COSTLY = 20_000  # the work of a likelihood from which on the lesser numbers serve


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


def _is_costly(combined: Combined) -> bool:
    """Each point is searched for from the estimate, and again from each restart."""
    return combined.likelihood().n_rows * (1 + len(combined.restarts)) > _COSTLY


def _values(combined: Combined, quantities: Quantities, root: float) -> Array:
    """Those at which a profile is drawn. It may reach an end of the range, such as an sd of 0."""
    size, both = _FEWER_POINTS if _is_costly(combined) else _POINTS, np.zeros(2, int)
    with np.errstate(all="ignore"):
        if quantities.boundary is not None:
            levels = Profiler.of(combined).limits(quantities, both, np.array([-root, root]))
            low, high = quantities.report(levels, both)
            if np.isfinite(high - low):
                return np.linspace(low, high, size)
        levels = np.linspace(*_span(combined, quantities, 0, root), size)
        return quantities.report(levels, np.zeros(size, int))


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
    values = _values(combined, quantities, root + 1)
    marked = limits[(limits > values[0]) & (limits < values[-1])]
    peak = [estimate] * bool(values[0] < estimate < values[-1])
    values = np.sort(np.concatenate([values, marked, peak]))
    heights = np.exp(-Profiler.of(combined).losses_at(quantities, values, quiet=True))
    ax = axes(ax)
    (line,) = ax.plot(values, heights, **{**style, "label": literal(style["label"])})
    ax.vlines(marked, 0, cut, colors=line.get_color(), linestyles="dotted")
    cut_label = f"{100 * (1 - alpha):g}% {'' if side == 'two-sided' else 'one-sided '}cut"
    if cut_label not in ax.get_legend_handles_labels()[1]:
        ax.axhline(cut, color="0.4", linestyle="dashed", linewidth=0.8, label=cut_label)
    is_wide = values[0] > 0 and values[-1] > 30 * values[0] and quantities.link.range[0] == 0
    if is_wide and quantities.boundary is None:
        ax.set_xscale("log")
        plain_log_axis(ax.xaxis)
    ax.set(xlabel=literal(name), ylabel="Relative likelihood", ylim=(0, 1.05))
    ax.legend(frameon=False)
    return finished(ax)


def contour(
    combined: Combined,
    quantities: Quantities,
    names: list[str],
    sds: Sequence[str],
    kind: str,
    levels: Any,
    ax: Any,
) -> Any:
    """The parameters that ``sds`` names are drawn only above 0, as their signs mean nothing."""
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
    spans = [_span(combined, quantities, at, roots.max() * 1.08) for at in (0, 1)]
    spans = [(max(a, 0) if x in sds else a, b) for x, (a, b) in zip(names, spans, strict=True)]
    x, y, heights = _surface(combined, quantities, spans, roots.max() * 1.08)
    ax = axes(ax)
    lines = ax.contour(x, y, np.ma.masked_invalid(heights), np.sort(roots), colors="C0")
    ax.clabel(lines, fmt=labels, fontsize="small")
    if not combined.free.size:
        ax.plot(
            *(quantities.value(combined.theta[None], np.arange(2)) + quantities.shift),
            "+",
            color="C0",
            clip_on=False,
        )
    shown = heights < roots.max() * 1.2
    bottom = max(y[shown].min(), 0 if names[1] in sds else -np.inf)
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]), ylim=(bottom, y[shown].max()))
    ax.set_title("Joint confidence regions" if kind == "confidence" else "Relative likelihood")
    return finished(ax)


def _surface(
    combined: Combined, quantities: Quantities, spans: list[tuple[float, float]], root: float
) -> tuple[Array, Array, Array]:
    """The likelihood root on a grid that leans along the ridge, so a thin region is resolved."""
    both, size = np.arange(2), _COARSE_GRID if _is_costly(combined) else _GRID
    centre, se = delta(quantities, combined.theta, combined.covariance, combined.free)
    gradients = quantities.derivatives(combined.theta[None], both, False)[1]
    covariance = gradients @ combined.covariance @ gradients.T
    correlation = covariance[0, 1] / (se[0] * se[1])
    x = np.linspace(*spans[0], size)[:, None].repeat(size, axis=1)
    ridge = centre[1] + covariance[0, 1] / se[0] ** 2 * (x[:, 0] - centre[0])
    half = 2 * root * se[1] * np.sqrt(max(1 - correlation**2, 1e-12))
    for _ in range(4):
        low, high = (np.clip(ridge + sign * half, *spans[1]) for sign in (-1, 1))
        low, high = np.minimum(low, high - half), np.maximum(high, low + half)
        if abs(correlation) < 0.9:
            low, high = (np.full(size, end) for end in spans[1])
        y = np.linspace(low, high, size).T
        points = np.column_stack([x.ravel(), y.ravel()])
        losses = Profiler.of(combined).losses(
            quantities, np.tile(both, (len(points), 1)), points, True
        )
        heights = np.sqrt(2 * losses).reshape(x.shape)
        if abs(correlation) < 0.9 or not (heights[:, [0, -1]] < root / 1.08).any():
            break
        half *= 2
    if size < _GRID and np.isfinite(heights).all():
        x, y, heights = _finer(x), _finer(y), np.sqrt(np.maximum(_finer(heights**2), 0))
    shift = np.broadcast_to(quantities.shift, 2)
    return x + shift[0], y + shift[1], heights


def _finer(values: Array) -> Array:
    """By a cubic spline, which a log-likelihood follows closely."""
    coarse, fine = np.linspace(0, 1, len(values)), np.linspace(0, 1, 2 * _GRID)
    return interpolate.RectBivariateSpline(coarse, coarse, values)(fine, fine)
