"""The best rising spline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..likelihoods.spline import SplineRows
from . import maximum, starts
from .newton import MAXITER, Optimum, maximise
from .outcomes import NoMaximum, Reason, Solution

_SOFTENINGS = 1e-9, 1e-6, 1e-4, 1e-2, 1.0  # of the penalty, in turn. Each top is near the next
_LEVEL = 1e-6  # a curvature, in units of z, of a direction that the data do not settle


def first_guess(likelihood: SplineRows, line: Array | None = None) -> Array:
    """The best line, from its theta if that is known."""
    plain, knots = likelihood.line.basis, np.array(likelihood.spline.knots)
    line = starts.climb(likelihood.line).theta[0] if line is None else line
    *coef, log_scale = plain.to_params(line)
    params = np.r_[coef, np.diff(knots)] * np.exp(-log_scale)
    return likelihood.basis.to_theta(params) - likelihood.basis.constant * knots[0] * np.exp(
        -log_scale
    )


def climb(
    likelihood: SplineRows,
    start: Array | None = None,
    maxiter: int = MAXITER,
    line: Array | None = None,
) -> Optimum:
    """From a start, or else from the best line, whose theta may be known."""
    best = _climb(likelihood, first_guess(likelihood, line) if start is None else start, maxiter)
    if start is not None or not likelihood.line.truncated:
        return best
    # Truncation takes away concavity. From the line there may be a way up to a low ridge, on which
    # nearly all units fail before they enter.
    other = _climb(likelihood, climb(likelihood.untruncated()).theta[0], maxiter)
    return (
        other if other.value[0] > np.nan_to_num(best.value[0], nan=-np.inf) + starts.TIE else best
    )


def _climb(likelihood: SplineRows, start: Array, maxiter: int) -> Optimum:
    theta, iterations = start[None], 0
    for factor in _SOFTENINGS:
        best = maximise(likelihood.softened(factor), theta, maxiter)
        theta, iterations = best.theta, iterations + best.iterations
        if not likelihood.shortfalls(theta).any():
            break
    return best._replace(iterations=iterations)


def solve(likelihood: SplineRows, start: Array | None, maxiter: int) -> Solution:
    """Terms run away as they do under a line. Errors do not take a level stretch as known."""
    line, basis = maximum.solve(likelihood.line), likelihood.basis
    with np.errstate(all="ignore"):
        best = climb(likelihood, start, maxiter, line.theta)
        value, information = best.value[0], -best.hessian[0]
        if likelihood.shortfalls(best.theta).any():
            (value,), _, (hessian,) = likelihood.softened(0).derivatives(best.theta)
            information = -hessian
    if not np.isfinite(value + information.sum()):
        raise NoMaximum(Reason.KNOTS)
    free = np.vstack([line.free[basis.coef], np.zeros((likelihood.spline.df, line.free.shape[1]))])
    rest = linalg.null_space(free.T) if free.size else np.eye(len(free))
    curvature, axes = np.linalg.eigh(rest.T @ information @ rest)
    converged = bool(best.converged[0])
    if (converged or maxiter >= MAXITER) and curvature[0] < _LEVEL:
        raise NoMaximum(Reason.KNOTS)
    covariance = maximum.covariance_of(curvature, rest @ axes, np.ones(len(rest)))
    found = {"theta": best.theta[0], "loglike": float(value), "covariance": covariance}
    return replace(line, **found, free=free, converged=converged, iterations=best.iterations)
