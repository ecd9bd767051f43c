"""A state folder: a log of records and one snapshot, in SQLite.

The center and the peers both keep their state in one, and may not import each other, so it
lives here. It knows nothing of what the records mean. docs/durability.md gives the format.
"""

import json
import os
import shutil
import sqlite3
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FORMAT_VERSION = 1
FILE_NAME = "journal.sqlite3"

_APPLICATION_ID = 0x53504655  # "SPFU"
# Arrays are stored in pieces, so that neither writing nor reading holds a second copy.
_PIECE = 2**22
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
_PUT_PART = "INSERT INTO parts VALUES (?, ?, ?, ?)"


class StateError(ValueError):
    """A state folder cannot be used. It is left as it is."""


class StorageError(OSError):
    """A write failed, and none of it counts. It can be tried again."""


@dataclass
class StoredArray:
    """An array of the snapshot, read when asked for."""

    store: "Store"
    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def copy_to(self, out: Array) -> None:
        if not (out.flags.c_contiguous and out.dtype == self.dtype):
            out[...] = np.asarray(self)
            return
        flat = out.reshape(-1).view(np.uint8)
        for piece, start in enumerate(range(0, len(flat), _PIECE)):
            data = self.store.part(f"array/{self.name}", piece)
            flat[start : start + _PIECE] = np.frombuffer(data, np.uint8)

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        array = np.empty(self.shape, self.dtype)
        self.copy_to(array)
        return array


class Store:
    """Opens read-only, so that a refusal changes nothing. Call `start_writing` once satisfied.

    `identity` is kept with a new state and never changes. One thread at a time may use a store.
    """

    def __init__(self, folder: Path, identity: Mapping[str, Any]) -> None:
        self.folder, self._path = folder, folder / FILE_NAME
        self._database: sqlite3.Connection | None = None
        self._lock: int | None = None
        self._mark: BinaryIO | None = None
        self._wal_path, self._mark_path = Path(f"{self._path}-wal"), folder / "committed"
        self._wal: BinaryIO | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._take_lock()
            self._is_new = not self._path.exists()
            if self._is_new:
                self._create(identity)
        except (OSError, sqlite3.Error) as error:
            self.close()
            raise StateError(f"cannot keep a state in {folder}: {error}; see --state") from None
        with self.reading():
            self._open_read_only()
            self.identity: dict[str, Any] = json.loads(self.part("identity"))
            self._manifest = json.loads(self.part("manifest"))
            self._last_id: int = self._manifest["last_id"]

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn a failure to make sense of what is stored into a refusal."""
        try:
            yield
        except (sqlite3.Error, OSError, ValueError, LookupError, TypeError) as error:
            self.close()
            if isinstance(error, StateError):
                raise
            raise self._damaged(str(error)) from error

    def snapshot(self) -> tuple[Any, dict[str, StoredArray]]:
        """The last snapshot's summary and arrays. Before the first, None and no arrays."""
        arrays = {
            name: StoredArray(self, name, np.dtype(dtype), tuple(shape))
            for name, (dtype, shape) in self._manifest["arrays"].items()
        }
        return self._manifest["summary"], arrays

    def records(self) -> Iterator[bytes]:
        """The records appended since the snapshot. Read them all before writing."""
        for number, crc, data in self._db.execute("SELECT id, crc, data FROM log ORDER BY id"):
            if number != self._last_id + 1 or zlib.crc32(data) != crc:
                raise self._damaged(f"record {self._last_id + 1} is missing or altered")
            self._last_id = number
            yield data
        # SQLite drops a damaged end of its write-ahead log without a word.
        mark = self._mark_path.read_bytes() if self._mark_path.exists() else b""
        if mark.isdigit() and int(mark) > self._last_id:
            raise self._damaged(f"records {self._last_id + 1} to {int(mark)} are missing")

    def part(self, name: str, piece: int = 0) -> bytes:
        query = "SELECT crc, data FROM parts WHERE name = ? AND piece = ?"
        row = self._db.execute(query, (name, piece)).fetchone()
        if row is None or zlib.crc32(row[1]) != row[0]:
            raise self._damaged(f"its {name} is missing or altered")
        return bytes(row[1])

    def start_writing(self) -> None:
        self._disconnect()
        try:
            self._mark_path.touch()
            self._mark = self._mark_path.open("r+b", buffering=0)
            self._write_mark()
            self._database = self._connect("mode=rw")
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
                # Rewriting a file is quicker to sync than growing one, so the limit is the higher.
                f"PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = {16 * 2**20};"
            )
        except (OSError, sqlite3.Error) as error:
            self.close()
            raise StateError(f"cannot write the state in {self.folder}: {error}") from None

    def append(self, record: bytes) -> None:
        """Return once the record is on disk."""
        with self._writing():
            # After a failure that did reach the disk, the next try takes its place.
            row = self._last_id + 1, zlib.crc32(record), record
            self._db.execute("INSERT OR REPLACE INTO log VALUES (?, ?, ?)", row)
        self._last_id += 1
        with suppress(OSError):
            self._write_mark()

    def replace_snapshot(self, summary: Any, arrays: Mapping[str, Array]) -> None:
        """Store a snapshot that covers every record so far, and drop those. `summary` is JSON."""
        with self._writing():
            self._db.execute("BEGIN")
            self._db.execute("DELETE FROM log")
            self._db.execute("DELETE FROM parts WHERE name != 'identity'")
            for name, array in arrays.items():
                flat = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
                for piece, start in enumerate(range(0, len(flat), _PIECE)):
                    data = flat[start : start + _PIECE]
                    self._db.execute(_PUT_PART, (f"array/{name}", piece, zlib.crc32(data), data))
            self._db.execute(_PUT_PART, _manifest_row(self._last_id, summary, arrays))
            self._db.execute("COMMIT")

    def discard_if_new(self) -> None:
        """Delete a state that this store created and has appended nothing to."""
        if self._is_new and self._last_id == 0:
            self._disconnect()
            # The database last: either of the others without it would count as damage.
            with suppress(OSError):
                for path in (self._wal_path, self._mark_path, self._path):
                    path.unlink(missing_ok=True)

    def close(self) -> None:
        self._disconnect()
        if self._mark is not None:
            self._mark.close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    @property
    def _db(self) -> sqlite3.Connection:
        assert self._database is not None, "the store is closed"
        return self._database

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if self._db.in_transaction:
                self._db.rollback()
            free = shutil.disk_usage(self.folder).free / 2**20 if self.folder.exists() else 0
            raise StorageError(
                f"cannot write to {self.folder}: {error} ({free:.0f} MiB is free on its disk)"
            ) from error

    def _write_mark(self) -> None:
        # Never synced: a mark that lags only detects less, and one ahead of the log cannot occur.
        assert self._mark is not None
        self._mark.seek(0)
        self._mark.write(b"%020d" % self._last_id)

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None
        if self._wal is not None:
            # Even read-only, SQLite deletes a write-ahead log in which it finds nothing valid.
            with self._wal as kept:
                if not self._wal_path.exists():
                    self._wal_path.write_bytes(kept.read())
            self._wal = None

    def _take_lock(self) -> None:
        # On Windows, SQLite's own exclusive lock has to do.
        if sys.platform != "win32":
            import fcntl

            self._lock = os.open(self.folder, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.close()
                raise StateError(
                    f"the state in {self.folder} is in use by another center or peer: "
                    "stop that one, or choose another --state"
                ) from None

    def _create(self, identity: Mapping[str, Any]) -> None:
        if self._wal_path.exists() or self._mark_path.exists():
            self.close()
            raise self._damaged(f"{FILE_NAME} is missing")
        # Built aside, so that a file under the real name is always whole.
        draft = self._path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        self._database = sqlite3.connect(draft, isolation_level=None)
        self._db.executescript(f"PRAGMA journal_mode = MEMORY; {_SCHEMA}")
        self._db.execute(_PUT_PART, _json_row("identity", identity))
        self._db.execute(_PUT_PART, _manifest_row(0, None, {}))
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.close()
        draft.replace(self._path)
        if self._lock is not None:
            os.fsync(self._lock)

    def _open_read_only(self) -> None:
        if self._path.stat().st_size == 0:
            raise self._damaged(f"{FILE_NAME} is empty")
        if not self._wal_path.exists():
            self._database = self._connect("immutable=1")
        else:
            self._wal = self._wal_path.open("rb")
            # With no lock of SQLite's own, reading the write-ahead log creates no file.
            self._database = self._connect("mode=ro" + ("&vfs=unix-none" if self._lock else ""))
        if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise self._damaged(f"{FILE_NAME} was not written by sparse-fusion")
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise StateError(
                f"the state in {self.folder} has format version {version}, newer than this "
                f"release's {FORMAT_VERSION}: upgrade sparse-fusion"
            )
        verdict = self._db.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise self._damaged(" ".join(verdict.split()))

    def _connect(self, query: str) -> sqlite3.Connection:
        uri = f"{self._path.resolve().as_uri()}?{query}"
        self._database = sqlite3.connect(
            uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False
        )
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
        return self._database

    def _damaged(self, cause: str) -> StateError:
        return StateError(
            f"the state in {self.folder} is damaged ({cause}): "
            "restore it from a backup, or choose another --state"
        )


def _json_row(name: str, value: Any) -> tuple[str, int, int, bytes]:
    data = json.dumps(value).encode()
    return name, 0, zlib.crc32(data), data


def _manifest_row(
    last_id: int, summary: Any, arrays: Mapping[str, Array]
) -> tuple[str, int, int, bytes]:
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    return _json_row("manifest", {"last_id": last_id, "summary": summary, "arrays": layout})
