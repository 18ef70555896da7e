"""Limits of a quantity whose range has an end that a finite theta attains, as an sd attains 0.

Such an end is at an infinite psi, which no search in psi reaches. But the thetas that attain it
form a few linear subspaces, the parts of `Quantities.boundary`, so::

    loss(end) = l(theta_hat) - max l(theta)  over those subspaces

The end is itself the limit if that loss is less than the cut.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._core.quantity import Quantities
from ...._core.search.newton import maximise
from .constrained import Constrained
from .maximum import Maximum
from .walk import ProfileWalk

_TOLERANCE = 1e-9  # A maximum on the boundary is only compared with the cut, so it can be rough.


def boundary_limit(maximum: Maximum, quantities: Quantities, which: int, root: float) -> float:
    """A limit that is an end of the range, or whose estimate is one. Any other is NaN."""
    assert quantities.boundary is not None
    end = np.copysign(np.inf, root)
    estimate = quantities.value(maximum.theta[None], np.array([which]))[0]
    losses = boundary_losses(maximum, quantities, which, end)
    if estimate == end or any(loss < root**2 / 2 for loss in losses):
        return end
    if np.isfinite(estimate):
        return np.nan
    # The estimate is at the opposite end, so the walk starts from just inside the range.
    return ProfileWalk(maximum, quantities, which).limit(root, quantities.boundary.inside)


def boundary_losses(
    maximum: Maximum, quantities: Quantities, which: int, end: float
) -> Iterator[float]:
    """The least loss on each subspace where psi is ``end``. Each is found only when asked for."""
    assert quantities.boundary is not None
    for constraints, start, sign in quantities.boundary.parts[which][int(end > 0)]:
        every = np.arange(len(constraints))[None]
        subspace = Constrained(maximum.likelihood, constraints, every, np.zeros(every.shape))
        start = subspace.project(start[None], np.zeros(1, int))
        best = maximise(subspace, start, tolerance=_TOLERANCE)
        maximum.record_excess(best.value)
        if not sign or sign * quantities.value(best.theta, np.array([which]))[0] > 0:
            yield maximum.loglike - best.value[0]
