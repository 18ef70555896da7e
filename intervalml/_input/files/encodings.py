"""A file's bytes as text, whatever their compression and encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._errors import DataError, warn

MAX_UNCOMPRESSED = 2_000_000_000  # bytes

_PIECE = 2**20  # bytes that are unpacked at a time
_GZIP_RATIO = 1032  # the most that its method can compress
_USUAL_RATIO = 50  # that tables seldom pass. Past it, a second unpacking is quick
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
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


def uncompressed(raw: bytes) -> bytes:
    """A file that may pass the limit is only measured at first, and unpacked again if it fits."""
    module = next((each for start, each in _COMPRESSIONS.items() if raw.startswith(start)), None)
    if module is None:
        return raw
    too_large = f"unpacks to over {MAX_UNCOMPRESSED // 10**6:,} MB"
    # A gzip ends with its size modulo 2 ** 32, but one that was cut short ends with any number.
    stated = int.from_bytes(raw[-4:], "little") if module is gzip else 0
    if MAX_UNCOMPRESSED < stated <= _GZIP_RATIO * len(raw):
        raise DataError(
            f"The file says that it {too_large}. Read it with Dask. If it should be smaller, it is "
            "damaged: fetch it again."
        )
    source, kept, size = io.BytesIO(raw), io.BytesIO(), 0
    try:
        with module.open(source) as file:
            while piece := file.read(_PIECE):
                size += len(piece)
                if size > MAX_UNCOMPRESSED:
                    raise DataError(f"The file {too_large}. Read it with Dask.")
                projected = size * len(raw) / source.tell()
                if projected > min(MAX_UNCOMPRESSED, _USUAL_RATIO * len(raw)):
                    kept.close()
                if not kept.closed:
                    kept.write(piece)
            if not kept.closed:
                return kept.getvalue()
            file.seek(0)
            return file.read(size)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"The compressed file is damaged ({error}). Fetch it again.") from None


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:4096]
    if encoding is None and start.count(0) > len(start) / 5:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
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
        raise DataError("The file is not text. Save it as CSV, TSV or xlsx.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return io.IncrementalNewlineDecoder(None, True).decode(text, True) if "\r" in text else text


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
