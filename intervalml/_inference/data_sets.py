"""Simulated samples as tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._input.patterns import covariate_patterns, patterns
from .._input.ranges import SHARES, STATISTICS
from .._input.sample import Sample
from .._progress import progress
from . import replicates, simulation
from .fit import Fit


def data_sets(fit: Fit, sample: Sample, size: int, scheme: Any, rng: Any) -> list[pd.DataFrame]:
    rng, counted = replicates.generator(rng, repeatable=False), sample.counts is not None
    simulator = simulation.simulator(fit, sample, scheme, merge=counted)
    found = []
    with np.errstate(all="ignore"):
        for _ in progress(range(size), "Simulating"):
            uniforms = replicates.uniforms(rng, 1, simulator.uniforms)
            if sample.studies is not None:
                frame = _studies(sample, simulation.order_statistics(fit, sample)[1](uniforms)[0])
            else:
                rows, at = simulator.draw(uniforms, rng)
                lower = np.maximum(rows.lower.ravel(), fit.family.floor)
                frame = pd.DataFrame({"lower": lower, "upper": rows.upper.ravel()}, at)
                if counted:
                    frame = _merge(frame, sample, None if rows.weights is None else rows.weights[0])
                frame.index = sample.index[frame.index]
            frame.attrs["scheme"] = simulator.name
            found.append(frame)
    return found


def _merge(frame: pd.DataFrame, sample: Sample, counts: Array | None) -> pd.DataFrame:
    rows = sample.rows
    alike = patterns(covariate_patterns(rows)[0], rows.window, sample.sampling_weights)[0]
    keys = alike[frame.index], frame["lower"].to_numpy(), frame["upper"].to_numpy()
    codes, first = patterns(*keys)
    frame = frame.assign(count=np.bincount(codes, counts).astype(np.int64)[codes])
    return frame.iloc[first[np.lexsort([key[first] for key in keys[::-1]])]].query("count > 0")


def _studies(sample: Sample, values: Array) -> pd.DataFrame:
    assert sample.studies is not None
    at = simulation.repeat_units(sample)
    studies = sample.studies.take(at)
    ranks = 1 + (studies.n[:, None] - 1) * SHARES
    match = studies.ranks[:, :, None] == ranks[:, None, :]
    if (match.any(axis=2) | np.isnan(studies.ranks)).all():
        named = np.fmax.reduce(np.where(match, values[:, :, None], np.nan), axis=1)
        frame = pd.DataFrame(named, sample.index[at], STATISTICS).dropna(axis=1, how="all")
    else:
        names = [f"value{number + 1}" for number in range(values.shape[1])]
        frame = pd.DataFrame(values, sample.index[at], names)
    return frame.assign(n=studies.n.astype(np.int64))
