"""How one sensor stands with the guard, in words, and the log lines when that changes."""

import logging
import math
import time

from fusion_center.monitoring.allowance import Allowance
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import CAUSES, DISAGREES, STUCK

log = logging.getLogger(__name__)

_WHY_LEFT_OUT = {
    CAUSES[STUCK]: "its value is stuck",
    CAUSES[DISAGREES]: "it disagrees with the other sensors",
}
# A sensor is noisy once the others' samples weigh this many times its own, which means 2.5 times
# their noise, and until that is down to 1.8 times.
_NOISY, _QUIET = 2.5**2, 1.8**2
# A count of samples set aside is logged again once it has grown this much, or after so long.
_GROWTH, _SECONDS = 10, 600.0


class Standing:
    def __init__(self, sensor: str, report: SensorReport) -> None:
        self.sensor, self.report = sensor, report
        self._outweighed: float | None = None  # by what factor, while it is noisy
        self._allowance = Allowance()
        # What the log has said so far.
        self._said_left_out = self._said_noisy = False
        self._said_disagreeing = self._said_count = 0
        self._count_due = -math.inf

    @property
    def set_aside(self) -> int:
        return sum(self.report.set_aside.values())

    @property
    def flagged(self) -> bool:
        """Whether its samples count for nothing, or for far less than the others'."""
        return self.report.left_out is not None or self._outweighed is not None

    @property
    def reason(self) -> str | None:
        """Why it is flagged, and why samples were set aside."""
        return "; ".join(filter(None, (self._why_flagged(), self._causes()))) or None

    def compare(self, usual_weight: float | None) -> None:
        """Take the other sensors' weight, or None if there is no telling."""
        factor = (usual_weight or 0.0) / self.report.weight
        noisy = factor > (_NOISY if self._outweighed is None else _QUIET)
        self._outweighed = factor if noisy else None

    def log_changes(self) -> None:
        """A change that the allowance holds back is logged by a later call, if it has lasted."""
        self._log_leaving()
        if self.report.left_out is None:
            self._log_noise()
            self._log_count()

    def _log_leaving(self) -> None:
        left_out = self.report.left_out is not None
        # Only while a sensor is left out does this grow, so it shows a whole spell between calls.
        disagreeing = self.report.set_aside[CAUSES[DISAGREES]]
        spell = disagreeing > self._said_disagreeing and not left_out
        if not ((left_out != self._said_left_out or spell) and self._allowance.take()):
            return
        if left_out:
            log.warning("sensor %r is flagged and left out: %s", self.sensor, self._why_flagged())
        elif self._said_left_out:
            log.info("sensor %r is taken back: %s", self.sensor, self._tell_count())
        else:
            count = self._tell_count()
            log.warning("sensor %r was left out for a while, and is back: %s", self.sensor, count)
        self._said_left_out, self._said_disagreeing = left_out, disagreeing

    def _log_noise(self) -> None:
        noisy = self._outweighed is not None
        if noisy == self._said_noisy or not self._allowance.take():
            return
        self._said_noisy = noisy
        if noisy:
            log.warning("sensor %r is flagged: %s", self.sensor, self._why_flagged())
        else:
            log.info("sensor %r is no longer flagged: its noise is like the others'", self.sensor)

    def _log_count(self) -> None:
        due = self.set_aside >= _GROWTH * self._said_count or time.monotonic() >= self._count_due
        if self.set_aside > self._said_count and due:
            log.warning("sensor %r: %s", self.sensor, self._tell_count())

    def _tell_count(self) -> str:
        self._said_count, self._count_due = self.set_aside, time.monotonic() + _SECONDS
        causes = f" ({self._causes()})" if self.set_aside else ""
        return f"{self.set_aside} of its {self.report.samples} samples set aside so far{causes}"

    def _why_flagged(self) -> str | None:
        if (cause := self.report.left_out) is not None:
            return _WHY_LEFT_OUT.get(cause, cause)
        if self._outweighed is not None:
            return f"it is noisy, so a sample counts 1/{self._outweighed:,.0f} as much as another's"
        return None

    def _causes(self) -> str:
        return ", ".join(f"{n} {cause}" for cause, n in self.report.set_aside.items() if n)
