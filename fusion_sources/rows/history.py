"""Carrying lags and means over a restart, for a source that cannot be read again."""

import hashlib
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

import numpy as np

from fusion_sources.layout.table import Values
from fusion_sources.reading import NO_TIME
from fusion_sources.rows.building import Builder
from fusion_sources.rows.history_file import HistoryFile, Past
from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.tally import Tally
from protocol.arrays import Array

# Readings were missed in a pause of this many times the length that nine in ten of the latest
# pauses stayed within.
_TOO_LONG, _USUAL, _LATEST = 1.5, 0.9, 32


class History:
    """Keeps each sensor's state after its latest row, and takes it up before its first.

    Readings that were missed in between count as rows without values: no lag reaches across them,
    and a mean holds.
    """

    def __init__(
        self, folder: Path, owner: str, builder: Builder, is_complex: bool, tally: Tally
    ) -> None:
        """A history is only taken up by the same `owner`, making g in the same way."""
        recipe, texts = builder.recipe, sorted(node.text for node in builder.program.nodes)
        key = repr((owner, texts, recipe.every, is_complex, sorted(recipe.units.items())))
        self._file = HistoryFile(
            folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.sqlite3"
        )
        self._builder, self._tally = builder, tally
        self._times: dict[str, list[int]] = {}  # by sensor, as in `Past`

    @contextmanager
    def around(self, values: Values) -> Iterator[None]:
        """The block builds g for these rows. They are kept before anyone can have their samples."""
        count = len(values.lines)
        times = np.full(count, time.time_ns()) if values.times is None else values.times
        sensors = {"": [*range(count)]} if values.sensors is None else by_sensor(values.sensors)
        for sensor, rows in sensors.items():
            if sensor not in self._times:
                self._times[sensor] = self._take_up(sensor, values, int(times[rows[0]]))
        yield
        pasts = {}
        for sensor, rows in sensors.items():
            own = times[rows]
            runs = groupby([*self._times[sensor], *own[own != NO_TIME].tolist()])
            self._times[sensor] = [moment for moment, _ in runs][-_LATEST - 1 :]
            # In the middle of a gap, the state is ahead of the last time.
            if own[-1] != NO_TIME:
                pasts[sensor] = Past(self._builder.states[sensor], self._times[sensor])
        self._file.write(pasts)

    def close(self) -> None:
        self._file.close()

    def _take_up(self, sensor: str, values: Values, now: int) -> list[int]:
        """Give the builder the sensor's state as it is just before `now`. Return its times."""
        if (past := self._file.read(sensor)) is None:
            return []
        if now < past.times[-1]:
            self._tally.tell(
                "the time has gone back since the last run: lags and means start again"
            )
            return []
        builder, state = self._builder, past.state
        missed = int(min(self._missed(past.times, now), builder.program.reach))
        for start in range(0, missed, builder.program.batch):
            _, state = builder.run(
                _empty(values, min(builder.program.batch, missed - start)), state
            )
        builder.states[sensor] = state
        self._tally.tell(
            "readings seem to have been missed since the last run: no lag reaches across them"
            if missed
            else "lags and means go on from the last run"
        )
        return past.times

    def _missed(self, times: list[int], now: int) -> float:
        """How many rows are missing between these times and `now`. Infinite if unknown."""
        pause = now - times[-1]
        if every := self._builder.recipe.every:
            # A pause of 0 is an interval that the restart has cut in two.
            return max(0, round(pause / every) - 1) if pause else math.inf
        usual = np.quantile(np.diff(times), _USUAL, method="higher") if len(times) > 1 else 0
        # A pause of 0 may be the last row again, as a broker retains it.
        return 0 if 0 < pause <= _TOO_LONG * usual else math.inf


def _empty(like: Values, count: int) -> Values:
    numbers: Array = np.full((count, like.numbers.shape[1]), np.nan, like.numbers.dtype)
    return Values(
        np.zeros(count, int), numbers, np.ones(count, bool), times=np.full(count, NO_TIME)
    )
