"""What a workbook's XML says that openpyxl does not, when it reads a sheet as a stream."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator

Area = tuple[range, range]  # rows and columns, from 1

_AREA = re.compile(rb"([A-Z]+)(\d+)(?::([A-Z]+)(\d+))?")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z\d:]+)"')
_FORMULA = re.compile(rb"f[\s/>](?<=[<:]f.)", re.DOTALL)  # the tag; it is found faster by its f
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\b(?=[^>]*\shidden="(?:1|true)")[^>]*\sr="(\d+)"')
_CONDITIONAL = re.compile(
    rb'conditionalFormatting\s[^>]*sqref="([^"]*)"[^>/]*>(.*?)conditionalFormatting>', re.DOTALL
)
_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # such as a carriage return
# The namespaces of the strict format, and their usual names.
_STRICT = {
    b"http://purl.oclc.org/ooxml/%s/%s" % name: b"http://schemas.openxmlformats.org/%s/2006/%s"
    % name
    for name in [(b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")]
}


def _workbook(archive: zipfile.ZipFile) -> bytes:
    names = (name for name in archive.namelist() if re.fullmatch(r"[^/]*/?workbook\d*\.xml", name))
    return b"".join(map(archive.read, names))


def transitional(archive: zipfile.ZipFile) -> bytes | None:
    """A strict workbook in the usual namespaces, which alone openpyxl knows. None for any other."""
    if not any(name in _workbook(archive) for name in _STRICT):
        return None
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in archive.namelist():
            part = archive.read(name)
            for strict, usual in _STRICT.items():
                part = part.replace(strict, usual)
            copy.writestr(name, part)
    return file.getvalue()


def is_stale(archive: zipfile.ZipFile) -> bool:
    """Whether its writer asks for the formulas to be calculated when it is opened."""
    return bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', _workbook(archive)))


def has_formulas(sheet: bytes) -> bool:
    return bool(_FORMULA.search(sheet)) or b"\0" in sheet[:4]  # UTF-16 might hide some


def hidden_rows(sheet: bytes) -> tuple[int, ...]:
    might_hide = b'hidden="1"' in sheet or b'hidden="true"' in sheet  # which is quick to see
    return tuple(map(int, _HIDDEN_ROW.findall(sheet))) if might_hide else ()


def merged_areas(sheet: bytes) -> Iterator[Area]:
    return (area for reference in _MERGED.findall(sheet) for area in _areas(reference))


def conditional_formats(sheet: bytes) -> Iterator[tuple[Area, int]]:
    """Each area that a rule applies to, with the number of the rule's style."""
    for reference, rules in _CONDITIONAL.findall(sheet):
        for style in set(re.findall(rb'dxfId="(\d+)"', rules)):
            yield from ((area, int(style)) for area in _areas(reference))


def _areas(reference: bytes) -> Iterator[Area]:
    for left, top, right, bottom in _AREA.findall(reference):
        rows = range(int(top), int(bottom or top) + 1)
        columns = range(_column(left), _column(right or left) + 1)
        if rows and columns:
            yield rows, columns


def _column(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(letters[::-1]))


def address(row: int, column: int) -> str:
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row}"


def unescaped(text: str) -> str:
    """XML cannot hold most control characters, so a workbook spells them as _x000D_."""
    if "_x" not in text:
        return text
    return _CONTROL.sub(lambda match: chr(int(match[1], 16)), text).replace("\r\n", "\n")
