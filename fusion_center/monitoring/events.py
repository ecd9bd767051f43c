"""The kinds of event, which of them still hold, and the log that is written from them."""

import logging
import math
import time
from collections.abc import Iterable
from typing import Any

from fusion_store.events import Event
from protocol.times import as_datetime

log = logging.getLogger(__name__)

# A kind on the left begins a concern, which lasts until another kind of its row follows.
_COURSES = [
    (("failed",), ("resumed",)),
    (("lost", "silent"), ("back", "left")),
    (("left_out",), ("taken_back",)),
    (("reads_low", "reads_high"), ("reads_normal",)),
    (("noisy",), ("quiet",)),
    (("simulated",), ()),
    (("many_set_aside",), ("few_set_aside",)),
    (("moves",), ("followed",)),
]
_TOPICS = {kind: n for n, course in enumerate(_COURSES) for kinds in course for kind in kinds}
_BEGINNINGS = {kind for beginnings, _ in _COURSES for kind in beginnings}
# Of those, these follow from no sample.
NOTED = "failed", "resumed", "lost", "silent", "back", "left", "simulated"
FLAGS = {"left_out", "reads_low", "reads_high", "noisy"}
_WARNINGS = _BEGINNINGS | {"restored", "options"}
# Of one subject, the log takes so many lines at once, and then one a minute.
_BURST, _SECONDS_A_LINE = 8, 60.0


def as_json(event: Event) -> dict[str, Any]:
    return event._asdict() | {"time": iso(event.time), "warning": event.kind in _WARNINGS}


def iso(seconds: float | None) -> str | None:
    moment = as_datetime(seconds)
    return moment.isoformat() if moment else None


class Concerns:
    """The events of one model that still hold: what is wrong, why, and since when."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self._open: dict[tuple[int, str | None], Event] = {}
        self.follow(events)

    def __len__(self) -> int:
        return len(self._open)

    def follow(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.kind in _BEGINNINGS:
                self._open[_TOPICS[event.kind], event.sensor] = event
            elif event.kind in _TOPICS:
                self._open.pop((_TOPICS[event.kind], event.sensor), None)

    def like(self, kind: str, sensor: str | None = None) -> Event | None:
        """The one that an event of this kind would end or replace."""
        return self._open.get((_TOPICS[kind], sensor))

    def gravest_first(self) -> list[Event]:
        return sorted(self._open.values(), key=lambda event: (_TOPICS[event.kind], event.time))

    def gravity(self) -> int:
        """The rank of the gravest kind among them, from 0 on."""
        return min((topic for topic, _ in self._open), default=len(_COURSES))

    def drop(self, sensor: str) -> None:
        for topic in range(len(_COURSES)):
            self._open.pop((topic, sensor), None)


class EventLog:
    """A subject that changes all the time cannot flood the log, nor hide its last change."""

    def __init__(self) -> None:
        self._repaid: dict[tuple[str, str | None], float] = {}
        self._held: dict[tuple[str, str | None], Event] = {}

    def write(self, events: Iterable[Event]) -> None:
        for event in events:
            # What concerns no sensor is a subject for each kind, so that jumps hide nothing else.
            subject, now = (event.model, event.sensor or event.kind), time.monotonic()
            repaid = max(self._repaid.get(subject, now), now)
            if repaid > now + (_BURST - 1) * _SECONDS_A_LINE:
                self._held[subject] = event
            else:
                self._repaid[subject] = repaid + _SECONDS_A_LINE
                self._held.pop(subject, None)
                _log(event)

    def catch_up(self, *, ending: bool = False) -> None:
        """Write the latest event of each subject that was held back, if that is allowed by now."""
        now = math.inf if ending else time.monotonic()
        self._repaid = {subject: due for subject, due in self._repaid.items() if due > now}
        self.write(list(self._held.values()))


def of_model(model: str) -> str:
    """What a log line about this model starts with."""
    return f"model {model!r}: " if model else ""


def _log(event: Event) -> None:
    # The line has the present time already.
    elsewhen = abs(event.time - time.time()) > _SECONDS_A_LINE
    when = f" (at {as_datetime(event.time):%Y-%m-%d %H:%M:%S} UTC)" if elsewhen else ""
    level = logging.WARNING if event.kind in _WARNINGS else logging.INFO
    log.log(level, "%s%s%s", of_model(event.model), event.text, when)
