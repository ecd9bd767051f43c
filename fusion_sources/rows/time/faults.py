"""Finding a bad clock in a file: one that started again, and one that was far off for a while."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fusion_sources.reading import DAY
from fusion_sources.rows.time.clock import END, NO_TIME
from fusion_sources.rows.time.piece import Piece
from fusion_sources.rows.time.spool import Spool
from protocol.arrays import Array

AHEAD, BEHIND = (f"with a time far {way} the rows around" for way in ("ahead of", "behind"))
# So many rows in a row make a clock's new course believable, and no fewer do.
FEW = 5
# A step of over so many usual ones is a jump.
JUMP = 10
YEAR = 360 * DAY
# So many rows on either side of a step back are looked at.
_AROUND = 256
_MOST_STRETCHES = 1000


def starts_again(time: int, before: int) -> bool:
    """Whether a step back is to where a clock starts: near 0, or in 1970 if it shows dates."""
    return 0 <= time < min(YEAR, before // 2)


class Restart(NamedTuple):
    line: int  # the first on the new clock
    ran: int  # how long the old clock ran
    step: int  # the usual one


def restarts(spool: Spool) -> list[Restart]:
    """Where a clock starts again, and runs through times that other rows have had.

    If it reaches none of those, or if the rows are the same, exports were pasted together.
    """
    found = [*_steps_back(spool)]
    if not found:
        return []
    lines = np.array([restart.line for restart in found])
    lows, highs = np.full(len(found) + 1, END), np.full(len(found) + 1, NO_TIME)
    heads: dict[tuple[int, bytes], int] = {}  # each stretch's first rows
    counts: Counter[int] = Counter()
    for piece in spool:
        stretches = np.searchsorted(lines, piece.lines, "right")
        np.minimum.at(lows, stretches, piece.times)
        np.maximum.at(highs, stretches, piece.times)
        for stretch in np.unique(stretches).tolist():
            for row in np.flatnonzero(stretches == stretch)[: FEW - counts[stretch]].tolist():
                heads[_content(piece, row)] = stretch
                counts[stretch] += 1
    # By pairs of stretches, how many of the first one's first rows the second one has too.
    copied: Counter[tuple[int, int]] = Counter()
    for piece in spool:
        stretches = np.searchsorted(lines, piece.lines, "right")
        for row in np.flatnonzero(np.isin(piece.times, [time for time, _ in heads])).tolist():
            copied[heads.get(_content(piece, row), -1), int(stretches[row])] += 1
    return [
        restart
        for at, restart in enumerate(found)
        if highs[at + 1] > lows[at] and max(copied[at, at + 1], copied[at + 1, at]) < FEW
    ]


def _content(piece: Piece, row: int) -> tuple[int, bytes]:
    return int(piece.times[row]), piece.numbers[row].tobytes()


def _steps_back(spool: Spool) -> Iterator[Restart]:
    """Steps back to a clock's start, between two ascending runs, that are not made good soon."""
    past = np.empty(0, np.int64)
    for piece, following in pairwise(chain(spool, [None])):
        assert piece is not None
        ahead = following.times[:_AROUND] if following else past[:0]
        times, first = np.concatenate([past, piece.times, ahead]), len(past)
        past = times[: first + len(piece.times)][-_AROUND:]
        for at in (np.flatnonzero(times[1:] < times[:-1] // 2) + 1).tolist():
            before, after = times[max(0, at - _AROUND) : at], times[at : at + _AROUND]
            if first <= at < first + len(piece.times) and (step := _step_of_restart(before, after)):
                yield Restart(int(piece.lines[at - first]), int(before[-1]) + step, step)


def _step_of_restart(before: Array, after: Array) -> int:
    """The usual step, if the clock starts again between these times. Otherwise 0."""
    last, moves = int(before[-1]), np.diff(after)
    # A board may well start twice in a row.
    steady = (np.diff(before[-FEW:]) >= 0).all() and (moves[: FEW - 1] < 0).sum() <= 1
    if min(len(before), len(after)) < FEW or not steady or not (moves > 0).any():
        return 0
    step = int(np.median(moves[moves > 0]))
    resumed = (moves > JUMP * step) & (after[1:] >= last) & (after[1:] <= last + JUMP * step)
    # The median, since the last rows may themselves be the fault.
    usual = int(np.median(before))
    return step if starts_again(int(after[0]), usual) and not resumed.any() else 0


class Stretch(NamedTuple):
    """Rows that are close in time."""

    start: int
    end: int
    rows: int
    first: int  # of their turns: their lines, negated if the file starts with its newest row
    last: int


def strays(spool: Spool, step: int, direction: int) -> list[Stretch]:
    """Of sorted rows, those that are far from the rest in time, but not in their place in the file.

    They are few, or else they stand amid the rest and are off by a year or more.
    """
    low, high = (_time_at(spool, (spool.rows - 1) * quarters // 4) for quarters in (1, 3))
    stretches = _stretches(spool, max(DAY, high - low, JUMP**2 * step), direction)
    core = [own for own in stretches if own.end >= low and own.start <= high]
    first, last = min(own.first for own in core), max(own.last for own in core)
    found = []
    for own in stretches:
        distance = max(own.start - core[-1].end, core[0].start - own.end)
        misplaced = own.first < last if own.start > high else own.last > first
        amid = own.first < last and own.last > first
        few = own.rows <= max(FEW, spool.rows // 100)
        if distance > 0 and misplaced and (few or (amid and distance > YEAR // 2)):
            found.append(own)
    return found


def _time_at(spool: Spool, row: int) -> int:
    for piece in spool:
        if row < len(piece.times):
            break
        row -= len(piece.times)
    return int(piece.times[row])


def _stretches(spool: Spool, gap: int, direction: int) -> list[Stretch]:
    found: list[Stretch] = []
    for piece in spool:
        cuts = np.flatnonzero(np.diff(piece.times) > gap)[:_MOST_STRETCHES] + 1
        parts = np.split(piece.times, cuts), np.split(direction * piece.lines, cuts)
        for times, turns in zip(*parts, strict=True):
            own = Stretch(*map(int, (times[0], times[-1], len(times), turns.min(), turns.max())))
            if found and (own.start - found[-1].end <= gap or len(found) > _MOST_STRETCHES):
                old = found.pop()
                first, last = min(old.first, own.first), max(old.last, own.last)
                own = Stretch(old.start, own.end, old.rows + own.rows, first, last)
            found.append(own)
    return found
