"""A life test in which nothing failed. With a known shape, it still bounds the life from below.

If ``Y ** k`` is exponential with the mean ``exp(k * mu)``, survivors to the times t have::

    log-likelihood = -sum(t ** k) * exp(-k * mu)

That is minus the expected number of failures. It rises to 0 as mu goes to infinity, so there is no
maximum. The fit is a point far along that path, from which `limits.exact` finds the bound.
"""

from __future__ import annotations

import numpy as np

from .._core.model import Model, RowLikelihood
from .._core.outcomes import Solution
from .._core.parameters import Basis
from .._core.rows import EXACT, RIGHT, UNKNOWN, Rows, kinds
from .._input.model_data import ModelData
from .._input.observations.checked import Observations

_LEFT_OVER = 1e-16  # the expected number of failures at the theta that stands for infinity


def is_life_test(kind: Model, basis: Basis, data: ModelData) -> bool:
    """Whether a power of Y is exponential with one mean, in exact and right-censored rows."""
    one_mean = kind.hazard_power is not None and len(basis.origin) == 1 and basis.has_constant
    return one_mean and all(data.need_shards().map(_only_right_censored))


def _only_right_censored(observations: Observations) -> bool:
    rows: Rows = observations.rows
    simple = np.isin(kinds(rows.lower, rows.upper, True), [EXACT, RIGHT, UNKNOWN])
    if rows.weights is not None and rows.unit is None:
        simple |= rows.weights == 0
    open_above = rows.window is None or np.isinf(rows.window[:, 1]).all()
    return bool(simple.all() and open_above and rows.unit is None)


def exposure(likelihood: RowLikelihood) -> float:
    """The expected number of failures at a theta of 0, for data that have none."""
    with np.errstate(all="ignore"):
        return float(-likelihood.derivatives(np.zeros((1, 1)))[0][0])


def solution(kind: Model, likelihood: RowLikelihood, data: ModelData) -> Solution | None:
    """The fit of a life test with no failures, whose intercept runs away. Otherwise None."""
    basis = likelihood.basis
    power = kind.hazard_power
    if power is None or data.tally.kinds[EXACT] or not is_life_test(kind, basis, data):
        return None
    expected = exposure(likelihood)
    if not 0 < expected < np.inf:
        return None
    unit = basis.constant[0]
    theta = np.full(1, unit * np.log(expected / _LEFT_OVER) / power)
    return Solution(theta, 0.0, np.zeros((1, 1)), np.ones((1, 1)), True, 0, np.sign([[unit]]))
