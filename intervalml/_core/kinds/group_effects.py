"""What each group's own rows say of its effects: modes, their errors, and draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..integrals.locating import Integrand, Peaks, peaks
from ..integrals.rules import Integrals, integrate, spread
from ..likelihoods.groups import Batch, Given, GroupedRows
from ..likelihoods.integrands import Groups, Sets

_AT_PEAK = 1e-6  # of a peak's width, so that a mode has the digits for differences in theta
_PEAK_STEP = 1e-3  # of the narrowest peak, for differences of the exact heights of inner peaks
_THETA_STEP = 1e-3  # for the modes' first derivatives
_NEGLIGIBLE = 1e-10  # a posterior probability that no mean would notice


class Modes(NamedTuple):
    """For each set, its one or two effects. The second is a slope, or the lower level's own."""

    effects: Array  # sets x effects
    by_theta: Array  # sets x effects x k
    errors: Array  # sets x effects x 2: on a standard normal error of its group, and one of its own
    parent: Array  # each set's group


def modes(likelihood: GroupedRows, theta: Array) -> Modes:
    """An effect's error is its root mean square distance from the mode, given the rows."""
    steps = _THETA_STEP * np.diag(likelihood.steps.units(theta))
    thetas = theta + np.vstack([np.zeros(len(theta)), steps, -steps])
    standard = np.empty((len(thetas), len(likelihood.set_group), 2))
    for batch in likelihood.batches(thetas):
        standard[batch.members, batch.numbers] = _standard_modes(likelihood, batch).reshape(
            batch.members.stop - batch.members.start, -1, 2
        )
    loadings = likelihood.basis.to_params(thetas)[:, likelihood.loadings]
    matrices = np.array([likelihood.structure.matrix(each) for each in loadings])
    (effects,), up, down = np.split(standard @ matrices.transpose(0, 2, 1), [1, len(theta) + 1])
    by_theta = (up - down).transpose(1, 2, 0) / (2 * steps.diagonal())
    errors = matrices[0] @ _errors(likelihood, theta, standard[0])
    return Modes(effects + 0.0, by_theta, errors, likelihood.set_group)


def _highest(integrand: Integrand) -> Peaks:
    """Where there may be several peaks, the search starts from the highest node."""
    if integrand.log_concave:
        return peaks(integrand, _AT_PEAK)
    start, height = integrand.start.copy(), np.full(len(integrand), -np.inf)
    for problem, points, _ in integrate(integrand).nodes:
        values = integrand.take(problem).log(points)
        np.maximum.at(height, problem, values.max(axis=0))
        row, column = np.nonzero(values == height[problem])
        start[problem[column]] = points[row, column]
    return peaks(integrand, _AT_PEAK, start)


def _standard_modes(likelihood: GroupedRows, batch: Batch) -> Array:
    """The joint mode of the outer and the inner variable, for each set."""
    outer = np.zeros(len(batch.sets))
    if likelihood.structure.inner:
        groups = Groups.of(batch.sets, batch.parent, lambda x: _highest(x).height, _PEAK_STEP)
        outer = peaks(groups, _AT_PEAK, _outer_means(likelihood, batch)).point[batch.parent]
    return np.column_stack([outer, _highest(batch.sets.moved(outer)).point])


def _outer_means(likelihood: GroupedRows, batch: Batch) -> Array | None:
    """A start that is near the highest peak, where there may be several."""
    if batch.sets.log_concave:
        return None
    found = integrate(likelihood.over_outer(batch))
    return _inner_moment(found, 1)


def _inner_moment(integrals: Integrals, order: int, about: Array | None = None) -> Array:
    found = np.zeros(len(integrals.log))
    for problem, points, log_parts in integrals.nodes:
        distance = points if about is None else points - about[problem]
        parts = np.exp(log_parts - integrals.log[problem]) * distance**order
        np.add.at(found, problem, parts.sum(axis=0))
    return found


def _each_given(likelihood: GroupedRows, theta: Array) -> Iterator[tuple[Array, Given]]:
    """With the numbers of its sets among all."""
    for batch in likelihood.batches(theta[None]):
        for given in likelihood.posterior(batch)[1]:
            yield batch.numbers.start + given.number, given


def _errors(likelihood: GroupedRows, theta: Array, standard: Array) -> Array:
    """Cholesky factors (sets x 2 x 2) of the two variables' mean squares about their modes."""
    squares = np.zeros((len(standard), 3))
    for number, given in _each_given(likelihood, theta):
        outer = given.effect[given.parent] - standard[number, 0]
        first, second = (_inner_moment(given.integrals, x, standard[number, 1]) for x in (1, 2))
        own = np.column_stack([outer * outer, outer * first, second])
        np.add.at(squares, number, own * given.chance[given.parent, None])
    outer = np.sqrt(squares[:, 0])
    shared = np.where(outer > 0, squares[:, 1] / outer, 0)
    own = np.sqrt(np.maximum(squares[:, 2] - shared**2, 0))
    return np.array([[outer, 0 * outer], [shared, own]]).transpose(2, 0, 1)


def row_shifts(
    likelihood: GroupedRows, theta: Array, row: Array, outer: Array, inner: Array
) -> Array:
    """What some values of the two variables add to some rows' locations."""
    slope = None if likelihood.rows.slope is None else likelihood.rows.slope[row]
    designs = likelihood.structure.designs(likelihood.basis, len(row), slope)
    on_outer, on_inner = (each @ theta[likelihood.loadings] for each in designs)
    return on_outer * outer + on_inner * inner


def mixtures(
    likelihood: GroupedRows, theta: Array, rows: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Some rows' effects given their groups, as a row, its shift, and the chance of that."""
    rows = rows[likelihood.row_set[rows].argsort(kind="stable")]
    counts = np.bincount(likelihood.row_set[rows], minlength=len(likelihood.set_group))
    starts = counts.cumsum() - counts
    for number, given in _each_given(likelihood, theta):
        for problem, points, log_parts in given.integrals.nodes:
            chance = np.exp(log_parts - given.integrals.log[problem])
            chance *= given.chance[given.parent[problem]]
            for own_points, own_chance in zip(points, chance, strict=True):
                at, place = spread(counts[number[problem]] * (own_chance > _NEGLIGIBLE))
                row, outer = rows[starts[number[problem]][at] + place], given.effect[given.parent]
                if len(row):
                    shift = row_shifts(likelihood, theta, row, outer[problem][at], own_points[at])
                    yield row, shift, own_chance[at]


def draw(likelihood: GroupedRows, theta: Array, rng: np.random.Generator) -> Array:
    """Each row's shift, from one draw of its group's effects given the group's rows."""
    outer, inner = np.zeros((2, len(likelihood.set_group)))
    for batch in likelihood.batches(theta[None]):
        sets: Sets = batch.sets
        if likelihood.structure.inner:
            outer[batch.numbers] = _draw_nodes(likelihood.over_outer(batch), rng)[batch.parent]
        inner[batch.numbers] = _draw_nodes(sets.moved(outer[batch.numbers]), rng)
    at = likelihood.row_set
    return row_shifts(likelihood, theta, np.arange(len(at)), outer[at], inner[at])


def _draw_nodes(integrand: Integrand, rng: np.random.Generator) -> Array:
    """One node of each, by its chance: that with the highest log part plus Gumbel noise."""
    found, best = np.full(len(integrand), np.nan), np.full(len(integrand), -np.inf)
    for problem, points, log_parts in integrate(integrand).nodes:
        keys = log_parts + rng.gumbel(size=log_parts.shape)
        np.maximum.at(best, problem, keys.max(axis=0))
        row, column = np.nonzero(keys == best[problem])
        found[problem[column]] = points[row, column]
    return found
