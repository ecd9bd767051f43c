"""Each column's mean over intervals: of its readings, or of its state over time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fusion_sources.rows.joins.derived import Derived
from fusion_sources.rows.joins.habits import Habit, Habits
from fusion_sources.rows.joins.samplers import Plan, Sender, Steps
from fusion_sources.rows.time.clock import END, NO_TIME
from fusion_sources.rows.time.faults import YEAR
from fusion_sources.rows.time.piece import Piece, new_piece
from fusion_sources.rows.time.zones import Intervals
from protocol.arrays import Array

_CELLS = 2**14
# A live target may come after inputs that are newer. So many of their intervals wait for it.
_MOST_WAITING = 4096


class Means:
    """Keeps both kinds of sum for an open interval, and chooses between them when it closes."""

    def __init__(
        self, plan: Plan, intervals: Intervals, habits: Habits, max_age: int | None
    ) -> None:
        self._plan, self._intervals, self._habits = plan, intervals, habits
        self._derived, self._own = Derived(plan, intervals.every), slice(len(plan.names))
        self._max_age, width = END if max_age is None else max_age, len(self._derived.sources)
        # What is known of a column in an interval.
        fields: dict[str, Array | np.int64] = {
            "sum": np.zeros((), plan.dtype),  # of its readings
            "count": np.int64(0),
            "area": np.zeros((), plan.dtype),  # under its state, from its first report to its last
            "cover": np.int64(0),  # for how long of that it had a state
            "first": np.int64(END),  # the times of those reports
            "last": np.int64(NO_TIME),
            "value": np.full((), np.nan, plan.dtype),  # of the last
            "line": np.int64(END),  # of the first
        }
        layout = [(name, start.dtype) for name, start in fields.items()]
        self._blank = np.array(tuple(fields.values()), layout)
        self._open = np.empty(0, np.int64)  # the numbers of the intervals that have reports
        self._cells = np.full((0, width), self._blank)
        self._held = np.full(width, self._blank)  # each column's last report before those
        self._next = NO_TIME  # the first interval that still takes values
        self._given: int | None = None  # the last that was given out
        self._now = self._reach = NO_TIME  # up to when all have been heard, and any has reported
        self._broken = NO_TIME  # when values were last missed
        self._target_times = np.empty(0, np.int64)  # the last two
        self._lagging = False  # whether the target has come after newer inputs

    @property
    def idle(self) -> bool:
        return not self._cells["count"][:, self._plan.target].any()

    def preview(self, columns: Sequence[int], pieces: Iterable[Piece]) -> None:
        self._habits.preview(columns, pieces)

    def add(self, columns: Sequence[int], piece: Piece, sender: Sender) -> None:
        self._habits.add(columns, piece)
        if piece.retained.any():
            # What a broker repeats after a break is known again from then on.
            times = np.where(piece.retained, np.maximum(piece.times, self._broken), piece.times)
            piece = piece._replace(times=np.maximum.accumulate(times))
        if (target := self._plan.target) in columns:
            times = piece.times[piece.reported[:, columns.index(target)]]
            self._target_times = np.union1d(self._target_times, times)[-2:]
            self._lagging |= bool((times < self._reach - self._intervals.every).any())
        self._reach = int(piece.times.max(initial=self._reach))
        late = self._enter(*self._derived.widened(columns, piece)) & ~piece.retained & piece.valued
        sender.tally.skip("late", piece.lines[late].tolist())
        sender.tally.used -= int(late.sum())

    def forget(self, columns: Sequence[int]) -> None:
        columns = self._derived.forget(columns)
        time = self._broken = int(self._cells["last"][:, columns].max(initial=self._now))
        if time > NO_TIME:
            numbers = np.full((1, len(columns)), np.nan, self._plan.dtype)
            times, lines = np.array([time]), np.array([END])
            self._enter(columns, new_piece(times, times * 0, lines, numbers, np.isnan(numbers)))

    def rewind(self, time: int) -> None:
        self._habits.rewind()
        self._held["last"] = np.minimum(self._held["last"], time)
        self._next = self._now = self._reach = self._broken = NO_TIME
        self._target_times = self._target_times[:0]

    def due(self, before: int, final: int) -> Iterator[Steps]:
        if before <= NO_TIME + 1 or (before == END and not len(self._open)):
            return
        if before == END:
            closed = int(self._open[-1]) + 1
        else:
            self._now, closed = before, int(self._intervals.containing(np.array([before]))[0])
            if self._plan.live and not self._plan.predicting:
                closed = min(closed, max(self._awaited(before), closed - _MOST_WAITING))
        while len(numbers := self._coming(closed)):
            self._widen(np.union1d(self._open, numbers))
            cells, self._next = self._cells[: len(numbers)], int(numbers[-1]) + 1
            self._open, self._cells = self._open[len(numbers) :], self._cells[len(numbers) :]
            if steps := self._steps(numbers, cells, self._data_end() if before == END else END):
                yield steps
        self._next = max(self._next, closed)

    def _awaited(self, now: int) -> int:
        """The first interval that may still get a value of the target, however late that is."""
        if not len(times := self._target_times):
            return NO_TIME
        habit = self._habits.at(np.array([now]))[0, self._plan.target]
        if habit == Habit.STATE and not self._lagging:
            return END
        last, coming = self._intervals.containing(np.array([times[-1], 2 * times[-1] - times[0]]))
        return int(last) + (coming > last or not self._lagging)

    def _enter(self, columns: Sequence[int], piece: Piece) -> Array:
        """Return which rows came after their interval had closed. They still set a state."""
        numbers, reported = self._intervals.containing(piece.times), piece.reported
        late, places = numbers < self._next, np.asarray(columns)
        own, rows = np.nonzero((reported & late[:, np.newaxis]).T)
        self._held["last"][places[own]] = piece.times[rows]
        self._held["value"][places[own]] = piece.numbers[rows, own]

        self._widen(np.union1d(self._open, numbers[~late]))
        own, rows = np.nonzero((reported & ~late[:, np.newaxis]).T)
        times, values = piece.times[rows], piece.numbers[rows, own]
        cells = self._cells.reshape(-1)
        at = np.searchsorted(self._open, numbers[rows]) * len(self._held) + places[own]
        opening, closing = np.diff(at, prepend=-1) != 0, np.diff(at, append=-1) != 0
        since = np.where(opening, cells["last"][at], np.roll(times, 1))
        state = np.where(opening, cells["value"][at], np.roll(values, 1))
        area, cover = _lasting(state, times - since, self._max_age)
        counted = ~np.isnan(values) & ~piece.retained[rows]
        # Added one by one, so that a sum does not depend on where the blocks of a file end.
        parts = {"sum": np.where(counted, values, 0), "count": counted, "area": area}
        for name, part in (parts | {"cover": cover}).items():
            np.add.at(cells[name], at, part)
        np.minimum.at(cells["first"], at, times)
        np.minimum.at(cells["line"], at, piece.lines[rows])
        cells["last"][at[closing]], cells["value"][at[closing]] = times[closing], values[closing]
        return np.asarray(late)

    def _widen(self, numbers: Array) -> None:
        if len(numbers) > len(self._open):
            cells = np.full((len(numbers), len(self._held)), self._blank)
            cells[np.searchsorted(numbers, self._open)] = self._cells
            self._open, self._cells = numbers, cells

    def _coming(self, closed: int) -> Array:
        """The next intervals to close. Those without reports count where all columns are held."""
        size = 1 + _CELLS // len(self._held)
        reported = self._open[: np.searchsorted(self._open, closed)][:size]
        limit = int(self._open[size]) if len(self._open) > size else closed
        # Each silence: from the interval after some reports up to the next with any.
        starts, stops = np.append(self._next, reported + 1), np.append(reported, min(limit, closed))
        silent = np.flatnonzero((stops > starts) & (starts > NO_TIME))
        if not len(silent):
            return reported
        states = self._states(self._cells[: len(reported)])[silent, self._own]
        begins, ends = (self._intervals.starts(own[silent]) for own in (starts, stops))
        held = ((self._habits.at(begins) != Habit.SAMPLED) & ~np.isnan(states["value"])).all(axis=1)
        held &= (begins - states["last"].min(axis=1) < self._max_age) & (ends - begins < YEAR)
        starts, stops = starts[silent[held]], stops[silent[held]]
        count = int(np.searchsorted(np.cumsum(stops - starts), size)) + 1
        pairs = zip(starts[:count].tolist(), stops[:count].tolist(), strict=True)
        filled = [np.arange(start, min(stop, start + size)) for start, stop in pairs]
        return np.unique(np.concatenate([reported, *filled]))[:size]

    def _states(self, cells: Array) -> Array:
        """Each column's last report: before the first of these intervals, and after each."""
        cells = np.concatenate([self._held[np.newaxis], cells])
        rows = np.where(cells["last"] > NO_TIME, np.arange(len(cells))[:, np.newaxis], 0)
        return np.take_along_axis(cells, np.maximum.accumulate(rows), axis=0)

    def _data_end(self) -> int:
        """The target's last reading stands for one more of its steps."""
        times = self._target_times.tolist()
        return min(END, max(self._reach, 2 * times[1] - times[0])) if len(times) == 2 else END

    def _steps(self, numbers: Array, cells: Array, limit: int) -> Steps | None:
        starts, ends = self._intervals.starts(numbers), self._intervals.starts(numbers + 1)
        habits, states = self._habits.at(ends)[:, self._derived.sources], self._states(cells)
        before, self._held = states[:-1], states[-1].copy()
        start, end = starts[:, np.newaxis], np.minimum(ends, limit)[:, np.newaxis]
        left = self._max_age - np.maximum(0, start - before["last"])
        head = _lasting(before["value"], np.minimum(cells["first"], end) - start, left)
        tail = _lasting(cells["value"], end - cells["last"], self._max_age)
        area, cover = head[0] + cells["area"] + tail[0], head[1] + cells["cover"] + tail[1]
        read = cells["count"] > 0
        weighed = (cover > 0) & ((habits == Habit.STATE) | ((habits == Habit.UNCLEAR) & ~read))
        plain = np.where(read, cells["sum"] / np.maximum(1, cells["count"]), np.nan)
        means = np.where(weighed, area / np.maximum(1, cover), plain)
        # An interval without readings is no sample that was lost, unless states make it whole.
        kept = read.any(axis=1) | ~np.isnan(means[:, self._own]).any(axis=1)
        if not kept.any():
            return None
        holds = (habits == Habit.STATE) & ~np.isnan(means) & ~np.isnan(before["value"])
        derived = self._derived.finished(means, cells["sum"], holds, ends - starts)
        means = np.hstack([means[:, self._own], derived])
        lines, firsts = states["line"][1:, self._plan.target], cells["line"].min(axis=1)
        if self._plan.predicting:
            lines = np.where(read[:, self._plan.target] | (firsts == END), lines, firsts)
        numbers = numbers[kept]
        # One empty step breaks every lag that would reach across a gap, however long that is.
        given = numbers[0] - 1 if self._given is None else self._given
        gaps, self._given = np.flatnonzero(np.diff(numbers, prepend=given) != 1), int(numbers[-1])
        return Steps(
            np.insert(starts[kept], gaps, NO_TIME),
            np.insert(np.where(lines == END, 0, lines)[kept], gaps, 0),
            np.insert(means[kept], gaps, np.nan, axis=0),
        )


def _lasting(values: Array, spans: Array, longest: Array | int) -> tuple[Array, Array]:
    """The area under values that hold for these spans, and the time that they cover."""
    known = ~np.isnan(values)
    cover = np.where(known, np.maximum(0, np.minimum(spans, longest)), 0)
    return np.where(known, values, 0) * cover, cover
