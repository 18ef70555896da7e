"""Likelihood-ratio tests of smaller models on the same rows.

With l1 and l0 the maximised log-likelihoods of a model and a submodel, the deviance ``2 (l1 - l0)``
is chi-square in large samples. Its degrees of freedom are the number of parameters that the
submodel lacks. A submodel on the boundary of the parameters needs `boundary_pvalue`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.arrays import Array
from .._core.likelihoods.data import Data
from .._core.model import RowLikelihood
from .._core.outcomes import NoMaximum
from .._core.rows import Rows
from .._core.search.highest import highest as highest_point
from .._core.search.newton import TOLERANCE
from .._errors import DataError, warn
from .._progress import Task
from .analysis import Analysis

_OF_NOISE = 0.1  # a search leaves half of this share of the error that the integrals may have
SPANNED = 1e-6  # a residual below this share of a column's norm is put down to rounding


class Submodel(NamedTuple):
    columns: list[int] | slice | None  # of the design; None is an intercept
    scale_columns: list[int] | None  # of the scale's design; None is all, and [] is one scale


def highest(analysis: Analysis, submodel: Submodel) -> float:
    """A submodel's greatest log-likelihood, which need not be attained, or NaN at a spike."""
    return _highest(analysis, _likelihood(analysis, submodel))


def _highest(analysis: Analysis, smaller: RowLikelihood) -> float:
    # Only the value is wanted, which need not be far more exact than its integrals are.
    tolerance = max(TOLERANCE, _OF_NOISE * smaller.noise / (1 + abs(analysis.fit.solution.loglike)))
    with np.errstate(all="ignore"), Task("Fitting"):
        best = highest_point(smaller, tolerance=tolerance)
    try:
        smaller.basis.check_maximum(best.theta)
    except NoMaximum:  # Its likelihood rises to a spike, and so has no bound.
        return np.nan
    if not best.converged:
        warn("A smaller model did not converge, so its test is unreliable.", ConvergenceWarning)
    return float(best.loglike)


def _likelihood(analysis: Analysis, submodel: Submodel) -> RowLikelihood:
    if not analysis.fit.model.is_parametric:  # The baselines hold the intercept and the strata.
        submodel = Submodel([] if submodel.columns is None else submodel.columns, None)
    rows = analysis.likelihood().data.shards.apply(_restrict, submodel)
    penalties = analysis.fit.basis.penalties if submodel.columns == slice(None) else None
    return analysis.fit.model.likelihood(Data(rows, penalties))


def _restrict(rows: Rows, submodel: Submodel) -> Rows:
    """The same observations with only the submodel's columns."""
    columns, scale_columns = submodel
    exog = np.ones((len(rows), 1)) if columns is None else rows.exog[:, columns]
    if scale_columns is not None and rows.exog_scale is not None:
        rows = replace(
            rows, exog_scale=rows.exog_scale[:, scale_columns] if scale_columns else None
        )
    return replace(rows, exog=exog)


def chi2_pvalue(statistic: Array | float, df: Array | float) -> Array:
    return special.chdtrc(df, np.maximum(statistic, 0))


def boundary_pvalue(statistic: float, df: int) -> float:
    """For a test that puts an sd at 0: the even mixture of two chi-squares (Stram and Lee, 1994).

    It is exact in large samples for one more effect, and conservative for two.
    """
    if not statistic > 0:
        return 1.0
    return float(chi2_pvalue(statistic, df) + (chi2_pvalue(statistic, df - 1) if df > 1 else 0)) / 2


def loglike_without(analysis: Analysis, block: str) -> float:
    """The greatest log-likelihood of the model without its "effects", or without its "cure".

    It has the fit's own penalty, if there is one.
    """
    return highest(analysis._replace(fit=analysis.fit.without(block)), Submodel(slice(None), None))


def anova(analysis: Analysis) -> pd.DataFrame:
    """The sequential analysis of deviance.

    Terms are added in survreg's order: by degree, then as written, with strata among them.
    """
    data = analysis.data
    basis = analysis.fit.basis
    llf = analysis.fit.solution.loglike
    formula = data.formula
    names = data.names
    constant = data.constant
    # A step is a sort key, a name and the columns that it adds. None adds the scale's design.
    steps: list[tuple[tuple[int, int], str, list[int] | None]] = []
    if formula is None:
        steps = [((1, at), name, [at]) for at, name in enumerate(names.exog) if at != constant]
    else:
        for term, span in zip(formula.location.terms, formula.location.slices(), strict=True):
            if term.factors and span.stop > span.start:
                key = len(term.factors), term.place
                steps.append((key, term.name, list(range(span.start, span.stop))))
    strata = formula.strata if formula is not None and analysis.fit.model.is_parametric else None
    if strata is not None:
        steps.append(((1, strata.place), strata.name, None))
    steps.sort(key=lambda step: step[0])
    columns = [] if constant is None else [constant]
    scale: list[int] | None = None if strata is None else []
    # If the first term is a factor whose columns span the intercept, the null model has one too.
    first = next((added for _, _, added in steps if added), [])
    implied = constant is None and basis.has_constant
    implied = implied and _likelihood(analysis, Submodel(first, None)).basis.has_constant
    models = [Submodel(None if implied else columns, scale)]
    for _, _, added in steps:
        if added is None:
            scale = None
        else:
            columns = columns + added
        models.append(Submodel(columns if columns or not implied else None, scale))
    smaller = (_likelihood(analysis, model) for model in models[:-1])
    found = [(_highest(analysis, each), len(each.basis.origin)) for each in smaller]
    loglike, size = np.transpose([*found, (llf, len(basis.origin))])
    df = np.diff(size, prepend=np.nan)
    deviance = 2 * np.diff(loglike, prepend=np.nan)
    return pd.DataFrame(
        {"df": df, "deviance": deviance, "llf": loglike, "pvalue": chi2_pvalue(deviance, df)},
        index=["NULL", *(name for _, name, _ in steps)],
    )


WITH_A_PENALTY = "Test each term with wald_test_terms(), or compare the fits by aic."
NOT_NESTED = "The restricted model is not a special case of this one. Compare them by aic."
NOT_COMPARABLE = (
    "The log-likelihood of a semiparametric model cannot be compared with that of any other kind. "
    'To judge a family, compare it with dist="spline".'
)


def check_rows(larger: Rows, smaller: Rows, has_log_scale: bool) -> None:
    """Refuse two models unless they are of the same rows, with nested locations and scales."""
    for name in "lower", "upper", "weights", "window", "count", "widths":
        ours, theirs = getattr(larger, name), getattr(smaller, name)
        if name == "weights":
            ours, theirs = larger.weights_or_ones, smaller.weights_or_ones
        if not np.array_equal(ours, theirs):
            raise DataError(
                f"The fits are not of the same observations ({len(larger)} and {len(smaller)} "
                "rows). Drop the rows with missing values first and refit both, or use anova()."
            )
    offsets = [np.zeros(len(larger)) if x.offset is None else x.offset for x in (larger, smaller)]
    is_nested = within(np.column_stack([smaller.exog, offsets[1] - offsets[0]]), larger.exog)
    ones = np.ones((len(larger), 1))
    scales = [ones if x.exog_scale is None else x.exog_scale for x in (smaller, larger)]
    if has_log_scale:
        is_nested &= within(*scales)
    if not is_nested:
        raise ValueError(NOT_NESTED)


def within(columns: Array, design: Array) -> bool:
    return bool(spanned(columns, design).all())


def spanned(columns: Array, design: Array) -> Array:
    """Whether each column (n x m) is in the span of the design, which need not have full rank."""
    axes = linalg.orth(design / np.linalg.norm(design, axis=0))
    residual = np.linalg.norm(columns - axes @ (axes.T @ columns), axis=0)
    return residual <= SPANNED * np.linalg.norm(columns, axis=0)
