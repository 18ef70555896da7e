"""The decimal mark of a column whose own cells, such as 1.200, leave it open."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..._errors import warn
from ..values import headings, notation
from ..values.vocabulary import LIST_HEADINGS
from .cells import Cells
from .plain_numbers import could_be_label

_USUAL = {",": ".", ";": ","}  # the mark that goes with a separator
_MANY = 8  # so many different pairs such as 7,1, in no order, are measurements


class Witness(NamedTuple):
    mark: str
    name: str  # of a column that shows it
    is_sure: bool  # its cells could not be labels, as the wells 2,1 and the plot 3.5 could


def witness(columns: Iterable[Cells]) -> Witness | None:
    """What the file's columns of values show of the mark, if they agree."""
    found: dict[str, Witness] = {}
    for cells in columns:
        own = cells.evidence & {".", ","}
        if len(own) != 1 or ((mark := own.pop()) in found and found[mark].is_sure):
            continue
        if not all(could_be_label(text, mark) for text in cells.texts if mark in text):
            found[mark] = Witness(mark, cells.name, True)
            continue
        parts = [text.split(mark) for text in cells.spelt_out().texts if mark in text]
        if not _are_labels(cells.name, [tuple(map(int, each)) for each in parts], mark):
            found[mark] = Witness(mark, cells.name, len(parts) >= _MANY)
    return found.popitem()[1] if len(found) == 1 else None


def _are_labels(name: str, parts: list[tuple[int, ...]], mark: str) -> bool:
    """Whether they are lists, such as the wells 1,2 and 3,4,7, or an outline: 1.1, 1.2, 2.1."""
    if set(headings.words(name)[-1:]) & set(LIST_HEADINGS) or any(len(x) > 2 for x in parts):
        return True
    if mark == ".":
        pairs = set(parts)
        return len(parts) > 1 and all(b == 1 or (a, b - 1) in pairs for a, b in parts)
    # In "3,20" and "7,85" the second part is larger by chance: it is also longer.
    return len(parts) > 1 and all(
        a < b and len(str(b)) - len(str(a)) < (a > 7) + 1 for a, b in parts
    )


def settle(
    cells: Cells, separator: str | None, of_file: Callable[[], Witness | None]
) -> str | None:
    """A column's mark, or None if it is ambiguous. The other columns are asked only if need be."""
    own = {each[1] for each in cells.evidence if each.startswith("?")}
    if cells.evidence & {".", ",", "$"} or not own:
        return notation.choose_decimal(cells.evidence)
    usual, other = _USUAL.get(separator or ""), of_file()
    if other is None:
        if own != {"."} or usual == ",":
            return None
        if usual is None and "" in cells.evidence:  # such as 1.200 among whole numbers
            warn(
                f"Column {cells.name!r} has whole numbers, and points that might separate "
                'thousands. They are taken as decimal points. Settle it with decimal="." or '
                'decimal=",".'
            )
        return "."
    if other.mark == usual or own == {other.mark} == {"."}:
        return other.mark
    if other.mark == "," and "." in own:  # it takes more to make thousands of a point
        return "," if other.is_sure and usual is None else None
    if not other.is_sure and (other.mark == "," or usual):
        warn(
            f'The decimal mark of column {cells.name!r} is taken to be "{other.mark}", as in '
            f'column {other.name!r}. Settle it with decimal="." or decimal=",".'
        )
    return other.mark
