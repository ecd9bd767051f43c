"""MQTT messages as named values: a bare number is `topic`, and a JSON object gives `topic.key`."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from fusion_sources.cells import Cell
from fusion_sources.flags import flag
from fusion_sources.formats.grid import Record
from fusion_sources.formats.payloads import points
from fusion_sources.formats.series import SeriesNames
from fusion_sources.names import folded, tidy
from fusion_sources.reading import Reading, Timing
from fusion_sources.renaming import matched
from fusion_sources.rows.joins.inputs import time_cells
from fusion_sources.rows.joins.live import Listener, News
from fusion_sources.rows.joins.long import MOST_NAMES, Entries, long_name
from fusion_sources.rows.joins.room import Room
from fusion_sources.rows.sensors.labels import WILDCARD, Labels, as_id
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
    return Listener(
        reader.news(),
        reader.clock,
        reading,
        reader.room,
        naming=len(reader.naming),
        ticking=True,
        grace=_GRACE if reading.timing.time else 0.0,
    )


def _naming(topics: str, reading: Reading) -> list[list[int] | str]:
    """Where a message names its group and its sensor: in some levels of its topic, or by a key.

    If a filter's + are to name both, the first names the group.
    """
    wild = [at for at, level in enumerate(topics.split("/")) if level == WILDCARD]
    if reading.group == reading.sensor == WILDCARD:
        return [own for own in (wild[:1], wild[1:]) if own]
    given = [own for own in (reading.group, reading.sensor) if own is not None]
    return [*takewhile(bool, (wild if own == WILDCARD else own for own in given))]


class _Keys:
    """The keys of a point, which an option may name with their topic or without it."""

    def __init__(self, topic: str, point: Record) -> None:
        self._topic, self.cells = topic, {**dict(point.beside), **dict(point.values)}
        self._known: Mapping[str, str] = {}

    def find(self, spec: str) -> list[str]:
        """`Date+Time` is two keys. There are none unless the point has all."""
        self._known = self._known or {
            folded(own): key for key in self.cells for own in (key, f"{self._topic}.{key}")
        }
        for parts in ([spec], spec.split("+")):
            if all(part and folded(part) in self._known for part in parts):
                return [self._known[folded(part)] for part in parts]
        return []


class _Topics:
    def __init__(
        self, subscription: Subscription, reading: Reading, timeline: Timeline, tally: Tally
    ) -> None:
        self._subscription, self._reading = subscription, reading
        self._timeline, self._tally = timeline, tally
        self.room, self._labels = Room(reading, tally), Labels(reading, tally)
        self._series = SeriesNames(reading)
        self.naming = _naming(subscription.address.topic, reading)
        self._wild = [at for own in self.naming if isinstance(own, list) for at in own]
        self._stamped: dict[str, str] = {}  # by name, the `time` that its first message had, if any
        self._clocks: dict[str, Clock] = {}
        self._binary: set[str] = set()
        self._count = 0

    def news(self) -> Iterator[News]:
        while (delivery := self._subscription.take()) is not None:
            found: dict[str, list[tuple[int, Cell, Cell, bool, str]]] = defaultdict(list)
            for message in delivery.messages:
                for name, time, cell, sensor in self._entries(message):
                    retained = message.retained and not self._is_target(name)
                    found[name].append((self._count, time, cell, retained, sensor))
            entries = {}
            for name, rows in found.items():
                lines, *rest = zip(*rows, strict=True)
                entries[name] = Entries(np.array(lines), *rest)
            by_arrival = self._stamped and not any(self._stamped.values())
            yield News(entries, delivery.until if by_arrival else NO_TIME, delivery.broken)

    def clock(self, name: str) -> Clock:
        """Each device spells its times in its own way."""
        for text in self._reading.texts:
            if name in text.names:
                name = next(own for own in self._stamped if folded(own) == folded(text.source))
        if name not in self._clocks:
            spec, reading = self._stamped[name], self._reading
            if not spec:
                reading = replace(reading, timing=Timing(time_unit="ns"))
            label = name if spec else f"the arrival of {name}"
            self._clocks[name] = Clock(spec, label, reading, self._timeline)
        return self._clocks[name]

    def _entries(self, message: Message) -> Iterator[tuple[str, Cell, Cell, str]]:
        """Each value's name, time, cell and sensor. Every point counts as a message."""
        levels, reading = message.topic.split("/"), self._reading
        topic = "/".join(WILDCARD if at in self._wild else own for at, own in enumerate(levels))
        listed = bool(reading.timing.long) or any(isinstance(own, str) for own in self.naming)
        if (found := points(message.payload, listed=listed)) is None:
            self._count += 1
            self._tell_of_binary(topic)
        for point in found or ():
            self._count += 1
            keys = _Keys(topic, point)
            spec, stamp, taken = self._stamp(keys)
            sensor, naming = self._label(levels, keys)
            for key, cell in self._values(topic, point, keys, [*taken, *naming]):
                name = tidy(topic + (key if key[:1] in ("", "[") else f".{key}"))
                name = reading.renames.streamed(name)
                if not self.room.admits(name, cell):
                    continue
                if self._is_stamped(name, spec):
                    yield name, stamp, cell, sensor
                elif message.retained and self._is_target(name):
                    self._tally.skip("retained from before", [self._count], name)
                else:
                    yield name, str(message.arrival), cell, sensor

    def _stamp(self, keys: _Keys) -> tuple[str, Cell, list[str]]:
        """The first `time` that a point has, its text, and its keys."""
        for spec in self._reading.timing.time:
            if found := keys.find(spec):
                return spec, time_cells([[keys.cells[key]] for key in found])[0], found
        return "", "", []

    def _label(self, levels: Sequence[str], keys: _Keys) -> tuple[str, list[str]]:
        """Whose a point is, and the keys that say so."""
        cells, taken = list[Cell](), list[str]()
        for own in self.naming:
            if isinstance(own, list):
                cells.append("/".join(levels[at] for at in own if at < len(levels)))
            elif len(found := keys.find(own)) == 1:
                cells.append(keys.cells[found[0]])
                taken += found
            elif self._reading.sensor_optional:
                return as_id(self._tally.label), []
            else:
                cells.append("")
        return self._labels.label(*cells) if cells else "", taken

    def _values(
        self, topic: str, point: Record, keys: _Keys, taken: Sequence[str]
    ) -> Sequence[tuple[str, Cell]]:
        if long := self._reading.timing.long:
            names, value = map(keys.find, long)
            if names and len(value) == 1:
                if name := long_name([keys.cells[key] for key in names]):
                    return [(name, keys.cells[value[0]])]
                self._tally.skip("without a name", [self._count])
                return []
        point = point._replace(values=[pair for pair in point.values if pair[0] not in taken])
        return self._series.in_message(point, topic).values

    def _is_stamped(self, name: str, spec: str) -> bool:
        if name not in self._stamped and self._reading.timing.time and not spec:
            label = self._tally.label
            log.info(f"%s: %s has no {flag('time')}, so its arrival counts", label, name)
        return bool(self._stamped.setdefault(name, spec))

    def _tell_of_binary(self, topic: str) -> None:
        """A camera's pictures are no loss, unless its topic was asked for."""
        own = folded(topic)
        asked = any(
            name == own or name.startswith((f"{own}.", f"{own}["))
            for name in map(folded, self._reading.wanted)
        )
        if topic not in self._binary and (asked or len(self._binary) < MOST_NAMES):
            self._binary.add(topic)
            log.log(
                logging.WARNING if asked else logging.INFO,
                "%s: %s has a binary payload, which cannot be read: publish text or JSON",
                *(self._tally.label, topic),
            )
        if asked:
            self._tally.skip("with a binary payload", [self._count], topic)

    def _is_target(self, name: str) -> bool:
        """A retained target would make a sample of the past. Any other value is still the state."""
        if (target := self._reading.target) is None:
            return False
        known = {own: source for own, source in self._reading.known.items() if own == target}
        return folded(name) == folded(target) or bool(matched([name], known))
