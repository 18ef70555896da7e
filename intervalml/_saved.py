"""Saved fits: a versioned state of dicts, lists, numbers, text and bytes.

A file names only ``intervalml._restore`` and a user's own model class, so any other module can
move.
"""

from __future__ import annotations

from typing import Any

from ._core.basis import Basis
from ._core.shards import InMemory
from ._groups import GroupFits
from ._inference.fit import Fit
from ._input.data import Data
from ._model import IntervalRegression
from ._results import IntervalResults
from ._saving.migrations import VERSION, upgrade
from ._saving.records import State, decode, encode
from ._sum import Sum
from ._turnbull import Turnbull
from .models import DISTRIBUTIONS

_OTHERS: dict[str, Any] = {"groups": GroupFits, "sum": Sum, "turnbull": Turnbull}


def reduce_model(model: IntervalRegression) -> tuple[Any, ...]:
    return restore, (_model_state(model, model._data, model._basis),)


def reduce_results(res: Any) -> tuple[Any, ...]:
    fit = res._fit
    in_memory = isinstance(res._data.samples, InMemory)
    results = {
        "solution": fit.solution,
        "sandwich": fit.sandwich,
        "cov_type": res.cov_type,
        "warnings": res._warnings,
        "llnull": vars(res).get("llnull") if in_memory else res.llnull,
    }
    return restore, ({**_model_state(res.model, res._data, fit.basis), "results": encode(results)},)


def reduce_other(tag: str, *arguments: Any) -> tuple[Any, ...]:
    return restore, ({"version": VERSION, "other": tag, "arguments": encode(arguments)},)


def _model_state(model: IntervalRegression, data: Data, basis: Basis | None) -> State:
    names = [name for name, cls in DISTRIBUTIONS.items() if cls is type(model)]
    return {
        "version": VERSION,
        "family": names[0] if names else type(model),
        "settings": model._settings,
        "data": encode(data),
        "basis": encode(basis),
    }


def restore(state: State) -> Any:
    state = upgrade(state)
    if "other" in state:
        return _OTHERS[state["other"]](*decode(state["arguments"]))
    data, basis = decode(state["data"]), decode(state["basis"])
    family = state["family"]
    model = (DISTRIBUTIONS[family] if isinstance(family, str) else family)(
        data, **state["settings"]
    )
    model._basis = basis
    if "results" not in state:
        return model
    saved = decode(state["results"])
    fit = Fit(model._family, basis, saved["solution"], saved["sandwich"])
    res = IntervalResults(model, data, fit, saved["cov_type"], saved["warnings"])
    if saved["llnull"] is not None:
        res.llnull = saved["llnull"]
    return res


restore.__module__, restore.__qualname__ = "intervalml", "_restore"
