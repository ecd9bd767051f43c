"""What a store needs of a database. The statements are the same for all, with ? for a value."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from fusion_store.errors import StateError

# The tables stay the same, but each version has contents that earlier readers would misread.
FORMAT_VERSION = 4

Place = Path | str
Row = Sequence[Any]


class Rows(Protocol):
    @property
    def rowcount(self) -> int: ...

    def fetchone(self) -> Any: ...

    def __iter__(self) -> Iterator[Any]: ...


class Connection(Protocol):
    """Each statement is committed by itself, unless it follows a BEGIN."""

    def execute(self, statement: str, values: Row = (), /) -> Rows: ...

    def executemany(self, statement: str, rows: Iterable[Row], /) -> object: ...

    def close(self) -> None: ...


class Backend(Protocol):
    """The place of one state. Call `claim`, `open_to_read` and `open_to_write` in that order."""

    place: str  # as it may be shown
    error: type[Exception]  # what its driver raises

    @property
    def journal(self) -> Connection:
        """The connection to the tables `log` and `parts`."""

    def claim(self) -> bool:
        """Shut out every other writer until `close`. Say whether there is a state."""

    def creating(
        self, version: int, with_archive: bool
    ) -> AbstractContextManager[Connection | None]:
        """The block fills a new journal and any archive, which are made whole or not at all."""

    def open_to_read(self) -> None:
        """Change nothing, and refuse a state that is damaged or newer."""

    def open_to_write(self) -> None: ...

    def writing(self) -> AbstractContextManager[None]:
        """Undo a block that fails. Raise StorageError if it may succeed later, else StateError."""

    def check(self) -> None:
        """Raise StateError if the claim no longer holds. It never waits."""

    def raise_version(self) -> None:
        """Mark the state as FORMAT_VERSION, within the present transaction."""

    def read_mark(self) -> int:
        """A record that is known to have been committed, or 0."""

    def write_mark(self, record: int) -> None: ...

    def connect_archive(self) -> Connection:
        """A new connection to the tables of events and history, made if need be."""

    def connect_readers(self) -> tuple[Connection, Connection | None]:
        """New connections to the journal and to any archive, with no claim."""

    def scan(self, reader: Connection, table: str) -> Iterator[Row]:
        """Every row, without holding them all."""

    def version(self, journal: Connection) -> int:
        """The state's format version. Refuse a newer one."""

    def discard(self) -> None:
        """Delete the state."""

    def close(self) -> None: ...


def is_url(place: Place) -> bool:
    """Also one that is miswritten, or was taken for a path: it may hold a password."""
    pattern = r"^[a-zA-Z][\w+.-]+:[/\\]|postgres(ql)?:[/\\]|(^|\s)(password|host|dbname)\s*="
    return re.search(pattern, str(place)) is not None


def backend_at(place: Place) -> Backend:
    if not is_url(place):
        from fusion_store.sqlite import Sqlite

        return Sqlite(Path(place))
    if not str(place).startswith(("postgresql://", "postgres://")):
        raise StateError("--state takes a folder, or for a center a URL that starts postgresql://")
    try:
        from fusion_store.postgres.backend import Postgres
    except ImportError:
        raise StateError(
            "a state in PostgreSQL needs psycopg: pip install 'sparse-fusion[postgres]'"
        ) from None
    return Postgres(str(place))


def known_version(place: str, version: int) -> int:
    if version > FORMAT_VERSION:
        raise StateError(
            f"the state in {place} has format version {version}, newer than this "
            f"release's {FORMAT_VERSION}: upgrade sparse-fusion"
        )
    return version
