"""Reading whose each row is."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from fusion_sources.cells import Cell, as_text
from fusion_sources.flags import flag
from fusion_sources.formats.wrapping import without_colours
from fusion_sources.layout.columns import Names
from fusion_sources.layout.decimals import Column
from fusion_sources.names import tidy
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from protocol.arrays import Array
from protocol.errors import printable

log = logging.getLogger(__name__)

MOST_SENSORS = 20_000
UNLABELLED = "without a sensor"
# As the sensor's column, it stands for what it matches in an MQTT filter.
WILDCARD = "+"
# Not all words for a missing number: NA and ND may well be places.
_NOBODY = {"", "nan", "null", "none", "n/a", "<na>", "#n/a"}
_LONGEST_ID = 128


def as_id(text: str) -> str:
    """Text that can be a sensor's id. Long texts that begin alike stay different."""
    shown = printable(text)
    if len(shown) <= _LONGEST_ID:
        return shown
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:12]
    return f"{shown[: _LONGEST_ID - len(digest) - 1]}~{digest}"


def sensor_column(names: Sequence[str], reading: Reading) -> int | None:
    """Where a table says whose each row is, if it does."""
    # Among joined tables, some may well lack it.
    find = Names(names).whole if reading.timing.join else Names(names).loose
    found = [] if reading.sensor is None else find(reading.sensor)
    return found[0] if len(found) == 1 else None


def by_sensor(sensors: Iterable[str]) -> dict[str, list[int]]:
    """The rows of each sensor."""
    rows: dict[str, list[int]] = defaultdict(list)
    for index, sensor in enumerate(sensors):
        rows[sensor].append(index)
    return rows


class Labels:
    """Turns cells into sensors' ids, and bounds how many there are. No sensor is ""."""

    def __init__(self, reading: Reading, tally: Tally) -> None:
        self._reading, self._tally = reading, tally
        self._known: dict[Cell, str] = {}
        self._full = False

    def read(self, cells: Column, lines: Array, tallied: Array) -> Array:
        """The rows that have no sensor are counted, unless they are `tallied` already."""
        labels = np.array([self.label(cell) for cell in cells], object)
        self._tally.skip(UNLABELLED, lines[(labels == "") & ~tallied].tolist())
        return labels

    def label(self, cell: Cell) -> str:
        if (label := self._known.get(cell)) is not None:
            return label
        text = tidy(without_colours(as_text(cell)).strip("\0"))
        if text.casefold() in _NOBODY or text.casefold() in self._reading.missing_words:
            return ""
        if len(self._known) < MOST_SENSORS:
            return self._known.setdefault(cell, as_id(text))
        problem = f"has over {MOST_SENSORS} sensors in {self._reading.sensor!r}"
        if not self._tally.live:
            raise SourceError(f"{problem}: {flag('sensor')} takes the column of their names")
        if not self._full:
            log.warning("%s: %s: the rows of further ones are left out", self._tally.label, problem)
        self._full = True
        return ""
