"""Penalised least squares, which gives a penalised fit its basis and its first weights.

Beside rows whose errors have the sd s, those of an absolute penalty are ``s * root``, with a
response of 0. That s is the spread which the fit itself leaves. But if the columns can fit every
row, it would shrink to 0, and the response's own sd stands for it.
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
# A chosen weight starts heavier, with a curve that is nearly a line. A small sample's criterion may
# have a false minimum among light weights, where the scale is near 0.
_STIFFER = 100.0
_ROUNDING = 1e-12  # A residual below this share of the response is an exact fit.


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
    balances *= [_STIFFER if x.is_chosen else 1 for x in penalties.terms]
    # The information of more columns than rows lies in as many directions as there are rows.
    balances *= [max(1, len(x.root) * penalties.unit / total_weight) for x in penalties.terms]
    is_fixed = family.scale is not None and not family.n_shape
    s = (family.scale if is_fixed else math.sqrt(variances[-1])) or 1.0
    fits_exactly = math.hypot(*factor[-2:, -1]) <= _ROUNDING * np.linalg.norm(factor[:, -1])
    for _ in range(_MOST_ROUNDS):
        first = balances / [1 if x.is_relative else s**2 for x in penalties.terms]
        found = penalties.weighted(np.where(np.isnan(penalties.weights), first, penalties.weights))
        sizes = np.where(found.is_relative, 1, s) * math.sqrt(weight / total_weight)
        rows = found.root(len(factor)) * sizes[:, None]
        joined = triangle(np.vstack([factor, rows]))
        spread = math.hypot(*joined[-2:, -1]) / math.sqrt(weight)
        if is_fixed or fits_exactly or _NEAR * spread > s:
            break
        s = spread
    if fits_exactly:
        joined[-1, -1] = s * math.sqrt(weight)
    return joined, found
