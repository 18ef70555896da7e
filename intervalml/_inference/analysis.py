"""What confidence limits are computed from: one fit, or several independent ones.

For independent fits, theta is the concatenation of theirs, the log-likelihood is the sum, and the
covariance is block diagonal. So every method of limits serves a sum of variables as it does one
fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.compact.algebra import block_diagonal
from .._core.likelihoods.joint import join
from .._core.likelihoods.protocol import Likelihood
from .._core.model import RowLikelihood
from .._errors import listing
from .._input.formula.fitted import shortened
from .._input.model_data import ModelData
from .fit import Fit
from .runaway import Runaway


class Analysis(NamedTuple):
    """A fit with the data that it came from."""

    fit: Fit
    data: ModelData
    likelihood: Callable[[], RowLikelihood]  # called only when needed: the data may be gone
    label: str  # of the family

    @property
    def can_simulate(self) -> bool:
        """Whether limits can be calibrated. Delays have no simulator, nor ranges in groups."""
        tally = self.data.tally
        has_simulator = not (tally.delays or (tally.studies and self.data.grouping))
        return has_simulator and not (self.fit.has("threshold") or self.data.penalised)


class Combined:
    """One analysis, or several independent ones with their thetas side by side."""

    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self.analyses = analyses
        solutions = [analysis.fit.solution for analysis in analyses]
        self.theta = np.concatenate([each.theta for each in solutions])
        self.loglike = sum(each.loglike for each in solutions)
        self.covariance = block_diagonal([analysis.fit.covariance for analysis in analyses])
        self.free = block_diagonal([each.free for each in solutions])
        self.robust = any(analysis.fit.sandwich is not None for analysis in analyses)

    @property
    def runaway(self) -> Runaway:
        gains = block_diagonal([analysis.fit.runaway.gains for analysis in self.analyses])
        return Runaway(self.theta, self.free, gains)

    @property
    def unfolded(self) -> Array | None:
        """A theta beside the estimate, if a threshold is at an end of its range. Else None."""
        if not any(each.fit.has("threshold") for each in self.analyses):
            return None
        moved = np.concatenate([x.fit.basis.unfolded(x.fit.solution.theta) for x in self.analyses])
        moved = np.r_[moved, self.theta[len(moved) :]]
        return None if np.array_equal(moved, self.theta) else moved

    @property
    def default_method(self) -> str:
        if self.robust:
            return "wald"
        first, *others = self.analyses
        fit = first.fit
        spread_is_fitted = len(fit.solution.theta) > fit.basis.n_coef
        if first.data.tally.studies and spread_is_fitted and not others and first.can_simulate:
            return "calibrated"
        nothing_failed = len(self.theta) == self.free.size == 1 and fit.model.hazard_power
        return "exact" if nothing_failed else "profile"

    def check_method(self, method: str | None) -> None:
        """Raise if the method cannot serve these fits."""
        if method in ("adjusted", "calibrated", "bootstrap", "exact"):
            self.need_no_penalty(
                f'method="{method}"',
                'Use method="wald".' if self.robust else 'Use method="profile" or "wald".',
            )
        is_parametric = all(analysis.fit.model.is_parametric for analysis in self.analyses)
        if method in ("adjusted", "calibrated", "exact") and not is_parametric:
            raise ValueError(
                f'The semiparametric model does not support method="{method}". Use "profile", or '
                'dist="spline".'
            )
        if method in ("adjusted", "calibrated", "exact") and any(
            x.data.tally.delays for x in self.analyses
        ):
            raise ValueError(
                f'method="{method}" does not go with Delay(), because the rows do not show how '
                'their windows were chosen. Use "profile" or "bootstrap".'
            )
        if method in ("adjusted", "calibrated") and any(
            x.fit.has("threshold") for x in self.analyses
        ):
            raise ValueError(
                f'method="{method}" does not apply with an estimated threshold, because each '
                'sample allows it another range. Use "profile" or "bootstrap", or fix it.'
            )

    def need_no_penalty(self, what: str, advice: str) -> None:
        """Refuse what takes the estimates to be free of bias, or counts the parameters as whole."""
        if names := [shortened(x) for each in self.analyses for x in each.data.penalised]:
            raise ValueError(
                f"{what} is not valid with {listing(names)}, because a penalty shrinks the "
                f"estimates. {advice}"
            )

    @property
    def robust_methods(self) -> str:
        """Those that serve a fit with sandwich errors, as an error names them."""
        only_wald = any(x.data.tally.sampling_strata or x.data.penalised for x in self.analyses)
        return 'method="wald"' if only_wald else 'method="wald" or "bootstrap"'

    def need_likelihood_ratio(self) -> None:
        if self.robust:
            raise ValueError(
                "This fit has sandwich errors, because its rows are weighted, clustered or not "
                "trusted to follow the model. The likelihood ratio is then not chi-square. Use "
                f"wald_test_terms() for tests, and {self.robust_methods} for limits."
            )

    def likelihood(self) -> Likelihood:
        return join([x.likelihood().around(x.fit.solution.theta) for x in self.analyses])

    @cached_property
    def restarts(self) -> Array:
        """Other values of theta to maximise from: each fit's, with the rest at the estimate."""
        found = []
        start = 0
        for analysis in self.analyses:
            own = analysis.fit.restarts(analysis.likelihood())
            found.append(np.tile(self.theta, (len(own), 1)))
            found[-1][:, start : start + own.shape[1]] = own
            start += own.shape[1]
        return np.vstack(found)
