"""What an operator can know of one run. It is small, since a center may have thousands."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import msgpack
import numpy as np

from fusion_center.config import CenterConfig
from fusion_center.monitoring.attendance import Attendance, State
from fusion_center.monitoring.events import Concerns, of_model
from fusion_center.monitoring.findings import Findings
from fusion_center.monitoring.recent import Recent
from fusion_center.monitoring.tallies import Refusals, Tallies
from fusion_center.update import Update
from fusion_store.events import Event
from online_lasso.guard.labels import SensorReport
from protocol.arrays import Array
from protocol.errors import ProtocolError

log = logging.getLogger(__name__)

# A sensor that has been gone for so many seconds is taken to be retired, and is no concern.
_RETIRED = 7 * 86_400.0
# Seconds beyond the timeout, so that a sensor that has died is found lost before it is silent.
_GRACE = 1.5


class Monitor:
    """It is told of each update, and of sensors that come and go. It hands events to `tell`."""

    def __init__(
        self,
        model: str,
        config: CenterConfig,
        tell: Callable[[Sequence[Event]], None],
        refusals: Refusals,
    ) -> None:
        self.model, self._config, self._tell, self._refusals = model, config, tell, refusals
        self._recent = Recent()
        self.findings = Findings(model, config.tolerance, self._recent)
        self.concerns, self.tallies = Concerns(), Tallies(model)
        self.sensors: dict[str, Attendance] = {}
        self.reports: dict[str, SensorReport] = {}  # the guard's latest
        self.t = 0
        self.updated = math.nan  # when this process last applied an instance

    def observe(self, update: Update) -> None:
        self.reports |= update.reports
        self.t, self.updated = int(update.estimates.t[-1]), time.time()
        events = self.findings.observe(update)
        if update.applied.time is None:
            # The journal of an earlier release has no times.
            events = [event._replace(time=self.updated) for event in events]
        self._found(events)

    def note(self, kind: str, text: str, sensor: str | None = None) -> None:
        """An event that no sample shows. Its time is the present."""
        self._found([Event(time.time(), self.model, sensor, kind, text, self.t)])

    def joined(self, sensor: str) -> None:
        if sensor not in self.sensors:
            self._make_room(1)
        self._enter(sensor, "live")
        log.info("%ssensor %r joined", of_model(self.model), sensor)

    def received(self, sensor: str, samples: int) -> None:
        self.sensors[sensor].hear(time.time(), samples)
        if self.concerns.like("back", sensor):
            self.note("back", f"sensor {sensor!r} is back", sensor)

    def left(self, sensor: str) -> None:
        self._enter(sensor, "left")
        if self.concerns.like("left", sensor):
            self.note("left", f"sensor {sensor!r} left", sensor)
        else:
            log.info("%ssensor %r left", of_model(self.model), sensor)

    def lost(self, sensor: str, *, awaited: bool) -> None:
        self._enter(sensor, "lost")
        sequel = ": with --wait inf, instances wait until it is back" if awaited else ""
        self._note_absence("lost", f"sensor {sensor!r} is lost{sequel}", sensor)

    def refused(self, sensor: str | None, error: ProtocolError) -> None:
        who = "a client" if sensor is None else f"sensor {sensor!r}"
        self._refusals.add(
            error, of_model(self.model) + "refused " + who, self.sensors.get(sensor or "")
        )

    def mixed(self, sensor: str, *, simulated: bool) -> None:
        """This sensor's samples are made up and the run's first ones were not, or the reverse."""
        if not self.concerns.like("simulated"):
            own, others = ("simulated", "real") if simulated else ("real", "simulated")
            text = f"the {own} samples of sensor {sensor!r} join {others} ones, and spoil the model"
            self.note("simulated", text)

    def failed(self, failure: str | None) -> None:
        """Why the model takes no more instances, or None if it does."""
        if failure and not self.concerns.like("failed"):
            self.note("failed", failure)
        elif not failure and self.concerns.like("failed"):
            self.note("resumed", "the model works again")

    def absence(self, sensor: str) -> str | None:
        """`lost` or `silent`, if that is the last that was said of it."""
        concern = self.concerns.like("lost", sensor)
        return concern and concern.kind

    def samples_of(self, sensor: str) -> dict[str, Any] | None:
        """Its latest, for the page's chart."""
        findings = self.findings
        return self._recent.of(findings.slots.get(sensor), findings.standing(sensor).samples)

    def review(self, now: float, queued: Collection[str]) -> None:
        """Notice who is overdue. One whose samples are `queued` is kept waiting by the center."""
        timeout = self._config.timeout
        for sensor, own in self.sensors.items():
            if own.state == "live":
                if own.is_overdue(now, timeout + _GRACE) and sensor not in queued:
                    text = f"sensor {sensor!r} is silent: it is connected, but sends no samples"
                    self._note_absence("silent", text, sensor)
            elif own.state == "awaited":
                if now - own.since > timeout:
                    self.lost(sensor, awaited=self._config.lockstep)
            elif now - own.since > _RETIRED and not self._config.lockstep:
                self.concerns.drop(sensor)
        self.tallies.log_set_aside(self.reports)

    def export_state(self) -> Array:
        sensors = {
            sensor: (own.state, own.since, own.arrived, own.refusals, own.pauses)
            for sensor, own in self.sensors.items()
        }
        state = {"attendance": sensors, "concerns": self.concerns.gravest_first(), "t": self.t}
        return np.frombuffer(msgpack.packb(state | self.findings.export_state()), np.uint8)

    def restore(self, stored: Any) -> None:
        state = msgpack.unpackb(np.asarray(stored).tobytes(), use_list=False)
        self.findings.restore(state)
        self.t, self.concerns = state["t"], Concerns(map(Event._make, state["concerns"]))
        for sensor, (presence, since, arrived, refusals, pauses) in state["attendance"].items():
            self.sensors[sensor] = Attendance(presence, since, arrived, refusals, list(pauses))

    def adopt(self, t: int, applied: Mapping[str, int]) -> None:
        """Start from a state that was stored without a monitor, with each sensor's count."""
        self.t = t
        self.findings.adopt(applied)

    def resume(
        self,
        present: Collection[str],
        reports: Mapping[str, SensorReport],
        noted: Iterable[Event],
    ) -> None:
        """Go on once the journal is replayed. `present` are the sensors that have not left.

        `noted` are the stored events that follow from no sample, oldest first.
        """
        now = time.time()
        self.reports = dict(reports)
        known = dict.fromkeys([*self.findings.slots, *sorted(present), *self.sensors])
        self.concerns.follow(e for e in noted if e.sensor is None or e.sensor in known)
        self.tallies.skip(reports)
        self.updated = math.nan
        for sensor in known:
            own = self.sensors.setdefault(sensor, Attendance("live", now))
            if self.absence(sensor) == "lost":
                self._enter(sensor, "lost")
            elif sensor in present:
                own.state, own.since = "awaited", now
            elif own.state != "lost":
                self._enter(sensor, "left")
            # A sample that was replayed has arrived since the snapshot.
            if (latest := self.findings.standing(sensor).time) <= now and not own.arrived > latest:
                own.arrived = latest
        self._make_room(0)

    def _found(self, events: Sequence[Event]) -> None:
        if events:
            self.concerns.follow(events)
            self._tell(events)

    def _note_absence(self, kind: str, text: str, sensor: str) -> None:
        if self.absence(sensor) != kind:
            self.note(kind, text, sensor)

    def _enter(self, sensor: str, state: State) -> None:
        now = time.time()
        if (own := self.sensors.setdefault(sensor, Attendance(state, now))).state != state:
            own.state, own.since = state, now

    def _make_room(self, rows: int) -> None:
        """Past the limit, the sensors that have been gone for longest lose their rows."""
        if (spare := len(self.sensors) + rows - self._config.limits.max_sensors) <= 0:
            return
        gone = [sensor for sensor, own in self.sensors.items() if own.state != "live"]
        for sensor in sorted(gone, key=lambda sensor: self.sensors[sensor].since)[:spare]:
            del self.sensors[sensor]
            self.reports.pop(sensor, None)
            self.findings.forget(sensor)
            self.concerns.drop(sensor)
            self.tallies.forget(sensor)
