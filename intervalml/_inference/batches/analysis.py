"""A batch's fits with the data that they came from, and their estimates."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.batches.fit import BatchFit
from ..._core.quantity import Quantities
from ..._input.observations.checked import Observations
from ..limits import adjusted
from ..limits.adjusted_root import AdjustedRoot
from ..limits.estimates import Estimates
from ..limits.request import Request
from ..limits.wald import natural_se
from .maxima import BatchMaximum
from .regression import RegressionOfBatch

WALD_METHODS = ("wald", "wald-linear")
METHODS = (*WALD_METHODS, "profile", "adjusted")


class BatchAnalysis:
    """``observations`` has each member's rows in turn, and ``sizes`` says how many each has."""

    def __init__(
        self, fit: BatchFit, observations: Observations, sizes: Array, robust: bool
    ) -> None:
        self.fit = fit
        self.observations = observations
        self.sizes = sizes
        self.robust = robust or observations.sampling_weights is not None
        self._regressions: dict[int, RegressionOfBatch] = {}

    @property
    def nobs(self) -> Array:
        return self._totals(self.observations.times_counted)

    def _totals(self, by_row: Array) -> Array:
        """For each member that was fitted, the sum over its rows, along the first axis."""
        filled = np.flatnonzero(self.sizes)
        sums = np.add.reduceat(by_row, (self.sizes.cumsum() - self.sizes)[filled])
        return sums[filled.searchsorted(self.fit.members)]

    @cached_property
    def _covariance(self) -> Array:
        """Each member's inverse information, or its sandwich (see `limits.sandwich`)."""
        bread = self.fit.covariance
        if not self.robust:
            return bread
        weighted = self.fit.likelihood.row_scores(self.fit.theta, len(self.observations.rows))
        # A sampling weight enters the meat squared, but a count enters only once.
        counts = self.observations.times_counted
        scores = weighted / np.where(counts > 0, counts, 1)[:, None]
        meat = [self._totals(weighted * each[:, None]) for each in scores.T]
        return bread @ np.stack(meat, axis=1) @ bread

    def estimate(self, quantities: Quantities, request: Request) -> Estimates:
        """The quantities are in order of member, and the table is members x quantities x 4."""
        method = request.method or ("wald" if self.robust else "profile")
        maximum = BatchMaximum(self.fit, len(quantities) // len(self.fit))
        every = np.arange(len(quantities))
        ends = list(request.roots)
        roots = np.array(list(request.roots.values()))
        table = np.empty((len(quantities), 4))
        with np.errstate(all="ignore"):
            members, theta, *_ = maximum.maxima(every)
            value, gradient, _ = quantities.derivatives(theta, every, curved=False)
            se = np.sqrt(np.einsum("bi,bij,bj->b", gradient, self._covariance[members], gradient))
            is_regular = np.isfinite(value + se) & (se > 0)
            limits = np.full((len(quantities), 2), [-np.inf, np.inf])
            limits[:, ends] = value[:, None] + roots * se[:, None]
            if method not in WALD_METHODS:
                which = np.flatnonzero(is_regular & (not self.robust))
                sought = quantities, which.repeat(len(ends)), np.tile(roots, len(which))
                psi = (
                    maximum.limits(*sought)
                    if method == "profile"
                    else self._adjusted(maximum, *sought, request.scheme)
                )
                limits[:, ends] = np.nan
                limits[which[:, None], ends] = psi.reshape(-1, len(ends))
            table[:, 0] = quantities.report(value, every)
            table[:, 1] = natural_se(quantities, value, se)
            table[:, 2:] = quantities.report(limits.ravel(), every.repeat(2)).reshape(-1, 2)
            if method == "wald-linear":
                table[:, [2 + end for end in ends]] = table[:, :1] + roots * table[:, 1:2]
        table[~(is_regular & maximum.is_regular[members]) | np.isnan(limits).any(axis=1)] = np.nan
        return Estimates(table.reshape(len(self.fit), maximum.per_member, 4), method, {})

    def _adjusted(
        self, maximum: BatchMaximum, quantities: Quantities, which: Array, roots: Array, scheme: Any
    ) -> Array:
        if id(scheme) not in self._regressions:
            self._regressions[id(scheme)] = RegressionOfBatch(
                self.fit, self._samples(scheme), scheme
            )
        root = AdjustedRoot(maximum, quantities, self._regressions[id(scheme)])
        psi = adjusted.search(root, which, roots)
        return np.where(np.isinf(psi), np.nan, psi)  # An infinite limit needs a warning.

    def _samples(self, scheme: Any) -> list[Observations]:
        """Each member's observations. Only a stated scheme can name a column of their table."""
        whole = replace(self.observations, table=None) if scheme is None else self.observations
        ends = self.sizes.cumsum()[self.fit.members]
        spans = zip((ends - self.sizes[self.fit.members]).tolist(), ends.tolist(), strict=True)
        return [whole.take(slice(*each)) for each in spans]
