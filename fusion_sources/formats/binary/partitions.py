"""Which files of a folder are the parts of a Parquet table, and what their paths say."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from fusion_sources.source import SourceError

_NULL = "__HIVE_DEFAULT_PARTITION__"
# These keep a log of which files count, and leave the others where they are.
_LOGGED = {
    "a Delta": "_delta_log",
    "an Iceberg": "metadata/*.metadata.json*",
    "a Hudi": ".hoodie",
    "a Paimon": "snapshot/snapshot-*",
}


def parts(folder: str) -> list[Path]:
    """In the order of their names, where 2 comes before 10. `_SUCCESS` and the like are none."""
    top, found = Path(os.path.abspath(folder)), list[Path]()
    for table in _enclosing(top):
        _refuse_logged(table, "is a part of")
    for place, folders, names in os.walk(top):
        _refuse_logged(Path(place), "is" if Path(place) == top else "holds")
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        found += [Path(place, name) for name in names if not name.startswith((".", "_"))]
    return sorted(filter(_is_part, found), key=_natural)


def keys(part: Path, folder: str) -> dict[str, str | None]:
    """The columns that subfolders such as `day=3` give a part, as they are written."""
    levels = (name.partition("=") for name in part.relative_to(os.path.abspath(folder)).parts[:-1])
    return {
        unquote(key): None if value == _NULL else unquote(value)
        for key, equals, value in levels
        if equals
    }


def _enclosing(folder: Path) -> Iterator[Path]:
    """The folders of which this may be a partition, or the data."""
    while "=" in folder.name or folder.name == "data":
        yield (folder := folder.parent)


def _refuse_logged(folder: Path, relation: str) -> None:
    for kind, sign in _LOGGED.items():
        if any(folder.glob(sign)):
            raise SourceError(
                f"{relation} {kind} table, whose files may hold deleted rows: export it first"
            )


def _is_part(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".pq") or not path.is_file():
        return path.is_file()
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise SourceError(f"{path.name} cannot be read: {error.strerror}") from None


def _natural(path: Path) -> list[str | int]:
    pieces = re.split("([0-9]+)", path.as_posix())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]
