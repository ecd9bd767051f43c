"""The bytes of a file, a pipe or a device, unpacked if they are compressed."""

import bz2
import gzip
import io
import lzma
import os
import stat
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from sensor_agent.sources.source import SourceError

_CHUNK = 2**18
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}


class Stream:
    """A regular file can be read many times. Anything else is live, and can be read once."""

    def __init__(self, path: str) -> None:
        self.path, self.label = path, "standard input" if path == "-" else path
        self.done: float | None = None  # the share that the latest pass has read, if known
        self.packed = False
        self.live = is_descriptor(path) or not stat.S_ISREG(_status(path).st_mode)
        chunks = self._read()
        self.start = next(chunks, b"")
        self._rest = chunks if self.live else None

    def chunks(self) -> Iterator[bytes]:
        """Yield the bytes from the start, as soon as there are any."""
        return self._read() if self._rest is None else chain([self.start], self._rest)

    def whole(self) -> str | io.BytesIO:
        """Something to hand to a library that needs to seek."""
        return io.BytesIO(b"".join(self.chunks())) if self.live or self.packed else self.path

    def _read(self) -> Iterator[bytes]:
        # Not sys.stdin: a thread that is blocked on it would abort the interpreter at exit.
        standard = self.path == "-"
        try:
            with open(0 if standard else self.path, "rb", _CHUNK, closefd=not standard) as file:
                assert isinstance(file, io.BufferedReader)
                size, start = os.fstat(file.fileno()).st_size, file.peek()
                unpack = next(
                    (how for sign, how in _PACKED.items() if start.startswith(sign)), None
                )
                self.packed = unpack is not None
                with unpack(file) if unpack else file as plain:
                    read = plain.read1 if self.live else plain.read
                    while start and (chunk := read(_CHUNK)):
                        if size and not self.live:
                            self.done = min(1.0, file.tell() / size)
                        yield chunk
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise SourceError(
                f"the compressed data is cut short or damaged ({error}): get a whole copy"
            ) from None
        except OSError as error:
            raise _unreadable(error) from None


def is_descriptor(path: str) -> bool:
    """Whether the path names something that this process was handed, and no file of its own."""
    return path in ("-", "/dev/stdin") or path.startswith(("/dev/fd/", "/proc/self/fd/"))


def _status(path: str) -> os.stat_result:
    try:
        return os.stat(path)
    except OSError as error:
        raise _unreadable(error) from None


def _unreadable(error: OSError) -> SourceError:
    return SourceError(f"cannot be read: {error.strerror or error}")
