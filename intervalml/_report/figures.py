"""What all plots share."""

from __future__ import annotations

from typing import Any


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
