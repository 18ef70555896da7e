"""Which answers are at covariates outside the range of the data."""

from __future__ import annotations

from typing import Any

from .._core.shards import InMemory
from .._input.fitted_rows import FittedRows
from .._input.model_data import ModelData
from .._report.questions import Record
from .._report.text.estimate_tables import cell


def ranges(data: ModelData) -> dict[Any, tuple[Any, Any]]:
    """The least and the greatest value of each numeric covariate, if the rows are at hand."""
    if not isinstance(data.shards, InMemory) or data.only_row is not None:
        return {}
    try:
        rows = FittedRows.of(data)
        return {x: tuple(rows.range(x)) for x in rows.variables if rows.levels(x) is None}
    except ValueError:  # The fit was saved without its covariates, or one of them is a matrix.
        return {}


def values_asked(data: ModelData, records: list[Record], name: Any) -> Any:
    """A numeric covariate's value in each of some answers' rows, typed as in the data."""
    rows = FittedRows.of(data)
    wheres = (x for record in records for x in (record["where"], record.get("versus", {})))
    values = [where[name] for where in wheres if name in where]
    return rows.from_amounts(name, rows.as_amounts(name, values)) if values else []


def mark(data: ModelData, records: list[Record]) -> list[str]:
    """Mark each such record with "extrapolated", and give a note on each covariate that is why."""
    notes = []
    for name, (low, high) in ranges(data).items() if any(x["where"] for x in records) else ():
        values = iter(values_asked(data, records, name))
        outside = dict[str, None]()
        for record in records:
            for where in record["where"], record.get("versus", {}):
                if name in where and ((value := next(values)) < low or value > high):
                    record["extrapolated"] = True
                    outside[cell(where[name])] = None
        if outside:
            notes.append(
                f"The data have {name} from {cell(low)} to {cell(high)}, so an answer at "
                f"{' or '.join([*outside][:3])} is an extrapolation. Its limits take the model's "
                "form to hold there, which the data cannot check."
            )
    return notes
