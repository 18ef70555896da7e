"""A location-scale family, with its shape and the model of its scale."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from .._core.laws.standard import SmallestExtreme
from .._core.model import Model
from .._core.models.location_scale.model import LocationScaleModel
from .._core.outcomes import Reason
from .._inference.fit import Fit
from .._input.formula.fitted import Strata
from .._input.model_data import ModelData
from .._report.additions import Description, Traits
from .._report.text import exports, rformat
from .protocol import Baseline, Effect, Fitted

CONSTANTS = "Intercept", "const"  # the names that a design's column of ones may have


def strata_of(data: ModelData) -> Strata | None:
    return None if data.formula is None else data.formula.strata


def scale_names(data: ModelData) -> list[str]:
    """One for each column of the scale's design."""
    if strata_of(data) is not None:
        return [f"Log(scale)[{level}]" for level in data.names.exog_scale]
    return ["Log(scale)" + f":{x}" * (x not in CONSTANTS) for x in data.names.exog_scale]


def varying_scale(fit: Fit, data: ModelData, columns: list[int]) -> Any:
    """Each stratum's scale, or each row's. ``columns`` are those that have a parameter."""
    index: Any = data.names.exog_scale
    design = np.eye(len(index))
    if strata_of(data) is None:
        covariates, index = data.fitted_covariates()
        assert covariates.exog_scale is not None
        design = covariates.exog_scale
    design = design[:, columns]
    span = fit.span("scale")
    logs = design @ fit.params[span]
    if fit.solution.free.size:
        logs += fit.runaway.drifts(design @ fit.basis.matrix[span])
    return np.exp(logs) if index is None else pd.Series(np.exp(logs), index)


def describe_varying_scale(fitted: Fitted) -> Description:
    strata = strata_of(fitted.data)
    if strata is None:
        return Description(
            scale_lines=["Scale varies with covariates"], scale="The scale varies with covariates."
        )
    labels = strata.labels(named=True)
    scales = fitted.baseline.scale(fitted.fit, fitted.data)
    table = exports.text_table([["", *labels], ["", *rformat.column(scales, 3)]])
    each = (
        f"{'not determined' if math.isnan(scale) else f'{scale:.3g}'} for {stratum}"
        for stratum, scale in scales.items()
    )
    return Description(
        labels=list(zip(scale_names(fitted.data), labels, strict=True)),
        scale_lines=["Scale:", *(line[1:] for line in table.splitlines())],
        scale=f"The table's scale is {'; '.join(each)}.",
    )


class LocationScale(Baseline):
    block = "scale"

    def __post_init__(self) -> None:
        if self.data.names.exog_scale and self.family.scale is not None:
            why = "The gamma's one shape" if self._shape_is_scale else "A fixed scale"
            raise ValueError(f"{why} cannot also have strata or covariates.")

    @property
    def _shape_is_scale(self) -> bool:
        """The gamma's scale is only nominal, and its shape sets its spread."""
        return self.family.law.shape_name == "Log(shape)"

    def core(self, inner: Any) -> Model:
        return LocationScaleModel(self.family)

    @property
    def names(self) -> list[str]:
        scales = scale_names(self.data) or ["Log(scale)"] * (self.family.scale is None)
        shape = self.family.law.shape_name
        return [*scales, shape] if shape else scales

    @property
    def traits(self) -> Traits:
        return Traits(axis="log" * self.family.positive)

    @property
    def effect(self) -> Effect:
        if self.family.positive:
            return Effect("ratio", "a ratio of 2 doubles the values{whose}", True)
        return Effect("difference", "a difference adds to the values{whose}", False)

    @property
    def held_constant(self) -> str:
        if not self.family.positive:
            return "difference"
        return "hazard ratio" if isinstance(self.family.law, SmallestExtreme) else "time ratio"

    def with_a_scale(self, fitted: Fitted) -> Fitted:
        if self.family.scale is not None:
            raise ValueError(
                "This model estimates no scale, so there is none to test. Fit one that does, such "
                'as dist="weibull" or "gengamma".'
            )
        return fitted

    @property
    def can_fix_scale(self) -> bool:
        return self.family.scale is None

    def scale(self, fit: Fit, data: ModelData) -> Any:
        if data.names.exog_scale:
            return varying_scale(fit, data, list(range(len(data.names.exog_scale))))
        return self.family.scale or float(np.exp(fit.params[fit.span("scale").start]))

    def describe(self, fitted: Fitted) -> Description:
        fit = fitted.fit
        if self.data.names.exog_scale:
            return describe_varying_scale(fitted)
        if self._shape_is_scale:
            shape = float(np.exp(fit.params[fit.span("shape").start]))
            line = f"Shape= {rformat.number(shape, 3)}"
            return Description(scale_lines=[line], scale=f"The shape is {shape:.3g}.")
        scale = self.scale(fit, fitted.data)
        is_fixed = self.family.scale is not None
        line = f"{'Scale fixed at' if is_fixed else 'Scale='} {rformat.number(scale, 3)}"
        sentence = f"The table's scale is {'fixed at ' * is_fixed}{scale:.3g}."
        if self.family.positive and self.family.law.steep:  # the Weibull and the Fréchet
            sentence = f"{sentence[:-1]}, which is 1 over the shape of {1 / scale:.3g}."
        return Description(scale_lines=[line], scale=sentence)

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        return {
            Reason.SHAPE: f"it is level or still rising as {self.family.law.shape_name} runs off, "
            "so the data do not settle the shape. Try a simpler distribution, such as the Weibull "
            "or the lognormal."
        }

    def check_ratio(self, name: str, options: dict[str, Any]) -> None:
        if name == "time ratio" and not self.family.positive:
            raise ValueError("Under this family the coefficients are differences, not ratios.")
