"""What a formula says, before any rows are read."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..._errors import warn
from ..expressions.binding import Scope
from ..expressions.expression import Expression
from ..expressions.library import SURFACE, UNPENALISED
from ..expressions.tokens import as_call, keyword_of, split, tokenize, too_deep, without_comments
from ..tables.table import Table
from ..values import marks
from ..values.marks import Marks
from . import random_terms, suspect_columns
from .algebra import Algebra, Factors, spelling
from .random_terms import RandomTerms
from .responses import Response

_SPECIALS = ("offset", "strata", "cluster")
_CALLS_SPECIAL = re.compile(rf"(?:{'|'.join(_SPECIALS)})\(")


@dataclass
class Terms:
    """Expressions go by the user's spelling, and terms by their place as written."""

    response: Response
    expressions: dict[str, Expression] = field(default_factory=dict)
    location: dict[int, Factors] = field(default_factory=dict)
    scale: dict[int, Factors] | None = None
    cure: dict[int, Factors] | None = None
    offset: list[str] = field(default_factory=list)
    strata: list[str] = field(default_factory=list)
    cluster: list[str] = field(default_factory=list)
    strata_place: int = 0
    grouped_by: list[str] = field(default_factory=list)  # the labels of separate curves
    random: RandomTerms | None = None
    unit_columns: list[str] = field(default_factory=list)  # unused, but worth a look
    marks: list[Marks] | None = None  # of the response. With None, each part finds its own

    @property
    def factors(self) -> list[str]:
        """The expressions of the designs."""
        terms = (*self.location.values(), *(self.scale or {}).values(), *(self.cure or {}).values())
        slope = () if self.random is None or self.random.slope is None else (self.random.slope,)
        return list(dict.fromkeys(name for term in (*terms, slope) for name in term))

    @property
    def labels(self) -> list[str]:
        """The expressions whose values only name groups."""
        of_effects = [] if self.random is None else self.random.variables
        return self.strata + self.cluster + self.grouped_by + of_effects

    @property
    def all_expressions(self) -> list[Expression]:
        return [*self.response.arguments.values(), *self.expressions.values()]

    @property
    def columns(self) -> list[Any]:
        return list(
            dict.fromkeys(x for each in self.all_expressions for x in each.columns.values())
        )

    def marks_in(self, table: Table) -> list[Marks]:
        """The unused columns that may say which of the response's values are censored."""
        if self.marks is not None:
            return self.marks
        response = self.response.unqualified
        return marks.find(table, response, self.columns) if response and len(table) else []

    def changed(self, change: Callable[[Expression], Expression]) -> Terms:
        expressions = {name: change(each) for name, each in self.expressions.items()}
        return replace(self, response=self.response.changed(change), expressions=expressions)


def parse_formula(
    formula: str, scale_formula: str | None, scope: Scope, cure_formula: str | None = None
) -> Terms:
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string, not {type(formula).__name__}.")
    try:
        return _parse(formula, scale_formula, scope, cure_formula)
    except RecursionError:
        texts = (x for x in (formula, scale_formula, cure_formula) if isinstance(x, str))
        raise too_deep(max(texts, key=len)) from None


def _parse(
    formula: str, scale_formula: str | None, scope: Scope, cure_formula: str | None
) -> Terms:
    sides, _ = split(tokenize(without_comments(formula)), "~")
    if len(sides) != 2:
        raise ValueError('A formula needs one "~", as in "Interval(lower, upper) ~ x".')
    if not sides[0]:
        raise ValueError('The formula needs a left side, as in "Interval(lower, upper) ~ x".')
    terms = Terms(Response.parse(sides[0], scope))

    def others() -> list[str]:
        names = [name for name in scope.columns if name not in terms.response.columns]
        quoted = {x.text for x in sides[1]}
        # A header is data, so it is never parsed.
        spelt = {f"`{x}`" if f"`{x}`" in quoted else str(x): x for x in names}
        terms.expressions.update({text: Expression.of_column(x) for text, x in spelt.items()})
        return list(spelt)

    algebra = Algebra(others, scope.is_truths)
    bars = []
    for place, factors in enumerate(algebra.terms(sides[1])):
        own = [text for text in factors if text in algebra.bars]
        if own and len(factors) > 1:
            raise ValueError(f"{own[0]} must stand alone as a term.")
        bars += [algebra.bars[text] for text in own]
        if not own:
            _add_term(terms, place, factors, scope)
    if bars:
        terms.random = random_terms.parse(bars, algebra)
    if len(terms.cluster) > 1:
        raise ValueError("A formula can have one cluster() term, of one column.")
    terms.scale = _plain_terms("scale_formula", scale_formula, algebra, terms)
    terms.cure = _plain_terms("cure_formula", cure_formula, algebra, terms)
    terms.expressions = {
        name: terms.expressions.get(name) or scope.expression(name)
        for name in (*terms.factors, *terms.offset, *terms.labels)
    }
    _check_penalised(terms)
    suspect_columns.check_names(f"{formula} {scale_formula} {cure_formula}", scope.columns)
    covariates = (terms.expressions[x] for x in (*terms.factors, *terms.offset, *terms.strata))
    suspect_columns.check_outcomes(terms.response.observed, covariates)
    table = scope.table.with_outside(scope.outside)
    for expression in terms.response.arguments.values():
        suspect_columns.check_comparisons(expression, table, refuse=True)
    for expression in terms.expressions.values():
        suspect_columns.check_comparisons(expression, table, refuse=False)
        _check_tensor(expression, table)
    return terms


def _check_penalised(terms: Terms) -> None:
    """Anywhere but in a term of its own, a penalised call would lose its penalty."""
    alone = {x[0] for x in terms.location.values() if len(x) == 1}
    elsewhere = replace(terms, location={at: x for at, x in terms.location.items() if len(x) > 1})
    alone -= {*elsewhere.factors, *terms.offset, *terms.labels}
    for each in terms.all_expressions:
        if each.n_penalised > (each.penalised is not None and each.text in alone):
            raise ValueError(
                f"{each.text} cannot be used so: pspline(), s() and ridge() must each stand alone "
                f"as a term of the location. {UNPENALISED}"
            )


def _check_tensor(expression: Expression, table: Table) -> None:
    """patsy's ``te`` multiplies bases, so of plain columns it is not what mgcv's users mean."""
    is_patsys = expression.text.startswith("te(") and expression.transforms
    is_bare = is_patsys and expression.has_plain_arguments
    if is_bare and all(table.column(x).ndim == 1 for x in expression.columns.values()):
        warn(f"{expression.text} is only the product of its columns, and no smooth. {SURFACE}")


def _plain_terms(
    option: str, text: Any, algebra: Algebra, terms: Terms
) -> dict[int, Factors] | None:
    if text is None:
        return None
    *left, right = split(tokenize(without_comments(text) if isinstance(text, str) else "0"), "~")[0]
    found = algebra.terms(right)
    special = any(name in algebra.bars or _special(name, terms) for term in found for name in term)
    if any(left) or not found or special:
        raise ValueError(f'{option} has plain terms and no left side, as in "~ x".')
    return dict(enumerate(found))


def _add_term(terms: Terms, place: int, factors: Factors, scope: Scope) -> None:
    specials = {text: found for text in factors if (found := _special(text, terms))}
    if len(factors) > 1 or not specials:
        terms.location[place] = factors
    for text, (name, arguments) in specials.items():
        if len(factors) > 1 and name != "strata":
            raise ValueError(f"{text} must stand alone as a term.")
        if len(factors) > 1:  # as in R, it is a factor of the interaction and still gives strata
            function = "factor" if len(arguments) == 1 else "interaction"
            as_factor = scope.expression(f"{function}({', '.join(arguments)})")
            terms.expressions[text] = replace(as_factor, text=text)
        known = getattr(terms, name)
        known.extend(each for each in arguments if each not in known)
        if name == "strata" and (len(factors) == 1 or not terms.strata_place):
            terms.strata_place = place


def _special(text: str, terms: Terms) -> tuple[str, list[str]] | None:
    """The name and arguments of a term such as ``strata(g)``."""
    if not _CALLS_SPECIAL.search(text):
        return None
    if text in terms.expressions and terms.expressions[text].is_column:  # a header
        return None
    call = as_call(tokenize(text))
    if call is None or call[0] not in _SPECIALS:
        return None
    name, arguments = call
    arguments = [each for each in arguments if keyword_of(each) not in ("shortlabel", "sep")]
    if not arguments or any(map(keyword_of, arguments)):
        raise ValueError(f"{text} takes only columns as arguments.")
    return name, [spelling(tuple(each)) for each in arguments]
