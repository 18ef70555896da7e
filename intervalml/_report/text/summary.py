"""A fit's summary, in survreg's layout or in statsmodels'."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as base
from statsmodels.iolib.table import SimpleTable

from ..._core.arrays import Array
from ..._errors import listing
from ..._inference.limits.estimates import Estimates
from ..._inference.limits.request import Request
from ..._input.model_data import ModelData
from ..._input.observations.tally import Tally
from ..additions import Description, Traits
from . import estimate_tables, exports, rformat
from .exports import Grid

# With fewer, a 5% test rejected over 6% of the time in tests/studies/cluster_level.py.
_ENOUGH_CLUSTERS = 40
_KINDS = ("exact", "right-censored", "left-censored", "interval-censored", "with no bound")


class Overview(NamedTuple):
    """All that a summary says of a fit."""

    class_name: str
    title: str  # of the distribution
    data: ModelData
    names: list[str]  # of the parameters
    columns: dict[str, Array]  # by parameter: the value, its errors, z and p
    cov_type: str
    n_clusters: int | None  # of the sandwich. An older saved fit without its rows does not know
    warnings: list[str]
    llf: float
    llnull: float
    llr: float
    llr_pvalue: float
    aic: float
    bic: float
    df_model: float
    df_resid: float
    mle_retvals: dict[str, Any]
    small_sample_method: str | None  # the one to advise, if the sample is small
    traits: Traits
    description: Description
    ratios: tuple[str, list[int]] | None  # their name, and the coefficients that have one


class Summary(base.Summary):
    """A table of estimates with its notes, as `intervalml.IntervalResults.summary` gives it.

    It is a subclass of statsmodels' ``Summary``, and prints as its text. It renders its own
    exports, so that a label stays text in each of them.

    Examples
    --------
    >>> import intervalml as iml
    >>> summary = iml.NormalModel([1, 2, 6]).fit().summary()
    >>> list(summary.as_frame())
    ['Value', 'Std. Error', 'z', 'p']
    """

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
        self._further: list[tuple[str, Grid]] = []  # tables under the first, with their titles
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
        """The table and its notes as plain text.

        Returns
        -------
        str
        """
        notes = "\n".join(map(exports.wrapped, self._all_notes()))
        further = [x for title, own in self._further for x in (title, exports.text_table(own), "")]
        if self._text is not None:
            return "\n".join([self._text, *further, notes])
        heading = [exports.one_line(line) for line in self._heading]
        return "\n".join(
            [*heading, "", exports.text_table(self._grid), "", *further, *self._footer, "", notes]
        )

    def _render(self, markup: str) -> str:
        table, lines = exports.MARKUP[markup]
        footer = [line for line in self._footer if line.strip()] + self._all_notes()
        further = [x for title, own in self._further for x in (lines([title]), table(own))]
        return (
            "\n\n".join([lines(self._heading), table(self._grid), *further, lines(footer)]) + "\n"
        )

    def as_html(self) -> str:
        """The table and its notes as a fragment of HTML.

        Returns
        -------
        str
        """
        return self._render("html")

    def as_latex(self) -> str:
        """The table and its notes as LaTeX that needs no package.

        Returns
        -------
        str
        """
        return self._render("latex")

    def as_markdown(self) -> str:
        """The table and its notes as Markdown.

        Returns
        -------
        str
        """
        return self._render("markdown")

    def as_csv(self) -> str:
        """The table alone as CSV, with all its digits.

        Returns
        -------
        str
        """
        frame = self._frame
        return exports.csv_table([["", *frame.columns], *frame.itertuples(name=None)])

    def as_frame(self) -> pd.DataFrame:
        """The table alone, with all its digits.

        Returns
        -------
        DataFrame
            A row for each parameter, even a smooth's, and the columns that are printed. Any limits
            are ``lower`` and ``upper``. A term that runs away has its limit as its value.
        """
        return self._frame.copy()

    def __repr__(self) -> str:
        return self.as_text()


def summarise(
    fit: Overview, style: str, request: Request | None, found: Estimates | None
) -> Summary:
    """The table has limits if some were requested and found, as statsmodels' layout needs."""
    ci = None if request is None else request.method
    numbers = np.array(list(fit.columns.values())).T  # a copy, which the summary keeps
    columns = dict(zip(fit.columns, numbers.T, strict=True))
    shown = _shown(fit)
    own = numbers[shown]
    cells = [
        [*estimates, z, p]
        for estimates, z, p in zip(
            rformat.estimates(own[:, :-2]),
            rformat.column(np.round(own[:, -2], 2), 3),
            rformat.pvalues(own[:, -1]),
            strict=True,
        )
    ]
    grid = [[*columns], *cells]
    notes = describe(fit, request or Request())
    methods = [""] * len(fit.names) if found is None else found.methods
    if ci not in ("adjusted", "calibrated") and fit.small_sample_method:
        why = fit.description.small_sample or "The sample is small"
        notes.append(f"{why}: for better limits, use the {fit.small_sample_method} method.")
    limits, of_ratios = numbers[:, :0], []
    if request is not None and found is not None and fit.names:
        alpha = request.alpha
        limits = found.table[:, 2:]
        columns["lower"], columns["upper"] = limits.T
        tails = {"lower": (alpha, 0), "upper": (0, alpha)}.get(request.side, (alpha / 2,) * 2)
        heads = [f"{100 * share:g}%" for share in (tails[0], 1 - tails[1])]
        grid = [
            row + x for row, x in zip(grid, [heads, *rformat.estimates(limits[shown])], strict=True)
        ]
        # A coefficient's lower limit gives its ratio's upper one.
        of_ratios = [f"{100 * share:g}%" for share in (tails[1], 1 - tails[0])]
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
    if style != "statsmodels":
        notes += _folding_notes(fit)
    labelled = _labelled(fit, grid, _labels(fit), shown)
    summary = Summary(fit.names, columns, heading, labelled, footer(fit), notes)
    ratios = _ratios(fit, of_ratios, limits[:, ::-1])
    summary._methods, summary._further = methods, [*fit.description.tables, *ratios]
    if style == "statsmodels" and request is not None and fit.names:
        _use_statsmodels_layout(summary, fit, request.alpha)
    return summary


def _ratios(fit: Overview, heads: list[str], limits: Array) -> list[tuple[str, Grid]]:
    """Any table of ``exp(-coefficient)`` and its title, with any limits of the coefficients."""
    if fit.ratios is None or not np.isin(fit.ratios[1], _listed(fit)).any():
        return []
    name, chosen = fit.ratios[0], np.intersect1d(fit.ratios[1], _shown(fit))
    logs = np.column_stack([fit.columns["Value"], limits])[chosen]
    with np.errstate(over="ignore"):
        columns = [rformat.column(each, 3) for each in np.exp(-logs).T]
    rows = map(list, zip(*columns, strict=True))
    grid = _labelled(fit, [["Ratio", *heads], *rows], fit.names, chosen)
    whose = fit.traits.whose + " within a group" * fit.traits.has_dependent_rows
    return [(f"{name.capitalize()}s{whose}, which are exp(-Value):", grid)]


def _listed(fit: Overview) -> Array:
    """The positions of all the parameters but the smooths'."""
    return np.delete(np.arange(len(fit.names)), fit.data.in_smooths)


def _shown(fit: Overview) -> Array:
    """The positions of the parameters that have a line of their own."""
    is_shown = np.zeros(len(fit.names), bool)
    is_shown[_listed(fit)] = True
    for span in fit.data.large_factors.values():
        is_shown[span] = False
    return np.flatnonzero(is_shown)


def _labelled(fit: Overview, grid: Grid, labels: list[str], shown: Array) -> Grid:
    """The lines of some parameters with their labels, and one line for each large factor."""
    head, *rows = grid
    lines = {at: [labels[at], *row] for at, row in zip(shown.tolist(), rows, strict=True)}
    for name, span in fit.data.large_factors.items():
        lines[span.start] = [f"{name} ({span.stop - span.start:,} terms)", *["..."] * len(head)]
    return [["", *head], *(lines[at] for at in sorted(lines))]


def _folding_notes(fit: Overview) -> list[str]:
    notes = []
    for name, span in fit.data.large_factors.items():
        values = fit.columns["Value"][span]
        finite = values[np.isfinite(values)]
        note = f"The {len(values):,} terms of {name} share one line."
        if len(finite):
            low, high = (rformat.number(x, 3) for x in (finite.min(), finite.max()))
            which = "They" if len(finite) == len(values) else f"The {len(finite):,} that are finite"
            note += f" {which} run from {low} to {high}."
        notes.append(exports.one_line(f"{note} The table as a frame or as CSV lists them all."))
    return notes


def _labels(fit: Overview) -> list[str]:
    labels = {"Intercept": "(Intercept)", **dict(fit.description.labels)}
    return [labels.get(name, name) for name in fit.names]


def design_label(data: ModelData, n_clusters: int | None) -> str:
    """What the errors allow for, such as "12 clusters in 4 sampling strata". It may be ""."""
    tally = data.tally
    clusters = "clusters" * tally.clustered
    if n_clusters is not None:
        clusters = f"{n_clusters:,} clusters" + " (the groups)" * (not tally.clustered)
    if not tally.sampling_strata:
        return clusters
    strata = (
        f"{tally.sampling_strata:,} sampling {'strata' if tally.sampling_strata > 1 else 'stratum'}"
    )
    return f"{clusters} in {strata}" if clusters else strata


def few_clusters_notes(data: ModelData, n_clusters: int | None) -> list[str]:
    """Each sampling stratum after the first takes up a cluster, for its own mean."""
    taken = max(data.tally.sampling_strata - 1, 0)
    if n_clusters is None or n_clusters - taken >= _ENOUGH_CLUSTERS:
        return []
    return [
        f"With only {design_label(data, n_clusters)}, the standard errors tend to be too small, so "
        f"limits are too narrow and tests reject too often. They need about {_ENOUGH_CLUSTERS} "
        + ("more clusters than strata." if taken else "or more.")
    ]


def footer(fit: Overview) -> list[str]:
    llf, llnull = (rformat.number(round(value, 1), 7) for value in (fit.llf, fit.llnull))
    text = fit.description
    paragraphs = [*text.scale_lines, *text.lines], text.paragraph
    lines = [
        *(line for each in paragraphs if each for line in (*each, "")),
        fit.title,
        f"Loglik(model)= {llf}   Loglik(intercept only)= {llnull}",
    ]
    if not np.isnan(fit.llr_pvalue):
        chisq = rformat.number(round(fit.llr, 2), 7)
        lines.append(
            f"\tChisq= {chisq} on {fit.df_model} degrees of freedom, "
            f"p= {rformat.number(fit.llr_pvalue, 2)}"
        )
    if fit.cov_type != "nonrobust" and not fit.traits.has_dependent_rows:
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


def pooling_notes(data: ModelData) -> list[str]:
    """What is assumed of several studies, unless each has an effect or a coefficient of its own."""
    if data.grouping is not None or data.tally.studies <= max(len(data.names.exog), 1):
        return []
    given = ", given their covariates" * (data.only_row is None)
    term = "(1 | study)" if data.formula else "groups=, or (1 | study) in a formula"
    return [
        f"The studies are pooled as samples of one distribution{given}. If they differ by more "
        "than chance, limits that assume so are far too narrow. To allow for that, add a random "
        f"effect with a label for each study: {term}."
    ]


def describe(fit: Overview, request: Request) -> list[str]:
    """Our own notes: the data by kind, the kind of errors, and the warnings."""
    tally = fit.data.tally
    counts = ", ".join(f"{n:.12g} {kind}" for kind, n in counts_by_kind(tally).items())
    notes = [f"Observations: {counts}.", *map(exports.one_line, fit.data.notes)]
    notes += [] if fit.data.formula is None else fit.data.formula.notes
    notes += pooling_notes(fit.data)
    notes += [*fit.description.definitions, *fit.description.boundaries]
    notes += fit.description.caveats_at(request.alpha, request.side)
    if tally.truncated:
        notes.append("The likelihood allows for truncation.")
    if tally.sampled:
        notes.append("With sampling weights, the log-likelihood supports no tests.")
    if design := design_label(fit.data, fit.n_clusters):
        notes.append(f"Standard errors allow for {design}.")
    notes += few_clusters_notes(fit.data, fit.n_clusters)
    return notes + [exports.one_line(f"Warning: {text}") for text in fit.warnings]


def _use_statsmodels_layout(summary: Summary, fit: Overview, alpha: float) -> None:
    listed = _listed(fit)
    names = [exports.one_line(fit.names[at]) for at in listed]
    decimals = 2 if fit.data.penalised else 12
    left = [
        ("Dep. Variable:", [exports.one_line(fit.data.names.response)]),
        ("Model:", [fit.class_name]),
        ("No. Observations:", [f"{fit.data.tally.nobs:.12g}"]),
        ("Df Residuals:", [f"{round(fit.df_resid, decimals):.12g}"]),
        ("Df Model:", [f"{round(fit.df_model, decimals):.12g}"]),
        ("Covariance Type:", [fit.cov_type]),
    ]
    statistics = {"Log-Likelihood": fit.llf, "LL-Null": fit.llnull, "LLR p-value": fit.llr_pvalue}
    statistics.update(AIC=fit.aic, BIC=fit.bic)
    right = [(f"{name}:", [f"{value:#.5g}"]) for name, value in statistics.items()]
    right.append(("Converged:", [str(fit.mle_retvals["converged"])]))
    usual = base.Summary()
    usual.add_table_2cols(None, fit.title, left, right, yname="", xname=names)
    frame = summary.as_frame().iloc[listed]
    columns = [frame[name].to_numpy() for name in (*frame.columns[:2], "z", "p")]
    values = None, *columns, frame[["lower", "upper"]].to_numpy()
    usual.tables.append(base.summary_params(values, "", names, alpha, use_t=False))
    summary.tables, summary._text = usual.tables, usual.as_text()
    summary._grid = [[str(cell.data).strip() for cell in row] for row in usual.tables[1]]
    summary._footer = [f"{name} {value}" for name, (value,) in left + right]
    summary._notes[:0] = [*fit.description.lines, *map(str.strip, fit.description.paragraph)]
    summary._heading += fit.description.heading
