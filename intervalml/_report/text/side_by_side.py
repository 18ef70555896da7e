"""Several fits side by side, laid out as in a paper."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from . import exports, rformat

_FIGURES = 2  # The width of an interval is shown to so many significant figures.
_SMALLEST, _LARGEST = 1e-4, 1e7  # Beyond these, a number is clearer in scientific notation.
_LEAST_P = 0.001
_RULE = "1px solid"


class Cell(NamedTuple):
    estimate: float
    lower: float
    upper: float
    pvalue: float


class Line(NamedTuple):
    """A term, a factor's name or one of its levels, or a fact about the fits."""

    label: str
    cells: Sequence[Any]  # for each column: a `Cell`, a number or text, which is "" for a blank
    is_level: bool = False


class Layout(NamedTuple):
    corner: str  # heads the labels
    heads: list[str]
    terms: list[Line]
    facts: list[Line]
    notes: list[str]
    are_ratios: bool
    digits: int | None
    has_pvalues: bool


class FitTable:
    """Several fits side by side, as `intervalml.table` gives them.

    It prints as its text, and a notebook shows it as HTML. A label stays text in each format.

    Examples
    --------
    >>> import intervalml as iml
    >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
    >>> print(iml.table({"Weibull": res}).as_markdown())
    | Estimate (95% limits) | Weibull |
    | :-- | --: |
    | Intercept | 3.36 (2.86, 3.89) |
    ...
    """

    def __init__(self, layout: Layout, frame: pd.DataFrame) -> None:
        self._layout, self._frame = layout, frame

    def _lines(self) -> tuple[list[str], list[Line], list[Line]]:
        """The heads, the terms and the facts, with every cell as text."""
        layout = self._layout
        heads = [x for head in layout.heads for x in (head, "p")[: 1 + layout.has_pvalues]]
        terms, facts = (
            [line._replace(cells=_texts(line.cells, layout)) for line in lines]
            for lines in (layout.terms, layout.facts)
        )
        return [layout.corner, *heads], terms, facts

    def as_text(self) -> str:
        """The table and its notes as plain text.

        Returns
        -------
        str
        """
        heads, terms, facts = self._lines()
        grid = [heads, *(["  " * x.is_level + x.label, *x.cells] for x in (*terms, *facts))]
        lines = exports.text_table(grid, gap=3).split("\n")
        rule, end = "-" * max(map(len, lines)), 1 + len(terms)
        notes = map(exports.wrapped, map(exports.one_line, self._layout.notes))
        return "\n".join([lines[0], rule, *lines[1:end], rule, *lines[end:], rule, *notes])

    def as_markdown(self) -> str:
        """The table and its notes as Markdown.

        Returns
        -------
        str
        """
        heads, terms, facts = self._lines()
        lines = [*terms, *facts]
        head, rule, *body = exports.markdown_table(
            [heads, *([x.label, *x.cells] for x in lines)]
        ).split("\n")
        body = [f"| {'&emsp;' * x.is_level}{text[2:]}" for x, text in zip(lines, body, strict=True)]
        return "\n".join([head, rule, *body, "", exports.markdown_lines(self._layout.notes), ""])

    def as_html(self) -> str:
        """The table and its notes as a fragment of HTML.

        Each cell has its own style, so that its rules go with it when it is copied into Word.

        Returns
        -------
        str
        """
        heads, terms, facts = self._lines()
        lines = [*terms, *facts]
        head = _html_row(Line(heads[0], heads[1:]), "th", above=True, below=True)
        body = [
            _html_row(line, "td", above=at == len(terms), below=at == len(lines) - 1)
            for at, line in enumerate(lines)
        ]
        opening = '<table style="border-collapse: collapse">', f"<thead>{head}</thead>", "<tbody>"
        notes = exports.html_lines(self._layout.notes)
        return "\n".join([*opening, *body, "</tbody>", "</table>", notes, ""])

    def as_latex(self) -> str:
        r"""The table and its notes as LaTeX, which needs ``\usepackage{booktabs}``.

        Returns
        -------
        str
            A ``tabular`` and a paragraph, to put in a ``table`` with a caption of your own.
        """
        heads, terms, facts = self._lines()
        notes = " ".join(map(exports.latex, self._layout.notes))
        lines = [
            r"\begin{tabular}{l" + "r" * (len(heads) - 1) + "}",
            r"\toprule",
            " & ".join(map(exports.latex, heads)) + r" \\",
            r"\midrule",
            *map(_latex_row, terms),
            r"\midrule",
            *map(_latex_row, facts),
            r"\bottomrule",
            r"\end{tabular}",
            "",
            r"\smallskip{\footnotesize\raggedright\noindent " + notes + r"\par}",
        ]
        return "\n".join(lines) + "\n"

    def as_csv(self) -> str:
        """The table and its notes as CSV, with all the digits.

        Returns
        -------
        str
            Each fit has four columns: its estimates, their two limits and their p-values.
        """
        layout, ends = self._layout, ["", " lower", " upper", " p"]
        grid: list[list[Any]] = [
            ["term", "level", *(x + end for x in layout.heads for end in ends)]
        ]
        factor = ""
        for line in *layout.terms, *layout.facts:
            factor = factor if line.is_level else line.label
            cells = [y for x in line.cells for y in (x if isinstance(x, Cell) else (x, "", "", ""))]
            if any(cell != "" for cell in cells):
                grid.append([factor, line.label * line.is_level, *cells])
        grid += [["Note", note, *[""] * (len(grid[0]) - 2)] for note in layout.notes]
        return exports.csv_table(grid)

    def as_frame(self) -> pd.DataFrame:
        """The estimates alone, with all their digits.

        Returns
        -------
        DataFrame
            Indexed by ``fit`` and by ``term``, which is the parameter's own name: ``estimate``,
            ``se``, ``lower``, ``upper``, ``method``, and the ``pvalue`` of the test that the limits
            invert. That is NaN for a random effect, a threshold and a spline's own parameters.
        """
        return self._frame.copy()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _texts(cells: Sequence[Cell | str | float], layout: Layout) -> list[str]:
    """The estimates of a line share their number of decimals."""
    estimates = [cell for cell in cells if isinstance(cell, Cell)]
    decimals = max((_decimals(cell, layout.are_ratios) for cell in estimates), default=0)
    found = []
    for cell in cells:
        if isinstance(cell, Cell):
            numbers = (_number(x, decimals, layout) for x in cell[:3])
            texts = ["{} ({}, {})".format(*numbers), _pvalue(cell.pvalue)]
        elif isinstance(cell, str):
            texts = [cell, ""]
        else:  # a count, or else a criterion
            texts = [f"{cell:,}" if isinstance(cell, int) else f"{cell:,.1f}", ""]
        found += texts[: 1 + layout.has_pvalues]
    return found


def _decimals(cell: Cell, is_ratio: bool) -> int:
    """Enough to show the interval's width and that a ratio is not 0. Small numbers get two."""
    sizes = [abs(x) for x in cell[:3] if _SMALLEST <= abs(x) < math.inf]
    width = cell.upper - cell.lower
    width = width if 0 < width < math.inf else max(sizes, default=1.0)
    found = _FIGURES - 1 - math.floor(math.log10(width))
    if is_ratio:
        return max(found, 2, -math.floor(math.log10(min(sizes, default=1.0))))
    return max(found, 2 if max(sizes, default=1.0) < 10 else 0)


def _number(value: float, decimals: int, layout: Layout) -> str:
    if not math.isfinite(value):
        return rformat.number(value, 1)
    if layout.digits is not None:
        return f"{value:.{layout.digits}f}"
    # A difference that is tiny beside the width of its interval may as well be 0. No ratio may.
    is_tiny = 0 < abs(value) < _SMALLEST and (layout.are_ratios or 10**-decimals < _SMALLEST)
    return f"{value:.{_FIGURES}e}" if is_tiny or abs(value) >= _LARGEST else f"{value:.{decimals}f}"


def _pvalue(p: float) -> str:
    return "" if math.isnan(p) else f"<{_LEAST_P}" if p < _LEAST_P else f"{p:.3f}"


def _html_row(line: Line, tag: str, above: bool, below: bool) -> str:
    rules = f"; border-top: {_RULE}" * above + f"; border-bottom: {_RULE}" * below
    label = "&emsp;" * line.is_level + html.escape(line.label)
    cells = [(label, "left"), *((html.escape(str(x)), "right") for x in line.cells)]
    found = (
        f'<{tag} style="text-align: {side}; padding: 2px 8px{rules}">{text}</{tag}>'
        for text, side in cells
    )
    return f"<tr>{''.join(found)}</tr>"


def _latex_row(line: Line) -> str:
    """A minus sign is set as one."""
    cells = (re.sub(r"(?<![^ (])-(?=[\dI])", "$-$", exports.latex(str(x))) for x in line.cells)
    label = r"\quad " * line.is_level + exports.latex(line.label)
    return " & ".join([label, *cells]) + r" \\"
