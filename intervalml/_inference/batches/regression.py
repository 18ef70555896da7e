"""``inverse(i) [S, q]`` of the adjusted root (see `adjusted_root`), for each member of a batch.

i, S and q are covariances with the score at the estimate. Each is a weighted sum over the outcomes
that the member's rows could have had under its fitted distribution.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.batches.fit import BatchFit
from ..._core.batches.likelihood import BatchLikelihood
from ..._core.rows import joined
from ..._core.search.newton import whiten
from ..._input.observations.checked import Observations
from ..limits.adjusted_root import INFORMATIVE
from ..simulation.covariances import combination, score_weights
from ..simulation.outcomes import Cohorts, Outcomes
from ..simulation.schemes import Setting

# A member needs so many times the least information that a single fit does, so that rounding cannot
# make a batch accept what a single fit refuses.
_MARGIN = 100


class RegressionOfBatch:
    """A `Regression` with a scheme of observation for each member. Keep NumPy's warnings off."""

    def __init__(self, fit: BatchFit, samples: list[Observations], stated: Any) -> None:
        bases = fit.likelihood.bases
        family = fit.likelihood.family
        cohorts = [Cohorts.of(each, family.transform, stated) for each in samples]
        outcomes, sizes = _outcomes(fit, cohorts)
        self._likelihood = BatchLikelihood.of(outcomes.rows, sizes, family, bases)
        scores = self._likelihood.row_scores(fit.theta, len(outcomes.rows))
        self._weights = score_weights(outcomes, scores)
        self.observed = -fit.likelihood.derivatives(fit.theta)[2]

        sums = self._likelihood.weighted_sums(fit.theta, np.arange(len(fit)), self._weights)
        surviving = self._weights.T[:, :, None] * outcomes.survives[:, None, :]
        combine = combination(np.add.reduceat(surviving, sizes.cumsum() - sizes))
        expected = np.nan_to_num(combine @ sums[..., :-1], posinf=0, neginf=0)
        is_informative = whiten(expected - _MARGIN * INFORMATIVE * self.observed)[1]
        self._loglike_sums = sums[..., -1]
        self._regress = np.full(combine.shape, np.nan)
        self._regress[is_informative] = np.linalg.solve(
            expected[is_informative], combine[is_informative]
        )

    def at(self, theta: Array, members: Array) -> Array:
        sums = self._likelihood.weighted_sums(theta, members, self._weights)
        sums[..., -1] = self._loglike_sums[members] - sums[..., -1]
        return self._regress[members] @ sums


def _outcomes(fit: BatchFit, cohorts: list[Cohorts]) -> tuple[Outcomes, Array]:
    """Each member's possible outcomes in turn, and how many each has."""
    # Members whose schemes have the same form are worked out together.
    by_form: dict[Any, list[int]] = {}
    for member, each in enumerate(cohorts):
        scheme = each.scheme
        has_own = scheme.cuts is not None or scheme.visits is not None or scheme.stops
        cells = scheme.origin is None, scheme.logarithmic, scheme.overlap
        by_form.setdefault(member if has_own else cells, []).append(member)
    parts = []
    owners = []
    for members in by_form.values():
        together = _joined_cohorts([cohorts[at] for at in members])
        owner = np.repeat(members, [len(cohorts[at].counts) for at in members])
        fitted = fit.distributions(together.units, owner)
        parts.append(together.outcomes(fitted, together.later(fitted)))
        owners.append(owner[parts[-1].cohort])
    owner = np.concatenate(owners)
    order = owner.argsort(kind="stable")
    rows, *others = _joined_outcomes(parts)
    return Outcomes(rows.take(order), *(x[order] for x in others)), np.bincount(owner)


def _joined_cohorts(parts: list[Cohorts]) -> Cohorts:
    """Join cohorts whose schemes differ only in limits, and in cells' widths and origins."""
    if len(parts) == 1:
        return parts[0]
    schemes, units, counts, settings, tests = zip(*parts, strict=True)
    scheme = schemes[0]
    if scheme.origin is not None:
        scheme = replace(scheme, origin=np.repeat([x.origin for x in schemes], [*map(len, units)]))
    setting = Setting(*map(np.concatenate, zip(*settings, strict=True)))
    return Cohorts(scheme, joined(units), np.concatenate(counts), setting, np.concatenate(tests))


def _joined_outcomes(parts: list[Outcomes]) -> Outcomes:
    """Join outcomes. A part with fewer life tests than another is padded with columns of 0."""
    rows, cohorts, chances, expected, *_ = zip(*parts, strict=True)
    firsts = np.cumsum([0, *(each[-1] + 1 for each in cohorts[:-1])])
    cohort = np.concatenate([each + first for each, first in zip(cohorts, firsts, strict=True)])
    survives, if_longer = np.zeros((2, len(cohort), max(x.survives.shape[1] for x in parts)))
    for part, end in zip(parts, np.cumsum([*map(len, rows)]), strict=True):
        at = slice(end - len(part.rows), end), slice(part.survives.shape[1])
        survives[at], if_longer[at] = part.survives, part.if_longer
    chance = np.concatenate(chances)
    number = np.concatenate(expected)
    return Outcomes(joined(rows), cohort, chance, number, survives, if_longer)
