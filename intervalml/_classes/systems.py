"""Systems of independent fits: the sum of two variables, and the first of several failures."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.distributions.protocol import Predictors
from .._core.quantity import Quantities
from .._errors import warn
from .._inference.analysis import Combined
from .._inference.limits import estimates
from .._inference.limits.request import Request, make_request
from .._inference.quantities.asking import numbers
from .._inference.quantities.convolution import Convolution
from .._inference.quantities.first_failure import FirstFailure
from .._inference.quantities.independent import Independent
from .._keywords import LimitOptions, Unpack
from .._public import public
from .._report.plots import mode_plots
from .._report.plots.probability_plots import method_for_curves
from .._saving import states
from .profile import Profile
from .results import IntervalResults
from .results_parts.profiles import profile_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _System:
    """What a sum and a first failure share. Each is the *whole* of some independent fits."""

    _whole: Independent
    _label: str

    def _join(self, fits: Sequence[IntervalResults], exog: Sequence[Any]) -> list[Predictors]:
        """Set the fits' thetas side by side, and give each fit's row."""
        if not all(isinstance(res, IntervalResults) for res in fits):
            raise TypeError(
                f"{type(self).__name__} takes fitted results. Call fit() on each model first."
            )
        predictors = [res._predictors(row)[0] for res, row in zip(fits, exog, strict=True)]
        if any(len(each) != 1 for each in predictors):
            raise ValueError("Give one row of covariates for each fit.")
        firsts = [next(at for at, x in enumerate(fits) if _same_fit(x, res)) for res in fits]
        distinct = sorted(set(firsts))
        starts = np.cumsum([0, *(len(fits[at].params) for at in distinct)]).tolist()
        self._combined = Combined([fits[at]._analysis for at in distinct])
        self._starts = [starts[distinct.index(at)] for at in firsts]
        self._fits, self._exog = tuple(fits), copy.deepcopy(tuple(exog))
        return predictors

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._label}>"

    def _table(
        self, quantities: Quantities, index: pd.Index | None, options: Mapping[str, Any]
    ) -> pd.DataFrame:
        return estimates.estimate(self._combined, quantities, make_request(options)).frame(index)

    @public
    def cdf(self, t: Any, **options: Unpack[LimitOptions]) -> pd.DataFrame:
        """The probability that the whole is at most ``t``, as `IntervalResults.cdf` gives it.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.NormalModel([1, 2, 4, 5]).fit()
        >>> iml.Sum(res, res).cdf(3, side="upper").round(3)
             estimate     se  lower  upper   method
        t
        3.0      0.09  0.138    0.0  0.514  profile
        """
        return self._table(
            self._whole.probability(numbers(t)), pd.Index(numbers(t), name="t"), options
        )

    @public
    def sf(self, t: Any, **options: Unpack[LimitOptions]) -> pd.DataFrame:
        """The probability that the whole is above ``t``.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.NormalModel([1, 2, 4, 5]).fit()
        >>> iml.Sum(res, res).sf(9).round(3)
             estimate     se  lower  upper   method
        t
        9.0      0.09  0.138  0.001  0.615  profile
        """
        quantities = self._whole.probability(numbers(t), above=True)
        return self._table(quantities, pd.Index(numbers(t), name="t"), options)

    @public
    def quantile(self, p: Any, **options: Unpack[LimitOptions]) -> pd.DataFrame:
        """Quantiles of the whole, as `IntervalResults.quantile` gives them.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each ``p``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.NormalModel([1, 2, 4, 5]).fit()
        >>> iml.Sum(res, res).quantile(0.9).round(2)
             estimate    se  lower  upper   method
        p
        0.9      8.87  1.88   5.76  15.35  profile
        """
        return self._table(
            self._whole.quantile(numbers(p)), pd.Index(numbers(p), name="p"), options
        )

    @public
    def mean(self, **options: Unpack[LimitOptions]) -> pd.DataFrame:
        """The mean of the whole, as `IntervalResults.mean` gives it.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, in one row.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.NormalModel([1, 2, 4, 5]).fit()
        >>> iml.Sum(res, res).mean().round(2)
           estimate    se  lower  upper   method
        0       6.0  1.58   1.98  10.02  profile
        """
        return self._table(self._whole.mean(), None, options)

    @public
    def profile(self, *, quantile: float | None = None, cdf: float | None = None) -> Profile:
        """The profile likelihood of a quantile of the whole, or of its F(t).

        Returns
        -------
        Profile

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.NormalModel([1, 2, 4, 5]).fit()
        >>> iml.Sum(res, res).profile(cdf=3).conf_int().round(3)
        array([0.001, 0.615])
        """
        name = profile_name(quantile, cdf)
        quantities = (
            self._whole.quantile(numbers(quantile))
            if cdf is None
            else self._whole.probability(numbers(cdf))
        )
        return Profile(self._combined, quantities, name, self._label)


@states.opens("sum")
class Sum(_System):
    """The sum of two independent variables, such as the times to a crack and from it to failure.

    Limits allow for the uncertainty of both fits.

    Parameters
    ----------
    res_x, res_y : IntervalResults
        Fits to independent data, of any families. One fit given twice is one set of parameters,
        from which two values are drawn independently.
    exog : tuple
        One row of covariates for each fit, or None for a fit that has none.

    Examples
    --------
    >>> import intervalml as iml
    >>> stages = iml.datasets.load("two_stages").groupby("stage")
    >>> total = iml.Sum(*(iml.survreg("time ~ 1", rows, "lognormal") for _, rows in stages))
    >>> total.quantile(0.1).round(1)
         estimate    se  lower  upper   method
    p
    0.1     677.5  37.5  602.3  750.0  profile
    """

    @public
    def __init__(
        self,
        res_x: IntervalResults,
        res_y: IntervalResults,
        exog: tuple[Any, Any] | None = (None, None),
    ) -> None:
        exog = (None, None) if exog is None else exog
        if not isinstance(exog, tuple | list) or len(exog) != 2:
            raise TypeError("exog is a pair, with a row of covariates or None for each fit.")
        predictors = self._join((res_x, res_y), exog)
        self._whole = Convolution.of(predictors, self._starts, self._combined.theta)
        self._label = " + ".join(res.model._label for res in self._fits)

    def __reduce__(self) -> tuple[Any, ...]:
        return states.reduce_other("sum", *self._fits, self._exog)


class First(_System):
    """The first to occur of independent failure modes: a series system, or competing risks.

    Limits allow for the uncertainty of every fit. See :doc:`/guides/life`.

    Parameters
    ----------
    *fits : IntervalResults
        One for each mode, of any families. They may be of the same units, if a failure by one mode
        is right-censored in the fits of the others. One fit given twice is two like parts.
    exog : dict, DataFrame or list, optional
        One row of covariates for all of the fits that have any. Or a list, with a row or None for
        each fit.

    Examples
    --------
    >>> import intervalml as iml
    >>> units = {"miles": [67, 91, 122, 131, 143, 175, 201, 209, 227, 265, 280]}
    >>> units["mode"] = ["seal", "seal", "rod", "", "seal", "rod", "rod", "seal", "", "rod", ""]
    >>> seal = iml.survreg("Surv(miles, mode == 'seal') ~ 1", units)
    >>> rod = iml.survreg("Surv(miles, mode == 'rod') ~ 1", units)
    >>> iml.First(seal, rod).sf(100).round(2)
           estimate    se  lower  upper   method
    t
    100.0      0.86  0.08   0.64   0.97  profile
    """

    _whole: FirstFailure

    @public
    def __init__(self, *fits: IntervalResults, exog: Any = None) -> None:
        if len(fits) < 2:
            raise TypeError("First takes a fit for each of two or more modes, as in First(a, b).")
        if not isinstance(exog, tuple | list):
            has_covariates = (
                isinstance(x, IntervalResults) and x._data.only_row is None for x in fits
            )
            exog = [exog if each else None for each in has_covariates]
        if len(exog) != len(fits):
            raise TypeError("exog is one row of covariates, or a list with an entry for each fit.")
        self._whole = FirstFailure(self._join(fits, exog), self._starts)
        self._label = " and ".join(res.model._label for res in fits)
        if sum(each.data.tally.clustered for each in self._combined.analyses) > 1:
            warn(
                "The fits have clusters, but their errors are combined as if the fits were "
                "independent. If the modes share clusters, the limits may be too narrow."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return states.reduce_other("first", self._fits, self._exog)

    @public
    def hazard(self, t: Any, **options: Unpack[LimitOptions]) -> pd.DataFrame:
        """The rate of failure at ``t`` among survivors, which is the sum of the modes' rates.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.ExponentialModel([1, 2, 4, 5]).fit()
        >>> iml.First(res, res).hazard(3).round(2)
             estimate    se  lower  upper   method
        t
        3.0      0.67  0.33   0.21   1.55  profile
        """
        return self._table(self._whole.hazard(numbers(t)), pd.Index(numbers(t), name="t"), options)

    @public
    def plot_probability(
        self, ax: Any = None, *, alpha: float | None = 0.05, method: str | None = None
    ) -> Figure:
        """Draw each mode with its data, and the system, on the first mode's probability paper.

        The arguments are those of `IntervalResults.plot_probability`, and the limits are the
        system's. A mode with covariates shows only the data that have the ones asked for.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> early = iml.WeibullModel([1, 3, 9, 20, 80]).fit()
        >>> figure = iml.First(early, iml.WeibullModel([20, 24, 27, 31]).fit()).plot_probability()
        """
        whole, combined = self._whole, self._combined
        methods = {method_for_curves(each) for each in combined.analyses}
        request = Request(
            alpha or 0.05, method=method or ("wald" if "wald" in methods else "profile")
        )
        modes = [
            mode_plots.Mode(
                name,
                res._analysis,
                res._located(exog, False, {}).covariates,
                res._fit.limiting(row),
                res.model._traits.paper or res.model._label,
            )
            for name, res, exog, row in zip(
                _names(self._fits), self._fits, self._exog, whole.parts, strict=True
            )
        ]

        def limits(t: Array) -> Array:
            return estimates.estimate(combined, whole.probability(t), request).table[:, 2:].T

        system = mode_plots.System(
            whole.transform,
            lambda p: combined.runaway.values(whole.quantile(p)),
            lambda t: combined.runaway.values(whole.probability(t)),
            None if alpha is None else limits,
            f"{100 * (1 - request.alpha):g}% pointwise limits",
        )
        return mode_plots.draw(modes, system, ax)


@states.opens("first")
def _restored_first(fits: Sequence[IntervalResults], exog: Sequence[Any]) -> First:
    return First(*fits, exog=exog)


def _names(fits: Sequence[IntervalResults]) -> list[str]:
    """The events in ``Surv(time, event)``, if they tell the modes apart, or else their numbers."""
    events = [re.fullmatch(r"Surv\([^,()]+, *(.+)\)", res._data.names.response) for res in fits]
    names = [each[1] for each in events if each]
    return names if len(set(names)) == len(fits) else [f"Mode {at + 1}" for at in range(len(fits))]


def _same_fit(one: IntervalResults, other: IntervalResults) -> bool:
    """Copies count too, as when a saved fit is loaded twice."""
    return one is other or (
        type(one.model) is type(other.model)
        and one.llf == other.llf
        and np.array_equal(one.params, other.params)
        and np.array_equal(one._fit.basis.matrix, other._fit.basis.matrix)
    )
