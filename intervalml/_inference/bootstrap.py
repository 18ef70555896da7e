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

from .. import _parallel
from .._core.laws import Array
from .._core.rows import Rows
from .._errors import warn
from .._input.patterns import covariate_patterns, patterns
from .._input.sample import Sample
from . import replicates
from .fit import Fit
from .replicates import Batch
from .request import Request
from .schemes import counts_of
from .subject import Subject
from .targets import Targets


class _Resampler:
    sizes: Array  # of the groups of observations that share a weight

    def __init__(self, sample: Sample, n_params: int) -> None:
        rows, counts = sample.rows, counts_of(sample)
        self.rows, self.by = rows, "observation" if sample.studies is None else "study"
        self.factor = np.ones(len(rows)) if rows.weights is None else rows.weights
        if sample.clusters is not None:
            self.by, self.codes = "cluster", pd.factorize(sample.clusters)[0]
            self.sizes = 1.0 * (np.bincount(self.codes, counts) > 0)
        else:
            sampling = sample.sampling_weights
            self.factor, self.sizes = np.ones(len(rows)) if sampling is None else sampling, counts
            if sample.studies is None:  # equal rows share one gamma weight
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
        weights *= self.factor / np.average(self.factor, weights=self.sizes[self.codes])
        return replace(self.rows, weights=weights)


def resample(subject: Subject, reps: int, rng: Any, executor: Any) -> tuple[Array, dict[str, Any]]:
    """Each resample's theta, and notes on them."""
    fits = [source.fit for source in subject.sources]
    resamplers = [_Resampler(x.data.sample, len(x.fit.params)) for x in subject.sources]
    work = replicates.batches(reps, sum(each.rows.lower.size for each in resamplers), rng)
    found = _parallel.run(partial(_thetas, fits, resamplers), work, executor, "Resampling")
    none = sum(count for _, count in found)
    if none > 0.005 * reps:
        warn(
            f"{none} of {reps} resamples have no maximum. Each counts at the point where its "
            "search ended, which may understate the uncertainty.",
            ConvergenceWarning,
        )
    name = "random weights by " + " and ".join(dict.fromkeys(each.by for each in resamplers))
    return np.vstack([x for x, _ in found]), {"scheme": name, "reps": reps, "no_maximum": none}


def _thetas(fits: list[Fit], resamplers: list[_Resampler], batch: Batch) -> tuple[Array, int]:
    rng = batch.rng
    with np.errstate(all="ignore"):
        found = replicates.refit(fits, [x.draw(batch.size, rng) for x in resamplers], batch.size)
    return found.best.theta, int(found.none.sum())


def limits(
    subject: Subject, targets: Targets, which: Array, request: Request
) -> tuple[Array, dict[str, Any]]:
    """Bias-corrected percentiles, on the working scale."""
    shares, reps = request.simulation(2048)
    thetas, notes = resample(subject, reps, request.rng, request.executor)
    found = np.empty((len(which), len(shares)))
    for row, target in zip(found, which, strict=True):
        values = targets.value(thetas, np.full(reps, target))
        estimate = targets.value(subject.theta[None], np.array([target]))
        below = ((values < estimate).sum() + (values <= estimate).sum() + 1) / (2 * reps + 2)
        corrected = special.ndtr(2 * special.ndtri(below) + special.ndtri(shares))
        row[:] = np.quantile(values, corrected, method="inverted_cdf")
    return found, notes
