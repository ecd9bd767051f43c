"""The event loop that ZeroMQ's sockets can use on every system."""

import asyncio
import select
import selectors
import sys
import time
from collections.abc import Collection

# Python's select() on Windows takes 512 sockets at most.
_MOST = 500
# Seconds between looks at all sockets, where they cannot be waited for together.
_POLL = 0.005


def new_loop() -> asyncio.AbstractEventLoop:
    """The default loop of Windows cannot watch a socket for others, as ZeroMQ needs."""
    return asyncio.SelectorEventLoop(WideSelector() if sys.platform == "win32" else None)


class WideSelector(selectors.SelectSelector):
    """Watches any number of sockets, by asking about some at a time."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        keys = list(self.get_map().values())
        if len(keys) <= _MOST:
            return super().select(timeout)
        end = None if timeout is None else time.monotonic() + timeout
        while True:
            parts = (keys[start : start + _MOST] for start in range(0, len(keys), _MOST))
            ready = [pair for part in parts for pair in _ready(part)]
            left = _POLL if end is None else end - time.monotonic()
            if ready or left <= 0:
                return ready
            time.sleep(min(left, _POLL))


def _ready(keys: Collection[selectors.SelectorKey]) -> list[tuple[selectors.SelectorKey, int]]:
    read, write = selectors.EVENT_READ, selectors.EVENT_WRITE
    readers, writers = ([key.fd for key in keys if key.events & kind] for kind in (read, write))
    # Windows tells of a connection that failed in the third list.
    readable, writable, failed = map(set, select.select(readers, writers, writers, 0))
    events = [
        read * (key.fd in readable) | write * (key.fd in writable or key.fd in failed)
        for key in keys
    ]
    return [pair for pair in zip(keys, events, strict=True) if pair[1]]
