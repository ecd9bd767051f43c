"""A copy of a state as it was at one moment, from either back end to either."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice

from fusion_arrays.crc import crc32
from fusion_store.backend import Backend, Connection, Place, Row, backend_at
from fusion_store.errors import StateError, damaged
from fusion_store.tables import ARCHIVE_TABLES, JOURNAL_TABLES

_EXTENT = "SELECT data FROM parts WHERE name IN ('extent', 'manifest') ORDER BY name LIMIT 1"


def copy_state(source: Place, destination: Place) -> tuple[str, str]:
    """Copy it whole or not at all, without holding up its writer. Return both places as shown."""
    old, new = backend_at(source), backend_at(destination)
    try:
        with ExitStack() as stack:
            journal, archive = old.connect_readers()
            for reader in filter(None, (journal, archive)):
                stack.callback(reader.close)
            _begin_reading(old, journal, archive)
            version = old.version(journal)
            if stack.enter_context(closing(new)).claim():
                raise StateError(f"there is a state in {new.place} already: choose a new place")
            with new.creating(version, archive is not None) as new_archive:
                for table in JOURNAL_TABLES:
                    _fill(new.journal, table, _checked(old, old.scan(journal, table)), 1)
                if archive is not None and new_archive is not None:
                    for table in ARCHIVE_TABLES:
                        _fill(new_archive, table, old.scan(archive, table), 500)
    except (old.error, new.error, OSError) as error:
        raise StateError(f"cannot copy {old.place} to {new.place}: {error}") from None
    return old.place, new.place


def _begin_reading(backend: Backend, journal: Connection, archive: Connection | None) -> None:
    """Fix what both will show, and see that the log is whole."""
    mark = backend.read_mark()
    if archive is None or archive is journal:
        journal.execute("BEGIN")
    else:
        while not _begin_both(journal, archive):
            for reader in archive, journal:
                reader.execute("ROLLBACK")
    if (extent := journal.execute(_EXTENT).fetchone()) is None:
        raise damaged(backend.place, "its manifest is missing")
    dropped = json.loads(extent[0])["last_id"]
    count, last = journal.execute("SELECT count(*), max(id) FROM log").fetchone()
    if dropped + count < max(mark, last or 0):
        raise damaged(backend.place, "records are missing")


def _begin_both(journal: Connection, archive: Connection) -> bool:
    """The archive goes first, so that it has nothing from beyond the log.

    The journal brings back what it lacks, unless a snapshot came between. Say whether none did.
    """
    before = journal.execute(_EXTENT).fetchone()
    archive.execute("BEGIN")
    archive.execute("SELECT max(id) FROM events").fetchone()
    journal.execute("BEGIN")
    return bool(journal.execute(_EXTENT).fetchone() == before)


def _checked(backend: Backend, rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        if crc32(row[-1]) != row[-2]:
            raise damaged(backend.place, f"its row {row[0]} is altered")
        yield row


def _fill(connection: Connection, table: str, rows: Iterator[Row], at_once: int) -> None:
    while some := list(islice(rows, at_once)):
        connection.executemany(f"INSERT INTO {table} VALUES (?{', ?' * len(some[0][1:])})", some)
