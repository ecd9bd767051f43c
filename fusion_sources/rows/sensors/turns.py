"""A file that has each sensor's rows in one run is read as if each run were a file of its own."""

import pickle
from collections.abc import Iterable, Iterator
from itertools import groupby
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from fusion_sources.layout.table import Values, concatenated
from fusion_sources.rows.sensors.labels import by_sensor
from protocol.arrays import Array

# About so many numbers, of all sensors together, are in memory at a time.
_CELLS = 2**19


def runs(sensors: Iterable[str]) -> int:
    """How many sensors there are, if each has one run of rows. Otherwise 0, at the first sign."""
    seen: set[str] = set()
    for sensor, _ in groupby(filter(None, sensors)):
        if sensor in seen:
            return 0
        seen.add(sensor)
    return len(seen)


def in_turn(blocks: Iterator[Values], sensors: int, width: int) -> Iterator[Values]:
    """The first row of every sensor, then the second, and so on. The rows wait on disk."""
    size = max(1, _CELLS // (sensors * (width + 2)))
    with TemporaryFile() as file:
        # Of each sensor: where its next rows are in the file, and how many are left.
        places: dict[str, int] = {}
        left: dict[str, int] = {}
        for block in blocks:
            assert block.sensors is not None
            for sensor, rows in by_sensor(block.sensors).items():
                places.setdefault(sensor, file.tell())
                before = left.get(sensor, 0)
                left[sensor] = before + len(rows)
                for part in np.split(rows, range(size - before % size, len(rows), size)):
                    pickle.dump(block.take(part), file)
        while left:
            parts, turns = list[Values](), list[Array]()
            for sensor, count in list(left.items()):
                file.seek(places[sensor])
                parts += _read(file, min(size, count))
                turns.append(np.arange(min(size, count)))
                places[sensor], left[sensor] = file.tell(), count - size
                if count <= size:
                    del left[sensor]
            yield concatenated(parts).take(np.argsort(np.concatenate(turns), kind="stable"))


def _read(file: IO[bytes], count: int) -> Iterator[Values]:
    while count > 0:
        part: Values = pickle.load(file)  # from this process's own file, which has no name
        count -= len(part.lines)
        yield part
