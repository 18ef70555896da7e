"""Plots as images, of a size that can be read on a phone and side by side on paper."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Callable
from importlib import util
from typing import Any

from ..._errors import collect
from ..plots.figures import literal
from . import names, words
from .contents import Picture

_INCHES = 4.5, 3.3
_SAVED = {
    "format": "png",
    "dpi": 170,
    "facecolor": "white",
    "transparent": False,
    "metadata": {"Software": None},
}
_LINE = 42  # letters of a label that fit across the axes


def _unescaped(text: str) -> str:
    return " ".join(text.replace(r"\$", "$").split())


def _tidy(ax: Any, are_lives: bool) -> str:
    """Fit the labels to the small figure, and give the title that was taken off."""
    ax.spines[["top", "right"]].set_visible(False)
    legend, title = ax.get_legend(), _unescaped(ax.get_title("left"))
    labels = [ax.xaxis.label, *([] if legend is None else legend.get_texts())]
    for label in [ax.yaxis.label, *labels] * are_lives:
        label.set_text(names.OF_LIVES.get(label.get_text(), label.get_text()))
    for label in labels:
        label.set_text(literal(textwrap.fill(_unescaped(label.get_text()), _LINE)))
    ax.set_title("", loc="left")
    return title and f" {title}."


def picture(
    what: str, caption: str, draw: Callable[[Any], Any], are_lives: bool = False
) -> Picture:
    """``draw`` takes the axes. A plot that does not apply to the data says why.

    A title that it sets on the left ends the caption instead, where it can wrap.
    """
    if util.find_spec("matplotlib") is None:
        return Picture('There are no plots, because the "plot" extra is not installed.', None)
    from . import plain_axes  # deferred: matplotlib is optional

    image = io.BytesIO()
    ax = plain_axes.make(_INCHES)
    try:
        with collect() as doubts:
            draw(ax)
        plain_axes.restyle(ax)
        caption += _tidy(ax, are_lives)
        if plain_axes.mask_missing_letters(ax):
            caption += " The plot's font lacks some letters of the labels."
        plain_axes.clear_legend(ax)
        ax.figure.savefig(image, **_SAVED)
    except ValueError as error:
        return Picture(f"{what} is not drawn. {words.without_advice(str(error))}", None)
    notes = dict.fromkeys(map(words.without_advice, doubts))
    return Picture(" ".join([caption, *notes]), image.getvalue())
