"""The cells of an xlsx workbook, with the digits that their formats show."""

from __future__ import annotations

import io
import operator
import re
import warnings
import zipfile
from contextlib import closing
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

import pandas as pd

from .._errors import DataError, suggest

MAX_UNPACKED = 500_000_000  # bytes
MAX_CELLS = 50_000_000

_TOKEN = re.compile(
    r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|general|[0#?][0#?,.]*(?:e[+-]0+)?|\.[0#?]+|.', re.IGNORECASE
)
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_EXACT = Context(prec=700, rounding=ROUND_HALF_UP)


class Shown(str):
    """A number as its cell shows it. ``stored`` has all its digits."""

    stored: float


def read_cells(raw: bytes, sheet: str | int | None) -> pd.DataFrame:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            'Workbooks need openpyxl: install intervalml with the "excel" extra.'
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise DataError(
                    f"The workbook unpacks to over {MAX_UNPACKED // 10**6} MB. Save it as CSV."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=x)
                for x in (True, False)
            ]
            with closing(books[0]), closing(books[1]):
                return _read_sheet(*(_choose(book, sheet) for book in books))
    except DataError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each raise their own kinds
        raise DataError(f"The file is not a readable xlsx workbook ({error}).") from None


def _choose(book: Any, sheet: str | int | None) -> Any:
    sheets = book.worksheets
    for each in sheets:
        each.reset_dimensions()  # some writers state them wrongly
    if sheet is None:
        shown = (each for each in sheets if each.sheet_state == "visible")
        return next((each for each in shown if any(map(any, each.values))), sheets[0])
    found = [each for at, each in enumerate(sheets) if sheet in (at, each.title)]
    if not found:
        raise DataError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}")
    return found[0]


def _read_sheet(values: Any, formulas: Any) -> pd.DataFrame:
    rows: list[list[str]] = []
    numbers, width = [], 0
    for number, (cells, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        for cell, source in zip(cells, written, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                raise DataError(
                    f"The formula in cell {source.coordinate} has no stored result. Open the "
                    "workbook in a spreadsheet and save it again."
                )
        width = max(width, len(cells))
        if width * len(rows) > MAX_CELLS:
            raise DataError(f"The sheet spans over {MAX_CELLS:,} cells. Save its table as CSV.")
        if cells:
            rows.append([_text(cell) for cell in cells])
            numbers.append(number)
    padded = [row + [""] * (width - len(row)) for row in rows]
    return pd.DataFrame(padded, numbers, dtype=object)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).removesuffix(" 00:00:00")
    text, factor = format_number(value, cell.number_format or "General")
    shown = Shown(text)
    shown.stored = value * factor
    return shown


def format_number(value: float, code: str) -> tuple[str, int]:
    """What a number format shows, less its grouping and decoration, and 100 for a percentage."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        sections.append([]) if token == ";" else sections[-1].append(token)
    tokens = _section(value, sections[:3])
    factor = 100 if "%" in tokens else 1
    number = _EXACT.multiply(Decimal(f"{value:.15g}"), factor).normalize(_EXACT)
    if value < 0 and tokens is not sections[0] and not {"-", "(", "\\-", "\\("} & set(tokens):
        number = abs(number) if re.search("[<>A-Za-z]", _words(tokens)) else number
    patterns = [x for x in tokens if re.fullmatch(r"general|\.?[0#?].*", x, re.IGNORECASE)]
    words = _words(tokens)
    if not patterns and re.search(r"[<>A-Za-z]", words):  # such as [<0.2]"<0.2";0.00
        return words, 1
    # Labs make a "<" part of the format, so that the cell stays a number.
    sign = "".join(re.findall(r"[<>\u2264\u2265]=?", words))
    plain = len(patterns) != 1 or patterns[0].lower() == "general" or patterns[0].endswith(",")
    digits = f"{number:f}" if plain else _digits(number, patterns[0])
    return sign + digits + "%" * (factor > 1), factor


def _words(tokens: list[str]) -> str:
    literal = [x for x in tokens if not re.fullmatch(r"general|\.?[0#?].*", x, re.IGNORECASE)]
    return "".join(x.strip('"\\') for x in literal if x[0] not in "[_*")


def _section(value: float, sections: list[list[str]]) -> list[str]:
    tests = [re.search(r"\[(<>|[<>]=?|=)(-?[0-9.]+)\]", "".join(each)) for each in sections]
    if not any(tests):
        at = 1 if value < 0 else 2 if value == 0 else 0
        return sections[at if at < len(sections) else 0]
    for section, test in zip(sections, tests, strict=True):
        if test is None or _TESTS[test[1]](value, float(test[2])):
            return section
    return ["General"]


def _digits(number: Decimal, pattern: str) -> str:
    mantissa, scientific, _ = pattern.lower().partition("e")
    places = mantissa.partition(".")[2]
    power = number.adjusted() if scientific and number else 0
    rounded = _EXACT.quantize(number.scaleb(-power, _EXACT), Decimal(1).scaleb(-len(places)))
    whole, _, fraction = f"{rounded:f}".partition(".")
    fraction = fraction.rstrip("0").ljust(places.rfind("0") + 1, "0")  # a # shows no zero
    return whole + "." * bool(fraction) + fraction + f"e{power}" * bool(scientific)
