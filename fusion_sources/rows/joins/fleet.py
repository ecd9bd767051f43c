"""A join for each sensor of a source.

Columns that name no sensor take part in all of them, or in all those of the group that they name.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from statistics import median_high

import numpy as np

from fusion_sources.rows.joins.inputs import Feed, Input, Progress
from fusion_sources.rows.joins.merging import Merge, Reader, merged
from fusion_sources.rows.joins.owners import EVERYONE
from fusion_sources.rows.joins.samplers import Plan, Sampler, Steps
from fusion_sources.rows.joins.shared import History
from fusion_sources.rows.sensors.groups import group_and_sensor, label_in
from fusion_sources.rows.time.clock import END, NO_TIME
from fusion_sources.rows.time.piece import Piece, new_piece
from fusion_sources.rows.time.spool import by_time
from fusion_sources.rows.time.zones import Intervals

Feeds = Sequence[tuple[Input, Feed]]


def each_merged(
    feeds: Feeds, sampler: Callable[[], Sampler], plan: Plan, intervals: Intervals | None
) -> Iterator[Steps]:
    """The steps of all sensors: of files in the order of time, and live in that of arrival."""
    files: dict[str, list[tuple[Input, Feed]]] = defaultdict(list)
    for source, feed in feeds:
        if not feed.live:
            files[feed.sensor].append((source, feed))
    shared, live = files.pop(EVERYONE, []), [pair for pair in feeds if pair[1].live]

    def feeds_of(sensor: str) -> Feeds:
        labels = dict.fromkeys([sensor, label_in(group_and_sensor(sensor)[0])])
        return [*(pair for label in labels for pair in files.get(label, ())), *shared]

    leading = [id for id in sorted(files) if any(plan.leads(own.columns) for _, own in files[id])]
    if not live:
        return _in_order(leading, lambda sensor: merged(feeds_of(sensor), sampler(), plan))
    fleet = _Fleet(live, lambda id: Merge([*live, *feeds_of(id)], sampler(), plan), plan, intervals)
    return fleet.steps(leading)


def _in_order(sensors: Sequence[str], steps: Callable[[str], Iterator[Steps]]) -> Iterator[Steps]:
    """One sensor is joined at a time, and the steps wait on disk."""

    def pieces() -> Iterator[Piece]:
        for index, sensor in enumerate(sensors):
            for times, lines, numbers, _ in steps(sensor):
                marked = np.column_stack([numbers, np.full(len(times), index)])
                piece = new_piece(times, np.zeros(len(times), np.int8), lines, marked, times < 0)
                yield piece.take(times != NO_TIME)

    labels = np.array(sensors, object)
    for piece in by_time(pieces()):
        indices = piece.numbers[:, -1].real.astype(int)
        yield Steps(piece.times, piece.lines, piece.numbers[:, :-1], labels[indices])


class _Live:
    """A live feed, which all sensors read together."""

    def __init__(self, source: Input, feed: Feed) -> None:
        self.reader, self.history = Reader(source, feed), History()
        self.named: set[str] = set()
        self.settled = NO_TIME  # for everyone
        self.reached: list[int] = []  # how far it had come at its last delivery
        self._recent: deque[int] = deque([NO_TIME], 5)  # for the latest sensors

    @property
    def horizon(self) -> int:
        """How far it has come, whatever a single sensor's clock may say."""
        return max(self.settled, median_high(self._recent))

    def settled_for(self, sensor: str) -> int:
        return self.settled if sensor in self.named else self.horizon

    def add(self, progress: Progress, turn: int) -> None:
        self.history.add(progress.pieces, turn)
        self.settled = max(self.settled, progress.settled)
        self.named.update(progress.sensors)
        self._recent.extend(own[-1].settled for own in progress.sensors.values())


class _Fleet:
    """A sensor with no sample waiting is left alone, and catches up when it is next heard of."""

    def __init__(
        self,
        feeds: Feeds,
        new_merge: Callable[[str], Merge],
        plan: Plan,
        intervals: Intervals | None,
    ) -> None:
        """The first feeds of each new merge are these."""
        self._live = [_Live(*pair) for pair in feeds]
        self._new_merge, self._plan, self._intervals = new_merge, plan, intervals
        self._merges: dict[str, Merge] = {}
        self._turn, self._seen = 0, dict[str, int]()  # the turn up to which each has caught up
        self._awake: set[str] = set()

    def steps(self, in_files: Sequence[str]) -> Iterator[Steps]:
        self._awake.update(in_files)
        leaders = [own for own in self._live if self._plan.leads(own.reader.feed.columns)]
        while (live := min(self._live, key=lambda own: own.horizon)).settled < END:
            if not self._awake and all(own.settled == END for own in leaders):
                return
            progress = live.reader.read()
            if progress.back_to is not None:
                yield from self._deliver(live, Progress([], NO_TIME, back_to=progress.back_to))
                live.history, live.settled = History(), NO_TIME
            self._turn += 1
            live.add(progress, self._turn)
            yield from self._deliver(live, progress._replace(back_to=None))
            if progress.broken:
                live.history = History()

    def _deliver(self, live: _Live, progress: Progress) -> Iterator[Steps]:
        to_all = progress.broken or progress.back_to is not None or progress.settled == END
        to_all |= self._plan.predicting and bool(progress.pieces)
        # No mean can fall due until the feed passes into another interval.
        before, live.reached = live.reached, [*map(self._start, (live.settled, live.horizon))]
        moved = to_all or progress.pieces or live.reached != before
        others = [*(self._awake if moved else ()), *(self._merges if to_all else ())]
        sensors = sorted({*progress.sensors, *others})
        parts = [
            _labelled(sensor, found)
            for sensor in sensors
            if (found := [*self._visit(sensor, live, progress)])
        ]
        if parts:
            times, lines, numbers, labels, turns = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(turns, kind="stable")
            yield Steps(times[order], lines[order], numbers[order], labels[order])

    def _start(self, time: int) -> int:
        """That of a time's interval. Without intervals, the time itself."""
        if self._intervals is None or not NO_TIME + 1 < time < END:
            return time
        return int(self._intervals.starts(self._intervals.containing(np.array([time])))[0])

    def _visit(self, sensor: str, source: _Live, progress: Progress) -> Iterator[Steps]:
        own, start = [*progress.sensors.get(sensor, [Progress([], NO_TIME)])], NO_TIME
        if sensor not in self._merges:
            self._merges[sensor] = self._new_merge(sensor)
            firsts = [self._start(int(piece.times[0])) for _, piece in own[0].pieces]
            start = min(firsts, default=NO_TIME)
        merge, seen = self._merges[sensor], self._seen.get(sensor, 0)
        readers = dict(zip(self._live, merge.readers, strict=False))
        for live in self._live:
            if live is not source:
                missed = Progress(live.history.since(seen, start), live.settled_for(sensor))
                yield from merge.take(readers[live], missed)
        own[0] = own[0]._replace(pieces=[*source.history.since(seen, start), *own[0].pieces])
        settled = max(own[-1].settled, source.settled_for(sensor))
        own[-1] = own[-1]._replace(settled=settled, broken=progress.broken)
        if progress.back_to is not None:
            own.append(progress)
        for part in own:
            yield from merge.take(readers[source], part)
            yield from merge.read(live=False)
        self._seen[sensor] = self._turn
        (self._awake.add if merge.waiting else self._awake.discard)(sensor)


def _labelled(sensor: str, steps: Sequence[Steps]) -> tuple[np.ndarray, ...]:
    """Times, lines, numbers, labels, and a rank that keeps the order of this sensor's steps."""
    times, lines, numbers = (np.concatenate([own[at] for own in steps]) for at in range(3))
    return times, lines, numbers, np.full(len(times), sensor, object), np.maximum.accumulate(lines)
