"""The lines that a device sends to a serial port."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from fusion_sources.flags import flag
from fusion_sources.source import SourceError, missing_extra
from fusion_sources.transport.lines import WholeLines

log = logging.getLogger(__name__)

# An adapter that is coming or going fails any call, and termios's error is no OSError.
_FAULTS: tuple[type[Exception], ...] = (OSError, ValueError, OverflowError)
if sys.platform != "win32":
    import termios

    _FAULTS += (termios.error,)

_RETRY = 0.5
# Seconds for which a USB adapter may hold bytes back.
_LATENCY = 0.02
_NUMBER = re.compile(rb"(?<![A-Za-z_\d])\d")


def serial_chunks(path: str, baud: int, follow: bool) -> Iterator[bytes]:
    """Yield whole lines until the port goes away. With `follow`, wait for it to come back."""
    try:
        port = _open(path, baud)
    except _FAULTS as error:
        raise SourceError(f"cannot be opened as a serial port: {error}") from None
    while True:
        with suppress(*_FAULTS), port:
            yield from _lines(port, path)
        advice = "waiting for it" if follow else f"with {flag('follow')}, it would be waited for"
        log.warning("%s: the port has gone away: %s", path, advice)
        if not follow:
            return
        port = _reopen(path, baud)


def _open(path: str, baud: int) -> Any:
    try:
        from serial import Serial
    except ImportError:
        raise missing_extra("a serial port", "serial") from None
    port = Serial(baudrate=baud, exclusive=True)
    # Opening would discard what has come, and with it the header of a device that greets at once.
    port.port, port._reset_input_buffer = path, lambda: None
    port.open()
    return port


def _reopen(path: str, baud: int) -> Any:
    while True:
        time.sleep(_RETRY)
        with suppress(*_FAULTS):
            return _open(path, baud)


def _lines(port: Any, path: str) -> Iterator[bytes]:
    time.sleep(_LATENCY + 20 / port.baudrate)
    lines, midway = WholeLines(), port.in_waiting > 0
    log.info("%s: listening at %d baud", path, port.baudrate)
    while True:
        data = lines.take(port.read(port.in_waiting or 1))
        if data and midway:
            # 10.39 without its start is still a number. Names without theirs fail plainly.
            first, midway = data.splitlines(keepends=True)[0], False
            if _NUMBER.search(first):
                log.info("%s: the first line may have lost its start, and is left out", path)
                data = data[len(first) :]
        if data:
            yield data
