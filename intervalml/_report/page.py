"""A fit as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import html
import io
import platform
from collections.abc import Callable, Iterator
from importlib import metadata, util
from pathlib import Path
from typing import Any, NamedTuple

from .._input.model_data import ModelData
from .._version import __version__
from .text import estimate_tables
from .text.exports import html_lines, html_table
from .text.summary import Summary, counts_by_kind

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; max-width: 62em; margin: 2em auto;
       padding: 0 1em }
h1 { font-size: 1.6em; margin-bottom: 0.2em } h2 { font-size: 1.15em; margin-top: 1.6em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.7em; border-bottom: 1px solid #ddd } tbody th { font-weight: normal }
thead th { border-bottom: 2px solid #555 } code { overflow-wrap: anywhere }
figure { display: inline-block; width: 48%; min-width: 20em; margin: 0.5em 1% 0.5em 0;
         vertical-align: top; break-inside: avoid }
img { width: 100% } figcaption, footer { color: #555; font-size: 0.9em } footer { margin-top: 2em }
.warnings { background: #fff4e0; border-left: 4px solid #d98200; padding: 0.1em 1em }
"""
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
{body}
</body>
</html>
"""

Drawing = tuple[str, Callable[[Any], Any]]  # a caption, and what draws on the axes


class Page(NamedTuple):
    label: str  # of the family
    data: ModelData
    summary: Summary
    records: list[dict[str, Any]]  # the estimates
    level: str  # of their limits, in words
    figures: str
    warnings: list[str]


def write(page: Page, path: Any) -> None:
    label, data, table, records, level, figures, problems = page
    counts = [
        ["Kind", "Count"],
        *([name, f"{n:.12g}"] for name, n in counts_by_kind(data.tally).items()),
    ]
    if data.tally.missing:
        counts.append(["rows left out for a missing value", str(data.tally.missing)])
    title = html.escape(f"{label} fit")
    notes = [note for note in table._notes if not note.startswith(("Warning:", "Observations:"))]
    formula = html.escape(data.formula.text if data.formula else data.names.response)
    parts = [
        f"<h1>{title}</h1>\n<p><code>{formula}</code></p>",
        f'<div class="warnings"><h2>Warnings</h2>{html_lines(problems)}</div>' * bool(problems),
        f"<h2>Data</h2>\n{html_table(counts)}",
        f"<h2>Parameters</h2>\n{html_table(table._grid)}",
        html_lines([line for line in table._footer + notes if line.strip()]),
    ]
    if records:
        heading = f"<h2>Estimates, with {html.escape(level)}</h2>"
        parts += [
            heading,
            html_table(estimate_tables.grid(records)),
            html_lines(estimate_tables.simulation_notes(records[0])),
        ]
    versions = [
        f"{name} {metadata.version(name)}" for name in ("statsmodels", "numpy", "scipy", "pandas")
    ]
    versions = [f"intervalml {__version__}", *versions, f"Python {platform.python_version()}"]
    parts += [figures, f"<footer>{html.escape(', '.join(versions))}</footer>"]
    text = _PAGE.format(title=title, style=_STYLE, body="\n".join(parts))
    Path(path).write_text(text, encoding="utf-8")


def render_figures(drawings: Iterator[Drawing]) -> str:
    if util.find_spec("matplotlib") is None:
        return html_lines(['There are no plots, because the "plot" extra is not installed.'])
    from matplotlib.figure import Figure

    found = []
    for caption, draw in drawings:
        figure, image = Figure((5.4, 3.9), layout="constrained"), io.BytesIO()
        try:
            draw(figure.subplots())
        except ValueError as error:  # a plot that does not apply to these data says why
            found.append(html_lines([f"{caption} Not drawn: {error}"]))
            continue
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        source, text = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
        found.append(
            f'<figure><img alt="{text}" src="data:image/png;base64,{source}">'
            f"<figcaption>{text}</figcaption></figure>"
        )
    return "<h2>Plots</h2>\n" + "\n".join(found) if found else ""
