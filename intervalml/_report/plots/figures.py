"""What all plots share."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.distributions.protocol import Distribution

_POWERS = 10.0 ** -np.arange(1, 10)
_TICKS = np.r_[0.5, _POWERS, 1 - _POWERS, 0.3, 0.7, 0.2, 0.8, 0.95]
_TICKS = np.r_[_TICKS, 5 * _POWERS[1:], 2 * _POWERS[1:], 0.4, 0.6, 0.98, 0.995].round(10)


def axes(ax: Any) -> Any:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            'Plots need matplotlib: install intervalml with the "plot" extra.'
        ) from None
    return pyplot.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """Text that matplotlib will neither read as mathematics nor hide from a legend."""
    text = str(text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis with ordinary numbers, at 1, 2 and 5 where there is room."""
    from matplotlib import ticker

    class Locator(ticker.LogLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            ratio = max(vmin, vmax) / max(min(vmin, vmax), 1e-300)
            if ratio < 8:
                return ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
            self.set_params(subs=(1, 2, 5) if ratio < 1500 else (1,))
            return super().tick_values(vmin, vmax)

    axis.set_major_locator(Locator())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def probability_axis(ax: Any, law: Distribution, low: float, high: float) -> None:
    """Space the y axis by a law's quantiles. Its coordinates stay probabilities."""
    from matplotlib import ticker

    def forward(p: Any) -> Any:
        with np.errstate(all="ignore"):
            return law.quantile(np.clip(np.atleast_1d(p), 1e-15, 1 - 1e-15)).reshape(np.shape(p))

    def inverse(z: Any) -> Any:
        with np.errstate(all="ignore"):
            return np.exp(law.log_tail(np.atleast_1d(z).astype(float), False)[0]).reshape(
                np.shape(z)
            )

    class Locator(ticker.Locator):
        def __call__(self) -> Any:
            """Round probabilities, the roundest first, wherever there is room."""
            assert self.axis is not None
            start, end = sorted(forward(np.array(self.axis.get_view_interval())))
            room = (end - start) / max(self.axis.get_tick_space(), 4) * 0.9
            chosen: dict[float, float] = {}
            for p, z in zip(_TICKS, forward(_TICKS), strict=True):
                if start <= z <= end and all(abs(z - taken) > room for taken in chosen):
                    chosen[z] = p
            return sorted(chosen.values())

    ax.set_yscale("function", functions=(forward, inverse))
    ax.set_ylim(low, high)
    ax.yaxis.set_major_locator(Locator())
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda p, _: f"{p:.12g}"))
