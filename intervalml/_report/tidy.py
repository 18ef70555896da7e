"""Requested estimates as one long table, for the command, the report and groups."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inference.request import ONLY_WITH, Request
from .._input.table import Table
from .exports import Grid

if TYPE_CHECKING:
    from .._results import IntervalResults

ROW_OPTIONS = ("transform", "offset", "exog_scale")  # which say where, and not how, to estimate
COLUMNS = ["quantity", "at", "where", "estimate", "se", "lower", "upper", "method"]


@dataclass(frozen=True)
class Wanted:
    quantiles: Any = ()
    cdf: Any = ()
    mean: bool = False
    exog: Any = None
    options: dict[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(np.size(self.quantiles) or np.size(self.cdf) or self.mean)

    def records(self, res: IntervalResults) -> list[dict[str, Any]]:
        """One for each estimate. ``where`` holds the covariates."""
        asked: list[tuple[str, Any, Any]] = [
            ("quantile", res.quantile, self.quantiles),
            ("cdf", res.cdf, self.cdf),
        ]
        frames = [
            (name, np.ravel(x), call(x, self.exog, **self.options))
            for name, call, x in asked
            if np.size(x)
        ]
        if self.mean:
            frames.append(("mean", np.full(1, np.nan), res.mean(self.exog, **self.options)))
        records = []
        for name, arguments, frame in frames:
            places = self._places(res, len(frame) // len(arguments))
            for at, row in enumerate(frame.to_dict("records")):
                place, argument = divmod(at, len(arguments))
                head = {"quantity": name, "at": float(arguments[argument]), "where": places[place]}
                records.append({**head, **row, **frame.attrs})
        return records

    def _places(self, res: IntervalResults, size: int) -> list[dict[str, Any]]:
        formula = res._data.formula
        if self.exog is None:
            return [{}] * size
        if formula is None or not self.options.get("transform", True):
            matrix = res._data.covariates(self.exog, False, **_rows(self.options))[0].exog
            return [dict(zip(res._data.names.exog, row, strict=True)) for row in matrix.tolist()]
        frame = Table.of(self.exog).frame
        assert frame is not None
        return frame[formula.columns].to_dict("records") or [{}] * size


def request(options: dict[str, Any], method: str | None) -> Request:
    """What the estimates' options ask of other limits, which may be by another method."""
    asked = {name: options[name] for name in Request.__dataclass_fields__ if name in options}
    own = {name: None for name, needs in ONLY_WITH.items() if needs != method}
    return Request(**{**asked, **(own if method != asked.get("method") else {}), "method": method})


def _rows(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("offset", "exog_scale") if name in options}


def place(where: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {cell(value)}" for name, value in where.items())


def cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return (
        "" if math.isnan(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    )


def label(record: dict[str, Any]) -> str:
    name = {"quantile": "{:g} quantile", "cdf": "F({:g})", "mean": "mean"}[record["quantity"]]
    return name.format(record["at"]) + (f" at {place(record['where'])}" if record["where"] else "")


def grid(records: list[dict[str, Any]]) -> Grid:
    columns = COLUMNS[3:]
    return [["", *columns], *([label(x), *(cell(x[c]) or "NA" for c in columns)] for x in records)]


def level(options: dict[str, Any]) -> str:
    side = options.get("side", "two-sided")
    kind = "limits" if side == "two-sided" else f"one-sided {side} bounds"
    return f"{100 * (1 - options.get('alpha', 0.05)):g}% {kind}"


def simulation_notes(notes: dict[str, Any]) -> list[str]:
    if "scheme" not in notes:
        return []
    return [
        f"Simulation: {notes['reps']} samples ({notes['scheme']}), of which {notes['no_maximum']} "
        "had no maximum."
    ]
