"""Smaller models on the same rows: the null model, and likelihood-ratio tests."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.family import Family
from .._core.fit import climb
from .._core.laws import Array
from .._core.likelihood import Likelihood
from .._core.rows import Rows
from .._errors import DataError, warn
from .._input.data import Data


class Submodel(NamedTuple):
    columns: list[int] | None  # of the design; None is an intercept
    scale_columns: list[int] | None  # of the scale's design; None is all, and [] is one scale


def highest(likelihood: Likelihood, submodel: Submodel) -> float:
    """A submodel's greatest log-likelihood, which need not be attained."""
    smaller = Likelihood(likelihood.parts.apply(_restrict, submodel), likelihood.family)
    with np.errstate(all="ignore"):
        best = climb(smaller)
        if not best.converged[0]:
            warn("A smaller model did not converge, so its test is unreliable.", ConvergenceWarning)
        return float(smaller.derivatives(best.theta)[0][0] if smaller.kinked else best.value[0])


def _restrict(rows: Rows, submodel: Submodel) -> Rows:
    columns, scale_columns = submodel
    exog = np.ones((len(rows), 1)) if columns is None else rows.exog[:, columns]
    if scale_columns is not None and rows.exog_scale is not None:
        rows = replace(
            rows, exog_scale=rows.exog_scale[:, scale_columns] if scale_columns else None
        )
    return replace(rows, exog=exog)


def chi2_pvalue(statistic: Array | float, df: Array | float) -> Array:
    return special.chdtrc(df, np.maximum(statistic, 0))


def anova(likelihood: Likelihood, data: Data, llf: float) -> pd.DataFrame:
    """Add the terms in survreg's order: by degree, then as written, strata among them."""
    basis, formula, names, constant = likelihood.basis, data.formula, data.names, data.constant
    steps: list[tuple[tuple[int, int], str, list[int] | None]] = []  # None adds the scale's design
    if formula is None:
        steps = [((1, at), name, [at]) for at, name in enumerate(names.exog) if at != constant]
    else:
        for term, span in zip(formula.location.terms, formula.location.slices(), strict=True):
            if term.factors:
                key = len(term.factors), term.place
                steps.append((key, term.name, list(range(span.start, span.stop))))
    strata = None if formula is None else formula.strata
    if strata is not None:
        steps.append(((1, strata.place), strata.name, None))
    steps.sort(key=lambda step: step[0])
    columns = [] if constant is None else [constant]
    scale: list[int] | None = None if strata is None else []
    # Where a factor's columns stand in for the intercept, the first row has the intercept.
    first = next((added for _, _, added in steps if added), [])
    implied = constant is None and basis.has_constant and _spans_ones(likelihood, first)
    models = [Submodel(None if implied else columns, scale)]
    for _, _, added in steps:
        columns, scale = (columns, None) if added is None else (columns + added, scale)
        models.append(Submodel(columns if columns or not implied else None, scale))
    loglike = np.array([*(highest(likelihood, model) for model in models[:-1]), llf])
    size = np.array(
        [(1 if c is None else len(c)) + (basis.n_scale if s is None else 1) for c, s in models]
    )
    df, deviance = np.diff(size, prepend=np.nan), 2 * np.diff(loglike, prepend=np.nan)
    return pd.DataFrame(
        {"df": df, "deviance": deviance, "llf": loglike, "pvalue": chi2_pvalue(deviance, df)},
        index=["NULL", *(name for _, name, _ in steps)],
    )


def _spans_ones(likelihood: Likelihood, columns: list[int]) -> bool:
    parts = likelihood.parts.apply(_restrict, Submodel(columns, None))
    return Likelihood(parts, likelihood.family).basis.has_constant


_NOT_NESTED = "The restricted model is not a special case of this one. Compare them by aic."


def check_families(larger: Family, smaller: Family) -> None:
    if larger.positive != smaller.positive or not larger.law.includes(smaller.law):
        raise ValueError(_NOT_NESTED)
    # The gamma's scale is only nominal, and its spread is free.
    if larger.scale not in (None, smaller.scale) or (
        larger.scale and smaller.n_shape and type(larger.law) is not type(smaller.law)
    ):
        raise ValueError(_NOT_NESTED)


def check_rows(larger: Rows, smaller: Rows, smaller_family: Family) -> None:
    """Refuse two models that are not of the same rows, or of which neither holds the other."""
    for name in "lower", "upper", "weights", "window", "count":
        ours, theirs = getattr(larger, name), getattr(smaller, name)
        if name == "weights":
            ours, theirs = (np.ones(len(larger)) if x is None else x for x in (ours, theirs))
        if not np.array_equal(ours, theirs):
            raise DataError(
                f"The fits are not of the same observations ({len(larger)} and {len(smaller)} "
                "rows). Drop the rows with missing values first and refit both, or use anova()."
            )
    offsets = [np.zeros(len(larger)) if x.offset is None else x.offset for x in (larger, smaller)]
    inside = _within(np.column_stack([smaller.exog, offsets[1] - offsets[0]]), larger.exog)
    ones = np.ones((len(larger), 1))
    scales = [ones if x.exog_scale is None else x.exog_scale for x in (smaller, larger)]
    # A scale fixed at 1 has a log of 0, which any design can give. The gamma's is only nominal.
    if smaller_family.scale != 1 or smaller_family.n_shape:
        inside &= _within(*scales)
    if not inside:
        raise ValueError(_NOT_NESTED)


def _within(columns: Array, design: Array) -> bool:
    return bool(spanned(columns, design).all())


def spanned(columns: Array, design: Array) -> Array:
    """Whether each column is a combination of the design's, which may repeat one another."""
    axes = linalg.orth(design / np.linalg.norm(design, axis=0))
    left = np.linalg.norm(columns - axes @ (axes.T @ columns), axis=0)
    return left <= 1e-6 * np.linalg.norm(columns, axis=0)
