"""A spline baseline: ``link F = (s(log t) - x'beta) / exp(w'gamma)``, where w has no constant."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.model import Model
from .._core.models.spline import curve
from .._core.models.spline.model import SplineBaseline
from .._core.outcomes import Reason
from .._core.rows import Rows
from .._core.shards import InMemory
from .._errors import DataError
from .._inference import nested
from .._inference.fit import Fit
from .._input.model_data import ModelData
from .._input.observations.checked import Observations
from .._report.additions import Description, Traits
from .._report.questions import Record
from .location_scale import CONSTANTS, describe_varying_scale, scale_names, strata_of, varying_scale
from .protocol import Baseline, Effect, Fitted, Maker

TITLES = {"hazard": "proportional hazards", "odds": "proportional odds", "normal": "probit"}
LINES = {"hazard": "Weibull", "odds": "Log-logistic", "normal": "Lognormal"}  # splines of one df
_LINKED = {"hazard": "log cumulative hazard", "odds": "log odds", "normal": "normal score of F(t)"}
# A positive coefficient means larger values, which is a lower hazard or lower odds.
RATIOS = {
    "hazard": Effect(
        "hazard ratio", "a ratio of 2 doubles the rate of failure{whose} at every time", True, -1
    ),
    "odds": Effect(
        "odds ratio", "a ratio of 2 doubles the odds of failure{whose} by any time", True, -1
    ),
}
_FARTHEST = 2.0  # times a scale covariate's range: how far outside the data its 0 may lie


def reference_column(data: ModelData) -> int | None:
    """The column of the scale's design that has no parameter, because the spline holds it."""
    if strata_of(data) is not None:
        return 0
    return next((at for at, x in enumerate(data.names.exog_scale) if x in CONSTANTS), None)


@dataclass(frozen=True, eq=False)
class Spline(Baseline):
    link: str
    knots: Array  # on the scale of Y

    block = "spline"
    can_be_mended = False  # it is flexible enough to imitate any remedy

    def __post_init__(self) -> None:
        if self.family.scale is not None:
            raise ValueError(
                'A spline does not go with a fixed scale. Use a family such as "weibull".'
            )
        has_covariates = self._scale_columns and strata_of(self.data) is None
        if has_covariates and isinstance(self.data.shards, InMemory):
            self._check_scale_design(self.data.observations)

    @property
    def _scale_columns(self) -> list[int]:
        """Those of the scale's design that make up w."""
        reference = reference_column(self.data)
        return [at for at in range(len(self.data.names.exog_scale)) if at != reference]

    def _check_scale_design(self, observations: Observations) -> None:
        """The spline is the baseline at w = 0, which must be one place, and near the data."""
        assert observations.rows.exog_scale is not None
        design = observations.rows.exog_scale[observations.times_counted > 0]
        formula = self.data.formula
        has_formula = formula is not None and formula.scale is not None
        # Columns of zeros, and columns that repeat a constant one, are reported as collinear.
        nonzero = design[:, design.any(axis=0)]
        is_open = reference_column(self.data) is None and nonzero.size
        if is_open and nested.spanned(np.ones((len(design), 1)), nonzero).all():
            advice = "Leave one of the columns that add up to it out of exog_scale."
            if has_formula:
                advice = 'Keep the intercept in the scale\'s formula: write "~ g", not "~ 0 + g".'
            raise DataError(
                f"The design of the scale spans a constant, which a spline has already. {advice}"
            )
        for at in self._scale_columns if len(design) else ():
            name = self.data.names.exog_scale[at]
            low, high = design[:, at].min(), design[:, at].max()
            if high > low and max(low, -high) > _FARTHEST * (high - low):
                centre = round((low + high) / 2, -math.floor(math.log10(high - low)))
                centred = f"{name} {'-' if centre > 0 else '+'} {abs(centre):.12g}"
                advice = f"Centre it, as in {f'I({centred})' if has_formula else centred}."
                raise DataError(
                    f"The scale depends on {name}, which runs from {low:.6g} to {high:.6g}, but a "
                    "spline is the baseline where the scale's covariates are 0. "
                    + ("Centre its variables." if ":" in name else advice)
                )

    def core(self, inner: Any) -> Model:
        return SplineBaseline(
            self.family,
            curve.Spline(tuple(np.log(self.knots).tolist())),
            reference_column(self.data),
        )

    @property
    def names(self) -> list[str]:
        scales = scale_names(self.data)
        rises = (f"Spline[{at}]" for at in range(1, len(self.knots)))
        return [*rises, *(scales[at] for at in self._scale_columns)]

    @property
    def title(self) -> str:
        knots = ", ".join(f"{x:.4g}" for x in self.knots)
        # Where the scale varies, neither hazards nor odds are proportional.
        varies = self._scale_columns and self.link in RATIOS
        form = f"{self.link} link" if varies else TITLES[self.link]
        return f"Spline, {form}, with knots at {knots}"

    @property
    def traits(self) -> Traits:
        return Traits(axis="link's", paper="the link's", is_curved=True, is_slow=True)

    @property
    def effect(self) -> Effect:
        if self.link in RATIOS and not self._scale_columns:
            return RATIOS[self.link]
        name, amount = "difference", "1"
        if self._scale_columns:
            name, amount = "difference on the link's scale", "1 over the scale"
        lowered = f"the {_LINKED[self.link]}{{whose}} by {amount}"
        return Effect(name, f"a difference of 1 lowers {lowered} at every time", False)

    @property
    def held_constant(self) -> str:
        return RATIOS[self.link].name if self.link in RATIOS else "difference in the normal score"

    def scale(self, fit: Fit, data: ModelData) -> Any:
        return varying_scale(fit, data, self._scale_columns) if self._scale_columns else np.nan

    def describe(self, fitted: Fitted) -> Description:
        fit = fitted.fit
        found = Description(scale="There is no scale.")
        if self._scale_columns:
            strata = strata_of(self.data)
            where = "where its covariates are 0"
            if strata is not None:
                where = f"in the first stratum ({strata.labels(named=True)[0]})"
            note = f"The scale is relative to the spline: it is 1 {where}."
            found = describe_varying_scale(fitted)._replace(definitions=[note])
        flat = fit.part("spline").flat_points(fit.params[fit.span("spline")])
        flat_note = (
            f"The best rising spline has a level stretch near "
            f"{' and '.join(f'{x:.3g}' for x in flat)}, where the hazard is all but 0. "
            "The maximum is then on a boundary."
        )
        return found._replace(
            heading=[self.title],
            scale=f"Each Spline term is the rise from one knot to the next. {found.scale}",
            boundaries=[flat_note] if len(flat) else [],
        )

    def exported(self, fitted: Fitted, answers: Callable[..., list[Record]]) -> dict[str, Any]:
        return {"spline": {"link": self.link, "knots": self.knots.tolist()}}

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        narrow = (
            "it keeps rising as a scale shrinks to 0, because some rows can be fitted perfectly. "
            "Merge small strata, or simplify the model of the scale."
        )
        return {Reason.NARROW: narrow} if self._scale_columns else {}

    def check_ratio(self, name: str, options: dict[str, Any]) -> None:
        if name == "time ratio":
            raise ValueError(
                'Under a spline each quantile has its own ratio. Use contrast("quantile").'
            )

    def with_implied_columns(self, rows: Rows) -> Rows:
        if rows.exog_scale is None:
            return rows
        return replace(rows, exog_scale=np.column_stack([rows.exog_scale, np.ones(len(rows))]))

    def is_at_boundary_in(self, fitted: Fitted, restricted: Fitted) -> bool:
        # A spline's offset is on the scale of its link, and a family's on that of log Y.
        if _has_offset(fitted.data.observations) and not isinstance(restricted.baseline, Spline):
            raise ValueError(nested.NOT_NESTED)
        return False

    def rivals(self, fitted: Fitted, of_answers: bool) -> dict[str, Maker] | None:
        """Its effects, its offset and a scale with no constant mean the same only in a spline."""
        lacks_constant = self._scale_columns and reference_column(self.data) is None
        if of_answers and not (lacks_constant or any(fitted.data.need_shards().map(_has_offset))):
            return None
        own = len(self.knots) - 1
        make = partial(fitted.model_class, link=self.link)
        return {
            f"Spline of {df} df" if df > 1 else LINES[self.link]: partial(make, df=df)
            for df in sorted({1, max(own - 1, 1), own + 1} - {own})
        }


def _has_offset(observations: Observations) -> bool:
    return observations.rows.offset is not None
