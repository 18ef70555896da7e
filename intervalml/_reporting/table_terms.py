"""The lines of a table of fits: which parameters share one, and what each is called."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pandas.api.types import is_list_like

from .._errors import check_choice
from .._input.formula.design import Term
from .._input.formula.fitted import Formula, plain_level
from .._parts.protocol import Fitted

_INTERCEPT, _COEFFICIENT, _OTHER = range(3)  # the order of the table's sections


class Key(NamedTuple):
    """Parameters of different fits share a line if they have the same."""

    section: int
    factor: str  # blank unless the line is one of a factor's levels
    label: str

    @property
    def block(self) -> str | Key:
        """Lines that have the same stay together, as a factor's levels do."""
        return self.factor or self


class Entry(NamedTuple):
    """A parameter of one fit, or a factor's reference level."""

    key: Key
    position: int | None  # among the parameters. A reference level has none
    name: str  # as in ``params``
    term: str  # of the formula


@dataclass
class TermLine:
    key: Key
    label: str
    heading: str  # under which it is indented, if any
    names: set[str] = field(default_factory=set)  # those that the fits give it
    terms: set[str] = field(default_factory=set)  # those of what it is a part of
    is_reference: bool = False  # in some fit


def entries(fitted: Fitted, as_ratios: bool) -> list[Entry]:
    """In the order of the formula. Only the coefficients but the intercept have ratios.

    A smooth has none here, and its degrees of freedom are among the facts.
    """
    data, names = fitted.data, fitted.names
    found = [
        Entry(Key(_COEFFICIENT if at < len(data.names.exog) else _OTHER, "", name), at, name, name)
        for at, name in enumerate(names)
    ]
    if data.constant is not None:
        key = Key(_INTERCEPT, "", "Intercept")
        found[data.constant] = found[data.constant]._replace(key=key, term="Intercept")
    if data.formula is not None:
        design = data.formula.location
        terms = sorted(zip(design.terms, design.slices(), strict=True), key=lambda x: x[0].place)
        coefficients = [x for term, at in terms for x in _of_term(data.formula, term, found[at])]
        found = [*coefficients, *found[len(design.names) :]]
    in_smooths = set(data.in_smooths)
    found = [each for each in found if each.position not in in_smooths]
    return [each for each in found if each.key.section == _COEFFICIENT or not as_ratios]


def _of_term(formula: Formula, term: Term, own: list[Entry]) -> Iterator[Entry]:
    """A factor is shown by its levels if each of its columns is the indicator of one."""
    is_factor = len(term.factors) == 1 and formula.location.variables[term.name].levels is not None
    coded = formula.location.coding(term) if is_factor else np.full((1, 1), np.nan)
    is_binary = np.array_equal(coded * coded, coded)
    if not (is_binary and (coded.sum(axis=0) == 1).all() and (coded.sum(axis=1) <= 1).all()):
        yield from (each._replace(term=term.name) for each in own)
        return
    factor = formula.plain_name(term.name)
    # With no reference, a coefficient is its level's own intercept, and no difference.
    factor += " (intercepts)" * bool(coded.any(axis=1).all())
    numbers = (coded @ np.arange(1.0, len(own) + 1)).astype(int)  # of each level's column, from 1
    for level, at in zip(formula.location.variables[term.name].levels or [], numbers, strict=True):
        key = Key(_COEFFICIENT, factor, plain_level(level))
        if at:
            yield own[at - 1]._replace(key=key, term=term.name)
        else:
            yield Entry(key, None, f"{term.name}[T.{level}]", term.name)


def lines(of_fits: Sequence[Sequence[Entry]], terms: Any) -> list[TermLine]:
    """The lines of all the fits, or those that ``terms`` chooses, in its order and its words."""
    found: dict[Key, TermLine] = {}
    for key, position, name, term in (each for own in of_fits for each in own):
        line = found.setdefault(key, TermLine(key, key.label, key.factor))
        line.names.add(name)
        line.terms.update({term, key.factor} - {""})
        line.is_reference |= position is None
    chosen = list(found.values())
    if terms is None:
        return _in_blocks(sorted(chosen, key=lambda line: line.key.section))
    labels = terms if isinstance(terms, Mapping) else {}
    wanted = list(terms) if is_list_like(terms) else [terms]
    if not wanted:
        raise ValueError("terms is empty. Name some, or leave it out for all.")
    by_name: dict[str, list[TermLine]] = {}
    for line in chosen:
        for name in (*sorted(line.terms), *sorted(line.names - line.terms)):
            by_name.setdefault(name, []).append(line)
    for name in wanted:
        check_choice("term", name, by_name)
    for name, label in labels.items():
        if label is not None:
            _relabel(by_name[name], name, str(label))
    named = {line.key for name in wanted for line in by_name[name]}
    # A factor's levels keep their order, and any one of them brings the reference.
    ranks: dict[str | Key, int] = {}
    for at, name in enumerate(wanted):
        for line in by_name[name]:
            ranks.setdefault(line.key.block, at)
    chosen = [x for x in chosen if x.key in named or (x.is_reference and x.key.block in ranks)]
    return _in_blocks(sorted(chosen, key=lambda line: ranks[line.key.block]))


def _relabel(named: list[TermLine], name: str, label: str) -> None:
    """The label of a factor, or of a term with several columns, is the heading of their lines."""
    for line in named:
        if name in line.names or (len(named) == 1 and not line.key.factor):
            line.label = label
        else:
            line.heading = label


def _in_blocks(found: list[TermLine]) -> list[TermLine]:
    """With each factor's levels together, though a later fit may have brought some of them."""
    first: dict[Any, int] = {}
    for at, line in enumerate(found):
        first.setdefault(line.key.block, at)
    return sorted(found, key=lambda line: first[line.key.block])
