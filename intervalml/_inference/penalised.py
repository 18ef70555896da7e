"""The test that a penalised term has no effect, and the check that a curve follows the rows.

Take the term's coefficients in coordinates z where their covariance V is the identity, along the
axes of ``V I V``. Its eigenvalues f are the shares of a degree of freedom that the penalty leaves.
With no effect, each z has the variance f.

- At a weight that the response does not choose, ``sum(z ** 2)`` is a sum of chi-squares with the
  weights f (Gray, 1992). It is scaled to match the mean and the variance of one chi-square.
- A chosen weight is lighter when z happens to be large, and that test would reject too often. So
  the sum is of the r axes with the largest f, against a chi-square on ``r = sum(2 f - f ** 2)``
  degrees of freedom (Wood, 2013). The last axis counts for the fraction that r leaves.

With sandwich errors, their covariance of z takes the place of the model's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core.arrays import Array
from .._core.shards import InMemory
from .._input.model_data import ModelData
from .fit import Fit
from .nested import chi2_pvalue

_BINS_PER_COLUMN = 2  # They must be finer than the knots, to show what falls between those.


class TermTest(NamedTuple):
    edf: float
    statistic: float
    df: float  # of its chi-square
    pvalue: float


def tests(fit: Fit) -> list[TermTest]:
    """One for each penalised term."""
    n_terms = 0 if fit.shrinkage is None else len(fit.shrinkage.penalties.terms)
    with np.errstate(all="ignore"):
        return [_test(fit, at) for at in range(n_terms)]


def _test(fit: Fit, at: int) -> TermTest:
    shrinkage = fit.shrinkage
    assert shrinkage is not None
    if not shrinkage.is_known:
        return TermTest(np.nan, np.nan, np.nan, np.nan)
    term, block = shrinkage.penalties.terms[at], fit.span(shrinkage.penalties.block)
    f, axes = np.linalg.eigh(shrinkage.kept(at))
    f, axes = np.clip(f[::-1], 0, 1), axes[:, ::-1]
    z = shrinkage.standardised(at, fit.params[block][term.columns]) @ axes
    covariance = np.diag(np.ones(len(f)) if term.is_chosen else f)
    if fit.sandwich is not None:
        gradients = axes.T @ shrinkage.standardised(at, fit.basis.matrix[block][term.columns])
        covariance = gradients @ fit.sandwich @ gradients.T
    if term.is_chosen:
        df = max(f @ (2 - f), 1.0)
        counted = np.clip(df - np.arange(len(f)), 0, 1)
    else:
        df = np.trace(covariance) ** 2 / (covariance**2).sum()
        counted = np.ones(len(f))
    statistic = df * (counted @ z**2) / (counted @ covariance.diagonal())
    found = shrinkage.by_term[at], statistic, df, chi2_pvalue(statistic, df)
    return TermTest._make(map(float, found))


def misfits(fit: Fit, data: ModelData) -> dict[int, float]:
    """For each chosen smooth, by its place: the p-value of a test that it leaves no pattern.

    The rows are put in bins along its variable. With u a row's score for its location, each bin's
    ``sum(u) ** 2 / sum(u ** 2)`` is then about chi-square, and the curve takes its own edf from
    their total. The test needs an intercept, and independent rows in memory.
    """
    terms = () if fit.basis.penalties is None else fit.basis.penalties.terms
    is_testable = isinstance(data.shards, InMemory) and not (data.grouping or data.tally.clustered)
    if not (is_testable and fit.basis.has_constant and any(x.is_chosen for x in terms)):
        return {}
    observations, coef = data.observations, fit.basis.coef
    used = observations.rows.weights_or_ones > 0
    rows = observations.rows.take(used)
    with np.errstate(all="ignore"):
        scores = fit.likelihood_of(rows).unit_scores(fit.solution.theta)[1]
    totals = scores[:, coef] @ fit.basis.constant[coef] * rows.weights_or_ones
    counts, found = observations.times_counted[used], {}
    for at, term in enumerate(terms):
        if term.is_chosen:
            # The one direction that has no penalty is the straight line in the variable.
            x = rows.exog[:, term.columns] @ linalg.null_space(term.root)[:, 0]
            bins = _bins(x, counts, _BINS_PER_COLUMN * term.root.shape[1])
            sums, squares = (np.bincount(bins, each) for each in (totals, totals**2 / counts))
            statistic = (sums[squares > 0] ** 2 / squares[squares > 0]).sum()
            df = np.count_nonzero(squares) - 1 - fit.edf[at]
            found[at] = float(chi2_pvalue(statistic, df)) if df >= 1 else 1.0
    return found


def _bins(x: Array, counts: Array, size: int) -> Array:
    """Each row's bin, of up to so many with equal counts. Equal values share one."""
    order = x.argsort()
    shares = counts[order].cumsum() / counts.sum()
    return x[order[shares.searchsorted(np.arange(1, size) / size)]].searchsorted(x)
