"""The part of the results that forecasts the failures of units in service."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._errors import check_keywords
from ..._inference.forecasts.counts import forecast
from ..._inference.limits.request import make_request
from ..._inference.quantities.asking import numbers
from ..._keywords import ForecastOptions, Unpack
from ..._public import public
from ..._report.plots import forecast_plots
from ..._report.text import estimate_tables
from .standard import StatsmodelsResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ForecastingResults(StatsmodelsResults):
    @public
    def forecast(
        self, horizon: Any, until: Any = None, **options: Unpack[ForecastOptions]
    ) -> pd.DataFrame:
        """How many of the units that are still working will fail, with limits for that count.

        The units are the fit's own right-censored rows, each at its own age and covariates. A row
        that was withdrawn for good is one of them too, so give it an ``until`` of 0. See
        :doc:`/examples/warranty`.

        Parameters
        ----------
        horizon : float or array_like
            A length of time from now, in the units of the response.
        until : float, array_like or str, optional
            Count no failure past this age, such as the end of a warranty. It is a number, one for
            each row of the data, or a column's name. A blank is no limit.
        method : {"profile", "bootstrap", "wald", "exact"}, optional
            How the error of the fit is drawn. The default is the first, but ``"bootstrap"`` with
            sandwich errors or random effects, and ``"exact"`` if nothing has failed.
        alpha, side, reps, rng, executor, stopped
            As for `quantile`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper`` and ``method``, for each horizon. The estimate is the
            expected count. The limits are whole numbers that predict the count itself, so they
            allow for chance as well as for the error of the fit.

        Examples
        --------
        >>> import intervalml as iml
        >>> fleet = {"hours": [230, 410, 650, 500, 800], "failed": [1, 1, 1, 0, 0]}
        >>> fleet["count"] = [2, 3, 4, 120, 60]
        >>> res = iml.survreg("Surv(hours, failed) ~ 1", fleet, weights="count")
        >>> res.forecast([100, 300], alpha=0.1).round(1)
                 estimate  lower  upper   method
        horizon
        100.0         3.7      0      9  profile
        300.0        13.2      4     30  profile
        """
        check_keywords(options, ForecastOptions.__annotations__)
        table = self._data.observations.door
        ages = table.numbers(table.option(np.nan if until is None else until, "until"), "until")
        if ages.ndim != 1:
            raise ValueError("until must be a number, or one for each row.")
        horizons, request = numbers(horizon), make_request(options)
        found = forecast(self._analysis, horizons, np.where(np.isnan(ages), np.inf, ages), request)
        columns = {"estimate": found.estimates, "lower": found.limits[:, 0]}
        frame = pd.DataFrame(columns, pd.Index(horizons, name="horizon"))
        frame = frame.assign(upper=found.limits[:, 1], method=found.method)
        frame.attrs.update(found.notes)
        return frame

    @public
    def plot_forecast(
        self,
        horizon: float,
        until: Any = None,
        *,
        ax: Any = None,
        **options: Unpack[ForecastOptions],
    ) -> Figure:
        """Draw the failures so far, and then the forecast with its limits up to a horizon.

        The past is drawn if the data have a column ``age`` with each row's age now, as those of
        `from_nevada` do. Otherwise the plot starts from the number that have failed.

        Parameters
        ----------
        horizon, until, **options
            As for `forecast`. Of several horizons, the plot reaches the last.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import pandas as pd
        >>> import intervalml as iml
        >>> chart = {"shipped": [100, 140], "Jul": [3, None], "Aug": [4, 2]}
        >>> rows = iml.from_nevada(pd.DataFrame(chart, index=["Jun", "Jul"]))
        >>> res = iml.survreg("Interval(lower, upper) ~ 1", rows, weights="count")
        >>> figure = res.plot_forecast(6)
        """
        last = float(numbers(horizon).max(initial=0))
        if not 0 < last < np.inf:
            raise ValueError("A plot needs a finite horizon above 0.")
        table = self.forecast(forecast_plots.horizons(last), until, **options)
        level = estimate_tables.level(options).replace(" limits", " prediction limits")
        return forecast_plots.draw(self._data.observations, table, level, ax)
