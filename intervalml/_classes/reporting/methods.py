"""Which method each part of the report uses for its limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._core.shards import InMemory
from ..._inference.limits.adjusted import is_small, small_sample_method
from ..._inference.limits.request import Request, for_other_limits
from ..._inference.simulation.choosing import UnknownScheme, choose
from ..._report.page import words
from ..results_parts.estimates import EstimatingResults
from ..wanted import Wanted

T = TypeVar("T")

# Beyond these, a profile of every parameter takes long. With so many rows it is Wald's interval.
_MOST_PROFILED_ROWS = 20_000
_MOST_PROFILED_PARAMETERS = 40
# Random effects make each row the work of many. Few groups need the profile, so it goes further.
_MOST_PROFILED_WORK = 500_000
_NEW_VALUES = "tolerance", "prediction"  # their default is made for small samples already


def is_laborious(res: EstimatingResults) -> bool:
    """Whether limits other than the answers' own should be Wald's, unless a method is named."""
    return (
        not isinstance(res._data.shards, InMemory)
        or len(res._data.observations.rows) > _MOST_PROFILED_ROWS
        or res._data.observations.rows.work > _MOST_PROFILED_WORK
        or res.df_modelwc > _MOST_PROFILED_PARAMETERS
    )


def for_rivals(res: EstimatingResults, wanted: Wanted) -> str | None:
    """Random effects may leave time for a fit's own profiles and simulations, but not for more."""
    data = res._data
    if data.grouping is None:
        return None
    simulates = any(np.size(getattr(wanted, name)) for name in _NEW_VALUES)
    return "wald" if simulates or data.observations.rows.work > _MOST_PROFILED_ROWS else None


def _unknown_scheme(res: EstimatingResults) -> str | None:
    """Why the rows cannot be simulated until their scheme is stated, if that is so."""
    data = res._data
    if not isinstance(data.shards, InMemory) or data.tally.studies:
        return None
    try:
        choose(data.observations, res._fit.transform)
    except UnknownScheme as error:
        return words.sentences(str(error))[0]
    return None


def by_best_method(res: EstimatingResults, named: str | None, find: Callable[[Any], T]) -> T:
    """``find(method)`` by the named method, by the adjusted one if it suits, or by the default."""
    if named is None and res._data.shards is None:
        return find("wald")
    if named is not None:
        return find(named)
    # A plot shows an error in its own place, so the scheme is tried first.
    if small_sample_method(res._combined) == "adjusted" and not _unknown_scheme(res):
        try:
            return find("adjusted")
        except ValueError:  # not to this quantity. Any other fault is raised again below
            pass
    try:
        return find(None)
    except UnknownScheme:  # limits for new values are calibrated by default
        return find("profile")


def for_parameters(
    res: EstimatingResults, options: dict[str, Any], find: Callable[[Request], T]
) -> T:
    named = options.get("method") or ("wald" if is_laborious(res) else None)
    return by_best_method(
        res,
        named,
        lambda method: find(for_other_limits(options, method or res._combined.default_method)),
    )


def for_curves(res: EstimatingResults, method: str | None) -> str | None:
    """A curve has limits at dozens of points, so the slowest methods give way to quicker ones."""
    scale = res._fit.basis.scale
    is_flat = scale.start < scale.stop < res.df_modelwc  # a scale and a shape make it so
    is_slow = res._data.grouping is not None or not res.model._has_scale  # an integral, or a root
    if is_flat or is_slow:
        return "wald"
    return "profile" if method == "calibrated" else method


def records_by(res: EstimatingResults, wanted: Wanted, method: str | None) -> list[dict[str, Any]]:
    """Unless it was named, the adjusted method leaves limits for new values to their default."""
    records = replace(wanted, options={**wanted.options, "method": method}).records(res)
    of_new_values = [at for at, x in enumerate(records) if x["quantity"] in _NEW_VALUES]
    if of_new_values and method == "adjusted" and wanted.options.get("method") is None:
        asked = {name: getattr(wanted, name) for name in _NEW_VALUES}
        calibrated = Wanted(exog=wanted.exog, options=wanted.options, **asked).records(res)
        for at, record in zip(of_new_values, calibrated, strict=True):
            records[at] = record
    return records


def caveats(res: EstimatingResults, named: str | None, used: str) -> list[str]:
    """Why the limits are not the best that there are, if they are not."""
    if named is None and res._data.shards is None:
        return ["Other methods need the data, which were removed from this fit."]
    if used in ("adjusted", "calibrated", "exact"):
        return []
    small = is_small(res._combined)
    # In a large sample only limits for new values fall back, and a long search is not worth that.
    may_fall_back = named is None and used == "profile" and (small or not is_laborious(res))
    unknown = _unknown_scheme(res) if may_fall_back else None
    if unknown:
        return [
            f"{unknown} So these limits are from the profile likelihood, which needs no scheme."
            + " The sample is small, and they may be too narrow." * small
        ]
    if not small:
        return []
    if res._data.grouping is not None:
        # That method does not allow for the error of one group's own effect.
        advice = " Before a close decision about the population, use the calibrated method."
        return [
            f"With only {res._data.grouping.counts[0]:,} groups and {res.nobs:,.12g} values, such "
            "limits may be too narrow." + advice * bool(small_sample_method(res._combined))
        ]
    why = "" if named else " and the adjusted method does not apply here,"
    return [f"The sample is small,{why} so such limits may be too narrow."]
