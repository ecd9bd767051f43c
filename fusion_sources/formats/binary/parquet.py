"""Parquet files and folders of them, a batch of rows at a time."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fusion_sources.formats.binary import partitions
from fusion_sources.formats.binary.stored import Stored
from fusion_sources.names import tidy
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError, missing_extra
from fusion_sources.transport.stream import as_file
from protocol.arrays import Array

_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]+")


class _Part(NamedTuple):
    whole: str | bytes
    label: str
    keys: Mapping[str, str | None]  # the columns that its path gives


def parquet(whole: str | bytes, reading: Reading) -> Stored:
    reading.allow("a Parquet file")
    return _stored([_Part(whole, "", {})])


def parquet_folder(folder: str, reading: Reading) -> Stored:
    """The parts, one below the other. A subfolder `day=3` gives its rows the column `day`."""
    reading.allow("a folder of Parquet files")
    if not (paths := partitions.parts(folder)):
        raise SourceError("is a folder with no Parquet file in it: name a file")
    return _stored(
        [_Part(str(p), os.path.relpath(p, folder), partitions.keys(p, folder)) for p in paths]
    )


def _stored(parts: Sequence[_Part]) -> Stored:
    schemas, length = [], 0
    for part in parts:
        with _opened(part) as file:
            schemas.append(_plain(file.schema_arrow.empty_table(), file).schema)
            length += file.metadata.num_rows
    import pyarrow

    # A key is text, so that 007 stays apart from 7. Polars also stores it in every part.
    keys = dict.fromkeys(
        key
        for part, own in zip(parts, schemas, strict=True)
        for key in part.keys
        if key not in own.names
    )
    schemas = [
        pyarrow.schema([field for field in own if field.name not in keys]) for own in schemas
    ]
    try:
        unify = pyarrow.unify_schemas
        schema = unify(schemas, promote_options="permissive") if len(parts) > 1 else schemas[0]
    except pyarrow.ArrowException as error:
        raise SourceError(f"its parts do not make one table ({error})") from None

    def columns(table: Any, part: _Part) -> list[Array]:
        if table.schema != schema:
            table = _conformed(table, schema)
        labels = [np.full(len(table), part.keys.get(key) or "", object) for key in keys]
        return [*map(_column, table.columns), *labels]

    def blocks(size: int) -> Iterator[Sequence[Array]]:
        for part in parts:
            with _opened(part) as file:
                for batch in filter(len, file.iter_batches(size, use_threads=False)):
                    yield columns(_plain(pyarrow.Table.from_batches([batch]), file), part)

    # pandas stores an index without a name under one of its own making.
    names = ["" if n.startswith("__index_level_") else tidy(n) for n in [*schema.names, *keys]]
    numerals = [
        at
        for at, key in enumerate(keys, len(schema))
        if all(_WHOLE_NUMBER.fullmatch(part.keys.get(key) or "0") for part in parts)
    ]
    dtypes = [column.dtype for column in columns(schema.empty_table(), parts[0])]
    return Stored(names, dtypes, length, blocks, numerals=numerals)


@contextmanager
def _opened(part: _Part) -> Iterator[Any]:
    try:
        from pyarrow import ArrowException
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Parquet", "parquet") from None
    try:
        with as_file(part.whole) as file:
            # In nanoseconds, a date such as 9999-12-31 would wrap round.
            yield ParquetFile(file, coerce_int96_timestamp_unit="us")
    except (ArrowException, OSError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())
        message = f"{part.label} is not a whole Parquet file ({cause}): get a whole copy"
        raise SourceError(message.lstrip()) from None


def _plain(table: Any, file: Any) -> Any:
    """With the fields of a struct as columns a.b, no dictionaries, and instants marked as UTC."""
    import pyarrow

    while (flatter := table.flatten()).column_names != table.column_names:
        table = flatter
    instants, columns = _instants(file), []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pyarrow.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if name in instants and pyarrow.types.is_timestamp(column.type):
            column = column.cast(pyarrow.timestamp("us", "UTC"))
        columns.append(column)
    return pyarrow.Table.from_arrays(columns, table.column_names)


def _instants(file: Any) -> set[str]:
    """The type INT96 has no zone. Spark and Hive store UTC in it, and Impala the wall time."""
    about = file.metadata
    if b"ARROW:schema" in (about.metadata or {}) or (about.created_by or "").startswith("impala"):
        return set()
    return {column.path for column in file.schema if column.physical_type == "INT96"}


def _conformed(table: Any, schema: Any) -> Any:
    """A column that a part lacks is missing in its rows."""
    import pyarrow

    columns = [
        table[name].cast(kind) if name in table.column_names else pyarrow.nulls(len(table), kind)
        for name, kind in zip(schema.names, schema.types, strict=True)
    ]
    return pyarrow.Table.from_arrays(columns, schema.names)


def _column(column: Any) -> Array:
    """Numbers, with NaN for null; or else text."""
    from pyarrow import types

    kind = column.type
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
