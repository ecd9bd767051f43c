"""Taps that reach back through each sensor's own rows."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.rows.taps import DelayLine
from fusion_sources.source import Batch
from protocol.arrays import Array

_BATCH_CELLS = 2**18


class DelayLines:
    """A delay line for each sensor. The samples keep the order of their rows."""

    def __init__(self, new: Callable[[], DelayLine], features: int, remembers: bool) -> None:
        """Lines that do not `remember` earlier rows need not be told apart."""
        self._lines: dict[str, DelayLine] = defaultdict(new)
        self._size, self._remembers = max(1, _BATCH_CELLS // features), remembers

    def push(self, numbers: Array, sensors: Array | None) -> Array:
        """Take the next rows. Return for which of them all taps are known."""
        self._sensors = sensors if self._remembers else None
        if self._sensors is None:
            return self._lines[""].push(numbers)
        known, self._places = np.zeros(len(numbers), bool), np.zeros(len(numbers), int)
        for sensor, rows in by_sensor(self._sensors).items():
            known[rows] = self._lines[sensor].push(numbers[rows])
            self._places[rows] = np.arange(len(rows))
        return known

    def batches(self, rows: Array) -> Iterator[tuple[Batch, Array]]:
        """The samples of these rows of the latest push, and which rows each batch holds."""
        if self._sensors is None:
            yield from self._lines[""].batches(rows)
            return
        for start in range(0, len(rows), self._size):
            part = rows[start : start + self._size]
            groups = by_sensor(self._sensors[part])
            made = [
                batch
                for sensor, own in groups.items()
                for batch, _ in self._lines[sensor].batches(self._places[part[own]])
            ]
            together = Batch(*map(np.concatenate, zip(*made, strict=True)))
            yield together.take(np.argsort(np.concatenate([*groups.values()]))), part
