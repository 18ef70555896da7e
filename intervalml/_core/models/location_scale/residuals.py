"""survreg's residuals and measures of influence, for one observation of each row.

With ``g`` a row's log-likelihood, ``dg`` and ``ddg`` are its derivatives by the location, ``ds``
and ``dds`` those by the log scale, and ``dsg`` that by both. The deviance residual is the signed
root of twice what ``g`` would gain at the row's own best location. A measure of influence is
``d' V d``, where V is the covariance and d is how a perturbation of the row changes the score
(Escobar and Meeker, 1992).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...distributions.protocol import at_theta
from ...likelihoods.chunks import ALL, LOG_SCALE, Chunk, Intervals, kind_masks, make_chunk
from ...model import Model
from ...outcomes import Solution
from ...parameters import Basis
from ...rows import EXACT, INTERVAL, UNKNOWN, Rows
from ...search.newton import maximise
from ...sums import Terms


@dataclass(frozen=True)
class _Units:
    """Each unit's own log-likelihood, as its location alone is shifted by some scales.

    It is an `Objective` with one problem for each unit.
    """

    model: Model
    chunk: Chunk
    eta: list[Array]  # These are by piece.
    scale: Array  # This is by unit.

    noise = 0.0

    @classmethod
    def of(cls, model: Model, basis: Basis, theta: Array, rows: Rows, scale: Array) -> _Units:
        chunk = make_chunk(replace(rows, weights=None), model, basis, keep_all=True)
        weight = np.ones(len(chunk.unit)) if chunk.weight is None else chunk.weight
        return cls(model, replace(chunk, weight=weight), chunk.eta(theta), scale)

    @property
    def has_corners(self) -> bool:
        return self.model.has_corners

    def smoothed(self, width: float) -> _Units:
        return replace(self, model=self.model.smoothed(width))

    def terms(self, shift: Array, members: Array, n_varied: int) -> Terms:
        """Those of some units, each with its location raised by its shift."""
        chunk = self.chunk
        position = np.full(len(self.scale), -1)
        position[members] = np.arange(len(members))
        used = position[chunk.unit] >= 0
        at = position[chunk.unit[used]]
        kind = chunk.kind[used]
        y = chunk.y[used] - (shift * self.scale[members])[at]
        pieces = Intervals(y, chunk.width[used], kind, kind_masks(kind))
        terms = self.model.terms(pieces, [each[used] for each in self.eta], n_varied)
        weight = np.asarray(chunk.weight)[used]
        return terms.map(lambda each: np.bincount(at, each * weight, len(members)))

    def local(self, theta: Array, members: Array) -> tuple[Array, Array, Array]:
        value, (first,), ((second,),) = self.terms(theta[:, 0], members, n_varied=1)
        scale = self.scale[members]
        return value, (first * scale)[:, None], (second * scale**2)[:, None, None]

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        return theta + step

    def best(self, start: Array | None = None) -> tuple[Array, Array]:
        """The shift that suits each unit best, and its log-likelihood there.

        A censored row is certain at an infinite shift. As in survreg, its shift is to its bound.
        """
        chunk = self.chunk
        size = len(self.scale)
        closed = ((chunk.kind == EXACT) | (chunk.kind == INTERVAL)) & chunk.is_observed
        counts = np.bincount(chunk.unit, closed, size)
        middle = chunk.y + np.where(chunk.kind == INTERVAL, chunk.width / 2, 0)
        z = (middle - self.eta[0]) / self.scale[chunk.unit] - self.model.family.law.mode * closed
        z[chunk.kind == UNKNOWN] = np.nan
        counted = closed | ((counts[chunk.unit] == 0) & chunk.is_observed)
        means = np.bincount(chunk.unit[counted], z[counted], size) / np.maximum(counts, 1)
        shift = means if start is None else start
        value = np.zeros(size)
        members = np.flatnonzero(counts)
        if len(members):
            shift[members] = maximise(self, shift[members, None], members=members).theta[:, 0]
            value[members] = self.terms(shift[members], members, n_varied=0).value
        return shift, value


def survreg_residuals(
    model: Model, basis: Basis, solution: Solution, rows: Rows, kind: str
) -> Array:
    """One for each row, or n x 6 for ``"matrix"`` and n x k for ``"dfbeta"`` and ``"dfbetas"``.

    For ``"response"`` it gives the value that suits each row best, not yet less the fit.
    """
    predictors = model.predictors(basis, rows.covariates)
    fitted = at_theta(predictors, solution.theta).innermost
    units = _Units.of(model, basis, solution.theta, rows, fitted.scale)
    terms = units.terms(np.zeros(len(rows)), np.arange(len(rows)), ALL)
    g, (dg, ds, *_), ((ddg,), (dsg, dds), *by_shape) = terms
    if kind in ("response", "deviance"):
        untruncated = units
        if rows.window is not None:
            whole = replace(rows, window=None)
            untruncated = _Units.of(model, basis, solution.theta, whole, fitted.scale)
        shift, best = untruncated.best()
        if kind == "response":
            return model.transform.from_linear(fitted.location + fitted.scale * shift)
        best = best if rows.window is None else units.best(shift)[1]
        return np.sign(dg) * np.sqrt(2 * np.maximum(best - g, 0))
    if kind == "working":
        return -dg / ddg
    if kind == "matrix":  # As in survreg, a density here is that of g(Y).
        chunk = units.chunk
        jacobians = np.where(chunk.kind == EXACT, np.log(chunk.width), 0) * chunk.weight
        g = g - np.bincount(chunk.unit, jacobians, len(rows))
        return np.column_stack([g, dg, ddg, ds, dds, dsg])
    # How a perturbation changes a row's score for each linear predictor. The default is its weight.
    changes = {
        "ldresp": [each * fitted.scale for each in (ddg, dsg, *(x[0] for x in by_shape))],
        "ldshape": [dsg, dds, *(x[LOG_SCALE] for x in by_shape)],
    }.get(kind, terms.first)
    designs = (each.design for each in predictors.linear_predictors)
    scores = np.hstack([x * change[:, None] for x, change in zip(designs, changes, strict=False)])
    if kind not in ("dfbeta", "dfbetas"):
        return (scores @ solution.covariance * scores).sum(axis=1)
    found = scores @ solution.covariance @ basis.matrix.T
    errors = np.sqrt((basis.matrix @ solution.covariance * basis.matrix).sum(axis=1))
    return found if kind == "dfbeta" else found / errors
