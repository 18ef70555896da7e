"""Coefficients as ratios of times, hazards or odds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core.quantity import EXP, Quantities
from ..._core.rows import Covariates
from ..._errors import listing, warn
from ..._inference.limits import estimates
from ..._inference.limits.request import make_request
from ..._inference.quantities import catalogue
from ..._inference.quantities.asking import take_stated
from ..._inference.scale_terms import also_in_scale
from ..._keywords import LimitOptions, RatioOptions, Unpack
from ..._public import public
from .standard import StatsmodelsResults

_NOT_CONSTANT = {
    "hazard ratio": "Hazards are proportional only in a Weibull, exponential or Rayleigh model "
    'with one scale, or a spline with link="hazard". Use hazard(t, exog) for the hazards.',
    "odds ratio": "Odds are proportional only in a log-logistic model with one scale, or a spline "
    'with link="odds". Use cdf(t, exog) for the chances themselves.',
}


class RatioResults(StatsmodelsResults):
    def _ratio_table(self, name: str, options: Mapping[str, Any]) -> pd.DataFrame:
        rest, names = dict(options), self._data.names.exog
        whom = take_stated(rest, () if name == "time ratio" else ("level", "susceptible"))
        without = {self._data.constant, *self._data.in_smooths}
        chosen = [at for at in range(len(names)) if at not in without]
        if not chosen and self._data.in_smooths:
            raise ValueError(
                "A smooth has no one ratio. To compare two of its values, use contrast() with "
                "ratio=True."
            )
        request = make_request(rest)
        found = estimates.estimate(self._combined, self._ratios(name, chosen, whom), request)
        return found.frame(pd.Index([names[at] for at in chosen]))

    def _ratios(self, name: str, chosen: list[int], whom: dict[str, Any]) -> Quantities:
        """Some coefficients, each as a "time ratio", a "hazard ratio" or an "odds ratio"."""
        for part in self.model._parts:
            part.check_ratio(name, whom)
        if self._data.constant is None and self._fit.basis.has_constant:
            raise ValueError("Ratios need a reference level. Fit the model with an intercept.")
        return self._of_time(chosen) if name == "time ratio" else self._of_a_unit(name, chosen)

    def _of_time(self, chosen: list[int]) -> Quantities:
        names = {self._data.names.exog[at] for at in chosen}
        if shared := [name for name in also_in_scale(self._data) if name in names]:
            law = self.model._family.law.at(self._fit.params[self._fit.span("shape")])
            with np.errstate(all="ignore"):
                share = float(np.exp(law.below(np.zeros(1))[0][0]))
            warn(
                f"The scale changes along with {listing(shared)}, so each quantile has its own "
                f"ratio. The time ratio is that of exp(location), the {share:.3g} quantile. For "
                "others, use quantile(p, exog)."
            )
        return catalogue.parameters(self._fit, chosen, EXP)

    def _of_a_unit(self, name: str, chosen: list[int]) -> Quantities:
        fit = self._fit_at("typical", susceptible=True)
        units = Covariates(fit.basis.unit_rows(chosen))
        found = None if self._data.names.exog_scale else fit.predictors(units).shortcut(name)
        if found is None:
            raise ValueError(_NOT_CONSTANT[name])
        return found

    @public
    def time_ratios(self, **options: Unpack[LimitOptions]) -> pd.DataFrame:
        """The factor by which a unit of each term multiplies ``exp(location)``: ``exp(coef)``.

        It is for positive families. Every quantile has that ratio too, unless the term's variables
        also enter the scale, through strata or scale covariates. There is then a warning: the ratio
        is only that of the Weibull's characteristic life, or of a symmetric law's median. With a
        threshold, it is the ratio of the time beyond that. See `quantile` for the options.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each coefficient but
            the intercept and a smooth's.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.time_ratios().iloc[0, :4].astype(float).round(3)
        estimate    0.568
        se          0.095
        lower       0.395
        upper       0.778
        Name: treatment[T.radiotherapy + chemotherapy], dtype: float64
        """
        return self._ratio_table("time ratio", options)

    @public
    def hazard_ratios(self, **options: Unpack[RatioOptions]) -> pd.DataFrame:
        """The factor by which a unit of each term multiplies the hazard: ``exp(-coef / scale)``.

        It is for the Weibull, exponential and Rayleigh, and a spline or semiparametric model with
        ``link="hazard"``. The limits allow for the uncertainty of the scale or the baseline. With
        random effects it is the ratio within a group, and with a cured share it needs
        ``susceptible=True``. See `quantile` for the options, and `test_proportional` for a check.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each coefficient but
            the intercept and a smooth's.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.hazard_ratios().iloc[0, :4].astype(float).round(3)
        estimate    2.587
        se          0.724
        lower       1.509
        upper       4.550
        Name: treatment[T.radiotherapy + chemotherapy], dtype: float64
        """
        return self._ratio_table("hazard ratio", options)

    @public
    def odds_ratios(self, **options: Unpack[RatioOptions]) -> pd.DataFrame:
        """The factor by which a unit of each term multiplies the odds of failure by any time.

        It is for the log-logistic, and a spline or semiparametric model with ``link="odds"``. See
        `quantile` for the rest.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each coefficient but
            the intercept and a smooth's.

        Examples
        --------
        >>> import intervalml as iml
        >>> call = "Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis")
        >>> iml.survreg(*call, "loglogistic").odds_ratios()["estimate"].round(2).tolist()
        [2.67]
        """
        return self._ratio_table("odds ratio", options)
