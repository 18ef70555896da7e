"""Rows of totals, means and the like, which are no observations."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..values import notation
from ..values.vocabulary import ALSO_LABELS, SUMMARY_ROWS
from .grid import Grid

_STATISTICS = {word: name for name, words in SUMMARY_ROWS.items() for word in words}
_OF_A_GROUP = re.compile(r"(total|subtotal|mean|average)\b.*|.* (total|subtotal|mean|average)")
_LONGEST = 40  # characters in a label
_COLUMNS = 12  # that are checked against the arithmetic


class _Row(NamedTuple):
    at: int
    column: int
    label: str
    word: str
    whole: bool  # the word is all of the label


def _word(text: str) -> str | None:
    if len(text) > _LONGEST or not text or text[-1].isdigit():
        return None
    text = text.lower().rstrip(": ")
    text = text if text in _STATISTICS else text.rstrip(".")
    match = _OF_A_GROUP.fullmatch(text)
    return text if text in _STATISTICS else match and (match[1] or match[2])


def find(body: Grid) -> dict[int, str]:
    """The label of each such row, by its position.

    A label is enough at the foot of the table, if it is no one's name. Elsewhere, as for a driver
    called Max or a lab's "Total" beside "Dissolved", the numbers must sum up the rows above.
    """
    first = body.filled.argmax(axis=1)
    codes = body.codes[np.arange(len(first)), first]
    words = {code: word for code in pd.unique(codes) if (word := _word(body.texts[code]))}
    rows = {}
    for at in np.flatnonzero(np.isin(codes, list(words))).tolist():
        label, word = body.texts[codes[at]], words[codes[at]]
        rows[at] = _Row(at, first[at], label, word, label.lower().rstrip(":. ") == word.rstrip("."))
    is_data = ~np.isin(np.arange(len(codes)), list(rows))
    if not rows or not is_data.any():
        return {}
    found = {row.at for row in _footer(body, rows, is_data)}
    by_label: dict[str, list[_Row]] = {}
    for row in rows.values():
        by_label.setdefault(row.label if row.whole else row.word, []).append(row)
    for alike in by_label.values():
        # A largest value often equals another by chance, so alone in the body it proves nothing.
        weak = _STATISTICS[alike[0].word] in ("min", "max", "count", "median")
        placed = all({x.at - 1, x.at + 1} & rows.keys() or x.at == len(codes) - 1 for x in alike)
        is_subtotal = alike[0].word.startswith("sub")
        if is_subtotal or ((placed or not weak) and all(_adds_up(body, x, is_data) for x in alike)):
            found.update(row.at for row in alike)
    return {at: rows[at].label for at in sorted(found)}


def _footer(body: Grid, rows: dict[int, _Row], is_data: Array) -> list[_Row]:
    """The labelled rows at the foot, below which there are at most notes."""
    block: list[_Row] = []
    for at in reversed(range(len(is_data))):
        row = rows.get(at)
        if (
            row
            and row.whole
            and (body.codes[:, row.column] == body.codes[at, row.column]).sum() == 1
        ):
            block.append(row)
        elif block or any(map(notation.is_value, body.row(at))) or at < max(rows):
            break
    return block if len(block) > 1 else [row for row in block if row.word not in ALSO_LABELS]


def _adds_up(body: Grid, row: _Row, is_data: Array) -> bool:
    """Whether the row's numbers are the statistic of its own group, or of all the data."""
    statistic, end = _STATISTICS[row.word], row.at
    while end and not is_data[end - 1]:
        end -= 1
    start = end
    while start and is_data[start - 1]:
        start -= 1
    cells = [(at, text) for at, text in enumerate(body.row(row.at)) if _number(text) is not None]
    if statistic == "other" or not cells:
        return False
    groups = [np.arange(start, end)] + [np.flatnonzero(is_data)] * (row.at in (0, len(is_data) - 1))
    return any(
        all(
            _matches(statistic, body.texts[body.codes[group, at]], text)
            for at, text in cells[:_COLUMNS]
        )
        for group in groups
    )


def _number(text: str) -> tuple[float, float] | None:
    """A plain number, and the size of its last digit."""
    cell = notation.read_cell(text)
    if cell.kind != "point":
        return None
    mark = "," if notation.decimal_evidence(cell.amounts[0]) == "," else "."
    exact = notation.integer_and_power(cell.amounts[0], mark)
    return None if exact is None else (float(f"{exact[0]}e{exact[1]}"), 10.0 ** exact[1])


def _matches(statistic: str, texts: Array, text: str) -> bool:
    codes, distinct = pd.factorize(texts)
    values = pd.Series(np.array([(_number(x) or (np.nan, 0))[0] for x in distinct])[codes]).dropna()
    shown, digit = _number(text) or (np.nan, 0)
    # Half a digit for its rounding, and a little for that of the sum.
    return len(values) > 1 and bool(abs(values.agg(statistic) - shown) <= 0.501 * digit)
