"""statsmodels' other methods of search. They only find a start for Newton's."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ..arrays import Array
from ..likelihoods.protocol import Likelihood

METHODS = {
    "bfgs": "BFGS",
    "lbfgs": "L-BFGS-B",
    "cg": "CG",
    "ncg": "Newton-CG",
    "nm": "Nelder-Mead",
    "powell": "Powell",
}


def search(likelihood: Likelihood, start: Array, method: str, maxiter: int) -> Array:
    def loss(theta: Array) -> tuple[float, Array]:
        value, gradient, _ = likelihood.derivatives(theta[None])
        return -value[0] if np.isfinite(value[0]) else np.inf, -gradient[0]

    with np.errstate(all="ignore"):
        gradient = None if method in ("nm", "powell") else lambda x: loss(x)[1]
        options = {"maxiter": maxiter}
        return optimize.minimize(
            lambda x: loss(x)[0], start, jac=gradient, method=METHODS[method], options=options
        ).x
