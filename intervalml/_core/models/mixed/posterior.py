"""What each group's own rows say of its effects: their modes, their errors, and draws.

Given its rows, the density of a group's two standard normal variables is proportional to the
integrand of its likelihood. So the nodes of that integral, with their shares of it, are a discrete
form of that distribution.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, spread
from ...integrals.locating import Integrals, Integrand, Nodes, Peaks, peaks
from ...integrals.rules import integrate
from .integrands import Groups
from .likelihood import GroupedRows
from .louis import Batch, Given

_AT_MODE = 1e-6  # Within this share of its width, a mode has the digits for differences in theta.
_MODE_STEP = 1e-3  # This share of the narrowest peak suits differences of inner peaks' heights.
_THETA_STEP = 1e-3  # This suits the first derivatives of the modes.
_NEGLIGIBLE = 1e-10  # No mean would notice a node with a lower probability.


class Modes(NamedTuple):
    """For each set, its one or two effects. The second is a slope, or the smaller group's own."""

    effects: Array  # sets x effects
    by_theta: Array  # sets x effects x k
    errors: Array  # sets x effects x 2: on a standard normal error of its group, and one of its own
    parent: Array  # Each set's group.


def modes(likelihood: GroupedRows, theta: Array) -> Modes:
    """An effect's error is its root mean square distance from the mode, given the rows."""
    steps = _THETA_STEP * np.diag(likelihood.steps.units(theta))
    thetas = theta + np.vstack([np.zeros(len(theta)), steps, -steps])
    standard = np.empty((len(thetas), len(likelihood.set_group), 2))
    for batch in likelihood.batches(thetas):
        own = standard[batch.members, batch.numbers]
        own[:] = _standard_modes(likelihood, batch).reshape(own.shape)
    loadings = likelihood.basis.to_params(thetas)[:, likelihood.basis.span("effects")]
    matrices = np.array([likelihood.structure.matrix(each) for each in loadings])
    (effects,), up, down = np.split(standard @ matrices.transpose(0, 2, 1), [1, len(theta) + 1])
    by_theta = (up - down).transpose(1, 2, 0) / (2 * steps.diagonal())
    errors = matrices[0] @ _errors(likelihood, theta, standard[0])
    return Modes(effects + 0.0, by_theta, errors, likelihood.set_group)


def _best_nodes(integrand: Integrand, merit: Callable[[Nodes], Array], default: Array) -> Array:
    """For each integral, the node that has the highest merit."""
    found = default.copy()
    best = np.full(len(integrand), -np.inf)
    for nodes in integrate(integrand).nodes:
        merits = merit(nodes)
        np.maximum.at(best, nodes.problem, merits.max(axis=0))
        row, column = np.nonzero(merits == best[nodes.problem])
        found[nodes.problem[column]] = nodes.points[row, column]
    return found


def _highest(integrand: Integrand) -> Peaks:
    """Where there may be several modes, the search starts from the highest node."""
    if integrand.log_concave:
        return peaks(integrand, _AT_MODE)
    start = _best_nodes(
        integrand, lambda x: integrand.take(x.problem).log(x.points), integrand.start
    )
    return peaks(integrand, _AT_MODE, start)


def _standard_modes(likelihood: GroupedRows, batch: Batch) -> Array:
    """The joint mode of the outer and the inner variable, for each set."""
    outer = np.zeros(len(batch.sets))
    if likelihood.structure.has_outer:
        groups = Groups.of(batch.sets, batch.parent, lambda x: _highest(x).height, _MODE_STEP)
        # Where there may be several modes, the mean is near the highest.
        start = None if groups.log_concave else _moment(integrate(likelihood.over_outer(batch)), 1)
        outer = peaks(groups, _AT_MODE, start).point[batch.parent]
    return np.column_stack([outer, _highest(batch.sets.moved(outer)).point])


def _moment(integrals: Integrals, order: int, about: Array | None = None) -> Array:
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
        outer = given.outer[given.parent] - standard[number, 0]
        first, second = (_moment(given.integrals, x, standard[number, 1]) for x in (1, 2))
        own = np.column_stack([outer * outer, outer * first, second])
        np.add.at(squares, number, own * given.probability[given.parent, None])
    outer = np.sqrt(squares[:, 0])
    shared = np.where(outer > 0, squares[:, 1] / outer, 0)
    own = np.sqrt(np.maximum(squares[:, 2] - shared**2, 0))
    return np.array([[outer, 0 * outer], [shared, own]]).transpose(2, 0, 1)


def _shifts(likelihood: GroupedRows, theta: Array, row: Array, outer: Array, inner: Array) -> Array:
    slope = None if likelihood.rows.slope is None else likelihood.rows.slope[row]
    return likelihood.structure.shifts(likelihood.basis, theta, slope, outer, inner)


def mixtures(
    likelihood: GroupedRows, theta: Array, rows: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Some rows' shifts given their groups' data, as batches of row, shift and probability."""
    rows = rows[likelihood.row_set[rows].argsort(kind="stable")]
    counts = np.bincount(likelihood.row_set[rows], minlength=len(likelihood.set_group))
    starts = counts.cumsum() - counts
    for number, given in _each_given(likelihood, theta):
        for problem, points, log_parts in given.integrals.nodes:
            probabilities = np.exp(log_parts - given.integrals.log[problem])
            probabilities *= given.probability[given.parent[problem]]
            outer = given.outer[given.parent[problem]]
            for inner, probability in zip(points, probabilities, strict=True):
                at, place = spread(counts[number[problem]] * (probability > _NEGLIGIBLE))
                row = rows[starts[number[problem]][at] + place]
                if len(row):
                    yield (
                        row,
                        _shifts(likelihood, theta, row, outer[at], inner[at]),
                        probability[at],
                    )


def draw(likelihood: GroupedRows, theta: Array, rng: np.random.Generator) -> Array:
    """Each row's shift, from one draw of its group's effects given the group's rows."""

    def one_node(integrand: Integrand) -> Array:
        """The highest log probability plus Gumbel noise picks each node with its probability."""
        unknown = np.full(len(integrand), np.nan)
        return _best_nodes(
            integrand, lambda x: x.log_parts + rng.gumbel(size=x.points.shape), unknown
        )

    outer, inner = np.zeros((2, len(likelihood.set_group)))
    for batch in likelihood.batches(theta[None]):
        if likelihood.structure.has_outer:
            outer[batch.numbers] = one_node(likelihood.over_outer(batch))[batch.parent]
        inner[batch.numbers] = one_node(batch.sets.moved(outer[batch.numbers]))
    at = likelihood.row_set
    return _shifts(likelihood, theta, np.arange(len(at)), outer[at], inner[at])
