"""Chi-square limits for an exponential life, or a Weibull life of known shape.

With d failures, a shape m and a characteristic life eta, twice the expected number of failures is::

    2 sum_i (t_i / eta)**m  ~  chi-square with 2 d degrees of freedom

A test that stopped at a set time might have seen one more failure just after it, so its lower limit
of the life has 2 d + 2 degrees of freedom.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.rows import EXACT
from .. import no_failures
from ..analysis import Combined
from .request import Request


def limits(combined: Combined, quantities: Quantities, request: Request) -> Array:
    """The limits of quantities that are monotone in the life, for each of the request's ends."""
    every = np.arange(len(quantities))
    start = reference(combined, request)
    unit = combined.analyses[0].fit.basis.constant[0]
    value, gradient, _ = quantities.derivatives(start[None], every, False)
    rising = np.sign(gradient * unit)
    roots = np.array(list(request.roots.values()))
    lower = np.array(list(request.roots)) == 0
    thetas = thetas_at(combined, request, special.ndtr(rising * roots), (rising > 0) == lower)
    is_infinite = np.isinf(thetas)
    found = quantities.value(
        np.where(is_infinite, start, thetas).reshape(-1, 1), every.repeat(len(roots))
    )
    limit = combined.runaway.limits(quantities, quantities.value(combined.theta[None], every))
    found = np.where(is_infinite, limit[:, None], found.reshape(thetas.shape))
    # A quantity that is infinite on its working scale, as F(0) is, is known exactly.
    return np.where(np.isinf(value)[:, None], value[:, None], found)


def reference(combined: Combined, request: Request) -> Array:
    """The estimate of theta. With no failures, a theta at which one failure is expected."""
    fit, data, likelihood, _ = combined.analyses[0]
    alone = len(combined.analyses) == 1 and not combined.robust
    if not (alone and no_failures.is_life_test(fit.model, fit.basis, data)):
        raise ValueError(
            'method="exact" is for an exponential fit, or a Weibull fit with scale=, with no '
            "covariates or sandwich errors, to exact and right-censored rows. Use "
            'method="profile".'
        )
    if data.tally.kinds[EXACT]:
        return combined.theta
    if request.stopped == "failure":
        raise ValueError('Nothing failed, so the test did not stop at a failure. Use "time".')
    return fit.basis.constant * np.log(no_failures.exposure(likelihood())) / fit.model.hazard_power


def thetas_at(
    combined: Combined, request: Request, shares: Array, from_below: Array | bool
) -> Array:
    """The quantiles of the life's confidence distribution at ``shares``, as values of theta.

    ``from_below`` says which of them are lower limits of the life.
    """
    start = reference(combined, request)[0]
    fit, data, *_ = combined.analyses[0]
    failures = data.tally.kinds[EXACT]
    counted = failures + from_below * (request.stopped == "time" or not failures)
    expected = np.where(counted > 0, special.gammainccinv(counted, shares), 0)
    change = np.log((failures or 1) / expected) / fit.model.hazard_power
    return start + change * fit.basis.constant[0]
