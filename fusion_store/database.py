"""The SQLite file: how it is made, read without a trace, and written durably."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, BinaryIO

from fusion_store.errors import StateError, StorageError, damaged
from fusion_store.folder import FILE_NAME, Folder

# Every version has the same tables, but contents that earlier readers would misread.
FORMAT_VERSION = 3

_APPLICATION_ID = 0x53504655  # "SPFU"
_SCHEMA = f"""
    PRAGMA page_size = 16384;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE log (id INTEGER PRIMARY KEY, crc INTEGER NOT NULL, data BLOB NOT NULL);
    CREATE TABLE parts (
        name TEXT, piece INTEGER, crc INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (name, piece)
    );
"""
# On macOS a plain fsync leaves the data in the drive's cache.
_DURABLE = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
# Failures of the surroundings, which an operator can mend. Any other would recur at every try.
_PASSING = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_READONLY,
}


class Database:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._connection: sqlite3.Connection | None = None
        self._wal: BinaryIO | None = None

    @property
    def connection(self) -> sqlite3.Connection:
        assert self._connection is not None, "the store is closed"
        return self._connection

    def execute(self, statement: str, values: tuple[Any, ...] = ()) -> sqlite3.Cursor:
        return self.connection.execute(statement, values)

    @contextmanager
    def creating(self) -> Iterator[None]:
        """The block fills it. It is built aside, so that a file under the real name is whole."""
        draft = self._folder.database.with_suffix(".new")
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft, isolation_level=None)) as self._connection:
            self.connection.executescript(f"PRAGMA journal_mode = MEMORY; {_DURABLE} {_SCHEMA}")
            yield
            self.execute("PRAGMA journal_mode = WAL")
        self._folder.adopt(draft)

    def open_to_read(self) -> None:
        folder = self._folder
        if folder.database.stat().st_size == 0:
            raise damaged(folder.path, f"{FILE_NAME} is empty")
        if not folder.wal.exists():
            self._connect("immutable=1")
        else:
            self._wal = folder.wal.open("rb")
            # With no lock of SQLite's own, reading the write-ahead log creates no file.
            self._connect("mode=ro" + ("&vfs=unix-none" if folder.locked else ""))
        if self._pragma("application_id") != _APPLICATION_ID:
            raise damaged(folder.path, f"{FILE_NAME} was not written by sparse-fusion")
        if (version := self._pragma("user_version")) > FORMAT_VERSION:
            raise StateError(
                f"the state in {folder.path} has format version {version}, newer than this "
                f"release's {FORMAT_VERSION}: upgrade sparse-fusion"
            )
        if (verdict := self._pragma("quick_check(1)")) != "ok":
            raise damaged(folder.path, " ".join(verdict.split()))

    def open_to_write(self) -> None:
        self._connect("mode=rw")
        self.connection.executescript(
            f"PRAGMA journal_mode = WAL; {_DURABLE} PRAGMA secure_delete = OFF;"
            # Rewriting a file is quicker to sync than growing one, so the limit is the higher.
            f"PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = {16 * 2**20};"
        )

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Undo a block that fails. Raise StorageError if it may succeed later, else StateError."""
        try:
            yield
        except sqlite3.Error as error:
            if self.connection.in_transaction:
                self.connection.rollback()
            cause = f"cannot write to {self._folder.path}: {error}"
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _PASSING:
                raise StateError(f"{cause}, and trying again cannot help") from error
            free = self._folder.free_bytes() / 2**20
            raise StorageError(f"{cause} ({free:.0f} MiB is free on its disk)") from error

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
        if self._wal is not None:
            # Even read-only, SQLite deletes a write-ahead log in which it finds nothing valid.
            with self._wal as kept:
                if not self._folder.wal.exists():
                    self._folder.wal.write_bytes(kept.read())
            self._wal = None

    def _connect(self, query: str) -> None:
        uri = f"{self._folder.database.resolve().as_uri()}?{query}"
        self._connection = sqlite3.connect(
            uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False
        )
        self.execute("PRAGMA locking_mode = EXCLUSIVE")

    def _pragma(self, name: str) -> Any:
        return self.execute(f"PRAGMA {name}").fetchone()[0]
