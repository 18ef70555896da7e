"""The score and the Hessian of sets of pieces, averaged over their inner effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..integrals.rules import Integrals, Nodes
from .integrands import Sets
from .row_terms import (
    SHAPE,
    SHAPE_SHAPE,
    SHIFT,
    SHIFT_SHAPE,
    SHIFT_SHIFT,
    SHIFT_STRETCH,
    STRETCH,
    STRETCH_SHAPE,
    STRETCH_STRETCH,
)

# What an element of theta moves. The second is the location, in proportion to the inner effect.
LOCATION, BY_INNER, LOG_SCALE, OF_SHAPE = range(4)

_NEGLIGIBLE = 1e-18  # a node's chance. Its terms may have overflowed


def over_inner(
    sets: Sets,
    integrals: Integrals,
    design: Array,
    role: Array,
    weight: Array,
    member: Array,
    size: int,
) -> tuple[Array, Array]:
    """Each set's score (P x k), and the weighted sum of their Hessians for each of some members.

    ``design`` has a row for each piece, with those of the location in scales. ``weight`` and
    ``member`` are the sets'.
    """
    scores, hessian = np.zeros((len(sets), len(role))), np.zeros((size, len(role), len(role)))
    numbered = replace(sets, source=np.arange(len(sets.z)))
    for nodes in integrals.nodes:
        at = nodes.problem
        part = numbered.take(at)
        chances = nodes._replace(log_parts=nodes.log_parts - integrals.log[at])
        own, second = _at_nodes(
            part, chances, design[part.source], role, weight[at], member[at], size
        )
        np.add.at(scores, at, own)
        hessian += second
    return scores, hessian - by_member(member, size, scores * weight[:, None], scores)


def _at_nodes(
    sets: Sets, nodes: Nodes, design: Array, role: Array, weight: Array, member: Array, size: int
) -> tuple[Array, Array]:
    """These nodes' part of the mean score, and of the mean Hessian plus squared score."""
    k, weighted = len(role), design.T * sets.weight
    mean, hessian = np.zeros((len(sets), k)), np.zeros((size, k, k))
    moments: Array | float = 0.0  # for each power of the effect up to 2: slots x pieces
    for rows in sets.batches(len(nodes.points)):
        points, chance = nodes.points[rows], np.exp(nodes.log_parts[rows])
        terms = sets.terms(points, by_shape=True)
        effect, own = points.take(sets.owner, axis=1), chance.take(sets.owner, axis=1)
        if not np.isfinite(terms.sum()):
            terms[:, own < _NEGLIGIBLE] = 0
        powers = np.array([own, own * effect, own * effect * effect])
        moments = moments + np.einsum("pmn,smn->psn", powers, terms)
        score = np.empty((k, *points.shape))
        for at, what in enumerate(role.tolist()):
            slot = SHAPE if what == OF_SHAPE else STRETCH if what == LOG_SCALE else SHIFT
            score[at] = sets.totals(terms[slot] * weighted[at])
        score[role != OF_SHAPE] *= -1
        score[role == BY_INNER] *= points
        score[:, chance < _NEGLIGIBLE] = 0
        mean += (score * chance).sum(axis=1).T
        score = score.reshape(k, -1).T
        share = (chance * weight).reshape(-1, 1)
        hessian += by_member(np.tile(member, len(points)), size, score * share, score)
    second = _second_derivatives(np.asarray(moments)) * weight[sets.owner]
    for what in np.unique(role).tolist():
        left, right = weighted[role == what].T, design * second[what, role].T
        hessian[:, role == what] += by_member(member[sets.owner], size, left, right)
    return mean, hessian


def _second_derivatives(moments: Array) -> Array:
    """Each piece's mean second derivatives by the four roles (4 x 4 x n): see `Block.assemble`."""
    found, plain = np.zeros((4, 4, moments.shape[-1])), moments[0]
    has_shape = len(plain) > SHAPE
    for what in LOCATION, BY_INNER:  # which is also the power of the effect that it brings
        terms = moments[what]
        found[what, LOCATION], found[what, BY_INNER] = moments[what : what + 2, SHIFT_SHIFT]
        found[what, LOG_SCALE] = found[LOG_SCALE, what] = terms[SHIFT] + terms[SHIFT_STRETCH]
        if has_shape:
            found[what, OF_SHAPE] = found[OF_SHAPE, what] = -terms[SHIFT_SHAPE]
    found[LOG_SCALE, LOG_SCALE] = plain[STRETCH] + plain[STRETCH_STRETCH]
    if has_shape:
        found[LOG_SCALE, OF_SHAPE] = found[OF_SHAPE, LOG_SCALE] = -plain[STRETCH_SHAPE]
        found[OF_SHAPE, OF_SHAPE] = plain[SHAPE_SHAPE]
    return found


def by_member(member: Array, size: int, left: Array, right: Array) -> Array:
    """``left.T @ right`` over the rows of each of so many members."""
    if size == 1:
        return (left.T @ right)[None]
    sums = [[np.bincount(member, one * other, size) for other in right.T] for one in left.T]
    return np.array(sums).transpose(2, 0, 1)
