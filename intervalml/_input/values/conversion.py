"""Brings a column's values to one unit, whether the cells name theirs or another column does."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import listing, warn
from . import notation, units
from .spellings import Spellings

# A unit that some cells may leave out. Any other suffix might be a multiplier or a remark.
_SAFE_UNIT = re.compile(
    rf".*/.*|[{units.CURRENCY}]|pp[mbt]|[mk\u00b5n]?g|[cmk\u00b5n]m|m?L|\u00b0[CF]|"
    r"s|min|h|(hour|day|week|month|year|yr|cycle)s?"
)


class Factors(NamedTuple):
    by_unit: dict[str, float]  # for each that a cell names
    by_row: Array | None = None  # if a column gives the units
    unit: str = ""  # that of the results, if it was the column that chose it


def factors(column: Spellings, given: Any, to: str | None) -> Factors:
    named = [{x.unit for x in cell.amounts if x.digits[0] != "i"} for cell in column.cells]
    every = {x.unit: 1.0 for cell in column.cells for x in cell.amounts}
    if isinstance(given, pd.Series):
        column.refuse(
            [bool(each - {""}) for each in named],
            "Some values name a unit, and so does units=",
            "Remove one of the two.",
        )
        return Factors(every, *_by_row(column, given, to))
    if isinstance(given, Mapping):
        if to is not None:
            raise ValueError("The factors in units= convert already. Leave out to=.")
        known = {"": 1.0, **{_spelt(name): _number(x) for name, x in given.items()}}
    elif to is not None:
        known = _converted(set().union(*named), given, to)
    elif given is not None:
        known = {"": 1.0, _spelt(given): 1.0}
    else:
        _check_one_unit(column, named)
        return Factors(every, unit=max(set().union(*named), default=""))
    way_out = "Add them." if to is None else f"Only a known unit of the same kind converts to {to}."
    problem = (
        "Some units are not in units=" if to is None else "Some values have no unit to convert"
    )
    column.refuse([not each <= set(known) for each in named], problem, way_out)
    return Factors({**every, **known})


def _number(factor: Any) -> float:
    if not isinstance(factor, int | float | np.number):
        raise ValueError(f"Each unit in units= needs a number as its factor, not {factor!r}.")
    return float(factor)


def _spelt(unit: str) -> str:
    amount = notation.read_amount(notation.tidy(f"1 {unit}"))
    return unit if amount is None else amount.unit


def _converted(found: set[str], usual: str | None, to: str) -> dict[str, float]:
    """A number with no unit has the stated one, or else the column's only one."""
    named = found - {""}
    usual = usual or (min(named) if len(named) == 1 and _SAFE_UNIT.fullmatch(min(named)) else None)
    to = units.with_basis(to, [*named, usual or ""])
    known = {unit: units.factor(unit or usual or "", to) for unit in found}
    return {unit: factor for unit, factor in known.items() if factor is not None}


def _check_one_unit(column: Spellings, named: list[set[str]]) -> None:
    found = set().union(*named)
    suffixes = sorted(found - {""})
    alike = len({units.size(each) for each in suffixes}) <= 1
    if alike and not (suffixes and "" in found and not _SAFE_UNIT.fullmatch(suffixes[0])):
        return
    counts: Counter[str] = Counter()
    for each, size in zip(named, column.sizes(), strict=True):
        counts.update(dict.fromkeys(each, size))
    usual = max(sorted(found), key=counts.__getitem__)
    reference = min(sorted(found), key=lambda x: units.size(x)[1]) if _are_amounts(found) else usual
    known = {unit: units.factor(unit, reference) for unit in sorted(found)}
    if None in known.values():  # any factor that we offered would be a guess
        way_out = "Remove the remarks, and write a censored value as a bound such as <0.2."
        # Among plain numbers, a factor for an unknown word would make a value of a remark.
        if "" not in found or all(map(units.is_unit, suffixes)):
            way_out += (
                " If they are units, pass units= as a dict that gives each of "
                f"{listing([repr(each) for each in suffixes])} its factor."
            )
    else:
        shown = ", ".join(f"{unit!r}: {factor:.15g}" for unit, factor in known.items() if unit)
        way_out = f"To convert them, use Reported(y, units={{{shown}}})."
    column.refuse(
        [bool(each - {usual}) for each in named],
        "The column mixes units, or has remarks after some numbers",
        way_out,
    )


def _are_amounts(found: set[str]) -> bool:
    """Whether they are plain numbers or money, some of them in thousands or millions."""
    return all(len(units.size(unit)[0]) <= 1 for unit in found)


def _by_row(column: Spellings, given: pd.Series, to: str | None) -> tuple[Array, str]:
    codes, names = pd.factorize(given)
    spellings = [str(name).strip() for name in names] + [""]
    has_value = np.array([cell.kind != "missing" for cell in column.cells] + [False])[column.codes]
    counts = np.bincount(codes[has_value] % len(spellings), minlength=len(spellings))
    used = [name for name, count in zip(spellings, counts, strict=True) if count and name]
    if to is None and len({units.size(name) for name in used}) <= 1:
        return np.ones(len(codes)), max(used, default="")
    target = units.with_basis(to or max(used, key=lambda x: counts[spellings.index(x)]), used)
    factors = np.array([units.factor(name, target) for name in spellings], float)[codes]
    bad = has_value & np.isnan(factors)
    unknown = [repr(spellings[at]) for at in np.unique(codes[bad])]
    column.table.refuse(
        bad,
        f"The unit {listing(unknown)} cannot be converted to {target}",
        "Correct it, or leave those rows out with subset=.",
    )
    if to is None:
        warn(f'The values are converted to {target}, their usual unit. Say so with to="{target}".')
    return factors, "" if to else target
