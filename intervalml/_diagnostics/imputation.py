"""Values within each row's interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .._core.blocks import chunks
from .._core.laws import Array
from .._core.rows import Rows
from .._errors import SeparationWarning, name_rows, warn
from .._inference import replicates
from .._inference.fit import Fit
from .._inference.row_laws import RowLaws, places_of
from .._input.patterns import patterns
from .._input.sample import Sample
from .._progress import progress

# The tanh-sinh rule on (0, 1). It reaches 1e-300 at the end where a tail may be heavy.
_T = np.arange(-48, 27)[:, None] / 8
_NODES, _RESTS = (special.expit(sign * np.pi * np.sinh(_T)) for sign in (1, -1))
_WEIGHTS = np.pi / 8 * np.cosh(_T) * _NODES * _RESTS


def _check(sample: Sample) -> Rows:
    if sample.studies is not None:
        raise ValueError("A study is many values, so it has none to fill in. Use mean().")
    return sample.rows


def _unsettled(fit: Fit, sample: Sample) -> Array:
    """The rows whose distribution depends on a term that runs to infinity."""
    rows = sample.rows
    if not fit.solution.free.size:
        return np.zeros(len(rows), bool)
    loose = ~RowLaws.limiting(fit, rows).settled & (rows.lower < rows.upper)
    if loose.any():
        warn(
            f"The fit does not say where the value lies in {name_rows(sample.index[loose])}, "
            "because a term runs to infinity, so NaN is given. Merge that group with another.",
            SeparationWarning,
        )
    return loose


def conditional_mean(fit: Fit, sample: Sample) -> Array:
    rows = _check(sample)
    found, at = rows.lower.copy(), np.flatnonzero(rows.lower < rows.upper)
    if len(at):
        rows = rows.take(at)
        codes, first = patterns(*rows.seen_bounds(), rows.exog, rows.exog_scale, rows.offset)
        with np.errstate(all="ignore"):
            means = [_means(fit, x) for x in progress(chunks(rows.take(first), 1000), "Averaging")]
        found[at] = np.concatenate(means)[codes]
    return np.where(_unsettled(fit, sample), np.nan, found)


def _means(fit: Fit, rows: Rows) -> Array:
    laws, (lower, upper) = RowLaws.of(fit, rows), rows.seen_bounds()
    a, b = laws.z(lower), laws.z(upper)
    found = _average(laws, a, b)
    if fit.family.positive:
        log_mean = laws.location + laws.law(a).log_mgf(laws.scale)
        # In a tail that is barely finite, the rule misses some: take what is below from the mean.
        heavy = (upper == np.inf) & ~np.isfinite(laws.law(a).log_mgf(1.2 * laws.scale))
        if heavy.any():
            below, above = laws.log_tails(a)
            rest = np.where(a > -np.inf, np.exp(below) * _average(laws, a - np.inf, a), 0)
            found = np.where(heavy, (np.exp(log_mean) - rest) * np.exp(-above), found)
    elif np.isnan(fit.family.law.mean):
        found = np.where(np.isinf(lower) | np.isinf(upper), lower + upper, found)
    return np.clip(found, lower, upper)


def _average(laws: RowLaws, a: Array, b: Array) -> Array:
    """Over the quantiles, in two parts that meet at the mode, where a density may have a corner."""
    mode = np.full(len(a), laws.family.law.mode)
    middle = np.where((a < mode) & (mode < b), mode, laws.inside(a, b, np.array(0.5)))
    low, high = laws.inside(a, middle, _NODES, _RESTS), laws.inside(middle, b, _RESTS, _NODES)
    share = special.expit(laws.split(a, middle)[1] - laws.split(middle, b)[1])
    share = np.nan_to_num(share, nan=0.5)
    y = share * laws.y(low) + (1 - share) * laws.y(high)
    return (np.where(np.isfinite(y), y, 0) * _WEIGHTS).sum(axis=0)


def impute(fit: Fit, sample: Sample, m: int, rng: Any) -> Array:
    """Each column draws the parameters from their normal approximation, and then the values."""
    rows, rng = _check(sample), replicates.generator(rng, repeatable=False)
    found, at = np.tile(rows.lower, (m, 1)), np.flatnonzero(rows.lower < rows.upper)
    rows, theta = rows.take(at), fit.solution.theta
    variances, axes = np.linalg.eigh(fit.covariance)
    thetas = theta + rng.normal(size=(m, len(theta))) * np.sqrt(np.maximum(variances, 0)) @ axes.T
    (lower, upper), places = rows.seen_bounds(), places_of(fit, rows)
    with np.errstate(all="ignore"):
        for column in progress(range(m), "Imputing"):
            laws = RowLaws(fit.family, *places.at(thetas[column]))
            z = laws.inside(laws.z(lower), laws.z(upper), replicates.uniforms(rng, len(at)))
            found[column, at] = np.clip(laws.y(z), lower, upper)
    found[:, _unsettled(fit, sample)] = np.nan
    return found.T
