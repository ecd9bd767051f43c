"""I/Q recordings: bare samples whose suffix names their type, and SigMF."""

import json
import os
import re
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sources.source import SourceError
from protocol.arrays import Array

# In SigMF's words.
_TYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "ci16_le"),
    **dict.fromkeys((".cs8", ".sc8", ".ci8"), "ci8"),
    ".cu8": "cu8",
}
_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
RADIO_SUFFIXES = (*_TYPES, _META, _DATA, _ARCHIVE)
_TYPE = re.compile(r"([cr])(f(?=32|64)|[iu](?!64))(8|16|32|64)(?:_([lb])e)?")


class Radio:
    def __init__(self, path: str) -> None:
        self.label, self.channels = path, 1
        self.rate: float | None = None
        self._path, self._start = path, 0
        suffix = Path(path).suffix.lower()
        try:
            if suffix in _TYPES:
                kind, size = _TYPES[suffix], _size(path)
            else:
                kind, size = self._sigmf(suffix)
        except OSError as error:
            raise SourceError(f"cannot read {error.filename or path}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError, tarfile.TarError) as error:
            raise SourceError(f"{path} is not a whole recording ({error})") from None
        if not (found := _TYPE.fullmatch(kind)):
            raise SourceError(f"{path} has the unknown core:datatype {kind!r}")
        self.complex = found[1] == "c"
        order = ">" if found[4] == "b" else "<"
        self._dtype = np.dtype(f"{order}{found[2]}{int(found[3]) // 8}")
        self._width = self.channels * (1 + self.complex)
        self.length = max(0, size) // (self._width * self._dtype.itemsize)

    def blocks(self, size: int) -> Iterator[Array]:
        with open(self._path, "rb") as file:
            file.seek(self._start)
            for first in range(0, self.length, size):
                count = min(size, self.length - first) * self._width
                with np.errstate(invalid="ignore"):
                    block = np.fromfile(file, self._dtype, count).astype(float)
                if self._dtype.kind != "f":
                    full = 2.0 ** (8 * self._dtype.itemsize - 1)
                    block = block / full - (self._dtype.kind == "u")
                block = block[: len(block) - len(block) % self._width].reshape(-1, self._width)
                yield block.view(complex) if self.complex else block

    def _sigmf(self, suffix: str) -> tuple[str, int]:
        """Take in the description. Return the samples' type, and their size in bytes."""
        if suffix == _ARCHIVE:
            meta, size = self._archived()
        else:
            path = Path(self._path)
            meta = json.loads(path.with_suffix(_META).read_bytes())
            named = Path(meta["global"].get("core:dataset") or path.with_suffix(_DATA)).name
            self._path = str(path.with_name(named))
            size = _size(self._path)
        about, captures = meta["global"], meta.get("captures") or [{}]
        header, *later = [int(capture.get("core:header_bytes", 0)) for capture in captures]
        self.channels = int(about.get("core:num_channels", 1))
        if any(later) or header < 0 or not 0 < self.channels < 2**16:
            raise ValueError("it has headers between its captures, or no channels")
        self.rate = float(about["core:sample_rate"]) if "core:sample_rate" in about else None
        self._start += header
        return str(about["core:datatype"]), size - header - int(about.get("core:trailing_bytes", 0))

    def _archived(self) -> tuple[Any, int]:
        with tarfile.open(self._path, "r:") as archive:
            found = [member for member in archive if member.name.endswith(_DATA)]
            if len(found) != 1:
                raise ValueError(f"it holds {len(found)} recordings: unpack it")
            text = archive.extractfile(found[0].name.removesuffix(_DATA) + _META)
            self._start = found[0].offset_data
            return json.loads(text.read() if text else ""), found[0].size


def _size(path: str) -> int:
    if os.path.exists(path) and not os.path.isfile(path):
        raise ValueError("it is no regular file")
    return os.path.getsize(path)
