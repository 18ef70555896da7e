"""Covariances of the score at the estimate with the log-likelihood and the score elsewhere."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.likelihoods.protocol import RowLikelihood
from ..._input.observations.checked import Observations
from ..._progress import progress
from ..fit import Fit
from ..simulation.outcomes import Outcomes, OutcomeSpace


class _Part(NamedTuple):
    outcomes: Outcomes
    likelihood: RowLikelihood  # of the outcomes
    values: Array  # each outcome's log-likelihood at the estimate
    scores: Array  # outcomes x k, likewise
    # (k + tests) x outcomes. A sum with the first k is a covariance with the score, and one with
    # each of the others is the change in a mean if that test runs a little longer.
    weights: Array


class ScoreCovariances:
    """Under the fitted law, for samples observed as the real one. Keep NumPy's warnings off."""

    def __init__(self, fit: Fit, observations: Observations, stated: Any) -> None:
        self.fit, self.space = fit, OutcomeSpace(fit, observations, stated)
        spans = self.space.spans
        self._only_part = self._part(spans[0]) if len(spans) == 1 else None

    def _part(self, span: slice) -> _Part:
        outcomes = self.space.outcomes(span)
        likelihood = self.fit.likelihood_of(outcomes.rows)
        values, scores = likelihood.unit_scores(self.fit.solution.theta)
        starts = np.flatnonzero(np.diff(outcomes.cohort, prepend=-1))
        means = np.add.reduceat(outcomes.chance[:, None] * scores, starts)
        weights = outcomes.expected[:, None] * (scores - means[outcomes.cohort])
        return _Part(
            outcomes, likelihood, values, scores, np.hstack([weights, outcomes.if_longer]).T
        )

    def at(self, thetas: Array) -> tuple[Array, Array]:
        """The score's own covariance (k x k), and those with each of b thetas (b x k x k + 1).

        Of these, the first k columns are for the score there, and the last is for the
        log-likelihood that is lost by going there.
        """
        size, n_tests = thetas.shape[1], self.space.tests.shape[1]
        own, others = (
            np.zeros((size + n_tests, size)),
            np.zeros((len(thetas), size + n_tests, size + 1)),
        )
        with_survivors, more_survivors = np.zeros((size, n_tests)), np.zeros(n_tests)
        for span in progress(self.space.spans, "Adjusting"):
            part = self._only_part or self._part(span)
            own += part.weights @ part.scores
            for total, theta in zip(others, thetas, strict=True):
                values, scores = part.likelihood.unit_scores(theta)
                total[:, :-1] += part.weights @ scores
                total[:, -1] += part.weights @ (part.values - values)
            if n_tests:
                outcomes = part.outcomes
                with_survivors += part.weights[:size] @ outcomes.survives
                alive = outcomes.rows.upper == np.inf
                more_survivors += outcomes.if_longer[alive].sum(axis=0)
        # A test that stops at a failure runs on until its number of survivors is the planned one.
        # To first order, a sum over its units then moves with that number's chance excess.
        runs_on = np.where(more_survivors < 0, -with_survivors / more_survivors, 0)
        combine = np.hstack([np.eye(size), runs_on])
        return combine @ own, combine @ others
