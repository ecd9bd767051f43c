"""The two ways to make samples of values that come at their own times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_sources.rows.time.clock import END, NO_TIME, Timeline
from fusion_sources.rows.time.order import Piece, together
from fusion_sources.tally import Tally
from protocol.arrays import Array

# Over one broker, a target may come after inputs that are newer. This many are kept for it.
_HISTORY = 4096


class Steps(NamedTuple):
    times: Array  # (N,); NO_TIME for a step that only marks a gap
    lines: Array  # (N,) of the target
    numbers: Array  # (N, columns); NaN where a column has no value


class Latest:
    """Each value of the target, with the latest value of every other column at or before it."""

    def __init__(
        self, width: int, target: int, dtype: np.dtype, max_age: int | None, live: bool
    ) -> None:
        self._width, self.target, self._dtype = width, target, dtype
        self.max_age, self._history = max_age, _HISTORY * live
        self._given = NO_TIME  # the time of the latest sample
        self._times = [np.empty(0, np.int64)] * width
        self._values: list[Array] = [np.empty(0, dtype)] * width
        self._waiting: list[Piece] = []
        self.oldest = np.zeros(width, np.int64)  # the greatest age at which a value was used

    @property
    def idle(self) -> bool:
        return not self._waiting

    def add(self, columns: Sequence[int], piece: Piece, tally: Tally) -> None:
        for _ in range(int((piece.times <= self._given).sum()) * (self.target not in columns)):
            tally.aside("late for a sample, and used for later ones")
        for own, column in enumerate(columns):
            present = ~np.isnan(piece.numbers[:, own])
            if column != self.target:
                self._times[column] = np.concatenate([self._times[column], piece.times[present]])
                self._values[column] = np.concatenate(
                    [self._values[column], piece.numbers[present, own]]
                )
            elif present.any():
                # A row's own values go with it, though another row may share its time.
                rows = np.full((int(present.sum()), self._width), np.nan, self._dtype)
                rows[:, columns] = piece.numbers[present]
                self._waiting.append(piece.take(present)._replace(numbers=rows))

    def forget(self, columns: Sequence[int]) -> None:
        """Newer values may have been missed, so those that are held are no longer the latest."""
        for column in columns:
            self._times[column], self._values[column] = (
                self._times[column][:0],
                self._values[column][:0],
            )

    def due(self, before: int) -> Steps | None:
        steps = None
        if self._waiting and self._waiting[0].times[0] < before:
            waiting = together(self._waiting)
            count = int(np.searchsorted(waiting.times, before))
            self._waiting = [waiting.take(slice(count, None))] if count < len(waiting.times) else []
            times, _, lines, numbers = waiting.take(slice(count))
            steps, self._given = Steps(times, lines, self._filled(times, numbers)), int(times[-1])
        for column, times in enumerate(self._times):
            if (spare := int(np.searchsorted(times, before)) - 1 - self._history) > 0:
                self._times[column], self._values[column] = (
                    times[spare:],
                    self._values[column][spare:],
                )
        return steps

    def _filled(self, times: Array, numbers: Array) -> Array:
        for column, known in enumerate(self._times):
            if len(known):
                at = np.searchsorted(known, times, "right") - 1
                ages = times - known[at]
                found = (at >= 0) & np.isnan(numbers[:, column])
                if self.max_age is not None:
                    found &= ages <= self.max_age
                numbers[found, column] = self._values[column][at[found]]
                self.oldest[column] = ages[found].max(initial=self.oldest[column])
        return numbers


class Means:
    """Each column's mean over [τ, τ + every)."""

    def __init__(
        self, width: int, target: int, dtype: np.dtype, every: int, timeline: Timeline
    ) -> None:
        self.target, self._every = target, every
        self._timeline = timeline
        self._open = np.empty(0, np.int64)  # the numbers of the intervals that have values
        self._sums, self._counts = np.empty((0, width), dtype), np.empty((0, width), int)
        self._lines = np.empty(0, np.int64)  # of each one's first target
        self._closed = NO_TIME  # the first interval that still takes values
        self._last: int | None = None  # the last that was given out

    @property
    def idle(self) -> bool:
        return not self._counts[:, self.target].any()

    def add(self, columns: Sequence[int], piece: Piece, tally: Tally) -> None:
        intervals = (piece.times - self._timeline.origin) // self._every
        late = intervals < self._closed
        tally.skip("late", piece.lines[late].tolist())
        tally.used -= int(late.sum())
        piece, intervals = piece.take(~late), intervals[~late]
        self._widen(np.union1d(self._open, intervals))
        rows, present = np.searchsorted(self._open, intervals), ~np.isnan(piece.numbers)
        # Added one by one, so that a sum does not depend on where the blocks of a file end.
        np.add.at(self._sums, np.ix_(rows, columns), np.where(present, piece.numbers, 0))
        np.add.at(self._counts, np.ix_(rows, columns), present)
        if self.target in columns:
            targets = present[:, columns.index(self.target)]
            np.minimum.at(self._lines, rows[targets], piece.lines[targets])

    def forget(self, columns: Sequence[int]) -> None:
        """A mean is of the values that came."""

    def due(self, before: int) -> Steps | None:
        if before > NO_TIME + 1:
            self._closed = max(
                self._closed, (before - self._timeline.origin) // self._every + (before == END)
            )
        if not (count := int(np.searchsorted(self._open, self._closed))):
            return None
        intervals, counts, lines = self._open[:count], self._counts[:count], self._lines[:count]
        means = np.where(counts > 0, self._sums[:count] / np.maximum(counts, 1), np.nan)
        self._open, self._lines = self._open[count:], self._lines[count:]
        self._sums, self._counts = self._sums[count:], self._counts[count:]
        # One empty step breaks every lag that would reach across a gap, however long that is.
        last = intervals[0] - 1 if self._last is None else self._last
        gaps, self._last = np.flatnonzero(np.diff(intervals, prepend=last) > 1), int(intervals[-1])
        return Steps(
            np.insert(intervals * self._every + self._timeline.origin, gaps, NO_TIME),
            np.insert(lines, gaps, 0),
            np.insert(means, gaps, np.nan, axis=0),
        )

    def _widen(self, intervals: Array) -> None:
        if len(intervals) == len(self._open):
            return
        kept, shape = np.searchsorted(intervals, self._open), (len(intervals), self._sums.shape[1])
        sums, counts = np.zeros(shape, self._sums.dtype), np.zeros(shape, int)
        lines = np.full(len(intervals), END)
        sums[kept], counts[kept], lines[kept] = self._sums, self._counts, self._lines
        self._open, self._sums, self._counts, self._lines = intervals, sums, counts, lines


Sampler = Latest | Means
