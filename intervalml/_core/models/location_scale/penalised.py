"""Penalised least squares, which gives a penalised fit its basis and its first weights.

A penalty is not divided by the scale. So beside rows whose errors have the sd s, its own rows are
``s * root``, with a response of 0. That s is the spread which the fit itself leaves.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...compact.algebra import triangle
from ...laws.family import Family
from ...penalties import Penalties

_NEAR = 3.0  # A basis serves as well if its s is within this factor of the fit's.
_MOST_ROUNDS = 12  # These bring s down by a factor of half a million at least.


def with_rows(
    factor: Array, penalties: Penalties, total_weight: float, family: Family
) -> tuple[Array, Penalties]:
    """The R factor of ``[exog, 1, response]`` with the penalties' rows, and every weight set.

    A weight that is still to be found starts where the penalty is about as large as the rows'
    information.
    """
    ones = factor[:, -2]
    weight = ones @ ones  # It leaves out rows with no bound, and the excess of a vast count.
    if not weight:
        return factor, penalties
    centred = factor - np.outer(ones, ones @ factor) / weight
    variances = (centred**2).sum(axis=0) / weight
    balances = np.array([variances[x.columns].sum() / (x.root**2).sum() for x in penalties.terms])
    balances = np.where(balances > 0, balances, 1) * total_weight / penalties.unit
    is_fixed = family.scale is not None and not family.n_shape
    s = (family.scale if is_fixed else math.sqrt(variances[-1])) or 1.0
    for _ in range(_MOST_ROUNDS):
        found = penalties.weighted(
            np.where(np.isnan(penalties.weights), balances / s**2, penalties.weights)
        )
        rows = found.root(len(factor)) * s * math.sqrt(weight / total_weight)
        joined = triangle(np.vstack([factor, rows]))
        spread = math.hypot(*joined[-2:, -1]) / math.sqrt(weight)
        if is_fixed or not 0 < _NEAR * spread < s:
            break
        s = spread
    return joined, found
