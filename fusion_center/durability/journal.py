"""A center's memory: what it commits, when it takes a snapshot, and how it recovers."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any
from uuid import uuid4

from fusion_center.config import CenterConfig
from fusion_center.durability.fusion import Fusion
from fusion_center.durability.ledger import Event, Ledger
from fusion_center.durability.records import pack_events, pack_ledger, unpack_events, unpack_ledger
from fusion_store.errors import StateError
from fusion_store.store import Store
from online_lasso import OnlineLasso, Settings
from protocol.limits import MIB

# A snapshot is due once the log is this large, or would take this long to replay. Both grow
# with a snapshot's own cost, so that a large model is not forever being saved.
_LOG_BYTES = 16 * MIB
_REPLAY_SECONDS = 1.0
_SECONDS_AN_EVENT = 2e-5


class Journal:
    """With no state folder it keeps nothing, and every run is a new one."""

    def __init__(self, config: CenterConfig, store: Store | None = None) -> None:
        self._config, self._store = config, store
        self._bytes, self._seconds = 0, 0.0
        self._most_bytes, self._most_seconds = _LOG_BYTES, _REPLAY_SECONDS
        if store is None and config.state is not None:
            self._store = Store(config.state, new_identity(config.model))

    def recover(self) -> tuple[Ledger, Fusion]:
        """Return what was committed, and get ready to write."""
        store, settings = self._store, self._config.model
        if store is None:
            ledger = Ledger(uuid4().hex)
            return ledger, Fusion(ledger, settings)
        with store.reading():
            self._check_identity(store)
            center, (summary, arrays) = store.identity["center"], store.snapshot()
            ledger = Ledger(center)
            if summary is not None:
                ledger = unpack_ledger(center, summary, _under("queue/", arrays))
            model = _under("model/", arrays)
            fusion = Fusion(ledger, settings, OnlineLasso.from_state(model) if model else None)
            for record in store.records():
                start, events = time.perf_counter(), list(unpack_events(record))
                if blocks := [block for e in events if (block := ledger.apply(e, 0.0))]:
                    fusion.apply(blocks)
                self._bytes += len(record)
                self._seconds += time.perf_counter() - start
            if ledger.shape and self._config.features not in (None, ledger.shape.features):
                raise _other_options(store, [f"features {ledger.shape.features}"])
        store.start_writing()
        return ledger, fusion

    def append(self, events: Sequence[Event]) -> None:
        if self._store is not None:
            record = pack_events(events)
            self._store.append(record)
            self._bytes += len(record)
            self._seconds += _SECONDS_AN_EVENT * len(events)

    def count_update(self, seconds: float) -> None:
        """Note the time that an update took, since recovery would spend it again."""
        self._seconds += seconds

    def snapshot_due(self, *, stopping: bool = False) -> bool:
        return self._bytes > 0 and (
            stopping or self._bytes > self._most_bytes or self._seconds > self._most_seconds
        )

    def prepare_snapshot(self, ledger: Ledger, fusion: Fusion) -> Callable[[], None]:
        """Copy the ledger as it is now. Call the result once journal and model have caught up."""
        summary, queues = pack_ledger(ledger)

        def save() -> None:
            assert self._store is not None
            model = fusion.model.export_state(copy=False) if fusion.model else {}
            arrays = {f"queue/{sensor}": rows for sensor, rows in queues.items()}
            arrays |= {f"model/{name}": array for name, array in model.items()}
            start, self._bytes, self._seconds = time.perf_counter(), 0, 0.0
            self._store.replace_snapshot(summary, arrays)
            self._most_bytes = max(_LOG_BYTES, 4 * sum(array.nbytes for array in arrays.values()))
            self._most_seconds = max(_REPLAY_SECONDS, 4 * (time.perf_counter() - start))

        return save

    @contextmanager
    def starting(self) -> Iterator[None]:
        """A start that fails leaves no new state, which would bind the next to these options."""
        try:
            yield
        except Exception:
            if self._store is not None:
                self._store.discard_if_new()
            raise

    def close(self) -> None:
        if self._store is not None:
            self._store.close()

    def _check_identity(self, store: Store) -> None:
        if store.identity.get("role") != "center":
            raise StateError(f"the state in {store.folder} is a peer's: choose another --state")
        stored, given = asdict(Settings(**store.identity["model"])), asdict(self._config.model)
        names = ["mode"] if stored["mode"] != given["mode"] else list(stored)
        if others := [f"{name} {stored[name]}" for name in names if stored[name] != given[name]]:
            raise _other_options(store, others)


def new_identity(model: Settings) -> dict[str, Any]:
    return {"role": "center", "center": uuid4().hex, "model": asdict(model)}


def _other_options(store: Store, options: list[str]) -> StateError:
    return StateError(
        f"the state in {store.folder} was made with other model options "
        f"({', '.join(options)}): pass those, or choose another --state"
    )


def _under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
