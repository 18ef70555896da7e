"""What a part can add to a model, and the view of a fit that parts and reports read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any, ClassVar, NamedTuple, Protocol, cast

import pandas as pd

from .._core.arrays import Array
from .._core.distributions.protocol import Predictors
from .._core.laws.family import Family
from .._core.model import Model
from .._core.models.location_scale.predictors import Textbook
from .._core.outcomes import Reason
from .._core.quantity import Quantities
from .._core.rows import Rows
from .._inference.analysis import Analysis, Combined
from .._inference.fit import Fit
from .._inference.limits.estimates import Estimates
from .._inference.limits.request import Request
from .._inference.quantities import catalogue
from .._input.model_data import ModelData
from .._report.additions import Description, Traits, merged
from .._report.questions import Questions, Record

Maker = Callable[[ModelData], Any]  # of a model, from its data


@dataclass(frozen=True, eq=False)
class Part:
    """Every hook has a default that adds nothing."""

    family: Family
    data: ModelData

    block: ClassVar[str]  # of the parameters, as `Fit.span` names it, or "" if it has none
    is_tested: ClassVar[bool] = False  # the summary compares the fit with one that lacks this part
    is_innermost: ClassVar[bool] = False  # it wraps the baseline itself, whatever its place
    # If just these parameters run to infinity, the maximum is on a boundary, and needs no warning.
    may_run_away: ClassVar[Sequence[str]] = ()

    @classmethod
    def applies(cls, data: ModelData) -> bool:
        return True

    def __post_init__(self) -> None:
        """Refuse a family or data that this part does not go with."""

    def core(self, inner: Any) -> Model:
        """Its mathematics, around that of the parts inside it. A baseline has none inside it."""
        raise NotImplementedError

    @property
    def names(self) -> list[str]:
        """The names of its parameters."""
        return []

    @property
    def traits(self) -> Traits:
        return Traits()

    def cautions(self, fit: Fit) -> list[str]:
        """The warnings that a fit must give."""
        return []

    def describe(self, fitted: Fitted) -> Description:
        return Description()

    def exported(self, fitted: Fitted, answers: Callable[..., list[Record]]) -> dict[str, Any]:
        """Its entries in the command's JSON. ``answers`` takes the keywords of `Questions`."""
        return {}

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        """Why there is no maximum. ``fix`` is the advice to fix the scale, if that can be done."""
        return {}

    @property
    def unsettled_spread(self) -> str:
        """A sentence on how this part can leave the spread with no maximum."""
        return ""

    @staticmethod
    def parameters(fit: Fit, positions: list[int]) -> Quantities:
        """Some of its parameters, in the form in which their limits are found."""
        return catalogue.parameters(fit, positions)

    def conditions(self, options: dict[str, Any]) -> dict[str, Any]:
        """Those of the options that say whom an answer is about, with their defaults."""
        return {}

    def check_ratio(self, name: str, options: dict[str, Any]) -> None:
        """Refuse a "time ratio", "hazard ratio" or "odds ratio" that does not hold."""

    def is_at_boundary_in(self, fitted: Fitted, restricted: Fitted) -> bool:
        """Whether a restricted model lies on this part's boundary. It raises if no test holds."""
        return False

    def complete(self, fitted: Fitted, questions: Questions, were_asked: bool) -> Questions:
        """The page's questions, with any that this part always answers."""
        return questions

    def explain(self, fitted: Fitted, questions: Questions, records: list[Record]) -> list[str]:
        """Notes on the page's answers. It may add marks to the records."""
        return []


class Effect(NamedTuple):
    """What the page makes of a coefficient."""

    name: str
    meaning: str  # with a place for `Traits.whose`
    is_ratio: bool  # and so is exp(sign * coefficient)
    sign: int = 1


class Baseline(Part):
    """The first part of every model, which the others wrap."""

    can_be_mended: ClassVar[bool] = True  # the page looks for a remedy if it fails its tests

    @property
    def effect(self) -> Effect:
        raise NotImplementedError

    @property
    def held_constant(self) -> str:
        """What a term's effect is, unless the term is in the scale: see `proportionality`."""
        raise NotImplementedError

    def with_a_scale(self, fitted: Fitted) -> Fitted:
        """The fit in which the test of proportionality adds terms to the scale."""
        return fitted

    def scale(self, fit: Fit, data: ModelData) -> Any:
        """The results' ``scale``."""
        raise NotImplementedError

    @property
    def can_fix_scale(self) -> bool:
        return False

    def with_implied_columns(self, rows: Rows) -> Rows:
        """The rows, with designs that span all that the model can fit."""
        return rows

    def rivals(self, fitted: Fitted, of_answers: bool) -> dict[str, Maker] | None:
        """The models that the page compares it with, by name. None means the usual families."""
        return None


def conditions(parts: Sequence[Part], options: dict[str, Any]) -> dict[str, Any]:
    return {name: x for part in parts for name, x in part.conditions(options).items()}


def parameters(parts: Sequence[Part], fit: Fit, positions: Sequence[int]) -> Iterator[Quantities]:
    """The parameters at some positions, in runs that take one form."""
    forms = [Part.parameters] * len(fit.solution.theta)
    for part in (each for each in parts if each.block):
        span = fit.span(part.block)
        forms[span] = [part.parameters] * len(forms[span])
    return (form(fit, list(run)) for form, run in groupby(positions, forms.__getitem__))


class Results(Protocol):
    """The public members of `IntervalResults` that are read below that class."""

    nobs: float
    llf: float
    llnull: float
    llr: float
    llr_pvalue: float
    aic: float
    bic: float
    df_model: float
    df_modelwc: float
    df_resid: float
    converged: bool
    cov_type: str
    mle_retvals: dict[str, Any]
    tvalues: Any
    random_effects: pd.DataFrame
    cov_params: Callable[..., Any]
    concordance: Callable[[], float]
    sf: Callable[..., pd.DataFrame]
    contrast: Callable[..., pd.DataFrame]
    cure_fraction: Callable[..., pd.DataFrame]
    icc: Callable[..., pd.DataFrame]
    variance_components: Callable[..., pd.DataFrame]
    tolerance_interval: Callable[..., pd.DataFrame]
    prediction_interval: Callable[..., pd.DataFrame]
    forecast: Callable[..., pd.DataFrame]
    plot_forecast: Callable[..., Any]
    plot_effect: Callable[..., Any]
    plot_random_effects: Callable[..., Any]


@dataclass(frozen=True)
class Fitted:
    """A fitted model, as the summary, the page and the command read it."""

    results: Results
    analysis: Analysis
    parts: tuple[Part, ...]
    traits: Traits
    model_class: type
    settings: dict[str, Any]  # the keywords that, with the data, make the model again
    title: str  # of the distribution
    names: list[str]  # of the parameters
    textbook: dict[str, Textbook]  # the family's parameters, if the baseline is of a family
    warnings: list[str]
    n_clusters: int | None  # of the sandwich. An older saved fit without its rows does not know
    wald_columns: Callable[[], dict[str, Array]]  # each parameter's errors, z and p
    parameters: Callable[[Request], Estimates]
    # Some coefficients as ratios. It takes their name, their positions, and whom they are of.
    ratios: Callable[[str, list[int], dict[str, Any]], Quantities]
    predictors: Callable[..., Predictors]  # of new rows, given as to `predict`
    margins: Callable[..., pd.DataFrame]  # those of `get_margeff`, as a table of estimates
    llf_without: Callable[[str], float]  # the block of a part that is tested
    refit: Callable[[Maker, ModelData, str], Fitted]  # the last argument is the cov_type

    @property
    def fit(self) -> Fit:
        return self.analysis.fit

    @property
    def data(self) -> ModelData:
        return self.analysis.data

    @property
    def combined(self) -> Combined:
        return Combined([self.analysis])

    @property
    def baseline(self) -> Baseline:
        return cast(Baseline, self.parts[0])

    @property
    def maker(self) -> Maker:
        return partial(self.model_class, **self.settings)

    @cached_property
    def description(self) -> Description:
        return merged(Description, [part.describe(self) for part in self.parts])

    def likelihood_ratio(self, block: str) -> float:
        """The statistic against the model that lacks only this block's part, with any penalty."""
        return max(2 * (self.fit.solution.loglike - self.llf_without(block)), 0.0)

    def boundary_note(self, name: str, value: float) -> str:
        has_profile = self.results.cov_type == "nonrobust"
        note = f"The maximum is on a boundary, where {name} is {value:g}."
        return note + " Profile limits still hold." * has_profile
