"""What an operator sees of the sensors: counts since the center started, and log lines."""

import logging
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from protocol.errors import ProtocolError

log = logging.getLogger(__name__)

State = Literal["live", "lost", "left"]


@dataclass
class SensorStats:
    state: State = "live"
    samples: int = 0
    refusals: int = 0


class Stats:
    def __init__(self, most_sensors: int) -> None:
        self.sensors: dict[str, SensorStats] = {}
        self.refusals: Counter[str] = Counter()  # by error code
        self._most_sensors = most_sensors

    def joined(self, sensor: str) -> None:
        if sensor not in self.sensors and len(self.sensors) >= self._most_sensors:
            gone = (s for s, row in self.sensors.items() if row.state != "live")
            self.sensors.pop(next(gone, ""), None)
        self.sensors.setdefault(sensor, SensorStats()).state = "live"
        log.info("sensor %r joined", sensor)

    def left(self, sensor: str) -> None:
        self.sensors[sensor].state = "left"
        log.info("sensor %r left", sensor)

    def lost(self, sensor: str, *, awaited: bool) -> None:
        self.sensors[sensor].state = "lost"
        sequel = ": with --wait inf, instances wait until it is back" if awaited else ""
        log.warning("sensor %r is lost%s", sensor, sequel)

    def received(self, sensor: str, samples: int) -> None:
        self.sensors[sensor].samples += samples

    def refused(self, sensor: str | None, error: ProtocolError) -> None:
        # These two are how a sensor learns to reconnect, and no fault of its own.
        if error.code in ("no_hello", "gap"):
            return
        self.refusals[error.code] += 1
        so_far = self.refusals[error.code]
        if sensor is not None:
            self.sensors[sensor].refusals += 1
            so_far = self.sensors[sensor].refusals
        # Ever more rarely, so that a broken sender cannot flood the log.
        if so_far <= 8 or so_far.bit_count() == 1:
            log.warning("refused %s: %s", f"sensor {sensor!r}" if sensor else "a client", error)
