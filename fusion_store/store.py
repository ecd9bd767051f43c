"""A log of records, and a snapshot of what came before. It knows nothing of what they mean."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any, NamedTuple, Protocol

from fusion_arrays.crc import crc32
from fusion_store.backend import FORMAT_VERSION, Place, Row, backend_at
from fusion_store.errors import StateError, damaged
from fusion_store.snapshot import Array, Snapshot, json_part, pack, part, unpack

__all__ = ["Known", "Snapshot", "Store", "peek"]

_RECORDS_AT_ONCE = 64
_REPLACE = "DO UPDATE SET crc = excluded.crc, data = excluded.data"

# By name. None removes a model.
Models = Iterable[tuple[str, Snapshot | None]]


class Outbox(Protocol):
    """Numbered notes on their way elsewhere, which must outlive the records that they came from."""

    def saving(self) -> AbstractContextManager[tuple[int, int, bytes]]:
        """The last number delivered, the last noted, and the notes that the block is to save."""


class Known(NamedTuple):
    """What a state says of itself."""

    place: str
    identity: dict[str, Any]


def peek(place: Place) -> Known | None:
    """Look at a state that another holds. None if that cannot be done now."""
    backend = backend_at(place)
    with suppress(StateError, backend.error), ExitStack() as stack:
        journal, archive = backend.connect_readers()
        for reader in filter(None, (journal, archive)):
            stack.callback(reader.close)
        (data,) = journal.execute("SELECT data FROM parts WHERE name = 'identity'").fetchone()
        return Known(backend.place, json.loads(data))
    return None


class Store:
    """Opens read-only, so that a refusal changes nothing. Call `start_writing` once satisfied.

    `identity` is kept with a new state and never changes. One thread at a time may use a store.
    The log has the records numbered from `first` to `last`, which is known once they are read.
    """

    outbox: Outbox | None = None

    def __init__(self, place: Place, identity: Mapping[str, Any]) -> None:
        self.backend = backend_at(place)
        self.place = self.backend.place
        self.writable = False
        with self._refusing(f"cannot keep a state in {self.place}"):
            self._is_new = not self.backend.claim()
            if self._is_new:
                with self.backend.creating(FORMAT_VERSION, with_archive=False):
                    self._put([json_part("identity", identity), *pack("", Snapshot(None, {}))])
                    self._put([json_part("extent", {"last_id": 0, "models": 0})])
        with self.reading():
            self.backend.open_to_read()
            self.identity: dict[str, Any] = json.loads(self._part("identity"))
            extent = self._extent()
            self.last: int = extent["last_id"]
            self.first, self._models = self.last + 1, set(self._model_suffixes())
            if len(self._models) != extent.get("models", 0):
                raise damaged(self.place, "a model is missing")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn a failure to make sense of what is stored into a refusal."""
        try:
            yield
        except (self.backend.error, OSError, ValueError, LookupError, TypeError) as error:
            self.close()
            if isinstance(error, StateError):
                raise
            raise damaged(self.place, str(error)) from error

    def snapshot(self) -> Snapshot:
        """The last snapshot, without its models. Before the first, None and no arrays."""
        return unpack("", self._part)

    def models(self) -> Iterator[tuple[str, Snapshot]]:
        """Each model's name, and the last snapshot that had it."""
        for suffix in sorted(self._models):
            yield json.loads(suffix[1:]), unpack(suffix, self._part)

    def saved_notes(self) -> list[tuple[int, bytes]]:
        """What an outbox gave to be saved, in order, each with the last number noted by then."""
        rows = list(self._execute("SELECT piece FROM parts WHERE name = 'outbox' ORDER BY piece"))
        return [(number, self._part("outbox", number)) for (number,) in rows]

    def records(self) -> Iterator[bytes]:
        """Those of the log. Read them all before writing."""
        query = "SELECT id, crc, data FROM log WHERE id >= ? ORDER BY id LIMIT ?"
        wanted, before = self.first, None
        while wanted != before:
            before = wanted
            for number, crc, data in self._execute(query, wanted, _RECORDS_AT_ONCE):
                if number != wanted or crc32(data) != crc:
                    raise damaged(self.place, f"record {wanted} is missing or altered")
                self.last, wanted = max(self.last, number), number + 1
                yield data
        # SQLite drops a damaged end of its write-ahead log without a word.
        if (mark := self.backend.read_mark()) > self.last:
            raise damaged(self.place, f"records {self.last + 1} to {mark} are missing")

    def start_writing(self) -> None:
        with self._refusing(f"cannot write the state in {self.place}"):
            self.backend.write_mark(self.last)
            self.backend.open_to_write()
        self.writable = True

    def append(self, record: bytes) -> None:
        """Return once the record is on disk."""
        with self.backend.writing():
            # After a failure that did reach the disk, the next try takes its place.
            row = self.last + 1, crc32(record), record
            self._execute(f"INSERT INTO log VALUES (?, ?, ?) ON CONFLICT (id) {_REPLACE}", *row)
        self.last += 1
        with suppress(OSError):
            self.backend.write_mark(self.last)

    def replace_snapshot(
        self, summary: Any, arrays: Mapping[str, Array], models: Models = ()
    ) -> None:
        """Store a snapshot that covers every record so far, and drop those. `summary` is JSON."""
        with self._saving(models, self.last):
            # Up to version 3, each array had a part of its own.
            self._execute("DELETE FROM parts WHERE name LIKE ?", "array/%")
            self._replace("", Snapshot(summary, arrays))

    def save_models(self, models: Models, drop_through: int | None = None) -> None:
        """Replace these models' snapshots, and drop the records up to a number, all or nothing."""
        with self._saving(models, self.first - 1 if drop_through is None else drop_through):
            pass

    def discard_if_new(self) -> None:
        """Delete a state that this store created and has appended nothing to."""
        if self._is_new and self.last == 0:
            self.writable = False
            self.backend.discard()

    def close(self) -> None:
        self.writable = False
        self.backend.close()

    @contextmanager
    def _refusing(self, what: str) -> Iterator[None]:
        try:
            yield
        except (OSError, self.backend.error, StateError) as error:
            self.close()
            if isinstance(error, StateError):
                raise
            raise StateError(f"{what}: {error}; see --state") from None

    @contextmanager
    def _saving(self, models: Models, drop_through: int) -> Iterator[None]:
        known = set(self._models)
        notes = self.outbox.saving() if self.outbox else nullcontext((0, 0, b""))
        with notes as (delivered, noted, unsaved), self.backend.writing():
            self._execute("BEGIN")
            self.backend.raise_version()
            self._execute("DELETE FROM log WHERE id <= ?", drop_through)
            for name, snapshot in models:
                # As JSON, any text stays apart from any other.
                suffix = "/" + json.dumps(name, ensure_ascii=False)
                self._replace(suffix, snapshot)
                (known.discard if snapshot is None else known.add)(suffix)
            self._execute("DELETE FROM parts WHERE name = 'outbox' AND piece <= ?", delivered)
            self._put([part("outbox", unsaved, noted)] if unsaved else [])
            extent = {"last_id": drop_through, "models": len(known), "delivered": delivered}
            self._put([json_part("extent", extent)])
            yield
            self._execute("COMMIT")
        self.first, self._models = drop_through + 1, known

    def _extent(self) -> Any:
        """The last record dropped, and the number of models. Up to version 3 the manifest says."""
        current = self.backend.version(self.backend.journal) > 3
        return json.loads(self._part("extent" if current else "manifest"))

    def _execute(self, statement: str, *values: Any) -> Iterable[Any]:
        return self.backend.journal.execute(statement, values)

    def _part(self, name: str, piece: int = 0) -> bytes:
        query = "SELECT crc, data FROM parts WHERE name = ? AND piece = ?"
        for crc, data in list(self._execute(query, name, piece)):
            if crc32(data) == crc:
                return bytes(data)
        raise damaged(self.place, f"its {name} is missing or altered")

    def _model_suffixes(self) -> list[str]:
        rows = self._execute("SELECT name FROM parts WHERE name LIKE ?", "manifest/%")
        return [name.removeprefix("manifest") for (name,) in rows]

    def _replace(self, suffix: str, snapshot: Snapshot | None) -> None:
        names = f"manifest{suffix}", f"arrays{suffix}"
        self._execute("DELETE FROM parts WHERE name IN (?, ?)", *names)
        if snapshot is not None:
            self._put(pack(suffix, snapshot))

    def _put(self, parts: Iterable[Row]) -> None:
        for row in parts:
            self._execute(
                f"INSERT INTO parts VALUES (?, ?, ?, ?) ON CONFLICT (name, piece) {_REPLACE}", *row
            )
