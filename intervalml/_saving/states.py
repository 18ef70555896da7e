"""Saved objects: a versioned state, and the one function that opens it.

A file names only ``intervalml._restore`` and a user's own model class, so any module can move.
The classes above this layer register here how each is made again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from .._core.arrays import Array
from .._core.models.threshold import block as threshold
from .._core.nonparametric.curve import StepFunction
from .._core.outcomes import Solution
from .._core.parameters import Basis
from .._input.model_data import ModelData
from .._registry import families
from .migrations import VERSION, upgrade
from .records import SavedBasis, State, decode, encode

T = TypeVar("T", bound=Callable[..., Any])

_MAKERS: dict[str, Callable[..., Any]] = {}


class Results(NamedTuple):
    """What a fit adds to its model."""

    solution: Solution
    sandwich: Array | None
    cov_type: str
    warnings: list[str]
    llnull: float | None
    llfs_without: list[float]  # each part that the summary tests, in order. Empty if not yet known
    n_clusters: int | None
    baselines: Sequence[StepFunction] = ()


def _by_key(results: Results) -> State:
    """The first smaller model has the same key, whether it lacks effects or a cured share."""
    llfs = results.llfs_without
    return {
        "solution": results.solution,
        "sandwich": results.sandwich,
        "cov_type": results.cov_type,
        "warnings": results.warnings,
        "llnull": results.llnull,
        "llf_without_effects": llfs[0] if llfs else None,
        "n_clusters": results.n_clusters,
        **({"llf_without_cure": llfs[1]} if len(llfs) > 1 else {}),
        **({"baselines": list(results.baselines)} if results.baselines else {}),
    }


def _from_keys(saved: State) -> Results:
    first = (saved[key] for key in ("solution", "sandwich", "cov_type", "warnings", "llnull"))
    llfs = (saved.get(key) for key in ("llf_without_effects", "llf_without_cure"))
    known = [x for x in llfs if x is not None]
    return Results._make([*first, known, saved["n_clusters"], saved.get("baselines", ())])


def opens(tag: str) -> Callable[[T], T]:
    """Register what makes an object again from the arguments that were saved under a tag."""

    def register(maker: T) -> T:
        _MAKERS[tag] = maker
        return maker

    return register


def reduce_model(
    cls: type,
    settings: dict[str, Any],
    data: ModelData,
    basis: Basis | None,
    results: Results | None = None,
) -> tuple[Any, ...]:
    """What ``__reduce__`` returns for a model or a fit. ``cls(data, **settings)`` is the model."""
    family = next((name for name, own in families().items() if own is cls), cls)
    data = data.with_covariates_alone()
    saved = None if basis is None else SavedBasis.of(basis)
    state = {"family": family, "settings": settings, "data": encode(data), "basis": encode(saved)}
    if basis is not None and (range_ := threshold.range_of(basis)) is not None:
        state["threshold"] = encode({"range": range_, "landmarks": basis.landmarks})
    if results is not None:
        state["results"] = encode(_by_key(results))
    return restore, ({"version": VERSION, **state},)


def reduce_other(tag: str, *arguments: Any) -> tuple[Any, ...]:
    """The same for an object that the maker registered by `opens` can make from arguments."""
    return restore, ({"version": VERSION, "other": tag, "arguments": encode(arguments)},)


def restore(state: State) -> Any:
    """The object that a state of any released format holds."""
    state = upgrade(state)
    if "other" in state:
        return _MAKERS[state["other"]](*decode(state["arguments"]))
    cls = families()[state["family"]] if isinstance(state["family"], str) else state["family"]
    model = cls(decode(state["data"]), **state["settings"])
    basis = decode(state["basis"])
    model._basis = None if basis is None else basis.restored(model._core_model, model._data.names)
    if "threshold" in state:
        own = decode(state["threshold"])
        model._basis = threshold.with_range(model._basis, own["range"], own["landmarks"])
    saved = decode(state.get("results"))
    return _MAKERS["model"](model, saved and _from_keys(saved))


restore.__module__, restore.__qualname__ = "intervalml", "_restore"
