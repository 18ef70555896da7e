"""The command or the call that makes a report again."""

from __future__ import annotations

import math
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._input.tables.table import Table, from_foreign
from ..._parts.protocol import Fitted
from ..._registry import families
from ..._report.page.contents import Source

_WIDTH = 84  # characters that fit across a sheet of paper
_MOST_VALUES = 60  # in an argument that is written out


def of_command(command: Sequence[str]) -> Source:
    notes = ["The data came from standard input."] * ("-" in command)
    return Source(shlex.join(command), notes)


def of_call(fitted: Fitted, path: Any, arguments: dict[str, Any]) -> Source:
    data = fitted.data
    variables = dict[str, str]()
    file_name = Path(path).name if isinstance(path, str | os.PathLike) else "report.html"
    given = [repr(file_name)]  # the folder is left out, as the page may be shared
    for name, value in arguments.items():
        if value is None or name == "executor" or (isinstance(value, tuple) and not value):
            continue
        if name == "exog" and data.formula is not None and arguments.get("transform", True):
            frame = Table.of(value).frame
            assert frame is not None
            used = [column for column in frame if column in data.columns_at(arguments.get("level"))]
            value = frame[used] if used else frame.iloc[:, :1]
        text = _literal(value)
        if text is None:
            text = "rng" if name == "rng" else f"asked_{name}"
            variables[text] = f"the {name} of the report, as it was given"
        given.append(f"{name}={text}")
    fitting = _fitting(fitted, variables)
    text = "\n".join(["import intervalml as iml", "", *fitting, _call("res.report", given)])
    notes = ["In Python" + ", where data is the table that was fitted" * bool(data.formula) + "."]
    if variables:
        meanings = "; ".join(f"{name} is {meaning}" for name, meaning in variables.items())
        notes.append(
            f"The page cannot spell out arrays and other objects, so supply them: {meanings}."
        )
    if data.formula is not None and re.search(r"\w\s*\(", data.formula.text.partition("~")[2]):
        notes.append("Any name of your own in the formula must mean what it meant then.")
    if data.spelt is None:
        notes.append(
            "This fit has no record of options such as weights, a subset or truncation, because "
            "it is one of a set of groups or was saved by an earlier release. Add any that it had."
        )
    return Source(text, notes)


def _fitting(fitted: Fitted, variables: dict[str, str]) -> list[str]:
    """The lines that make ``res``. What they take for granted is added to ``variables``."""
    data = fitted.data
    cls = fitted.model_class
    options = dict(data.spelt or ({} if data.formula else {"exog": "exog"}))
    groups = options.pop("clusters", None)
    settings = {name: repr(x) for name, x in fitted.settings.items() if x is not None}
    if re.search(r"\bscale\s*=", data.names.response):  # Range() states it
        settings.pop("scale", None)
    keywords = [f"{name}={text}" for name, text in {**options, **settings}.items()]
    maker = f"iml.{cls.__name__}"
    if cls not in families().values():
        maker = cls.__name__
        variables[cls.__name__] = "the family's class"
    if data.formula is not None:
        making = _call(
            f"model = {maker}.from_formula", [repr(data.formula.text), "data", *keywords]
        )
    elif data.tally.studies:
        method = "from_range" if data.names.response == "Range" else "from_order_statistics"
        variables["studies"] = f"a dict of the studies' statistics, as {method} took them"
        making = _call(f"model = {maker}.{method}", [*keywords, "**studies"])
    else:
        variables["endog"] = "the array of values or bounds"
        making = _call(f"model = {maker}", ["endog", *keywords])
    for name, text in [*options.items(), ("clusters", groups or "")]:
        if text == name:
            variables[name] = "the array that was given as such"
        elif name == "truncation":
            ends = re.findall(r"(?<!')\btruncated_(?:below|above)", text)
            variables.update(dict.fromkeys(ends, "the array of those limits"))
    how = (
        [] if fitted.results.converged else [f"maxiter={fitted.results.mle_retvals['iterations']}"]
    )
    if fitted.results.cov_type != "nonrobust":
        how.append(f"cov_type={fitted.results.cov_type!r}")
    how += [] if groups is None else [f"cov_kwds={{'groups': {groups}}}"]
    return [making, _call("res = model.fit", how)]


def _call(function: str, arguments: list[str]) -> str:
    line = f"{function}({', '.join(arguments)})"
    if len(line) <= _WIDTH:
        return line
    return "\n".join([f"{function}(", *(f"    {each}," for each in arguments), ")"])


def _literal(value: Any) -> str | None:
    """Python for a small value of plain parts, with all its digits. None for any other."""
    value = from_foreign(value)
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("list") if len(value) <= _MOST_VALUES else object()
    elif isinstance(value, np.ndarray | pd.Series | pd.Index | np.generic):
        is_plain = value.dtype.kind not in "mM" and np.size(value) <= _MOST_VALUES
        value = value.tolist() if is_plain else object()
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if isinstance(value, Mapping):
        pairs = [(_literal(key), _literal(each)) for key, each in value.items()]
        is_spelt = all(key and each for key, each in pairs)
        return "{" + ", ".join(f"{key}: {each}" for key, each in pairs) + "}" if is_spelt else None
    if isinstance(value, list | tuple | range) and len(value) <= _MOST_VALUES:
        parts = [_literal(each) for each in value]
        return None if None in parts else f"[{', '.join(map(str, parts))}]"
    return None
