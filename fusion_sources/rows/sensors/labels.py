"""Reading whose each row is."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fusion_sources.cells import Cell, as_text
from fusion_sources.flags import flag
from fusion_sources.formats.wrapping import without_colours
from fusion_sources.layout.columns import Names
from fusion_sources.layout.decimals import Column
from fusion_sources.names import tidy
from fusion_sources.reading import Reading
from fusion_sources.rows.sensors.groups import group_name, label_in, marked
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from protocol.arrays import Array
from protocol.errors import printable

log = logging.getLogger(__name__)

MOST_SENSORS = 20_000
UNLABELLED, UNGROUPED = "without a sensor", "without a group"
# As the column of the group or the sensor, it stands for what it matches in an MQTT filter.
WILDCARD = "+"
# Not all words for a missing number: NA and ND may well be places.
_NOBODY = {"", "nan", "null", "none", "n/a", "<na>", "#n/a"}
_LONGEST_ID = 128


def as_id(text: str) -> str:
    """Text that can be a sensor's id. Long texts that begin alike stay different."""
    shown = printable(text)
    return shown if len(shown) <= _LONGEST_ID else marked(text, _LONGEST_ID)


class Naming(NamedTuple):
    """The columns in which a table says whose each row is."""

    group: int | None
    sensor: int | None

    @classmethod
    def of(cls, names: Sequence[str], reading: Reading) -> "Naming":
        # Among joined tables, some may well lack them.
        find = Names(names).whole if reading.timing.join else Names(names).loose
        found = ([] if name is None else find(name) for name in (reading.group, reading.sensor))
        group, sensor = (own[0] if len(own) == 1 else None for own in found)
        if sensor is not None and sensor == group:
            raise SourceError(f"{reading.group!r} cannot be both the group and the sensor")
        if sensor is not None and group is None and reading.group is not None:
            raise Names(names).lacking(reading.group)
        return cls(group, sensor)

    @property
    def columns(self) -> list[int]:
        return [column for column in self if column is not None]


def by_sensor(sensors: Iterable[str]) -> dict[str, list[int]]:
    """The rows of each sensor."""
    rows: dict[str, list[int]] = defaultdict(list)
    for index, sensor in enumerate(sensors):
        rows[sensor].append(index)
    return rows


class Labels:
    """Turns cells into labels, and bounds how many there are. Nobody's label is "".

    A label is a sensor's id. With groups it tells the group too, so that all that is kept for each
    sensor, such as its lags and its joins, is kept apart for each group.
    """

    def __init__(self, reading: Reading, tally: Tally) -> None:
        self._reading, self._tally = reading, tally
        self._known: dict[tuple[Cell, ...], str] = {}
        self._full = False
        self.lacking = UNLABELLED if reading.group is None else UNGROUPED

    def read(self, columns: Sequence[Column], lines: Array, tallied: Array) -> Array:
        """The rows that are nobody's are counted, unless they are `tallied` already."""
        labels = np.array([*map(self.label, *columns)], object)
        self._tally.skip(self.lacking, lines[(labels == "") & ~tallied].tolist())
        return labels

    def label(self, *cells: Cell) -> str:
        """The cells are the group's if there are groups, and the sensor's if the input has one."""
        if (label := self._known.get(cells)) is not None:
            return label
        reading = self._reading
        if reading.group is None:
            label = self._sensor(*cells)
        else:
            label = self._text(cells[0]) and label_in(
                group_name(cells[0]), *map(self._sensor, cells[1:])
            )
        if not label or len(self._known) < MOST_SENSORS:
            return label and self._known.setdefault(cells, label)
        what = "sensor" if reading.group is None else "group"
        problem = f"has over {MOST_SENSORS} {what}s in {reading.group or reading.sensor!r}"
        if not self._tally.live:
            raise SourceError(f"{problem}: {flag(what)} takes the column of their names")
        if not self._full:
            log.warning("%s: %s: the rows of further ones are left out", self._tally.label, problem)
        self._full = True
        return ""

    def _sensor(self, cell: Cell) -> str:
        return as_id(self._text(cell))

    def _text(self, cell: Cell) -> str:
        """Empty for a word that stands for nobody."""
        text = tidy(without_colours(as_text(cell)).strip("\0"))
        nobody = text.casefold() in _NOBODY or text.casefold() in self._reading.missing_words
        return "" if nobody else text
