"""The delta method."""

from __future__ import annotations

import numpy as np

from .._core.laws import Array
from .runaway import Runaway, undetermined
from .targets import Targets


def delta(targets: Targets, theta: Array, covariance: Array, free: Array) -> tuple[Array, Array]:
    """Each target's value and standard error, on its working scale."""
    values, errors = np.empty(len(targets)), np.empty(len(targets))
    batch = max(1, 1_000_000 // max(1, len(theta)) ** 2)
    for start in range(0, len(targets), batch):
        which = np.arange(start, min(start + batch, len(targets)))
        value, gradient, _ = targets.derivatives(theta[None], which, curved=False)
        error = np.sqrt(np.maximum((gradient @ covariance * gradient).sum(axis=1), 0))
        error[undetermined(gradient, free)] = np.inf
        # An infinite value is either certain, like F(0), or beyond the delta method's reach.
        error[np.isinf(value)] = np.nan if targets.walls else 0.0
        values[which], errors[which] = value, error
    return values, errors


def limiting_delta(
    targets: Targets, runaway: Runaway, covariance: Array
) -> tuple[Array, Array, Array]:
    """Each target's limit, the centre of its Wald interval, and its standard error."""
    values, errors = delta(targets, runaway.theta, covariance, runaway.free)
    if not runaway.free.size:
        return values, values, errors
    limits = runaway.limits(targets, values)
    # Far out, a gradient can underflow and so hide that its target is still moving.
    lost = np.flatnonzero(~np.isfinite(limits) & ~np.isnan(values))
    lost = lost[~runaway.constant(targets, lost) | np.isnan(limits[lost])]
    errors[lost] = np.inf
    return limits, np.where(np.isinf(errors) & ~np.isnan(values), 0, limits), errors


def natural_se(targets: Targets, value: Array, se: Array) -> Array:
    """Standard errors on the reported scale."""
    return np.where((se == 0) | (se == np.inf), se, se * targets.slope(value, np.arange(len(se))))
