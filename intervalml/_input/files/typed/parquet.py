"""A Parquet file, or a folder of them. Each column is read when it is asked for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ...._errors import DataError, listing, warn
from ...._progress import progress
from ...values.marks import MOST_CELLS
from .columns import Columns, as_text, nullable

MAX_UNPACKED = 2_000_000_000  # bytes, of the columns that are read
MAX_ROWS = 100_000_000

_BATCH = 2**14  # rows. A repeated value is stored once, so the size shows only as they unpack.
_LONG = 1_000_000  # rows from which it is worth loading a progress bar
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"  # in a folder's name, for a missing value
_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?")  # in a folder's name. 007 is a label


def is_parquet(raw: bytes) -> bool:
    """A CSV file might start with the same letters, but it has no zero bytes."""
    return raw.startswith(b"PAR1") and b"\0" in raw


@contextmanager
def _refusing_damage(what: str = "The file") -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"{what} is not readable Parquet ({str(error).strip()}).") from None


class _Part:
    """One file. ``keys`` has the values that its folders' names give all its rows."""

    def __init__(self, source: bytes | Path, keys: dict[str, Any]) -> None:
        self.source = source
        self.title = "The file" if isinstance(source, bytes) else f"The file {source.name}"
        with self._opened() as file:
            self.height, self.schema = file.metadata.num_rows, file.schema_arrow
        # pandas does not store an index that runs in even steps, but only describes it.
        indexes = (self.schema.pandas_metadata or {}).get("index_columns", [])
        ranges = {x["name"]: x for x in indexes if isinstance(x, dict) and x["name"] is not None}
        self.keys = {name: x for name, x in keys.items() if name not in self.schema.names}
        self.ranges = {
            str(name): steps
            for name, x in ranges.items()
            if len(steps := range(x["start"], x["stop"], x["step"])) == self.height
            and name not in self.schema.names
        }
        self.names = [*self.schema.names, *self.ranges, *self.keys]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import pyarrow.parquet

        source = self.source
        with _refusing_damage(self.title):
            opened = pyarrow.BufferReader(source) if isinstance(source, bytes) else source
            with closing(pyarrow.parquet.ParquetFile(opened)) as file:
                yield file

    def batches(self, name: str) -> Iterator[Any]:
        import pyarrow

        if name in self.ranges:
            steps = self.ranges[name]
            yield pyarrow.array(np.arange(steps.start, steps.stop, steps.step))
        elif name in self.keys:
            yield pyarrow.repeat(self.keys[name], self.height)
        else:
            with self._opened() as file:
                yield from (x.column(name) for x in file.iter_batches(_BATCH, columns=[name]))


class Parquet(Columns):
    format = "Parquet"

    def __init__(self, source: bytes | Path, missing: Sequence[str], skip_footer: int) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise ImportError(
                'Parquet needs pyarrow: install intervalml with the "parquet" extra.'
            ) from None
        # pandas tells pyarrow of its intervals and periods only when it first converts one.
        pyarrow.array(pd.arrays.IntervalArray.from_breaks([0, 1]))
        parts = [_Part(source, {})] if isinstance(source, bytes) else _parts_of(source)
        self._parts = [part for part in parts if part.height] or parts
        self._read: dict[str, Any] = {}
        names = self._parts[0].names
        for part in self._parts[1:]:
            if differing := sorted(set(names) ^ set(part.names)):
                raise DataError(
                    f"{part.title} does not have the columns of the first: they differ in "
                    f"{listing(differing)}. Keep one table in a folder."
                )
        super().__init__(names, sum(part.height for part in parts), missing, skip_footer)
        if self.height > MAX_ROWS:
            raise DataError(f"The file has over {MAX_ROWS:,} rows. Read it with Dask.")

    def _batches(self, name: str) -> Iterator[Any]:
        return (batch for part in self._parts for batch in part.batches(name))

    def _arrow(self, name: str) -> Any:
        import pyarrow

        if name in self._read:
            return self._read[name]
        chunks, size = [], sum(column.nbytes for column in self._read.values())
        batches: Any = self._batches(name)
        if self.height > _LONG:
            batches = progress(batches, f"Reading {name}", -(-self.height // _BATCH))
        for batch in batches:
            chunks.append(pyarrow.table({name: batch}))
            size += batch.nbytes
            if size > MAX_UNPACKED:
                raise DataError(
                    f"The file unpacks to over {MAX_UNPACKED // 10**6:,} MB. Read it with Dask."
                )
        try:  # one file may have whole numbers, or nothing, where another has floats
            whole = pyarrow.concat_tables(chunks, promote_options="permissive")
        except pyarrow.ArrowException as error:
            raise DataError(f"The files differ in the type of {name!r} ({error}).") from None
        self._read[name] = whole[name][: self.height]
        return self._read[name]

    def has_text(self, name: str) -> bool:
        stored = (x.schema.field(name).type for x in self._parts if name in x.schema.names)
        kinds = (x.value_type if str(x).startswith("dictionary") else x for x in stored)
        are_keys = any(isinstance(part.keys.get(name), str) for part in self._parts)
        return are_keys or any("string" in str(kind).partition("<")[0] for kind in kinds)

    def words(self, name: str) -> list[str]:
        """The column is not kept, so it does not count towards the limit."""
        found: set[Any] = set()
        for batch in self._batches(name) if self.has_text(name) else ():
            found.update(batch.unique().to_pylist())
            if len(found) > MOST_CELLS:
                return []
        return [*found - {None}]

    def stored(self, name: str) -> pd.Series:
        """Integers with gaps stay integers, since a long identifier must not be rounded."""
        import pyarrow

        stored, types = self._arrow(name), pyarrow.types
        with _refusing_damage():
            if types.is_decimal(stored.type):  # Arrow's own way to a float can err in the last bit
                stored = stored.cast(pyarrow.string()).cast(pyarrow.float64())
            is_exact = types.is_integer(stored.type) or types.is_boolean(stored.type)
            if not (is_exact and stored.null_count):
                return stored.to_pandas(date_as_object=False)
            filled = stored.fill_null(pyarrow.scalar(0).cast(stored.type)).to_pandas()
            return nullable(filled).mask(stored.is_null().to_numpy())

    def written(self, name: str, stored: pd.Series) -> pd.Series:
        """A decimal has its stored digits."""
        import pyarrow

        own = self._arrow(name)
        is_decimal = pyarrow.types.is_decimal(own.type)
        return as_text(own.cast(pyarrow.string()).to_pandas() if is_decimal else stored)

    def column(self, name: str, is_text: bool = False) -> pd.Series:
        import pyarrow

        if not pyarrow.types.is_nested(self._arrow(name).type):
            return super().column(name, is_text)
        if is_text:
            raise DataError(f"Column {name!r} holds lists or records, which cannot be made text.")
        return self.stored(name)


def _parts_of(folder: Path) -> list[_Part]:
    """In the order of their numbers. A name that starts with a dot or _ holds no rows."""
    if (folder / "_delta_log").exists() or any(folder.glob("metadata/*.metadata.json")):
        raise DataError(
            "The folder is a Delta or Iceberg table, whose files may hold rows that were deleted. "
            "Export it as plain Parquet."
        )
    paths = (x.relative_to(folder) for x in folder.rglob("*") if x.is_file())
    visible = (x for x in paths if not any(y[0] in "._" and "=" not in y for y in x.parts))
    files, others = list[Path](), list[Path]()
    for path in sorted(visible, key=lambda x: re.sub(r"\d+", lambda n: n[0].zfill(20), str(x))):
        with (folder / path).open("rb") as file:
            is_part = file.read(4) == b"PAR1" or path.suffix == ".parquet"
        (files if is_part else others).append(path)
    if not files:
        raise DataError(f"{folder} is a folder with no Parquet files. Name one file.")
    if others:
        warn(f"Only the folder's Parquet files are read, and not {listing(others)}.")
    pairs = zip(files, _keys(files), strict=True)
    return [_Part(folder / path, keys) for path, keys in pairs]


def _keys(files: list[Path]) -> list[dict[str, Any]]:
    """What folders such as ``year=2021`` say of each file. A key is numbers if all of it is."""
    found: list[dict[str, Any]] = [
        dict(map(unquote, x.split("=", 1)) for x in path.parent.parts if "=" in x)  # type: ignore[misc]
        for path in files
    ]
    for name in {name for keys in found for name in keys}:
        texts = {keys[name] for keys in found if name in keys} - {_NO_KEY}
        kind: Any = str
        if all(map(_NUMBER.fullmatch, texts)) and len({*map(float, texts)}) == len(texts):
            kind = float if any("." in text for text in texts) else int
        for keys in (x for x in found if name in x):
            keys[name] = None if keys[name] == _NO_KEY else kind(keys[name])
    return found
