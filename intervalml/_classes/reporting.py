"""Gathers what the report says of a fit, for the page to lay out."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._errors import check_keywords
from .._inference.limits.request import Request, for_other_limits
from .._inference.quantities import catalogue
from .._input.model_data import ROW_OPTIONS
from .._report import page
from .._report.page import Drawing, Page
from .._report.plots import likelihood_plots, probability_plots, residual_plots
from .._report.text import estimate_tables
from .overview import summary_of
from .results_estimates import EstimatingResults
from .wanted import Wanted


def write_report(
    res: EstimatingResults, path: Any, wanted: Wanted, records: Any = None, earlier: Any = ()
) -> None:
    """The estimates may be given if they are at hand, and so may warnings from reading the data."""
    check_keywords(wanted.options, [*Request.__dataclass_fields__, *ROW_OPTIONS])
    # Unless a method is named, the plots keep their own default, which is quick at many points.
    of_plots = for_other_limits(wanted.options, wanted.options.get("method"))
    method = wanted.options.get("method") or (
        "wald" if res._data.shards is None else res._combined.default_method
    )
    wanted = Wanted(
        wanted.quantiles, wanted.cdf, wanted.mean, wanted.exog, {**wanted.options, "method": method}
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = summary_of(res, "survreg", for_other_limits(wanted.options, method))
        records = wanted.records(res) if records is None else records
        figures = page.render_figures(_drawings(res, wanted, records, of_plots))
    problems = list(
        dict.fromkeys([*earlier, *res._warnings, *(str(each.message) for each in caught)])
    )
    level = estimate_tables.level(wanted.options)
    page.write(Page(res.model._label, res._data, table, records, level, figures, problems), path)


_MOST_PROFILES = 4


def _drawings(
    res: EstimatingResults, wanted: Wanted, records: list[dict[str, Any]], request: Request
) -> Iterator[Drawing]:
    if res._data.shards is None:
        return
    yield (
        "Probability plot: where the family fits, the points follow the line.",
        partial(probability_plots.draw, res._analysis, paper=True, request=request),
    )
    yield (
        "The fitted and the nonparametric distribution.",
        partial(probability_plots.draw, res._analysis, paper=False, request=request),
    )
    if res._data.only_row is None:
        yield (
            "Residuals: a trend or a funnel is a misfit.",
            lambda ax: residual_plots.draw(res._analysis, ax, None, None, request.rng),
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
        yield f"Profile likelihood: {estimate_tables.label(record)}.", draw


def _draw_profile(
    res: EstimatingResults,
    wanted: Wanted,
    record: dict[str, Any],
    row: int,
    request: Request,
    ax: Any,
) -> Any:
    rows = {name: x for name, x in wanted.options.items() if name in ROW_OPTIONS}
    row_of = res._predictors(wanted.exog, **rows)[0].take(np.array([row]))
    build = catalogue.quantile if record["quantity"] == "quantile" else catalogue.probability
    name, label = estimate_tables.label({**record, "where": {}}), res.model._label
    quantity = build(row_of, np.array([record["at"]]))
    return likelihood_plots.profile(res._combined, quantity, name, request, ax, {"label": label})
