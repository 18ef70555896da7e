"""A cured share: ``S(t) = c + (1 - c) S0(t)``, where ``logit c = v'alpha``.

This is the mixture cure model (Farewell, 1982). ``S0`` is the survival function of the model
inside, which is that of the *susceptible*. The cured never fail, so they can only be in a row that
is open above. If ``l0`` is a row's log-likelihood under the model inside, then here it is::

    l = log(c + (1 - c) exp(l0))    if the row is open above, and otherwise
    l = log(1 - c) + l0

A truncation window's probability has the same form, and its log is subtracted.

The logit is one more linear predictor. Let ``p`` be the probability that the unit is susceptible,
given its row, which is 1 unless the row is open above. With primes for derivatives by the linear
predictors of the model inside::

    l'  = p l0'                         dl / dlogit   = (1 - c) - p
    l'' = p l0'' + p (1 - p) l0' l0'    dl' / dlogit  = -p (1 - p) l0'
                                        d2l / dlogit2 = p (1 - p) - c (1 - c)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...arrays import Array
from ...likelihoods.chunks import ALL, Chunk, Intervals, linear_predictor
from ...likelihoods.data import Data
from ...likelihoods.steps import Steps
from ...model import RowLikelihood
from ...outcomes import Candidate, Reason, Separation
from ...parameters import Basis, Block
from ...rows import RIGHT, UNKNOWN, Covariates, Rows
from ...sums import Terms
from ..location_scale.basis import whitened_design
from ..wrapper import Wrapper
from . import search
from .distribution import EXTREME, NO_SHARE, CuredPredictors


@dataclass(frozen=True)
class Logits(Block):
    """The coefficients of the share's logit. Their boundary, a share of 0, is at infinity."""

    reason = Reason.CURE

    def vanishing_point(self, constant: Array) -> Array:
        return NO_SHARE * constant

    def is_near_boundary(self, theta: Array) -> bool:
        return bool(np.abs(theta).max() > EXTREME)

    def on_boundary(self, params: Array, runs_away: Array) -> Array:
        return runs_away


@dataclass(frozen=True)
class CuredShare(Wrapper):
    name = "cure"
    first_radius = 2.0  # A longer first step can land on the plateau at a share of 0.
    is_log_concave = False  # A survivor's log-likelihood levels off at log c.

    def block(self, width: int) -> Block:
        return Logits(self.name, width, may_run_away=True)

    def choose_basis(self, data: Data) -> Basis:
        inner = self.inner.choose_basis(data)
        matrix, constant = whitened_design(data, _design, "cured share")
        return inner.with_block(self.block(len(constant)), matrix, constant)

    def with_predictors(self, chunk: Chunk, rows: Rows, basis: Basis) -> Chunk:
        logit = linear_predictor(basis, self.name, _design(rows)[chunk.unit])
        return self.inner.with_predictors(chunk, rows, basis).extended(logit)

    def terms(self, pieces: Intervals, eta: Sequence[Array], n_varied: int = ALL) -> Terms:
        *inner_eta, logit = eta
        inner = self.inner.terms(pieces, inner_eta, n_varied)
        is_open = (pieces.kind == RIGHT) | (pieces.kind == UNKNOWN)  # The latter has no bounds.
        # c is (1 - c) exp(logit), so both forms of l have log(1 - c) as a term.
        rest = np.where(is_open, np.logaddexp(inner.value, logit), inner.value)
        value = special.log_expit(-logit) + rest
        if n_varied == 0:
            return Terms(value)
        p = np.where(is_open, special.expit(inner.value - logit), 1)
        inner = inner.zeroed(p == 0)  # Where S0 has underflowed, its derivatives may overflow.
        first = [p * each for each in inner.first]
        and_logit = [(p - 1) * each for each in first]
        second = [
            [p * each - and_logit[j] * inner.first[h] for h, each in enumerate(row)]
            for j, row in enumerate(inner.second)
        ]
        if n_varied == 1:
            return Terms(value, first, second)
        susceptible = special.expit(-logit)
        logit_twice = p * (1 - p) - susceptible * (1 - susceptible)
        return Terms(value, first, second).extended(susceptible - p, [*and_logit, logit_twice])

    def steps(self, basis: Basis, data: Data) -> Steps:
        return replace(self.inner.steps(basis, data), keeps_planes=False)

    def starts(self, likelihood: RowLikelihood) -> Array:
        return search.starts(likelihood)

    def check_rows(self, likelihood: RowLikelihood) -> None:
        """Skip the checks of the model inside, which may lack a maximum where this has one."""

    def information(self, likelihood: RowLikelihood, end: Candidate, curved: bool) -> Array | None:
        return likelihood.outer_products(end) if likelihood.shows_corner else None

    def separation(self, likelihood: RowLikelihood, end: Candidate) -> Separation:
        return search.separation(self.inner, likelihood, end)

    def predictors(self, basis: Basis, covariates: Covariates) -> CuredPredictors:
        logit = linear_predictor(basis, self.name, covariates.exog_cure, len(covariates.exog))
        return CuredPredictors(self.inner.predictors(basis, covariates), (logit,))


def _design(rows: Rows) -> Array:
    return np.ones((len(rows), 1)) if rows.exog_cure is None else rows.exog_cure
