"""A baseline in steps: ``link F = v(t) - x'beta``, with a function v for each stratum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.model import Model
from .._core.models.semiparametric.model import StepBaseline
from .._core.outcomes import Reason
from .._core.rows import EXACT, INTERVAL, LEFT, Rows
from .._core.shards import InMemory
from .._inference import nested
from .._inference.curves.pointwise import floor_of
from .._inference.fit import Fit
from .._input.model_data import ModelData
from .._input.observations.tally import count
from .._report.additions import Description, Traits
from .._report.questions import Record
from . import smoothed
from .location_scale import strata_of
from .protocol import Baseline, Effect, Fitted, Maker
from .spline import LINES, RATIOS, TITLES

# In the coverage study, the spline's limits cover better up to so many informative rows for each
# coefficient. The first is for rows that were each seen once, and the second for any others.
_FEW_IF_SEEN_ONCE, _FEW = 200, 25
# Fewer strata than the first of these do no more harm than a small sample. The second is their
# squared number for each informative row, between designs of that study that cover 0.93 and 0.91.
_MANY_STRATA, _CROWDED = 5, 0.5


def refusal(what: str) -> ValueError:
    """A spline's strata differ only in scale, so they would no longer adjust an effect."""
    return ValueError(
        f'The semiparametric model does not support {what}. Use dist="spline", with any strata as '
        "ordinary terms too."
    )


def check_data(data: ModelData, scale: Any) -> None:
    """Refuse each part that does not go with a step baseline."""
    refused = {
        "Delay()": data.tally.delays,
        "pspline(), s() or ridge()": data.penalised,
        "truncation or delayed entry": data.tally.truncated,
        "random effects": data.grouping is not None,
        "a cured share": data.names.exog_cure,
        "scale covariates (scale_formula or exog_scale)": data.names.exog_scale
        and strata_of(data) is None,
        "ranges or other order statistics": data.tally.studies,
        "a Dask DataFrame": not (data.shards is None or isinstance(data.shards, InMemory)),
    }
    for what, is_used in refused.items():
        if is_used:
            raise refusal(what)
    if scale is not None:
        raise ValueError('The semiparametric model has no scale. To fix one, use dist="weibull".')


def without_intercept(data: ModelData) -> ModelData:
    """The baselines hold the intercept, and the strata's own term in ``x * g + strata(g)``.

    Other terms keep the coding that they have beside those.
    """
    if data.shards is None:
        return data
    observations, formula, notes = data.observations, data.formula, data.notes
    rows = observations.rows
    # A lower bound of 0 is counted as left-censoring, as it is under a positive family.
    data = replace(data, tally=count(observations, floor_of(rows) == 0))
    is_kept = np.arange(rows.exog.shape[1]) != data.constant
    if formula is not None:
        design, terms = formula.location, []
        for term, span in zip(design.terms, design.slices(), strict=True):
            is_marginal = any(set(term.factors) < set(other.factors) for other in design.terms)
            if term.factors and not (is_marginal and _is_of_strata(rows.exog[:, span], rows)):
                terms.append(term)
                continue
            is_kept[span] = False
            notes += (f"The baselines hold the term {term.name}.",) * bool(term.factors)
        names = list(compress(design.names, is_kept))
        formula = replace(formula, location=replace(design, names=names, terms=terms))
    elif is_kept.any():
        left_out = compress(data.names.exog, ~is_kept)
        notes += tuple(f"The column {x} is left out, as the baseline holds it." for x in left_out)
    if is_kept.all():
        return data
    rows = replace(rows, exog=np.asarray(rows.exog[:, is_kept]))
    return replace(
        data,
        shards=InMemory([replace(observations, rows=rows)]),
        names=replace(data.names, exog=list(compress(data.names.exog, is_kept))),
        formula=formula,
        constant=None,
        only_row=None if data.only_row is None else data.only_row[is_kept],
        notes=notes,
    )


def _is_of_strata(columns: Array, rows: Rows) -> bool:
    """Whether there are strata, in each of which the columns are constant."""
    if rows.exog_scale is None:
        return False
    firsts = rows.exog_scale.argmax(axis=0)
    return bool((columns == columns[firsts[rows.exog_scale.argmax(axis=1)]]).all())


@dataclass(frozen=True, eq=False)
class Semiparametric(Baseline):
    link: str

    block = "coef"  # It has no parameters of its own.
    can_be_mended = False

    @property
    def title(self) -> str:
        return f"Semiparametric, {TITLES[self.link]}"

    def core(self, inner: Any) -> Model:
        return StepBaseline(self.family, self.link)

    @property
    def traits(self) -> Traits:
        return Traits(axis="link's", has_steps=True)

    @property
    def effect(self) -> Effect:
        return RATIOS[self.link]

    @property
    def held_constant(self) -> str:
        return self.effect.name

    def scale(self, fit: Fit, data: ModelData) -> Any:
        return np.nan

    def describe(self, fitted: Fitted) -> Description:
        steps = sum(len(each.upper) for each in fitted.fit.baselines)
        baseline = f"The baseline is a step function, with mass in {steps:,} of the intervals."
        of_rivals = ["The likelihood of a step function cannot be ranked against a density's."]
        if (strata := strata_of(self.data)) is not None:
            of_rivals.append(f"The other models hold the {self.effect.name} of strata constant.")
            baseline = (
                f"Each of the {len(strata.cells):,} levels of {strata.name} has its own baseline, "
                "which is a step function."
            )
        return Description(
            heading=[self.title],
            definitions=[f"{baseline} The log-likelihood compares only with others of this model."],
            caveats=[lambda alpha, side: self._small_sample()],
            untested="The baseline assumes no family, so there is none to test.",
            of_rivals=of_rivals,
        )

    def cautions(self, fit: Fit) -> list[str]:
        """With K strata of n rows in all, the bias grows as K / n, and the error as 1 / sqrt(n)."""
        strata, size = strata_of(self.data), len(self.data.names.exog_scale)
        is_many = size >= _MANY_STRATA and size**2 > _CROWDED * self.data.tally.informative
        if strata is None or not (is_many and self.data.names.exog):
            return []
        return [
            f"The {size:,} levels of {strata.name} are too many for the rows. With a baseline for "
            "each, effects are overstated, limits miss and tests reject too often. Merge levels, "
            'or use dist="spline" with a random effect, (1 | g), in their place.'
        ]

    def _small_sample(self) -> list[str]:
        kinds, size = self.data.tally.kinds, len(self.data.names.exog)
        informative = self.data.tally.informative
        few = _FEW if kinds[EXACT] or kinds[INTERVAL] else _FEW_IF_SEEN_ONCE
        if not (
            size and kinds[LEFT] + kinds[INTERVAL] > kinds[EXACT] and informative <= few * size
        ):
            return []
        return [
            "In a sample of intervals this small, the semiparametric model tends to overstate "
            'effects, and its limits miss too often. Those of dist="spline" cover better, unless '
            "all rows share a few visits."
        ]

    def exported(self, fitted: Fitted, answers: Callable[..., list[Record]]) -> dict[str, Any]:
        return {"semiparametric": {"link": self.link}}

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        return {
            Reason.LINE: "all the intervals of a stratum overlap, so no row is known to come "
            "before another. Add rows, or use a family with a fixed scale.",
            Reason.SEPARATED: "the covariates put the rows in just the order of their values, so "
            "that every row can be fitted perfectly. Use fewer terms, or add rows.",
        }

    def check_ratio(self, name: str, options: dict[str, Any]) -> None:
        if name == "time ratio":
            raise ValueError(
                "The semiparametric model has no time ratios, since each quantile has its own. "
                'Use dist="spline" and contrast("quantile").'
            )
        if name != self.effect.name:
            raise ValueError(
                f'The {name} is constant only under link="{name.split()[0]}". Refit with that, '
                f"or use {self.link}_ratios()."
            )

    def is_at_boundary_in(self, fitted: Fitted, restricted: Fitted) -> bool:
        """Other strata give other cells, and so likelihoods that cannot be compared."""
        designs = [_strata(x.data.observations.rows) for x in (fitted, restricted)]
        if not (nested.within(*designs) and nested.within(*designs[::-1])):
            raise ValueError("Fits with different strata cannot be compared. Give both the same.")
        return False

    def with_implied_columns(self, rows: Rows) -> Rows:
        return replace(rows, exog=np.column_stack([rows.exog, _strata(rows)]))

    def with_a_scale(self, fitted: Fitted) -> Fitted:
        return smoothed.for_testing(self.link, fitted)

    def rivals(self, fitted: Fitted, of_answers: bool) -> dict[str, Maker] | None:
        names = {"Spline of 3 df": 3, LINES[self.link]: 1}
        return {name: partial(smoothed.as_spline, self.link, df) for name, df in names.items()}


def _strata(rows: Rows) -> Any:
    return np.ones((len(rows), 1)) if rows.exog_scale is None else rows.exog_scale
