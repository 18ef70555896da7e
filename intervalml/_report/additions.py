"""What a model's parts add to its summary, its plots and its page, as plain records.

Each part fills in the fields that concern it, and `merged` makes one record of them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeVar


class OwnQuantity(NamedTuple):
    """A quantity that only one part has, and that the page plots along its own covariates."""

    label: str
    quantity: str  # as plot_effect takes it
    columns: list[Any]


class Traits(NamedTuple):
    """Facts about a model, which are known before it is fitted."""

    features: Sequence[str] = ()  # that a title mentions, such as "a cured share"
    whose: str = ""  # follows "the values", if the location describes only some of the population
    beyond: str = ""  # follows "the values", if the location describes only their excess
    axis: str = ""  # the scale of the location, "log" or "link's", unless it is that of Y
    paper: str = ""  # the name of the probability paper, unless it is the family's
    is_curved: bool = False  # a good fit need not be a line on that paper
    levels_off: bool = False  # F(t) stays below 1, so that a quantile may be infinite
    is_slow: bool = False  # a quantile needs an integral or a root
    are_lives: bool = False  # the page speaks of failures. The page sets this, and no part does
    has_dependent_rows: bool = False
    has_steps: bool = False  # the baseline is a step function, which assumes no family
    sds: Sequence[str] = ()  # the names of parameters whose signs mean nothing
    quantities: Sequence[OwnQuantity] = ()
    sections: Sequence[str] = ()  # the headings of the page's further sections

    def on_axis(self, label: str) -> str:
        return f"{label}, on the {self.axis} scale" if self.axis else label

    def titled(self, title: str) -> str:
        return f"{title}, with {' and '.join(self.features)}" if self.features else title


class Description(NamedTuple):
    """Text about a fit, by the place where it is shown."""

    # In the summary.
    labels: Sequence[tuple[str, str]] = ()  # a parameter's name, and its label in the table
    heading: Sequence[str] = ()  # only in statsmodels' layout, whose exports have no title
    scale_lines: Sequence[str] = ()  # under the table, only in survreg's layout
    lines: Sequence[str] = ()  # after those, in both layouts
    paragraph: Sequence[str] = ()  # after those, set off by a blank line
    small_sample: str = ""  # why better limits are advised, if not for want of rows
    # Both in the summary and on the page.
    tables: Sequence[tuple[str, list[list[str]]]] = ()  # under that of the parameters, with titles
    definitions: Sequence[str] = ()  # of parameters whose meaning is not plain
    boundaries: Sequence[str] = ()  # on which the maximum lies
    caveats: Sequence[Callable[[float, str], list[str]]] = ()  # functions of alpha and the side
    # On the page.
    curves: Sequence[tuple[str, float, float]] = ()  # each smooth's name, edf and p-value
    scale: str = ""
    glossary: Sequence[str] = ()  # under the table of parameters
    of_data: Sequence[str] = ()
    of_effects: Sequence[str] = ()
    of_plot: Sequence[str] = ()  # for the caption of the probability plot
    of_rivals: Sequence[str] = ()
    narrow_limits: str = ""  # the caveat for a small sample, in place of the usual one
    untested: str = ""  # why there are no tests of fit

    def caveats_at(self, alpha: float, side: str) -> list[str]:
        return [note for caveats in self.caveats for note in caveats(alpha, side)]


T = TypeVar("T", Traits, Description)


def merged(kind: type[T], records: Sequence[T]) -> T:
    """Sequences are joined in order. Of a text or a flag, the last one that is set holds."""
    if len(records) == 1:
        return records[0]
    return kind._make(reduce(_joined, values) for values in zip(kind(), *records, strict=True))


def _joined(old: Any, new: Any) -> Any:
    return (*old, *new) if isinstance(old, tuple) else new or old
