"""Profile limits of a log-likelihood that has corners, as exact Laplace rows give it.

Newton's method needs second derivatives, so the corners are smoothed over ever smaller widths. At
each width the smoothed l is maximised at the current psi, and psi then takes one Newton step
towards ``|r(psi)| = |root|``::

    psi += (|root| - |r|) |r| / slope,    slope = -(G V U) / (G V G')

Here U is the score, G the gradient of f and V the inverse information. The slope is that of the
loss by psi, which is minus the Lagrange multiplier of ``f(theta) = psi``. r is always computed from
the unsmoothed l.
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array
from ...._core.quantity import Quantities
from ...._core.search.newton import SMOOTHING_WIDTHS, maximise
from .constrained import PROFILE_TOLERANCE, Constrained, inverse_information, local_derivatives
from .maximum import Maximum

# A maximum that is more exact than this, times the width, would be undone at the next width.
_TOLERANCE_PER_WIDTH = 1e-5
_RADIUS_PER_WIDTH = 10  # A maximum can move by about so many widths when the width is reduced.
_MAXITER = 40  # If one width needs more iterations, the walk is the better method.
_NEGLIGIBLE_WIDTH = 1e-6  # Smoothing over this width changes none of a limit's first six digits.
_ROOT_TOLERANCE = 1e-5  # The last Newton step all but removes an error in r that is this small.
# A start whose loss is so many times the usual one is moved halfway back to the estimate.
_FAR = 1e3
_MOST_HALVINGS = 5


def limits_with_corners(
    maximum: Maximum, quantities: Quantities, which: Array, roots: Array
) -> Array:
    """Each limit (b), or NaN where the iteration does not converge."""
    problems = np.arange(len(which))
    covariance = maximum.local_covariance()
    theta = _starts(maximum, quantities, which, roots)
    psi = quantities.value(theta, which)
    for width in (*SMOOTHING_WIDTHS[1:], SMOOTHING_WIDTHS[-1]):
        smoothed = maximum.likelihood.smoothed(width)
        constrained = Constrained(smoothed, quantities, which[:, None], psi[:, None])
        metric = np.broadcast_to(covariance, (len(which), *covariance.shape[-2:]))
        start = constrained.project(theta, problems, metric)
        tolerance = max(PROFILE_TOLERANCE, _TOLERANCE_PER_WIDTH * width)
        best = maximise(constrained, start, _MAXITER, tolerance, _RADIUS_PER_WIDTH * width)
        theta = best.theta

        _, score, hessian = smoothed.local(theta, problems)
        f_gradient = local_derivatives(smoothed, quantities, theta, which, False)[1]
        covariance = inverse_information(hessian)
        tangent = (f_gradient[:, None, :] @ covariance)[:, 0]
        slope = -(tangent * score).sum(axis=1) / (tangent * f_gradient).sum(axis=1)
        loglike = maximum.likelihood.derivatives(theta)[0]
        abs_r = np.sqrt(2 * (maximum.loglike - loglike))
        psi = psi + (np.abs(roots) - abs_r) * abs_r / slope

        is_near = np.abs(abs_r - np.abs(roots)) < _ROOT_TOLERANCE
        converged = best.converged & is_near & (slope * roots > 0)
        if (width <= _NEGLIGIBLE_WIDTH and converged.all()) or np.isnan(psi).all():
            break
    maximum.record_excess(np.where(best.converged, loglike, -np.inf))
    return np.where(converged, psi, np.nan)


def _starts(maximum: Maximum, quantities: Quantities, which: Array, roots: Array) -> Array:
    """Wald's points (b x k), drawn in where they break a constraint, as of a rising spline."""
    theta = maximum.wald_points(quantities, which, roots)
    for _ in range(_MOST_HALVINGS):
        smoothed = maximum.likelihood.smoothed(SMOOTHING_WIDTHS[-1])
        loss = maximum.loglike - smoothed.derivatives(theta)[0]
        is_far = ~(loss < _FAR * (1 + roots**2)) | ~np.isfinite(quantities.value(theta, which))
        if not is_far.any():
            break
        theta[is_far] = (theta[is_far] + maximum.theta) / 2
    return theta
