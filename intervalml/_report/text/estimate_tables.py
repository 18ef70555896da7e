"""Requested estimates as one long table, for the command, the report and groups."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from .exports import Grid

COLUMNS = ["quantity", "at", "where", "estimate", "se", "lower", "upper", "method"]


def covariates_label(where: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {cell(value)}" for name, value in where.items())


def groups_label(name: str, noun: str = "groups") -> str:
    """Such as "groups of batch". Those that came as an array have no name to add."""
    return noun if name in ("group", "groups") else f"{noun} of {name}"


def cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return (
        "" if math.isnan(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    )


MARGINS = {
    "latent": "the mean",
    "observed": "the observed mean",
    "truncated": "the mean within the limits",
    "prob": "the probability of lying within the limits",
}
_NAMES = {
    "quantile": "{at:g} quantile",
    "cdf": "F({at:g})",
    "sf": "S({at:g})",
    "hazard": "hazard({at:g})",
    "mean": "mean",
    "cure_fraction": "cured share",
    "rmst": "restricted mean to {at:g}",
    "tolerance": "tolerance limits for {percent:g}%",
    "prediction": "prediction limits for the next {at:g}",
    "forecast": "failures within {at:g} from now",
    "margin": "effect of {variable} on {which}",
    "concordance": "concordance",
    "component": "{variable}",
    "icc": "icc({variable})",
}
# At the level of a group, the covariates name it.
LEVELS = {"population": " in the population", "typical": " in a typical group"}
_CONDITIONS = {"left": "clipped below at", "right": "clipped above at", "given": "given over"}


def whose(record: dict[str, Any]) -> str:
    among = " among the susceptible" if record.get("susceptible") else ""
    return among + LEVELS.get(record.get("level", ""), "")


def label(record: dict[str, Any]) -> str:
    words = {**record, "percent": 100 * record["at"], "which": MARGINS.get(record.get("which", ""))}
    name = record.get("name") or _NAMES[record["quantity"]].format(**words)  # the page has its own
    for key, phrase in _CONDITIONS.items():
        name += "" if record.get(key) is None else f" {phrase} {cell(record[key])}"
    name += f", up to an age of {cell(record['until'])}" if "until" in record else ""
    name += whose(record)
    where = f" at {covariates_label(record['where'])}" if record["where"] else ""
    if "versus" not in record:
        return name + where
    name = f"{'ratio' if record['ratio'] else 'difference'} of the {name}"
    name = name.replace("of the", "of the average", 1) if record["average"] else name
    return f"{name}{where} versus {covariates_label(record['versus'])}"


def grid(records: list[dict[str, Any]]) -> Grid:
    columns = COLUMNS[3:]
    return [["", *columns], *([label(x), *(cell(x[c]) or "NA" for c in columns)] for x in records)]


def by_method(labels: Iterable[str], methods: Iterable[str]) -> dict[str, list[str]]:
    """The labels of each method's rows, the commonest method first. A row may have none."""
    found: dict[str, list[str]] = {}
    for name, method in zip(labels, methods, strict=True):
        if method:
            found.setdefault(method, []).append(name)
    return dict(sorted(found.items(), key=lambda each: -len(each[1])))


def level(options: Mapping[str, Any]) -> str:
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
