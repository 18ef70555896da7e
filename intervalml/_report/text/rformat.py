"""Columns of numbers, printed with the digits that R gives them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..._core.arrays import Array

_EPSILON = float(np.finfo(float).eps)


def column(values: Iterable[float], digits: int) -> list[str]:
    """One notation for all, with enough decimals to show each to so many significant digits."""
    values = [float(value) + 0.0 for value in values]
    finite = [value for value in values if math.isfinite(value)]
    decimals = mantissa = 0
    for value in finite:
        figures, power = _shape(value, digits)
        decimals, mantissa = max(decimals, figures - 1 - power), max(mantissa, figures - 1)
    fixed, scientific = (
        [format(value, code) for value in finite] for code in (f".{decimals}f", f".{mantissa}e")
    )
    is_fixed = not finite or max(map(len, fixed)) <= max(map(len, scientific))
    texts = iter(fixed if is_fixed else scientific)
    return [next(texts) if math.isfinite(value) else _special(value) for value in values]


def _shape(value: float, digits: int) -> tuple[int, int]:
    """The significant digits that a rounded number needs, and its power of ten."""
    mantissa, power = f"{abs(value):.{digits - 1}e}".split("e")
    return max(len(mantissa.replace(".", "").rstrip("0")), 1), int(power)


def _special(value: float) -> str:
    return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def number(value: float, digits: int) -> str:
    return column([value], digits)[0]


def estimates(table: Array, digits: int = 3) -> list[list[str]]:
    """Estimates and their errors, which share one format. The result has the same shape."""
    values, width = table.ravel().tolist(), table.shape[1]
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    places = max(1, digits - 1 - math.floor(math.log10(min(sizes)))) if sizes else 1
    texts = column((round(value, places) for value in values), digits)
    return [texts[start : start + width] for start in range(0, len(texts), width)]


def pvalues(values: Sequence[float] | Array, digits: int = 2) -> list[str]:
    """Ordinary and tiny p-values each share a format. Those beyond a float's reach are bounded."""
    values, texts = [float(value) for value in values], ["NA"] * len(values)
    for low, high in (1e-4, np.inf), (_EPSILON, 1e-4):
        chosen = [at for at, value in enumerate(values) if low <= value < high]
        for at, text in zip(chosen, column([values[at] for at in chosen], digits), strict=True):
            texts[at] = text
    roomy = max(map(len, texts), default=0) > 6
    bound = "< 2e-16" if roomy else "<2e-16"
    return [bound if value < _EPSILON else text for value, text in zip(values, texts, strict=True)]
