"""K-fold cross-validation by the log score.

The independent units are dealt at random into k folds of nearly equal size. Each fold is scored
under a fit of the others, which learns its own levels, knots and transforms. A unit is a cluster or
a group of the random effects if there are any. Otherwise it is one observation, so that the count
of a row is shared among the folds, as the repeated rows would be.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._classes.model import IntervalRegression
from .._core.arrays import Array
from .._core.shards import InMemory
from .._diagnostics.scores import log_scores
from .._errors import DataError, check_count, collect, name_rows
from .._inference.limits.sandwich import unit_labels
from .._inference.simulation.replicates import generator
from .._input import from_formula
from .._input.call import read_call
from .._input.new_rows import read_new
from .._input.observations.checked import Observations
from .._input.observations.options import Options
from .._input.tables.sizes import MAX_MADE_ROWS
from .._progress import progress


class FoldError(ValueError):
    """A fold has no finite score. ``score`` is what that makes of the mean."""

    def __init__(self, message: str, score: float = np.nan) -> None:
        super().__init__(message)
        self.score = score


class CrossValidation:
    """The same folds, for any number of models of one formula."""

    def __init__(
        self, formula: str, data: Any, options: Mapping[str, Any], k: int, rng: Any
    ) -> None:
        self.formula, self.k, self.rng = formula, check_count("cv", k, 2), generator(rng)
        rest = dict(options)
        names = rest.pop("eval_env").namespace
        with collect():  # The fit of all the rows gives any warnings.
            found = read_call(formula, data, rest, names)
        self.terms, self.table, self.options, self.settings, self.evidence = found
        self.terms.marks = []  # That fit has looked for them, and a fold is too few rows to judge.
        self._folds: list[tuple[Array, Array]] = []  # rows of the table, and their counts

    def deal(self, observations: Observations) -> None:
        """Make the folds from the observations of a fit of all the rows, unless that is done."""
        if self._folds:
            return
        rows, counts, unit = _units(observations)
        n_units = unit.max() + 1
        if self.k > n_units:
            raise DataError(
                f"cv={self.k} is more than the {n_units:,} independent units: clusters, groups or "
                f"observations. To leave out one at a time, use cv={n_units}."
            )
        fold = self.rng.permutation(np.arange(n_units) % self.k)[unit]
        fitted, own = observations.door.positions, self.table.positions
        rows = rows if fitted is None else fitted[rows]  # among all the rows of the data
        if own is not None:
            order = own.argsort()
            rows = order[own[order].searchsorted(rows)]
        for _, shares in pd.Series(counts, rows).groupby(fold):
            shares = shares.groupby(level=0).sum()
            self._folds.append((shares.index.to_numpy(), shares.to_numpy()))

    def log_score(self, cls: type[IntervalRegression], settings: Mapping[str, Any]) -> float:
        """The mean over the observations. It raises `FoldError` unless that is finite."""
        total = weight = 0.0
        for number, (rows, counts) in enumerate(progress(self._folds, "Folds"), 1):
            where = f"Fold {number} of {self.k}"
            res = _attempt(f"{where} could not be fitted", self._fit, cls, settings, rows, counts)
            scores = _attempt(f"{where} could not be scored", self._scores, res, rows)
            if np.isnan(scores).any():
                labels = name_rows(self.table.index[rows[np.isnan(scores)]])
                raise FoldError(f"{where} has no score: the other rows say nothing of {labels}.")
            if (scores == -np.inf).any():
                labels = name_rows(self.table.index[rows[scores == -np.inf]])
                message = f"The fit of the other rows takes {labels} to be impossible."
                raise FoldError(f"{where} has an infinite score. {message}", -np.inf)
            total, weight = total + counts @ scores, weight + counts.sum()
        return total / weight

    def _fit(
        self, cls: type[IntervalRegression], settings: Mapping[str, Any], rows: Array, counts: Array
    ) -> Any:
        """The fit of all but so many of some rows."""
        options, is_kept = self.options, np.ones(len(self.table), bool)
        if options.weights is None:
            is_kept[rows] = False
        else:
            left = Options(options.weights).read(self.table)["weights"]
            left[rows] -= counts
            is_kept[rows] = left[rows] > 1e-9 * counts  # Shares of a fraction may not cancel.
            options = replace(options, weights=pd.Series(left, self.table.index))
        kept = np.flatnonzero(is_kept)
        tables, options = InMemory([self.table.take(kept)]), options.take(kept)
        data = from_formula.read_frame(
            self.formula, self.terms, tables, options, cls._support(), self.evidence
        )
        res = cls(data, **self.settings, **settings).fit()
        if not res.converged:
            raise ValueError(res._warnings[-1])
        return res

    def _scores(self, res: Any, rows: Array) -> Array:
        table, options = self.table.take(rows), replace(self.options.take(rows), weights=None)
        found = read_new(res._data, res.model._support(), table, None, options, weighted=False)
        scores = np.full(len(rows), np.nan)
        scores[found.is_complete] = log_scores(res._fit, found.observations.rows)
        return scores


def _attempt(failure: str, step: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with collect():  # A term that runs away in a fold shows in that fold's scores.
            return step(*arguments)
    except ValueError as error:
        raise FoldError(f"{failure}. {error}") from None


def _units(observations: Observations) -> tuple[Array, Array, Array]:
    """Shares of the observations: each one's row, its count, and the number of its unit."""
    rows = np.flatnonzero(observations.times_counted > 0)
    counts = observations.times_counted[rows]
    if (labels := unit_labels(observations, by_cluster=True)) is not None:
        return rows, counts, pd.factorize(labels[rows])[0]
    copies = np.ceil(counts)
    if copies.sum() > max(MAX_MADE_ROWS, len(rows)):
        raise DataError(
            f"The counts add up to {copies.sum():,.0f}, and cv= deals out at most "
            f"{MAX_MADE_ROWS:,}. With so many, aic ranks the families as it would."
        )
    times = copies.astype(int)
    return rows.repeat(times), (counts / copies).repeat(times), np.arange(times.sum())
