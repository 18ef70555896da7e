"""The columns of a Parquet file. They keep their types, and each is read when it is asked for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataError
from ..._progress import progress
from .cells import numbers_among

MAX_UNPACKED = 2_000_000_000  # bytes, of the columns that are read
MAX_ROWS = 100_000_000

_BATCH = 2**14  # rows. A repeated value is stored once, so the size shows only as they unpack.
_LONG = 1_000_000  # rows from which it is worth loading a progress bar


def is_parquet(raw: bytes) -> bool:
    """A CSV file might start with the same letters, but it has no zero bytes."""
    return raw.startswith(b"PAR1") and b"\0" in raw


@contextmanager
def _refusing_damage() -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"The file is not readable Parquet ({str(error).strip()}).") from None


class Columns:
    def __init__(self, raw: bytes, missing: Sequence[str], skip_footer: int) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise ImportError(
                'Parquet needs pyarrow: install intervalml with the "parquet" extra.'
            ) from None
        with _refusing_damage():
            self._file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
            self.names: list[str] = self._file.schema_arrow.names
        self.height = self._file.metadata.num_rows - skip_footer
        self._missing = missing
        self._read: dict[str, Any] = {}
        if self.height <= 0 or not self.names:
            raise DataError("skip_footer= leaves no rows." if skip_footer else "The file is empty.")
        if self.height > MAX_ROWS:
            raise DataError(f"The file has over {MAX_ROWS:,} rows. Read it with Dask.")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise DataError(f"The file has several columns named {name!r}. Rename them.")

    def _stored(self, name: str) -> Any:
        import pyarrow

        if name in self._read:
            return self._read[name]
        chunks, size = [], sum(column.nbytes for column in self._read.values())
        with _refusing_damage():
            batches = self._file.iter_batches(_BATCH, columns=[name])
            if self.height > _LONG:
                batches = progress(batches, f"Reading {name}", -(-self.height // _BATCH))
            for batch in batches:
                chunks.append(batch.column(name))
                size += chunks[-1].nbytes
                if size > MAX_UNPACKED:
                    raise DataError(
                        f"The file unpacks to over {MAX_UNPACKED // 10**6:,} MB. Read it with Dask."
                    )
        self._read[name] = pyarrow.chunked_array(chunks)[: self.height]
        return self._read[name]

    def column(self, name: str, as_text: bool = False) -> pd.Series:
        """With the missing codes blank. As text, a decimal has its stored digits."""
        import pyarrow

        stored = self._stored(name)
        if pyarrow.types.is_nested(stored.type) and as_text:
            raise DataError(f"Column {name!r} holds lists or records, which cannot be made text.")
        is_decimal = pyarrow.types.is_decimal(stored.type)
        with _refusing_damage():
            # Arrow's own way from a decimal to a float can be wrong in the last bit.
            plain = stored.cast(pyarrow.string()).cast(pyarrow.float64()) if is_decimal else stored
            column = _series(plain)
            is_code = self._is_code(column) if not pyarrow.types.is_nested(stored.type) else None
            if as_text:
                column = _text(stored.cast(pyarrow.string()).to_pandas() if is_decimal else column)
        if is_code is None or not is_code.any():
            return column
        column = _nullable(column).mask(is_code)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            return column.cat.remove_categories(levels[self._is_code(levels.to_series())])
        return column

    def _is_code(self, column: pd.Series) -> Any:
        """Numbers match by their value, and anything else by its spelling."""
        if not self._missing:
            return None
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = self._is_code(column.cat.categories.to_series())
            return np.append(levels, False)[column.cat.codes]
        if column.dtype.kind not in "iuf":
            return _text(column).str.strip().isin(self._missing).to_numpy(bool)
        # The float32 that was stored for 99.9 is not the float64.
        kind = column.dtype if column.dtype.kind == "f" else float
        with np.errstate(over="ignore"):
            codes = np.array(numbers_among(self._missing), kind)
        return np.isin(column.to_numpy(kind, na_value=np.nan), codes)


def _series(stored: Any) -> pd.Series:
    """Integers with gaps stay integers, since a long identifier must not be rounded."""
    import pyarrow

    is_exact = pyarrow.types.is_integer(stored.type) or pyarrow.types.is_boolean(stored.type)
    if not (is_exact and stored.null_count):
        return stored.to_pandas(date_as_object=False)
    filled = stored.fill_null(pyarrow.scalar(0).cast(stored.type)).to_pandas()
    return _nullable(filled).mask(stored.is_null().to_numpy())


def _nullable(column: pd.Series) -> pd.Series:
    return column.convert_dtypes() if column.dtype.kind in "iub" else column


def _text(column: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(column) == "string":
        return column
    codes, distinct = pd.factorize(column)
    values = np.asarray(distinct)
    texts = values.astype(str) if values.dtype.kind == "f" else distinct.astype(str)
    return pd.Series(np.array([*map(str, texts), None], dtype=object)[codes])
