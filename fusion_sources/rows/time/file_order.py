"""A file's rows in the order of time. All of them are known before the first is given out."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import IO

import numpy as np

from fusion_sources.reading import DAY
from fusion_sources.rows.time.clock import NO_TIME, Basis, Timeline
from fusion_sources.rows.time.doubles import Doubles, is_coarse
from fusion_sources.rows.time.faults import AHEAD, BEHIND, Restart, restarts, strays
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
        ordered, unsorted = {}, False
        for name, course in self._series.items():
            found = self._restarts(course, direction) if shared is None else shared
            continued = _Course(self._file)
            for piece in self._continued(course, found, direction):
                continued.add(piece)
            pieces = by_time(continued.spool) if continued.back else iter(continued.spool)
            spool = Spool(self._file, self._single(name, pieces, coarse))
            if continued.back:
                spool = Spool(self._file, self._placed(name, spool, continued.step, direction))
            self._tally.used += sum(int(piece.valued.sum()) for piece in spool)
            ordered[name], unsorted = spool, unsorted or bool(continued.back)
        if unsorted:
            log.info("%s: the rows are not in the order of time, and are sorted", self._tally.label)
        return ordered

    def _restarts(self, course: "_Course", direction: int) -> list[Restart]:
        possible = course.back and direction > 0 and course.orderly and not course.of_day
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

    def _placed(self, name: str, spool: Spool, step: int, direction: int) -> Iterator[Piece]:
        """Without rows that are out of place."""
        found, ahead = strays(spool, step, direction), False
        for piece in spool:
            kept = np.ones(len(piece.times), bool)
            for stray in found:
                inside = (piece.times >= stray.start) & (piece.times <= stray.end)
                later = ahead or bool(kept[piece.times < stray.start].any())
                self._tally.skip(AHEAD if later else BEHIND, piece.lines[inside].tolist(), name)
                kept &= ~inside
            ahead |= bool(kept.any())
            yield piece.take(kept)


class _Course:
    """Keeps rows, and counts how their times move from one to the next."""

    def __init__(self, file: IO[bytes]) -> None:
        self.spool, self.of_day = Spool(file), False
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
        self.of_day |= bool(round_the_clock.any())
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
