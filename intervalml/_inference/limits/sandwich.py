"""Covariances that do not rely on the model being right."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.shards import Shards
from ..._errors import DataError
from ..._input.observations.checked import Observations
from ..fit import Fit


def sandwich(fit: Fit, shards: Shards) -> Array:
    """The covariance of theta: by cluster where the samples have clusters, else by observation."""
    bread = fit.solution.covariance
    return bread @ meat(fit, shards) @ bread


def meat(fit: Fit, shards: Shards, by_cluster: bool = True) -> Array:
    parts = shards.map(_meat_of_part, fit, by_cluster)
    if not isinstance(parts[0], pd.DataFrame):
        return np.sum(parts, axis=0)
    totals = pd.concat(x for x in parts if len(x)).groupby(level=0, sort=False).sum().to_numpy()
    if len(totals) < 2:
        raise DataError("All rows are in one cluster. Cluster errors need many clusters.")
    return totals.T @ totals


def _meat_of_part(observations: Observations, fit: Fit, by_cluster: bool) -> Array | pd.DataFrame:
    with np.errstate(all="ignore"):
        scores = fit.likelihood_of(observations.rows).unit_scores(fit.solution.theta)[1]
    weights = observations.rows.weights_or_ones
    used = weights > 0
    scores[~used] = 0
    weighted = scores * weights[:, None]
    clusters, groups = observations.clusters if by_cluster else None, observations.rows.groups
    if groups is not None:  # only whole groups are independent
        if clusters is not None and (pd.Series(clusters).groupby(groups[:, 0]).nunique() > 1).any():
            raise DataError(
                "A group of the random effects lies in several clusters. Cluster by the groups, or "
                "by something that holds them whole."
            )
        clusters = groups[:, 0] if clusters is None else clusters
    if clusters is not None:
        return pd.DataFrame(weighted[used]).groupby(clusters[used], sort=False).sum()
    if observations.sampling_weights is not None:  # these count twice, and counts once
        scores *= observations.sampling_weights[:, None]
    return weighted.T @ scores
