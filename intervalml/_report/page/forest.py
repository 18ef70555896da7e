"""A forest plot. It is a table with a bar in each row, so that its labels wrap on a phone."""

from __future__ import annotations

import math

import numpy as np

from . import words
from .contents import Effects, Finding
from .markup import Html, table, tag

_MARGIN = 7.0  # per cent of the width, on each side, for the outer labels and arrows
_ROOM = 14.0  # per cent between ticks


class _Axis:
    def __init__(self, effects: Effects) -> None:
        self.is_log = effects.are_ratios
        ends = np.array([[self._linear(x) for x in each[1:]] for each in effects.findings])
        ends = np.r_[0, ends[np.isfinite(ends)]]
        pad = 0.08 * np.ptp(ends) or 1.0
        self.low, self.high = ends.min() - pad, ends.max() + pad

    def _linear(self, value: float) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.log(value)) if self.is_log else value

    def place(self, value: float) -> float:
        """In per cent of the width. What lies beyond the axis is at its end."""
        share = (self._linear(value) - self.low) / (self.high - self.low)
        return _MARGIN + (100 - 2 * _MARGIN) * min(max(share, 0), 1)

    def ticks(self) -> list[float]:
        """Round numbers, the roundest first, wherever there is room."""
        if self.is_log and self.high - self.low > math.log(4):
            powers = sorted(range(-300, 301), key=abs)
            rounds = [digit * 10.0**power for digit in (1, 2, 5) for power in powers]
        else:
            low, high = np.exp([self.low, self.high]) if self.is_log else (self.low, self.high)
            unit = 10.0 ** math.floor(math.log10((high - low) / 5))
            step = next(x * unit for x in (1, 2, 5, 10) if x * unit >= (high - low) / 5)
            rounds = [self.is_log + step * at for at in sorted(range(-6, 7), key=abs)]
        chosen: list[float] = []
        for value in rounds:
            inside = self.low <= self._linear(value) <= self.high
            room = _ROOM * max(1, len(f"{value:g}") / 3)
            if inside and all(abs(self.place(value) - self.place(x)) > room for x in chosen):
                chosen.append(value)
        return sorted(chosen)


def _percent(place: float) -> str:
    return f"{place:.1f}%"


def _upright(place: float, kind: str) -> Html:
    return tag("line", x1=_percent(place), x2=_percent(place), y1="0", y2="100%", kind=kind)


def _bar(finding: Finding, axis: _Axis, ticks: list[float], is_clear: bool) -> Html:
    parts = [_upright(axis.place(x), "null" if x == axis.is_log else "grid") for x in ticks]
    estimate, lower, upper = (axis.place(x) for x in finding[1:])
    if not math.isnan(lower + upper):
        parts.append(
            tag("line", x1=_percent(lower), x2=_percent(upper), y1="50%", y2="50%", kind="bar")
        )
    for end, place, arrow in (
        (lower, _MARGIN, "M-7 0l9-5v10z"),
        (upper, 100 - _MARGIN, "M7 0l-9-5v10z"),
    ):
        if end == place:  # a limit that does not exist
            parts.append(tag("svg", tag("path", d=arrow), x=_percent(place), y="50%"))
    if _MARGIN < estimate < 100 - _MARGIN:
        kind = "" if is_clear else "unclear"
        parts.append(tag("circle", cx=_percent(estimate), cy="50%", r="4.5", kind=kind))
    return tag("svg", *parts, aria_hidden="true")


def forest(effects: Effects) -> Html:
    axis = _Axis(effects)
    ticks = axis.ticks()
    labels = (tag("text", f"{x:g}", x=_percent(axis.place(x)), y="70%") for x in ticks)
    head = [
        "",
        tag("svg", *labels, aria_hidden="true"),
        effects.name.capitalize(),
        f"{words.confidence(effects.limits)} limits",
    ]
    rows = (
        [
            each.label,
            _bar(each, axis, ticks, words.is_clear(each, effects)),
            tag("b", words.numbers(each, words.EFFECT_DIGITS)[0]),
            words.interval(each, "two-sided", words.EFFECT_DIGITS),
        ]
        for each in effects.findings
    )
    return table([head, *rows], "forest")
