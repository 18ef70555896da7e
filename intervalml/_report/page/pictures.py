"""Plots as images, of a size that can be read on a phone and side by side on paper."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Callable
from importlib import util
from typing import Any

from ..plots.figures import literal
from . import words
from .contents import Picture

_INCHES = 4.5, 3.3
_DPI = 170
_LINE = 42  # letters of a label that fit across the axes


def _unescaped(text: str) -> str:
    return " ".join(text.replace(r"\$", "$").split())


def _tidy(ax: Any) -> str:
    """Fit the labels to the small figure, and give the title that was taken off."""
    ax.spines[["top", "right"]].set_visible(False)
    legend, title = ax.get_legend(), _unescaped(ax.get_title("left"))
    for label in [ax.xaxis.label, *([] if legend is None else legend.get_texts())]:
        label.set_text(literal(textwrap.fill(_unescaped(label.get_text()), _LINE)))
    if legend is not None:
        legend.set_in_layout(False)  # a tall one would squeeze the axes away
    ax.set_title("", loc="left")
    return title and f" {title}."


def picture(what: str, caption: str, draw: Callable[[Any], Any]) -> Picture:
    """``draw`` takes the axes. A plot that does not apply to the data says why.

    A title that it sets on the left ends the caption instead, where it can wrap.
    """
    if util.find_spec("matplotlib") is None:
        return Picture('There are no plots, because the "plot" extra is not installed.', None)
    from matplotlib import style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    # The page is white whatever style the caller has set.
    with style.context("default"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = Figure(_INCHES, layout="constrained")
        ax = figure.subplots()
        try:
            draw(ax)
            caption += _tidy(ax)
            figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
        except ValueError as error:
            return Picture(f"{what} is not drawn. {words.without_advice(str(error))}", None)
    doubts = (
        "The plot's font lacks some letters of the labels."
        if "Glyph" in str(each.message) or "does not support" in str(each.message)
        else words.without_advice(str(each.message))
        for each in caught
        if issubclass(each.category, UserWarning)
    )
    return Picture(" ".join([caption, *dict.fromkeys(doubts)]), image.getvalue())
