"""Where else to start, when a likelihood that may have several peaks is maximised once more.

A profile or a refit that only sets out from the estimate stays on the estimate's own branch.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..likelihoods.protocol import Likelihood, RowLikelihood
from .newton import SMOOTHING_WIDTHS
from .outcomes import Solution

# Another branch would have to lie behind a valley this many standard errors away. A likelihood
# that is still quadratic there has lost 8, which is four times the cut of a 95% interval.
_FAR = 4.0
_QUADRATIC = 1.5  # the factor within which the loss must be that of the quadratic
_STEEP = 4.0  # a point that has lost so many times that loss is beside no other branch
_MOST_PROBES = 6  # that become starts, so that the work does not grow with the parameters


def loglikes(likelihood: Likelihood, theta: Array) -> Array:
    """The log-likelihood at each row of theta, with any penalty. It is -inf where it is NaN."""
    if not len(theta):
        return np.empty(0)
    whole = likelihood.smoothed(SMOOTHING_WIDTHS[-1]) if likelihood.has_corners else likelihood
    value = whole.derivatives(theta, np.zeros(len(theta), int))[0]
    return np.where(np.isnan(value), -np.inf, value)


def wald_limits(
    theta: Array, covariance: Array, z: float, chosen: slice | Array = slice(None)
) -> Array:
    """The points at which each chosen element of theta is z standard errors above it and below."""
    errors = np.sqrt(np.abs(covariance.diagonal()[chosen]))
    moves = z * covariance[chosen][errors > 0] / errors[errors > 0, None]
    return theta + np.vstack([moves, -moves])


def restarts(
    likelihood: RowLikelihood, solution: Solution, first_guesses: Callable[[RowLikelihood], Array]
) -> Array:
    """Rows of theta: the model's own starts, and far points where the likelihood is flattest.

    There are none if it has one peak, or if it is quadratic far beyond any confidence region.
    """
    theta, n_coef = solution.theta, likelihood.basis.n_coef
    none = np.empty((0, len(theta)))
    if likelihood.has_one_peak:
        return none
    # The locations alone make no second peak, unless they are all that there is.
    chosen = slice(n_coef if n_coef < len(theta) else 0, None)
    with np.errstate(all="ignore"):
        probes = wald_limits(theta, solution.covariance, _FAR, chosen)
        losses = solution.loglike - loglikes(likelihood, probes)
        ratios = losses / (_FAR**2 / 2)
        is_quadratic = ((ratios > 1 / _QUADRATIC) & (ratios < _QUADRATIC)).all()
        # An sd on its boundary is exactly 0. Every quantity is then level in it, however it rises.
        is_inside = not solution.free.size and theta[chosen].all()
        if is_quadratic and is_inside and len(probes) == 2 * len(theta[chosen]):
            return none
        flattest = [at for at in ratios.argsort()[:_MOST_PROBES] if ratios[at] < _STEEP]
        return np.vstack([first_guesses(likelihood), probes[flattest]])
