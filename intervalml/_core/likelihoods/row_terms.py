"""Each row's log-likelihood and its derivatives, in standardised units.

Rows come as ``z``, their first finite bound, and ``width``. With D the derivative under a shift of
both bounds and S that under a stretch, the terms are the log-likelihood ``l`` and ``Dl``, ``Sl``,
``D(Dl)``, ``S(Dl)`` and ``S(Sl) - Sl``. A law with a shape ``k`` adds the derivatives of the first
three by ``k``, and the second derivative of ``l`` by ``k``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..laws.standard import Curve, Law

Parts = Sequence[tuple[int, Any]]  # each kind of row, and where its rows are: a slice or a mask

# Below this gap between two log tails, their difference has lost more digits than
# density times width does.
_NARROW = 2e-5
_SHAPE_STEP = 2e-4


def row_terms(law: Law, z: Array, width: Array, parts: Parts, shape: Array | None = None) -> Array:
    """The terms of every row, on a new first axis. An exact row's width is its Jacobian."""
    if shape is None:
        return _by_kind(law, z, width, parts)
    # The incomplete gamma function has no closed derivative in its shape.
    step = _SHAPE_STEP * np.maximum(1, np.abs(shape) / 2)
    down, here, up = (
        _by_kind(law.at(np.broadcast_to(shape + x, z.shape)), z, width, parts)
        for x in (-step, 0, step)
    )
    first = (up[:3] - down[:3]) / (2 * step)
    second = (up[:1] - 2 * here[:1] + down[:1]) / step**2
    return np.concatenate([here, first, second])


def _by_kind(law: Law, z: Array, width: Array, parts: Parts) -> Array:
    terms = np.empty((6, *z.shape))
    for kind, where in parts:
        if isinstance(where, slice):
            at = (..., where)
            _FILL[kind](terms[at], law[at], z[at], width[at])
        else:
            chosen = z[where]
            part = np.empty((6, *chosen.shape))
            terms[:, where] = _FILL[kind](part, law[where], chosen, width[where])
    return terms


def _spread(out: Array, z: Array, curve: Curve) -> Array:
    out[0], out[1], out[3] = curve
    np.multiply(z, curve[1], out=out[2])
    np.multiply(z, np.multiply(z, curve[2], out=out[4]), out=out[5])
    return out


def _exact(out: Array, law: Law, z: Array, width: Array) -> Array:
    _spread(out, z, law.density(z))
    out[0] += np.log(width)
    out[2] += 1
    out[5] -= 1
    return out


def _right(out: Array, law: Law, z: Array, width: Array) -> Array:
    return _spread(out, z, law.above(z))


def _left(out: Array, law: Law, z: Array, width: Array) -> Array:
    return _spread(out, z, law.below(z))


def _unknown(out: Array, law: Law, z: Array, width: Array) -> Array:
    out[:] = 0
    return out


def _interval(out: Array, law: Law, z: Array, width: Array) -> Array:
    top = z + width
    gap = _difference(out, z, law.above(z), top, law.above(top))
    if not gap.min() > _NARROW:  # narrow, or so far down that only the lower tail resolves it
        redo = ~(gap > _NARROW)
        law, z, width, top = law[redo], z[redo], width[redo], top[redo]
        part = np.empty((6, z.size))
        narrow = _difference(part, top, law.below(top), z, law.below(z)) <= _NARROW
        if narrow.any():
            middle = z[narrow] + width[narrow] / 2
            part[:, narrow] = _exact(np.empty((6, middle.size)), law[narrow], middle, width[narrow])
        out[:, redo] = part
    return out


def _difference(out: Array, z: Array, tail: Curve, z_far: Array, far_tail: Curve) -> Array:
    """Fill in the terms of log(tail - far tail), and return the gap between their logs."""
    change = _spread(out, z, tail) - _spread(np.empty_like(out), z_far, far_tail)
    gap = change[0]
    if not gap.max() < 700:  # the far tail is nothing, and its terms may have overflowed
        beyond = gap >= 700
        change[:, beyond] = 0
        gap[beyond] = 700
    odds = 1 / np.expm1(gap)
    extra = odds * change[1:]
    both = extra[:2] + change[1:3]
    out[0] -= np.log1p(odds)
    out[1:] += extra
    out[3:5] -= extra[0] * both
    out[5] -= extra[1] * both[1]
    return gap


_FILL = (_exact, _right, _left, _interval, _unknown)
