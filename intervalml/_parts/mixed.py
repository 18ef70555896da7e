"""Random effects on the location, which the rows of a group share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.laws.family import Family
from .._core.model import Model
from .._core.models.mixed.loadings import Structure
from .._core.models.mixed.model import RandomEffects
from .._core.outcomes import Reason
from .._core.quantity import Quantities
from .._core.rows import Rows
from .._inference import nested, prediction
from .._inference.fit import Fit
from .._inference.limits.adjusted import small_sample_method
from .._input.model_data import ModelData
from .._input.observations.grouping import Grouping
from .._report.additions import Description, Traits
from .._report.questions import Record
from .._report.text import exports, rformat
from .._report.text.estimate_tables import COLUMNS, groups_label
from .protocol import Fitted, Part


class EffectsTest(NamedTuple):
    """The likelihood-ratio test against the same model with no random effects."""

    statistic: float
    df: int
    pvalue: float


def need_grouping(data: ModelData, error: type[Exception] = ValueError) -> Grouping:
    if data.grouping is None:
        raise error("This fit has no random effects. Add a term such as (1 | g).")
    return data.grouping


def has_variance(family: Family) -> bool:
    return bool(np.isfinite(family.law.variance()))


def icc_varies(data: ModelData) -> bool:
    return need_grouping(data).slope is not None or bool(data.names.exog_scale)


def _components(fitted: Fitted) -> dict[str, float]:
    fit = fitted.fit
    names = need_grouping(fitted.data).component_names
    quantities = fit.part("effects").components(fit.basis, fit.solution, False)
    return dict(zip(names, prediction.values(quantities, fit.solution.theta).tolist(), strict=True))


def effects_test(fitted: Fitted) -> EffectsTest:
    grouping = need_grouping(fitted.data)
    statistic = fitted.likelihood_ratio("effects")
    sds = list(_components(fitted).values())[: len(grouping.terms)]
    statistic = statistic if any(sds) else 0.0
    df = len(grouping.param_names)
    return EffectsTest(statistic, df, nested.boundary_pvalue(statistic, df))


class Mixed(Part):
    block = "effects"
    is_tested = True

    @classmethod
    def applies(cls, data: ModelData) -> bool:
        return data.grouping is not None

    def __post_init__(self) -> None:
        if self.family.law.has_corners and len(self.grouping.terms) > 1:
            raise ValueError(
                "With the Laplace's corner there can be one random intercept, but no slope or "
                "nested groups. The logistic has like tails."
            )

    @property
    def grouping(self) -> Grouping:
        return need_grouping(self.data)

    def core(self, inner: Any) -> Model:
        return RandomEffects(inner, Structure(len(self.names)))

    @property
    def names(self) -> list[str]:
        return self.grouping.param_names

    @property
    def traits(self) -> Traits:
        # Normal effects take the population out of its family, and so off that family's paper.
        return Traits(
            paper="normal",
            is_slow=True,
            has_dependent_rows=True,
            sds=self.names[-2:],
            sections=["Groups"],
        )

    @property
    def _counts(self) -> dict[str, int]:
        return dict(zip(self.grouping.names, self.grouping.counts, strict=True))

    def describe(self, fitted: Fitted) -> Description:
        slope = self.grouping.slope
        components = _components(fitted)
        counts = (f"{n:,} {groups_label(name)}" for name, n in self._counts.items())
        kind = "ratio" if fitted.baseline.effect.is_ratio else "difference"
        of_effects = [f"Each {kind} is within a group, or between groups that are otherwise alike."]
        definitions = []
        if slope is not None:
            of_effects.append(
                f"The effect of {slope} may differ from group to group, and this is that of a "
                "typical one."
            )
            definitions.append(
                'The intercept\'s sd is the root sum of squares of a "shared" part, which moves '
                'with the slope, and its "own".'
            )
        # The calibrated method does not allow for the error of one group's own effect.
        advice = " Before a close decision about the population, use the calibrated method."
        return Description(
            paragraph=self._paragraph(components, effects_test(fitted)),
            small_sample="With few groups or rows, the effects' sds are understated",
            definitions=definitions,
            boundaries=[
                fitted.boundary_note(name, value)
                for name, value in components.items()
                if value == 0 or (name.startswith("cor") and abs(value) == 1)
            ],
            of_data=[
                f"The values come in {', divided into '.join(counts)}. All limits allow for that."
            ],
            of_effects=of_effects,
            of_plot=["It is of all groups together, so one unusual group can bend it."],
            narrow_limits=f"With only {self.grouping.counts[0]:,} groups and "
            f"{fitted.results.nobs:,.12g} values, such limits may be too narrow."
            + advice
            * bool(small_sample_method(fitted.combined)),
            untested="That is because the tests need independent values, and those of one group "
            "are not. Judge it by the plots and other families.",
        )

    def _paragraph(self, components: dict[str, float], test: EffectsTest) -> list[str]:
        counts = ", ".join(f"{n} {groups_label(name)}" for name, n in self._counts.items())
        accuracy = "exact in large samples" if test.df == 1 else "conservative for two effects"
        lines = [
            f"Random effects, for {counts}:",
            *(
                f"  {name}= {'NA' if np.isnan(value) else rformat.number(value, 3)}"
                for name, value in components.items()
            ),
            f"  Against none: Chisq= {rformat.number(round(test.statistic, 2), 7)}, "
            f"p= {rformat.number(test.pvalue, 2)}",
            f"  (on a mixture of {test.df - 1} and {test.df} degrees of freedom: {accuracy})",
        ]
        return list(map(exports.one_line, lines))

    def exported(self, fitted: Fitted, answers: Callable[..., list[Record]]) -> dict[str, Any]:
        records = answers(components=True)

        def by_name(quantity: str) -> dict[str, Any]:
            own = (x for x in records if x["quantity"] == quantity)
            return {x["variable"]: {name: x[name] for name in COLUMNS[3:]} for x in own}

        effects = {
            "groups": self._counts,
            "components": by_name("component"),
            "icc": by_name("icc"),
            "test": effects_test(fitted)._asdict(),
        }
        # A sandwich has the groups for its clusters, and their number comes first.
        clusters = {"clusters": fitted.n_clusters} if fitted.n_clusters else {}
        return {**clusters, "random_effects": effects}

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        why = (
            "the data do not settle the spread within groups and that between them, as when each "
            "group has one row, or its rows do not differ, or a slope's variable is constant in "
            "each. Use fewer random effects, or cluster() in their place."
        )
        if fix and self.grouping.slope is None:
            why += f" Or {fix[0].lower()}{fix[1:]}."
        return {Reason.GROUPS: why}

    @staticmethod
    def parameters(fit: Fit, positions: list[int]) -> Quantities:
        chosen = [at - fit.span("effects").start for at in positions]
        return fit.part("effects").components(fit.basis, fit.solution, True, chosen)

    def conditions(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"level": options.get("level") or "population"}

    def check_ratio(self, name: str, options: dict[str, Any]) -> None:
        if name != "time ratio" and options.get("level") == "population":
            raise ValueError(
                f"The {name} holds within a group, not in the population. Leave level out."
            )

    def is_at_boundary_in(self, fitted: Fitted, restricted: Fitted) -> bool:
        theirs = restricted.data.grouping
        if theirs is None:
            return True
        if not _includes(fitted.data.observations.rows, restricted.data.observations.rows):
            raise ValueError(nested.NOT_NESTED)
        return len(theirs.param_names) < len(self.names)


def _includes(larger: Rows, smaller: Rows) -> bool:
    """Whether the larger model has the smaller one's groups, and its slope if both have one."""
    assert larger.groups is not None
    assert smaller.groups is not None
    ours, theirs = (
        [pd.factorize(x)[0] for x in each.T] for each in (larger.groups, smaller.groups)
    )
    if not all(any(np.array_equal(each, codes) for codes in ours) for each in theirs):
        return False
    if smaller.slope is None or larger.slope is None:
        return True
    design = np.column_stack([np.ones(len(larger)), larger.slope])
    return nested.within(smaller.slope[:, None], design)
