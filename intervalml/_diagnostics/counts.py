"""Observed and expected counts in bins, and their chi-square tests."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.arrays import Array
from .._core.distributions.probabilities import split
from .._core.outcomes import NoMaximum
from .._core.rows import UNKNOWN, Rows, kinds
from .._core.search.highest import highest
from .._errors import DataError, name_rows
from .._inference.fit import Fit
from .._inference.simulation.choosing import UnknownScheme, choose
from .._inference.simulation.schemes import Scheme
from .._input.observations.checked import Observations
from .._input.observations.patterns import covariate_patterns, patterns
from .residuals import row_probabilities

_SPARSE = 5.0  # Cochran's least expected count
_SPARSE_OF_TWO = 1.0  # two outcomes cannot be merged, and among many cohorts this does little harm
_SAME_EDGE = 1e-3  # of the narrowest bin: edges so near are one, written to different digits
_MOST_BINS = 10_000  # any finer, and values are as good as exact
_CELLS = 2_000_000  # evaluated at a time


class NotGrouped(DataError):
    pass


class Bins(NamedTuple):
    """Rows that share covariates, truncation and bins form a cohort."""

    rows: Rows  # one for each cohort
    edges: Array  # bins + 1, by cohorts or by one for all
    codes: Array  # each row's cohort
    bin: Array  # and its bin
    weights: Array
    coarser: bool = False  # than the rows' own intervals
    life_table: bool = False  # a cohort is those at risk in one interval, who fail or do not

    @property
    def totals(self) -> Array:
        return np.bincount(self.codes, self.weights, len(self.rows))

    def expected(self, fit: Fit, cohorts: Any = slice(None)) -> Array:
        """Bins x cohorts."""
        rows = self.rows.take(cohorts)
        edges = self.edges if self.edges.shape[1] == 1 else self.edges[:, cohorts]
        with np.errstate(all="ignore"):
            seen = np.clip(edges, *rows.window_ends)
            mass = split(fit.distributions(rows), seen[:-1], seen[1:])[1]
            return special.softmax(mass, axis=0) * self.totals[cohorts]

    def observed(self) -> Array:
        """Bins x cohorts."""
        shape = len(self.edges) - 1, len(self.rows)
        cells = self.bin * shape[1] + self.codes
        return np.bincount(cells, self.weights, shape[0] * shape[1]).reshape(shape)


def find_bins(
    fit: Fit, observations: Observations, cuts: Any = None, scheme: Scheme | None = None
) -> Bins:
    """The bins between the ``cuts``, or else the data's own. Raises `NotGrouped` if none fit."""
    observations.refuse_delays("bins", "Check it with plot_probability().")
    if observations.studies is not None:
        raise ValueError("Ranges have no bins. Check them with plot_probability().")
    rows, transform = observations.rows, fit.transform
    weights = rows.weights_or_ones
    weights = weights * (kinds(rows.lower, rows.upper, transform.positive) != UNKNOWN)
    lower, upper = np.maximum(rows.lower, transform.floor), rows.upper
    below, above = (lower == transform.floor) & (lower < upper), upper == np.inf
    alike = covariate_patterns(rows)[0], rows.window
    if cuts is None and (below | above)[weights > 0].all():  # each was inspected once
        times = np.where(above, lower, upper)
        codes, first = patterns(*alike, times)
        edges = np.array(np.broadcast_arrays(transform.floor, times[first], np.inf))
        return Bins(rows.take(first), edges, codes, above.astype(int), weights)
    if np.ndim(cuts) == 0 and cuts is not None:
        raise ValueError("bins is a list of edges, such as [10, 20, 40], and not their number.")
    inner = (
        _own_cuts(fit, observations, scheme)
        if cuts is None
        else np.unique(np.asarray(cuts, dtype=float))
    )
    edges = np.r_[transform.floor, inner[(inner > transform.floor) & (inner < np.inf)], np.inf]
    least = _SAME_EDGE * np.diff(edges).min() if len(edges) > 3 else 0.0
    fuzz = np.minimum(least, (upper - lower) / 4)  # a narrow row keeps its ends in order
    # Each row reaches from one edge to another.
    past = edges.searchsorted(upper - fuzz)
    start = np.where(lower < upper, edges.searchsorted(lower + fuzz, "right"), past) - 1
    astride = (past - start > 1) & (weights > 0)
    codes, first = patterns(*alike)
    if astride.any() and cuts is not None:
        raise NotGrouped(
            f"The interval lies across two bins in {name_rows(observations.index[astride])}. Give "
            "bins= that hold every interval whole, or use the distances of gof()."
        )
    cohorts = rows.take(first)
    withdrawn = astride.any() and above[astride].all() and np.isinf(rows.window_ends[1]).all()
    if withdrawn and len(first) * len(edges) <= _CELLS:
        return _life_table(cohorts, edges, codes, start, above, weights)
    # Where rows overlap, as "0.5" and "<0.5" do, their bins are joined.
    opened, closed = (np.bincount(x[astride], minlength=len(edges)) for x in (start + 1, past))
    kept = (opened - closed).cumsum() == 0
    at = np.maximum(kept.cumsum()[np.maximum(start, 0)] - 1, 0)
    return Bins(cohorts, edges[kept, None], codes, at, weights, cuts is not None or astride.any())


def _life_table(
    cohorts: Rows, edges: Array, codes: Array, at: Array, above: Array, weights: Array
) -> Bins:
    """Each cohort at each of the ``edges`` as a cohort of its own, which fails next or does not.

    The last four have one entry a row: its cohort, the bin that it starts in, whether it was
    withdrawn there, and its count.
    """
    shape = len(cohorts), len(edges) - 1
    failed, left = (
        np.bincount(codes * shape[1] + at, weights * x, np.prod(shape)).reshape(shape)
        for x in (~above, above)
    )
    survived = (failed + left)[:, :0:-1].cumsum(axis=1)[:, ::-1]
    entry = cohorts.window_ends[0]
    cohort, step = np.nonzero(edges[1:-1] > entry[:, None])
    never = np.full(len(step), np.inf)
    window = np.column_stack([np.maximum(entry[cohort], edges[step]), never])
    return Bins(
        replace(cohorts.take(cohort), window=window),
        np.array([edges[step], edges[step + 1], never]),
        np.tile(np.arange(len(step)), 2),
        np.arange(2).repeat(len(step)),
        np.r_[failed[cohort, step], survived[cohort, step]],
        life_table=True,
    )


def _own_cuts(fit: Fit, observations: Observations, scheme: Scheme | None) -> Array:
    """The rising edges of the bins that the rows share, with those of empty bins between."""
    rows = observations.rows
    ends = np.r_[rows.lower, rows.upper]
    ends = ends[(ends > fit.transform.floor) & (ends < np.inf)]
    try:
        with np.errstate(all="ignore"):
            scheme = choose(observations, fit.transform, scheme)
            cuts = scheme.grid(ends.min(), ends.max(), _MOST_BINS)
    except UnknownScheme:
        cuts = None
    if cuts is None:
        raise NotGrouped("The values are not in common bins. Give the bins' edges as bins=.")
    # Keep the data's own digits, and add limits that are not on the grid.
    own = np.unique(ends)
    fuzz = _SAME_EDGE * np.diff(cuts).min() if len(cuts) > 1 else 0.0
    both = np.r_[own, cuts[np.abs(own[own[:-1].searchsorted(cuts - fuzz)] - cuts) > fuzz]]
    both.sort()
    return both[np.diff(both, prepend=-np.inf) > fuzz]


def table(fit: Fit, bins: Bins) -> dict[str, Array]:
    """Summed over the cohorts that have the same bins."""
    size, cohorts = len(bins.edges) - 1, len(bins.rows)
    if bins.edges.shape[1] == 1:
        step = _CELLS // size + 1
        parts = (bins.expected(fit, slice(at, at + step)) for at in range(0, cohorts, step))
        expected = np.sum([each.sum(axis=1) for each in parts], axis=0)
        edges, observed = bins.edges, np.bincount(bins.bin, bins.weights, size)
    else:
        _, first, codes = np.unique(bins.edges[1], return_index=True, return_inverse=True)
        edges = bins.edges[:, first]
        observed, expected = (
            np.column_stack([np.bincount(codes, each) for each in x]).ravel()
            for x in (bins.observed(), bins.expected(fit))
        )
    ends = {"lower": edges[:-1].T.ravel(), "upper": edges[1:].T.ravel()}
    found = {**ends, "observed": observed, "expected": expected}
    return {name: x[::2] for name, x in found.items()} if bins.life_table else found


def chi_square(fit: Fit, bins: Bins) -> dict[str, tuple[float, float]]:
    """Each statistic with its degrees of freedom, or nothing if the bins are too few.

    Sparse bins are merged, and the model is then refitted to the merged counts: only so is the
    statistic chi-square (Chernoff and Lehmann, 1954). With a penalty it is not, so there is none.
    """
    totals = bins.totals
    if fit.basis.penalties or totals.sum() < 2 * _SPARSE * np.count_nonzero(totals):
        return {}
    expected, observed = bins.expected(fit), bins.observed()
    edges = np.broadcast_to(bins.edges, (len(expected) + 1, len(totals)))
    cells = []
    for cohort in np.flatnonzero(totals):
        starts = _merge(expected[:, cohort], _SPARSE_OF_TWO if len(expected) == 2 else _SPARSE)
        if len(starts) > 1:
            counts = np.add.reduceat(observed[:, cohort], starts)
            ends = edges[[*starts, -1], cohort]
            cells.append([np.full(len(starts), cohort), ends[:-1], ends[1:], counts])
    if not cells:
        return {}
    owner, lower, upper, counts = np.hstack(cells)
    owner, theta = owner.astype(int), fit.solution.theta
    df = len(counts) - len(cells) - len(theta) + fit.solution.free.shape[1]
    if df < 1:
        return {}
    rows = replace(bins.rows.take(owner), lower=lower, upper=upper, weights=counts)
    with np.errstate(all="ignore"):
        if bins.coarser or len(counts) < np.count_nonzero(expected):
            if fit.basis.suits_any_rows:
                theta = highest(fit.likelihood_of(rows), theta).theta
            else:
                try:
                    fit = fit.refitted(rows)
                except NoMaximum:
                    return {}
                theta = fit.solution.theta
        fitted = totals[owner] * np.exp(row_probabilities(fit.distributions(rows, theta), rows)[1])
    return {
        "pearson": (((counts - fitted) ** 2 / fitted).sum(), df),
        "likelihood-ratio": (2 * special.rel_entr(counts, fitted).sum(), df),
    }


def _merge(expected: Array, least: float) -> list[int]:
    """Where the runs of bins start, so that each run expects enough."""
    starts, total = [0], 0.0
    for at, count in enumerate(expected.tolist()):
        total += count
        if total >= least:
            starts, total = [*starts, at + 1], 0.0
    return starts[:-1]
