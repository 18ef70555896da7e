"""The estimates that the command, the report and groups ask of a fit, as a plain record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .._choices import LEVELS
from .._errors import check_choice
from .._inference.quantities.questions import FORMS
from .._input.model_data import ModelData

Record = dict[str, Any]  # one answer


@dataclass(frozen=True)
class FromData:
    """Rows of covariates that are worked out from the data of a fit."""

    function: Callable[[ModelData], Any]


class FromLevels(FromData):
    """Such rows that depend on the data only through the values that the factors take."""


@dataclass(frozen=True)
class Questions:
    """What is asked of a fit. ``options`` are those of the limits, and of the rows of ``exog``."""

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
    forecast: Any = ()  # horizons
    until: Any = None  # the age past which the forecast counts no failure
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
    uncontrasted: tuple[str, ...] = ()  # quantities that the page gives first, with no contrast

    @classmethod
    def of(cls, **keywords: Any) -> Questions:
        """Any keyword that does not name a question is taken as an option."""
        return cls(**cls.take(keywords), options=keywords)

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Remove the keywords that name questions, and return them."""
        names = [each.name for each in fields(cls) if each.name not in ("options", "uncontrasted")]
        return {name: keywords.pop(name) for name in names if name in keywords}

    def __post_init__(self) -> None:
        asked = self.arguments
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
        if self.until is not None and not np.size(self.forecast):
            raise ValueError("until= goes with forecast=.")
        if self.versus is None and (self.ratio or self.average):
            raise ValueError("ratio= and average= go with versus=.")
        if self.versus is not None and not asked:
            raise ValueError("versus= needs a quantity to contrast, such as a quantile or a mean.")
        if self.average and (
            "hazard" in asked or np.size(self.tolerance) + np.size(self.prediction)
        ):
            raise ValueError("A hazard and limits for new values cannot be averaged. Ask apart.")

    @property
    def arguments(self) -> dict[str, Any]:
        """The p or t of each quantity that was asked for. One that takes none has a single NaN."""
        stated = {"quantile": self.quantiles, "cdf": self.cdf, "sf": self.sf, "hazard": self.hazard}
        stated.update(mean=[np.nan] * bool(self.mean), rmst=self.rmst)
        stated = {"cure_fraction": [np.nan] * bool(self.cure_fraction), **stated}
        return {name: np.ravel(x).astype(float) for name, x in stated.items() if np.size(x)}

    @property
    def needs_rows(self) -> bool:
        """Whether any answer depends on covariates."""
        return bool(self.arguments or np.size(self.tolerance) or np.size(self.prediction))

    @property
    def is_only_of_share(self) -> bool:
        """Whether the cured share is the only answer that may depend on covariates."""
        has_new_values = np.size(self.tolerance) or np.size(self.prediction)
        return [*self.arguments] == ["cure_fraction"] and not has_new_values

    def __bool__(self) -> bool:
        of_all_rows = np.size(self.margins) or np.size(self.forecast) or self.concordance
        return bool(self.needs_rows or of_all_rows or self.components)

    def at(self, results: Any, data: ModelData) -> Questions:
        """With its rows of covariates, where ``exog`` is a function that gives them."""
        if isinstance(self.exog, FromData):
            return replace(self, exog=self.exog.function(data))
        return replace(self, exog=self.exog(results)) if callable(self.exog) else self

    @property
    def suits_batches(self) -> bool:
        """Whether all that is asked are plain estimates, at covariates that need no fit."""
        others = self.tolerance, self.prediction, self.margins, self.forecast
        is_more = self.concordance or self.components or self.cure_fraction or self.level == "group"
        needs_fit = callable(self.exog) and not isinstance(self.exog, FromLevels)
        return not (any(map(np.size, others)) or is_more or needs_fit or self.versus is not None)

    def for_batch(self, data: ModelData) -> Questions | None:
        """As `at`, for groups that each have all the data's levels.

        It is None if the rows of covariates could differ from group to group.
        """
        if not isinstance(self.exog, FromLevels):
            return self
        assert data.formula is not None
        for key, variable in data.formula.variables.items():
            names = data.formula.expressions[key.text].columns.values()
            values = (data.observations.door.column(name).nunique() for name in names)
            if variable.levels and [*values] != [len(variable.levels)]:  # as with x > 0
                return None
        return replace(self, exog=self.exog.function(data))
