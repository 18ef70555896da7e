"""What limits are computed from: one fit, or several independent ones side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core.blocks import Derivatives
from .._core.chart import Chart
from .._core.laws import Array
from .._core.likelihood import Likelihood
from .._input.data import Data
from .fit import Fit
from .profiler import Profiler
from .runaway import Runaway


class Source(NamedTuple):
    fit: Fit
    data: Data
    likelihood: Callable[[], Likelihood]  # called only when needed: the data may be gone


class Subject:
    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        solutions = [source.fit.solution for source in sources]
        self.theta = np.concatenate([each.theta for each in solutions])
        self.loglike = sum(each.loglike for each in solutions)
        self.covariance = _diagonal([source.fit.covariance for source in sources])
        self.free = _diagonal([each.free for each in solutions])
        self.robust = any(source.fit.sandwich is not None for source in sources)

    @property
    def runaway(self) -> Runaway:
        gains = _diagonal([source.fit.runaway.gains for source in self.sources])
        return Runaway(self.theta, self.free, gains)

    @property
    def default_method(self) -> str:
        fit, data, _ = self.sources[0]
        spread_is_fitted = len(fit.solution.theta) > fit.basis.n_coef
        calibrate = len(self.sources) == 1 and data.tally.studies and spread_is_fitted
        return "wald" if self.robust else "calibrated" if calibrate else "profile"

    def need_likelihood_ratio(self) -> None:
        if self.robust:
            raise ValueError(
                "This fit has sandwich errors, because its rows are weighted, clustered or not "
                "trusted to follow the model. The likelihood ratio is then not chi-square. Use "
                'method="wald", method="bootstrap" or wald_test_terms().'
            )

    def profiler(self) -> Profiler:
        self.need_likelihood_ratio()
        surface = join([source.likelihood() for source in self.sources])
        return Profiler(surface, self.theta, self.loglike, self.covariance, self.free)


def _diagonal(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else linalg.block_diag(*blocks)


def join(likelihoods: Sequence[Likelihood]) -> Likelihood | Joint:
    return likelihoods[0] if len(likelihoods) == 1 else Joint(likelihoods)


class Joint:
    """The sum of independent log-likelihoods, each with its own stretch of theta."""

    def __init__(self, parts: Sequence[Likelihood]) -> None:
        self.parts = parts
        ends = np.cumsum([len(part.basis.origin) for part in parts]).tolist()
        self.spans = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        self.one_scale = all(part.one_scale for part in parts)
        self.kinked = any(part.kinked for part in parts)
        self.n_rows = sum(part.n_rows for part in parts)
        bends = tuple(
            (slice(span.start, span.start + coef.stop), span.start + scale)
            for part, span in zip(parts, self.spans, strict=True)
            for coef, scale in part.chart.bends
        )
        self.chart = Chart(
            _diagonal([part.chart.log_unit for part in parts]),
            np.concatenate([part.chart.log_fixed for part in parts]),
            np.concatenate([part.chart.longest for part in parts]),
            bends,
        )

    def smoothed(self, width: float) -> Joint:
        return Joint([part.smoothed(width) for part in self.parts])

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        value, gradient = np.zeros(len(theta)), np.empty_like(theta)
        hessian = np.zeros((*theta.shape, theta.shape[1]))
        for part, span in zip(self.parts, self.spans, strict=True):
            own, gradient[:, span], hessian[:, span, span] = part.derivatives(
                theta[:, span], members
            )
            value += own
        return value, gradient, hessian

    def local(self, theta: Array, members: Array) -> Derivatives:
        value, gradient, hessian = self.derivatives(theta, members)
        return value, *self.chart.localise(theta, gradient, hessian)

    def move(self, theta: Array, step: Array, members: Array) -> Array:
        return self.chart.move(theta, step)
