"""What the penalties leave of a fit: its effective degrees of freedom.

With I the information of the rows, the covariance is ``V = inverse(I + P)``. The whole fit has
``tr(V I)`` degrees of freedom, and a term with the columns j has (Gray, 1992)::

    tr(inverse(V[j, j]) (V I V)[j, j])

A weight may be vast, and ``V[j, j]`` then all but singular. So the work is done in coordinates
where V is the identity. There ``V I V`` is ``1 - T'T``, where T is the root of P.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..outcomes import Solution
from ..parameters import Basis
from .penalty import PenaltyTerm

_LEAST_KEPT = 1e-12  # A share of a degree of freedom below this is only rounding.


class Shrinkage:
    """Shapes are for m rows of the penalties' roots, k parameters, and w columns of a term."""

    def __init__(self, basis: Basis, solution: Solution) -> None:
        penalty = PenaltyTerm.of(basis)
        assert basis.penalties is not None
        assert penalty is not None
        self.basis, self.solution = basis, solution
        self.penalties, self.penalty = basis.penalties, penalty.at_scale(solution.theta)
        covariance = np.asarray(solution.covariance)
        self.is_known = bool(np.isfinite(covariance).all())  # It is not if a search was cut short.
        variances, axes = np.linalg.eigh(covariance if self.is_known else np.eye(len(covariance)))
        self.factor = axes * np.sqrt(np.maximum(variances, 0))  # V is factor @ factor.T.
        self.root = self.penalty.design @ self.factor  # T, which is m x k.

    @cached_property
    def _frames(self) -> list[tuple[Array, Array]]:
        """For each term, Q (k x w) and R (w x w), where ``V[j, j] = R'R`` and Q spans the term."""
        matrix = np.asarray(self.basis.matrix)[self.basis.span(self.penalties.block)]
        return [np.linalg.qr((matrix[x.columns] @ self.factor).T) for x in self.penalties.terms]

    def kept(self, at: int) -> Array:
        """A term's ``(V I V)[j, j]``, in coordinates where ``V[j, j]`` is the identity.

        Each eigenvalue is the share of one degree of freedom that the penalties leave.
        """
        own = self.root @ self._frames[at][0]
        return np.eye(own.shape[1]) - own.T @ own

    def standardised(self, at: int, values: Array) -> Array:
        """Columns of a term's coefficients (w x any), in those coordinates."""
        return linalg.solve_triangular(self._frames[at][1], values, trans="T", check_finite=False)

    @cached_property
    def by_term(self) -> Array:
        """Far from its own maximum, a likelihood may be convex. The trace then counts as 0."""
        traces = np.array([np.trace(self.kept(at)) for at in range(len(self._frames))])
        return np.maximum(traces, 0) if self.is_known else traces * np.nan

    @property
    def total(self) -> float:
        taken = min(float((self.root**2).sum()), len(self.root))
        return len(self.factor) - taken if self.is_known else np.nan

    @property
    def swing(self) -> float:
        """About how far the log scale would fall if there were no penalty.

        It is twice what the maximum would gain, over the information on the log scale.
        """
        c, axes = np.linalg.eigh(self.root @ self.root.T)
        z = self.penalty.deviations(self.solution.theta) @ axes
        gain = z @ (z / np.maximum(1 - c, _LEAST_KEPT))
        return float(gain * ((self.penalty.log_scale @ self.factor) ** 2).sum())

    def theta_after(self, steps: Array) -> Array:
        """About where the maximum is, once steps are added to the logs of the weights."""
        more = np.expm1(steps).repeat([len(term.root) for term in self.penalties.terms])
        slope = (more * self.penalty.deviations(self.solution.theta)) @ self.root
        try:
            factor = linalg.cho_factor(np.eye(len(slope)) + self.root.T * more @ self.root)
        except linalg.LinAlgError:  # The approximation has no maximum there.
            return self.solution.theta
        return self.solution.theta - self.factor @ linalg.cho_solve(factor, slope)
