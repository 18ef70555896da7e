"""What the command prints, in each of its formats."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from .._classes.overview import cure_of, groups_of, summary_of
from .._classes.results import IntervalResults
from .._classes.wanted import Wanted
from .._inference.limits.request import for_other_limits
from .._report.text import estimate_tables, exports
from .._report.text.summary import counts_by_kind
from .._version import __version__


def to_json(value: Any) -> str:
    """Strict JSON: NaN is null, and an infinity is "inf" or "-inf"."""
    return json.dumps(_strict(value), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def fit(
    res: IntervalResults,
    dist: str,
    records: list[dict[str, Any]],
    options: dict[str, Any],
    ci: str | None,
    warnings: list[str],
    form: str,
) -> str:
    table = summary_of(res, "survreg", None if ci is None else for_other_limits(options, ci))
    frame = table.as_frame()
    if form == "json":
        found = {"version": __version__, "formula": res.model.formula, "dist": dist}
        found.update({name: getattr(res, name) for name in _STATISTICS})
        limits = frame[["lower", "upper"]].T.to_dict("list") if ci else None
        scale = res.scale if np.ndim(res.scale) == 0 else None
        columns = {"params": frame["Value"], "bse": frame.iloc[:, 1], "pvalues": frame["p"]}
        rest = {name: column.to_dict() for name, column in columns.items()}
        rest.update(
            conf_int=limits,
            scale=scale,
            observations=counts_by_kind(res._data.tally),
            missing=res._data.tally.missing,
            notes=res._data.notes,
        )
        rest.update(
            alpha=options["alpha"], side=options["side"], estimates=records, warnings=warnings
        )
        rest.update(_cure_or_spline(res))
        if res._n_clusters:
            rest["clusters"] = res._n_clusters
        return to_json({**found, **rest, **_random_effects(res, records, options)})
    if form == "csv":
        terms = zip(frame.index, _wide(frame), table._methods, strict=True)
        rows = [[name, *numbers, method] for name, numbers, method in terms]
        for x in records:
            rows.append(
                [
                    estimate_tables.label(x),
                    x["estimate"],
                    x["se"],
                    "",
                    "",
                    x["lower"],
                    x["upper"],
                    x["method"],
                ]
            )
        return exports.csv_table(
            [["term", "estimate", "se", "z", "p", "lower", "upper", "method"], *rows]
        )
    text = getattr(table, f"as_{form}")().rstrip("\n")
    if not records:
        return text
    as_table, as_lines = exports.MARKUP[form]
    heading = as_lines(
        [
            f"Estimates, with {estimate_tables.level(options)}:",
            *dict.fromkeys(note for x in records for note in estimate_tables.simulation_notes(x)),
        ]
    )
    return "\n\n".join([text, heading, as_table(estimate_tables.grid(records))])


_STATISTICS = ("nobs", "llf", "llnull", "llr_pvalue", "aic", "bic", "converged", "cov_type")


def _cure_or_spline(res: IntervalResults) -> dict[str, Any]:
    cure = cure_of(res)
    if cure is not None:
        return {"cure": cure._asdict()}
    if res.model._has_scale:
        return {}
    return {"spline": {"link": res.model.link, "knots": res.model.knots.tolist()}}


def _random_effects(
    res: IntervalResults, records: list[dict[str, Any]], options: dict[str, Any]
) -> dict[str, Any]:
    groups = groups_of(res)
    if groups is None:
        return {}
    if not any(x["quantity"] == "component" for x in records):
        records = Wanted(components=True, options=options).records(res)

    def by_name(quantity: str) -> dict[str, Any]:
        own = (x for x in records if x["quantity"] == quantity)
        return {x["variable"]: {name: x[name] for name in estimate_tables.COLUMNS[3:]} for x in own}

    test = {name: getattr(groups, name) for name in ("statistic", "df", "pvalue")}
    found = {"components": by_name("component"), "icc": by_name("icc"), "test": test}
    return {"random_effects": {"groups": groups.counts, **found}}


def _wide(frame: pd.DataFrame) -> list[list[float]]:
    return (
        frame.reindex(columns=[*frame.columns[:2], "z", "p", "lower", "upper"]).to_numpy().tolist()
    )


def table(frame: pd.DataFrame, form: str) -> str:
    """A frame's columns, without its index."""
    if form == "json":
        return to_json(frame.to_dict("records"))
    head, rows = [str(name) for name in frame.columns], frame.astype(object).to_numpy().tolist()
    if form == "csv":
        return exports.csv_table([head, *rows])
    criteria = [name in ("llf", "aic", "aicc", "bic") for name in head]  # differences matter
    grid = [head]
    for row in rows:
        cells = zip(row, criteria, strict=True)
        grid.append(
            [f"{x:.2f}" if fixed and x == x else estimate_tables.cell(x) for x, fixed in cells]
        )
    if form != "text":
        return exports.MARKUP[form][0](grid)
    words = [at for at, name in enumerate(frame.columns) if frame[name].dtype.kind not in "iuf"]
    return exports.text_table(grid, left=words)
