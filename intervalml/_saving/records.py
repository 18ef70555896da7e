"""The package's records as plain state: dicts, lists, numbers, text, bytes and ``(tag, content)``.

The tags and keys in this module are the file format. The attributes beside them are not: when one
is renamed, its key stays.
"""

from __future__ import annotations

import ast
import importlib
import pickle
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.compact.coded import Coded
from .._core.compact.low_rank import LowRank
from .._core.model import Model
from .._core.models.threshold.block import Range
from .._core.nonparametric.curve import StepFunction
from .._core.outcomes import Solution
from .._core.parameters import Basis, Landmarks, in_order
from .._core.penalties import Penalties, Penalty
from .._core.rows import Rows
from .._core.shards import InMemory, Shards
from .._errors import warn
from .._input.expressions import transforms
from .._input.expressions.expression import Expression, Unsaved
from .._input.formula.design import Design, Part, Term
from .._input.formula.fitted import Formula, Strata
from .._input.formula.responses import HowRead, Response
from .._input.formula.variables import Variable
from .._input.model_data import ModelData, Names
from .._input.observations.checked import Observations
from .._input.observations.grouping import Grouping
from .._input.observations.studies import Studies
from .._input.observations.tally import Tally
from .._input.tables.table import Table

State = dict[str, Any]
_PANDAS = pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray


class Layout(NamedTuple):
    """How one class of record is written."""

    kind: type
    attributes: dict[str, str]  # by their key in a file


class SavedBasis(NamedTuple):
    """A `Basis` without its blocks, which its model makes again from the widths of its designs."""

    n_coef: int
    n_scale: int
    matrix: Any
    origin: Any
    constant: Any
    has_constant: bool
    spread: float
    magnitude: float
    penalties: Penalties | None = None

    @classmethod
    def of(cls, basis: Basis) -> SavedBasis:
        return cls._make(getattr(basis, name) for name in cls._fields)

    def restored(self, model: Model, names: Names) -> Basis:
        widths = {"coef": self.n_coef, "scale": self.n_scale, "cure": len(names.exog_cure)}
        return Basis(in_order(model.blocks(widths)), *self[2:-1], penalties=self.penalties)


def _layout(kind: type, same: str, **renamed: str) -> Layout:
    """``same`` lists the keys that an attribute of the same name holds."""
    return Layout(kind, {**{key: key for key in same.split()}, **renamed})


RECORDS = {
    "basis": _layout(
        SavedBasis, "matrix origin n_coef n_scale constant has_constant spread magnitude penalties"
    ),
    "coded": _layout(Coded, "plain places codes values width"),
    "data": _layout(
        ModelData,
        "names formula tally constant extras only_row warnings spelt grouping notes reading",
        samples="shards",
    ),
    "design": _layout(Design, "names terms variables left_out"),
    "formula": _layout(Formula, "text expressions location scale strata offset slope groups cure"),
    "grouping": _layout(Grouping, "names counts labels slope"),
    "landmarks": _layout(Landmarks, "peaks others"),
    "low rank": _layout(LowRank, "own left right"),
    "names": _layout(Names, "response exog exog_scale labelled exog_cure"),
    "part": _layout(Part, "factors contrasts width kept"),
    "penalties": _layout(Penalties, "terms unit"),
    "penalty": _layout(Penalty, "first root weight df is_chosen is_relative"),
    "reading": _layout(HowRead, "response evidence unit options"),
    "response": _layout(Response, "text form arguments"),
    "rows": _layout(
        Rows,
        "lower upper exog exog_scale offset weights window unit count groups slope exog_cure "
        "widths",
    ),
    "sample": _layout(
        Observations,
        "rows index counts sampling_weights clusters n_missing studies limits rounded "
        "sampling_strata stratum_sizes",
        covariates="table",
    ),
    "solution": _layout(Solution, "theta loglike covariance free converged iterations gains"),
    "steps": _layout(StepFunction, "lower upper heights"),
    "strata": _layout(Strata, "variables cells place"),
    "studies": _layout(Studies, "ranks values n step marginal"),
    "tally": _layout(
        Tally, "kinds missing truncated sampled clustered studies rounded sampling_strata delays"
    ),
    "term": _layout(Term, "factors parts place cells"),
    "threshold range": _layout(Range, "bound highest pole centre has_cusps"),
    "variable": _layout(Variable, "width levels contrast"),
}
TRANSFORMS = {
    "scale": _layout(transforms.Scale, "centre spread"),
    "scale of R": _layout(transforms.ScaleOfR, "centre spread"),
    "poly": _layout(transforms.Poly, "degree raw centres lengths"),
    "bs": _layout(transforms.BSplines, "degree intercept knots"),
    "ns": _layout(transforms.NaturalSplines, "knots weights"),
    "pspline": _layout(transforms.PSpline, "knots degree heights of_dates weight df"),
    "s": _layout(transforms.ChosenSmooth, "knots degree heights of_dates weight df"),
    "ridge": _layout(transforms.Ridge, "sds widths weight df"),
    "cut": _layout(transforms.Cut, "breaks right include_lowest labels"),
    "as.numeric": _layout(transforms.AsNumeric, "levels"),
    "as.integer": _layout(transforms.AsInteger, "levels"),
    "interaction": _layout(transforms.Interaction, "levels"),
    "labelled factor": _layout(transforms.LabelledFactor, "levels"),
    "automatic unit": _layout(transforms.AutomaticUnit, ""),
}
# A file of the current format may lack these keys, whose attributes then have their defaults.
_OPTIONAL = {"sampling_strata", "stratum_sizes", "reading", "widths", "delays", "penalties"}
_TAGS = {layout.kind: tag for tag, layout in {**RECORDS, **TRANSFORMS}.items()}


def encode(value: Any) -> Any:
    """Plain values stay as they are, and all others become ``(tag, content)``."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if kind in _TAGS:
        tag = _TAGS[kind]
        attributes = (RECORDS.get(tag) or TRANSFORMS[tag]).attributes
        return tag, {key: encode(getattr(value, name)) for key, name in attributes.items()}
    if kind is list:
        return [encode(each) for each in value]
    if kind is dict:
        return {key: encode(each) for key, each in value.items()}
    if kind is tuple:
        return "tuple", encode(list(value))
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return float(value) if value.dtype.kind == "f" else value.item()
    if kind is np.ndarray:
        if value.dtype == object:
            return "objects", [value.shape, encode(value.ravel().tolist())]
        value = value.astype(float) if value.dtype == np.longdouble else value
        return "array", [value.dtype.str, value.shape, value.tobytes()]
    if kind is Expression:
        return "expression", _encode_expression(value)
    if kind is Table:
        return "table", encode(value.frame)
    if isinstance(value, Shards):  # rows on other machines stay there
        return ("parts", encode(value.parts)) if isinstance(value, InMemory) else None
    return _encode_pandas(value) or ("object", value)


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(each) for each in value]
    if isinstance(value, dict):
        return {key: decode(each) for key, each in value.items()}
    if not isinstance(value, tuple):
        return value
    tag, content = value
    if tag in _DECODERS:
        return _DECODERS[tag](content)
    kind, attributes = RECORDS.get(tag) or TRANSFORMS[tag]
    fields = {
        name: decode(content[key])
        for key, name in attributes.items()
        if key in content or key not in _OPTIONAL
    }
    return kind(**fields) if tag in RECORDS else _with_attributes(kind, fields)


def _with_attributes(kind: type, attributes: dict[str, Any]) -> Any:
    made = kind()
    vars(made).update(attributes)
    return made


def _encode_pandas(value: Any) -> tuple[str, Any] | None:
    """The tag and content of one of pandas' objects, or None for anything else."""
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, encode(value.name)]
    if isinstance(value, pd.MultiIndex):
        return "indexes", [encode(value.get_level_values(at)) for at in range(value.nlevels)]
    if isinstance(value, pd.Index):
        return "index", encode([value.to_numpy(), value.name])
    # pandas' own pickles need not open in another release of it.
    if isinstance(value, pd.Series):
        return "series", encode([value.array, value.index, value.name])
    if isinstance(value, pd.DataFrame):
        return "frame", encode([[x.array for _, x in value.items()], value.index, value.columns])
    if isinstance(value, pd.Categorical):
        return "categorical", encode([value.codes, value.categories, value.ordered])
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return encode(np.asarray(value))
    if value is pd.NA:
        return "na", None
    if isinstance(value, pd.Interval):
        return "interval", encode([value.left, value.right, value.closed])
    if isinstance(value, pd.Timestamp):
        return "time", [value.value, None if value.tz is None else str(value.tz)]
    return None


def _encode_expression(expression: Expression) -> State:
    learnt = [
        encode(each)
        if type(each) in _TAGS
        else [freeze(expression.text, type(each)), encode(vars(each))]
        for each in expression.transforms
    ]
    return {
        "text": expression.text,
        "code": expression.code,
        "columns": encode(expression.columns),
        "objects": {name: freeze(name, value) for name, value in expression.objects.items()},
        "transforms": learnt,
        "summaries": encode(expression.summaries),
        "pooled": expression.pooled,
    }


def _decode_expression(state: State) -> Expression:
    objects = {name: thaw(name, *frozen) for name, frozen in state["objects"].items()}
    learnt = []
    for each in state["transforms"]:
        kind = None if isinstance(each, tuple) else thaw("a transform", *each[0])
        if isinstance(kind, Unsaved):
            objects["_transform_"] = kind
        else:
            learnt.append(decode(each) if kind is None else _with_attributes(kind, decode(each[1])))
    tree, columns = ast.parse(state["code"], mode="eval").body, decode(state["columns"])
    summaries = decode(state["summaries"])
    return Expression(state["text"], tree, columns, objects, learnt, summaries, state["pooled"])


def freeze(name: str, value: Any) -> tuple[str, Any]:
    """One of the caller's objects, packed so that its absence cannot keep a file from opening."""
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if isinstance(value, Unsaved):
        return "unsaved", None
    holds_pandas = type(value) is dict and any(isinstance(x, _PANDAS) for x in value.values())
    if holds_pandas or isinstance(value, np.ndarray | np.generic | list | tuple | _PANDAS):
        return "value", encode(value)
    try:
        return "pickle", pickle.dumps(value, protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError):
        warn(
            f"The formula uses {name!r}, which cannot be saved. The saved fit will predict only "
            "from a design matrix. To avoid that, define it at the top level of a module."
        )
        return "unsaved", None


def thaw(name: str, how: str, content: Any) -> Any:
    """The object that `freeze` packed, or an `Unsaved` in its place if it cannot be had here."""
    loaders: dict[str, Any] = {
        "module": importlib.import_module,
        "pickle": pickle.loads,
        "value": decode,
    }
    try:
        return loaders[how](content) if how in loaders else Unsaved(name)
    except Exception:  # a pickle from another release of a library can fail in any way
        return Unsaved(name)


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "tuple": lambda x: tuple(decode(x)),
    "array": lambda x: np.frombuffer(x[2], x[0]).reshape(x[1]).copy(),
    "objects": lambda x: np.fromiter(decode(x[1]), object, len(x[1])).reshape(x[0]),
    "expression": _decode_expression,
    "table": lambda x: Table.of(decode(x)),
    "parts": lambda x: InMemory(decode(x)),
    "range": lambda x: pd.RangeIndex(*x[:3], name=decode(x[3])),
    "indexes": lambda x: pd.MultiIndex.from_arrays(decode(x)),
    "index": lambda x: pd.Index(decode(x[0]), name=decode(x[1]), tupleize_cols=False),
    "series": lambda x: pd.Series(decode(x[0]), decode(x[1]), name=decode(x[2])),
    "frame": lambda x: pd.DataFrame(dict(enumerate(decode(x[0]))), decode(x[1])).set_axis(
        decode(x[2]), axis=1
    ),
    "categorical": lambda x: pd.Categorical.from_codes(*decode(x)),
    "na": lambda _: pd.NA,
    "interval": lambda x: pd.Interval(*decode(x)),
    "time": lambda x: pd.Timestamp(x[0], tz=x[1]),
    "object": lambda x: x,
}
