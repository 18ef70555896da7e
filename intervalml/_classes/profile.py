"""The profile likelihood of one quantity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.quantity import Quantities
from .._inference import nested
from .._inference.analysis import Combined
from .._inference.limits import estimates
from .._inference.limits.profiler import Profiler
from .._inference.limits.request import Request, make_request
from .._keywords import MethodOptions, Unpack
from .._public import public
from .._report.plots import likelihood_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LikelihoodRatioTest(NamedTuple):
    statistic: float
    pvalue: float


class Profile:
    """The likelihood of one quantity, maximised over all other parameters.

    Get one from `IntervalResults.profile`.

    Attributes
    ----------
    estimate : float
        Of a quantity that runs away, its limit, or NaN if it has none.
    name : str
        What the quantity is called in a plot.

    Examples
    --------
    >>> import intervalml as iml
    >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
    >>> res.profile(quantile=0.5)
    <Profile of 0.5 quantile: 18.2128>
    """

    def __init__(self, combined: Combined, quantities: Quantities, name: str, label: str) -> None:
        if len(quantities) != 1:
            raise ValueError(f"A profile is of one number, but this asks for {len(quantities)}.")
        self._combined, self._quantities, self._label = combined, quantities, label
        self._profiler = Profiler.of(combined)
        self.name = name
        self.estimate = float(combined.runaway.values(quantities)[0])
        if estimates.estimate(combined, quantities, Request(method="wald")).table[0, 1] == 0:
            raise ValueError(f"{name} does not depend on the parameters, so it has no profile.")

    def __repr__(self) -> str:
        return f"<Profile of {self.name}: {self.estimate:.6g}>"

    @public
    def conf_int(
        self,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "profile",
        **options: Unpack[MethodOptions],
    ) -> Array:
        """The lower and the upper limit. The options are those of `IntervalResults.quantile`.

        Returns
        -------
        ndarray
            The two limits.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.profile(quantile=0.5).conf_int().round(1)
        array([10.2, 30.7])
        """
        request = make_request({"alpha": alpha, "side": side, "method": method, **options})
        return estimates.estimate(self._combined, self._quantities, request).table[0, 2:]

    @public
    def relative_likelihood(self, values: Any) -> Any:
        """The profile likelihood at some values, as a share of its maximum.

        Returns
        -------
        float or ndarray
            Between 0 and 1, in the shape of ``values``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.profile(quantile=0.5).relative_likelihood([10, 20, 30]).round(3)
        array([0.133, 0.941, 0.172])
        """
        return np.exp(-self._profiler.losses_at(self._quantities, values))

    @public
    def lr_test(self, value: float) -> LikelihoodRatioTest:
        """Test that the quantity has a value.

        Returns
        -------
        statistic, pvalue : float
            A named tuple. The test is against chi-square with one degree of freedom.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> round(res.profile("Log(scale)").lr_test(0).pvalue, 3)
        0.163
        """
        statistic = 2 * float(self._profiler.losses_at(self._quantities, float(value)))
        return LikelihoodRatioTest(statistic, float(nested.chi2_pvalue(statistic, 1)))

    @public
    def plot(
        self, ax: Any = None, alpha: float = 0.05, label: str | None = None, **style: Any
    ) -> Figure:
        """Draw the relative likelihood, with the cut and the limits.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Pass the same one to several profiles to compare them.
        alpha : float
            Sets the cut, as in `conf_int`.
        label : str, optional
            For the legend. The default is the family's name.
        **style
            For the curve, as in ``Axes.plot``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> figure = res.profile(quantile=0.5).plot()
        """
        style = {"label": label or self._label, **style}
        return likelihood_plots.profile(
            self._combined, self._quantities, self.name, Request(alpha), ax, style
        )
