"""The nonparametric estimate of a distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics import npmle
from .._errors import DataError
from .._input.from_arrays import read_arrays
from .._input.observations.checked import Support
from .._input.observations.options import Options
from .._input.tables.table import Table
from .._public import public
from .._report.plots import data_plots
from .._saving import states

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@states.opens("turnbull")
class Turnbull:
    """A distribution estimated with no family assumed. Get one from `turnbull`.

    Attributes
    ----------
    table : DataFrame
        The intervals ``(lower, upper]`` that have ``mass``, with ``cdf`` and ``sf`` at their upper
        ends. The data do not say where in its interval a mass lies.
    llf : float
        The log-likelihood, in which an exact value has a probability and not a density.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.turnbull([0, 1, 3, 4], [2, 3, 3, None]).table
       lower  upper   mass    cdf     sf
    0    1.0    2.0  0.375  0.375  0.625
    1    3.0    3.0  0.375  0.750  0.250
    2    4.0    inf  0.250  1.000  0.000
    """

    def __init__(
        self, lower: Array, upper: Array, weights: Array | None, window: Array | None
    ) -> None:
        self._arguments = lower, upper, weights, window
        found = npmle.checked(npmle.estimate(*self._arguments))
        self._found, self.llf = found, float(found.maximum.point.value)
        columns = {
            "lower": found.lower,
            "upper": found.upper,
            "mass": np.diff(found.cdf, prepend=0),
        }
        self.table = pd.DataFrame({**columns, "cdf": found.cdf, "sf": found.sf})

    def __repr__(self) -> str:
        return f"<Turnbull estimate with mass in {len(self.table)} intervals>"

    def __reduce__(self) -> tuple[Any, ...]:
        return states.reduce_other("turnbull", *self._arguments)

    def _step(self, t: Any, first: float, levels: Array) -> Any:
        t = np.asarray(t, dtype=float)
        found = np.r_[first, levels][self._found.upper.searchsorted(t, side="right")]
        return np.where(np.isnan(t), np.nan, found)[()]

    def cdf(self, t: Any) -> Any:
        """The probability of a value of at most ``t``.

        Inside an interval of ``table`` the estimate is not unique, and this is its lowest value.

        Returns
        -------
        float or ndarray
            In the shape of ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> iml.turnbull([0, 1, 3, 4], [2, 3, 3, None]).cdf([2, 3.5]).round(3)
        array([0.375, 0.75 ])
        """
        return self._step(t, 0, self._found.cdf)

    def sf(self, t: Any) -> Any:
        """The probability of a value above ``t``: one less `cdf`.

        Returns
        -------
        float or ndarray
            In the shape of ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> iml.turnbull([0, 1, 3, 4], [2, 3, 3, None]).sf([2, 3.5]).round(3)
        array([0.625, 0.25 ])
        """
        return self._step(t, 1, self._found.sf)

    def plot(self, ax: Any = None, survival: bool = False, **style: Any) -> Figure:
        """Draw the estimate. A shaded box marks where any rising curve fits equally well.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        survival : bool
            Draw `sf` instead of `cdf`.
        **style
            For the line, as in ``Axes.plot``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> figure = iml.turnbull(data.lower, data.upper).plot()
        """
        return data_plots.turnbull(self._found, ax, survival, style)


@public
def turnbull(
    lower: Any,
    upper: Any,
    weights: Any = None,
    *,
    truncation: tuple[Any, Any] | None = None,
    missing: str = "raise",
) -> Turnbull:
    """Turnbull's nonparametric maximum-likelihood estimate (NPMLE) of a distribution.

    On exact and right-censored values it is the Kaplan-Meier estimate.

    Parameters
    ----------
    lower, upper : array_like
        Bounds ``(lower, upper]``. NaN or infinity is an open end, and equal bounds are exact.
    weights, truncation, missing
        As for `IntervalRegression`. With truncation, the estimate is of the distribution between
        the lowest and the highest limit.

    Returns
    -------
    Turnbull

    Examples
    --------
    >>> import intervalml as iml
    >>> data = iml.datasets.load("cosmesis").query("treatment == 'radiotherapy'")
    >>> iml.turnbull(data.lower, data.upper).sf([20, 36]).round(3)
    array([0.761, 0.586])
    """
    if np.ndim(lower) != 1 or np.ndim(upper) != 1:
        raise DataError("lower and upper must each have one bound for each row.")
    table = Table.around(lower, upper)
    ends = [
        table.numbers(table.align(x, name), name)
        for name, x in [("lower", lower), ("upper", upper)]
    ]
    bounds = pd.DataFrame(np.transpose(ends), table.index) if table.labelled else np.transpose(ends)
    options = Options(weights, truncation=truncation, missing=missing)
    rows = read_arrays(bounds, None, options, Support(False, False)).observations.rows
    return Turnbull(rows.lower, rows.upper, rows.weights, rows.window)
