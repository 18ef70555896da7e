"""The right side of a formula as a list of terms, by the operators that R and patsy share."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import patsy

from ..._core.arrays import MAX_COLUMNS
from ..expressions.tokens import COMPARISONS, REMEMBERED, Token, split, walk, written

Factors = tuple[str, ...]  # of one term, by their spelling; the intercept has none

_ONLY_IN_R = re.compile(r"!(?!=)|%(?:in|/)?%|\$|::|&&|\|\||\dL\b")


class _Sum(NamedTuple):
    terms: list[Factors]
    intercept: bool | None = None  # None if nothing has been said of it


@lru_cache(REMEMBERED)
def spelling(tokens: tuple[Token, ...]) -> str:
    """An expression's name: as it was typed, with patsy's spacing where patsy can read it."""
    text = written(tokens)
    if len(tokens) == 1 and tokens[0].kind == "name":
        return text
    quoted = [x.text for x in walk(tokens) if x.kind == "string" or "`" in x.text]
    for at, each in enumerate(quoted):
        text = text.replace(each, f"_quoted{at}_")
    text = " ".join(text.split())  # patsy cannot read a line break within brackets
    text = text if _ONLY_IN_R.search(text) else patsy.EvalFactor(text).name()
    return re.sub(r"_quoted(\d+)_", lambda match: quoted[int(match[1])], text)


class Algebra:
    """``dot`` gives the columns that ``.`` stands for, and ``is_truths`` knows a column's kind."""

    def __init__(self, dot: Callable[[], list[str]], is_truths: Callable[[str], bool]) -> None:
        self.dot, self.is_truths = dot, is_truths
        self.bars: dict[str, Sequence[Token]] = {}  # the insides of terms such as (1 | g)

    def terms(self, tokens: Sequence[Token]) -> list[Factors]:
        settled = _settled_terms(tuple(tokens))
        return self.expand(tokens) if settled is None else list(settled)

    def expand(self, tokens: Sequence[Token]) -> list[Factors]:
        found = self._sum(tokens) if tokens else _Sum([])
        return [()] * (found.intercept is not False) + found.terms

    def _sum(self, tokens: Sequence[Token]) -> _Sum:
        if self._is_random(tokens):
            raise ValueError(
                f"In {written(tokens)}, random effects need parentheses, as in x + (1 | g). For "
                "one condition or another, write I(a | b)."
            )
        runs, signs = split(tokens, "+-")
        terms: dict[frozenset[str], Factors] = {}
        intercept, adding = None, True
        for run, sign in zip(runs, ["+", *signs], strict=True):
            adding ^= sign == "-"
            if not run and run is not runs[-1]:  # a sign of its own, as in x + -1
                continue
            part = self._product(run, tokens)
            if part.intercept is not None and (part.intercept or not part.terms):
                intercept = part.intercept == adding
            for term in part.terms:
                if adding:
                    terms.setdefault(frozenset(term), term)
                else:
                    terms.pop(frozenset(term), None)
            if part.intercept is False and part.terms and run is runs[0]:
                intercept = False
            adding = True
        return _Sum(list(terms.values()), intercept)

    def _product(self, tokens: Sequence[Token], around: Sequence[Token]) -> _Sum:
        runs, signs = split(tokens, "*/")
        found = self._interaction(runs[0], around)
        for run, sign in zip(runs[1:], signs, strict=True):
            left, right = _crossable(found), _crossable(self._interaction(run, around))
            if sign == "*":
                found = _Sum(_distinct([*left, *right, *_cross(left, right)]))
            else:
                found = _Sum(_distinct([*left, *_cross([_joined(left)], right)]))
        return found

    def _interaction(self, tokens: Sequence[Token], around: Sequence[Token]) -> _Sum:
        runs, signs = split(tokens, [":", "%in%"])
        found = self._power(runs[0], around)
        for run, sign in zip(runs[1:], signs, strict=True):
            right = _crossable(self._power(run, around))
            found = _Sum(_cross(_crossable(found), right if sign == ":" else [_joined(right)]))
        return found

    def _power(self, tokens: Sequence[Token], around: Sequence[Token]) -> _Sum:
        (base, *powers), signs = split(tokens, ["**", "^"])
        found = self._atom(base, around)
        if not powers:
            return found
        degree = written(powers[0])
        if len(powers) > 1 or not degree.isdigit() or int(degree) < 1 or len(found.terms) < 2:
            raise ValueError(
                f"Outside a function, {signs[0]} crosses terms. For a power, write I(x**2)."
            )
        terms = crossed = _crossable(found)
        for _ in range(min(int(degree), len(terms)) - 1):
            crossed = _distinct([*crossed, *_cross(terms, crossed)])
        return _Sum(crossed)

    def _atom(self, tokens: Sequence[Token], around: Sequence[Token]) -> _Sum:
        if not tokens:
            raise ValueError(f"Cannot parse {written(around)!r}: an operator lacks a term.")
        first = tokens[0]
        if len(tokens) == 1 and first.is_sign("."):
            return _Sum([(name,) for name in self.dot()])
        if len(tokens) == 1 and first.kind == "number":
            if first.text not in ("0", "1"):
                raise ValueError(
                    f"{first.text} is no term. For arithmetic, write I({written(around)})."
                )
            return _Sum([], first.text == "1")
        if len(tokens) == 1 and first[:2] == ("group", "("):
            if self._is_random(first.inside):
                self.bars[written(tokens)] = first.inside
                return _Sum([(written(tokens),)])
            if not any(each.is_sign(*COMPARISONS) for each in first.inside):
                return self._sum(first.inside)
            tokens = first.inside  # a condition, whose + and - are arithmetic
        return _Sum([(spelling(tuple(tokens)),)])

    def _is_random(self, tokens: Sequence[Token]) -> bool:
        """Whether a bar marks random effects, and not one condition or another."""
        sides, _ = split(tokens, ["|", "||"])
        if len(sides) == 1 or any(x.is_sign(*COMPARISONS, "!") for x in tokens):
            return False
        return not all(self.is_truths(written(side)) for side in sides)


@lru_cache(REMEMBERED)
def _settled_terms(tokens: tuple[Token, ...]) -> tuple[Factors, ...] | None:
    """The terms, unless they have a dot or a bar, whose meaning depends on the data."""
    if any(token.is_sign(".", "|", "||") for token in walk(tokens)):
        return None
    return tuple(Algebra(list, bool).expand(tokens))  # neither function is called


def _crossable(found: _Sum) -> list[Factors]:
    if found.intercept:
        raise ValueError("The intercept cannot be crossed with a term. For arithmetic, use I().")
    return found.terms


def _joined(terms: Iterable[Factors]) -> Factors:
    return tuple(dict.fromkeys(itertools.chain(*terms)))


def _cross(left: list[Factors], right: list[Factors]) -> list[Factors]:
    if len(left) * len(right) > 10 * MAX_COLUMNS:  # crossing a sum with itself repeats most terms
        raise ValueError(f"The formula has over {MAX_COLUMNS:,} terms. Cross fewer of them.")
    return _distinct(map(_joined, itertools.product(left, right)))


def _distinct(terms: Iterable[Factors]) -> list[Factors]:
    found: dict[frozenset[str], Factors] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return list(found.values())
