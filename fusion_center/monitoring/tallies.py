"""Log lines for counts that keep growing. They come ever more rarely, and are no events."""

import logging
import math
import time
from collections import Counter
from collections.abc import Mapping

from fusion_center.monitoring import wording
from fusion_center.monitoring.attendance import Attendance
from fusion_center.monitoring.events import of_model
from online_lasso.guard.labels import SensorReport
from protocol.errors import ProtocolError

log = logging.getLogger(__name__)

# A count of samples set aside is logged again once it has grown this much, or after so long.
_GROWTH, _SECONDS = 10, 600.0


class Tallies:
    """Of the samples that each sensor of a model has had set aside."""

    def __init__(self, model: str) -> None:
        self._model = model
        self._said: dict[str, tuple[int, float]] = {}  # a count, and when another is due

    def log_set_aside(self, reports: Mapping[str, SensorReport]) -> None:
        for sensor, report in reports.items():
            if not (count := sum(report.set_aside.values())):
                continue
            (said, due), now = self._said.get(sensor, (0, -math.inf)), time.monotonic()
            if report.left_out:
                # An event has said so.
                self._said[sensor] = count, now + _SECONDS
            elif count > said and (count >= _GROWTH * said or now >= due):
                self._said[sensor] = count, now + _SECONDS
                log.warning(
                    "%ssensor %r: %d of its %d samples set aside so far (%s)",
                    *(of_model(self._model), sensor, count, report.samples, wording.causes(report)),
                )

    def skip(self, reports: Mapping[str, SensorReport]) -> None:
        """These counts are no news."""
        for sensor, report in reports.items():
            if count := sum(report.set_aside.values()):
                self._said[sensor] = count, time.monotonic() + _SECONDS

    def forget(self, sensor: str) -> None:
        self._said.pop(sensor, None)


class Refusals:
    """The messages that a center has refused since it started."""

    def __init__(self) -> None:
        self.by_code: Counter[str] = Counter()

    def add(self, error: ProtocolError, line: str, own: Attendance | None) -> None:
        """`line` is how the log's line begins, and `own` the sensor, if one is known."""
        # These two are how a sensor learns to reconnect, and no fault of its own.
        if error.code in ("no_hello", "gap"):
            return
        self.by_code[error.code] += 1
        so_far = self.by_code[error.code]
        if own is not None:
            so_far = own.refusals = own.refusals + 1
        if so_far <= 8 or so_far.bit_count() == 1:
            log.warning("%s: %s", line, error)
