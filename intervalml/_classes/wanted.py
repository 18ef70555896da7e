"""The estimates that the command, the report and groups ask of a fit, as plain records."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._input.tables.table import Table
from .results_estimates import EstimatingResults


@dataclass(frozen=True)
class Wanted:
    quantiles: Any = ()
    cdf: Any = ()
    mean: bool = False
    exog: Any = None
    options: dict[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(np.size(self.quantiles) or np.size(self.cdf) or self.mean)

    def records(self, res: EstimatingResults) -> list[dict[str, Any]]:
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
            wheres = self._wheres(res, len(frame) // len(arguments))
            for at, row in enumerate(frame.to_dict("records")):
                row_number, argument = divmod(at, len(arguments))
                head = {
                    "quantity": name,
                    "at": float(arguments[argument]),
                    "where": wheres[row_number],
                }
                records.append({**head, **row, **frame.attrs})
        return records

    def _wheres(self, res: EstimatingResults, size: int) -> list[dict[str, Any]]:
        formula = res._data.formula
        if self.exog is None:
            return [{}] * size
        if formula is None or not self.options.get("transform", True):
            matrix = res._data.covariates(self.exog, False, **_rows(self.options))[0].exog
            return [dict(zip(res._data.names.exog, row, strict=True)) for row in matrix.tolist()]
        frame = Table.of(self.exog).frame
        assert frame is not None
        return frame[formula.columns].to_dict("records") or [{}] * size


def _rows(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("offset", "exog_scale") if name in options}
