"""The likelihood of each member of a batch."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Derivatives
from ..laws.family import Family
from ..likelihoods.protocol import Likelihood
from ..models.location_scale.model import LocationScaleModel, steps_in_scales
from ..rows import Rows
from .bases import Bases, make_bases
from .runs import RunChunk, make_run_chunk


class BatchLikelihood(Likelihood):
    """Of independent location-scale rows with one scale. Its chunk is in the bases' coordinates."""

    def __init__(self, chunk: RunChunk, family: Family, bases: Bases) -> None:
        self.chunk = chunk
        self.family = family
        self.bases = bases
        self.steps = steps_in_scales(bases[0], family, one_scale=True)
        self.n_rows = len(chunk.y) // len(self) + 1
        self._last = np.arange(len(self)), chunk

    @classmethod
    def of(
        cls, rows: Rows, sizes: Array, family: Family, bases: Bases | None = None
    ) -> BatchLikelihood:
        """Of members that have so many of the rows each. Without bases, it chooses them."""
        chunk = make_run_chunk(rows, sizes, family)
        bases = make_bases(chunk, family) if bases is None else bases
        return cls(bases.express(chunk), family, bases)

    def __len__(self) -> int:
        return self.chunk.runs.n_members

    def take(self, members: Array) -> BatchLikelihood:
        return BatchLikelihood(self._chunk_of(members), self.family, self.bases.take(members))

    def _chunk_of(self, members: Array) -> RunChunk:
        # A search asks for the same members until some of them have finished.
        if not np.array_equal(members, self._last[0]):
            self._last = members.copy(), self.chunk.for_members(members)
        return self._last[1]

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        chunk = self.chunk if members is None else self._chunk_of(members)
        return chunk.sums(LocationScaleModel(self.family), theta)

    def row_scores(self, theta: Array, n_rows: int) -> Array:
        """Each row's weighted gradient (n x k), with a row of theta for each member."""
        scores = self.chunk.piece_scores(self.family, theta)[:-1]
        return np.column_stack([np.bincount(self.chunk.unit, x, n_rows) for x in scores])

    def weighted_sums(self, theta: Array, members: Array, weights: Array) -> Array:
        """Sums of the gradient and then the value (b x m x k + 1), by m weights of each row."""
        chunk = self._chunk_of(members)
        pieces = chunk.piece_scores(self.family, theta)
        sums = [chunk.runs.total(pieces * each[chunk.unit]) for each in weights]
        return np.transpose(sums, (2, 0, 1))
