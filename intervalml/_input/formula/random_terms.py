"""lme4's terms for random effects, such as ``(1 + x | g)``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..expressions.tokens import Token, split, written
from .algebra import Algebra

_FORMS = "The forms that can be fitted are (1 | g), (1 + x | g) and (1 | a/b)."


class RandomTerms(NamedTuple):
    """Expressions go by their spelling."""

    variables: list[str]  # whose labels make a set
    depth: int  # how many of them make a group: all, unless groups are nested
    slope: str | None


def parse(bars: list[Sequence[Token]], algebra: Algebra) -> RandomTerms:
    """From what is inside the parentheses of each such term."""
    text = " + ".join(f"({written(each)})" for each in bars)
    slopes, levels = [], []
    for tokens in bars:
        sides, signs = split(tokens, ["|", "||"])
        if signs != ["|"]:
            raise ValueError(
                f"{text} asks for uncorrelated effects, which are not offered. {_FORMS}"
            )
        effects, groups = algebra.terms(sides[0]), algebra.terms(sides[1])[1:]
        if () not in effects:
            raise ValueError(f"{text} has random effects with no intercept. {_FORMS}")
        if not groups or any(x in algebra.bars for term in effects + groups for x in term):
            raise ValueError(f"{text} needs one column on the right of its bar. {_FORMS}")
        slopes += effects[1:]
        levels += groups
    levels.sort(key=len)
    upper, lower = levels[0], levels[-1]
    if len(levels) > 2:
        raise ValueError(f"{text} has more than two levels of groups. {_FORMS}")
    if len(levels) == 2 and set(upper) == set(lower):
        raise ValueError(f"{text} gives the same groups two intercepts. {_FORMS}")
    if not set(upper) <= set(lower):
        one, other = ":".join(upper), ":".join(lower)
        raise ValueError(
            f"{text} asks for crossed random effects, which are not offered. If they are nested, "
            f"put the larger groups first: (1 | {one}/{other}) if each {other} lies within one "
            f"{one}, or else (1 | {other}/{one}). Otherwise make one a factor, as in "
            f"factor({other})."
        )
    if slopes and len(levels) > 1:
        raise ValueError(f"{text} has a random slope in nested groups. {_FORMS}")
    if sum(map(len, slopes)) > 1:
        raise ValueError(
            f"{text} has more than one random slope, or one of an interaction. {_FORMS}"
        )
    variables = list(dict.fromkeys([*upper, *lower]))
    return RandomTerms(variables, len(upper), slopes[0][0] if slopes else None)
