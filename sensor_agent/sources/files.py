"""Samples from a file of any format, or from standard input."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from protocol.arrays import Array
from protocol.limits import LARGEST_VALUE
from sensor_agent.sources.formats import signals
from sensor_agent.sources.formats.stream import Stream
from sensor_agent.sources.formats.text import text_grid
from sensor_agent.sources.formats.workbook import workbook_grid
from sensor_agent.sources.layout.table import Table
from sensor_agent.sources.reading import Reader, Reading, Values
from sensor_agent.sources.rows.taps import DelayLine, tap_names
from sensor_agent.sources.source import Batch, Origin, SourceError
from sensor_agent.sources.tally import Tally

log = logging.getLogger(__name__)

_MOST_FEATURES = 10**6
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FOREIGN = {b"PAR1": "Parquet", b"\x89HDF": "HDF5", b"MATLAB ": "MATLAB", b"%PDF-": "PDF"}


class FileSource:
    """Opening reads as far as the first sample, so on a live source it may block."""

    def __init__(self, path: str, reading: Reading) -> None:
        self._label, self._reading = "standard input" if path == "-" else path, reading
        with self._named():
            self._stream = Stream(path)
            self._reader = _reader(self._stream, reading)
            if (features := (len(self._reader.names) - 1) * reading.taps) > _MOST_FEATURES:
                raise SourceError(f"{features} features are too many: lower --taps")
        self.names, self.features = tap_names(self._reader.names, reading.taps), features
        self.complex, self.replayable = self._reader.complex, not self._stream.live
        *self.columns, target = self._reader.names  # those that the taps are taken from
        self.target, self.taps = target or None, reading.taps
        self.unit, self.sample_rate = self._reader.unit, self._reader.rate
        self._tally = self._new_tally()
        self.done: float | None = None  # the share that the latest pass has given out, if known
        for note in self._reader.notes:
            log.info("%s: %s", self._label, note)

    def batches(self) -> Iterator[Batch]:
        """Without a target, y means nothing."""
        return (batch for batch, _ in self.traced())

    def traced(self) -> Iterator[tuple[Batch, Origin]]:
        """The batches, each with where its samples came from."""
        tally = self._tally = self._new_tally()
        delays = DelayLine(self._reader.names, self._reading.taps)
        start = 0.0
        with self._named():
            for values in self._reader.values(tally):
                whole = self._screen(values, tally)
                known = delays.push(values.numbers)
                lacking = values.lines[whole & ~known].tolist()
                tally.skip("without the earlier values that --taps needs", lacking)
                usable, end, before = np.flatnonzero(whole & known), self._stream.done, tally.used
                for batch, part in delays.batches(usable):
                    tally.used += len(batch.y)
                    if end is not None:
                        # With many taps, one block of the file makes many batches.
                        self.done = start + (end - start) * (tally.used - before) / len(usable)
                    yield batch, Origin(values.lines[part])
                start = end or 0.0
            if not tally.used:
                why = "; ".join(tally.reasons()) or "there is no data"
                raise SourceError(f"has no usable row: {why}")

    def report(self) -> list[str]:
        return self._tally.summary()

    def _screen(self, values: Values, tally: Tally) -> Array:
        """Turn what cannot be used into NaN, and return which rows are whole."""
        lines, numbers, skipped = values
        missing = np.isnan(numbers) | np.isin(numbers, self._reading.missing_numbers)
        huge = (np.abs(numbers.real) > LARGEST_VALUE) | (np.abs(numbers.imag) > LARGEST_VALUE)
        for reason, faults in (
            ("with a missing value", missing),
            (f"with a value that is infinite or beyond {LARGEST_VALUE:g}", huge),
        ):
            for column in np.flatnonzero(faults.any(axis=0)).tolist():
                new = faults[:, column] & ~skipped
                tally.skip(reason, lines[new].tolist(), self._reader.names[column])
                skipped = skipped | new
        numbers[missing | huge] = np.nan
        return ~skipped

    def _new_tally(self) -> Tally:
        return Tally(self._label, self._reader.unit, self._stream.live)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except SourceError as error:
            raise SourceError(f"{self._label}: {error}") from None


def is_sound(path: str) -> bool:
    return path.lower().endswith(signals.SOUND_SUFFIXES)


def _reader(stream: Stream, reading: Reading) -> Reader:
    """The content tells the format, since a pipe has no name and names are often wrong."""
    start = stream.start
    if start.startswith(_WORKBOOKS):
        return Table(workbook_grid(stream, reading), reading, live=False)
    if start.startswith(b"\x93NUMPY"):
        return signals.Signals(signals.numpy_array(stream, reading), stream, reading)
    if start[8:12] in (b"WAVE", b"AIFF", b"AIFC") or start[:4] == b"fLaC" or is_sound(stream.path):
        if not is_sound(reading.target or ""):
            return signals.Signals(signals.sound_channels(stream, reading), stream, reading)
        pair = signals.sound_pair(stream, reading)
        return signals.Signals(pair, stream, replace(reading, target="recorded"))
    for sign, name in _FOREIGN.items():
        if start.startswith(sign) and not start[:512].isascii():
            raise SourceError(f"{name} files cannot be read: save the table as CSV or .npy")
    return Table(text_grid(stream, reading), reading, stream.live)
