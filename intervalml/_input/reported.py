"""A column of values as people write them, as bounds."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._core.laws import Array
from .._errors import DataError, check_choice, listing
from . import notation
from .notation import Amount, Cell
from .table import Table, from_foreign

_CELLS = {"nearest": (-5, 5), "down": (0, 10), "up": (-10, 0), "none": (0, 0)}  # tenths of a digit
# A unit that some cells may leave out. Any other suffix might be a multiplier or a remark.
_SAFE_UNIT = re.compile(
    r".*/.*|[$\u20ac\u00a3\u00a5\u20b9]|pp[mbt]|[mk\u00b5n]?g|[cmk\u00b5n]m|m?L|\u00b0[CF]|"
    r"s|min|h|(hour|day|week|month|year|yr|cycle)s?"
)
_DETECTED = ("=", "==", "j", "detect", "detected")
_UNREAD = (math.inf, -math.inf)


def parse_values(
    values: Any,
    decimal: str | None = None,
    rounding: str = "nearest",
    limit: Any = None,
    *,
    qualifier: Any = None,
    significant: int | None = None,
    dilution: float | None = None,
    units: str | Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Read values as people write them. See :doc:`/reported` for the spellings.

    Parameters
    ----------
    values : array_like of str
    decimal : {".", ","}, optional
        The decimal mark, where the column itself leaves it open.
    rounding : {"nearest", "down", "up", "none"}
        How a plain number came by its digits. Ages are rounded down, and ``"none"`` is exact.
    limit : float or array_like, optional
        The detection limit of the cells that say only ``ND`` or the like.
    qualifier : array_like, optional
        A separate column of marks such as ``<`` and ``U``.
    significant : int, optional
        The numbers were rounded to so many significant figures.
    dilution : float, optional
        The values are steps of a dilution series with this factor. With 2, 4 means (2, 4].
    units : str or dict, optional
        The unit that cells may name, or a factor for each of several.

    Returns
    -------
    DataFrame
        ``lower`` and ``upper``, which are NaN for a missing cell.

    Raises
    ------
    DataError
        If a cell cannot be read, or could be read in two ways.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.parse_values(["1.20", "< 0.2", "10-25", "ND", ""], limit=0.5)
        lower   upper
    0   1.195   1.205
    1    -inf   0.200
    2  10.000  25.000
    3    -inf   0.500
    4     NaN     NaN
    """
    if isinstance(values, str):
        values = [values]
    labelled, values = isinstance(values, pd.Series), from_foreign(values)
    if not isinstance(values, pd.Series):
        values = pd.Series(values, dtype=None if hasattr(values, "dtype") else object)
    table = Table(None, values.index, labelled=labelled)
    limit, qualifier = (
        None if x is None else table.align(x, name)
        for name, x in [("limit", limit), ("qualifier", qualifier)]
    )
    reading = Reading(decimal, rounding, significant, dilution, units)
    lower, upper = reading.bounds(table, values, limit, qualifier, set())
    return pd.DataFrame({"lower": lower, "upper": upper}, values.index, copy=False)


def _distinct(values: Any) -> tuple[Array, list[Any]]:
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError("Each cell must be text or a number, not a list or the like.") from None
    return codes, distinct.tolist()


def _cell(value: Any) -> Cell:
    too_long = isinstance(value, int) and abs(value) > 10**notation.MAX_LENGTH
    readable = isinstance(value, str | int | float | np.number | Decimal) and not too_long
    return notation.read_cell(str(value)) if readable else Cell("unreadable")


def _evidence(cells: list[Cell]) -> set[Any]:
    return {notation.decimal_evidence(amount) for cell in cells for amount in cell.amounts}


def survey(values: Any) -> set[Any]:
    """What a whole column shows about its decimal mark."""
    return _evidence([_cell(each) for each in _distinct(values)[1] if isinstance(each, str)])


@dataclass(frozen=True)
class Reading:
    decimal: str | None = None
    rounding: str = "nearest"
    significant: int | None = None
    dilution: float | None = None
    units: str | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        check_choice("rounding", self.rounding, _CELLS)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal is "." or ",", not {self.decimal!r}.')
        if self.significant is not None and self.significant not in range(1, 18):
            raise ValueError(f"significant is a count of figures, not {self.significant!r}.")
        if self.dilution is not None and not 1 < self.dilution < np.inf:
            raise ValueError("dilution is the factor between steps, such as 2.")

    def bounds(
        self, table: Table, values: Any, limit: Any, qualifier: Any, evidence: set[Any]
    ) -> tuple[Array, Array]:
        codes, texts = _distinct(values)

        def refuse(bad: list[bool], problem: str, way_out: str) -> None:
            if any(bad):
                at = np.flatnonzero(np.append(bad, False)[codes])
                shown = [f"row {table.index[x]} ({_show(texts[codes[x]])})" for x in at[:5]]
                raise DataError(f"{problem}: {listing(shown + [''] * (len(at) - 5))}. {way_out}")

        is_float = [isinstance(each, float | np.floating) for each in texts]
        if self.rounding != "none" and not (self.significant or self.dilution):
            refuse(
                is_float,
                "Floats have lost the digits that were written, since 1.20 is stored as 1.2",
                "Keep the column as text with read_table(path, text=[name]), state the step with "
                'Rounded(y, step), or pass rounding="none" for exact values.',
            )
        cells = [_cell(each) for each in texts]
        written = [cell for cell, number in zip(cells, is_float, strict=True) if not number]
        hint = getattr(values, "attrs", {}).get("decimal")
        decimal = self.decimal or notation.choose_decimal(evidence | _evidence(written), hint)
        if decimal is None:
            raise DataError(
                "The decimal mark is ambiguous: a comma, as in "
                f"{next((_show(x) for x in texts if ',' in str(x)), '1,200')}, might also separate "
                'thousands, or the column has both kinds. Pass decimal="." or decimal=",".'
            )
        factors = self._factors(cells, refuse)
        ends = [
            self._ends(cell, "." if number else decimal, factors)
            for cell, number in zip(cells, is_float, strict=True)
        ]
        refuse(
            [low > high for low, high, _ in ends],
            "Some values cannot be read",
            f'Correct them or leave them blank. The decimal mark is "{decimal}", a range runs '
            f"upwards, a cell has at most {notation.MAX_LENGTH} characters, and an exponent is at "
            f"most {notation.MAX_EXPONENT}."
            + f" No number may have more than {self.significant} figures."
            * bool(self.significant),
        )
        lower, upper, point = np.array([*ends, (np.nan,) * 3]).T
        lower, upper = lower[codes], upper[codes]
        if qualifier is not None:
            _qualify(table, qualifier, lower, upper, point[codes])
        if qualifier is not None or any(cell.kind == "non-detect" for cell in cells):
            unknown = np.isnan(upper) & (lower == -np.inf)
            upper[unknown] = table.numbers(limit, "limit")[unknown]
            table.refuse(
                unknown & ~np.isfinite(upper),
                "A non-detect has no detection limit",
                "Give it as limit=, a number or a column, as in Reported(y, limit=0.5).",
            )
        return lower, upper

    def _factors(self, cells: list[Cell], refuse: Any) -> dict[str, float]:
        """What each unit in the column is multiplied by."""
        units = [
            {amount.unit for amount in cell.amounts if amount.digits[0] != "i"} for cell in cells
        ]
        found = set().union(*units)
        if self.units is not None:
            given = {self.units: 1.0} if isinstance(self.units, str) else self.units
            factors = {"": 1.0, **{_unit(name): float(factor) for name, factor in given.items()}}
            refuse(
                [not x <= set(factors) for x in units], "Some units are not in units=", "Add them."
            )
            return factors
        named = found - {""}
        if len(named) > 1 or (named and "" in found and not _SAFE_UNIT.fullmatch(min(named))):
            usual = max(sorted(found), key=lambda unit: sum(unit in each for each in units))
            refuse(
                [bool(each - {usual}) for each in units],
                "The column mixes units, or has remarks after some numbers",
                "If these are units, give each one's factor, as in "
                f"units={dict.fromkeys(sorted(named)[:3], 1)}.",
            )
        return dict.fromkeys(found | {""}, 1.0)

    def _ends(
        self, cell: Cell, decimal: str, factors: dict[str, float]
    ) -> tuple[float, float, float]:
        """A cell's bounds, and its number if it is a plain one. Unreadable bounds are reversed."""
        if not cell.amounts:
            ends = {"missing": (math.nan,) * 2, "non-detect": (-math.inf, math.nan)}
            return *ends.get(cell.kind, _UNREAD), math.nan
        found = [notation.to_float(amount, decimal) for amount in cell.amounts]
        values = [
            x * factors.get(a.unit, 1)
            for x, a in zip(found, cell.amounts, strict=True)
            if x is not None
        ]
        if len(values) < len(found) or not any(map(math.isfinite, values)):
            return *_UNREAD, math.nan
        if cell.kind == "range":
            return values[0], values[1], math.nan
        value, step = _nominal(values[0], self.dilution), self.dilution or 1
        if cell.kind != "point":
            low = {"below": -math.inf, "above": value, "from": value / step}[cell.kind]
            return low, value if cell.kind == "below" else math.inf, math.nan
        if self.dilution:
            return (value / step, value, value) if value > 0 else (*_UNREAD, math.nan)
        low, high = self._rounded(cell.amounts[0], decimal)
        return low * factors[cell.amounts[0].unit], high * factors[cell.amounts[0].unit], value

    def _rounded(self, amount: Amount, decimal: str) -> tuple[float, float]:
        integer, power = notation.integer_and_power(amount, decimal) or (0, 0)
        below, above = (10 * each for each in _CELLS[self.rounding])
        if self.significant and integer:
            digits = str(abs(integer))
            if len(digits.rstrip("0")) > self.significant:
                return _UNREAD
            power += len(digits) - self.significant
            digits = digits.rstrip("0").ljust(self.significant, "0")
            integer = int(digits) * (1 if integer > 0 else -1)
            if digits.rstrip("0") == "1":  # just short of a power of ten, the last figure is finer
                below, above = (below // 10, above) if integer > 0 else (below, above // 10)
        # From text, so that neighbours share their bound to the last bit.
        return float(f"{100 * integer + below}e{power - 2}"), float(
            f"{100 * integer + above}e{power - 2}"
        )


def _unit(name: str) -> str:
    amount = notation.read_amount(notation.tidy(f"1 {name}"))
    return name if amount is None else amount.unit


def _nominal(value: float, dilution: float | None) -> float:
    """Labs write the two-fold steps 0.125 and 0.0625 as 0.12 and 0.06."""
    if dilution != 2 or not 0 < value < 0.25:
        return value
    step = 2.0 ** round(math.log2(value))
    return step if abs(value / step - 1) < 0.05 else value


def _show(text: Any) -> str:
    text = text if isinstance(text, str | float) else type(text).__name__
    return repr(text[:40] + "..." if isinstance(text, str) and len(text) > 40 else text)


def _mark(text: Any) -> int:
    """-1 for below, 1 for above, 0 for neither, and 2 for an unknown qualifier."""
    mark = notation.tidy(str(text)[: notation.MAX_LENGTH]).lower().removeprefix("present ")
    if mark in notation.MISSING or mark in _DETECTED:
        return 0
    if mark in ("<", "<=", "=<", "lt") or notation.read_cell(mark).kind == "non-detect":
        return -1
    return 1 if mark in (">", ">=", "=>", "gt") else 2


def _qualify(table: Table, qualifier: Any, lower: Array, upper: Array, point: Array) -> None:
    codes, texts = _distinct(qualifier)
    known = [_mark(text) for text in texts]
    marks = np.array([*known, 0])[codes]
    unknown = [_show(text) for text, mark in zip(texts, known, strict=True) if mark == 2]
    table.refuse(
        marks == 2,
        f"The qualifier {listing(unknown)} is unknown",
        "Use <, U or ND for a non-detect, > for a value above the range, and =, J or a blank.",
    )
    plain, blank = ~np.isnan(point), np.isnan(lower)
    below, above = marks == -1, marks == 1
    table.refuse(
        (below & ~(plain | blank | (lower == -np.inf))) | (above & ~(plain | (upper == np.inf))),
        "The qualifier does not fit the value",
        "Correct one of them.",
    )
    lower[below], upper[above] = -np.inf, np.inf
    lower[above & plain] = point[above & plain]
    # Exports often put 0 for the value of a non-detect, whose limit is then elsewhere.
    upper[below & plain] = np.where(point != 0, point, np.nan)[below & plain]
