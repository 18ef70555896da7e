"""Axes that are black on white, in matplotlib's own font, whatever style the caller has set.

A style and a filter of warnings would each hold for every thread. So the look is set on the
artists themselves, and a letter that matplotlib would warn of is never drawn.
"""

from __future__ import annotations

import re
from functools import partial
from typing import Any

from matplotlib import rcParams, rcParamsDefault
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ..plots.placing import legends
from ..plots.placing.ticks import in_font

_CYCLE = rcParamsDefault["axes.prop_cycle"]
_FONT = "DejaVu Sans"  # it comes with matplotlib
_POINTS = 10.0  # of a label
_SMALL = 0.833 * _POINTS  # what matplotlib calls "small"
_MASK = "\N{WHITE SQUARE}"


def make(inches: tuple[float, float]) -> Any:
    ax = Figure(inches, dpi=100, facecolor="white", layout="constrained").subplots()
    ax.set(facecolor="white", prop_cycle=_CYCLE, axisbelow="line")
    for spine in ax.spines.values():
        spine.set(color="black", linewidth=0.8, visible=True)
    ax.grid(False)
    ax.tick_params(which="both", colors="black", direction="out", labelsize=_POINTS)
    ax.tick_params(which="both", left=True, bottom=True, top=False, right=False)
    ax.tick_params(length=3.5, width=0.8, grid_color="#b0b0b0", grid_linestyle="-")
    return ax


def restyle(ax: Any) -> None:
    """What the drawing has added took its look from the caller's style."""
    for line in ax.findobj(Line2D):
        _restyle_line(line)
    legend = ax.get_legend()
    if legend is not None:
        texts = legend.get_texts()
        if any(text.get_fontsize() > _POINTS for text in texts):  # its spacing follows its font
            labels = [text.get_text() for text in texts]
            legend = ax.legend(legend.legend_handles, labels, loc="best", fontsize=_SMALL)
        legend.get_frame().set(facecolor="white", edgecolor="0.8")
    for text in ax.findobj(Text):
        text.set(color="black", family=_FONT, weight="normal", usetex=False, parse_math=True)
        text.set_fontsize(min(text.get_fontsize(), _POINTS))
    ax.xaxis.label.set_fontsize(_POINTS)
    ax.yaxis.label.set_fontsize(_POINTS)


def clear_legend(ax: Any) -> None:
    """Place the legend, whose text is now final. The figure grows to hold one that goes below."""
    if ax.get_legend() is None:
        return
    figure = ax.figure
    legends.move_inside(ax).set_in_layout(False)  # A tall one would squeeze the axes away.
    figure.get_layout_engine().execute(figure)
    if legends.move_off_data(ax):
        height = ax.get_legend().get_window_extent().height / figure.dpi
        figure.set_figheight(figure.get_figheight() + height)


def _restyle_line(line: Line2D) -> None:
    colour, colours = str(line.get_color()), _CYCLE.by_key()["color"]
    if re.fullmatch(r"C\d+", colour):  # a place in the caller's cycle
        line.set_color(colours[int(colour[1:]) % len(colours)])
    for name in "linewidth", "markersize", "markeredgewidth":  # with no edge, a ring vanishes
        key: Any = f"lines.{name}"
        if getattr(line, f"get_{name}")() == rcParams[key]:
            line.set(**{name: rcParamsDefault[key]})


def mask_missing_letters(ax: Any) -> bool:
    """Put a box in the place of each letter that the font lacks, and say if there was one."""
    masked = partial(in_font, font=_FONT, stand_in=_MASK)
    is_lacking = False
    for axis in ax.xaxis, ax.yaxis:  # the labels of ticks are made anew as they are drawn
        places = axis.get_majorticklocs()
        labels = axis.get_major_formatter().format_ticks(places)
        if any(masked(label) != label for label in labels):
            axis.set_ticks(places, [masked(label) for label in labels])
            is_lacking = True
    for text in ax.findobj(Text):
        is_lacking |= masked(text.get_text()) != text.get_text()
        text.set_text(masked(text.get_text()))
    return is_lacking
