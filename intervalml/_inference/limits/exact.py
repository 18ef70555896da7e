"""Chi-square limits for an exponential life."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.rows import EXACT, RIGHT, UNKNOWN, Rows, kinds
from ..analysis import Combined
from .request import Request


def limits(combined: Combined, quantities: Quantities, request: Request) -> Array:
    """Twice the total time over the mean is chi-square, with 2 degrees for each failure.

    A test that stopped at a set time might have seen one more failure just after it, so its lower
    limit of life has 2 degrees more.
    """
    fit, data, *_ = combined.analyses[0]
    exponential = fit.kind.hazard_power == 1
    plain = len(combined.theta) == 1 and fit.basis.has_constant and not combined.robust
    if not (exponential and plain and all(data.need_shards().map(_only_right_censored))):
        raise ValueError(
            'method="exact" is for an exponential fit with no covariates or sandwich errors, to '
            'exact and right-censored rows. Use method="profile".'
        )
    failures = data.tally.kinds[EXACT]
    every = np.arange(len(quantities))
    unit = fit.basis.constant[0]  # the theta that adds 1 to the log of the mean
    rising = np.sign(quantities.derivatives(combined.theta[None], every, False)[1] * unit)
    roots, lower = np.array(list(request.roots.values())), np.array(list(request.roots)) == 0
    counted = failures + ((rising > 0) == lower) * (request.stopped == "time")
    change = np.log(failures / special.gammaincinv(counted, special.ndtr(-rising * roots)))
    theta = combined.theta + (change * unit).reshape(-1, 1)
    return quantities.value(theta, every.repeat(len(roots))).reshape(change.shape)


def _only_right_censored(observations: Any) -> bool:
    rows: Rows = observations.rows
    simple = np.isin(kinds(rows.lower, rows.upper, True), [EXACT, RIGHT, UNKNOWN])
    if rows.weights is not None and rows.unit is None:
        simple |= rows.weights == 0
    open_above = rows.window is None or np.isinf(rows.window[:, 1]).all()
    return bool(simple.all() and open_above and rows.unit is None)
