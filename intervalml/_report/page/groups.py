"""What the page says of random effects."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._input.observations.grouping import Grouping
from ..text.estimate_tables import groups_label
from . import words
from .contents import Finding, Limits, Picture, Section
from .markup import figures, paragraph, table, tag

_DIGITS = words.EFFECT_DIGITS
# By the scale of the location: what varies, and a note that says so.
_VALUES = {"": "values", "log": "logarithms", "link's": "values on the link's scale"}
_NOTES = {"log": "These are of the values' logarithms.", "link's": "These are on the link's scale."}


class Variation(NamedTuple):
    """The variation between groups."""

    grouping: Grouping
    statistic: float  # of the test against no random effects, like the next two
    df: int
    pvalue: float
    components: list[Finding]  # in the order of `Grouping.component_names`
    shares: list[Finding]  # the icc of each level of groups, if there is one
    where: str  # the covariates that the shares are at, if they depend on any
    axis: str  # as in `Traits`, like the next
    whose: str
    is_robust: bool  # the limits are from a sandwich
    limits: Limits
    notes: list[str]
    pictures: list[Picture]


def _percent(share: float) -> str:
    if math.isnan(share):
        return words.number(share)
    return f"{100 * share:.{0 if share in (0, 1) or 0.01 <= share <= 0.99 else 2}f}%"


def _test(test: Variation) -> str:
    if test.pvalue <= words.LEVEL_OF_TESTS:
        return f"The groups differ by more than chance ({words.pvalue(test.pvalue)})."
    return f"The data do not show that the groups differ ({words.pvalue(test.pvalue)})."


def _brief(variation: Variation, grouping: Grouping) -> str:
    found = [_test(variation)]
    variance = "the variance" + f" of the {_VALUES[variation.axis]}" * bool(variation.axis)
    variance += variation.whose
    for share in variation.shares[-1:]:  # of all the effects, as the test is
        opening = f"At {variation.where}, differences" if variation.where else "Differences"
        found.append(
            f"{opening} between the {grouping.counts[-1]:,} {groups_label(share.label)} make up "
            f"{_percent(share.estimate)} of {variance} ({_percent(share.lower)} to "
            f"{_percent(share.upper)}, with {words.confidence(variation.limits)} confidence)."
        )
    return " ".join(found)


def _labels(grouping: Grouping) -> list[str]:
    """Of the components, in plain words."""
    first = f"Standard deviation between {groups_label(grouping.names[0])}"
    if grouping.slope is not None:
        slope = f"Standard deviation of the slope of {grouping.slope}"
        return [f"{first}, where {grouping.slope} is 0", slope, "Correlation of level and slope"]
    inner = (f"Standard deviation between {groups_label(x)}" for x in grouping.names[1:])
    return [first, *(f"{label}, within one {grouping.names[0]}" for label in inner)]


def _grid(variation: Variation, grouping: Grouping) -> list[list[str]]:
    grid = [["", "Estimate", f"{words.confidence(variation.limits)} limits"]]
    for label, x in zip(_labels(grouping), variation.components, strict=True):
        estimate = words.numbers(x, _DIGITS)[0]
        grid.append([label, tag("b", estimate), words.interval(x, "two-sided", _DIGITS)])
    where = f", at {variation.where}" * bool(variation.where)
    for x in variation.shares:
        label = f"Share of the variance between {groups_label(x.label)} (icc){where}"
        limits = f"{_percent(x.lower)} to {_percent(x.upper)}"
        grid.append([label, tag("b", _percent(x.estimate)), limits])
    return grid


def _meaning(variation: Variation, grouping: Grouping) -> str:
    """Of the first sd. Two thirds of a normal law lie within one."""
    sd = variation.components[0]
    if sd.estimate == 0:
        if sd.upper < math.inf:
            return "The first is best fitted by 0, but its upper limit is plausible too."
        return "The first is best fitted by 0, where this method sets no upper limit."
    within = words.number(sd.estimate, _DIGITS)
    if variation.axis == "log":
        with np.errstate(over="ignore"):
            within = f"a factor of {words.number(np.exp(sd.estimate), _DIGITS)}"
    where = f", where {grouping.slope} is 0" * (grouping.slope is not None)
    return f"By the first, about two groups in three lie within {within} of a typical one{where}."


def section(variation: Variation) -> Section:
    grouping, df = variation.grouping, variation.df
    last = "last " * (len(variation.shares) > 1)
    pair = f"{_VALUES[variation.axis]} of one group"
    pair += ", both at those covariates" * bool(variation.where)
    notes = [
        _NOTES.get(variation.axis, ""),
        _meaning(variation, grouping),
        f"The {last}share is also the correlation of two {pair}." * bool(variation.shares),
        "It includes the share before it." * (len(variation.shares) > 1),
        f"The test is of the likelihood ratio against no group effects: {variation.statistic:.2f}, "
        f"on a mixture of {df - 1} and {df} degrees of freedom.",
        "With two effects it is conservative." * (df > 1),
        "Unlike the limits, it rests on the family." * variation.is_robust,
        *words.methods(variation.limits),
        *variation.notes,
    ]
    text = paragraph([_test(variation)], "lead"), table(_grid(variation, grouping))
    whole = tag("div", *text, paragraph(notes, "note"), kind="whole")
    return Section("Groups", _brief(variation, grouping), [whole, figures(variation.pictures)])
