"""Covariances of the score at the estimate with the log-likelihood and the score elsewhere."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._input.observations.checked import Observations
from ..._progress import progress
from ..fit import Fit
from .outcomes import Outcomes, OutcomeSpace

_FEW = 1200  # outcomes times parameters: below this, a call's overhead costs more than its work


class ScoreCovariances:
    """Under the fitted law, in samples observed as the real one was. Keep NumPy's warnings off."""

    def __init__(self, fit: Fit, observations: Observations, stated: Any) -> None:
        self.fit, self.space = fit, OutcomeSpace(fit, observations, stated)
        spans = self.space.spans
        self._kept = _Part(fit, self.space.outcomes(spans[0])) if len(spans) == 1 else None

    def at(self, thetas: Array) -> tuple[Array, Array]:
        """The score's own covariance (k x k), and those with each of b thetas (b x k x k + 1).

        Of these, the first k columns are for the score there, and the last is for the
        log-likelihood that is lost by going there.
        """
        totals: list[Any] = [0, 0, 0]
        for span in progress(self.space.spans, "Adjusting"):
            part = self._kept or _Part(self.fit, self.space.outcomes(span))
            sums = part.own, part.survivors, part.sums(thetas)
            totals = [total + each for total, each in zip(totals, sums, strict=True)]
        own, survivors, others = totals
        combine = combination(survivors)
        return combine @ own, combine @ others


def score_weights(outcomes: Outcomes, scores: Array) -> Array:
    """From the outcomes' scores at the estimate: k weights of each, and one for each test.

    A sum with one of the first k is a covariance with that element of the score. One with the
    weight of a test that stops at a failure is the change in a mean if it runs a little longer.
    """
    is_first = np.diff(outcomes.cohort, prepend=-1) != 0
    means = np.add.reduceat(outcomes.chance[:, None] * scores, np.flatnonzero(is_first))
    centred = outcomes.expected[:, None] * (scores - means[is_first.cumsum() - 1])
    return np.hstack([centred, outcomes.if_longer]).T


def combination(survivors: Array) -> Array:
    """What turns sums by those weights into covariances (... x k x weights).

    ``survivors`` (... x weights x tests) has the sums of the outcomes that survive each test. A
    test that stops at a failure runs on until it has the planned number of survivors. To first
    order, that takes from any sum its share in the chance excess of that number.
    """
    size = survivors.shape[-2] - survivors.shape[-1]
    if_longer = survivors[..., size:, :].diagonal(0, -2, -1)[..., None, :]
    runs_on = np.where(if_longer < 0, -survivors[..., :size, :] / if_longer, 0)
    identity = np.broadcast_to(np.eye(size), (*runs_on.shape[:-1], size))
    return np.concatenate([identity, runs_on], axis=-1)


class _Part:
    """Sums over some outcomes, by their `score_weights`."""

    def __init__(self, fit: Fit, outcomes: Outcomes) -> None:
        self._likelihood = fit.likelihood_of(outcomes.rows)
        values, scores = self._likelihood.unit_scores(fit.solution.theta)
        self._weights = score_weights(outcomes, scores)
        self._top, self.own = self._weights @ values, self._weights @ scores
        self.survivors = self._weights @ outcomes.survives
        self._replicates = None
        if self._weights.size <= _FEW:  # each weight makes a replicate, and one call does them all
            self._replicates = fit.likelihood_of(replace(outcomes.rows, weights=self._weights))

    def sums(self, thetas: Array) -> Array:
        """Of the score and of the loss of log-likelihood at each theta: b x weights x k + 1."""
        n_weights = len(self._weights)
        if self._replicates is not None:
            members = np.tile(np.arange(n_weights), len(thetas))
            value, score, _ = self._replicates.derivatives(thetas.repeat(n_weights, 0), members)
            found = np.column_stack([score, value]).reshape(len(thetas), n_weights, -1)
        else:
            each = (self._likelihood.unit_scores(theta) for theta in thetas)
            found = np.array([self._weights @ np.column_stack(x[::-1]) for x in each])
        found[..., -1] = self._top - found[..., -1]
        return found
