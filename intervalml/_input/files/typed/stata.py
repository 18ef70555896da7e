"""A Stata file, with its value labels."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...._errors import DataError, listing, warn
from ...values import notation
from ...values.marks import MOST_CELLS
from .columns import Columns

# Before release 117: the release, the order of bytes, the type of file and a spare byte.
_START = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00")
_FIRST_MISSING = 2_147_483_621  # the code under which "." has its label. Then come ".a" to ".z"


def is_stata(raw: bytes) -> bool:
    return bool(_START.match(raw))


class Stata(Columns):
    format = "Stata"

    def __init__(self, raw: bytes, missing: Sequence[str], skip_footer: int) -> None:
        self._raw = raw
        self._frame, self._labels = _read(raw)
        super().__init__(list(self._frame), len(self._frame), missing, skip_footer)

    def stored(self, name: str) -> pd.Series:
        column = self._frame[name][: self.height]
        return column.mask(column == "") if column.dtype.kind == "O" else column

    def words(self, name: str) -> list[str]:
        labels = [*self._labels.get(name, {}).values()]
        return labels if 0 < len(labels) <= MOST_CELLS else super().words(name)

    def column(self, name: str, is_text: bool = False) -> pd.Series:
        """A column whose values all have labels is a factor of those."""
        labels = self._labels.get(name)
        if not labels or self._frame[name].dtype.kind not in "iuf":
            return super().column(name, is_text)
        numbers = super().column(name)
        codes = self._with_censored_codes(name, numbers, labels)
        codes[np.isin(codes, [code for code in labels if labels[code] in self.missing])] = np.nan
        occurring = np.unique(codes[~np.isnan(codes)])
        own = {code: labels[code] for code in occurring.tolist() if code in labels}
        if own and len(own) == len(occurring) and not is_text:
            levels = dict.fromkeys(own.values())  # several codes may share a label
            return pd.Series(pd.Categorical(pd.Series(codes).map(own), [*levels], ordered=True))
        numbers = numbers.mask(np.isnan(codes)) if numbers[np.isnan(codes)].count() else numbers
        if is_text or any(_is_bound(x) or notation.is_placeholder(x) for x in own.values()):
            texts = self.written(name, numbers).str.removesuffix(".0").astype(object)
            return texts.mask(np.isin(codes, [*own]), pd.Series(codes).map(own))
        if own:
            named = listing([f"{code:g} is {label!r}" for code, label in own.items()])
            warn(
                f"Column {name!r} is read as numbers, though some have labels: {named}. If one "
                "says that nothing is known of the value, give its label as missing=."
            )
        return numbers

    def _with_censored_codes(self, name: str, numbers: pd.Series, labels: dict[Any, str]) -> Any:
        """The numbers, with the code of any missing value whose label is a bound such as <LOD."""
        codes = numbers.to_numpy(float, na_value=np.nan, copy=True)
        bounds = [x for x, label in labels.items() if x >= _FIRST_MISSING and _is_bound(label)]
        if bounds:
            cells = _read(self._raw, columns=[name], convert_missing=True)[0][name][: self.height]
            for code in bounds:
                letter = " abcdefghijklmnopqrstuvwxyz"[code - _FIRST_MISSING].strip()
                codes[cells.astype(str) == f".{letter}"] = code
        return codes


def _is_bound(label: str) -> bool:
    return notation.read_cell(label).is_censored


def _read(raw: bytes, **options: Any) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """The codes, and each column's labels. pandas would refuse to apply a label that repeats."""
    try:
        with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
            frame, sets = reader.read(**options), reader.value_labels()
            chosen = zip(frame, reader._lbllist, strict=True)  # pandas has no public way
            labels = {name: sets[own] for name, own in chosen if own in sets}
    except Exception as error:  # pandas lets its parser's own errors through
        raise DataError(f"The file is not a readable Stata file ({error}).") from None
    return frame, {
        k: {int(code): x.strip() for code, x in own.items()} for k, own in labels.items()
    }
