"""What the adjusted root needs of each member of a batch."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.batches.fit import BatchFit
from ..._core.batches.likelihood import BatchLikelihood
from ..._core.kinds.protocol import ModelKind
from ..._core.rows import joined
from ..._core.search.newton import whiten
from ..._input.observations.checked import Observations
from ..fit import Fit
from ..limits.adjusted_root import INFORMATIVE
from ..simulation.covariances import combination, score_weights
from ..simulation.outcomes import Outcomes, OutcomeSpace

_MARGIN = 100  # times the least information, so that rounding cannot decide whether it is enough


class RegressionOfBatch:
    """A `Regression`. Each member has its own scheme of observation. Keep NumPy's warnings off."""

    def __init__(self, kind: ModelKind, fit: BatchFit, samples: list[Observations], stated: Any):
        bases, family = fit.likelihood.bases, fit.likelihood.family
        spaces = (
            OutcomeSpace(Fit(kind, bases[at], fit.solution(at)), sample, stated)
            for at, sample in enumerate(samples)
        )
        own = [space.outcomes(slice(None)) for space in spaces]
        sizes, outcomes = np.array([len(each.rows) for each in own]), _joined(own)
        self._likelihood = BatchLikelihood.of(outcomes.rows, sizes, family, bases)
        scores = self._likelihood.row_scores(fit.theta, len(outcomes.rows))
        self._weights = score_weights(outcomes, scores)
        self.observed = -fit.likelihood.derivatives(fit.theta)[2]

        sums = self._likelihood.weighted_sums(fit.theta, np.arange(len(fit)), self._weights)
        surviving = self._weights.T[:, :, None] * outcomes.survives[:, None, :]
        combine = combination(np.add.reduceat(surviving, sizes.cumsum() - sizes))
        expected = np.nan_to_num(combine @ sums[..., :-1], posinf=0, neginf=0)
        is_informative = whiten(expected - _MARGIN * INFORMATIVE * self.observed)[1]
        self._top, self._regress = sums[..., -1], np.full(combine.shape, np.nan)
        self._regress[is_informative] = np.linalg.solve(
            expected[is_informative], combine[is_informative]
        )

    def at(self, theta: Array, members: Array) -> Array:
        sums = self._likelihood.weighted_sums(theta, members, self._weights)
        sums[..., -1] = self._top[members] - sums[..., -1]
        return self._regress[members] @ sums


def _joined(parts: list[Outcomes]) -> Outcomes:
    """One member's after another's. One that has fewer tests gets empty columns."""
    firsts = np.cumsum([0, *(each.cohort[-1] + 1 for each in parts[:-1])])
    ends = np.cumsum([len(each.rows) for each in parts])
    survives, if_longer = np.zeros((2, ends[-1], max(x.survives.shape[1] for x in parts)))
    for part, end in zip(parts, ends, strict=True):
        at = slice(end - len(part.rows), end), slice(part.survives.shape[1])
        survives[at], if_longer[at] = part.survives, part.if_longer
    return Outcomes(
        joined([each.rows for each in parts]),
        np.concatenate([each.cohort + first for each, first in zip(parts, firsts, strict=True)]),
        np.concatenate([each.chance for each in parts]),
        np.concatenate([each.expected for each in parts]),
        survives,
        if_longer,
    )
