"""Where else to start, when a likelihood that may have several maxima is maximised once more.

A profile or a refit that only sets out from the estimate stays on the estimate's own branch.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..likelihoods.protocol import Likelihood
from ..model import RowLikelihood
from ..outcomes import Solution
from .newton import SMOOTHING_WIDTHS

# Another branch would have to lie behind a valley this many standard errors away. A likelihood
# that is still quadratic there has lost 8, which is four times the cut of a 95% interval.
_FAR = 4.0
_QUADRATIC = 1.5  # The loss must be within this factor of the quadratic's.
_STEEP = 4.0  # A point that has lost so many times the quadratic's loss is beside no other branch.
_MOST_PROBES = 6  # Only so many become starts, so that the work does not grow with the parameters.


def loglikes(likelihood: Likelihood, theta: Array) -> Array:
    """The log-likelihood at each row of theta, within any inequalities. NaN becomes -inf."""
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


def restarts(likelihood: RowLikelihood, solution: Solution) -> Array:
    """Rows of theta: the model's own starts, and far points where the likelihood is flattest.

    There are none if it has one maximum, or if it is quadratic far beyond any confidence region.
    """
    theta = solution.theta
    if likelihood.has_one_maximum:
        return np.empty((0, len(theta)))
    # The coefficients alone make no second maximum, unless they are all that there is.
    chosen = ~likelihood.basis.mask(["coef"])
    chosen |= not chosen.any()
    with np.errstate(all="ignore"):
        probes = wald_limits(theta, solution.covariance, _FAR, chosen)
        ratios = (solution.loglike - loglikes(likelihood, probes)) / (_FAR**2 / 2)
        is_quadratic = ((ratios > 1 / _QUADRATIC) & (ratios < _QUADRATIC)).all()
        # On a boundary, a quantity has no slope in the block's parameters, however it then rises.
        on_boundary = likelihood.basis.on_boundary(theta, np.zeros(len(theta), bool))
        is_inside = not (solution.free.size or on_boundary.any())
        if is_quadratic and is_inside and len(probes) == 2 * chosen.sum():
            return np.empty((0, len(theta)))
        flattest = [at for at in ratios.argsort()[:_MOST_PROBES] if ratios[at] < _STEEP]
        starts = likelihood.basis.landmarks or [likelihood.model.starts(likelihood)]
        others = likelihood.model.other_branches(likelihood, theta)
        return np.vstack([*starts, probes[flattest], others])
