"""The curves of a fit whose baseline is a step function."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.rows import Covariates
from ..._core.shards import InMemory
from ..analysis import Analysis, Combined
from ..limits import sandwich
from ..limits.estimates import Estimates
from ..limits.request import Request
from . import pointwise


def steps_of(analysis: Analysis) -> Any:
    """The fit's ``StepFit``. A sandwich needs each row's own score, so its rows are not merged."""
    fit = analysis.fit
    make = partial(fit.part("steps").fitted, fit.basis, fit.solution, fit.baselines)
    if fit.sandwich is None or not isinstance(analysis.data.shards, InMemory):
        return make(analysis.likelihood, None)
    observations = analysis.data.observations
    likelihood = cache(partial(fit.likelihood_of, observations.rows))
    return make(likelihood, lambda scores: sandwich.variance(scores, observations))


def estimate(
    analysis: Analysis, rows: Covariates, quantity: str, arguments: Array, request: Request
) -> Estimates:
    """As `pointwise.estimate`, for rows of covariates."""
    combined = Combined([analysis])
    request = replace(request, method=request.method or combined.default_method)
    if request.method == "profile":
        combined.need_likelihood_ratio()
    floor, steps = pointwise.floor_of(analysis.data.observations.rows), steps_of(analysis)
    is_known = np.isfinite(steps.locations(rows))
    if rows.exog_scale is not None:
        is_known &= np.isfinite(rows.exog_scale).all(axis=1)
    curves = [
        steps.curve(rows.take(np.array([at]))) if x else None for at, x in enumerate(is_known)
    ]
    return pointwise.estimate(curves, floor, quantity, arguments, request)
