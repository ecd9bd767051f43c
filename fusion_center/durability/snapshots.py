"""The runs' snapshots. Each covers the log up to its own record, so a few are made at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fusion_center.durability.ledger import Event
from fusion_center.durability.records import (
    pack_events,
    pack_ledger,
    under,
    unpack_events,
    unpack_ledger,
)
from fusion_center.durability.run import Run, Runs
from fusion_store.store import Snapshot, Store

# A failed model cannot be saved. So the events since its last snapshot are kept in its place,
# under its name after this character, which no name has.
_KEPT = "\t"
# A removed model leaves this for as long as the log may have events of it.
_REMOVED = Snapshot({}, {})


def snapshot_of(run: Run | None) -> Snapshot | None:
    """None if the model has failed. Its arrays are the model's own, so that must stay at rest."""
    if run is None:
        return _REMOVED
    if run.failure:
        return None
    summary, arrays = pack_ledger(run.ledger)
    arrays |= {f"model/{name}": array for name, array in run.model.export_state().items()}
    arrays["monitor"] = run.monitor.export_state()
    if latest := run.latest():
        arrays["last_word"] = np.frombuffer(latest.dense()[0], np.uint8)
    return Snapshot(summary, arrays)


def restore(run: Run, snapshot: Snapshot) -> None:
    summary, arrays = snapshot
    ledger = run.ledger = unpack_ledger(run.ledger.center, summary, arrays)
    if state := under("model/", arrays):
        run.model.restore(state, ledger.t, ledger.samples)
    if "monitor" in arrays:
        run.monitor.restore(arrays["monitor"])
    else:
        applied = Counter({sensor: -count for sensor, count in run.queued().items()})
        for (sensor, _), position in ledger.streams.items():
            applied[sensor] += position.samples
        run.monitor.adopt(ledger.t, applied)
    if last_word := np.asarray(arrays.get("last_word", ())).tobytes():
        run.recall(last_word)


class Snapshots:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._covers: dict[str, int] = {}  # the last record that each name's snapshot covers
        self._removed: set[str] = set()
        self.kept: dict[str, list[Event]] = {}  # of the models that have failed
        self.bytes = 0  # written so far

    def read(self, runs: Runs) -> None:
        for key, snapshot in self._store.models():
            name = key.removeprefix(_KEPT)
            self._covers[name] = max(snapshot.summary["covers"], self._covers.get(name, 0))
            if key != name:
                self.kept[name] = _events_of(
                    name, [np.asarray(snapshot.arrays["events"]).tobytes()]
                )
            elif "t" in snapshot.summary:
                restore(runs.open(name), snapshot)
            else:
                self._removed.add(name)

    def covers(self, name: str, record: int) -> bool:
        return record <= self._covers.get(name, 0)

    def save(self, snapshots: Mapping[str, Snapshot | None], drop_through: int | None) -> None:
        """Call it when the log ends with the last events that these snapshots have seen."""
        kept = self._to_keep(name for name in snapshots if snapshots[name] is None)
        others = self._removed - snapshots.keys()
        needless = {name for name in others if self._covers[name] <= (drop_through or 0)}
        entries = [*self._entries(snapshots.items(), kept), *dict.fromkeys(needless).items()]
        self._store.save_models(entries, drop_through)
        self._note(snapshots, kept, {name for name in snapshots if snapshots[name] is _REMOVED})
        self._removed -= needless
        for name in needless - self.kept.keys():
            del self._covers[name]

    def save_all(self, runs: Runs, shared: Mapping[str, Any]) -> None:
        """Store every run at once, with what they share, and drop the whole log."""
        names = runs.keys() | self._covers.keys()
        kept = self._to_keep(name for name, run in runs.items() if run.failure)
        snapshots = ((name, snapshot_of(runs.get(name))) for name in names)
        self._store.replace_snapshot(shared, {}, self._entries(snapshots, kept))
        self._note(names, kept, names - runs.keys())

    def _to_keep(self, failed: Iterable[str]) -> dict[str, list[Event]]:
        kept = {}
        for name in failed:
            numbered = enumerate(self._store.records(), self._store.first)
            uncovered = (record for number, record in numbered if not self.covers(name, number))
            kept[name] = self.kept.get(name, []) + _events_of(name, uncovered)
        return kept

    def _entries(
        self, snapshots: Iterable[tuple[str, Snapshot | None]], kept: Mapping[str, list[Event]]
    ) -> Iterator[tuple[str, Snapshot | None]]:
        covers = {"covers": self._store.last}
        for name, snapshot in snapshots:
            if snapshot is None:
                events = np.frombuffer(pack_events({name: kept[name]}), np.uint8)
                yield _KEPT + name, Snapshot(covers, {"events": events})
                continue
            self.bytes += sum([array.nbytes for array in snapshot.arrays.values()])
            yield name, Snapshot(snapshot.summary | covers, snapshot.arrays)
            if name in self.kept:
                yield _KEPT + name, None

    def _note(self, saved: Iterable[str], kept: dict[str, list[Event]], removed: set[str]) -> None:
        for name in saved:
            self._covers[name] = self._store.last
            if name not in kept:
                self.kept.pop(name, None)
                self._removed.discard(name)
        self.kept |= kept
        self._removed |= removed


def _events_of(name: str, records: Iterable[bytes]) -> list[Event]:
    return [event for record in records for event in unpack_events(record).get(name, ())]
