"""A file's rows in the order of time. All of them are known before the first is given out."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import IO

import numpy as np

from fusion_sources.reading import DAY
from fusion_sources.rows.time.clock import END, NO_TIME, Basis, Timeline
from fusion_sources.rows.time.doubles import Doubles, is_coarse
from fusion_sources.rows.time.faults import AHEAD, BEHIND, Restart, Stretch, restarts, strays
from fusion_sources.rows.time.piece import Piece, together
from fusion_sources.rows.time.spool import Spool, by_time
from fusion_sources.rows.time.zones import WallClock
from fusion_sources.tally import Tally, listed
from protocol.arrays import Array

log = logging.getLogger(__name__)

_STEPS_KEPT = 1024


class FileOrder:
    """Takes the series of one file, block by block, and then gives each in the order of time."""

    def __init__(self, file: IO[bytes], timeline: Timeline, tally: Tally) -> None:
        """`file` is a temporary one, which may be shared."""
        self._file, self._timeline, self._tally = file, timeline, tally
        self._series: dict[str, _Course] = defaultdict(lambda: _Course(file))
        # All series as the file has them. A row's second number tells its series.
        self._whole = _Course(file)
        self._numbers: dict[str, int] = {}
        self._handovers = np.zeros(3, int)  # from series to series: back in time, level, forward

    def push(self, block: Mapping[str, Piece]) -> None:
        """The one series of a wide table has no name."""
        marked = []
        for name, piece in block.items():
            self._series[name].add(piece)
            if name and len(piece.times):
                mark = np.full(len(piece.times), self._numbers.setdefault(name, len(self._numbers)))
                marked.append(piece._replace(numbers=np.column_stack([piece.numbers, mark])))
        if marked:
            rows = together(marked)
            rows = self._whole.add(rows.take(np.argsort(rows.lines, kind="stable")))
            moves = np.diff(rows.times)[np.diff(rows.numbers[:, -1]) != 0]
            self._handovers += np.bincount(np.sign(moves) + 1, minlength=3)

    @property
    def direction(self) -> int:
        """-1 if the file starts with its newest rows, and else 1."""
        courses = self._series.values()
        return -1 if sum(own.back - 2 * own.forth for own in courses) > 0 else 1

    @property
    def grouped(self) -> bool:
        """Whether the series stand one after another, so that lines say nothing of their timing."""
        return bool(2 * self._handovers[1 - self.direction] >= self._handovers.sum() > 0)

    def finish(self) -> dict[str, Spool]:
        courses, direction = self._series.values(), self.direction
        coarse = is_coarse(sum(own.ties for own in courses), sum(own.spool.rows for own in courses))
        interleaved = self._numbers and not self.grouped
        shared = self._restarts(self._whole, direction) if interleaved else None
        ordered, suspects = {}, {}
        for name, course in self._series.items():
            found = self._restarts(course, direction) if shared is None else shared
            continued = _Course(self._file)
            for piece in self._continued(course, found, direction):
                continued.add(piece)
            pieces = by_time(continued.spool) if continued.back else iter(continued.spool)
            ordered[name] = Spool(self._file, self._single(name, pieces, coarse))
            if continued.back:
                suspects[name] = strays(ordered[name], continued.step, direction)
        if any(suspects.values()):
            self._drop_strays(ordered, suspects)
        self._tally.used += sum(int(own.valued.sum()) for rows in ordered.values() for own in rows)
        if suspects:
            self._tally.tell("the rows are not in the order of time, and are sorted")
        return ordered

    def _restarts(self, course: "_Course", direction: int) -> list[Restart]:
        possible = course.back and direction > 0 and course.orderly and not course.wraps
        found = restarts(course.spool) if possible else []
        if found:
            lines = listed([restart.line for restart in found], 5)
            log.info(
                "%s: the clock starts again at line %s, and is followed", self._tally.label, lines
            )
        return found

    def _continued(
        self, course: "_Course", found: list[Restart], direction: int
    ) -> Iterator[Piece]:
        """With times that go on across midnights, the end of summer time, and restarts."""
        wall = WallClock(self._timeline.zone, self._tally, watchful=course.orderly)
        lines, offsets = [restart.line for restart in found], [0]
        for count, (_, ran, step) in enumerate(found):
            offsets.append(self._timeline.after_restart(count, offsets[-1] + ran, step))
        for piece in map(wall.absolute, course.spool.read(direction)):
            shifts = np.array(offsets)[np.searchsorted(lines, piece.lines, "right")]
            yield piece._replace(times=piece.times + shifts)

    def _single(self, name: str, pieces: Iterable[Piece], coarse: bool) -> Iterator[Piece]:
        """Without doubled rows."""
        doubles, last = Doubles(name, self._tally), NO_TIME
        for piece in pieces:
            tied = np.diff(piece.times, prepend=last) == 0
            kept, last = np.ones(len(tied), bool), int(piece.times[-1])
            for row in np.flatnonzero(tied | np.append(tied[1:], True)).tolist():
                kept[row] = doubles.admit(piece, row, coarse)
            yield piece.take(kept)

    def _drop_strays(
        self, ordered: dict[str, Spool], suspects: Mapping[str, list[Stretch]]
    ) -> None:
        """A rare event is far from the rest of its series, but within the time of the others."""
        start, end = END, NO_TIME
        for name, spool in ordered.items():
            for piece in spool:
                times = piece.times[~_among(piece.times, suspects.get(name, []))]
                start, end = int(times.min(initial=start)), int(times.max(initial=end))
        for name, found in suspects.items():
            if outside := [own for own in found if own.start > end or own.end < start]:
                ordered[name] = Spool(self._file, self._placed(name, ordered[name], outside, start))

    def _placed(self, name: str, spool: Spool, found: list[Stretch], start: int) -> Iterator[Piece]:
        """Without these stretches. `start` is the time of the file's first sound row."""
        for piece in spool:
            stray, later = _among(piece.times, found), piece.times > start
            self._tally.skip(BEHIND, piece.lines[stray & ~later].tolist(), name)
            self._tally.skip(AHEAD, piece.lines[stray & later].tolist(), name)
            yield piece.take(~stray)


def _among(times: Array, stretches: list[Stretch]) -> Array:
    inside = np.zeros(len(times), bool)
    for own in stretches:
        inside |= (times >= own.start) & (times <= own.end)
    return inside


class _Course:
    """Keeps rows, and counts how their times move from one to the next."""

    def __init__(self, file: IO[bytes]) -> None:
        self.spool = Spool(file)
        self.wraps = False  # whether times of day pass midnight, which looks like a restart
        self.back = self.forth = self.ties = 0
        self._last: list[Piece] = []
        self._steps: Array = np.empty(0, np.int64)

    def add(self, piece: Piece) -> Piece:
        """Return the rows, after the one before them."""
        if not len(piece.times):
            return piece
        self.spool.add(piece)
        piece = together([*self._last, piece])
        self._last = [piece.take(np.array([-1]))]
        moves = np.diff(piece.times)
        round_the_clock = piece.bases[1:] == Basis.OF_DAY
        self.wraps |= bool((round_the_clock & (np.abs(moves) >= DAY // 2)).any())
        moves = np.where(round_the_clock, (moves + DAY // 2) % DAY - DAY // 2, moves)
        self.back, self.forth = self.back + (moves < 0).sum(), self.forth + (moves > 0).sum()
        self.ties += ((moves == 0) & (piece.numbers[1:, 0] != piece.numbers[:-1, 0])).sum()
        self._steps = np.append(self._steps, np.abs(moves[moves != 0]))[:_STEPS_KEPT].copy()
        return piece

    @property
    def orderly(self) -> bool:
        """Whether nearly all rows follow the one before, in either direction."""
        return 4 * (min(self.back, self.forth) - 1) <= max(self.back, self.forth)

    @property
    def step(self) -> int:
        """A usual distance between rows: the lower quartile, which jumps do not reach."""
        return int(np.quantile(self._steps, 0.25, method="lower"))
