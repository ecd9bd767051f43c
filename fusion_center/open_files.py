"""Living within the system's limit on open files, of which each connection takes one.

ZeroMQ accepts every connection that it can, and spins when it cannot. So the center admits
fewer sensors than would fit, which leaves room to tell the surplus why, and it hangs up on
connections that reach into the last few files.
"""

import asyncio
import logging
import math
import os
import socket
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

from fusion_center.config import CenterConfig
from fusion_center.decisions.admission import Room
from protocol import endpoints
from protocol.limits import allow_many_connections

log = logging.getLogger(__name__)

_RESERVE = 24
# The center's own sockets and files.
_OWN = 24
# One in so many is left to subscribers, the page's readers, and sensors that are being refused.
_GUEST_SHARE = 16
# Seconds between looks at the reserve, and for how long a crowd keeps them frequent.
_SELDOM, _OFTEN, _ALERT = 0.25, 0.01, 60.0


class OpenFiles:
    def __init__(self, config: CenterConfig) -> None:
        self._limit = limit = allow_many_connections()
        self.room, self.scarce = Room.of(config), False
        if limit is None:
            return
        most = limit - psutil.Process().num_fds() - _OWN - _RESERVE - limit // _GUEST_SHARE
        cause = f"the system allows it {limit} open files: raise ulimit -n"
        if most < config.sensors:
            raise ValueError(
                f"the center has room for {max(most, 0)} sensors, not {config.sensors}, as {cause}"
            )
        if most < self.room.sensors:
            self.room, self.scarce = Room(most, cause), True
            log.warning("the center takes at most %d sensors, as %s", most, cause)

    async def keep_reserve(self, bound: Iterable[str]) -> None:
        """Hang up on connections to these endpoints that hold one of the last files.

        A new file gets the lowest free number, so those are the highest numbers. A client that
        is hung up on connects again by itself, and loses nothing.
        """
        if self._limit is None:
            return
        places = {_place(endpoint) for endpoint in bound}
        reserve, crowded = range(self._limit - _RESERVE, self._limit), -math.inf
        logging.getLogger("asyncio").addFilter(_is_news)
        while True:
            now = time.monotonic()
            if sum(_hang_up(descriptor, places) for descriptor in reserve):
                if now - crowded > _ALERT:
                    log.warning("out of open files, so some clients must wait: raise ulimit -n")
                crowded = now
            await asyncio.sleep(_OFTEN if now - crowded < _ALERT else _SELDOM)


def _place(endpoint: str) -> int | str:
    is_path = endpoint.startswith("ipc://")
    return endpoint.removeprefix("ipc://") if is_path else endpoints.split(endpoint)[1]


def _hang_up(descriptor: int, places: set[int | str]) -> bool:
    """ZeroMQ owns the file, and closes it once it sees that the connection has ended."""
    with suppress(OSError):
        os.fstat(descriptor)
        connection = socket.socket(fileno=descriptor)
        try:
            connection.getpeername()  # raises for a listener
            own = connection.getsockname()
            if (own[1] if isinstance(own, tuple) else own) in places:
                connection.shutdown(socket.SHUT_RDWR)
                return True
        finally:
            connection.detach()
    return False


def _is_news(record: logging.LogRecord) -> bool:
    """asyncio logs a traceback for every try to accept a reader of the page, and tries again."""
    text = record.getMessage()
    return "accept() out of system resource" not in text and "._start_serving(" not in text
