"""The distributions of rows in known groups, at the modes of those groups' effects.

A mode is a function of theta, and has an error of its own. To find limits, theta is lengthened by
a few standard normal variables that stand for those errors, and their log density is added to the
log-likelihood.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, Derivatives
from .._core.compact.algebra import block_diagonal
from .._core.distributions.protocol import Distribution, Predictors, at_theta
from .._core.likelihoods.joint import join
from .._core.likelihoods.protocol import Likelihood
from .._core.likelihoods.steps import Steps
from .._core.models.mixed.posterior import Modes
from .._core.quantity import LinearPredictor
from .._core.rows import Covariates, Rows
from .analysis import Analysis, Combined
from .fit import Fit

_ERRORS = 4  # A group and its set have one error each, and a contrast has two rows.


def count(rows: Rows) -> int:
    """How many random effects the rows have in all."""
    if rows.groups is None:
        return 0
    return int((rows.groups.max(axis=0) + 1).sum()) * (1 + (rows.slope is not None))


def shifted(fit: Fit, rows: Rows, shifts: Array, theta: Array | None = None) -> Distribution:
    """The rows' distributions, given what their effects add."""
    offset = shifts if rows.offset is None else shifts + rows.offset
    predictors = fit.without("effects").predictors(rows.covariates._replace(offset=offset))
    return at_theta(predictors, fit.solution.theta if theta is None else theta)


def in_groups(
    fit: Fit, modes: Modes, covariates: Covariates, sets: Array, beside: Array | None = None
) -> Predictors:
    """Rows at their sets' modes, as functions of the theta of `WithModes`.

    A mode is taken as linear in theta, plus its own error (Booth and Hobert, 1998). ``beside`` has
    the sets of rows that these are compared with, whose errors are theirs only where the sets are.
    """
    theta = fit.solution.theta
    design = fit.part("effects").effects_design(covariates)[:, None, :]
    by_theta, errors = ((design @ each[sets])[:, 0] for each in (modes.by_theta, modes.errors))
    is_other = np.zeros(errors.shape, bool)
    if beside is not None:
        is_other = np.column_stack([modes.parent[sets] != modes.parent[beside], sets != beside])
    weights = np.hstack([by_theta, errors * ~is_other, errors * is_other])
    base = (design[:, 0] * modes.effects[sets]).sum(axis=1) - by_theta @ theta
    shift = LinearPredictor(slice(0, len(theta) + _ERRORS), weights, base)
    return fit.part("effects").shifted(fit.basis, covariates, shift)


class _StandardNormal(Likelihood):
    steps = Steps.plain(_ERRORS)
    n_rows = _ERRORS

    def derivatives(self, theta: Array, members: Array | None = None) -> Derivatives:
        return -(theta**2).sum(axis=1) / 2, -theta, np.tile(-np.eye(_ERRORS), (len(theta), 1, 1))


class WithModes(Combined):
    """A fit whose theta goes on with the errors of some modes."""

    methods = "profile", "wald", "wald-linear"

    def __init__(self, analysis: Analysis) -> None:
        super().__init__([analysis])
        self.theta = np.r_[self.theta, np.zeros(_ERRORS)]
        self.covariance = block_diagonal([self.covariance, np.eye(_ERRORS)])
        self.free = np.vstack([self.free, np.zeros((_ERRORS, self.free.shape[1]))])

    def check_method(self, method: str | None) -> None:
        if method not in self.methods:
            raise ValueError(
                f'method="{method}" does not allow for the error of a group\'s mode. At '
                'level="group", use method="profile" or "wald".'
            )

    def likelihood(self) -> Likelihood:
        return join([super().likelihood(), _StandardNormal()])


def combined_for(analysis: Analysis, rows: Predictors) -> Combined:
    """What has the theta that some rows are functions of."""
    size = len(analysis.fit.solution.theta)
    has_modes = any((each.span.stop or 0) > size for each in rows.linear_predictors)
    return WithModes(analysis) if has_modes else Combined([analysis])
