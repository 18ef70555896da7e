"""The part of the results that checks a fit, and that fills in values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.distributions.protocol import Predictors
from ..._diagnostics import counts, imputation, residuals
from ..._diagnostics.goodness import tests_of_fit
from ..._inference.limits import estimates
from ..._inference.limits.request import Request, make_request
from ..._inference.quantities import catalogue
from ..._inference.quantities.catalogue import check_probabilities
from ..._input.fitted_rows import FittedRows
from ..._input.model_data import ROW_OPTIONS
from ..._input.tables.sizes import check_reps
from ..._input.tables.table import Table
from ..._keywords import EstimateOptions, Unpack
from ..._public import public
from ..._report.plots import (
    data_plots,
    hazard_plots,
    plot_groups,
    probability_plots,
    residual_plots,
)
from ..._report.text import estimate_tables
from .estimates import EstimatingResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _drawing(
    alpha: float | None,
    method: str | None,
    bands: bool,
    other: CheckingResults | None,
    quantiles: Any,
) -> data_plots.Drawing:
    p = np.asarray(quantiles, dtype=float).ravel()
    check_probabilities(p)
    return data_plots.Drawing(
        request=None if alpha is None else Request(alpha, method=method),
        bands=bands,
        other=None if other is None else (other._analysis, other.model._traits),
        asked=data_plots.Asked(p, np.empty(0)),
    )


class CheckingResults(EstimatingResults):
    def _by_row(self, values: Array, columns: Any = None) -> Any:
        if not self._data.names.labelled:
            return values
        index = self._data.observations.index
        return (
            pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, columns)
        )

    @public
    def residuals(self, kind: str = "response", *, rng: Any = None) -> Any:
        """Residuals, or measures of influence, for each row that was fitted.

        Parameters
        ----------
        kind : str
            survreg's ``"response"``, ``"deviance"``, ``"working"``, ``"dfbeta"``, ``"dfbetas"``,
            ``"ldcase"``, ``"ldresp"``, ``"ldshape"`` or ``"matrix"``; or ``"cox-snell"`` or
            ``"quantile"``. A spline or a cured share has only the last two. See
            :doc:`/guides/checking`.
        rng : int or numpy.random.Generator, optional
            For ``"quantile"``. The default is a fixed seed.

        Returns
        -------
        Series, DataFrame or ndarray
            One value for each row. ``"dfbeta"`` and ``"dfbetas"`` have a column for each
            parameter, and ``"matrix"`` has six. It is an array if ``params`` is one.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.residuals("dfbeta").head(2).round(3)
           Intercept  Log(scale)
        0     -0.055       0.044
        1     -0.055       0.044
        """
        found = residuals.residuals(self._fit, self._data.observations, kind, rng)
        return self._by_row(found, residuals.MATRIX if kind == "matrix" else self._index)

    @public
    def expected_counts(self, bins: Any = None) -> pd.DataFrame:
        """The counts that were observed in each bin, and those that the fit expects.

        Parameters
        ----------
        bins : array_like, optional
            The edges of bins that hold each row whole. Grouped and rounded data have their own.

        Returns
        -------
        DataFrame
            ``lower``, ``upper``, ``observed`` and ``expected``, summed over any covariates. Units
            that were inspected once have two bins for each time of inspection. In a life table
            with withdrawals, a bin expects its share of those who were at risk in it.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("alpha")
        >>> res = iml.survreg("Interval(lower, upper) ~ 1", data, "exponential", weights="n200")
        >>> res.expected_counts().head(3).round(1)
           lower  upper  observed  expected
        0    0.0  100.0      41.0      32.1
        1  100.0  300.0      44.0      49.5
        2  300.0  500.0      24.0      34.9
        """
        found = counts.find_bins(self._fit, self._data.observations, bins)
        return pd.DataFrame(counts.table(self._fit, found))

    @public
    def gof(
        self,
        bins: Any = None,
        *,
        reps: int = 499,
        rng: Any = None,
        scheme: Any = None,
        executor: Any = None,
    ) -> pd.DataFrame:
        """Test whether the family fits. A small p-value says that it does not.

        Parameters
        ----------
        bins : array_like, optional
            As for `expected_counts`.
        reps, rng, scheme, executor
            Of the simulation: see :doc:`/guides/small`.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``. The rows are ``pearson`` and
            ``likelihood-ratio`` if there are enough well-filled bins, and always
            ``kolmogorov-smirnov`` and ``cramer-von-mises``. See :doc:`/guides/checking`.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("alpha")
        >>> res = iml.survreg("Interval(lower, upper) ~ 1", data, "exponential", weights="n200")
        >>> res.gof().head(2).round(2)
                          statistic   df  pvalue
        pearson               13.25  5.0    0.02
        likelihood-ratio      13.30  5.0    0.02
        """
        return tests_of_fit(self._analysis, bins, reps, scheme, rng, executor)

    @public
    def conditional_mean(self) -> Any:
        """Each row's expected value, given that it lies in its interval.

        It suits sums and means. For anything that depends on the spread, use `impute`.

        Returns
        -------
        Series or ndarray
            One value for each row that was fitted.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = {"lead": ["<0.2", "0.31", "0.55", "1.2", "<0.2", "0.24"]}
        >>> iml.survreg("lead ~ 1", data, "lognormal").conditional_mean().head(2).round(3)
        0    0.122
        1    0.310
        dtype: float64
        """
        return self._by_row(imputation.conditional_mean(self._fit, self._data.observations))

    @public
    def impute(self, m: int = 20, rng: Any = None) -> Any:
        """Draw each row's value within its interval, allowing for the parameters' uncertainty.

        Parameters
        ----------
        m : int
            The number of completed data sets. See :doc:`/guides/imputing` for pooling them.
        rng : int or numpy.random.Generator, optional
            The default gives new draws each time.

        Returns
        -------
        DataFrame or ndarray
            Rows by ``m``. A row with a count gets one value in each column, so repeat such rows
            before fitting to give each observation its own.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = {"lead": ["<0.2", "0.31", "0.55", "1.2", "<0.2", "0.24"]}
        >>> draws = iml.survreg("lead ~ 1", data, "lognormal").impute(50, rng=1)
        >>> draws.shape, bool((draws.loc[0] < 0.2).all())
        ((6, 50), True)
        """
        m = check_reps("m", m, 1)
        return self._by_row(imputation.impute(self._fit, self._data.observations, m, rng))

    @public
    def plot_probability(
        self,
        ax: Any = None,
        *,
        alpha: float | None = 0.05,
        method: str | None = None,
        bands: bool = False,
        other: CheckingResults | None = None,
        quantiles: Any = (),
        exog: Any = None,
    ) -> Figure:
        """Draw the data on the family's probability paper, where a good fit is a straight line.

        Up to eight patterns of covariates are drawn as groups. With more, the plot is of the
        standardised residual intervals, and has no pointwise limits. With random effects it is of
        the population, on normal paper, where the fit may be a curve.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        alpha : float or None
            Sets the level of the limits for F(t). None leaves them out.
        method : str, optional
            Of those limits. The default is ``"profile"``, but ``"wald"`` for the gamma families,
            a spline, a cured share, random effects, sandwich errors or more than 20,000 rows.
        bands : bool
            Add simultaneous nonparametric bands. A line that leaves them does not fit. They are
            refused with sampling weights, clusters or random effects.
        other : IntervalResults, optional
            Another fit of the same rows, to overlay.
        quantiles : array_like, optional
            The ``p`` of quantiles that the fitted curves must reach, even beyond the data.
        exog : DataFrame, dict or array_like, optional
            Add a dashed line for each of these rows of covariates, such as the conditions of use.
            Data that would be drawn as residuals are moved to the first of them instead.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> figure = res.plot_probability(bands=True)
        """
        drawing = _drawing(alpha, method, bands, other, quantiles)._replace(paper=True)
        if exog is not None:
            rows, labels = self._cases(exog, {})
            drawing = drawing._replace(conditions=data_plots.conditions(rows, labels))
        return self._plot(ax, drawing)

    @public
    def plot_cdf(
        self,
        ax: Any = None,
        *,
        alpha: float | None = 0.05,
        method: str | None = None,
        bands: bool = False,
        other: CheckingResults | None = None,
        quantiles: Any = (),
        survival: bool = False,
    ) -> Figure:
        """Draw the fitted and the nonparametric F(t), or with ``survival=True`` their S(t).

        The other arguments are `plot_probability`'s.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> figure = res.plot_cdf()
        """
        drawing = _drawing(alpha, method, bands, other, quantiles)
        return self._plot(ax, drawing._replace(survival=survival))

    def _plot(self, ax: Any, drawing: data_plots.Drawing) -> Figure:
        return probability_plots.draw(self._analysis, self.model._traits, ax, drawing)

    @public
    def plot_hazard(
        self, t: Any = None, exog: Any = None, *, ax: Any = None, **options: Unpack[EstimateOptions]
    ) -> Figure:
        """Draw the hazard, with pointwise limits.

        Parameters
        ----------
        t : array_like, optional
            The default runs over the data's values and limits.
        exog : DataFrame, dict or array_like, optional
            A curve is drawn for each row. The default is one for each of up to eight patterns of
            covariates, or else one with numbers at their medians and factors at their most
            frequent levels.
        ax : matplotlib Axes, optional
        **options
            Those of `hazard`. The default ``method`` is that of `plot_probability`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> figure = res.plot_hazard()
        """
        rest: dict[str, Any] = {**options}
        stated = {name: rest.pop(name) for name in ROW_OPTIONS if name in rest}
        rows, labels = self._cases(exog, dict(stated))
        t = hazard_plots.values(self._analysis, t, len(labels))
        method = rest.get("method") or probability_plots.method_for_curves(self._analysis)
        request = make_request({**rest, "method": method})
        found = estimates.estimate(self._combined_for(rows), catalogue.hazard(rows, t), request)
        curves = found.table[:, [0, 2, 3]].reshape(len(labels), len(t), 3)
        note = f"Pointwise {estimate_tables.level(rest)} ({found.label})"
        title = "Hazard" + estimate_tables.whose(stated)
        return hazard_plots.draw(self._analysis, t, labels, curves, title, note, ax)

    def _cases(self, exog: Any, stated: dict[str, Any]) -> tuple[Predictors, list[str]]:
        """The rows that were asked for, or else a few that stand for the data, and their labels."""
        data = self._data
        if exog is not None or (data.only_row is not None and not data.extras):
            rows = self._predictors(exog, **stated)[0]
            if exog is not None and data.formula is not None and stated.get("transform", True):
                frame = Table.of(exog).frame
                assert frame is not None
                columns = [x for x in data.columns_at(stated.get("level")) if x in frame]
                if columns:
                    wheres = frame[columns].to_dict("records")
                    return rows, list(map(estimate_tables.covariates_label, wheres))
            return rows, [f"Row {at}" * (len(rows) > 1) for at in range(len(rows))]
        fit = self._fit_at(stated.pop("level", None), stated.pop("susceptible", None))
        if stated:
            raise TypeError(f"{next(iter(stated))}= goes with exog=.")
        groups = plot_groups.group_rows(self._analysis)
        if groups:
            chosen = data.observations.rows.take(np.array([own[0] for _, own in groups]))
            return fit.predictors(chosen.covariates), [label for label, _ in groups]
        fitted = FittedRows.of(data)
        typical = {name: fitted.typical(name) for name in fitted.columns}
        return fit.predictors(fitted.at(typical, 1)), [estimate_tables.covariates_label(typical)]

    @public
    def plot_residuals(
        self, kind: str | None = None, *, against: Any = None, ax: Any = None, rng: Any = None
    ) -> Figure:
        """Draw residuals, marked by the kind of censoring. A trend or a funnel is a misfit.

        Each observation of a counted row has a quantile residual of its own. A mark that stands
        for several observations, or for a larger sampling weight, is larger.

        Parameters
        ----------
        kind : str, optional
            As for `residuals`. The default is ``"quantile"``, and for ranges ``"deviance"``.
        against : str or array_like, optional
            A column of a formula's data, or a value for each row. The default is the fitted median,
            or the rows' order if that is constant.
        ax : matplotlib Axes, optional
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> figure = res.plot_residuals(against="treatment")
        """
        return residual_plots.draw(self._analysis, self.model._traits, ax, kind, against, rng)
