"""The part of the results that plots a quantity along one covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.arrays import Array
from ..._errors import DataError, check_choice
from ..._inference.limits.request import make_request
from ..._inference.quantities import asking, questions
from ..._input.fitted_rows import FittedRows
from ..._input.observations.patterns import patterns
from ..._input.tables.table import Table
from ..._keywords import EffectOptions, Unpack
from ..._parts.protocol import conditions as conditions_of
from ..._public import public
from ..._report.plots import effect_plots
from ..._report.text import estimate_tables
from .estimates import EstimatingResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 25  # along a covariate: enough for a smooth curve
_PER_COEFFICIENT = 5  # A smooth can bend at each of its knots, and so has so many points for each.
_AXES = {"sf": "S(t)", "cdf": "F(t)", "rmst": "restricted mean"}
_MOST_MARKS = 2000  # of the data. More would only blot out the curve
_MOST_LEVELS = 50  # that a plot can label


class PlottingEffectResults(EstimatingResults):
    @public
    def plot_effect(
        self,
        column: Any,
        quantity: str = "quantile",
        *args: Any,
        exog: Any = None,
        over: tuple[Any, Any] | None = None,
        ax: Any = None,
        **options: Unpack[EffectOptions],
    ) -> Figure:
        """Draw a quantity with its limits along one covariate.

        Other numbers are at their medians, and other factors at their most frequent levels.
        Along a number, a quantile or a mean is drawn over the data that have those other values.

        Parameters
        ----------
        column : str
        quantity : {"quantile", "cdf", "sf", "hazard", "mean", "rmst"}
        *args
            Its ``p``, ``t`` or ``tau``. A list gives a curve for each. The default is the median.
        exog : dict, optional
            Values for some of the other covariates.
        over : tuple, optional
            The lowest and the highest value of a number. The default is the range of the data, and
            whatever lies beyond that is shaded as an extrapolation.
        ax : matplotlib Axes, optional
        **options
            Those of the quantity.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> figure = res.plot_effect("treatment", "sf", [12, 24])
        """
        check_choice("quantity", quantity, questions.FORMS)
        rest: dict[str, Any] = {**options}
        args = (0.5,) if quantity == "quantile" and not args and "p" not in rest else args
        question, fitted = asking.Question.of(quantity, args, rest), FittedRows.of(self._data)
        whom = conditions_of(self.model._parts, rest)
        fit = self._fit_at(rest.pop("level", None), rest.pop("susceptible", None))
        request, levels = make_request(rest), fitted.levels(column, dummy=True)
        if over is not None and levels is not None and not levels[0].label:
            levels = None  # The number has only been 0 or 1 so far.
        if levels is None:
            values = labels = fitted.from_amounts(column, _grid(fitted, column, over))
        elif over is not None:
            raise ValueError(f"over= is for a number, and {column} is a factor. Leave it out.")
        elif len(levels) > _MOST_LEVELS:
            raise ValueError(
                f"{column} has over {_MOST_LEVELS} levels. Use {quantity}() for a table."
            )
        else:
            values, labels = [x.value for x in levels], [x.label or f"{x.value:g}" for x in levels]
        others = {**{x: fitted.typical(x) for x in fitted.columns}, **_one_row(exog, fitted)}
        del others[column]
        rows = fitted.at({**others, column: values}, len(values))
        found = self._estimates(fit, rows, question, Table.around(values), request)
        table = found.table[:, [0, 2, 3]].reshape(len(values), -1, 3).swapaxes(0, 1)
        names = [
            estimate_tables.label({"quantity": quantity, "at": x, "where": {}, **question.stated})
            for x in question.arguments.tolist()
        ]
        note = f"{estimate_tables.level(rest)} ({found.label})"
        note += ", for the susceptible" * ("susceptible" in whom)
        note += ", in a typical group" * (whom.get("level") == "typical")
        note += f", at {estimate_tables.covariates_label(others)}" if others else ""
        title = names[0] if len(names) == 1 else _AXES.get(quantity, quantity)
        curves = dict(zip(names, table, strict=True))
        axis = str(column) if levels is None else levels[0].of
        effect = effect_plots.Effect(axis, labels, levels is not None, title, curves, note)
        if levels is None:
            effect = effect._replace(fitted_range=fitted.range(column))
            if quantity in ("quantile", "mean") and "given" not in question.stated:
                effect = effect._replace(data=_data_at(fitted, column, others, fit.transform.floor))
        return effect_plots.draw(effect, ax)


def _grid(fitted: FittedRows, column: Any, over: Any) -> Array:
    """Evenly spaced amounts of a number."""
    size = max(_POINTS, _PER_COEFFICIENT * fitted.data.smooth_width(column))
    if over is None:
        amounts = fitted.amounts(column)
        return np.linspace(np.nanmin(amounts), np.nanmax(amounts), size)
    ends = fitted.as_amounts(column, over) if np.shape(over) == (2,) else np.full(2, np.nan)
    if not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise ValueError(f"over is the lowest and the highest {column}, as a pair: {over!r}.")
    return np.linspace(ends[0], ends[1], size)


def _data_at(
    fitted: FittedRows, column: Any, others: dict[Any, Any], floor: float
) -> effect_plots.Data | None:
    """The rows whose other covariates have the plot's values, if those span the plot."""
    rows, data = fitted.rows, fitted.data
    if data.tally.studies or data.extras:
        return None
    is_alike = np.ones(len(rows), bool)
    for name, value in others.items():
        is_alike &= (fitted.column(name) == value).to_numpy(bool, na_value=False)
    amounts = fitted.amounts(column)[is_alike]
    if len(np.unique(amounts)) < 2:
        return None
    lower, upper = (each[is_alike] for each in rows.outer_bounds)
    lower = np.where((lower <= floor) & (lower < upper), -np.inf, lower)
    first = patterns(amounts, lower, upper)[1]
    first = first[:: len(first) // _MOST_MARKS + 1]
    return effect_plots.Data(
        fitted.from_amounts(column, amounts[first]), lower[first], upper[first]
    )


def _one_row(exog: Any, fitted: FittedRows) -> dict[Any, Any]:
    if exog is None:
        return {}
    table = Table.of(exog)
    if len(table) != 1:
        raise DataError(f"exog must have one value for each covariate that it sets: {len(table)}.")
    for name in table.names:
        fitted.column(name)
    return {name: table.column(name).iloc[0] for name in table.names}
