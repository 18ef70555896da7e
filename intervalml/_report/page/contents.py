"""All that the page says, as plain records. A part that cannot be made has a note instead."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..text.summary import Overview, Summary


class Finding(NamedTuple):
    label: str
    estimate: float
    lower: float
    upper: float


class Picture(NamedTuple):
    caption: str  # or, without an image, why there is none
    png: bytes | None


class Limits(NamedTuple):
    """How some confidence limits were made."""

    alpha: float
    side: str
    methods: dict[str, list[str]]  # the labels of the rows that each method served


class Answers(NamedTuple):
    records: list[dict[str, Any]]  # "is_cured" marks those that a cured share makes infinite
    limits: Limits
    were_asked: bool  # and not chosen by us, for want of a question
    notes: list[str]
    pictures: list[Picture]


class Effects(NamedTuple):
    findings: list[Finding]
    are_ratios: bool
    limits: Limits
    notes: list[str]
    pictures: list[Picture]
    are_latent: bool = False  # as Tobit's are: on a value that may pass the limits of censoring
    interact: bool = False
    of: str = "values"  # or "susceptible", or the link of a spline


class Variation(NamedTuple):
    """That between groups, of a fit with random effects."""

    components: list[Finding]  # in the order of `Grouping.component_names`
    shares: list[Finding]  # the icc of each level of groups, if there is one
    where: str  # the covariates that the shares are at, if they depend on any
    is_logarithmic: bool
    limits: Limits
    notes: list[str]
    pictures: list[Picture]


class FitTests(NamedTuple):
    pvalues: dict[str, float]
    notes: list[str]
    remedy: str = ""  # what to try, where they fail


class Family(NamedTuple):
    label: str
    aic: float
    findings: list[Finding]


class Families(NamedTuple):
    fitted: list[Family]  # the page's own comes first
    notes: list[str]
    side: str = "two-sided"  # of their limits
    are_effects: bool = False  # and not answers


class Source(NamedTuple):
    """The command or the call that makes the page again."""

    text: str
    notes: list[str]


class Page(NamedTuple):
    family: str
    fit: Overview
    censored_at: dict[int, tuple[float, float]]  # the range of the limits, by kind of censoring
    warnings: list[str]
    answers: Answers
    effects: Effects | None  # None without covariates
    variation: Variation | None  # None without random effects
    checks: list[Picture]
    tests: FitTests
    families: Families
    table: Summary
    table_notes: list[str]
    source: Source
