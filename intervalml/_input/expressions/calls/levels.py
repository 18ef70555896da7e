"""The functions that make a factor, or change its levels."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import pandas as pd
import patsy.builtins

from ...._errors import DataError
from .. import factors
from ..factors import Factor, Step, as_factor
from ..operators import kind

_MAX_LEVELS = 10**6  # that a call lists. Only those that have rows become columns


def categorical(data: Any, contrast: Any = None, levels: Any = None) -> Factor:
    """patsy's ``C``."""
    found = as_factor(data)._replace(contrast=contrast)
    if levels is None:
        return found
    if isinstance(levels, Sized) and len(levels) > _MAX_LEVELS:
        raise DataError(f"at most {_MAX_LEVELS:,} levels can be listed. List those that occur")
    stated = pd.Index(pd.Index(levels, tupleize_cols=False).dropna().tolist(), tupleize_cols=False)
    if stated.has_duplicates:
        raise DataError("a level is listed twice. List each one once")
    codes = factors.codes_along(found, stated.tolist())
    column = pd.Series(pd.Categorical.from_codes(codes, stated), found.data.index)
    return found._replace(data=column.rename(found.data.name), steps=())


def factor(x: Any, levels: Any = None, *, ordered: bool | None = None) -> Factor:
    """It keeps the order that ``x`` has. Only an order made in the formula codes as polynomials."""
    found = categorical(x, None, levels)
    found = droplevels(found) if levels is None else found
    if ordered is None:
        is_polynomial = isinstance(x, Factor) and x.contrast is patsy.builtins.Poly and x.ordered
        return found._replace(contrast=patsy.builtins.Poly if is_polynomial else None)
    return found._replace(contrast=patsy.builtins.Poly if ordered else None, ordered=bool(ordered))


def ordered(x: Any, levels: Any = None) -> Factor:
    return factor(x, levels, ordered=True)


def to_factor(x: Any) -> Factor:
    """R's ``as.factor``, which leaves a factor its unused levels."""
    return as_factor(x) if kind(x) == "category" else factor(x)


def to_ordered(x: Any) -> Factor:
    found = as_factor(x)
    return found._replace(contrast=patsy.builtins.Poly) if found.ordered else ordered(x)


def droplevels(x: Any) -> Factor:
    return as_factor(x).after(Step.DROP_UNUSED)


def relevel(x: Any, ref: Any) -> Factor:
    found = as_factor(x)
    if found.ordered and found.contrast is patsy.builtins.Poly:
        raise DataError("an ordered factor has no reference level. Write factor() for ordered()")
    return found.after(ref)._replace(ordered=False)
