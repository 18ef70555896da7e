"""The sandwich covariance, which does not rely on the model being right::

    V (sum_c U_c U_c') V

V, the bread, is the inverse of the observed information. The sum is the meat, where ``U_c`` is the
total score of cluster c. If there are no clusters, each observation is one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.arrays import Array
from ..._core.shards import Shards
from ..._errors import DataError
from ..._input.observations.checked import Observations
from ..fit import Fit

# A ratio of the sandwich's variance to the model's is rounding noise below this share of the
# largest such ratio. Noise is the square of the gradient at which the search stopped.
_NOISE = 1e-9


class Sandwich(NamedTuple):
    covariance: Array  # of theta
    n_clusters: int | None  # None where the observations are independent
    null_space: Array  # k x m: the directions of theta in which no cluster's score varies


def sandwich(fit: Fit, shards: Shards) -> Sandwich:
    """By cluster where the rows have clusters or random effects, and otherwise by observation."""
    bread = fit.solution.covariance
    middle, totals = _meat(fit, shards, by_cluster=True)
    if totals is None:
        return Sandwich(bread @ middle @ bread, None, np.empty((len(bread), 0)))
    return Sandwich(bread @ middle @ bread, len(totals), _null_space(fit, totals))


def count_clusters(shards: Shards) -> int | None:
    """As `sandwich` counts them, without the work of the scores."""
    parts = shards.map(_distinct_clusters)
    return None if parts[0] is None else len(set().union(*parts))


def _distinct_clusters(observations: Observations) -> set[object] | None:
    labels = unit_labels(observations, by_cluster=True)
    return None if labels is None else set(labels[observations.rows.weights_or_ones > 0])


def unit_labels(observations: Observations, by_cluster: bool) -> Array | None:
    """Each row's independent unit: its cluster, or else its group of the random effects.

    None means that the rows themselves are independent.
    """
    clusters = observations.clusters if by_cluster else None
    if (groups := observations.rows.groups) is None:
        return clusters
    if clusters is None:
        return groups[:, 0]
    if (pd.Series(clusters).groupby(groups[:, 0]).nunique() > 1).any():
        raise DataError(
            "A group of the random effects lies in several clusters. Cluster by the groups, or "
            "by something that holds them whole."
        )
    return clusters


def _null_space(fit: Fit, totals: Array) -> Array:
    """The clusters' scores (G x k) sum to 0 at the maximum, so their rank is at most G - 1.

    It is lower still if a term concerns one cluster alone, whose score for that term is then 0.
    """
    bread = fit.solution.covariance
    free = fit.solution.free
    if not (np.isfinite(bread).all() and np.isfinite(totals).all()):
        return np.empty((len(bread), 0))
    # A runaway term has no score, and nor has an sd of 0, however many clusters there are.
    at_zero = fit.on_boundary & (fit.params == 0)
    without_score = np.vstack([free.T, fit.basis.matrix[at_zero]])
    rest = linalg.null_space(without_score) if without_score.size else np.eye(len(bread))
    variances, axes = np.linalg.eigh(rest.T @ bread @ rest)
    root = rest @ axes * np.sqrt(np.abs(variances))  # The model's covariance is root @ root.T.
    scores = (totals - totals.mean(axis=0)) @ root
    ratios, axes = np.linalg.eigh(scores.T @ scores)
    is_noise = ratios <= _NOISE * ratios.max(initial=0)
    is_noise[: max(len(ratios) - (len(totals) - 1), 0)] = True
    directions = root @ axes[:, is_noise]
    return directions / np.linalg.norm(directions, axis=0)


def meat(fit: Fit, shards: Shards) -> Array:
    """The sum of the outer products of the independent units' scores, whatever their clusters."""
    return _meat(fit, shards, by_cluster=False)[0]


def _meat(fit: Fit, shards: Shards, by_cluster: bool) -> tuple[Array, Array | None]:
    """The meat, and each cluster's score (G x k) if there are clusters."""
    parts = shards.map(_meat_of_part, fit, by_cluster)
    if not isinstance(parts[0], pd.DataFrame):
        return np.sum(parts, axis=0), None
    totals = pd.concat(x for x in parts if len(x)).groupby(level=0, sort=False).sum().to_numpy()
    if len(totals) < 2:
        raise DataError("All rows are in one cluster. Cluster errors need many clusters.")
    return totals.T @ totals, totals


def _meat_of_part(observations: Observations, fit: Fit, by_cluster: bool) -> Array | pd.DataFrame:
    with np.errstate(all="ignore"):
        scores = fit.likelihood_of(observations.rows).unit_scores(fit.solution.theta)[1]
    return _meat_of_scores(scores, observations, by_cluster)


def variance(scores: Array, observations: Observations) -> float:
    """That of a sum over the rows, from each row's term (n x 1) without its weight."""
    found = _meat_of_scores(scores, observations, by_cluster=True)
    return float((np.asarray(found) ** 2).sum() if isinstance(found, pd.DataFrame) else found[0, 0])


def _meat_of_scores(
    scores: Array, observations: Observations, by_cluster: bool
) -> Array | pd.DataFrame:
    weights = observations.rows.weights_or_ones
    used = weights > 0
    scores[~used] = 0
    weighted = scores * weights[:, None]
    clusters = unit_labels(observations, by_cluster)
    if clusters is not None:
        return pd.DataFrame(weighted[used]).groupby(clusters[used], sort=False).sum()
    # A sampling weight enters the meat squared, but a count enters only once.
    if observations.sampling_weights is not None:
        scores *= observations.sampling_weights[:, None]
    return weighted.T @ scores
