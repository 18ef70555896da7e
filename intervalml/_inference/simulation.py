"""New samples from a fit, observed as the real one was."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._core.laws import Array
from .._core.rows import Rows
from .._input.sample import Covariates, Sample
from .fit import Fit
from .quantities import Places

SEED = 20_190_201  # so that a report gives the same limits each time it is run
_CELLS = 200_000  # rows times replicates in one batch


class Simulator(NamedTuple):
    name: str  # of the observation scheme
    size: int  # rows in a replicate
    uniforms: int  # that a replicate is made from
    draw: Callable[[Array, np.random.Generator], Rows]  # from replicates x uniforms


def generator(rng: Any) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    return np.random.default_rng(SEED if rng is None else rng)


class Batch(NamedTuple):
    """Some replicates. What they hold does not depend on where or when they are made."""

    start: int
    size: int
    seed: int

    def draw(self, simulators: list[Simulator]) -> list[Rows]:
        rng = np.random.default_rng([self.seed, self.start])
        ends = np.cumsum([each.uniforms for each in simulators])
        if 0 < ends[-1] <= 64:  # with few dimensions, even points give far steadier tails
            engine = qmc.Sobol(int(ends[-1]), seed=self.seed)
            count = max(1, self.start + self.size - 1).bit_length()
            uniforms = engine.random_base2(count)[self.start : self.start + self.size] + 2.0**-31
        else:
            uniforms = rng.random((self.size, ends[-1])) + 2.0**-54
        shares = np.split(np.minimum(uniforms, 1 - 2.0**-53), ends[:-1], axis=1)
        return [each.draw(share, rng) for each, share in zip(simulators, shares, strict=True)]


def batches(reps: int, n_rows: int, rng: Any) -> list[Batch]:
    seed, step = int(generator(rng).integers(2**62)), max(1, _CELLS // n_rows)
    return [Batch(start, min(step, reps - start), seed) for start in range(0, reps, step)]


def places_of(fit: Fit, rows: Rows) -> Places:
    return Places.of(fit.family, fit.basis, Covariates(rows.exog, rows.exog_scale, rows.offset))


def repeat_units(sample: Sample) -> Array:
    """Each row's position, as many times as it is counted."""
    counts = np.ones(len(sample.rows)) if sample.counts is None else sample.counts
    if (counts != np.round(counts)).any():
        raise ValueError("Simulation needs whole counts, and some weights are fractions.")
    return np.arange(len(counts)).repeat(counts.astype(int))


def spread_out(rows: Rows, at: Array) -> Rows:
    """Unweighted units at some positions, with bounds still to be filled in."""
    plain = replace(
        rows, lower=np.zeros(len(rows)), upper=np.zeros(len(rows)), unit=None, count=None
    )
    return replace(plain, weights=None).take(at)


def order_statistics(fit: Fit, sample: Sample) -> tuple[Simulator, Callable[[Array], Array]]:
    """Draw the ranks that are needed from their gamma spacings, at a cost that n does not change.

    A fractional rank is interpolated between its neighbours, as a sample's quantile is.
    """
    assert sample.studies is not None
    at, family = repeat_units(sample), fit.family
    studies, rows = sample.studies.take(at), spread_out(sample.rows, at)
    location, scale, shape = (x[:, None] for x in places_of(fit, rows).at(fit.solution.theta))
    ranks = np.where(
        np.isnan(studies.ranks), np.nanmax(studies.ranks, axis=1, keepdims=True), studies.ranks
    )
    whole = np.stack([np.floor(ranks), np.ceil(ranks)], axis=-1).reshape(len(rows), -1)
    gaps = np.diff(
        np.maximum.accumulate(whole, axis=1), axis=1, prepend=0, append=studies.n[:, None] + 1
    )

    def statistics(uniforms: Array) -> Array:
        spacings = np.zeros((len(uniforms), *gaps.shape))
        spacings[:, gaps > 0] = special.gammaincinv(gaps[gaps > 0], uniforms)
        spacings /= spacings.sum(axis=-1, keepdims=True)
        below, above = spacings.cumsum(-1)[..., :-1], spacings[..., ::-1].cumsum(-1)[..., -2::-1]
        law = family.law.at(np.broadcast_to(shape, below.shape))
        y = family.from_linear(
            location + scale * np.where(below < 0.5, law.ppf(below), law.isf(above))
        )
        values = y[..., ::2] + (studies.ranks % 1) * (y[..., 1::2] - y[..., ::2])
        step, origin = studies.step[:, None], studies.values[:, :1]
        return np.where(step > 0, origin + step * np.round((values - origin) / step), values)

    def draw(uniforms: Array, _: np.random.Generator) -> Rows:
        lower, upper, unit, count = studies.intervals(family.floor, statistics(uniforms))
        return replace(rows, lower=lower, upper=upper, unit=unit, count=count)

    return Simulator("order statistics", 4 * ranks.size, int((gaps > 0).sum()), draw), statistics
