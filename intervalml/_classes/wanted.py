"""The estimates that the command, the report and groups ask of a fit, as plain records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import check_choice
from .._inference.limits.request import Request
from .._inference.quantities.questions import FORMS
from .._input.tables.table import Table
from .results_parts.questions import QuestioningResults

Record = dict[str, Any]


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
        return {name: np.ravel(x).astype(float) for name, x in stated.items() if np.size(x)}

    @property
    def needs_rows(self) -> bool:
        """Whether any answer depends on covariates."""
        return bool(self._arguments or np.size(self.tolerance) or np.size(self.prediction))

    def __bool__(self) -> bool:
        return bool(self.needs_rows or np.size(self.margins) or self.concordance)

    def at(self, res: QuestioningResults) -> Wanted:
        """With its rows of covariates, where ``exog`` is a function that gives them from a fit."""
        return replace(self, exog=self.exog(res)) if callable(self.exog) else self

    def records(self, res: QuestioningResults) -> list[Record]:
        """One for each answer. ``where`` holds the covariates."""
        parts = self._estimates, self._contrasts, self._new_values, self._of_the_fit
        return [record for part in parts for record in part(res)]

    def _conditions(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _estimates(self, res: QuestioningResults) -> Iterator[Record]:
        if self.average:  # exog then sets only some covariates
            return
        for name, arguments in self._arguments.items():
            stated = self._conditions(FORMS[name].conditions)
            args = [arguments] if FORMS[name].argument else []
            frame = getattr(res, name)(*args, self.exog, **stated, **self.options)
            wheres = self._wheres(res, len(frame) // len(arguments))
            yield from _records(name, arguments, wheres, frame, stated)

    def _contrasts(self, res: QuestioningResults) -> Iterator[Record]:
        if self.versus is None:
            return
        if self.exog is None or len(Table.of(self.versus)) != 1:
            raise ValueError("A contrast needs exog=, and one value for each column of versus=.")
        exog, (versus,) = _frame(self.exog), _frame(self.versus).to_dict("records")
        known = res._data.names.exog if res._data.formula is None else res._data.formula.columns
        for name in versus:
            check_choice("column of versus", name, known)
        differs = [any(row.get(x) != versus[x] for x in versus) for row in exog.to_dict("records")]
        exog = exog[differs] if any(differs) else exog
        exog = exog[[name for name in exog if name in known or self.average]]
        how = {"ratio": self.ratio, "average": self.average}
        sides = {"exog": exog, "versus": exog.assign(**versus)}
        for name, arguments in self._arguments.items():
            if name != "hazard":
                stated = self._conditions(FORMS[name].conditions)
                args = [arguments] if FORMS[name].argument else []
                frame = res.contrast(name, *args, **sides, **how, **stated, **self.options)
                more = {**stated, "versus": versus, **how}
                yield from _records(name, arguments, exog.to_dict("records"), frame, more)

    def _new_values(self, res: QuestioningResults) -> Iterator[Record]:
        for name in "tolerance", "prediction":
            for argument in np.ravel(getattr(self, name)).tolist():
                if name == "tolerance":
                    frame = res.tolerance_interval(argument, self.exog, **self.options)
                else:
                    frame = res.prediction_interval(self.exog, argument, **self.options)
                yield from _records(name, [argument], self._wheres(res, len(frame)), frame, {})

    def _of_the_fit(self, res: QuestioningResults) -> Iterator[Record]:
        limits = {x: self.options[x] for x in Request.__dataclass_fields__ if x in self.options}
        for which in np.ravel(self.margins).tolist():
            stated = {} if which == "latent" else self._conditions(("left", "right"))
            frame = res.get_margeff(which=which, **stated, **limits)._frame()
            found = _records("margin", [np.nan], [{}] * len(frame), frame, stated)
            for variable, record in zip(frame.index, found, strict=True):
                yield {**record, "variable": variable, "which": which}
        if self.concordance:
            frame = pd.DataFrame({"estimate": [res.concordance()], "method": ""})
            yield from _records("concordance", [np.nan], [{}], frame, {})

    def _wheres(self, res: QuestioningResults, size: int) -> list[dict[str, Any]]:
        formula = res._data.formula
        if self.exog is None:
            return [{}] * size
        if formula is None or not self.options.get("transform", True):
            matrix = res._data.covariates(self.exog, False, **_rows(self.options))[0].exog
            return [dict(zip(res._data.names.exog, row, strict=True)) for row in matrix.tolist()]
        return _frame(self.exog)[formula.columns].to_dict("records") or [{}] * size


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
