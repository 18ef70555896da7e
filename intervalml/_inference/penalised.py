"""The test that a penalised term has no effect.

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

from .fit import Fit
from .nested import chi2_pvalue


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
