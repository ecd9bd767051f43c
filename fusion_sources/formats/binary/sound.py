"""WAV, FLAC and AIFF."""

import io
import os
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from fusion_sources.source import SourceError
from fusion_sources.transport.stream import Stream, as_file
from protocol.arrays import Array

SOUND_SUFFIXES = (".wav", ".wave", ".flac", ".aif", ".aiff")
_PCM = 1
_HEAD = 2**16
_UNKNOWN_LENGTH = 2**63 - 1


class Sound:
    """With `paired`, each two channels are the I and Q of one complex channel."""

    def __init__(self, stream: Stream, paired: bool) -> None:
        self.label, self._content = stream.label, _mended(stream.whole())
        with self._open() as file:
            self.rate: float | None = file.samplerate
            self.channels, self.length = file.channels, file.frames
        self.complex = paired and self.channels % 2 == 0
        self.channels //= 1 + self.complex
        if self.length == _UNKNOWN_LENGTH:  # a FLAC file that was written to a pipe
            self.length = sum(map(len, self.blocks(_HEAD)))

    def blocks(self, size: int) -> Iterator[Array]:
        from soundfile import LibsndfileError

        with self._open() as file:
            try:
                while len(block := file.read(size, always_2d=True)):
                    yield block.view(complex) if self.complex else block
            except LibsndfileError as error:
                raise self._damaged(error) from None

    def _open(self) -> Any:
        import soundfile

        class Onward(soundfile.SoundFile):  # type: ignore[misc]
            def seekable(self) -> bool:
                """Else it seeks after each read, which fails at the end of an unknown length."""
                return bool(self.frames != _UNKNOWN_LENGTH and super().seekable())

        content = self._content
        # Given a path, the library would trust its extension.
        flags = os.O_RDONLY | getattr(os, "O_BINARY", 0)
        file = os.open(content, flags) if isinstance(content, str) else io.BytesIO(content)
        try:
            return Onward(file)
        except soundfile.LibsndfileError as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Any) -> SourceError:
        cause = error.error_string.rstrip(".")
        return SourceError(f"cannot read {self.label} as sound ({cause}): save it as PCM WAV")


def _mended(whole: str | bytes) -> str | bytes:
    """A WAV file as it should have been written, where libsndfile would misread it as it is.

    A recorder that was cut off, or wrote to a pipe, leaves the size of the data at 0. ALSA's
    writes 24 bits in 4 bytes, and calls that 24 bits.
    """
    with as_file(whole) as file:
        head = file.read(_HEAD)
        chunks = dict(_chunks(head))
        if b"data" not in chunks or chunks.get(b"fmt ", _HEAD) + 16 > len(head):
            return whole
        form, start = chunks[b"fmt "], chunks[b"data"]
        kind, channels, _, _, frame, bits = struct.unpack_from("<HHIIHH", head, form)
        (size,) = struct.unpack_from("<I", head, start - 4)
        unsized = size == 0 and head[start : start + 4] not in (b"", b"LIST")
        padded = kind == _PCM and bits == 24 and frame == 4 * channels
        if not (unsized or padded):
            return whole
        data = bytearray(head + file.read())
    size = min(size or 2**32, len(data) - start, 2**32 - 1 - start)
    struct.pack_into("<I", data, 4, start + size - 8)
    struct.pack_into("<I", data, start - 4, size)
    if padded:
        struct.pack_into("<H", data, form + 14, 32)
        samples = np.frombuffer(data, "<u4", size // 4, start)
        if (samples & 0xFF).any():  # the padding is the high byte
            samples <<= 8
    return bytes(data)


def _chunks(head: bytes) -> Iterator[tuple[bytes, int]]:
    """The name of each chunk up to the data, and where its content starts."""
    at, name = 12, b""
    while head[:4] + head[8:12] == b"RIFFWAVE" and name != b"data" and at + 8 <= len(head):
        name, size = struct.unpack_from("<4sI", head, at)
        yield name, at + 8
        at += 8 + size + size % 2
