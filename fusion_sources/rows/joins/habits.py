"""Telling a column that is sampled from one that reports only its changes.

Silence means a gap in the first kind, and that nothing has changed in the second.
"""

import logging
from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.rows.joins.samplers import Plan
from fusion_sources.rows.time.piece import Piece
from protocol.arrays import Array

log = logging.getLogger(__name__)

# A column is judged by so many of its first values, and fewer steps than `_FEW` show no pattern.
_MOST, _FEW = 2048, 8
# A step counts as equal to a period if it is off by no more than this share.
_JITTER = 0.25


class Habit(IntEnum):
    SAMPLED = 0  # a value counts once, in its own interval
    UNCLEAR = 1  # likewise, but it fills the intervals that have none
    STATE = 2  # a value holds until the next, and counts for as long as it holds


class _Signs(NamedTuple):
    """What some values of a column show."""

    steps: Array  # between different times
    period: float  # their median
    regular: bool  # most steps are about the period
    levels: int
    discrete: bool  # two values drawn at random are often equal
    changing: bool  # yet a value hardly ever follows itself
    resting: bool  # its long silences begin at 0, as those of a meter do


def _signs(times: Array, values: Array) -> _Signs:
    moves = np.diff(times)
    steps = moves[moves > 0]
    period = float(np.median(steps)) if len(steps) else 0.0
    regular = (np.abs(steps - period) <= _JITTER * period).sum() >= 0.6 * len(steps)
    counts = np.unique(values, return_counts=True)[1]
    # How often a value would follow itself if their order were random.
    expected = (counts * (counts - 1)).sum() / max(1, len(values))
    same = values[1:] == values[:-1]
    clear = expected >= 5 or (len(counts) == 2 < len(values))
    changing = clear and same.sum() <= expected / 5
    before_silence = values[:-1][moves > 3 * period]
    zeros = (before_silence == 0).sum()
    resting = zeros >= max(2, 0.8 * len(before_silence)) and not (same & (values[1:] == 0)).any()
    flags = map(bool, (expected > len(values) / 5, changing, resting))
    return _Signs(steps, period, bool(regular), len(counts), *flags)


def _habit(signs: _Signs, every: int, pace: float) -> Habit:
    """Of a column by itself. `pace` is the target's period."""
    steps, period = signs.steps, signs.period
    slow = period > (1 + _JITTER) * every
    if signs.resting or (signs.changing and (signs.levels == 2 or slow or not signs.regular)):
        return Habit.STATE
    if len(steps) < 2:
        return Habit.STATE if slow or period > 5 * pace > 0 else Habit.UNCLEAR
    if len(steps) < _FEW:
        return Habit.SAMPLED if signs.regular and not slow else Habit.STATE
    # A device that loses many readings still shows its period in its shortest steps.
    short = np.quantile(steps, 0.25)
    if signs.regular or (np.abs(steps - short) <= short / 20).mean() > 1 / 3:
        return Habit.SAMPLED
    # Readings at uneven but short steps are still samples. Events come with long waits.
    waits = (steps > 1.5 * every).mean() > 1 / 5 or (steps > 3 * period).mean() > 1 / 13
    return Habit.STATE if waits or signs.discrete else Habit.SAMPLED


class _Record:
    """A column's first values."""

    def __init__(self, plan: Plan) -> None:
        self.times, self.values = np.empty(0, np.int64), np.empty(0, plan.dtype)
        self.whole = False  # they are from a file, and so are known from the start
        self._count = 0
        self._signs: _Signs | None = None

    def add(self, times: Array, values: Array) -> None:
        rows = np.flatnonzero(~np.isnan(values))[: _MOST - len(self.times)]
        self.times = np.append(self.times, times[rows])
        self.values = np.append(self.values, values[rows])

    def known(self, ends: Array) -> Array:
        """How many values are judged at each time: all at first, then ever less often anew."""
        if self.whole:
            return np.full(len(ends), len(self.times))
        counts = np.searchsorted(self.times, ends)
        coarseness = np.maximum(0, np.frexp(counts)[1] - 4)
        return np.asarray(counts >> coarseness << coarseness)

    def signs(self, count: int) -> _Signs:
        if self._signs is None or count != self._count:
            self._signs = _signs(self.times[:count], self.values[:count])
            self._count = count
        return self._signs


class Habits:
    """Of all columns of a join. A live column is judged by what came before an interval's end."""

    def __init__(self, plan: Plan, every: int, states: Collection[int] | None) -> None:
        """If the user has named the `states`, nothing is judged."""
        self._plan, self._every, self._states = plan, every, states
        self._records = [_Record(plan) for _ in plan.names]
        self._counts: list[int] = []
        self._habits: list[Habit] = []
        self._alone: dict[int, tuple[tuple[int, int], Habit, bool]] = {}

    def preview(self, columns: Sequence[int], pieces: Iterable[Piece]) -> None:
        records = [self._records[column] for column in columns]
        for piece in pieces:
            self.add(columns, piece)
            if all(len(record.times) == _MOST for record in records):
                break
        for record in records:
            record.whole = True

    def add(self, columns: Sequence[int], piece: Piece) -> None:
        for own, record in enumerate(self._records[column] for column in columns):
            if not record.whole and len(record.times) < _MOST:
                record.add(piece.times, piece.numbers[:, own])

    def rewind(self) -> None:
        """Live columns are judged afresh, since their times no longer compare."""
        self._records = [own if own.whole else _Record(self._plan) for own in self._records]
        self._counts, self._alone = [], {}

    def at(self, ends: Array) -> Array:
        """(len(ends), columns): the habit of each column, as it seems at these ascending times."""
        if self._states is not None:
            named = np.isin(np.arange(len(self._records)), list(self._states))
            return np.tile(np.where(named, Habit.STATE, Habit.SAMPLED), (len(ends), 1))
        counts = np.column_stack([record.known(ends) for record in self._records])
        changed = np.diff(counts, axis=0, prepend=-1).any(axis=1)
        habits = [self._judged(own) for own in counts[changed].tolist()]
        return np.take(habits, np.cumsum(changed) - 1, axis=0)

    def _judged(self, counts: list[int]) -> list[Habit]:
        if counts == self._counts:
            return self._habits
        target = self._plan.target
        alone = [self._by_itself(at, count, counts[target]) for at, count in enumerate(counts)]
        habits = [habit for habit, _ in alone]
        # Columns that come with the target must be weighed as it is, or the means would not fit
        # together. And to carry the target is to make up samples, which takes firm evidence.
        company = [at for at, (_, beside) in enumerate(alone) if beside or at == target]
        signs = self._records[target].signs(counts[target])
        changing = any(self._records[at].signs(counts[at]).changing for at in company)
        if len(company) > 1:
            state = changing and not signs.regular
        else:
            state = habits[target] is Habit.STATE and (changing or len(signs.steps) >= _FEW)
        for at in company:
            habits[at] = Habit.STATE if state else Habit.SAMPLED
        self._tell(habits)
        self._counts, self._habits = counts, habits
        return habits

    def _by_itself(self, column: int, count: int, targets: int) -> tuple[Habit, bool]:
        """A column's own habit, and whether it comes at the target's times."""
        if column not in self._alone or self._alone[column][0] != (count, targets):
            own, target = self._records[column], self._records[self._plan.target]
            habit = _habit(own.signs(count), self._every, target.signs(targets).period)
            shared = np.isin(own.times[:count], target.times[:targets]).sum()
            beside = bool(shared > 1 and shared >= 0.75 * max(count, targets))
            self._alone[column] = (count, targets), habit, beside
        return self._alone[column][1:]

    def _tell(self, habits: list[Habit]) -> None:
        for column, habit in enumerate(habits):
            if habit is Habit.STATE and self._plan.is_news("state", column):
                log.info(
                    "%s: %s seems to report only changes, so each value holds until the next; "
                    f"if it does not, give {flag('changes_only')}",
                    self._plan.label,
                    self._plan.names[column],
                )
