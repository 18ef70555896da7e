"""Tests that several groups have one distribution, in the permutation form (Fay and Shaw, 2010).

With S the estimate of all the groups pooled, a row has the score::

    c = (phi(S(lower)) - phi(S(upper))) / (S(lower) - S(upper))

For Sun's (1996) logrank test, phi is -S times the running sum of the discrete hazards. For the
Wilcoxon test it is ``-S (1 - S)``. Over all the ways to deal the N rows into the groups, the sums
of c by group have the covariance ``sum(c**2) / (N - 1) Z'Z``, where Z has centred indicators.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.nonparametric import cells, turnbull
from ..._errors import DataError, check_choice
from ..nested import chi2_pvalue

KINDS = "logrank", "wilcoxon"


class RankTest(NamedTuple):
    statistic: float
    pvalue: float
    df: int


def test(lower: Array, upper: Array, counts: Array, group: Array, kind: str) -> RankTest:
    """Every count is positive, and the groups are numbered from 0."""
    check_choice("test", kind, KINDS)
    pooled = turnbull.estimate(lower, upper, counts)
    if len(pooled.cdf) < 2 or counts.sum() <= 1:
        raise DataError(
            "The groups cannot be compared, because the order of no two rows is known: all their "
            "intervals overlap."
        )
    sf = np.exp(-pooled.problem.cumulative_hazard(pooled.maximum.point.at))
    phi = -sf * (np.r_[0, (1 - sf[1:] / sf[:-1]).cumsum()] if kind == "logrank" else 1 - sf)
    keys = pooled.sample.keys[1:3]
    start, stop = cells.cells_below(pooled.problem.low, keys, 2 * len(pooled.sample.values))
    scores = (phi[start] - phi[stop]) / (sf[start] - sf[stop])
    scores -= np.average(scores, weights=counts)  # It is 0 but for the solver's error.
    totals, sizes = np.bincount(group, counts * scores), np.bincount(group, counts)
    statistic = (totals**2 / sizes).sum() * (counts.sum() - 1) / (counts @ scores**2)
    df = len(sizes) - 1
    return RankTest(float(statistic), float(chi2_pvalue(statistic, df)), df)
