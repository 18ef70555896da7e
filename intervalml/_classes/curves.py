"""Curves by group, with no family assumed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from .._core.arrays import Array
from .._core.nonparametric.turnbull_curve import TurnbullCurve
from .._core.rows import Rows
from .._errors import DataError, check_keywords, suggest
from .._inference.curves import means, pointwise, rank_tests
from .._inference.limits.estimates import Estimates
from .._inference.limits.request import Request, make_request
from .._inference.quantities.asking import numbers
from .._input.by_group import BY_A_MODEL, read_groups
from .._input.observations.options import Options
from .._keywords import CurveOptions, MeanOfCurveOptions, SurvfitOptions, Unpack
from .._public import CALLER, public
from .._report.plots import curve_plots
from .._report.text import estimate_tables, exports
from .._saving import states
from .turnbull import Turnbull

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 30  # groups in a repr


@states.opens("curves")
class Curves(Mapping[Any, Turnbull]):
    """A nonparametric survival curve for each group. Get one from `survfit`.

    It maps each group's label to its `Turnbull` estimate. With several variables a label is a
    tuple, and with none it is ``"all"``. It prints as a table of counts and medians.

    Examples
    --------
    >>> import intervalml as iml
    >>> curves = iml.survfit("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
    >>> curves["radiotherapy"]
    <Turnbull estimate with mass in 8 intervals>
    """

    def __init__(
        self,
        response: str,
        names: list[str],
        labels: list[tuple[Any, ...]],
        rows: Rows,
        groups: Array,
        notes: list[str],
    ) -> None:
        self._arguments = response, names, labels, rows, groups, notes
        self._response, self._names, self._labels = response, names, labels
        self._rows, self._groups, self._notes = rows, groups, notes
        self._floor = pointwise.floor_of(rows)
        ends = np.bincount(groups).cumsum()[:-1]
        self._parts = [rows.take(at) for at in np.split(groups.argsort(kind="stable"), ends)]
        keys = [label if len(label) > 1 else label[0] if label else "all" for label in labels]
        self._curves = {
            key: Turnbull(own.lower, own.upper, own.weights, own.window)
            for key, own in zip(keys, self._parts, strict=True)
        }

    def __getitem__(self, label: Any) -> Turnbull:
        if label not in self._curves:
            raise KeyError(f"There is no group {label!r}. {suggest(label, self._curves)}")
        return self._curves[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._curves)

    def __len__(self) -> int:
        return len(self._curves)

    def __reduce__(self) -> tuple[Any, ...]:
        return states.reduce_other("curves", *self._arguments)

    def __repr__(self) -> str:
        grid = [["", "n", "events", "median"]]
        for title, own, curve in list(zip(self._titles, self._parts, self._steps, strict=True))[
            :_MOST_SHOWN
        ]:
            counts = own.weights_or_ones
            with np.errstate(all="ignore"):
                (median,) = curve.quantiles(np.array([0.5]))
            shown = "not reached" if median == np.inf else estimate_tables.cell(float(median))
            events = counts[own.upper < np.inf].sum()
            grid.append([title or "all", f"{counts.sum():.12g}", f"{events:.12g}", shown])
        more = [f"There are {len(self):,} groups in all."] * (len(self) > _MOST_SHOWN)
        lines = [f"Curves of {self._response}", exports.text_table(grid), *more, *self._notes]
        return "\n".join(lines)

    @property
    def _titles(self) -> list[str]:
        wheres = (dict(zip(self._names, label, strict=True)) for label in self._labels)
        return list(map(estimate_tables.covariates_label, wheres))

    @property
    def _steps(self) -> list[TurnbullCurve]:
        return [TurnbullCurve(each._found) for each in self.values()]

    def _frame(self, found: Estimates, inner: pd.Index | None) -> pd.DataFrame:
        if not self._names:
            return found.frame(inner)
        extra = [()] if inner is None else [(each,) for each in inner]
        names = self._names + ([] if inner is None else [inner.name])
        keys = [label + each for label in self._labels for each in extra]
        index = pd.MultiIndex.from_tuples(keys, names=names)
        return found.frame(index if len(names) > 1 else index.get_level_values(0))

    def _pointwise(self, quantity: str, at: pd.Index, options: Mapping[str, Any]) -> pd.DataFrame:
        request = make_request(options)
        found = pointwise.estimate(self._steps, self._floor, quantity, at.to_numpy(), request)
        return self._frame(found, at)

    @public
    def sf(self, t: Any, **options: Unpack[CurveOptions]) -> pd.DataFrame:
        """The probability of a value above ``t`` in each group, with confidence limits.

        Parameters
        ----------
        t : float or array_like
            Inside an interval that has mass, the estimate is not unique, and this is its highest
            value. Both kinds of limit allow for the mass being anywhere in the interval.
        alpha, side
            As for `IntervalResults.quantile`.
        method : {"profile", "wald"}
            The default inverts the likelihood ratio. Wald's limits are on the log-log scale, and
            take the intervals that have mass as known, as ``se`` does.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each group and, within
            it, each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> curves = iml.survfit("Interval(lower, upper) ~ treatment", data)
        >>> print(curves.sf(24).round(2).to_string())
                                          estimate    se  lower  upper   method
        treatment                   t
        radiotherapy                24.0      0.76  0.06   0.54   0.87  profile
        radiotherapy + chemotherapy 24.0      0.46  0.08   0.30   0.62  profile
        """
        return self._pointwise("sf", pd.Index(numbers(t), name="t"), options)

    @public
    def cdf(self, t: Any, **options: Unpack[CurveOptions]) -> pd.DataFrame:
        """The probability of a value of at most ``t`` in each group: one less `sf`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each group and, within
            it, each ``t``.

        Examples
        --------
        >>> import intervalml as iml
        >>> iml.survfit("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia")).cdf(26).round(2)
              estimate    se  lower  upper   method
        t
        26.0      0.67  0.09   0.49   0.82  profile
        """
        return self._pointwise("cdf", pd.Index(numbers(t), name="t"), options)

    @public
    def quantile(self, p: Any, **options: Unpack[CurveOptions]) -> pd.DataFrame:
        """Quantiles in each group, such as the median. See `sf` for the options.

        The estimate is the first bound by which the curve has reached ``p``, or the middle of a
        stretch on which it equals ``p``. It is infinite if the curve does not get there.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each group and, within
            it, each ``p``. The standard error is NaN, since it would need a density.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> iml.survfit("Interval(lower, upper) ~ treatment", data).quantile(0.5)
                                         estimate  se  lower  upper   method
        treatment                   p
        radiotherapy                0.5      40.0 NaN   27.0    inf  profile
        radiotherapy + chemotherapy 0.5      20.0 NaN   17.0   31.0  profile
        """
        return self._pointwise("quantile", pd.Index(numbers(p), name="p"), options)

    @public
    def mean(
        self,
        left: float | None = None,
        right: float | None = None,
        **options: Unpack[MeanOfCurveOptions],
    ) -> pd.DataFrame:
        """The mean in each group: the restricted mean, or the Kaplan-Meier mean of non-detects.

        Mass is spread evenly over a closed interval, and lies at the finite end of an open one. So
        the mean is too low if some values may lie beyond the last bound. A ``right`` at or below
        that bound avoids this. The limits allow for mass lying anywhere in a closed interval, and
        in an open one that ``left`` or ``right`` closes. So for non-detects that may be as low as
        0, give ``left=0``.

        Parameters
        ----------
        left, right : float, optional
            Clip the values to these limits first. ``right`` gives the restricted mean.
        method : {"bootstrap", "wald"}
            The default resamples with random weights. The second is far quicker.
        alpha, side, reps, rng, executor
            As for `IntervalResults.quantile`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``method``, for each group.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> curves = iml.survfit("Interval(lower, upper) ~ treatment", data)
        >>> curves.mean(right=36, method="wald").round(1)
                                     estimate   se  lower  upper method
        treatment
        radiotherapy                     28.0  1.8   24.4   31.7   wald
        radiotherapy + chemotherapy      23.1  1.5   19.7   26.4   wald
        """
        low, high = -np.inf if left is None else left, np.inf if right is None else right
        if np.ndim(low) or np.ndim(high) or not low < high:
            raise ValueError("left and right must be one number each, with left below right.")
        request = make_request(options)
        found = means.estimate([x._found for x in self.values()], self._floor, low, high, request)
        return self._frame(found, None)

    @public
    def test(self, kind: str = "logrank") -> rank_tests.RankTest:
        """Test that all the groups have one distribution.

        It assumes that the groups were observed alike, as the arms of a trial are.

        Parameters
        ----------
        kind : {"logrank", "wilcoxon"}
            The second gives more weight to early differences.

        Returns
        -------
        statistic, pvalue : float
            Against chi-square, with the variance of the permutation test.
        df : int
            One less than the number of groups.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> round(iml.survfit("Interval(lower, upper) ~ treatment", data).test().pvalue, 4)
        0.0037
        """
        rows = self._rows
        if len(self) < 2:
            raise DataError("There is one group. Name the groups on the formula's right side.")
        if rows.window is not None:
            raise ValueError(
                "These tests do not support truncation or delayed entry, under which rows cannot "
                'be exchanged between groups. Use survreg() with dist="spline", and its anova().'
            )
        return rank_tests.test(rows.lower, rows.upper, rows.weights_or_ones, self._groups, kind)

    @public
    def plot(
        self,
        ax: Any = None,
        survival: bool = True,
        *,
        alpha: float | None = 0.05,
        test: str | None = "logrank",
        at_risk: bool = True,
    ) -> Figure:
        """Draw every group's curve, with pointwise limits and the test between the groups.

        A dotted line crosses an interval within which the data do not say where the curve falls. A
        tick marks a right-censored value.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        survival : bool
            False draws `cdf` instead of `sf`.
        alpha : float or None
            Sets the level of the limits. None leaves them out.
        test : {"logrank", "wilcoxon", None}
            It is left out for one group, or with truncation.
        at_risk : bool
            Under the axis, count the rows that are known to have lasted until each time.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> figure = iml.survfit("Interval(lower, upper) ~ treatment", data).plot()
        """
        note = ""
        if test is not None and len(self) > 1 and self._rows.window is None:
            try:
                note = curve_plots.test_label(test, self.test(test).pvalue)
            except DataError:
                note = "The groups cannot be compared"
        is_text = all(len(label) == 1 and isinstance(label[0], str) for label in self._labels)
        titles = [label[0] for label in self._labels] if is_text else self._titles
        groups = list(map(curve_plots.Group, titles, self._parts, self._steps))
        request = None if alpha is None else Request(alpha)
        return curve_plots.draw_groups(
            groups, self._response, self._floor, ax, request, survival, note, at_risk
        )


@public
def survfit(formula: str, data: Any, **options: Unpack[SurvfitOptions]) -> Curves:
    """Survival curves by group, with no family assumed: Turnbull's estimate, or Kaplan-Meier's.

    See :doc:`/guides/trials`.

    Parameters
    ----------
    formula : str
        Such as ``"Interval(lower, upper) ~ arm"``. Each combination of the variables on the right
        side is a group, and a number there is a label. ``~ 1`` gives one curve.
    data : DataFrame or dict
    subset, weights, truncation, missing, eval_env
        As for `survreg`.

    Returns
    -------
    Curves
        It has ``sf``, ``cdf``, ``quantile``, ``mean``, ``test`` and ``plot``.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.survfit("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
    Curves of Interval(lower, upper)
                                             n events median
    treatment = radiotherapy                46     21     40
    treatment = radiotherapy + chemotherapy 49     37     20
    """
    rest: dict[str, Any] = {**options}
    for name in rest.keys() & {"sampling_weights", "sampling_strata", "cluster"}:
        raise TypeError(f"survfit takes no {name}=. {BY_A_MODEL}")
    check_keywords(rest, SurvfitOptions.__annotations__)
    names = patsy.EvalEnvironment.capture(rest.pop("eval_env", 0), CALLER).namespace
    subset = rest.pop("subset", None)
    found, by, labels, groups = read_groups(formula, data, subset, Options(**rest), names)
    rows = found.observations.rows.take(np.flatnonzero(groups >= 0))
    lost = found.tally.missing
    notes = [*found.notes, *[f"Left out for a missing value: {lost:,} of the rows."] * bool(lost)]
    rows = replace(rows, exog=rows.exog[:, :0])
    return Curves(found.names.response, by, labels, rows, groups[groups >= 0], notes)
