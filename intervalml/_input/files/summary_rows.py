"""Rows of totals, means and the like, which are no observations.

A label is enough at the foot of the table, if it is no one's name. Elsewhere, as for a driver
called Max or a lab's "Total" beside "Dissolved", the numbers must sum up the rows above.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..values import notation, units
from ..values.vocabulary import ALSO_LABELS, FILLERS, SUMMARY_ROWS
from .grid import LOOK, Grid

_STATISTICS: dict[str, Callable[[Array], float]] = {
    "sum": np.sum,
    "mean": np.mean,
    "geometric mean": lambda x: np.exp(np.log(x).mean()),
    "std": lambda x: x.std(ddof=1),
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "count": len,
}
_OFTEN_TIED = {"median", "min", "max", "count"}  # an observation may well equal one of these
_SHARES_OF_LIMIT = (np.nan, 1, 0.5, 0)  # what a summary may have put for a non-detect
_WORDS = sorted({word for words in SUMMARY_ROWS.values() for word in words}, key=len, reverse=True)
_WORD = re.compile(rf"\b(?:{'|'.join(_WORDS)})\b")
_FIRST_WORDS = {word.split()[0].encode() for word in _WORDS}
_SPACES = bytes(code if chr(code).isalnum() else ord(" ") for code in range(256))
_AT_ONCE = 1000  # texts
_LONGEST = 40  # characters in a label
_COLUMNS = 12  # that are checked against the arithmetic
_FOOT = 12  # rows in which a block of summaries may start
_CONVINCING = 30  # odds against a chance match: a sum of 4.4 has them, and one of 3 does not
_CONVINCING_MEAN = 150  # the same for a mean that nothing else marks, as values crowd around theirs

# For a column and some rows: each value, the size of its last digit, and whether it is a limit.
Measure = Callable[[int, Array], Sequence[Array] | Array]


class Found(NamedTuple):
    """Each is the labels of some rows, by position."""

    summaries: dict[int, str]
    doubtful: dict[int, str]  # might be summaries, or might match by chance
    below: dict[int, str]  # have values, and unknown labels, under the table's summary


class _Label(NamedTuple):
    word: str
    rest: str  # which says what is summed up, as in "North total", or is a name, as in "Total Pb"
    is_supposed: bool = False  # the row has no such label, and is only tried as if it had

    @property
    def statistics(self) -> list[str]:
        return [name for name, words in SUMMARY_ROWS.items() if self.word in words] or ["sum"]


class _Rows(Mapping[int, _Label]):
    """The labels of some rows, by position. In a column of Y and N, they are half of the file."""

    def __init__(self, is_label: Array, codes: Array, labels: list[Any]) -> None:
        self.is_label, self.labels = is_label, labels
        self.places, self.codes = np.flatnonzero(is_label), codes

    def __getitem__(self, at: int) -> _Label:
        if not (0 <= at < len(self.is_label) and self.is_label[at]):
            raise KeyError(at)
        return self.labels[self.codes[self.places.searchsorted(at)]]

    def __iter__(self) -> Iterator[int]:
        return iter(self.places.tolist())

    def __len__(self) -> int:
        return len(self.places)

    def families(self) -> list[list[int]]:
        """The rows whose labels have one word, either all alone or all among others."""
        keys = [f"{label.word} {bool(label.rest)}" for label in self.labels]
        family = pd.factorize(np.array(keys, dtype=object))[0][self.codes]
        return [self.places[family == each].tolist() for each in range(len(set(keys)))]


def _plain(text: str) -> str:
    return " ".join(re.sub(r"\bn ?=|[-:%()_,]", " ", text.lower().replace(".", "")).split())


@lru_cache(maxsize=1000)
def _has_word(stem: str) -> bool:
    """A quick first test, which the numbered labels of a column share."""
    return bool(_WORD.search(_plain(stem)))


def _label(text: str) -> _Label | None:
    if len(text) > _LONGEST or not _has_word(text.rstrip("0123456789.,-")):
        return None
    text = _plain(text)
    match = max(_WORD.finditer(text), key=lambda x: (x[0] not in FILLERS, len(x[0])), default=None)
    if match is None:
        return None
    others = f"{text[: match.start()]} {text[match.end() :]}".split()
    if match[0] in ALSO_LABELS and any(x[0].isdigit() for x in others):  # such as the well N-2
        return None
    return _Label(match[0], _telling(others))


def _telling(words: list[str]) -> str:
    """Without fillers, numbers and units."""
    others = (x for x in words if x not in FILLERS and not ("/" in x and units.is_unit(x)))
    return " ".join(x for x in others if not re.fullmatch(r"\d+(st|nd|rd|th)?", x))


def _with_words(texts: Array) -> Iterator[int]:
    """The texts that might be labels. A thousand identifiers or numbers are ruled out at once."""
    for start in range(0, len(texts), _AT_ONCE):
        some = texts[start : start + _AT_ONCE]
        words = " ".join(some).lower().encode("ascii", "replace").translate(_SPACES, b".").split()
        if not _FIRST_WORDS.isdisjoint(words):
            yield from range(start, start + len(some))


def find(body: Grid, names: list[str], measure: Measure) -> Found:
    labels = np.array(
        [x for x in _with_words(body.texts) if _label(body.texts[x])], body.codes.dtype
    )
    found = Found({}, {}, {})
    for column in range(body.codes.shape[1]) if len(labels) else ():
        is_label = np.isin(body.codes[:, column], labels, kind="sort")
        if not is_label.any() or is_label.all():
            continue
        cells = body.column(column, np.flatnonzero(is_label)).spelt_out()
        rows = _Rows(is_label, cells.codes, [*map(_label, cells.texts)])
        _Column(body, column, rows, names, measure, found).search()
    if not found.summaries:
        _find_unlabelled(body, measure, found)
    return Found(
        dict(sorted(found.summaries.items())),
        *({at: x[at] for at in sorted(x) if at not in found.summaries} for x in found[1:]),
    )


def _find_unlabelled(body: Grid, measure: Measure, found: Found) -> None:
    """Sums and means that are blank where the data have a label, or that end the table."""
    column, last = int(body.filled[0].argmax()), len(body.codes) - 1
    is_last = np.arange(last + 1) == last

    def odds(is_label: Array, family: list[int], word: str, column: int = column) -> float:
        labels = _Rows(is_label, np.zeros(is_label.sum(), int), [_Label(word, "", True)])
        return _Column(body, column, labels, [], measure, found).odds(family)

    if not body.filled[last, column]:
        is_blank = ~body.filled[:, column]
        for family, word in (np.flatnonzero(is_blank).tolist(), "overall"), ([last], "sum"):
            if (chance := odds(is_blank, family, word)) > 1:
                where = found.summaries if chance >= _CONVINCING else found.doubtful
                where.update(dict.fromkeys(family, ""))
                return
    if last < 3 or _is_named_as_data(body, column):
        return
    row = body.row(last)
    numbers = [at for at, text in enumerate(row) if text and _could_be_sum(text)]
    # To sum up a long table takes as long as to read it, so its last row must give cause.
    if last >= LOOK and not any(
        _is_unlike_first(measure, at, last) for at in numbers[1:] or numbers
    ):
        return
    # A serial number may go on beside a sum, which is seldom chance. A mean must hold throughout.
    is_number = column in numbers
    is_sum = (
        all(map(_could_be_sum, row[column + 1 :])) and odds(is_last, [last], "sum") >= _CONVINCING
    )
    if is_sum or odds(is_last, [last], "mean", column - is_number) >= _CONVINCING_MEAN:
        found.doubtful[last] = "" if is_number else row[column]


def _is_named_as_data(body: Grid, column: int) -> bool:
    """Whether the last row's label comes again, or differs from another only in its digits."""
    last = len(body.codes) - 1
    if _could_be_sum(body.cell(last, column)):
        return False
    own, *others = (re.sub(r"\d+", "9", body.cell(at, column)) for at in (last, 0, last - 1))
    return own in others or bool(body.rows_like(last, slice(column, column + 1))[:-1].any())


def _is_unlike_first(measure: Measure, column: int, at: int) -> bool:
    """Whether a number is far larger than the first few, as a sum is, or has more decimals."""
    own, *first = (np.abs(measure(column, np.array([row])))[:2, 0] for row in (at, *range(5)))
    sizes, digits = np.transpose(first)
    return bool(own[0] > 10 * np.fmax.reduce(sizes) or own[1] < np.fmin.reduce(digits))


def _could_be_sum(text: str) -> bool:
    return notation.read_cell(text).kind in ("point", "missing")


class _Column:
    """The search among the rows that have such a label in one column. It adds to ``found``."""

    def __init__(
        self,
        body: Grid,
        column: int,
        rows: _Rows,
        names: list[str],
        measure: Measure,
        found: Found,
    ) -> None:
        self.body, self.column, self.rows, self.measure = body, column, rows, measure
        self.found, self.size = found, len(body.codes)
        self.headings = {word for name in names for word in _plain(name).split()}
        self.is_other = ~rows.is_label

    def search(self) -> None:
        families = self.rows.families()
        proved, matched = set(), set()
        for family in families:
            odds = self.odds(family)
            matched.update(family * (odds > 1))
            is_subtotal = self.rows[family[0]].word.startswith("sub")
            if is_subtotal or (odds >= _CONVINCING and all(map(self._is_about_data, family))):
                proved.update(family)
        # Two matches in a row are no chance.
        proved |= {at for at in matched if {at - 1, at + 1} & matched and self._is_about_data(at)}
        summaries = proved | self._head() | self._foot(proved)
        for family in families:  # the rest of each group's block, or of the foot's
            beside = all({at - 1, at + 1} & summaries for at in family)
            checkable = set(self.rows[family[0]].statistics) & _OFTEN_TIED
            if beside and (family[0] in matched or (len(family) > 1 and not checkable)):
                summaries.update(filter(self._is_about_data, family))
        for at in self.rows.keys() & range(self.size - 2, self.size):
            if self._stands_out(at) and (at in matched or "mean" in self.rows[at].statistics):
                self.found.doubtful[at] = self._text(at)
        sums = (at for at in matched if "sum" in self.rows[at].statistics)
        self.found.doubtful.update({at: self._text(at) for at in sums})
        self.found.summaries.update({at: self._text(at) for at in summaries})

    def _text(self, at: int) -> str:
        row = self.body.row(at)
        return row[self.column] or next(filter(None, row))

    def _is_new(self, at: int) -> bool:
        same = self.body.rows_like(at, slice(self.column, self.column + 1))
        return not self.body.filled[at, self.column] or np.count_nonzero(same) == 1

    def _is_about_data(self, at: int) -> bool:
        """Whether any rest of the label names a column, or the group above."""
        rest = self.rows[at].rest
        above = (row for row in range(max(at - _FOOT, 0), at) if row not in self.rows)
        keys = (_plain(text) for row in above for text in self.body.row(row))
        return set(rest.split()) <= self.headings or any(rest == _telling(x.split()) for x in keys)

    def _stands_out(self, at: int) -> bool:
        """Whether the label starts its row, comes only once, and is no name such as Total Pb."""
        starts_row = self.body.filled[at].argmax() == self.column
        return at in self.rows and starts_row and self._is_new(at) and self._is_about_data(at)

    def _is_sure(self, at: int) -> bool:
        label = self.rows.get(at)
        if label is None or label.rest or not self._stands_out(at):
            return False
        if label.word not in ALSO_LABELS:
            return True
        # What an average made of non-detects cannot always be worked out.
        above = (self.measure(x, np.flatnonzero(self.is_other)) for x in self._numbers(at))
        return "mean" in label.statistics and any((is_limit != 0).any() for *_, is_limit in above)

    def _numbers(self, at: int) -> list[int]:
        """The columns in which a row has one."""
        cells = enumerate(self.body.row(at))
        return [x for x, text in cells if text and notation.read_cell(text).amounts][:_COLUMNS]

    def _head(self) -> set[int]:
        """The rows of detection limits and units under the header."""
        at = 0
        while self._is_sure(at) and self.rows[at].statistics == ["heading"]:
            at += 1
        return set(range(at))

    def _foot(self, proved: set[int]) -> set[int]:
        """A summary near the end, and all below it."""
        for start in range(max(self.size - _FOOT, 1), self.size):
            is_whole = start in proved and self._is_new(start) and not self.rows[start].rest
            if not (is_whole or self._is_sure(start)):
                continue
            block = range(start, self.size)
            unknown = [
                at
                for at in block
                if not (at in self.rows and self._is_about_data(at))
                and any(map(notation.is_value, self.body.row(at)))
            ]
            if not unknown and self.is_other[:start].any():
                return set(block)
            if is_whole and len(unknown) < start and all(map(self._is_new, unknown)):
                self.found.below.update({at: self._text(at) for at in unknown})
                return set(block) - set(unknown)
        return set()

    def odds(self, family: list[int]) -> float:
        """The odds against chance that these rows all sum up their groups, or 0 if one does not."""
        label, odds = self.rows[family[0]], []
        is_tied = set(label.statistics) <= _OFTEN_TIED
        for previous, at in pairwise(chain([-1], family)):
            if is_tied and at < self.size - 1 and not {at - 1, at + 1} & self.rows.keys():
                return 0
            groups = self._groups(previous, at, at == family[-1])
            each = (self._match(at, group, x) for group in groups for x in label.statistics)
            odds.append(max(each, default=0))
            if not odds[-1]:
                return 0
        # A total of one row only repeats it, which says nothing unless the label names the group.
        is_pattern = len(family) > 1 and (max(odds) > 1 or bool(label.rest))
        return max(*odds, _CONVINCING * is_pattern)

    def _groups(self, previous: int, at: int, is_last: bool) -> Iterator[Array]:
        """The rows that one may sum up. Those with such labels may be data too."""
        spans = [np.arange(previous + 1, at)]
        if is_last:
            spans.append(np.arange(at) if at else np.arange(1, self.size))
        for span in spans:
            others = np.flatnonzero(self.is_other[span])
            if len(others):
                yield span[others] if len(others) < len(span) else span
            if 0 < len(others) < len(span):
                yield span[: others[-1] + 1]
                yield span

    def _match(self, at: int, group: Array, statistic: str) -> float:
        """The odds against chance of one row's numbers. A key that it repeats has odds of 1."""
        odds = []
        for column in self._numbers(at) if statistic in _STATISTICS else []:
            (shown,), (digit,), _ = self.measure(column, np.array([at]))
            if np.isnan(shown):
                continue
            values, _, is_limit = self.measure(column, group)
            if (values == shown).all():
                odds.append(1.0)
            elif _agrees(statistic, values, is_limit == 1, shown, digit):
                # With no label to say otherwise, a mean may be one more value among the others.
                is_a_value = statistic in ("min", "max", "median") or (
                    statistic == "mean" and self.rows[at].is_supposed
                )
                room = np.nanmax(values) - np.nanmin(values) if is_a_value else abs(shown)
                odds.append(max(room / digit, 2))
            elif column > self.column or statistic in _OFTEN_TIED:  # before the label is a serial
                return 0
        return float(np.prod(np.minimum(odds, _CONVINCING_MEAN))) if odds else 0


def _agrees(statistic: str, values: Array, is_limit: Array, shown: float, digit: float) -> bool:
    # Half a digit for its own rounding. The terms of a long decimal sum were rounded too.
    has_rounded_terms = statistic == "sum" and digit < 1 and abs(shown) >= 100 * digit
    tolerance = 0.501 * digit * (1 + has_rounded_terms * np.sqrt(len(values)))
    for share in _SHARES_OF_LIMIT if is_limit.any() else [1]:
        used = values if share == 1 else np.where(is_limit, share * values, values)
        used = used[~np.isnan(used)] if np.isnan(used).any() else used
        with np.errstate(all="ignore"):
            if len(used) > 1 and abs(_STATISTICS[statistic](used) - shown) <= tolerance:
                return True
    return False
