"""Parquet files, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fusion_sources.formats.binary.stored import Stored
from fusion_sources.names import tidy
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError, missing_extra
from fusion_sources.transport.stream import as_file
from protocol.arrays import Array


def parquet(whole: str | bytes, reading: Reading) -> Stored:
    reading.allow("a Parquet file")
    with _opened(whole) as file:
        empty, length = _flat(file.schema_arrow.empty_table()), file.metadata.num_rows
        dtypes = [_column(column).dtype for column in empty.columns]
        # pandas stores an index without a name under one of its own making.
        names = ["" if n.startswith("__index_level_") else tidy(n) for n in empty.column_names]

    def blocks(size: int) -> Iterator[Sequence[Array]]:
        import pyarrow

        with _opened(whole) as file:
            for batch in file.iter_batches(size, use_threads=False):
                yield [_column(c) for c in _flat(pyarrow.Table.from_batches([batch])).columns]

    return Stored(names, dtypes, length, blocks)


@contextmanager
def _opened(whole: str | bytes) -> Iterator[Any]:
    try:
        from pyarrow import ArrowException
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Parquet", "parquet") from None
    try:
        with as_file(whole) as file:
            yield ParquetFile(file)
    except (ArrowException, OSError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())
        raise SourceError(f"is not a whole Parquet file ({cause}): get a whole copy") from None


def _flat(table: Any) -> Any:
    """The fields of a struct are columns: a.b"""
    while (flatter := table.flatten()).column_names != table.column_names:
        table = flatter
    return table


def _column(column: Any) -> Array:
    """Numbers, with NaN for null; or else text."""
    from pyarrow import types

    kind = column.type
    if types.is_dictionary(kind):
        return _column(column.cast(kind.value_type))
    if types.is_integer(kind) and not column.null_count:
        return np.asarray(column.to_numpy())
    if types.is_floating(kind):
        return np.asarray(column.to_numpy())
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_decimal(kind):
        return np.asarray(column.cast("float64", safe=False).to_numpy())
    if types.is_timestamp(kind):
        # Stored in UTC if it has a zone.
        return np.asarray(
            np.datetime_as_string(column.to_numpy(), None, "UTC" if kind.tz else "naive")
        )
    return np.array(["" if value is None else str(value) for value in column.to_pylist()], object)
