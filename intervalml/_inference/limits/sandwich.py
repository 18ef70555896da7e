"""The sandwich covariance, which does not rely on the model being right::

    V (sum_c U_c U_c') V

V, the bread, is the inverse of the observed information. The sum is the meat, where ``U_c`` is the
total score of cluster c. If there are no clusters, each observation is one.

In a survey, the n clusters of each sampling stratum are drawn apart from the others. So ``U_c`` is
taken about its stratum's mean, and its square is multiplied by ``n / (n - 1)`` (Binder, 1983).

A smooth whose weight was chosen from the data adds its penalty to the meat. That allows for its
bias, just as the model's own covariance does.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.arrays import Array
from ..._core.compact.algebra import sums_by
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


class _Deviations(NamedTuple):
    """The units' scores about their means, each scaled by its share in the meat."""

    rows: Array
    rank: int  # the most that they can have
    n_clusters: int | None


def sandwich(fit: Fit, shards: Shards) -> Sandwich:
    """By cluster where the rows have clusters or random effects, and otherwise by observation."""
    bread = fit.solution.covariance
    middle, found = _meat(fit, shards, by_design=True)
    middle = _with_bias(middle, fit)
    if found is None or found.n_clusters is None:
        return Sandwich(bread @ middle @ bread, None, np.empty((len(bread), 0)))
    return Sandwich(bread @ middle @ bread, found.n_clusters, _null_space(fit, found))


def _with_bias(middle: Array, fit: Fit) -> Array:
    """The meat, with what any chosen smooths add to it."""
    if fit.shrinkage is not None:
        penalties, design = fit.shrinkage.penalties, fit.shrinkage.penalty.design
        for term, at in zip(penalties.terms, penalties.places, strict=True):
            middle = middle + design[at].T @ design[at] * (penalties.unit * term.is_chosen)
    return middle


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


def _null_space(fit: Fit, deviations: _Deviations) -> Array:
    """The scores of G clusters sum to 0 in each of H strata, so their rank is at most G - H.

    It is lower still if a term concerns one cluster alone, whose score for that term is then 0.
    """
    bread, totals, rank = np.asarray(fit.solution.covariance), deviations.rows, deviations.rank
    if fit.shrinkage is not None:  # Where a penalty settles theta, the scores need not vary.
        penalty = fit.shrinkage.penalty.design * np.sqrt(fit.shrinkage.penalties.unit)
        totals, rank = np.vstack([totals, penalty]), rank + len(penalty)
    free = fit.solution.free
    if not (np.isfinite(bread).all() and np.isfinite(totals).all()):
        return np.empty((len(bread), 0))
    # A runaway term has no score, and nor has an sd of 0, however many clusters there are.
    at_zero = fit.on_boundary & (fit.params == 0)
    without_score = np.vstack([free.T, fit.basis.matrix[at_zero]])
    rest = linalg.null_space(without_score) if without_score.size else np.eye(len(bread))
    variances, axes = np.linalg.eigh(rest.T @ bread @ rest)
    root = rest @ axes * np.sqrt(np.abs(variances))  # The model's covariance is root @ root.T.
    scores = totals @ root
    ratios, axes = np.linalg.eigh(scores.T @ scores)
    is_noise = ratios <= _NOISE * ratios.max(initial=0)
    is_noise[: max(len(ratios) - rank, 0)] = True
    directions = root @ axes[:, is_noise]
    return directions / np.linalg.norm(directions, axis=0)


def meat(fit: Fit, shards: Shards) -> Array:
    """The sum of the outer products of the independent units' scores, whatever their design."""
    return _with_bias(_meat(fit, shards, by_design=False)[0], fit)


def _meat(fit: Fit, shards: Shards, by_design: bool) -> tuple[Array, _Deviations | None]:
    """The meat, and what it is made of if there are clusters or sampling strata."""
    first, *others = shards.map(_meat_of_part, fit, by_design)
    if isinstance(first, _Deviations):  # A survey is all in one part.
        return first.rows.T @ first.rows, first
    if not isinstance(first, pd.DataFrame):
        return sum(others, first), None
    parts = (x for x in (first, *others) if len(x))
    totals = pd.concat(parts).groupby(level=0, sort=False).sum().to_numpy()
    if len(totals) < 2:
        raise DataError("All rows are in one cluster. Cluster errors need many clusters.")
    centred = totals - totals.mean(axis=0)  # Their mean is only what the search left over.
    return totals.T @ totals, _Deviations(centred, len(totals) - 1, len(totals))


def _meat_of_part(observations: Observations, fit: Fit, by_design: bool) -> Any:
    with np.errstate(all="ignore"):
        scores = fit.likelihood_of(observations.rows).unit_scores(fit.solution.theta)[1]
    return _meat_of_scores(scores, observations, by_design)


def variance(scores: Array, observations: Observations) -> float:
    """That of a sum over the rows, from each row's term (n x 1) without its weight."""
    found = _meat_of_scores(scores, observations, by_design=True)
    if isinstance(found, np.ndarray):
        return float(found[0, 0])
    return float((np.asarray(found.rows if isinstance(found, _Deviations) else found) ** 2).sum())


def _meat_of_scores(
    scores: Array, observations: Observations, by_design: bool
) -> Array | pd.DataFrame | _Deviations:
    """The meat of independent rows, or the clusters' scores, or a survey's deviations."""
    used = observations.rows.weights_or_ones > 0
    scores = scores[used]
    weighted = scores * observations.rows.weights_or_ones[used, None]
    if by_design and observations.sampling_strata is not None:
        return _within_strata(weighted, observations)
    clusters = unit_labels(observations, by_design)
    if clusters is not None:
        codes, labels = pd.factorize(clusters[used])
        return pd.DataFrame(sums_by(codes, weighted), labels)
    # A sampling weight enters the meat squared, but a count enters only once.
    if observations.sampling_weights is not None:
        scores *= observations.sampling_weights[used, None]
    return weighted.T @ scores


def _within_strata(weighted: Array, observations: Observations) -> _Deviations:
    """From the rows that have weight. A sampling unit with no fitted row has a score of 0."""
    assert observations.sampling_strata is not None
    assert observations.stratum_sizes is not None
    used = np.flatnonzero(observations.times_counted > 0)
    totals, copies, n_clusters = weighted, observations.times_counted[used], None
    if observations.clusters is not None:
        _, first, cluster = np.unique(observations.clusters[used], True, True)
        totals, used, n_clusters = sums_by(cluster, totals), used[first], len(first)
        copies = np.ones(n_clusters)
    stratum = pd.factorize(observations.sampling_strata[used])[0]
    sizes = observations.stratum_sizes[used[np.unique(stratum, return_index=True)[1]]]
    means = sums_by(stratum, totals) / sizes[:, None]
    absent = np.maximum(sizes - np.bincount(stratum, copies), 0)
    # One last row for each stratum stands for all its absent units.
    rows = np.vstack([totals / copies[:, None] - means[stratum], -means])
    factors = np.r_[copies * (sizes / (sizes - 1))[stratum], absent * sizes / (sizes - 1)]
    rank = len(totals) - np.count_nonzero(absent == 0)
    return _Deviations(rows * np.sqrt(factors)[:, None], int(rank), n_clusters)
