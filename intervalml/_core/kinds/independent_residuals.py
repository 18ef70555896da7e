"""survreg's residuals and measures of influence, for one observation of each row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..distributions.location_scale import LocationScale
from ..distributions.protocol import at_theta
from ..distributions.shortcuts import LocationScalePredictors
from ..laws.family import Family
from ..laws.standard import Law
from ..likelihoods.basis import Basis
from ..likelihoods.blocks import kind_masks, make_block
from ..likelihoods.row_terms import (
    SHAPE,
    SHIFT,
    SHIFT_SHAPE,
    SHIFT_SHIFT,
    SHIFT_STRETCH,
    STRETCH,
    STRETCH_SHAPE,
    STRETCH_STRETCH,
    VALUE,
    row_terms,
)
from ..rows import EXACT, INTERVAL, UNKNOWN, Rows
from ..search.newton import maximise
from ..search.outcomes import Solution


@dataclass(frozen=True)
class _Units:
    """Each unit's own log-likelihood, as its location alone is shifted by some scales.

    It is an `Objective` with one problem for each of ``size`` units. Its arrays are by piece.
    """

    law: Law
    shape: Array | None
    z: Array
    width: Array
    kind: Array
    factor: Array
    unit: Array
    size: int

    @classmethod
    def of(cls, family: Family, basis: Basis, theta: Array, rows: Rows) -> _Units:
        block = make_block(replace(rows, weights=None), family, basis, keep_all=True)
        (z,), (precision,) = block.standardise(family, theta[None])
        factor = np.ones(len(z)) if block.weight is None else block.weight
        pieces = z, block.width * precision, block.kind, factor, block.unit
        return cls(family.law, theta[-1:] if family.n_shape else None, *pieces, len(rows))

    @property
    def noise(self) -> float:
        return 0.0

    @property
    def has_corners(self) -> bool:
        return self.law.has_corners

    def smoothed(self, width: float) -> _Units:
        return replace(self, law=self.law.smoothed(width))

    def terms(self, shift: Array, members: Array) -> Array:
        """The terms (slots x m) of m units, each with its location raised by its shift."""
        position = np.full(self.size, -1)
        position[members] = np.arange(len(members))
        used = position[self.unit] >= 0
        at, places = position[self.unit[used]], kind_masks(self.kind[used])
        terms = row_terms(self.law, self.z[used] - shift[at], self.width[used], places, self.shape)
        return np.array([np.bincount(at, x, len(members)) for x in terms * self.factor[used]])

    def local(self, theta: Array, members: Array) -> tuple[Array, Array, Array]:
        terms = self.terms(theta[:, 0], members)
        return terms[VALUE], -terms[SHIFT, :, None], terms[SHIFT_SHIFT, :, None, None]

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        return theta + step

    def best(self, start: Array | None = None) -> tuple[Array, Array]:
        """The shift that suits each unit best, and its log-likelihood there.

        A censored row is certain at an infinite shift. As in survreg, its shift is to its bound.
        """
        closed = ((self.kind == EXACT) | (self.kind == INTERVAL)) & (self.factor > 0)
        counts = np.bincount(self.unit, closed, self.size)
        middle = (
            self.z + np.where(self.kind == INTERVAL, self.width / 2, 0) - self.law.mode * closed
        )
        middle[self.kind == UNKNOWN] = np.nan
        counted = closed | ((counts[self.unit] == 0) & (self.factor > 0))
        shift = np.bincount(self.unit[counted], middle[counted], self.size) / np.maximum(counts, 1)
        shift, value = shift if start is None else start, np.zeros(self.size)
        members = np.flatnonzero(counts)
        if len(members):
            shift[members] = maximise(self, shift[members, None], members=members).theta[:, 0]
            value[members] = self.terms(shift[members], members)[VALUE]
        return shift, value


def survreg_residuals(
    family: Family, basis: Basis, solution: Solution, rows: Rows, kind: str
) -> Array:
    """One for each row, or n x 6 for ``"matrix"`` and n x k for ``"dfbeta"`` and ``"dfbetas"``.

    For ``"response"`` it gives the value that suits each row best, not yet less the fit.
    """
    theta, predictors = solution.theta, LocationScalePredictors.of(family, basis, rows.covariates)
    units, fitted = _Units.of(family, basis, theta, rows), at_theta(predictors, theta)
    assert isinstance(fitted, LocationScale)
    zero, scale = np.zeros(len(rows)), fitted.scale
    terms = units.terms(zero, np.arange(len(rows)))
    if kind in ("response", "deviance"):
        untruncated = replace(rows, window=None)
        shift, top = (
            units if rows.window is None else _Units.of(family, basis, theta, untruncated)
        ).best()
        if kind == "response":
            return family.transform.from_linear(fitted.location + scale * shift)
        if rows.window is not None:
            top = units.best(shift)[1]
        return -np.sign(terms[SHIFT]) * np.sqrt(2 * np.maximum(top - terms[VALUE], 0))
    # Under survreg's names: derivatives by the location (g), the log scale (s) and the shape (k).
    dg, ddg = -terms[SHIFT] / scale, terms[SHIFT_SHIFT] / scale**2
    ds, dds = -terms[STRETCH], terms[STRETCH] + terms[STRETCH_STRETCH]
    dsg = (terms[SHIFT] + terms[SHIFT_STRETCH]) / scale
    if kind == "working":
        return -dg / ddg
    if kind == "matrix":  # as in survreg, a density here is that of g(Y)
        jacobians = np.where(units.kind == EXACT, np.log(units.width * scale[units.unit]), 0)
        g = terms[VALUE] - np.bincount(units.unit, jacobians * units.factor, len(rows))
        return np.column_stack([g, dg, ddg, ds, dds, dsg])
    dk, shift_shape, stretch_shape = (
        terms[slot] if family.n_shape else zero for slot in (SHAPE, SHIFT_SHAPE, STRETCH_SHAPE)
    )
    # How a row's score for each input changes as the row is perturbed. By default, in its weight.
    changes = {
        "ldresp": (ddg * scale, dsg * scale, -shift_shape),
        "ldshape": (dsg, dds, -stretch_shape),
    }
    inputs = zip(predictors.linear_predictors, changes.get(kind, (dg, ds, dk)), strict=True)
    scores = np.hstack([each.weights * change[:, None] for each, change in inputs])
    covariance, matrix = solution.covariance, basis.matrix
    if kind not in ("dfbeta", "dfbetas"):
        return (scores @ covariance * scores).sum(axis=1)
    found = scores @ covariance @ matrix.T
    return found if kind == "dfbeta" else found / np.sqrt((matrix @ covariance * matrix).sum(1))
