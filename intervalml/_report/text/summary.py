"""A fit's summary, in survreg's layout or in statsmodels'."""

from __future__ import annotations

import textwrap
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib import summary as base
from statsmodels.iolib.table import SimpleTable

from ..._core.arrays import Array
from ..._errors import listing
from ..._inference.limits.estimates import Estimates
from ..._inference.limits.request import Request
from ..._input.model_data import ModelData
from ..._input.observations.tally import Tally
from . import estimate_tables, exports, rformat
from .exports import Grid

_WIDTH = 80  # of a note
# With fewer, a 5% test rejected over 6% of the time in tests/studies/cluster_level.py.
_ENOUGH_CLUSTERS = 40
_KINDS = ("exact", "right-censored", "left-censored", "interval-censored", "with no bound")


class Groups(NamedTuple):
    """Of a fit with random effects. The test is against none."""

    counts: dict[str, int]
    components: dict[str, float]
    statistic: float
    df: int
    pvalue: float


class Cure(NamedTuple):
    """Of a fit with a cured share."""

    share: float | None  # None where it has covariates
    statistic: float  # the likelihood ratio's, against no cured share. NaN where that is no test


class Baseline(NamedTuple):
    """Of a spline."""

    level_near: list[float]  # the values where it stops rising


class Overview(NamedTuple):
    """All that a summary says of a fit."""

    class_name: str
    title: str  # of the distribution
    data: ModelData
    scale_positions: slice  # among the parameters
    names: list[str]  # of the parameters
    columns: dict[str, Array]  # by parameter: the value, its errors, z and p
    scale: Any  # a number, or one for each stratum; None where covariates or a shape decide it
    is_fixed: bool
    shape: float | None  # where it takes the place of the scale
    cov_type: str
    n_clusters: int | None  # of the sandwich. An older saved fit without its rows does not know
    warnings: list[str]
    llf: float
    llnull: float
    llr: float
    llr_pvalue: float
    aic: float
    bic: float
    df_model: int
    df_resid: float
    mle_retvals: dict[str, Any]
    small_sample_method: str | None  # the one to advise, if the sample is small
    groups: Groups | None
    cure: Cure | None
    spline: Baseline | None


class Summary(base.Summary):
    """Renders its own exports, because statsmodels' do not escape labels."""

    # statsmodels' own constructor is not run, so that its tables are made only on demand.
    def __init__(
        self,
        names: list[str],
        columns: dict[str, Array],
        heading: list[str],
        grid: Grid,
        footer: list[str],
        notes: list[str],
    ) -> None:
        self._names, self._columns, self._heading, self._grid = names, columns, heading, grid
        self._footer, self._notes = footer, notes
        self._text: str | None = None  # the other layout, where that was asked for
        self._methods = [""] * len(names)  # that made each parameter's limits
        self.extra_txt: str | None = None

    @cached_property
    def tables(self) -> list[SimpleTable]:
        head, *rows = self._grid
        return [SimpleTable([x[1:] for x in rows], head[1:], [x[0] for x in rows])]

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._columns, index=self._names)

    def _all_notes(self) -> list[str]:
        return self._notes + (self.extra_txt.splitlines() if self.extra_txt else [])

    def as_text(self) -> str:
        notes = "\n".join(map(_wrapped, self._all_notes()))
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


def _wrapped(note: str) -> str:
    fits = len(note) <= _WIDTH and note.isprintable() and not note.endswith(" ")
    return note if fits else textwrap.fill(note, _WIDTH, subsequent_indent="  ")


def summarise(
    fit: Overview, style: str, request: Request | None, found: Estimates | None
) -> Summary:
    """The table has limits if some were requested and found, as statsmodels' layout needs."""
    ci = None if request is None else request.method
    numbers = np.array(list(fit.columns.values())).T  # a copy, which the summary keeps
    columns = dict(zip(fit.columns, numbers.T, strict=True))
    cells = [
        [label, *estimates, z, p]
        for label, estimates, z, p in zip(
            _labels(fit),
            rformat.estimates(numbers[:, :-2]),
            rformat.column(np.round(numbers[:, -2], 2), 3),
            rformat.pvalues(numbers[:, -1]),
            strict=True,
        )
    ]
    grid = [["", *columns], *cells]
    notes = describe(fit, request or Request())
    methods = [""] * len(fit.names) if found is None else found.methods
    if ci not in ("adjusted", "calibrated") and fit.small_sample_method:
        why = "The sample is small"
        if fit.groups is not None:
            why = "With few groups or rows, the effects' sds are understated"
        notes.append(f"{why}: for better limits, use the {fit.small_sample_method} method.")
    if request is not None and found is not None:
        alpha = request.alpha
        limits = found.table[:, 2:]
        columns["lower"], columns["upper"] = limits.T
        tails = {"lower": (alpha, 0), "upper": (0, alpha)}.get(request.side, (alpha / 2,) * 2)
        heads = [f"{100 * share:g}%" for share in (tails[0], 1 - tails[1])]
        grid = [row + x for row, x in zip(grid, [heads, *rformat.estimates(limits)], strict=True)]
        side = "" if request.side == "two-sided" else f" one-sided {request.side}"
        stop = ", for a test that stopped at a set time" * (request.stopped == "time")
        usual, *others = estimate_tables.by_method(fit.names, methods).items()
        notes[:0] = [
            f"Limits: {100 * (1 - alpha):g}%{side}, by the {usual[0]} method{stop}.",
            *(f"Those of {listing(names)} are by the {x} method instead." for x, names in others),
            *estimate_tables.simulation_notes(found.notes),
        ]
    formula, response = fit.data.formula, fit.data.names.response
    heading = [f"Formula: {formula.text}" if formula else f"Response: {response}"]
    summary = Summary(fit.names, columns, heading, grid, footer(fit), notes)
    summary._methods = methods
    if style == "statsmodels" and request is not None:
        _use_statsmodels_layout(summary, fit, request.alpha)
    return summary


def _labels(fit: Overview) -> list[str]:
    labels = ["(Intercept)" if name == "Intercept" else name for name in fit.names]
    formula = fit.data.formula
    if formula is not None and formula.strata is not None:
        labels[fit.scale_positions] = formula.strata.labels(named=True)
    return labels


def _scale_lines(fit: Overview) -> list[str]:
    formula = fit.data.formula
    if fit.spline is not None:
        return []
    if fit.shape is not None:
        return [f"Shape= {rformat.number(fit.shape, 3)}"]
    if fit.is_fixed:
        return [f"Scale fixed at {rformat.number(fit.scale, 3)}"]
    if formula is not None and formula.strata is not None:
        grid = [["", *formula.strata.labels(named=True)], ["", *rformat.column(fit.scale, 3)]]
        return ["Scale:", *(line[1:] for line in exports.text_table(grid).splitlines())]
    if fit.data.names.exog_scale:
        return ["Scale varies with covariates"]
    return [f"Scale= {rformat.number(fit.scale, 3)}"]


def _group_lines(groups: Groups | None) -> list[str]:
    if groups is None:
        return []
    counts = ", ".join(
        f"{n} {estimate_tables.groups_label(name)}" for name, n in groups.counts.items()
    )
    values = {
        x: "NA" if np.isnan(y) else rformat.number(y, 3) for x, y in groups.components.items()
    }
    accuracy = "exact in large samples" if groups.df == 1 else "conservative for two effects"
    lines = [
        f"Random effects, for {counts}:",
        *(f"  {name}= {value}" for name, value in values.items()),
        f"  Against none: Chisq= {rformat.number(round(groups.statistic, 2), 7)}, "
        f"p= {rformat.number(groups.pvalue, 2)}",
        f"  (on a mixture of {groups.df - 1} and {groups.df} degrees of freedom: {accuracy})",
    ]
    return ["", *map(exports.one_line, lines)]


def _cure_lines(cure: Cure | None) -> list[str]:
    if cure is None:
        return []
    if cure.share is None:
        return ["Cured share varies with covariates"]
    return [f"Cured share= {rformat.number(cure.share, 3)}"]


def cure_notes(cure: Cure | None, alpha: float, side: str) -> list[str]:
    """The limits' level decides whether the share's profile reaches 0."""
    if cure is None:
        return []
    if not cure.statistic < special.ndtri(alpha / 2 if side == "two-sided" else alpha) ** 2:
        return []
    return [
        f"The data do not settle the cured share: its lower {100 * (1 - alpha):g}% profile limit "
        "is 0. Only long follow-up of survivors tells a cured share from a long tail."
    ]


def spline_notes(spline: Baseline | None) -> list[str]:
    if spline is None or not spline.level_near:
        return []
    places = " and ".join(f"{x:.3g}" for x in spline.level_near)
    return [
        f"The best rising spline has a level stretch near {places}, where the hazard is all but 0. "
        "The maximum is then on a boundary."
    ]


def slope_notes(data: ModelData) -> list[str]:
    if data.grouping is None or data.grouping.slope is None:
        return []
    return [
        'The intercept\'s sd is the root sum of squares of a "shared" part, which moves with the '
        'slope, and its "own".'
    ]


def boundary_notes(fit: Overview) -> list[str]:
    values = {} if fit.groups is None else fit.groups.components
    if fit.cure is not None and fit.cure.share is not None:
        values = {**values, "the cured share": fit.cure.share}
    profile = " Profile limits still hold." * (fit.cov_type == "nonrobust")  # a sandwich has none
    return [
        f"The maximum is on a boundary, where {name} is {value:g}.{profile}"
        for name, value in values.items()
        if value == 0 or (name.startswith("cor") and abs(value) == 1)
    ]


def clusters_label(fit: Overview) -> str:
    """Such as "12 clusters", or "" if the errors allow for none."""
    if fit.n_clusters is None:
        return "clusters" * fit.data.tally.clustered
    return f"{fit.n_clusters:,} clusters" + " (the groups)" * (not fit.data.tally.clustered)


def few_clusters_notes(fit: Overview) -> list[str]:
    if fit.n_clusters is None or fit.n_clusters >= _ENOUGH_CLUSTERS:
        return []
    return [
        f"With only {clusters_label(fit)}, the standard errors tend to be too small, so limits are "
        f"too narrow and tests reject too often. They need about {_ENOUGH_CLUSTERS} or more."
    ]


def footer(fit: Overview) -> list[str]:
    llf, llnull = (rformat.number(round(value, 1), 7) for value in (fit.llf, fit.llnull))
    spread = [*_scale_lines(fit), *_cure_lines(fit.cure), *_group_lines(fit.groups)]
    lines = [
        *spread,
        *[""] * bool(spread),
        fit.title,
        f"Loglik(model)= {llf}   Loglik(intercept only)= {llnull}",
    ]
    if not np.isnan(fit.llr_pvalue):
        chisq = rformat.number(round(fit.llr, 2), 7)
        lines.append(
            f"\tChisq= {chisq} on {fit.df_model} degrees of freedom, "
            f"p= {rformat.number(fit.llr_pvalue, 2)}"
        )
    if fit.cov_type != "nonrobust" and fit.groups is None:
        lines.append("(Loglikelihood assumes independent observations)")
    lines.append(f"Number of Newton-Raphson Iterations: {fit.mle_retvals['iterations']}")
    missing = fit.data.tally.missing
    deleted = f"({missing} observation{'s' * (missing != 1)} deleted due to missingness)"
    lines.append(
        f"n={fit.data.tally.nobs:.12g} {deleted}" if missing else f"n= {fit.data.tally.nobs:.12g}"
    )
    return lines


def counts_by_kind(tally: Tally) -> dict[str, float]:
    if tally.studies:
        return {"study" if tally.studies == 1 else "studies": tally.studies}
    return {kind: n for kind, n in zip(_KINDS, tally.kinds, strict=True) if n}


def describe(fit: Overview, request: Request) -> list[str]:
    """Our own notes: the data by kind, the kind of errors, and the warnings."""
    tally = fit.data.tally
    counts = ", ".join(f"{n:.12g} {kind}" for kind, n in counts_by_kind(tally).items())
    notes = [f"Observations: {counts}.", *map(exports.one_line, fit.data.notes)]
    notes += [] if fit.data.formula is None else fit.data.formula.notes
    notes += slope_notes(fit.data) + boundary_notes(fit)
    notes += cure_notes(fit.cure, request.alpha, request.side) + spline_notes(fit.spline)
    if tally.truncated:
        notes.append("The likelihood allows for truncation.")
    if tally.sampled:
        notes.append("With sampling weights, the log-likelihood supports no tests.")
    if clusters_label(fit):
        notes.append(f"Standard errors allow for {clusters_label(fit)}.")
    notes += few_clusters_notes(fit)
    return notes + [exports.one_line(f"Warning: {text}") for text in fit.warnings]


def _use_statsmodels_layout(summary: Summary, fit: Overview, alpha: float) -> None:
    names = [exports.one_line(name) for name in fit.names]
    left = [
        ("Dep. Variable:", [exports.one_line(fit.data.names.response)]),
        ("Model:", [fit.class_name]),
        ("No. Observations:", [f"{fit.data.tally.nobs:.12g}"]),
        ("Df Residuals:", [f"{fit.df_resid:.12g}"]),
        ("Df Model:", [str(fit.df_model)]),
        ("Covariance Type:", [fit.cov_type]),
    ]
    statistics = {"Log-Likelihood": fit.llf, "LL-Null": fit.llnull, "LLR p-value": fit.llr_pvalue}
    statistics.update(AIC=fit.aic, BIC=fit.bic)
    right = [(f"{name}:", [f"{value:#.5g}"]) for name, value in statistics.items()]
    right.append(("Converged:", [str(fit.mle_retvals["converged"])]))
    usual = base.Summary()
    usual.add_table_2cols(None, fit.title, left, right, yname="", xname=names)
    frame = summary.as_frame()
    columns = [frame[name].to_numpy() for name in (*frame.columns[:2], "z", "p")]
    values = None, *columns, frame[["lower", "upper"]].to_numpy()
    usual.tables.append(base.summary_params(values, "", names, alpha, use_t=False))
    summary.tables, summary._text = usual.tables, usual.as_text()
    summary._grid = [[str(cell.data).strip() for cell in row] for row in usual.tables[1]]
    summary._footer = [f"{name} {value}" for name, (value,) in left + right]
    summary._notes[:0] = [line.strip() for line in _group_lines(fit.groups)[1:]]
    summary._notes[:0] = _cure_lines(fit.cure)
    if fit.spline is not None:  # the exports have no title, and only it has the link and knots
        summary._heading.append(fit.title)
