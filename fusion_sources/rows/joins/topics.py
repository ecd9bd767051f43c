"""MQTT messages as named values: a bare number is `topic`, and a JSON object gives `topic.key`."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fusion_sources.cells import Cell
from fusion_sources.flags import flag
from fusion_sources.formats import json_lines
from fusion_sources.formats.labelled import labelled
from fusion_sources.names import folded, tidy
from fusion_sources.reading import Reading, Timing
from fusion_sources.rows.joins.inputs import time_cells
from fusion_sources.rows.joins.live import Listener, News
from fusion_sources.rows.joins.long import MOST_NAMES, Entries
from fusion_sources.rows.time.clock import NO_TIME, Clock, Timeline
from fusion_sources.tally import Tally
from fusion_sources.transport.mqtt import Message, Subscription

log = logging.getLogger(__name__)

# Devices that stamp their own messages have this many seconds to deliver them.
_GRACE = 2.0


def topics(subscription: Subscription, reading: Reading, timeline: Timeline) -> Listener:
    reading.allow("MQTT", "decimal")
    tally = Tally(subscription.label, "message", live=True, counted="value")
    reader = _Topics(subscription, reading, timeline, tally)
    grace = _GRACE if reading.timing.time else 0.0
    return Listener(reader.news(), reader.clock, reading, tally, ticking=True, grace=grace)


class _Topics:
    def __init__(
        self, subscription: Subscription, reading: Reading, timeline: Timeline, tally: Tally
    ) -> None:
        self._subscription, self._reading = subscription, reading
        self._timeline, self._tally = timeline, tally
        self._stamped: dict[str, str] = {}  # by name, the `time` that its first message had, if any
        self._clocks: dict[str, Clock] = {}
        self._count = 0

    def news(self) -> Iterator[News]:
        while (delivery := self._subscription.take()) is not None:
            found: dict[str, list[tuple[int, Cell, Cell, bool]]] = defaultdict(list)
            for message in delivery.messages:
                self._count += 1
                for name, time, cell in self._entries(message):
                    retained = message.retained and not self._is_target(name)
                    found[name].append((self._count, time, cell, retained))
            entries = {}
            for name, rows in found.items():
                lines, times, cells, kept = zip(*rows, strict=True)
                entries[name] = Entries(np.array(lines), times, cells, kept)
            by_arrival = self._stamped and not any(self._stamped.values())
            yield News(entries, delivery.until if by_arrival else NO_TIME, delivery.broken)

    def clock(self, name: str) -> Clock:
        """Each device spells its times in its own way."""
        if name not in self._clocks:
            spec, reading = self._stamped[name], self._reading
            if not spec:
                reading = replace(reading, timing=Timing(time_unit="ns"))
            label = name if spec else f"the arrival of {name}"
            self._clocks[name] = Clock(spec, label, reading, self._timeline)
        return self._clocks[name]

    def _entries(self, message: Message) -> Iterator[tuple[str, Cell, Cell]]:
        values, beside = _values(message.payload.decode(errors="replace").strip("\0 \t\r\n"))
        spec, keys, stamp = self._stamp(message.topic, {**dict(beside), **dict(values)})
        for key, cell in values:
            name = tidy(message.topic + (key if key[:1] in ("", "[") else f".{key}"))
            if key in keys or (name not in self._stamped and len(self._stamped) >= MOST_NAMES):
                continue
            if name not in self._stamped and self._reading.timing.time and not spec:
                log.info(
                    f"%s: %s has no {flag('time')}, so its arrival counts", self._tally.label, name
                )
            if self._stamped.setdefault(name, spec):
                yield name, stamp, cell
            elif message.retained and self._is_target(name):
                self._tally.skip("retained from before", [self._count], name)
            else:
                yield name, str(message.arrival), cell

    def _stamp(self, topic: str, cells: dict[str, Cell]) -> tuple[str, list[str], Cell]:
        """The first `time` that a message has, its keys, and their text."""
        specs = self._reading.timing.time
        known = {folded(own): key for key in cells for own in (key, f"{topic}.{key}") if specs}
        for spec in specs:
            for parts in ([spec], spec.split("+")):
                if all(folded(part) in known for part in parts):
                    keys = [known[folded(part)] for part in parts]
                    return spec, keys, time_cells([[cells[key]] for key in keys])[0]
        return "", [], ""

    def _is_target(self, name: str) -> bool:
        """A retained target would make a sample of the past. Any other value is still the state."""
        return self._reading.target is not None and folded(name) == folded(self._reading.target)


def _values(text: str) -> tuple[Sequence[tuple[str, Cell]], Sequence[tuple[str, Cell]]]:
    """A payload's values by key, and what else it tells."""
    if text[:1] in ("{", "[") and (value := json_lines.load(text)) is not None:
        return list(json_lines.flat(value)), []
    return labelled(text) or ([("", text)], [])
