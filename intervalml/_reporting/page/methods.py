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
from ..._parts.protocol import Fitted
from ..._report.page import words
from ..._report.plots.probability_plots import has_further_parameters
from ..._report.questions import Questions
from ..._report.text import estimate_tables
from ..answering import answer

T = TypeVar("T")

# Beyond these sizes, profiling every parameter is slow. With so many rows, Wald's limits agree.
_MOST_PROFILED_ROWS = 20_000
_MOST_PROFILED_PARAMETERS = 40
# Random effects multiply the work for each row. The limit is higher, as few groups need a profile.
_MOST_PROFILED_WORK = 500_000
_MOST_PROFILED_STEPS = 500  # rows. A step function's quantile takes dozens of searches
_NEW_VALUES = "tolerance", "prediction"  # their default is made for small samples already


def is_laborious(fitted: Fitted) -> bool:
    """Whether limits other than the answers' own should be Wald's, unless a method is named."""
    return (
        not isinstance(fitted.data.shards, InMemory)
        or len(fitted.data.observations.rows) > _MOST_PROFILED_ROWS
        or fitted.data.observations.rows.work > _MOST_PROFILED_WORK
        or len(fitted.names) > _MOST_PROFILED_PARAMETERS
    )


def for_rivals(fitted: Fitted, questions: Questions) -> str | None:
    """The rivals' method: Wald's, where random effects make profiles or simulations too slow."""
    data = fitted.data
    if not fitted.traits.has_dependent_rows:
        return None
    simulates = any(np.size(getattr(questions, name)) for name in _NEW_VALUES)
    return "wald" if simulates or data.observations.rows.work > _MOST_PROFILED_ROWS else None


def _unknown_scheme(fitted: Fitted) -> str | None:
    """Why the rows cannot be simulated until their scheme is stated, if that is so."""
    data = fitted.data
    if not isinstance(data.shards, InMemory) or data.tally.studies or data.tally.delays:
        return None
    try:
        choose(data.observations, fitted.fit.transform)
    except UnknownScheme as error:
        return words.sentences(str(error))[0]
    return None


def by_best_method(fitted: Fitted, named: str | None, find: Callable[[Any], T]) -> T:
    """``find(method)`` by the named method, by the adjusted one if it suits, or by the default."""
    if named is None and fitted.data.shards is None:
        return find("wald")
    if named is not None:
        return find(named)
    # A plot catches its own errors, so the scheme must be checked before the method is tried.
    suits = not fitted.data.large_factors and small_sample_method(fitted.combined) == "adjusted"
    if suits and not _unknown_scheme(fitted):
        try:
            return find("adjusted")
        except ValueError:  # it does not suit this quantity. Any other fault recurs below
            pass
    try:
        return find(None)
    except UnknownScheme:  # limits for new values are calibrated by default
        return find("profile")


def for_parameters(fitted: Fitted, options: dict[str, Any], find: Callable[[Request], T]) -> T:
    named = options.get("method") or ("wald" if is_laborious(fitted) else None)
    return by_best_method(
        fitted,
        named,
        lambda method: find(for_other_limits(options, method or fitted.combined.default_method)),
    )


def for_curves(fitted: Fitted, method: str | None) -> str | None:
    """A curve has limits at dozens of points, so the slowest methods give way to quicker ones."""
    # A scale and a further parameter, such as a shape, trade off and flatten the likelihood.
    is_flat = fitted.fit.has("scale") and has_further_parameters(fitted.fit)
    if fitted.traits.has_steps:
        has_rows = isinstance(fitted.data.shards, InMemory)
        is_quick = has_rows and len(fitted.data.observations.rows) <= _MOST_PROFILED_STEPS
        return "profile" if is_quick and method == "profile" else "wald"
    if is_flat or fitted.traits.is_slow:
        return "wald"
    return "profile" if method == "calibrated" else method


def records_by(fitted: Fitted, questions: Questions, method: str | None) -> list[dict[str, Any]]:
    """Unless it was named, the adjusted method leaves limits for new values to their default."""
    records = answer(fitted, replace(questions, options={**questions.options, "method": method}))
    of_new_values = [at for at, x in enumerate(records) if x["quantity"] in _NEW_VALUES]
    if of_new_values and method == "adjusted" and questions.options.get("method") is None:
        kept = *_NEW_VALUES, "exog", "options", "level", "susceptible"
        asked = {name: getattr(questions, name) for name in kept}
        calibrated = answer(fitted, Questions(**asked))
        for at, record in zip(of_new_values, calibrated, strict=True):
            records[at] = record
    return records


def differing(printed: list[dict[str, Any]], shown: list[dict[str, Any]]) -> str | None:
    """The command's method, if the page has adjusted the limits of an answer that it printed."""

    def key(record: dict[str, Any]) -> str:
        return estimate_tables.label({**record, "name": None})

    adjusted = {key(record) for record in shown if "adjusted" in record["method"]}
    methods = (record["method"] for record in printed if key(record) in adjusted)
    return next((method for method in methods if "adjusted" not in method), None)


def caveats(fitted: Fitted, named: str | None, used: str) -> list[str]:
    """Why the limits are not the best that there are, if they are not."""
    if named is None and fitted.data.shards is None:
        return ["Other methods need the data, which were removed from this fit."]
    if used in ("adjusted", "calibrated", "exact"):
        return []
    small = is_small(fitted.combined)
    # In a large sample only limits for new values fall back, and a long search is not worth that.
    may_fall_back = named is None and used == "profile" and (small or not is_laborious(fitted))
    may_fall_back &= not fitted.traits.has_steps
    unknown = _unknown_scheme(fitted) if may_fall_back else None
    if unknown:
        return [
            f"{unknown} So these limits are from the profile likelihood, which needs no scheme."
            + " The sample is small, and they may be too narrow." * small
        ]
    if not small or fitted.traits.has_steps:  # That model has a caveat of its own.
        return []
    if fitted.description.narrow_limits:
        return [fitted.description.narrow_limits]
    if fitted.data.large_factors and not named:
        return ["There are few rows for each level, so such limits may be too narrow."]
    why = "" if named else " and the adjusted method does not apply here,"
    return [f"The sample is small,{why} so such limits may be too narrow."]
