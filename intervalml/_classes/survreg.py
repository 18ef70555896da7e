"""`survreg`, which chooses a family by its name, and builds and fits its model in one call."""

from __future__ import annotations

from numbers import Real
from typing import Any, cast

import numpy as np
import patsy

from .._choices import SHORT_NAMES
from .._core.search.newton import MAXITER
from .._errors import check_choice
from .._keywords import FitOptions, Unpack
from .._public import CALLER, public
from .._registry import families
from .model import IntervalRegression
from .results import IntervalResults


def model_class(dist: str | type[IntervalRegression]) -> type[IntervalRegression]:
    if isinstance(dist, type) and issubclass(dist, IntervalRegression):
        return dist
    dist = SHORT_NAMES.get(dist, dist) if isinstance(dist, str) else dist
    check_choice("dist", dist, families())
    return cast(type[IntervalRegression], families()[dist])


@public
def survreg(
    formula: str,
    data: Any,
    dist: str | type[IntervalRegression] = "weibull",
    robust: bool = False,
    *,
    parms: Any = None,
    init: Any = None,
    maxiter: int = MAXITER,
    **options: Unpack[FitOptions],
) -> IntervalResults:
    """Fit a regression to censored values or intervals, as R's ``survreg`` does.

    Under a positive family this is an accelerated failure time (AFT) model. Under the normal it is
    interval regression, or the Tobit model. An option that has a value for each row may be an array
    or a column's name.

    Parameters
    ----------
    formula : str
        Such as ``"Interval(lower, upper) ~ x + (1 | g)"``. See :doc:`/reference/formulas`.
    data : DataFrame or dict
    dist : str or model class
        The family, such as ``"weibull"``, ``"lognormal"``, ``"normal"``, ``"spline"`` or
        ``"semiparametric"``. See :ref:`families`.
    robust : bool
        Give sandwich standard errors.
    parms : float, optional
        R's name for the t distribution's ``df``.
    init : array_like, optional
        Starting values of the coefficients, and if you wish of the other parameters.
    maxiter : int
        The most steps of Newton's method.
    subset : array_like or str, optional
        The rows to use: a mask, index labels, or a condition such as ``"site == 'A'"``.
    weights : str or array_like, optional
        Counts. Results equal those of the rows repeated so many times.
    sampling_weights : str or array_like, optional
        Inverse probabilities of selection. Standard errors are then sandwich errors.
    sampling_strata : str or array_like, optional
        The strata of a survey's design, in which any clusters are nested. Standard errors are then
        those of R's ``survey`` package. See :doc:`/guides/surveys`.
    offset : str or array_like, optional
        Added to the location, on the scale of ``g(Y)``.
    truncation : tuple, optional
        ``(lower, upper)``: a row could be seen only between these. Either may be None.
    cluster : str or array_like, optional
        Labels of the rows that are not independent. Standard errors are then sandwich errors.
    groups : str or array_like, optional
        Labels of the rows that share a random intercept, as a ``(1 | g)`` term gives them.
    scale : float, optional
        Fix the scale. As in R, 0 estimates it.
    scale_formula, exog_scale : optional
        Terms such as ``"~ x"``, or a matrix, in which the log of the scale is linear.
    cure, cure_formula : optional
        With ``cure=True`` a share never fails. Terms such as ``"~ x"`` give its logit covariates.
    threshold : bool or float, optional
        For a positive family: True estimates a threshold below which no value can lie, as in the
        three-parameter Weibull. A number fixes it.
    df, link, knots : optional
        Those of `SplineModel`. ``df`` is also that of `StudentTModel`, and ``link`` that of
        `SemiparametricModel`.
    missing : {"drop", "raise"}
        What to do about a row with a missing value. The summary counts those that are left out.
    eval_env : int or patsy.EvalEnvironment
        Where names that are not columns are found. 0 is the caller's scope.

    Returns
    -------
    IntervalResults
        The fit. Begin with its ``summary()``.

    Raises
    ------
    DataError
        If the data cannot be used as they are given.
    NoMaximumError
        If the data determine no estimate.

    Examples
    --------
    >>> import intervalml as iml
    >>> data = iml.datasets.load("cosmesis")
    >>> iml.survreg("Interval(lower, upper) ~ treatment", data).params.round(3)
    Intercept                                   3.887
    treatment[T.radiotherapy + chemotherapy]   -0.566
    Log(scale)                                 -0.518
    dtype: float64
    """
    settings: dict[str, Any] = {**options}
    settings["eval_env"] = patsy.EvalEnvironment.capture(options.get("eval_env", 0), CALLER)
    cls = model_class(dist)
    if parms is not None:
        if not issubclass(cls, families()["t"]) or "df" in settings or np.size(parms) != 1:
            raise TypeError('parms is one number, the df of dist="t". Leave it out, or df.')
        settings["df"] = parms["df"] if isinstance(parms, dict) else np.ravel(parms).item()
    if isinstance(settings.get("scale"), Real) and settings["scale"] == 0:
        del settings["scale"]
    model = cls.from_formula(formula, data, **settings)
    start = None if init is None else model._completed(init)
    return model.fit(start, maxiter=maxiter, cov_type="HC0" if robust else "nonrobust")
