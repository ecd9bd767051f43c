"""Samples from files of any format, pipes, serial ports and brokers, alone or joined by time."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.formats.binary.signals import RECORDED, is_signal
from fusion_sources.layout.table import Table
from fusion_sources.opening import open_table
from fusion_sources.reading import Reading, Timing
from fusion_sources.rows.plain import Plain, Reader
from fusion_sources.rows.sensors.delays import DelayLines
from fusion_sources.rows.taps import DelayLine, tap_names
from fusion_sources.source import Batch, Origin, SourceError, named
from fusion_sources.transport.mqtt import Subscription, is_broker
from fusion_sources.transport.stream import Stream, is_file, label_of
from protocol.arrays import Array

if TYPE_CHECKING:
    from fusion_sources.rows.joins.gathering import Gathering

log = logging.getLogger(__name__)

_MOST_FEATURES = 10**6
is_sound = is_signal  # of I/Q recordings too


class FileSource:
    """Opening reads as far as the first sample, so on a live source it may block."""

    def __init__(self, path: str, reading: Reading) -> None:
        self._paths, self._stack = [path, *reading.timing.join], ExitStack()
        _check(self._paths, reading)
        self.choosing = reading.columns is None  # whether the columns were chosen for the user
        self.many = reading.sensor is not None  # whether each sample names its sensor
        self.done: float | None = None  # the share that the latest pass has given out, if known
        try:
            self._open(reading)
            self._choose(reading)
        except BaseException:
            self.close()
            raise
        first = None if is_broker(path) else self._tables[0]
        self.unit, self.sample_rate = (first.unit, first.rate) if first else ("message", None)
        # Whether all is in files, which may be opened again; and whether those are read to an end.
        lasting = sum(bool(s.follower or not s.live) for s in self._streams) == len(self._paths)
        self.followed, self.replayable = lasting and reading.follow, lasting and not reading.follow

    @property
    def rotations(self) -> int:
        """How often a followed file has been replaced so far."""
        return sum(stream.follower.rotations for stream in self._streams if stream.follower)

    def take_columns(self, columns: Sequence[str]) -> None:
        """Use a run's columns in place of those that were chosen. It may block."""
        reading = replace(self._reading, columns=columns, inherited=True)
        if self.followed:
            self._open(reading)
        elif self._begun and not self.replayable:
            raise SourceError(f"live input cannot be read again: give those with {flag('columns')}")
        self._choose(reading)

    def batches(self) -> Iterator[Batch]:
        """Without a target, y means nothing."""
        return (batch for batch, _, _ in self._samples())

    def traced(self) -> Iterator[tuple[Batch, Origin]]:
        """The batches, each with where its samples came from."""
        for batch, lines, times in self._samples():
            spelled = self._timed.spell(times) if self._timed and times is not None else None
            yield batch, Origin(lines, spelled)

    def report(self) -> list[str]:
        return self._reader.report() + self._tally.summary()

    def close(self) -> None:
        """End the subscriptions to brokers, whose batches then end too."""
        self._stack.close()

    def _open(self, reading: Reading) -> None:
        paths, self._begun = self._paths, False
        self._streams: list[Stream] = []
        self._tables: list[Table] = []
        # Brokers first, so that nothing is missed while files are read.
        brokers = {
            path: self._stack.enter_context(closing(Subscription(path)))
            for path in paths
            if is_broker(path)
        }
        timed = self._timed = _gathering(reading) if brokers or reading.timing.time else None
        for path in paths:
            with named(label_of(path)):
                if timed and path in brokers:
                    timed.add_broker(brokers[path])
                    continue
                self._streams.append(Stream(path, follow=reading.follow, baud=reading.baud))
                self._tables.append(open_table(self._streams[-1], reading))
                for note in self._tables[-1].notes:
                    log.info("%s: %s", label_of(path), note)
                if timed:
                    timed.add_table(self._tables[-1])
        if timed:
            timed.check()

    def _choose(self, reading: Reading) -> None:
        self._reading = reading
        if self._tables and self._tables[0].unit == "frame" and is_signal(reading.target or ""):
            reading = replace(reading, target=RECORDED)
        with named(label_of(self._paths[0])):
            reader: Reader = (
                self._timed.joined(reading) if self._timed else Plain(self._tables[0], reading)
            )
            if (features := (len(reader.names) - 1) * reading.taps) > _MOST_FEATURES:
                raise SourceError(f"{features} features are too many: lower {flag('taps')}")
        self._reader, self._tally = reader, reader.new_tally()
        self.names, self.features = tap_names(reader.names, reading.taps), features
        *self.columns, target = reader.names  # those that the taps are taken from
        self.target, self.taps, self.complex = target or None, reading.taps, reader.complex
        for note in reader.notes:
            log.info("%s: %s", self._tally.label, note)

    def _samples(self) -> Iterator[tuple[Batch, Array, Array | None]]:
        tally = self._tally = self._reader.new_tally()
        new = partial(DelayLine, self._reader.names, self.taps)
        delays = DelayLines(new, self.features, remembers=self.taps > 1)
        start, self._begun = 0.0, True
        with named(tally.label):
            for lines, numbers, tallied, _, times, sensors in self._reader.values(tally):
                known = delays.push(numbers, sensors)
                lacking = (lines if times is None else times)[~tallied & ~known].tolist()
                tally.skip(f"without the earlier values that {flag('taps')} needs", lacking)
                usable, before = np.flatnonzero(~tallied & known), tally.used
                shares = [table.done for table in self._tables if table.done is not None]
                end = min(shares) if shares and self.replayable else None
                for batch, rows in delays.batches(usable):
                    batch.sensor = None if sensors is None else sensors[rows]
                    tally.used += len(rows)
                    if end is not None:
                        # With many taps, one block of the file makes many batches.
                        self.done = start + (end - start) * (tally.used - before) / len(usable)
                    yield batch, lines[rows], None if times is None else times[rows]
                start = end or 0.0
                tally.warn_of_losses(ended=False)
            tally.warn_of_losses(ended=True)
            if not tally.used:
                why = "; ".join(tally.reasons() + self._reader.report()) or "there is no data"
                raise SourceError(f"has no usable row: {why}")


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
    if timing.long and not tables:
        raise SourceError(f"{flag('long')} is for tables: each MQTT topic is a column already")
    if reading.follow and not tables:
        raise SourceError(f"{flag('follow')} is for files and serial ports")
    if reading.baud is not None and all(map(is_file, tables)):
        raise SourceError(f"{flag('baud')} is for a serial port, such as /dev/ttyUSB0 or COM3")
    if paths.count("-") > 1:
        raise SourceError("standard input can be read once only: give - once")
