"""Samples from inputs that are matched by time."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import timedelta
from pathlib import PurePath

import numpy as np

from protocol.arrays import Array, wire_dtype
from sensor_agent.sources.layout.columns import Columns, Names
from sensor_agent.sources.layout.table import Table, Values
from sensor_agent.sources.names import folded
from sensor_agent.sources.reading import SECOND, Reading
from sensor_agent.sources.rows.joins.inputs import Feed, Input, find_parts
from sensor_agent.sources.rows.joins.live import Listener, News
from sensor_agent.sources.rows.joins.long import LongFile, Parts, entries
from sensor_agent.sources.rows.joins.samplers import Latest, Means, Steps
from sensor_agent.sources.rows.joins.wide import Wide
from sensor_agent.sources.rows.time.clock import END, NO_TIME, Clock, Timeline
from sensor_agent.sources.rows.time.order import Piece
from sensor_agent.sources.source import SourceError, named
from sensor_agent.sources.tally import Tally

log = logging.getLogger(__name__)

# A value that is used at this many times its column's mean interval may be from a dead device.
_STALE = 20


def timed(table: Table, reading: Reading, timeline: Timeline) -> Input:
    """A table as the input of a join: long if it has the columns of --long, and else wide."""
    timing = reading.timing
    if (found := find_parts(table, timing.time)) is None:
        raise Names(table.names).lacking(" or ".join(timing.time))
    times = found[1]
    name = table.names[times[0]] if len(times) == 1 else found[0]
    clock = Clock(name, table.label, reading, timeline)
    names, value = (find_parts(table, [spec]) for spec in timing.long or ("", ""))
    if not (names and value and len(value[1]) == 1):
        return Wide(table, times, clock, reading)
    parts = Parts(times, names[1], value[1][0])
    table.survey(times[0], choosing=False)
    if not table.live:
        return LongFile(table, parts, clock, reading)
    tally = Tally(table.label, table.unit, live=True)
    return Listener(map(News, entries(table, parts, tally)), lambda _: clock, reading, tally)


class Joined:
    def __init__(self, inputs: Sequence[Input], reading: Reading, timeline: Timeline) -> None:
        self._inputs, self._timing, self._timeline = inputs, reading.timing, timeline
        self._label = " + ".join(own.label for own in inputs)
        self._live = any(own.tally.live for own in inputs)
        self._listen(reading)
        places = [(own, index) for own in inputs for index in range(len(own.names))]
        contents = [own.contents[index] for own, index in places]
        with named(self._label):
            columns = Columns(_all_names(inputs), reading)
            if not (self._live or (target := contents[columns.target]).values):
                found = target.unfit(live=False) if target.texts else "nothing"
                raise SourceError(f"the target {reading.wanted[0]!r} holds {found}")
            unfit = {i: why for i, seen in enumerate(contents) if (why := seen.unfit(self._live))}
            indices, self.names, self.notes = columns.choose(unfit)
        self.complex = reading.as_complex or any(contents[i].complex for i in indices)
        # The target may be among the columns too, and is joined once.
        used = list(dict.fromkeys(indices))
        self._order, self._target = [used.index(i) for i in indices], used.index(indices[-1])
        self._used = [self.names[indices.index(index)] for index in used]
        self._chosen = [
            {places[i][1]: (at, self._used[at]) for at, i in enumerate(used) if places[i][0] is own}
            for own in inputs
        ]
        for own, chosen in zip(inputs, self._chosen, strict=True):
            if not chosen:
                log.warning("%s: none of its columns is used", own.label)

    def new_tally(self) -> Tally:
        counted = "interval" if self._timing.every else "sample"
        return Tally(self._label, "time", self._live, counted=counted, spell=self._timeline.spell)

    def values(self, tally: Tally) -> Iterator[Values]:
        for times, lines, numbers in self._steps():
            skipped = times == NO_TIME
            for column in (self._target, *range(len(self._used))):
                new = np.isnan(numbers[:, column]) & ~skipped
                tally.skip("without a partner", times[new].tolist(), self._used[column])
                skipped |= new
            yield Values(lines, numbers[:, self._order], skipped, times=times)

    def report(self) -> list[str]:
        pairs = zip(self._inputs, self._chosen, strict=True)
        return [line for own, chosen in pairs if chosen for line in own.tally.summary()]

    def _listen(self, reading: Reading) -> None:
        """What no header has must come from an input that has none."""
        for own in self._inputs:
            others = Names(_all_names([other for other in self._inputs if other is not own]))
            last = not any(
                isinstance(o, Listener) and not o.names for o in self._inputs if o is not own
            )
            wanted = [name for name in reading.wanted if last and not others.loose(name)]
            with named(own.label):
                own.listen(wanted, choosing=reading.columns is None or not wanted)

    def _steps(self) -> Iterator[Steps]:
        """Always read from the feed that is furthest behind, so that little has to wait."""
        width, dtype, timing = len(self._used), wire_dtype(self.complex), self._timing
        sampler: Latest | Means = (
            Means(width, self._target, dtype, timing.every)
            if timing.every
            else Latest(width, self._target, dtype, timing.max_age, self._live)
        )
        spans = _Spans(self._used, self._label)
        with ExitStack() as stack:
            feeds: list[tuple[Input, Feed]] = []
            for own, chosen in zip(self._inputs, self._chosen, strict=True):
                with named(own.label):
                    feeds += (
                        [(own, f) for f in own.feeds(chosen, self.complex, stack)] if chosen else []
                    )
            horizons = [NO_TIME] * len(feeds)
            leader = next(at for at, (_, feed) in enumerate(feeds) if self._target in feed.columns)
            while min(horizons) < END and not (
                self._live and horizons[leader] == END and sampler.idle
            ):
                own, feed = feeds[at := horizons.index(min(horizons))]
                with named(own.label):
                    progress = next(feed.progress, None)
                if isinstance(sampler, Means):
                    sampler.origin = self._timeline.origin
                for columns, piece in progress.pieces if progress else ():
                    late = piece.lines[sampler.add(columns, piece)].tolist()
                    own.tally.skip("late", late)
                    own.tally.used -= len(late)
                    spans.add(columns, piece)
                # A live device is not waited for to say that it has no more for the same time.
                heard = int(spans.last[feed.columns].min()) + 1 if feed.live else NO_TIME
                horizons[at] = max(horizons[at], progress.settled, heard) if progress else END
                if steps := sampler.due(min(horizons)):
                    yield steps
                    if isinstance(sampler, Latest) and timing.max_age is None:
                        spans.check(sampler.oldest)
                if progress and progress.broken:
                    sampler.forget(feed.columns)


class _Spans:
    """From when to when each column has had values, and how many."""

    def __init__(self, names: Sequence[str], label: str) -> None:
        self._names, self._label = names, label
        self._first, self.last = np.full(len(names), END), np.full(len(names), NO_TIME)
        self._counts, self._warned = np.zeros(len(names), int), np.zeros(len(names), bool)

    def add(self, columns: Sequence[int], piece: Piece) -> None:
        present, times = ~np.isnan(piece.numbers), piece.times[:, np.newaxis]
        first = np.where(present, times, END).min(axis=0, initial=END)
        last = np.where(present, times, NO_TIME).max(axis=0, initial=NO_TIME)
        self._first[columns] = np.minimum(self._first[columns], first)
        self.last[columns] = np.maximum(self.last[columns], last)
        self._counts[columns] += present.sum(axis=0)

    def check(self, oldest: Array) -> None:
        intervals = (self.last.astype(float) - self._first) / np.maximum(1, self._counts - 1)
        stale = (self._counts > 9) & (oldest > np.maximum(_STALE * intervals, 10 * SECOND))
        for column in np.flatnonzero(stale & ~self._warned).tolist():
            age = timedelta(seconds=int(oldest[column]) // SECOND)
            log.warning(
                "%s: a value of %s is used when it is %s old: to limit that, give --max-age",
                self._label,
                self._names[column],
                age,
            )
        self._warned |= stale


def _all_names(inputs: Sequence[Input]) -> list[str]:
    """A name that several inputs have gets the file's before it: roof.T"""
    holders = Counter(key for own in inputs for key in {*map(folded, own.names)})
    return [
        f"{PurePath(own.label).stem}.{name}" if name and holders[folded(name)] > 1 else name
        for own in inputs
        for name in own.names
    ]
