"""Samples from files of any format, pipes, serial ports and brokers, alone or joined by time."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fusion_sources.finding import renamed_table, with_levels
from fusion_sources.flags import flag
from fusion_sources.formats.binary.signals import RECORDED, is_radio
from fusion_sources.layout.columns import Names
from fusion_sources.layout.iq import is_recording
from fusion_sources.layout.table import Table, Values
from fusion_sources.reading import Reading, Timing
from fusion_sources.rows.building import Builder, places_of
from fusion_sources.rows.plain import Plain, Reader
from fusion_sources.rows.planning import Plan
from fusion_sources.rows.sensors.groups import group_and_sensor, model_name, target_part
from fusion_sources.rows.sensors.labels import UNLABELLED
from fusion_sources.rows.text_columns import widened
from fusion_sources.source import Batch, Origin, SourceError, named
from fusion_sources.terms.levels import Levels
from fusion_sources.terms.recipe import Recipe
from fusion_sources.transport.mqtt import Subscription, is_broker
from fusion_sources.transport.stream import Stream, is_descriptor, is_file, label_of
from protocol.arrays import Array

if TYPE_CHECKING:
    from fusion_sources.rows.joins.gathering import Gathering

log = logging.getLogger(__name__)

is_sound = is_recording  # of I/Q recordings too


class FileSource:
    """Opening reads as far as the first sample, so on a live source it may block."""

    builder: Builder
    _reader: Reader
    _levels: list[Levels]
    _timed: "Gathering | None"

    def __init__(
        self,
        path: str,
        reading: Reading,
        recipe: Recipe | None = None,
        plan: Callable[[Reading, Recipe], Plan] = Plan,
        stream: Callable[..., Stream] = Stream,
    ) -> None:
        """A model's or a run's `recipe` supplies the settings that `reading` leaves out."""
        self._new_stream = stream
        self._paths, self._stack = [path, *reading.timing.join], ExitStack()
        self._given, self._adopted, self._new_plan = reading, recipe, plan
        self._timeless: Recipe | None = None  # in its place, if the source has no times
        self._keeping: tuple[Path, str] | None = None
        self._prepare(reading)
        self.done: float | None = None  # the share that the latest pass has given out, if known
        try:
            self._open()
            self._choose()
        except BaseException:
            self.close()
            raise
        first = None if is_broker(path) else self._tables[0]
        self.unit, self.sample_rate = (first.unit, first.rate) if first else ("message", None)
        # Whether all is in files, which may be opened again; and whether those are read to an end.
        lasting = sum(bool(s.follower or not s.live) for s in self._streams) == len(self._paths)
        self.followed, self.replayable = lasting and reading.follow, lasting and not reading.follow

    @property
    def place(self) -> str:
        """What it is read from, as far as that is the same after a restart."""
        return "-" if is_descriptor(self._paths[0]) else Path(self._paths[0]).name

    @property
    def timed(self) -> bool:
        return self._timed is not None

    @property
    def grouped(self) -> bool:
        return self._given.group is not None

    @property
    def rotations(self) -> int:
        """How often a followed file has been replaced so far."""
        return sum(stream.follower.rotations for stream in self._streams if stream.follower)

    @property
    def recipe(self) -> Recipe:
        """How this source makes g."""
        recipe, frames = self.builder.recipe, self._tables and self._tables[0].unit == "frame"
        sound = frames and not (self.complex or is_radio(self._paths[0]))
        return recipe.changed(signal=True) if sound and self.builder.program.remembers else recipe

    @property
    def run_recipe(self) -> Recipe:
        """The recipe that it was given, or else its own."""
        return self._adopted or self.recipe

    def model_of(self, group: str = "") -> str:
        """The name of the model that a group's samples are for."""
        return model_name(self._given.model_name, group, self.target_part)

    def whose(self, labels: Array | None) -> tuple[Array | None, Array | None]:
        """The group and the sensor of the rows that have these labels, as far as rows name them."""
        if labels is None or self._given.group is None:
            return None, labels
        listed = labels.tolist()
        parts = {label: group_and_sensor(label) for label in {*listed}}
        groups, sensors = np.array([*map(parts.get, listed)], object).reshape(-1, 2).T
        return groups, None if self._given.sensor is None else sensors

    def take_columns(self, columns: Sequence[str]) -> None:
        """Use a run's columns in place of those that were chosen. It may block."""
        self._change(replace(self._given, columns=columns, inherited=True), flag("columns"))

    def take_recipe(self, recipe: Recipe) -> None:
        """Make g as a run does, unless the settings say otherwise. It may block."""
        self._adopted, self._timeless = recipe, None
        self._change(self._given, "the run's options")

    def keep_history(self, folder: Path, owner: str) -> None:
        """Let lags and means go on from the `owner`'s last run. It is not for a file."""
        self._keeping = folder, owner

    def batches(self) -> Iterator[Batch]:
        """Without a target, y means nothing."""
        return (batch for batch, _, _ in self._samples())

    def traced(self) -> Iterator[tuple[Batch, Origin]]:
        """The batches, each with where its samples came from."""
        return ((batch, self.origin(values, rows)) for batch, values, rows in self._samples())

    def origin(self, values: Values, rows: Array) -> Origin:
        times = None if values.times is None else values.times[rows]
        spelled = self._timed.spell(times) if self._timed and times is not None else None
        return Origin(values.lines[rows], spelled)

    def steps(self) -> Iterator[Values]:
        """One pass over the rows. The caller gives each to `builder`, and counts it in `tally`."""
        tally = self.tally = self._reader.new_tally()
        self.builder.restart()
        for levels in self._levels:
            levels.others.clear()
        start, self._begun = 0.0, True
        with named(tally.label):
            for values in self._reader.values(tally):
                self.builder.follow(self._timed.kind if self._timed else None)
                shares = [table.done for table in self._tables if table.done is not None]
                end, given = min(shares) if shares and self.replayable else None, 0
                for part in self.builder.steps(self._with_sensors(values), tally):
                    given = min(len(values.lines), given + len(part.lines))
                    if end is not None:
                        # With many columns in g, one block of the file makes many parts.
                        self.done = start + (end - start) * given / len(values.lines)
                    yield part
                start = end or 0.0
                tally.warn_of_losses(ended=False)
            tally.warn_of_losses(ended=True)
            if not tally.used:
                why = "; ".join(tally.reasons() + self._reader.report()) or "there is no data"
                if UNLABELLED in why:
                    why += f"; check that the column of {flag('sensor')} {self._given.sensor!r} "
                    why += "is not empty"
                raise SourceError(f"has no usable row: {why}")

    def report(self) -> list[str]:
        unseen = [line for levels in self._levels for line in levels.report()]
        return self._reader.report() + self.tally.summary() + unseen

    def close(self) -> None:
        """End the subscriptions to brokers, whose batches then end too."""
        self._stack.close()

    def _prepare(self, reading: Reading) -> None:
        if self._adopted:
            live = all(map(is_broker, self._paths))
            if self._adopted.every and not (live or self._adopted.time):
                self._spare_times()
            reading = (self._timeless or self._adopted).applied_to(reading, live=live)
            if live and self._new_plan is Plan and not (reading.columns or reading.terms):
                # A broker's other topics would be chosen too, and there is no second try.
                reading = replace(reading, columns=self._adopted.columns or None, inherited=True)
        _check(self._paths, reading)
        reading = with_levels(reading, self._paths[:1])
        self._plan = self._new_plan(reading, self._adopted or Recipe.of(reading))
        # Whether the columns were chosen for the user.
        self.choosing = self._given.columns is None and not reading.terms

    def _spare_times(self) -> bool:
        """Go on without the times that a recipe asks for, if that is harmless."""
        if self._adopted and not self._timeless and self._given.timing == Timing():
            self._timeless = self._adopted.without_times()
            if self._timeless:
                log.warning(
                    f"the model was made with {flag('every' if self._adopted.every else 'time')}, "
                    "but %s has no times: its rows are used as they stand",
                    label_of(self._paths[0]),
                )
        return self._timeless is not None

    def _change(self, reading: Reading, remedy: str) -> None:
        before = self._plan.reading
        self._prepare(reading)
        # These are settled when the tables are opened.
        after = self._plan.reading
        same = (before.timing, before.indicators) == (after.timing, after.indicators)
        if self.followed or (self.replayable and not same):
            self._open()
        elif not self.replayable and (self._begun or not same):
            raise SourceError(f"live input cannot be read again: start it with {remedy}")
        self._choose()

    def _open(self) -> None:
        paths, reading, self._begun = self._paths, self._plan.opening, False
        levels = self._levels = self._plan.levels
        self._streams: list[Stream] = []
        self._tables: list[Table] = []
        # Brokers first, so that nothing is missed while files are read.
        brokers = {
            path: self._stack.enter_context(closing(Subscription(path)))
            for path in paths
            if is_broker(path)
        }
        by_time = brokers or reading.timing.time
        timed = self._timed = _gathering(self._plan.reading) if by_time else None
        for path in paths:
            with named(label_of(path)):
                if timed and path in brokers:
                    timed.add_broker(brokers[path])
                    continue
                self._streams.append(
                    self._new_stream(path, follow=reading.follow, baud=reading.baud)
                )
                table = renamed_table(self._streams[-1], reading)
                self._tables.append(widened(table, levels, reading))
                for note in self._tables[-1].notes:
                    log.info("%s: %s", label_of(path), note)
                if timed and not timed.has_times(table) and self._spare_times():
                    timed = self._timed = None
                    self._prepare(self._given)
                if timed:
                    timed.add_table(self._tables[-1])
        if timed:
            timed.check()
        names = Names(
            [name for own in (timed.inputs if timed else self._tables) for name in own.names]
        )
        if literal := [*filter(names.whole, self._plan.lookalikes)]:
            log.info("%s: %r is read as the column of that name", label_of(paths[0]), literal[0])
            self._given = replace(self._given, literal=literal)
            self._prepare(self._given)

    def _choose(self) -> None:
        reading = self._plan.reading
        if self._tables and self._tables[0].unit == "frame" and is_recording(reading.target or ""):
            reading = replace(reading, target=RECORDED)
        with named(label_of(self._paths[0])):
            reader: Reader = (
                self._timed.joined(reading) if self._timed else Plain(self._tables[0], reading)
            )
            builder = self.builder = self._plan.builder(reader)
            builder.follow(self._timed.kind if self._timed else None)
        if builder.program.timed and not self._timed:
            raise SourceError(
                f"a cycle or a term of the calendar needs {flag('time')}, the column of times"
            )
        self._reader, self.tally = reader, reader.new_tally()
        self.names = tuple(feature.name for feature in builder.program.features)
        self.features, self.columns = len(self.names), list(builder.recipe.columns)
        self.target, self.taps = reader.names[-1] or None, reading.taps
        if reading.counter:
            self.target = f"increase({self.target})"
        for name in reading.renames.unmet():
            log.warning(f"%s: no column %r was found to {flag('rename')}", self.tally.label, name)
        self.complex, self.many = reader.complex, reader.many
        target = self._given.target if reading.target == RECORDED else self.target
        self.target_part = target_part(target or "", reading.others, grouped=bool(reading.group))
        for note in reader.notes:
            log.info("%s: %s", self.tally.label, note)

    def _samples(self) -> Iterator[tuple[Batch, Values, Array]]:
        keeping = self._keeping and self.builder.keeping(*self._keeping, self.complex)
        with keeping or nullcontext():
            for values in self.steps():
                batch, rows = self.builder.samples(values, self.tally)
                if len(rows):
                    yield self._addressed(batch, values, rows), values, rows

    def _with_sensors(self, values: Values) -> Values:
        """Without the rows that name their group, but not their sensor."""
        if self._given.group is None or (sensors := self.whose(values.sensors)[1]) is None:
            return values
        self.tally.skip(UNLABELLED, places_of(values)[(sensors == "") & ~values.tallied].tolist())
        return values.take(np.flatnonzero(sensors != ""))

    def _addressed(self, batch: Batch, values: Values, rows: Array) -> Batch:
        """The batch with its models, and with its times if those have a date."""
        groups, batch.sensor = self.whose(batch.sensor)
        if groups is not None:
            names = {group: self.model_of(group) for group in {*groups.tolist()}}
            batch.model = np.array([*map(names.get, groups.tolist())], object)
        elif name := self.model_of():
            batch.model = np.full(len(rows), name, object)
        if values.times is not None and self._timed and self._timed.dated:
            batch.time = values.times[rows]
        return batch


def _gathering(reading: Reading) -> "Gathering":
    from fusion_sources.rows.joins.gathering import Gathering

    return Gathering(reading)


def _check(paths: list[str], reading: Reading) -> None:
    """Refuse options that would have no effect."""
    timing, tables = reading.timing, [path for path in paths if not is_broker(path)]
    if tables and not timing.time:
        for option, value in vars(timing).items():
            if value != getattr(Timing(), option):
                raise SourceError(f"{flag(option)} needs {flag('time')}, the column of times")
    if reading.follow and not tables:
        raise SourceError(f"{flag('follow')} is for files and serial ports")
    if reading.baud is not None and all(map(is_file, tables)):
        raise SourceError(f"{flag('baud')} is for a serial port, such as /dev/ttyUSB0 or COM3")
    if paths.count("-") > 1:
        raise SourceError("standard input can be read once only: give - once")
