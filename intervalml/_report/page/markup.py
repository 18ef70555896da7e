"""Pieces of HTML. Each escapes the text that it is given."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape

from ..text.exports import one_line
from .contents import Picture


class Html(str):
    """Text that is markup already."""


def tag(name: str, *content: str, **attributes: str) -> Html:
    """``kind`` is the class, and an underscore in an attribute's name is a hyphen."""
    named = {"class" if k == "kind" else k.replace("_", "-"): x for k, x in attributes.items() if x}
    opening = name + "".join(f' {key}="{escape(value)}"' for key, value in named.items())
    inside = "".join(x if isinstance(x, Html) else escape(one_line(x)) for x in content)
    return Html(f"<{opening}>" if name == "img" else f"<{opening}>{inside}</{name}>")


def lines(parts: Iterable[str]) -> Html:
    return Html("\n".join(x if isinstance(x, Html) else escape(x) for x in parts if x))


def paragraph(sentences: Iterable[str], kind: str = "") -> Html:
    text = " ".join(each for each in sentences if each)
    return tag("p", text, kind=kind) if text else Html()


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", lines(tag("li", each) for each in items))


def table(grid: Sequence[Sequence[str]], kind: str = "") -> Html:
    """The first row heads the columns, and the first column the rows."""
    head = tag("tr", *(tag("th", cell, scope="col") for cell in grid[0]))
    body = (
        tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:]))
        for row in grid[1:]
    )
    return tag("table", tag("thead", head), tag("tbody", lines(body)), kind=kind)


def figures(pictures: Sequence[Picture]) -> Html:
    drawn = [
        tag(
            "figure",
            tag("img", alt=caption, src="data:image/png;base64," + base64.b64encode(png).decode()),
            tag("figcaption", caption),
        )
        for caption, png in pictures
        if png is not None
    ]
    absent = dict.fromkeys(caption for caption, png in pictures if png is None)
    return lines(
        [tag("div", lines(drawn), kind="figures") if drawn else "", paragraph(absent, "note")]
    )
