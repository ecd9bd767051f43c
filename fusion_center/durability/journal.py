"""A center's memory: what it commits, when it takes a snapshot, and how it recovers."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from itertools import islice
from typing import Any
from uuid import uuid4

from fusion_center.config import CenterConfig
from fusion_center.durability.maker import Maker, describe_move, this_maker
from fusion_center.durability.records import Events, pack_events, unpack_events
from fusion_center.durability.replay import Replay
from fusion_center.durability.run import Runs
from fusion_center.durability.seeds import plant
from fusion_center.durability.settings import (
    Change,
    check_suits,
    describe_change,
    new_change,
    other_options,
    settings_in_force,
)
from fusion_center.durability.snapshots import Snapshots, restore, snapshot_of
from fusion_center.history import History
from fusion_center.monitoring.overview import Overview
from fusion_center.pace import Pace
from fusion_center.seed import Seed
from fusion_store.errors import UnavailableError
from fusion_store.store import Snapshot, Store
from online_lasso import Settings
from power_map import Site
from protocol.limits import MIB
from protocol.messages import SEQUEL
from protocol.shape import Shape

log = logging.getLogger(__name__)

# A round of snapshots is due once the log is this large, or would take this long to replay. Both
# grow with a round's own cost, so that large models are not forever being saved.
_LOG_BYTES = 64 * MIB
_REPLAY_SECONDS = 2.0
_SECONDS_AN_EVENT = 2e-5
# A round takes about so many seconds at a time, between two groups.
_SAVING_SECONDS = 0.05
# While updates are waiting, it then rests this many times as long.
_REST = 9


@dataclass
class _Round:
    """Once the runs that had changed by its start are all saved, the log up to there can go."""

    waiting: dict[str, None]
    last_record: int | None = None
    seconds: float = 0.0
    rests_until: float = 0.0


class Journal:
    """With no state folder it keeps nothing, and every start is a new one."""

    def __init__(self, config: CenterConfig, store: Store | None = None) -> None:
        self._config, self._store = config, store
        self._changes: list[Change] = []
        self._maker: Maker | None = this_maker()  # of the snapshots and the log
        self._changed: set[str] = set()  # the runs with events that their snapshots lack
        self._planted = False
        self._round: _Round | None = None
        self._bytes, self._seconds = 0, 0.0
        self._most_bytes, self._most_seconds = _LOG_BYTES, _REPLAY_SECONDS
        self._saving = Pace()
        self._next: set[str] = set()  # the runs of the round's next snapshots
        if store is None and config.state is not None:
            self._store = Store(config.state, new_identity(config.model, config.site))
        self.history = History(self._store, config.keep)
        self._overview = Overview(config, self.history)

    def recover(self) -> Runs:
        """Return what was committed, under the settings that it had, and get ready to write."""
        store, config = self._store, self._config
        if store is None:
            self._runs = Runs(uuid4().hex, config.model, config.site, self._overview)
            return self._runs
        with store.reading(), self._overview.replaying():
            self._read_snapshots(store)
            self._read_log(store)
            for shape in (run.ledger.shape for run in self._runs.values()):
                if shape and config.features not in (None, shape.features):
                    raise other_options(store, [f"features {shape.features}"])
        store.start_writing()
        self._overview.resume(self._runs)
        return self._runs

    def start_from(self, seeds: Iterable[Seed], admit: Callable[[str, Shape], None]) -> None:
        """Add fitted models to what was recovered. `take_over` stores them."""
        planted = plant(self._runs, seeds, self._config.model, admit)
        self._planted = bool(planted) and self._store is not None

    def take_over(self) -> None:
        """Carry what was recovered over to this start's forgetting, guard, code and processor.

        The change is one with a snapshot, so that all of a log has the same settings and maker.
        """
        runs, maker = self._runs, self._maker
        before, after, moved = runs.settings, self._config.model, maker != this_maker()
        if before == after and not (moved or self._planted):
            return
        with self._overview.replaying():
            self._replay.finish(whole=True)
        for queue in (queue for run in runs.values() for queue in run.ledger.queues.values()):
            queue.stamp(round(time.time(), 3))
        unrepeatable = [
            run
            for run in runs.values()
            if moved and run.ledger.t and (run.name in self._replay.updated or not run.published)
        ]
        for run in unrepeatable:
            run.ledger.sequel = SEQUEL + uuid4().hex[:8]
            if not run.failure:
                run.renew()
        t = max(run.ledger.t for run in runs.values())
        if before != after:
            runs.change(after)
            self._changes.append(new_change(t, after))
        self._maker = this_maker()
        self._snapshots.save_all(runs, {"changes": self._changes, "maker": self._maker})
        self._changed, self._bytes, self._seconds = set(), 0, 0.0
        if unrepeatable:
            log.warning(
                "the state comes from other code or another processor (%s), so the estimate of "
                "t = %d may differ from the one published: a new run goes on with all samples",
                describe_move(maker, this_maker()),
                unrepeatable[0].ledger.t,
            )
        if before != after:
            runs[""].monitor.note("options", f"after t = {t}, {describe_change(before, after)}")

    def append(self, events: Events) -> None:
        if self._store is not None:
            record = pack_events(events)
            self._store.append(record)
            self._bytes += len(record)
            self._seconds += _SECONDS_AN_EVENT * sum(map(len, events.values()))

    def check(self) -> None:
        """Raise StateError if the state is no longer this center's. It never waits."""
        if self._store is not None:
            self._store.backend.check()

    def superseded(self) -> bool:
        """Whether another center may hold the state by now, so that this one must say nothing."""
        try:
            if isinstance(self._config.state, str):
                self.check()
        except UnavailableError:
            return True
        return False

    def count_update(self, seconds: float) -> None:
        """Note the time that an update took, since recovery would spend it again."""
        self._seconds += seconds

    @property
    def awaited(self) -> set[str]:
        """The runs that are to rest for their snapshots, even if they have instances due."""
        resting = self._round and time.perf_counter() < self._round.rests_until
        return set() if resting else self._next

    def can_save(self) -> bool:
        """Whether a round of snapshots is under way, and waits for a run that is at rest."""
        return any(map(self._at_rest, self._next))

    def prepare_snapshot(
        self, changed: Iterable[str], *, idle: bool, stopping: bool = False
    ) -> Callable[[], None] | None:
        """Take the snapshots that are due. Call the result once the journal has caught up.

        `changed` names the runs that have had events since the last call.
        """
        if self._store is None:
            return None
        self._changed.update(changed)
        due = stopping or self._bytes > self._most_bytes or self._seconds > self._most_seconds
        if self._round is None and due and self._changed:
            self._round = _Round(dict.fromkeys(sorted(self._changed)))
            self._snapshots.bytes = 0
            self._await_next(self._round)
        names = sorted(filter(self._at_rest, self._next if idle else self.awaited))
        if self._round is None or not names:
            return None
        start = time.perf_counter()
        snapshots = {name: snapshot_of(self._runs.get(name)) for name in names}
        return partial(self._save, self._round, snapshots, time.perf_counter() - start)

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
        self.history.close()
        if self._store is not None:
            self._store.close()

    def _at_rest(self, name: str) -> bool:
        return name not in self._runs or not (self._runs[name].busy or self._runs[name].backlog)

    def _await_next(self, round: _Round) -> None:
        self._next = set(islice(round.waiting, max(8, self._saving.size_for(_SAVING_SECONDS))))

    def _save(self, round: _Round, snapshots: dict[str, Snapshot | None], seconds: float) -> None:
        assert self._store is not None
        start = time.perf_counter()
        if round.last_record is None:
            # What changed since the round began is in these records too.
            round.waiting |= dict.fromkeys(sorted(self._changed))
            round.last_record, self._bytes, self._seconds = self._store.last, 0, 0.0
        last = len(snapshots) == len(round.waiting)
        if len(snapshots) == len(self._changed):
            round.last_record = self._store.last
        # After a failure, the next round takes it all up again.
        self._round, self._next = None, set()
        self._snapshots.save(snapshots, round.last_record if last else None)
        seconds += time.perf_counter() - start
        self._saving.note(len(snapshots), seconds)
        round.seconds += seconds
        for name in snapshots:
            del round.waiting[name]
            self._changed.remove(name)
        if last:
            self._most_bytes = max(_LOG_BYTES, 4 * self._snapshots.bytes)
            self._most_seconds = max(_REPLAY_SECONDS, 4 * round.seconds)
        else:
            self._round, round.rests_until = round, time.perf_counter() + _REST * seconds
            self._await_next(round)

    def _read_snapshots(self, store: Store) -> None:
        check_suits(store, self._config)
        shared = store.snapshot()
        self._changes = list(shared.summary.get("changes", ())) if shared.summary else []
        settings = settings_in_force(store, self._changes)
        self._maker = (shared.summary or store.identity).get("maker")
        runs = self._runs = Runs(
            store.identity["center"], settings, self._config.site, self._overview
        )
        # Up to version 3, the shared snapshot was that of the only run.
        if shared.summary and "t" in shared.summary:
            restore(runs[""], shared)
        self._snapshots = Snapshots(store)
        self._snapshots.read(runs)
        # A model from before the guard loads with it, but its log was applied without.
        if "guard" not in store.identity["model"] and not self._changes:
            runs.change(settings)

    def _read_log(self, store: Store) -> None:
        start, replay, runs = time.perf_counter(), Replay(self._runs), self._runs
        for name, kept in self._snapshots.kept.items():
            replay.take(name, kept)
            self._changed.add(name)
            # It has missed any change of the options while it was out of order.
            if run := runs.get(name):
                replay.catch_up(run)
                if not run.failure:
                    run.model.change(runs.settings)
        for number, record in enumerate(store.records(), store.first):
            self._bytes += len(record)
            for name, events in unpack_events(record).items():
                if not self._snapshots.covers(name, number):
                    replay.take(name, events)
                    self._changed.add(name)
        replay.finish(whole=False)
        self._replay, self._seconds = replay, time.perf_counter() - start


def new_identity(model: Settings, site: Site | None = None) -> dict[str, Any]:
    identity = {"role": "center", "center": uuid4().hex, "model": asdict(model)}
    return identity | {"maker": this_maker()} | ({"site": site.digest} if site else {})
