"""How a running center and each of its models stand, for all the routes."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from fusion_center.config import CenterConfig
from fusion_center.history import History
from fusion_center.monitoring import events, wording
from fusion_center.monitoring.overview import Overview, Watched
from protocol import json_form
from protocol.models import matches

# Those that need a look come first.
State = Literal["failed", "attention", "waiting", "live", "idle"]
STATES: tuple[State, ...] = ("failed", "attention", "waiting", "live", "idle")
# In lock-step a run is said to wait once it has had no instance for so many seconds.
_STALLED = 2.0


class Rank(NamedTuple):
    state: int  # an index into STATES
    gravity: int
    model: str


class SensorRow(NamedTuple):
    """docs/monitoring.md explains the fields."""

    id: str
    state: str
    samples: int
    refusals: int
    residual: float | None
    flagged: bool
    left_out: bool
    weight: float
    set_aside: int
    causes: dict[str, int] | None
    reason: str | None
    offset: float | list[float] | None
    bias: float | None
    reads: str | None
    silent: bool
    awaited: bool
    age: float | None


@dataclass(frozen=True, kw_only=True)
class Status:
    listen: str
    center: str  # names its state
    overview: Overview
    history: History
    runs: Mapping[str, Watched]  # the unnamed one is always there
    healthy: Callable[[], bool]  # whether samples can be stored
    recovered: Mapping[str, tuple[int, int]]  # each model's t and samples at the start

    @property
    def config(self) -> CenterConfig:
        return self.overview.config

    def models(self, pattern: str = "*") -> list[Watched]:
        """Beside named ones, the unnamed model counts only once it is used."""
        runs = (run for name, run in self.runs.items() if matches(pattern, name))
        alone = len(self.runs) == 1 or not pattern
        return [run for run in runs if run.name or run.monitor.sensors or alone]

    def waiting_for(self, run: Watched) -> list[str]:
        """The sensors without whose samples lock-step cannot go on."""
        if not self.config.lockstep or time.time() - run.monitor.updated < _STALLED:
            return []
        return sorted(run.present - queued.keys()) if (queued := run.queued()) else []

    def state(self, run: Watched) -> State:
        if run.failure or run.monitor.concerns:
            return "failed" if run.failure else "attention"
        states = {own.state for own in run.monitor.sensors.values()}
        fresh = not math.isnan(run.monitor.updated)
        if "awaited" in states or self.waiting_for(run) or not run.published:
            return "waiting"
        return "idle" if "live" not in states else "live" if fresh else "waiting"

    def ranks(self, pattern: str = "*") -> list[Rank]:
        """Of the models that match. Those that most need a look come first."""
        return sorted(
            Rank(STATES.index(self.state(run)), run.monitor.concerns.gravity(), run.name)
            for run in self.models(pattern)
        )

    def summary(self, run: Watched) -> dict[str, Any]:
        """A model's object in /api/status. Its size does not grow with K."""
        findings, (share, too_many, _) = run.monitor.findings, run.monitor.findings.shares()
        return {
            "healthy": self.healthy(),
            "standby": False,
            "model": run.name,
            "state": self.state(run),
            "t": figure(run, "t") or 0,
            "time": events.iso(figure(run, "time")),
            "samples": figure(run, "samples") or 0,
            "set_aside": figure(run, "set_aside") or 0,
            "set_aside_share": share,
            "too_many_set_aside": too_many,
            "queued": sum(run.queued().values()),
            "waiting_for": self.waiting_for(run),
            "memory": figure(run, "memory"),
            "moves": findings.moves,
            "jumps": findings.jumps,
            "concerns": list(map(events.as_json, run.monitor.concerns.gravest_first())),
            "sensors": [row._asdict() for row in sensors(run)],
        }


def census(ranks: Iterable[Rank]) -> dict[State, int]:
    counts = Counter(rank.state for rank in ranks)
    return {state: counts[index] for index, state in enumerate(STATES)}


def figure(run: Watched, name: str) -> Any:
    """One number of the last estimate, or None. That is much quicker than the whole of it."""
    column = run.published and getattr(run.published, name)
    return None if column is None else column[-1].item()


def sensors(run: Watched) -> Iterator[SensorRow]:
    monitor, queued, now = run.monitor, run.queued(), time.time()
    for sensor, own in monitor.sensors.items():
        standing, report = monitor.findings.standing(sensor), monitor.reports.get(sensor)
        reasons = *standing.why_flagged, report and wording.causes(report)
        yield SensorRow(
            id=sensor,
            state="lost" if own.state == "awaited" else own.state,
            samples=max(standing.samples, report.samples if report else 0) + queued.get(sensor, 0),
            refusals=own.refusals,
            residual=standing.residual,
            flagged=standing.flagged,
            left_out=standing.left_out is not None,
            weight=report.weight if report else 1.0,
            set_aside=sum(report.set_aside.values()) if report else 0,
            causes=report.set_aside if report else None,
            reason="; ".join(filter(None, reasons)) or None,
            offset=json_form.one(report.offset) if report else None,
            bias=standing.bias,
            reads=standing.reads,
            silent=own.state == "live" and monitor.absence(sensor) == "silent",
            awaited=own.state == "awaited",
            age=None if math.isnan(own.arrived) else max(now - own.arrived, 0.0),
        )
