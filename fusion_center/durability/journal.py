"""A center's memory: what it commits, when it takes a snapshot, and how it recovers."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any
from uuid import uuid4

import numpy as np

from fusion_center.config import CenterConfig
from fusion_center.durability.ledger import Event, Ledger
from fusion_center.durability.maker import Maker, describe_move, this_maker
from fusion_center.durability.records import (
    pack_events,
    pack_ledger,
    under,
    unpack_events,
    unpack_ledger,
)
from fusion_center.durability.run import Run
from fusion_center.durability.settings import (
    Change,
    check_may_change,
    check_same_site,
    describe_change,
    new_change,
    other_options,
    settings_in_force,
)
from fusion_store.errors import StateError
from fusion_store.store import Store
from online_lasso import Settings
from power_map import Site
from protocol.broadcast.frames import Series
from protocol.codec import decode
from protocol.estimate import read_estimate
from protocol.limits import MIB
from protocol.messages import SEQUEL, Broadcast

log = logging.getLogger(__name__)

# A snapshot is due once the log is this large, or would take this long to replay. Both grow
# with a snapshot's own cost, so that a large model is not forever being saved.
_LOG_BYTES = 16 * MIB
_REPLAY_SECONDS = 1.0
_SECONDS_AN_EVENT = 2e-5


class Journal:
    """With no state folder it keeps nothing, and every run is a new one."""

    def __init__(self, config: CenterConfig, store: Store | None = None) -> None:
        self._config, self._store = config, store
        self._settings = config.model  # those that the model runs under
        self._changes: list[Change] = []
        self._maker: Maker | None = this_maker()  # of the snapshot and the log
        self._bytes, self._seconds = 0, 0.0
        self._most_bytes, self._most_seconds = _LOG_BYTES, _REPLAY_SECONDS
        if store is None and config.state is not None:
            self._store = Store(config.state, new_identity(config.model, config.site))

    def recover(self) -> Run:
        """Return what was committed, under the settings that it had, and get ready to write."""
        store = self._store
        if store is None:
            return Run(Ledger(uuid4().hex), self._settings, self._config.site)
        with store.reading():
            run = self._read_snapshot(store)
            ledger = run.ledger
            for record in store.records():
                start, events = time.perf_counter(), list(unpack_events(record))
                if blocks := [block for e in events if (block := ledger.apply(e, 0.0))]:
                    run.apply(blocks)
                self._bytes += len(record)
                self._seconds += time.perf_counter() - start
            if ledger.shape and self._config.features not in (None, ledger.shape.features):
                raise other_options(store, [f"features {ledger.shape.features}"])
        store.start_writing()
        return run

    def take_over(self, run: Run) -> None:
        """Carry what was recovered over to this start's forgetting, guard, code and processor.

        The change is one with a snapshot, so that all of a log has the same settings and maker.
        """
        before, after, maker, ledger = self._settings, self._config.model, self._maker, run.ledger
        if before == after and maker == this_maker():
            return
        unrepeatable = maker != this_maker() and ledger.t > 0 and run.published is None
        if unrepeatable:
            ledger.sequel = SEQUEL + uuid4().hex[:8]
        if before != after:
            latest = run.latest()
            run.model.change(after)
            run.published = latest.series if latest else None
            self._changes.append(new_change(ledger.t, after))
        self._settings, self._maker = after, this_maker()
        self.prepare_snapshot(run)()
        if unrepeatable:
            log.warning(
                "the state comes from other code or another processor (%s), so the estimate of "
                "t = %d may differ from the one published: a new run goes on with all samples",
                describe_move(maker, this_maker()),
                ledger.t,
            )
        if before != after:
            log.warning("after t = %d, %s", ledger.t, describe_change(before, after))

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

    def prepare_snapshot(self, run: Run) -> Callable[[], None]:
        """Copy the ledger as it is now. Call the result once journal and model have caught up."""
        summary, queued = pack_ledger(run.ledger)
        summary |= {"changes": self._changes, "maker": self._maker}

        def save() -> None:
            assert self._store is not None
            model = run.model.export_state()
            arrays = queued | {f"model/{name}": array for name, array in model.items()}
            if latest := run.latest():
                arrays["last_word"] = np.frombuffer(latest.dense()[0], np.uint8)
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

    def _read_snapshot(self, store: Store) -> Run:
        if store.identity.get("role") != "center":
            raise StateError(f"the state in {store.folder} is a peer's: choose another --state")
        center, (summary, arrays) = store.identity["center"], store.snapshot()
        self._changes = list(summary.get("changes", ())) if summary else []
        settings = self._settings = settings_in_force(store, self._changes)
        check_same_site(store, self._config.site)
        check_may_change(store, settings, self._config.model)
        ledger = Ledger(center)
        if summary is not None:
            ledger = unpack_ledger(center, summary, arrays)
        self._maker = (summary or store.identity).get("maker")
        run = Run(ledger, settings, self._config.site, under("model/", arrays))
        # A model from before the guard loads with it, but its log was applied without.
        if "guard" not in store.identity["model"] and not self._changes:
            run.model.change(settings)
        if last_word := np.asarray(arrays.get("last_word", ())).tobytes():
            message = decode(last_word)
            assert isinstance(message, Broadcast)
            run.published = Series.of(read_estimate(message))
        return run


def new_identity(model: Settings, site: Site | None = None) -> dict[str, Any]:
    identity = {"role": "center", "center": uuid4().hex, "model": asdict(model)}
    return identity | {"maker": this_maker()} | ({"site": site.digest} if site else {})
