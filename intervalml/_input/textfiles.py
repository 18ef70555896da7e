"""The cells of a CSV or TSV file, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter

import pandas as pd

from .._errors import DataError, warn
from . import notation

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
_SEPARATORS = "\t;|,"  # the first wins a tie, because a comma may be a decimal mark
_LOOK = 200  # rows from which the layout is worked out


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
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(raw: bytes, start: int) -> str:
    """Western Windows text if it reads as such. Anything else is a guess, and is said to be."""
    import charset_normalizer

    damaged, western = raw.decode("utf-8", "replace"), raw.decode("cp1252", "replace")
    line = raw.count(b"\n", 0, start) + 1
    unknown = DataError(
        f"Line {line} has a byte that is not UTF-8, and no other encoding fits the file. Correct "
        "it, or pass encoding=."
    )
    if len(re.findall(r"[^\x00-\x7f\ufffd]", damaged)) > 2 * damaged.count("\ufffd"):
        raise unknown
    if not _NOT_WESTERN.search(western):
        return western
    guess = charset_normalizer.from_bytes(raw, cp_isolation=_CODE_PAGES).best()
    if guess is None:
        raise unknown
    warn(
        f"The file is not UTF-8, and was read as {guess.encoding}. If its labels look wrong, "
        "pass encoding=."
    )
    return str(guess)


def is_value(text: str) -> bool:
    cell = notation.read_cell(text)
    named = any(amount.unit.isalpha() for amount in cell.amounts)  # such as "1st" or "24h"
    return cell.kind not in ("missing", "unreadable") and not named and text.upper() != "U"


def _sample(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:1_000_000]), delimiter=separator, skipinitialspace=True)
    try:
        return list(itertools.islice(reader, _LOOK))
    except csv.Error:
        raise DataError(
            "A cell is longer than 131,072 characters. Is a quotation mark left open?"
        ) from None


def _fit(rows: list[list[str]]) -> float:
    """The share of rows that are as wide as the first such row, which must be a header."""
    rows = [row for row in rows if any(cell.strip() for cell in row)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    width = widths.most_common(1)[0][0]
    start = next(at for at, row in enumerate(rows) if len(row) >= width)
    # Numbers alone are no header: they may be one column, split at its decimal commas.
    numbers = all(is_value(cell) or not cell.strip() for cell in rows[start])
    if numbers and not any(len(row) > 1 for row in rows[:start]):
        return 0
    # Nor is a title with a comma, above rows that have none.
    return widths[width] / len(rows) if widths.total() > 1 or len(rows) == 1 else 0


def read_cells(text: str, separator: str | None) -> tuple[pd.DataFrame, str]:
    """Every cell as text, with the rows numbered as in a spreadsheet, and the separator."""
    stated = re.match(r'"?sep=(.)"?\n', text)
    if stated:
        separator, text = separator or stated[1], text[stated.end() - 1 :]
    if separator is None:
        fits = {each: _fit(_sample(text, each)) for each in _SEPARATORS}
        best = max(fits.values())
        separator = next(each for each in fits if fits[each] >= 0.8 * best) if best else "\0"
    if len(separator) != 1:
        raise ValueError(f"sep is one character, not {separator!r}.")
    rows = _sample(text, separator.replace("\0", "\x1f"))
    width = max(map(len, rows), default=0) + 1  # the spare column catches a row that is too long
    try:
        cells = pd.read_csv(
            io.StringIO(text + "\n"),
            sep=separator.replace("\0", "\x1f"),
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.EmptyDataError:
        raise DataError("The file is empty.") from None
    except pd.errors.ParserError as error:
        detail = str(error).rpartition("error: ")[2].strip()
        raise DataError(f"The rows do not line up ({detail}). Check the quotation marks.") from None
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), separator
