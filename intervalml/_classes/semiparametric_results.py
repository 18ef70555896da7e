"""The results of a fit whose baseline is a step function.

The coefficients are served as in any other fit, through their profile likelihood. This class
differs where a fitted distribution is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.quantity import EXP, Quantities, linear
from .._core.rows import Covariates, Rows
from .._inference import prediction
from .._inference.curves import of_fit
from .._inference.fit import Fit
from .._inference.limits.estimates import Estimates
from .._inference.limits.request import Request, make_request
from .._inference.quantities import catalogue
from .._inference.quantities.asking import NewRows, Question, take_stated
from .._input.model_data import ROW_OPTIONS
from .._parts.semiparametric import refusal
from .._report.plots import curve_plots, data_plots
from .inspection import inspectable
from .results import IntervalResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each of these needs a density, a tail beyond the data, or the place of a mass within its interval.
_REFUSED = (
    *("mean", "rmst", "hazard", "dist_params", "contrast", "get_margeff", "fittedvalues", "resid"),
    *("get_prediction", "get_distribution", "tolerance_interval", "prediction_interval"),
    *("residuals", "expected_counts", "gof", "conditional_mean", "impute", "simulate"),
    *("plot_probability", "plot_hazard", "plot_residuals", "forecast", "plot_forecast"),
    "log_score",
)


def _refusing(cls: Any) -> Any:
    def refuser(name: str, like: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(like)
        def refuse(*arguments: Any, **options: Any) -> Any:
            raise refusal(name)

        return refuse

    for name in _REFUSED:
        member = getattr(cls, name)
        if isinstance(member, property) and member.fget is not None:
            setattr(cls, name, property(refuser(name, member.fget)))
        else:
            setattr(cls, name, refuser(f"{name}()", member))
    return cls


@inspectable
@_refusing
class SemiparametricResults(IntervalResults):
    def _covariates(self, rows: NewRows) -> Covariates:
        self._fit_at(rows.level, rows.susceptible)  # This checks those two.
        return rows.covariates

    def _predictors(self, exog: Any, fitted: bool = False, **rows: Any) -> Any:
        raise refusal("profile() of a quantile or of F(t), or Sum or First")

    def _answer(
        self, quantity: str, args: Any, exog: Any, options: Mapping[str, Any]
    ) -> pd.DataFrame:
        rest = dict(options)
        question = Question.of(quantity, args, rest)
        if rest.pop("average", False):
            raise refusal("average=True")
        located = self._located(exog, False, take_stated(rest, ROW_OPTIONS))
        rows, labels = self._covariates(located), located.labels
        found = self._estimates(self._fit, rows, question, None, make_request(rest))
        is_alone = len(rows.exog) == 1 and exog is None
        return found.frame(question.index(labels, len(found.table), is_alone))

    def _estimates(
        self, fit: Fit, rows: Covariates, question: Question, table: Any, request: Request
    ) -> Estimates:
        if question.quantity not in ("sf", "cdf", "quantile"):
            raise refusal(f'"{question.quantity}"')
        if question.stated:
            raise refusal(f"{next(iter(question.stated))}=")
        return of_fit.estimate(self._analysis, rows, question.quantity, question.arguments, request)

    def _predicted(
        self, located: NewRows, which: str, p: Any, t: Any
    ) -> tuple[Array, Array | None]:
        arguments, several = prediction.arguments(which, p, t)
        if which in ("mean", "response"):
            raise ValueError(
                f'The semiparametric model cannot predict which="{which}". Give which="median", '
                '"quantile", "cdf", "sf" or "linear", or use dist="spline".'
            )
        rows = self._covariates(located)
        fit, steps = self._fit, of_fit.steps_of(self._analysis)
        with np.errstate(all="ignore"):
            eta = steps.locations(rows)
            if which == "linear":
                drifts = fit.runaway.drifts(np.nan_to_num(rows.exog) @ fit.basis.matrix)
                return (eta + drifts)[:, None], None
            if which in ("cdf", "sf"):
                catalogue.check_values(arguments)
                found = steps.link.tails(steps.heights(rows, arguments))[which == "sf"]
            else:
                catalogue.check_probabilities(arguments)
                found = steps.quantiles(rows, arguments)
        return found, several

    def _of_a_unit(self, name: str, chosen: list[int]) -> Quantities:
        return linear(-self._fit.basis.matrix[chosen], np.zeros(len(chosen)), EXP)

    def _medians(self, rows: Rows) -> Array:
        """Each stratum has its own baseline, so strata have no common order."""
        if rows.exog_scale is not None:
            raise refusal("concordance() with strata")
        return of_fit.steps_of(self._analysis).locations(rows.covariates)

    def _plot(self, ax: Any, drawing: data_plots.Drawing) -> Figure:
        if drawing.bands or drawing.other is not None:
            raise refusal("bands= or other= in a plot")
        return curve_plots.draw_fit(self._analysis, ax, drawing.request, drawing.survival)
