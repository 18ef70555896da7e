"""Marginal effects, in the form that statsmodels gives them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.discrete.discrete_margins import DiscreteMargins

from ..._core.arrays import Array
from ..._inference import effects
from ..._inference.limits import estimates
from ..._inference.limits.request import Request
from ..._progress import progress
from ..._public import public
from ..._report.text import estimate_tables
from ..._report.text.summary import Summary
from .standard import StatsmodelsResults

# The last is statsmodels' spelling.
_COLUMNS = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]


class Margins(DiscreteMargins):
    """Marginal effects, as `intervalml.IntervalResults.get_margeff` gives them.

    It is a subclass of statsmodels' ``DiscreteMargins``, and prints as its summary.

    Attributes
    ----------
    margeff, margeff_se : ndarray
        Each variable's margin, and its standard error.

    Examples
    --------
    >>> import intervalml as iml
    >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
    >>> res.get_margeff().margeff.round(1)
    array([-18.8])
    """

    # statsmodels' own constructor is not run: it takes margins by column, not by variable.
    def __init__(
        self,
        results: StatsmodelsResults,
        margins: list[effects.Margin],
        request: Request,
        options: dict[str, Any],
    ) -> None:
        self.results, self.margeff_options = results, options
        self._margins, self._request = margins, request
        self._labels = [label for each in margins for label in each.labels]
        self._found = self._estimate(request)
        self.margeff, self.margeff_se = self._found.table[:, 0], self._found.table[:, 1]

    def _estimate(self, request: Request) -> estimates.Estimates:
        combined = self.results._combined
        margins = progress(self._margins, "Margins")
        return estimates.stacked([effects.estimate(combined, x.make(), request) for x in margins])

    def _at(self, alpha: float | None) -> estimates.Estimates:
        if alpha is None or alpha == self._request.alpha:
            return self._found
        return self._estimate(replace(self._request, alpha=alpha))

    def _frame(self) -> pd.DataFrame:
        """As other estimates are tabled."""
        return self._found.frame(pd.Index(self._labels))

    def get_margeff(self, *arguments: Any, **options: Any) -> None:
        raise NotImplementedError("Call get_margeff on the fit for other margins.")

    @property
    def margeff_cov(self) -> Array:
        """The covariance of the margins."""
        fit, gradients = self.results._fit, []
        with np.errstate(all="ignore"):
            for labels, make in self._margins:
                each, every = make(), np.arange(len(labels))
                value, gradient, _ = each.derivatives(fit.solution.theta[None], every, False)
                gradients.append(gradient * each.slope(value, every)[:, None])
        matrix = np.where(np.isfinite(self.margeff_se)[:, None], np.vstack(gradients), np.nan)
        return matrix @ fit.covariance @ matrix.T

    @property
    def tvalues(self) -> Array:
        """Each margin over its standard error."""
        usable = np.isfinite(self.margeff_se) & (self.margeff_se > 0)
        return self.margeff / np.where(usable, self.margeff_se, np.nan)

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values against a margin of 0."""
        return 2 * special.ndtr(-np.abs(self.tvalues))

    @public
    def conf_int(self, alpha: float | None = None) -> Array:
        """The limits of the margins. The default ``alpha`` is that of ``get_margeff``.

        Returns
        -------
        ndarray
            A row for each margin, with its lower and its upper limit.
        """
        return self._at(alpha).table[:, 2:].copy()

    @public
    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """The margins as a table, with statsmodels' names for the columns.

        Returns
        -------
        DataFrame
            ``dy/dx``, its error, z, p and limits, for each margin.
        """
        numbers = self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)
        return pd.DataFrame(np.column_stack(numbers), self._labels, _COLUMNS)

    @public
    def summary(self, alpha: float | None = None) -> Summary:
        """The margins as a table to print or to export.

        Returns
        -------
        Summary
        """
        frame, options = self.summary_frame(alpha), self.margeff_options
        where = "at the means" if options["at"] == "mean" else "averaged over the fitted rows"
        heading = [f"Marginal effects on {estimate_tables.MARGINS[options['which']]}, {where}"]
        rows = [
            [name, *(estimate_tables.cell(x) or "NA" for x in row)]
            for name, *row in frame.itertuples()
        ]
        level = {"alpha": alpha or self._request.alpha, "side": self._request.side}
        notes = [f"These are {estimate_tables.level(level)} by the method {self._found.label}."]
        grid = [["", *_COLUMNS[:4], "lower", "upper"], *rows]
        columns = {name: column.to_numpy() for name, column in frame.items()}
        return Summary(self._labels, columns, heading, grid, [], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()
