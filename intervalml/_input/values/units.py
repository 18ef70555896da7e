"""Units of measurement: which are the same, and the factors between those that are not."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from . import headings
from .vocabulary import BASES, MEASURE_HEADINGS, MULTIPLIERS, OTHER_UNITS, UNIT_HEADINGS, UNITS

CURRENCY = "$\u20ac\u00a3\u00a5\u20b9"
LENGTH = "(?:[cmk]?m|ft|in|yd|mi)"  # the units that are squared and cubed
_SIZES = {unit: (name, size) for name, units in UNITS.items() for unit, size in units.items()}
_BASES = {spelling: basis for basis, spellings in BASES.items() for spelling in spellings}
_OTHERS = {"".join(unit.split()) for unit in OTHER_UNITS}
_RATIO = re.compile(r"(?:[a-z]{1,6}[23]?|x?10[*e]?\d\d?)(?:/[\d.]*[a-z]{1,3}\d?){1,2}")  # or 10^9/L
_AREA_OR_VOLUME = re.compile(f"{LENGTH}[23]")


def _split(unit: str) -> tuple[str, str]:
    """One spelling of a unit and of its basis: "mg/L as N" and "mg N/L" give "mg/l" and "n"."""
    text = unicodedata.normalize("NFKC", unit).strip().replace("\u03bc", "u")
    text = re.sub(r"^([munp]?)M\b", r"\1mol/l", text)  # here case matters: mM is not mm
    text = re.sub(r"\s*/\s*", "/", text.lower().replace("mcg", "ug"))
    text = re.sub(r"^([a-z]+) ([^/]+)(/\w+)$", r"\1\3 \2", re.sub(r"\^|\.$", "", text))
    match = re.fullmatch(r"([^\s,(-]+)[\s,(-]+(?:as )?(?!x)([a-z].*?)\)?", text)
    if match and (match[1] in _SIZES or _RATIO.fullmatch(match[1])):
        return match[1], _BASES.get(match[2], match[2])
    return "".join(text.split()), ""


def size(unit: str) -> tuple[str, float]:
    """What the unit measures, and how large it is. An unknown unit measures a thing of its own."""
    key, basis = _split(unit)
    sign = key[:1] if key[:1] in CURRENCY else ""
    if key[len(sign) :] in MULTIPLIERS and unit != "K":  # that is the kelvin
        return sign, MULTIPLIERS[key[len(sign) :]]
    quantity, own = _SIZES.get(key, (key, 1.0))
    return f"{quantity} {basis}".strip(), own


def with_basis(to: str, found: Iterable[str]) -> str:
    """For units that are all "dry", to convert to mg/kg is to convert to "mg/kg dry"."""
    bases = {_split(unit)[1] for unit in found if unit}
    return f"{to} {bases.pop()}".strip() if len(bases) == 1 and not _split(to)[1] else to


def factor(unit: str, to: str) -> float | None:
    """What a value in one unit is multiplied by to be in another, if it can be."""
    (quantity, own), (other, theirs) = size(unit), size(to)
    return float(f"{own / theirs:.15g}") if quantity == other else None  # 1e-3 / 1e-6 is inexact


def is_unit(text: str) -> bool:
    key = _split(text.strip("()[]"))[0]
    is_power = _AREA_OR_VOLUME.fullmatch(key) and text.islower()  # M2 is a machine
    return key in _SIZES or key in _OTHERS or bool(is_power or _RATIO.fullmatch(key))


def is_heading(name: Any) -> bool:
    words = headings.words(name) if isinstance(name, str) else []
    return any(word.endswith(tuple(UNIT_HEADINGS)) for word in words)


def distinct(name: str, cells: Iterable[Any]) -> list[str]:
    """One spelling of each different unit, if the column's name or its cells say they are units."""
    texts = [x for x in cells if isinstance(x, str) and re.search(r"[^\W\d]|%", x)]
    # Test units are often called A, B, C, D, and "d" is a day.
    known = sum(is_unit(text) and (len(text) > 1 or text.islower()) for text in texts)
    is_label = all(re.fullmatch(r"[A-Z]|.*\d", text) for text in texts)
    words = " ".join(headings.words(name))
    by_name = (words in MEASURE_HEADINGS or "measure unit" in words) and not is_label
    return list({size(text): text for text in texts}.values()) * (
        by_name or 2 * known >= len(texts)
    )
