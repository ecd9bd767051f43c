"""Parquet files and folders of them, a batch of rows at a time."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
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

    def batches(size: int) -> Iterator[Any]:
        with _explained(), as_file(whole) as file:
            yield from _file(file).iter_batches(size, use_threads=False)

    with _explained(), as_file(whole) as file:
        opened = _file(file)
        return _stored(opened.schema_arrow, opened.metadata.num_rows, batches)


def parquet_folder(folder: str, reading: Reading) -> Stored:
    """The parts, one below the other. A subfolder `day=3` gives its rows the column `day`."""
    reading.allow("a folder of Parquet files")
    if os.path.exists(os.path.join(folder, "_delta_log")):
        raise SourceError("is a Delta table, whose files may hold deleted rows: export it first")
    if not (paths := _parts(folder)):
        raise SourceError("is a folder with no Parquet file in it: name a file")
    schemas, length = [], 0
    for path in paths:
        with _explained(os.path.relpath(path, folder)), open(path, "rb") as file:
            opened = _file(file)
            schemas.append(opened.schema_arrow)
            length += opened.metadata.num_rows
    import pyarrow
    from pyarrow.dataset import dataset

    try:
        parts = dataset(paths, partitioning="hive", partition_base_dir=os.path.abspath(folder))
        schema = pyarrow.unify_schemas([*schemas, parts.schema], promote_options="permissive")
    except pyarrow.ArrowException as error:
        raise SourceError(f"its parts do not make one table ({error})") from None

    def batches(size: int) -> Iterator[Any]:
        for part in parts.get_fragments():
            with _explained(os.path.relpath(part.path, folder)):
                yield from part.to_batches(schema, batch_size=size, use_threads=False)

    return _stored(schema, length, batches)


def _parts(folder: str) -> list[str]:
    """In the order of their names, where 2 comes before 10. `_SUCCESS` and the like are none."""
    found = []
    for place, folders, names in os.walk(os.path.abspath(folder)):
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        found += [Path(place, name) for name in names if not name.startswith((".", "_"))]
    return sorted((path.as_posix() for path in found if _is_part(path)), key=_natural)


def _is_part(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".pq") or not path.is_file():
        return path.is_file()
    with _explained(path.name), path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _natural(path: str) -> list[str | int]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", path))]


def _stored(schema: Any, length: int, batches: Callable[[int], Iterator[Any]]) -> Stored:
    import pyarrow

    empty = _flat(schema.empty_table())
    # pandas stores an index without a name under one of its own making.
    names = ["" if n.startswith("__index_level_") else tidy(n) for n in empty.column_names]

    def blocks(size: int) -> Iterator[Sequence[Array]]:
        for batch in filter(len, batches(size)):
            with _explained():
                columns = [_column(c) for c in _flat(pyarrow.Table.from_batches([batch])).columns]
            yield columns

    return Stored(names, [_column(column).dtype for column in empty.columns], length, blocks)


def _file(file: Any) -> Any:
    from pyarrow.parquet import ParquetFile

    return ParquetFile(file)


@contextmanager
def _explained(part: str = "") -> Iterator[None]:
    try:
        from pyarrow import ArrowException
    except ImportError:
        raise missing_extra("Parquet", "parquet") from None
    try:
        yield
    except (ArrowException, OSError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())
        message = f"{part} is not a whole Parquet file ({cause}): get a whole copy"
        raise SourceError(message.lstrip()) from None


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
