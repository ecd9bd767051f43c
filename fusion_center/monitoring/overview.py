"""What an operator can know of a whole center, beside each run's monitor."""

import asyncio
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from itertools import islice
from statistics import median_high
from typing import Protocol

from fusion_center.config import CenterConfig
from fusion_center.history import History
from fusion_center.models.model import Model
from fusion_center.monitoring.events import NOTED, EventLog
from fusion_center.monitoring.monitor import Monitor
from fusion_center.monitoring.pulse import TICK, Pulse
from fusion_center.monitoring.tallies import Refusals
from fusion_store.errors import StorageError
from fusion_store.events import Event
from protocol.broadcast.frames import Series
from protocol.estimate import Estimate

# Upper bounds in seconds, from 0.1 ms to 50 s.
LATENCY_BOUNDS = [step / 10_000 * 10**power for power in range(6) for step in (1, 2, 5)]
# So many models have their last minutes kept: the first ones, and then those last looked at.
_PULSES = 16
# A tick reviews models until it has gone through so many sensors. The next goes on from there.
_REVIEWED_A_TICK = 2048
_RECALLED = 50_000  # events; the snapshots know of earlier ones


class Watched(Protocol):
    """A run, as monitoring reads it."""

    name: str
    model: Model
    monitor: Monitor
    failure: str | None
    published: Series | None  # its last committed estimate

    @property
    def present(self) -> Set[str]:
        """The sensors that have joined and not left."""

    def queued(self) -> dict[str, int]:
        """How many samples wait for an instance, of each sensor that has any."""

    def shown(self) -> Estimate | None: ...


class Overview:
    """All events pass through `tell`, to the history and to the log."""

    def __init__(self, config: CenterConfig | None = None, history: History | None = None) -> None:
        self.config, self.history, self.refusals = config or CenterConfig(), history, Refusals()
        self.told = 0  # events
        self._replaying = False
        self.latency_counts = [0] * (len(LATENCY_BOUNDS) + 1)
        self.latency_sum = 0.0
        self._latencies: list[float] = []
        self._pulses: dict[str, Pulse] = {}
        self._log = EventLog()
        self._unreviewed: list[str] = []

    def new_monitor(self, model: str) -> Monitor:
        return Monitor(model, self.config, self.tell, self.refusals)

    def tell(self, events: Sequence[Event]) -> None:
        if self.history is not None:
            self.history.note_events(events)
        self.told += len(events)
        if not self._replaying:
            self._log.write(events)

    @contextmanager
    def replaying(self) -> Iterator[None]:
        """Log no event: a replay repeats old ones, and a rehearsal makes some up."""
        self._replaying = True
        try:
            yield
        finally:
            self._replaying = False

    def resume(self, runs: Mapping[str, Watched]) -> None:
        """After a replay, give each monitor the events that the journal cannot bring back."""
        recalled: dict[str, list[Event]] = defaultdict(list)
        if self.history is not None:
            # Without them, the worst is that one is said again.
            with suppress(StorageError):
                for _, event in self.history.events(kinds=NOTED, limit=_RECALLED, newest=True):
                    recalled[event.model].append(event)
        for name, run in runs.items():
            reports = run.model.reports(list(run.monitor.findings.slots))
            run.monitor.resume(run.present, reports, recalled[name])
            run.monitor.failed(run.failure)

    def published(self, oldest: float) -> None:
        """An update is out, whose oldest sample arrived at this `time.monotonic`."""
        seconds = time.monotonic() - oldest
        self.latency_counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.latency_sum += seconds
        self._latencies.append(seconds)

    def pulse(self, model: str) -> Pulse:
        """That of a model which somebody looks at."""
        pulse = self._pulses[model] = self._pulses.pop(model) if model in self._pulses else Pulse()
        if len(self._pulses) > _PULSES:
            del self._pulses[next(iter(self._pulses))]
        return pulse

    async def watch(self, runs: Mapping[str, Watched]) -> None:
        while True:
            await asyncio.sleep(TICK)
            self.tick(runs)

    def tick(self, runs: Mapping[str, Watched]) -> None:
        latency, self._latencies = median_high(self._latencies) if self._latencies else None, []
        self._pulses = {name: pulse for name, pulse in self._pulses.items() if name in runs}
        for name in islice(runs, _PULSES):
            if name not in self._pulses and len(self._pulses) < _PULSES:
                self.pulse(name)
        for name, pulse in self._pulses.items():
            pulse.tick(runs[name].published, latency)
        self._review(runs)

    def finish(self, runs: Mapping[str, Watched]) -> None:
        """Log what is still unsaid, since the last samples may be the ones that show a fault."""
        for run in runs.values():
            run.monitor.tallies.log_set_aside(run.monitor.reports)
        self._log.catch_up(ending=True)

    def _review(self, runs: Mapping[str, Watched]) -> None:
        now, room = time.time(), _REVIEWED_A_TICK
        if not self._unreviewed:
            self._unreviewed = list(runs)
            self._log.catch_up()
        while self._unreviewed and room > 0:
            if run := runs.get(self._unreviewed.pop()):
                run.monitor.review(now, run.queued())
                room -= 1 + len(run.monitor.sensors)
