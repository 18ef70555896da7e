"""The page, section by section, in the order in which it is read."""

from __future__ import annotations

import math
import platform
from importlib import metadata

from ..._core.rows import EXACT, INTERVAL, LEFT, RIGHT, UNKNOWN
from ..._version import __version__
from ..plots.figures import response_name
from ..text import estimate_tables, summary
from ..text.summary import Overview
from . import words
from .contents import Answers, Effects, Families, Page, Proportion
from .forest import forest
from .markup import Html, bullets, figures, lines, paragraph, table, tag
from .style import STYLE

_DOCUMENT = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
{title}
<style>{style}</style>
</head>
<body>
{body}
</body>
</html>
"""
_TESTS = {
    "pearson": "Pearson's chi-square",
    "likelihood-ratio": "Likelihood ratio",
    "kolmogorov-smirnov": "Kolmogorov-Smirnov",
    "cramer-von-mises": "Cramér-von Mises",
}
_SHORT_LABEL = 20  # letters that leave room for the numbers beside them on a phone
_SHORT = 12  # rows up to which a table is not split between sheets of paper


def document(page: Page) -> bytes:
    data = page.fit.data
    response = response_name(data.names.response)
    title = f"{page.family} model" + f" of {response}" * (response not in ("Value", "y"))
    title = page.fit.traits.titled(title)
    parts = [
        tag(
            "header",
            tag("h1", page.title or title),
            tag("p", title) if page.title else "",
            tag("p", tag("code", data.formula.text)) if data.formula else "",
        ),
        tag("aside", tag("h2", "In brief"), bullets(words.brief(page))),
        _warnings(page.warnings),
        _section("Data", _data(page)),
        _section("Answers", _answers(page.answers, page.fit)) if page.answers.records else "",
        "" if page.effects is None else _section("Effects", _effects(page.effects)),
        *(_section(each.heading, *each.body) for each in page.sections),
        _section(
            "Checks",
            figures(page.checks),
            _proportion(page.proportion),
            _tests(page),
            _families(page.families),
        ),
        _section("The fitted model", _model(page)),
        _section("To reproduce this page", _source(page)),
    ]
    text = _DOCUMENT.format(title=tag("title", page.title or title), style=STYLE, body=lines(parts))
    # A file name in another encoding may have reached the command as lone surrogates.
    return text.encode("utf-8", "backslashreplace")


def _section(heading: str, *parts: str) -> Html:
    return tag("section", lines([tag("h2", heading), *parts]))


def _together(n_rows: int, *parts: str) -> Html:
    return tag("div", lines(parts), kind="whole" * (n_rows <= _SHORT))


def _warnings(messages: list[str]) -> str:
    items = bullets(dict.fromkeys(map(words.without_advice, messages)))
    return tag("aside", tag("h2", "Warnings"), items, kind="warnings") if messages else ""


def _kinds(page: Page) -> dict[str, float]:
    tally = page.fit.data.tally
    rounded = tally.rounded or 0

    def limit(kind: int, one: str = "a limit", several: str = "limits") -> str:
        ends = dict.fromkeys(f"{end:.6g}" for end in page.censored_at.get(kind, ()))
        return f"{one if len(ends) == 1 else several} of {' to '.join(ends)}" if ends else one

    kinds = [
        "Measured",
        f"At or below {limit(LEFT)}",
        f"Beyond {limit(RIGHT)}",
        "Between two limits",
        "With no bound",
    ]
    if page.fit.traits.are_lives:
        kinds = [
            "Failed at a known age",
            f"Failed by {limit(LEFT, 'an age', 'ages')}",
            f"Still working at {limit(RIGHT, 'an age', 'ages')}",
            "Failed between two ages",
            "New, or of no known age",
        ]
    measured, left, right, between, unknown = kinds
    found = {
        measured: tally.kinds[EXACT] + rounded,
        f"{left} (left-censored)": tally.kinds[LEFT],
        f"{right} (right-censored)": tally.kinds[RIGHT],
        f"{between} (interval-censored)": tally.kinds[INTERVAL] - rounded,
        unknown: tally.kinds[UNKNOWN],
        "Studies that report only a range or other order statistics": tally.studies,
    }
    # Fractional counts may not cancel to the last bit.
    return {kind: n for kind, n in found.items() if n > 1e-9 * tally.nobs}


def _data(page: Page) -> Html:
    data, kinds = page.fit.data, _kinds(page)
    tally = data.tally
    are_lives = page.fit.traits.are_lives
    grid = [[f"What is known of the {'unit' if are_lives else 'value'}", "Count", "Share"]]
    grid += [[kind, f"{n:,.12g}", _share(n / tally.nobs)] for kind, n in kinds.items()]
    grid += [[tag("b", "All"), tag("b", f"{tally.nobs:,.12g}"), ""]] * (len(kinds) > 1)
    censored = tally.kinds[LEFT] or tally.kinds[RIGHT]
    clusters = summary.design_label(data, page.fit.n_clusters)
    notes = [
        "The values are taken to be lives, each of which ends in a failure." * are_lives,
        *data.notes,
        *summary.pooling_notes(data),
        *page.fit.description.of_data,
        f"Left out for a missing value: {words.count(tally.missing, 'row')}." * bool(tally.missing),
        "A measured value counts to the precision that it was given with." * bool(tally.rounded),
        "No number is put in the place of a censored value: only its limit is used."
        * bool(censored),
        "This fit was saved by a release that counted rounded values among the intervals."
        * bool(tally.rounded is None and tally.kinds[INTERVAL]),
        "The model allows for truncation: a value beyond its limits could not have been seen."
        * tally.truncated,
        "The rows have sampling weights, which these counts ignore." * tally.sampled,
        f"The standard errors and limits allow for {clusters}." * bool(clusters),
    ]
    return _together(len(grid), table(grid, "narrow"), paragraph(notes, "note"))


def _share(share: float) -> str:
    return "<0.1%" if share < 0.001 else ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _answers(answers: Answers, fit: Overview) -> Html:
    records, limits = answers.records, answers.limits
    kind = "limits" if limits.side == "two-sided" else f"{limits.side} bound"
    grid = [["", "Estimate", f"{words.confidence(limits)} {kind}"]]
    for record in records:
        finding = words.finding_of(record)
        estimate = "" if math.isnan(finding.estimate) else words.numbers(finding)[0]
        ends = words.interval(finding, limits.side)
        if finding.estimate == math.inf:
            estimate, ends = words.endless(record), ends * (finding.lower < math.inf)
        label = finding.label + " (extrapolated)" * record.get("extrapolated", False)
        grid.append([label, tag("b", estimate), ends])
    subject = "whole distribution" if all(x["quantity"] == "quantile" for x in records) else "fit"
    notes = [
        f"No estimate was asked for, so these describe the {subject}." * (not answers.were_asked),
        *words.glossary(records, fit.traits.are_lives),
        *answers.explanations,
        *fit.description.caveats_at(limits.alpha, limits.side),
        *words.methods(limits),
        *dict.fromkeys(note for x in records for note in estimate_tables.simulation_notes(x)),
        *answers.notes,
    ]
    is_narrow = all(len(row[0]) <= _SHORT_LABEL for row in grid)
    text = tag("div", table(grid, "narrow" * is_narrow), paragraph(notes, "note"))
    if len(grid) <= _SHORT and any(each.png for each in answers.pictures):
        return tag("div", text, figures(answers.pictures), kind="beside whole")
    return lines([text, figures(answers.pictures)])


def _effects(effects: Effects) -> Html:
    if not effects.findings:
        return lines([paragraph(effects.notes), figures(effects.pictures)])
    lead = words.effect_meaning(effects)
    filled = f"A dot is filled if its limits leave out {int(effects.are_ratios)}."
    notes = [filled, *words.methods(effects.limits)]
    lowest = 0 if effects.are_ratios else -math.inf
    if any(end in (lowest, math.inf) for each in effects.findings for end in each[2:]):
        notes.insert(1, "An arrow shows that the interval has no end on that side.")
    plot = paragraph([lead], "lead"), forest(effects), paragraph(notes + effects.notes, "note")
    return lines([_together(len(effects.findings), *plot), figures(effects.pictures)])


def _proportion(found: Proportion | None) -> str:
    if found is None:
        return ""
    each = "; ".join(f"{x}, {words.pvalue(p)}" for x, p in found.pvalues.items() if p == p)
    return _together(
        0,
        tag("h3", f"Is each {found.kind} constant?"),
        paragraph([words.proportion_verdict(found)]),
        paragraph([each and f"{each}.", *found.notes], "note"),
        figures(found.pictures),
    )


def _tests(page: Page) -> str:
    if page.fit.traits.has_steps:
        return ""
    tests = page.tests
    each = "; ".join(
        f"{_TESTS.get(name, name)}, {words.pvalue(p)}"
        for name, p in tests.pvalues.items()
        if p == p
    )
    return _together(
        0,
        tag("h3", "Does the family fit?"),
        paragraph([words.verdict(tests, page.family)]),
        paragraph([each and f"{each}.", *tests.notes], "note"),
    )


def _families(families: Families) -> Html:
    heading, fitted = tag("h3", "Would another family change the answers?"), families.fitted
    if len(fitted) < 2:
        return _together(0, heading, paragraph(["No other family was fitted.", *families.notes]))
    grid = [
        [
            "",
            tag("span", fitted[0].label, tag("small", "used here")),
            *(x.label for x in fitted[1:]),
        ]
    ]
    digits = words.EFFECT_DIGITS if families.are_effects else words.DIGITS
    for row in zip(*(each.findings for each in fitted), strict=True):
        cells = (
            "infinite"
            if x.estimate == math.inf and not x.lower < math.inf
            else tag(
                "span",
                "" if math.isnan(x.estimate) else words.numbers(x, digits)[0],
                tag("small", words.interval(x, families.side, digits)),
            )
            for x in row
        )
        grid.append([row[0].label, *cells])
    notes, least = families.notes, min(each.aic for each in fitted)
    if not math.isnan(least):
        grid.append(["AIC above the best", *(f"{each.aic - least:.1f}" for each in fitted)])
        notes = [
            f"A lower AIC is a better fit. A gap under {words.CLEARLY_WORSE:g} is weak evidence.",
            *notes,
        ]
    lead = paragraph(words.rivals(families), "lead")
    return _together(len(grid), heading, lead, table(grid, "families"), paragraph(notes, "note"))


def _likelihood(fit: Overview) -> str:
    found = f"The log-likelihood is {fit.llf:.1f}"
    if math.isnan(fit.llr_pvalue) or fit.cov_type != "nonrobust":
        return found + "."
    return (
        f"{found}, against {fit.llnull:.1f} with no covariates in the location: chi-square "
        f"{fit.llr:.2f} on {words.count(fit.df_model, 'degree')} of freedom, "
        f"{words.pvalue(fit.llr_pvalue)}."
    )


def _model(page: Page) -> Html:
    fit, grid = page.fit, page.table._grid
    notes = [
        f"The table has the layout of R's survreg, with limits. {fit.title}.",
        *fit.description.definitions,
        fit.description.scale,
        *fit.description.boundaries,
        *fit.description.glossary,
        _likelihood(fit),
        "The standard errors are sandwich (robust) errors." * (fit.cov_type != "nonrobust"),
        *page.table_notes,
        *([] if fit.data.formula is None else fit.data.formula.notes),
    ]
    survreg = _together(len(grid), table(grid, "parameters"), paragraph(notes, "note"))
    further = (
        _together(len(own), tag("h3", title.rstrip(":")), table(own, "parameters"))
        for title, own in fit.description.tables
    )
    return lines([_textbook(page), survreg, *further])


def _textbook(page: Page) -> str:
    if page.parameters is None:
        return ""
    findings, limits = page.parameters
    traits, digits = page.fit.traits, words.EFFECT_DIGITS
    grid = [[f"{page.family} parameter", "Estimate", f"{words.confidence(limits)} limits"]]
    for x in findings:
        ends = "fixed" if x.lower == x.upper else words.interval(x, "two-sided", digits)
        grid.append([x.label, tag("b", words.numbers(x, digits)[0]), ends])
    whom = traits.whose + traits.beyond + " in a typical group" * traits.has_dependent_rows
    notes = [
        f"The family describes the values{whom}." * bool(whom),
        "The characteristic life is the age by which 63.2% have failed."
        * (not whom and any(x.label.startswith("Characteristic") for x in findings)),
        *words.methods(limits),
    ]
    return _together(len(grid), table(grid), paragraph(notes, "note"))


def _source(page: Page) -> Html:
    used = [f"{x} {metadata.version(x)}" for x in ("statsmodels", "numpy", "scipy", "pandas")]
    versions = ", ".join(
        [f"intervalml {__version__}", *used, f"Python {platform.python_version()}"]
    )
    return _together(
        0,
        tag("pre", lines([page.source.text])),
        paragraph(page.source.notes, "note"),
        tag("footer", f"Made with {versions}."),
    )
