"""Designs and groups that give each row a parameter of its own, as an identifier does.

The search would find that these have no maximum, but only after a time that grows as the cube of
the rows. What does have a maximum is let through: a fixed scale, a study in each row, or a law
whose shape tells a row's own effect from its error.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.compact.algebra import distinguishing
from ..._core.laws.family import Family
from ..._core.laws.gamma import LogGamma
from ..._core.laws.standard import Normal
from ..._core.rows import Rows
from ..._errors import DataError, NoMaximumError

_FEWEST = 10  # columns or groups. With fewer the search is quick, and its reason is more exact
_MOST_REPEATS = 10  # rows to a column. With more, the rows are not searched for repeats
_CONSEQUENCES = {
    "location": "so a line passes through every interval",
    "scale": "which shrinks to 0 as the location nears that row",
    "cured share": "which runs to 0 or 1",
    "effect": "which cannot be told from its error",
}


def check(
    rows: Rows, family_of: Callable[[], Family], suspect: Callable[[str], str | None], n_held: int
) -> None:
    """Raise if the rows are too few. ``suspect`` names the factor of a part, if it has one.

    A penalty holds ``n_held`` of the location's columns. The family is asked for only where it
    matters, since not every kind of model has one.
    """
    designs = {"location": rows.exog, "scale": rows.exog_scale, "cured share": rows.exog_cure}
    widths = {part: x.shape[1] for part, x in designs.items() if x is not None}
    widths["location"] -= n_held
    if rows.groups is not None and "scale" not in widths:
        # A normal effect and a normal error add up to one normal variable.
        family = family_of()
        if isinstance(family.law, Normal) and family.scale is None:
            widths["effect"] = int(rows.groups[:, -1].max()) + 1
    most = max(widths.values())
    if rows.unit is not None or most < _FEWEST or len(rows) > _MOST_REPEATS * most:
        return
    n_rows = _count_distinct(rows, most)
    family = family_of()
    has_no_maximum = {
        "location": family.scale is None or isinstance(family.law, LogGamma),
        "scale": widths["location"] > 0,
        "cured share": True,
        "effect": True,
    }
    for part, width in widths.items():
        if width > n_rows:
            raise DataError(
                f"The columns of the {part} are collinear. There are fewer rows than columns: "
                f"{n_rows:,} distinct rows for {width:,}. {_advice(suspect(part))}"
            )
        if width == n_rows and has_no_maximum[part]:
            raise NoMaximumError(
                f"The likelihood has no maximum: each of the {n_rows:,} distinct rows has its own "
                f"{part}, {_CONSEQUENCES[part]}. {_advice(suspect(part))}"
            )


def _advice(factor: str | None) -> str:
    if factor is None:
        return "Use fewer terms, or add rows."
    return (
        f"If {factor} is an identifier, leave it out or put it in cluster(). Otherwise merge its "
        "levels, or use fewer terms."
    )


def _count_distinct(rows: Rows, most: int) -> int:
    """Of the rows that have weight. Counting stops once it passes ``most``."""
    arrays, seen = [distinguishing(each) for each in rows.determinants if each is not None], set()
    for at in np.flatnonzero(rows.weights_or_ones):
        seen.add(b"".join(each[at].tobytes() for each in arrays))
        if len(seen) > most:
            break
    return len(seen)
