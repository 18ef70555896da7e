"""Tests that a term only shifts the linked distribution, and does not stretch it.

Each term of the location is added in turn to the log of the scale. Under the Weibull or the hazard
link the term's hazard ratio is constant just if it has no effect there. Under other laws the same
holds of its odds ratio, its time ratio or its difference. The statistic is the likelihood ratio, or
with sandwich errors Wald's. Any penalty keeps its weight, and is part of the likelihood.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.arrays import Array
from .._core.distributions.probabilities import log_tails, probit
from .._core.distributions.protocol import Predictors, of_distribution
from .._core.likelihoods.data import Data
from .._core.outcomes import NoMaximum
from .._core.quantity import EXP, IDENTITY, Quantities
from .._core.rows import Covariates
from .._core.search.solve import solve
from .._errors import warn
from .._input.formula.empty_cells import independent_columns
from .._input.model_data import ModelData, distinct_rows
from .._input.observations.checked import Observations
from .._progress import progress
from .analysis import Analysis, Combined
from .fit import Fit
from .limits import estimates
from .limits.request import Request
from .limits.sandwich import sandwich
from .nested import SPANNED, chi2_pvalue
from .quantities import catalogue
from .quantities.contrasts import row_by_row

_LOWER = 1e-6  # A larger model whose maximum is lower by more than this has found a local one.


class TermTest(NamedTuple):
    name: str
    columns: list[int]  # those of the location's design that the scale did not yet span
    origin: Array  # what is taken from them in the scale's design
    statistic: float
    larger: Analysis | None  # the fit with the term in the scale, if there is one

    @property
    def pvalue(self) -> float:
        return float(chi2_pvalue(self.statistic, len(self.columns)))


def terms_of(data: ModelData) -> dict[str, slice]:
    """The columns of each term of the location but the intercept."""
    if data.formula is None:
        names = enumerate(data.names.exog)
        return {name: slice(at, at + 1) for at, name in names if at != data.constant}
    design = data.formula.location
    pairs = zip(design.terms, design.slices(), strict=True)
    return {term.name: at for term, at in pairs if term.factors and at.stop > at.start}


def tests(analysis: Analysis, terms: dict[str, slice]) -> Iterator[TermTest]:
    """One at a time, since each holds its own copy of the rows."""
    for name, span in progress(list(terms.items()), "Testing terms"):
        columns, origin = _new_columns(analysis, span)
        if name in analysis.data.penalised:
            columns = []
            warn(f"{name} is not tested, because its columns would have no penalty in the scale.")
        test = TermTest(name, columns, origin, np.nan, None)
        larger = _enlarged(analysis, test) if columns else None
        if larger is not None:
            test = test._replace(statistic=_statistic(analysis.fit, larger.fit), larger=larger)
        if columns and np.isnan(test.statistic):
            warn(
                f"{name} is not tested, because the data determine no estimate with it in the "
                "scale, as when a level has few values. Merge such a level with another.",
                ConvergenceWarning,
            )
        yield test


def table(found: Iterator[TermTest], is_robust: bool) -> pd.DataFrame:
    rows = {x.name: (x.statistic, len(x.columns), x.pvalue) for x in found}
    frame = pd.DataFrame(list(rows.values()), list(rows), ["statistic", "df", "pvalue"])
    frame.attrs["method"] = "wald" if is_robust else "likelihood ratio"
    return frame


def _new_columns(analysis: Analysis, span: slice) -> tuple[list[int], Array]:
    triangles, lows, highs = zip(*analysis.data.need_shards().map(_survey, span), strict=True)
    design = np.vstack(triangles)
    first = design.shape[1] - (span.stop - span.start)
    chosen = independent_columns(design[:, :first], design[:, first:], SPANNED)
    # A spline is the baseline where the scale's covariates are 0, which must be near the data.
    origin = np.clip(0, np.min(lows, axis=0), np.max(highs, axis=0)) * analysis.fit.has("spline")
    return (span.start + chosen).tolist(), origin[chosen]


def _survey(observations: Observations, span: slice) -> tuple[Array, Array, Array]:
    """The R factor of a constant, the scale's design and a term's columns, and the last's range."""
    rows = observations.rows.take(observations.rows.weights_or_ones > 0)
    own = rows.exog[:, span]
    old = [] if rows.exog_scale is None else [rows.exog_scale]
    design = np.column_stack([np.ones(len(rows)), *old, own])
    triangle = np.linalg.qr(design, "r") if len(rows) else design
    return np.asarray(triangle), own.min(axis=0, initial=np.inf), own.max(axis=0, initial=-np.inf)


def _in_scale(rows: Covariates, test: TermTest, needs_constant: bool) -> Array:
    old = np.ones((len(rows.exog), int(needs_constant)))
    old = old if rows.exog_scale is None else rows.exog_scale
    return np.column_stack([old, rows.exog[:, test.columns] - test.origin])


def _with_term(observations: Observations, test: TermTest, needs_constant: bool) -> Observations:
    design = _in_scale(observations.rows.covariates, test, needs_constant)
    return replace(observations, rows=replace(observations.rows, exog_scale=design))


def _enlarged(analysis: Analysis, test: TermTest) -> Analysis | None:
    fit = analysis.fit
    shards = analysis.data.need_shards().apply(_with_term, test, not fit.has("spline"))
    likelihood = fit.model.likelihood(Data(shards.apply(distinct_rows), fit.basis.penalties))
    try:
        solution = solve(likelihood)
        if solution.loglike < fit.solution.loglike - _LOWER or not solution.converged:
            start = np.insert(fit.params, [fit.span("scale").stop] * len(test.columns), 0)
            solution = solve(likelihood, likelihood.basis.to_theta(start))
    except NoMaximum:
        return None
    if not solution.converged:
        return None
    larger = Fit(fit.model, likelihood.basis, solution)
    if fit.sandwich is not None:
        larger = replace(larger, sandwich=sandwich(larger, shards).covariance)
    data = replace(analysis.data, shards=shards)
    return Analysis(larger, data, lambda: likelihood, analysis.label)


def _statistic(fit: Fit, larger: Fit) -> float:
    if fit.sandwich is None:
        return max(2 * (larger.solution.loglike - fit.solution.loglike), 0.0)
    added = slice(fit.span("scale").stop, larger.span("scale").stop)
    gradients = larger.basis.matrix[added]
    covariance = gradients @ larger.covariance @ gradients.T
    errors = np.sqrt(covariance.diagonal())
    if larger.undetermined(gradients).any() or not (errors > 0).all():
        return np.nan
    z, correlation = larger.params[added] / errors, covariance / np.outer(errors, errors)
    if np.linalg.matrix_rank(correlation, _LOWER) < len(z):  # There are too few clusters.
        return np.nan
    return float(z @ np.linalg.solve(correlation, z))


def _odds(rows: Predictors, t: Array) -> Quantities:
    rows, t = catalogue.crossed(rows, t)
    return of_distribution(rows, lambda each, at: np.subtract(*log_tails(each, t[at])), EXP)


def _normal_score(rows: Predictors, t: Array) -> Quantities:
    rows, t = catalogue.crossed(rows, t)
    return of_distribution(rows, lambda each, at: probit(*log_tails(each, t[at])), IDENTITY)


# What a model holds constant: its quantity, whether that is compared by a ratio, and whether its
# argument is a quantile's p and not a t.
CONSTANTS = {
    "hazard ratio": (catalogue.hazard, True, False),
    "odds ratio": (_odds, True, False),
    "difference in the normal score": (_normal_score, False, False),
    "time ratio": (catalogue.quantile, True, True),
    "difference": (catalogue.quantile, False, True),
}


def course(
    analysis: Analysis, test: TermTest | None, pair: Covariates, kind: str, at: Array, alpha: float
) -> Array:
    """The first row of a pair against the second, at some t or p, with Wald's limits.

    It is from the test's larger fit, or with no test from the fit itself. Either is of a typical
    group and of the susceptible.
    """
    if test is not None and test.larger is not None:
        pair = pair._replace(exog_scale=_in_scale(pair, test, not analysis.fit.has("spline")))
        analysis = test.larger
    fit = analysis.fit.without("effects").without("cure")
    build, is_ratio, _ = CONSTANTS[kind]
    first, second = (build(fit.predictors(pair.take(np.array([x]))), at) for x in (0, 1))
    contrasts = row_by_row(first, second, len(fit.solution.theta), is_ratio)
    return estimates.estimate(Combined([analysis]), contrasts, Request(alpha, method="wald")).table
