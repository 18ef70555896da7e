"""A SAS data set, or a transport file. Its value labels are in a catalogue, which is not read."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...._errors import DataError, ignoring
from .columns import Columns

_DATA_SET = bytes(12) + b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"
_TRANSPORT = b"HEADER RECORD*******LIBRARY HEADER RECORD"
_MEMBER = b"HEADER RECORD*******MEMBER  HEADER RECORD"
_CARD = 80  # bytes. A transport file is padded with spaces to a multiple of this
_ZERO = 16.0**-65  # what pandas makes of a transport file's 0
_TIMES = re.compile(r"DATETIME|DATEAMPM|[BE]8601D[NTXZ]|IS8601DT")  # formats of seconds since 1960
_DATES = re.compile(r"DATE|(?:YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|[BE]8601DA|IS8601DA|WORDDATE|MONYY")


def is_sas(raw: bytes) -> bool:
    return raw.startswith((_DATA_SET, _TRANSPORT))


class Sas(Columns):
    format = "SAS"

    def __init__(self, raw: bytes, missing: Sequence[str], skip_footer: int) -> None:
        if raw.startswith(_TRANSPORT) and raw.count(_MEMBER) > 1:
            raise DataError("The SAS file has several data sets. Export one of them alone.")
        try:
            self._frame, self._encoding = (
                _transport(raw) if raw.startswith(_TRANSPORT) else _data_set(raw)
            )
        except Exception as error:  # pandas lets its parser's own errors through
            raise DataError(
                f"The file is not a readable SAS file ({error}). Save it as CSV."
            ) from None
        super().__init__(list(self._frame), len(self._frame), missing, skip_footer)

    def stored(self, name: str) -> pd.Series:
        column = self._frame[name][: self.height]
        if column.dtype.kind != "O":
            return column
        return column.map({cell: self._text(cell) for cell in column.dropna().unique()})

    def _text(self, cell: Any) -> Any:
        if not isinstance(cell, bytes):  # a date beyond the range of pandas
            return cell
        try:
            return cell.decode().strip() or None
        except UnicodeDecodeError:
            return cell.decode(self._encoding, "replace").strip()


def _data_set(raw: bytes) -> tuple[pd.DataFrame, str]:
    with pd.read_sas(io.BytesIO(raw), format="sas7bdat", encoding=None, iterator=True) as reader:
        if not all(reader.column_names):  # its values are then in the wrong columns too
            raise ValueError("pandas misreads those that ReadStat writes, as for R's haven")
        stated = reader.inferred_encoding
        return reader.read(), "cp1252" if stated.startswith("unknown") else stated


def _transport(raw: bytes) -> tuple[pd.DataFrame, str]:
    if len(raw) % _CARD:
        raise ValueError("it is cut short")
    with pd.read_sas(io.BytesIO(raw), format="xport", encoding=None, iterator=True) as reader:
        # pandas takes any eight spaces near the end for padding, and so loses rows with blank text.
        size, length = len(raw) - reader.record_start, reader.record_length
        filled = size - _CARD + len(raw[-_CARD:].rstrip(b" "))
        reader.nobs = min(-(-max(filled, size - _CARD + 1) // length), size // length)
        with ignoring(pd.errors.PerformanceWarning):
            frame = reader.read() if reader.nobs > 0 else pd.DataFrame()
        formats = [field["nform"].decode("latin-1").upper() for field in reader.fields]
    for name, format in zip(frame, formats, strict=False):
        if frame[name].dtype.kind == "f":
            frame[name] = frame[name].mask(frame[name] == _ZERO, 0.0)
            if unit := "s" if _TIMES.fullmatch(format) else "D" * bool(_DATES.fullmatch(format)):
                frame[name] = pd.to_datetime(frame[name], unit=unit, origin="1960-01-01")
    return frame, "cp1252"
