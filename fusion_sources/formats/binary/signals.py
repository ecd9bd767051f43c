"""Sound and radio recordings as columns: the channels of one, or what was played and recorded."""

from collections.abc import Iterator, Sequence

import numpy as np

from fusion_sources.flags import flag
from fusion_sources.formats.binary.captures import closed_up, from_zero, overlap
from fusion_sources.formats.binary.radio import RADIO_SUFFIXES, Radio
from fusion_sources.formats.binary.sound import SOUND_SUFFIXES, Sound
from fusion_sources.formats.binary.stored import Stored
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.transport.stream import Stream
from protocol.arrays import Array

Signal = Sound | Radio
RECORDED = "recorded"


def is_signal(path: str) -> bool:
    return path.lower().endswith(SOUND_SUFFIXES + RADIO_SUFFIXES)


def is_radio(path: str) -> bool:
    return path.lower().endswith(RADIO_SUFFIXES)


def signals(signal: Signal, reading: Reading) -> Stored:
    if reading.target is not None and is_signal(reading.target):
        return _pair(signal, reading.target, reading)
    reading.allow("a recording that holds its own target")
    if signal.channels == 1 and not (reading.columns or reading.inputs):
        raise SourceError(f"has one channel: name the recorded file with {flag('target')}")
    names = [f"ch{number}" for number in range(1, signal.channels + 1)]
    if reading.target is None and reading.wanted[0].startswith("played"):
        names = _played(signal.channels)
    return _stored([(signal, slice(None))], names, _align([signal]))


def _played(channels: int) -> list[str]:
    return [f"played{number}" for number in range(1, channels + 1)] if channels > 1 else ["played"]


def _pair(played: Signal, path: str, reading: Reading) -> Stored:
    reading.allow("a pair of recordings", "channel")
    try:
        recorded = Radio(path) if is_radio(path) else Sound(Stream(path), reading.as_complex)
    except SourceError as error:
        raise SourceError(f"its recording {path}: {error}") from None
    if played.rate and recorded.rate and played.rate != recorded.rate:
        raise SourceError(
            f"is at {played.rate:.10g} Hz, but {path} at {recorded.rate:.10g} Hz: resample one"
        )
    channel = reading.channel or (1 if recorded.channels == 1 else 0)
    if not 1 <= channel <= recorded.channels:
        paired = f", or give {flag('as_complex')} if they are I and Q" * (not recorded.complex)
        raise SourceError(
            f"choose a {flag('channel')} of {path}, from 1 to {recorded.channels}{paired}"
        )
    notes = _align([played, recorded]) + unequal(played.length, recorded.length, path)
    parts = [(played, slice(None)), (recorded, slice(channel - 1, channel))]
    return _stored(parts, [*_played(played.channels), RECORDED], notes)


def unequal(played: int, recorded: int, path: str) -> list[str]:
    """What to say if two recordings differ in length."""
    note = f"has {played} frames and {path} {recorded}: the rest of the longer is left out"
    return [note] * (played != recorded)


def _align(recordings: list[Signal]) -> list[str]:
    """Give frames of the same moment the same number. Return what the user should know."""
    radios = [own for own in recordings if isinstance(own, Radio)]
    captures, notes = [own.captures for own in radios], []
    for radio, own in zip(radios, captures, strict=True):
        if own and (lost := own[-1].end - own[0].first - sum(part.frames for part in own)):
            notes.append(f"{radio.label} says that {lost} frames were dropped: they stay a gap")
    if not (sum(own.indexed for own in radios) == 2 and overlap(*captures)):
        captures = [*map(from_zero, captures)]
    elif lead := captures[1][0].first - captures[0][0].first:
        notes.append(f"by core:global_index, {radios[1].label} starts {lead:+} frames from it")
    if len(radios) == len(recordings):
        captures = closed_up(captures)
    for radio, own in zip(radios, captures, strict=True):
        radio.captures = own
    return notes


def _stored(parts: list[tuple[Signal, slice]], names: list[str], notes: list[str]) -> Stored:
    def blocks(size: int) -> Iterator[Sequence[Array]]:
        for together in zip(*(signal.blocks(size) for signal, _ in parts), strict=False):
            count = min(map(len, together))
            yield [
                column
                for block, (_, channels) in zip(together, parts, strict=True)
                for column in block[:count].T[channels]
            ]

    dtype = np.dtype(complex if any(signal.complex for signal, _ in parts) else float)
    length = min(signal.length for signal, _ in parts)
    rate = next((signal.rate for signal, _ in parts if signal.rate), None)
    return Stored(names, [dtype] * len(names), length, blocks, "frame", notes, rate)
