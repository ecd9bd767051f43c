"""A live input's rows in the order of time, through the faults of its devices' clocks.

A row whose time jumps is held until the next rows of its series tell what happened. If they go on
from before the jump, it was out of place. If they go on from it, the clock is followed.
"""

import logging
from collections import defaultdict, deque
from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fusion_sources.reading import DAY
from fusion_sources.rows.time.clock import NO_TIME, Timeline
from fusion_sources.rows.time.doubles import Doubles, is_coarse
from fusion_sources.rows.time.faults import AHEAD, FEW, JUMP, YEAR, starts_again
from fusion_sources.rows.time.piece import Piece, together
from fusion_sources.rows.time.zones import WallClock
from fusion_sources.tally import Tally

log = logging.getLogger(__name__)

# So many rows make a leap of over a year believable.
_MANY = 30


class Run(NamedTuple):
    """Rows that can be used, by series."""

    pieces: dict[str, Piece]
    now: int  # the latest time that is believed
    back_to: int | None  # if the clock was set back before these rows, to when


class _Row(NamedTuple):
    line: int
    name: str
    place: int
    time: int  # by the device's clock
    piece: Piece


class _Series:
    def __init__(self, name: str, timeline: Timeline, tally: Tally) -> None:
        self.wall, self.doubles = WallClock(timeline.zone, tally), Doubles(name, tally)
        self.last, self.value = NO_TIME, b""
        self.offset = 0  # what is added to its times, since its clock started again
        self.left: int | None = None  # the time from which it last jumped forward
        self.step = 0  # the median of the latest few
        self._steps: deque[int] = deque(maxlen=FEW)
        self.ahead: list[_Row] = []
        self.behind: list[_Row] = []
        self.since = NO_TIME  # the input's time when the first of those behind came

    def advance(self, time: int) -> None:
        if time > self.last != NO_TIME:
            if time - self.last > JUMP * self.step > 0:
                self.left = self.last
            self._steps.append(time - self.last)
            self.step = sorted(self._steps)[(len(self._steps) - 1) // 2]
        self.last = time


class LiveOrder:
    """Takes the series of one input as they come, and gives out what can be used at once."""

    def __init__(self, timeline: Timeline, tally: Tally) -> None:
        self._timeline, self._tally = timeline, tally
        self._series: dict[str, _Series] = {}
        self._now, self._offset = NO_TIME, 0  # the offset is that of the latest restart
        self._leaping: dict[str, _Series] = {}  # those that have rows ahead
        self._rows = self._ties = 0
        self._runs: list[Run] = []
        self._taken: dict[str, list[tuple[_Row, int]]] = defaultdict(list)
        self._back_to: int | None = None

    def push(self, block: Mapping[str, Piece]) -> list[Run]:
        """The one series of a wide table has no name. There is always at least one run."""
        rows = []
        for name, piece in block.items():
            if name not in self._series:
                self._series[name] = _Series(name, self._timeline, self._tally)
            piece = self._series[name].wall.absolute(piece)
            pairs = enumerate(zip(piece.lines.tolist(), piece.times.tolist(), strict=True))
            rows += [_Row(line, name, place, time, piece) for place, (line, time) in pairs]
        self._judge_all(rows)
        return self._give()

    def finish(self) -> list[Run]:
        """No row will come to contradict those that are held."""
        while self._leaping:
            self._leap(next(iter(self._leaping.values())))
        for series in self._series.values():
            if len(series.behind) > 1:
                self._follow(series)
        for series in self._series.values():
            self._drop(series.ahead, AHEAD)
            self._drop(series.behind, "late")
        return self._give()

    def _judge_all(self, rows: list[_Row]) -> None:
        for row in sorted(rows, key=lambda row: row[:3]):
            self._judge(self._series[row.name], row)

    def _judge(self, series: _Series, row: _Row) -> None:
        offset = series.offset
        if offset or self._offset:
            # Its device may be the one that has started again, or may have learnt the time.
            offset = min((offset, self._offset, 0), key=lambda o: abs(row.time + o - self._now))
        time = row.time + offset
        if self._is_ahead(series, time):
            series.ahead.append(row)
            self._leaping[row.name] = series
            absurd = series.last > YEAR and time - self._now > YEAR
            if len(series.ahead) >= (_MANY if absurd else 2):
                self._leap(series)
        elif time <= series.last and row.piece.retained[row.place]:
            # It comes again after a break, and is still the latest value.
            self._taken[row.name].append((row, series.last))
        elif time >= series.last:
            self._accept(series, row, offset)
        elif not series.offset and series.doubles.knows(row.piece, row.place):
            self._drop([row], "doubled")
        elif series.last - time <= FEW * series.step:
            self._drop([row], "late")
        else:
            if series.behind and row.time < series.behind[-1].time:
                self._drop(series.behind, "late")
            series.since = series.since if series.behind else self._now
            series.behind.append(row)
            if len(series.behind) >= FEW:
                self._follow(series)

    def _is_ahead(self, series: _Series, time: int) -> bool:
        return self._now != NO_TIME and time - self._now > max(DAY, JUMP * series.step)

    def _accept(self, series: _Series, row: _Row, offset: int) -> None:
        time, value = row.time + offset, row.piece.numbers[row.place].tobytes()
        self._rows += 1
        self._ties += time == series.last and value != series.value
        if not series.doubles.admit(row.piece, row.place, is_coarse(self._ties, self._rows)):
            return
        self._drop(series.ahead, AHEAD)
        self._drop(series.behind, "late")
        self._leaping.pop(row.name, None)
        series.advance(time)
        series.offset, series.value = offset, value
        self._taken[row.name].append((row, time))
        if time > self._now:
            self._now = time
            if self._leaping:
                self._review()

    def _review(self) -> None:
        """Time has gone on: it has either reached the rows that are ahead, or belies them."""
        leaping, self._leaping, reached = self._leaping, {}, []
        for series in leaping.values():
            if self._is_ahead(series, series.ahead[0].time + series.offset):
                self._drop(series.ahead, AHEAD)
            reached += series.ahead
            series.ahead = []
        self._judge_all(reached)

    def _leap(self, series: _Series) -> None:
        """Believe that much time has passed."""
        self._now = max(self._now, min(row.time for row in series.ahead) + series.offset)
        self._judge_held()

    def _follow(self, series: _Series) -> None:
        """Believe that a clock has gone back."""
        first = series.behind[0]
        time = first.time + series.offset
        returned = series.left is not None and time >= series.left
        restarted = starts_again(first.time, series.last - series.offset) and not returned
        whose, when = first.name and f" of {first.name}", self._timeline.spell(first.time)
        log.info("%s: the clock%s went back to %s, and is followed", self._tally.label, whose, when)
        if restarted or self._now > series.since:
            # It does not tell the time, or other devices belie it: count on from the present.
            series.offset = self._offset = max(series.last + series.step, self._now) - first.time
        else:
            self._close_run()
            self._now = self._back_to = time
            for other in self._series.values():
                other.last, other.left = NO_TIME, None
        self._judge_held()

    def _judge_held(self) -> None:
        rows, self._leaping = [], {}
        for series in self._series.values():
            rows += series.ahead + series.behind
            series.ahead, series.behind = [], []
        self._judge_all(rows)

    def _drop(self, rows: list[_Row], reason: str) -> None:
        if rows:
            self._tally.skip(reason, [row.line for row in rows], rows[0].name)
            rows.clear()

    def _close_run(self) -> None:
        pieces = {}
        for name, taken in self._taken.items():
            parts = []
            for _, group in groupby((row for row, _ in taken), key=lambda row: id(row.piece)):
                rows = list(group)
                parts.append(rows[0].piece.take(np.array([row.place for row in rows])))
            pieces[name] = together(parts)._replace(times=np.array([time for _, time in taken]))
        self._tally.used += sum(int(piece.valued.sum()) for piece in pieces.values())
        self._runs.append(Run(pieces, self._now, self._back_to))
        self._taken, self._back_to = defaultdict(list), None

    def _give(self) -> list[Run]:
        self._close_run()
        runs, self._runs = self._runs, []
        return runs
