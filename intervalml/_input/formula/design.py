"""A design matrix's recipe. patsy chooses the coding; the recipe is plain data."""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import patsy
import patsy.builtins
from patsy.contrasts import code_contrast_matrix

from ..._core.arrays import MAX_COLUMNS, Array
from ..._core.compact import algebra
from ..._core.compact.coded import Coded
from ..._errors import DataError
from ..expressions.tokens import REMEMBERED
from ..tables.sizes import MAX_LEVELS, check_design
from .algebra import Factors
from .empty_cells import cell_numbers, independent_columns
from .variables import Variable

# Of an interaction. Each is given a column before the empty ones are left out.
_MAX_CELLS = 2 * MAX_COLUMNS
_FOLDED = 100  # levels, whose lines would fill two pages of a summary
_FEW_LEVELS = 64  # patsy names the columns of so many at a time
_TOO_MANY_LEVELS = (
    "If it is an identifier, leave it out or put it in cluster(). Otherwise merge its levels."
)

# Of a part of a term: each variable's number, and whether it has a column for every level.
_Pattern = tuple[tuple[int, bool], ...]


class Part(NamedTuple):
    """Columns that are the products of some factors, each categorical one with its contrast."""

    factors: list[str]
    contrasts: dict[str, tuple[Array, list[str]]]
    width: int  # before any column is left out
    kept: Array | None = None  # the columns that an empty cell leaves; None is all

    @property
    def size(self) -> int:
        return self.width if self.kept is None else len(self.kept)

    @property
    def is_coded(self) -> bool:
        """Whether it is one factor alone, whose columns are many indicators."""
        matrices = [matrix for matrix, _ in self.contrasts.values()]
        return len(self.factors) == 1 and any(isinstance(each, Coded) for each in matrices)

    def columns(self, values: Mapping[str, Array]) -> Any:
        """Size x n, from each factor's numbers or codes."""
        product: Any = 1.0
        for at, name in enumerate(self.factors):
            coded = (
                self.contrasts[name][0][values[name]] if name in self.contrasts else values[name]
            )
            # As in patsy, the first factor's columns change fastest.
            product = np.concatenate(coded.T[:, None] * product) if at else coded.T
        return product if self.kept is None else product[self.kept]

    def names(self, variables: Mapping[str, Variable]) -> list[str]:
        """Of all the columns, with any that are left out."""
        pieces = []
        for name in reversed(self.factors):
            if name in self.contrasts:
                pieces.append([f"{name}{suffix}" for suffix in self.contrasts[name][1]])
            else:
                width = variables[name].width
                pieces.append([name] if width == 1 else [f"{name}[{at}]" for at in range(width)])
        return [":".join(x[::-1]) if x else "Intercept" for x in itertools.product(*pieces)]


class Term(NamedTuple):
    factors: list[str]
    parts: list[Part]
    place: int  # among the formula's terms as they were written
    cells: Array | None = None  # the combinations of its factors' codes that occur, unless all do

    @property
    def name(self) -> str:
        return ":".join(self.factors) or "Intercept"


@dataclass(frozen=True)
class Design:
    names: list[str]
    terms: list[Term]
    variables: dict[str, Variable]
    left_out: list[str] = field(default_factory=list)  # the columns of empty cells

    @classmethod
    def learn(
        cls,
        terms: dict[int, Factors],
        variables: dict[str, Variable],
        cells: dict[Factors, Array],
        n_rows: int,
        may_be_coded: bool = False,
    ) -> Design:
        """``cells`` has the codes that occur together, for each term's categorical factors."""
        variables = {name: variables[name] for factors in terms.values() for name in factors}
        by_term = {":".join(x): [variables[name] for name in x] for x in terms.values()}
        if may_be_coded and (large := _large_factor(terms, variables)):
            del by_term[large]
        check_size(by_term, n_rows)
        plain = {name: Variable(each.width, each.levels) for name, each in variables.items()}
        whole = _coded(terms, variables)
        all_names = [name for term in whole for part in term.parts for name in part.names(plain)]
        if len(set(all_names)) < len(all_names) or not _contrasts_fit(whole, plain):
            cls(all_names, whole, plain).info()  # patsy says what is wrong
        coded: list[Term] = []
        for term in whole:
            coded.append(_without_empty_cells(term, coded, variables, cells))
        kept = _kept_names(coded, all_names)
        return cls(list(kept), coded, plain, [name for name in all_names if name not in kept])

    def slices(self) -> list[slice]:
        ends = np.cumsum([sum(part.size for part in term.parts) for term in self.terms]).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    def large_factors(self) -> dict[str, slice]:
        """The columns of each term that is one factor with too many levels to read through."""
        pairs = zip(self.terms, self.slices(), strict=True)
        alone = ((term.name, span) for term, span in pairs if len(term.factors) == 1)
        return {x: span for x, span in alone if len(self.variables[x].levels or []) >= _FOLDED}

    def matrix(self, values: dict[str, Array], n_rows: int) -> Array:
        """The design, from each factor's numbers or codes. Each column is contiguous."""
        columns, start = np.empty((len(self.names), n_rows)), 0
        for part in (part for term in self.terms for part in term.parts):
            out = columns[start : start + part.size]
            start += len(out)
            if len(part.factors) == 1 and part.contrasts and not part.is_coded:
                (name,) = part.factors
                part.contrasts[name][0].T.take(values[name], axis=1, out=out, mode="wrap")
            else:
                out[:] = part.columns(values)
        return columns.T

    def compact(self, values: dict[str, Array], n_rows: int) -> Any:
        """The same, but with the columns of its largest factor as codes, if it has many levels."""
        parts = [part for term in self.terms for part in term.parts]
        large = max((x for x in parts if x.is_coded), key=lambda part: part.size, default=None)
        if large is None:
            return self.matrix(values, n_rows)
        return np.hstack([_written(x, values, n_rows, x is large) for x in parts])

    def coding(self, term: Term) -> Array:
        """The columns of a term that is one factor, with a row for each of its levels."""
        codes = {term.name: np.arange(len(self.variables[term.name].levels or []))}
        return np.hstack([part.columns(codes).T for part in term.parts])

    def in_empty_cells(self, values: dict[str, Array], n_rows: int) -> Array:
        """The rows whose combination of levels was not fitted."""
        found = np.zeros(n_rows, bool)
        for term in self.terms:
            if term.cells is not None:
                codes = [values[name] for name in categorical(term.factors, self.variables)]
                found |= cell_numbers(np.column_stack(codes), term.cells) < 0
        return found

    def info(self) -> patsy.DesignInfo:
        """patsy's description, from which statsmodels tests whole terms."""
        factors = {}
        for name, (width, levels, _) in self.variables.items():
            kind = {"num_columns": width} if levels is None else {"categories": levels}
            factor = patsy.LookupFactor(name)
            factors[factor] = patsy.FactorInfo(
                factor, "numerical" if levels is None else "categorical", {}, **kind
            )
        codings = OrderedDict(
            (_term(term.factors), [_subterm(part) for part in term.parts]) for term in self.terms
        )
        info = patsy.DesignInfo(self.names + self.left_out, factors, codings)
        if self.left_out:  # patsy knows of no way to leave a column out
            spans = zip(codings, self.slices(), strict=True)
            info.term_slices = OrderedDict((term, x) for term, x in spans if x.stop > x.start)
            info.term_name_slices = OrderedDict((t.name(), x) for t, x in info.term_slices.items())
            info.term_codings = OrderedDict((term, codings[term]) for term in info.term_slices)
            info.column_name_indexes = OrderedDict((x, at) for at, x in enumerate(self.names))
        return info


def _written(part: Part, values: dict[str, Array], n_rows: int, as_codes: bool) -> Array:
    columns = part.columns(values)
    return columns.T if as_codes else np.broadcast_to(columns, (part.size, n_rows)).T


def _large_factor(terms: dict[int, Factors], variables: dict[str, Variable]) -> str | None:
    """The name of the term that `Design.compact` will keep as codes, if there is one."""
    alone = (x[0] for x in terms.values() if len(x) == 1 and _has_codes(variables[x[0]]))
    sizes = {name: len(variables[name].levels or []) for name in alone}
    name = max(sizes, key=sizes.__getitem__, default=None)
    if name is not None and sizes[name] > MAX_LEVELS:
        raise DataError(
            f"{name} has {sizes[name]:,} levels, and the limit is {MAX_LEVELS:,}. "
            + _TOO_MANY_LEVELS
        )
    return name


def _has_codes(variable: Variable) -> bool:
    """Whether it is a factor with many levels, whose columns are their indicators."""
    contrast = variable.contrast
    is_usual = contrast is None or contrast is patsy.Treatment or type(contrast) is patsy.Treatment
    return is_usual and len(variable.levels or []) >= algebra.MANY


def categorical(factors: Any, variables: Mapping[str, Variable]) -> Factors:
    return tuple(name for name in factors if variables[name].levels is not None)


def check_size(terms: dict[str, list[Variable]], n_rows: int) -> None:
    """Refuse a design that is too large, and name the term that makes it so, if one does."""
    widths = {
        name: math.prod(x.width if x.levels is None else len(x.levels) - 1 for x in variables)
        for name, variables in terms.items()
    }
    total, widest = sum(widths.values()), max(widths, key=widths.__getitem__, default="")
    advice = "Use fewer terms."
    if widths.get(widest, 0) > 1:
        way_out = _TOO_MANY_LEVELS if any(x.levels for x in terms[widest]) else advice
        advice = f"It has {widths[widest]:,} of them for {widest}. {way_out}"
    check_design(total, n_rows, "The design", advice)
    for name, variables in terms.items():
        cells = math.prod(len(x.levels) for x in variables if x.levels)
        if cells > _MAX_CELLS:
            raise DataError(
                f"{name} has {cells:,} combinations of levels, and the limit is {_MAX_CELLS:,}. "
                "For a level for each one that occurs, put its factors in interaction()."
            )


def check_strata(names: Iterable[str], n_strata: int, n_rows: int) -> None:
    check_design(n_strata, n_rows, f"strata({', '.join(names)})", _TOO_MANY_LEVELS)


def _without_empty_cells(
    term: Term, earlier: list[Term], variables: dict[str, Variable], cells: dict[Factors, Array]
) -> Term:
    """Keep the columns that the term's cells can tell apart from those of the terms within it."""
    crossed = categorical(term.factors, variables)
    sizes = (len(variables[name].levels or []) for name in crossed)
    if len(crossed) < 2 or len(cells[crossed]) == math.prod(sizes):
        return term
    numeric = set(term.factors) - set(crossed)
    # A numeric factor of k columns makes k separate copies of the cells.
    copies = list(np.ndindex(*(variables[name].width for name in sorted(numeric))))
    values = dict(zip(crossed, np.tile(cells[crossed].T, len(copies)), strict=True))
    for name, which in zip(sorted(numeric), np.array(copies).T, strict=True):
        values[name] = np.eye(variables[name].width)[which.repeat(len(cells[crossed]))]
    size = len(cells[crossed]) * len(copies)

    def columns(part: Part) -> Array:
        return np.broadcast_to(part.columns(values), (part.size, size)).T

    within = [x for x in earlier if numeric <= set(x.factors) <= set(term.factors)]
    given = np.hstack([np.empty((size, 0)), *(columns(part) for x in within for part in x.parts)])
    parts = []
    for part in term.parts:
        # Only a column of two factors can stand for a cell. Any other is collinear, and an error.
        if len(part.contrasts) > 1:
            part = part._replace(kept=independent_columns(given, columns(part)))
        parts.append(part)
        given = np.hstack([given, columns(part)])
    return term._replace(parts=parts, cells=cells[crossed])


def _kept_names(terms: list[Term], names: list[str]) -> dict[str, None]:
    found: list[str] = []
    start = 0
    for part in (part for term in terms for part in term.parts):
        own, start = names[start : start + part.width], start + part.width
        found += own if part.kept is None else [own[at] for at in part.kept]
    return dict.fromkeys(found)


def _contrasts_fit(terms: list[Term], variables: dict[str, Variable]) -> bool:
    """Whether each has a row for each level, as a matrix of the caller's may not."""
    return all(
        len(matrix) == len(variables[name].levels or [])
        for term in terms
        for part in term.parts
        for name, (matrix, _) in part.contrasts.items()
    )


def _term(factors: Any) -> patsy.Term:
    return patsy.Term([patsy.LookupFactor(name) for name in factors])


def _coded(terms: dict[int, Factors], variables: dict[str, Variable]) -> list[Term]:
    """The terms in the order of their columns."""
    for name, variable in variables.items():
        if variable.levels is not None and len(variable.levels) < 2:
            raise DataError(
                f"{name} has only the level {variable.levels[0]!r} in the rows that are used. "
                "Remove it from the formula."
            )
    names, numbers = list(variables), {name: at for at, name in enumerate(variables)}
    plan = _plan(
        tuple((place, tuple(numbers[name] for name in x)) for place, x in terms.items()),
        tuple(variable.levels is not None for variable in variables.values()),
    )
    return [
        Term(list(terms[place]), [_part(each, names, variables) for each in patterns], place)
        for place, patterns in plan
    ]


@lru_cache(REMEMBERED)
def _plan(
    terms: tuple[tuple[int, tuple[int, ...]], ...], is_factor: tuple[bool, ...]
) -> tuple[tuple[int, tuple[_Pattern, ...]], ...]:
    """Each term's place and parts, in patsy's order. Variables go by number.

    patsy's choice depends only on which variables are factors, so it is shown stand-ins.
    """
    stand_ins = {
        str(at): patsy.builtins.C([0], levels=[0, 1]) if has_levels else np.zeros(1)
        for at, has_levels in enumerate(is_factor)
    }
    places = {_term([str(at) for at in numbers]): place for place, numbers in terms}
    (info,) = patsy.design_matrix_builders([list(places)], lambda: iter([stand_ins]), 0)

    def pattern(part: patsy.SubtermInfo) -> _Pattern:
        full = [x for x, coded in part.contrast_matrices.items() if len(coded.column_suffixes) == 2]
        return tuple((int(factor.name()), factor in full) for factor in part.factors)

    return tuple((places[x], tuple(map(pattern, parts))) for x, parts in info.term_codings.items())


def _contrast(contrast: Any, levels: list[Any], is_full: bool) -> tuple[Array, list[str]]:
    """A factor's coding, and the suffixes of its columns' names."""
    if contrast is None and not is_full and all(type(level) is str for level in levels):
        return np.eye(len(levels), len(levels) - 1, -1), [f"[T.{level}]" for level in levels[1:]]
    try:
        coded = code_contrast_matrix(is_full, tuple(levels), contrast, patsy.Treatment)
    except patsy.PatsyError as error:
        raise DataError(f"Cannot code the formula's factors: {error.message}.") from None
    return np.asarray(coded.matrix, float), list(coded.column_suffixes)


def _indicators(contrast: Any, levels: list[Any], is_full: bool) -> tuple[Any, list[str]]:
    """`_contrast` as codes. patsy's matrix grows as the square of the levels, so it sees a few."""
    reference = None if is_full else getattr(contrast, "reference", None)
    at = 0 if reference is None else levels.index(reference) if reference in levels else reference
    if not (isinstance(at, int) and -len(levels) <= at < len(levels)):
        _contrast(contrast, levels[:2], is_full)  # patsy says what is wrong
    base = [] if is_full else [levels[at]]
    is_kept = np.arange(len(levels)) != (-1 if is_full else at % len(levels))
    kept = list(itertools.compress(levels, is_kept))
    runs = (base + kept[start : start + _FEW_LEVELS] for start in range(0, len(kept), _FEW_LEVELS))
    suffixes = [suffix for run in runs for suffix in _contrast(None, run, is_full)[1]]
    return Coded.indicators(np.where(is_kept, is_kept.cumsum() - 1, -1), len(kept)), suffixes


def _part(pattern: _Pattern, names: list[str], variables: dict[str, Variable]) -> Part:
    contrasts, widths = {}, []
    for number, is_full in pattern:
        width, levels, contrast = variables[names[number]]
        if levels is not None:
            code = _indicators if _has_codes(variables[names[number]]) else _contrast
            contrasts[names[number]] = code(contrast, levels, is_full)
            width = contrasts[names[number]][0].shape[1]
        widths.append(width)
    return Part([names[number] for number, _ in pattern], contrasts, math.prod(widths))


def _subterm(part: Part) -> patsy.SubtermInfo:
    contrasts = {
        patsy.LookupFactor(name): patsy.ContrastMatrix(*contrast)
        for name, contrast in part.contrasts.items()
    }
    return patsy.SubtermInfo(_term(part.factors).factors, contrasts, part.width)
