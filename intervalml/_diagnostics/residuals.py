"""Residuals and influence, for one observation of each row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._core.blocks import BLOCK, chunks, kind_masks, make_block
from .._core.laws import Array, Law
from .._core.newton import maximize
from .._core.rows import Rows
from .._core.terms import EXACT, INTERVAL, UNKNOWN, row_terms
from .._inference import replicates
from .._inference.fit import Fit
from .._inference.quantities import probit
from .._inference.row_laws import RowLaws, places_of, window_of
from .._inference.schemes import counts_of
from .._input.sample import Sample

SURVREG = "response", "deviance", "working", "dfbeta", "dfbetas", "ldcase", "ldresp", "ldshape"
KINDS = (*SURVREG, "matrix", "cox-snell", "quantile")
MATRIX = ["g", "dg", "ddg", "ds", "dds", "dsg"]


@dataclass(frozen=True)
class _Units:
    """Each unit's own log-likelihood, as its location alone is shifted by some scales."""

    law: Law
    shape: Array | None
    z: Array
    width: Array
    kind: Array
    factor: Array
    unit: Array
    size: int

    @classmethod
    def of(cls, fit: Fit, rows: Rows) -> _Units:
        theta = fit.solution.theta
        block = make_block(replace(rows, weights=None), fit.family, fit.basis, keep_all=True)
        (z,), (precision,) = block.standardise(fit.family, theta[None])
        factor = np.ones(len(z)) if block.weight is None else block.weight
        pieces = z, block.width * precision, block.kind, factor, block.unit
        return cls(fit.family.law, theta[-1:] if fit.family.n_shape else None, *pieces, len(rows))

    @property
    def kinked(self) -> bool:
        return self.law.kinked

    def smoothed(self, width: float) -> _Units:
        return replace(self, law=self.law.smoothed(width))

    def terms(self, shift: Array, members: Array) -> Array:
        position = np.full(self.size, -1)
        position[members] = np.arange(len(members))
        used = position[self.unit] >= 0
        at, parts = position[self.unit[used]], kind_masks(self.kind[used])
        terms = row_terms(self.law, self.z[used] - shift[at], self.width[used], parts, self.shape)
        return np.array([np.bincount(at, x, len(members)) for x in terms * self.factor[used]])

    def local(self, theta: Array, members: Array) -> tuple[Array, Array, Array]:
        terms = self.terms(theta[:, 0], members)
        return terms[0], -terms[1, :, None], terms[3, :, None, None]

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
            shift[members] = maximize(self, shift[members, None], members=members).theta[:, 0]
            value[members] = self.terms(shift[members], members)[0]
        return shift, value


def residuals(fit: Fit, sample: Sample, kind: str, rng: object = None) -> Array:
    rows = sample.rows
    with np.errstate(all="ignore"):
        if kind in ("cox-snell", "quantile"):
            if sample.studies is not None:
                raise ValueError(f'A study has no {kind} residual. Use kind="deviance".')
            found = _from_probabilities(fit, rows, kind, replicates.generator(rng))
            return _at_limits(fit, rows, kind, found)
        if kind in ("working", "ldresp") and fit.family.law.kinked:
            raise ValueError(
                f"The {kind} residual needs a curvature, which the Laplace density lacks. Use "
                'kind="deviance" or "ldcase".'
            )
        found = np.concatenate([_of_chunk(fit, x, kind) for x in chunks(rows, 4 * BLOCK)])
        found = _at_limits(fit, rows, kind, found)
    if sample.sampling_weights is None or kind not in SURVREG[3:]:
        return found
    # A row's influence grows with its weight, and not with the weights' unit.
    mean = np.average(sample.sampling_weights, weights=counts_of(sample))
    power = {"dfbeta": 0, "dfbetas": 0.5}.get(kind, 1)
    return (found.T * sample.sampling_weights ** (1 + (power == 1)) / mean**power).T


def _at_limits(fit: Fit, rows: Rows, kind: str, found: Array) -> Array:
    """A row that runs away into its own open end is fitted perfectly. Any other has no residual."""
    if not fit.solution.free.size or kind == "response":
        return found
    laws, certain = RowLaws.limiting(fit, rows), np.zeros(len(rows), bool)
    if rows.unit is None and kind != "working":  # which is then 0 / 0
        lower, upper = rows.seen_bounds()
        certain |= (laws.location == np.inf) & (upper == np.inf)
        certain |= (laws.location == -np.inf) & (lower <= fit.family.floor)
    if kind != "quantile":  # which is a draw from the whole law already
        found[certain] = 1 if kind == "cox-snell" else 0
    found[~laws.settled & ~certain] = np.nan
    if kind in ("dfbeta", "dfbetas"):
        found[:, fit.undetermined(fit.basis.matrix)] = np.nan
    return found


def _of_chunk(fit: Fit, rows: Rows, kind: str) -> Array:
    units, laws = _Units.of(fit, rows), RowLaws.of(fit, rows)
    zero, scale = np.zeros(len(rows)), laws.scale
    terms = units.terms(zero, np.arange(len(rows)))
    if kind in ("response", "deviance"):
        shift, top = (units if rows.window is None else _Units.of(fit, _whole(rows))).best()
        if kind == "response":
            location = (
                RowLaws.limiting(fit, rows).location if fit.solution.free.size else laws.location
            )
            return laws.y(shift) - fit.family.from_linear(location)
        if rows.window is not None:
            top = units.best(shift)[1]
        return -np.sign(terms[1]) * np.sqrt(2 * np.maximum(top - terms[0], 0))
    # Derivatives by the location (g) and the log of the scale (s).
    dg, ddg, ds = -terms[1] / scale, terms[3] / scale**2, -terms[2]
    dds, dsg = terms[2] + terms[5], (terms[1] + terms[4]) / scale
    if kind == "working":
        return -dg / ddg
    if kind == "matrix":  # as in survreg, a density here is that of g(Y)
        jacobians = np.where(units.kind == EXACT, np.log(units.width * scale[units.unit]), 0)
        g = terms[0] - np.bincount(units.unit, jacobians * units.factor, len(rows))
        return np.column_stack([g, dg, ddg, ds, dds, dsg])
    dk, dkg, dks = terms[6:9] if fit.family.n_shape else (zero, zero, zero)
    changes = {"ldresp": (ddg * scale, dsg * scale, -dkg), "ldshape": (dsg, dds, -dks)}
    inputs = zip(places_of(fit, rows).inputs, changes.get(kind, (dg, ds, dk)), strict=True)
    scores = np.hstack([each.weights * change[:, None] for each, change in inputs])
    covariance, matrix = fit.solution.covariance, fit.basis.matrix
    if kind not in ("dfbeta", "dfbetas"):
        return (scores @ covariance * scores).sum(axis=1)
    found = scores @ covariance @ matrix.T
    return found if kind == "dfbeta" else found / np.sqrt((matrix @ covariance * matrix).sum(1))


def _whole(rows: Rows) -> Rows:
    return replace(rows, window=None)


def log_tails(laws: RowLaws, rows: Rows) -> tuple[Array, Array, Array]:
    """The logs of the probabilities below, in and above each row, given its truncation."""
    a, b = (laws.z(end) for end in rows.seen_bounds())
    below, mass, above = laws.split(a, b)
    if rows.window is None:
        return below, mass, above
    start, end = (laws.z(each) for each in window_of(rows))
    seen = laws.split(start, end)[1]
    return laws.split(start, a)[1] - seen, mass - seen, laws.split(b, end)[1] - seen


def _from_probabilities(fit: Fit, rows: Rows, kind: str, rng: np.random.Generator) -> Array:
    below, mass, above = log_tails(RowLaws.of(fit, rows), rows)
    if kind == "quantile":
        share = replicates.uniforms(rng, len(rows))
        return probit(
            np.logaddexp(below, mass + np.log(share)), np.logaddexp(above, mass + np.log1p(-share))
        )
    # The mean of a unit exponential between the cumulative hazards at the two bounds.
    start = np.logaddexp(mass, above)
    width = start - above
    extra = np.where(width < 1e-5, width / 2, 1 - 1 / special.exprel(np.minimum(width, 700)))
    return extra - start
