"""A share of the population that never fails."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._core.model import Model
from .._core.models.cured.model import CuredShare
from .._core.outcomes import Reason
from .._core.rows import RIGHT
from .._core.shards import InMemory
from .._errors import listing
from .._inference import nested
from .._input.fitted_rows import FittedRows
from .._input.model_data import ROW_OPTIONS, ModelData
from .._input.tables.table import Table
from .._report.additions import Description, OwnQuantity, Traits
from .._report.questions import Questions, Record
from .._report.text import estimate_tables, rformat
from .protocol import Fitted, Part

_MOST_SHARES = 6  # that the page gives unasked: as many as it can draw curves for


def need_share(data: ModelData) -> None:
    if not Cured.applies(data):
        raise ValueError("This fit has no cured share. Fit it with cure=True.")


def check_susceptible(data: ModelData, susceptible: bool | None) -> None:
    if susceptible and not Cured.applies(data):
        raise ValueError("susceptible=True is for a fit with a cured share. Add cure=True.")


def share_columns(data: ModelData) -> list[Any]:
    """The columns of the data that the share depends on."""
    if data.formula is None or data.formula.cure is None:
        return []
    expressions = (data.formula.expressions[name] for name in data.formula.cure.variables)
    return list(dict.fromkeys(x for each in expressions for x in each.columns.values()))


def with_a_share(data: ModelData) -> ModelData | None:
    """The same data for a model with a share. None if it has one, or no row could be cured."""
    if Cured.applies(data) or not data.tally.kinds[RIGHT]:
        return None
    return replace(data, names=replace(data.names, exog_cure=["Intercept"]))


class Cured(Part):
    block = "cure"
    is_tested = True
    may_run_away = ("Cure[Intercept]",)  # to a share of 0, which the summary notes

    @classmethod
    def applies(cls, data: ModelData) -> bool:
        return bool(data.names.exog_cure)

    def __post_init__(self) -> None:
        if self.data.tally.studies:
            raise ValueError("A cured share does not go with ranges. Leave one of them out.")

    def core(self, inner: Any) -> Model:
        return CuredShare(inner)

    @property
    def names(self) -> list[str]:
        return [f"Cure[{name}]" for name in self.data.names.exog_cure]

    @property
    def traits(self) -> Traits:
        # The share takes the population out of its family, and so off that family's paper.
        return Traits(
            features=["a cured share"],
            whose=" of the susceptible",
            paper="normal",
            is_curved=True,
            levels_off=True,
            quantities=[OwnQuantity("cured share", "cure_fraction", share_columns(self.data))],
        )

    def _share(self, fitted: Fitted) -> float | None:
        """None where it has covariates."""
        logit = fitted.fit.limiting_params[fitted.fit.span("cure").start]
        return float(special.expit(logit)) if self.data.names.exog_cure == ["Intercept"] else None

    def _statistic(self, fitted: Fitted) -> float:
        """The likelihood ratio's, against no cured share. It is NaN where that is no test."""
        statistic = fitted.likelihood_ratio("cure")
        design = None if self.data.formula is None else self.data.formula.cure
        # The model with no share is a special case only if the design holds a constant.
        can_be_zero = design is None or any(
            all(design.variables[name].levels for name in term.factors) for term in design.terms
        )
        return statistic if can_be_zero and fitted.results.cov_type == "nonrobust" else np.nan

    def describe(self, fitted: Fitted) -> Description:
        share = self._share(fitted)
        line = "Cured share varies with covariates"
        if share is not None:
            line = f"Cured share= {rformat.number(share, 3)}"
        in_groups = fitted.traits.has_dependent_rows
        return Description(
            lines=[line],
            definitions=["The random effects are of the susceptible, and not of the cured share."]
            * in_groups,
            of_data=["But whether a unit is cured is taken not to depend on its group."]
            * in_groups,
            boundaries=[fitted.boundary_note("the cured share", 0)] * (share == 0),
            caveats=[partial(_unsettled, self._statistic(fitted))],
            glossary=["The Cure terms are of the logit of the cured share."],
            of_effects=[
                "These are effects on when the susceptible fail, not on how many are cured."
            ],
            of_rivals=["Each family allows for a cured share."],
        )

    def exported(self, fitted: Fitted, answers: Callable[..., list[Record]]) -> dict[str, Any]:
        return {"cure": {"share": self._share(fitted), "statistic": self._statistic(fitted)}}

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        return {
            Reason.CURE: "the data do not settle the distribution of those who fail apart from the "
            "share that never does, as when the failures are few or lie in one or two intervals. "
            f"{f'{fix}, use' if fix else 'Use'} fewer terms, or no cured share."
        }

    def conditions(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"susceptible": True} if options.get("susceptible") else {}

    def check_ratio(self, name: str, options: dict[str, Any]) -> None:
        if name != "time ratio" and not options.get("susceptible"):
            raise ValueError(f"With a cured share, the {name} holds only with susceptible=True.")

    def is_at_boundary_in(self, fitted: Fitted, restricted: Fitted) -> bool:
        design = _design(fitted.data)
        if self.applies(restricted.data):
            if not nested.within(_design(restricted.data), design):
                raise ValueError(nested.NOT_NESTED)
            return False
        if len(self.names) > 1:
            raise ValueError(
                "With no cured share its covariates mean nothing. Test cure=True first."
            )
        # The share reaches 0 in every row only if its one column keeps to one sign.
        if not ((design > 0).all() or (design < 0).all()):
            raise ValueError(nested.NOT_NESTED)
        return True

    def complete(self, fitted: Fitted, questions: Questions, were_asked: bool) -> Questions:
        """The share is always given. For want of covariates, it is at its factors' levels."""
        data = fitted.data
        columns = share_columns(fitted.data)
        # The quantiles that the page chooses may be infinite in the whole population.
        if questions and not were_asked and questions.susceptible is None:
            questions = replace(questions, susceptible=True)
        if questions.cure_fraction:
            return questions
        if questions.versus is not None:
            is_changed = set(columns) & set(Table.of(questions.versus).names)
            if not is_changed and not (columns and questions.average):  # its contrast would be 0
                return replace(questions, uncontrasted=("cure_fraction",))
        if not columns or questions.needs_rows:
            return replace(questions, cure_fraction=True)
        if not isinstance(data.shards, InMemory) or data.extras or data.observations.table is None:
            return questions
        rows = FittedRows.of(data)
        values = {name: [rows.typical(name)] for name in rows.columns}
        for name in columns:
            levels = [level.value for level in rows.levels(name, dummy=True) or []]
            if levels and len(levels) * np.prod([*map(len, values.values())]) <= _MOST_SHARES:
                values[name] = levels
        exog = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
        return replace(questions, cure_fraction=True, exog=exog)

    def explain(self, fitted: Fitted, questions: Questions, records: list[Record]) -> list[str]:
        if not questions.susceptible and any(map(_is_infinite, records)):
            _mark_causes(fitted, questions, records)
        side = questions.options.get("side", "two-sided")
        notes = []
        if any(_share_explains(record, side) for record in records):
            notes.append(
                "Where a share never fails, the mean is infinite, and a quantile above the share "
                "that does fail is never reached."
            )
        otherwise = [
            f"“{estimate_tables.label(x)}”"
            for x in records
            if x["estimate"] == math.inf and x.get("is_cured") is False
        ]
        if otherwise:
            notes.append(f"A cured share is not what makes {listing(otherwise, 2)} infinite.")
        return notes


def _design(data: ModelData) -> Array:
    rows = data.observations.rows
    return np.ones((len(rows), 1)) if rows.exog_cure is None else rows.exog_cure


def _unsettled(statistic: float, alpha: float, side: str) -> list[str]:
    """The confidence level decides whether the share's profile reaches 0."""
    if not statistic < special.ndtri(alpha / 2 if side == "two-sided" else alpha) ** 2:
        return []
    return [
        f"The data do not settle the cured share: its lower {100 * (1 - alpha):g}% profile limit "
        "is 0. Only long follow-up of survivors tells a cured share from a long tail."
    ]


def _is_infinite(record: Record) -> bool:
    is_plain = record["quantity"] in ("mean", "quantile") and "versus" not in record
    return is_plain and record["estimate"] == np.inf


def _mark_causes(fitted: Fitted, questions: Questions, records: list[Record]) -> None:
    """Mark what the share makes infinite. A heavy tail or a runaway term may do so instead.

    A mean is infinite if the share c is above 0, and a quantile if p >= 1 - c. Among those who
    outlive a given age, the share is c / S(age).
    """
    rows = {name: x for name, x in questions.options.items() if name in ROW_OPTIONS}
    asked = {"exog": questions.exog, "method": "wald", "level": questions.level, **rows}
    shares = fitted.results.cure_fraction(**asked)["estimate"].to_numpy()
    if questions.given is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = shares / fitted.results.sf(questions.given, **asked)["estimate"].to_numpy()
    for quantity in "mean", "quantile":
        own = [x for x in records if x["quantity"] == quantity and "versus" not in x]
        for record, share in zip(own, shares.repeat(len(own) // len(shares)), strict=True):
            is_beyond = quantity == "mean" or record["at"] >= 1 - share
            record["is_cured"] = bool(_is_infinite(record) and share > 0 and is_beyond)


def _share_explains(record: Record, side: str) -> bool:
    """Whether the share bears on an infinite answer, or on a finite answer's infinite limit."""
    if record["estimate"] == math.inf:
        return record.get("is_cured", False)
    can_be_infinite = record["quantity"] in ("quantile", "mean", "tolerance", "prediction")
    is_open = side != "lower" and record["upper"] == math.inf
    return can_be_infinite and is_open and not record.get("susceptible")
