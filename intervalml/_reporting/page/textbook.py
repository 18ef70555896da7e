"""The family's parameters as textbooks define them, with limits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.quantity import Quantities
from ..._core.rows import Covariates
from ..._core.shards import InMemory
from ..._inference.limits import estimates
from ..._inference.limits.request import Request
from ..._inference.quantities import catalogue
from ..._input.fitted_rows import FittedRows
from ..._parts.protocol import Fitted, parameters
from ..._report.page.contents import Finding, Limits, Parameters
from ..._report.questions import Record
from ..._report.text.estimate_tables import by_method, covariates_label
from . import methods

_MOST_ROWS = 4  # of covariates, at which a parameter that depends on them is given


def _names(fitted: Fitted) -> dict[str, str]:
    is_life = fitted.traits.are_lives and fitted.analysis.label in ("Weibull", "Rayleigh")
    is_normal = fitted.analysis.label in ("Gaussian", "Log Normal")
    of = " of the logarithms" * fitted.fit.transform.positive
    names = {
        "eta": "Characteristic life (eta)" if is_life else "Scale parameter (eta)",
        "shape": "Shape (beta)" if "eta" in fitted.textbook else "Shape",
        "mu": f"{'Mean' if is_normal else 'Location'}{of} (mu)",
        "sigma": f"{'Standard deviation' if is_normal else 'Scale'}{of} (sigma)",
        "mean": "Mean" + " life" * fitted.traits.are_lives,
        "Q": "Shape (Q)",
    }
    for name in "eta", "mean":
        names[name] += fitted.traits.beyond
    names["sigma"] = "Mode (sigma)" if "eta" in fitted.textbook else names["sigma"]
    return {name: names.get(name, name.capitalize()) for name in fitted.textbook}


def _rows(fitted: Fitted, records: list[Record]) -> list[tuple[dict[Any, Any], Covariates]]:
    """The covariates that were asked about, or else typical ones."""
    data = fitted.data
    if data.only_row is not None and not data.extras:
        return [({}, data.covariates(None)[0])]
    if not isinstance(data.shards, InMemory) or data.extras:
        return []
    try:
        rows = FittedRows.of(data)
        asked = (x["where"] for x in records if set(rows.columns) <= set(x["where"]))
        wheres = [{name: where[name] for name in rows.columns} for where in asked]
        wheres = wheres or [{name: rows.typical(name) for name in rows.columns}]
        distinct = [*{covariates_label(where): where for where in wheres}.values()]
        return [(where, rows.at(where, 1)) for where in distinct[:_MOST_ROWS]]
    except ValueError:  # The fit was saved without its covariates, or one of them is a matrix.
        return []


def _wanted(fitted: Fitted, records: list[Record]) -> dict[str, Quantities]:
    """Each parameter by its label. One that no covariate changes is given once."""
    data, names = fitted.data, _names(fitted)
    fit = fitted.fit.without("effects").without("cure")
    n_scales = len(data.names.exog_scale)
    anywhere = Covariates(
        np.zeros((1, fit.basis.n_coef)), np.zeros((1, n_scales)) if n_scales else None
    )
    rows, found = _rows(fitted, records), {}
    for name, definition in fitted.textbook.items():
        varies = definition.location or (definition.log_scale and n_scales)
        for where, row in rows if varies else [({}, anywhere)]:
            label = names[name] + f" at {covariates_label(where)}" * bool(where)
            found[label] = catalogue.textbook(fit.predictors(row), [definition])
    if fit.has("threshold"):
        (found["Threshold"],) = parameters(fitted.parts, fitted.fit, [fit.span("threshold").start])
    for at, name in enumerate(data.names.exog if fit.transform.positive else ()):
        if name.startswith("arrhenius(") and ":" not in name:
            found["Activation energy, in eV"] = catalogue.parameters(fitted.fit, [at])
    return found


def gather(fitted: Fitted, records: list[Record], options: dict[str, Any]) -> Parameters | None:
    """It is None for a baseline that is of no family."""
    if not fitted.textbook:
        return None
    wanted = _wanted(fitted, records)

    def find(request: Request) -> Parameters:
        request = replace(request, side="two-sided")
        found = [estimates.estimate(fitted.combined, each, request) for each in wanted.values()]
        tables = (each.table[0].tolist() for each in found)
        findings = [
            Finding(label, estimate, *(limits if se else [estimate] * 2))
            for label, (estimate, se, *limits) in zip(wanted, tables, strict=True)
        ]
        used = by_method(wanted, (each.methods[0] for each in found))
        return Parameters(findings, Limits(request.alpha, request.side, used))

    return methods.for_parameters(fitted, options, find) if wanted else None
