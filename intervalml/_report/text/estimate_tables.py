"""Requested estimates as one long table, for the command, the report and groups."""

from __future__ import annotations

import math
from typing import Any

from .exports import Grid

COLUMNS = ["quantity", "at", "where", "estimate", "se", "lower", "upper", "method"]


def covariates_label(where: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {cell(value)}" for name, value in where.items())


def cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return (
        "" if math.isnan(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    )


def label(record: dict[str, Any]) -> str:
    name = {"quantile": "{:g} quantile", "cdf": "F({:g})", "mean": "mean"}[record["quantity"]]
    return name.format(record["at"]) + (
        f" at {covariates_label(record['where'])}" if record["where"] else ""
    )


def grid(records: list[dict[str, Any]]) -> Grid:
    columns = COLUMNS[3:]
    return [["", *columns], *([label(x), *(cell(x[c]) or "NA" for c in columns)] for x in records)]


def level(options: dict[str, Any]) -> str:
    side = options.get("side", "two-sided")
    kind = "limits" if side == "two-sided" else f"one-sided {side} bounds"
    return f"{100 * (1 - options.get('alpha', 0.05)):g}% {kind}"


def simulation_notes(notes: dict[str, Any]) -> list[str]:
    if "reps" not in notes:
        return []
    return [
        f"Simulation: {notes['reps']} samples ({notes['scheme']}), of which {notes['no_maximum']} "
        "had no maximum."
    ]
