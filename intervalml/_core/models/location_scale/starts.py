"""Where the search for a location-scale model's maximum starts.

A log-concave law has one maximum, and starts from least squares. Heavy tails can have a narrow
maximum at any cluster of values, and a truncated Laplace at any corner, so small samples of those
have several starts.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ...arrays import Array
from ...likelihoods.chunks import Chunk
from ...likelihoods.penalty import PenaltyTerm
from ...model import RowLikelihood
from ...rows import LEFT, RIGHT
from ...search.highest import search_from
from ...search.restarts import loglikes

_FEW_ROWS = 1000  # Up to here, several maxima are likely enough, and several starts cheap enough.
_EXACT_FIT_SCALE = 1e-3  # Where least squares leaves no residual, the scale starts at this share.
_FEWEST_EVENTS = 1e-3  # This stands for no events, which would put the first location at infinity.
# For heavy tails: each is a shift of the location, in scales, and a factor of the scale.
_NARROW_STARTS = ((0, 0.1), (-1, 0.2), (1, 0.2), (-0.4, 0.05), (0.4, 0.05))
_KEPT_STARTS = 4  # With covariates, resistant lines take the place of the starts after these.
_TRIAL_LINES = 24  # Of so many, some are likely to pass through no outlier.
_BEST_LINES = 2  # This many of those lines become starts.
_CORNER_WORK = 200_000  # So many lines times rows try nearly every corner of a small sample.
_CORNER_SCALES = (
    0.7,
    1.4,
    2.8,
)  # These multiply the first scale, which truncation makes too small.
_BEST_CORNERS = 4  # This many corners become starts.
_LIGHT = 1e-4  # This share of a penalty is too little to hold a fit from its narrow maximum.
_NARROWER = 0.25  # A scale this much narrower is beyond the valley between the two maxima.
_ROUGHLY = 8  # So many iterations suffice for a fit that is only a start.


def starts(likelihood: RowLikelihood) -> Array:
    """Rows of theta: the least-squares fit, and points around it if there may be several maxima."""
    basis = likelihood.basis
    family = likelihood.model.family
    law = family.law
    is_small = likelihood.n_rows <= _FEW_ROWS
    scale = family.scale or basis.spread / law.sd or 1.0
    if family.scale is None and basis.fits_exactly:
        scale = _EXACT_FIT_SCALE * basis.magnitude or 1.0
    shift = 0.0
    if law.steep and basis.n_coef:  # No row overflows at the best location for this scale.
        log_sums, events = zip(*likelihood.chunks.map(_steep_sums, law.steep, scale), strict=True)
        shift = float(steep_shift(law.steep, reduce(np.logaddexp, log_sums), sum(events)))
    shapes = law.first_shapes(basis.spread / scale)[: None if is_small else 1]
    around = [(shift, 1.0, shape) for shape in shapes]
    if is_small and not law.log_concave:
        around += [(location, factor, 0) for location, factor in _NARROW_STARTS]
    found = np.empty((len(around), len(basis.origin)))
    for start, (location, factor, shape) in zip(found, around, strict=True):
        start[basis.coef] = basis.constant[basis.coef] * (location * scale)
        start[basis.scale] = basis.constant[basis.scale] * np.log(factor * scale)
        start[basis.span("shape")] = shape
    if len(around) > len(shapes) and basis.n_coef > 1:  # Outliers can tilt the least-squares line.
        narrow = _with_lines(found[1], np.vstack(likelihood.chunks.map(_resistant_lines)))
        found = np.vstack([found[:_KEPT_STARTS], narrow])
    if is_small and basis.n_coef and likelihood.data.truncated and likelihood.has_corners:
        found = np.vstack([found, _highest_corners(likelihood, found[0])])
    return found


def with_little_shrinkage(likelihood: RowLikelihood, theta: Array) -> Array:
    """Rows of theta near any second maximum that a penalty leaves, with a narrow scale.

    The first is fitted with a lighter penalty, and the second with its scale held narrower.
    """
    basis = likelihood.basis
    # With a column for every row, either would only lead to a scale of 0.
    if basis.penalties is None or basis.n_coef >= min(len(theta), likelihood.n_rows):
        return np.empty((0, len(theta)))
    lighter = PenaltyTerm.of(replace(basis, penalties=basis.penalties.times(_LIGHT)))
    held = likelihood.steps.holding(~basis.mask(["coef"]))
    narrow = likelihood.model.narrowed(basis, theta, _NARROWER)[0]
    searches = (
        (likelihood.changed(penalty=lighter), theta),
        (likelihood.changed(steps=held), narrow),
    )
    return np.vstack([search_from(x, start[None], _ROUGHLY).theta for x, start in searches])


def _with_lines(theta: Array, lines: Array) -> Array:
    """A copy of theta for each row of coefficients."""
    return np.hstack([lines, np.tile(theta[lines.shape[1] :], (len(lines), 1))])


def _highest_corners(likelihood: RowLikelihood, start: Array) -> Array:
    """Rows of theta whose lines each pass through as many rows as there are coefficients."""
    count = _CORNER_WORK // max(likelihood.n_rows, likelihood.basis.n_coef**2)
    lines = np.unique(np.vstack(likelihood.chunks.map(_lines_through_rows, count + 1)), axis=0)
    corners = _with_lines(start, lines)
    theta = np.array([likelihood.steps.rescale(corners, factor) for factor in _CORNER_SCALES])
    values = np.array([loglikes(likelihood, each) for each in theta])
    highest = np.argsort(-values.max(axis=0))[:_BEST_CORNERS]
    return theta[values.argmax(axis=0)[highest], highest]


def _lines_through_rows(chunks: list[Chunk], count: int) -> Array:
    """Up to so many rows of p coefficients, each through p rows. A truncation's limit is no row."""
    x, y, is_observed = _joined(chunks, "x", "y", "is_observed")
    if not is_observed.any():
        return np.empty((0, len(x)))
    picks = np.random.default_rng(0).choice(np.flatnonzero(is_observed), (count, len(x)))
    return _least_squares(x, y, np.unique(np.sort(picks), axis=0))


def _resistant_lines(chunks: list[Chunk]) -> Array:
    """Of lines through a few rows, those with the least median of absolute residuals."""
    x, y = _joined(chunks, "x", "y")
    if not y.size:
        return np.empty((0, len(x)))
    picks = np.random.default_rng(0).integers(len(y), size=(_TRIAL_LINES, len(x) + 1))
    lines = _least_squares(x, y, picks)
    return lines[np.argsort(np.median(np.abs(y - lines @ x), axis=1))[:_BEST_LINES]]


def _joined(chunks: list[Chunk], *names: str) -> list[Array]:
    return [np.concatenate([getattr(each, name) for each in chunks], axis=-1) for name in names]


def _least_squares(x: Array, y: Array, picks: Array) -> Array:
    """The coefficients for each row of picked pieces."""
    return (np.linalg.pinv(x.T[picks]) @ y[picks][..., None])[..., 0]


def steep_shift(side: int, log_sum: Any, events: Any) -> Array:
    """An extreme-value law's best location, in scales: the log of sum(exp(z)) over the events."""
    log_total = log_sum - np.log(np.maximum(events, _FEWEST_EVENTS))
    return np.where(np.isfinite(log_total), side * log_total, 0.0)


def _steep_sums(chunks: list[Chunk], side: int, scale: float) -> tuple[float, float]:
    """The log of the sum of exp(side * z), and the weight of the rows that end on that side."""
    log_total = -np.inf
    events = 0.0
    for chunk in chunks:
        z = chunk.y * (side / scale)
        weight = np.ones(len(z)) if chunk.weight is None else np.maximum(chunk.weight, 0)
        largest = z.max(initial=-np.inf)
        log_total = np.logaddexp(log_total, largest + np.log(np.exp(z - largest) @ weight))
        events += weight @ (chunk.kind != (RIGHT if side > 0 else LEFT))
    return log_total, events
