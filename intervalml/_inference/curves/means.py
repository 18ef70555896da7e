"""The mean of Turnbull's estimate, with Y clipped to two limits.

The data do not say where in a cell its mass lies. It is spread evenly over a closed cell, and put
at the finite end of an open one. On right-censored rows that gives the area under the Kaplan-Meier
curve, and on non-detects the Kaplan-Meier mean. The limits are widened by as much as the mean would
move if all the mass lay at the cells' lower ends, or at their upper ends.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ... import _parallel
from ..._core.arrays import Array
from ..._core.nonparametric.turnbull import Estimate, Sample, estimate_of
from ..._input.observations.patterns import patterns
from ..limits import bootstrap
from ..limits.estimates import Estimates
from ..limits.request import Request
from ..simulation import replicates

_REPS = 1000  # A limit then has an error of under a tenth of a standard error.
_OVERHEAD = 1000  # One estimate of a few rows takes about as long as so many more rows.
_PRECISION = 1e-6  # of a resample's log-likelihood, which is far below the error of resampling


def estimate(
    estimates: list[Estimate], floor: float, left: float, right: float, request: Request
) -> Estimates:
    """``floor`` is the least possible value. A restricted mean is an area that starts there."""
    least = max(left, min(floor, right))
    left = least if right < np.inf else left
    method = request.method or "bootstrap"
    if method not in ("bootstrap", "wald"):
        raise ValueError(f'A curve\'s mean has "bootstrap" or "wald" limits, and not "{method}".')
    table = np.empty((len(estimates), 4))
    table[:, 2:] = least, right
    ends = [2 + end for end in request.roots]
    notes: dict[str, Any] = {}
    rng = replicates.generator(request.rng)
    for row, found in zip(table, estimates, strict=True):
        row[:2] = _mean(found, left, right), _error(found, left, right)
        if method == "wald":
            row[ends] = row[0] + np.array([*request.roots.values()]) * row[1]
        else:
            probabilities, reps = request.simulation(_REPS)
            sample = _merged(found.sample)
            work = replicates.batches(reps, len(sample.weights) + _OVERHEAD, rng)
            task = partial(_resampled, sample, left, right)
            means = np.concatenate(_parallel.run(task, work, request.executor, "Resampling"))
            row[ends] = bootstrap.percentiles(means, row[0], probabilities)
            notes = {"scheme": "random weights by observation", "reps": reps}
        row[2:] = np.clip(row[2:] + _leeway(found, left, right), least, right)
    # If all the mass lies at one point, nothing shows how far the mean could be from it.
    table[table[:, 1] == 0, 1:] = np.nan, least, right
    return Estimates(table, method, notes)


def _cell_means(found: Estimate, left: float, right: float) -> Array:
    low = np.where(np.isinf(found.lower), found.upper, found.lower)
    high = np.where(np.isinf(found.upper), found.lower, found.upper)
    with np.errstate(all="ignore"):
        first, last = np.clip(left, low, high), np.clip(right, low, high)
        total = first * (first - low) + (first + last) / 2 * (last - first) + last * (high - last)
        means = np.where(high == low, low, total / (high - low))
    return np.clip(means, left, right)


def _mean(found: Estimate, left: float, right: float) -> float:
    return float(np.diff(found.cdf, prepend=0) @ _cell_means(found, left, right))


def _leeway(found: Estimate, left: float, right: float) -> Array:
    """How far the mean can move down, and up. An end that is infinite cannot be allowed for."""
    moves = np.clip([found.lower, found.upper], left, right) - _cell_means(found, left, right)
    return np.where(np.isinf(moves), 0, moves) @ np.diff(found.cdf, prepend=0)


def _error(found: Estimate, left: float, right: float) -> float:
    """By the delta method. On right-censored rows it is Greenwood's."""
    gaps = np.diff(_cell_means(found, left, right))
    by_hazard = (gaps * found.cdf[:-1])[::-1] if found.sample.mirrored else gaps * found.sf[:-1]
    information = found.maximum.information(found.problem.spans)
    gradient = np.zeros(len(information.own))
    gradient[1 : len(gaps) + 1] = by_hazard
    return float(np.sqrt(gradient @ information.solve(gradient)))


def _merged(sample: Sample) -> Sample:
    """Equal rows share one draw, the sum of their own."""
    codes, first = patterns(*sample.keys)
    return replace(sample, keys=sample.keys[:, first], weights=np.bincount(codes, sample.weights))


def _resampled(sample: Sample, left: float, right: float, batch: replicates.Batch) -> Array:
    weights = batch.rng.standard_gamma(sample.weights, (batch.size, len(sample.weights)))
    drawn = (estimate_of(replace(sample, weights=each), _PRECISION) for each in weights)
    return np.array([_mean(each, left, right) for each in drawn])
