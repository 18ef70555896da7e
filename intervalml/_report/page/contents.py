"""All that the page says, as plain records. A part that cannot be made has a note instead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..text.summary import Overview, Summary


class Finding(NamedTuple):
    label: str
    estimate: float
    lower: float
    upper: float


class Count(Finding):
    """One whose limits are whole numbers."""


class Picture(NamedTuple):
    caption: str  # or, without an image, why there is none
    png: bytes | None


class Limits(NamedTuple):
    """How some confidence limits were made."""

    alpha: float
    side: str
    methods: dict[str, list[str]]  # the labels of the rows that each method served


class Answers(NamedTuple):
    # Each has a "name". "is_cured" marks one that a cured share makes infinite, "is_beyond" one
    # past the data's values, and "extrapolated" one past their covariates.
    records: list[dict[str, Any]]
    limits: Limits
    were_asked: bool  # and not chosen by us, for want of a question
    notes: list[str]
    pictures: list[Picture]
    explanations: Sequence[str] = ()  # that the model's parts give


class Effects(NamedTuple):
    findings: list[Finding]
    are_ratios: bool
    limits: Limits
    notes: list[str]
    pictures: list[Picture]
    are_latent: bool = False  # as Tobit's are: on a value that may pass the limits of censoring
    interact: bool = False
    name: str = "effect"  # such as "hazard ratio"
    meaning: str = ""  # of one of some size
    whose: str = ""  # follows "the values"


class Parameters(NamedTuple):
    """Those of the family, as textbooks define them."""

    findings: list[Finding]
    limits: Limits


class Section(NamedTuple):
    """One that a part of the model adds."""

    heading: str
    brief: str  # for the top of the page
    body: list[str]  # as HTML


class FitTests(NamedTuple):
    pvalues: dict[str, float]
    notes: list[str]
    remedy: str = ""  # what to try, where they fail


class Proportion(NamedTuple):
    """The tests that each term's effect is constant."""

    kind: str  # of effect, such as "hazard ratio"
    pvalues: dict[str, float]
    failed: list[str]  # the terms whose effects change, by more than chance does to one of several
    notes: list[str]
    pictures: list[Picture]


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
    title: str | None  # the caller's
    family: str
    fit: Overview
    censored_at: dict[int, tuple[float, float]]  # the range of the limits, by kind of censoring
    warnings: list[str]
    answers: Answers
    effects: Effects | None  # None without covariates
    sections: list[Section]
    checks: list[Picture]
    tests: FitTests
    proportion: Proportion | None  # None if there is nothing to test
    families: Families
    parameters: Parameters | None
    table: Summary
    table_notes: list[str]
    source: Source
