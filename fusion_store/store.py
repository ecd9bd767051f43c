"""A log of records and one snapshot. It knows nothing of what they mean."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion_store.database import FORMAT_VERSION, Database
from fusion_store.errors import StateError, damaged
from fusion_store.folder import Folder

Array = NDArray[Any]

# Arrays are stored in pieces, so that neither writing nor reading holds a second copy.
_PIECE = 2**22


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
        self.folder, self._files = folder, Folder(folder)
        self._database = Database(self._files)
        with self._refusing(f"cannot keep a state in {folder}"):
            self._is_new = not self._files.claim()
            if self._is_new:
                with self._database.creating():
                    self._put_part("identity", json.dumps(identity).encode())
                    self._put_manifest(0, None, {})
        with self.reading():
            self._database.open_to_read()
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
            raise damaged(self.folder, str(error)) from error

    def snapshot(self) -> tuple[Any, dict[str, StoredArray]]:
        """The last snapshot's summary and arrays. Before the first, None and no arrays."""
        arrays = {
            name: StoredArray(self, name, np.dtype(dtype), tuple(shape))
            for name, (dtype, shape) in self._manifest["arrays"].items()
        }
        return self._manifest["summary"], arrays

    def records(self) -> Iterator[bytes]:
        """The records appended since the snapshot. Read them all before writing."""
        query = "SELECT id, crc, data FROM log ORDER BY id"
        for number, crc, data in self._database.execute(query):
            if number != self._last_id + 1 or zlib.crc32(data) != crc:
                raise damaged(self.folder, f"record {self._last_id + 1} is missing or altered")
            self._last_id = number
            yield data
        # SQLite drops a damaged end of its write-ahead log without a word.
        if (mark := self._files.read_mark()) > self._last_id:
            raise damaged(self.folder, f"records {self._last_id + 1} to {mark} are missing")

    def part(self, name: str, piece: int = 0) -> bytes:
        query = "SELECT crc, data FROM parts WHERE name = ? AND piece = ?"
        row = self._database.execute(query, (name, piece)).fetchone()
        if row is None or zlib.crc32(row[1]) != row[0]:
            raise damaged(self.folder, f"its {name} is missing or altered")
        return bytes(row[1])

    def start_writing(self) -> None:
        self._database.close()
        with self._refusing(f"cannot write the state in {self.folder}"):
            self._files.write_mark(self._last_id)
            self._database.open_to_write()

    def append(self, record: bytes) -> None:
        """Return once the record is on disk."""
        with self._database.writing():
            # After a failure that did reach the disk, the next try takes its place.
            row = self._last_id + 1, zlib.crc32(record), record
            self._database.execute("INSERT OR REPLACE INTO log VALUES (?, ?, ?)", row)
        self._last_id += 1
        with suppress(OSError):
            self._files.write_mark(self._last_id)

    def replace_snapshot(self, summary: Any, arrays: Mapping[str, Array]) -> None:
        """Store a snapshot that covers every record so far, and drop those. `summary` is JSON."""
        execute = self._database.execute
        with self._database.writing():
            execute("BEGIN")
            execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            execute("DELETE FROM log")
            execute("DELETE FROM parts WHERE name != 'identity'")
            for name, array in arrays.items():
                flat = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
                for piece, start in enumerate(range(0, len(flat), _PIECE)):
                    self._put_part(f"array/{name}", flat[start : start + _PIECE], piece)
            self._put_manifest(self._last_id, summary, arrays)
            execute("COMMIT")

    def discard_if_new(self) -> None:
        """Delete a state that this store created and has appended nothing to."""
        if self._is_new and self._last_id == 0:
            self._database.close()
            self._files.empty()

    def close(self) -> None:
        self._database.close()
        self._files.close()

    @contextmanager
    def _refusing(self, what: str) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, StateError) as error:
            self.close()
            if isinstance(error, StateError):
                raise
            raise StateError(f"{what}: {error}; see --state") from None

    def _put_part(self, name: str, data: bytes | memoryview, piece: int = 0) -> None:
        row = name, piece, zlib.crc32(data), data
        self._database.execute("INSERT INTO parts VALUES (?, ?, ?, ?)", row)

    def _put_manifest(self, last_id: int, summary: Any, arrays: Mapping[str, Array]) -> None:
        layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
        manifest = {"last_id": last_id, "summary": summary, "arrays": layout}
        self._put_part("manifest", json.dumps(manifest).encode())
