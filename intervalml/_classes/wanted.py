"""The estimates that the command, the report and groups ask of a fit, as plain records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._choices import LEVELS
from .._core.batches.fit import BatchFit
from .._core.quantity import Quantities
from .._errors import check_choice
from .._inference.limits.request import Request
from .._inference.quantities.conditional import Conditions
from .._inference.quantities.questions import FORMS
from .._input.model_data import ModelData
from .._input.tables.table import Table
from .results_parts.asking import Question, table_of
from .results_parts.groups import GroupedResults
from .results_parts.questions import QuestioningResults

Record = dict[str, Any]
Ask = Callable[[QuestioningResults], Iterator[Record]]


@dataclass(frozen=True)
class RowsFromLevels:
    """Rows of covariates that depend on a fit only through the values that its factors take."""

    function: Callable[[ModelData], Any]

    def __call__(self, res: QuestioningResults) -> Any:
        return self.function(res._data)


@dataclass(frozen=True)
class Wanted:
    """``options`` are those of the limits, and of the rows of ``exog``."""

    quantiles: Any = ()
    cdf: Any = ()
    mean: bool = False
    exog: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    sf: Any = ()
    hazard: Any = ()
    rmst: Any = ()
    tolerance: Any = ()  # coverages
    prediction: Any = ()  # numbers of new values
    given: float | None = None
    left: float | None = None
    right: float | None = None
    versus: Any = None  # values that take the place of some of exog's, for contrasts
    ratio: bool = False
    average: bool = False
    margins: Any = ()  # each a "which" of get_margeff
    concordance: bool = False
    components: bool = False  # of the variance, with random effects
    level: str | None = None  # of those effects
    cure_fraction: bool = False
    susceptible: bool | None = None  # the answers are of those who are not cured

    @classmethod
    def of(cls, **keywords: Any) -> Wanted:
        """Keywords that are no questions are options."""
        return cls(**cls.take(keywords), options=keywords)

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Take the questions out of some keywords."""
        names = [each.name for each in fields(cls) if each.name != "options"]
        return {name: keywords.pop(name) for name in names if name in keywords}

    def __post_init__(self) -> None:
        asked = self._arguments
        check_choice("level", self.level or "population", LEVELS)
        if self.level == "group" and (self.average or np.size(self.margins)):
            raise ValueError('Margins and averages are over all groups. Use level="typical".')
        for name in "given", "left", "right":
            takers = [x for x in FORMS if name in FORMS[x].conditions]
            is_used = set(takers) & set(asked) or (name != "given" and np.size(self.margins))
            if getattr(self, name) is not None and not is_used:
                raise ValueError(f"{name}= goes with {', '.join(takers)}, and none was asked for.")
            if np.ndim(getattr(self, name)):
                raise ValueError(f"{name}= must be one number here.")
        if self.given is not None and (np.size(self.tolerance) or np.size(self.prediction)):
            raise ValueError("given= does not apply to tolerance or prediction limits. Ask apart.")
        if self.versus is None and (self.ratio or self.average):
            raise ValueError("ratio= and average= go with versus=.")
        if self.versus is not None and not set(asked) - {"hazard"}:
            raise ValueError("versus= needs a quantity to contrast, such as a quantile or a mean.")
        if self.average and (
            "hazard" in asked or np.size(self.tolerance) + np.size(self.prediction)
        ):
            raise ValueError("A hazard and limits for new values cannot be averaged. Ask apart.")

    @property
    def _arguments(self) -> dict[str, Any]:
        """By the name of each quantity that was asked for. A mean has one NaN."""
        stated = {"quantile": self.quantiles, "cdf": self.cdf, "sf": self.sf, "hazard": self.hazard}
        stated.update(mean=[np.nan] * bool(self.mean), rmst=self.rmst)
        stated = {"cure_fraction": [np.nan] * bool(self.cure_fraction), **stated}
        return {name: np.ravel(x).astype(float) for name, x in stated.items() if np.size(x)}

    @property
    def needs_rows(self) -> bool:
        """Whether any answer depends on covariates."""
        return bool(self._arguments or np.size(self.tolerance) or np.size(self.prediction))

    @property
    def is_only_of_share(self) -> bool:
        """Whether the cured share is the only answer that may depend on covariates."""
        has_new_values = np.size(self.tolerance) or np.size(self.prediction)
        return [*self._arguments] == ["cure_fraction"] and not has_new_values

    def __bool__(self) -> bool:
        return bool(self.needs_rows or np.size(self.margins) or self.concordance or self.components)

    def at(self, res: QuestioningResults) -> Wanted:
        """With its rows of covariates, where ``exog`` is a function that gives them from a fit."""
        return replace(self, exog=self.exog(res)) if callable(self.exog) else self

    @property
    def suits_batches(self) -> bool:
        """Whether all that is asked are plain estimates, at covariates that need no fit."""
        others = self.tolerance, self.prediction, self.margins
        is_more = self.concordance or self.components or self.cure_fraction or self.level == "group"
        needs_fit = callable(self.exog) and not isinstance(self.exog, RowsFromLevels)
        return not (any(map(np.size, others)) or is_more or needs_fit or self.versus is not None)

    def for_batch(self, data: ModelData) -> Wanted | None:
        """As `at`, for groups that each have all the data's levels. None if rows may differ."""
        if not isinstance(self.exog, RowsFromLevels):
            return self
        assert data.formula is not None
        for key, variable in data.formula.variables.items():
            names = data.formula.expressions[key.text].columns.values()
            values = (data.observations.door.column(name).nunique() for name in names)
            if variable.levels and [*values] != [len(variable.levels)]:  # as with x > 0
                return None
        return replace(self, exog=self.exog.function(data))

    def batch_questions(
        self, data: ModelData, fit: BatchFit
    ) -> Iterator[tuple[Quantities, list[Record]]]:
        """Each question's quantities in each member in turn, and one member's blank records."""
        if not self._arguments:
            return
        covariates, _ = data.covariates(self.exog)
        size, predictors = len(covariates.exog), fit.predictors(covariates)
        wheres, row_of_each = self._wheres(data, size), np.tile(np.arange(size), len(fit))
        for name, arguments in self._arguments.items():
            stated = self._conditions(data, FORMS[name].conditions)
            question, conditions = Question(name, arguments, stated), Conditions.none(size)
            if stated:
                conditions = question.conditions(table_of(self.exog, size))
            blank = pd.DataFrame({"method": [""] * (size * len(arguments))})
            records = list(_records(name, arguments, wheres, blank, stated))
            yield question.build(predictors, conditions.take(row_of_each)), records

    def records(self, res: QuestioningResults) -> list[Record]:
        """One for each answer. ``where`` holds the covariates."""
        return [record for _, ask in self.questions() for record in ask(res)]

    def questions(self) -> Iterator[tuple[str, Ask]]:
        """Each with its name. One may fail where the others have answers."""
        for name in () if self.average else self._arguments:  # exog then sets only some covariates
            yield name, self._shares if name == "cure_fraction" else partial(self._estimates, name)
        for name in () if self.versus is None else self._arguments:
            if name != "hazard":
                yield f"contrast of the {name}", partial(self._contrasts, name)
        for name in "tolerance", "prediction":
            for argument in np.ravel(getattr(self, name)).tolist():
                yield f"{name} limits", partial(self._new_values, name, argument)
        for which in np.ravel(self.margins).tolist():
            yield "margins", partial(self._margins, which)
        if self.concordance:
            yield "concordance", _concordance
        if self.components:
            yield "components", self._components

    @property
    def _limits(self) -> dict[str, Any]:
        return {x: self.options[x] for x in Request.__dataclass_fields__ if x in self.options}

    def _conditions(self, data: ModelData, names: tuple[str, ...] = ()) -> dict[str, Any]:
        """Those that were stated. With random effects, an answer always says its level."""
        found = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        has_level = data.grouping is not None or self.level == "group"
        if self.susceptible and not data.names.exog_cure:
            raise ValueError("susceptible=True is for a fit with a cured share. Add cure=True.")
        found |= {"susceptible": True} if self.susceptible else {}
        return found | ({"level": self.level or "population"} if has_level else {})

    def _estimates(self, name: str, res: QuestioningResults) -> Iterator[Record]:
        arguments = self._arguments[name]
        stated = self._conditions(res._data, FORMS[name].conditions)
        args = [arguments] if FORMS[name].argument else []
        frame = getattr(res, name)(*args, self.exog, **stated, **self.options)
        wheres = self._wheres(res._data, len(frame) // len(arguments))
        return _records(name, arguments, wheres, frame, stated)

    def _shares(self, res: QuestioningResults) -> Iterator[Record]:
        """The cured share, once for each pattern of its own covariates."""
        if not cure_columns(res._data):
            return _records("cure_fraction", [np.nan], [{}], res.cure_fraction(**self._limits), {})
        frame, own = res.cure_fraction(self.exog, **self.options), cure_columns(res._data)
        wheres = [{x: where[x] for x in own} for where in self._wheres(res._data, len(frame))]
        records = _records("cure_fraction", [np.nan], wheres, frame, {})
        return iter({tuple(x["where"].values()): x for x in records}.values())

    def _contrasts(self, name: str, res: QuestioningResults) -> Iterator[Record]:
        if self.exog is None or len(Table.of(self.versus)) != 1:
            raise ValueError("A contrast needs exog=, and one value for each column of versus=.")
        exog, (versus,) = _frame(self.exog), _frame(self.versus).to_dict("records")
        known = res._data.columns_at(self.level)
        for column in versus:
            check_choice("column of versus", column, known)
        differs = [any(row.get(x) != versus[x] for x in versus) for row in exog.to_dict("records")]
        exog = exog[differs] if any(differs) else exog
        exog = exog[[column for column in exog if column in known or self.average]]
        how = {"ratio": self.ratio, "average": self.average}
        sides = {"exog": exog, "versus": exog.assign(**versus)}
        arguments = self._arguments[name]
        stated = self._conditions(res._data, FORMS[name].conditions)
        args = [arguments] if FORMS[name].argument else []
        if name == "cure_fraction":
            stated.pop("susceptible", None)
        frame = res.contrast(name, *args, **sides, **how, **stated, **self.options)
        more = {**stated, "versus": versus, **how}
        return _records(name, arguments, exog.to_dict("records"), frame, more)

    def _new_values(self, name: str, argument: Any, res: QuestioningResults) -> Iterator[Record]:
        stated = self._conditions(res._data)
        if name == "tolerance":
            frame = res.tolerance_interval(argument, self.exog, **stated, **self.options)
        else:
            frame = res.prediction_interval(self.exog, argument, **stated, **self.options)
        return _records(name, [argument], self._wheres(res._data, len(frame)), frame, stated)

    def _margins(self, which: str, res: QuestioningResults) -> Iterator[Record]:
        stated = self._conditions(res._data, () if which == "latent" else ("left", "right"))
        frame = res.get_margeff(which=which, **stated, **self._limits)._frame()
        return _by_variable("margin", frame, {**stated, "which": which})

    def _components(self, res: QuestioningResults) -> Iterator[Record]:
        """With the icc, where it is the same for all rows."""
        grouped = cast(GroupedResults, res)
        yield from _by_variable("component", grouped.variance_components(**self._limits), {})
        if grouped._has_variance and not grouped._icc_varies:
            yield from _by_variable("icc", grouped.icc(**self._limits), {})

    def _wheres(self, data: ModelData, size: int) -> list[dict[str, Any]]:
        groups = self.options.get("groups")
        if self.exog is None:
            found: list[dict[str, Any]] = [{}] * size
        elif data.formula is None or not self.options.get("transform", True):
            matrix = data.covariates(self.exog, False, **_rows(self.options))[0].exog
            found = [dict(zip(data.names.exog, row, strict=True)) for row in matrix.tolist()]
        else:
            columns = data.columns_at(self.level if groups is None else None)
            found = _frame(self.exog)[columns].to_dict("records") or [{}] * size
        if groups is None:
            return found
        labels = table_of(self.exog, size).option(groups, "groups").tolist()
        return [{**where, "group": label} for where, label in zip(found, labels, strict=True)]


def cure_columns(data: ModelData) -> list[Any]:
    """Those that a cured share depends on."""
    if data.formula is None or data.formula.cure is None:
        return []
    expressions = (data.formula.expressions[name] for name in data.formula.cure.variables)
    return list(dict.fromkeys(x for each in expressions for x in each.columns.values()))


def _concordance(res: QuestioningResults) -> Iterator[Record]:
    frame = pd.DataFrame({"estimate": [res.concordance()], "method": ""})
    return _records("concordance", [np.nan], [{}], frame, {})


def _by_variable(quantity: str, frame: pd.DataFrame, more: dict[str, Any]) -> Iterator[Record]:
    """The frame's index names what each row is of."""
    found = _records(quantity, [np.nan], [{}] * len(frame), frame, more)
    return ({**record, "variable": name} for name, record in zip(frame.index, found, strict=True))


def _records(
    quantity: str, arguments: Any, wheres: list[Any], frame: pd.DataFrame, more: dict[str, Any]
) -> Iterator[Record]:
    """The frame has a row for each of the wheres, and within that for each argument."""
    blank = dict.fromkeys(["estimate", "se", "lower", "upper"], np.nan)
    for at, row in enumerate(frame.to_dict("records")):
        where, argument = divmod(at, len(arguments))
        head = {"quantity": quantity, "at": float(arguments[argument]), "where": wheres[where]}
        yield {**head, **blank, **row, **frame.attrs, **more}


def _frame(columns: Any) -> pd.DataFrame:
    frame = Table.of(columns).frame
    assert frame is not None
    return frame


def _rows(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("offset", "exog_scale") if name in options}
