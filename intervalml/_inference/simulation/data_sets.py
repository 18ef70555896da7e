"""Simulated samples as the tables that ``simulate`` returns.

A sample has the form of the real data: bounds with the labels of the real rows, with a count if
those were counted, or the order statistics of each study.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._input.observations.checked import Observations
from ..._input.observations.patterns import covariate_patterns, patterns
from ..._input.observations.studies import SHARES, STATISTICS
from ..._input.tables.sizes import check_reps
from ..._progress import progress
from ..fit import Fit
from . import replicates, simulators


def data_sets(
    fit: Fit, observations: Observations, size: int, scheme: Any, rng: Any
) -> list[pd.DataFrame]:
    rng = replicates.generator(rng, repeatable=False)
    counted = observations.counts is not None
    simulator = simulators.simulator(fit, observations, scheme, merge=counted)
    n_rows = min(simulator.size, int(observations.times_counted.sum()))
    check_reps("size", size, 1, each=3 * n_rows)  # two bounds and a label
    statistics = None
    if observations.studies is not None:
        statistics = simulators.order_statistics(fit, observations)[1]
    found = []
    with np.errstate(all="ignore"):
        for _ in progress(range(size), "Simulating"):
            uniforms = replicates.uniforms(rng, 1, simulator.uniforms)
            if statistics is not None:
                frame = _studies(observations, statistics(uniforms)[0])
            else:
                rows, at = simulator.draw(uniforms, rng)
                lower = np.maximum(rows.lower.ravel(), fit.transform.floor)
                frame = pd.DataFrame({"lower": lower, "upper": rows.upper.ravel()}, at)
                if counted:
                    counts = None if rows.weights is None else rows.weights[0]
                    frame = _merge(frame, observations, counts)
                frame.index = observations.index[frame.index]
            frame.attrs["scheme"] = simulator.name
            found.append(frame)
    return found


def _merge(frame: pd.DataFrame, observations: Observations, counts: Array | None) -> pd.DataFrame:
    """One counted row for all that have the same bounds, covariates, window, group and weight."""
    rows = observations.rows
    pattern = patterns(
        covariate_patterns(rows)[0], rows.window, rows.groups, observations.sampling_weights
    )[0]
    keys = pattern[frame.index], frame["lower"].to_numpy(), frame["upper"].to_numpy()
    codes, first = patterns(*keys)
    frame = frame.assign(count=np.bincount(codes, counts).astype(np.int64)[codes])
    return frame.iloc[first[np.lexsort([key[first] for key in keys[::-1]])]].query("count > 0")


def _studies(observations: Observations, values: Array) -> pd.DataFrame:
    """A row for each study, whose statistics are named if all are quartiles or extremes."""
    assert observations.studies is not None
    at = simulators.repeat_units(observations)
    studies = observations.studies.take(at)
    ranks = 1 + (studies.n[:, None] - 1) * SHARES
    match = studies.ranks[:, :, None] == ranks[:, None, :]
    if (match.any(axis=2) | np.isnan(studies.ranks)).all():
        named = np.fmax.reduce(np.where(match, values[:, :, None], np.nan), axis=1)
        frame = pd.DataFrame(named, observations.index[at], STATISTICS).dropna(axis=1, how="all")
    else:
        names = [f"value{number + 1}" for number in range(values.shape[1])]
        frame = pd.DataFrame(values, observations.index[at], names)
    return frame.assign(n=studies.n.astype(np.int64))
