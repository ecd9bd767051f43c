"""The bytes of a file, a pipe or a device, unpacked if they are compressed."""

import bz2
import gzip
import io
import lzma
import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from copy import copy
from itertools import chain
from typing import Any

from fusion_sources.flags import flag
from fusion_sources.source import SourceError
from fusion_sources.transport.following import Follower
from fusion_sources.transport.serial_port import serial_chunks

_CHUNK = 2**18
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


class Stream:
    """A regular file can be read many times. Anything else is live, and can be read once."""

    folder = False  # it has no bytes of its own, and its files are for a library to read

    def __init__(self, path: str, *, follow: bool = False, baud: int | None = None) -> None:
        self.path, self.label = path, label_of(path)
        self.done: float | None = None  # the share that the latest pass has read, if known
        self.packed = False
        self.follower: Follower | None = None
        chunks: Iterator[bytes]
        if path != "-" and os.path.isdir(path):
            if follow:
                raise SourceError(
                    f"is a folder, which cannot be followed: leave {flag('follow')} out"
                )
            self.folder, self.live, chunks = True, False, iter(())
        elif baud is not None and not is_file(path):
            self.live, chunks = True, serial_chunks(path, baud, follow)
        elif follow and not is_descriptor(path) and stat.S_ISREG(_status(path).st_mode):
            self.follower = Follower(path)
            self.live, chunks = True, _explained(self.follower.chunks())
        else:
            self.live = is_descriptor(path) or not stat.S_ISREG(_status(path).st_mode)
            chunks = _explained(self._read())
        self.start = next(chunks, b"")
        self._rest = chunks if self.live else None
        if self.follower and self.start.startswith((*_PACKED, b"PK\x03\x04")):
            raise SourceError(
                f"is compressed, so it cannot be followed: leave {flag('follow')} out"
            )

    def chunks(self) -> Iterator[bytes]:
        """Yield the bytes from the start, as soon as there are any."""
        return _explained(self._read()) if self._rest is None else chain([self.start], self._rest)

    def going_on(self, rest: Iterator[bytes]) -> "Stream":
        """A copy of a live stream, with these chunks after its start."""
        other = copy(self)
        other._rest = rest
        return other

    def whole(self) -> str | bytes:
        """The path, or else the content: for a library that needs to seek."""
        if self.follower:
            raise SourceError(f"is not text, so it cannot be followed: leave {flag('follow')} out")
        return b"".join(self.chunks()) if self.live or self.packed else self.path

    def _read(self) -> Iterator[bytes]:
        # Not sys.stdin: a thread that is blocked on it would abort the interpreter at exit.
        standard = self.path == "-"
        with open(0 if standard else self.path, "rb", _CHUNK, closefd=not standard) as file:
            assert isinstance(file, io.BufferedReader)
            size, start = os.fstat(file.fileno()).st_size, file.peek()
            unpack = next((how for sign, how in _PACKED.items() if start.startswith(sign)), None)
            self.packed = unpack is not None
            with unpack(file) if unpack else file as plain:
                read = plain.read1 if self.live else plain.read
                while start and (chunk := read(_CHUNK)):
                    if size and not self.live:
                        self.done = min(1.0, file.tell() / size)
                    yield chunk


class Member(Stream):
    """One file in a zip archive."""

    def __init__(self, archive: str | bytes, name: str, label: str) -> None:
        self.path, self.label, self._archive = name, label, archive
        self.live, self.packed, self.follower, self._rest = False, True, None, None
        self.done = None
        self.start = next(self.chunks(), b"")

    def _read(self) -> Iterator[bytes]:
        try:
            with (
                zipfile.ZipFile(seekable(self._archive)) as archive,
                archive.open(self.path) as file,
            ):
                while chunk := file.read(_CHUNK):
                    self.done = file.tell() / archive.getinfo(self.path).file_size
                    yield chunk
        except (RuntimeError, ValueError) as error:  # a password, or an unknown compression
            raise SourceError(f"cannot be unpacked ({error}): unpack it first") from None


def seekable(whole: str | bytes) -> str | io.BytesIO:
    return whole if isinstance(whole, str) else io.BytesIO(whole)


def as_file(whole: str | bytes) -> io.BufferedIOBase:
    return open(whole, "rb") if isinstance(whole, str) else io.BytesIO(whole)


def label_of(path: str) -> str:
    return "standard input" if path == "-" else path


def is_descriptor(path: str) -> bool:
    """Whether the path names something that this process was handed, and no file of its own."""
    return path in ("-", "/dev/stdin") or path.startswith(("/dev/fd/", "/proc/self/fd/"))


def is_file(path: str) -> bool:
    """Whether it is a file or a pipe, as against a device or an address."""
    if is_descriptor(path):
        return True
    try:
        return not stat.S_ISCHR(os.stat(path).st_mode)
    except OSError:
        return False


def _explained(chunks: Iterator[bytes]) -> Iterator[bytes]:
    try:
        yield from chunks
    except DAMAGE as error:
        raise SourceError(
            f"the compressed data is cut short or damaged ({error}): get a whole copy"
        ) from None
    except OSError as error:
        raise _unreadable(error) from None


def _status(path: str) -> os.stat_result:
    try:
        return os.stat(path)
    except OSError as error:
        raise _unreadable(error) from None


def _unreadable(error: OSError) -> SourceError:
    return SourceError(f"cannot be read: {error.strerror or error}")
