"""A column of values as people write them, as bounds."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, check_choice, listing
from ..._public import public
from ..tables.table import Table, from_foreign
from . import conversion, headings, notation, qualifiers
from .notation import Amount, Cell
from .spellings import Spellings, decimal_evidence, distinct, show

_CELLS = {"nearest": (-5, 5), "down": (0, 10), "up": (-10, 0), "none": (0, 0)}  # tenths of a digit
_UNREAD = (math.inf, -math.inf)
_MOST_FLAGS = 20  # that advice names
_STEPS = (2, 3, 4, 5, 10)  # the factors of the usual dilution series
_STEP_TOLERANCE = 0.02  # a three-fold series is written 33, 100, 300
_KIND_OF_QUALIFIER = {"below": "below", "above": "above", "at least": "from"}


@public
def parse_values(
    values: Any,
    decimal: str | None = None,
    rounding: str = "nearest",
    limit: Any = None,
    *,
    qualifier: Any = None,
    significant: int | None = None,
    dilution: float | None = None,
    units: Any = None,
    to: str | None = None,
) -> pd.DataFrame:
    """Read values as people write them. See :doc:`/reference/values` for the spellings.

    Parameters
    ----------
    values : array_like of str
    decimal : {".", ","}, optional
        The decimal mark, where the column itself leaves it open.
    rounding : {"nearest", "down", "up", "none"}
        How a plain number came by its digits. Ages are rounded down, and ``"none"`` is exact.
    limit : float or array_like, optional
        The limit of the cells that say only ``ND`` or the like.
    qualifier : array_like, optional
        A separate column of marks such as ``<`` and ``U``.
    significant : int, optional
        The numbers were rounded to so many significant figures.
    dilution : float, optional
        The values are steps of a dilution series with this factor. With 2, 4 means (2, 4].
    units : str, dict or array_like, optional
        The unit that cells may name, a factor for each of several, or each row's unit.
    to : str, optional
        The unit to convert to, such as ``"mg/L"``.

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
    units = units if isinstance(units, str | Mapping | None) else table.align(units, "units")
    reading = Reading(decimal, rounding, significant, dilution, units, to)
    mark = stated_mark(values, values.name)
    found = reading.bounds(table, values, limit, qualifier, mark)
    return pd.DataFrame({"lower": found.lower, "upper": found.upper}, values.index, copy=False)


def stated_mark(source: Any, name: Any) -> set[Any]:
    """What `read_table` settled of a column's decimal mark, from the frame or column it made."""
    attrs = getattr(source, "attrs", {})
    mark = attrs.get("decimals", {}).get(name, attrs.get("decimal"))
    return {notation.FROM_FILE + mark} if mark else set()


def _qualified(column: Spellings, marks: Array, meanings: list[str]) -> Spellings:
    """With each qualifier moved into its cell, so that it means what it would there."""
    codes, pairs = pd.factorize((column.codes + 1) * len(meanings) + marks)
    own, marks = np.divmod(pairs, len(meanings))
    texts, cells = ["", *column.texts], [Cell("missing"), *column.cells]
    cells = [_qualify(cells[at], meanings[x]) for at, x in zip(own, marks, strict=True)]
    found = replace(column, codes=codes, texts=[texts[at] for at in own], cells=cells)
    bad = [cell.kind == "contradicted" for cell in cells]
    found.refuse(bad, "The qualifier does not fit the value", "Correct one of them.")
    return found


class Values(NamedTuple):
    lower: Array
    upper: Array
    rounded: Array  # the rows whose bounds are only the rounding of one number
    qualifiers: dict[str, str]  # the meaning of each that occurs
    evidence: set[Any]  # of the decimal mark, with the cells' own
    unit: str  # as in `conversion.Factors`


@dataclass(frozen=True)
class Reading:
    decimal: str | None = None
    rounding: str = "nearest"
    significant: int | None = None
    dilution: float | None = None
    units: Any = None
    to: str | None = None

    def __post_init__(self) -> None:
        check_choice("rounding", self.rounding, _CELLS)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal is "." or ",", not {self.decimal!r}.')
        if self.significant is not None and self.significant not in range(1, 18):
            raise ValueError(f"significant is a count of figures, not {self.significant!r}.")
        if self.dilution is not None and not 1 < self.dilution < np.inf:
            raise ValueError("dilution is the factor between steps, such as 2.")

    @property
    def _can_read_by_shape(self) -> bool:
        """Steps, figures and factors that could overflow need a look at each cell's digits."""
        factors = self.units.values() if isinstance(self.units, Mapping) else ()
        are_modest = all(isinstance(x, int | float) and abs(x) < 1e100 for x in factors)
        return are_modest and not (self.significant or self.dilution)

    def bounds(
        self, table: Table, values: Any, limit: Any, qualifier: Any, evidence: set[Any]
    ) -> Values:
        column = Spellings.of(table, values, self._can_read_by_shape)
        if self.rounding != "none" and not (self.significant or self.dilution):
            column.refuse(
                [_is_float(each) for each in column.texts],
                "Floats have lost the digits that were written, since 1.20 is stored as 1.2",
                "Keep the column as text with read_table(path, text=[name]), state the step with "
                'Rounded(y, step), or pass rounding="none" for exact values.',
            )
        pairs = zip(column.cells, column.texts, strict=True)
        evidence = evidence | decimal_evidence([x for x, text in pairs if not _is_float(text)])
        decimal, step = self._decimal(column, evidence), self._step(column)
        said: dict[str, str] = {}
        if qualifier is not None:
            marks, meanings, said = _read_qualifiers(table, qualifier)
            column = _qualified(column, marks, meanings)
        column.refuse([x.kind == "rejected" for x in column.cells], *_rejected("the flag"))
        factors, by_row, unit = conversion.factors(column, self.units, self.to)
        ends = [
            self._ends(cell, "." if _is_float(text) else decimal, factors, step)
            for cell, text in zip(column.cells, column.texts, strict=True)
        ]
        lower, upper = np.array([*ends, (np.nan, np.nan)]).T
        lower, upper = lower[column.codes], upper[column.codes]
        self._own_ends(column, decimal, factors, lower, upper)
        self._check_all_read(column, lower > upper, decimal)
        if any(math.isnan(low) != math.isnan(high) for low, high in ends):
            _fill_limits(table, lower, upper, table.numbers(limit, "limit"))
        if by_row is not None:
            lower, upper = lower * by_row, upper * by_row
        rounded = [cell.kind == "point" and not step for cell in column.cells]
        return Values(lower, upper, np.array([*rounded, False])[column.codes], said, evidence, unit)

    def _check_all_read(self, column: Spellings, unread: Array, decimal: str) -> None:
        """Only a placeholder is offered to ``missing=``: an unknown word may be a non-detect."""
        if not unread.any():
            return
        cells = (column.texts[code] for code in np.unique(column.codes[unread]))
        gap = next((x for x in cells if isinstance(x, str) and notation.is_placeholder(x)), None)
        column.refuse_rows(
            unread,
            "Some values cannot be read",
            "Write each as a number, a range or a bound such as <0.2, and leave it blank only if "
            "nothing is known of its value. "
            + f"If that is so of {gap!r}, read the file with missing={gap!r}. "
            * bool(gap)
            + f'The decimal mark is "{decimal}", a range runs upwards, a cell has at most '
            f"{notation.MAX_LENGTH} characters, and an exponent is under {notation.MAX_EXPONENT}."
            + f" No number may have more than {self.significant} figures."
            * bool(self.significant),
        )

    def _decimal(self, column: Spellings, evidence: set[Any]) -> str:
        decimal = self.decimal or notation.choose_decimal(evidence)
        if decimal is None:
            marked = (x for mark in ",." for x in column.texts if mark in str(x))
            raise DataError(
                f"The decimal mark is ambiguous: that of {show(next(marked, '1,200'))} might also "
                'separate thousands, or the column has both kinds. Pass decimal="." or decimal=",".'
            )
        return decimal

    def _step(self, column: Spellings) -> float | None:
        """The factor of the dilution series. Titres show their own, if it is 2."""
        slashed = [cell.form == "slash" for cell in column.cells]
        first_drugs = [cell.amounts[0].digits for cell in column.cells if cell.form == "slash"]
        if self.dilution is None:
            column.refuse(
                slashed,
                "Some values cannot be read",
                "For the MIC of two drugs, of which the first counts, use Reported(y, dilution=2).",
            )
        elif len(first_drugs) > 2 and set(first_drugs) == {"1"}:
            column.refuse(
                slashed,
                "These could be titres, fractions or the MICs of two drugs",
                'For titres, use Reported(y.str.replace("/", ":")). Write fractions as decimals.',
            )
        is_titre = [cell.form == "titre" for cell in column.cells]
        if not any(is_titre):
            return self.dilution
        # The limit of a series, as in <1:10, need not be one of its steps.
        points = [x for x in column.cells if x.form == "titre" and x.kind == "point"]
        titres = [float(cell.amounts[0].digits) for cell in points]
        step = self.dilution or 2.0
        if not _is_series(titres, step):
            other = next((x for x in _STEPS if _is_series(titres, x)), None)
            column.refuse(
                is_titre,
                f"Some values look like titres, but are of no {step:g}-fold series",
                f"If they are titres, use Reported(y, dilution={other}). " * bool(other)
                + "Write times as numbers of one unit, and uneven titres as ranges such as 40-60.",
            )
        if self.dilution is None:
            column.refuse(
                [bool(cell.amounts) and cell.form != "titre" for cell in column.cells],
                "Some values are titres, and some are not",
                "Write them all as 1:40 is.",
            )
        return step

    def _ends(
        self, cell: Cell, decimal: str, factors: dict[str, float], step: float | None
    ) -> tuple[float, float]:
        """A cell's bounds. One that ``limit=`` gives is NaN, and unreadable ones are reversed."""
        if not cell.amounts:
            ends = {"below": (-math.inf, math.nan), "missing": (math.nan, math.nan)}
            return (
                (math.nan, math.inf)
                if cell.kind in ("above", "from")
                else ends.get(cell.kind, _UNREAD)
            )
        found = [notation.to_float(amount, decimal) for amount in cell.amounts]
        pairs = zip(found, cell.amounts, strict=True)
        values = [x * factors[amount.unit] for x, amount in pairs if x is not None]
        if len(values) < len(found) or not any(map(math.isfinite, values)):
            return _UNREAD
        if cell.kind == "range":
            return values[0], values[1]
        value = _nominal(values[0], step)
        # An MIC is the first step that works, and a titre the last.
        rise = step if step and cell.form == "titre" else 1
        if cell.kind == "below":
            return -math.inf, value
        if cell.kind in ("above", "from"):
            return value * rise / (step or 1) if cell.kind == "from" else value, math.inf
        if step:
            return (value * rise / step, value * rise) if value > 0 else _UNREAD
        low, high = self._rounded(cell.amounts[0], decimal)
        return low * factors[cell.amounts[0].unit], high * factors[cell.amounts[0].unit]

    def _own_ends(
        self, column: Spellings, decimal: str, factors: dict[str, float], lower: Array, upper: Array
    ) -> None:
        """Give each row that was read by its shape the bounds of its own digits."""
        if column.shapes is None or column.places is None:
            return
        cells = [*column.cells, Cell("missing")]
        below, above = _CELLS[self.rounding]
        first, second = (column.shapes.numbers(decimal, which) for which in (0, 1))
        values, places = first.floats(), column.places
        kinds = np.array([cell.kind if cell.amounts else "" for cell in cells])
        sizes = np.array(
            [[factors[x.amounts[at].unit] if x.amounts else 1.0 for x in cells] for at in (0, -1)]
        )

        def fill(end: Array, chosen: list[str], own: Array, which: int = 0) -> None:
            rows = np.flatnonzero(np.isin(kinds, chosen)[column.codes] & is_own)
            end[rows] = (own[places[rows]] + 0.0) * sizes[which, column.codes[rows]]

        is_own = ~np.isnan(values)[places]
        fill(lower, ["point"], first.floats(below))
        fill(upper, ["point"], first.floats(above))
        fill(lower, ["above", "from"], values)
        fill(upper, ["below"], values)
        if "range" in kinds:
            ends = second.floats()
            is_own &= ~np.isnan(ends)[places]
            fill(lower, ["range"], values)
            fill(upper, ["range"], ends, 1)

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
        low, high = (float(f"{100 * integer + end}e{power - 2}") for end in (below, above))
        return low, high


def _is_float(text: Any) -> bool:
    return isinstance(text, float | np.floating)


def _is_series(values: list[float], step: float) -> bool:
    if 0 in values:
        return False
    steps = np.log(np.divide(values, min(values, default=1))) / np.log(step)
    return bool((abs(steps - steps.round()) * np.log(step) < _STEP_TOLERANCE).all())


def _nominal(value: float, dilution: float | None) -> float:
    """Labs write the two-fold steps 0.125 and 0.0625 as 0.12 and 0.06."""
    if dilution != 2 or not 0 < value < 0.25:
        return value
    step = 2.0 ** round(math.log2(value))
    return step if abs(value / step - 1) < 0.05 else value


def _rejected(name: str) -> tuple[str, str]:
    rows = "those rows" if " " in name else f"those rows with subset=\"{name} != 'R'\""
    return "The qualifier 'R' marks a rejected result", f"Leave out {rows}, or remove the flag."


def _read_qualifiers(table: Table, qualifier: Any) -> tuple[Array, list[str], dict[str, str]]:
    """Each row's position in a list of meanings, that list, and the meanings by spelling.

    A blank flag is no flag.
    """
    name = headings.spelt(getattr(qualifier, "name", None) or "flag")
    codes, texts = distinct(table.align(qualifier, "qualifier"))
    if qualifiers.is_yes_or_no(texts):
        word = next(x for x in texts if qualifiers.is_yes_or_no([x]))
        marks = '"<", "="', '"=", "<"'
        one, other = (f"qualifier=ifelse({name} == {word!r}, {each})" for each in marks)
        raise DataError(
            f"{name} is yes and no, and either could mark the non-detects. If {word!r} does, write "
            f"{one}. If it marks the detects, write {other}."
        )
    tidied = [notation.tidy(str(text)[: notation.MAX_LENGTH]) for text in texts]
    blanks = notation.MISSING if "+" in tidied else {*notation.MISSING, "-", "--"}
    meanings = ["measured" if x.lower() in blanks else qualifiers.meaning(x) for x in tidied]
    unknown = [text for text, each in zip(texts, meanings, strict=True) if each is None]
    known = [each or "unknown" for each in meanings] + ["measured"]
    table.refuse(
        np.array([each == "unknown" for each in known])[codes],
        f"The qualifier {listing([show(text) for text in unknown])} is unknown",
        _way_to_translate(name, [str(text) for text in unknown[:_MOST_FLAGS]]),
    )
    table.refuse(np.array([each == "rejected" for each in known])[codes], *_rejected(name))
    spellings = [repr(text) if text else "blank" for text in tidied] + ["blank"] * (-1 in codes)
    return codes % len(known), known, dict(zip(spellings, known, strict=False))


def _way_to_translate(name: str, unknown: list[str]) -> str:
    """Advice that changes only the unknown flags, so that the others keep their meaning."""
    below = [flag for flag in unknown if re.search("<|U|ND", flag)]
    groups = [
        (below, "<", "a non-detect"),
        ([flag for flag in unknown if flag not in below], "=", "a measured value"),
    ]
    call, claims = f"as.character({name})", []
    for flags, sign, what in groups:
        if flags:
            call = f"ifelse({name} %in% c({', '.join(map(repr, flags))}), '{sign}', {call})"
            claims.append(f"{' or '.join(map(repr, flags))} marks {what}")
    return f"If {' and '.join(claims)}, write qualifier={call}. If not, change the sign in that."


def _qualify(cell: Cell, meaning: str) -> Cell:
    kind = _KIND_OF_QUALIFIER.get(meaning)
    if kind is None or cell.kind in ("unreadable", "rejected"):
        return cell
    if cell.kind == "missing":
        return Cell(kind)
    if cell.kind != "point":
        return (
            cell
            if (cell.kind == "below") == (kind == "below") and cell.kind != "range"
            else Cell("contradicted")
        )
    # Exports often put 0 for the value of a non-detect, whose limit is then elsewhere.
    is_zero = not cell.amounts[0].digits.partition("e")[0].strip("0.,")
    return Cell(kind) if is_zero and kind == "below" else cell._replace(kind=kind)


def _fill_limits(table: Table, lower: Array, upper: Array, limit: Array) -> None:
    for end, other, what in (
        (upper, lower, "A non-detect"),
        (lower, upper, "A value above the range"),
    ):
        wanted = np.isnan(end) & np.isinf(other)
        end[wanted] = limit[wanted]
        table.refuse(
            wanted & ~np.isfinite(end),
            f"{what} has no limit",
            "Give it as limit=, a number or a column, as in Reported(y, limit=...).",
        )
