"""A fit's summary, in survreg's layout or in statsmodels'."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as base
from statsmodels.iolib.table import SimpleTable

from .._core.terms import LEFT, RIGHT
from .._inference.request import Request
from . import exports, rformat, tidy
from .exports import Grid

if TYPE_CHECKING:
    from .._results import IntervalResults

_SMALL = 10  # observations for each parameter
_KINDS = ("exact", "right-censored", "left-censored", "interval-censored", "with no bound")


class Summary(base.Summary):
    """Renders its own exports, because statsmodels' do not escape labels."""

    def __init__(
        self,
        frame: pd.DataFrame,
        heading: list[str],
        grid: Grid,
        footer: list[str],
        notes: list[str],
    ) -> None:
        super().__init__()
        self._frame, self._heading, self._grid = frame, heading, grid
        self._footer, self._notes = footer, notes
        self._text: str | None = None  # the other layout, where that was asked for
        self.tables = [
            SimpleTable([x[1:] for x in grid[1:]], grid[0][1:], [x[0] for x in grid[1:]])
        ]

    def _all_notes(self) -> list[str]:
        return self._notes + (self.extra_txt.splitlines() if self.extra_txt else [])

    def as_text(self) -> str:
        notes = "\n".join(
            textwrap.fill(note, 80, subsequent_indent="  ") for note in self._all_notes()
        )
        if self._text is not None:
            return f"{self._text}\n{notes}"
        heading = [exports.one_line(line) for line in self._heading]
        return "\n".join(
            [*heading, "", exports.text_table(self._grid), "", *self._footer, "", notes]
        )

    def _render(self, markup: str) -> str:
        table, lines = exports.MARKUP[markup]
        footer = [line for line in self._footer if line.strip()] + self._all_notes()
        return "\n\n".join([lines(self._heading), table(self._grid), lines(footer)]) + "\n"

    def as_html(self) -> str:
        return self._render("html")

    def as_latex(self) -> str:
        return self._render("latex")

    def as_markdown(self) -> str:
        return self._render("markdown")

    def as_csv(self) -> str:
        """The table of parameters, with all their digits."""
        frame = self._frame
        return exports.csv_table([["", *frame.columns], *frame.itertuples(name=None)])

    def as_frame(self) -> pd.DataFrame:
        return self._frame.copy()

    def __repr__(self) -> str:
        return self.as_text()


def summarise(res: IntervalResults, style: str, request: Request | None) -> Summary:
    """The table has limits if there is a request for them, as statsmodels' layout needs."""
    ci = None if request is None else request.method
    model = res.model
    errors = {"Std. Error": np.asarray(res.bse)}
    if res.cov_type != "nonrobust":
        errors = {
            "Std. Err": errors["Std. Error"],
            "(Naive SE)": res._errors(res._fit.solution.covariance),
        }
    frame = pd.DataFrame(
        {"Value": res._fit.limiting_params, **errors, "z": res.tvalues, "p": res.pvalues},
        index=model.exog_names,
    )
    numbers = frame.to_numpy()
    cells = [
        [label, *estimates, z, p]
        for label, estimates, z, p in zip(
            _labels(res),
            rformat.estimates(numbers[:, :-2]),
            rformat.column(np.round(numbers[:, -2], 2), 3),
            rformat.pvalues(numbers[:, -1]),
            strict=True,
        )
    ]
    grid = [["", *frame.columns], *cells]
    notes = describe(res)
    if ci != "calibrated" and _is_small(res):
        notes.append(
            "The sample is small: for limits that keep their level, use the calibrated method."
        )
    if request is not None:
        found, alpha = res._parameters(request), request.alpha
        limits = found.table[:, 2:]
        frame["lower"], frame["upper"] = limits.T
        tails = {"lower": (alpha, 0), "upper": (0, alpha)}.get(request.side, (alpha / 2,) * 2)
        heads = [f"{100 * share:g}%" for share in (tails[0], 1 - tails[1])]
        grid = [row + x for row, x in zip(grid, [heads, *rformat.estimates(limits)], strict=True)]
        side = "" if request.side == "two-sided" else f" one-sided {request.side}"
        stop = ", for a test that stopped at a set time" * (request.stopped == "time")
        notes[:0] = [
            f"Limits: {100 * (1 - alpha):g}%{side}, by the {ci} method{stop}.",
            *tidy.simulation_notes(found.notes),
        ]
    heading = [f"Formula: {model.formula}" if model.formula else f"Response: {model.endog_names}"]
    summary = Summary(frame, heading, grid, footer(res), notes)
    if style == "statsmodels" and request is not None:
        _use_statsmodels_layout(summary, res, request.alpha)
    return summary


def _is_small(res: IntervalResults) -> bool:
    """Whether the coverage study finds other limits wanting. Rows censored alike say little."""
    tally = res._data.tally
    informative = tally.nobs - max(tally.kinds[LEFT], tally.kinds[RIGHT])
    return res.cov_type == "nonrobust" and informative <= _SMALL * res.df_modelwc


def _labels(res: IntervalResults) -> list[str]:
    labels = ["(Intercept)" if name == "Intercept" else name for name in res.model.exog_names]
    formula = res._data.formula
    if formula is not None and formula.strata is not None:
        labels[res._fit.basis.scale] = formula.strata.labels(named=True)
    return labels


def _scale_lines(res: IntervalResults) -> list[str]:
    fixed, formula = res._fit.family.scale, res._data.formula
    if res.model._shape_is_scale:
        return [f"Shape= {rformat.number(float(np.exp(res._fit.params[-1])), 3)}"]
    if fixed is not None:
        return [f"Scale fixed at {rformat.number(fixed, 3)}"]
    if formula is not None and formula.strata is not None:
        grid = [["", *formula.strata.labels(named=True)], ["", *rformat.column(res.scale, 3)]]
        return ["Scale:", *(line[1:] for line in exports.text_table(grid).splitlines())]
    if res._data.names.exog_scale:
        return ["Scale varies with covariates"]
    return [f"Scale= {rformat.number(res.scale, 3)}"]


def footer(res: IntervalResults) -> list[str]:
    model = res.model
    llf, llnull = (rformat.number(round(value, 1), 7) for value in (res.llf, res.llnull))
    lines = [
        *_scale_lines(res),
        "",
        model._title,
        f"Loglik(model)= {llf}   Loglik(intercept only)= {llnull}",
    ]
    if not np.isnan(res.llr_pvalue):
        chisq = rformat.number(round(res.llr, 2), 7)
        lines.append(
            f"\tChisq= {chisq} on {res.df_model} degrees of freedom, "
            f"p= {rformat.number(res.llr_pvalue, 2)}"
        )
    if res.cov_type != "nonrobust":
        lines.append("(Loglikelihood assumes independent observations)")
    lines.append(f"Number of Newton-Raphson Iterations: {res.mle_retvals['iterations']}")
    missing = res._data.tally.missing
    deleted = f"({missing} observation{'s' * (missing != 1)} deleted due to missingness)"
    lines.append(f"n={res.nobs:.12g} {deleted}" if missing else f"n= {res.nobs:.12g}")
    return lines


def kinds(res: IntervalResults) -> dict[str, float]:
    tally = res._data.tally
    if tally.studies:
        return {"study" if tally.studies == 1 else "studies": tally.studies}
    return {kind: n for kind, n in zip(_KINDS, tally.kinds, strict=True) if n}


def describe(res: IntervalResults) -> list[str]:
    """Our own notes: the data by kind, the kind of errors, and the warnings."""
    tally = res._data.tally
    counts = ", ".join(f"{n:.12g} {kind}" for kind, n in kinds(res).items())
    notes = [f"Observations: {counts}."]
    notes += [] if res._data.formula is None else res._data.formula.notes
    if tally.truncated:
        notes.append("The likelihood allows for truncation.")
    if tally.sampled:
        notes.append("With sampling weights, the log-likelihood supports no tests.")
    if res.cov_type == "cluster":
        notes.append("Standard errors allow for clusters.")
    return notes + [exports.one_line(f"Warning: {text}") for text in res._warnings]


def _use_statsmodels_layout(summary: Summary, res: IntervalResults, alpha: float) -> None:
    names = [exports.one_line(name) for name in res.model.exog_names]
    left = [
        ("Dep. Variable:", [exports.one_line(res.model.endog_names)]),
        ("Model:", [type(res.model).__name__]),
        ("No. Observations:", [f"{res.nobs:.12g}"]),
        ("Df Residuals:", [f"{res.df_resid:.12g}"]),
        ("Df Model:", [str(res.df_model)]),
        ("Covariance Type:", [res.cov_type]),
    ]
    statistics = {"Log-Likelihood": res.llf, "LL-Null": res.llnull, "LLR p-value": res.llr_pvalue}
    statistics.update(AIC=res.aic, BIC=res.bic)
    right = [(f"{name}:", [f"{value:#.5g}"]) for name, value in statistics.items()]
    right.append(("Converged:", [str(res.mle_retvals["converged"])]))
    usual = base.Summary()
    usual.add_table_2cols(res, res.model._title, left, right, yname="", xname=names)
    frame = summary.as_frame()
    columns = [frame[name].to_numpy() for name in (*frame.columns[:2], "z", "p")]
    values = res, *columns, frame[["lower", "upper"]].to_numpy()
    usual.tables.append(base.summary_params(values, "", names, alpha, use_t=False))
    summary.tables, summary._text = usual.tables, usual.as_text()
    summary._grid = [[str(cell.data).strip() for cell in row] for row in usual.tables[1]]
    summary._footer = [f"{name} {value}" for name, (value,) in left + right]
