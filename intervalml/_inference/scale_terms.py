"""The terms of the location whose variables the scale depends on too.

The exponential of a coefficient is a time ratio at every quantile only if its variable leaves the
scale unchanged. Otherwise the ratio differs between quantiles, and the tables of ratios must say
so.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core.shards import InMemory
from .._input.model_data import ModelData
from .nested import spanned


def also_in_scale(data: ModelData) -> list[str]:
    """The columns of the design whose variables the scale depends on too."""
    formula = data.formula
    if not data.names.exog_scale:
        return []
    if formula is None or (formula.scale is None and formula.strata is None):
        return _repeated_in_scale(data)

    def variables(factors: Iterable[str]) -> set[Any]:
        used = (formula.expressions[x].columns.values() or [x] for x in factors)
        return {name for names in used for name in names}

    parts = formula.scale, formula.strata
    of_scale = variables(x for part in parts if part is not None for x in part.variables)
    terms = zip(formula.location.terms, formula.location.slices(), strict=True)
    spans = [span for term, span in terms if variables(term.factors) & of_scale]
    return [name for span in spans for name in data.names.exog[span]]


def _repeated_in_scale(data: ModelData) -> list[str]:
    """For a model made from arrays: the columns that the scale's design spans."""
    names = data.names
    if not isinstance(data.shards, InMemory):
        return [name for name in names.exog if names.labelled and name in names.exog_scale]
    rows = data.observations.rows
    assert rows.exog_scale is not None
    design = np.column_stack([rows.exog_scale, np.ones(len(rows))])
    centred = rows.exog - rows.exog.mean(axis=0)
    return [x for x, inside in zip(names.exog, spanned(centred, design), strict=True) if inside]
