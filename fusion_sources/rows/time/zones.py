"""What a wall clock does to time: it goes round at midnight, and repeats an hour in autumn."""

import logging
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.reading import DAY, SECOND
from fusion_sources.rows.time.clock import EPOCH, NO_TIME, Basis, Kind, Timeline
from fusion_sources.rows.time.piece import Piece, together
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from protocol.arrays import Array

log = logging.getLogger(__name__)

_HOUR, _QUARTER = 3600 * SECOND, 900 * SECOND


class WallClock:
    """Makes the times of one series absolute. It needs the rows in the order of their writing."""

    def __init__(self, zone: tzinfo | None, tally: Tally, *, watchful: bool = True) -> None:
        """If it is `watchful` and has no zone, it looks out for the hour that repeats."""
        self._zone, self._tally, self._watchful = zone, tally, watchful and zone is None
        self._seen, self._step, self._folded = NO_TIME, 0, False
        self._last: list[Piece] = []

    def absolute(self, piece: Piece) -> Piece:
        if self._watchful and (piece.bases == Basis.WALL).any():
            self._check_autumn(piece)
        if not (piece.bases.any() if self._zone else (piece.bases == Basis.OF_DAY).any()):
            return piece
        times = piece.times.tolist()
        for index, (time, basis) in enumerate(zip(times, piece.bases.tolist(), strict=True)):
            if basis == Basis.OF_DAY and self._seen != NO_TIME:
                time += (self._seen - time + DAY // 2) // DAY * DAY
            elif basis == Basis.WALL:
                first, second = (time - offset for offset in _offsets(self._zone, time // _QUARTER))
                # The hour that repeats is in its second turn once the clock has gone back.
                again = first <= self._seen < second + _HOUR and (
                    self._folded or second - self._seen <= max(2 * self._step, self._seen - first)
                )
                self._folded = first < second and again
                time = second if self._folded else first
            if time > self._seen != NO_TIME:
                self._step = time - self._seen
            times[index] = self._seen = time
        return piece._replace(times=np.array(times, np.int64))

    def _check_autumn(self, piece: Piece) -> None:
        """Clocks go back an hour on a weekend's night, in the autumn of either hemisphere."""
        piece = together([*self._last, piece])
        moves = np.diff(piece.times)
        # The latest step forward before each move.
        steps = np.concatenate([[self._step], moves[moves > 0]])[np.cumsum(moves > 0)]
        self._last = [piece.take(np.array([-1]))]
        self._step = int(steps[-1]) if len(steps) else self._step
        onward = moves + _HOUR
        back = (moves <= 0) & (onward > 0) & (onward <= np.maximum(2 * steps, _HOUR // 2))
        for row in np.flatnonzero(back & (steps <= _HOUR)).tolist():
            moment = _moment(int(piece.times[row + 1]))
            likely = moment.month in (3, 4, 9, 10, 11) and moment.weekday() >= 5
            doubled = piece.numbers[row].tobytes() == piece.numbers[row + 1].tobytes()
            if not likely or 3 < moment.hour < 23 or (doubled and not moves[row]):
                continue
            message = (
                f"the time goes back to {moment} at line {piece.lines[row + 1]}, as when summer "
                f"time ends: give the zone, such as {flag('zone')} Europe/Berlin, "
                f"or {flag('zone')} UTC if clocks never change"
            )
            if not self._tally.live:
                raise SourceError(message)
            log.warning("%s: %s", self._tally.label, message)
            self._watchful = False
            return


class Intervals:
    """Numbered intervals of one length, counted from midnight on 1 January 1970 in a zone.

    Days, their multiples and their parts of over an hour follow the wall clock, so that a day may
    have 23 or 25 hours. Other intervals keep their length, in the zone's winter time.
    """

    def __init__(self, every: int, timeline: Timeline) -> None:
        self.every, self._timeline = every, timeline
        self._zone: tzinfo = UTC
        self._by_wall = False
        self._origin: int | None = None

    def containing(self, times: Array) -> Array:
        """The number of the interval of each of these ascending times."""
        if not len(times):
            return times
        if self._origin is None:
            self._origin = self._settle(int(times[0]))
        numbers = (times - self._origin) // self.every
        at = 0
        while self._by_wall and at < len(times):
            number = int(numbers[at])
            while times[at] < self._start(number):
                number -= 1
            while times[at] >= self._start(number + 1):
                number += 1
            end = int(np.searchsorted(times, self._start(number + 1)))
            numbers[at:end], at = number, end
        return np.asarray(numbers)

    def starts(self, numbers: Array) -> Array:
        if self._by_wall:
            return np.array([*map(self._start, numbers.tolist())], np.int64)
        return np.asarray(numbers * self.every + (self._origin or 0))

    def _settle(self, first: int) -> int:
        """Only the first time tells whether times are dates, and of which year."""
        if self._timeline.zone and self._timeline.kind is Kind.ZONED:
            self._zone, every = self._timeline.zone, self.every
            self._by_wall = every > _HOUR and not (every % DAY and DAY % every)
        year = _moment(first).year
        return -min(_offset(datetime(year, month, 15, tzinfo=self._zone)) for month in (1, 7))

    def _start(self, number: int) -> int:
        wall = number * self.every
        return wall - _offsets(self._zone, wall // _QUARTER)[0]


def _moment(time: int) -> datetime:
    return EPOCH + timedelta(microseconds=time // 1000)


def _offset(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds()) * SECOND


@lru_cache(maxsize=64)
def _offsets(zone: tzinfo, quarter: int) -> tuple[int, int]:
    """Of a wall clock's quarter of an hour: at its first turn, and at its second if it repeats."""
    moment = _moment(quarter * _QUARTER).replace(tzinfo=zone)
    return _offset(moment), _offset(moment.replace(fold=1))
