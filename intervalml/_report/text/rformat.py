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
    shapes = [_shape(value, digits) for value in values if math.isfinite(value)]
    decimals = max((max(figures - 1 - power, 0) for figures, power in shapes), default=0)
    mantissa = max((figures - 1 for figures, _ in shapes), default=0)
    fixed, scientific = (
        [format(value, code) if math.isfinite(value) else _special(value) for value in values]
        for code in (f".{decimals}f", f".{mantissa}e")
    )
    finite = [at for at, value in enumerate(values) if math.isfinite(value)]
    widths = [max((len(texts[at]) for at in finite), default=0) for texts in (fixed, scientific)]
    return fixed if widths[0] <= widths[1] else scientific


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
    sizes = np.abs(table[np.isfinite(table) & (table != 0)])
    places = max(1, digits - 1 - math.floor(math.log10(sizes.min()))) if sizes.size else 1
    texts = column((round(float(value), places) for value in table.ravel()), digits)
    return np.array(texts).reshape(table.shape).tolist()


def pvalues(values: Sequence[float] | Array, digits: int = 2) -> list[str]:
    """Ordinary and tiny p-values each share a format. Those beyond a float's reach are bounded."""
    texts = ["NA"] * len(values)
    for low, high in (1e-4, np.inf), (_EPSILON, 1e-4):
        chosen = [at for at, value in enumerate(values) if low <= value < high]
        for at, text in zip(chosen, column([values[at] for at in chosen], digits), strict=True):
            texts[at] = text
    roomy = max(map(len, texts), default=0) > 6
    bound = "< 2e-16" if roomy else "<2e-16"
    return [bound if value < _EPSILON else text for value, text in zip(values, texts, strict=True)]
