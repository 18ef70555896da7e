"""Units of measurement: which are the same, and the factors between those that are not."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from .vocabulary import MULTIPLIERS, UNIT_HEADINGS, UNITS

CURRENCY = "$\u20ac\u00a3\u00a5\u20b9"
_SIZES = {unit: (name, size) for name, units in UNITS.items() for unit, size in units.items()}
_HEADING = re.compile("|".join(UNIT_HEADINGS), re.IGNORECASE)


def _key(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u03bc", "u").replace("mcg", "ug")
    return re.sub(r"[\s^]|\.$", "", text)


def size(unit: str) -> tuple[str, float]:
    """What the unit measures, and how large it is. An unknown unit measures a thing of its own."""
    key = _key(unit)
    sign = key[:1] if key[:1] in CURRENCY else ""
    if key[len(sign) :] in MULTIPLIERS and unit != "K":  # that is the kelvin
        return sign, MULTIPLIERS[key[len(sign) :]]
    return _SIZES.get(key, (key, 1.0))


def factor(unit: str, to: str) -> float | None:
    """What a value in one unit is multiplied by to be in another, if it can be."""
    (quantity, own), (other, theirs) = size(unit), size(to)
    return float(f"{own / theirs:.15g}") if quantity == other else None  # 1e-3 / 1e-6 is inexact


def is_unit(text: str) -> bool:
    key = _key(text).strip("()[]")
    return key in _SIZES or key == "%" or bool(re.fullmatch(r"[a-z]{1,6}/\d*[a-z]{1,3}\d?", key))


def is_heading(name: Any) -> bool:
    return isinstance(name, str) and bool(_HEADING.search(name))


def distinct(cells: Iterable[Any]) -> list[str]:
    """One spelling of each different unit, if the cells are mostly units."""
    texts = [cell for cell in cells if isinstance(cell, str) and cell.strip()]
    # Test units are often called A, B, C, D, and "d" is a day.
    known = sum(is_unit(text) and (len(text) > 1 or text.islower()) for text in texts)
    return list({size(text): text for text in texts}.values()) * (2 * known >= len(texts))
