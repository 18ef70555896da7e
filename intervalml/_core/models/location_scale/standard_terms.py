"""Each piece's log probability under a standard law, and its derivatives.

A piece comes as ``z``, its first finite bound in scales from the location, and its ``width``. Move
both bounds from ``z`` to ``(1 + stretch) * z + shift``. The *standard terms* are the log
probability, and its derivatives by the shift and the stretch where both are 0. They lie along the
first axis of one array, in the slots that are named here, so that one operation can sum them all.

A rise in the location is a shift by ``-1 / scale``, and a rise in the log scale is a stretch by -1.
So the derivatives by the linear predictors are these, over the scale for each by the location::

                 once      and location  and log scale              and shape
    location     -SHIFT    SHIFT_SHIFT   SHIFT + SHIFT_STRETCH      -SHIFT_SHAPE
    log scale    -STRETCH                STRETCH + STRETCH_STRETCH  -STRETCH_SHAPE
    shape        SHAPE                                              SHAPE_SHAPE
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...laws.standard import Curve, Law
from ...likelihoods.chunks import Intervals, Places
from ...rows import LEFT, RIGHT
from ...sums import Terms

VALUE, SHIFT, STRETCH, SHIFT_SHIFT, SHIFT_STRETCH, STRETCH_STRETCH = range(6)
SHAPE, SHIFT_SHAPE, STRETCH_SHAPE, SHAPE_SHAPE = range(6, 10)  # Only a law with a shape has these.
_N_TERMS = SHAPE

# Runs of slots. They are slices, which give views, because a list of slots would copy.
SHIFTED_ONCE = slice(SHIFT, None, 3)  # SHIFT, SHIFT_STRETCH and any SHIFT_SHAPE
_FIRST_ORDER = slice(SHIFT, STRETCH + 1)
_UP_TO_FIRST_ORDER = slice(VALUE, STRETCH + 1)
_SHIFT_OF_FIRST_ORDER = slice(SHIFT_SHIFT, SHIFT_STRETCH + 1)

# Below this gap between two log tails, their difference has lost more digits than
# density times width does.
_NARROW = 2e-5
_WIDE = 700  # A wider gap would overflow exp, and the far tail counts for nothing by then.
_SHAPE_STEP = 2e-4  # A second difference is best at about the fourth root of the rounding error.


def row_terms(law: Law, pieces: Intervals, eta: Sequence[Array], n_varied: int) -> Terms:
    """As in `RowModel`, given the location, the log scale and any shape."""
    location, log_scale, *shape = eta
    precision = np.exp(-log_scale)
    z = (pieces.y - location) * precision
    width = np.broadcast_to(pieces.width * precision, z.shape)
    if shape and n_varied <= 1:
        law = law.at(np.broadcast_to(shape.pop(), z.shape))
    if not n_varied:
        return Terms(_by_kind(law, z, width, pieces.places, values_only=True)[VALUE])
    return by_predictors(standard_terms(law, z, width, pieces.places, *shape), precision, n_varied)


def by_predictors(terms: Array, precision: Array, n_varied: int) -> Terms:
    """From standard terms, by the table above. The precision is 1 / scale."""
    found = Terms(terms[VALUE], [terms[SHIFT] * -precision], [[terms[SHIFT_SHIFT] * precision**2]])
    if n_varied > 1:
        and_location = (terms[SHIFT] + terms[SHIFT_STRETCH]) * precision
        twice = terms[STRETCH] + terms[STRETCH_STRETCH]
        found = found.extended(-terms[STRETCH], [and_location, twice])
    if len(terms) > _N_TERMS:
        second = [terms[SHIFT_SHAPE] * -precision, -terms[STRETCH_SHAPE], terms[SHAPE_SHAPE]]
        found = found.extended(terms[SHAPE], second)
    return found


def standard_terms(
    law: Law, z: Array, width: Array, places: Places, shape: Array | None = None
) -> Array:
    """The terms (6 x ..., or 10 x ... with a shape) of pieces that run along z's last axis.

    ``width`` is as large as ``z``, and ``shape`` broadcasts against it. An exact value's width is
    its Jacobian.
    """
    if shape is None:
        return _by_kind(law, z, width, places)
    # The incomplete gamma function has no closed derivative in its shape.
    step = _SHAPE_STEP * np.maximum(1, np.abs(shape) / 2)
    down, here, up = (
        _by_kind(law.at(np.broadcast_to(shape + x, z.shape)), z, width, places)
        for x in (-step, 0, step)
    )
    first = (up[_UP_TO_FIRST_ORDER] - down[_UP_TO_FIRST_ORDER]) / (2 * step)
    second = (up[VALUE] - 2 * here[VALUE] + down[VALUE]) / step**2
    return np.concatenate([here, first, second[None]])


def _by_kind(law: Law, z: Array, width: Array, places: Places, values_only: bool = False) -> Array:
    """With ``values_only``, the other slots may be left unfilled."""
    terms = np.empty((_N_TERMS, *z.shape))
    for kind, where in places:
        fill: Callable[..., Array] = _FILL[kind]
        if values_only and kind in (LEFT, RIGHT):
            fill = partial(_tail_alone, above=kind == RIGHT)
        if isinstance(where, slice):
            at: Any = (..., where)
            fill(terms[at], law[at], z[at], width[at])
        else:
            at = np.flatnonzero(where)  # Positions are several times quicker than a mask.
            part = fill(np.empty((_N_TERMS, len(at))), law[where], z.take(at), width.take(at))
            for slot, own in zip(terms.reshape(_N_TERMS, -1), part, strict=True):
                slot[at] = own
    return terms


def _of_one_bound(terms: Array, z: Array, curve: Curve) -> Array:
    """Fill in and return the terms of a function of z alone, which a stretch moves z times as far.

    Like this one, each function in `_FILL` writes into ``terms`` (6 x z's shape) and returns it.
    """
    terms[VALUE], terms[SHIFT], terms[SHIFT_SHIFT] = _, slope, curvature = curve
    np.multiply(z, slope, out=terms[STRETCH])
    shift_stretch = np.multiply(z, curvature, out=terms[SHIFT_STRETCH])
    np.multiply(z, shift_stretch, out=terms[STRETCH_STRETCH])
    return terms


def _exact(terms: Array, law: Law, z: Array, width: Array) -> Array:
    value, slope, curvature = law.density(z)
    _of_one_bound(terms, z, (value + np.log(width), slope, curvature))
    terms[STRETCH] += 1.0  # The width stretches too, which adds log(1 + stretch).
    terms[STRETCH_STRETCH] -= 1.0
    return terms


def _right(terms: Array, law: Law, z: Array, width: Array) -> Array:
    return _of_one_bound(terms, z, law.above(z))


def _left(terms: Array, law: Law, z: Array, width: Array) -> Array:
    return _of_one_bound(terms, z, law.below(z))


def _tail_alone(terms: Array, law: Law, z: Array, width: Array, above: bool) -> Array:
    terms[VALUE] = law.log_tail(z, above)
    return terms


def _unknown(terms: Array, law: Law, z: Array, width: Array) -> Array:
    terms[:] = 0
    return terms


def _interval(terms: Array, law: Law, z: Array, width: Array) -> Array:
    """From the upper tails. Failing that from the lower, and then as density times width."""
    upper = z + width
    gap = _difference(terms, z, law.above(z), upper, law.above(upper))
    if not gap.min() > _NARROW:  # It is narrow, or so far down that only the lower tail has digits.
        redo = ~(gap > _NARROW)
        law = law[redo]
        z, width, upper = (each[redo] for each in (z, width, upper))
        part = np.empty((_N_TERMS, z.size))
        narrow = _difference(part, upper, law.below(upper), z, law.below(z)) <= _NARROW
        if narrow.any():
            middle = z[narrow] + width[narrow] / 2
            space = np.empty((_N_TERMS, middle.size))
            part[:, narrow] = _exact(space, law[narrow], middle, width[narrow])
        terms[:, redo] = part
    return terms


def _difference(terms: Array, z: Array, tail: Curve, z_far: Array, far_tail: Curve) -> Array:
    """Fill in the terms of log(tail - far tail), and return the gap between their logs.

    With ``odds = far tail / (tail - far tail)``, the value is ``log tail - log(1 + odds)``. Each
    derivative is that of the log tail, plus ``odds`` times that of the gap. A second derivative
    also loses ``odds * (1 + odds)`` times the product of the gap's two first derivatives.
    """
    gaps = _of_one_bound(np.empty(terms.shape), z_far, far_tail)
    np.subtract(_of_one_bound(terms, z, tail), gaps, out=gaps)
    gap = gaps[VALUE]
    if not gap.max() < _WIDE:  # The far tail is nothing, and its terms may have overflowed.
        beyond = gap >= _WIDE
        gaps[:, beyond] = 0
        gap[beyond] = _WIDE
    odds = 1 / np.expm1(gap)
    times_odds = odds * gaps
    times_one_plus_odds = times_odds[_FIRST_ORDER] + gaps[_FIRST_ORDER]  # shift, then stretch
    times_odds[VALUE] = -np.log1p(odds)  # The same sum then corrects the value too.
    terms += times_odds
    terms[_SHIFT_OF_FIRST_ORDER] -= times_odds[SHIFT] * times_one_plus_odds
    terms[STRETCH_STRETCH] -= times_odds[STRETCH] * times_one_plus_odds[-1]
    return gap


_FILL = (_exact, _right, _left, _interval, _unknown)  # in the order of the kinds in `rows`
