"""A file's bytes as text, whatever their encoding."""

from __future__ import annotations

import codecs
import io
import re

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, warn

_NOT_TEXT = "The file is not text, nor of a format that is read. Save it as CSV, TSV or xlsx."
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 850, 437, 932, 949, 950)),
    "gb18030",
    "mac_roman",
]
# Other code pages show in the Western one as runs of accents, or signs and capitals inside words.
_NOT_WESTERN = re.compile(
    r"[\ufffd\u0192\u02c6\u02dc\u201a\u201e\u2020\u2021]|[\xc0-\xff]{3}|[\xa1-\xff]{4}"
    r"|[a-z][\xc0-\xde\u0152\u0160\u0178\u017d]|[a-z][\xa1-\xaf\xb1\xb3\xb6\xb8-\xbf\u2026][a-z]"
)


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw:
        encoding = _unmarked_utf16(raw[:4096])
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise DataError(
                f"The file is not {encoding} text, at byte {error.start}. Check encoding=."
            ) from None
        text = _legacy(raw, error.start)
    if "\0" in text:
        raise DataError(_NOT_TEXT)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return io.IncrementalNewlineDecoder(None, True).decode(text, True) if "\r" in text else text


def _unmarked_utf16(start: bytes) -> str:
    """Its zero bytes are mostly every other one. Any other file that has some is no text."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if even + odd <= len(start) / 5 or min(even, odd) > max(even, odd) / 5:
        raise DataError(_NOT_TEXT)
    return "utf-16-le" if odd > even else "utf-16-be"


def _legacy(raw: bytes, start: int) -> str:
    """Western Windows text if it reads as such. Anything else is a guess, and is said to be."""
    line = raw.count(b"\n", 0, start) + 1
    unknown = DataError(
        f"Line {line} has a byte that is not UTF-8, and no other encoding fits the file. Correct "
        "it, or pass encoding=."
    )
    codes = np.frombuffer(raw, np.uint8)
    at = np.flatnonzero(codes > 127)
    if (np.diff(at) == 1).any():  # or else none of them is part of a character in UTF-8
        damaged = raw.decode("utf-8", "replace")
        faults = damaged.count("\ufffd")
        if len(damaged) - (len(raw) - len(at)) - faults > 2 * faults:
            raise unknown
    if not _NOT_WESTERN.search(_surroundings(raw, at).decode("cp1252", "replace")):
        # The two differ only below 160, and Latin-1 is many times quicker.
        return raw.decode("cp1252" if (codes[at] < 160).any() else "latin-1")
    import charset_normalizer

    guess = charset_normalizer.from_bytes(raw, cp_isolation=_CODE_PAGES).best()
    if guess is None:
        raise unknown
    warn(
        f"The file is not UTF-8, and was read as {guess.encoding}. If its labels look wrong, "
        "pass encoding=."
    )
    return str(guess)


def _surroundings(raw: bytes, at: Array) -> bytes:
    """The distinct runs from one byte before each place to three after, with zeros between."""
    words = np.ndarray(len(raw), "<u8", b"\0" + raw + bytes(6), strides=(1,))[at]
    return pd.unique(words & np.uint64(2**40 - 1)).astype("<u8").tobytes()
