"""Samples from arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._core.shards import InMemory
from .._errors import DataError
from .data import Data, Names
from .responses import read_endog
from .sample import (
    Covariates,
    Options,
    Support,
    check_finite,
    find_complete,
    make_sample,
    take_bounds,
)
from .table import Table


def read_arrays(endog: Any, exog: Any, options: Options, support: Support) -> Data:
    labelled = [each for each in (endog, exog) if isinstance(each, pd.Series | pd.DataFrame)]
    if np.ndim(endog) == 0:
        raise DataError("endog must be n values, or n pairs of bounds.")
    index = labelled[0].index if labelled and len(labelled[0]) == len(endog) else None
    table = Table(None, pd.RangeIndex(len(endog)) if index is None else index)
    bounds, values = read_endog(table.align(endog, "endog"), table), options.read(table)
    if exog is None:
        matrix = np.ones((len(table), 1))
    else:
        matrix = table.numbers(table.align(exog, "exog"), "exog")
        matrix = np.array(matrix[:, None] if matrix.ndim == 1 else matrix, order="F")
    keep = find_complete(table, bounds, {**values, "exog": matrix}, {}, options.missing)
    n_missing = len(table) - int(np.count_nonzero(keep))
    if n_missing:
        table, bounds, matrix = table.take(keep), take_bounds(bounds, keep), matrix[keep]
        values = {name: value[keep] for name, value in values.items()}
    check_finite(table, matrix, "exog")
    sample = make_sample(table, bounds, Covariates(matrix), values, support, n_missing)
    names = Names(
        str(getattr(endog, "name", None) or "y"),
        ["Intercept"] if exog is None else column_names(exog, matrix),
        column_names(options.exog_scale, values["exog_scale"]) if "exog_scale" in values else [],
        bool(labelled),
    )
    return Data.of(InMemory([sample]), names, None, options, support)


def column_names(given: Any, matrix: Array) -> list[str]:
    """A frame's own names, or else statsmodels' ``const``, ``x1``, ``x2``."""
    if isinstance(given, pd.DataFrame):
        return [str(name) for name in given.columns]
    if isinstance(given, pd.Series) and given.name is not None:
        return [str(given.name)]
    constant = (matrix == matrix[:1]).all(axis=0).tolist()
    first = constant.index(True) if True in constant else len(constant)
    return ["const" if at == first else f"x{at + (at < first)}" for at in range(len(constant))]
