"""A step baseline: ``link F(t | x) = v(t) - x'beta - offset``, where v is any rising function.

It is the spline's model with a step function for the spline. Under the hazard link it is Cox's
model, fitted by its full likelihood. Its theta holds only the coefficients, with no intercept, and
its likelihood is their profile. So a fitted distribution is no function of theta alone, and comes
from `curve`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ...arrays import Array
from ...laws.family import Family
from ...likelihoods.chunks import ALL, Chunk, Intervals
from ...likelihoods.data import Data
from ...model import Model
from ...nonparametric.curve import StepFunction
from ...outcomes import Candidate, NoMaximum, Reason, Separation, Solution
from ...parameters import Basis, Block
from ...rows import Covariates, Rows
from ...shards import InMemory
from ..location_scale import basis as bases
from . import existence
from .curve import StepFit
from .likelihood import ProfileLikelihood, sample_of
from .ranks import LINKS

# In whitened columns one row has an information of about 1. A search that has run away ends at far
# less than this, which is the cause to ask whether there is a maximum.
_SUSPECT = 1e-3
_NO_DISTRIBUTION = (
    "A semiparametric fit gives probabilities and quantiles, but no smooth distribution, which "
    'this needs. Use dist="spline".'
)


@dataclass(frozen=True)
class StepBaseline(Model):
    family: Family  # It has the link's law.
    link: str

    name = "steps"
    has_one_maximum = True
    is_parametric = False

    def blocks(self, widths: Mapping[str, int]) -> list[Block]:
        return bases.blocks(widths["coef"], 0, 0)

    def choose_basis(self, data: Data) -> Basis:
        """The baseline absorbs a constant in each stratum, so only differences within one count."""
        sample = sample_of(data)
        x, stratum = sample.centred[:, :-1], sample.keys[0] // sample.stride
        size = x.shape[1]
        matrix = np.eye(size)
        if size:
            counts = np.maximum(np.bincount(stratum), 1)
            means = np.column_stack([np.bincount(stratum, column) / counts for column in x.T])
            within = Data(InMemory([Rows(stratum, stratum, x - means[stratum])]))
            matrix = bases.whitened_design(within, _design, "baseline")[0]
        zeros = np.zeros(size)
        return Basis(tuple(self.blocks({"coef": size})), matrix, zeros, zeros, False, 1.0, 1.0)

    def likelihood(self, data: Data, basis: Basis | None = None) -> ProfileLikelihood:
        return ProfileLikelihood(self, LINKS[self.link], data, basis)

    def starts(self, likelihood: Any) -> Array:
        """The joint search has already found the maximum."""
        return likelihood.joint.maximum.point.at[None, len(likelihood.ranks.is_free) :]

    def check_rows(self, likelihood: Any) -> None:
        if likelihood.basis.n_coef and not len(likelihood.ranks.counts):
            raise NoMaximum(Reason.LINE)

    def refined(self, likelihood: Any, end: Candidate) -> Candidate:
        if "joint" not in vars(likelihood):  # The search began at the user's start.
            return end
        joint = likelihood.joint.maximum
        converged = end.converged and (joint.converged or end.iterations > 0)
        return end._replace(converged=converged, iterations=end.iterations + joint.iterations)

    def separation(self, likelihood: Any, end: Candidate) -> Separation:
        least = np.linalg.eigvalsh(end.information).min(initial=np.inf)
        if not len(end.theta) or (end.converged and least > _SUSPECT * likelihood.ranks.unit):
            return super().separation(likelihood, end)
        return existence.separation(likelihood.ranks)

    def step_functions(self, likelihood: Any, theta: Array) -> list[StepFunction]:
        with np.errstate(all="ignore"):
            return likelihood.baselines(theta)

    def fitted(
        self,
        basis: Basis,
        solution: Solution,
        baselines: list[StepFunction],
        likelihood: Callable[[], Any],
        meat: Callable[[Array], float] | None,
    ) -> StepFit:
        return StepFit(LINKS[self.link], basis, solution, baselines, likelihood, meat)

    def includes(self, other: Model) -> bool:
        return isinstance(other, StepBaseline) and other.link == self.link

    def predictors(self, basis: Basis, covariates: Covariates) -> NoReturn:
        raise ValueError(_NO_DISTRIBUTION)

    def with_predictors(self, chunk: Chunk, rows: Rows, basis: Basis) -> NoReturn:
        raise ValueError(_NO_DISTRIBUTION)

    def terms(self, pieces: Intervals, eta: Sequence[Array], n_varied: int = ALL) -> NoReturn:
        raise ValueError(_NO_DISTRIBUTION)


def _design(rows: Rows) -> Array:
    return rows.exog
