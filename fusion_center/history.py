"""What a center remembers for people to look up: its events, and its past estimates.

Both follow from the journal, so nothing waits for them to be written. A thread does that, and
ignores what a replay of the log brings again. What it has yet to write goes into each snapshot.
"""

import logging
import sqlite3
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import product
from typing import Any

import msgpack
import numpy as np
from pydantic_core import to_json

from fusion_arrays.transmitter import Transmitter
from fusion_store.backend import Connection
from fusion_store.errors import StateError, StorageError
from fusion_store.estimates import Estimates, add_estimates, find_estimates, joined
from fusion_store.events import Event, add_events, find_events
from fusion_store.sqlite import connect_passing_archive
from fusion_store.store import Store
from fusion_store.tables import ARCHIVE_TABLES
from fusion_store.thinning import DEFAULT_KEEP, MINUTE, ended_steps
from protocol.arrays import Array
from protocol.broadcast.frames import Series
from protocol.json_form import listed, one
from protocol.limits import MIB

log = logging.getLogger(__name__)

_WRITE_EVERY = 1.0
_MOST_UNWRITTEN = 64 * MIB
_NOTE_BYTES = 1000  # beside its arrays
_CLOSING_SECONDS = 5.0

# A name stands for the removal of that model.
_Note = Event | Estimates | str


class History:
    """With no store, it lasts as long as the process. Only the queries and `close` may wait."""

    def __init__(self, store: Store | None, keep: float = DEFAULT_KEEP) -> None:
        self._store, self._keep = store, keep
        self._notes: list[_Note] = []
        self._bytes = self._last_event = 0
        self._written = self._saved = 0  # the numbers of the last notes, which count from 1
        self._noting, self._using = threading.Lock(), threading.Lock()
        self._archive: Connection | None = None
        self._due, self._has_dropped = threading.Event(), False
        self._closing, self._writer = threading.Event(), threading.Thread(target=self._write_on)
        self._writer.daemon = True
        if store is not None:
            with store.reading():
                saved = store.saved_notes()
            store.outbox, self._written = self, saved[-1][0] if saved else 0
            for packed in (packed for _, notes in saved for packed in msgpack.unpackb(notes)):
                self._note(_unpacked(packed))

    def note_events(self, events: Iterable[Event]) -> None:
        """Call it once their cause is committed, and again when that is replayed."""
        for event in events:
            self._note(event)

    def note_estimates(
        self,
        model: str,
        names: Sequence[str],
        recipe: str | None,
        before: Series | None,
        series: Series,
    ) -> None:
        """Keep those that end a slot of time. That shows with the next, hence `before`."""
        assert series.time is not None
        last = series.time[:1] if before is None or before.time is None else before.time[-1:]
        if not self._keep or (len(series.t) == 1 and last[0] // MINUTE == series.time[0] // MINUTE):
            return
        steps = ended_steps(np.concatenate([last, series.time]))
        for part, ended in (before and before.last(), steps[:1]), (series, steps[1:]):
            if part is not None and ended.any():
                # Where all are kept, a view will do.
                rows = slice(len(ended)) if ended.all() else np.flatnonzero(ended)
                columns = {name: values[rows] for name, values in _columns(part).items()}
                self._note(Estimates(model, names, recipe, columns | {"step": ended[rows]}))

    def forget(self, model: str) -> None:
        self._note(model)

    @contextmanager
    def saving(self) -> Iterator[tuple[int, int, bytes]]:
        """The store's `Outbox`."""
        with self._noting:
            written, noted = self._written, self._written + len(self._notes)
            unsaved = self._notes[max(0, self._saved - written) :]
        packed = [_packed(note) for notes in self._condensed(unsaved) for note in notes]
        yield written, noted, msgpack.packb(packed) if packed else b""
        self._saved = noted

    def events(self, **filters: Any) -> list[tuple[int, Event]]:
        """See `find_events`. Like the other queries, it sees all that has been noted."""
        with self._up_to_date() as archive:
            return find_events(archive, **filters)

    def estimates(self, model: str, since: float, until: float, most: int) -> list[dict[str, Any]]:
        with self._up_to_date() as archive:
            return find_estimates(archive, model, since, until, most)

    def close(self) -> None:
        """Call it before the store's."""
        self._start_writer()
        self._closing.set()
        self._due.set()
        self._writer.join(_CLOSING_SECONDS)

    def _note(self, note: _Note) -> None:
        with self._noting:
            # Events matter more than estimates, so they have room beyond those.
            room = _MOST_UNWRITTEN * (1 if isinstance(note, Estimates) else 2)
            if self._bytes < room or isinstance(note, str):
                self._notes.append(note)
                self._bytes += _size(note)
            elif not self._has_dropped:
                self._has_dropped = True
                log.warning("the history is not written as fast as it comes, so some is lost")
            if self._bytes > _MOST_UNWRITTEN // 4:
                self._due.set()
        self._start_writer()

    def _start_writer(self) -> None:
        with self._noting:
            if self._writer.ident is None:
                self._writer.start()

    def _write_on(self) -> None:
        failing = closing = False
        while not closing:
            (self._closing if failing else self._due).wait(_WRITE_EVERY)
            self._due.clear()
            closing = self._closing.is_set()
            if self._notes and (self._store is None or self._store.writable):
                try:
                    with self._up_to_date():
                        if failing:
                            log.warning("the history can be written again")
                    failing = False
                except StorageError as error:
                    if not failing:
                        log.error("%s; samples still count, and new history waits a while", error)
                    failing = True
        with self._using:
            self._disconnect()

    @contextmanager
    def _up_to_date(self) -> Iterator[Connection]:
        backend = self._store and self._store.backend
        failure = backend.error if backend else sqlite3.Error
        with self._using:
            try:
                if self._archive is None:
                    connect = backend.connect_archive if backend else connect_passing_archive
                    self._archive = connect()
                self._write(self._archive)
                yield self._archive
            except (failure, StateError) as error:
                self._disconnect()
                raise StorageError(f"the history cannot be used: {error}") from None

    def _write(self, archive: Connection) -> None:
        with self._noting:
            notes = list(self._notes)
        if not notes:
            return
        removed, events, estimates = self._condensed(notes)
        archive.execute("BEGIN")
        for model, table in product(removed, ARCHIVE_TABLES):
            archive.execute(f"DELETE FROM {table} WHERE model = ?", (model,))
        last_event = add_events(archive, events, self._last_event)
        for each in estimates:
            add_estimates(archive, each, _to_json, self._keep, time.time())
        archive.execute("COMMIT")
        self._last_event = last_event
        with self._noting:
            del self._notes[: len(notes)]
            self._written += len(notes)
            self._bytes -= sum(map(_size, notes))

    def _condensed(self, notes: list[_Note]) -> tuple[list[str], list[Event], list[Estimates]]:
        """Fewer notes with the same outcome, in the order in which they are to be written."""
        removed: list[str] = []
        events: list[Event] = []
        estimates: dict[str, list[Estimates]] = defaultdict(list)
        for note in notes:
            if isinstance(note, Event):
                events.append(note)
            elif isinstance(note, Estimates):
                estimates[note.model].append(note)
            else:
                removed.append(note)
                events = [event for event in events if event.model != note]
                estimates.pop(note, None)
        now = time.time()
        return removed, events, [joined(parts, self._keep, now) for parts in estimates.values()]

    def _disconnect(self) -> None:
        if self._archive is not None:
            with suppress(Exception):
                self._archive.close()
            self._archive = None


def _columns(series: Series) -> dict[str, Array]:
    columns = {name: values for name, values in series._asdict().items() if values is not None}
    if series.transmitters is not None:
        # Their number changes, so their arrays could not be joined.
        found = ([Transmitter(*t)._asdict() for t in row] for row in series.transmitters.tolist())
        columns["transmitters"] = np.array([to_json(each).decode() for each in found])
    return columns


def _to_json(values: Any) -> str:
    """Many times faster than `json`, and as exact."""
    return to_json(listed(values) if values.ndim else one(values)).decode()


def _size(note: _Note) -> int:
    arrays = note.columns.values() if isinstance(note, Estimates) else ()
    return _NOTE_BYTES + sum(array.nbytes for array in arrays)


def _packed(note: _Note) -> Any:
    if not isinstance(note, Estimates):
        return note
    columns = {name: (a.dtype.str, a.shape, a.tobytes()) for name, a in note.columns.items()}
    return note._asdict() | {"names": list(note.names), "columns": columns}


def _unpacked(packed: Any) -> _Note:
    if not isinstance(packed, Mapping):
        return packed if isinstance(packed, str) else Event(*packed)
    columns = {
        name: np.frombuffer(data, dtype).reshape(shape)
        for name, (dtype, shape, data) in packed["columns"].items()
    }
    return Estimates(**{**packed, "columns": columns})
