"""The fractional-random-weight bootstrap (Rubin, 1981; Xu and others, 2020).

Every observation has some weight in every resample, so a maximum exists whenever the data's does.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ... import _parallel
from ..._core.arrays import Array
from ..._core.quantity import Quantities
from ..._core.rows import Rows
from ..._errors import warn
from ..._input.observations.checked import Observations
from ..._input.observations.patterns import covariate_patterns, patterns
from ..analysis import Combined
from ..fit import Fit
from ..simulation import replicates
from ..simulation.replicates import Batch
from .request import Request


class _Resampler:
    sizes: Array  # of the groups of observations that share a weight

    def __init__(self, observations: Observations, n_params: int) -> None:
        rows, counts = observations.rows, observations.times_counted
        self.rows, self.by = rows, "observation" if observations.studies is None else "study"
        self.factor = rows.weights_or_ones
        if rows.groups is not None and observations.clusters is None:
            self.by, self.codes = "group", rows.groups[:, 0]
            self.sizes = np.ones(self.codes.max() + 1)
        elif observations.clusters is not None:
            self.by, self.codes = "cluster", pd.factorize(observations.clusters)[0]
            self.sizes = 1.0 * (np.bincount(self.codes, counts) > 0)
        else:
            sampling = observations.sampling_weights
            self.factor, self.sizes = np.ones(len(rows)) if sampling is None else sampling, counts
            if observations.studies is None:  # equal rows share one gamma weight
                ends = rows.lower, rows.upper, rows.window, self.factor
                codes, first = patterns(covariate_patterns(rows)[0], *ends)
                self.rows, self.factor = rows.take(first), self.factor[first]
                self.sizes = np.bincount(codes, counts)
            self.codes = np.arange(len(self.sizes))
        if self.sizes.sum() <= n_params:
            raise ValueError(
                f"The bootstrap resamples by {self.by}, and {self.sizes.sum():g} of those are too "
                f'few for {n_params} parameters. Use method="calibrated" or "wald".'
            )

    def draw(self, size: int, rng: np.random.Generator) -> Rows:
        weights = rng.standard_gamma(self.sizes, (size, len(self.sizes)))[:, self.codes]
        if self.rows.groups is not None:
            return replace(self.rows, group_weights=weights)
        weights *= self.factor / np.average(self.factor, weights=self.sizes[self.codes])
        return replace(self.rows, weights=weights)


def resample(
    combined: Combined, reps: int, rng: Any, executor: Any
) -> tuple[Array, dict[str, Any]]:
    """Each resample's theta, and notes on them."""
    fits = [analysis.fit for analysis in combined.analyses]
    resamplers = [_Resampler(x.data.observations, len(x.fit.params)) for x in combined.analyses]
    work = replicates.batches(reps, sum(each.rows.work for each in resamplers), rng)
    task = partial(_thetas, fits, combined.restarts, resamplers)
    found = _parallel.run(task, work, executor, "Resampling")
    none = sum(count for _, count in found)
    if none > 0.005 * reps:
        warn(
            f"{none} of {reps} resamples have no maximum. Each counts at the point where its "
            "search ended, which may understate the uncertainty.",
            ConvergenceWarning,
        )
    name = "random weights by " + " and ".join(dict.fromkeys(each.by for each in resamplers))
    return np.vstack([x for x, _ in found]), {"scheme": name, "reps": reps, "no_maximum": none}


def _thetas(
    fits: list[Fit], restarts: Array, resamplers: list[_Resampler], batch: Batch
) -> tuple[Array, int]:
    rng = batch.rng
    with np.errstate(all="ignore"):
        found = replicates.refit(
            fits, [x.draw(batch.size, rng) for x in resamplers], batch.size, restarts
        )
    return found.best.theta, int(found.none.sum())


def limits(
    combined: Combined, quantities: Quantities, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """Bias-corrected percentiles, on the working scale."""
    shares, reps = request.simulation(2048)
    thetas, notes = resample(combined, reps, request.rng, request.executor)
    found = np.empty((len(which), len(shares)))
    for row, quantity in zip(found, which, strict=True):
        values = quantities.value(thetas, np.full(reps, quantity))
        estimate = quantities.value(combined.theta[None], np.array([quantity]))
        below = ((values < estimate).sum() + (values <= estimate).sum() + 1) / (2 * reps + 2)
        corrected = special.ndtr(2 * special.ndtri(below) + special.ndtri(shares))
        row[:] = np.quantile(values, corrected, method="inverted_cdf")
    return found, notes
