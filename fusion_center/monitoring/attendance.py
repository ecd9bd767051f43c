"""Whether a sensor is there and sending, by the center's own clock."""

import math
from dataclasses import dataclass, field
from typing import Literal

# A sensor is awaited if it was there when the center stopped, and has yet to come back.
State = Literal["live", "awaited", "lost", "left"]

# A sensor is silent once it has paused this many times as long as it usually does.
_OVERDUE = 3
# So many pauses are remembered, each for this many times its length.
_KEPT, _REMEMBERED = 5, 20
# The seconds that a sensor may take for its first two messages, since its pace is not known yet.
_AT_FIRST = 2 * 3600.0


@dataclass(slots=True)
class Attendance:
    state: State
    since: float  # when the state began; like all times here, in Unix seconds
    arrived: float = math.nan  # its latest sample
    refusals: int = 0
    # Its longest recent pauses, the shortest first, each with its end. The very longest may have
    # been an outage, so it is the second longest that counts as usual.
    pauses: list[tuple[float, float]] = field(default_factory=list)

    def hear(self, now: float, samples: int) -> None:
        pause, self.arrived = now - self.arrived, now
        if self.pauses:
            recent = [each for each in self.pauses if now - each[1] <= _REMEMBERED * each[0]]
            self.pauses = sorted([(0.0, now), (pause, now), *recent])[-_KEPT:]
        elif samples > 1 or not math.isnan(pause):
            self.pauses = [(pause if pause > 0 else 0.0, now)] * 2

    def is_overdue(self, now: float, timeout: float) -> bool:
        usual = _OVERDUE * self.pauses[-2][0] if self.pauses else _AT_FIRST
        began = self.arrived if self.arrived > self.since else self.since
        return now - began > max(timeout, usual)
