"""Estimates with confidence limits: the part of the results that users come for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.distributions.protocol import Predictors
from ..._core.rows import Covariates
from ..._errors import check_keywords
from ..._inference import effects, random_effects
from ..._inference.analysis import Combined
from ..._inference.fit import Fit
from ..._inference.limits import estimates
from ..._inference.limits.request import Request, make_request
from ..._inference.quantities import catalogue
from ..._inference.quantities.asking import NewRows, Question, crossed_index, table_of, take_stated
from ..._inference.quantities.conditional import Conditions
from ..._input.model_data import ROW_OPTIONS
from ..._input.tables.table import Table
from ..._keywords import (
    AverageOptions,
    ConditionalOptions,
    EstimateOptions,
    LimitOptions,
    MethodOptions,
    RestrictedMeanOptions,
    Unpack,
)
from ..._parts import mixed
from ..._parts.protocol import parameters
from ..._public import public
from .standard import StatsmodelsResults


def are_fitted_rows(exog: Any, options: Mapping[str, Any]) -> bool:
    """Whether nothing that was given describes other rows."""
    has_arrays = options.get("groups") is not None or {"offset", "exog_scale"} & set(options)
    return exog is None and not has_arrays


class EstimatingResults(StatsmodelsResults):
    def _located(self, exog: Any, fitted: bool, rows: dict[str, Any]) -> NewRows:
        """Without any rows, ``fitted`` chooses the data's own."""
        check_keywords(rows, ROW_OPTIONS)
        is_own = fitted and are_fitted_rows(exog, rows)
        rows, data = dict(rows), self._data
        level, groups, sets = rows.pop("level", None), rows.pop("groups", None), None
        susceptible = rows.pop("susceptible", None)
        found, index = data.fitted_covariates() if is_own else data.covariates(exog, **rows)
        if level == "group":
            mixed.need_grouping(self._data)
            if exog is None and np.ndim(groups) and len(found.exog) == 1:
                found = found.take(np.zeros(len(groups), int))
            own = data.observations.rows.groups
            assert own is not None
            sets = own[:, -1] if is_own else data.sets(exog, groups, len(found.exog))
        elif groups is not None:
            raise ValueError('groups= goes with level="group".')
        return NewRows(found, level, sets, index, susceptible)

    def _predictors_of(self, rows: NewRows, beside: NewRows | None = None) -> Predictors:
        if rows.sets is None:
            return self._fit_at(rows.level, rows.susceptible).predictors(rows.covariates)
        others = None if beside is None else beside.sets
        fit = self._fit_at(None, rows.susceptible)
        return random_effects.in_groups(fit, self._modes, rows.covariates, rows.sets, others)

    def _predictors(self, exog: Any, fitted: bool = False, **rows: Any) -> tuple[Predictors, Any]:
        """New rows and their labels."""
        found = self._located(exog, fitted, rows)
        return self._predictors_of(found), found.labels

    def _combined_for(self, rows: Predictors) -> Combined:
        return random_effects.combined_for(self._analysis, rows)

    def _rows_asked(
        self, question: Question, exog: Any, options: dict[str, Any]
    ) -> tuple[Predictors, Conditions, pd.Index | None]:
        """New rows, their conditions, and the answers' index. One row may have many conditions."""
        rows = {name: options.pop(name) for name in ROW_OPTIONS if name in options}
        predictors, index = self._predictors(exog, **rows)
        conditions = Conditions.none(len(predictors))
        if question.stated:
            table = table_of(exog, len(predictors))
            if len(predictors) == 1 and question.size > 1:
                table = Table.around(*(x for x in question.stated.values() if np.size(x) > 1))
                predictors, index = predictors.take(np.zeros(len(table), int)), table.index
            conditions = question.conditions(table)
        size, alone = len(predictors) * len(question.arguments), len(predictors) == 1
        return predictors, conditions, question.index(index, size, alone and exog is None)

    def _answer(
        self, quantity: str, args: Any, exog: Any, options: Mapping[str, Any]
    ) -> pd.DataFrame:
        """The table of a quantity at each row of covariates and each value of its argument."""
        rest = dict(options)
        question = Question.of(quantity, args, rest)
        if rest.pop("average", False):
            return self._average(question, exog, rest)
        rows, conditions, index = self._rows_asked(question, exog, rest)
        request, quantities = make_request(rest), question.build(rows, conditions)
        return estimates.estimate(self._combined_for(rows), quantities, request).frame(index)

    def _over_fitted_rows(self, question: Question, options: dict[str, Any]) -> effects.Averaging:
        """It removes from ``options`` those that say whom the average is of."""
        if question.quantity == "hazard":
            raise ValueError('Hazards cannot be averaged. Leave average out, or ask about "sf".')
        rows = take_stated(options, ROW_OPTIONS)
        fit = self._fit_at(rows.pop("level", None), rows.pop("susceptible", None))
        if rows:
            raise TypeError(f"With average=True the fitted rows give the {next(iter(rows))}.")
        return effects.Averaging.of(fit, self._data, question)

    def _average(self, question: Question, exog: Any, options: dict[str, Any]) -> pd.DataFrame:
        averaging = self._over_fitted_rows(question, options)
        settings = Table.of({} if exog is None else exog)
        if not len(settings):
            raise ValueError("exog has no rows. Leave it out to average the rows as they are.")
        found = averaging.estimate(self._combined, settings, make_request(options))
        return found.frame(question.index(settings.index, len(found.table), exog is None))

    def _estimates(
        self, fit: Fit, rows: Covariates, question: Question, table: Any, request: Request
    ) -> estimates.Estimates:
        """The same for covariates that are coded already. ``table`` has their conditions."""
        quantities = question.build(fit.predictors(rows), question.conditions(table))
        return estimates.estimate(self._combined, quantities, request)

    def _parameters(self, request: Request) -> estimates.Estimates:
        runs = parameters(self.model._parts, self._fit, range(len(self._fit.params)))
        if not self.df_modelwc:  # A step baseline needs no coefficient.
            return estimates.Estimates(np.empty((0, 4)), request.method or "wald", {})
        return estimates.stacked([estimates.estimate(self._combined, x, request) for x in runs])

    @public
    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        side: str = "two-sided",
        **options: Unpack[MethodOptions],
    ) -> Any:
        """Confidence limits for ``params``. The arguments are those of `quantile`.

        The default is Wald's interval, as everywhere in statsmodels. Prefer ``"profile"``.

        Returns
        -------
        DataFrame or ndarray
            A row for each parameter, with the lower limit in column 0 and the upper in column
            1. It is an array if ``params`` is one.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.conf_int(method="profile").round(3)
                                                      0      1
        Intercept                                 3.648  4.192
        treatment[T.radiotherapy + chemotherapy] -0.928 -0.251
        Log(scale)                               -0.737 -0.276
        """
        request = make_request({"alpha": alpha, "side": side, "method": method, **options})
        found = self._parameters(request)
        limits = self._label(found.table[:, 2:], [0, 1])
        getattr(limits, "attrs", {}).update(found.notes)
        return limits

    @public
    def quantile(
        self, p: Any, exog: Any = None, **options: Unpack[ConditionalOptions]
    ) -> pd.DataFrame:
        """Quantiles (percentiles), with confidence limits.

        The other estimates take the same keywords, and refer to this description of them.

        Parameters
        ----------
        p : float or array_like
            Between 0 and 1.
        exog : DataFrame, dict or array_like, optional
            Rows of covariates, as for `predict`. A model with covariates needs them.
        alpha : float
            One less the confidence level.
        side : {"two-sided", "lower", "upper"}
            With a one-sided bound, the other limit is the end of the range.
        method : str, optional
            ``"profile"``, ``"adjusted"``, ``"calibrated"``, ``"bootstrap"``, ``"wald"``,
            ``"wald-linear"`` or ``"exact"``. The default is the first, but ``"wald"`` with sandwich
            errors and ``"calibrated"`` for ranges whose scale is estimated. See
            :doc:`/guides/intervals`.
        given : float, array_like or str, optional
            Ask about units that have lasted to this age. It is a number, one for each row, or a
            column of ``exog``. The answer is still on the scale of Y.
        average : bool
            Set only the columns that ``exog`` names, if any, in every fitted row, and average the
            rows' answers with their weights. The limits take the fitted covariates as fixed.
        level, groups, susceptible, offset, exog_scale, transform : optional
            As for `predict`.
        reps, rng, executor : optional
            For the methods that simulate: the number of samples, their seed (which is fixed by
            default), and a pool of workers.
        scheme : dict, optional
            How the values were observed, for ``"adjusted"`` and ``"calibrated"``. The default is
            worked out from the data. See :doc:`/reference/schemes`.
        stopped : {"failure", "time"}, optional
            For ``"exact"``: whether the test ended at a failure, which is the default, or at a set
            time.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each row of ``exog``
            and, within it, each ``p``. A limit that does not exist is the end of the range. An
            estimate that :ref:`runs away <no-estimate>` is its limit, or NaN if it has none.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.quantile([0.1, 0.5], {"treatment": ["radiotherapy"]}).round(1)
               estimate   se  lower  upper   method
          p
        0 0.1      12.8  2.3    8.6   17.6  profile
          0.5      39.2  5.1   30.8   52.2  profile
        """
        return self._answer("quantile", (p,), exog, options)

    @public
    def cdf(self, t: Any, exog: Any = None, **options: Unpack[ConditionalOptions]) -> pd.DataFrame:
        """The probability of a value of at most ``t``. See `quantile` for the rest.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each row of ``exog``
            and, within it, each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.cdf(26, side="upper").round(3)
              estimate     se  lower  upper   method
        t
        26.0     0.603  0.075    0.0  0.719  profile
        """
        return self._answer("cdf", (t,), exog, options)

    @public
    def sf(self, t: Any, exog: Any = None, **options: Unpack[ConditionalOptions]) -> pd.DataFrame:
        """The probability of a value above ``t``, which is the survival function.

        It stays accurate where `cdf` rounds to 1. See `quantile` for the rest.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each row of ``exog``
            and, within it, each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.sf(52).round(3)
              estimate     se  lower  upper   method
        t
        52.0     0.199  0.066  0.094   0.35  profile
        """
        return self._answer("sf", (t,), exog, options)

    @public
    def hazard(self, t: Any, exog: Any = None, **options: Unpack[AverageOptions]) -> pd.DataFrame:
        """The rate of failure at ``t`` among survivors. See `quantile` for the rest.

        For a positive family, that at 0 is the limit from above, which may be 0 or infinite.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each row of ``exog``
            and, within it, each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.hazard(26).round(4)
              estimate      se   lower  upper   method
        t
        26.0    0.0286  0.0067  0.0174  0.044  profile
        """
        rest: dict[str, Any] = {**options}
        question = Question.of("hazard", (t,), rest)
        if rest.pop("average", False):
            return self._average(question, exog, rest)
        rows, _, index = self._rows_asked(question, exog, rest)
        combined, request, t = self._combined_for(rows), make_request(rest), question.arguments
        at_zero = (t == 0) & rows.transform.positive
        later = estimates.estimate(combined, catalogue.hazard(rows, t[~at_zero]), request)
        if not at_zero.any():
            return later.frame(index)
        first = estimates.estimate(
            combined, catalogue.hazard_at_zero(rows, combined.theta), request
        )
        table = np.empty((len(rows), len(t), 4))
        table[:, at_zero] = first.table[:, None]
        table[:, ~at_zero] = later.table.reshape(table[:, ~at_zero].shape)
        return first._replace(table=table.reshape(-1, 4)).frame(index)

    @public
    def mean(
        self,
        exog: Any = None,
        left: Any = None,
        right: Any = None,
        **options: Unpack[ConditionalOptions],
    ) -> pd.DataFrame:
        """The mean, infinite where the tail is too heavy. See `quantile` for the rest.

        Parameters
        ----------
        left, right : float or array_like, optional
            Clip Y to these limits first, which gives Tobit's observed mean.
        side : {"two-sided", "lower", "upper"}
            ``"upper"`` gives the upper confidence limit (UCL) of the mean.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each row of ``exog``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.mean().round(1)
           estimate   se  lower  upper   method
        0      32.3  8.4   20.5   61.7  profile
        """
        return self._answer("mean", (), exog, {**options, "left": left, "right": right})

    @public
    def rmst(
        self, tau: Any, exog: Any = None, **options: Unpack[RestrictedMeanOptions]
    ) -> pd.DataFrame:
        """The restricted mean: that of Y cut off at ``tau``. See `quantile` for the rest.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each row of ``exog``
            and, within it, each ``tau``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.rmst(36, {"treatment": ["radiotherapy"]}).round(1)
                estimate   se  lower  upper   method
          tau
        0 36.0      29.2  1.3   26.4   31.6  profile
        """
        return self._answer("rmst", (tau,), exog, options)

    @public
    def dist_params(self, exog: Any = None, **options: Unpack[EstimateOptions]) -> pd.DataFrame:
        """The distribution's textbook parameters, by name. See `quantile` for the rest.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each parameter that
            :ref:`families` names, and for an estimated ``threshold``. Several rows of ``exog``
            give each its own.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.dist_params().round(2)
               estimate    se  lower  upper   method
        eta       28.69  7.18  17.38  48.79  profile
        shape      0.81  0.13   0.57   1.09  profile
        """
        rest: dict[str, Any] = {**options}
        where = {name: rest.pop(name) for name in ROW_OPTIONS if name in rest}
        request, known = make_request(rest), self.model._textbook
        rows, index = self._predictors(exog, **where)
        combined, names = self._combined_for(rows), list(known)
        found = estimates.estimate(combined, catalogue.textbook(rows, [*known.values()]), request)
        if self._fit.has("threshold"):  # It is the same for every row.
            (own,) = parameters(self.model._parts, self._fit, [self._fit.span("threshold").start])
            last = estimates.estimate(self._combined, own, request).table
            by_row = found.table.reshape(len(rows), len(names), -1)
            table = np.hstack([by_row, np.tile(last, (len(rows), 1, 1))]).reshape(-1, last.shape[1])
            found, names = found._replace(table=table), [*names, "threshold"]
        return found.frame(crossed_index(index, pd.Index(names), len(found.table), len(rows) == 1))

    @public
    def estimate(
        self, func: Callable[[Array], Any], **options: Unpack[LimitOptions]
    ) -> pd.DataFrame:
        """A smooth function of the parameters. See `quantile` for the options.

        Parameters
        ----------
        func : callable
            Takes ``params`` as an array. If it returns several numbers, each gets a row.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each number that
            ``func`` returns.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.estimate(lambda params: params[1] / params[0]).round(3)
           estimate     se  lower  upper   method
        0    -0.146  0.039 -0.224 -0.068  profile
        """
        quantities = catalogue.function(self._fit, func)
        return estimates.estimate(self._combined, quantities, make_request(options)).frame(None)
