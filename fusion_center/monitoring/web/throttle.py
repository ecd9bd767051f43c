"""Keeping readers from taking the estimator's time."""

import asyncio
import time
from collections.abc import Callable

# After building an answer, rest this many times as long as that took.
_REST = 40
# Large answers come less often, to spare the network: this many bytes a second for a reader.
_BANDWIDTH = 2**20
_LONGEST_REST = 3.0


class Throttle:
    """Builds an answer only so often, and shares it among all who asked meanwhile.

    A reader waits for the next answer and never gets an old one.
    """

    def __init__(self, build: Callable[[], bytes], every: float = 0.0) -> None:
        self._build, self._every = build, every
        self._rested = 0.0
        self._next: asyncio.Task[bytes] | None = None

    async def answer(self) -> bytes:
        if self._next is None:
            self._next = asyncio.create_task(self._build_when_rested())
        return await asyncio.shield(self._next)

    def close(self) -> None:
        if self._next is not None:
            self._next.cancel()

    async def _build_when_rested(self) -> bytes:
        await asyncio.sleep(self._rested - time.monotonic())
        self._next, start = None, time.thread_time()
        body = self._build()
        rest = max(self._every, _REST * (time.thread_time() - start), len(body) / _BANDWIDTH)
        self._rested = time.monotonic() + min(rest, _LONGEST_REST)
        return body
