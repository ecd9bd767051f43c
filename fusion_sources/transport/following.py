"""A log that grows, and is now and then rotated: renamed and made anew, or emptied in place."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from typing import BinaryIO

from fusion_sources.transport.lines import WholeLines

log = logging.getLogger(__name__)

_CHUNK = 2**18
_POLL = 0.1
_REMEMBERED = 256


def _open_shared(path: str, flags: int) -> int:
    """Windows lets a logger rename or delete a file only if all who have it open allow that."""
    if sys.platform != "win32":
        return os.open(path, flags)
    import ctypes
    import msvcrt
    from ctypes import wintypes

    create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    create.restype = wintypes.HANDLE
    to_read, share_all, existing = wintypes.DWORD(0x80000000), 7, 3
    handle = create(path, to_read, share_all, None, existing, 0, None)
    if handle == wintypes.HANDLE(-1).value:
        raise ctypes.WinError(ctypes.get_last_error())
    return msvcrt.open_osfhandle(handle, flags)


class Follower:
    def __init__(self, path: str) -> None:
        self._path = path
        self.rotations = 0

    def chunks(self) -> Iterator[bytes]:
        """Yield whole lines, for ever."""
        while True:
            lines = WholeLines()
            with self._open() as file:
                yield from filter(None, map(lines.take, self._until_rotated(file)))
            if lines.rest.strip():
                log.warning("%s: its last line had not ended, and is left out", self._path)
            log.info("%s: rotated, so reading the new file from its start", self._path)
            self.rotations += 1

    def _open(self) -> BinaryIO:
        while True:
            try:
                return open(self._path, "rb", buffering=0, opener=_open_shared)
            except FileNotFoundError:
                time.sleep(_POLL)

    def _until_rotated(self, file: BinaryIO) -> Iterator[bytes]:
        last = b""
        while True:
            # Asked before reading, so that what the old file gained meanwhile is not missed.
            replaced = self._replaced(file)
            # A file that was emptied may have grown past this place again, so its size is no sign.
            file.seek(-len(last), os.SEEK_CUR)
            data = file.read(len(last) + _CHUNK)
            if not data.startswith(last):
                return
            if chunk := data[len(last) :]:
                last = data[-_REMEMBERED:]
                yield chunk
            elif replaced:
                return
            else:
                time.sleep(_POLL)

    def _replaced(self, file: BinaryIO) -> bool:
        """While the new file is empty, the logger may still be writing to the old one."""
        try:
            named = os.stat(self._path)
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(file.fileno()))
