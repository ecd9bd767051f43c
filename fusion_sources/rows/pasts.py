"""Where each sensor's rows have come to, and how they go on from an earlier source's."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_sources.flags import flag
from fusion_sources.layout.table import Values
from fusion_sources.reading import NO_TIME
from fusion_sources.rows.history_file import HistoryFile
from fusion_sources.rows.sensors.labels import by_sensor
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from fusion_sources.terms.evaluation import Program, State
from fusion_sources.terms.history import Past, Rows
from protocol.arrays import Array

# Readings were missed in a pause of this many times the length that nine in ten of the latest
# pauses stayed within.
_TOO_LONG, _USUAL, _LATEST = 1.5, 0.9, 32
# Pauses that differ by no more than this share are those of a steady clock.
_JITTER = 0.1
_MARKED = 8  # rows by which the start and the end of a source are known again
_MOST_EARLIER = 5 * 10**7  # values that the lags of all sensors keep in memory
UNKNOWN_TIMES = (NO_TIME + 1,)  # of a past that cannot be placed on this source's clock


class Offer(NamedTuple):
    past: Past
    origin: Past | None  # what that past's own source went on from


@dataclass
class _Stream:
    """One sensor's rows so far."""

    rows: int = 0
    times: list[int] = field(default_factory=list)  # as in `Past`
    sampled: list[int] = field(default_factory=list)
    first: Array | None = None  # some rows of numbers
    last: Array | None = None
    usual: float = 0  # the pause between the rows of the past that it goes on from
    # The rows at which its state began, and at which the latest gap ended.
    began: float = 0
    after_gap: float = -math.inf


class Pasts:
    """Keeps each sensor's state, and takes up an earlier source's where the rows follow on it.

    Readings that were missed in between count as rows without values: no lag reaches across them,
    and a mean holds.
    """

    def __init__(self, programs: Sequence[Program], places: Mapping[str, int], every: int | None):
        """The `programs` share a state. `places` has the column of each input."""
        self._programs, self._places, self._every = programs, places, every
        self._sizes = {key: size for own in programs for key, size in own.sizes.items()}
        self._memory = max(own.memory for own in programs)
        self.file: HistoryFile | None = None  # an agent's own, which comes before what is offered
        self.restart()

    def restart(self) -> None:
        self.states: dict[str, State] = {}
        self.offered: Mapping[str, Offer] | None = None  # it must be set before the first rows
        self.origins: dict[str, Past] = {}  # those of the offered pasts that were taken up
        self._streams: dict[str, _Stream] = {}
        # The pasts that rows may yet reach, and without times the row at which they do.
        self._ahead: dict[str, tuple[Past, int | None]] = {}

    def past(self, sensor: str) -> Past:
        stream, state = self._streams[sensor], self.states.get(sensor, {})
        first, last = (self._by_input(rows) for rows in (stream.first, stream.last))
        return Past(state, stream.times, first, last, sampled=stream.sampled)

    @property
    def sensors(self) -> list[str]:
        return [*self._streams]

    def parts(self, values: Values, tally: Tally, *, marked: bool) -> Iterator[Values]:
        """The same rows, cut wherever a past is taken up. A part must be built before the next.

        If they are to be `marked`, each gets its `runs`.
        """
        values, sensors = self._with_room(values, tally)
        self._arrival = time.time_ns() if self.file is not None else NO_TIME
        due: dict[int, str] = {}
        for sensor, rows in sensors.items():
            if sensor not in self._streams:
                self._meet(sensor, values, rows, tally)
            if sensor in self._ahead and (at := self._reached(sensor, values, rows)) is not None:
                due[int(rows[at])] = sensor
        cuts = sorted(row for row, sensor in due.items() if row != sensors[sensor][0])
        for start, end in pairwise([0, *cuts, len(values.lines)] if sensors else []):
            for row in [row for row in due if start <= row < end]:
                self._take_up(due[row], values, row, tally)
            part = values.take(np.arange(start, end)) if cuts else values
            runs = np.empty((end - start, 2)) if marked else None
            for sensor, rows in (rows_of_sensors(part) if cuts else sensors).items():
                self._note(self._streams[sensor], part, rows, runs)
            yield part._replace(runs=runs)

    def keep(self, values: Values, used: Array) -> None:
        """Write down the state after these rows, before anyone can have the samples `used`."""
        if values.times is not None:
            for sensor, rows in rows_of_sensors(values.take(used)).items():
                stream = self._streams[sensor]
                stream.sampled = _latest(stream.sampled, values.times[used[rows]])
        if self.file is not None:
            times = self._times(values)
            # In the middle of a gap, the state is ahead of the last time.
            whole = [
                id for id, rows in rows_of_sensors(values).items() if times[rows[-1]] != NO_TIME
            ]
            self.file.write({id: Past(self.states[id], self._streams[id].times) for id in whole})

    def _with_room(self, values: Values, tally: Tally) -> tuple[Values, dict[str, Array]]:
        """The rows of the sensors whose lags there is memory for, and which are each one's."""
        sensors, size = rows_of_sensors(values), sum(self._sizes.values())
        most = max(1, _MOST_EARLIER // max(1, size))
        new = [sensor for sensor in sensors if sensor not in self._streams]
        if not (excess := new[most - len(self._streams) :]):
            return values, sensors
        if not tally.live:
            raise SourceError(
                f"the lags keep {size} earlier values for each sensor or group, so at most {most} "
                f"of those fit in memory: shorten the lags, or take means with {flag('every')}"
            )
        rows = np.concatenate([sensors[sensor] for sensor in excess])
        places = (values.lines if values.times is None else values.times)[rows]
        tally.skip(f"of further sensors, since the lags of {most} fill the memory", places.tolist())
        values = values.take(np.delete(np.arange(len(values.lines)), rows))
        return values, rows_of_sensors(values)

    def _meet(self, sensor: str, values: Values, rows: Array, tally: Tally) -> None:
        self._streams[sensor] = _Stream()
        if self.file is not None and (past := self.file.read(sensor)) is not None:
            if (now := int(self._times(values)[rows[0]])) < past.times[-1]:
                tally.tell("the time has gone back since the last run: lags and means start again")
            else:
                self._go_on(sensor, past, self._missed(past.times, now), values, tally, "last run")
        elif self._sizes and (offer := (self.offered or {}).get(sensor)) is not None:
            inputs = self._by_input(values.numbers[rows])
            past = offer.origin if _starts_over(offer.past, inputs) else offer.past
            if past is not None and past.state:
                timed = past.times and values.times is not None
                self._ahead[sensor] = past, None if timed else _overlap(past, inputs)

    def _reached(self, sensor: str, values: Values, rows: Array) -> int | None:
        """Which of a sensor's next rows is the first after its past, if it has a use for that."""
        (past, end), count = self._ahead[sensor], self._streams[sensor].rows
        if end is None and values.times is not None:
            end = count + int(np.append(values.times[rows] > past.times[-1], True).argmax())
        if end is None or end >= max(1, self._memory):
            del self._ahead[sensor]
            return None
        return end - count if end - count < len(rows) else None

    def _take_up(self, sensor: str, values: Values, row: int, tally: Tally) -> None:
        past, end = self._ahead.pop(sensor)
        self.origins[sensor] = past
        if end is None and values.times is not None:
            missed = self._missed(past.times, int(values.times[row]))
            self._go_on(sensor, past, missed, values, tally, "model's last samples")
        else:
            origin = "model's last samples, which these rows are taken to follow at once"
            self._go_on(sensor, past._replace(times=()), 0, values, tally, origin)

    def _go_on(
        self, sensor: str, past: Past, missed: float, like: Values, tally: Tally, origin: str
    ) -> None:
        program, dtype, stream = self._programs[0], like.numbers.dtype, self._streams[sensor]
        state: State = {
            key: own
            for key, own in past.state.items()
            if own.shape == (self._sizes.get(key),) and np.can_cast(own.dtype, dtype)
            # What a counter gained while nobody read it belongs to no one row.
            if not (missed and key.startswith("counter "))
        }
        names = {name for feature in program.features for name in feature.node.inputs}
        for start in range(0, count := int(min(missed, program.reach)), program.batch):
            nothing = np.full(min(program.batch, count - start), np.nan, dtype)
            times = np.full(len(nothing), NO_TIME)
            _, state = program.run(dict.fromkeys(names, nothing), times, state, dtype)
        self.states[sensor], stream.began = state, -math.inf
        stream.times = [] if past.times == UNKNOWN_TIMES else [*past.times]
        stream.usual = _usual(past.times)
        if missed:
            stream.after_gap = stream.rows
        tally.tell(
            f"readings seem to have been missed since the {origin}: no lag reaches across them"
            if missed
            else f"lags and means go on from the {origin}"
        )

    def _missed(self, times: Sequence[int], now: int) -> float:
        """How many rows are missing between these times and `now`. Infinite if unknown."""
        # A pause of 0 is an interval that a restart has cut in two, or the last row again.
        if not (pause := now - times[-1]):
            return math.inf
        if self._every:
            return max(0, round(pause / self._every) - 1)
        if pause <= _TOO_LONG * (usual := _usual(times)):
            return 0
        steady = len(times) > 2 and np.quantile(np.diff(times), 1 - _USUAL) >= (1 - _JITTER) * usual
        steps = pause / usual if steady else 0.5
        return round(steps) - 1 if abs(steps - round(steps)) <= _JITTER else math.inf

    def _note(self, stream: _Stream, values: Values, rows: Array, runs: Array | None) -> None:
        counted = stream.rows + np.arange(len(rows))
        after_gap = np.full(len(rows), stream.after_gap)
        if values.times is not None or self.file is not None:
            times = self._times(values)[rows]
            known = times != NO_TIME
            if runs is not None and known.any():
                joined = np.concatenate([np.array(stream.times, np.int64), times[known]])
                pauses = np.diff(times[known], prepend=joined[max(0, len(stream.times) - 1)])
                usual = self._every or max(stream.usual, _usual(np.unique(joined)))
                ends = np.flatnonzero(known)[pauses > _TOO_LONG * usual]
                after_gap[ends] = counted[ends]
                after_gap = np.maximum.accumulate(after_gap)
            stream.times = _latest(stream.times, times[known])
        if runs is not None:
            runs[rows] = np.column_stack([counted - stream.began, counted - after_gap])
        if self._sizes:
            if stream.rows < _MARKED:
                stream.first = _stacked(stream.first, values.numbers[rows[:_MARKED]])[:_MARKED]
            stream.last = _stacked(stream.last, values.numbers[rows[-_MARKED:]])[-_MARKED:]
        stream.rows, stream.after_gap = stream.rows + len(rows), after_gap[-1]

    def _times(self, values: Values) -> Array:
        return np.full(len(values.lines), self._arrival) if values.times is None else values.times

    def _by_input(self, numbers: Array | None) -> Rows:
        return {} if numbers is None else {k: numbers[:, at] for k, at in self._places.items()}


def rows_of_sensors(values: Values) -> dict[str, Array]:
    if values.sensors is not None:
        return {sensor: np.array(rows) for sensor, rows in by_sensor(values.sensors).items()}
    return {"": np.arange(len(values.lines))} if len(values.lines) else {}


def _latest(before: Sequence[int], times: Array) -> list[int]:
    """The last few of both, without repeats."""
    joined = np.concatenate([np.array(before, np.int64), times])
    return list(joined[np.diff(joined, prepend=NO_TIME) != 0][-_LATEST - 1 :].tolist())


def _usual(times: Sequence[int] | Array) -> float:
    return float(np.quantile(np.diff(times), _USUAL, method="higher")) if len(times) > 1 else 0


def _stacked(before: Array | None, rows: Array) -> Array:
    return rows if before is None else np.vstack([before, rows])


def _in_common(marks: Rows, rows: Rows) -> list[Array]:
    """Both as matrices of the same columns, or nothing if they share none."""
    names = [name for name in marks if name in rows]
    return [np.column_stack([part[name] for name in names]) for part in (marks, rows) if names]


def _starts_over(past: Past, rows: Rows) -> bool:
    """Whether a source's first `rows` are those with which the past began."""
    if not (both := _in_common(past.first, rows)):
        return False
    count = min(map(len, both))
    return np.array_equal(both[0][:count], both[1][:count], equal_nan=True)


def _overlap(past: Past, rows: Rows) -> int:
    """How many of a source's first `rows` repeat the last of the past."""
    if not (both := _in_common(past.last, rows)):
        return 0
    last, own = both
    if len(own) >= len(last):
        windows = sliding_window_view(own, len(last), axis=0)
        same = (windows == last.T) | (np.isnan(windows) & np.isnan(last.T))
        if len(found := np.flatnonzero(same.all(axis=(1, 2)))):
            return int(found[0]) + len(last)
    for count in range(len(last), 0, -1):
        if np.array_equal(own[:count], last[-count:][: len(own)], equal_nan=True):
            return count
    return 0
