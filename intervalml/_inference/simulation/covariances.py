"""The covariances that the adjusted likelihood root needs (Skovgaard, 1996).

With l the log-likelihood, U its score and ``theta_hat`` the estimate::

    i = Cov(U(theta_hat), U(theta_hat))
    S = Cov(U(theta_hat), U(theta))
    q = Cov(U(theta_hat), l(theta_hat) - l(theta))

All are under the fitted distribution, in samples observed as the real one was. Units are
independent, so each covariance is a weighted sum over the outcomes that a unit could show.
"""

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
    """i, S and q for one fit. Use it with NumPy's warnings off."""

    def __init__(self, fit: Fit, observations: Observations, stated: Any) -> None:
        self.fit = fit
        self.space = OutcomeSpace(fit, observations, stated)
        spans = self.space.spans
        self._kept = _Part(fit, self.space.outcomes(spans[0])) if len(spans) == 1 else None

    def at(self, thetas: Array) -> tuple[Array, Array]:
        """i (k x k), and ``[S, q]`` (b x k x k + 1) for each of b thetas."""
        totals: list[Any] = [0, 0, 0]
        for span in progress(self.space.spans, "Adjusting"):
            part = self._kept or _Part(self.fit, self.space.outcomes(span))
            sums = part.information, part.survivors, part.sums(thetas)
            totals = [total + each for total, each in zip(totals, sums, strict=True)]
        information, survivors, others = totals
        combine = combination(survivors)
        return combine @ information, combine @ others


def score_weights(outcomes: Outcomes, scores: Array) -> Array:
    """Weights (k + tests x outcomes), from the outcomes' scores at the estimate.

    A sum with one of the first k rows is a covariance with that element of the score. Each other
    row is for a life test that stops at a failure, and gives the change in a mean if it runs a
    little longer.
    """
    is_first = np.diff(outcomes.cohort, prepend=-1) != 0
    means = np.add.reduceat(outcomes.probability[:, None] * scores, np.flatnonzero(is_first))
    centred = outcomes.expected[:, None] * (scores - means[is_first.cumsum() - 1])
    return np.hstack([centred, outcomes.if_longer]).T


def combination(survivors: Array) -> Array:
    """The matrix (... x k x weights) that turns sums by `score_weights` into covariances.

    ``survivors`` (... x weights x tests) has the sums over the outcomes that survive each test. A
    test that stops at a failure has a fixed number of survivors, so the covariances are conditional
    on that number. To first order, this subtracts from each sum its regression on the number.
    """
    size = survivors.shape[-2] - survivors.shape[-1]
    if_longer = survivors[..., size:, :].diagonal(0, -2, -1)[..., None, :]
    correction = np.where(if_longer < 0, -survivors[..., :size, :] / if_longer, 0)
    identity = np.broadcast_to(np.eye(size), (*correction.shape[:-1], size))
    return np.concatenate([identity, correction], axis=-1)


class _Part:
    """Sums over some outcomes, by their `score_weights`."""

    def __init__(self, fit: Fit, outcomes: Outcomes) -> None:
        self._likelihood = fit.likelihood_of(outcomes.rows)
        values, scores = self._likelihood.unit_scores(fit.solution.theta)
        self._weights = score_weights(outcomes, scores)
        self._at_estimate = self._weights @ values
        self.information = self._weights @ scores
        self.survivors = self._weights @ outcomes.survives
        self._replicates = None
        # Treat each row of weights as a replicate, so that one call gives all the sums.
        if self._weights.size <= _FEW:
            self._replicates = fit.likelihood_of(replace(outcomes.rows, weights=self._weights))

    def sums(self, thetas: Array) -> Array:
        """The sums (b x weights x k + 1) of ``U(theta)`` and ``l(theta_hat) - l(theta)``."""
        n_weights = len(self._weights)
        if self._replicates is not None:
            members = np.tile(np.arange(n_weights), len(thetas))
            value, score, _ = self._replicates.derivatives(thetas.repeat(n_weights, 0), members)
            found = np.column_stack([score, value]).reshape(len(thetas), n_weights, -1)
        else:
            each = (self._likelihood.unit_scores(theta) for theta in thetas)
            found = np.array([self._weights @ np.column_stack(x[::-1]) for x in each])
        found[..., -1] = self._at_estimate - found[..., -1]
        return found
