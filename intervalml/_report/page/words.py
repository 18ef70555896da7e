"""The page's numbers and sentences, for a reader who is no statistician."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ..._errors import listing
from ..text import estimate_tables
from ..text.summary import Overview, few_clusters_notes
from . import names
from .contents import (
    Count,
    Effects,
    Families,
    Finding,
    FitTests,
    Limits,
    Page,
    Parameters,
    Proportion,
)

DIGITS, EFFECT_DIGITS = 4, 3  # significant ones. An answer has as many as the command prints
LEVEL_OF_TESTS = 0.05
_MOST_DIGITS = 12  # beyond them a limit is rounding error
_MOST_IN_BRIEF = 3
_STRAIGHT = 1.2  # A curve with fewer degrees of freedom looks like a line.
# Burnham and Anderson's rule of thumb: a family this far behind has considerably less support.
CLEARLY_WORSE = 4.0

_METHODS = {
    "profile": "the profile likelihood",
    "adjusted": "the adjusted likelihood ratio, which keeps its level in small samples",
    "wald": "Wald's normal approximation",
    "wald-linear": "Wald's normal approximation, on the estimate's own scale",
    "calibrated": "the likelihood ratio, calibrated by simulation",
    "bootstrap": "the bootstrap",
    "exact": "the exact chi-square method",
}
_LEVELS = {
    "population": "The population is all groups together, including those that were not seen.",
    "typical": "A typical group is one in the middle, so the spread between groups is left out.",
    "group": "Each answer is of the group that it names, and its limits allow for how little is "
    "known of that group.",
}
_FAMILIES = {
    "Gaussian": "Normal",
    "Log Normal": "Lognormal",
    "Log logistic": "Log-logistic",
    "Log Laplace": "Log-Laplace",
}


def effect_meaning(effects: Effects) -> str:
    return (
        f"Other things being equal, {effects.meaning}, and {int(effects.are_ratios)} is no effect."
    )


def endless(record: dict[str, Any]) -> str:
    """The word for an answer that is infinite."""
    is_unreached = record["quantity"] == "quantile" and record.get("is_cured")
    return "never reached" if is_unreached else "infinite"


def family(label: str) -> str:
    """survreg's name for a family, as it is usually written."""
    return _FAMILIES.get(label, label)


def in_sentence(name: str) -> str:
    """A family's name has a capital there only if it is a person's, or a user's own."""
    is_common = name.startswith(("Normal", "Log", "Ex", "Gamma", "Generalised", "Spline", "Semi"))
    return name[0].lower() + name[1:] if is_common and not name.endswith("Model") else name


def number(value: float, digits: int = DIGITS) -> str:
    if not math.isfinite(value):
        return "none" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if not value or not 1e-5 <= abs(value) < 1e9:
        return f"{value + 0.0:.{digits}g}"
    power = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:.{max(digits - 1 - power, 0)}f}"


def numbers(finding: Finding, digits: int = DIGITS) -> list[str]:
    """The estimate and its limits, with more digits if those are needed to tell them apart."""
    _, estimate, *ends = finding
    if isinstance(finding, Count):
        expected = f"{estimate:,.0f}" if estimate >= 100 else number(estimate, EFFECT_DIGITS)
        return [expected, *(f"{end:,.0f}" for end in ends)]
    gaps = [abs(end - estimate) for end in ends if math.isfinite(end - estimate)]
    if estimate and any(gaps):
        first, last = np.floor(np.log10([abs(estimate), min(gap for gap in gaps if gap)]))
        digits = min(max(digits, int(first - last) + 2), _MOST_DIGITS)
    return [number(value, digits) for value in finding[1:]]


def has_limits(finding: Finding) -> bool:
    return not (math.isnan(finding.lower) and math.isnan(finding.upper))


def interval(finding: Finding, side: str, digits: int = DIGITS) -> str:
    _, lower, upper = numbers(finding, digits)
    if not has_limits(finding):
        return "no limits"
    one_sided = {"lower": f"at least {lower}", "upper": f"at most {upper}"}
    return one_sided.get(side, f"{lower} to {upper}")


def count(n: float, noun: str, plural: str = "") -> str:
    return f"{n:,.12g} {noun if n == 1 else plural or noun + 's'}"


def pvalue(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.{3 if p < 0.1 else 2}f}"


def confidence(limits: Limits) -> str:
    return f"{100 * (1 - limits.alpha):g}%"


def method_name(name: str) -> str:
    if "/" in name:  # the lower limit's method, and the upper one's
        return "{} below and {} above".format(*map(method_name, name.split("/")))
    return _METHODS.get(name, f"the {name} method")


def methods(limits: Limits) -> list[str]:
    """A sentence for each method. If there are several, it names that method's rows."""
    kind = "confidence limits" if limits.side == "two-sided" else f"{limits.side} confidence bounds"
    found = []
    for method, labels in limits.methods.items():
        rows = f" of {listing([f'“{x}”' for x in labels], 2)}" * (len(limits.methods) > 1)
        found.append(f"The {confidence(limits)} {kind}{rows} are from {method_name(method)}.")
    return found


def finding_of(record: dict[str, Any]) -> Finding:
    values = (float(record[name]) for name in ("estimate", "lower", "upper"))
    kind = Count if record["quantity"] == "forecast" else Finding
    return kind(estimate_tables.label(record), *values)


def glossary(records: list[dict[str, Any]], are_lives: bool) -> list[str]:
    """What the first quantile and the first probability mean, and whom the answers are about."""
    first = {x["quantity"]: x for x in reversed(records)}
    own = (first[quantity] for quantity in ("quantile", "sf", "cdf") if quantity in first)
    found = [names.glossary(x, _whose_values(x), are_lives) for x in own]
    if "cure_fraction" in first or any(x.get("susceptible") for x in records):
        found.insert(0, "The cured share never fails, and the susceptible are the rest.")
    return found + list(dict.fromkeys(_LEVELS[x["level"]] for x in records if "level" in x))


def _whose_values(record: dict[str, Any]) -> str:
    """It is "" for those of the whole population."""
    is_of_group = record.get("level", "population") != "population"
    if record.get("susceptible"):
        return "the susceptible's values" + " in the group" * is_of_group
    return "the group's values" * is_of_group


def sentences(message: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z])", message)


def without_advice(message: str) -> str:
    """A message less its sentences on what else to call, which the page's reader cannot do."""
    first, *rest = sentences(re.sub(r": ask for .*", ".", message))
    advice = re.compile(r"(Use|Pass|Check|Refit|Fit|Plot) |.*\bmethod=")
    return " ".join([first, *(each for each in rest if not advice.match(each))])


def has_estimate(finding: Finding) -> bool:
    """One that has run off to the end of its range is no number to act on."""
    return math.isfinite(finding.estimate) and not (
        finding.lower < finding.upper and finding.estimate in (finding.lower, finding.upper)
    )


def is_clear(finding: Finding, effects: Effects) -> bool:
    """Whether an effect's limits leave out no effect."""
    return finding.lower > effects.are_ratios or finding.upper < effects.are_ratios


def has_failed(tests: FitTests) -> bool:
    """By more than chance alone does to one of several tests."""
    pvalues = [p for p in tests.pvalues.values() if not math.isnan(p)]
    return bool(pvalues) and min(pvalues) * len(pvalues) <= LEVEL_OF_TESTS


def verdict(tests: FitTests, name: str) -> str:
    pvalues = [p for p in tests.pvalues.values() if not math.isnan(p)]
    if not pvalues:
        return "The fit of the family was not tested."
    name = in_sentence(name)
    against, least = sum(p <= LEVEL_OF_TESTS for p in pvalues), pvalue(min(pvalues))
    if not against:
        return f"No test of fit finds evidence against the {name} family (smallest {least})."
    tally = f"{against} of {count(len(pvalues), 'test')} of fit find{'s' * (against == 1)}"
    if not has_failed(tests):
        return f"{tally} weak evidence against the {name} family (smallest {least})."
    return (
        f"{tally} evidence against the {name} family (smallest {least}), so treat what depends on "
        f"it with caution. {tests.remedy}"
    ).rstrip()


def proportion_verdict(found: Proportion) -> str:
    pvalues = [p for p in found.pvalues.values() if not math.isnan(p)]
    if not pvalues:
        return f"Whether each {found.kind} is constant was not tested."
    least = f"{'smallest ' * (len(pvalues) > 1)}{pvalue(min(pvalues))}"
    if not found.failed:
        strength = "only weak" if min(pvalues) <= LEVEL_OF_TESTS else "no"
        return f"There is {strength} evidence against a constant {found.kind} ({least})."
    subject = f"effect of {found.failed[0]} is"
    if len(found.failed) > 1:
        subject = f"effects of {listing(found.failed)} are"
    fault = "not a constant shift" if found.kind == "difference" else "not proportional"
    where = "between quantiles" if found.kind in ("time ratio", "difference") else "with time"
    return (
        f"The {subject} {fault} ({least}). The {found.kind} changes {where}, so one number for it "
        "is only an average."
    )


def rivals(families: Families) -> list[str]:
    """Whether another family fits clearly better, and how far the findings move at most."""
    if len(families.fitted) < 2:
        return []
    own, found = families.fitted[0], []
    best = min(families.fitted, key=lambda each: each.aic)
    if own.aic - best.aic > CLEARLY_WORSE:
        found.append(
            f"The {in_sentence(best.label)} family fits better than the {in_sentence(own.label)}, "
            f"by {own.aic - best.aic:.1f} in AIC."
        )
    part = "estimate" if families.side == "two-sided" else families.side
    spans = {}
    for row in zip(*(each.findings for each in families.fitted), strict=True):
        values = np.array([getattr(each, part) for each in row])
        if np.isfinite(values).any() and values.any() and not np.isnan(values).any():
            span = Finding(row[0].label, values.min(), values.min(), values.max())
            is_finite = np.isfinite(values).all()
            spans[span] = np.ptp(values) / np.abs(values).max() if is_finite else math.inf
    if spans:
        widest = max(spans, key=spans.__getitem__)
        what = "estimate" if part == "estimate" else f"{part} bound"
        digits = EFFECT_DIGITS if families.are_effects else DIGITS
        found.append(
            f"Across {len(families.fitted)} families, the {what} for “{widest.label}” runs from "
            f"{number(widest.lower, digits)} to {number(widest.upper, digits)}."
            + " The others vary less, for their size."
            * (len(spans) > 1)
        )
    return found


def _clear_effects(effects: Effects, fit: Overview) -> str:
    clear = [each for each in effects.findings if is_clear(each, effects)]
    level, kind = confidence(effects.limits), effects.name
    if not clear:
        # Two levels may differ from each other, though neither does from the reference.
        matter = fit.cov_type == "nonrobust" and fit.llr_pvalue <= effects.limits.alpha
        together = f" Taken together, the covariates do matter ({pvalue(fit.llr_pvalue)})."
        return f"No single comparison below is clear at {level} confidence." + together * matter
    sizes = (
        numbers(x, EFFECT_DIGITS)[0] if has_estimate(x) else interval(x, "two-sided", EFFECT_DIGITS)
        for x in clear[:_MOST_IN_BRIEF]
    )
    named = [f"{x.label} ({kind} {size})" for x, size in zip(clear, sizes, strict=False)]
    named += [f"and {len(clear) - _MOST_IN_BRIEF} more"] * (len(clear) > _MOST_IN_BRIEF)
    on = " on the underlying value" * effects.are_latent
    on += f" on the values{effects.whose}" * bool(effects.whose)
    return f"Clear effect{'s' * (len(clear) > 1)}{on}, at {level} confidence: {'; '.join(named)}."


def _curve(name: str, edf: float, p: float, alpha: float) -> str:
    shape = "nearly a line" if edf < _STRAIGHT else f"a curve of {edf:.1f} degrees of freedom"
    clear = "clear" if p <= alpha else "not clear"
    return f"The effect of {name} is {clear} ({pvalue(p)}). It is fitted as {shape}."


def _answer(record: dict[str, Any], limits: Limits) -> str:
    finding, level = finding_of(record), f"with {confidence(limits)} confidence"
    estimate, lower, _ = numbers(finding)
    if finding.estimate == math.inf:
        least = f" (at least {lower}, {level})" * (0 < finding.lower < math.inf)
        return endless(record) + least + ", as a share never fails" * record.get("is_cured", False)
    if not has_limits(finding):
        return "not determined" if math.isnan(finding.estimate) else estimate
    ends = f"{interval(finding, limits.side)}, {level}"
    if isinstance(finding, Count):
        return f"{estimate} expected ({ends})"
    return f"{estimate} ({ends})" if has_estimate(finding) else ends


def _ageing(parameters: Parameters, family: str, whose: str) -> list[str]:
    """What a Weibull's one shape says of the rate of failure."""
    shapes = [x for x in parameters.findings if x.label == "Shape (beta)" and x.lower < x.upper]
    if family != "Weibull" or not shapes:
        return []
    (shape,) = shapes
    trend = "the data do not show whether the failure rate{} rises or falls"
    if shape.lower > 1 or shape.upper < 1:
        trend = "the failure rate{} " + ("rises" if shape.lower > 1 else "falls")
    return [f"The Weibull shape is {_with_limits(shape)}, so {trend.format(whose)} with age."]


def _with_limits(finding: Finding) -> str:
    return f"{numbers(finding, EFFECT_DIGITS)[0]} ({interval(finding, 'two-sided', EFFECT_DIGITS)})"


def brief(page: Page) -> list[str]:
    """What to read if one reads nothing else."""
    found, limits, records = [], page.answers.limits, page.answers.records
    for record in records[:_MOST_IN_BRIEF]:
        label = estimate_tables.label(record)
        is_name = label.startswith(("sd(", "cor(", "icc("))
        label = label if is_name else label[:1].upper() + label[1:]
        flag = " This reaches beyond the data." * bool(record.get("is_beyond"))
        flag = " This is an extrapolation beyond the data." if "extrapolated" in record else flag
        found.append(f"{label}: {_answer(record, limits)}.{flag}")
    if len(records) > _MOST_IN_BRIEF:
        found[-1] += f" Below: {count(len(records) - _MOST_IN_BRIEF, 'more answer')}."
    found += page.fit.description.caveats_at(limits.alpha, limits.side)
    found += few_clusters_notes(page.fit.data, page.fit.n_clusters)
    if page.fit.traits.are_lives and page.parameters is not None:
        found += _ageing(page.parameters, page.family, page.fit.traits.whose)
        found += [
            f"{x.label}: {_with_limits(x)}."
            for x in page.parameters.findings
            if x.label.startswith(("Threshold", "Activation"))
        ]
    found += [_curve(*each, limits.alpha) for each in page.fit.description.curves]
    if page.effects is not None and page.effects.findings:
        caveat = " Some effects depend on other covariates: see below."
        found.append(_clear_effects(page.effects, page.fit) + caveat * page.effects.interact)
    if page.proportion is not None and page.proportion.failed:
        is_drawn = any(each.png for each in page.proportion.pictures)
        found.append(proportion_verdict(page.proportion) + " The checks below show how." * is_drawn)
    return [
        *found,
        *(each.brief for each in page.sections),
        *[verdict(page.tests, page.family)] * (not page.fit.traits.has_steps),
        *filter(None, [" ".join(rivals(page.families))]),
    ]
