"""One device's rows in the order of time, without those that are late or doubled."""

import logging
from collections.abc import Sequence
from datetime import timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.reading import DAY, SECOND
from fusion_sources.rows.time.clock import EPOCH, NO_TIME
from fusion_sources.source import SourceError
from fusion_sources.tally import Tally
from protocol.arrays import Array

log = logging.getLogger(__name__)

_HOUR, _QUARTER = 3600 * SECOND, 900 * SECOND
_MOST_AT_ONE_TIME = 1000


class Piece(NamedTuple):
    """Rows with their times."""

    times: Array  # (N,)
    local: Array  # (N,) whether a time is as a wall clock shows it
    lines: Array  # (N,)
    numbers: Array  # (N, columns)

    def take(self, rows: Array | slice) -> "Piece":
        return Piece(*(part[rows] for part in self))


def together(pieces: Sequence[Piece]) -> Piece:
    return Piece(*map(np.concatenate, zip(*pieces, strict=True)))


class Order:
    def __init__(self, tally: Tally, zone: tzinfo | None, column: str = "") -> None:
        self._tally, self._zone, self._column = tally, zone, column
        self.latest = NO_TIME  # of the rows given out
        self._step = 0  # between the last two of them
        self._same: set[bytes] = set()  # the rows at that time
        self._held: Piece | None = None
        self._seen, self._pace, self._folded = NO_TIME, 0, False  # of all rows, as they come
        self._warned = False

    def push(self, piece: Piece, of_day: bool) -> Piece:
        """A row whose time may be wild is held until the next one tells."""
        piece = self._absolute(piece, of_day)
        if self._held is not None:
            piece, self._held = together([self._held, piece]), None
        times = piece.times
        before = int(times[-2]) if len(times) > 1 else self.latest
        leap = (
            len(times) and before != NO_TIME and int(times[-1]) - before > max(DAY, 10 * self._step)
        )
        if len(times) and (leap or not self._tally.live):
            self._held = piece.take(slice(-1, None))
        return self._sift(piece, len(times) - (self._held is not None))

    def finish(self) -> Piece | None:
        held, self._held = self._held, None
        return held and self._sift(held, 1)

    def _absolute(self, piece: Piece, of_day: bool) -> Piece:
        """Count past midnight, and take the zone's offset off."""
        if not of_day and (self._zone is None or not piece.local.any()):
            return piece
        times = piece.times.tolist()
        for index, (time, local) in enumerate(zip(times, piece.local.tolist(), strict=True)):
            if of_day and self._seen != NO_TIME:
                time += (self._seen - time + DAY // 2) // DAY * DAY
            elif local:
                first, second = (time - offset for offset in _offsets(self._zone, time // _QUARTER))
                # The hour that repeats is in its second turn once the clock has gone back.
                again = first <= self._seen and (
                    self._folded or second - self._seen <= max(2 * self._pace, self._seen - first)
                )
                self._folded = first < second and again
                time = second if self._folded else first
            if time > self._seen != NO_TIME:
                self._pace = time - self._seen
            times[index] = self._seen = time
        return piece._replace(times=np.array(times, np.int64), local=np.zeros(len(times), bool))

    def _sift(self, piece: Piece, count: int) -> Piece:
        """The rows to keep among the first `count`."""
        times = piece.times
        if count and times[0] > self.latest and (times[1:] > times[:-1]).all():
            if count > 1:
                self.latest = int(times[count - 2])
            self._advance(int(times[count - 1]), piece.numbers[count - 1].tobytes())
            kept = piece.take(slice(count))
        else:
            stamps = times.tolist()
            reasons = [self._reason(piece, stamps, index) for index in range(count)]
            for reason in filter(None, dict.fromkeys(reasons)):
                lines = piece.lines[[i for i in range(count) if reasons[i] == reason]]
                self._tally.skip(reason, lines.tolist(), self._column)
            kept = piece.take(np.array([i for i in range(count) if not reasons[i]], int))
        self._tally.used += len(kept.times)
        return kept

    def _reason(self, piece: Piece, times: list[int], index: int) -> str:
        time, row = times[index], piece.numbers[index].tobytes()
        if time > self.latest:
            if self._is_wild(times, index):
                return "with a time far ahead of the rows around"
            self._advance(time, row)
            return ""
        if time == self.latest and row in self._same:
            return "doubled"
        if piece.local[index]:
            self._check_autumn(time, int(piece.lines[index]))
        if time < self.latest:
            return "late"
        if len(self._same) < _MOST_AT_ONE_TIME:
            self._same.add(row)
        what = f" in {self._column}" if self._column else ""
        self._tally.aside(f"with a doubled time but other values{what}, which are used")
        return ""

    def _advance(self, time: int, row: bytes) -> None:
        self._step = 0 if self.latest == NO_TIME else time - self.latest
        self.latest, self._same = time, {row}

    def _is_wild(self, times: list[int], index: int) -> bool:
        """Whether the next row goes on from before this one. Else it would make all rows late."""
        time, following = times[index], times[index + 1 : index + 3]
        if self.latest == NO_TIME:
            step = following[1] - following[0] if len(following) == 2 else -1
        else:
            step = max(following[0] - self.latest, self._step) if following else -1
        return step >= 0 and following[0] >= self.latest and time - following[0] > 10 * step

    def _check_autumn(self, time: int, line: int) -> None:
        """Clocks go back an hour on a weekend's night, in the autumn of either hemisphere."""
        moment = EPOCH + timedelta(microseconds=time // 1000)
        likely = moment.month in (3, 4, 9, 10, 11) and moment.weekday() >= 5
        onward = time + _HOUR - self.latest
        if not likely or 3 < moment.hour < 23 or self._step > _HOUR or self._warned:
            return
        if 0 < onward <= max(2 * self._step, _HOUR // 2):
            message = (
                f"the time goes back to {moment} at line {line}, as when summer time ends: "
                f"give the zone, such as {flag('zone')} Europe/Berlin, "
                f"or {flag('zone')} UTC if clocks never change"
            )
            if not self._tally.live:
                raise SourceError(message)
            log.warning("%s: %s", self._tally.label, message)
            self._warned = True


@lru_cache(maxsize=64)
def _offsets(zone: tzinfo, quarter: int) -> tuple[int, int]:
    """Of a wall clock's quarter of an hour: at its first turn, and at its second if it repeats."""
    moment = EPOCH + timedelta(minutes=15 * quarter)
    first, second = (moment.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
    assert first is not None
    assert second is not None
    return int(first.total_seconds()) * SECOND, int(second.total_seconds()) * SECOND
