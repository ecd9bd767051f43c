"""The SQLite back end: how its files are made, read without a trace, and written durably."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from fusion_store.backend import FORMAT_VERSION, Connection, Row, known_version
from fusion_store.errors import StateError, StorageError, damaged
from fusion_store.folder import FILE_NAME, Folder
from fusion_store.tables import ARCHIVE, JOURNAL

_APPLICATION_ID = 0x53504655  # "SPFU"
_PAGES = "PRAGMA page_size = 16384;"
# On macOS a plain fsync leaves the data in the drive's cache.
_DURABLE = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
# Rewriting a file is quicker to sync than growing one, so the limit is the higher.
_WRITING = f"""
    PRAGMA journal_mode = WAL; {_DURABLE} PRAGMA secure_delete = OFF;
    PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = {16 * 2**20};
"""
_COEFFICIENTS = """
    CREATE VIEW IF NOT EXISTS coefficients AS
    SELECT model, time, t, name.value AS name,
        json_extract(coef, name.fullkey) AS coef, json_extract(stderr, name.fullkey) AS stderr
    FROM history JOIN models USING (model), json_each(names) AS name;
"""
# Failures of the surroundings, which an operator can mend. Any other would recur at every try.
_PASSING = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_READONLY,
}


class Sqlite:
    """A folder. The archive is a file of its own, so that no commit ever waits for it."""

    error: type[Exception] = sqlite3.Error

    def __init__(self, path: Path) -> None:
        self.place, self._folder = str(path), Folder(path)
        self._journal: sqlite3.Connection | None = None
        self._wal: BinaryIO | None = None

    @property
    def journal(self) -> sqlite3.Connection:
        assert self._journal is not None, "the store is closed"
        return self._journal

    def claim(self) -> bool:
        return self._folder.claim()

    @contextmanager
    def creating(self, version: int, with_archive: bool) -> Iterator[Connection | None]:
        draft = self._folder.new_draft()
        with ExitStack() as unless_made, ExitStack() as stack:
            unless_made.callback(self._folder.empty)
            self._journal = _connect(draft, "mode=rwc")
            stack.callback(self._disconnect)
            self.journal.executescript(
                f"PRAGMA journal_mode = MEMORY; {_DURABLE} {_PAGES}"
                f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {version};"
                f"BEGIN; {JOURNAL.format(bytes='BLOB', number='INTEGER')}"
            )
            archive = stack.enter_context(closing(self.connect_archive())) if with_archive else None
            if archive is not None:
                archive.execute("BEGIN")
            yield archive
            for connection in filter(None, (archive, self.journal)):
                connection.execute("COMMIT")
            self.journal.execute("PRAGMA journal_mode = WAL")
            self._disconnect()
            self._folder.adopt_draft()
            unless_made.pop_all()

    def open_to_read(self) -> None:
        folder = self._folder
        if folder.database.stat().st_size == 0:
            raise damaged(self.place, f"{FILE_NAME} is empty")
        query = "immutable=1"
        if folder.wal.exists():
            self._wal = folder.wal.open("rb")
            # With no lock of SQLite's own, reading the write-ahead log creates no file.
            query = "mode=ro" + ("&vfs=unix-none" if os.name == "posix" else "")
        self._journal = _connect(folder.database, query)
        self.journal.execute("PRAGMA locking_mode = EXCLUSIVE")
        self.version(self.journal)
        if (verdict := _pragma(self.journal, "quick_check(1)")) != "ok":
            raise damaged(self.place, " ".join(verdict.split()))

    def open_to_write(self) -> None:
        self._disconnect()
        self._journal = _connect(self._folder.database, "mode=rw")
        self.journal.executescript(_WRITING)
        # The first read makes the write-ahead log.
        self.version(self.journal)
        self._folder.watch()

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.check()
            cause = f"cannot write to {self.place}: {error}"
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _PASSING:
                raise StateError(f"{cause}, and trying again cannot help") from error
            free = self._folder.free_bytes() / 2**20
            raise StorageError(f"{cause} ({free:.0f} MiB is free on its disk)") from error
        finally:
            self.journal.rollback()
        self.check()

    def check(self) -> None:
        self._folder.check()

    def raise_version(self) -> None:
        self.journal.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def read_mark(self) -> int:
        return self._folder.read_mark()

    def write_mark(self, record: int) -> None:
        self._folder.write_mark(record)

    def connect_archive(self) -> Connection:
        return _with_archive(_connect(self._folder.archive, "mode=rwc"))

    def connect_readers(self) -> tuple[Connection, Connection | None]:
        if not self._folder.database.exists():
            raise StateError(f"there is no state in {self.place}: see --state")
        archive = self._archive_reader() if self._folder.archive.exists() else None
        return _reader(self._folder.database), archive

    def _archive_reader(self) -> Connection | None:
        with ExitStack() as unless_made:
            archive = unless_made.enter_context(closing(_reader(self._folder.archive)))
            try:
                # A center makes the file first, and then its tables.
                if not _pragma(archive, "schema_version"):
                    return None
            except sqlite3.Error as error:
                raise StateError(f"cannot read {self._folder.archive}: {error}") from None
            unless_made.pop_all()
        return archive

    def scan(self, reader: Connection, table: str) -> Iterator[Row]:
        return iter(reader.execute(f"SELECT * FROM {table}"))

    def version(self, journal: Connection) -> int:
        if _pragma(journal, "application_id") != _APPLICATION_ID:
            raise damaged(self.place, f"{FILE_NAME} was not written by sparse-fusion")
        return known_version(self.place, _pragma(journal, "user_version"))

    def discard(self) -> None:
        self._disconnect()
        self._folder.empty()

    def close(self) -> None:
        self._disconnect()
        self._folder.close()

    def _disconnect(self) -> None:
        if self._journal is not None:
            self._journal.close()
            self._journal = None
        if self._wal is not None:
            # Even read-only, SQLite deletes a write-ahead log in which it finds nothing valid.
            with self._wal as kept:
                if not self._folder.wal.exists():
                    self._folder.wal.write_bytes(kept.read())
            self._wal = None


def connect_passing_archive() -> Connection:
    """One that ends with its connection. SQLite moves it to a nameless file as it grows."""
    return _with_archive(sqlite3.connect("", isolation_level=None, check_same_thread=False))


def _with_archive(connection: sqlite3.Connection) -> Connection:
    with ExitStack() as unless_made:
        unless_made.callback(connection.close)
        connection.executescript(
            f"{_PAGES} {_WRITING} PRAGMA case_sensitive_like = ON;"
            f"BEGIN; {ARCHIVE} {_COEFFICIENTS} COMMIT"
        )
        unless_made.pop_all()
    return connection


def _reader(path: Path) -> Connection:
    # SQLite's locks need a file beside the database, which a read-only folder cannot take.
    settled = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    return _connect(path, "immutable=1" if settled else "mode=ro")


def _connect(path: Path, query: str) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?{query}"
    return sqlite3.connect(uri, uri=True, timeout=1, isolation_level=None, check_same_thread=False)


def _pragma(connection: Connection, name: str) -> Any:
    return connection.execute(f"PRAGMA {name}").fetchone()[0]
