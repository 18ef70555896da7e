"""Saved fits: a versioned state of dicts, lists, numbers, text and bytes.

A file names only ``intervalml._restore`` and a user's own model class, so any other module can
move. To change the state: raise `VERSION`, add a step to `_MIGRATIONS`, and add a fixture.
"""

from __future__ import annotations

import importlib
import pickle
from collections.abc import Callable
from dataclasses import fields
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ._core.basis import Basis
from ._core.fit import Solution
from ._core.rows import Rows
from ._core.shards import InMemory, Shards
from ._errors import warn
from ._groups import GroupFits
from ._inference.fit import Fit
from ._input.data import Data, Names
from ._input.design import Design, Part, Term, Variable
from ._input.expression import Expression, Unsaved
from ._input.formula import Formula, Strata
from ._input.ranges import Studies
from ._input.sample import Sample, Tally
from ._model import IntervalRegression
from ._results import IntervalResults
from ._sum import Sum
from ._turnbull import Turnbull
from .models import DISTRIBUTIONS

VERSION = 1
State = dict[str, Any]
_MIGRATIONS: dict[int, Callable[[State], State]] = {}  # each takes its version's state to the next

# The records in a state, by the tags that files know them by. Their fields are part of the format.
_RECORDS: dict[str, Any] = {
    "basis": Basis,
    "data": Data,
    "design": Design,
    "formula": Formula,
    "names": Names,
    "part": Part,
    "rows": Rows,
    "sample": Sample,
    "solution": Solution,
    "strata": Strata,
    "studies": Studies,
    "tally": Tally,
    "term": Term,
    "variable": Variable,
}
_OTHERS: dict[str, Any] = {"groups": GroupFits, "sum": Sum, "turnbull": Turnbull}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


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
    return restore, (
        {**_model_state(res.model, res._data, fit.basis), "results": _encode(results)},
    )


def reduce_other(tag: str, *arguments: Any) -> tuple[Any, ...]:
    return restore, ({"version": VERSION, "other": tag, "arguments": arguments},)


def _model_state(model: IntervalRegression, data: Data, basis: Basis | None) -> State:
    names = [name for name, cls in DISTRIBUTIONS.items() if cls is type(model)]
    return {
        "version": VERSION,
        "family": names[0] if names else type(model),
        "settings": model._settings,
        "data": _encode(data),
        "basis": _encode(basis),
    }


def restore(state: State) -> Any:
    if state["version"] > VERSION:
        raise ValueError(
            f"This fit was saved in format {state['version']}, and this release reads formats up "
            f"to {VERSION}. Upgrade intervalml."
        )
    for version in range(state["version"], VERSION):
        state = _MIGRATIONS[version](state)
    if "other" in state:
        return _OTHERS[state["other"]](*state["arguments"])
    data, basis = _decode(state["data"]), _decode(state["basis"])
    family = state["family"]
    model = (DISTRIBUTIONS[family] if isinstance(family, str) else family)(
        data, **state["settings"]
    )
    model._basis = basis
    if "results" not in state:
        return model
    saved = _decode(state["results"])
    fit = Fit(model._family, basis, saved["solution"], saved["sandwich"])
    res = IntervalResults(model, data, fit, saved["cov_type"], saved["warnings"])
    if saved["llnull"] is not None:
        res.llnull = saved["llnull"]
    return res


restore.__module__, restore.__qualname__ = "intervalml", "_restore"


def _encode(value: Any) -> Any:
    """Plain values stay as they are, and all others become ``(tag, content)``."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if kind in _TAGS:
        names = value._fields if issubclass(kind, tuple) else [f.name for f in fields(value)]
        return _TAGS[kind], {x: _encode(getattr(value, x)) for x in names if x != "table"}
    if kind is list:
        return [_encode(each) for each in value]
    if kind is dict:
        return {key: _encode(each) for key, each in value.items()}
    if kind is tuple:
        return "tuple", _encode(list(value))
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return float(value) if value.dtype.kind == "f" else value.item()
    if kind is np.ndarray:
        if value.dtype == object:
            return "objects", [value.shape, _encode(value.ravel().tolist())]
        value = value.astype(float) if value.dtype == np.longdouble else value
        return "array", [value.dtype.str, value.shape, value.tobytes()]
    if kind is Expression:
        return "expression", _encode_expression(value)
    if isinstance(value, Shards):  # rows on other machines stay there
        return ("parts", _encode(value.parts)) if isinstance(value, InMemory) else None
    return _encode_pandas(value) or ("object", value)


def _encode_pandas(value: Any) -> tuple[str, Any] | None:
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, _encode(value.name)]
    if isinstance(value, pd.MultiIndex):
        return "indexes", [_encode(value.get_level_values(at)) for at in range(value.nlevels)]
    if isinstance(value, pd.Index):
        return "index", _encode([value.to_numpy(), value.name])
    if isinstance(value, pd.Interval):
        return "interval", _encode([value.left, value.right, value.closed])
    if isinstance(value, pd.Timestamp):
        return "time", [value.value, None if value.tz is None else str(value.tz)]
    return None


def _encode_expression(expression: Expression) -> State:
    return {
        "text": expression.text,
        "columns": _encode(list(expression.columns.values())),
        "is_column": expression.is_column,
        "pooled": expression.pooled,
        "captured": {name: _freeze(name, value) for name, value in expression.captured.items()},
        "transforms": [_encode(vars(each)) for each in expression.transforms],
    }


def _freeze(name: str, value: Any) -> tuple[str, Any]:
    """One of the caller's objects, packed so that its absence cannot keep a file from opening."""
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if isinstance(value, Unsaved):
        return "unsaved", None
    if isinstance(value, np.ndarray | np.generic | list | tuple):
        return "value", _encode(value)
    try:
        return "pickle", pickle.dumps(value, protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError):
        warn(
            f"The formula uses {name!r}, which cannot be saved. The saved fit will predict only "
            "from a design matrix. To avoid that, define it at the top level of a module."
        )
        return "unsaved", None


def _thaw(name: str, how: str, content: Any) -> Any:
    loaders: dict[str, Any] = {
        "module": importlib.import_module,
        "pickle": pickle.loads,
        "value": _decode,
    }
    try:
        return loaders[how](content) if how in loaders else Unsaved(name)
    except (ImportError, AttributeError):
        return Unsaved(name)


def _decode_expression(state: State) -> Expression:
    columns = _decode(state["columns"])
    if state["is_column"]:
        return Expression.of_column(columns[0])
    captured = {name: _thaw(name, *frozen) for name, frozen in state["captured"].items()}
    expression = Expression(state["text"], columns, captured)
    expression.pooled = state["pooled"]
    for transform, learnt in zip(expression.transforms, state["transforms"], strict=False):
        vars(transform).update(_decode(learnt))
    return expression


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "tuple": lambda x: tuple(_decode(x)),
    "array": lambda x: np.frombuffer(x[2], x[0]).reshape(x[1]).copy(),
    "objects": lambda x: np.fromiter(_decode(x[1]), object, len(x[1])).reshape(x[0]),
    "expression": _decode_expression,
    "parts": lambda x: InMemory(_decode(x)),
    "range": lambda x: pd.RangeIndex(*x[:3], name=_decode(x[3])),
    "indexes": lambda x: pd.MultiIndex.from_arrays(_decode(x)),
    "index": lambda x: pd.Index(_decode(x[0]), name=_decode(x[1]), tupleize_cols=False),
    "interval": lambda x: pd.Interval(*_decode(x)),
    "time": lambda x: pd.Timestamp(x[0], tz=x[1]),
    "object": lambda x: x,
}


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(each) for each in value]
    if isinstance(value, dict):
        return {key: _decode(each) for key, each in value.items()}
    if not isinstance(value, tuple):
        return value
    tag, content = value
    return _RECORDS[tag](**_decode(content)) if tag in _RECORDS else _DECODERS[tag](content)
