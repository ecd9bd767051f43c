"""I/Q recordings: bare samples whose suffix names their type, and SigMF."""

import json
import os
import re
import tarfile
import zipfile
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from fusion_sources.formats.binary.captures import Capture, described
from fusion_sources.source import SourceError
from fusion_sources.transport.stream import DAMAGE
from protocol.arrays import Array

# In SigMF's words.
_TYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "ci16_le"),
    **dict.fromkeys((".cs8", ".sc8", ".ci8"), "ci8"),
    ".cu8": "cu8",
}
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = tuple(f".sigmf{packing}" for packing in ("", ".gz", ".xz", ".bz2", ".zip"))
RADIO_SUFFIXES = (*_TYPES, _META, _DATA, *_ARCHIVES)
_TYPE = re.compile(r"([cr])(f(?=32|64)|[iu](?!64))(8|16|32|64)(?:_([lb])e)?")
_UNPACKING = (*DAMAGE, tarfile.TarError)
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, *_UNPACKING)


def is_archive(path: str) -> bool:
    return path.lower().endswith(_ARCHIVES)


class Radio:
    """Frames that were dropped are NaN, so that later ones keep their places."""

    def __init__(self, path: str) -> None:
        self.label, self.channels = path, 1
        self.rate: float | None = None
        self._path, self._member = path, ""  # the samples' file, and their name in an archive
        suffix = Path(path).suffix.lower()
        self.indexed = suffix not in _TYPES  # whether it says what the number of each frame is
        try:
            if self.indexed:
                self.captures = self._sigmf()
            else:
                self.captures = [Capture(0, _size(path) // self._frame_bytes(_TYPES[suffix]), 0)]
        except SourceError:
            raise
        except OSError as error:
            raise SourceError(f"cannot read {error.filename or path}: {error.strerror}") from None
        except _DAMAGE as error:
            raise SourceError(f"{path} is not a whole recording ({error})") from None

    @property
    def length(self) -> int:
        return self.captures[-1].end if self.captures else 0

    def blocks(self, size: int) -> Iterator[Array]:
        ends = [capture.end for capture in self.captures]
        with self._samples() as file:
            for first in range(0, self.length, size):
                block = np.full((min(size, self.length - first), self._width), np.nan)
                for capture in self.captures[bisect(ends, first) : bisect(ends, first + size) + 1]:
                    begin, end = max(first, capture.first), min(first + size, capture.end)
                    if begin < end:
                        before = (begin - capture.first) * self._width * self._dtype.itemsize
                        file.seek(capture.start + before)
                        frames = self._read(file, end - begin)
                        block[begin - first :][: len(frames)] = frames
                yield block.view(complex) if self.complex else block

    @contextmanager
    def _samples(self) -> Iterator[IO[bytes]]:
        if not self._member:
            with open(self._path, "rb") as plain:
                yield plain
            return
        try:
            with _archive(self._path) as (_, opening), opening(self._member) as file:
                yield file
        except _UNPACKING as error:
            raise SourceError(f"{self.label} is not a whole recording ({error})") from None

    def _read(self, file: IO[bytes], frames: int) -> Array:
        data = file.read(frames * self._width * self._dtype.itemsize)
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(data, self._dtype, len(data) // self._dtype.itemsize).astype(
                float
            )
        if self._dtype.kind != "f":
            values = values / 2.0 ** (8 * self._dtype.itemsize - 1) - (self._dtype.kind == "u")
        return values[: len(values) - len(values) % self._width].reshape(-1, self._width)

    def _frame_bytes(self, kind: str) -> int:
        """Take in the samples' type."""
        if not (found := _TYPE.fullmatch(kind)):
            raise SourceError(f"{self.label} has the unknown core:datatype {kind!r}")
        self.complex = found[1] == "c"
        order = ">" if found[4] == "b" else "<"
        self._dtype = np.dtype(f"{order}{found[2]}{int(found[3]) // 8}")
        self._width = self.channels * (1 + self.complex)
        return self._width * self._dtype.itemsize

    def _sigmf(self) -> list[Capture]:
        """Take in the description."""
        if is_archive(self._path):
            meta, size = self._archived()
        else:
            path = Path(self._path)
            meta = json.loads(path.with_suffix(_META).read_bytes())
            named = Path(meta["global"].get("core:dataset") or path.with_suffix(_DATA)).name
            self._path = str(path.with_name(named))
            size = _size(self._path)
        about = meta["global"]
        self.channels = int(about.get("core:num_channels", 1))
        if not 0 < self.channels < 2**16:
            raise ValueError("it has no channels")
        self.rate = float(about["core:sample_rate"]) if "core:sample_rate" in about else None
        size -= max(0, int(about.get("core:trailing_bytes", 0)))
        return described(meta, size, self._frame_bytes(str(about["core:datatype"])))

    def _archived(self) -> tuple[Any, int]:
        with _archive(self._path) as (sizes, opening):
            found = [name for name in sizes if name.endswith(_DATA)]
            if len(found) != 1:
                raise ValueError(f"it holds {len(found)} recordings: unpack it")
            self._member = found[0]
            with opening(self._member.removesuffix(_DATA) + _META) as text:
                return json.loads(text.read()), sizes[self._member]


@contextmanager
def _archive(path: str) -> Iterator[tuple[dict[str, int], Callable[[str], Any]]]:
    """The sizes of its files by name, and what opens one."""
    if path.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as zipped:
            yield {own.filename: own.file_size for own in zipped.infolist()}, zipped.open
    else:
        with tarfile.open(path) as tar:
            yield {own.name: own.size for own in tar if own.isfile()}, tar.extractfile


def _size(path: str) -> int:
    if os.path.exists(path) and not os.path.isfile(path):
        raise ValueError("it is no regular file")
    return os.path.getsize(path)
