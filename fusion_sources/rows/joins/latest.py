"""Each value of the target, with the latest value of every other column: an as-of join."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion_sources.rows.joins.samplers import Plan, Sender, Steps
from fusion_sources.rows.time.clock import END, NO_TIME
from fusion_sources.rows.time.piece import Piece
from protocol.arrays import Array

# Over one broker, a target may come after inputs that are newer. This many are kept for it.
_HISTORY = 4096
_LINES = 2**41


class _Column:
    """The values of a column that may still be needed. NaN ends the value before it."""

    def __init__(self, dtype: np.dtype) -> None:
        self.times, self.turns = np.empty(0, np.int64), np.empty(0, np.int64)
        self.values: Array = np.empty(0, dtype)
        self.sender: Sender | None = None
        self.first_turn = END
        self.spent = 0  # so many of the values call for no more samples

    def add(self, times: Array, lines: Array, values: Array, sender: Sender) -> None:
        turns = lines * (sender.direction or 1)
        self.sender, self.first_turn = sender, int(turns.min(initial=self.first_turn))
        self.times, self.turns = np.append(self.times, times), np.append(self.turns, turns)
        self.values = np.append(self.values, values)

    def keep(self, start: int) -> None:
        self.times, self.turns, self.values = (
            part[start:] for part in (self.times, self.turns, self.values)
        )
        self.spent = max(0, self.spent - start)

    def at(self, times: Array) -> tuple[Array, Array]:
        """Where the values of each of these times start, and how many they are."""
        starts = np.searchsorted(self.times, times)
        return starts, np.searchsorted(self.times, times, "right") - starts


class _Events(NamedTuple):
    """The moments that call for a sample."""

    times: Array
    ranks: Array  # among those of the same time, from 0
    ties: Array  # how many have that time
    turns: Array
    coarse: Array  # whether the clock is seen to tick more slowly than they come


class Latest:
    def __init__(self, plan: Plan, max_age: int | None) -> None:
        self._plan, self.max_age = plan, END if max_age is None else max_age
        self._columns = [_Column(plan.dtype) for _ in plan.names]
        self._target = self._columns[plan.target]
        self._pacers = self._columns if plan.predicting else [self._target]
        self._given = (NO_TIME, 0)  # the time and the rank of the latest sample
        self.oldest = np.zeros(len(plan.names), np.int64)  # the greatest age at which one was used

    @property
    def idle(self) -> bool:
        return all(column.spent == len(column.times) for column in self._pacers)

    def preview(self, columns: Sequence[int], pieces: Iterable[Piece]) -> None:
        """The latest value is the same, however a column reports."""

    def add(self, columns: Sequence[int], piece: Piece, sender: Sender) -> None:
        plan, reported = self._plan, piece.reported
        if plan.target not in columns:
            for _ in range(int(((piece.times < self._given[0]) & ~piece.retained).sum())):
                sender.tally.aside("late for a sample, and used for later ones")
        for own, column in enumerate(columns):
            values, rows = piece.numbers[:, own], reported[:, own]
            if column == plan.target and not plan.predicting:
                rows = ~np.isnan(values)
                # A row of words alone has been counted. These give their other values only.
                lost = piece.lines[piece.ended[:, own] & piece.valued].tolist()
                sender.tally.skip("with text", lost, plan.names[column])
                sender.tally.used -= len(lost)
            self._columns[column].add(piece.times[rows], piece.lines[rows], values[rows], sender)

    def forget(self, columns: Sequence[int]) -> None:
        for column in (self._columns[index] for index in columns):
            waiting = column is self._target and not self._plan.predicting
            column.keep(column.spent if waiting else len(column.times))

    def rewind(self, time: int) -> None:
        self._given = (NO_TIME, 0)
        for column in self._columns:
            column.keep(max(0, len(column.times) - 1))
            column.times, column.spent = np.minimum(column.times, time - 1), len(column.times)

    def due(self, before: int, final: int) -> Iterator[Steps]:
        if events := self._events(before):
            numbers = np.full((len(events.times), len(self._columns)), np.nan, self._plan.dtype)
            unsure = np.zeros(len(numbers), bool)
            for index, column in enumerate(self._columns):
                if len(column.times):
                    unsure |= self._fill(numbers[:, index], index, events)
            waiting = np.flatnonzero(unsure & (events.times >= final))
            if len(waiting):
                before = int(events.times[waiting[0]])
            if count := int(np.searchsorted(events.times, before)):
                self._given = int(events.times[count - 1]), int(events.ranks[count - 1])
                yield Steps(events.times[:count], np.abs(events.turns[:count]), numbers[:count])
        for column in self._columns:
            past = int(np.searchsorted(column.times, before))
            column.spent = max(column.spent, past)
            # Whole times are kept, since a value's rank among its ties counts.
            if (spare := past - 1 - _HISTORY * self._plan.live) > 0:
                column.keep(int(np.searchsorted(column.times, column.times[spare])))

    def _events(self, before: int) -> _Events | None:
        """Values of several columns that have one time and one rank are one event."""
        found = []
        for column in self._pacers:
            if len(rows := np.arange(column.spent, np.searchsorted(column.times, before))):
                starts, ties = column.at(column.times[rows])
                previous = (starts > 1) & (
                    column.times[starts - 1] == column.times[np.maximum(starts - 2, 0)]
                )
                own = column.times[rows], rows - starts, ties, column.turns[rows]
                found.append(_Events(*own, (ties > 1) | previous))
        if len(self._pacers) == 1 or not found:
            return found[0] if found else None
        times, ranks, _, turns, _ = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((turns, ranks, times))
        times, ranks, turns = times[order], ranks[order], turns[order]
        last = np.append((np.diff(times) != 0) | (np.diff(ranks) != 0), True)
        time, rank = self._given
        kept = last & ((times > time) | ((times == time) & (ranks > rank)))
        ties = np.max([column.at(times[kept])[1] for column in self._pacers], axis=0)
        return _Events(times[kept], ranks[kept], ties, turns[kept], ties > 1)

    def _fill(self, numbers: Array, index: int, events: _Events) -> Array:
        """Give each event the column's value. Return where more ties could change the choice."""
        column, (times, ranks, ties, _, coarse) = self._columns[index], events
        starts, counts = column.at(times)
        # With no order between the two, the values of a time are dealt out evenly to its events.
        chosen = starts + ((ranks + 1) * counts + ties - 1) // ties - 1
        together = np.zeros(len(times), bool)
        if self._shares_order(column) and counts.any():
            chosen, together = self._by_order(column, events, starts, counts)
        ages = times - column.times[chosen]
        usable = (chosen >= 0) & (ages <= self.max_age)
        if column is self._target and self._plan.predicting and self._plan.has_y:
            usable &= ages == 0  # y itself is never carried forward
        numbers[usable] = column.values[chosen[usable]]
        self.oldest[index] = ages[~np.isnan(numbers)].max(initial=self.oldest[index])
        return np.asarray(coarse & (counts > 0) & (counts != ties) & ~together)

    def _shares_order(self, column: _Column) -> bool:
        """Whether lines tell which came first, a value of this column or one of the target."""
        own, sender = column.sender, self._target.sender
        paced = not self._plan.predicting and column is not self._target
        return bool(paced and own and own == sender and own.direction)

    def _by_order(
        self, column: _Column, events: _Events, starts: Array, counts: Array
    ) -> tuple[Array, Array]:
        """The value for each event, and whether it came in the event's own row or message."""
        times, ranks, ties, turns, coarse = events
        target, last = self._target, len(column.times) - 1
        places = np.searchsorted(column.times, column.times) * _LINES + column.turns
        earlier = np.searchsorted(places, starts * _LINES + turns, "right") - 1
        earlier = np.where(counts > 0, earlier, starts - 1)
        together = (earlier >= starts) & (column.turns[earlier] == turns)
        # As many values as events make rounds, in which the target may stand anywhere. But if it
        # ends the input's rounds and starts this time, then a tick of the clock has split a round.
        ranked = np.minimum(starts + ranks, last)
        opens = target.turns[target.at(times)[0]] < column.turns[np.minimum(starts, last)]
        split = coarse & opens & (column.first_turn < target.first_turn)
        rounds = (counts == ties) & np.where(together, column.turns[ranked] == turns, ~split)
        return np.where(rounds, ranked, earlier), together
