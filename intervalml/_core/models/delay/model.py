"""A delay T, from a start that is uniform in its window to an end that lies in another window.

Such data are *doubly interval-censored* (Reich, Lessler, Cummings and Brookmeyer, 2009). With the
start s in ``(s0, s0 + w)`` and the end in ``(e0, e0 + v]``, a row's likelihood is::

    the mean over s of  P(e0 - s < T <= e0 + v - s)

The two windows can change places in that mean. So a row is kept as an interval ``(lower, upper]``
that is as wide as the wider window, and that *slides* down by up to ``m = min(w, v)``::

    likelihood = height * the mean over u in (0, m) of  P(lower - u < T <= upper - u)

Here ``upper = e0 + v - s0`` is the longest possible delay. The height is ``min(v / w, 1)``, or
``1 / w`` if the end is exact, whose likelihood is a density. A row with an exact start or end has
m = 0, and is an ordinary piece. The right truncation at a time c is ``(0, c - s0]``, slid by w.

The mean is the integral of the density of T against a trapezoid, which `terms` takes. The
wrapper has no parameters, and leaves the distribution of T as it is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...distributions.protocol import Predictors
from ...likelihoods.chunks import ALL, Chunk, Intervals, Slides
from ...likelihoods.data import Data
from ...likelihoods.steps import Steps
from ...model import Model, RowLikelihood
from ...outcomes import Candidate
from ...parameters import Basis, Block
from ...rows import LEFT, Covariates, Rows, classify
from ...sums import Terms
from ..location_scale.model import LocationScaleModel
from ..wrapper import Wrapper
from . import narrow, two_points
from .integral import TOLERANCE
from .terms import delay_terms


@dataclass(frozen=True)
class Delayed(Wrapper):
    """The model inside it is of a positive value: a family, with any threshold, or a spline."""

    name = "delay"
    row_error = 10 * TOLERANCE  # A row has several panels.

    def blocks(self, widths: Mapping[str, int]) -> list[Block]:
        return self.inner.blocks(widths)

    def as_observed(self, other: Model) -> Model:
        return replace(self, inner=other)

    @property
    def rough(self) -> Model | None:
        """A threshold could lie above both of the rough model's intervals, and so has none."""
        return None if self.inner.part("threshold") else _Rough(self.inner)

    def choose_basis(self, data: Data) -> Basis:
        basis = self.inner.choose_basis(data)
        return replace(basis, spread=1.0) if basis.fits_exactly else basis  # The slides still vary.

    def with_predictors(self, chunk: Chunk, rows: Rows, basis: Basis) -> Chunk:
        chunk = self.inner.for_any_bounds.with_predictors(chunk, rows, basis)
        return replace(chunk.extended(), slides=_slides(chunk, rows))

    def terms(self, pieces: Intervals, eta: Sequence[Array], n_varied: int = ALL) -> Terms:
        return delay_terms(self.inner, pieces, eta, n_varied)

    def steps(self, basis: Basis, data: Data) -> Steps:
        return self.inner.steps(basis, data)

    def starts(self, likelihood: RowLikelihood) -> Array:
        return self.inner.starts(likelihood)

    def _is_plain(self, likelihood: RowLikelihood) -> bool:
        """If not, the other parts' searches start from that of the plain family."""
        return isinstance(self.inner, LocationScaleModel) and likelihood.model == self

    def refined(self, likelihood: RowLikelihood, end: Candidate) -> Candidate:
        return narrow.higher(likelihood, end) if self._is_plain(likelihood) else end

    def other_branches(self, likelihood: RowLikelihood, theta: Array) -> Array:
        found = self.inner.other_branches(likelihood, theta)
        if self._is_plain(likelihood):
            return np.vstack([likelihood.remembered(narrow.starts), found])
        return found

    def information(self, likelihood: RowLikelihood, end: Candidate, curved: bool) -> Array | None:
        return likelihood.outer_products(end) if likelihood.shows_corner else None

    def check_spread(self, likelihood: RowLikelihood, end: Candidate) -> None:
        self.inner.check_spread(likelihood, end)

    def predictors(self, basis: Basis, covariates: Covariates) -> Predictors:
        return self.inner.predictors(basis, covariates)


class _Rough(Delayed):
    rough = None

    def terms(self, pieces: Intervals, eta: Sequence[Array], n_varied: int = ALL) -> Terms:
        return two_points.terms(self.inner.for_any_bounds, pieces, eta, n_varied)


def _slides(chunk: Chunk, rows: Rows) -> Slides:
    assert rows.widths is not None
    start, end = rows.widths[chunk.unit].T
    lower, upper = rows.lower[chunk.unit], rows.upper[chunk.unit]
    if rows.window is not None and chunk.weight is not None:
        is_window = (np.atleast_2d(chunk.weight) < 0).any(axis=0)
        lower = np.where(is_window, -np.inf, lower)
        upper = np.where(is_window, rows.window[chunk.unit, 1], upper)
        end = np.where(is_window, np.inf, end)
    length = np.minimum(start, end)
    log_height = np.where(end < start, np.log(np.where(end > 0, end, 1) / start), 0)
    # A left-censored piece is likeliest with a delay of 0, which the slide may take it past.
    at_zero = np.where((chunk.kind == LEFT) & (upper < length), np.log(upper / length), 0)
    origin = classify(lower, upper, positive=True)[0] - chunk.y
    return Slides(lower, upper, length, log_height, log_height + at_zero, origin)
