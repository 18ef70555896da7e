"""A baseline in steps: ``link F = v(t) - x'beta``, with a function v for each stratum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.model import Model
from .._core.models.semiparametric.model import StepBaseline
from .._core.outcomes import Reason
from .._core.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows
from .._core.shards import InMemory
from .._errors import NoMaximumError
from .._inference import nested
from .._inference.curves.pointwise import floor_of
from .._inference.fit import Fit
from .._input.formula.design import Design
from .._input.model_data import ModelData, Names
from .._input.observations.tally import count
from .._registry import families
from .._report.additions import Description, Traits
from .._report.questions import Record
from .location_scale import strata_of
from .protocol import Baseline, Effect, Fitted, Maker
from .spline import LINES, RATIOS, TITLES

# In the coverage study, the spline's limits cover better up to so many informative rows for each
# coefficient. The first is for rows that were each seen once, and the second for any others.
_FEW_IF_SEEN_ONCE, _FEW = 200, 25


def refusal(what: str) -> ValueError:
    return ValueError(f'The semiparametric model does not support {what}. Use dist="spline".')


def check_data(data: ModelData, scale: Any) -> None:
    """Refuse each part that does not go with a step baseline."""
    refused = {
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
    """The baseline holds the intercept. Factors keep the coding that they have beside one."""
    if data.shards is None:
        return data
    observations, at = data.observations, data.constant
    # A lower bound of 0 is counted as left-censoring, as it is under a positive family.
    data = replace(data, tally=count(observations, floor_of(observations.rows) == 0))
    if at is None:
        return data
    rows = replace(observations.rows, exog=np.delete(observations.rows.exog, at, axis=1))
    names, formula, notes = data.names.exog, data.formula, data.notes
    kept = names[:at] + names[at + 1 :]
    if formula is not None:
        design = formula.location
        terms = [term for term in design.terms if term.factors]
        formula = replace(formula, location=Design(kept, terms, design.variables, design.left_out))
    elif kept:
        notes += (f"The column {names[at]} is left out, as the baseline holds any constant.",)
    return replace(
        data,
        shards=InMemory([replace(observations, rows=rows)]),
        names=replace(data.names, exog=kept),
        formula=formula,
        constant=None,
        only_row=None if data.only_row is None else np.delete(data.only_row, at),
        notes=notes,
    )


def _as_spline(link: str, df: int, data: ModelData, by_scale: bool = False) -> Any:
    """The spline of the same rows, in which each stratum has its own location, and scale if asked.

    Its first columns are the same, and it has no formula.
    """
    observations = data.observations
    rows = observations.rows
    if (rows.upper[rows.weights_or_ones > 0] <= 0).any():
        raise ValueError(
            "This needs a spline, which is for positive values, but some are 0 or less. Add a "
            "constant to the bounds, which changes no coefficient."
        )
    strata = [f"stratum {name}" for name in data.names.exog_scale[1:]]
    others = None if rows.exog_scale is None else rows.exog_scale[:, 1:]
    exog = np.column_stack([rows.exog, np.ones(len(rows)), *([] if others is None else [others])])
    rows = replace(rows, exog=exog, exog_scale=others if by_scale else None)
    observations = replace(observations, rows=rows)
    names = [*data.names.exog, "Intercept", *strata]
    twin = replace(
        data,
        shards=InMemory([observations]),
        names=Names(data.names.response, names, strata * by_scale, True),
        formula=None,
        tally=count(observations, True),
        constant=len(data.names.exog),
        only_row=None,
    )
    return families()["spline"](twin, link=link, df=df)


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

    def _small_sample(self) -> list[str]:
        kinds, size = self.data.tally.kinds, len(self.data.names.exog)
        informative = self.data.tally.nobs - max(kinds[LEFT], kinds[RIGHT])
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
        """The spline of its link, with the most degrees of freedom, up to 3, that the data bear."""
        for df in 3, 2, 1:
            try:
                make = partial(_as_spline, self.link, df, by_scale=True)
                return fitted.refit(make, fitted.data, fitted.results.cov_type)
            except NoMaximumError:
                continue
        raise NoMaximumError(
            "This needs a spline of the same rows, which they are too few to determine. Use fewer "
            "terms or strata."
        )

    def rivals(self, fitted: Fitted, of_answers: bool) -> dict[str, Maker] | None:
        """With a scale for each stratum, they would have no one ratio to compare."""
        names = {"Spline of 3 df": 3, LINES[self.link]: 1}
        return {name: partial(_as_spline, self.link, df) for name, df in names.items()}


def _strata(rows: Rows) -> Any:
    return np.ones((len(rows), 1)) if rows.exog_scale is None else rows.exog_scale
