"""The decimal mark of a column whose own cells, such as 1.200, leave it open."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from ..values import notation
from .cells import Cells

_USUAL = {",": ".", ";": ","}  # the mark that goes with a separator


def witnessed(columns: Iterable[Cells]) -> str | None:
    """The mark that the file's columns of values prove, if they agree."""
    marks: set[str] = set()
    for cells in columns:
        own = cells.evidence & {".", ","}
        if len(own) == 1 and own - marks and not _is_lists(cells.texts):
            marks |= own
    return marks.pop() if len(marks) == 1 else None


def _is_lists(texts: list[str]) -> bool:
    """Whether the commas are those of lists, such as the wells "1,2" and "3,4,7"."""
    lists = [text.split(",") for text in texts if "," in text]
    if not lists or not all(x.isdecimal() and x[0] != "0" for items in lists for x in items):
        return False
    # In "3,20" and "7,85" the second part is larger by chance: it is also longer.
    rising = all(
        int(x[0]) < int(x[1]) and len(x[1]) - len(x[0]) < (int(x[0]) > 7) + 1 for x in lists
    )
    return any(len(items) > 2 for items in lists) or (rising and len(lists) > 1)


def settle(
    evidence: set[str], separator: str | None, of_file: Callable[[], str | None]
) -> str | None:
    """A column's mark, or None if it is ambiguous. The other columns are asked only if need be."""
    own = {each[1] for each in evidence if each.startswith("?")}
    if evidence & {".", ",", "$"} or not own:
        return notation.choose_decimal(evidence)
    usual, others = _USUAL.get(separator or ""), of_file()
    if others is None:
        return "." if own == {"."} and usual != "," else None
    # To take the column's own mark for thousands, the separator must not speak against it.
    return others if own == {others} or usual in (None, others) else None
