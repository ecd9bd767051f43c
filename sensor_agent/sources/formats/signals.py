"""Columns that are stored as numbers: NumPy arrays and sound files."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from protocol.arrays import Array, wire_dtype
from sensor_agent.sources.columns import Columns, numbered
from sensor_agent.sources.formats.stream import Stream
from sensor_agent.sources.reading import Reading, Values
from sensor_agent.sources.source import SourceError
from sensor_agent.sources.tally import Tally

_BLOCK_CELLS = 2**17
SOUND_SUFFIXES = (".wav", ".wave", ".flac", ".aif", ".aiff")


class Stored(NamedTuple):
    names: list[str]
    dtypes: list[np.dtype[Any]]
    length: int
    blocks: Callable[[int], Iterator[Sequence[Array]]]  # all columns, so many rows at a time
    unit: str
    notes: list[str]
    rate: float | None = None


class Signals:
    def __init__(self, stored: Stored, stream: Stream, reading: Reading) -> None:
        self._stored, self._stream, self.unit = stored, stream, stored.unit
        self.rate = stored.rate
        unfit = {i: "not numbers" for i, d in enumerate(stored.dtypes) if d.kind not in "biufc"}
        self._indices, self.names, notes = Columns(stored.names, reading).choose(unfit)
        for index in unfit.keys() & self._indices:
            raise SourceError(f"{stored.names[index]!r} holds {stored.dtypes[index]}, not numbers")
        self.complex = reading.as_complex or any(
            stored.dtypes[i].kind == "c" for i in self._indices
        )
        self.notes, self._missing = stored.notes + notes, reading.missing_numbers

    def values(self, tally: Tally) -> Iterator[Values]:
        first = 1
        for columns in self._stored.blocks(1 + _BLOCK_CELLS // len(self._stored.names)):
            count = len(columns[0])
            numbers = np.empty((count, len(self._indices)), wire_dtype(self.complex))
            with np.errstate(all="ignore"):
                for place, index in enumerate(self._indices):
                    numbers[:, place] = columns[index]
                    # Compared before widening, since -999.9 is another number in 32 bits.
                    for missing in self._missing:
                        numbers[columns[index] == missing, place] = np.nan
            self._stream.done = (first + count - 1) / self._stored.length
            yield Values(np.arange(first, first + count), numbers, np.zeros(count, bool))
            first += count


def numpy_array(stream: Stream, reading: Reading) -> Stored:
    reading.allow("a NumPy array")
    whole = stream.whole()
    try:
        array = np.load(whole, "r" if isinstance(whole, str) else None, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise SourceError(f"is not a whole array of numbers ({error}): save it again") from None
    fields = array.dtype.names
    if array.ndim == 1 and fields and all(array[name].ndim == 1 for name in fields):
        names, columns = list(fields), [np.asarray(array[name]) for name in fields]
    elif array.ndim == 1 and not fields:
        names, columns = numbered(1), [np.asarray(array)]
    elif array.ndim == 2 and not fields:
        names, columns = numbered(array.shape[1]), list(np.asarray(array).T)
    else:
        raise SourceError(f"has shape {array.shape}: save a 2-D array with one row a sample")

    def blocks(size: int) -> Iterator[Sequence[Array]]:
        for start in range(0, len(array), size):
            yield [column[start : start + size] for column in columns]

    return Stored(names, [column.dtype for column in columns], len(array), blocks, "row", [])


class _Sound:
    def __init__(self, stream: Stream) -> None:
        self._label, whole = stream.label, stream.whole()
        self._content = whole if isinstance(whole, str) else whole.getvalue()
        with self.open() as file:
            self.rate, self.channels, self.length = file.samplerate, file.channels, file.frames

    def open(self) -> Any:
        import soundfile

        content = self._content
        try:
            return soundfile.SoundFile(content if isinstance(content, str) else io.BytesIO(content))
        except soundfile.LibsndfileError as error:
            raise self.damaged(error) from None

    def damaged(self, error: Any) -> SourceError:
        cause = error.error_string.rstrip(".")
        return SourceError(f"cannot read {self._label} as sound ({cause}): save it as PCM WAV")


def sound_channels(stream: Stream, reading: Reading) -> Stored:
    """One file, with the target in one of its channels."""
    reading.allow("a sound file that holds its own target")
    sound = _Sound(stream)
    if sound.channels == 1 and not reading.columns:
        raise SourceError("has one channel: name the recorded file with --target")
    names = [f"ch{number}" for number in range(1, sound.channels + 1)]
    if reading.target is None and reading.anchor.startswith("played"):
        names = _played(sound.channels)
    return _stored([(sound, slice(None))], names, [])


def _played(channels: int) -> list[str]:
    return [f"played{number}" for number in range(1, channels + 1)] if channels > 1 else ["played"]


def sound_pair(stream: Stream, reading: Reading) -> Stored:
    """What was played, then what was recorded: the file that --target names."""
    reading.allow("a pair of sound files", "channel")
    try:
        target = Stream(reading.anchor)
    except SourceError as error:
        raise SourceError(f"its recording {reading.target} {error}") from None
    played, recorded = _Sound(stream), _Sound(target)
    if played.rate != recorded.rate:
        raise SourceError(
            f"is at {played.rate} Hz, but {target.label} at {recorded.rate} Hz: resample one"
        )
    channel = reading.channel or (1 if recorded.channels == 1 else 0)
    if not 1 <= channel <= recorded.channels:
        raise SourceError(f"choose a --channel of {target.label}, from 1 to {recorded.channels}")
    notes = []
    if played.length != recorded.length:
        notes.append(
            f"has {played.length} frames and {target.label} {recorded.length}: "
            "they are taken to start together, and the rest of the longer is left out"
        )
    parts = [(played, slice(None)), (recorded, slice(channel - 1, channel))]
    return _stored(parts, [*_played(played.channels), "recorded"], notes)


def _stored(parts: list[tuple[_Sound, slice]], names: list[str], notes: list[str]) -> Stored:
    from soundfile import LibsndfileError

    def blocks(size: int) -> Iterator[Sequence[Array]]:
        with ExitStack() as stack:
            files = [stack.enter_context(sound.open()) for sound, _ in parts]
            while True:
                columns: list[Array] = []
                for file, (sound, channels) in zip(files, parts, strict=True):
                    try:
                        columns += list(file.read(size, always_2d=True).T[channels])
                    except LibsndfileError as error:
                        raise sound.damaged(error) from None
                if not (count := min(map(len, columns))):
                    return
                yield [column[:count] for column in columns]

    length = min(sound.length for sound, _ in parts)
    dtypes = [np.dtype(float)] * len(names)
    return Stored(names, dtypes, length, blocks, "frame", notes, parts[0][0].rate)
