"""Tables and lines in HTML, LaTeX, Markdown and CSV. Users' text stays text in each."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

Grid = Sequence[Sequence[str]]  # the first row heads the columns, and the first column the rows

_WIDTH = 80  # of a note
_GREEK = "alpha beta gamma delta epsilon eta theta kappa mu nu pi rho sigma tau phi chi psi omega"
# Signs that labels often have, and that pdflatex knows only in formulas.
_SIGNS = {
    "less-than or equal to": r"\leq",
    "greater-than or equal to": r"\geq",
    "not equal to": r"\neq",
    "almost equal to": r"\approx",
    "minus sign": "-",
    "infinity": r"\infty",
    "greek capital letter delta": r"\Delta",
    "greek small letter lamda": r"\lambda",
    **{f"greek small letter {name}": f"\\{name}" for name in _GREEK.split()},
}
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line's end, a bracket or a star would be read as an option
    "]": "{]}",
    "*": "{*}",
    **{unicodedata.lookup(name): f"${code}$" for name, code in _SIGNS.items()},
}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)


def one_line(text: str) -> str:
    """Text without line breaks, or the control characters that a terminal would obey."""
    return text if text.isprintable() else _CONTROLS.sub(" ", text)


def text_table(grid: Grid, left: Sequence[int] = (0,), gap: int = 1) -> str:
    rows = [[one_line(cell) for cell in row] for row in grid]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    pads = [str.ljust if at in left else str.rjust for at in range(len(widths))]
    return "\n".join(
        (" " * gap).join(pad(x, n) for pad, x, n in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    )


def wrapped(note: str) -> str:
    fits = len(note) <= _WIDTH and note.isprintable() and not note.endswith(" ")
    return note if fits else textwrap.fill(note, _WIDTH, subsequent_indent="  ")


def html_table(grid: Grid) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        first = f'<th style="text-align: left">{html.escape(cells[0])}</th>'
        rest = (f'<{tag} style="text-align: right">{html.escape(x)}</{tag}>' for x in cells[1:])
        return f"<tr>{first}{''.join(rest)}</tr>"

    body = "\n".join(row(cells, "td") for cells in grid[1:])
    return f"<table>\n<thead>{row(grid[0], 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def html_lines(lines: Sequence[str]) -> str:
    return "<p>" + "<br>\n".join(html.escape(line.strip()) for line in lines) + "</p>"


def latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in one_line(text).strip())


def latex_table(grid: Grid) -> str:
    head, *body = (" & ".join(map(latex, row)) + r" \\" for row in grid)
    opening = r"\begin{tabular}{l" + "r" * (len(grid[0]) - 1) + "}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def latex_lines(lines: Sequence[str]) -> str:
    return "\\noindent " + " \\\\\n".join(map(latex, lines))


def _markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#!])", r"\\\1", one_line(text).strip())
    return html.escape(escaped, quote=False)


def markdown_table(grid: Grid) -> str:
    head, *body = ("| " + " | ".join(map(_markdown, row)) + " |" for row in grid)
    return "\n".join([head, "| :-- |" + " --: |" * (len(grid[0]) - 1), *body])


def markdown_lines(lines: Sequence[str]) -> str:
    return "\n".join(f"- {_markdown(line)}" for line in lines)


def csv_table(grid: Sequence[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return "" if value != value else value
        # In some locales a semicolon starts a new cell, whatever the quotes say.
        text = re.sub(r";(?=\s*[=+@-])", ";'", one_line(value))
        risky = text.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(text.strip())
        return "'" + text if risky else text

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([cell(x) for x in row] for row in grid)
    return out.getvalue()


MARKUP = {
    "text": (text_table, lambda lines: "\n".join(lines)),
    "html": (html_table, html_lines),
    "latex": (latex_table, latex_lines),
    "markdown": (markdown_table, markdown_lines),
}
