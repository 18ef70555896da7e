"""A file's bytes, out of any compression or archive. A format that is not read is named."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any

from ..._errors import DataError, listing

MAX_UNCOMPRESSED = 2_000_000_000  # bytes

ZIP = b"PK\x03\x04"

_PIECE = 2**20  # bytes that are unpacked at a time
_GZIP_RATIO = 1032  # the most that its method can compress
_USUAL_RATIO = 50  # that tables seldom pass. Past it, a second unpacking is quick
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)
_DOCUMENTS = (".pdf", ".md", ".html", ".doc", ".docx", ".rtf")  # that may come with a table
# How each starts, and what it is, with the way out.
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old xls workbook, or has a password. Save it as xlsx or CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "OpenDocument. Save it as xlsx or CSV",
    rb"\$FL[23]@\(#\)|.{40}ASCII SPSS PORT FILE": "an SPSS file. Save it as CSV or as a Stata file",
    rb"RD[ABX][23]\n[ABX]\n|[XB]\n\0*[\2\3]\0|A\n[23]\n\d{6}\n(?:131840|197888)\n": (
        "an R file (RData or rds). In R, save its table as CSV with write.csv()"
    ),
    rb"HEADER RECORD\*{7}LIBV8|\*\*COMPRESSED\*\*": (
        "a SAS transport file, but not of version 5. Save it as that, as sas7bdat or as CSV"
    ),
    rb"ARROW1\0\0|FEA1\0": "a Feather file. Save it as Parquet or CSV",
    rb"SQLite format 3\0": "an SQLite database. Export its table as CSV",
    rb"%PDF-": "a PDF. Save its table as CSV",
    rb".{257}ustar *\0|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": (
        "packed with tar, 7z, rar or zstd. Unpack it first"
    ),
}


def unpacked(raw: bytes) -> bytes:
    raw = _uncompressed(raw)
    _refuse_other_formats(raw)
    if raw.startswith(ZIP) and (member := _member(raw)) is not None:
        raw = _uncompressed(member)
        _refuse_other_formats(raw)
    return raw


def _refuse_other_formats(raw: bytes) -> None:
    for start, what in _NOT_READ.items():
        if re.match(start, raw, re.DOTALL):
            raise DataError(f"The file is {what}.")


def _too_large() -> str:
    return f"unpacks to over {MAX_UNCOMPRESSED // 10**6:,} MB"


def _member(raw: bytes) -> bytes | None:
    """The table in a zip archive, or None if the archive is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return None
            # Finder adds a hidden twin of each file.
            paths = {x: PurePosixPath(x.filename) for x in archive.infolist() if not x.is_dir()}
            files = [x for x, path in paths.items() if not path.name.startswith(".")]
            others = [x for x in files if not re.match("readme|licen[cs]e", paths[x].name.lower())]
            tables = [x for x in others if paths[x].suffix.lower() not in _DOCUMENTS] or files
            if len(tables) != 1:
                held = listing([x.filename for x in tables]) or "nothing"
                raise DataError(f"The zip archive holds {held}. Unpack it, and name one file.")
            if tables[0].file_size > MAX_UNCOMPRESSED:  # zipfile unpacks no more than is stated
                raise DataError(f"The file {_too_large()}. Read it with Dask.")
            return archive.read(tables[0])
    except (zipfile.BadZipFile, RuntimeError, *_DAMAGE) as error:  # the second is for a password
        raise DataError(
            f"The file is not a readable zip archive or xlsx workbook ({error})."
        ) from None


def _uncompressed(raw: bytes) -> bytes:
    """A file that may pass the limit is only measured at first, and unpacked again if it fits."""
    module = next((each for start, each in _COMPRESSIONS.items() if re.match(start, raw)), None)
    if module is None:
        return raw
    # A gzip ends with its size modulo 2 ** 32, but one that was cut short ends with any number.
    stated = int.from_bytes(raw[-4:], "little") if module is gzip else 0
    if MAX_UNCOMPRESSED < stated <= _GZIP_RATIO * len(raw):
        raise DataError(
            f"The file says that it {_too_large()}. Read it with Dask. If it should be smaller, "
            "it is damaged: fetch it again."
        )
    source, kept, size = io.BytesIO(raw), io.BytesIO(), 0
    try:
        with module.open(source) as file:
            while piece := file.read(_PIECE):
                size += len(piece)
                if size > MAX_UNCOMPRESSED:
                    raise DataError(f"The file {_too_large()}. Read it with Dask.")
                projected = size * len(raw) / source.tell()
                if projected > min(MAX_UNCOMPRESSED, _USUAL_RATIO * len(raw)):
                    kept.close()
                if not kept.closed:
                    kept.write(piece)
            if not kept.closed:
                return kept.getvalue()
            file.seek(0)
            return file.read(size)
    except _DAMAGE as error:
        raise DataError(f"The compressed file is damaged ({error}). Fetch it again.") from None
