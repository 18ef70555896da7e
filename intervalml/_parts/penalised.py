"""Smooth terms and ridges."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.model import Model
from .._core.outcomes import Reason
from .._core.search.penalised import SPIKES
from .._errors import DataError, listing
from .._inference import penalised
from .._inference.fit import Fit
from .._input.expressions.calls.penalised import Penalised as Transform
from .._input.expressions.calls.penalised import Ridge
from .._input.formula.fitted import shortened
from .._input.model_data import ModelData
from .._report.additions import Description
from .._report.questions import Record
from .._report.text import exports, rformat
from .protocol import Fitted, Part

_MET = 5e-3  # Degrees of freedom this near to those that were asked for print as the same.
_MISFIT = 0.005  # A pattern must have a p-value below this, so that few sound fits are doubted.
# In the coverage study, a curve's limits are too narrow with 50 informative rows, but not with 500.
_FEW = 200
_CROWDED = 0.25  # With so many df for each observation, sandwich variances are a quarter too small.
_RELATIVE = (
    "So the penalty is divided by the square of the scale, as in least squares, and the scale "
    "takes in the penalty as well as the residuals."
)


class Penalised(Part):
    block = ""  # It penalises some of the coefficients, and has no parameters of its own.

    @classmethod
    def applies(cls, data: ModelData) -> bool:
        return bool(data.penalised)

    def __post_init__(self) -> None:
        """With a column for each row, the data would choose a curve through them all."""
        chosen = [x for x, term in self._terms.items() if term.is_chosen]
        held = sum(len(x.root) for name, x in self._terms.items() if name not in chosen)
        n_columns, nobs = len(self.data.names.exog) - held, self.data.tally.nobs
        if chosen and n_columns >= nobs and not self.data.tally.studies:
            raise DataError(
                f"With {listing(chosen)} there are {n_columns} coefficients for {nobs:g} "
                "observations, which are too few to choose a curve. Use a smaller k, as in "
                "s(x, k=4), or a plain term."
            )

    def core(self, inner: Any) -> Model:
        return inner

    @property
    def _terms(self) -> dict[str, Transform]:
        """By their labels, which are shortened unless two would then be the same."""
        terms = {name: term.transform for name, term in self.data.penalised.items()}
        labelled = {shortened(name): term for name, term in terms.items()}
        return labelled if len(labelled) == len(terms) else terms

    def cautions(self, fit: Fit) -> list[str]:
        assert fit.basis.penalties is not None
        if not fit.solution.converged:  # That has a warning of its own.
            return []
        found, pairs = [], zip(self._terms, fit.basis.penalties.terms, strict=True)
        if relative := [name for name, x in pairs if x.is_relative and not x.is_chosen]:
            found.append(
                f"With survreg's penalty for {listing(relative)}, the scale shrinks to 0 or the df "
                "cannot be met. That happens with more columns than rows, or when the penalty "
                f"hides a clear effect, which then needs more df. {_RELATIVE} These are not "
                "survreg's numbers."
            )
        for at, (name, term) in enumerate(self._terms.items()):
            if term.df is not None and abs(fit.edf[at] - term.df) > _MET:
                found.append(
                    f"{name} has {fit.edf[at]:.2f} degrees of freedom, because no weight of its "
                    f"penalty gives it {term.df:g}. That happens when the rows are too few, or "
                    "when its columns are collinear. Give it a smaller df=."
                )
        if fit.sandwich is not None and fit.df > _CROWDED * self.data.tally.nobs:
            found.append(
                f"The fit has {fit.df:.1f} degrees of freedom for {self.data.tally.nobs:g} "
                "observations. Its residuals are then too small, and so are the sandwich errors "
                "that rest on them. Use the model's own errors, or a smaller df=."
            )
        for at, pvalue in penalised.misfits(fit, self.data).items():
            name, term = list(self._terms.items())[at]
            if pvalue < _MISFIT:
                found.append(
                    f"The rows still show a pattern along {name}, so the curve misses some bends, "
                    f"and its limits are too narrow there. Try k={2 * (term.root.shape[1] + 1)}, "
                    "or the log of a variable that is skewed, and compare the fits by aic."
                )
        return found

    def describe(self, fitted: Fitted) -> Description:
        tests = penalised.tests(fitted.fit)
        edf, statistics, df, pvalues = np.transpose(tests)
        columns = [[f"{x:.2f}".replace("nan", "NA") for x in own] for own in (edf, statistics, df)]
        rows = zip(self._terms, *columns, rformat.pvalues(pvalues), strict=True)
        grid = [["", "edf", "Chisq", "df", "p"], *map(list, rows)]
        notes = [
            "A penalised term has edf effective degrees of freedom, and its test is of no effect "
            f"at all. The whole fit has {fitted.results.df_modelwc:.2f}. The log-likelihood leaves "
            "the penalty out, and the limits take its weight as known."
        ]
        penalties = fitted.fit.basis.penalties
        if penalties and all(x.is_relative and x.is_chosen for x in penalties.terms):
            notes.append(f"The scale would shrink to 0 as the curve neared the rows. {_RELATIVE}")
        is_chosen = any(x.is_chosen for x in self._terms.values())
        if is_chosen and self.data.tally.informative < _FEW:
            notes.append("With so few rows, the limits of a curve that bends may be too narrow.")
        ridges = [x for x, term in self._terms.items() if isinstance(term, Ridge)]
        if ridges:
            notes.append("A ridge shrinks its coefficients, so each one's own test is cautious.")
        scaled = [x for x in ridges if (self._terms[x].root.diagonal() != 1).any()]
        if scaled and "weights" in (self.data.spelt or {}):
            notes.append(
                f"As in survreg, the variances that scale {listing(scaled)} take each row once, "
                "whatever its count."
            )
        given = [x for x, term in self._terms.items() if term.df or term.weight]
        if given and fitted.fit.sandwich is not None:
            notes.append(
                "As in survreg, the sandwich errors do not allow for the bias that the penalty "
                f"gives {listing(given)}."
            )
        return Description(
            tables=[("Penalised terms:", grid)],
            definitions=[exports.one_line(each) for each in notes],
            curves=[
                (name, test.edf, test.pvalue)
                for (name, term), test in zip(self.data.penalised.items(), tests, strict=True)
                if term.is_smooth and not np.isnan(test.pvalue)
            ],
            of_rivals=["Each family has its own weights for the penalties, unless they are given."],
        )

    def exported(self, fitted: Fitted, answers: Callable[..., list[Record]]) -> dict[str, Any]:
        tests = zip(self.data.penalised, penalised.tests(fitted.fit), strict=True)
        return {"penalised": {name: test._asdict() for name, test in tests}}

    def no_maximum(self, fix: str | None) -> dict[Reason, str]:
        terms = listing(list(self._terms))
        spike = (
            f"it keeps rising as the scale shrinks to 0, because with {terms} the location can "
            "pass through the rows. Give the term fewer columns, or a heavier penalty. "
            f"{fix or 'Use a family with a fixed scale'}, use fewer terms, or add rows."
        )
        return {
            **dict.fromkeys(SPIKES, spike),
            Reason.SLOPE: f"what has no penalty in {terms} runs off, as when the rows on one side "
            "of some value are all censored one way. If theta is 0, raise it. Otherwise it is the "
            "straight line within a smooth: a plain term gives a one-sided limit for its slope.",
        }
