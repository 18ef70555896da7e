"""Limits on the boundary, where a finite theta puts a quantity at an end of its range: an sd of 0.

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
_FINISHED = 1e-4  # A search that could gain no more than this has as good as converged.


def boundary_limit(maximum: Maximum, quantities: Quantities, which: int, root: float) -> float:
    """A limit that is an end of the range, or whose estimate is one. Any other is NaN."""
    assert quantities.boundary is not None
    end = np.copysign(np.inf, root)
    estimate = quantities.value(maximum.theta[None], np.array([which]))[0]
    cut = root**2 / 2
    losses = boundary_losses(maximum, quantities, which, end, acceptable_loss=cut)
    if estimate == end or any(loss < cut for loss in losses):
        return end
    if np.isfinite(estimate):
        return np.nan
    # The estimate is at the opposite end, so the walk starts from just inside the range.
    return ProfileWalk(maximum, quantities, which).limit(root, quantities.boundary.inside)


def boundary_losses(
    maximum: Maximum,
    quantities: Quantities,
    which: int,
    end: float,
    acceptable_loss: float = -np.inf,
) -> Iterator[float]:
    """The least loss on each subspace where psi is ``end``. Each is found only when asked for.

    An unfinished search overstates its loss, so it gives NaN unless that loss is acceptable anyway.
    """
    assert quantities.boundary is not None
    at_lower_end, at_upper_end = quantities.boundary.parts[which]
    for constraints, start, sign in at_upper_end if end > 0 else at_lower_end:
        every = np.arange(len(constraints))[None]
        subspace = Constrained(maximum.likelihood, constraints, every, np.zeros(every.shape))
        start = subspace.project(start[None], np.zeros(1, int))
        best = maximise(subspace, start, tolerance=_TOLERANCE)
        maximum.record_excess(best.value)
        # Correlations of -1 and 1 lie in the same subspace. Its ``sign`` says which one is wanted,
        # and is 0 for a subspace that lies wholly at one end.
        if not sign or sign * quantities.value(best.theta, np.array([which]))[0] > 0:
            loss = maximum.loglike - best.value[0]
            yield loss if loss < acceptable_loss or best.within(_FINISHED)[0] else np.nan
