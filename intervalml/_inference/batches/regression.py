"""What the adjusted root needs of each member of a batch."""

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

_MARGIN = 100  # times the least information, so that rounding cannot decide whether it is enough


class RegressionOfBatch:
    """A `Regression`. Each member has its own scheme of observation. Keep NumPy's warnings off."""

    def __init__(self, fit: BatchFit, samples: list[Observations], stated: Any) -> None:
        bases, family = fit.likelihood.bases, fit.likelihood.family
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
        self._top, self._regress = sums[..., -1], np.full(combine.shape, np.nan)
        self._regress[is_informative] = np.linalg.solve(
            expected[is_informative], combine[is_informative]
        )

    def at(self, theta: Array, members: Array) -> Array:
        sums = self._likelihood.weighted_sums(theta, members, self._weights)
        sums[..., -1] = self._top[members] - sums[..., -1]
        return self._regress[members] @ sums


def _outcomes(fit: BatchFit, cohorts: list[Cohorts]) -> tuple[Outcomes, Array]:
    """One member's after another's, and how many each has."""
    alike: dict[Any, list[int]] = {}
    for member, each in enumerate(cohorts):
        scheme = each.scheme
        has_own = scheme.cuts is not None or scheme.visits is not None or scheme.stops
        cells = scheme.origin is None, scheme.logarithmic, scheme.overlap
        alike.setdefault(member if has_own else cells, []).append(member)
    parts, owners = [], []
    for members in alike.values():
        together = _joined_cohorts([cohorts[at] for at in members])
        owner = np.repeat(members, [len(cohorts[at].counts) for at in members])
        fitted = fit.distributions(together.units, owner)
        parts.append(together.outcomes(fitted, together.later(fitted)))
        owners.append(owner[parts[-1].cohort])
    owner = np.concatenate(owners)
    order, (rows, *others) = owner.argsort(kind="stable"), _joined_outcomes(parts)
    return Outcomes(rows.take(order), *(x[order] for x in others)), np.bincount(owner)


def _joined_cohorts(parts: list[Cohorts]) -> Cohorts:
    """Of schemes that differ only in their limits, and in the widths and origins of their cells."""
    if len(parts) == 1:
        return parts[0]
    schemes, units, counts, settings, tests = zip(*parts, strict=True)
    scheme = schemes[0]
    if scheme.origin is not None:
        scheme = replace(scheme, origin=np.repeat([x.origin for x in schemes], [*map(len, units)]))
    setting = Setting(*map(np.concatenate, zip(*settings, strict=True)))
    return Cohorts(scheme, joined(units), np.concatenate(counts), setting, np.concatenate(tests))


def _joined_outcomes(parts: list[Outcomes]) -> Outcomes:
    """A part that has fewer tests than another gets empty columns."""
    rows, cohorts, chances, expected, *_ = zip(*parts, strict=True)
    firsts = np.cumsum([0, *(each[-1] + 1 for each in cohorts[:-1])])
    cohort = np.concatenate([each + first for each, first in zip(cohorts, firsts, strict=True)])
    survives, if_longer = np.zeros((2, len(cohort), max(x.survives.shape[1] for x in parts)))
    for part, end in zip(parts, np.cumsum([*map(len, rows)]), strict=True):
        at = slice(end - len(part.rows), end), slice(part.survives.shape[1])
        survives[at], if_longer[at] = part.survives, part.if_longer
    chance, number = np.concatenate(chances), np.concatenate(expected)
    return Outcomes(joined(rows), cohort, chance, number, survives, if_longer)
