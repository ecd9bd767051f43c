"""Where a live source's history is kept between runs: an SQLite file with a row for each sensor."""

import hashlib
import logging
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import msgpack
import numpy as np

from fusion_sources.flags import flag
from fusion_sources.terms.history import Past
from protocol.arrays import wire_dtype

log = logging.getLogger(__name__)

# A commit outlasts its process without waiting for the disk. A power cut may undo the last ones,
# which then look like readings that were missed.
_SETUP = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS history (sensor TEXT PRIMARY KEY, data BLOB NOT NULL);
"""


class HistoryFile:
    """A fault gets one warning and stops nothing, since the samples matter more."""

    def __init__(self, folder: Path, key: object) -> None:
        """Only the same `key` finds a history again."""
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        self._path, self._warned = folder / f"{name}.sqlite3", False
        self._connection: sqlite3.Connection | None = None

    def read(self, sensor: str) -> Past | None:
        with self._trying():
            query = "SELECT data FROM history WHERE sensor = ?"
            if row := self._connected().execute(query, (sensor,)).fetchone():
                return _unpacked(row[0])
        return None

    def write(self, pasts: Mapping[str, Past]) -> None:
        rows = [(sensor, _packed(past)) for sensor, past in pasts.items()]
        with self._trying(), self._connected() as connection:
            connection.executemany("INSERT OR REPLACE INTO history VALUES (?, ?)", rows)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _connected(self) -> sqlite3.Connection:
        if self._connection is None:
            self._path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            # Each batch may be read in another thread, but only one at a time.
            self._connection = sqlite3.connect(self._path, timeout=1, check_same_thread=False)
            self._connection.executescript(_SETUP)
        return self._connection

    @contextmanager
    def _trying(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:
            self.close()
            if not self._warned:
                self._warned = True
                log.warning(
                    "cannot use %s (%s), so lags and means start again after a restart: "
                    "delete it if it is damaged, or choose another folder with %s",
                    *(self._path, error, flag("state")),
                )


def _packed(past: Past) -> bytes:
    lines = []
    for key, line in past.state.items():
        is_complex = line.dtype.kind == "c"
        lines.append((key, is_complex, line.astype(wire_dtype(is_complex)).tobytes()))
    return bytes(msgpack.packb((lines, past.times)))


def _unpacked(data: bytes) -> Past:
    lines, times = msgpack.unpackb(data)
    return Past({key: np.frombuffer(own, wire_dtype(kind)) for key, kind, own in lines}, times)
