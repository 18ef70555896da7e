"""The test that each method's limits invert.

Its p-value is the alpha at which a two-sided interval just reaches the null value. So a 95%
interval leaves that value out just when p is below 0.05.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..analysis import Combined
from . import adjusted, bootstrap, calibrated
from .profiler import Profiler
from .request import Request
from .wald import limiting_delta, natural_se


def pvalues(combined: Combined, quantities: Quantities, null: float, request: Request) -> Array:
    """Of quantities that have no boundary. A method that simulates needs the limits' own seed."""
    method = request.method or combined.default_method
    every = np.arange(len(quantities))
    with np.errstate(all="ignore"):
        psi = quantities.work(np.full(len(every), null), every)
        psi_hat, centre, se = limiting_delta(quantities, combined.runaway, combined.covariance)
        regular = np.flatnonzero(np.isfinite(se) & (se > 0))
        z = np.full(len(every), np.nan)
        if method == "wald":
            z[regular] = ((psi - centre) / se)[regular]
        elif method == "wald-linear":
            distance = null - quantities.report(centre, every)
            z[regular] = (distance / natural_se(quantities, centre, se))[regular]
        elif method == "bootstrap":
            z[regular] = bootstrap.deviates(combined, quantities, regular, psi[regular], request)
        elif method != "exact":  # That is only of a life, which has no null value.
            losses = Profiler.of(combined).losses(quantities, every[:, None], psi[:, None])
            z = np.where(psi < psi_hat, -1, 1) * np.sqrt(2 * losses)
        if method in ("adjusted", "calibrated"):
            correct = adjusted.deviates if method == "adjusted" else calibrated.deviates
            regular = regular[np.isfinite(z[regular])]
            found = correct(combined, quantities, regular, z[regular], request)
            # As with the limits, the profile's own stands in where there is no correction.
            z[regular] = np.where(np.isnan(found), z[regular], found)
    return 2 * special.ndtr(-np.abs(z))
