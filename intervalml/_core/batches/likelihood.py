"""The likelihood of each member of a batch."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Derivatives
from ..laws.family import Family
from ..likelihoods.independent import make_steps
from ..likelihoods.protocol import Likelihood
from ..rows import Rows
from .bases import Bases, make_bases
from .runs import RunBlock, make_run_block


class BatchLikelihood(Likelihood):
    """Of independent location-scale rows with one scale. Its block is in the bases' coordinates."""

    def __init__(self, block: RunBlock, family: Family, bases: Bases) -> None:
        self.block, self.family, self.bases = block, family, bases
        self.steps = make_steps(bases[0], family, one_scale=True)
        self.n_rows = len(block.y) // len(self) + 1
        self._last = np.arange(len(self)), block

    @classmethod
    def of(
        cls, rows: Rows, sizes: Array, family: Family, bases: Bases | None = None
    ) -> BatchLikelihood:
        """Of members that have so many of the rows each. Without bases, it chooses them."""
        block = make_run_block(rows, sizes, family)
        bases = make_bases(block, family) if bases is None else bases
        return cls(bases.express(block), family, bases)

    def __len__(self) -> int:
        return self.block.runs.n_members

    def take(self, members: Array) -> BatchLikelihood:
        return BatchLikelihood(self._block_of(members), self.family, self.bases.take(members))

    def _block_of(self, members: Array) -> RunBlock:
        # A search asks for the same members until some of them have finished.
        if not np.array_equal(members, self._last[0]):
            self._last = members.copy(), self.block.for_members(members)
        return self._last[1]

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        block = self.block if members is None else self._block_of(members)
        return block.sums(self.family, theta)

    def row_scores(self, theta: Array, n_rows: int) -> Array:
        """Each row's weighted gradient (n x k), with a row of theta for each member."""
        scores = self.block.piece_scores(self.family, theta)[1]
        return np.column_stack([np.bincount(self.block.unit, x, n_rows) for x in scores.T])

    def weighted_sums(self, theta: Array, members: Array, weights: Array) -> Array:
        """Sums of the gradient and then the value (b x m x k + 1), by m weights of each row."""
        block = self._block_of(members)
        values, scores = block.piece_scores(self.family, theta)
        pieces = np.vstack([scores.T, values])
        sums = [block.runs.total(pieces * each[block.unit]) for each in weights]
        return np.transpose(sums, (2, 0, 1))
