"""A flexible baseline: ``z = (s(log t) - x'beta - offset) / exp(w'gamma)`` has a standard law.

``s`` is a rising natural cubic spline (Royston and Parmar, 2002). Its size stands for the scale, so
``w`` has no constant. With no ``w``, z is linear in theta, and a log-concave law gives a concave
log-likelihood.

A row ``(a, b]`` is then a location-scale row that starts at 0, with three linear predictors::

    location = x'beta + offset - s(log a),    log scale = w'gamma,    width = s(log b) - s(log a)

For an exact value the width is the Jacobian, ``s'(log t) / t``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np

from ...arrays import Array
from ...compact.coded import Coded
from ...laws.family import Family
from ...likelihoods.chunks import ALL, LOCATION, Chunk, Intervals, RowModel, linear_predictor
from ...likelihoods.data import Data
from ...likelihoods.inequalities import LEAST
from ...likelihoods.steps import Steps
from ...model import Model, RowLikelihood
from ...outcomes import Candidate, NoMaximum, Reason, Separation
from ...parameters import Basis, Block
from ...quantity import LinearPredictor
from ...rows import EXACT, INTERVAL, Covariates, Rows
from ...search.highest import highest
from ...sums import Terms
from ..location_scale import basis as bases
from ..location_scale.model import LocationScaleModel, inherited
from ..location_scale.predictors import LocationScalePredictors
from ..location_scale.standard_terms import row_terms
from .curve import Spline
from .distribution import SplinePredictors

_NARROW = 1e-5  # Across less than this in log t, the slope gives a rise better than a difference.
_LONGEST_STEP = 5.0  # A rise is in units of z, where this is most of any law's range.
_MOVES = 1e-6  # A direction of length 1 that moves a log scale by less does so only by rounding.
_FLAT = 1.5 * LEAST  # A slope a little above the least that is allowed is flat.
# A cubic that is flat somewhere between two knots still rises a little. Below this, such a rise
# counts as 0: it holds under 0.4% of the values, as no link's law has a density above 0.4.
_NO_RISE = 0.01
_HAZARDS_BEFORE_ENTRY = np.array([0.05, 0.3, 1.0, 3.0])  # From 5% to 95% fail before they enter.


@dataclass(frozen=True)
class Rises(Block):
    """Their boundary is where the spline stops rising somewhere."""

    spline: Spline = field(kw_only=True)

    reason = Reason.KNOTS

    @property
    def inequalities(self) -> Array:
        return self.spline.checked_slopes.reshape(-1, self.size)

    def on_boundary(self, params: Array, runs_away: Array) -> Array:
        return ((self.spline.checked_slopes @ params).min(axis=0) < _FLAT) & (params < _NO_RISE)


@dataclass(frozen=True)
class SplineBaseline(Model):
    family: Family  # This is the model with one degree of freedom: the *line*.
    spline: Spline
    reference: int | None = None  # This column of the scale's design is left out of w.

    name = "spline"
    has_one_maximum = True

    def blocks(self, widths: Mapping[str, int]) -> list[Block]:
        rises = Rises(self.name, self.spline.df, _LONGEST_STEP, spline=self.spline)
        return [*bases.blocks(widths["coef"], widths["scale"], 0), rises]

    def _w(self, rows: Rows | Covariates) -> Array:
        design = np.empty((len(rows.exog), 0)) if rows.exog_scale is None else rows.exog_scale
        if self.reference is None or not design.shape[1]:
            return design
        return np.delete(design, self.reference, axis=1)

    def _line(self, data: Data, whole: Model) -> RowLikelihood:
        """The likelihood of the line, but for any offset, of values or of delays as in a model."""
        if (key := whole.as_observed(self)) not in data.memo:
            # The spline's coefficients are the line's over its scale.
            penalties = data.penalties and data.penalties.relative()
            rows = Data(data.shards.apply(self._rows_of_line), penalties)
            data.memo[key] = whole.as_observed(LocationScaleModel(self.family)).likelihood(rows)
        return data.memo[key]

    def _rows_of_line(self, rows: Rows) -> Rows:
        """The design of the line's scale is w, with a constant in the place of the reference."""
        w = self._w(rows)
        at = w.shape[1] if self.reference is None else self.reference
        return replace(rows, offset=None, exog_scale=np.insert(w, at, 1, 1) if w.size else None)

    def _constant_at(self, line: Basis) -> int:
        return min(line.n_scale - 1, line.n_scale if self.reference is None else self.reference)

    def choose_basis(self, data: Data) -> Basis:
        line = self._line(data, self).basis
        _, scale, _, rises = self.blocks({"coef": line.n_coef, "scale": line.n_scale - 1})
        basis = replace(line, origin=0 * line.origin, spread=1.0, magnitude=1.0).without("scale")
        basis = replace(basis, penalties=line.penalties and line.penalties.relative(False))
        if scale.size:
            basis = basis.with_block(scale, *bases.whitened_design(data, self._w, "scale"))
        return basis.with_block(rises, np.eye(rises.size), np.zeros(rises.size))

    def with_predictors(self, chunk: Chunk, rows: Rows, basis: Basis) -> Chunk:
        offset = np.zeros(1) if rows.offset is None else rows.offset[chunk.unit]
        start = chunk.y + offset
        at_start, across = self._columns(start, chunk)
        if start.ndim == 1 and isinstance(chunk.x.T, Coded):
            design = np.hstack([chunk.x.T, -at_start])
        else:
            x = np.broadcast_to(chunk.x.T, (*start.shape, basis.n_coef))
            design = _by_column(np.concatenate([x, -at_start], axis=-1))
        linear_predictors = (
            LinearPredictor(slice(basis.span(self.name).stop), design, offset),
            self._log_scale(chunk, rows, basis),
            LinearPredictor(basis.span(self.name), _by_column(across), np.zeros(1)),
        )
        return replace(chunk, y=np.zeros(start.shape), linear_predictors=linear_predictors)

    def _columns(self, start: Array, pieces: Intervals) -> tuple[Array, Array]:
        """What each rise adds to the spline at each piece's first bound, and to its width."""
        spline, is_interval = self.spline, pieces.kind == INTERVAL
        width = np.where(is_interval | (pieces.kind == EXACT), pieces.width, 0)
        at_start = spline.columns(start)
        across = spline.slopes(start + is_interval * width / 2) * width[..., None]
        if (is_wide := is_interval & (width > _NARROW)).any():
            across = np.where(is_wide[..., None], spline.columns(start + width) - at_start, across)
        return at_start, across

    def _log_scale(self, chunk: Chunk, rows: Rows, basis: Basis) -> LinearPredictor:
        return linear_predictor(
            basis, "scale", self._w(rows)[chunk.unit] if basis.n_scale else None
        )

    @property
    def for_any_bounds(self) -> RowModel:
        return _ByRises(self)

    def terms(self, pieces: Intervals, eta: Sequence[Array], n_varied: int = ALL) -> Terms:
        """Those by the width follow from the others, by Euler's theorem.

        Multiplying the location, the width and the scale alike leaves a probability as it is, so
        ``location * dl/dlocation + width * dl/dwidth + dl/dlog scale = 0``.
        """
        location, log_scale, width = eta
        width = np.where((pieces.kind == EXACT) | (pieces.kind == INTERVAL), width, 1)
        stretched = Intervals(pieces.y, width, pieces.kind, pieces.places)
        terms = row_terms(self.family.law, stretched, [location, log_scale], n_varied)
        if n_varied <= 1:
            return terms
        _, (by_location, by_scale), ((location_twice,), (both, scale_twice)) = terms
        factor = -1 / width
        by_width = (location * by_location + by_scale) * factor
        and_location = (location * location_twice + by_location + both) * factor
        and_scale = (location * both + scale_twice) * factor
        twice = (location * and_location + and_scale + by_width) * factor
        return terms.extended(by_width, [and_location, and_scale, twice])

    def steps(self, basis: Basis, data: Data) -> Steps:
        return Steps.of_blocks(basis, ["coef", self.name])

    def starts(self, likelihood: RowLikelihood) -> Array:
        """The best line, and with truncation also the best spline without it.

        Truncation takes away concavity. From the line there may then be a way up to a low ridge,
        on which nearly all units fail before they enter.
        """
        basis = likelihood.basis
        line = self._line(likelihood.data, likelihood.model)
        params = line.basis.to_params(line.remembered(highest).theta)
        gamma = params[line.basis.scale].tolist()
        precision = np.exp(-gamma.pop(self._constant_at(line.basis)))
        rises = np.diff(self.spline.knots) * precision
        theta = basis.to_theta(np.r_[params[line.basis.coef] * precision, rises, gamma])
        theta[basis.coef] -= basis.constant[basis.coef] * self.spline.knots[0] * precision
        if not likelihood.data.truncated:
            return theta[None]
        untruncated = Data(likelihood.data.shards.apply(_without_window))
        model = likelihood.model.as_observed(self)
        return np.array([theta, highest(model.likelihood(untruncated, basis)).theta])

    def other_branches(self, likelihood: RowLikelihood, theta: Array) -> Array:
        """Under truncation: the same survival of those who enter, after many failed before that.

        Multiplying S(t) by a constant at every knot leaves the average row's likelihood as it is.
        """
        if not likelihood.data.truncated:
            return super().other_branches(likelihood, theta)
        basis, law = likelihood.basis, self.family.law
        params, rises = basis.to_params(theta), basis.span(self.name)
        total = sum(likelihood.data.shards.map(_total_location, params[basis.coef]))
        z = np.r_[0, params[rises].cumsum()] - total / likelihood.data.n_rows
        moved = law.isf(np.exp(law.above(z)[0] - _HAZARDS_BEFORE_ENTRY[:, None]))
        found = theta - np.outer(moved[:, 0] - z[0], basis.constant * basis.mask(["coef"]))
        found[:, rises] = np.diff(moved)
        return found[np.isfinite(found).all(axis=1)]

    def narrowed(self, basis: Basis, theta: Array, factor: float) -> tuple[Array, float]:
        return np.where(basis.mask(["coef", self.name]), theta / factor, theta), 1 / factor

    def check_rows(self, likelihood: RowLikelihood) -> None:
        self._inherited(likelihood)

    def separation(self, likelihood: RowLikelihood, end: Candidate) -> Separation:
        """Terms run away under a spline just as they do under a line."""
        return self._inherited(likelihood)

    def _inherited(self, likelihood: RowLikelihood) -> Separation:
        line = self._line(likelihood.data, likelihood.model)
        found = inherited(line, partial(self._embedded, line.basis, likelihood.basis))
        if found.free[likelihood.basis.span(self.name)].any():  # The rises must not run away.
            raise NoMaximum(Reason.RIDGE, found.free)
        return found

    def _embedded(self, line: Basis, basis: Basis, directions: Array) -> Array:
        """Columns of the line's theta, as columns of the spline's.

        The constant of the line's scale has no parameter here: the rises stand for 1 / that scale.
        """
        in_params = line.matrix @ directions
        of_scale = in_params[line.scale]
        constant = self._constant_at(line)
        found = np.zeros((len(basis.origin), directions.shape[1]))
        found[basis.coef] = in_params[line.coef]
        found[basis.scale] = np.delete(of_scale, constant, axis=0)
        if (np.abs(of_scale[constant]) > _MOVES).any():
            found[basis.span(self.name)] = -of_scale[constant]
        return basis.inverse @ found

    def predictors(self, basis: Basis, covariates: Covariates) -> SplinePredictors:
        size = len(covariates.exog)
        on_the_line = replace(self.family, positive=False)
        covariates = covariates._replace(exog_scale=self._w(covariates))
        inner = LocationScalePredictors.of(on_the_line, basis, covariates)
        return SplinePredictors(inner, _rises(basis, size), self.spline)

    def flat_points(self, rises: Array) -> Array:
        """The values of Y near which the spline has stopped rising."""
        slopes = self.spline.checked_slopes @ rises
        flattest = self.spline.checkpoints[slopes.argmin(axis=0), np.arange(len(rises))]
        return np.exp(np.unique(flattest[slopes.min(axis=0) < _FLAT]))

    def includes(self, other: Model) -> bool:
        """A line, or a spline whose knots are among these."""
        if not isinstance(other, SplineBaseline):
            return LocationScaleModel(self.family).includes(other)
        has_knots = other.spline.df == 1 or set(other.spline.knots) <= set(self.spline.knots)
        return has_knots and self.family.law.includes(other.family.law)


class _ByRises(RowModel):
    """The same rows with other linear predictors: ``x'beta + offset``, the log scale, each rise."""

    def __init__(self, model: SplineBaseline) -> None:
        self.model, self.family = model, model.family

    def with_predictors(self, chunk: Chunk, rows: Rows, basis: Basis) -> Chunk:
        offset = np.zeros(1) if rows.offset is None else rows.offset[chunk.unit]
        location = chunk.linear_predictors[LOCATION]._replace(base=offset)
        log_scale = self.model._log_scale(chunk, rows, basis)
        linear_predictors = location, log_scale, *_rises(basis, 1)
        return replace(chunk, y=chunk.y + offset, linear_predictors=linear_predictors)

    def breaks(self, eta: Sequence[Array]) -> list[Array]:
        return list(np.array(self.model.spline.knots)[:, None])

    def terms(self, pieces: Intervals, eta: Sequence[Array], n_varied: int = ALL) -> Terms:
        location, log_scale, *rises = eta
        at_start, across = (np.moveaxis(x, -1, 0) for x in self.model._columns(pieces.y, pieces))
        height, width = (reduce(np.add, map(np.multiply, x, rises)) for x in (at_start, across))
        at_zero = replace(pieces, y=np.zeros(pieces.y.shape))
        terms = self.model.terms(at_zero, [location - height, log_scale, width], n_varied)
        if n_varied <= 1:
            return terms
        # A rise lowers the spline's own location by its first column, and widens by its second.
        value, (by_location, by_scale, by_width), second = terms
        (location_twice,), (both, _), (and_location, and_scale, width_twice) = second
        found = Terms(value, [by_location, by_scale], second[:2])
        for count, (low, wide) in enumerate(zip(at_start, across, strict=True), 1):
            with_location = wide * and_location - low * location_twice
            with_width = wide * width_twice - low * and_location
            with_rises = (
                across[h] * with_width - at_start[h] * with_location for h in range(count)
            )
            own = [with_location, wide * and_scale - low * both, *with_rises]
            found = found.extended(wide * by_width - low * by_location, own)
        return found


def _rises(basis: Basis, n_rows: int) -> tuple[LinearPredictor, ...]:
    """Each rise as a linear predictor of its own."""
    span = basis.span(SplineBaseline.name)
    return tuple(
        LinearPredictor(slice(at, at + 1), np.ones((n_rows, 1)), np.zeros(n_rows))
        for at in range(span.start, span.stop)
    )


def _without_window(rows: Rows) -> Rows:
    return replace(rows, window=None)


def _by_column(design: Array) -> Array:
    """With each column whole in memory, which speeds the sums."""
    return np.ascontiguousarray(design.swapaxes(-1, -2)).swapaxes(-1, -2)


def _total_location(rows: Rows, coefficients: Array) -> float:
    return (rows.exog @ coefficients + (0 if rows.offset is None else rows.offset)).sum()
