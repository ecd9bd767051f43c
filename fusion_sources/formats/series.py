"""Column names for line protocol, in which a series is a measurement, its tags and a field."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from fusion_sources.flags import flag
from fusion_sources.formats.grid import Record
from fusion_sources.names import first_named, folded
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import listed

log = logging.getLogger(__name__)

_MOST_COLUMNS, _MOST_SERIES = 1000, 100_000


class SeriesNames:
    """The full name of `air,room=a temp=21` is `air.a.temp`. One series may go by `temp` alone.

    A tag that names the group or the sensor, or is read as a column, does not tell series apart.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._naming = {folded(name or "") for name in (reading.group, reading.sensor)}
        self._asked = {*map(folded, [*reading.wanted, *reading.spare])}
        self._holders: dict[tuple[str, str], str] = {}  # by sensor and short name, its series
        self._warned: set[str] = set()
        self._shared: set[str] = set()  # the fields that several series have
        self._crowded = False

    def survey(self, points: Iterable[Record]) -> str:
        """Learn which fields of a file need their full names. Return what to say about them."""
        found: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for point in filter(self._is_part, points):
            sensor, series = self._identity(point)
            for field, _ in point.values:
                found[sensor, field][series] = None
        shared = [(field, own) for (_, field), own in found.items() if len(own) > 1]
        self._shared = {field for field, _ in shared}
        names = list({f"{series}.{field}": None for field, own in shared for series in own})
        advice = f"if a tag names sensors, give it as {flag('sensor')}"
        self._crowded = len(names) > _MOST_COLUMNS
        if self._crowded and self._reading.columns is None:
            raise SourceError(
                f"has over {_MOST_COLUMNS} series: choose some with {flag('columns')}, or {advice}"
            )
        return f"each series is a column: {listed(names, 6)}; {advice}" if names else ""

    def in_file(self, parse: Callable[[str], Record | None], line: str) -> Record | None:
        point = parse(line)
        if point is None or not self._is_part(point):
            return point
        return self._renamed(point, "", lambda field: field not in self._shared)

    def in_message(self, point: Record, topic: str) -> Record:
        """Later series cannot be foreseen, so short names are used only if one was asked for."""
        short = any(folded(f"{topic}.{field}") in self._asked for field, _ in point.values)
        return self._renamed(point, f"{topic}.", lambda _: short) if point.tags else point

    def _is_part(self, point: Record) -> bool:
        """Without times, a line that has the target is a sample, of whichever series."""
        reading, fields = self._reading, [field for field, _ in point.values]
        if not point.tags or reading.timing.long:
            return False
        return (
            bool(reading.timing.time) or first_named(reading.anchors, fields, whole=False) is None
        )

    def _identity(self, point: Record) -> tuple[str, str]:
        sensor, parts = "", []
        for key, value in (*point.tags[:1], *sorted(point.tags[1:])):
            if folded(key) in self._naming:
                sensor += f"\t{value}"
            elif folded(key) not in self._asked:
                parts.append(value)
        return sensor, ".".join(parts)

    def _renamed(self, point: Record, prefix: str, may_be_short: Callable[[str], bool]) -> Record:
        (sensor, series), values = self._identity(point), []
        for field, cell in point.values:
            full = f"{series}.{field}" if series else field
            if folded(prefix + full) in self._asked:
                values.append((full, cell))
            elif may_be_short(field) and self._holds(sensor, series, prefix, field):
                values.append((field, cell))
            elif not self._crowded:
                values.append((full, cell))
        return point._replace(values=values)

    def _holds(self, sensor: str, series: str, prefix: str, field: str) -> bool:
        """A short name belongs to the first series that takes it."""
        name, holders = prefix + field, self._holders
        holder = holders.get((sensor, name), series)
        if len(holders) < _MOST_SERIES:
            holders[sensor, name] = holder
        if holder != series and name not in self._warned:
            self._warned.add(name)
            log.warning(
                f"%r is taken to mean %r. To use %r, give that name; "
                f"if a tag names sensors, give it as {flag('sensor')}",
                *(name, f"{prefix}{holder}.{field}", f"{prefix}{series}.{field}"),
            )
        return holder == series


def first_of_each(blocks: Iterable[list[str]]) -> Iterator[str]:
    """The lines that begin with a new series and field. An export has one series after another."""
    seen: set[tuple[str, str]] = set()
    for line in (line for lines in blocks for line in lines):
        series, _, fields = line.replace("\\ ", "_").strip().partition(" ")
        if (key := (series, fields.partition("=")[0])) not in seen:
            seen.add(key)
            yield line
            if len(seen) >= _MOST_SERIES:
                return
