"""A fit as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import html
import io
import platform
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import check_keywords
from .._inference import quantities
from .._inference.request import Request
from .._profile import Profile
from .._version import __version__
from . import likelihood_plots, probability_plots, summary, tidy
from .exports import html_lines, html_table
from .tidy import Wanted

if TYPE_CHECKING:
    from .._results import IntervalResults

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
_MOST_PROFILES = 4

Drawing = tuple[str, Callable[[Any], Any]]  # a caption, and what draws on the axes


def write(
    res: IntervalResults, path: Any, wanted: Wanted, records: Any = None, earlier: Any = ()
) -> None:
    """The estimates may be given if they are at hand, and so may warnings from reading the data."""
    check_keywords(wanted.options, [*Request.__dataclass_fields__, *tidy.ROW_OPTIONS])
    # Unless a method is named, the plots keep their own default, which is quick at many points.
    of_plots = tidy.request(wanted.options, wanted.options.get("method"))
    method = wanted.options.get("method") or (
        "wald" if res._data.samples is None else res._subject.default_method
    )
    wanted = Wanted(
        wanted.quantiles, wanted.cdf, wanted.mean, wanted.exog, {**wanted.options, "method": method}
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = summary.summarise(res, "survreg", tidy.request(wanted.options, method))
        records = wanted.records(res) if records is None else records
        figures = _figures(_drawings(res, wanted, records, of_plots))
    problems = list(
        dict.fromkeys([*earlier, *res._warnings, *(str(each.message) for each in caught)])
    )
    counts = [["Kind", "Count"], *([name, f"{n:.12g}"] for name, n in summary.kinds(res).items())]
    if res._data.tally.missing:
        counts.append(["rows left out for a missing value", str(res._data.tally.missing)])
    title = html.escape(f"{res.model._label} fit")
    notes = [note for note in table._notes if not note.startswith(("Warning:", "Observations:"))]
    formula = html.escape(res.model.formula or res.model.endog_names)
    parts = [
        f"<h1>{title}</h1>\n<p><code>{formula}</code></p>",
        f'<div class="warnings"><h2>Warnings</h2>{html_lines(problems)}</div>' * bool(problems),
        f"<h2>Data</h2>\n{html_table(counts)}",
        f"<h2>Parameters</h2>\n{html_table(table._grid)}",
        html_lines([line for line in table._footer + notes if line.strip()]),
    ]
    if records:
        heading = f"<h2>Estimates, with {html.escape(tidy.level(wanted.options))}</h2>"
        parts += [
            heading,
            html_table(tidy.grid(records)),
            html_lines(tidy.simulation_notes(records[0])),
        ]
    versions = [
        f"{name} {metadata.version(name)}" for name in ("statsmodels", "numpy", "scipy", "pandas")
    ]
    versions = [f"intervalml {__version__}", *versions, f"Python {platform.python_version()}"]
    parts += [figures, f"<footer>{html.escape(', '.join(versions))}</footer>"]
    page = _PAGE.format(title=title, style=_STYLE, body="\n".join(parts))
    Path(path).write_text(page, encoding="utf-8")


def _drawings(
    res: IntervalResults, wanted: Wanted, records: list[dict[str, Any]], request: Request
) -> Iterator[Drawing]:
    if res._data.samples is None:
        return
    yield (
        "Probability plot: where the family fits, the points follow the line.",
        partial(probability_plots.draw, res, paper=True, request=request),
    )
    yield (
        "The fitted and the nonparametric distribution.",
        partial(probability_plots.draw, res, paper=False, request=request),
    )
    if res._data.only_row is None:
        yield (
            "Residuals: a trend or a funnel is a misfit.",
            lambda ax: res.plot_residuals(ax=ax, rng=request.rng),
        )
    if res.cov_type != "nonrobust":
        return
    profiled = [
        (record, at // np.size(arguments))
        for name, arguments in (("quantile", wanted.quantiles), ("cdf", wanted.cdf))
        for at, record in enumerate(x for x in records if x["quantity"] == name)
        if record["se"] > 0
    ]
    for record, row in profiled[:_MOST_PROFILES]:
        draw = partial(_draw_profile, res, wanted, record, row, request)
        yield f"Profile likelihood: {tidy.label(record)}.", draw


def _draw_profile(
    res: IntervalResults,
    wanted: Wanted,
    record: dict[str, Any],
    row: int,
    request: Request,
    ax: Any,
) -> Any:
    rows = {name: x for name, x in wanted.options.items() if name in tidy.ROW_OPTIONS}
    place = res._places(wanted.exog, **rows)[0].take(np.array([row]))
    build = quantities.quantile if record["quantity"] == "quantile" else quantities.probability
    name, label = tidy.label({**record, "where": {}}), res.model._label
    profile = Profile(res._subject, build(place, np.array([record["at"]])), name, label)
    return likelihood_plots.profile(profile, ax, request, label, {})


def _figures(drawings: Iterator[Drawing]) -> str:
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
