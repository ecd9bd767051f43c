"""Samples from inputs that are matched by time."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import PurePath

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.layout.columns import Columns, Names
from fusion_sources.layout.table import Table, Values
from fusion_sources.names import folded
from fusion_sources.reading import Reading
from fusion_sources.rows.joins.fleet import each_merged
from fusion_sources.rows.joins.habits import Habits
from fusion_sources.rows.joins.inputs import Feed, Input, find_parts
from fusion_sources.rows.joins.latest import Latest
from fusion_sources.rows.joins.live import Listener, News
from fusion_sources.rows.joins.long import LongFile, Parts, entries
from fusion_sources.rows.joins.means import Means
from fusion_sources.rows.joins.merging import merged
from fusion_sources.rows.joins.room import Room
from fusion_sources.rows.joins.samplers import Plan, Sampler, Steps
from fusion_sources.rows.joins.staleness import Staleness
from fusion_sources.rows.joins.wide import Wide
from fusion_sources.rows.sensors.labels import WILDCARD, Naming
from fusion_sources.rows.time.clock import NO_TIME, Clock, Timeline
from fusion_sources.rows.time.zones import Intervals
from fusion_sources.source import SourceError, named
from fusion_sources.tally import NO_TARGET, Tally
from protocol.arrays import wire_dtype

log = logging.getLogger(__name__)


def timed(table: Table, reading: Reading, timeline: Timeline) -> Input:
    """A table as the input of a join: long if it has the columns of `long`, and else wide."""
    timing = reading.timing
    if (found := find_parts(table, timing.time)) is None:
        raise Names(table.names).lacking(" or ".join(timing.time))
    times = found[1]
    name = table.names[times[0]] if len(times) == 1 else found[0]
    clock = Clock(name, table.label, reading, timeline)
    names, value = (find_parts(table, [spec]) for spec in timing.long or ("", ""))
    if not (names and value and len(value[1]) == 1):
        return Wide(table, times, clock, reading)
    parts = Parts(times, names[1], value[1][0], Naming.of(table.names, reading).columns)
    table.survey(times[0], choosing=False)
    if not table.live:
        return LongFile(table, parts, clock, reading)
    tally = Tally(table.label, table.unit, live=True)
    news, room = map(News, entries(table, parts, reading, tally)), Room(reading, tally)
    return Listener(news, lambda _: clock, reading, room, naming=len(parts.naming))


class Joined:
    def __init__(self, inputs: Sequence[Input], reading: Reading, timeline: Timeline) -> None:
        self._inputs, self._timing, self._timeline = inputs, reading.timing, timeline
        self._label = " + ".join(own.label for own in inputs)
        self._live = any(own.tally.live for own in inputs)
        self.many = any(own.naming for own in inputs)
        if not reading.sensor_optional:
            _check_naming(inputs, reading)
        self._optional = {*reading.optional}
        self._listen(reading)
        places = [(own, index) for own in inputs for index in range(len(own.names))]
        contents = [own.contents[index] for own, index in places]
        with named(self._label):
            columns = Columns(_all_names(inputs), reading)
            target = contents[columns.target]
            if not (self._live or target.values or reading.target in self._optional):
                found = target.unfit(live=False) if target.texts else "nothing"
                raise SourceError(f"the target {reading.wanted[0]!r} holds {found}")
            unfit = {i: why for i, seen in enumerate(contents) if (why := seen.unfit(self._live))}
            indices, self.names, self.notes, self.aliases = columns.choose(unfit)
        self.complex = reading.as_complex or any(contents[i].complex for i in indices)
        self.units = [contents[i].unit for i in indices]
        # The target may be among the columns too, and is joined once.
        used = list(dict.fromkeys(indices))
        self._order, self._target = [used.index(i) for i in indices], used.index(indices[-1])
        self._used = [self.names[indices.index(index)] for index in used]
        self._chosen = [
            {places[i][1]: (at, self._used[at]) for at, i in enumerate(used) if places[i][0] is own}
            for own in inputs
        ]
        dtype, has_y = wire_dtype(self.complex), reading.target is not None
        predicting = not has_y or reading.target in self._optional
        if self.many:
            _check_naming([places[i][0] for i in (indices[-1:] if has_y else indices)], reading)
        with named(self._label):
            self._states = _states(reading, _all_names(inputs), used)
        at = {name: place for place, name in enumerate(self._used)}
        at[reading.target or ""] = self._target
        self._derives = [name in at for _, name in reading.derived] if self._timing.every else []
        derived = [(function, at[name]) for function, name in reading.derived if name in at]
        staleness = partial(Staleness, len(used), self._states or (), self._timing.every)
        self._plan = Plan(
            *(self._used, self._target, dtype, self._label, self._live, set(), predicting, has_y),
            derived=derived if self._timing.every else (),
            staleness=staleness if reading.doubting else None,
        )
        for own, chosen in zip(inputs, self._chosen, strict=True):
            if not chosen:
                log.warning("%s: none of its columns is used", own.label)

    def new_tally(self) -> Tally:
        counted = "interval" if self._timing.every else "sample"
        return Tally(self._label, "time", self._live, counted=counted, spell=self._timeline.spell)

    def values(self, tally: Tally) -> Iterator[Values]:
        for times, lines, numbers, sensors in self._steps():
            skipped = times == NO_TIME
            for column in (self._target, *range(len(self._used))):
                if self._used[column] in self._optional:
                    continue
                new = np.isnan(numbers[:, column]) & ~skipped
                if column == self._target and self._plan.has_y and self._timing.every:
                    tally.skip(NO_TARGET, times[new].tolist())
                else:
                    tally.skip("without a partner", times[new].tolist(), self._used[column])
                skipped |= new
            values = Values(lines, numbers[:, self._order], skipped, times=times, sensors=sensors)
            derived, stale = np.hsplit(numbers[:, len(self._used) :], [len(self._plan.derived)])
            if self._derives:
                every = np.full((len(lines), len(self._derives)), np.nan, numbers.dtype)
                every[:, self._derives] = derived
                values = values._replace(derived=every)
            yield values._replace(stale=stale[:, self._order] != 0) if stale.size else values

    def report(self) -> list[str]:
        pairs = zip(self._inputs, self._chosen, strict=True)
        return [line for own, chosen in pairs if chosen for line in own.tally.summary()]

    def _listen(self, reading: Reading) -> None:
        """What no header has must come from an input that has none."""
        for own in self._inputs:
            names = _all_names([other for other in self._inputs if other is not own])
            others = Names(names, reading.known)
            last = not any(
                isinstance(o, Listener) and not o.names for o in self._inputs if o is not own
            )
            wanted = [name for name in reading.wanted if last and not others.loose(name)]
            with named(own.label):
                own.listen(wanted, choosing=reading.columns is None or not wanted)
            if wanted and isinstance(own, Listener):
                own.expect([name for name in reading.spare if not others.whole(name)])

    def _steps(self) -> Iterator[Steps]:
        with ExitStack() as stack:
            feeds: list[tuple[Input, Feed]] = []
            target = self._target if self._plan.has_y else None
            for own, chosen in zip(self._inputs, self._chosen, strict=True):
                if chosen:
                    with named(own.label):
                        found = own.feeds(chosen, target, self.complex, stack)
                    feeds += [(own, feed) for feed in found]
            if self.many:
                every = self._timing.every
                intervals = Intervals(every, self._timeline) if every else None
                yield from each_merged(feeds, self._sampler, self._plan, intervals)
            else:
                yield from merged(feeds, self._sampler(), self._plan)

    def _sampler(self) -> Sampler:
        plan, every, max_age = self._plan, self._timing.every, self._timing.max_age
        if every is None:
            return Latest(plan, max_age)
        habits = Habits(plan, every, self._states)
        return Means(plan, Intervals(every, self._timeline), habits, max_age)


def _check_naming(inputs: Sequence[Input], reading: Reading) -> None:
    """One of these inputs must name all that is asked for of each row's group and sensor."""
    roles = [role for role in Naming._fields if getattr(reading, role) is not None]
    if (most := max(own.naming for own in inputs)) < len(roles):
        raise _unnamed(inputs[0], roles[most], getattr(reading, roles[most]))
    for own in inputs:
        if own.tally.live and 0 < own.naming < len(roles):
            raise SourceError(
                f"{own.label} names groups but no sensors: only a file can be shared in a group"
            )


def _unnamed(first: Input, role: str, column: str) -> SourceError:
    if column == WILDCARD:
        return SourceError(
            f"{flag(role)} + needs the target to come from an MQTT filter that has a + for it, "
            "as mqtt://HOST/units/+/state has"
        )
    if isinstance(first, Wide):
        return Names(first.names).lacking(column)
    return SourceError(f"has no column {column!r}: {flag(role)} must be a column beside the target")


def _states(reading: Reading, names: Sequence[str], used: Sequence[int]) -> list[int] | None:
    """Which of the `used` columns the user has said to report only changes, if any were named."""
    if reading.timing.changes_only is None:
        return None
    if reading.timing.every is None:
        raise SourceError(f"{flag('changes_only')} is for means: give {flag('every')} too")
    lookup, found = Names(names, reading.known), []
    for name in reading.timing.changes_only:
        # To predict takes fewer columns than to fit.
        if not (own := lookup.loose(name)) and name != "none" and reading.target is not None:
            raise SourceError(f"{lookup.lacking(name)}: check {flag('changes_only')}")
        found += own
    return [at for at, index in enumerate(used) if index in found]


def _all_names(inputs: Sequence[Input]) -> list[str]:
    """A name that several inputs have gets the file's before it: roof.T"""
    holders = Counter(key for own in inputs for key in {*map(folded, own.names)})
    return [
        f"{PurePath(own.label).stem}.{name}" if name and holders[folded(name)] > 1 else name
        for own in inputs
        for name in own.names
    ]
