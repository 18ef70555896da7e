"""Ticks whose labels leave room between them, at whatever size the axes are drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import cbook, font_manager, textpath, ticker

from ...._core.arrays import Array

_GAP = 0.7  # between two labels, in font sizes: any less looks like the space within a number
_LINE = 1.25  # the height of a line of text, in font sizes
_NARROW = 8  # the ratio of a log axis' ends below which its ticks are in even steps
_WIDE = 1500  # and that above which they are only powers of ten
_SHRUNK = 0.9  # of its width, which axes keep when the layout makes room for their labels
_SMALLER = 0.83  # matplotlib's "small" font, for names that do not fit at the usual size
_NARROWEST = 0.45  # in font sizes: the least that the letters of a name average
_MOST_LINES = 5  # of a level's name that is written across
_SLANT = 40  # degrees
_LONGEST = 24  # letters in a line of a level's name that is slanted or upright
_SMALLEST = 6  # points, of a font that can still be read


def _points(axis: Any, pixels: Any) -> Any:
    return pixels * 72 / axis.figure.dpi


def _label(axis: Any) -> Any:
    return axis.get_major_ticks(1)[0].label1


def in_font(text: str, font: Any, stand_in: str) -> str:
    """With a stand-in for each letter that the font lacks."""
    letters = font_manager.get_font(font_manager.findfont(font))
    return "".join(x if x == "\n" or letters.get_char_index(ord(x)) else stand_in for x in text)


def _width(text: str, font: Any) -> float:
    """In points, of the longest line. A letter that the font lacks counts as a wide one."""
    text = in_font(text, font, "W")
    measure = textpath.text_to_path.get_text_width_height_descent
    return max(measure(x, font, cbook.is_math_text(x))[0] for x in text.split("\n"))


class Spaced(ticker.Locator):
    """Another locator's ticks, or every second or third of them if their labels would touch."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner

    def set_axis(self, axis: Any) -> None:
        super().set_axis(axis)
        self.inner.set_axis(axis)

    def nonsingular(self, v0: float, v1: float) -> Any:
        return self.inner.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> Any:
        return self.inner.view_limits(vmin, vmax)

    def set_params(self, **settings: Any) -> None:
        self.inner.set_params(**settings)

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        for ticks in self._choices(low, high):
            if self._have_room(ticks):
                break
        return ticks

    def _choices(self, low: float, high: float) -> Iterator[Array]:
        """From the most ticks to a single one."""
        return _thinned(np.asarray(self.inner()), low, high)

    def _have_room(self, ticks: Array) -> bool:
        axis: Any = self.axis
        if len(ticks) < 2:
            return True
        font, is_across = _label(axis).get_fontproperties(), axis.axis_name == "x"
        size, scaled = font.get_size_in_points(), axis.get_transform().transform
        length = _points(axis, axis.axes.bbox.width if is_across else axis.axes.bbox.height)
        gaps = np.abs(np.diff(scaled(ticks))) / np.ptp(scaled(axis.get_view_interval())) * length
        if not is_across or _label(axis).get_rotation() == 90:
            return bool((gaps >= _LINE * size).all())
        widths = np.array([_width(x, font) for x in axis.get_major_formatter().format_ticks(ticks)])
        return bool((gaps >= (widths[1:] + widths[:-1]) / 2 + _GAP * size).all())


def _thinned(ticks: Array, low: float, high: float) -> Iterator[Array]:
    """Those in view, then every second, and so on, always with the roundest among them."""
    rounding = 1e-10 * np.abs([low, high])
    ticks = ticks[(ticks >= low - rounding[0]) & (ticks <= high + rounding[1])]
    digits = [len(f"{abs(x):.10e}".partition("e")[0].rstrip("0.")) for x in ticks]
    roundest = int(np.argmin(digits)) if digits else 0
    for step in range(1, max(len(ticks), 1) + 1):
        yield ticks[roundest % step :: step]


class Logarithmic(Spaced):
    """At 1, 2 and 5 where there is room, and otherwise at powers of ten."""

    def __init__(self) -> None:
        super().__init__(ticker.LogLocator())

    def _choices(self, low: float, high: float) -> Iterator[Array]:
        if high < _NARROW * low:
            even = ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
            yield from _thinned(np.asarray(even), low, high)
            return
        powers = np.asarray(self.inner.tick_values(low, high))
        if high < _WIDE * low:
            decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
            for digits in [1, 2, 5], [1, 3]:
                yield next(_thinned(np.outer(decades, digits).ravel(), low, high))
        yield from _thinned(powers, low, high)


class Plain(ticker.Formatter):
    """All the digits that tell a tick from its neighbours, with exponents if those are shorter."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        in_full = [f"{x:.10g}" for x in values]
        with_exponents = [
            np.format_float_scientific(x, 9, trim="-").replace(".e", "e") if x >= 1e6 else text
            for x, text in zip(values, in_full, strict=True)
        ]
        return min(in_full, with_exponents, key=lambda texts: max(map(len, texts), default=0))


def _shortened(text: str, most: int) -> str:
    """Its middle is left out, because names that begin alike often differ at their ends."""
    head = (most - 3) // 2
    return text if len(text) <= most else f"{text[:head]}...{text[head + 3 - most :]}"


def for_levels(axis: Any, names: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The labels of evenly spaced levels, and their style: across, else slanted, else upright."""
    font = _label(axis).get_fontproperties().copy()
    room = _SHRUNK * _points(axis, axis.axes.bbox.width) / len(names)
    for size in font.get_size_in_points() * np.array([1, _SMALLER]):
        font.set_size(size)
        texts = _across(names, font, room - _GAP * size)
        if texts:
            return texts, {"fontsize": size}
    # Slanted labels reach past the left of the axes, which shrink again to make room.
    lines = min(int(_SHRUNK * room * np.sin(np.radians(_SLANT)) / (_LINE * size)), 2)
    if lines:
        texts = [_in_lines(_shortened(x, lines * _LONGEST), lines) for x in names]
        slanted = {"rotation": _SLANT, "ha": "right", "rotation_mode": "anchor"}
        return texts, {"fontsize": size, **slanted}
    texts = [_shortened(x, _LONGEST) for x in names]
    return texts, {"fontsize": min(max(room / _LINE, _SMALLEST), size), "rotation": 90}


def _across(names: list[str], font: Any, room: float) -> list[str]:
    """The names in the fewest lines that are no wider than the room. It is empty if none are."""
    for letters in range(int(room / (_NARROWEST * font.get_size_in_points())), 0, -1):
        texts = [textwrap.fill(x, letters, break_long_words=False) or " " for x in names]
        if max(x.count("\n") for x in texts) >= _MOST_LINES:
            break
        if max(_width(x.replace("$", "S"), font) for x in texts) <= room:  # "$" is no formula here
            return texts
    return []


def _in_lines(text: str, most: int) -> str:
    """Wrapped as narrowly as so many lines allow."""
    widths = range(_LONGEST, len(text) + _LONGEST + 1)
    return next("\n".join(x) for n in widths if len(x := textwrap.wrap(text, n)) <= most)
